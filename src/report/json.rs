//! Results as JSON. Scripts rely on these fields: add to them, but change none.

use std::collections::BTreeMap;

use serde::Serialize;

use super::{advice, conditions, properties, summary, trace};
use crate::driver::paper::{self, Figures};
use crate::ir::Subject;
use crate::source::{Diagnostic, Sources, Span};
use crate::verdict::{ClientCall, Outcome, Searched, Status, Trace, Verdict};

/// The whole output of a command.
pub(crate) fn document(results: &[Record]) -> String {
    #[derive(Serialize)]
    struct Document<'a> {
        format: u32,
        results: &'a [Record],
    }
    pretty(&Document { format: 1, results })
}

pub(crate) fn pretty(value: &impl Serialize) -> String {
    serde_json::to_string_pretty(value).expect("all keys are strings") + "\n"
}

/// One result. The fields up to `conditions` are always present.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Record {
    pub(crate) file: Option<String>,
    pub(crate) scheme: Option<String>,
    pub(crate) adt: Option<&'static str>,
    #[serde(serialize_with = "status_name")]
    pub(crate) verdict: Status,
    pub(crate) kind: Option<&'static str>,
    pub(crate) message: String,
    pub(crate) line: Option<u32>,
    pub(crate) reuse: Option<&'static str>,
    pub(crate) views: usize,
    pub(crate) abas: usize,
    pub(crate) seconds: f64,
    pub(crate) aba_seconds: f64,
    pub(crate) linearization_points: Vec<Point>,
    pub(crate) trace: Option<Vec<Step>>,
    pub(crate) conditions: Vec<String>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) properties: BTreeMap<&'static str, &'static str>,
    /// The file that `line` is in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) source: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) help: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) cause: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) advice: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) lost: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) calls: Vec<Call>,
    /// The index in `trace` from which the steps can repeat for ever.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) cycle: Option<usize>,
    /// The observer that forbids a free, and its state.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) observer: Option<[String; 2]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) slots: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) implementation: Option<String>,
    /// The value of `--memory`, of which `memory_model` is the title.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) memory: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) memory_model: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) holds: Option<&'static str>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) obligations: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) assumptions: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) readings: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) warnings: Vec<Warning>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) path: Vec<PathStep>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) searched: Option<Search>,
    /// For `orders`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) changes: Option<Vec<serde_json::Value>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) diff: Option<String>,
    /// A history, for the `observer` commands.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) witness: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) findings: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) expected: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) as_expected: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) paper: Option<Paper>,
}

fn status_name<S: serde::Serializer>(status: &Status, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(status.name())
}

#[derive(Debug, Serialize)]
struct Place {
    line: Option<u32>,
    source: Option<String>,
}

impl Place {
    fn new(sources: &Sources, span: Option<Span>) -> Self {
        Self {
            line: span.map(|span| sources.line(span)),
            source: span.map(|span| sources.file(span.file).name.clone()),
        }
    }
}

#[derive(Debug, Serialize)]
pub(crate) struct Point {
    operation: String,
    #[serde(flatten)]
    place: Place,
    case: String,
}

#[derive(Debug, Serialize)]
pub(crate) struct Step {
    thread: Option<usize>,
    #[serde(flatten)]
    place: Place,
    text: String,
    call: Option<String>,
    remark: Option<String>,
    /// For a stale read, the index of the store that it misses.
    #[serde(skip_serializing_if = "Option::is_none")]
    missed: Option<usize>,
}

#[derive(Debug, Serialize)]
pub(crate) struct Call {
    thread: usize,
    text: String,
    result: Option<String>,
    /// Indices in `trace`.
    invoked: usize,
    returned: Option<usize>,
}

impl From<&ClientCall> for Call {
    fn from(call: &ClientCall) -> Self {
        Self {
            thread: call.thread,
            text: call.text.clone(),
            result: call.result.clone(),
            invoked: call.invoked,
            returned: call.returned,
        }
    }
}

#[derive(Debug, Serialize)]
pub(crate) struct Warning {
    message: String,
    #[serde(flatten)]
    place: Place,
}

impl Warning {
    pub(crate) fn new(sources: &Sources, warning: &Diagnostic) -> Self {
        Self {
            message: warning.message.clone(),
            place: Place::new(sources, warning.span),
        }
    }
}

#[derive(Debug, Serialize)]
pub(crate) struct PathStep {
    #[serde(flatten)]
    place: Place,
    other_thread: bool,
}

#[derive(Debug, Serialize)]
pub(crate) struct Search {
    bounds: Vec<Bound>,
    states: u64,
    text: String,
}

#[derive(Debug, Serialize)]
struct Bound {
    threads: usize,
    ops: usize,
    total_ops: usize,
}

impl From<&Searched> for Search {
    fn from(searched: &Searched) -> Self {
        let bounds = searched.bounds.iter().map(|bound| Bound {
            threads: bound.threads,
            ops: bound.calls,
            total_ops: bound.total,
        });
        Self {
            bounds: bounds.collect(),
            states: searched.states,
            text: trace::searched(searched),
        }
    }
}

#[derive(Debug, Serialize)]
pub(crate) struct Paper {
    table: u8,
    machine: &'static str,
    answer: &'static str,
    states: Option<u64>,
    abas: Option<u64>,
    seconds: f64,
    aba_seconds: Option<f64>,
}

impl From<Figures> for Paper {
    fn from(figures: Figures) -> Self {
        Self {
            table: figures.table,
            machine: paper::MACHINE,
            answer: figures.answer,
            states: figures.states,
            abas: figures.abas,
            seconds: figures.seconds,
            aba_seconds: figures.aba_seconds,
        }
    }
}

impl Record {
    /// The result of a command that failed before it had one for each file.
    pub(crate) fn error(sources: &Sources, error: &Diagnostic) -> Self {
        let Place { line, source } = Place::new(sources, error.span);
        Self {
            file: source.clone(),
            verdict: Status::Error,
            message: error.message.clone(),
            line,
            source,
            help: error.help.clone(),
            ..Self::default()
        }
    }
}

impl From<&Outcome> for Record {
    fn from(outcome: &Outcome) -> Self {
        let Outcome {
            context, verdict, ..
        } = outcome;
        let sources = &context.sources;
        let Place { line, source } = Place::new(sources, verdict.span());
        let mut record = Self {
            file: Some(context.file.clone()),
            scheme: context.scheme.as_ref().map(|scheme| scheme.name.clone()),
            adt: match context.subject {
                Some(Subject::Structure(adt)) => Some(summary::adt_name(adt)),
                _ => None,
            },
            verdict: verdict.status(),
            kind: verdict.kind().map(|kind| kind.name()),
            message: verdict.message().to_owned(),
            line,
            source,
            views: context.effort.views,
            abas: context.effort.abas,
            seconds: outcome.time.as_secs_f64(),
            aba_seconds: context.effort.aba_time.as_secs_f64(),
            slots: context.slots,
            implementation: context.implementation.clone(),
            memory: context.memory.map(|memory| memory.name()),
            memory_model: context.memory.map(|memory| memory.title()),
            holds: context.holds.map(|memory| memory.name()),
            conditions: conditions::all(outcome),
            properties: properties::of(outcome).into_iter().collect(),
            readings: context.readings.clone(),
            warnings: (context.warnings.iter())
                .map(|warning| Warning::new(sources, warning))
                .collect(),
            searched: verdict.searched().map(Search::from),
            ..Self::default()
        };
        match verdict {
            Verdict::Verified(proof) => {
                record.reuse = proof.reuse.map(|reuse| reuse.name());
                record.obligations.clone_from(&proof.obligations);
                record.assumptions.clone_from(&record.conditions);
                (record.assumptions).retain(|it| !context.readings.contains(it));
                let points = proof.linearization_points.iter().map(|point| Point {
                    operation: point.operation.clone(),
                    place: Place::new(sources, Some(point.span)),
                    case: point.case.clone(),
                });
                record.linearization_points = points.collect();
            }
            Verdict::Violated(trace) => {
                record.trace = Some(steps(sources, trace));
                record.calls = trace.calls.iter().map(Call::from).collect();
                record.cause = Some(trace.cause.clone());
                (record.advice, record.cycle) = (trace.advice.clone(), trace.cycle);
                record.observer = trace.objector.clone().map(|it| [it.observer, it.state]);
            }
            Verdict::Unknown(doubt) => {
                let path = doubt.path.iter().map(|step| PathStep {
                    place: Place::new(sources, Some(step.span)),
                    other_thread: step.interference,
                });
                record.path = path.collect();
                record.lost.clone_from(&doubt.lost);
                record.advice = advice::for_doubt(outcome);
            }
            Verdict::Error(error) => record.help.clone_from(&error.help),
            Verdict::Bounded(_) => {}
        }
        record
    }
}

fn steps(sources: &Sources, trace: &Trace) -> Vec<Step> {
    let steps = trace.steps.iter().map(|step| Step {
        thread: step.thread,
        place: Place::new(sources, Some(step.span)),
        text: step.text.clone(),
        call: step.call.map(|call| trace.calls[call].text.clone()),
        remark: step.remark.clone(),
        missed: step.missed,
    });
    steps.collect()
}
