//! Budgets of time and memory, and the counters that the progress line shows.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Instant;

/// Why work ended before it had an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stop {
    Timeout,
    Memory,
    /// The user pressed Ctrl-C.
    Interrupted,
}

/// What one file may use. Shared by all threads that work on it.
#[derive(Debug, Default)]
pub(crate) struct Limits {
    pub(crate) deadline: Option<Instant>,
    pub(crate) max_bytes: Option<usize>,
    pub(crate) interrupted: AtomicBool,
    /// Views that the running proof has found.
    pub(crate) views: AtomicU64,
    /// States that the running search has found.
    pub(crate) states: AtomicU64,
}

impl Limits {
    /// Whether work may go on, given an estimate of the bytes that the caller holds.
    ///
    /// Call it at least every few milliseconds.
    pub(crate) fn check(&self, bytes: usize) -> Result<(), Stop> {
        if self.interrupted.load(Relaxed) {
            Err(Stop::Interrupted)
        } else if self.max_bytes.is_some_and(|max| bytes > max) {
            Err(Stop::Memory)
        } else if self.deadline.is_some_and(|end| Instant::now() >= end) {
            Err(Stop::Timeout)
        } else {
            Ok(())
        }
    }
}
