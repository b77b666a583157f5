//! Observers: the automata that specify a reclamation scheme by the frees that it must not make.

mod automaton;

pub(crate) use automaton::*;
