//! The progress line, and the measure of memory behind `--max-memory`.

use std::io::{self, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crate::limits::{Limits, Watch};
use crate::report::words::count;
use crate::source::printable;

const FIRST_DRAW: Duration = Duration::from_millis(500);
const REDRAW: Duration = Duration::from_millis(100);

/// The most characters of a file's name on the progress line.
const LABEL_LENGTH: usize = 28;

/// Clips rather than wraps: a wrapped line could not be redrawn.
const WRAP_OFF: &str = "\x1b[?7l";
const WRAP_ON: &str = "\x1b[?7h";
const CLEAR_LINE: &str = "\r\x1b[K";

/// Of the rows that run side by side, the first to draw keeps the line until it ends.
static LINE_IS_TAKEN: AtomicBool = AtomicBool::new(false);

/// The end of a path, for the progress line.
pub(super) fn short_name(path: &Path) -> String {
    let name = path.to_string_lossy();
    let skipped = name.chars().count().saturating_sub(LABEL_LENGTH);
    name.chars().skip(skipped).collect()
}

/// Watches the work on one file.
pub(super) struct Monitor {
    /// `None` if there is no progress line.
    label: Option<String>,
    start: Instant,
    next_draw: Instant,
    /// The alarm that the line shows. `None` until it is first drawn.
    shown: Option<String>,
    /// The resident memory at the first look.
    baseline: Option<usize>,
}

impl Monitor {
    /// The line appears once the whole command has run for a while, so that a suite of quick rows
    /// has one too.
    pub(super) fn new(label: Option<&str>, command_start: Instant) -> Self {
        let is_dumb = || std::env::var_os("TERM").is_some_and(|term| term == "dumb");
        let mut monitor = Self {
            label: label.filter(|_| !is_dumb()).map(printable),
            start: Instant::now(),
            next_draw: command_start + FIRST_DRAW,
            shown: None,
            baseline: None,
        };
        monitor.draw(&Limits::default());
        monitor
    }

    pub(super) fn into_watch(mut self) -> Watch {
        Watch::new(move |limits| {
            self.draw(limits);
            // The allocator may keep what an earlier file needed, so only growth is held against
            // this one.
            let resident = resident_bytes().unwrap_or(0);
            let baseline = *self.baseline.get_or_insert(resident);
            if resident > baseline { resident } else { 0 }
        })
    }

    /// A new alarm is drawn at once: the search that follows it may take seconds.
    fn draw(&mut self, limits: &Limits) {
        let Some(label) = &self.label else {
            return;
        };
        let (now, alarm) = (Instant::now(), limits.announced());
        if now < self.next_draw && self.shown.as_deref().unwrap_or("") == alarm {
            return;
        }
        if self.shown.is_none() && LINE_IS_TAKEN.swap(true, Relaxed) {
            return;
        }
        self.next_draw = now + REDRAW;
        let mut parts = vec![format!(
            "{label}: {:.1} s",
            (now - self.start).as_secs_f64()
        )];
        parts.extend((!alarm.is_empty()).then(|| format!("no proof yet ({})", printable(&alarm))));
        self.shown = Some(alarm);
        for (counter, noun) in [(&limits.views, "view"), (&limits.states, "state")] {
            let value = counter.load(Relaxed);
            parts.extend((value > 0).then(|| count(value, noun)));
        }
        // Each write leaves the terminal as it found it, so Ctrl-C needs no handler.
        let line = format!("{CLEAR_LINE}{WRAP_OFF}{} {WRAP_ON}", parts.join(", "));
        let _ = io::stderr().write_all(line.as_bytes());
    }
}

impl Drop for Monitor {
    fn drop(&mut self) {
        if self.shown.is_some() {
            let _ = io::stderr().write_all(CLEAR_LINE.as_bytes());
            LINE_IS_TAKEN.store(false, Relaxed);
        }
    }
}

/// `None` where there is no `/proc`. The estimates of the prover and the explorer then stand alone.
fn resident_bytes() -> Option<usize> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("VmRSS:"))?;
    let kibibytes: usize = line.split_whitespace().next()?.parse().ok()?;
    Some(kibibytes << 10)
}
