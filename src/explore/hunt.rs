//! The two ways to look for a counterexample: within a given bound, and with growing ones.

use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use super::exhaustive::{Order, Search, Turn};
use super::machine::{Code, DataUse, Excess, MAX_THREADS, Machine, Reductions, Scope};
use super::sampling::Sampler;
use super::schedule::Schedule;
use super::{Problem, replay, shrink};
use crate::ir::{Op, Pc, Subject};
use crate::limits::{Limits, Stop};
use crate::verdict::{Bound, Gap, Searched, Trace};

/// The work that one lane does at a time.
const TURN: u64 = 1_000;

/// For each number of threads, the share of the work that its growing bounds get.
const LADDERS: [(usize, u64); 4] = [(1, 2), (2, 10), (3, 4), (4, 1)];
const SAMPLING_SHARE: u64 = 5;

/// Bounds stop growing here. Random runs go further.
const MAX_CALLS: u32 = 24;

/// Why a search has ended before it was through.
#[derive(Debug)]
pub(crate) enum Finding {
    Violation(Box<Trace>),
    Stopped(Stop),
}

/// Searches every execution within the bound, and says what it has covered.
pub(crate) fn within(
    problem: Problem<'_>,
    bound: Bound,
    limits: &Limits,
) -> (Option<Finding>, Searched) {
    let code = Rc::new(Code::new(problem));
    let mut searched = Searched::default();
    if bound.threads > MAX_THREADS {
        let message = format!("the search follows at most {MAX_THREADS} threads");
        searched.gaps.push(Gap {
            span: None,
            message,
        });
        return (None, searched);
    }
    // A depth-first search may spend long among long executions and miss a short one.
    let total = u32::try_from(bound.total).unwrap_or(u32::MAX);
    let short = (1..total.saturating_sub(1).min(MAX_CALLS)).map(Some);
    for calls_in_all in short.chain([None]) {
        let calls_each = u32::try_from(bound.calls).ok();
        let scope = Scope {
            calls_each,
            calls_in_all,
            ..Scope::endless(bound.threads)
        };
        let mut search = Search::new(&code, scope, Reductions::ALL, Order::Depth);
        let finding = loop {
            limits.states.store(search.states(), Relaxed);
            match search.advance(10 * TURN, limits, 0) {
                Turn::Paused => {}
                Turn::Exhausted => break None,
                Turn::Hit(schedule) => break Some(explain(&code, schedule, limits)),
                Turn::Stopped(stop) => break Some(Finding::Stopped(stop)),
            }
        };
        searched.states = search.states();
        if finding.is_some() {
            return (finding, searched);
        }
        searched.gaps = search.gaps.iter().map(|&it| gap(&code, it)).collect();
    }
    searched.bounds.push(bound);
    (None, searched)
}

/// A search with one client, or with a client that grows by a call each time it is exhausted.
struct Lane<'a> {
    scope: Scope,
    share: u64,
    /// `None` before its first turn, and between two bounds.
    search: Option<Search<'a>>,
    work: u64,
    is_done: bool,
    /// The most calls that it has covered in full.
    covered: Option<u32>,
}

/// Searches of growing bounds and random runs, which take turns.
pub(crate) struct Hunt<'a> {
    code: Rc<Code<'a>>,
    lanes: Vec<Lane<'a>>,
    sampler: Sampler<'a>,
    /// Of the searches that are over.
    states: u64,
    gaps: Vec<(Option<Pc>, Excess)>,
}

impl<'a> Hunt<'a> {
    pub(crate) fn new(problem: Problem<'a>) -> Self {
        let code = Rc::new(Code::new(problem));
        let growing = |threads: usize, variety| Scope {
            calls_in_all: Some(threads as u32),
            variety,
            ..Scope::endless(threads)
        };
        let endless = |threads, variety| Scope {
            variety: Some(variety),
            ..Scope::endless(threads)
        };
        let mut scopes: Vec<_> = LADDERS
            .map(|(threads, share)| (growing(threads, None), share))
            .into();
        // Few keys or addresses let a search go much deeper.
        if problem.program.subject == Subject::Implementation {
            scopes.extend([(endless(2, 1), 10), (endless(2, 2), 6), (endless(3, 1), 6)]);
        } else if code.data_use == DataUse::Compared {
            scopes.extend([(growing(2, Some(2)), 6), (growing(3, Some(2)), 3)]);
        }
        let lane = |(scope, share)| Lane {
            scope,
            share,
            search: None,
            work: 0,
            is_done: false,
            covered: None,
        };
        Self {
            lanes: scopes.into_iter().map(lane).collect(),
            sampler: Sampler::new(&code),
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
            let open = self
                .lanes
                .iter()
                .enumerate()
                .filter(|(_, lane)| !lane.is_done);
            let due = open.map(|(at, lane)| (lane.work / lane.share, at)).min();
            // Random runs start late, so that short counterexamples are found by exhaustion.
            let turn = match due.filter(|due| due.0 <= self.sampler.work() / SAMPLING_SHARE + TURN)
            {
                Some((_, lane)) => self.search_in(lane, limits, bytes),
                None => match limits.check(bytes) {
                    Ok(()) => self.sampler.run().map_or(Turn::Paused, Turn::Hit),
                    Err(stop) => Turn::Stopped(stop),
                },
            };
            match turn {
                Turn::Paused | Turn::Exhausted => {}
                Turn::Hit(schedule) => return Some(explain(&self.code, schedule, limits)),
                Turn::Stopped(stop) => return Some(Finding::Stopped(stop)),
            }
            limits.states.store(self.states(), Relaxed);
        }
        None
    }

    fn search_in(&mut self, lane: usize, limits: &Limits, bytes: usize) -> Turn {
        let lane = &mut self.lanes[lane];
        let calls = lane.scope.calls_in_all;
        let order = if calls.is_some() {
            Order::Depth
        } else {
            Order::Breadth
        };
        let search = (lane.search)
            .get_or_insert_with(|| Search::new(&self.code, lane.scope, Reductions::ALL, order));
        let before = search.machine.work();
        let turn = search.advance(TURN, limits, bytes.saturating_sub(search.bytes()));
        lane.work += search.machine.work() - before + 1;
        if let Turn::Exhausted = turn {
            self.states += search.states();
            for gap in &search.gaps {
                if !self.gaps.contains(gap) {
                    self.gaps.push(*gap);
                }
            }
            lane.search = None;
            lane.covered = calls.filter(|_| lane.scope.variety.is_none());
            lane.scope.calls_in_all = calls.map(|calls| calls + 1);
            lane.is_done = calls.is_none_or(|calls| calls == MAX_CALLS);
        }
        turn
    }

    fn states(&self) -> u64 {
        self.states + self.searches().map(Search::states).sum::<u64>()
    }

    pub(crate) fn searched(&self) -> Searched {
        let bound = |lane: &Lane<'_>| {
            let total = lane.covered? as usize;
            Some(Bound {
                threads: lane.scope.threads,
                calls: total,
                total,
            })
        };
        Searched {
            bounds: self.lanes.iter().filter_map(bound).collect(),
            states: self.states(),
            random_runs: self.sampler.runs,
            gaps: self.gaps.iter().map(|&it| gap(&self.code, it)).collect(),
        }
    }
}

fn explain(code: &Rc<Code<'_>>, found: Schedule, limits: &Limits) -> Finding {
    let schedule = shrink::minimise(code, found, limits);
    let mut machine = Machine::new(code, schedule.scope, Reductions::ALL);
    let script = schedule
        .script(&mut machine)
        .expect("a schedule runs the same way twice");
    match replay::trace(code.problem, &script) {
        Ok(trace) => Finding::Violation(Box::new(trace)),
        Err(reason) => panic!("the replay rejects a counterexample: {reason}"),
    }
}

fn gap(code: &Code<'_>, (pc, excess): (Option<Pc>, Excess)) -> Gap {
    let instruction = pc.map(|pc| &code.problem.program.code[pc]);
    let message = match (excess, instruction.map(|it| &it.op)) {
        (Excess::Unsupported, Some(Op::Unsupported { message })) => message,
        (Excess::Unsupported, _) => "the search has no meaning for this step",
        (Excess::Addresses, _) => "an execution uses more addresses than the search follows",
        (Excess::Integers, _) => "an integer grows further than the search follows",
        (Excess::Values, _) => "an execution uses more keys than the search follows",
        (Excess::Linearizations, _) => "the calls have more orders than the search follows",
        (Excess::Instances, _) => {
            "the observers track more combinations of values than the search follows"
        }
    };
    Gap {
        span: instruction.map(|it| it.span),
        message: message.to_owned(),
    }
}
