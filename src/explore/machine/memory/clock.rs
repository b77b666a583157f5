//! Vector clocks.

/// The most threads of an execution under a weak memory.
pub(crate) const MAX_THREADS: usize = 8;

/// A point in one thread's run. A thread's stamp grows at each release, and zero is before all.
pub(crate) type Stamp = u8;

/// Later than every stamp.
pub(super) const NEVER: Stamp = Stamp::MAX;

/// Stamps are renumbered after each step, so they reach this only in a step of very many releases.
pub(super) const LAST: Stamp = 127;

/// What happens before some point.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Clock {
    /// For each thread, the stamp up to which its events do.
    pub(crate) stamps: [Stamp; MAX_THREADS],
    /// For each thread, how many of its calls have returned by then, if results are checked.
    pub(crate) returns: [u8; MAX_THREADS],
}

impl Clock {
    pub(crate) fn join(&mut self, other: &Self) {
        for thread in 0..MAX_THREADS {
            self.stamps[thread] = self.stamps[thread].max(other.stamps[thread]);
            self.returns[thread] = self.returns[thread].max(other.returns[thread]);
        }
    }

    pub(crate) fn joined(mut self, other: &Self) -> Self {
        self.join(other);
        self
    }

    pub(super) fn meet(&mut self, other: &Self) {
        for thread in 0..MAX_THREADS {
            self.stamps[thread] = self.stamps[thread].min(other.stamps[thread]);
            self.returns[thread] = self.returns[thread].min(other.returns[thread]);
        }
    }

    pub(crate) fn includes(&self, other: &Self) -> bool {
        self.joined(other) == *self
    }

    pub(super) fn knows(&self, thread: u8, stamp: Stamp) -> bool {
        stamp <= self.stamps[usize::from(thread)]
    }
}
