//! A counterexample to step through: its history, its source, its steps, and the state after each.

use maud::{Markup, html};

use super::heap::{self, Layout};
use super::listing::{self, Note};
use super::{history, prose, thread};
use crate::report::summary;
use crate::source::printable;
use crate::verdict::{Binding, Context, Heap, Kind, Step, Trace};

pub(super) fn player(context: &Context, trace: &Trace, notes: &[Note]) -> Markup {
    let layout = Layout::new(trace);
    let count = trace.steps.len();
    // A race may be found some steps after its second access.
    let is_fault = |step: &Step| Some(step.span) == trace.span;
    let first_shown = (trace.steps.iter().rposition(is_fault)).unwrap_or(count.saturating_sub(1));
    // The threads of a deadlock take no round together, so only a cycle can be played as a loop.
    let again = trace.cycle.filter(|_| trace.kind == Kind::NotLockFree);
    html! {
        .player data-again=[again] {
            .stage {
                .card.controls {
                    button data-move="first" aria-label="First step" { "«" }
                    button data-move="back" aria-label="Previous step" { "‹" }
                    button data-move="forward" aria-label="Next step" { "›" }
                    button data-move="last" aria-label="Last step" { "»" }
                    input type="range" min="1" max=(count) value=(first_shown + 1) aria-label="Step";
                }
                .card.source { (listing::program(context, notes, trace.steps.iter().map(|step| step.span))) }
                .card.state {
                    @for (index, step) in trace.steps.iter().enumerate() {
                        .frame hidden[index != first_shown] {
                            (caption(trace, index))
                            @if step.heap.locals.is_empty() {
                                p.unrecorded { "The heap is recorded only towards the end of so long an execution." }
                            } @else {
                                .drawing { (layout.draw(index)) }
                                (variables(&step.heap))
                            }
                        }
                    }
                    .key { (heap::legend(trace)) (life(trace)) }
                }
            }
            .card.history { (history::draw(trace)) }
            ol.card.steps { @for index in 0..count { (step_row(context, trace, index)) } }
        }
    }
}

fn caption(trace: &Trace, index: usize) -> Markup {
    let step = &trace.steps[index];
    html! {
        p.caption {
            span.position { "Step " (index + 1) " of " (trace.steps.len()) }
            (thread::chip(step.thread)) " "
            (action(trace, step))
            @if is_in_cycle(trace, index) { " " span.flag.loop { (history::ending(trace)) } }
        }
    }
}

fn is_in_cycle(trace: &Trace, index: usize) -> bool {
    trace.cycle.is_some_and(|start| start <= index)
}

fn action(trace: &Trace, step: &Step) -> Markup {
    html! {
        span.action {
            (printable(&step.text))
            @if let Some(missed) = step.missed {
                " " button.flag.stale data-step=(missed) title="Show the store that it misses" { "stale read" }
            }
            @if let Some(remark) = &step.remark {
                " " em { (prose::linked(remark.trim_start_matches("stale: "), trace.steps.len())) }
            }
        }
    }
}

fn variables(heap: &Heap) -> Markup {
    let row = |owner: Markup, bindings: &[Binding]| {
        html! {
            @if !bindings.is_empty() {
                dt { (owner) }
                dd { @for it in bindings { span { (it.name) " = " b { (it.value) } } } }
            }
        }
    };
    html! {
        dl.variables {
            (row(html! { span.chip.global { "shared" } }, &heap.shared))
            @for (number, locals) in heap.locals.iter().enumerate() {
                (row(thread::chip(Some(number)), locals))
            }
        }
    }
}

fn life(trace: &Trace) -> Markup {
    html! {
        @if let Some(guilty) = trace.guilty.as_ref().filter(|it| !it.stages.is_empty()) {
            p.life {
                span { "The life of " b { (guilty.name) } ":" }
                @for (stage, index) in &guilty.stages {
                    button data-step=(index) { (stage.name()) " " small { (index + 1) } }
                }
            }
        }
    }
}

fn step_row(context: &Context, trace: &Trace, index: usize) -> Markup {
    let step = &trace.steps[index];
    // The thread's marker stays on this line until its next step, or until its call ends. A buffered
    // store may reach memory later than that.
    let returned = |call: usize| trace.calls[call].returned.unwrap_or(trace.steps.len());
    let until = step.call.map_or(index, returned).max(index);
    html! {
        li.looped[is_in_cycle(trace, index)] data-step=(index) data-until=(until)
            data-thread=(thread::name(step.thread)) data-at=(listing::anchor(&context.sources, step.span)) {
            span.number { (index + 1) }
            span.who { (thread::chip(step.thread)) }
            span.place { (summary::place(context, step.span)) }
            (action(trace, step))
            @if trace.cycle == Some(index) { span.flag.loop { (history::ending(trace)) } }
        }
    }
}
