//! `tmr table`.

use std::path::Path;

use clap::{FromArgMatches, Subcommand};

use super::args::{self, Check, Format};
use super::{Failure, Shell};
use crate::driver::examples::Embedded;
use crate::driver::paper::{self, Figures};
use crate::driver::suite::{self, Expectation};
use crate::driver::{self, Files, Job};
use crate::report::table::{self, Row};
use crate::source::{Diagnostic, Sources};
use crate::verdict::Status;

pub(super) fn run(suite: Option<&Path>, shell: &Shell) -> Result<Status, Failure> {
    let rows: Vec<Row> = match suite {
        None => {
            let expected = Expectation {
                status: Status::Verified,
                kind: None,
            };
            let rows = paper::ROWS.iter();
            rows.map(|row| run_row(&row.job(), expected, Some(row.figures), &Embedded, shell))
                .collect()
        }
        Some(path) => {
            let mut sources = Sources::default();
            let jobs = read_suite(&mut sources, path, &shell.disk);
            let jobs = jobs.map_err(|error| Failure { sources, error })?;
            (jobs.iter())
                .map(|(expected, job)| run_row(job, *expected, None, &shell.disk, shell))
                .collect()
        }
    };
    shell.print(&match shell.format() {
        Format::Json => table::json(&rows),
        Format::Markdown => table::markdown(&rows),
        Format::Csv => table::csv(&rows),
        _ if shell.is_quiet() => table::conclusion(&rows).join("\n") + "\n",
        _ => table::text(&rows),
    });
    Ok(if rows.iter().all(Row::is_as_expected) {
        Status::Verified
    } else {
        Status::Violated
    })
}

fn run_row(
    job: &Job,
    expected: Expectation,
    paper: Option<Figures>,
    files: &dyn Files,
    shell: &Shell,
) -> Row {
    let row = Row {
        program: job.file.to_string_lossy().into_owned(),
        expected,
        outcome: shell.run(job, files),
        paper,
    };
    if !row.is_as_expected() {
        shell.diagnose(&row.outcome);
    }
    row
}

/// Reads all rows before any runs, so that a slip in the last one shows at once.
fn read_suite(
    sources: &mut Sources,
    path: &Path,
    files: &dyn Files,
) -> Result<Vec<(Expectation, Job)>, Diagnostic> {
    let file = driver::load_file(sources, files, path)?;
    let folder = path.parent().unwrap_or(Path::new(""));
    let mut parser = Check::augment_subcommands(clap::Command::new("tmr"))
        .no_binary_name(true)
        .subcommand_required(true)
        .disable_help_flag(true)
        .disable_help_subcommand(true);
    let mut jobs = Vec::new();
    for row in suite::parse(sources, file)? {
        let check = (parser.try_get_matches_from_mut(&row.command))
            .and_then(|matches| Check::from_arg_matches(&matches))
            .map_err(|error| {
                Diagnostic::at(row.span, args::complaint(&error)).with_help(
                    "a row is a verdict, then verify, check-smr or explore with its own flags; \
                     shared flags such as --timeout go after `tmr table`",
                )
            })?;
        if check.report().is_some() {
            return Err(Diagnostic::at(
                row.span,
                "a suite's row cannot write a report",
            ));
        }
        jobs.extend(
            check
                .jobs(folder)
                .into_iter()
                .map(|job| (row.expected, job)),
        );
    }
    Ok(jobs)
}
