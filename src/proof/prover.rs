//! All the fixpoints that one verdict needs, in turn.
//!
//! A proof has *parts*: a structure, or an implementation under one valuation. All are first proved
//! under sequential consistency, and then again by an argument that covers the chosen memory model.

use std::cell::Cell;

use super::clock::{Clock, Failure};
use super::fixpoint::Fixpoint;
use super::model::{Model, Sort};
use super::notes::Note;
use super::plan::{Goal, Plan};
use super::progress::{self, Gap, Help};
use super::reduce::{self, Part, Reduced, Split, Table, Timing};
use super::search::{Maker, Search, TACTIC};
use super::strategy::{Details, Precision, Strategy};
use super::weak::{self, Mode};
use super::{findings, paper};
use crate::ir::{Op, Options, Order, Problem, Role, Subject};
use crate::observer::Scheme;
use crate::spec::{Adt, Memory};
use crate::verdict::{Alarm, Effort, Kind, Proof, Reuse};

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

    /// A structure, with any reclamation code of its own.
    fn whole(&self, clock: &mut Clock) -> Result<Proved, Failure> {
        let checks = self.problem.options.checks;
        let first = if checks.leaks || checks.lock_free || self.problem.forgives_loads() {
            return self.structure(clock);
        } else if let Some(counted) = self.prepared.without_counts(self.problem) {
            self.counted(&counted, clock)
        } else if let Some(split) = self.prepared.split() {
            self.halves(&split, clock)
        } else {
            return self.structure(clock);
        };
        match first {
            Err(Failure::Alarm(first)) => self.structure(clock).map_err(|failure| match failure {
                Failure::Alarm(second) if second.holds <= first.holds => Failure::Alarm(first),
                other => other,
            }),
            decided => decided,
        }
    }

    fn counted(
        &self,
        (prepared, scheme): &(Reduced, Scheme),
        clock: &mut Clock,
    ) -> Result<Proved, Failure> {
        if self.settings.route == Some(Reuse::One) {
            return Err(unsupported(
                "the paper's route does not cover reference counts",
            ));
        }
        let prover = Prover {
            problem: Problem {
                program: &prepared.program,
                scheme,
                ..self.problem
            },
            settings: Settings {
                route: Some(Reuse::All),
                ..self.settings
            },
            prepared: prepared.clone(),
            most_work: self.most_work.clone(),
        };
        let gap = Alarm::new(
            Kind::Deadlock,
            "the proof lets a count hold any number, which shows no progress",
        );
        let mut proved = prover.structure(clock)?;
        // They would be about the copies of instructions.
        proved.proof.warnings.clear();
        Ok(Proved {
            deadlock: Some(gap),
            ..proved
        })
    }

    fn halves(&self, split: &Split, clock: &mut Clock) -> Result<Proved, Failure> {
        let options = Options {
            slots: split.slots,
            ..self.problem.options
        };
        let half = |(prepared, scheme): &(Reduced, Scheme), options: Options, clock: &mut Clock| {
            let is_structure = prepared.program.subject != Subject::Implementation;
            let prover = Prover {
                problem: Problem {
                    program: &prepared.program,
                    scheme,
                    options,
                },
                settings: Settings {
                    help: if is_structure {
                        self.settings.help
                    } else {
                        Help::None
                    },
                    trusts_client: split.relies_on_seq_cst && options.memory == Memory::C11,
                    ..self.settings
                },
                prepared: prepared.clone(),
                most_work: self.most_work.clone(),
            };
            if is_structure {
                prover.structure(clock)
            } else {
                prover.implementation(clock)
            }
        };
        let mut proved = match half(&split.structure, options, clock) {
            // It holds under a stronger model only if the other half does too.
            Err(Failure::Alarm(mut alarm)) if alarm.holds.is_some() => {
                let memory = alarm.holds.unwrap_or(Memory::Sc);
                alarm.holds =
                    match half(&split.implementation, Options { memory, ..options }, clock) {
                        Ok(_) => Some(memory),
                        Err(Failure::Alarm(other)) => other.holds,
                        Err(other) => return Err(other),
                    };
                return Err(Failure::Alarm(alarm));
            }
            other => other?,
        };
        let other = half(&split.implementation, options, clock)?;
        proved.proof.include(other.proof);
        proved.proof.obligations.push(format!(
            "its own reclamation frees nothing that `{}` forbids",
            split.implementation.1.name
        ));
        Ok(Proved {
            deadlock: proved.deadlock.or(other.deadlock),
            ..proved
        })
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

    fn structure(&self, clock: &mut Clock) -> Result<Proved, Failure> {
        let goal = self
            .goal(self.prepared.clone(), Mode::Sc)
            .map_err(unsupported)?;
        let counts = goal.adt != Adt::None
            && goal
                .model
                .fields_of(0)
                .any(|it| it.1.sort == Sort::Number && !it.1.is_tag);
        let with_size = || self.goal(self.prepared.clone().with_size(), Mode::Sc).ok();
        let mut makers: Vec<(u32, Maker)> = Vec::new();
        makers.extend(counts.then(|| (1, Box::new(|| with_size().into_iter().collect()) as Maker)));
        let mut offer =
            |rank: u32, is_likely: bool, reduce: Box<dyn FnOnce(Reduced) -> Option<Reduced>>| {
                let make = move || {
                    let goal =
                        reduce(self.prepared.clone()).and_then(|it| self.goal(it, Mode::Sc).ok());
                    goal.into_iter().collect()
                };
                makers.extend(is_likely.then(|| (rank, Box::new(make) as Maker)));
            };
        // A ghost pointer may keep a node in reach that the program has lost.
        let allows_ghost_pointers = !goal.options.checks.leaks;
        offer(
            1,
            allows_ghost_pointers,
            Box::new(Reduced::with_early_links),
        );
        offer(
            1,
            goal.adt != Adt::None && allows_ghost_pointers,
            Box::new(Reduced::with_boxes_inside),
        );
        offer(1, allows_ghost_pointers, Box::new(Reduced::with_baton));
        offer(
            1,
            goal.adt == Adt::Queue && goal.model.fields_of(0).any(|it| it.1.is_lock),
            Box::new(|it| Some(it.with_pauses())),
        );
        let doubly_linked = goal
            .model
            .families
            .iter()
            .find(|it| it.recursive.iter().count() == 2);
        let offsets: Vec<i64> = doubly_linked
            .iter()
            .flat_map(|it| it.recursive.iter())
            .map(|it| goal.model.fields[it].offset)
            .collect();
        for &offset in offsets.iter().rev() {
            offer(2, true, Box::new(move |it| Some(it.with_back_link(offset))));
        }
        offer(
            TACTIC - 1,
            goal.adt.is_sequence(),
            Box::new(|it| Some(it.with_requests())),
        );
        let mut closed = self.search().among(goal, makers).run(clock)?;
        if !self.problem.options.no_wrap
            && closed
                .domain()
                .notes
                .all(Note::NarrowCounter)
                .next()
                .is_some()
        {
            closed = self.without_wrapping(
                &closed,
                with_size().filter(|_| counts && closed.domain().size_field().is_none()),
                clock,
            )?;
        }
        let plan = closed.domain();
        let weak = self.under_weak_memory(plan.model(), clock, |mode, clock| {
            let hints = &plan.model().hints;
            if let Some(subject) = hints.only_sc {
                return Err(only_sc(subject));
            }
            if hints.has_packed_tags && matches!(mode, Mode::Causal | Mode::CausalTso) {
                return Err(unsupported("the proof follows a tag in a pointer only where all accesses to it are seq_cst"));
            }
            let strategy = Strategy {
                memory: weak::Argument::new(mode),
                ..plan.strategy.clone()
            };
            let closed = self
                .search()
                .bounded_by(closed.work())
                .resuming(plan.goal.clone(), strategy)
                .run(clock)?;
            findings::check_causal_order(closed.domain())?;
            Ok(closed)
        })?;
        let closed = weak.unwrap_or(closed);
        let mut proof = findings::proof(&closed)?;
        proof.reuse = Some(self.route(&closed, &mut proof.effort)?);
        proof.obligations = findings::obligations(self.problem, proof.reuse);
        let (proved, checks) = (
            self.with_progress(proof, &closed, clock)?,
            self.problem.options.checks,
        );
        if proved.livelock.is_none() && (proved.deadlock.is_none() || !checks.deadlock) {
            return Ok(proved);
        }
        // Progress may rest on how flags go together, which safety did not need.
        let plan = closed.domain();
        let flags = plan
            .model()
            .fields
            .iter_enumerated()
            .filter(|it| it.1.sort == Sort::Small);
        let mut strategy = Strategy {
            memory: weak::Argument::default(),
            ..plan.strategy.clone()
        };
        strategy.precision.join(Precision {
            fields: flags.map(|it| it.0).collect(),
            details: Details::NEIGHBOURS,
        });
        match self
            .search()
            .bounded_by(closed.work())
            .resuming(plan.goal.clone(), strategy)
            .run(clock)
        {
            Ok(finer) => self.with_progress(proved.proof, &finer, clock),
            Err(Failure::Alarm(_)) => Ok(proved),
            Err(other) => Err(other),
        }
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

    /// The fixpoint covers all reuse, so it is a proof as it stands. The paper's route asks for more.
    fn route(&self, closed: &Closed, effort: &mut Effort) -> Result<Reuse, Failure> {
        let goal = &closed.domain().goal;
        let is_open = goal.adt.is_keyed() || goal.scheme.recycles;
        if self
            .settings
            .route
            .unwrap_or(if is_open { Reuse::All } else { Reuse::One })
            == Reuse::All
        {
            return Ok(Reuse::All);
        }
        match paper::check(closed, effort) {
            Ok(()) => Ok(Reuse::One),
            Err(alarm) if self.settings.route.is_some() => Err(Failure::Alarm(Box::new(Alarm {
                effort: *effort,
                ..*alarm
            }))),
            Err(_) => Ok(Reuse::All),
        }
    }

    fn part(&self, part: Part, mode: Mode, clock: &mut Clock) -> Result<Closed<'a>, Failure> {
        if let Some(subject) = self.prepared.hints.only_sc.filter(|_| mode != Mode::Sc) {
            return Err(only_sc(subject));
        }
        let (mut reduced, trusts_client) = (self.prepared.clone(), self.settings.trusts_client);
        if mode == Mode::RaceFree || mode == Mode::Causal && trusts_client {
            let weak = reduce::linger(&mut reduced.program);
            if mode == Mode::Causal && !reduce::stores_act_as_fences(&reduced.program, &weak) {
                return Err(unsupported(
                    "the proof cannot take these seq_cst accesses for fences",
                ));
            }
        }
        if matches!(mode, Mode::Causal | Mode::CausalTso)
            && part.valuation.is_some_and(|it| it.threads() > 1)
        {
            return Err(unsupported(
                "under a weak memory model, the proof follows only observers of one thread",
            ));
        }
        let reduced = reduce::with_client(
            reduced,
            self.problem,
            part,
            Timing {
                mode,
                trusts_client,
            },
        );
        let mut goal = self.goal(reduced, mode).map_err(unsupported)?;
        goal.options.checks.leaks &= part.valuation.is_none();
        let search = if mode == Mode::Sc {
            self.search()
        } else {
            self.search().bounded_by(self.most_work.get())
        };
        let closed = search.among(goal, Vec::new()).run(clock)?;
        if mode == Mode::Sc {
            self.most_work.set(self.most_work.get().max(closed.work()));
        }
        match self.problem.options.no_wrap
            || closed
                .domain()
                .notes
                .all(Note::NarrowCounter)
                .next()
                .is_none()
        {
            true => Ok(closed),
            false => self.without_wrapping(&closed, None, clock),
        }
    }

    fn implementation(&self, clock: &mut Clock) -> Result<Proved, Failure> {
        let Problem {
            scheme, options, ..
        } = self.problem;
        let valuations = reduce::valuations(scheme, options.slots);
        if valuations.len() > MAX_VALUATIONS {
            return Err(unsupported(
                "the observers have too many valuations for the proof to follow",
            ));
        }
        let table = Table::find(&self.prepared.program);
        let mut rows: Vec<_> = table
            .iter()
            .flat_map(|table| table.parts().map(move |row| Some((table, row))))
            .collect();
        let has_rows = !rows.is_empty();
        rows.extend((!has_rows).then_some(None));
        let parts = itertools::iproduct!(
            std::iter::once(None).chain(valuations.iter().map(Some)),
            rows
        );
        // Each row covers all frees, and a valuation checks its own row's accesses up to a `part`.
        let is_repeated = |part: &Part| {
            part.valuation.is_none()
                && part.row.is_some_and(|it| it.1 > 0)
                && !valuations.is_empty()
                && !self.problem.program.has(Role::Part)
        };
        let parts: Vec<Part> = parts
            .map(|(valuation, row)| Part { valuation, row })
            .filter(|it| !is_repeated(it))
            .collect();
        let all = |mode: Mode, clock: &mut Clock| {
            let base = self.part(parts[0], mode, clock)?;
            let mut proof = findings::proof(&base)?;
            for &part in &parts[1..] {
                proof.include(findings::proof(&*self.part(part, mode, clock)?)?);
            }
            Ok((base, proof))
        };
        let strong = all(Mode::Sc, clock)?;
        let (base, mut proof) = self
            .under_weak_memory(strong.0.domain().model(), clock, all)?
            .unwrap_or(strong);
        proof.obligations = findings::obligations(self.problem, None);
        let should_free = valuations
            .iter()
            .all(|it| it.allows_a_free(scheme, options.slots));
        proof
            .conditions
            .extend(table.as_ref().and_then(Table::condition));
        if has_rows {
            let gap = |kind| {
                Alarm::new(
                    kind,
                    "the proof follows the table of threads one row at a time, which shows no progress",
                )
            };
            let livelock = options.checks.lock_free.then(|| gap(Kind::NotLockFree));
            proof.warnings.clear();
            return Ok(Proved {
                proof,
                deadlock: Some(gap(Kind::Deadlock)),
                livelock,
                should_free,
            });
        }
        Ok(Proved {
            should_free,
            ..self.with_progress(proof, &base, clock)?
        })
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
