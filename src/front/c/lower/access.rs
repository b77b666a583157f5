//! Reading and writing places.

use smallvec::SmallVec;

use super::Lowering;
use super::value::{Scalar, Value};
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::Extent;
use crate::front::c::types::{Bits, Cell, Qualifiers, Ty};
use crate::ir::{Comparison, Constant, Local, Op, Operand, Order, Place, Type, Word};

/// The most fields of a struct that are copied in every order.
const MAX_UNORDERED: usize = 3;

#[derive(Clone, Debug)]
pub(super) enum Storage {
    Local(Local),
    /// A variable that never changes, or a value that is no variable at all.
    Bound(Value),
    Memory(Scalar),
}

/// A place whose address has been evaluated.
#[derive(Clone, Debug)]
pub(super) struct Location {
    pub(super) storage: Storage,
    pub(super) ty: Ty,
    pub(super) bits: Option<Bits>,
    pub(super) at: Extent,
}

pub(super) fn order_of(ty: Ty) -> Order {
    match (ty.is(Qualifiers::ATOMIC), ty.is(Qualifiers::VOLATILE)) {
        (true, _) => Order::SeqCst,
        (_, true) => Order::Volatile,
        _ => Order::Plain,
    }
}

impl Lowering<'_, '_> {
    /// What a pointer points to, as a `ty`.
    pub(super) fn pointed_to(&self, mut pointer: Scalar, ty: Ty, at: Extent) -> Location {
        let size = |ty| self.types().size(ty).map(i64::from);
        let covers = |(whole, offset): &(Ty, i32)| {
            *offset >= 0
                && size(*whole).is_some_and(|it| i64::from(*offset) + size(ty).unwrap_or(0) <= it)
        };
        let is_named = |it: &(Ty, i32)| {
            self.types().record(ty).is_none()
                || self
                    .typed_cells(Some(*it), size(ty).unwrap_or(0).min(1) as i32)
                    .is_some()
        };
        pointer.within = pointer
            .within
            .filter(covers)
            .filter(is_named)
            .or(Some((ty, 0)));
        Location {
            storage: Storage::Memory(pointer),
            ty,
            bits: None,
            at,
        }
    }

    /// The cells of the enclosing object that overlap those bytes, counted from their start. `None`
    /// if that object is only raw bytes there.
    pub(super) fn typed_cells(&self, within: Option<(Ty, i32)>, bytes: i32) -> Option<Vec<Cell>> {
        let (whole, offset) = within.filter(|it| it.1 >= 0)?;
        let mut cells = self
            .types()
            .cells_within(whole, offset..offset.checked_add(bytes)?)?;
        cells.iter_mut().for_each(|cell| cell.offset -= offset);
        cells.iter().any(|cell| !cell.is_raw).then_some(cells)
    }

    /// The cells in which an access of a scalar goes. One cell may be wider than the scalar.
    pub(super) fn scalar_cells(&self, pointer: &Scalar, word: Word, ty: Type) -> Vec<Cell> {
        let bytes = i32::from(word.bytes);
        let known = self.typed_cells(pointer.within, bytes).unwrap_or_default();
        let tiles = known.first().is_some_and(|it| it.offset == 0)
            && known.last().is_some_and(|it| it.end() == bytes)
            && known.windows(2).all(|pair| pair[0].end() == pair[1].offset);
        match known[..] {
            [_, _, ..] if tiles => known,
            [cell] if !tiles && cell.offset <= 0 && cell.end() >= bytes && cell.word.bytes <= 8 => {
                known
            }
            _ if word.bytes == 16 => super::value::halves().to_vec(),
            [cell] if tiles && ty == Type::Int && cell.ty != Type::Bool => {
                vec![Cell::new(0, word, cell.ty)]
            }
            _ => vec![Cell::new(0, word, ty)],
        }
    }

    /// The cells in which an access of a `ty` goes.
    pub(super) fn cells_at(&self, pointer: &Scalar, ty: Ty, at: Extent) -> Result<Vec<Cell>> {
        if let Some(word) = self.types().word(ty) {
            return Ok(self.scalar_cells(pointer, word, self.types().shown_as(ty)));
        }
        let (own, bytes) = (
            self.cells(ty, at)?,
            self.types().size(ty).unwrap_or(0) as i32,
        );
        let known = self.typed_cells(pointer.within, bytes).unwrap_or_default();
        let is_covered = |cell: &Cell| {
            let start = known.partition_point(|it| it.end() <= cell.offset);
            let overlapping = known[start..]
                .iter()
                .take_while(|it| it.offset < cell.end());
            overlapping
                .map(|it| it.end().min(cell.end()) - it.offset.max(cell.offset))
                .sum::<i32>()
                == i32::from(cell.word.bytes)
        };
        let is_payload = self.types().record(ty).is_some_and(|it| it.is_payload);
        let fits = !is_payload
            && known.iter().all(|it| it.offset >= 0 && it.end() <= bytes)
            && own.iter().all(is_covered);
        Ok(if fits { known } else { own })
    }

    /// The same, for a write, which cannot change only a part of a cell.
    pub(super) fn whole_cells(
        &self,
        cells: Vec<Cell>,
        bytes: u32,
        at: Extent,
    ) -> Result<Vec<Cell>> {
        if cells
            .iter()
            .any(|cell| cell.offset < 0 || cell.end() > bytes as i32)
        {
            return Err(Fault::unsupported(
                at,
                "writing a part of a pointer or of a number",
            ));
        }
        Ok(cells)
    }

    /// The pointer has no index.
    pub(super) fn place_of(&mut self, pointer: &Scalar, cell: &Cell) -> Place {
        let member = pointer
            .within
            .and_then(|(whole, offset)| self.member(whole, offset + cell.offset, cell.ty));
        Place {
            member,
            ..Place::at(
                pointer.operand,
                pointer.offset.wrapping_add(cell.offset),
                cell.word,
            )
        }
    }

    /// The same pointer with no index, for an access that is not tried on each element.
    pub(super) fn settled(&mut self, pointer: Scalar, at: Extent) -> Scalar {
        match pointer.index {
            Some(_) => Scalar {
                within: pointer.within,
                ..self.sum(pointer, at).into()
            },
            None => pointer,
        }
    }

    /// Runs `access` with a pointer that has no index, for each value that the index may have.
    fn for_each_target(
        &mut self,
        pointer: Scalar,
        at: Extent,
        mut access: impl FnMut(&mut Self, &Scalar),
    ) -> Result<()> {
        let (Some(index), Operand::Constant(Constant::Address(frame, start))) =
            (pointer.index, pointer.operand)
        else {
            access(self, &pointer);
            return Ok(());
        };
        let (done, bytes) = (
            self.builder.label(),
            i64::from(self.builder.program().globals[frame].bytes),
        );
        for position in 0..i64::from(index.length) {
            let offset = i64::from(pointer.offset) + position * i64::from(index.stride);
            if (0..bytes).contains(&(i64::from(start) + offset)) {
                let other = self.builder.label();
                self.require(at, Comparison::Equal, index.operand, position.into(), other);
                access(
                    self,
                    &Scalar {
                        offset: offset as i32,
                        index: None,
                        ..pointer
                    },
                );
                self.goto(at, done);
                self.place(at, other);
                self.count(at, 0, 1)?;
            }
        }
        self.fail(
            at,
            format!("the index is out of range for an array of {}", index.length),
        );
        self.place(at, done);
        Ok(())
    }

    fn is_private(&self, pointer: &Scalar) -> bool {
        pointer.global().is_some_and(|it| self.builder.is_frame(it))
    }

    /// Runs `access` on all the cells at once if `is_one_step`, and otherwise on each.
    fn in_steps(
        &mut self,
        pointer: Scalar,
        count: usize,
        is_one_step: bool,
        at: Extent,
        access: impl Fn(&mut Self, &Scalar, std::ops::Range<usize>),
    ) -> Result<()> {
        self.count(at, 0, count)?;
        if count == 0 || is_one_step || count == 1 {
            return self.for_each_target(pointer, at, |this, target| {
                if count > 0 {
                    access(this, target, 0..count);
                }
            });
        }
        let is_ordered = count > MAX_UNORDERED
            || self.is_private(&pointer)
            || pointer.allocation.is_some() && self.is_unpublished(&pointer);
        if count > MAX_UNORDERED
            && !self.is_private(&pointer)
            && !self.builder.is_in_init()
            && !self.is_unpublished(&pointer)
        {
            self.builder.add_condition(
                "a struct of over three fields is copied in the order of its fields".to_owned(),
            );
        }
        let each = |this: &mut Self, cell| {
            this.for_each_target(pointer, at, |this, target| {
                access(this, target, cell..cell + 1)
            })
        };
        self.unsequenced(at, &vec![is_ordered; count], each)
            .map(drop)
    }

    /// Whether nothing has happened since the memory was allocated, so that no other thread has it.
    pub(super) fn is_unpublished(&self, pointer: &Scalar) -> bool {
        pointer.allocation.is_some() && pointer.allocation == self.builder.latest_effect()
    }

    pub(super) fn load(
        &mut self,
        pointer: Scalar,
        cells: &[Cell],
        order: Order,
        is_one_step: bool,
        at: Extent,
    ) -> Result<Vec<(Cell, Operand)>> {
        if let Some(known) = cells
            .iter()
            .map(|cell| Some((*cell, self.known_content(&pointer, cell)?)))
            .collect()
        {
            return Ok(known);
        }
        let locals: Vec<Local> = cells
            .iter()
            .map(|cell| self.builder.temporary(cell.ty))
            .collect();
        self.in_steps(
            pointer,
            cells.len(),
            is_one_step,
            at,
            |this, target, range| {
                let words: SmallVec<_> = range
                    .map(|it| (locals[it], this.place_of(target, &cells[it])))
                    .collect();
                this.emit(at, |next| Op::Load { words, order, next });
            },
        )?;
        Ok(std::iter::zip(cells.iter().copied(), locals.into_iter().map(Operand::from)).collect())
    }

    pub(super) fn store(
        &mut self,
        pointer: Scalar,
        parts: &[(Cell, Operand)],
        order: Order,
        is_one_step: bool,
        at: Extent,
    ) -> Result<()> {
        if pointer
            .global()
            .is_some_and(|it| self.constants.contains(&it))
        {
            self.fail(at, "a constant is written");
        }
        self.in_steps(
            pointer,
            parts.len(),
            is_one_step,
            at,
            |this, target, range| {
                let words: SmallVec<_> = parts[range]
                    .iter()
                    .map(|it| (this.place_of(target, &it.0), it.1))
                    .collect();
                this.emit(at, |next| Op::Store { words, order, next });
            },
        )
    }

    /// An atomic object is accessed in one step, and so is whatever fits a register.
    fn is_one_step(&self, ty: Ty, order: Order) -> bool {
        !matches!(order, Order::Plain | Order::Volatile)
            || self.types().word(ty).is_some_and(|word| word.bytes <= 8)
    }

    pub(super) fn read(&mut self, location: &Location) -> Result<Value> {
        self.read_with(location, order_of(location.ty))
    }

    pub(super) fn read_with(&mut self, location: &Location, order: Order) -> Result<Value> {
        let &Location { ty, at, .. } = location;
        match (&location.storage, &location.bits) {
            (Storage::Bound(value), _) => Ok(value.clone()),
            (Storage::Local(local), _) => {
                let copy = self.builder.temporary(self.types().shown_as(ty));
                self.assign(at, copy, (*local).into());
                Ok(Value::of(copy))
            }
            (Storage::Memory(_), _) if ty.is_void() => Ok(Value::VOID),
            (Storage::Memory(pointer), Some(bits)) => {
                let cell = self.bit_cell(ty, bits, at)?;
                let cells = self.scalar_cells(pointer, cell.word, cell.ty);
                let parts = self.load(*pointer, &cells, order, true, at)?;
                let bytes = self.extract(&parts, &cell, at)?;
                Ok(Value::of(self.truncated(bytes, cell.word, bits.width, at)))
            }
            (Storage::Memory(pointer), None) => {
                let cells = self.cells_at(pointer, ty, at)?;
                let parts = self.load(*pointer, &cells, order, self.is_one_step(ty, order), at)?;
                self.slice(&parts, 0, ty, at)
            }
        }
    }

    /// Gives the value that the place then has.
    pub(super) fn write(&mut self, location: &Location, value: Value) -> Result<Value> {
        self.write_with(location, value, order_of(location.ty))
    }

    pub(super) fn write_with(
        &mut self,
        location: &Location,
        value: Value,
        order: Order,
    ) -> Result<Value> {
        let &Location { ty, at, .. } = location;
        match (&location.storage, &location.bits) {
            (Storage::Bound(_), _) => {
                return Err(Fault::unsupported(at, "assigning to what is no variable"));
            }
            (Storage::Local(local), _) => {
                let operand = self.operand(&value, ty, at)?;
                self.assign(at, *local, operand);
            }
            (Storage::Memory(pointer), Some(bits)) => {
                return self.write_bits(*pointer, location, bits, &value, order);
            }
            (Storage::Memory(pointer), None) => {
                let cells = self.whole_cells(
                    self.cells_at(pointer, ty, at)?,
                    self.types().size(ty).unwrap_or(0),
                    at,
                )?;
                let operands = self.reshape(&value, ty, &cells, at)?;
                let parts: Vec<_> = std::iter::zip(cells, operands).collect();
                self.store(*pointer, &parts, order, self.is_one_step(ty, order), at)?;
            }
        }
        Ok(value)
    }
}
