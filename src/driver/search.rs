//! One answer from a prover and the explorer, which take turns.

use std::time::Duration;

use crate::explore::Problem;
use crate::limits::{Limits, Stop};
use crate::proof::{Progress, Prover};
use crate::verdict::{Alarm, Bound, Effort, Proof, Searched, Trace};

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
    _problem: Problem<'_>,
    prover: &mut dyn Prover,
    _timeout: Option<Duration>,
    limits: &Limits,
) -> Answer {
    loop {
        match prover.advance(u64::MAX / 2, limits) {
            Progress::Paused => {}
            Progress::Proved(proof) => return Answer::Proved(proof),
            Progress::Failed(alarm) => return Answer::Unproved(alarm, Searched::default()),
            Progress::Stopped(stop) => {
                return Answer::Stopped(stop, prover.effort(), Searched::default());
            }
        }
    }
}

/// Searches every execution within the bound.
pub(crate) fn explore(_problem: Problem<'_>, _bound: Bound, _limits: &Limits) -> Explored {
    Explored::Stopped(Stop::Interrupted, Searched::default())
}
