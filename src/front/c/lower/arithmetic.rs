//! Arithmetic and conversions on values.

use super::Lowering;
use super::value::{Index, Scalar, Value, halves};
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::Extent;
use crate::front::c::types::{Cell, Kind, Length, Ty};
use crate::ir::{Arithmetic, Constant, Op, Operand, Type, Word};

/// The longest local array whose elements become locals although an index varies.
const MAX_TRIED: u32 = 64;

/// What is known of the array that a pointer is moved in.
#[derive(Clone, Copy, Debug)]
pub(super) struct Bounds {
    pub(super) length: Option<u32>,
    pub(super) may_be_end: bool,
}

impl Bounds {
    pub(super) const NONE: Self = Self {
        length: None,
        may_be_end: true,
    };
}

impl Lowering<'_, '_> {
    pub(super) fn compute(
        &mut self,
        op: Arithmetic,
        word: Word,
        left: Operand,
        right: Operand,
        at: Extent,
    ) -> Operand {
        self.compute_as(Type::Int, op, word, (left, right), at)
    }

    pub(super) fn compute_as(
        &mut self,
        ty: Type,
        op: Arithmetic,
        word: Word,
        (left, right): (Operand, Operand),
        at: Extent,
    ) -> Operand {
        use Arithmetic::{Add, And, Divide, Multiply, Or, ShiftLeft, ShiftRight, Subtract, Xor};
        match (op, left.number(), right.number()) {
            (_, Some(left), Some(right)) if op.apply(word, left, right).is_some() => {
                return op.apply(word, left, right).unwrap_or(0).into();
            }
            (Add | Subtract | Or | Xor | ShiftLeft | ShiftRight, _, Some(0))
            | (Multiply | Divide, _, Some(1)) => return left,
            (Add | Or | Xor, Some(0), _) | (Multiply, Some(1), _) => return right,
            (And, _, Some(mask)) if mask == word.wrap(-1) => return left,
            (And, Some(0), _) | (And, _, Some(0)) => return Operand::NULL,
            _ => {}
        }
        let to = self.builder.temporary(ty);
        self.emit(at, |next| Op::Compute {
            to,
            op,
            word,
            left,
            right,
            next,
        });
        to.into()
    }

    /// Writes a `Convert` only if it could change the value.
    pub(super) fn convert(
        &mut self,
        value: Operand,
        from: Word,
        word: Word,
        at: Extent,
    ) -> Operand {
        let ((low, high), (least, greatest)) = (from.range(), word.range());
        let is_truth = value
            .local()
            .is_some_and(|it| self.builder.program().locals[it].ty == Type::Bool);
        match value {
            _ if least <= low && high <= greatest || is_truth => value,
            Operand::Constant(Constant::Int(number)) => word.wrap(number).into(),
            Operand::Constant(Constant::Undefined) => value,
            _ => {
                let to = self.builder.temporary(Type::Int);
                self.emit(at, |next| Op::Convert {
                    to,
                    word,
                    value,
                    next,
                });
                to.into()
            }
        }
    }

    /// Converts between any two types that a cast or a call with another prototype can.
    pub(super) fn cast(&mut self, value: Value, from: Ty, to: Ty, at: Extent) -> Result<Value> {
        let types = self.types();
        let (source, target) = match (types.word(from), types.word(to)) {
            _ if to.is_void() => return Ok(Value::VOID),
            _ if from.id == to.id => return Ok(value),
            (Some(source), Some(target)) if !types.is_float(from) && !types.is_float(to) => {
                (source, target)
            }
            // Each unit has its own copy of a struct, and a transparent union is passed as its
            // member.
            _ if types.size(from) == types.size(to)
                && (types.record(from).is_some() || types.record(to).is_some()) =>
            {
                let parts = self.parts(&value, from, at)?;
                return Ok(self.assemble(to, parts, at));
            }
            _ => {
                let [from, to] = [from, to].map(|ty| types.name(ty));
                return Err(Fault::unsupported(
                    at,
                    &format!("passing a `{from}` as a `{to}`"),
                ));
            }
        };
        if to.is_bool() {
            return self.truth(at, |this, yes, no| this.test(&value, from, at, yes, no));
        }
        if source.bytes == 16 {
            let low = Cell::new(0, target, Type::Int);
            return Ok(if target.bytes == 16 {
                value
            } else {
                Value::of(self.reshape(&value, from, &[low], at)?[0])
            });
        }
        if let (Value::Parts(_), true) = (&value, source.bytes == target.bytes) {
            return Ok(value);
        }
        let scalar = self.scalar(&value, from, at)?;
        if target.bytes == 8 {
            let fits = scalar.fits.or(Some(source).filter(|it| it.bytes < 8));
            return Ok(Value::Scalar(self.retyped(
                Scalar { fits, ..scalar },
                from,
                to,
            )));
        }
        let low = self.sum(scalar, at);
        if target.bytes == 16 {
            let high = if source.signed {
                self.compute(Arithmetic::ShiftRight, Word::LONG, low, 63.into(), at)
            } else {
                Operand::NULL
            };
            return Ok(Value::wide(low, high));
        }
        let held = scalar.fits.unwrap_or(source);
        let operand = self.convert(low, held, target, at);
        let is_kept = operand == low && operand.local().is_some();
        let (fits, size_of) = (is_kept.then_some(held), scalar.size_of);
        Ok(Value::Scalar(Scalar {
            fits,
            size_of,
            ..operand.into()
        }))
    }

    /// A pointer remembers its first type, and new memory takes the first type that it is given.
    fn retyped(&mut self, mut pointer: Scalar, from: Ty, to: Ty) -> Scalar {
        let types = self.types();
        let is_typed = |ty: &Ty| {
            !ty.is_void()
                && !types.is_byte(*ty)
                && types.size(*ty).is_some()
                && types.prototype(*ty).is_none()
        };
        let (old, new) = (
            types.pointee(from).filter(is_typed),
            types.pointee(to).filter(is_typed),
        );
        if pointer.constant().is_none_or(|it| it.number().is_none()) {
            pointer.within = pointer.within.or(old.map(|ty| (ty, 0)));
        }
        if let (Some(pc), Some(ty)) = (pointer.allocation, new) {
            let found = self.layout(ty);
            if let Op::New { allocation, .. } = self.builder.op_mut(pc) {
                allocation.layout.get_or_insert(found);
            }
        }
        pointer
    }

    pub(super) fn arithmetic(
        &mut self,
        op: Arithmetic,
        left: (&Value, Ty),
        right: (&Value, Ty),
        at: Extent,
    ) -> Result<Value> {
        let is_shift = matches!(op, Arithmetic::ShiftLeft | Arithmetic::ShiftRight);
        let count = is_shift
            .then(|| self.cast(right.0.clone(), right.1, Ty::LONG, at))
            .transpose()?;
        let right = count.as_ref().map_or(right, |count| (count, Ty::LONG));
        if let Some(word @ Word { bytes: 16, .. }) = self.types().word(left.1) {
            return self.wide_arithmetic(op, word, left, right, at);
        }
        let (word, first, second) = (
            self.word(left.1, at)?,
            self.scalar(left.0, left.1, at)?,
            self.scalar(right.0, right.1, at)?,
        );
        let size_of = first
            .size_of
            .or(second.size_of)
            .filter(|_| matches!(op, Arithmetic::Add | Arithmetic::Multiply));
        let (first, second) = (self.sum(first, at), self.sum(second, at));
        let wraps = self.source.code.target.wraps
            && matches!(
                op,
                Arithmetic::Add | Arithmetic::Subtract | Arithmetic::Multiply
            );
        let operand = if wraps && word.signed {
            let bits = self.compute(op, Word::ADDRESS, first, second, at);
            self.convert(bits, Word::ADDRESS, word, at)
        } else {
            self.compute(op, word, first, second, at)
        };
        Ok(Value::Scalar(Scalar {
            size_of,
            ..operand.into()
        }))
    }

    /// What is needed to pack two words into 128 bits, and to take them out again.
    fn wide_arithmetic(
        &mut self,
        op: Arithmetic,
        word: Word,
        left: (&Value, Ty),
        right: (&Value, Ty),
        at: Extent,
    ) -> Result<Value> {
        use Arithmetic::{And, Or, ShiftLeft, ShiftRight, Xor};
        let first = self.reshape(left.0, left.1, &halves(), at)?;
        let (low, high, bits) = (first[0], first[1], Word::ADDRESS);
        let top = Word { bytes: 8, ..word };
        let (low, high) = match (op, right.0.number()) {
            (And | Or | Xor, _) => {
                let second = self.reshape(right.0, right.1, &halves(), at)?;
                (
                    self.compute(op, bits, low, second[0], at),
                    self.compute(op, bits, high, second[1], at),
                )
            }
            (ShiftLeft | ShiftRight, Some(0)) => (low, high),
            (ShiftLeft, Some(by @ 64..128)) => (
                Operand::NULL,
                self.compute(op, bits, low, (by - 64).into(), at),
            ),
            (ShiftRight, Some(by @ 64..128)) => {
                let sign = if word.signed {
                    self.compute(op, top, high, 63.into(), at)
                } else {
                    Operand::NULL
                };
                (self.compute(op, top, high, (by - 64).into(), at), sign)
            }
            (ShiftLeft, Some(by @ 1..64)) => {
                let (kept, carried) = (
                    self.compute(op, bits, high, by.into(), at),
                    self.compute(ShiftRight, bits, low, (64 - by).into(), at),
                );
                (
                    self.compute(op, bits, low, by.into(), at),
                    self.compute(Or, bits, kept, carried, at),
                )
            }
            (ShiftRight, Some(by @ 1..64)) => {
                let (kept, carried) = (
                    self.compute(op, bits, low, by.into(), at),
                    self.compute(ShiftLeft, bits, high, (64 - by).into(), at),
                );
                (
                    self.compute(Or, bits, kept, carried, at),
                    self.compute(op, top, high, by.into(), at),
                )
            }
            _ => {
                return Err(Fault::unsupported(
                    at,
                    &format!("this `{}` on 128-bit numbers", op.sign()),
                ));
            }
        };
        Ok(Value::wide(low, high))
    }

    pub(super) fn moved(&mut self, pointer: Scalar, bytes: i64, at: Extent) -> Scalar {
        pointer.moved(bytes).unwrap_or_else(|| {
            let base = self.sum(pointer, at);
            self.compute_as(
                Type::Pointer,
                Arithmetic::Add,
                Word::ADDRESS,
                (base, bytes.into()),
                at,
            )
            .into()
        })
    }

    /// `pointer + index * stride`.
    pub(super) fn element(
        &mut self,
        pointer: Scalar,
        mut index: Operand,
        stride: i64,
        mut bounds: Bounds,
        at: Extent,
    ) -> Scalar {
        if stride < 0 {
            (index, bounds) = (
                self.compute(Arithmetic::Subtract, Word::ADDRESS, 0.into(), index, at),
                Bounds::NONE,
            );
        }
        let stride = stride.unsigned_abs() as u32;
        let whole = pointer
            .within
            .filter(|it| it.1 == 0)
            .and_then(|it| self.types().array(it.0));
        let element = whole
            .map(|it| it.0)
            .filter(|it| self.types().size(*it) == Some(stride));
        if let (Some(_), Some((_, Length::Fixed(length @ 2..)))) = (element, whole) {
            bounds.length = bounds.length.or(Some(length));
        }
        let Bounds { length, may_be_end } = bounds;
        // A pointer to the end keeps its instruction, so that an access through it is found.
        let spare = i64::from(may_be_end && self.is_static);
        let is_inside =
            |it: &i64| length.is_none_or(|length| (0..i64::from(length) + spare).contains(it));
        if let Some(bytes) = index
            .number()
            .filter(is_inside)
            .map(|it| it.wrapping_mul(stride.into()))
        {
            return self.moved(pointer, bytes, at);
        }
        let is_local =
            pointer.index.is_none() && pointer.global().is_some_and(|it| self.builder.is_frame(it));
        let within = element.map(|ty| (ty, 0));
        if let Some(length) = length.filter(|length| is_local && *length <= MAX_TRIED) {
            let index = Some(Index {
                operand: index,
                stride,
                length,
                may_be_end,
            });
            return Scalar {
                index,
                within,
                allocation: None,
                ..pointer
            };
        }
        let (to, base) = (self.builder.temporary(Type::Pointer), self.sum(pointer, at));
        self.emit(at, |next| Op::Element {
            to,
            base,
            index,
            stride,
            length,
            may_be_end,
            next,
        });
        Scalar {
            within,
            ..to.into()
        }
    }

    /// The bounds of an array that has decayed. One of a single element may be longer than it says.
    pub(super) fn bounds(&self, array: Ty, may_be_end: bool) -> Bounds {
        let length = match *self.types().kind(array) {
            Kind::Array(_, Length::Fixed(length @ 2..)) => Some(length),
            _ => None,
        };
        Bounds { length, may_be_end }
    }
}
