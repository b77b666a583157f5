//! Questions about schemes alone.

use crate::limits::Stop;
use crate::observer::compare::Comparison;
use crate::observer::elision::{Property, Support};
use crate::observer::witness::{Answer, event_text};
use crate::observer::{Meter, Scheme, Sort, racy};
use crate::source::Diagnostic;
use crate::verdict::{Kind, Searched, Status};

/// A proof, a witness against, or neither.
#[derive(Debug)]
pub(crate) struct Judgement {
    pub(crate) status: Status,
    pub(crate) kind: Option<Kind>,
    pub(crate) message: String,
    pub(crate) witness: Vec<String>,
    /// What else was found out, a sentence each.
    pub(crate) findings: Vec<String>,
}

impl Judgement {
    pub(crate) fn of_stop(stop: Stop) -> Self {
        let verdict = super::of_stop(stop, Searched::default());
        Self {
            status: verdict.status(),
            kind: verdict.kind(),
            message: verdict.message().to_owned(),
            witness: Vec::new(),
            findings: Vec::new(),
        }
    }
}

/// Whether the scheme meets the side conditions of the paper's route.
pub(crate) fn check(scheme: &Scheme, meter: &Meter<'_>) -> Judgement {
    let answers = Property::ALL.map(|property| (property, property.check(scheme, meter)));
    let finding = |(property, answer): &(Property, Answer<_>)| {
        let state = match answer {
            Answer::Proved => "holds",
            Answer::Refuted(_) => "fails",
            Answer::Undecided(_) => "is undecided",
        };
        format!("{} {state}: {}", property.name(), property.meaning())
    };
    let findings = answers
        .iter()
        .map(finding)
        .chain(races(scheme, meter))
        .collect();
    if let Some(stop) = meter.stop() {
        return Judgement::of_stop(stop);
    }
    let (status, kind, message, witness) = match Support::of(&answers) {
        Support::Broken(witness) => (
            Status::Unknown,
            Some(Kind::Elision),
            witness.message(),
            witness.difference.lines(scheme),
        ),
        support @ Support::Undecided(_) => (
            Status::Unknown,
            Some(Kind::Unsupported),
            support.explain(scheme),
            Vec::new(),
        ),
        support @ Support::Supported => {
            (Status::Verified, None, support.explain(scheme), Vec::new())
        }
    };
    Judgement {
        status,
        kind,
        message,
        witness,
        findings,
    }
}

/// Whether `first` allows only frees that `second` allows.
pub(crate) fn compare(
    first: &Scheme,
    second: &Scheme,
    meter: &Meter<'_>,
) -> Result<Judgement, Diagnostic> {
    let comparison = Comparison::new(first, second)?;
    let answer = match (comparison.check(meter), meter.stop()) {
        (_, Some(stop)) => return Ok(Judgement::of_stop(stop)),
        (Answer::Proved, _) => {
            other_difference(first, second).map_or(Answer::Proved, Answer::Undecided)
        }
        (answer, _) => answer,
    };
    let (first, second) = (&first.name, &second.name);
    let (status, kind, message, witness) = match answer {
        Answer::Proved => {
            let message = format!(
                "{first} allows only frees that {second} allows, so a data structure that is correct under {second} is correct under {first}"
            );
            (Status::Verified, None, message, Vec::new())
        }
        Answer::Refuted(excess) => {
            let events = excess
                .history
                .iter()
                .map(|event| event_text(&comparison.merged, event));
            let message =
                format!("{first} allows this history, and {second} forbids its last free");
            (
                Status::Violated,
                Some(Kind::ForbiddenFree),
                message,
                events.collect(),
            )
        }
        Answer::Undecided(reason) => (Status::Unknown, Some(Kind::Unsupported), reason, Vec::new()),
    };
    Ok(Judgement {
        status,
        kind,
        message,
        witness,
        findings: Vec::new(),
    })
}

/// Why a structure that is correct under `second` may not be under `first`, whatever their frees.
fn other_difference(first: &Scheme, second: &Scheme) -> Option<String> {
    let (name, other) = (&first.name, &second.name);
    if second.recycles && !first.recycles {
        return Some(format!(
            "{other} keeps freed nodes readable, and {name} does not"
        ));
    }
    let (own, others) = (first.statements(), second.statements());
    if let Some(statement) = own
        .iter()
        .chain(&others)
        .find(|it| own.contains(it) != others.contains(it))
    {
        return Some(format!("only one of {name} and {other} says `{statement}`"));
    }
    let part = |scheme: &Scheme, call: &str| {
        let call = scheme.call_named(call)?;
        let closer = scheme.nests.iter().find(|pair| pair.0 == call);
        let closer = closer.map(|pair| scheme.calls[pair.1].name.clone());
        Some((closer, scheme.waits.contains(&call)))
    };
    let differs = |call: &&str| {
        part(first, call)
            .zip(part(second, call))
            .is_some_and(|it| it.0 != it.1)
    };
    let call = first
        .calls
        .iter()
        .map(|call| call.name.as_str())
        .find(differs)?;
    Some(format!(
        "`{call}` does not nest or wait in {name} as it does in {other}"
    ))
}

/// For each pointer that a call takes: whether the call is racy if that one is invalid.
fn races(scheme: &Scheme, meter: &Meter<'_>) -> Vec<String> {
    let mut findings = Vec::new();
    for (id, call) in scheme.calls.iter_enumerated() {
        for at in (0..call.parameters.len()).filter(|&at| call.parameters[at] == Sort::Ptr) {
            let invalid: Vec<bool> = (0..call.parameters.len())
                .map(|other| other == at)
                .collect();
            let answer = match racy::check(scheme, id, &invalid, meter) {
                Answer::Proved => "is not racy",
                Answer::Refuted(_) => "is racy",
                Answer::Undecided(_) => "may be racy",
            };
            findings.push(format!(
                "{call} {answer} if argument {} is an invalid pointer",
                at + 1
            ));
        }
    }
    findings
}
