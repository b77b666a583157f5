//! What a result says about deadlock, lock-freedom and leaks.

use crate::verdict::{Kind, Outcome, Verdict};

/// Each property's name, and `proved`, `refuted`, `bounded`, `undecided` or `not asked`.
pub(super) fn of(outcome: &Outcome) -> Vec<(&'static str, &'static str)> {
    let (verdict, checks) = (&outcome.verdict, outcome.context.checks);
    if matches!(verdict, Verdict::Error(_)) {
        return Vec::new();
    }
    let state = |is_asked: bool, is_proved: bool, refuters: &[Kind]| match verdict {
        _ if !is_asked => "not asked",
        Verdict::Verified(_) if is_proved => "proved",
        Verdict::Bounded(_) => "bounded",
        Verdict::Violated(trace) if refuters.contains(&trace.kind) => "refuted",
        _ => "undecided",
    };
    let excludes_deadlock = verdict.proof().is_some_and(|it| it.excludes_deadlock);
    // A call that can never return runs for ever, since waiting counts as running.
    let stalls = [Kind::NotLockFree, Kind::Deadlock];
    vec![
        (
            "deadlock-free",
            state(true, excludes_deadlock, &[Kind::Deadlock]),
        ),
        ("lock-free", state(checks.lock_free, true, &stalls)),
        ("leak-free", state(checks.leaks, true, &[Kind::Leak])),
    ]
}
