//! From a schedule that the search has found to a counterexample for people.

use std::rc::Rc;

use super::Finding;
use super::machine::{Code, Excess};
use super::replay::{self, Refusal};
use super::search::{self, Schedule};
use crate::limits::Limits;

pub(super) fn violation(
    code: &Rc<Code<'_>>,
    found: Schedule,
    limits: &Limits,
) -> Result<Finding, Excess> {
    let schedule = search::minimise(code, found, limits);
    match replay::trace(code.problem, &code.kept, &schedule.script(code), limits) {
        Ok(trace) => Ok(Finding::Violation(Box::new(trace))),
        Err(Refusal::Stopped(stop)) => Ok(Finding::Stopped(stop)),
        Err(Refusal::Rejected(reason)) => Err(Excess::Rejected(reason)),
    }
}
