//! Concrete executions: the search for one that breaks a property, and its replay.
//!
//! It shares only the IR and the observers' transitions with the prover, so each audits the other.

// The fast interpreter.
mod history;
mod machine;
mod monitor;
mod script;
mod value;

// Searches.
mod exhaustive;
mod hunt;
mod sampling;
mod schedule;
mod shrink;
mod visited;

// The plain interpreter, which checks and explains what a search has found.
mod replay;

#[cfg(test)]
pub(crate) mod snapshots;
#[cfg(test)]
mod tests;

pub(crate) use hunt::{Finding, Hunt, within};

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
