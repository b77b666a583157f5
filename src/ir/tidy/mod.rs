//! Shrinks the graph, because every instruction and every live local costs the provers views.
//!
//! Soundness: a pass changes only what a thread does to its own locals. No pass adds, drops or
//! reorders an access, an event, a test of a value that may be undefined, or anything else that may
//! fail. Nor does one skip the instruction that opens an atomic block.

mod facts;
mod jumps;
mod locals;
mod propagate;

use super::{Liveness, Program};

/// Each round is near-linear and leaves a correct program, so stopping early only costs tightness.
const MAX_ROUNDS: usize = 12;
/// The instructions that all rounds together may visit, beyond those of the first.
const MAX_VISITS: usize = 300_000;

impl Program {
    /// Makes the program smaller and leaves its meaning alone. Labels and locals are renumbered.
    pub(crate) fn tidy(&mut self) {
        jumps::remove_jumps(self);
        let mut visits = 0;
        for _ in 0..MAX_ROUNDS {
            let liveness = Liveness::new(self);
            let mut changed = locals::remove_dead_writes(self, &liveness);
            // The first pass only shrinks live ranges, so the second may use the same ones.
            changed |= locals::write_directly(self, &liveness);
            changed |= propagate::propagate(self, &Liveness::new(self));
            changed |= jumps::remove_jumps(self);
            visits += self.code.len();
            if !changed || visits > MAX_VISITS {
                break;
            }
        }
        self.drop_unused_locals();
    }

    pub(crate) fn drop_unused_locals(&mut self) {
        locals::renumber(self);
    }
}
