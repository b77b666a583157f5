//! The domain of pairs, for implementations whose records form one list that only grows.
//!
//! A view is one thread and its *peer*, which stands for any other thread and is the one that the
//! observer tracks. There is no shape graph: a pointer only says where it is in the list, compared
//! to the peer's record. A program that does anything else to its records gets an alarm of kind
//! `unsupported`, and then the domain of shapes has a go. `docs/soundness.md` has the argument.

#[cfg(test)]
pub(super) mod coverage;
mod interfere;
mod memory;
mod serve;
mod state;
mod step;

use std::hash::BuildHasher;

use index_vec::IndexVec;

use self::state::{Effect, Known, MAX_FIELD_NUMBER, MAX_FIELDS, MAX_SLOTS};
use super::client::Client;
use super::fate::Usage;
use super::fixpoint::{Domain, Obstacle, Output};
use super::flow::Flow;
use super::notes::Notes;
use super::value::Refusal;
use super::writes::{Word, Writes, Written};
use crate::collections::{Hasher, Set};
use crate::ir::{FieldId, Instruction, Local, Op, Pc, Program, Role, Shared, Type};
use crate::observer::Scheme;
use crate::source::Span;

/// Where a field of a record is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Field {
    Untracked,
    Link,
    /// At this position among the packed fields.
    Packed(usize),
}

pub(super) struct Pairs<'a> {
    program: &'a Program,
    scheme: &'a Scheme,
    client: Client<'a>,
    flow: Flow,
    usage: Usage,
    fields: IndexVec<FieldId, Field>,
    /// The type of each packed field.
    packed: Vec<Type>,
    shared: IndexVec<Shared, Option<usize>>,
    slots: Vec<(Shared, Written)>,
    largest_number: i16,
    /// Whether threads show their numbers to their peers, and writes of shared numbers need permits.
    uses_permits: bool,
    /// If not, writing a published record's link is an alarm, so reading it is local work.
    may_append: bool,
    /// The temporaries that hold results of arithmetic. They add nothing to a thread's numbers.
    derived: Set<Local>,
    pub(super) notes: Notes,
    #[cfg(test)]
    tampering: super::Tampering,
}

impl<'a> Pairs<'a> {
    /// `None` if the program's types or the observer are outside the domain.
    pub(super) fn new(
        program: &'a Program,
        scheme: &'a Scheme,
        client: Client<'a>,
    ) -> Option<Self> {
        let (usage, writes) = (Usage::new(program), Writes::new(program));
        let (mut packed, mut links) = (Vec::new(), 0);
        let mut place = |(id, field): (FieldId, &crate::ir::Field)| match field.ty {
            _ if !usage.read_fields[id] => Some(Field::Untracked),
            Type::Pointer => {
                links += 1;
                Some(Field::Link)
            }
            Type::Bool | Type::Int | Type::Address => {
                packed.push(field.ty);
                Some(Field::Packed(packed.len() - 1))
            }
            Type::Data | Type::List => None,
        };
        let fields = program
            .fields
            .iter_enumerated()
            .map(&mut place)
            .collect::<Option<_>>()?;
        let read = program.shared.indices().filter(|&id| usage.read_shared[id]);
        let slots: Vec<_> = read.map(|id| (id, writes.of(Word::Shared(id)))).collect();
        let is_number = |id: Shared| matches!(program.shared[id].ty, Type::Bool | Type::Int);
        let derived = |instruction: &Instruction| match instruction.op {
            Op::Compute { to, .. } if program.locals[to].name.is_empty() => Some(to),
            _ => None,
        };
        // No view follows the peer's `part`, so the valuation must end with it.
        let parts = program.has(Role::Part);
        let fits = (client.threads == 0 || client.threads == 1 && (!parts || client.ends_with(0)))
            && links <= 1
            && packed.len() <= MAX_FIELDS
            && slots.len() <= MAX_SLOTS;
        fits.then(|| Self {
            program,
            scheme,
            client,
            flow: Flow::new(program),
            fields,
            uses_permits: packed.contains(&Type::Int)
                && slots
                    .iter()
                    .any(|(id, written)| is_number(*id) && written.at_all),
            packed,
            shared: program
                .shared
                .indices()
                .map(|id| slots.iter().position(|slot| slot.0 == id))
                .collect(),
            slots,
            largest_number: super::largest_number(program).clamp(1, MAX_FIELD_NUMBER.into()) as i16,
            may_append: program.fields.iter_enumerated().any(|(id, field)| {
                field.ty == Type::Pointer && writes.of(Word::Field(id)).in_atomic_step
            }),
            usage,
            derived: program.code.iter().filter_map(derived).collect(),
            notes: Notes::new(program),
            #[cfg(test)]
            tampering: super::Tampering::default(),
        })
    }

    #[cfg(test)]
    pub(super) fn tampered(self, tampering: super::Tampering) -> Self {
        Self { tampering, ..self }
    }

    fn obstacle(&self, pc: Pc, (kind, message): Refusal) -> Obstacle {
        Obstacle {
            kind,
            span: Some(self.program.code[pc].span),
            message: message.to_owned(),
        }
    }
}

impl Domain for Pairs<'_> {
    type View = Known;
    type Effect = Effect;

    fn start(&self, out: &mut Output<Self>) -> Result<(), Obstacle> {
        self.initialise(out)
    }

    fn step(&self, known: &Known, out: &mut Output<Self>) -> Result<(), Obstacle> {
        match known {
            Known::View(view) => self.transactions(view, out),
            Known::Permit { .. } => Ok(()),
        }
    }

    fn interfere(
        &self,
        known: &Known,
        effect: &Effect,
        out: &mut Output<Self>,
    ) -> Result<(), Obstacle> {
        #[cfg(test)]
        if self.tampering.no_interference {
            return Ok(());
        }
        self.apply(known, effect, out);
        Ok(())
    }

    fn view_skeleton(&self, known: &Known) -> u64 {
        match known {
            Known::View(view) => Hasher.hash_one(&view.world),
            Known::Permit { change, .. } => *change,
        }
    }

    fn effect_skeleton(&self, effect: &Effect) -> u64 {
        match effect {
            Effect::Step(step, _) => Hasher.hash_one(&step.before),
            Effect::Change(_, change) => *change,
        }
    }

    fn view_span(&self, known: &Known) -> Option<Span> {
        match known {
            Known::View(view) => view.thread.pc.map(|pc| self.program.code[pc].span),
            Known::Permit { .. } => None,
        }
    }

    fn effect_span(&self, effect: &Effect) -> Option<Span> {
        let (Effect::Step(step, _) | Effect::Change(step, _)) = effect;
        Some(self.program.code[step.pc].span)
    }
}
