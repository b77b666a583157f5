//! Results as one web page that needs no network. All drawing is done here; the page's script
//! only chooses which step is shown, and keeps it in sight.

mod automaton;
mod execution;
mod heap;
mod history;
mod listing;
mod prose;
mod thread;
mod tracks;

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::summary;
use crate::source::{Diagnostic, Sources, printable};
use crate::verdict::{Outcome, Trace, Verdict};

/// Even if some text escaped its quoting, it could load nothing and send nothing.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'";

pub(crate) fn page(outcomes: &[Outcome]) -> String {
    let title = match outcomes {
        [one] => format!("{}: {}", one.verdict.status().name(), one.context.file),
        _ => format!("{} results", outcomes.len()),
    };
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (printable(&title)) " · tmr" }
                style {
                    (PreEscaped(include_str!("page.css")))
                    (PreEscaped(include_str!("player.css")))
                }
            }
            body {
                @if outcomes.len() > 1 {
                    nav {
                        @for (index, outcome) in outcomes.iter().enumerate() {
                            a href={ "#result-" (index) } { (title_of(outcome)) }
                        }
                    }
                }
                @for (index, outcome) in outcomes.iter().enumerate() {
                    // A click gives it the focus, and with that the keys.
                    article id={ "result-" (index) } tabindex="-1" { (result(outcome)) }
                }
                footer { "tmr " (env!("CARGO_PKG_VERSION")) }
                script { (PreEscaped(include_str!("page.js"))) }
            }
        }
    };
    page.into_string()
}

fn title_of(outcome: &Outcome) -> Markup {
    let name = outcome.verdict.status().name();
    html! { span.badge.(name) { (name) } span.file { (printable(&outcome.context.file)) } }
}

fn result(outcome: &Outcome) -> Markup {
    let context = &outcome.context;
    let notes = listing::notes(outcome);
    let objector = outcome.verdict.trace().and_then(|it| it.objector.as_ref());
    let scheme = html! {
        @if let Some(scheme) = &context.scheme {
            (automaton::scheme(&context.sources, scheme, objector))
        }
    };
    html! {
        @match &outcome.verdict {
            Verdict::Error(error) => {
                (header(outcome))
                (diagnostic(&context.sources, error))
            }
            Verdict::Violated(trace) => {
                .screen { (header(outcome)) (execution::player(context, trace, &notes)) }
                .columns { (details(outcome)) (scheme) }
            }
            _ => {
                (header(outcome))
                .columns {
                    .card.program { (listing::program(context, &notes, [])) }
                    .stack { (details(outcome)) (scheme) }
                }
            }
        }
    }
}

fn header(outcome: &Outcome) -> Markup {
    let trace = outcome.verdict.trace();
    let steps = trace.map_or(0, |trace| trace.steps.len());
    html! {
        header {
            h1 {
                (title_of(outcome))
                @if let Some(subject) = summary::subject(&outcome.context) {
                    small { (printable(&subject)) }
                }
            }
            p.sentence { (prose::linked(&summary::sentence(outcome), steps)) }
            @if let Some(trace) = trace { (explanation(trace)) }
        }
    }
}

fn explanation(trace: &Trace) -> Markup {
    html! {
        p.cause { (prose::linked(&trace.cause, trace.steps.len())) }
        @for advice in &trace.advice { p.advice { (prose::linked(advice, trace.steps.len())) } }
    }
}

/// The place of an error, the lines around it, and its help.
fn diagnostic(sources: &Sources, error: &Diagnostic) -> Markup {
    html! {
        @if let Some(span) = error.span {
            .card.excerpt {
                h2 { (printable(&sources.file(span.file).name)) ":" (sources.line(span)) }
                (listing::excerpt(sources, span))
            }
        }
        @if let Some(help) = &error.help { p.help { b { "Help: " } (prose::plain(help)) } }
    }
}

fn details(outcome: &Outcome) -> Markup {
    let context = &outcome.context;
    let sections = summary::sections(outcome);
    let warning = |warning: &Diagnostic| {
        html! {
            @if let Some(span) = warning.span { (summary::place(context, span)) ": " }
            (prose::plain(&warning.message))
            @if let Some(help) = &warning.help { " (" (prose::plain(help)) ")" }
        }
    };
    html! {
        @if !sections.is_empty() || !context.warnings.is_empty() {
            dl.card.details {
                @for section in sections {
                    dt { (section.label) }
                    dd {
                        ul data-section=(section.label) {
                            @for item in &section.items { li { (prose::plain(item)) } }
                        }
                    }
                }
                @if !context.warnings.is_empty() {
                    dt { "warnings" }
                    dd { ul { @for it in &context.warnings { li { (warning(it)) } } } }
                }
            }
        }
    }
}
