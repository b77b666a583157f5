//! A bound on the analyses of observers. It counts work and not time, so answers repeat.

use std::cell::Cell;

pub(super) use crate::limits::Meter;

/// The steps of one proof, or of one search in one universe. One is roughly a table look-up.
const STEPS: usize = 5_000_000;

/// The limits are looked at whenever this many steps have been spent.
const STRIDE: usize = 1 << 15;

/// It is exhausted as soon as one of the user's limits is reached.
#[derive(Debug)]
pub(super) struct Budget<'m> {
    left: Cell<usize>,
    meter: &'m Meter<'m>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Exhausted;

/// The result of work that may run out of budget.
pub(super) type Bounded<T> = Result<T, Exhausted>;

impl<'m> Budget<'m> {
    pub(super) fn new(meter: &'m Meter<'m>) -> Self {
        meter.look();
        Self {
            left: Cell::new(STEPS),
            meter,
        }
    }

    pub(super) fn spend(&self, steps: usize) -> Bounded<()> {
        let before = self.left.get();
        let left = before.checked_sub(steps);
        self.left.set(left.unwrap_or(0));
        if self.left.get() / STRIDE != before / STRIDE {
            self.meter.look();
        }
        (left.filter(|_| self.meter.stop().is_none()).map(drop)).ok_or(Exhausted)
    }
}
