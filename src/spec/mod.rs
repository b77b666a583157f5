//! What a program is held to, as data: the operations, their results and the memory model.
//!
//! The prover, the explorer and the replay each interpret this. It knows none of them.

mod codes;
mod memory;
mod method;

pub(crate) use codes::*;
pub(crate) use memory::*;
pub(crate) use method::*;

/// The properties beyond safety that the user has asked for with `--check`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Checks {
    /// Deadlock is always looked for. This demands the proof of its absence.
    pub(crate) deadlock: bool,
    pub(crate) lock_free: bool,
    pub(crate) leaks: bool,
}
