//! The search for a strategy under which the fixpoint closes.
//!
//! It starts coarse. An alarm names what was forgotten on the way to it, and the next attempt keeps
//! that. Other readings of the content, and tactics, wait their turn by how far each has got.

use std::sync::Arc;

use super::clock::{self, Clock};
use super::content::Reading;
use super::dump::view_text;
use super::fixpoint::{Failure, Fixpoint, Status};
use super::model::{Atom, FieldId, FieldSet, Sort};
use super::plan::{Goal, Plan};
use super::strategy::{Details, Precision, Strategy};
use crate::spec::Adt;
use crate::verdict::{Alarm, Kind};

/// Makes the goals of another reduction when its turn comes.
pub(super) type Maker<'a, 'm> = Box<dyn FnOnce() -> Vec<Goal<'a>> + 'm>;

#[derive(Clone)]
pub(super) struct Attempt<'a> {
    pub(super) goal: Arc<Goal<'a>>,
    pub(super) strategy: Strategy,
    /// The readings to try if this one does not fit, last first.
    readings: Vec<Reading>,
    /// Lower ones go first.
    rank: u32,
    /// How many views the attempt that this one refines had.
    reach: usize,
    /// Attempts with the same number differ only in their reading and their precision.
    line: usize,
}

pub(super) struct Search<'a, 'm> {
    waiting: Vec<Attempt<'a>>,
    /// Other reductions of the program, each with its rank, last first.
    makers: Vec<(u32, Maker<'a, 'm>)>,
    /// For each line, the most views that an attempt of it has had.
    reaches: Vec<usize>,
    /// The failure of the attempt that got furthest, of those that suit any program.
    best: Option<(bool, Box<Failure>)>,
    /// The work that attempts after the first round may still do.
    budget: u64,
    /// The work after which even the first attempt is given up.
    most: u64,
    /// Whether the first round is held to the budget too.
    is_bounded: bool,
    wants_dump: bool,
}

/// The rank of a refinement above that of what it refines.
const REFINEMENT: u32 = 2;
pub(super) const TACTIC: u32 = 5;
/// How many times the budget of further attempts a first one may take.
const PATIENCE: u64 = 15;
/// The work that setting an attempt up counts as.
const SETUP: u64 = 50;

/// The strategies with which a goal starts, each with its rank.
fn openings(goal: &Goal, memory: &super::weak::Argument) -> Vec<(u32, Strategy)> {
    let model = &goal.model;
    let back_links = model.fields.iter_enumerated().filter(|it| {
        it.1.family != 0
            && model
                .hints
                .back_link
                .is_some_and(|(link, flag)| [link, flag].contains(&it.1.offset))
    });
    let (back_flags, back_links): (Vec<_>, Vec<_>) = back_links.partition(|it| it.1.is_ghost);
    let [back_flags, back_links] =
        [back_flags, back_links].map(|it| it.into_iter().map(|it| it.0).collect::<FieldSet>());
    let recursive = model
        .families
        .iter()
        .fold(FieldSet::default(), |all, family| all | family.recursive)
        - back_links;
    let globals = |test: &dyn Fn(&super::model::Field) -> bool| -> FieldSet {
        model
            .fields_of(0)
            .filter(|it| test(it.1))
            .map(|it| it.0)
            .collect()
    };
    let is_record = |family| {
        model
            .hints
            .record_mark
            .is_some_and(|mark| model.field_at(family, mark.into()).is_some())
    };
    let in_records = model
        .fields
        .iter_enumerated()
        .filter(|it| {
            let is_mirror =
                model.hints.mirrors_counters && it.1.is_ghost && it.1.sort == Sort::Number;
            (it.1.sort == Sort::Small || is_mirror)
                && it.1.family != 0
                && (is_record(it.1.family) || model.hints.request.is_some())
        })
        .map(|it| it.0);
    // The address in an entry of a retire list is written once, though the code may not show it.
    let in_entries = model
        .fields
        .iter_enumerated()
        .filter(|it| {
            model.hints.has_addresses
                && it.1.sort == Sort::Key
                && it.1.family != 0
                && !is_record(it.1.family)
        })
        .map(|it| it.0);
    let plain = Strategy {
        links: recursive,
        // Where threads meet, it does not matter whose record each view finds.
        roots: globals(&|it| {
            it.sort == Sort::Pointer
                && !(model.hints.has_copies && model.family(it.target).recursive.is_empty())
        }),
        strangers: model.hints.has_copies,
        mutable: (model.written - in_entries.collect()) | globals(&|it| it.is_ghost) | back_flags,
        memory: memory.clone(),
        shared_key: model.hints.has_addresses,
        precision: Precision {
            fields: back_flags | in_records.collect(),
            details: if model.hints.request.is_some() {
                Details::OWNERS
            } else if model.hints.back_link.is_some() {
                Details::LINKS | Details::NEIGHBOURS
            } else {
                Details::empty()
            },
        },
        ..Strategy::default()
    };
    let mut openings = vec![(0, plain.clone())];
    let only = |field| FieldSet::from_iter([field]);
    for family in model
        .families
        .iter()
        .filter(|it| (it.recursive & recursive).iter().count() > 1)
    {
        for link in family.recursive.iter() {
            openings.push((
                1,
                Strategy {
                    links: (recursive - family.recursive) | only(link),
                    ..plain.clone()
                },
            ));
        }
    }
    for (id, field) in model
        .fields_of(0)
        .filter(|it| model.written.has(it.0) && !it.1.is_ghost)
    {
        openings.extend(match field.sort {
            Sort::Number => Some((
                1,
                Strategy {
                    tickets: Some(id),
                    ..plain.clone()
                },
            )),
            Sort::Small
                if field.is_lock
                    && [0, 1]
                        .iter()
                        .all(|&it| field.atoms.contains(&Atom::Int(it))) =>
            {
                Some((
                    TACTIC - 2,
                    Strategy {
                        section_lock: Some(id),
                        ..plain.clone()
                    },
                ))
            }
            Sort::Pointer if plain.roots.has(id) && plain.roots != only(id) => Some((
                TACTIC,
                Strategy {
                    roots: plain.roots - only(id),
                    ..plain.clone()
                },
            )),
            Sort::Key if !plain.shared_key => Some((
                TACTIC,
                Strategy {
                    shared_key: true,
                    ..plain.clone()
                },
            )),
            _ => None,
        });
    }
    // A pool may hand out again what such a root still reaches.
    let seeks_leaks = goal.options.checks.leaks && !goal.scheme.recycles;
    let may_lag = |&root: &FieldId| seeks_leaks && plain.roots != only(root);
    for root in (plain.roots & model.written).iter().filter(may_lag) {
        let lagging_root = Some(root);
        openings.push((
            1,
            Strategy {
                lagging_root,
                ..plain.clone()
            },
        ));
    }
    // That reduction is of use only with a lock.
    openings.retain(|it| model.hints.pause.is_none() || it.1.section_lock.is_some());
    openings
}

/// What to keep next, in steps from the cheapest. `None` if there is nothing more.
fn refined(goal: &Goal, strategy: &Strategy, mut lost: Precision) -> Option<Precision> {
    let (kept, mark) = (
        strategy.precision,
        strategy.reading.and_then(|it| Some(it.mark?.0)),
    );
    let small = goal.model.fields.iter_enumerated().filter(|it| {
        (matches!(it.1.sort, Sort::Small | Sort::Pointer) || goal.model.hints.has_addresses)
            && it.1.family != 0
    });
    let small: FieldSet = small.map(|it| it.0).collect();
    let locks_marked_nodes = mark.is_some()
        && small
            .iter()
            .any(|it| goal.model.fields[it].is_lock && Some(it) != mark);
    if goal.adt == Adt::Set {
        lost.details -= Details::VALUES;
    }
    let steps = [
        Precision {
            fields: FieldSet::default(),
            details: lost.details & (Details::VALUES | Details::NEIGHBOURS | Details::SENTINELS),
        },
        Precision {
            fields: lost.fields & mark.into_iter().collect(),
            details: Details::empty(),
        },
        if locks_marked_nodes {
            Precision {
                fields: FieldSet::default(),
                details: Details::NEIGHBOURS | Details::OWNERS | Details::PAIRS,
            }
        } else {
            Precision::default()
        },
        Precision {
            fields: lost.fields & small,
            details: lost.details & Details::OWNERS,
        },
        Precision {
            fields: lost.fields,
            details: lost.details | Details::OWNERS,
        },
        Precision {
            fields: small | lost.fields,
            details: Details::all() - Details::PAIRS,
        },
    ];
    let mut more = kept;
    steps.into_iter().find_map(|step| {
        more.join(step);
        (more != kept).then_some(more)
    })
}

impl<'a, 'm> Search<'a, 'm> {
    pub(super) fn new(budget: u64, wants_dump: bool) -> Self {
        Self {
            waiting: Vec::new(),
            makers: Vec::new(),
            reaches: Vec::new(),
            best: None,
            budget,
            most: budget.saturating_mul(PATIENCE),
            is_bounded: false,
            wants_dump,
        }
    }

    /// Starts with `goal`. The `makers` come in the order of their ranks.
    pub(super) fn among(mut self, goal: Goal<'a>, mut makers: Vec<(u32, Maker<'a, 'm>)>) -> Self {
        makers.reverse();
        self.open(Arc::new(goal), 0);
        Self { makers, ..self }
    }

    /// For a program that is no harder than one whose proof has taken that much `work`.
    pub(super) fn bounded_by(self, work: u64) -> Self {
        Self {
            budget: self.budget / 2 + 8 * work,
            is_bounded: true,
            ..self
        }
    }

    /// Starts from a strategy that has closed before, with less demanded of it.
    pub(super) fn resuming(mut self, goal: Arc<Goal<'a>>, strategy: Strategy) -> Self {
        self.reaches.push(0);
        self.waiting.push(Attempt {
            goal,
            strategy,
            readings: Vec::new(),
            rank: 0,
            reach: 0,
            line: 0,
        });
        self
    }

    /// The alarm of an attempt that has got far, so that the program may well be broken.
    fn stumble(&self) -> Option<&Alarm> {
        // A wrong reading of the content fails sooner than this.
        const FAR: usize = 200;
        self.best
            .as_ref()
            .map(|best| &best.1.alarm)
            .filter(|alarm| alarm.effort.views > FAR || self.waiting.iter().all(|it| it.rank > 0))
    }

    pub(super) fn run(
        mut self,
        clock: &mut Clock,
    ) -> Result<Box<Fixpoint<Plan<'a>>>, clock::Failure> {
        let mut running = None;
        loop {
            let Some((attempt, mut fixpoint)) = running.take().or_else(|| self.next()) else {
                return Err(clock::Failure::Alarm(Box::new(
                    self.best
                        .take()
                        .map_or_else(|| no_attempt(self.budget), |best| best.1.alarm),
                )));
            };
            let (done, is_limited) = (
                fixpoint.work(),
                self.is_bounded || attempt.rank > 0 && self.best.is_some(),
            );
            let status = fixpoint.advance(
                if is_limited {
                    self.budget.min(clock.left)
                } else {
                    clock.left
                },
                clock.limits,
            );
            let spent = fixpoint.work() - done + SETUP;
            // An attempt that refines a large one needs room to be larger.
            self.budget = if is_limited {
                self.budget.saturating_sub(spent)
            } else {
                self.budget.saturating_add(2 * spent)
            };
            clock.effort = fixpoint.effort();
            match status {
                Status::Closed => return Ok(fixpoint),
                Status::Stopped(stop) => return Err(clock::Failure::Stopped(stop)),
                Status::Failed(failure) => self.follow_up(attempt, &fixpoint, failure),
                Status::Paused if is_limited && self.budget == 0 || fixpoint.work() > self.most => {
                    self.budget = 0;
                    (self.waiting, self.makers) = Default::default()
                }
                Status::Paused => running = Some((attempt, fixpoint)),
            }
            clock.spend(spent, self.stumble())?;
        }
    }

    fn next(&mut self) -> Option<(Attempt<'a>, Box<Fixpoint<Plan<'a>>>)> {
        loop {
            // A reading that has got only half as far as another is not worth refining.
            self.waiting
                .retain(|it| it.reach == 0 || 2 * it.reach >= self.reaches[it.line]);
            let first = (0..self.waiting.len())
                .min_by_key(|&at| (self.waiting[at].rank, usize::MAX - self.waiting[at].reach));
            let rank = first.map_or(u32::MAX, |at| self.waiting[at].rank);
            if let Some((rank, make)) = self.makers.pop_if(|maker| maker.0 < rank) {
                make()
                    .into_iter()
                    .for_each(|goal| self.open(Arc::new(goal), rank));
                continue;
            }
            let attempt = self.waiting.remove(first?);
            let plan = Plan::new(attempt.goal.clone(), attempt.strategy.clone());
            return Some((attempt, Box::new(Fixpoint::new(plan))));
        }
    }

    fn open(&mut self, goal: Arc<Goal<'a>>, base: u32) {
        for (rank, mut strategy) in openings(&goal, &goal.memory) {
            let mut readings = Reading::candidates(&goal.model, goal.adt, strategy.roots);
            readings.reverse();
            strategy.reading = readings.pop();
            if strategy.reading.is_some() || goal.adt == Adt::None {
                let (goal, line) = (goal.clone(), self.reaches.len());
                self.waiting.push(Attempt {
                    goal,
                    strategy,
                    readings,
                    rank: base + rank,
                    reach: 0,
                    line,
                });
                self.reaches.push(0);
            }
        }
    }

    fn follow_up(
        &mut self,
        mut attempt: Attempt<'a>,
        fixpoint: &Fixpoint<Plan<'a>>,
        mut failure: Box<Failure>,
    ) {
        let (plan, views) = (fixpoint.domain(), failure.alarm.effort.views.max(1));
        if self.wants_dump {
            let view = failure
                .view
                .map(|at| view_text(plan, &fixpoint.views()[at]))
                .unwrap_or_default();
            failure.alarm.dump = format!(
                "{}\nThe proof fails in a step of {view}",
                plan.model().program
            );
        }
        let taught = failure
            .lesson
            .take()
            .map(|it| attempt.strategy.after(it))
            .unwrap_or_default();
        if !taught.is_empty() {
            for (strategy, rank) in taught.into_iter().zip(attempt.rank..) {
                self.waiting.insert(
                    0,
                    Attempt {
                        strategy,
                        rank,
                        reach: 0,
                        ..attempt.clone()
                    },
                );
            }
            return;
        }
        self.reaches[attempt.line] = self.reaches[attempt.line].max(views);
        let mut refinement = attempt.clone();
        if failure.alarm.kind == Kind::NotLinearizable
            && let Some(reading) = attempt.readings.pop()
        {
            attempt.strategy.reading = Some(reading);
            refinement.readings.clear();
            self.waiting.insert(
                0,
                Attempt {
                    reach: 0,
                    ..attempt.clone()
                },
            );
        }
        if let Some(precision) = refined(&attempt.goal, &attempt.strategy, failure.lost) {
            refinement.strategy.precision = precision;
            self.waiting.push(Attempt {
                rank: attempt.rank + REFINEMENT,
                reach: views,
                ..refinement
            });
        }
        // That a tactic does not fit says nothing about the program.
        let is_general = attempt.line == 0;
        let is_better =
            |best: &(bool, Box<Failure>)| (is_general, views) > (best.0, best.1.alarm.effort.views);
        if self.best.as_ref().is_none_or(is_better) {
            failure.alarm.lost = super::findings::describe_losses(plan, failure.lost);
            self.best = Some((is_general, failure));
        }
    }
}

fn no_attempt(budget: u64) -> Alarm {
    Alarm::new(
        Kind::Unsupported,
        match budget {
            0 => "the proof grows too large; a longer `--timeout` lets it grow further",
            _ => "no shared variable leads to a list, so the proof cannot tell what the content is",
        },
    )
}
