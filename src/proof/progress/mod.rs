//! Lock-freedom and the absence of deadlock, from a closed fixpoint.
//!
//! Suppose that finitely many threads run for ever and no call returns. Some effects then happen only
//! finitely often, and without those every loop must be shown to end (Gotsman, Cook, Parkinson and
//! Vafeiadis, 2009). For deadlock, the scheduler never runs a thread that would find a lock taken.
//! `docs/progress.md` has the argument.

mod grace;
mod locks;
mod loops;
mod rescue;
mod rounds;
mod solo;

use self::loops::{Edges, Loops};
use super::domain::{Effect, Invariant, View};
use super::fixpoint::{Fixpoint, Obstacle};
use super::model::{Field, FieldSet};
use super::notes::Note;
use super::plan::Plan;
use super::strategy::Strategy;
use crate::collections::Set;
use crate::ir::{Op, Operation, Pc};
use crate::limits::{Limits, Stop};
use crate::verdict::Kind;

/// Why a property is not shown.
pub(super) enum Gap {
    Obstacle(Obstacle),
    Stopped(Stop),
}

/// What other threads may have to do, so that a call can return.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Help {
    None,
    /// Go on with the calls that they have begun.
    RunningCalls,
    #[default]
    FurtherCalls,
}

/// Some threads' views, which are closed under their steps.
#[derive(Clone, Copy)]
struct Runs<'a> {
    /// With the notes of those steps.
    plan: &'a Plan<'a>,
    views: &'a [View],
    /// Further threads, which only make that call.
    first_calls: Option<(&'a Operation, &'a [View])>,
    invariant: &'a Invariant,
    /// No chain of links has a cycle.
    is_acyclic: bool,
    /// The flags that count as locks, although a thread may keep them past its call.
    revocable: FieldSet,
    budget: u64,
    limits: &'a Limits,
}

/// An execution in which no call returns, from some point on.
struct Stall<'a> {
    /// Under sequential consistency: memory is taken to show each write to each thread in the end.
    plan: Plan<'a>,
    views: &'a [View],
    first_calls: Option<(&'a Operation, &'a [View])>,
    invariant: &'a Invariant,
    revocable: FieldSet,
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
pub(super) fn exclude(
    fixpoint: &Fixpoint<Plan>,
    (kind, help): (Kind, Help),
    limits: &Limits,
) -> Result<(), Gap> {
    let (plan, views) = (fixpoint.domain(), fixpoint.views());
    let runs = Runs {
        plan,
        views,
        first_calls: None,
        invariant: fixpoint.invariant(),
        is_acyclic: plan.notes.all(Note::Tangles).next().is_none()
            && !views.iter().any(|view| view.heap.has_cycle()),
        revocable: FieldSet::default(),
        budget: 4 * fixpoint.work() + 20_000,
        limits,
    };
    match runs.end(kind, help) {
        Err(Gap::Obstacle(obstacle)) if (kind, help) == (Kind::Deadlock, Help::FurtherCalls) => {
            let revocable = runs.revocable_flags(plan.notes.kept_locks(), fixpoint.effects())?;
            match revocable.is_empty() {
                false => Runs { revocable, ..runs }.end(kind, help),
                true if runs.end_once_drained()? => Ok(()),
                true => Err(Gap::Obstacle(obstacle)),
            }
        }
        decided => decided,
    }
}

impl<'a> Runs<'a> {
    /// One with no notes yet, under sequential consistency.
    fn plain_plan(&self) -> Plan<'a> {
        Plan::new(
            self.plan.goal.clone(),
            Strategy {
                memory: Default::default(),
                ..self.plan.strategy.clone()
            },
        )
    }

    /// Shows that no call goes on for ever.
    fn end(&self, kind: Kind, help: Help) -> Result<(), Gap> {
        let (plan, model, is_acyclic) = (self.plan, self.plan.model(), self.is_acyclic);
        let (notes, code) = (&plan.notes, &model.program.code);
        let with_init: Edges = notes
            .all(Note::Reached)
            .flat_map(|pc| {
                let is_branch = matches!(code[pc].op, Op::Branch { .. });
                let ways = code[pc].op.successors().zip([Note::Holds, Note::Fails]);
                ways.filter(move |it| !is_branch || notes.has(pc, it.1))
                    .map(move |it| (pc, it.0))
            })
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
        let lists_shrink = is_acyclic && !notes.all(Note::Lengthens).any(|pc| repeats(&pc));
        let recurs = |pc: &Pc| repeats(pc) && (!lists_shrink || notes.has(*pc, Note::Disturbs));
        let is_shared_write = |pc: &Pc| {
            code[*pc].op.writes_memory()
                && (code[*pc].atomic
                    || notes.has(*pc, Note::Writes)
                    || plan.strategy.section_lock.is_some())
        };
        let changing = looping.iter().filter(|edge| {
            is_shared_write(&edge.0) && code[edge.0].op.successors().next() == Some(edge.1)
        });
        let changing: FieldSet = changing
            .flat_map(|edge| model.accessed[edge.0].iter())
            .collect();
        let (recurring, ceased): (Vec<Pc>, Vec<Pc>) = notes.all(Note::Writes).partition(recurs);

        let is_exchange = |pc: &Pc| {
            code[*pc].op.writes_memory()
                && (code[*pc].atomic || !matches!(code[*pc].op, Op::Store { .. }))
        };
        let exchanged = code
            .indices()
            .filter(is_exchange)
            .flat_map(|pc| model.accessed[pc].iter());
        let is_lock =
            |field: &Field| !field.is_ghost && (field.is_lock || !field.reader.is_empty());
        let locks: FieldSet = exchanged.filter(|&it| is_lock(&model.fields[it])).collect();
        let mut stall = Stall {
            plan: self.plain_plan(),
            views: self.views,
            first_calls: self.first_calls,
            invariant: self.invariant,
            revocable: self.revocable,
            kind,
            ceased: ceased.into_iter().collect(),
            effects: Vec::new(),
            locks: if kind == Kind::Deadlock && help != Help::None {
                (locks - notes.kept_locks()) | self.revocable
            } else {
                FieldSet::default()
            },
            limits: self.limits,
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
            grace::check(&stall, &with_init, notes, help)?;
        }
        // With no lock to wait at, one thread may run alone.
        let is_disturbed =
            !recurring.is_empty() && (kind != Kind::Deadlock || !stall.locks.is_empty());
        let may_wait = notes
            .all(Note::Reached)
            .any(|pc| !code[pc].ghost && matches!(code[pc].op, Op::Block | Op::Lock { .. }));
        if is_disturbed
            || may_wait
            || !stall.locks.is_empty()
            || plan.strategy.section_lock.is_some()
        {
            stall.effects = locks::survey(
                &stall,
                if is_disturbed { &recurring } else { &[] },
                is_acyclic,
            )?;
        }
        Loops {
            stall: &stall,
            lists_shrink,
            steady_links: if is_acyclic {
                plan.strategy.links - changing
            } else {
                FieldSet::default()
            },
            budget: self.budget.into(),
        }
        .end(&edges)
    }
}
