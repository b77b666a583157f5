//! Shrinks the graph, because every instruction and every live local costs the provers views.
//!
//! Soundness: a pass changes only what a thread does to its own locals, or drops a read of a shared
//! variable whose value is unused. No pass adds, drops or reorders a write, an access through a
//! pointer, an event, a test of a value that may be undefined, or anything else that may fail.

mod jumps;

use super::Program;

pub(super) fn tidy(program: &mut Program) {
    jumps::remove_jumps(program);
}
