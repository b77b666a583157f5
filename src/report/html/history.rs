//! The calls of a counterexample: a lane for each thread, and a bar from each invocation to its return.

use itertools::Itertools;
use maud::{Markup, html};

use super::thread;
use crate::verdict::{ClientCall, Kind, Step, Trace};

/// The steps are cut into columns only where something starts or ends. A column is as wide as the
/// labels need, so a short call keeps its result.
struct Columns {
    /// The first step of each, and then the number of steps.
    cuts: Vec<usize>,
}

impl Columns {
    fn new(trace: &Trace) -> Self {
        let calls = (trace.calls.iter()).flat_map(|it| [it.invoked, last_step(trace, it) + 1]);
        let is_marked = |step: &Step| step.thread.is_none() || step.remark.is_some();
        let marked = (trace.steps.iter().positions(is_marked)).flat_map(|step| [step, step + 1]);
        let ends = [0, trace.steps.len()];
        let cuts = calls.chain(marked).chain(trace.cycle).chain(ends);
        Self {
            cuts: cuts.sorted().dedup().collect(),
        }
    }

    /// The style that puts an element into a row, from one step to another. The names of the lanes
    /// have the grid's first column.
    fn area(&self, row: usize, first: usize, last: usize) -> String {
        let line = |step: usize| self.cuts.partition_point(|&cut| cut < step) + 2;
        format!(
            "grid-area: {row} / {} / auto / {}",
            line(first),
            line(last + 1)
        )
    }
}

fn last_step(trace: &Trace, call: &ClientCall) -> usize {
    call.returned.unwrap_or(trace.steps.len().saturating_sub(1))
}

/// What happens from [`Trace::cycle`] on.
pub(super) fn ending(trace: &Trace) -> &'static str {
    match trace.kind {
        Kind::NotLockFree => "↺ repeats for ever",
        _ => "stuck for ever",
    }
}

pub(super) fn draw(trace: &Trace) -> Markup {
    let columns = Columns::new(trace);
    let steps = || trace.steps.iter().enumerate();
    let has_frees = steps().any(|(_, step)| step.thread.is_none());
    let callers = trace.calls.iter().map(|call| Some(call.thread));
    let lanes: Vec<_> = (callers.sorted().dedup().chain(has_frees.then_some(None))).collect();
    let row = |thread| lanes.iter().take_while(|&&lane| lane != thread).count() + 1;
    let (marks, loops) = (lanes.len() + 1, lanes.len() + 2);
    let last = trace.steps.len().saturating_sub(1);
    html! {
        .lanes style={ "--columns: " (columns.cuts.len() - 1) "; --lanes: " (lanes.len()) } {
            @for &lane in &lanes {
                span.name style={ "grid-row: " (row(lane)) } { (thread::name(lane)) }
            }
            @for call in &trace.calls {
                @let (lane, end) = (Some(call.thread), last_step(trace, call));
                button.bar.(thread::class(lane)).open[call.returned.is_none()] data-step=(end)
                    style=(columns.area(row(lane), call.invoked, end)) {
                    (call.text)
                    @if let Some(result) = &call.result { " → " (result) }
                }
            }
            @for (index, step) in steps() {
                @if step.thread.is_none() {
                    button.bar.reclaimer style=(columns.area(row(None), index, index)) data-step=(index) {
                        (step.text)
                    }
                }
                @if let Some(remark) = &step.remark {
                    button.mark.(thread::class(step.thread)) style=(columns.area(marks, index, index))
                        data-step=(index) title=(remark) { (index + 1) }
                }
            }
            @if let Some(start) = trace.cycle {
                button.loop style=(columns.area(loops, start, last)) data-step=(start) { (ending(trace)) }
            }
            @for (column, (first, end)) in columns.cuts.iter().tuple_windows().enumerate() {
                span.column data-first=(first)
                    style={ "grid-column: " (column + 2) "; --first: " (first) "; --length: " (end - first) } {}
            }
        }
    }
}
