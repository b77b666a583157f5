//! A counterexample to step through: its history, its steps, and the state after each.

use maud::{Markup, html};

use super::heap::{self, Layout};
use super::listing::{self, Note};
use crate::report::summary::{self, thread_name};
use crate::verdict::{Binding, ClientCall, Context, Step, Trace};

/// The colours that the style sheet has for threads.
const THREAD_COLOURS: usize = 4;

/// The class that gives a thread its colour.
pub(super) fn thread_class(thread: Option<usize>) -> String {
    match thread {
        None => "reclaimer".to_owned(),
        Some(0) => "init".to_owned(),
        Some(number) => format!("t{}", (number - 1) % THREAD_COLOURS + 1),
    }
}

fn short_name(thread: Option<usize>) -> String {
    match thread {
        None => "SMR".to_owned(),
        Some(0) => "init".to_owned(),
        Some(number) => format!("T{number}"),
    }
}

fn chip(thread: Option<usize>) -> Markup {
    html! { span.chip.(thread_class(thread)) title=(thread_name(thread)) { (short_name(thread)) } }
}

pub(super) fn player(context: &Context, trace: &Trace, notes: &[Note]) -> Markup {
    let layout = Layout::new(trace);
    let count = trace.steps.len();
    html! {
        .player {
            .card.history {
                (history(trace))
                .controls {
                    .buttons {
                        button data-move="first" aria-label="First step" { "«" }
                        button data-move="back" aria-label="Previous step" { "‹" }
                        button data-move="forward" aria-label="Next step" { "›" }
                        button data-move="last" aria-label="Last step" { "»" }
                    }
                    input type="range" min="1" max=(count) value=(count) aria-label="Step";
                }
            }
            .columns {
                .card { (listing::program(context, notes, trace.steps.iter().map(|step| step.span))) }
                .stack {
                    .card {
                        @for (index, step) in trace.steps.iter().enumerate() {
                            .frame hidden[index + 1 != count] {
                                p.caption {
                                    span.position { "Step " (index + 1) " of " (count) }
                                    (chip(step.thread)) (action(step))
                                }
                                .drawing { (layout.draw(&step.heap)) }
                                (variables(step))
                            }
                        }
                        (heap::legend())
                        (life(trace))
                    }
                    ol.card.steps { @for index in 0..count { (step_row(context, trace, index)) } }
                }
            }
        }
    }
}

fn action(step: &Step) -> Markup {
    html! {
        span.action {
            (step.text)
            @if let Some(remark) = &step.remark { " " em { (remark) } }
        }
    }
}

/// A lane for each thread, with a bar from each call's invocation to its return.
fn history(trace: &Trace) -> Markup {
    let count = trace.steps.len();
    let bar = |thread, first: usize, last: usize, label: &str, is_open: bool| {
        let style = format!("grid-column: {} / {}", first + 1, last + 2);
        html! {
            button.bar.(thread_class(thread)).open[is_open] style=(style) data-step=(last) title=(label) { (label) }
        }
    };
    let label = |call: &ClientCall| match &call.result {
        Some(result) => format!("{} → {result}", call.text),
        None => call.text.clone(),
    };
    let frees = || (trace.steps.iter().enumerate()).filter(|(_, step)| step.thread.is_none());
    html! {
        .lanes style={ "--steps: " (count) } {
            @for thread in (0..=trace.threads).map(Some) {
                @let mut calls = trace.calls.iter().filter(|call| Some(call.thread) == thread).peekable();
                @if calls.peek().is_some() {
                    span.name { (thread_name(thread)) }
                    .lane {
                        @for call in calls {
                            @let last = call.returned.unwrap_or(count.saturating_sub(1));
                            (bar(thread, call.invoked, last, &label(call), call.returned.is_none()))
                        }
                    }
                }
            }
            @if frees().next().is_some() {
                span.name { (thread_name(None)) }
                .lane { @for (index, _) in frees() { (bar(None, index, index, "free", false)) } }
            }
        }
    }
}

fn variables(step: &Step) -> Markup {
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
            (row(html! { span.chip.global { "shared" } }, &step.heap.shared))
            @for (thread, locals) in step.heap.locals.iter().enumerate() {
                (row(chip(Some(thread)), locals))
            }
        }
    }
}

fn life(trace: &Trace) -> Markup {
    html! {
        @if let Some(guilty) = &trace.guilty {
            p.life {
                "The life of " b { (guilty.name) } ":"
                @for (stage, index) in &guilty.stages {
                    button data-step=(index) { (stage.name()) " " small { (index + 1) } }
                }
            }
        }
    }
}

fn step_row(context: &Context, trace: &Trace, index: usize) -> Markup {
    let step = &trace.steps[index];
    // The thread's marker stays on this line until its next step, or until its call ends.
    let until = match step.call {
        Some(call) => trace.calls[call].returned.unwrap_or(trace.steps.len()),
        None => index,
    };
    html! {
        li data-step=(index) data-until=(until) data-thread=(thread_name(step.thread))
            data-at=(listing::anchor(&context.sources, step.span)) {
            span.number { (index + 1) }
            (chip(step.thread))
            span.place { (summary::place(context, step.span)) }
            (action(step))
        }
    }
}
