//! What the text of a program says about who writes each variable and field.

use index_vec::{IndexVec, index_vec};

use super::value::Value;
use crate::collections::{Map, Set};
use crate::ir::{Constant, FieldId, Op, Operand, Pc, Place, Program, Shared, StructId};

/// A variable, or one field of all nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Word {
    Shared(Shared),
    Field(FieldId),
}

/// How the operations write a word. Sets of small numbers have a bit for each.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Written {
    /// Also right after a `new`.
    pub(super) at_all: bool,
    /// Other than right after a `new`.
    pub(super) later: bool,
    /// By a CAS, or in an atomic block.
    pub(super) in_atomic_step: bool,
    numbers: u32,
    /// The numbers that a CAS or an atomic block writes, as one that takes a lock would.
    atomically: u32,
    computed: bool,
}

pub(super) struct Writes {
    words: Map<Word, Written>,
    /// The structs that only one `new` allocates, in `init`.
    pub(super) singletons: IndexVec<StructId, bool>,
}

impl From<Place> for Word {
    fn from(place: Place) -> Self {
        match place {
            Place::Shared(shared) => Self::Shared(shared),
            Place::Field(_, field) => Self::Field(field),
        }
    }
}

impl Written {
    /// The numbers by whose writing a thread is taken to become the word's owner.
    pub(super) fn owning(self) -> u32 {
        if self.atomically.count_ones() > 1 {
            self.atomically & !1
        } else {
            self.atomically
        }
    }

    pub(super) fn is_owning(self, value: Value) -> bool {
        matches!(value, Value::Int(number @ 0..32) if self.owning() >> number & 1 != 0)
    }

    /// Whether it goes back and forth, as a lock does and a mark does not.
    pub(super) fn is_reset(self) -> bool {
        self.computed || self.numbers.count_ones() > 1
    }

    /// The one number that it is ever changed to.
    pub(super) fn only_number(self) -> Option<i16> {
        (self.later && !self.is_reset()).then_some(self.numbers.trailing_zeros() as i16)
    }
}

impl Writes {
    pub(super) fn new(program: &Program) -> Self {
        let code = &program.code;
        let in_operations =
            program.reverse_postorder(program.operations.iter().map(|operation| operation.entry));
        let mut initialisers: Set<Pc> = Set::default();
        let mut allocations: IndexVec<StructId, usize> = index_vec![0; program.structs.len()];
        for instruction in code {
            if let Op::New { to, of, mut next } = instruction.op {
                allocations[of] += 1;
                while let Op::Store {
                    to: Place::Field(base, _),
                    next: after,
                    ..
                } = code[next].op
                    && base == to
                    && initialisers.insert(next)
                {
                    next = after;
                }
            }
        }
        let mut words: Map<Word, Written> = Map::default();
        for pc in in_operations {
            let op = &code[pc].op;
            let atomic = code[pc].atomic || op.successors().any(|next| code[next].atomic);
            let mut note = |place: Place, value: Operand, atomic: bool| {
                let written = words.entry(place.into()).or_default();
                written.at_all = true;
                if initialisers.contains(&pc) {
                    return;
                }
                written.later = true;
                written.in_atomic_step |= atomic;
                match value {
                    Operand::Constant(Constant::Int(number @ 0..32)) => {
                        written.numbers |= 1 << number;
                        written.atomically |= u32::from(atomic) << number;
                    }
                    _ => written.computed = true,
                }
            };
            match op {
                Op::Store { to, value, .. } => note(*to, *value, atomic),
                Op::Cas { words, .. } => {
                    let changes = words.iter().filter(|word| word.expected != word.new);
                    changes.for_each(|word| note(word.place, word.new, true));
                }
                Op::New { of, .. } => allocations[*of] += 1,
                _ => {}
            }
        }
        Self {
            words,
            singletons: allocations.iter().map(|&count| count == 1).collect(),
        }
    }

    pub(super) fn of(&self, word: Word) -> Written {
        self.words.get(&word).copied().unwrap_or_default()
    }
}
