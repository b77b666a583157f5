//! The search for a counterexample of any size: growing bounds and random runs, which take turns.

use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use itertools::Itertools;

use super::machine::{Assumptions, Code};
use super::plan::{self, Plan};
use super::track::Track;
use super::{Finding, gaps};
use crate::ir::Problem;
use crate::limits::Limits;
use crate::spec::Memory;
use crate::verdict::Searched;

pub(crate) struct Hunt<'a> {
    problem: Problem<'a>,
    /// One under sequential consistency, whose executions every model allows, and then one under the
    /// problem's own model if that is weak.
    tracks: Vec<Track<'a>>,
    most_threads: Option<usize>,
}

impl<'a> Hunt<'a> {
    pub(crate) fn new(problem: Problem<'a>) -> Self {
        let mut hunt = Self::with_plan(problem, Plan::for_safety);
        if problem.options.memory != Memory::Sc {
            let code = Rc::new(Code::new(problem, problem.options.memory));
            let (assumptions, plan) = (Assumptions::new(&code), Plan::for_safety(&code));
            hunt.tracks.push(Track::new(
                code,
                assumptions,
                plan.limited_to(hunt.most_threads),
            ));
        }
        hunt
    }

    /// A cheaper hunt for a program that is known to be safe: for deadlocks, and for what
    /// `problem.options.checks` asks.
    pub(crate) fn for_progress(problem: Problem<'a>) -> Self {
        Self::with_plan(problem, |_| Plan::for_progress())
    }

    fn with_plan(problem: Problem<'a>, plan: impl FnOnce(&Code<'_>) -> Plan) -> Self {
        let code = Rc::new(Code::new(problem, Memory::Sc));
        let mut assumptions = Assumptions::new(&code);
        let most_threads = plan::most_threads(&code, &mut assumptions);
        let plan = plan(&code).limited_to(most_threads);
        Self {
            problem,
            tracks: vec![Track::new(code, assumptions, plan)],
            most_threads,
        }
    }

    /// The units of work done so far. One is about a microsecond.
    pub(crate) fn work(&self) -> u64 {
        self.tracks.iter().map(Track::work).sum()
    }

    /// Goes on for about `work` units.
    pub(crate) fn advance(&mut self, work: u64, limits: &Limits) -> Option<Finding> {
        let end = self.work().saturating_add(work);
        while self.work() < end {
            let bytes = self.tracks.iter().map(Track::bytes).sum();
            if let Err(stop) = limits.check(bytes) {
                return Some(Finding::Stopped(stop));
            }
            let due = self
                .tracks
                .iter_mut()
                .filter_map(|track| Some((track.due()?, track)));
            let ((_, lane), track) = due.min_by_key(|it| it.0.0)?;
            let finding = track.take_turn(lane, limits, bytes);
            limits.states.store(self.states(), Relaxed);
            if finding.is_some() {
                return finding;
            }
        }
        None
    }

    fn states(&self) -> u64 {
        self.tracks.iter().map(Track::states).sum()
    }

    pub(crate) fn searched(&self) -> Searched {
        let shortfalls = self.tracks.iter().flat_map(|track| &track.gaps);
        Searched {
            bounds: self
                .tracks
                .last()
                .into_iter()
                .flat_map(Track::bounds)
                .collect(),
            states: self.states(),
            random_runs: self.tracks.iter().map(|track| track.sampler.runs).sum(),
            gaps: shortfalls
                .map(|&gap| gaps::describe(self.problem.program, gap))
                .dedup()
                .collect(),
            conditions: gaps::conditions(self.problem, self.most_threads),
        }
    }
}
