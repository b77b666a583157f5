//! Observers: the automata that specify a reclamation scheme by the frees that it must not make.

// Schemes as data.
mod automaton;
mod builtin;
mod resolve;
mod traits;

// What the analyses are built from.
mod budget;
mod group;
mod inclusion;
mod product;
mod simulation;
mod universe;
mod values;
pub(crate) mod witness;

// The analyses.
pub(crate) mod compare;
pub(crate) mod elision;
pub(crate) mod lint;
pub(crate) mod racy;

#[cfg(test)]
pub(crate) mod random;
#[cfg(test)]
mod tests;

pub(crate) use automaton::*;
pub(crate) use builtin::*;
pub(crate) use resolve::{parse, parse_within};
pub(crate) use traits::MAX_NESTS;

pub(crate) use crate::limits::Meter;
