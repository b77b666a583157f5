//! What each local and each cell of memory may hold, whatever the order of the instructions.
//!
//! This only decides how the proof represents them. A step that meets a value or a cell which is not
//! listed here raises an alarm, so a gap costs a proof and never gives a wrong one.

use std::collections::BTreeMap;

use index_vec::{IndexVec, index_vec};
use smallvec::{SmallVec, smallvec};

use super::{ANY_ADDRESS, Extension, TRACKED_ADDRESS, address_of, moved_pointer};
use crate::ir::{
    Argument, Arithmetic, Constant, Local, Op, Operand, Pc, Place, Program, Type, Word,
};

/// With more numbers than this, a variable holds any number.
const MAX_NUMBERS: usize = 32;
const MAX_POINTERS: usize = 512;
/// The longest array whose elements are told apart.
const MAX_LENGTH: u32 = 64;
const MAX_PASSES: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(in crate::proof) enum Possible {
    Undefined,
    /// A number, or the address of a part of a global.
    Int(i64),
    AnyNumber,
    /// Into a node from that `new`.
    Pointer(Pc, i32),
    Key(Extension),
    Data(Extension),
}

pub(in crate::proof) type Possibles = SmallVec<[Possible; 4]>;

/// A cell of all nodes from one `new`, or of a global by its address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::proof) struct Cell {
    pub(in crate::proof) site: Option<Pc>,
    pub(in crate::proof) offset: i64,
    pub(in crate::proof) bytes: u16,
}

pub(in crate::proof) struct Values {
    pub(in crate::proof) locals: IndexVec<Local, Possibles>,
    pub(in crate::proof) cells: BTreeMap<Cell, Possibles>,
    changed: bool,
    /// A sum has been left out, in which a mark would have run over.
    has_gap: bool,
}

fn include(into: &mut Possibles, values: &[Possible]) -> bool {
    let before = into.clone();
    let is_number =
        |it: &Possible| matches!(it, Possible::Int(n) if super::global_at(*n).is_none());
    for value in values {
        let is_covered = is_number(value) && into.contains(&Possible::AnyNumber);
        if let (Err(at), false) = (
            into.binary_search(value),
            is_covered || into.len() > MAX_POINTERS,
        ) {
            into.insert(at, *value);
        }
    }
    let is_any = into.contains(&Possible::AnyNumber);
    if is_any || into.iter().filter(|it| is_number(it)).count() > MAX_NUMBERS {
        into.retain(|it| !is_number(it));
        if let Err(at) = into.binary_search(&Possible::AnyNumber) {
            into.insert(at, Possible::AnyNumber);
        }
    }
    *into != before
}

fn range(low: i64, high: i64) -> Possibles {
    if high.saturating_sub(low) < MAX_NUMBERS as i64 {
        (low..=high).map(Possible::Int).collect()
    } else {
        smallvec![Possible::AnyNumber]
    }
}

fn converted(values: Possibles, word: Word) -> Possibles {
    let convert = |value| match value {
        Possible::Int(number) => Possible::Int(word.wrap(number)),
        Possible::Key(extension) => Possible::Key(extension.through(word)),
        Possible::Data(extension) => Possible::Data(extension.through(word)),
        other => other,
    };
    values.into_iter().map(convert).collect()
}

fn computed(op: Arithmetic, word: Word, left: Possible, right: Possible) -> Possibles {
    use Possible::{AnyNumber, Int, Pointer, Undefined};
    match (op, left, right) {
        (_, Undefined, _) | (_, _, Undefined) => smallvec![Undefined],
        (_, Int(left), Int(right)) => op
            .apply_wrapping(word, left, right)
            .map_or_else(Possibles::new, |wrapped| {
                smallvec![Int(op.apply(word, left, right).unwrap_or(wrapped))]
            }),
        (_, Pointer(site, offset), Int(number)) | (_, Int(number), Pointer(site, offset)) => {
            match moved_pointer(op, offset, number) {
                Some(Ok(offset)) if offset.abs() < 1 << 21 => smallvec![Pointer(site, offset)],
                Some(Err(number)) => smallvec![Int(number)],
                _ => Possibles::new(),
            }
        }
        (Arithmetic::And | Arithmetic::Add, Possible::Key(_), Int(number))
            if moved_pointer(op, 0, number).is_some_and(|it| it.is_ok()) =>
        {
            smallvec![left]
        }
        (Arithmetic::Remainder, _, Int(modulus @ 1..)) => range(0, modulus - 1),
        (Arithmetic::And, _, Int(mask @ 0..)) => range(0, mask),
        _ => smallvec![AnyNumber],
    }
}

/// Whether this adds a mark to a pointer that has it, or subtracts it from one that has not. Code tests
/// for that first, and without the test the offsets would have no end.
fn overruns_mark(op: Arithmetic, value: Possible, number: i64) -> bool {
    let bits = match value {
        Possible::Pointer(_, offset) => offset.into(),
        Possible::Int(address) => address,
        _ => return false,
    };
    match (op, number) {
        (Arithmetic::Add, 1..=2) | (Arithmetic::Subtract, -2..=-1) => bits & number.abs() != 0,
        (Arithmetic::Add, -2..=-1) | (Arithmetic::Subtract, 1..=2) => bits & number.abs() == 0,
        _ => false,
    }
}

impl Values {
    pub(in crate::proof) fn new(program: &Program) -> Self {
        let mut this = Self {
            locals: index_vec![Possibles::new(); program.locals.len()],
            cells: BTreeMap::new(),
            changed: true,
            has_gap: false,
        };
        for (local, variable) in program.locals.iter_enumerated() {
            if let Some(first) = variable.initial.filter(|_| variable.ty != Type::List) {
                this.assign(local, &this.of(first.into()));
            }
        }
        for parameter in program.operations.iter().flat_map(|it| &it.parameters) {
            let values: Possibles = match parameter.argument {
                Argument::Key | Argument::Address => {
                    smallvec![Possible::Key(Extension::of(parameter.word))]
                }
                Argument::Null => smallvec![Possible::Int(0)],
                Argument::Value => smallvec![Possible::Data(Extension::of(parameter.word))],
                Argument::Thread { .. } | Argument::Slot => smallvec![Possible::AnyNumber],
            };
            this.assign(parameter.local, &values);
        }
        for _ in 0..MAX_PASSES {
            if !std::mem::take(&mut this.changed) {
                break;
            }
            for (pc, instruction) in program.code.iter_enumerated() {
                this.visit(program, pc, &instruction.op);
            }
        }
        this
    }

    /// Whether no limit has cut it short.
    pub(in crate::proof) fn is_complete(&self) -> bool {
        let mut all = self.locals.iter().chain(self.cells.values());
        !self.changed && !self.has_gap && all.all(|it| it.len() <= MAX_POINTERS)
    }

    pub(in crate::proof) fn of(&self, operand: Operand) -> Possibles {
        match operand {
            Operand::Local(local) => self.locals[local].clone(),
            Operand::Constant(Constant::Undefined) => smallvec![Possible::Undefined],
            Operand::Constant(Constant::Int(number)) => smallvec![Possible::Int(number)],
            Operand::Constant(Constant::Address(global, offset)) => {
                smallvec![Possible::Int(address_of(global, offset))]
            }
        }
    }

    /// A pointer that still has its tag leads to no cell.
    pub(in crate::proof) fn cells_of(&self, place: Place) -> SmallVec<[Cell; 2]> {
        Self::cells_behind(&self.of(place.base), place)
    }

    /// Likewise if its base holds one of these.
    pub(in crate::proof) fn cells_behind(bases: &[Possible], place: Place) -> SmallVec<[Cell; 2]> {
        let bytes = place.word.bytes;
        let alignment = if matches!(bytes, 2 | 4 | 8) {
            bytes.into()
        } else {
            1
        };
        let cell = |base| {
            let (site, offset) = match base {
                Possible::Pointer(site, offset) => (Some(site), offset.into()),
                Possible::Int(address) if super::global_at(address).is_some() => (None, address),
                _ => return None,
            };
            let offset = offset + i64::from(place.offset);
            (offset % alignment == 0).then_some(Cell {
                site,
                offset,
                bytes,
            })
        };
        bases.iter().copied().filter_map(cell).collect()
    }

    fn assign(&mut self, to: Local, values: &[Possible]) {
        self.changed |= include(&mut self.locals[to], values);
    }

    fn cell(&mut self, program: &Program, cell: Cell) -> &mut Possibles {
        if !self.cells.contains_key(&cell) {
            let first = super::first_value(program, cell).map(|it| self.of(it.into()));
            self.cells.insert(cell, first.unwrap_or_default());
        }
        self.cells.entry(cell).or_default()
    }

    fn load(&mut self, program: &Program, place: Place) -> Possibles {
        let mut found = Possibles::new();
        for cell in self.cells_of(place) {
            include(&mut found, self.cell(program, cell));
        }
        converted(found, place.word)
    }

    fn store(&mut self, program: &Program, place: Place, values: &[Possible]) {
        for cell in self.cells_of(place) {
            let grew = include(self.cell(program, cell), values);
            self.changed |= grew;
        }
    }

    fn combine(op: Arithmetic, word: Word, left: &[Possible], right: &[Possible]) -> Possibles {
        let mut results = Possibles::new();
        for (&left, &right) in itertools::iproduct!(left, right) {
            include(&mut results, &computed(op, word, left, right));
        }
        results
    }

    fn visit(&mut self, program: &Program, pc: Pc, op: &Op) {
        match *op {
            Op::Assign { to, value, .. } => self.assign(to, &self.of(value)),
            Op::Convert {
                to, word, value, ..
            } => self.assign(to, &converted(self.of(value), word)),
            Op::Compute {
                to,
                op,
                word,
                left,
                right,
                ..
            } => {
                let mut left = self.of(left);
                let count = left.len();
                let is_pointer = left.iter().any(|it| matches!(it, Possible::Pointer(..)));
                if let Some(number) = right.number().filter(|_| is_pointer) {
                    left.retain(|it| !overruns_mark(op, *it, number));
                }
                self.has_gap |= left.len() < count;
                self.assign(to, &Self::combine(op, word, &left, &self.of(right)));
            }
            Op::Element {
                to,
                base,
                index,
                stride,
                length,
                may_be_end,
                ..
            } => {
                let end =
                    length.map_or(MAX_LENGTH, |it| it.min(MAX_LENGTH) + u32::from(may_be_end));
                let indices = self.of(index);
                let is_possible = |at: &i64| {
                    indices.contains(&Possible::Int(*at))
                        || length.is_some() && indices.contains(&Possible::AnyNumber)
                };
                let distance = |at: i64| Possible::Int(at * i64::from(stride));
                let distances: Vec<_> = (0..end.into()).filter(is_possible).map(distance).collect();
                let elements =
                    Self::combine(Arithmetic::Add, Word::ADDRESS, &self.of(base), &distances);
                self.assign(to, &elements);
            }
            Op::Arbitrary { to, low, high, .. }
                if [ANY_ADDRESS, TRACKED_ADDRESS].contains(&(low, high)) =>
            {
                self.assign(to, &[Possible::Key(Extension::of(Word::ADDRESS))]);
            }
            Op::Arbitrary { to, low, high, .. } => self.assign(to, &range(low, high)),
            Op::Load { ref words, .. } => {
                for &(to, place) in words {
                    let found = self.load(program, place);
                    self.assign(to, &found);
                }
            }
            Op::Store { ref words, .. } => {
                for &(place, value) in words {
                    self.store(program, place, &self.of(value));
                }
            }
            Op::Cas { ref words, .. } => {
                for word in words {
                    self.store(program, word.place, &self.of(word.new));
                    let found = self.load(program, word.place);
                    word.found.inspect(|&to| self.assign(to, &found));
                }
            }
            Op::Update {
                old,
                place,
                op,
                operand,
                ..
            } => {
                let found = self.load(program, place);
                let new = match op {
                    Some(op) => Self::combine(op, place.word, &found, &self.of(operand)),
                    None => self.of(operand),
                };
                self.assign(old, &found);
                self.store(program, place, &new);
            }
            Op::Lock { place, .. } | Op::Unlock { place, .. } => {
                self.store(program, place, &range(0, 1))
            }
            Op::New { to, .. } => self.assign(to, &[Possible::Pointer(pc, 0)]),
            Op::ListAdd { list, element, .. } => self.assign(list, &self.of(element)),
            Op::ListTake { list, to, .. } => self.assign(to, &self.of(list.into())),
            _ => {}
        }
    }
}
