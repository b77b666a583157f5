//! Results as SARIF 2.1.0, for code scanning in CI and for editors.

use std::fmt::Write;

use serde_json::{Value, json};

use super::json::pretty;
use super::summary;
use crate::source::{Diagnostic, Sources, Span};
use crate::verdict::{Kind, Outcome, Status, Trace, Verdict};

const SCHEMA: &str =
    "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json";

const BAD_INPUT: &str = "bad-input";
const WARNING: &str = "warning";

/// A log with one result for each finding. A proof is no finding, so it only marks its artifact:
/// viewers that ignore a result's `kind` would show a passing one as an alert.
pub(crate) fn log(outcomes: &[Outcome]) -> String {
    let mut results = Vec::new();
    let mut artifacts: Vec<Value> = Vec::new();
    for outcome in outcomes {
        let context = &outcome.context;
        results.extend(finding(outcome));
        results.extend(context.warnings.iter().map(|warning| {
            let place = place_in(outcome, warning.span);
            result(WARNING, "warning", &advice(warning), Some(place))
        }));
        let artifact = json!({
            "location": { "uri": uri(&context.file) },
            "properties": {
                "verdict": outcome.verdict.status().name(),
                "subject": summary::subject(context),
            },
        });
        if !artifacts.contains(&artifact) {
            artifacts.push(artifact);
        }
    }
    let succeeded = (outcomes.iter()).all(|outcome| outcome.verdict.status() != Status::Error);
    document(&results, &artifacts, succeeded)
}

/// The log of a command that failed before it had a result for each file.
pub(crate) fn failure(sources: &Sources, error: &Diagnostic) -> String {
    let place = error.span.map(|span| location(sources, span));
    let result = result(BAD_INPUT, "error", &advice(error), place);
    document(&[result], &[], false)
}

fn document(results: &[Value], artifacts: &[Value], succeeded: bool) -> String {
    let rules = (Kind::ALL.iter().map(|kind| (kind.name(), kind.meaning())))
        .chain([
            (BAD_INPUT, "A file or an argument that tmr cannot use"),
            (WARNING, "A sign that a verdict says less than it seems to"),
        ])
        .map(|(id, meaning)| json!({ "id": id, "shortDescription": { "text": meaning } }));
    pretty(&json!({
        "$schema": SCHEMA,
        "version": "2.1.0",
        "runs": [{
            "tool": { "driver": {
                "name": "tmr",
                "version": env!("CARGO_PKG_VERSION"),
                "rules": rules.collect::<Vec<_>>(),
            } },
            "invocations": [{ "executionSuccessful": succeeded }],
            "columnKind": "unicodeCodePoints",
            "artifacts": artifacts,
            "results": results,
            "properties": { "memoryModel": summary::MEMORY_MODEL },
        }],
    }))
}

fn finding(outcome: &Outcome) -> Option<Value> {
    let place = Some(place_in(outcome, outcome.verdict.span()));
    match &outcome.verdict {
        Verdict::Verified(_) | Verdict::Bounded(_) => None,
        Verdict::Error(error) => Some(result(BAD_INPUT, "error", &advice(error), place)),
        Verdict::Unknown(doubt) => {
            let text = format!("No proof and no counterexample: {}", doubt.message);
            Some(result(doubt.kind.name(), "warning", &text, place))
        }
        Verdict::Violated(trace) => {
            let text = format!("{}\n{}", trace.message, trace.cause);
            let mut result = result(trace.kind.name(), "error", &text, place);
            let flows = thread_flows(&outcome.context.sources, trace);
            result["codeFlows"] = json!([{ "threadFlows": flows }]);
            Some(result)
        }
    }
}

fn result(rule: &str, level: &str, text: &str, place: Option<Value>) -> Value {
    json!({
        "ruleId": rule,
        "level": level,
        "message": message(text),
        "locations": Vec::from_iter(place),
    })
}

fn advice(diagnostic: &Diagnostic) -> String {
    match &diagnostic.help {
        Some(help) => format!("{}\nhelp: {help}", diagnostic.message),
        None => diagnostic.message.clone(),
    }
}

/// In a SARIF message, square brackets make a link and braces a placeholder.
fn message(text: &str) -> Value {
    let mut escaped = String::new();
    for character in text.chars() {
        match character {
            '[' | ']' => escaped.push('\\'),
            '{' | '}' => escaped.push(character),
            _ => {}
        }
        escaped.push(character);
    }
    json!({ "text": escaped })
}

/// One flow for each thread. `executionOrder` says how they interleave.
fn thread_flows(sources: &Sources, trace: &Trace) -> Vec<Value> {
    let threads = (0..=trace.threads).map(Some).chain([None]);
    let flows = threads.filter_map(|thread| {
        let steps = trace.steps.iter().enumerate();
        let steps = steps.filter(|(_, step)| step.thread == thread);
        let locations = steps.map(|(order, step)| {
            let mut place = location(sources, step.span);
            let (text, importance) = match &step.remark {
                Some(remark) => (format!("{} ({remark})", step.text), "essential"),
                None => (step.text.clone(), "important"),
            };
            place["message"] = message(&text);
            json!({ "executionOrder": order, "importance": importance, "location": place })
        });
        let locations: Vec<Value> = locations.collect();
        let id = summary::thread_name(thread);
        (!locations.is_empty()).then(|| json!({ "id": id, "locations": locations }))
    });
    flows.collect()
}

/// Code scanning drops a result with no place, so one without a span gets the file's first line.
fn place_in(outcome: &Outcome, span: Option<Span>) -> Value {
    match span {
        Some(span) => location(&outcome.context.sources, span),
        None => physical(&outcome.context.file, &json!({ "startLine": 1 })),
    }
}

fn location(sources: &Sources, span: Span) -> Value {
    let file = sources.file(span.file);
    let column = |offset: u32| {
        let before = file.text[..offset as usize].chars().rev();
        before.take_while(|&character| character != '\n').count() + 1
    };
    let end = Span {
        start: span.end,
        ..span
    };
    let region = json!({
        "startLine": sources.line(span),
        "startColumn": column(span.start),
        "endLine": sources.line(end),
        "endColumn": column(span.end),
    });
    physical(&file.name, &region)
}

fn physical(file: &str, region: &Value) -> Value {
    json!({ "physicalLocation": { "artifactLocation": { "uri": uri(file) }, "region": region } })
}

fn uri(path: &str) -> String {
    let mut uri = String::new();
    if std::path::Path::new(path).is_absolute() {
        uri.push_str(if cfg!(windows) { "file:///" } else { "file://" });
    }
    for byte in path.bytes() {
        if std::path::is_separator(byte.into()) {
            uri.push('/');
        } else if byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) {
            uri.push(byte.into());
        } else {
            let _ = write!(uri, "%{byte:02X}");
        }
    }
    uri
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_become_uri_references() {
        assert_eq!(uri("my queue#2/é.prog"), "my%20queue%232/%C3%A9.prog");
        assert_eq!(uri("javascript:x"), "javascript%3Ax");
        #[cfg(unix)]
        assert_eq!(uri("/a/b.c"), "file:///a/b.c");
    }

    #[test]
    fn text_makes_no_link_and_no_placeholder() {
        assert_eq!(message("[a](1) {0}")["text"], r"\[a\](1) {{0}}");
    }
}
