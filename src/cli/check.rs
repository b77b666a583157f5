//! `tmr verify`, `tmr check-smr` and `tmr explore`.

use std::path::{Path, PathBuf};

use super::args::{Check, Format};
use super::{Failure, Shell, files};
use crate::driver::Job;
use crate::report::json::{self, Record};
use crate::report::{html, sarif, text};
use crate::source::Sources;
use crate::verdict::{Outcome, Status};

pub(super) fn run(check: &Check, shell: &Shell) -> Result<Status, Failure> {
    let jobs = check.jobs(Path::new(""));
    if let Some(path) = check.report() {
        let inputs: Vec<PathBuf> = jobs.iter().map(Job::path).collect();
        shell.disk.check_report(path, &inputs)?;
    }

    let mut outcomes: Vec<Outcome> = Vec::new();
    for job in &jobs {
        let outcome = shell.run(job, &shell.disk, None);
        shell.dump(&outcome);
        shell.diagnose(&outcome);
        // For one file, the diagnostic says all that there is to say about an error.
        let is_told = jobs.len() == 1 && outcome.verdict.status() == Status::Error;
        if shell.format() == Format::Text && !is_told {
            shell.print(&match (shell.is_quiet(), outcomes.is_empty()) {
                (true, _) => text::brief(&outcome),
                (false, true) => text::result(&outcome),
                (false, false) => format!("\n{}", text::result(&outcome)),
            });
        }
        outcomes.push(outcome);
    }
    match shell.format() {
        Format::Json => {
            let records: Vec<Record> = outcomes.iter().map(Record::from).collect();
            shell.print(&json::document(&records));
        }
        Format::Sarif => shell.print(&sarif::log(&outcomes, &files::here())),
        _ => {}
    }

    if let Some(path) = check.report()
        && let Err(error) = shell.disk.write_report(path, &html::page(&outcomes))
    {
        // Not a `Failure`: the results are printed, and a second document would spoil them.
        shell.error(&Sources::default(), &error);
        return Ok(Status::Error);
    }
    let statuses = outcomes.iter().map(|outcome| outcome.verdict.status());
    Ok(statuses.max().unwrap_or(Status::Error))
}
