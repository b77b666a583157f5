//! The prover and the explorer, each alone. On the command line, whichever is first hides the other.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use crate::explore::{self, Finding, Hunt};
use crate::ir::Problem;
use crate::limits::{Limits, Stop};
use crate::proof::{self, Clock, Failure, Proved, Settings};
use crate::spec::Memory;
use crate::verdict::{Alarm, Kind, Trace};

/// Work is counted in units of about a microsecond, so no budget lasts this long unless a loop does
/// not count its work.
const HANG: Duration = Duration::from_secs(300);

/// What the prover may spend on one program.
#[derive(Clone, Copy)]
pub(super) struct Budget {
    /// In all.
    work: u64,
    /// On the attempts after the first.
    retries: u64,
}

impl Budget {
    /// More than any proof of a shipped program takes.
    pub(super) const AMPLE: Self = Self {
        work: 5_000_000,
        retries: 400_000,
    };
    /// For programs that are made by the thousand, and are mostly broken.
    pub(super) const TIGHT: Self = Self {
        work: 600_000,
        retries: 40_000,
    };
    /// Enough to run each kind of step, and for small proofs.
    pub(super) const GLANCE: Self = Self {
        work: 10_000,
        retries: 2_000,
    };
}

fn limits() -> Limits {
    Limits {
        deadline: Some(Instant::now() + HANG),
        ..Limits::default()
    }
}

/// The error is `None` if the work ran out.
pub(super) fn prove(problem: Problem, budget: Budget) -> Result<Proved, Option<Box<Alarm>>> {
    let settings = Settings {
        budget: budget.retries,
        trusts_client: problem.options.memory == Memory::C11
            && explore::relies_on_seq_cst(problem.program, problem.scheme),
        ..Settings::default()
    };
    let (limits, mut give_up) = (limits(), |_: Option<&Alarm>| ControlFlow::Break(()));
    let mut clock = Clock::new(&limits, budget.work, &mut give_up);
    proof::prove(problem, settings, &mut clock).map_err(|failure| match failure {
        Failure::Alarm(alarm) => Some(alarm),
        Failure::Called => None,
        Failure::Stopped(stop) => hang(stop),
    })
}

/// Whether the proof says that no execution goes wrong in this way.
pub(super) fn excludes(proved: &Proved, kind: Kind) -> bool {
    match kind {
        Kind::Deadlock => proved.deadlock.is_none(),
        Kind::NotLockFree => proved.livelock.is_none(),
        _ => true,
    }
}

/// Whether the proof is of all that the flags demand.
pub(super) fn is_complete(proved: &Proved, problem: Problem) -> bool {
    excludes(proved, Kind::NotLockFree)
        && (excludes(proved, Kind::Deadlock) || !problem.options.checks.deadlock)
}

pub(super) fn counterexample(problem: Problem, work: u64) -> Option<Box<Trace>> {
    match Hunt::new(problem).advance(work, &limits())? {
        Finding::Violation(trace) => Some(trace),
        Finding::Stopped(stop) => hang(stop),
    }
}

fn hang(stop: Stop) -> ! {
    panic!("{stop:?} was reached before the work ran out")
}
