//! All the fixpoints that one verdict needs, in turn.
//!
//! A proof has *parts*: a structure, or an implementation under one valuation. All are first proved
//! under sequential consistency, and then again by an argument that covers the chosen memory model.

mod implementation;
mod reclamation;
mod structure;

use std::cell::Cell;

use super::clock::{Clock, Failure};
use super::fixpoint::Fixpoint;
use super::model::Model;
use super::notes::Note;
use super::plan::{Goal, Plan};
use super::progress::{self, Gap, Help};
use super::reduce::{self, Reduced};
use super::search::Search;
use super::strategy::Strategy;
use super::weak::{self, Mode};
use crate::ir::{Op, Order, Problem, Subject};
use crate::spec::Memory;
use crate::verdict::{Alarm, Kind, Proof, Reuse};

/// The most valuations of observers that are each given a proof.
const MAX_VALUATIONS: usize = 200;

/// The work that the proofs under weak memory may do before anything else gets a turn.
const WEAK_HEAD_START: u64 = 100_000;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Settings {
    /// `None` lets either proof count.
    pub(crate) route: Option<Reuse>,
    /// The work that further attempts may do after a part's first one has failed.
    pub(crate) budget: u64,
    pub(crate) wants_dump: bool,
    /// See [`Timing::trusts_client`].
    pub(crate) trusts_client: bool,
    /// What a call may rely on to return. The half of a program cannot ask all of the other half.
    pub(crate) help: Help,
}

/// A proof of safety, and the properties of progress that it has not come with.
#[derive(Debug)]
pub(crate) struct Proved {
    pub(crate) proof: Proof,
    pub(crate) deadlock: Option<Alarm>,
    pub(crate) livelock: Option<Alarm>,
    /// It is of an implementation, which its observers would let free something.
    pub(crate) should_free: bool,
}

type Closed<'a> = Box<Fixpoint<Plan<'a>>>;

struct Prover<'a> {
    problem: Problem<'a>,
    settings: Settings,
    prepared: Reduced,
    /// The most that a part has taken under sequential consistency.
    most_work: Cell<u64>,
}

/// Proves all that the problem asks for but progress, on which it only reports.
pub(crate) fn prove(
    problem: Problem,
    settings: Settings,
    clock: &mut Clock,
) -> Result<Proved, Failure> {
    let prover = Prover::new(problem, settings);
    match problem.program.subject {
        Subject::Structure(_) => prover.whole(clock),
        Subject::Implementation => prover.implementation(clock),
    }
}

/// The first fixpoint of a structure's proof, if that needs no further reduction.
#[cfg(test)]
pub(super) fn plain_fixpoint<'a>(
    problem: Problem<'a>,
    budget: u64,
    clock: &mut Clock,
) -> Option<Closed<'a>> {
    let prover = Prover::new(
        problem,
        Settings {
            budget,
            ..Settings::default()
        },
    );
    let goal = prover.goal(prover.prepared.clone(), Mode::Sc).ok()?;
    prover.search().among(goal, Vec::new()).run(clock).ok()
}

fn unsupported(message: &str) -> Failure {
    Failure::Alarm(Box::new(Alarm::new(Kind::Unsupported, message)))
}

fn only_sc(subject: &str) -> Failure {
    unsupported(&format!(
        "the proof follows {subject} only under sequential consistency"
    ))
}

impl<'a> Prover<'a> {
    fn new(problem: Problem<'a>, settings: Settings) -> Self {
        Self {
            problem,
            settings,
            prepared: reduce::prepare(problem),
            most_work: Cell::new(settings.budget / 8),
        }
    }

    fn goal(&self, reduced: Reduced, mode: Mode) -> Result<Goal<'a>, &'static str> {
        let Reduced {
            program,
            hints,
            conditions,
        } = reduced.sliced(self.problem.options.memory);
        let goal = Goal::new(
            Model::new(program, hints)?,
            self.problem.scheme,
            self.problem.options,
        );
        Ok(Goal {
            conditions,
            memory: weak::Argument::new(mode),
            ..goal
        })
    }

    /// The arguments that cover the memory model, the likeliest first.
    fn modes(&self, memory: Memory, model: &Model) -> Vec<Mode> {
        let acquires = |op: &Op| match *op {
            Op::Load { order, .. } | Op::Fence { order, .. } => {
                order.acquires() && order != Order::SeqCst
            }
            _ => false,
        };
        let has_weak_loads = model.program.code.iter().any(|it| acquires(&it.op));
        match memory {
            Memory::Sc => Vec::new(),
            Memory::Tso => vec![Mode::Fenced, Mode::RaceFree, Mode::CausalTso],
            Memory::C11 if has_weak_loads && !model.program.adt().is_keyed() => {
                vec![Mode::Causal, Mode::RaceFree]
            }
            Memory::C11 => vec![Mode::RaceFree, Mode::Causal],
        }
    }

    /// Tries each argument for the chosen model. If none holds, the alarm names the strongest model
    /// for which one does.
    fn under_weak_memory<T>(
        &self,
        model: &Model,
        clock: &mut Clock,
        mut attempt: impl FnMut(Mode, &mut Clock) -> Result<T, Failure>,
    ) -> Result<Option<T>, Failure> {
        let mut first: Option<Box<Alarm>> = None;
        // What these attempts show belongs in the result even of a broken program, unless that takes long.
        clock.left = clock.left.max(WEAK_HEAD_START);
        for memory in [Memory::C11, Memory::Tso]
            .into_iter()
            .filter(|&it| it <= self.problem.options.memory)
        {
            for mode in self.modes(memory, model) {
                match attempt(mode, clock) {
                    Ok(proved) if memory == self.problem.options.memory => return Ok(Some(proved)),
                    Ok(_) => {
                        return Err(Failure::Alarm(Box::new(Alarm {
                            holds: Some(memory),
                            ..*first.expect("a model has failed")
                        })));
                    }
                    Err(Failure::Alarm(alarm)) => _ = first.get_or_insert(alarm),
                    Err(other) => return Err(other),
                }
            }
        }
        first.map_or(Ok(None), |alarm| {
            Err(Failure::Alarm(Box::new(Alarm {
                holds: Some(Memory::Sc),
                ..*alarm
            })))
        })
    }

    fn search(&self) -> Search<'a, '_> {
        Search::new(self.settings.budget, self.settings.wants_dump)
    }

    /// A narrow counter has been taken not to wrap. Perhaps it counts the nodes, or may as well wrap.
    fn without_wrapping(
        &self,
        closed: &Closed<'a>,
        sized: Option<Goal<'a>>,
        clock: &mut Clock,
    ) -> Result<Closed<'a>, Failure> {
        let plan = closed.domain();
        let searches = [
            sized.map(|goal| self.search().among(goal, Vec::new())),
            Some(self.search().resuming(
                plan.goal.clone(),
                Strategy {
                    wraps: true,
                    ..plan.strategy.clone()
                },
            )),
        ];
        for search in searches.into_iter().flatten() {
            match search.run(clock) {
                Ok(other)
                    if other
                        .domain()
                        .notes
                        .all(Note::NarrowCounter)
                        .next()
                        .is_none() =>
                {
                    return Ok(other);
                }
                Ok(_) | Err(Failure::Alarm(_)) => {}
                Err(other) => return Err(other),
            }
        }
        let message = "the proof needs this counter not to wrap, and it has fewer than 64 bits; `--assume no-wrap` takes that for granted";
        let span = plan
            .notes
            .all(Note::NarrowCounter)
            .next()
            .map(|pc| plan.model().program.code[pc].span);
        Err(Failure::Alarm(Box::new(Alarm {
            span,
            effort: closed.effort(),
            ..Alarm::new(Kind::CounterWrap, message)
        })))
    }

    fn with_progress(
        &self,
        proof: Proof,
        closed: &Closed,
        clock: &Clock,
    ) -> Result<Proved, Failure> {
        let exclude = |kind: Kind| match progress::exclude(
            closed,
            (kind, self.settings.help),
            clock.limits,
        ) {
            Ok(()) => Ok(None),
            Err(Gap::Stopped(stop)) => Err(Failure::Stopped(stop)),
            Err(Gap::Obstacle(it)) => Ok(Some(Alarm {
                span: it.span,
                effort: proof.effort,
                ..Alarm::new(kind, it.message)
            })),
        };
        let asks_lock_freedom = self.problem.options.checks.lock_free;
        let livelock = if asks_lock_freedom {
            exclude(Kind::NotLockFree)?
        } else {
            None
        };
        // For lock-freedom, grace periods and waits for a signal end at once.
        let may_wait = !self.problem.scheme.waits.is_empty() || self.problem.program.awaits_signals;
        let is_implied = asks_lock_freedom && livelock.is_none() && !may_wait;
        let deadlock = if is_implied {
            None
        } else {
            exclude(Kind::Deadlock)?
        };
        Ok(Proved {
            proof,
            deadlock,
            livelock,
            should_free: false,
        })
    }
}
