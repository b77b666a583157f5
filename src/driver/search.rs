//! One answer from a prover and the explorer, which work side by side.

use std::time::Duration;

use crate::explore::{self, Finding, Hunt};
use crate::ir::Problem;
use crate::limits::{Limits, Stop};
use crate::proof::{Progress, Prover};
use crate::verdict::{Alarm, Bound, Effort, Proof, Searched, Trace};

/// The work that a proof does before the explorer gets a turn. Most proofs need less.
const HEAD_START: u64 = 300_000;

/// After that both have turns at once, because a broken program's proof may swell for long.
const PROVER_TURN: u64 = 200_000;
const EXPLORER_TURN: u64 = 2_000;
const EXPLORER_TURN_IN_DOUBT: u64 = 100_000;

/// A proof that needs more turns than this is in doubt too.
const PATIENCE: u32 = 16;

/// The work of the search after a proof has failed, unless a long timeout buys more.
const SEARCH_BUDGET: u64 = 4_000_000;

#[derive(Debug)]
pub(crate) enum Answer {
    Proved(Proof),
    /// With the size of the attempt at a proof.
    Violated(Box<Trace>, Effort),
    /// The proof failed, and the search found nothing before its budget or a limit ended it.
    Unproved(Alarm, Searched),
    /// A limit ended the proof.
    Stopped(Stop, Effort, Searched),
}

/// The answer of the explorer alone.
#[derive(Debug)]
pub(crate) enum Explored {
    /// Nothing was found. If there are [`Searched::gaps`], the bound was not covered in full.
    Bounded(Searched),
    Violated(Box<Trace>),
    Stopped(Stop, Searched),
}

/// Proves the program, or looks for an execution that breaks it.
///
/// `timeout` is the one that the user gave, if any: a long one buys a longer search.
pub(crate) fn decide(
    problem: Problem<'_>,
    prover: &mut Prover<'_>,
    timeout: Option<Duration>,
    limits: &Limits,
) -> Answer {
    if std::env::var_os("TMR_PROOF_ONLY").is_some() { // TEMP
        return match prover.advance(u64::MAX, limits) { // TEMP
            Progress::Proved(proof) => Answer::Proved(proof), // TEMP
            Progress::Failed(alarm) => Answer::Unproved(alarm, Searched::default()), // TEMP
            _ => Answer::Stopped(Stop::Memory, prover.effort(), Searched::default()), // TEMP
        }; // TEMP
    } // TEMP
    let mut hunt: Option<Hunt<'_>> = None;
    let mut progress = prover.advance(HEAD_START, limits);
    let mut turns = 0;
    let alarm = loop {
        match progress {
            Progress::Proved(proof) => return Answer::Proved(proof),
            Progress::Failed(alarm) => break alarm,
            Progress::Stopped(stop) => {
                let searched = hunt.as_ref().map(Hunt::searched).unwrap_or_default();
                return Answer::Stopped(stop, prover.effort(), searched);
            }
            Progress::Paused => turns += 1,
        }
        let work = if turns > PATIENCE || prover.has_stumbled() {
            EXPLORER_TURN_IN_DOUBT
        } else {
            EXPLORER_TURN
        };
        let hunt = hunt.get_or_insert_with(|| Hunt::new(problem));
        // Both turns always run in full, so the answer does not depend on which ends first.
        let finding = rayon::in_place_scope(|scope| {
            scope.spawn(|_| progress = prover.advance(PROVER_TURN, limits));
            hunt.advance(work, limits)
        });
        match finding {
            Some(Finding::Violation(trace)) => return Answer::Violated(trace, prover.effort()),
            Some(Finding::Stopped(stop)) if matches!(progress, Progress::Paused) => {
                progress = Progress::Stopped(stop);
            }
            _ => {}
        }
    };
    let bought = timeout.map_or(0, |timeout| {
        u64::try_from(timeout.as_micros() / 4).unwrap_or(u64::MAX)
    });
    let mut hunt = hunt.unwrap_or_else(|| Hunt::new(problem));
    match hunt.advance(SEARCH_BUDGET.max(bought), limits) {
        Some(Finding::Violation(trace)) => Answer::Violated(trace, alarm.effort),
        None | Some(Finding::Stopped(_)) => Answer::Unproved(alarm, hunt.searched()),
    }
}

/// Searches every execution within the bound.
pub(crate) fn explore(problem: Problem<'_>, bound: Bound, limits: &Limits) -> Explored {
    match explore::within(problem, bound, limits) {
        (None, searched) => Explored::Bounded(searched),
        (Some(Finding::Violation(trace)), _) => Explored::Violated(trace),
        (Some(Finding::Stopped(stop)), searched) => Explored::Stopped(stop, searched),
    }
}
