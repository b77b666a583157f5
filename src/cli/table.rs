//! `tmr table`.

use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use clap::{FromArgMatches, Subcommand};
use itertools::Itertools;

use super::args::{self, Check, Format};
use super::{Failure, Shell};
use crate::driver::examples::Embedded;
use crate::driver::paper::{self, Figures};
use crate::driver::suite::{self, Expectation};
use crate::driver::{self, Files, Job};
use crate::report::table::{self, Row};
use crate::source::{self, Diagnostic, Sources};
use crate::verdict::{Kind, Outcome, Status};

pub(super) fn run(suite: Option<&Path>, shell: &Shell) -> Result<Status, Failure> {
    let (entries, files): (Vec<Entry>, &(dyn Files + Sync)) = match suite {
        None => (paper::ROWS.iter().map(Entry::of_paper).collect(), &Embedded),
        Some(path) => {
            let mut sources = Sources::default();
            let entries = read_suite(&mut sources, path, &shell.disk);
            (
                entries.map_err(|error| Failure { sources, error })?,
                &shell.disk,
            )
        }
    };
    let run = |at: usize| shell.run(&entries[at].job, files, Some((at + 1, entries.len())));
    let finish = |(at, outcome): (usize, Outcome)| {
        shell.dump(&outcome);
        let row = Row {
            number: at + 1,
            program: entries[at].job.file.to_string_lossy().into_owned(),
            expected: entries[at].expected,
            outcome,
            paper: entries[at].paper,
        };
        if !row.is_as_expected() {
            shell.diagnose(&row.outcome);
        }
        row
    };
    let rows: Vec<Row> = side_by_side(entries.len(), run).map(finish).collect();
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

/// Each worker takes the next row, and helps with the others' proofs once none is left.
fn side_by_side(
    rows: usize,
    run: impl Fn(usize) -> Outcome + Sync,
) -> impl Iterator<Item = (usize, Outcome)> {
    let next = AtomicUsize::new(0);
    let take = || Some(next.fetch_add(1, Relaxed)).filter(|&at| at < rows);
    let shares = rayon::broadcast(|_| {
        let share = std::iter::from_fn(take).map(|at| (at, run(at)));
        share.collect_vec()
    });
    // Memory is measured for the whole process, so another row may have taken it.
    let had_company = shares.iter().filter(|it| !it.is_empty()).count() > 1;
    let outcomes = shares.into_iter().flatten().sorted_by_key(|it| it.0);
    outcomes.map(move |(at, outcome)| match outcome.verdict.kind() {
        Some(Kind::Memory) if had_company => (at, run(at)),
        _ => (at, outcome),
    })
}

/// A row that is still to run.
struct Entry {
    job: Job,
    expected: Expectation,
    paper: Option<Figures>,
}

impl Entry {
    fn of_paper(row: &paper::Row) -> Self {
        Self {
            job: row.job(),
            expected: Expectation {
                status: Status::Verified,
                kind: None,
            },
            paper: Some(row.figures),
        }
    }
}

/// Reads all rows before any runs, so that a slip in the last one shows at once.
fn read_suite(
    sources: &mut Sources,
    path: &Path,
    files: &dyn Files,
) -> Result<Vec<Entry>, Diagnostic> {
    let file = driver::load_file(sources, files, path)?;
    let folder = path.parent().unwrap_or(Path::new(""));
    let mut parser = Check::augment_subcommands(clap::Command::new("tmr"))
        .no_binary_name(true)
        .subcommand_required(true)
        .disable_help_flag(true)
        .disable_help_subcommand(true);
    let mut entries = Vec::new();
    let rows = suite::parse(sources, file);
    for row in rows.map_err(|error| source::line_numbers(sources, file).unwrap_or(error))? {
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
        entries.extend(check.jobs(folder).into_iter().map(|job| Entry {
            job,
            expected: row.expected,
            paper: None,
        }));
    }
    Ok(entries)
}
