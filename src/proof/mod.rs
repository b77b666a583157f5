//! Proofs for any number of threads.
//!
//! ```text
//! reduce -> model -> plan -> fixpoint of (domain, step, content, weak) -> paper, progress -> findings
//!                     ^-------------------- search <--------------'
//! ```

// From the program to what a fixpoint runs on.
mod model;
mod notes;
mod plan;
mod reduce;
mod strategy;
mod watch;

// One fixpoint.
mod analysis;
mod content;
mod domain;
mod fixpoint;
mod step;
mod weak;

// From fixpoints to an answer.
mod clock;
#[cfg(test)]
mod coverage;
mod dump;
mod findings;
mod paper;
mod progress;
mod prover;
mod search;

pub(crate) use self::clock::{Clock, Failure};
#[cfg(test)]
pub(crate) use self::coverage::Coverage;
pub(crate) use self::progress::Help;
pub(crate) use self::prover::{Proved, Settings, prove};
