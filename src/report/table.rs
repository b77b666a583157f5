//! The verdicts of a suite as a table: for the terminal, as Markdown, as CSV and as JSON.

use std::fmt::Write;
use std::time::Duration;

use itertools::Itertools;
use unicode_width::UnicodeWidthStr;

use super::json::{self, Record};
use super::text::{self, BOLD};
use super::words::{count, number, time, wrap};
use super::{advice, conditions, summary};
use crate::driver::paper::{self, Figures};
use crate::driver::suite::Expectation;
use crate::source::printable;
use crate::spec::Memory;
use crate::verdict::{Outcome, Status};

pub(crate) struct Row {
    /// From 1.
    pub(crate) number: usize,
    /// The program, as the suite names it.
    pub(crate) program: String,
    pub(crate) expected: Expectation,
    pub(crate) outcome: Outcome,
    pub(crate) paper: Option<Figures>,
}

impl Row {
    pub(crate) fn is_as_expected(&self) -> bool {
        self.expected.is_met_by(&self.outcome.verdict)
    }

    fn scheme(&self) -> &str {
        let scheme = self.outcome.context.scheme.as_ref();
        scheme.map_or("", |scheme| &scheme.name)
    }

    fn memory(&self) -> &'static str {
        self.outcome.context.memory.map_or("", Memory::name)
    }

    /// What qualifies the verdict, beyond its scheme and its memory model.
    fn qualifications(&self) -> Vec<String> {
        let context = &self.outcome.context;
        let implementation = context.implementation.iter();
        (implementation.map(|file| format!("the scheme is implemented by {file}")))
            .chain(conditions::slots(context))
            .chain(conditions::particular(&self.outcome))
            .chain(advice::holds(context))
            .collect()
    }

    fn verdict(&self) -> String {
        let verdict = &self.outcome.verdict;
        let (status, kind) = (verdict.status(), verdict.kind());
        Expectation { status, kind }.to_string()
    }
}

struct Column {
    title: &'static str,
    is_number: bool,
    cell: fn(&Row) -> String,
}

const fn words(title: &'static str, cell: fn(&Row) -> String) -> Column {
    Column {
        title,
        is_number: false,
        cell,
    }
}

const fn figure(title: &'static str, cell: fn(&Row) -> String) -> Column {
    Column {
        title,
        is_number: true,
        cell,
    }
}

const VERDICT: &str = "verdict";

const OUR_COLUMNS: [Column; 7] = [
    words("program", |row| row.program.clone()),
    words("scheme", |row| row.scheme().to_owned()),
    words(VERDICT, Row::verdict),
    figure("views", |row| {
        number(row.outcome.context.effort.views as u64)
    }),
    figure("ABAs", |row| number(row.outcome.context.effort.abas as u64)),
    figure("time", |row| time(row.outcome.time)),
    figure("ABA time", |row| time(row.outcome.context.effort.aba_time)),
];

const PAPER_COLUMNS: [Column; 5] = [
    figure("states*", |row| {
        or_dash(row, |paper| paper.states.map(number))
    }),
    figure("ABAs*", |row| or_dash(row, |paper| paper.abas.map(number))),
    figure("time*", |row| {
        or_dash(row, |paper| Some(seconds(paper.seconds)))
    }),
    figure("ABA time*", |row| {
        or_dash(row, |paper| paper.aba_seconds.map(seconds))
    }),
    words("proof*", |row| {
        or_dash(row, |paper| Some(paper.answer.to_owned()))
    }),
];

fn or_dash(row: &Row, cell: fn(Figures) -> Option<String>) -> String {
    row.paper.and_then(cell).unwrap_or_else(|| "-".to_owned())
}

/// With the digits that the paper prints.
fn seconds(seconds: f64) -> String {
    format!("{seconds} s")
}

fn has_paper(rows: &[Row]) -> bool {
    rows.iter().any(|row| row.paper.is_some())
}

fn columns(rows: &[Row]) -> Vec<Column> {
    let paper = PAPER_COLUMNS.into_iter().filter(|_| has_paper(rows));
    // The notes name the rows by their numbers.
    let number = figure("row", |row| row.number.to_string());
    let ours = std::iter::once(number).chain(OUR_COLUMNS);
    ours.chain(paper).collect()
}

/// A line for each condition, with the rows that have it. A memory model that all rows share is
/// left to the last line of the [`conclusion`].
fn conditions(rows: &[Row]) -> Vec<String> {
    let mixes_models = models(rows).len() > 1;
    let mut groups: Vec<(String, Vec<usize>)> = Vec::new();
    for row in rows {
        let memory = row.outcome.context.memory.filter(|_| mixes_models);
        let memory = memory.map(|it| format!("under {}", it.title()));
        for condition in memory.into_iter().chain(row.qualifications()) {
            match groups.iter_mut().find(|it| it.0 == condition) {
                Some(group) => group.1.push(row.number),
                None => groups.push((condition, vec![row.number])),
            }
        }
    }
    let line = |(condition, numbers): (String, Vec<usize>)| {
        let noun = if numbers.len() == 1 { "Row" } else { "Rows" };
        format!("{noun} {}: {condition}.", numbers.iter().format(", "))
    };
    groups.into_iter().map(line).collect()
}

fn models(rows: &[Row]) -> Vec<&'static str> {
    let models = rows.iter().filter_map(|row| row.outcome.context.memory);
    models.sorted().dedup().map(Memory::title).collect()
}

/// The conditions, a line for each row that missed its verdict, and the count of those that met it.
pub(crate) fn conclusion(rows: &[Row]) -> Vec<String> {
    let missed = rows.iter().filter(|row| !row.is_as_expected());
    let mut lines: Vec<String> = missed
        .map(|row| {
            format!(
                "Row {}, {}, should be {} but is {}: {}",
                row.number,
                row.program,
                row.expected,
                row.outcome.verdict.status().name(),
                summary::sentence(&row.outcome),
            )
        })
        .collect();
    let total: Duration = rows.iter().map(|row| row.outcome.time).sum();
    let under = match models(rows).join(" or ") {
        models if models.is_empty() => models,
        models => format!(" under {models},"),
    };
    lines.push(format!(
        "{} of {} as expected,{under} in {}.",
        rows.len() - lines.len(),
        count(rows.len() as u64, "row"),
        time(total),
    ));
    let lines = conditions(rows).into_iter().chain(lines);
    lines.map(|line| printable(&line)).collect()
}

fn notes(rows: &[Row]) -> Vec<String> {
    let mut notes = conclusion(rows);
    if has_paper(rows) {
        let figures = rows.iter().filter_map(|row| row.paper);
        let total: f64 = figures.map(|figures| figures.seconds).sum();
        notes.push(format!(
            "* From Tables 1 and 2 of Meyer and Wolff (POPL 2019): their tool on another machine, \
             {}, where the rows took {} s.",
            paper::MACHINE,
            number(total.round() as u64),
        ));
    }
    notes
}

pub(crate) fn text(rows: &[Row]) -> String {
    let columns = columns(rows);
    let mut lines = vec![String::new(); rows.len() + 1];
    for (index, column) in columns.iter().enumerate() {
        let cells = rows.iter().map(|row| {
            let style = match (column.title, row.is_as_expected()) {
                (VERDICT, true) => text::style(Status::Verified),
                (VERDICT, false) => text::style(Status::Error),
                _ => anstyle::Style::new(),
            };
            (printable(&(column.cell)(row)), style)
        });
        let title = (column.title.to_owned(), BOLD);
        let cells: Vec<_> = std::iter::once(title).chain(cells).collect();
        let width = cells.iter().map(|(cell, _)| cell.width()).max();
        let gap = match index {
            0 => "",
            _ if index == 1 + OUR_COLUMNS.len() => " | ",
            _ => "  ",
        };
        for (line, (cell, style)) in lines.iter_mut().zip(cells) {
            let padding = " ".repeat(width.unwrap_or(0) - cell.width());
            let _ = if column.is_number {
                write!(line, "{gap}{padding}{style}{cell}{style:#}")
            } else {
                write!(line, "{gap}{style}{cell}{style:#}{padding}")
            };
        }
    }
    lines.push(String::new());
    lines.extend(notes(rows).iter().flat_map(|note| wrap(note, 100)));
    let lines = lines.iter().map(|line| line.trim_end().to_owned() + "\n");
    lines.collect()
}

pub(crate) fn markdown(rows: &[Row]) -> String {
    let columns = columns(rows);
    let line = |cell: &dyn Fn(&Column) -> String| {
        let cells: Vec<String> = columns.iter().map(cell).collect();
        format!("| {} |\n", cells.join(" | "))
    };
    let mut out = line(&|column| markdown_text(column.title));
    out += &line(&|column| if column.is_number { "--:" } else { ":--" }.to_owned());
    for row in rows {
        out += &line(&|column| {
            let cell = markdown_text(&printable(&(column.cell)(row)));
            let stands_out = column.title == VERDICT && !row.is_as_expected();
            if stands_out {
                format!("**{cell}**")
            } else {
                cell
            }
        });
    }
    for note in notes(rows) {
        let _ = write!(out, "\n{}\n", markdown_text(&note));
    }
    out
}

fn markdown_text(text: &str) -> String {
    let mut escaped = String::new();
    for character in text.chars() {
        if r"\`*_[]<>|&~$#!@".contains(character) {
            escaped.push('\\');
        }
        escaped.push(character);
    }
    escaped
}

/// Plain numbers and seconds, and the same columns for every suite.
pub(crate) fn csv(rows: &[Row]) -> String {
    let mut out = "program,scheme,expected,verdict,kind,as_expected,views,abas,seconds,\
        aba_seconds,paper_answer,paper_states,paper_abas,paper_seconds,paper_aba_seconds,\
        memory,conditions\n"
        .to_owned();
    for row in rows {
        fn optional(value: Option<impl ToString>) -> String {
            value.map(|value| value.to_string()).unwrap_or_default()
        }
        let (verdict, effort) = (&row.outcome.verdict, row.outcome.context.effort);
        let cells = [
            csv_text(&row.program),
            csv_text(row.scheme()),
            row.expected.to_string(),
            verdict.status().name().to_owned(),
            optional(verdict.kind().map(|kind| kind.name())),
            row.is_as_expected().to_string(),
            effort.views.to_string(),
            effort.abas.to_string(),
            format!("{:.6}", row.outcome.time.as_secs_f64()),
            format!("{:.6}", effort.aba_time.as_secs_f64()),
            optional(row.paper.map(|paper| paper.answer)),
            optional(row.paper.and_then(|paper| paper.states)),
            optional(row.paper.and_then(|paper| paper.abas)),
            optional(row.paper.map(|paper| paper.seconds)),
            optional(row.paper.and_then(|paper| paper.aba_seconds)),
            row.memory().to_owned(),
            csv_text(&conditions::all(&row.outcome).join("; ")),
        ];
        let _ = writeln!(out, "{}", cells.join(","));
    }
    out
}

fn csv_text(text: &str) -> String {
    let mut cell = printable(text);
    // A spreadsheet would run such a cell as a formula.
    if cell.trim_start().starts_with(['=', '+', '-', '@']) {
        cell.insert(0, '\'');
    }
    if cell.contains([',', ';', '"']) {
        cell = format!("\"{}\"", cell.replace('"', "\"\""));
    }
    cell
}

pub(crate) fn json(rows: &[Row]) -> String {
    let records = rows.iter().map(|row| Record {
        expected: Some(row.expected.to_string()),
        as_expected: Some(row.is_as_expected()),
        paper: row.paper.map(Into::into),
        ..Record::from(&row.outcome)
    });
    json::document(&records.collect::<Vec<_>>())
}
