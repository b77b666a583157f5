//! Concrete executions: the search for one that breaks a property, and its replay.
//!
//! It shares only the IR, the table of operations and the observers' transitions with the prover, so
//! each audits the other. `docs/explorer.md` is its manual.

// The fast interpreter.
mod fences;
mod history;
mod machine;
mod monitor;
mod script;
mod value;

// Searches.
mod bounded;
mod hunt;
mod plan;
mod progress;
mod search;
mod solo;
mod track;

// Questions that a few runs answer.
mod codes;
mod witness;

// The plain interpreter, which checks and explains what a search has found.
mod explain;
mod gaps;
mod hints;
mod replay;

#[cfg(test)]
pub(crate) mod audit;
#[cfg(test)]
mod tests;

pub(crate) use bounded::within;
pub(crate) use codes::learn as learn_codes;
pub(crate) use fences::relies_on_seq_cst;
pub(crate) use hunt::Hunt;
pub(crate) use witness::frees_something;

use crate::limits::Stop;
use crate::verdict::Trace;

/// Why a search has ended before it was through.
#[derive(Debug)]
pub(crate) enum Finding {
    Violation(Box<Trace>),
    Stopped(Stop),
}
