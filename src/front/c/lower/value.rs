//! Values, and how they are cut into the cells of memory.

use super::Lowering;
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::Extent;
use crate::front::c::types::{Cell, Ty};
use crate::ir::{Arithmetic, Constant, GlobalId, Op, Operand, Pc, Type, Word};

#[derive(Clone, Debug)]
pub(super) enum Value {
    Scalar(Scalar),
    /// A struct, a 128-bit number, or a number that was read from several cells. What it lacks is
    /// undefined.
    Parts(Vec<(Cell, Operand)>),
}

/// `operand + offset + index`. The sum is only computed if it is needed as a value.
#[derive(Clone, Copy, Debug)]
pub(super) struct Scalar {
    pub(super) operand: Operand,
    pub(super) offset: i32,
    pub(super) index: Option<Index>,
    /// It points that far into an object of this type.
    pub(super) within: Option<(Ty, i32)>,
    /// It was computed from the size of this type.
    pub(super) size_of: Option<Ty>,
    /// It is the result of this `New`.
    pub(super) allocation: Option<Pc>,
    /// It was widened from this word.
    pub(super) fits: Option<Word>,
}

/// An index into a local array. An access tries each element, so that the array stays local.
#[derive(Clone, Copy, Debug)]
pub(super) struct Index {
    pub(super) operand: Operand,
    pub(super) stride: u32,
    pub(super) length: u32,
    pub(super) may_be_end: bool,
}

/// The cells of a 128-bit number.
pub(super) fn halves() -> [Cell; 2] {
    [0, 8].map(|offset| Cell::new(offset, Word::ADDRESS, Type::Int))
}

impl<T: Into<Operand>> From<T> for Scalar {
    fn from(operand: T) -> Self {
        Self {
            operand: operand.into(),
            offset: 0,
            index: None,
            within: None,
            size_of: None,
            allocation: None,
            fits: None,
        }
    }
}

impl Value {
    pub(super) const VOID: Self = Self::Parts(Vec::new());

    pub(super) fn of(operand: impl Into<Operand>) -> Self {
        Self::Scalar(Scalar::from(operand))
    }

    pub(super) fn wide(low: Operand, high: Operand) -> Self {
        Self::Parts(std::iter::zip(halves(), [low, high]).collect())
    }

    pub(super) fn number(&self) -> Option<i64> {
        match self {
            Self::Scalar(scalar) => scalar.constant()?.number(),
            Self::Parts(_) => None,
        }
    }
}

impl Scalar {
    /// The variable that it points into, if that is known.
    pub(super) fn global(&self) -> Option<GlobalId> {
        match self.operand {
            Operand::Constant(Constant::Address(global, _)) => Some(global),
            _ => None,
        }
    }

    pub(super) fn constant(&self) -> Option<Constant> {
        match self.operand.constant().filter(|_| self.index.is_none())? {
            Constant::Int(number) => Some(Constant::Int(number.wrapping_add(self.offset.into()))),
            Constant::Address(global, at) => {
                Some(Constant::Address(global, at.checked_add(self.offset)?))
            }
            Constant::Undefined => Some(Constant::Undefined),
        }
    }

    /// `None` if the offset would be too large to be kept apart.
    pub(super) fn moved(self, bytes: i64) -> Option<Self> {
        let bytes = i32::try_from(bytes).ok()?;
        Some(Self {
            offset: self
                .offset
                .checked_add(bytes)
                .filter(|it| it.unsigned_abs() < 1 << 30)?,
            within: self
                .within
                .and_then(|(ty, at)| Some((ty, at.checked_add(bytes)?))),
            allocation: self.allocation.filter(|_| bytes == 0),
            size_of: None,
            fits: None,
            ..self
        })
    }
}

impl Lowering<'_, '_> {
    /// What stands for a value that has been refused. No execution gets to use it.
    pub(super) fn unknown(&mut self, ty: Ty) -> Value {
        match self.types().word(ty) {
            Some(word) if word.bytes <= 8 => Value::of(self.builder.temporary(Type::Int)),
            _ => Value::VOID,
        }
    }

    pub(super) fn word(&self, ty: Ty, at: Extent) -> Result<Word> {
        let word = self.types().word(ty).filter(|word| word.bytes <= 8);
        word.ok_or_else(|| {
            Fault::unsupported(at, &format!("this use of a `{}`", self.types().name(ty)))
        })
    }

    pub(super) fn cells(&self, ty: Ty, at: Extent) -> Result<Vec<Cell>> {
        let what = || {
            format!(
                "copying a `{}`, which has so many fields,",
                self.types().name(ty)
            )
        };
        self.types()
            .cells(ty)
            .ok_or_else(|| Fault::unsupported(at, &what()))
    }

    pub(super) fn sum(&mut self, scalar: Scalar, at: Extent) -> Operand {
        if let Some(constant) = scalar.constant() {
            return constant.into();
        }
        let mut operand = scalar.operand;
        if let Some(Index {
            operand: index,
            stride,
            length,
            may_be_end,
        }) = scalar.index
        {
            let (to, base, length) = (self.builder.temporary(Type::Pointer), operand, Some(length));
            self.emit(at, |next| Op::Element {
                to,
                base,
                index,
                stride,
                length,
                may_be_end,
                next,
            });
            operand = to.into();
        }
        self.compute_as(
            Type::Pointer,
            Arithmetic::Add,
            Word::ADDRESS,
            (operand, i64::from(scalar.offset).into()),
            at,
        )
    }

    /// A value of at most eight bytes.
    pub(super) fn scalar(&mut self, value: &Value, ty: Ty, at: Extent) -> Result<Scalar> {
        if let Value::Scalar(scalar) = value {
            return Ok(*scalar);
        }
        let cell = Cell::new(0, self.word(ty, at)?, Type::Int);
        Ok(self.reshape(value, ty, &[cell], at)?[0].into())
    }

    pub(super) fn operand(&mut self, value: &Value, ty: Ty, at: Extent) -> Result<Operand> {
        let scalar = self.scalar(value, ty, at)?;
        Ok(self.sum(scalar, at))
    }

    pub(super) fn parts(
        &mut self,
        value: &Value,
        ty: Ty,
        at: Extent,
    ) -> Result<Vec<(Cell, Operand)>> {
        match value {
            Value::Parts(parts) => Ok(parts.clone()),
            Value::Scalar(scalar) => {
                let cell = Cell::new(0, self.word(ty, at)?, self.types().shown_as(ty));
                Ok(vec![(cell, self.sum(*scalar, at))])
            }
        }
    }

    /// A value of type `ty` with those parts.
    pub(super) fn assemble(&mut self, ty: Ty, parts: Vec<(Cell, Operand)>, at: Extent) -> Value {
        match (self.types().word(ty), &parts[..]) {
            (Some(word), &[(cell, operand)])
                if cell.offset == 0 && word.bytes <= 8 && cell.word.bytes == word.bytes =>
            {
                Value::of(self.convert(operand, cell.word, word, at))
            }
            _ => Value::Parts(parts),
        }
    }

    /// What each of `cells` holds once the value is stored over them.
    pub(super) fn reshape(
        &mut self,
        value: &Value,
        ty: Ty,
        cells: &[Cell],
        at: Extent,
    ) -> Result<Vec<Operand>> {
        let parts = self.parts(value, ty, at)?;
        cells
            .iter()
            .map(|cell| self.extract(&parts, cell, at))
            .collect()
    }

    /// `parts` are in the order of their offsets.
    pub(super) fn extract(
        &mut self,
        parts: &[(Cell, Operand)],
        cell: &Cell,
        at: Extent,
    ) -> Result<Operand> {
        let start = parts.partition_point(|part| part.0.end() <= cell.offset);
        let overlapping =
            &parts[start..start.max(parts.partition_point(|part| part.0.offset < cell.end()))];
        match *overlapping {
            [] => return Ok(Operand::UNDEFINED),
            [(part, operand)]
                if (part.offset, part.word.bytes) == (cell.offset, cell.word.bytes) =>
            {
                return Ok(self.convert(operand, part.word, cell.word, at));
            }
            _ => {}
        }
        let mut bits = Operand::NULL;
        for &(part, operand) in overlapping.iter().filter(|part| part.1 != Operand::NULL) {
            if part.word.bytes > 8 || cell.word.bytes > 8 {
                return Err(Fault::unsupported(
                    at,
                    "using a part of bytes that were copied as one",
                ));
            }
            let unsigned = self.convert(operand, part.word, Word::unsigned(part.word.bytes), at);
            let distance = 8 * i64::from(part.offset - cell.offset);
            let op = if distance < 0 {
                Arithmetic::ShiftRight
            } else {
                Arithmetic::ShiftLeft
            };
            let shifted = self.compute(op, Word::ADDRESS, unsigned, distance.abs().into(), at);
            bits = self.compute(Arithmetic::Or, Word::ADDRESS, bits, shifted, at);
        }
        let end = overlapping.last().map_or(0, |part| part.0.end()) - cell.offset;
        Ok(self.convert(bits, Word::unsigned(end.min(8) as u16), cell.word, at))
    }

    /// The value of a field, out of that of a struct.
    pub(super) fn slice(
        &mut self,
        whole: &[(Cell, Operand)],
        offset: i32,
        ty: Ty,
        at: Extent,
    ) -> Result<Value> {
        let end = offset + self.types().size(ty).unwrap_or(0) as i32;
        let overlapping = whole
            .iter()
            .filter(|part| part.0.end() > offset && part.0.offset < end);
        let moved = |&(cell, operand): &(Cell, Operand)| {
            (
                Cell {
                    offset: cell.offset - offset,
                    ..cell
                },
                operand,
            )
        };
        let mut parts: Vec<_> = overlapping.map(moved).collect();
        if parts
            .iter()
            .any(|part| part.0.offset < 0 || part.0.end() > end - offset)
        {
            let cells = self.cells(ty, at)?;
            let operands = cells
                .iter()
                .map(|cell| self.extract(&parts, cell, at))
                .collect::<Result<Vec<_>>>()?;
            parts = std::iter::zip(cells, operands).collect();
        }
        Ok(self.assemble(ty, parts, at))
    }

    /// The value of whichever way leads here. Each way ends in a jump to its label.
    pub(super) fn merge(
        &mut self,
        mut ways: Vec<(Pc, Value)>,
        ty: Ty,
        at: Extent,
    ) -> Result<Value> {
        ways.retain(|way| self.builder.is_reached(way.0));
        if let [(label, value)] = &ways[..] {
            self.place(at, *label);
            return Ok(value.clone());
        }
        let cells = if ty.is_void() {
            Vec::new()
        } else {
            self.cells(ty, at)?
        };
        let locals: Vec<_> = cells
            .iter()
            .map(|cell| self.builder.temporary(cell.ty))
            .collect();
        let after = self.builder.label();
        let hint = |way: &(Pc, Value)| match way.1 {
            Value::Scalar(scalar) => scalar.within.filter(|it| it.1 == 0),
            Value::Parts(_) => None,
        };
        let within = ways
            .iter()
            .filter(|way| way.1.number() != Some(0))
            .map(hint)
            .reduce(|a, b| a.filter(|_| a == b))
            .flatten();
        for (label, value) in ways {
            self.place(at, label);
            let operands = if cells.is_empty() {
                Vec::new()
            } else {
                self.reshape(&value, ty, &cells, at)?
            };
            std::iter::zip(&locals, operands)
                .for_each(|(to, operand)| self.assign(at, *to, operand));
            self.goto(at, after);
        }
        self.place(at, after);
        let parts = std::iter::zip(cells, locals.into_iter().map(Operand::from)).collect();
        Ok(match self.assemble(ty, parts, at) {
            Value::Scalar(scalar) => Value::Scalar(Scalar { within, ..scalar }),
            parts => parts,
        })
    }

    /// Ends one of the ways for [`Self::merge`].
    pub(super) fn way(&mut self, value: Value, at: Extent) -> (Pc, Value) {
        let label = self.builder.label();
        self.goto(at, label);
        (label, value)
    }
}
