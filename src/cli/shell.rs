//! What every command needs: the shared options, the files, and the two output streams.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anstream::{AutoStream, ColorChoice};

use super::args::{Format, Options};
use super::files::Disk;
use super::watch::{self, Monitor};
use crate::driver::{Files, Job};
use crate::limits::Limits;
use crate::report::text;
use crate::source::{self, Severity};
use crate::source::{Diagnostic, Sources};
use crate::verdict::{Outcome, Status, Verdict};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(120);

/// A worker may run a whole row of a suite, so it gets the stack that a main thread has.
const STACK_BYTES: usize = 8 << 20;

pub(super) struct Shell {
    options: Options,
    pub(super) disk: Disk,
    /// Results were lost, and not because their reader had seen enough.
    output_failed: AtomicBool,
    start: Instant,
}

impl Shell {
    pub(super) fn new(options: Options) -> Self {
        let colour = match options.color {
            clap::ColorChoice::Auto => ColorChoice::Auto,
            clap::ColorChoice::Always => ColorChoice::Always,
            clap::ColorChoice::Never => ColorChoice::Never,
        };
        colour.write_global();
        Self {
            options,
            disk: Disk::default(),
            output_failed: AtomicBool::new(false),
            start: Instant::now(),
        }
    }

    pub(super) fn format(&self) -> Format {
        self.options.format
    }

    pub(super) fn is_quiet(&self) -> bool {
        self.options.quiet
    }

    /// Applies `--jobs`. Without it, and unless they `are_needed` at once, rayon starts its threads
    /// only if a large proof asks for them.
    pub(super) fn start_workers(&self, are_needed: bool) -> Result<(), Diagnostic> {
        if self.options.jobs.is_none() && !are_needed {
            return Ok(());
        }
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(self.options.jobs.map_or(0, usize::from))
            .stack_size(STACK_BYTES);
        (pool.use_current_thread().build_global())
            .map_err(|error| Diagnostic::new(format!("cannot start the jobs: {error}")))
    }

    /// Does `work` within the limits, with a progress line named `label` if it takes long.
    pub(super) fn within_limits<T>(&self, label: &str, work: impl FnOnce(&Limits) -> T) -> T {
        let shows_progress = !self.is_quiet() && io::stderr().is_terminal();
        let monitor = Monitor::new(shows_progress.then_some(label), self.start);
        let timeout = self.options.timeout.unwrap_or(DEFAULT_TIMEOUT);
        work(&Limits {
            deadline: Instant::now().checked_add(timeout),
            max_bytes: Some(self.options.max_memory.saturating_mul(1 << 20)),
            watch: Some(monitor.into_watch()),
            ..Limits::default()
        })
    }

    /// The one that the user gave, if any.
    pub(super) fn timeout(&self) -> Option<Duration> {
        self.options.timeout
    }

    /// `row` is the job's number in a suite, and the number of rows.
    pub(super) fn run(&self, job: &Job, files: &dyn Files, row: Option<(usize, usize)>) -> Outcome {
        let row = row.map(|(number, rows)| format!("row {number} of {rows}, "));
        let label = row.unwrap_or_default() + &watch::short_name(&job.file);
        self.within_limits(&label, |limits| job.run(files, self.timeout(), limits))
    }

    /// A document for a script must stay whole, so beside one this goes to the standard error.
    pub(super) fn dump(&self, outcome: &Outcome) {
        let dump = text::printable_lines(&outcome.context.dump);
        match self.format() {
            _ if dump.is_empty() => {}
            Format::Text => self.print(&(dump + "\n")),
            _ => _ = write_whole(io::stderr(), &dump),
        }
    }

    /// Writes results. After a closed pipe the work goes on, so that the exit code stays true.
    pub(super) fn print(&self, text: &str) {
        self.check_written(match self.format() {
            Format::Text => write_styled(io::stdout(), text),
            _ => write_whole(io::stdout(), text),
        });
    }

    /// Writes users' bytes as they are, unless a terminal would obey them.
    pub(super) fn print_verbatim(&self, bytes: &[u8]) {
        if io::stdout().is_terminal() {
            self.print(&text::printable_lines(&String::from_utf8_lossy(bytes)));
        } else {
            self.check_written(write_whole(io::stdout(), bytes));
        }
    }

    fn check_written(&self, written: io::Result<()>) {
        if let Err(error) = written
            && error.kind() != io::ErrorKind::BrokenPipe
            && !self.output_failed.swap(true, Relaxed)
        {
            let error = Diagnostic::new(format!("cannot write the results: {error}"));
            self.error(&Sources::default(), &error);
        }
    }

    pub(super) fn error(&self, sources: &Sources, error: &Diagnostic) {
        diagnose(sources, error, Severity::Error);
    }

    pub(super) fn warn(&self, sources: &Sources, warning: &Diagnostic) {
        if !self.is_quiet() {
            diagnose(sources, warning, Severity::Warning);
        }
    }

    /// Writes an outcome's warnings and its error.
    pub(super) fn diagnose(&self, outcome: &Outcome) {
        let context = &outcome.context;
        for warning in &context.warnings {
            self.warn(&context.sources, warning);
        }
        if let Verdict::Error(error) = &outcome.verdict {
            self.error(&context.sources, error);
        }
    }

    pub(super) fn finish(self, status: Status) -> Status {
        if self.output_failed.into_inner() {
            Status::Error
        } else {
            status
        }
    }
}

fn diagnose(sources: &Sources, diagnostic: &Diagnostic, severity: Severity) {
    let text = source::render(sources, diagnostic, severity);
    // If the standard error fails, there is nowhere to say so.
    let _ = write_styled(io::stderr(), &format!("{}\n", text.trim_end()));
}

/// Strips the colours first if they are unwanted, so that the text goes out in one write.
fn write_styled<S>(stream: S, text: &str) -> io::Result<()>
where
    S: anstream::stream::RawStream + anstream::stream::AsLockedWrite,
{
    match AutoStream::choice(&stream) {
        ColorChoice::Never => write_whole(stream, anstream::adapter::strip_str(text).to_string()),
        choice => write_whole(AutoStream::new(stream, choice), text),
    }
}

fn write_whole(mut stream: impl Write, text: impl AsRef<[u8]>) -> io::Result<()> {
    stream.write_all(text.as_ref())?;
    stream.flush()
}
