//! Concrete executions.

use crate::ir::Problem;
use crate::limits::{Limits, Stop};
use crate::verdict::{Bound, Searched, Trace};

#[derive(Debug)]
pub(crate) enum Finding {
    Violation(Box<Trace>),
    Stopped(Stop),
}

pub(crate) struct Hunt<'a>(Problem<'a>);

impl<'a> Hunt<'a> {
    pub(crate) fn new(problem: Problem<'a>) -> Self {
        Self(problem)
    }

    pub(crate) fn advance(&mut self, _work: u64, _limits: &Limits) -> Option<Finding> {
        None
    }

    pub(crate) fn searched(&self) -> Searched {
        Searched::default()
    }
}

pub(crate) fn within(_: Problem<'_>, _: Bound, _: &Limits) -> (Option<Finding>, Searched) {
    (
        Some(Finding::Stopped(Stop::Interrupted)),
        Searched::default(),
    )
}
