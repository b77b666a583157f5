//! The words of a result, which the text, SARIF and HTML reports share.

use super::words::{count, time};
use super::{advice, conditions, properties, trace};
use crate::ir::Subject;
use crate::source::Span;
use crate::spec::Adt;
use crate::verdict::{Context, Doubt, Outcome, Proof, Reuse, Verdict};

/// The most steps of an abstract path that are shown. The last ones tell most.
const PATH_STEPS: usize = 12;

/// The most characters of source that a result quotes.
const QUOTE_LENGTH: usize = 56;

/// A heading, and the statements under it.
pub(super) struct Section {
    pub(super) label: &'static str,
    pub(super) items: Vec<String>,
}

pub(super) fn adt_name(adt: Adt) -> &'static str {
    match adt {
        Adt::Stack => "stack",
        Adt::Queue => "queue",
        Adt::Set => "set",
        Adt::Map => "map",
        Adt::None => "none",
    }
}

/// `line 7`, or `queue.h:7` outside the program's own file.
pub(super) fn place(context: &Context, span: Span) -> String {
    let line = context.sources.line(span);
    if context.program == Some(span.file) {
        format!("line {line}")
    } else {
        format!("{}:{line}", context.sources.file(span.file).name)
    }
}

/// The source of a span on one short line.
pub(super) fn quote(context: &Context, span: Span) -> String {
    let words = context.sources.text(span).split_whitespace();
    let mut characters = words
        .flat_map(|word| " ".chars().chain(word.chars()))
        .skip(1);
    let mut quote: String = characters.by_ref().take(QUOTE_LENGTH).collect();
    if characters.next().is_some() {
        quote.push_str("...");
    }
    quote
}

/// What was checked: `queue under hp, sequential consistency`.
pub(super) fn subject(context: &Context) -> Option<String> {
    let scheme = &context.scheme.as_ref()?.name;
    let subject = match context.subject? {
        Subject::Structure(Adt::None) => format!("safety under {scheme}"),
        Subject::Structure(adt) => format!("{} under {scheme}", adt_name(adt)),
        Subject::Implementation => {
            let slots = count(context.slots? as u64, "slot");
            format!("implementation of {scheme}, {slots}")
        }
    };
    let implementation = context.implementation.as_ref();
    let implementation = implementation.map(|file| format!(" as {file} implements it"));
    let (implementation, memory) = (implementation.unwrap_or_default(), context.memory?.title());
    Some(format!("{subject}{implementation}, {memory}"))
}

/// The verdict in one sentence.
pub(super) fn sentence(outcome: &Outcome) -> String {
    let Outcome {
        context, verdict, ..
    } = outcome;
    match verdict {
        Verdict::Verified(_) => {
            let claim = match context.subject {
                Some(Subject::Implementation) => "It frees nothing that the observer forbids",
                Some(Subject::Structure(Adt::None)) | None => "Memory-safe",
                Some(Subject::Structure(_)) => "Linearizable and memory-safe",
            };
            match conditions::bound_threads(context) {
                true => format!("{claim}, up to the number of threads in the conditions."),
                false => format!("{claim}, for any number of threads."),
            }
        }
        Verdict::Bounded(_) => "Nothing goes wrong within the bound. That is no proof.".to_owned(),
        Verdict::Error(error) => error.message.clone(),
        Verdict::Violated(_) | Verdict::Unknown(_) => {
            let kind = verdict.kind().map_or("", |kind| kind.name());
            let at = (verdict.span()).map(|span| format!(" at {}", place(context, span)));
            format!("{kind}{}: {}", at.unwrap_or_default(), verdict.message())
        }
    }
}

/// What a result of one line adds to its [`subject`], so that it claims no more than the whole one.
pub(super) fn qualification(outcome: &Outcome) -> Option<String> {
    let context = &outcome.context;
    let particular = conditions::particular(outcome).join("; ");
    let particular = (!particular.is_empty()).then(|| format!("conditions: {particular}"));
    let parts: Vec<String> = advice::holds(context)
        .into_iter()
        .chain(particular)
        .collect();
    (!parts.is_empty()).then(|| parts.join("; "))
}

/// The details of a result, but for its trace.
pub(super) fn sections(outcome: &Outcome) -> Vec<Section> {
    let context = &outcome.context;
    let mut sections = match &outcome.verdict {
        Verdict::Verified(proof) => of_proof(context, proof),
        Verdict::Unknown(doubt) => of_doubt(context, doubt),
        Verdict::Bounded(_) | Verdict::Violated(_) => Vec::new(),
        Verdict::Error(_) => return Vec::new(),
    };
    let searched = outcome.verdict.searched().map(trace::searched);
    let properties = properties::of(outcome).into_iter();
    let properties: Vec<_> = properties.map(|it| format!("{}: {}", it.0, it.1)).collect();
    sections.extend([
        section("searched", searched),
        section("proved", advice::holds(context)),
        section("try", advice::for_doubt(outcome)),
        section("properties", [properties.join("; ")]),
        section("conditions", conditions::all(outcome)),
    ]);
    if outcome.verdict.trace().is_none() {
        sections.push(section("effort", [effort(outcome)]));
    }
    sections.retain(|section| !section.items.is_empty());
    sections
}

fn section(label: &'static str, items: impl IntoIterator<Item = String>) -> Section {
    let items = items.into_iter().collect();
    Section { label, items }
}

fn of_proof(context: &Context, proof: &Proof) -> Vec<Section> {
    let points = proof.linearization_points.iter().map(|point| {
        let (place, code) = (place(context, point.span), quote(context, point.span));
        let call = format!("{} {}", point.operation, point.case);
        format!("{} at {place}: {code}", call.trim_end())
    });
    let reuse = proof.reuse.map(|reuse| match reuse {
        Reuse::One => "the paper's route: no pointer race and no harmful ABA",
        Reuse::All => "any freed address, modelled directly",
    });
    vec![
        section("proved", proof.obligations.clone()),
        section("content", proof.content.clone()),
        section("linearizes", points),
        section("reuse", reuse.map(str::to_owned)),
    ]
}

fn of_doubt(context: &Context, doubt: &Doubt) -> Vec<Section> {
    let skipped = doubt.path.len().saturating_sub(PATH_STEPS);
    let earlier = (skipped > 0).then(|| format!("({})", count(skipped as u64, "earlier step")));
    let steps = doubt.path[skipped..].iter().map(|step| {
        let who = if step.interference { "another" } else { "this" };
        let (place, code) = (place(context, step.span), quote(context, step.span));
        format!("{who} thread, {place}: {code}")
    });
    let meaning = (!doubt.path.is_empty())
        .then(|| "the path is the prover's abstraction; no execution need follow it".to_owned());
    vec![
        section("path", earlier.into_iter().chain(steps)),
        section("note", meaning),
        section("lost", doubt.lost.clone()),
    ]
}

fn effort(outcome: &Outcome) -> String {
    let effort = &outcome.context.effort;
    let mut parts = Vec::new();
    if effort.views > 0 {
        parts.push(count(effort.views as u64, "view"));
    }
    if effort.abas > 0 {
        let abas = count(effort.abas as u64, "ABA");
        parts.push(format!("{abas} ({})", time(effort.aba_time)));
    }
    parts.push(time(outcome.time));
    parts.join(", ")
}

/// The name of a trace's thread.
pub(super) fn thread_name(thread: Option<usize>) -> String {
    match thread {
        None => "reclaimer".to_owned(),
        Some(0) => "init".to_owned(),
        Some(number) => format!("thread {number}"),
    }
}
