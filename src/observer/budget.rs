//! A bound on the analyses of observers. It counts work and not time, so answers repeat.

use std::cell::Cell;

/// Steps that remain. One is roughly a table look-up.
#[derive(Debug)]
pub(super) struct Budget(Cell<usize>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Exhausted;

/// The result of work that may run out of budget.
pub(super) type Bounded<T> = Result<T, Exhausted>;

impl Budget {
    /// For one proof, or for one search in one universe.
    pub(super) fn new() -> Self {
        Self(Cell::new(5_000_000))
    }

    pub(super) fn spend(&self, steps: usize) -> Bounded<()> {
        let left = self.0.get().checked_sub(steps);
        self.0.set(left.unwrap_or(0));
        left.map(drop).ok_or(Exhausted)
    }
}
