//! Observers: the automata that specify a reclamation scheme by the frees that it must not make.

mod automaton;
mod builtin;
mod resolve;

pub(crate) use automaton::*;
pub(crate) use builtin::*;
pub(crate) use resolve::parse;
