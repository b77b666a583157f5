//! A bound on the analyses of observers. It counts work and not time, so answers repeat.

use std::cell::Cell;

use crate::limits::{Limits, Stop};

/// The steps of one proof, or of one search in one universe. One is roughly a table look-up.
const STEPS: usize = 5_000_000;

/// The limits are looked at whenever this many steps have been spent.
const STRIDE: usize = 1 << 15;

/// The user's limits of time and memory. Once one is reached, every budget is exhausted.
#[derive(Debug, Default)]
pub(crate) struct Meter<'l> {
    limits: Option<&'l Limits>,
    stop: Cell<Option<Stop>>,
}

#[derive(Debug)]
pub(super) struct Budget<'m> {
    left: Cell<usize>,
    meter: &'m Meter<'m>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Exhausted;

/// The result of work that may run out of budget.
pub(super) type Bounded<T> = Result<T, Exhausted>;

impl<'l> Meter<'l> {
    pub(crate) fn new(limits: &'l Limits) -> Self {
        Self {
            limits: Some(limits),
            stop: Cell::new(None),
        }
    }

    /// The limit that has cut an analysis short, if any.
    pub(crate) fn stop(&self) -> Option<Stop> {
        self.stop.get()
    }

    fn look(&self) {
        if let (None, Some(limits)) = (self.stop(), self.limits) {
            self.stop.set(limits.check(0).err());
        }
    }
}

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
