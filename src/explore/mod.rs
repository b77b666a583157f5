//! Concrete executions: the search for one that breaks a property, and its replay.

use crate::ir::Program;
use crate::observer::Scheme;

/// What to explore.
#[derive(Clone, Copy)]
pub(crate) struct Problem<'a> {
    pub(crate) program: &'a Program,
    pub(crate) scheme: &'a Scheme,
    /// How many slot numbers the client of an implementation uses. A data structure ignores it.
    pub(crate) slots: usize,
}
