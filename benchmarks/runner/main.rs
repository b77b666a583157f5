//! Times whole runs of `tmr`, and prints the tables of `docs/performance.md`.
//!
//! `cargo bench --bench speed -- WORD...` runs only the rows whose section or name has a word.

#![forbid(unsafe_code)]

mod growth;
mod measure;

use std::error::Error;
use std::io::{self, Write};
use std::path::Path;
use std::process::Command;

use measure::{Measurement, measure};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const TMR: &str = env!("CARGO_BIN_EXE_tmr");
const BENCHMARKS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benchmarks");

struct Row {
    name: String,
    /// With paths relative to `benchmarks/`.
    arguments: Vec<String>,
}

impl Row {
    fn new(command: &str) -> Self {
        Self {
            name: format!("`{command}`"),
            arguments: command.split_whitespace().map(str::to_owned).collect(),
        }
    }
}

fn main() -> Result<()> {
    let (flags, words): (Vec<_>, Vec<_>) =
        (std::env::args().skip(1)).partition(|argument| argument.starts_with('-'));
    // `cargo test --all-targets` also starts this, without the flag and unoptimised.
    if !flags.iter().any(|flag| flag == "--bench") {
        return Ok(());
    }
    let cores = std::thread::available_parallelism()?.get();
    let scratch = tempfile::tempdir()?;
    let sections = [
        ("paper", paper_rows()?),
        ("sets", set_rows()?),
        ("c", c_rows()),
        ("progress", progress_rows()),
        ("explorer", explorer_rows()),
        ("growth", growth_rows(scratch.path())?),
    ];
    let mut out = io::stdout().lock();
    for (section, mut rows) in sections {
        let names = |word: &String, row: &Row| section == word || row.name.contains(word);
        rows.retain(|row| words.is_empty() || words.iter().any(|word| names(word, row)));
        if rows.is_empty() {
            continue;
        }
        writeln!(
            out,
            "\n### {section}\n\n\
             | Row | Verdict | Views | 1 job (ms) | {cores} jobs (ms) | 1 job (MiB) | {cores} jobs (MiB) |\n\
             |---|---|--:|--:|--:|--:|--:|"
        )?;
        for row in rows {
            let [one, all] = [1, cores].map(|jobs| measure(&row.arguments, jobs));
            writeln!(out, "{}", line(&row, &one?, &all?)?)?;
        }
    }
    Ok(())
}

fn line(row: &Row, one: &Measurement, all: &Measurement) -> Result<String> {
    let (name, answer) = (&row.name, &one.answer);
    if !answer.hit_limit && !all.answer.hit_limit && *answer != all.answer {
        return Err(format!("{name}: the answer depends on the number of jobs").into());
    }
    let [time_one, time_all] = [one, all].map(|it| it.median.as_secs_f64() * 1e3);
    let [peak_one, peak_all] = [one, all].map(|it| it.peak_bytes as f64 / f64::from(1 << 20));
    Ok(format!(
        "| {name} | {} | {} | {time_one:.1} | {time_all:.1} | {peak_one:.1} | {peak_all:.1} |",
        answer.verdict, answer.views
    ))
}

/// Each row of `tmr table` as a command of its own, then the whole table.
fn paper_rows() -> Result<Vec<Row>> {
    let arguments = ["table", "--format", "json"];
    let table = Command::new(TMR).args(arguments).output()?;
    let mut rows = Vec::new();
    for result in measure::results(&table.stdout)? {
        let [file, scheme] = ["file", "scheme"].map(|key| result[key].as_str().unwrap_or_default());
        let command = if result["adt"].is_null() {
            format!("check-smr {file} --spec {scheme}")
        } else {
            format!("verify {file} --smr {scheme}")
        };
        rows.push(Row::new(&command));
    }
    rows.push(Row::new("table"));
    Ok(rows)
}

fn set_rows() -> Result<Vec<Row>> {
    let suite = std::fs::read_to_string(Path::new(BENCHMARKS).join("sets.suite"))?;
    let commands = suite.lines().filter_map(|it| it.strip_prefix("verified "));
    Ok(commands.map(Row::new).collect())
}

fn c_rows() -> Vec<Row> {
    let commands = [
        "verify c/treiber.c",
        "verify c/ms_queue.c",
        "check-smr c/hp_impl.c --spec hp",
    ];
    let under = |command: &str| {
        ["sc", "tso", "c11"].map(|it| Row::new(&format!("{command} --memory {it}")))
    };
    commands.into_iter().flat_map(under).collect()
}

fn progress_rows() -> Vec<Row> {
    let commands = [
        "verify treiber_hp.prog --smr hp",
        "verify ms_queue_hp.prog --smr hp",
        "verify sets/michael_set.prog --smr ebr",
        "verify sets/harris_list.prog --smr ebr",
    ];
    let checked = |command: &str| {
        ["", " --check lock-free", " --check leaks"].map(|it| Row::new(&format!("{command}{it}")))
    };
    commands.into_iter().flat_map(checked).collect()
}

fn explorer_rows() -> Vec<Row> {
    let commands = [
        "explore ms_queue_hp.prog --smr hp --threads 3 --ops 2",
        "verify treiber_gc.prog --smr none",
        "verify ../tests/cases/set/harris_list_hazard.prog --smr hp",
    ];
    commands.map(Row::new).into()
}

fn growth_rows(folder: &Path) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    for series in growth::SERIES {
        for &size in series.sizes {
            let path = folder.join(format!("{}.{}", rows.len(), series.extension));
            std::fs::write(&path, (series.program)(size))?;
            let mut row = Row::new(series.command);
            row.name = format!("{}: {size}", series.name);
            row.arguments.push(path.to_string_lossy().into_owned());
            rows.push(row);
        }
    }
    Ok(rows)
}
