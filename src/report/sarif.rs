//! Results as SARIF 2.1.0, for code scanning in CI and for editors.

use std::fmt::Write;
use std::path::Path;

use itertools::Itertools;
use serde_json::{Map, Value, json};

use super::json::pretty;
use super::{conditions, paths, properties, summary};
use crate::source::{Diagnostic, Sources, Span};
use crate::verdict::{Kind, Outcome, Status, Trace, Verdict};

const SCHEMA: &str =
    "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json";

const BAD_INPUT: &str = "bad-input";
const WARNING: &str = "warning";

/// GitHub refuses a log in which a result has more steps. The last ones tell most.
const MAX_STEPS: usize = 10_000;

/// A log with one result for each finding. A proof is no finding, so it only marks its artifact:
/// viewers that ignore a result's `kind` would show a passing one as an alert.
///
/// Paths below the folder `here` are relative to it, as code scanning needs them.
pub(crate) fn log(outcomes: &[Outcome], here: &Path) -> String {
    let mut results = Vec::new();
    let mut artifacts: Vec<Value> = Vec::new();
    for outcome in outcomes {
        let context = &outcome.context;
        let places = Places {
            sources: &context.sources,
            here,
        };
        results.extend(finding(outcome, places));
        results.extend(context.warnings.iter().map(|warning| {
            let place = places.or_start(warning.span, &context.file);
            result(WARNING, "warning", &with_help(warning), &place)
        }));
        let artifact = json!({
            "location": { "uri": uri(&context.file, here) },
            "properties": claims(outcome),
        });
        if !artifacts.contains(&artifact) {
            artifacts.push(artifact);
        }
    }
    let succeeded = (outcomes.iter()).all(|outcome| outcome.verdict.status() != Status::Error);
    let models = outcomes.iter().filter_map(|it| it.context.memory);
    let models = models.sorted().dedup().map(|it| it.title()).join(", ");
    document(json!({
        "invocations": [{ "executionSuccessful": succeeded }],
        "artifacts": artifacts,
        "results": results,
        "properties": { "memoryModel": models },
    }))
}

/// The log of a command that failed before it had a result for each file. A result must have a
/// place, so an error that is about no file is a notification.
pub(crate) fn failure(sources: &Sources, error: &Diagnostic, here: &Path) -> String {
    let (places, text) = (Places { sources, here }, with_help(error));
    let found = (error.span).map(|span| result(BAD_INPUT, "error", &text, &places.of(span)));
    document(json!({
        "invocations": [{
            "executionSuccessful": false,
            "toolExecutionNotifications": [{ "level": "error", "message": message(&text) }],
        }],
        "results": Vec::from_iter(found),
    }))
}

fn document(mut run: Value) -> String {
    const OF_KIND: &str = "An error comes with an execution that tmr has replayed. A warning is an \
        obligation that the proof could not meet, for which no execution was found.";
    let rules = (Kind::ALL
        .iter()
        .map(|kind| (kind.name(), kind.meaning(), OF_KIND)))
    .chain([
        (
            BAD_INPUT,
            "A file or an argument that tmr cannot use",
            "Nothing was checked.",
        ),
        (
            WARNING,
            "A likely slip in the source",
            "It has no bearing on the verdict.",
        ),
    ])
    .map(|(id, meaning, help)| {
        json!({
            "id": id,
            "shortDescription": { "text": meaning },
            "fullDescription": { "text": format!("{meaning}.") },
            "help": { "text": format!("{meaning}. {help}") },
        })
    });
    run["tool"] = json!({ "driver": {
        "name": "tmr",
        "version": env!("CARGO_PKG_VERSION"),
        "rules": rules.collect::<Vec<_>>(),
    } });
    run["columnKind"] = json!("unicodeCodePoints");
    pretty(&json!({ "$schema": SCHEMA, "version": "2.1.0", "runs": [run] }))
}

/// A verdict and all that qualifies it.
fn claims(outcome: &Outcome) -> Value {
    let context = &outcome.context;
    let properties = properties::of(outcome).into_iter();
    let mut claims: Map<_, _> = properties.map(|it| (it.0.into(), it.1.into())).collect();
    claims.insert("verdict".into(), json!(outcome.verdict.status().name()));
    claims.insert("subject".into(), json!(summary::subject(context)));
    claims.insert("conditions".into(), json!(conditions::all(outcome)));
    claims.extend(context.holds.map(|it| ("holds".into(), json!(it.name()))));
    claims.into()
}

fn finding(outcome: &Outcome, places: Places) -> Option<Value> {
    let (context, verdict) = (&outcome.context, &outcome.verdict);
    let place = places.or_start(verdict.span(), &context.file);
    let (kind, level, mut lines) = match verdict {
        Verdict::Verified(_) | Verdict::Bounded(_) => return None,
        Verdict::Error(error) => {
            return Some(result(BAD_INPUT, "error", &with_help(error), &place));
        }
        Verdict::Unknown(doubt) => {
            let mut lines = vec![format!("No proof and no counterexample: {}", doubt.message)];
            lines.extend(doubt.lost.iter().map(|fact| format!("lost: {fact}")));
            let advice = super::advice::for_doubt(outcome).into_iter();
            lines.extend(advice.map(|it| format!("try: {it}")));
            (doubt.kind, "warning", lines)
        }
        Verdict::Violated(trace) => {
            let lines = [&trace.message, &trace.cause].into_iter();
            let lines = lines.chain(&trace.advice).cloned().collect();
            (trace.kind, "error", lines)
        }
    };
    lines.extend(summary::subject(context).map(|it| format!("checked as: {it}")));
    lines.extend(summary::qualification(outcome));
    let mut result = result(kind.name(), level, &lines.join("\n"), &place);
    result["properties"] = claims(outcome);
    let flows = verdict.trace().map(|trace| thread_flows(trace, places));
    if let Some(flows) = flows.filter(|flows| !flows.is_empty()) {
        result["codeFlows"] = json!([{ "threadFlows": flows }]);
    }
    Some(result)
}

fn result(rule: &str, level: &str, text: &str, place: &Value) -> Value {
    json!({ "ruleId": rule, "level": level, "message": message(text), "locations": [place] })
}

fn with_help(diagnostic: &Diagnostic) -> String {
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
            '[' | ']' | '\\' => escaped.push('\\'),
            '{' | '}' => escaped.push(character),
            _ => {}
        }
        escaped.push(character);
    }
    json!({ "text": escaped })
}

/// One flow for each thread. `executionOrder` says how they interleave.
fn thread_flows(trace: &Trace, places: Places) -> Vec<Value> {
    let skipped = trace.steps.len().saturating_sub(MAX_STEPS);
    let threads = (0..=trace.threads).map(Some).chain([None]);
    let flows = threads.filter_map(|thread| {
        let steps = trace.steps.iter().enumerate().skip(skipped);
        let steps = steps.filter(|(_, step)| step.thread == thread);
        let locations = steps.map(|(order, step)| {
            let mut place = places.of(step.span);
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

/// Turns spans into locations.
#[derive(Clone, Copy)]
struct Places<'a> {
    sources: &'a Sources,
    here: &'a Path,
}

impl Places<'_> {
    /// Code scanning refuses a result with no place, so one without a span gets the first line.
    fn or_start(self, span: Option<Span>, file: &str) -> Value {
        match span {
            Some(span) => self.of(span),
            None => self.physical(file, &json!({ "startLine": 1 })),
        }
    }

    fn of(self, span: Span) -> Value {
        let file = self.sources.file(span.file);
        let column = |offset: u32| {
            let before = file.text[..offset as usize].chars().rev();
            before.take_while(|&character| character != '\n').count() + 1
        };
        let end = Span {
            start: span.end,
            ..span
        };
        let region = json!({
            "startLine": self.sources.line(span),
            "startColumn": column(span.start),
            "endLine": self.sources.line(end),
            "endColumn": column(span.end),
        });
        self.physical(&file.name, &region)
    }

    fn physical(self, file: &str, region: &Value) -> Value {
        let artifact = json!({ "uri": uri(file, self.here) });
        json!({ "physicalLocation": { "artifactLocation": artifact, "region": region } })
    }
}

fn uri(path: &str, here: &Path) -> String {
    let path = paths::normalised(path, here);
    let mut uri = String::new();
    if path.is_absolute() {
        uri.push_str(if cfg!(windows) { "file:///" } else { "file://" });
    }
    for byte in path.to_string_lossy().bytes() {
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
        let uri = |path| uri(path, Path::new(""));
        assert_eq!(uri("my queue#2/é.prog"), "my%20queue%232/%C3%A9.prog");
        assert_eq!(uri("javascript:x"), "javascript%3Ax");
        #[cfg(unix)]
        assert_eq!(uri("/a/b.c"), "file:///a/b.c");
    }

    #[test]
    fn text_makes_no_link_and_no_placeholder() {
        assert_eq!(message("[a](1) {0}")["text"], r"\[a\](1) {{0}}");
        assert_eq!(message(r"\[a](1)")["text"], r"\\\[a\](1)");
    }
}
