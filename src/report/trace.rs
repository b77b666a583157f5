//! A counterexample for the terminal, and the extent of a search in words.

use std::fmt::Write;

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::summary;
use super::text::{BOLD, DIM, WIDTH};
use super::words::{count, wrap};
use crate::source::{Sources, printable};
use crate::verdict::{Bound, ClientCall, Objector, Searched, Step, Trace};

/// A longer section is shown in part.
const MAX_LINES: usize = 400;

/// The columns of a step: its number, thread and line, then its source, then what happens.
const PREFIX_WIDTH: usize = 21;
const SOURCE_WIDTH: usize = 38;

pub(crate) fn render(trace: &Trace, sources: &Sources) -> String {
    let mut out = String::new();
    if trace.calls.len() > 1 {
        let _ = writeln!(out, "  {BOLD}Calls{BOLD:#}");
        abridged(&mut out, |out| history(trace, out));
        out.push('\n');
    }
    let _ = writeln!(out, "  {BOLD}Steps{BOLD:#}");
    abridged(&mut out, |out| steps(trace, sources, out));
    out.push('\n');
    if let Some(life) = trace.guilty.as_ref().filter(|life| !life.stages.is_empty()) {
        let stages: Vec<_> = (life.stages.iter())
            .map(|(stage, step)| format!("{} ({})", stage.name(), step + 1))
            .collect();
        paragraph(
            &format!("Life of {}", life.name),
            &stages.join(", "),
            &mut out,
        );
    }
    paragraph("Cause", &trace.cause, &mut out);
    if let Some(Objector { observer, state }) = &trace.objector {
        paragraph(
            "Observer",
            &format!("{observer} is in its state {state}."),
            &mut out,
        );
    }
    for advice in &trace.advice {
        paragraph("Note", advice, &mut out);
    }
    out
}

/// Writes a section, without its middle if it is very long.
fn abridged(out: &mut String, write: impl FnOnce(&mut String)) {
    let mut section = String::new();
    write(&mut section);
    let lines: Vec<&str> = section.split_inclusive('\n').collect();
    if lines.len() <= MAX_LINES {
        return out.push_str(&section);
    }
    let (head, tail) = (MAX_LINES / 20, lines.len() - MAX_LINES / 4);
    out.extend(lines[..head].iter().copied());
    let _ = writeln!(
        out,
        "    {DIM}... {} more; `--format json` has all{DIM:#}",
        count((tail - head) as u64, "line")
    );
    out.extend(lines[tail..].iter().copied());
}

fn paragraph(label: &str, text: &str, out: &mut String) {
    let mut label = label;
    for line in wrap(&printable(text), WIDTH - 14) {
        let _ = writeln!(out, "  {BOLD}{label:12}{BOLD:#}{line}");
        label = "";
    }
}

fn thread_name(thread: Option<usize>) -> String {
    match thread {
        Some(thread @ 1..) => format!("T{thread}"),
        _ => summary::thread_name(thread),
    }
}

fn with_result(call: &ClientCall) -> String {
    let result = call
        .result
        .as_ref()
        .map(|result| format!(" returns {result}"));
    printable(&format!("{}{}", call.text, result.unwrap_or_default()))
}

/// Cuts the text to `width` columns, or pads it.
fn fit(text: &str, width: usize) -> String {
    let mut fitted = text.to_owned();
    if text.width() > width {
        let mut used = 0;
        let fits = |letter: &char| {
            used += letter.width().unwrap_or(0);
            used + 3 <= width
        };
        fitted = text.chars().take_while(fits).chain("...".chars()).collect();
    }
    format!(
        "{fitted}{}",
        " ".repeat(width.saturating_sub(fitted.width()))
    )
}

/// A column for each thread, and a row for each invocation and return, in their order.
fn history(trace: &Trace, out: &mut String) {
    let calls = &trace.calls[1..];
    let mut rows = Vec::new();
    for call in calls {
        let end = call.returned.unwrap_or(usize::MAX);
        let is_within = |step: usize| call.invoked < step && step < end;
        let overlaps = calls
            .iter()
            .any(|other| is_within(other.invoked) || other.returned.is_some_and(is_within));
        if call.returned.is_some() && !overlaps {
            rows.push((call.invoked, call.thread, with_result(call)));
            continue;
        }
        rows.push((
            call.invoked,
            call.thread,
            format!("{} ...", printable(&call.text)),
        ));
        if call.returned.is_some() {
            rows.push((
                end,
                call.thread,
                printable(&format!(
                    "... returns {}",
                    call.result.as_deref().unwrap_or("")
                )),
            ));
        }
    }
    rows.sort();
    let widest = rows.iter().map(|row| row.2.width()).max().unwrap_or(0);
    let column = (widest + 3).min((WIDTH - 4) / trace.threads.max(1));
    let names: String = (1..=trace.threads)
        .map(|thread| fit(&thread_name(Some(thread)), column))
        .collect();
    let _ = writeln!(out, "    {DIM}{}{DIM:#}", names.trim_end());
    for (_, thread, text) in rows {
        let indent = " ".repeat(column * (thread - 1));
        let _ = writeln!(
            out,
            "    {indent}{}",
            fit(&text, WIDTH - 4 - indent.len()).trim_end()
        );
    }
}

/// The last step of the call that starts at `at`, if nothing interrupts it and none of it matters.
fn foldable(trace: &Trace, at: usize) -> Option<(&ClientCall, usize)> {
    let index = trace.steps[at].call?;
    let call = &trace.calls[index];
    let end = call
        .returned
        .filter(|&end| call.invoked == at && end + 1 < trace.steps.len())
        .filter(|&end| trace.cycle.is_none_or(|start| start <= at || end < start))?;
    let is_plain =
        |step: &Step| step.remark.is_none() && step.call.is_none_or(|other| other == index);
    trace.steps[at..=end]
        .iter()
        .all(is_plain)
        .then_some((call, end))
}

fn steps(trace: &Trace, sources: &Sources, out: &mut String) {
    let (mut at, mut previous) = (0, None);
    while let Some(step) = trace.steps.get(at) {
        let thread = thread_name(step.thread);
        if trace.cycle == Some(at) {
            let _ = writeln!(out, "  {BOLD}From here on, for ever{BOLD:#}");
            previous = None;
        }
        if let Some((call, end)) = foldable(trace, at) {
            let numbers = if at == end {
                format!("{}", at + 1)
            } else {
                format!("{}-{}", at + 1, end + 1)
            };
            let text = format!(
                "{}{}",
                with_result(call),
                node_changes(&trace.steps[at..=end])
            );
            let text = fit(&text, WIDTH - PREFIX_WIDTH + 4);
            let _ = writeln!(
                out,
                "  {DIM}{numbers:>7}{DIM:#} {thread:6} {}",
                text.trim_end()
            );
            at = end + 1;
            continue;
        }
        let line = sources.line(step.span);
        // The reclaimer's name is longer than its column, and its steps have no source.
        let mut place = " ".repeat(SOURCE_WIDTH + 4 - thread.len().saturating_sub(6));
        if step.thread.is_some()
            && previous.replace((step.thread, line)) != Some((step.thread, line))
        {
            place = format!(
                "{line:>3} {}",
                fit(
                    &printable(sources.line_text(step.span).trim()),
                    SOURCE_WIDTH
                )
            );
        }
        at += 1;
        let style = if at == trace.steps.len() || step.remark.is_some() {
            BOLD
        } else {
            anstyle::Style::new()
        };
        let mut prefix = format!("  {DIM}{at:>7}{DIM:#} {thread:6} {DIM}{place}{DIM:#}");
        let room = WIDTH - PREFIX_WIDTH - SOURCE_WIDTH - 2;
        let remark = step
            .remark
            .iter()
            .flat_map(|remark| wrap(&format!("^ {}", printable(remark)), room));
        for text in wrap(&printable(&step.text), room).into_iter().chain(remark) {
            let _ = writeln!(
                out,
                "{prefix}  {style}{}{style:#}",
                fit(&text, room).trim_end()
            );
            prefix = " ".repeat(PREFIX_WIDTH + SOURCE_WIDTH);
        }
    }
}

/// What a folded call has done to nodes, so that later steps can name them.
fn node_changes(steps: &[Step]) -> String {
    let verbs = ["allocates ", "retire(", "deletes ", "frees ", "puts "];
    let changes: Vec<&str> = (steps.iter().map(|step| step.text.as_str()))
        .filter(|text| {
            verbs.iter().any(|verb| text.starts_with(verb)) && !text.ends_with(" returns")
        })
        .collect();
    if changes.is_empty() {
        String::new()
    } else {
        format!(": {}", printable(&changes.join("; ")))
    }
}

fn bound(bound: &Bound) -> String {
    let threads = count(bound.threads as u64, "thread");
    if bound.total < bound.threads.saturating_mul(bound.calls) {
        format!(
            "{threads} with {} in all",
            count(bound.total as u64, "call")
        )
    } else if bound.threads == 1 {
        format!("{threads} with {}", count(bound.calls as u64, "call"))
    } else {
        format!("{threads} with {} each", count(bound.calls as u64, "call"))
    }
}

pub(super) fn searched(searched: &Searched) -> String {
    let bounds: Vec<_> = searched.bounds.iter().map(bound).collect();
    let states = count(searched.states, "state");
    let mut text = match bounds.is_empty() {
        true => format!("{states}, and no bound in full"),
        false => format!("every execution of {} ({states})", bounds.join("; ")),
    };
    if searched.random_runs > 0 {
        let _ = write!(text, ", and {}", count(searched.random_runs, "random run"));
    }
    if !searched.conditions.is_empty() {
        let _ = write!(
            text,
            "; provided that {}",
            searched.conditions.join(", and ")
        );
    }
    if let Some(gap) = searched.gaps.first() {
        let _ = write!(text, "; except where {}", gap.message);
    }
    text
}
