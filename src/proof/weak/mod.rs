//! Weak memory: the arguments by which a proof on one heap of latest values covers it.
//!
//! `docs/weak-memory.md` has them in full. The steps of `step/weak.rs` check what they rest on.

mod race;

pub(super) use self::race::{Race, may_race, race};
use super::model::{Bits, FieldId, FieldSet};
use crate::ir::{Order, Pc};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Mode {
    /// Sequential consistency, which needs no argument.
    #[default]
    Sc,
    /// TSO, where no load passes a buffered store. Every execution is then sequentially consistent.
    Fenced,
    /// C11, where all accesses that race are `seq_cst`. Likewise.
    RaceFree,
    /// Each thread has an order of the writes in which all its own loads are fresh.
    Causal,
    /// The same, where every load acquires and every store releases, as under TSO.
    CausalTso,
}

/// How a load that is not ordered like all others is modelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Policy {
    /// It must not race, like a plain one.
    Unraced,
    /// It reads the latest write in its thread's order.
    Fresh,
    /// It yields any value, and orders nothing.
    Arbitrary,
}

/// A mode, with what steps have taught about the program.
#[derive(Clone, Debug, Default)]
pub(super) struct Argument {
    pub(super) mode: Mode,
    /// The loads whose first policy has failed, each with its present one.
    policies: Vec<(Pc, Policy)>,
    /// The atoms that some write puts into a field without releasing all that precedes it.
    incomplete: Vec<(FieldId, Bits)>,
    /// Whether a node is accessed that the scheme does not guard.
    pub(super) has_bare_accesses: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Lesson {
    Policy(Vec<Pc>, Policy),
    Incomplete(FieldId, Bits),
    BareAccess,
}

/// What a thread may have failed to synchronise with. A join is a union.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Synchronisation {
    /// The shared variables whose latest write may not happen before it.
    pub(super) unseen: FieldSet,
    /// Those whose latest write it may not even have read.
    pub(super) unread: FieldSet,
    /// The fields that it has read without acquiring. While there is none it is *clean*: all that
    /// its values depend on happens before it.
    pub(super) sources: FieldSet,
    /// The fields through which a relaxed write would not pass on all that precedes it.
    pub(super) unreleased: FieldSet,
    /// A store of its own may still be in its buffer.
    pub(super) is_buffered: bool,
}

/// The fields that a step writes other than with `seq_cst`, and those of them that it writes plainly.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct WeakWrites {
    pub(super) weak: FieldSet,
    pub(super) plain: FieldSet,
}

impl Argument {
    pub(super) fn new(mode: Mode) -> Self {
        Self {
            mode,
            ..Self::default()
        }
    }

    pub(super) fn is_weak(&self) -> bool {
        self.mode != Mode::Sc
    }

    pub(super) fn is_causal(&self) -> bool {
        matches!(self.mode, Mode::Causal | Mode::CausalTso)
    }

    pub(super) fn finds_races(&self) -> bool {
        self.is_causal() || self.mode == Mode::RaceFree
    }

    /// The order that an access has under the model.
    pub(super) fn effective(&self, order: Order) -> Order {
        if self.mode == Mode::CausalTso {
            order.max(Order::AcqRel)
        } else {
            order
        }
    }

    /// The policies of a read, in the order in which they are tried.
    pub(super) fn policies_for(&self, order: Order, is_load: bool) -> &'static [Policy] {
        use Policy::{Arbitrary, Fresh, Unraced};
        match (self.effective(order), self.mode, is_load) {
            (Order::Plain, ..) => &[Unraced],
            (Order::SeqCst, Mode::RaceFree, _) => &[Fresh, Arbitrary],
            (_, Mode::RaceFree, true) => &[Unraced, Arbitrary],
            (_, Mode::RaceFree, false) => &[Arbitrary],
            (_, _, false) => &[Fresh, Arbitrary],
            (order, ..) if order.acquires() => &[Fresh, Unraced, Arbitrary],
            _ => &[Unraced, Fresh, Arbitrary],
        }
    }

    pub(super) fn policy(&self, pc: Pc, order: Order, is_load: bool) -> Policy {
        let learnt = self.policies.iter().find(|it| it.0 == pc);
        learnt.map_or(self.policies_for(order, is_load)[0], |it| it.1)
    }

    /// The lesson from the failure of a read's policy, if it has a further one.
    pub(super) fn next_policy(&self, pc: Pc, order: Order, is_load: bool) -> Option<Lesson> {
        let policies = self.policies_for(order, is_load);
        let at = policies
            .iter()
            .position(|&it| it == self.policy(pc, order, is_load))?;
        Some(Lesson::Policy(vec![pc], *policies.get(at + 1)?))
    }

    pub(super) fn incomplete(&self, field: FieldId) -> Bits {
        self.incomplete
            .iter()
            .filter(|it| it.0 == field)
            .fold(Bits::NONE, |all, it| all | it.1)
    }

    /// False if it had learnt that already.
    pub(super) fn learn(&mut self, lesson: Lesson) -> bool {
        match lesson {
            Lesson::Policy(reads, policy) => {
                let is_new = reads
                    .iter()
                    .any(|&pc| !self.policies.contains(&(pc, policy)));
                self.policies.retain(|it| !reads.contains(&it.0));
                self.policies
                    .extend(reads.into_iter().map(|pc| (pc, policy)));
                is_new
            }
            Lesson::BareAccess => !std::mem::replace(&mut self.has_bare_accesses, true),
            Lesson::Incomplete(field, atoms) => {
                let is_new = !self.incomplete(field).covers(atoms);
                self.incomplete.push((field, atoms));
                is_new
            }
        }
    }
}

impl Synchronisation {
    pub(super) fn is_clean(&self) -> bool {
        self.sources.is_empty()
    }

    pub(super) fn covers(&self, other: &Self) -> bool {
        let mut joined = *self;
        joined.join(other);
        joined == *self
    }

    pub(super) fn join(&mut self, other: &Self) {
        self.unseen |= other.unseen;
        self.unread |= other.unread;
        self.sources |= other.sources;
        self.unreleased |= other.unreleased;
        self.is_buffered |= other.is_buffered;
    }
}
