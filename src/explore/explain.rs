//! From a schedule that the search has found to a counterexample for people.

use std::rc::Rc;

use super::machine::{Code, Excess, Scope, Setting};
use super::replay::{self, Refusal};
use super::script::Script;
use super::search::{self, Order, Schedule, Search, Turn};
use super::{Finding, hints, progress};
use crate::limits::Limits;

/// The work of a search that only improves on a counterexample.
const SIDE_SEARCH: u64 = 30_000;

pub(super) fn violation(
    code: &Rc<Code<'_>>,
    found: Schedule,
    limits: &Limits,
) -> Result<Finding, Excess> {
    let schedule = search::minimise(code, found, limits);
    let script = schedule.script(code);
    let mut finding = replayed(code, &script, limits)?;
    if let Finding::Violation(trace) = &mut finding {
        let hints = hints::hints(code, &schedule, &script, trace, limits);
        trace.advice.extend(hints);
    }
    Ok(finding)
}

fn replayed(code: &Code<'_>, script: &Script, limits: &Limits) -> Result<Finding, Excess> {
    match replay::trace(code.problem, &code.kept, script, limits) {
        Ok(trace) => Ok(Finding::Violation(Box::new(trace))),
        Err(Refusal::Stopped(stop)) => Ok(Finding::Stopped(stop)),
        Err(Refusal::Rejected(reason)) => Err(Excess::Rejected(reason)),
    }
}

/// What a search that is exhausted shows about progress. Also returns the work that this takes.
pub(super) fn progress(
    search: &Search<'_>,
    budget: u64,
    limits: &Limits,
) -> (Result<Option<Finding>, Excess>, u64) {
    let judgement = match progress::judge(search, budget, limits) {
        Ok(judgement) => judgement,
        Err(stop) => return (Ok(Some(Finding::Stopped(stop))), 0),
    };
    let finding = match (judgement.script, judgement.doubt) {
        (Some(script), _) => {
            let script = with_fewer_threads(search, limits).unwrap_or(script);
            replayed(&search.machine.code, &script, limits).map(Some)
        }
        (None, doubt) => doubt.map_or(Ok(None), Err),
    };
    (finding, judgement.work)
}

/// The same finding with as few threads as will do.
fn with_fewer_threads(found: &Search<'_>, limits: &Limits) -> Option<Script> {
    let setting = &found.machine.setting;
    (1..setting.scope.threads).find_map(|threads| {
        let scope = Scope {
            threads,
            ..setting.scope
        };
        let setting = Setting {
            scope,
            ..setting.clone()
        };
        let mut search = Search::new(&found.machine.code, setting, Order::Breadth)
            .ok()?
            .with_graph();
        matches!(search.advance(SIDE_SEARCH, limits, 0), Turn::Exhausted).then_some(())?;
        progress::judge(&search, SIDE_SEARCH, limits).ok()?.script
    })
}
