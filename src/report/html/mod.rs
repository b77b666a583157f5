//! Results as one web page that needs no network. All drawing is done here; the page's script
//! only chooses which step is shown.

mod automaton;
mod execution;
mod heap;
mod listing;

use listing::Note;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::summary;
use crate::source::Span;
use crate::verdict::{Outcome, Verdict};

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
                title { (title) " · tmr" }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                @if outcomes.len() > 1 {
                    nav {
                        @for (index, outcome) in outcomes.iter().enumerate() {
                            a href={ "#result-" (index) } { (badge(outcome)) (outcome.context.file) }
                        }
                    }
                }
                @for (index, outcome) in outcomes.iter().enumerate() {
                    article id={ "result-" (index) } { (result(outcome)) }
                }
                footer { "tmr " (env!("CARGO_PKG_VERSION")) }
                script { (PreEscaped(include_str!("page.js"))) }
            }
        }
    };
    page.into_string()
}

fn badge(outcome: &Outcome) -> Markup {
    let name = outcome.verdict.status().name();
    html! { span class={ "badge " (name) } { (name) } }
}

fn result(outcome: &Outcome) -> Markup {
    let context = &outcome.context;
    let notes = notes(outcome);
    html! {
        header {
            h1 {
                (badge(outcome)) span.file { (context.file) }
                @if let Some(subject) = summary::subject(context) { small { (subject) } }
            }
            p.sentence { (summary::sentence(outcome)) }
            @if let Some(trace) = outcome.verdict.trace() { p.cause { (trace.cause) } }
        }
        @if let Some(trace) = outcome.verdict.trace() {
            (execution::player(context, trace, &notes))
            (details(outcome))
        } @else {
            .columns {
                .card { (listing::program(context, &notes, [])) }
                .stack {
                    (details(outcome))
                    @if let Some(scheme) = &context.scheme {
                        (automaton::scheme(&context.sources, scheme))
                    }
                }
            }
        }
    }
}

fn details(outcome: &Outcome) -> Markup {
    let sections = summary::sections(outcome);
    let warnings = &outcome.context.warnings;
    html! {
        @if !sections.is_empty() || !warnings.is_empty() {
            dl.card.details {
                @for section in sections {
                    dt { (section.label) }
                    dd { ul.(section.label) { @for item in section.items { li { (item) } } } }
                }
                @if !warnings.is_empty() {
                    dt { "warnings" }
                    dd { ul { @for warning in warnings { li { (warning.message) } } } }
                }
            }
        }
    }
}

/// What the listing says beside its lines.
fn notes(outcome: &Outcome) -> Vec<Note> {
    let note = |span: Span, class, text: String| Note { span, class, text };
    let verdict = &outcome.verdict;
    let mut notes = Vec::new();
    for point in verdict
        .proof()
        .iter()
        .flat_map(|it| &it.linearization_points)
    {
        let call = format!("{} {}", point.operation, point.case);
        notes.push(note(
            point.span,
            "point",
            format!("linearizes: {}", call.trim_end()),
        ));
    }
    if let Some(span) = verdict.span() {
        let (class, text) = match verdict {
            Verdict::Violated(trace) => ("fault", trace.kind.name()),
            Verdict::Unknown(doubt) => ("doubt", doubt.kind.name()),
            _ => ("fault", verdict.message()),
        };
        notes.push(note(span, class, text.to_owned()));
    }
    for warning in &outcome.context.warnings {
        notes.extend((warning.span).map(|span| note(span, "doubt", warning.message.clone())));
    }
    notes
}
