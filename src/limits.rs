//! Budgets of time and memory, and the counters that the progress line shows.

use std::cell::Cell;
use std::fmt;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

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
    /// What the proof has failed to show so far, while the search goes on.
    pub(crate) alarm: Mutex<String>,
    pub(crate) watch: Option<Watch>,
}

impl Limits {
    pub(crate) fn announce(&self, alarm: &str) {
        alarm.clone_into(&mut self.alarm.lock().expect("nothing panics with the lock"));
    }

    /// The latest alarm. Empty if there is none.
    pub(crate) fn announced(&self) -> String {
        self.alarm
            .lock()
            .expect("nothing panics with the lock")
            .clone()
    }

    /// Whether work may go on, given an estimate of the bytes that the caller holds.
    ///
    /// Call it at least every few milliseconds.
    pub(crate) fn check(&self, bytes: usize) -> Result<(), Stop> {
        let now = Instant::now();
        let measured = (self.watch.as_ref()).map_or(0, |watch| watch.bytes(now, self));
        if self.interrupted.load(Relaxed) {
            Err(Stop::Interrupted)
        } else if self.max_bytes.is_some_and(|max| bytes.max(measured) > max) {
            Err(Stop::Memory)
        } else if self.deadline.is_some_and(|end| now >= end) {
            Err(Stop::Timeout)
        } else {
            Ok(())
        }
    }
}

/// The limits, for work that has no [`Stop`] among its errors. Once one is reached, the work gives
/// up in its own way, and its caller asks [`Meter::stop`] before it believes the result.
#[derive(Debug, Default)]
pub(crate) struct Meter<'l> {
    limits: Option<&'l Limits>,
    stop: Cell<Option<Stop>>,
    ticks: Cell<usize>,
}

impl<'l> Meter<'l> {
    /// The ticks between two looks.
    const STRIDE: usize = 1 << 10;

    pub(crate) fn new(limits: &'l Limits) -> Self {
        Self {
            limits: Some(limits),
            ..Self::default()
        }
    }

    /// The limit that has cut the work short, if any.
    pub(crate) fn stop(&self) -> Option<Stop> {
        self.stop.get()
    }

    pub(crate) fn look(&self) {
        if let (None, Some(limits)) = (self.stop(), self.limits) {
            self.stop.set(limits.check(0).err());
        }
    }

    /// Counts a small step, such as a token, and says whether the work may go on.
    pub(crate) fn tick(&self) -> bool {
        self.ticks.set(self.ticks.get() + 1);
        if self.ticks.get().is_multiple_of(Self::STRIDE) {
            self.look();
        }
        self.stop().is_none()
    }
}

/// Shows progress, and answers how many bytes the work really holds.
type Look = Box<dyn FnMut(&Limits) -> usize + Send>;

/// A look at the work now and then, taken by whichever worker checks the limits when one is due.
/// It needs no thread, so work that ends before the first look pays nothing.
pub(crate) struct Watch {
    start: Instant,
    /// Milliseconds after `start`.
    due: AtomicU64,
    bytes: AtomicU64,
    look: Mutex<Look>,
}

impl Watch {
    const PERIOD: Duration = Duration::from_millis(20);

    pub(crate) fn new(look: impl FnMut(&Limits) -> usize + Send + 'static) -> Self {
        Self {
            start: Instant::now(),
            due: AtomicU64::new(Self::PERIOD.as_millis() as u64),
            bytes: AtomicU64::new(0),
            look: Mutex::new(Box::new(look)),
        }
    }

    /// What the latest look measured.
    fn bytes(&self, now: Instant, limits: &Limits) -> usize {
        let elapsed = now.saturating_duration_since(self.start);
        if elapsed >= Duration::from_millis(self.due.load(Relaxed))
            && let Ok(mut look) = self.look.try_lock()
        {
            let due = (elapsed + Self::PERIOD).as_millis();
            self.due.store(due as u64, Relaxed);
            self.bytes.store(look(limits) as u64, Relaxed);
        }
        self.bytes.load(Relaxed) as usize
    }
}

impl fmt::Debug for Watch {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Watch").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn measured_memory_stops_work_whose_estimate_is_too_low() {
        let limits = Limits {
            max_bytes: Some(100),
            watch: Some(Watch::new(|_| 101)),
            ..Limits::default()
        };
        std::thread::sleep(Watch::PERIOD);
        assert_eq!(limits.check(0), Err(Stop::Memory));
        assert_eq!(limits.check(0), Err(Stop::Memory), "also between looks");
    }
}
