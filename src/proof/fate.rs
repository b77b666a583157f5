//! What may still happen to the value of each local, and which memory is ever read to any purpose.
//!
//! All of this only steers what a view forgets. What it has forgotten it cannot use, so a mistake
//! here costs a proof and never gives a wrong one.

use index_vec::{IndexVec, index_vec};
use smallvec::SmallVec;

use crate::ir::{
    Adt, Arithmetic, Constant, FieldId, Local, Op, Operand, Pc, Place, Program, Shared, Subject,
    Type,
};
use crate::observer::RETIRE;

pub(super) type Fate = u8;

const USED: Fate = 1;
/// Its link may be read. Of a list: a loop may go over it.
pub(super) const FOLLOWED: Fate = 1 << 1;
/// It may be stored with the link that it has now.
pub(super) const PUBLISHED: Fate = 1 << 2;
/// It may be retired or deleted.
pub(super) const DISPOSED: Fate = 1 << 3;
/// It may be stored, or lead to a node that is disposed of.
pub(super) const KEPT: Fate = 1 << 4;

const MAX_PASSES: usize = 64;

/// A thread has no more locals than this to remember at one place.
const MAX_LIVE: usize = 256;

/// The locals that have a fate, in order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Fates(SmallVec<[(Local, Fate); 6]>);

pub(super) struct Usage {
    before: IndexVec<Pc, Fates>,
    between_calls: Fates,
    pub(super) read_fields: IndexVec<FieldId, bool>,
    pub(super) read_shared: IndexVec<Shared, bool>,
    /// Whether every number in the program is so small that a counter cannot overflow soon.
    small_numbers: bool,
}

impl Fates {
    pub(super) fn of(&self, local: Local) -> Fate {
        self.0
            .iter()
            .find(|entry| entry.0 == local)
            .map_or(0, |entry| entry.1)
    }

    pub(super) fn locals(&self) -> impl Iterator<Item = Local> + '_ {
        self.0.iter().map(|entry| entry.0)
    }

    fn add(&mut self, operand: impl Into<Operand>, fate: Fate) {
        let Some(local) = operand.into().local().filter(|_| fate != 0) else {
            return;
        };
        match self.0.binary_search_by_key(&local, |entry| entry.0) {
            Ok(at) => self.0[at].1 |= fate,
            Err(at) if self.0.len() < MAX_LIVE => self.0.insert(at, (local, fate | USED)),
            Err(_) => {}
        }
    }

    fn take(&mut self, local: Local) -> Fate {
        let at = self.0.iter().position(|entry| entry.0 == local);
        at.map_or(0, |at| self.0.remove(at).1)
    }
}

/// Whether it adds or subtracts a small constant.
pub(super) fn is_counting(op: Arithmetic, left: Operand, right: Operand) -> bool {
    let small = |operand| matches!(operand, Operand::Constant(Constant::Int(-16..=16)));
    matches!(op, Arithmetic::Add | Arithmetic::Subtract) && (small(left) || small(right))
}

impl Usage {
    pub(super) fn new(program: &Program) -> Self {
        let mut usage = Self {
            before: index_vec![Fates::default(); program.code.len()],
            between_calls: Fates::default(),
            read_fields: index_vec![false; program.fields.len()],
            read_shared: index_vec![false; program.shared.len()],
            small_numbers: i16::try_from(crate::proof::largest_number(program)).is_ok(),
        };
        // The list and its content are made of these, even if no operation gets as far as reading them.
        for ty in [Type::Data, Type::Pointer] {
            let mut fields = program
                .fields
                .iter_enumerated()
                .filter(|(_, field)| field.ty == ty);
            if let (Some((only, _)), None) = (fields.next(), fields.next()) {
                usage.read_fields[only] |= program.subject != Subject::Structure(Adt::None);
            }
        }
        let order = program.reverse_postorder(program.entries());
        for _ in 0..MAX_PASSES {
            let read = (usage.read_fields.clone(), usage.read_shared.clone());
            let mut changed = false;
            for &pc in order.iter().rev() {
                let fates = usage.transfer(program, &program.code[pc].op);
                changed |= fates != usage.before[pc];
                usage.before[pc] = fates;
            }
            for operation in &program.operations {
                for &(local, fate) in &usage.before[operation.entry].0 {
                    if program.locals[local].initial.is_some() {
                        // A thread of an implementation keeps the claim on its record.
                        let owns = program.subject == Subject::Implementation
                            && program.locals[local].ty == Type::Pointer;
                        usage
                            .between_calls
                            .add(local, if owns { fate | DISPOSED } else { fate });
                    }
                }
            }
            if !changed && read.0 == usage.read_fields && read.1 == usage.read_shared {
                break;
            }
        }
        usage
    }

    /// For a thread that stands at `pc`, or between calls.
    pub(super) fn at(&self, pc: Option<Pc>) -> &Fates {
        pc.map_or(&self.between_calls, |pc| &self.before[pc])
    }

    /// Whether the instruction steps a counter that nothing depends on.
    pub(super) fn is_idle_count(&self, op: &Op) -> bool {
        matches!(*op, Op::Compute { to, op, left, right, next }
            if self.small_numbers && is_counting(op, left, right) && self.before[next].of(to) == 0)
    }

    fn is_read(&mut self, place: Place) -> &mut bool {
        match place {
            Place::Shared(shared) => &mut self.read_shared[shared],
            Place::Field(_, field) => &mut self.read_fields[field],
        }
    }

    fn transfer(&mut self, program: &Program, op: &Op) -> Fates {
        let mut fates = match op {
            Op::Return { .. } => self.between_calls.clone(),
            _ => Fates::default(),
        };
        for next in op.successors() {
            self.before[next]
                .0
                .iter()
                .for_each(|&(local, fate)| fates.add(local, fate));
        }
        let result = op.overwrites().map_or(0, |local| fates.take(local));
        let link_base = |place: Place| match place {
            Place::Field(base, field) if program.fields[field].ty == Type::Pointer => {
                Some((base, field))
            }
            _ => None,
        };
        let stored = PUBLISHED | KEPT;
        match op {
            Op::Assign { value, .. } => fates.add(*value, result),
            Op::Compute { .. } if self.is_idle_count(op) => {}
            Op::Load { from, .. } => {
                *self.is_read(*from) |= result != 0;
                from.base()
                    .into_iter()
                    .for_each(|base| fates.add(base, USED));
                if let Some((base, _)) = link_base(*from).filter(|_| result != 0) {
                    fates.add(
                        base,
                        if result & DISPOSED == 0 {
                            FOLLOWED
                        } else {
                            FOLLOWED | KEPT
                        },
                    );
                }
            }
            Op::Store { to, value, .. } => {
                if let Some((base, field)) = link_base(*to)
                    && self.is_only_link(program, field)
                {
                    let fate = fates.take(base);
                    fates.add(base, fate & !(FOLLOWED | PUBLISHED));
                }
                to.base().into_iter().for_each(|base| fates.add(base, USED));
                if *self.is_read(*to) {
                    fates.add(*value, stored);
                }
            }
            Op::Cas { words, .. } => {
                for word in words {
                    *self.is_read(word.place) = true;
                    let fate = if link_base(word.place).is_some() {
                        FOLLOWED
                    } else {
                        USED
                    };
                    word.place
                        .base()
                        .into_iter()
                        .for_each(|base| fates.add(base, fate));
                    fates.add(word.expected, USED);
                    fates.add(word.new, stored);
                }
            }
            Op::ListTake { list, .. } => fates.add(*list, FOLLOWED),
            Op::Delete { pointer, .. } => fates.add(*pointer, DISPOSED),
            Op::Invoke {
                call, arguments, ..
            } if *call == RETIRE => fates.add(arguments[0], DISPOSED),
            _ => op
                .reads()
                .into_iter()
                .for_each(|local| fates.add(local, USED)),
        }
        fates
    }

    fn is_only_link(&self, program: &Program, link: FieldId) -> bool {
        let owner = program.fields[link].owner;
        !program.fields.iter_enumerated().any(|(id, field)| {
            id != link && field.owner == owner && field.ty == Type::Pointer && self.read_fields[id]
        })
    }
}
