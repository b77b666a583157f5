//! The part of a hunt that runs under one memory model: its lanes and its random runs.

use std::rc::Rc;

use super::machine::{Assumptions, Code, Excess, Scope, Setting, Shortfall};
use super::plan::{self, Plan};
use super::search::{Order, Sampler, Search, Turn};
use super::{Finding, explain};
use crate::limits::Limits;
use crate::verdict::Bound;

/// The work that a lane does at a time.
const TURN: u64 = 1_000;

/// Bounds stop growing here. Random runs go further.
const MAX_CALLS: u32 = 24;

/// The candidates for a deadlock get this much work, and as much again as their search took.
const JUDGING: u64 = 20_000;

/// A lane gives up rather than hold more than this.
const MAX_LANE_BYTES: usize = 128 << 20;

/// A search of one scope, or of a scope that grows by a call each time it is exhausted.
struct Lane<'a> {
    plan: plan::Lane,
    /// `None` before its first turn, and between two bounds.
    search: Option<Search<'a>>,
    work: u64,
    is_done: bool,
    /// The most calls with which it has covered every execution.
    covered: Option<u32>,
}

pub(super) struct Track<'a> {
    code: Rc<Code<'a>>,
    /// What any lane has learnt, for the next search to start from.
    assumptions: Assumptions,
    lanes: Vec<Lane<'a>>,
    pub(super) sampler: Sampler<'a>,
    share_of_runs: u64,
    /// Of the searches that are over.
    states: u64,
    pub(super) gaps: Vec<Shortfall>,
}

/// Whose turn it is: a lane's, or else that of the random runs. The least is due first.
pub(super) type Due = (u64, Option<usize>);

impl<'a> Track<'a> {
    pub(super) fn new(code: Rc<Code<'a>>, assumptions: Assumptions, plan: Plan) -> Self {
        let lane = |plan| Lane {
            plan,
            search: None,
            work: 0,
            is_done: false,
            covered: None,
        };
        Self {
            assumptions,
            lanes: plan.lanes.into_iter().map(lane).collect(),
            sampler: Sampler::new(&code, plan.runs),
            share_of_runs: plan.share_of_runs,
            code,
            states: 0,
            gaps: Vec::new(),
        }
    }

    fn searches(&self) -> impl Iterator<Item = &Search<'a>> {
        self.lanes.iter().filter_map(|lane| lane.search.as_ref())
    }

    pub(super) fn work(&self) -> u64 {
        self.sampler.work() + self.lanes.iter().map(|lane| lane.work).sum::<u64>()
    }

    pub(super) fn bytes(&self) -> usize {
        self.sampler.bytes() + self.searches().map(Search::bytes).sum::<usize>()
    }

    pub(super) fn states(&self) -> u64 {
        self.states + self.searches().map(Search::states).sum::<u64>()
    }

    pub(super) fn bounds(&self) -> impl Iterator<Item = Bound> {
        self.lanes.iter().filter_map(|lane| {
            let total = lane.covered? as usize;
            Some(Bound {
                threads: lane.plan.scope.threads,
                calls: total,
                total,
            })
        })
    }

    /// `None` if it has nothing left to do.
    pub(super) fn due(&self) -> Option<Due> {
        let open = self.lanes.iter().enumerate().filter(|it| !it.1.is_done);
        // Random runs start late, so that short counterexamples are found by exhaustion.
        let runs = self.sampler.work().checked_div(self.share_of_runs);
        let lanes = open.map(|(at, it)| (it.work / it.plan.share, Some(at)));
        lanes.chain(runs.map(|due| (due + TURN, None))).min()
    }

    /// The hunt holds `bytes` in all.
    pub(super) fn take_turn(
        &mut self,
        lane: Option<usize>,
        limits: &Limits,
        bytes: usize,
    ) -> Option<Finding> {
        let result = match lane {
            Some(lane) => self.search_in(lane, limits, bytes),
            None => (self.sampler.advance(TURN, &mut self.assumptions))
                .map(|schedule| explain::violation(&self.code, schedule, limits))
                .transpose(),
        };
        result.map_err(|excess| self.note((None, excess))).ok()?
    }

    fn note(&mut self, gap: Shortfall) {
        if !self.gaps.contains(&gap) {
            self.gaps.push(gap);
        }
    }

    fn start(&self, plan: plan::Lane) -> Result<Search<'a>, Excess> {
        let setting = Setting::new(plan.scope, &self.assumptions);
        match plan.scope.calls_in_all {
            _ if plan.checks_progress => {
                Search::new(&self.code, setting, Order::Breadth).map(Search::with_graph)
            }
            Some(_) => Search::new(&self.code, setting, Order::Depth),
            None => Search::new(&self.code, setting, Order::Breadth),
        }
    }

    fn search_in(
        &mut self,
        at: usize,
        limits: &Limits,
        bytes: usize,
    ) -> Result<Option<Finding>, Excess> {
        let lane = &mut self.lanes[at];
        let (plan, before) = (lane.plan, lane.search.as_ref().map_or(0, Search::work));
        lane.is_done = true;
        let mut search = lane.search.take().map_or_else(|| self.start(plan), Ok)?;
        let turn = search.advance(TURN, limits, bytes.saturating_sub(search.bytes()));
        self.assumptions.merge(&search.machine.setting.assumptions);
        let lane = &mut self.lanes[at];
        lane.work += search.work() - before + 1;
        if matches!(turn, Turn::Paused) && search.bytes() < MAX_LANE_BYTES {
            (lane.search, lane.is_done) = (Some(search), false);
            return Ok(None);
        }
        self.states += search.states();
        match turn {
            Turn::Paused => Ok(None),
            Turn::Stopped(stop) => Ok(Some(Finding::Stopped(stop))),
            Turn::Hit(schedule) => explain::violation(&self.code, schedule, limits).map(Some),
            Turn::Exhausted => {
                let (scope, calls) = (plan.scope, plan.scope.calls_in_all);
                lane.covered =
                    calls.filter(|&it| scope == Scope::endless(scope.threads).with_calls(it));
                lane.plan.scope.calls_in_all = calls.map(|calls| calls + 1);
                lane.is_done = calls.is_none_or(|calls| calls >= MAX_CALLS);
                let (finding, work) = explain::progress(&search, JUDGING + search.work(), limits);
                lane.work += work;
                // A long execution meets these two limits in any program.
                let is_covering = lane.covered.is_some();
                let matters = |gap: &&Shortfall| {
                    is_covering || !matches!(gap.1, Excess::Staleness | Excess::Orders)
                };
                search
                    .gaps()
                    .iter()
                    .filter(matters)
                    .for_each(|&gap| self.note(gap));
                finding
            }
        }
    }
}
