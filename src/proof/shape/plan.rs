//! One attempt at a proof: the choices that it makes, and the guesses that it checks.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use index_vec::IndexVec;

use super::content::Content;
use super::facts::Facts;
use super::label::{FREED, Label};
use super::layout::{Field, Layout};
use crate::ir::{Adt, FieldId, Op, Pc, Place, Program};
use crate::proof::client::Client;
use crate::proof::fixpoint::Obstacle;
use crate::proof::notes::Notes;
use crate::proof::value::Refusal;
use crate::verdict::Kind;

pub(super) type Checked<T> = Result<T, Obstacle>;

/// What is taken never to happen to a published node, until a step does it.
#[derive(Clone, Debug)]
pub(super) struct Guesses {
    pub(super) immutable: IndexVec<FieldId, bool>,
    pub(super) never_deleted: bool,
}

/// A way round something that the plain proof stumbles over. Each names a slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tactic {
    Plain,
    /// The critical sections of this lock are single steps.
    Sections(usize),
    /// This pointer is only a hint: it names some node that was once linked, and keeps none linked.
    Hint(usize),
}

/// What sets one plan apart from another.
#[derive(Clone)]
pub(super) struct Choice<'a> {
    pub(super) shape: usize,
    pub(super) layout: Arc<Layout>,
    pub(super) content: Option<Content>,
    pub(super) client: Option<Client<'a>>,
    pub(super) tactic: Tactic,
    pub(super) fine: bool,
}

pub(in crate::proof) struct Plan<'a> {
    pub(super) facts: Arc<Facts<'a>>,
    pub(super) layout: Arc<Layout>,
    /// `None` if only safety is checked.
    pub(super) content: Option<Content>,
    /// `None` for a data structure.
    pub(super) client: Option<Client<'a>>,
    /// Whether views that differ in the labels of named nodes stay apart.
    pub(super) fine: bool,
    pub(super) tactic: Tactic,
    pub(super) guesses: Guesses,
    /// Whether a published node keeps its data.
    pub(super) fixed_data: bool,
    pub(in crate::proof) notes: Notes,
    written: IndexVec<FieldId, AtomicBool>,
    deleted: AtomicBool,
    #[cfg(test)]
    pub(super) tampering: crate::proof::Tampering,
}

impl Guesses {
    pub(super) fn new(program: &Program) -> Self {
        let mut immutable: IndexVec<FieldId, bool> = program.fields.iter().map(|_| true).collect();
        for instruction in &program.code {
            let Op::Cas { words, .. } = &instruction.op else {
                continue;
            };
            for word in words {
                if let Place::Field(_, field) = word.place {
                    immutable[field] = false;
                }
            }
        }
        Self {
            immutable,
            never_deleted: true,
        }
    }
}

impl<'a> Plan<'a> {
    pub(super) fn new(facts: Arc<Facts<'a>>, choice: Choice<'a>, guesses: Guesses) -> Self {
        let Choice {
            layout,
            content,
            client,
            tactic,
            fine,
            ..
        } = choice;
        let mut fields = layout.fields.iter_enumerated();
        Self {
            fixed_data: !fields
                .any(|(id, field)| matches!(field, Field::Data) && !guesses.immutable[id]),
            notes: Notes::new(facts.program),
            written: guesses
                .immutable
                .iter()
                .map(|_| AtomicBool::new(false))
                .collect(),
            deleted: AtomicBool::new(false),
            facts,
            layout,
            content,
            client,
            tactic,
            fine,
            guesses,
            #[cfg(test)]
            tampering: crate::proof::Tampering::default(),
        }
    }

    #[cfg(test)]
    pub(super) fn tampered(self, tampering: crate::proof::Tampering) -> Self {
        Self { tampering, ..self }
    }

    pub(super) fn has_hint(&self) -> bool {
        matches!(self.tactic, Tactic::Hint(_))
    }

    pub(super) fn is_set(&self) -> bool {
        self.facts.adt == Adt::Set
    }

    pub(super) fn obstacle(&self, kind: Kind, pc: Pc, message: impl Into<String>) -> Obstacle {
        Obstacle {
            kind,
            span: Some(self.facts.program.code[pc].span),
            message: message.into(),
        }
    }

    pub(super) fn refusal(&self, pc: Pc, (kind, message): Refusal) -> Obstacle {
        self.obstacle(kind, pc, message)
    }

    /// Ages the label of nodes whose retire the view does not follow.
    pub(super) fn age_unattended(&self, label: &mut Label) {
        if self.facts.retires {
            self.facts.watcher.age_unattended(label);
        } else {
            self.facts.watcher.age(label);
        }
    }

    /// Whether nothing that other threads do can free the node.
    pub(super) fn is_guarded(&self, mut label: Label) -> bool {
        self.age_unattended(&mut label);
        self.guesses.never_deleted && !label.may(FREED)
    }

    pub(super) fn check_write(&self, field: FieldId, pc: Pc) -> Checked<()> {
        self.check(self.guesses.immutable[field], &self.written[field], pc)
    }

    pub(super) fn check_delete(&self, pc: Pc) -> Checked<()> {
        self.check(self.guesses.never_deleted, &self.deleted, pc)
    }

    /// The guesses that are left, if a step has refuted one.
    pub(super) fn revised_guesses(&self) -> Option<Guesses> {
        let refuted = |flag: &AtomicBool| flag.load(Relaxed);
        let kept = self.guesses.immutable.iter().zip(&self.written);
        (self.written.iter().chain([&self.deleted]).any(refuted)).then(|| Guesses {
            immutable: kept
                .map(|(&guess, written)| guess && !refuted(written))
                .collect(),
            never_deleted: self.guesses.never_deleted && !refuted(&self.deleted),
        })
    }

    fn check(&self, guessed: bool, refuted: &AtomicBool, pc: Pc) -> Checked<()> {
        if !guessed {
            return Ok(());
        }
        refuted.store(true, Relaxed);
        Err(self.obstacle(
            Kind::Unsupported,
            pc,
            "this changes a node that was taken to be constant",
        ))
    }
}
