//! `tmr observer`.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::time::Instant;

use serde_json::json;

use super::args::{Format, ObserverCommand};
use super::{Failure, Shell};
use crate::driver::load_scheme;
use crate::driver::schemes::{self, Judgement};
use crate::front;
use crate::limits::Limits;
use crate::observer::{BUILTINS, Meter, Scheme, lint};
use crate::report::json::{self, Record, Warning};
use crate::report::text::{BOLD, style};
use crate::report::{scheme, words};
use crate::source::{Diagnostic, Sources, printable};
use crate::verdict::Status;

pub(super) fn run(command: &ObserverCommand, shell: &Shell) -> Result<Status, Failure> {
    let mut sources = Sources::default();
    let status = match command {
        ObserverCommand::List => {
            shell.print(&if shell.format() == Format::Json {
                list_as_json()
            } else {
                scheme::list()
            });
            Ok(Status::Verified)
        }
        ObserverCommand::Show { scheme } => show(scheme, &mut sources, shell),
        ObserverCommand::Check { schemes } => Ok(check(schemes, shell)),
        ObserverCommand::Compare { first, second } => compare(first, second, &mut sources, shell),
    };
    status.map_err(|error| Failure { sources, error })
}

fn load(
    name: &Path,
    sources: &mut Sources,
    shell: &Shell,
    limits: &Limits,
) -> Result<Scheme, front::Failure> {
    load_scheme(sources, &shell.disk, Path::new(""), name, limits)
}

/// Reads schemes and judges them, all within the limits.
fn judge(
    subject: &str,
    shell: &Shell,
    work: impl FnOnce(&Limits) -> Result<Judgement, front::Failure>,
) -> Result<Judgement, Diagnostic> {
    shell
        .within_limits(subject, work)
        .or_else(|failure| match failure {
            front::Failure::Input(error) => Err(error),
            front::Failure::Stopped(stop) => Ok(Judgement::of_stop(stop)),
        })
}

fn list_as_json() -> String {
    let schemes = BUILTINS.iter().map(|builtin| json!({ "name": builtin.name, "aliases": builtin.aliases, "summary": builtin.summary() }));
    json::pretty(&json!({ "format": 1, "schemes": schemes.collect::<Vec<_>>() }))
}

fn show(name: &Path, sources: &mut Sources, shell: &Shell) -> Result<Status, Diagnostic> {
    let loaded = match load(name, sources, shell, &Limits::default()) {
        Ok(loaded) => loaded,
        Err(front::Failure::Input(error)) => return Err(error),
        Err(front::Failure::Stopped(_)) => unreachable!("there is no limit to reach"),
    };
    shell.print(&match shell.format() {
        Format::Dot => scheme::dot(&loaded),
        Format::Mermaid => scheme::mermaid(&loaded),
        _ => scheme::text(&loaded),
    });
    Ok(Status::Verified)
}

fn check(names: &[PathBuf], shell: &Shell) -> Status {
    let mut records = Vec::new();
    for name in names {
        let (start, mut sources) = (Instant::now(), Sources::default());
        let (mut subject, mut warnings) = (name.to_string_lossy().into_owned(), Vec::new());
        let file = Some(subject.clone());
        let judgement = judge(&subject.clone(), shell, |limits| {
            let (scheme, meter) = (load(name, &mut sources, shell, limits)?, Meter::new(limits));
            (subject, warnings) = (scheme.name.clone(), lint::warnings(&scheme, &meter));
            Ok(schemes::check(&scheme, &meter))
        });
        records.push(match judgement {
            Ok(judgement) => {
                warnings
                    .iter()
                    .for_each(|warning| shell.warn(&sources, warning));
                let warnings = warnings
                    .iter()
                    .map(|warning| Warning::new(&sources, warning))
                    .collect();
                Record {
                    file,
                    warnings,
                    ..report(&subject, judgement, start, shell)
                }
            }
            Err(error) => {
                shell.error(&sources, &error);
                Record {
                    file,
                    ..Record::error(&sources, &error)
                }
            }
        });
    }
    finish(&records, shell)
}

fn compare(
    first: &Path,
    second: &Path,
    sources: &mut Sources,
    shell: &Shell,
) -> Result<Status, Diagnostic> {
    let start = Instant::now();
    let mut names = [first, second].map(|it| it.to_string_lossy().into_owned());
    let judgement = judge(&names.join(" within "), shell, |limits| {
        let first = load(first, sources, shell, limits)?;
        let second = load(second, sources, shell, limits)?;
        names = [first.name.clone(), second.name.clone()];
        Ok(schemes::compare(&first, &second, &Meter::new(limits))?)
    })?;
    let record = report(&names.join(" within "), judgement, start, shell);
    let [file, scheme] = names.map(Some);
    Ok(finish(
        &[Record {
            file,
            scheme,
            ..record
        }],
        shell,
    ))
}

/// Prints a judgement if the format is text, and gives its record.
fn report(subject: &str, judgement: Judgement, start: Instant, shell: &Shell) -> Record {
    let Judgement {
        status,
        kind,
        message,
        witness,
        findings,
    } = judgement;
    let seconds = start.elapsed().as_secs_f64();
    let colour = style(status);
    let mut out = format!(
        "{colour}{}{colour:#}: {BOLD}{}{BOLD:#}\n",
        status.name(),
        printable(subject)
    );
    if !shell.is_quiet() {
        let paragraphs = [
            (words::wrap(&printable(&message), 98), "  "),
            (witness.clone(), "    "),
            (findings.clone(), "  "),
        ];
        for (at, (lines, indent)) in paragraphs
            .iter()
            .enumerate()
            .filter(|entry| !entry.1.0.is_empty())
        {
            out += if at == 0 { "" } else { "\n" };
            for line in lines {
                let _ = writeln!(out, "{indent}{line}");
            }
        }
    }
    if shell.format() == Format::Text {
        shell.print(&out);
    }
    Record {
        scheme: Some(subject.to_owned()),
        verdict: status,
        kind: kind.map(|kind| kind.name()),
        message,
        seconds,
        witness,
        findings,
        ..Record::default()
    }
}

fn finish(records: &[Record], shell: &Shell) -> Status {
    if shell.format() == Format::Json {
        shell.print(&json::document(records));
    }
    records
        .iter()
        .map(|record| record.verdict)
        .max()
        .unwrap_or(Status::Error)
}
