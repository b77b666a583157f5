//! Lock-freedom and the absence of deadlock, from a closed fixpoint.
//!
//! Suppose that finitely many threads run for ever and no call returns. Some effects then happen only
//! finitely often, and without those every loop must be shown to end (Gotsman, Cook, Parkinson and
//! Vafeiadis, 2009). For deadlock, the scheduler never runs a thread that would find a lock taken.
//! `docs/progress.md` has the argument.

mod grace;
mod locks;
mod loops;
mod rounds;

use self::loops::{Edges, Loops};
use super::domain::{Effect, Label, View};
use super::fixpoint::{Fixpoint, Obstacle};
use super::model::FieldSet;
use super::notes::Note;
use super::plan::Plan;
use super::strategy::Strategy;
use crate::collections::Set;
use crate::ir::{Op, Pc};
use crate::limits::{Limits, Stop};
use crate::verdict::Kind;

/// Why a property is not shown.
pub(super) enum Gap {
    Obstacle(Obstacle),
    Stopped(Stop),
}

/// An execution in which no call returns, from some point on.
struct Stall<'a> {
    /// Under sequential consistency: memory is taken to show each write to each thread in the end.
    plan: Plan<'a>,
    views: &'a [View],
    strangers: &'a [Label],
    /// `Deadlock` or `NotLockFree`.
    kind: Kind,
    /// The instructions whose writes have ceased, and the effects that may go on.
    ceased: Set<Pc>,
    effects: Vec<Effect>,
    /// The locks at which the scheduler lets no thread wait.
    locks: FieldSet,
    limits: &'a Limits,
}

impl Gap {
    fn at(stall: &Stall, pc: Pc, message: &'static str) -> Self {
        Self::Obstacle(stall.plan.obstacle(stall.kind, pc, message))
    }
}

/// `kind` is `Deadlock` or `NotLockFree`.
pub(super) fn exclude(fixpoint: &Fixpoint<Plan>, kind: Kind, limits: &Limits) -> Result<(), Gap> {
    let (plan, model) = (fixpoint.domain(), fixpoint.domain().model());
    let (notes, code) = (&plan.notes, &model.program.code);
    let with_init: Edges = notes
        .all(Note::Reached)
        .flat_map(|pc| code[pc].op.successors().map(move |next| (pc, next)))
        .collect();
    let in_calls = with_init
        .iter()
        .filter(|edge| model.operation_at(edge.0).is_some());
    let edges: Edges = in_calls.copied().collect();

    // A call changes the content once, and passes an edge that is in no loop once.
    let looping: Edges = loops::components(&edges).into_iter().flatten().collect();
    let is_change = |pc: Pc| notes.has(pc, Note::Changes) && !notes.has(pc, Note::Preserves);
    let repeats = |pc: &Pc| {
        code[*pc]
            .op
            .successors()
            .next()
            .is_some_and(|next| looping.contains(&(*pc, next)))
            && !is_change(*pc)
    };
    let is_acyclic = notes.all(Note::Tangles).next().is_none()
        && !fixpoint.views().iter().any(|view| view.heap.has_cycle());
    let lists_shrink = is_acyclic && !notes.all(Note::Lengthens).any(|pc| repeats(&pc));
    let recurs = |pc: &Pc| repeats(pc) && (!lists_shrink || notes.has(*pc, Note::Disturbs));
    let (recurring, ceased): (Vec<Pc>, Vec<Pc>) = notes.all(Note::Writes).partition(recurs);

    let is_lock = |field: &super::model::Field| {
        !field.is_ghost && (field.is_lock || !field.reader.is_empty())
    };
    let locks: FieldSet = model
        .fields
        .iter_enumerated()
        .filter(|it| is_lock(it.1))
        .map(|it| it.0)
        .collect();
    let mut stall = Stall {
        plan: Plan::new(
            plan.goal.clone(),
            Strategy {
                memory: Default::default(),
                ..plan.strategy.clone()
            },
        ),
        views: fixpoint.views(),
        strangers: &fixpoint.invariant().strangers,
        kind,
        ceased: ceased.into_iter().collect(),
        effects: Vec::new(),
        locks: if kind == Kind::Deadlock {
            locks - notes.kept_locks()
        } else {
            FieldSet::default()
        },
        limits,
    };
    if kind == Kind::Deadlock && model.program.awaits_signals {
        return Err(Gap::at(
            &stall,
            model.program.init,
            "the proof does not follow who signals a condition variable",
        ));
    }
    if let Some(pc) = notes.all(Note::Spins).next() {
        return Err(Gap::at(&stall, pc, "this loop may never end"));
    }
    if kind == Kind::Deadlock {
        grace::check(&stall, &with_init, notes)?;
    }
    // With no lock to wait at, one thread may run alone.
    let is_disturbed = !recurring.is_empty() && (kind != Kind::Deadlock || !stall.locks.is_empty());
    let may_wait = notes
        .all(Note::Reached)
        .any(|pc| !code[pc].ghost && matches!(code[pc].op, Op::Block | Op::Lock { .. }));
    if is_disturbed || may_wait || !stall.locks.is_empty() || plan.strategy.section_lock.is_some() {
        stall.effects = locks::survey(
            &stall,
            if is_disturbed { &recurring } else { &[] },
            is_acyclic,
        )?;
    }
    Loops {
        stall: &stall,
        lists_shrink,
        budget: (4 * fixpoint.work() + 20_000).into(),
    }
    .end(&edges)
}
