//! Shrinks the graph, because every instruction and every live local costs the provers views.
//!
//! Soundness: a pass changes only what a thread does to its own locals, or drops a read of a shared
//! variable whose value is unused. No pass adds, drops or reorders a write, an access through a
//! pointer, an event, a test of a value that may be undefined, or anything else that may fail. Nor
//! does one skip the instruction that opens an atomic block.

mod facts;
mod inputs;
mod jumps;
mod locals;
mod propagate;

use super::{Liveness, Program};

/// Each round is near-linear and leaves a correct program, so stopping early only costs tightness.
const MAX_ROUNDS: usize = 12;
/// The instructions that all rounds together may visit, beyond those of the first.
const MAX_VISITS: usize = 300_000;

pub(super) fn tidy(program: &mut Program) {
    jumps::remove_jumps(program);
    let mut visits = 0;
    for _ in 0..MAX_ROUNDS {
        let mut changed = locals::remove_waste(program, &Liveness::new(program));
        changed |= propagate::propagate(program, &Liveness::new(program));
        changed |= jumps::remove_jumps(program);
        visits += program.code.len();
        if !changed || visits > MAX_VISITS {
            break;
        }
    }
    locals::renumber(program);
}
