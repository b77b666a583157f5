//! What a verdict takes for granted. Every format carries all of it.

use super::words::count;
use crate::ir::Subject;
use crate::observer::Sort;
use crate::spec::Memory;
use crate::verdict::{Context, Outcome, Verdict};

const FAIR_MEMORY: &str =
    "for progress, every store eventually becomes visible to a thread that keeps reading";

/// The whole list: first what the headline names, then the [`particular`] ones.
pub(super) fn all(outcome: &Outcome) -> Vec<String> {
    let context = &outcome.context;
    if matches!(outcome.verdict, Verdict::Error(_)) {
        return Vec::new();
    }
    let standing = [
        context.memory.map(memory),
        other_half(context),
        slots(context),
    ];
    let standing = standing.into_iter().flatten();
    standing.chain(particular(outcome)).collect()
}

/// Those that do not follow from the memory model, the scheme and the number of slots.
pub(super) fn particular(outcome: &Outcome) -> Vec<String> {
    let Outcome {
        context, verdict, ..
    } = outcome;
    let mut conditions = context.conditions.clone();
    match verdict {
        Verdict::Error(_) => conditions.clear(),
        Verdict::Bounded(searched) => {
            let further = searched.conditions.iter();
            conditions.extend(
                further
                    .filter(|it| !context.conditions.contains(it))
                    .cloned(),
            );
        }
        Verdict::Verified(proof) if proof.excludes_deadlock => {
            let is_weak = context.memory != Some(Memory::Sc);
            conditions.extend(is_weak.then(|| FAIR_MEMORY.to_owned()));
        }
        _ => {}
    }
    conditions
}

/// The slot numbers that an implementation was checked for, if its scheme has any.
pub(super) fn slots(context: &Context) -> Option<String> {
    let mut calls = context.scheme.as_ref()?.calls.iter();
    let slots = (context.slots).filter(|_| calls.any(|it| it.parameters.contains(&Sort::Int)))?;
    let number = count(slots as u64, "slot");
    Some(format!("the client uses {number}, numbered from 0"))
}

/// Whether one of the conditions is a bound on threads.
pub(super) fn bound_threads(context: &Context) -> bool {
    let is_bound = |it: &String| it.contains("there are at most ") && it.contains(" thread");
    context.conditions.iter().any(is_bound)
}

fn memory(memory: Memory) -> String {
    match memory {
        Memory::Sc => "memory is sequentially consistent",
        Memory::Tso => "memory follows x86-TSO, and the compiler reorders no access",
        Memory::C11 => "memory follows C11, as repaired in RC11",
    }
    .to_owned()
}

/// What one of the paper's two proofs asks of the other, unless both were made.
fn other_half(context: &Context) -> Option<String> {
    let scheme = &context.scheme.as_ref()?.name;
    match context.subject? {
        Subject::Structure(_) if context.implementation.is_some() => None,
        Subject::Structure(_) => Some(format!(
            "the reclaimer frees only what the observer of {scheme} allows"
        )),
        Subject::Implementation => {
            Some("the client retires no address again before it is freed".to_owned())
        }
    }
}
