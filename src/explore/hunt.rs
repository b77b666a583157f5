//! The search for a counterexample of any size: growing bounds and random runs, which take turns.

use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use super::machine::{Assumptions, Code, Scope, Setting, Shortfall};
use super::plan::{self, Lane as LanePlan};
use super::search::{Order, Sampler, Schedule, Search, Turn};
use super::{Finding, explain, gaps};
use crate::ir::Problem;
use crate::limits::Limits;
use crate::verdict::{Bound, Searched};

/// The work that one lane does at a time.
const TURN: u64 = 1_000;

/// Bounds stop growing here. Random runs go further.
const MAX_CALLS: u32 = 24;

/// The candidates for a deadlock get this much work, and as much again as their search took.
const JUDGING: u64 = 20_000;

/// A lane gives up rather than hold more than this.
const MAX_LANE_BYTES: usize = 256 << 20;

/// A search of one scope, or of a scope that grows by a call each time it is exhausted.
struct Lane<'a> {
    plan: LanePlan,
    /// `None` before its first turn, and between two bounds.
    search: Option<Search<'a>>,
    work: u64,
    is_done: bool,
    /// The most calls that it has covered in full.
    covered: Option<u32>,
}

pub(crate) struct Hunt<'a> {
    code: Rc<Code<'a>>,
    /// What any lane has learnt, for the next search to start from.
    assumptions: Assumptions,
    lanes: Vec<Lane<'a>>,
    sampler: Sampler<'a>,
    /// Of the searches that are over.
    states: u64,
    gaps: Vec<Shortfall>,
}

impl<'a> Hunt<'a> {
    pub(crate) fn new(problem: Problem<'a>) -> Self {
        Self::with_lanes(problem, true)
    }

    /// A cheaper hunt for a program that is known to be safe: for deadlocks, and for what
    /// `problem.options.checks` asks.
    pub(crate) fn for_progress(problem: Problem<'a>) -> Self {
        Self::with_lanes(problem, false)
    }

    fn with_lanes(problem: Problem<'a>, checks_safety: bool) -> Self {
        let code = Rc::new(Code::new(problem, problem.options.memory));
        let mut assumptions = Assumptions::new(&code);
        let most_threads = plan::most_threads(&code, &mut assumptions);
        let lane = |plan| Lane {
            plan,
            search: None,
            work: 0,
            is_done: false,
            covered: None,
        };
        let safety = plan::lanes(&code, most_threads).filter(|_| checks_safety);
        let runs = plan::random_runs(&code, most_threads).filter(|_| checks_safety);
        Self {
            assumptions,
            lanes: safety
                .chain(plan::progress_lanes(most_threads))
                .map(lane)
                .collect(),
            sampler: Sampler::new(&code, runs),
            code,
            states: 0,
            gaps: Vec::new(),
        }
    }

    /// The units of work done so far. One is about a microsecond.
    pub(crate) fn work(&self) -> u64 {
        self.sampler.work() + self.lanes.iter().map(|lane| lane.work).sum::<u64>()
    }

    fn searches(&self) -> impl Iterator<Item = &Search<'a>> {
        self.lanes.iter().filter_map(|lane| lane.search.as_ref())
    }

    /// Goes on for about `work` units.
    pub(crate) fn advance(&mut self, work: u64, limits: &Limits) -> Option<Finding> {
        let end = self.work().saturating_add(work);
        while self.work() < end {
            let bytes = self.sampler.bytes() + self.searches().map(Search::bytes).sum::<usize>();
            if let Err(stop) = limits.check(bytes) {
                return Some(Finding::Stopped(stop));
            }
            let open = self.lanes.iter().enumerate().filter(|it| !it.1.is_done);
            let due = open.map(|(at, it)| (it.work / it.plan.share, at)).min();
            // Random runs start late, so that short counterexamples are found by exhaustion.
            let sampler_due = self.sampler.work() / plan::SAMPLING_SHARE + TURN;
            let finding = match due.filter(|due| due.0 <= sampler_due || self.sampler.is_idle()) {
                Some((_, lane)) => self.search_in(lane, limits, bytes),
                None if self.sampler.is_idle() => break,
                None => (self.sampler.advance(TURN, &mut self.assumptions))
                    .and_then(|schedule| self.explain(schedule, limits)),
            };
            limits.states.store(self.states(), Relaxed);
            if finding.is_some() {
                return finding;
            }
        }
        None
    }

    fn explain(&mut self, schedule: Schedule, limits: &Limits) -> Option<Finding> {
        let finding = explain::violation(&self.code, schedule, limits);
        finding.map_err(|excess| self.note((None, excess))).ok()
    }

    fn note(&mut self, gap: Shortfall) {
        if !self.gaps.contains(&gap) {
            self.gaps.push(gap);
        }
    }

    fn search_in(&mut self, at: usize, limits: &Limits, bytes: usize) -> Option<Finding> {
        let lane = &mut self.lanes[at];
        let scope = lane.plan.scope;
        let order = match scope.calls_in_all {
            Some(_) if !lane.plan.checks_progress => Order::Depth,
            _ => Order::Breadth,
        };
        let (before, search) = match lane.search.take() {
            Some(search) => (search.work(), Ok(search)),
            None => (
                0,
                Search::new(&self.code, Setting::new(scope, &self.assumptions), order).map(|it| {
                    if lane.plan.checks_progress {
                        it.with_graph()
                    } else {
                        it
                    }
                }),
            ),
        };
        lane.is_done = true;
        let mut search = search.map_err(|excess| self.note((None, excess))).ok()?;
        let turn = search.advance(TURN, limits, bytes.saturating_sub(search.bytes()));
        self.assumptions.merge(&search.machine.setting.assumptions);
        let lane = &mut self.lanes[at];
        lane.work += search.work() - before + 1;
        if matches!(turn, Turn::Paused) && search.bytes() < MAX_LANE_BYTES {
            (lane.search, lane.is_done) = (Some(search), false);
            return None;
        }
        self.states += search.states();
        match turn {
            Turn::Paused => None,
            Turn::Stopped(stop) => Some(Finding::Stopped(stop)),
            Turn::Hit(schedule) => self.explain(schedule, limits),
            Turn::Exhausted => {
                let calls = scope.calls_in_all;
                lane.covered =
                    calls.filter(|&it| scope == Scope::endless(scope.threads).with_calls(it));
                lane.plan.scope.calls_in_all = calls.map(|calls| calls + 1);
                lane.is_done = calls.is_none_or(|calls| calls >= MAX_CALLS);
                let (finding, work) = explain::progress(&search, JUDGING + search.work(), limits);
                lane.work += work;
                search.gaps().iter().for_each(|&gap| self.note(gap));
                finding.map_err(|excess| self.note((None, excess))).ok()?
            }
        }
    }

    fn states(&self) -> u64 {
        self.states + self.searches().map(Search::states).sum::<u64>()
    }

    pub(crate) fn searched(&self) -> Searched {
        let bound = |lane: &Lane<'_>| {
            let total = lane.covered? as usize;
            Some(Bound {
                threads: lane.plan.scope.threads,
                calls: total,
                total,
            })
        };
        let describe = |&gap: &Shortfall| gaps::describe(self.code.problem.program, gap);
        Searched {
            bounds: self.lanes.iter().filter_map(bound).collect(),
            states: self.states(),
            random_runs: self.sampler.runs,
            gaps: self.gaps.iter().map(describe).collect(),
        }
    }
}
