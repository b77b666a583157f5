//! A result for the terminal. The strings carry colour codes, which the printer strips if need be.

use std::fmt::Write;

use anstyle::{AnsiColor, Style};

use super::words::wrap;
use super::{summary, trace};
use crate::source::printable;
use crate::verdict::{Outcome, Status};

pub(super) const WIDTH: usize = 100;
const LABEL_WIDTH: usize = 12;

pub(crate) const BOLD: Style = Style::new().bold();
pub(crate) const DIM: Style = Style::new().dimmed();

pub(crate) fn style(status: Status) -> Style {
    let colour = match status {
        Status::Verified => AnsiColor::Green,
        Status::Bounded => AnsiColor::Cyan,
        Status::Unknown => AnsiColor::Yellow,
        Status::Violated | Status::Error => AnsiColor::Red,
    };
    colour.on_default().bold()
}

/// A result on one line, with its conditions.
pub(crate) fn brief(outcome: &Outcome) -> String {
    let qualification = summary::qualification(outcome).map(|it| format!("; {}", printable(&it)));
    format!(
        "{}{}\n",
        headline(outcome),
        qualification.unwrap_or_default()
    )
}

/// Users' text of several lines, made safe for a terminal.
pub(crate) fn printable_lines(text: &str) -> String {
    text.lines().map(|line| printable(line) + "\n").collect()
}

/// The verdict, the file, and what it was checked as.
fn headline(outcome: &Outcome) -> String {
    let status = outcome.verdict.status();
    let (style, name) = (style(status), status.name());
    let file = printable(&outcome.context.file);
    let subject = summary::subject(&outcome.context)
        .map(|subject| format!(" {DIM}({}){DIM:#}", printable(&subject)));
    let subject = subject.unwrap_or_default();
    format!("{style}{name}{style:#}: {BOLD}{file}{BOLD:#}{subject}")
}

/// A whole result. The cause of an error is a diagnostic, and is not repeated here.
pub(crate) fn result(outcome: &Outcome) -> String {
    let mut out = headline(outcome) + "\n";
    if outcome.verdict.status() == Status::Error {
        return out;
    }
    for line in wrap(&printable(&summary::sentence(outcome)), WIDTH - 2) {
        let _ = writeln!(out, "  {line}");
    }
    if let Some(found) = outcome.verdict.trace() {
        out.push('\n');
        out.push_str(&trace::render(found, &outcome.context.sources));
    }
    let sections = summary::sections(outcome);
    if !sections.is_empty() {
        out.push('\n');
    }
    for section in sections {
        let mut label = section.label;
        for item in &section.items {
            let mut indent = "";
            for line in wrap(&printable(item), WIDTH - LABEL_WIDTH - 4) {
                let _ = writeln!(out, "  {DIM}{label:LABEL_WIDTH$}{DIM:#}{indent}{line}");
                (label, indent) = ("", "  ");
            }
        }
    }
    out
}
