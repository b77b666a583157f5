//! What the prover and the explorer find, as plain data.

mod kind;
mod outcome;
mod proof;
mod trace;
mod weakening;

pub(crate) use kind::Kind;
pub(crate) use outcome::*;
pub(crate) use proof::*;
pub(crate) use trace::*;
pub(crate) use weakening::*;
