//! The search of every execution within a bound that the user has given.

use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use itertools::Itertools;

use super::machine::{Assumptions, Code, Scope, Setting, Shortfall};
use super::search::{Order, Search, Turn};
use super::{Finding, explain, gaps, plan};
use crate::ir::Problem;
use crate::limits::Limits;
use crate::spec::Memory;
use crate::verdict::{Bound, Searched};

/// The work between two reports of progress.
const TURN: u64 = 10_000;

/// The smaller bounds that are searched first have no more calls than this.
const MAX_SHORT_CALLS: u32 = 24;

/// Searches every execution within the bound, and says what it has covered.
pub(crate) fn within(
    problem: Problem<'_>,
    bound: Bound,
    limits: &Limits,
) -> (Option<Finding>, Searched) {
    let strong = Rc::new(Code::new(problem, Memory::Sc));
    let mut assumptions = Assumptions::new(&strong);
    let most_threads = plan::most_threads(&strong, &mut assumptions);
    let threads = bound.threads.min(most_threads.unwrap_or(usize::MAX));
    let total = bound.total.min(threads.saturating_mul(bound.calls));
    let limit = u32::try_from(total).unwrap_or(u32::MAX);
    let whole = Scope {
        calls_each: u32::try_from(bound.calls).ok(),
        calls_in_all: (total < threads.saturating_mul(bound.calls)).then_some(limit),
        ..Scope::endless(threads)
    };
    // A depth-first search may spend long among long executions and miss a short one.
    let short = (1..limit.saturating_sub(1).min(MAX_SHORT_CALLS)).map(|it| whole.with_calls(it));
    let mut rounds = vec![(
        strong,
        assumptions,
        short.clone().chain([whole]).collect_vec(),
    )];
    if problem.options.memory != Memory::Sc {
        let code = Rc::new(Code::new(problem, problem.options.memory));
        let few_stale = [whole.with_stale(0).ignoring_results(), whole.with_stale(1)];
        let scopes = short.take(2).chain(few_stale).chain([whole]).collect();
        rounds.push((Rc::clone(&code), Assumptions::new(&code), scopes));
    }
    let mut searched = Searched {
        conditions: gaps::conditions(problem, most_threads.filter(|_| threads < bound.threads)),
        ..Searched::default()
    };
    for (code, mut assumptions, scopes) in rounds {
        // The last scope includes the others, so only its gaps count.
        let mut shortfalls = Vec::new();
        for scope in scopes {
            match cover(&code, scope, &mut assumptions, &mut searched.states, limits) {
                Ok(found) => shortfalls = found,
                Err(finding) => return (Some(finding), searched),
            }
        }
        let describe = |gap| gaps::describe(problem.program, gap);
        searched.gaps.extend(shortfalls.into_iter().map(describe));
    }
    searched.gaps.dedup();
    searched.bounds.push(Bound {
        threads,
        total,
        ..bound
    });
    (None, searched)
}

/// Searches one scope to its end.
fn cover(
    code: &Rc<Code<'_>>,
    scope: Scope,
    assumptions: &mut Assumptions,
    states: &mut u64,
    limits: &Limits,
) -> Result<Vec<Shortfall>, Finding> {
    let mut search = match Search::new(code, Setting::new(scope, assumptions), Order::Depth) {
        Ok(search) if code.memory == Memory::Sc => search.with_graph(),
        Ok(search) => search,
        Err(excess) => return Ok(vec![(None, excess)]),
    };
    loop {
        let turn = search.advance(TURN, limits, 0);
        *states = search.states();
        limits.states.store(*states, Relaxed);
        match turn {
            Turn::Paused => {}
            Turn::Exhausted => break,
            Turn::Stopped(stop) => return Err(Finding::Stopped(stop)),
            Turn::Hit(schedule) => match explain::violation(code, schedule, limits) {
                Ok(finding) => return Err(finding),
                Err(excess) => return Ok(vec![(None, excess)]),
            },
        }
    }
    assumptions.merge(&search.machine.setting.assumptions);
    let mut gaps = search.gaps().to_vec();
    match explain::progress(&search, u64::MAX, limits).0 {
        Ok(Some(finding)) => return Err(finding),
        Ok(None) => {}
        Err(excess) => gaps.push((None, excess)),
    }
    Ok(gaps)
}
