//! What to try after a result that is no proof.

use crate::ir::Subject;
use crate::spec::Memory;
use crate::verdict::{Context, Doubt, Kind, Outcome, Verdict};

/// Edits that spare the proof a fact, by words of the phrase that reports its loss.
const EDITS: [(&str, &str); 5] = [
    (
        "holds a value",
        "read the value from the very node that the deciding step checks",
    ),
    (
        "once it is unlinked",
        "check that the node is still linked after reading its pointers",
    ),
    (
        "sole right",
        "retire a node only in the thread whose exchange has unlinked it",
    ),
    (
        "still protects",
        "keep each protection until the last use of its node",
    ),
    (
        "too large to follow",
        "split the observer, or give it fewer states and tracked variables",
    ),
];

/// What was proved under a stronger memory model than the one that was asked for.
pub(super) fn holds(context: &Context) -> Option<String> {
    let name = context.holds?.name();
    Some(format!(
        "safety holds under `{name}`: `--memory {name}` proves it"
    ))
}

/// Edits and flags, a phrase each. A trace has its own advice.
pub(super) fn for_doubt(outcome: &Outcome) -> Vec<String> {
    let Verdict::Unknown(doubt) = &outcome.verdict else {
        return Vec::new();
    };
    let context = &outcome.context;
    let mut advice = Vec::from_iter(doubt.help.as_deref().or(for_kind(context, doubt)));
    // With a proof under a stronger model, the facts about the heap are not what is missing.
    if context.holds.is_none() {
        let is_lost = |words: &str| doubt.lost.iter().any(|fact| fact.contains(words));
        advice.extend(EDITS.iter().filter(|it| is_lost(it.0)).map(|it| it.1));
    }
    if !doubt.path.is_empty() {
        advice.push("a `--timeout` of a minute or more buys further attempts and a longer search");
        if context.dump.is_empty() {
            advice.push("`--dump` prints the view at which the proof fails");
        }
    }
    advice.into_iter().map(str::to_owned).collect()
}

fn for_kind(context: &Context, doubt: &Doubt) -> Option<&'static str> {
    if context.holds.is_some() && context.memory > Some(Memory::Sc) {
        return Some(
            "make the atomic accesses around this line `seq_cst`; once there is a proof, `tmr orders` finds weaker ones that keep it",
        );
    }
    let is_structure = matches!(context.subject, Some(Subject::Structure(_)));
    Some(match doubt.kind {
        Kind::PointerRace | Kind::HarmfulAba | Kind::Elision => {
            "`--reuse all` models reuse directly, and needs no such condition"
        }
        Kind::NotLinearizable if is_structure => "`--adt none` asks for safety alone",
        Kind::Deadlock if context.checks.deadlock => {
            "without `--check deadlock`, this is a condition of the verdict"
        }
        Kind::NotLockFree => "without `--check lock-free`, safety is proved",
        Kind::Leak if context.checks.leaks => "without `--check leaks`, a node may be lost",
        Kind::Uninitialized => "give the variable or field a value where it is created",
        Kind::NullDereference => "test the pointer against NULL before this use",
        Kind::UseAfterFree if is_structure => {
            "protect the node, then check that it is still linked, and only then use it"
        }
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::report::json::{self, Record};
    use crate::report::text;

    fn unknown(holds: Option<Memory>) -> Outcome {
        let doubt = Doubt {
            lost: vec!["whether the scheme still protects a node".to_owned()],
            ..Doubt::new(Kind::UseAfterFree, "this node may be freed")
        };
        Outcome {
            context: Context {
                memory: Some(Memory::C11),
                holds,
                ..Context::default()
            },
            verdict: Verdict::Unknown(doubt),
            time: Duration::ZERO,
        }
    }

    #[test]
    fn a_lost_fact_comes_with_the_edit_that_spares_it() {
        let outcome = unknown(None);
        for shown in [
            text::result(&outcome),
            json::document(&[Record::from(&outcome)]),
        ] {
            assert!(shown.contains("still protects") && shown.contains("keep each protection"));
        }
    }

    #[test]
    fn with_a_proof_under_a_stronger_model_the_advice_is_about_orders() {
        let outcome = unknown(Some(Memory::Tso));
        assert!(text::brief(&outcome).contains("holds under `tso`"));
        let advice = for_doubt(&outcome);
        assert!(
            advice.len() == 1 && advice[0].contains("`seq_cst`"),
            "{advice:?}"
        );
    }
}
