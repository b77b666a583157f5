//! What every command needs: the shared options, the files, and the two output streams.

use std::cell::Cell;
use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

use anstream::{AutoStream, ColorChoice};

use super::args::{Format, Options};
use super::files::Disk;
use super::watch::Monitor;
use crate::driver::{Files, Job};
use crate::limits::Limits;
use crate::source::{self, Severity};
use crate::source::{Diagnostic, Sources};
use crate::verdict::{Outcome, Status, Verdict};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(120);

pub(super) struct Shell {
    options: Options,
    pub(super) disk: Disk,
    /// Results were lost, and not because their reader had seen enough.
    output_failed: Cell<bool>,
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
            output_failed: Cell::new(false),
        }
    }

    pub(super) fn format(&self) -> Format {
        self.options.format
    }

    pub(super) fn is_quiet(&self) -> bool {
        self.options.quiet
    }

    /// Applies `--jobs`. Without it, rayon starts its threads only if a large proof asks for them.
    pub(super) fn start_workers(&self) -> Result<(), Diagnostic> {
        let Some(jobs) = self.options.jobs else {
            return Ok(());
        };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(jobs.into());
        (pool.use_current_thread().build_global())
            .map_err(|error| Diagnostic::new(format!("cannot start {jobs} jobs: {error}")))
    }

    /// Does `work` within the limits, with a progress line named `label` if it takes long.
    pub(super) fn within_limits<T>(&self, label: &str, work: impl FnOnce(&Limits) -> T) -> T {
        let shows_progress = !self.is_quiet() && io::stderr().is_terminal();
        let monitor = Monitor::new(shows_progress.then_some(label));
        let timeout = self.options.timeout.unwrap_or(DEFAULT_TIMEOUT);
        work(&Limits {
            deadline: Instant::now().checked_add(timeout),
            max_bytes: Some(self.options.max_memory.saturating_mul(1 << 20)),
            watch: Some(monitor.into_watch()),
            ..Limits::default()
        })
    }

    pub(super) fn run(&self, job: &Job, files: &dyn Files) -> Outcome {
        self.within_limits(&job.file.to_string_lossy(), |limits| {
            job.run(files, self.options.timeout, limits)
        })
    }

    /// Writes results. After a closed pipe the work goes on, so that the exit code stays true.
    pub(super) fn print(&self, text: &str) {
        let written = match self.format() {
            Format::Text => write_styled(io::stdout(), text),
            _ => write_whole(io::stdout(), text),
        };
        if let Err(error) = written
            && error.kind() != io::ErrorKind::BrokenPipe
            && !self.output_failed.replace(true)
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
        if self.output_failed.get() {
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
        ColorChoice::Never => write_whole(stream, &anstream::adapter::strip_str(text).to_string()),
        choice => write_whole(AutoStream::new(stream, choice), text),
    }
}

fn write_whole(mut stream: impl Write, text: &str) -> io::Result<()> {
    stream.write_all(text.as_bytes())?;
    stream.flush()
}
