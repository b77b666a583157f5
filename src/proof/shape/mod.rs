//! The domain of shape graphs, for data structures and for implementations of schemes.
//!
//! `docs/soundness.md` has the argument.

// What a view is made of.
mod heap;
mod label;
mod pool;
mod view;

// What is worked out beforehand.
mod content;
mod facts;
mod layout;
mod plan;
mod watch;

// Steps and interference.
mod canonical;
mod domain;
mod effect;
mod interfere;
mod linearize;
mod log;
mod order;
mod sequence;
mod step;

// From the fixpoint to an answer.
mod aba;
mod attempts;
#[cfg(test)]
pub(super) mod coverage;
mod findings;
mod structure;

pub(super) use self::attempts::{Attempts, Outcome};
pub(super) use self::facts::Facts;
pub(crate) use self::structure::structure_prover;
#[cfg(test)]
pub(crate) use self::structure::tampered_prover;
