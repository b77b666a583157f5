//! One answer from a prover and the explorer, which work side by side.

use std::ops::ControlFlow;
use std::time::Duration;

use crate::explore::{self, Finding, Hunt};
use crate::ir::{Problem, Subject};
use crate::limits::{Limits, Stop};
use crate::proof::{self, Clock, Failure, Help, Proved, Settings};
use crate::spec::Memory;
use crate::verdict::{Alarm, Bound, Effort, Kind, Proof, Reuse, Searched, Trace};

/// The work that a proof does before the explorer gets a turn. Most proofs need less.
const HEAD_START: u64 = 50_000;

/// After that they take turns, because a broken program's proof may swell for long.
const PROVER_TURN: u64 = 25_000;
const EXPLORER_TURN: u64 = 1_000;
const EXPLORER_TURN_IN_DOUBT: u64 = 100_000;

/// A proof that needs more turns than this is in doubt too.
const PATIENCE: u32 = 40;

/// The work of further attempts at a proof, and of the search, unless a long timeout buys more.
const PROOF_BUDGET: u64 = 400_000;
pub(crate) const SEARCH_BUDGET: u64 = 1_200_000;
/// The work of the search for a deadlock that the proof has not excluded.
const DEADLOCK_BUDGET: u64 = 40_000;

const DEADLOCK_NOT_EXCLUDED: &str = "deadlock not excluded";

/// What an implementation needs if it has `seq_cst` accesses in place of fences.
pub(super) const SEQ_CST_CLIENT: &str = "the structure's own atomic accesses are seq_cst";
const FENCE_AFTER_JOIN: &str = "each thread runs a seq_cst fence after `join`";

/// What the user has asked of a proof, beyond the problem.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Wishes {
    pub(crate) route: Option<Reuse>,
    /// The one that the user gave, if any: a long one buys more attempts and a longer search.
    pub(crate) timeout: Option<Duration>,
    pub(crate) wants_dump: bool,
    /// Only a proof is of use, so no search follows one that has failed.
    pub(crate) skips_refutation: bool,
    pub(crate) help: Help,
}

#[derive(Debug)]
pub(crate) enum Answer {
    Proved(Proof),
    /// With the size of the attempt at a proof, and a stronger memory model under which there is one.
    Violated(Box<Trace>, Effort, Option<Memory>),
    /// The proof failed, and the search found nothing before its budget or a limit ended it.
    Unproved(Box<Alarm>, Searched),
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
pub(crate) fn decide(problem: Problem<'_>, wishes: Wishes, limits: &Limits) -> Answer {
    let bought = wishes.timeout.map_or(0, |it| {
        u64::try_from(it.as_micros() / 4).unwrap_or(u64::MAX)
    });
    let budget = SEARCH_BUDGET.max(bought);
    let settings = Settings {
        route: wishes.route,
        budget: PROOF_BUDGET.max(bought / 4),
        wants_dump: wishes.wants_dump,
        help: wishes.help,
        trusts_client: problem.options.memory == Memory::C11
            && explore::relies_on_seq_cst(problem.program, problem.scheme),
    };
    let (mut hunt, mut finding, mut turns) = (None, None, 0);
    let mut interlude = |stumble: Option<&Alarm>| {
        turns += 1;
        if wishes.skips_refutation && turns <= PATIENCE {
            return ControlFlow::Continue(PROVER_TURN);
        }
        stumble.inspect(|alarm| limits.announce(&alarm.message));
        let hunt = hunt.get_or_insert_with(|| Hunt::new(problem));
        let work = if turns > PATIENCE || stumble.is_some() {
            EXPLORER_TURN_IN_DOUBT
        } else {
            EXPLORER_TURN
        };
        finding = hunt.advance(work.min(budget.saturating_sub(hunt.work())), limits);
        if finding.is_some() {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(PROVER_TURN)
        }
    };
    let mut clock = Clock::new(limits, HEAD_START, &mut interlude);
    let (outcome, effort) = (proof::prove(problem, settings, &mut clock), clock.effort);
    let searched = || hunt.as_ref().map(Hunt::searched).unwrap_or_default();
    match (outcome, finding) {
        (Ok(mut proved), _) => {
            limits.announce("");
            if settings.trusts_client {
                let trusted = [SEQ_CST_CLIENT, FENCE_AFTER_JOIN].map(str::to_owned);
                proved.proof.conditions.extend(trusted);
            }
            with_progress(problem, proved, budget, limits)
        }
        (Err(Failure::Alarm(alarm)), _) if wishes.skips_refutation => {
            Answer::Unproved(alarm, searched())
        }
        (Err(Failure::Alarm(alarm)), _) => refute(
            hunt.unwrap_or_else(|| Hunt::new(problem)),
            alarm,
            budget,
            limits,
        ),
        (Err(Failure::Stopped(stop)), _) | (_, Some(Finding::Stopped(stop))) => {
            Answer::Stopped(stop, effort, searched())
        }
        (_, Some(Finding::Violation(trace))) => Answer::Violated(trace, effort, None),
        (Err(Failure::Called), None) => unreachable!("only a finding calls the proof off"),
    }
}

/// Looks for an execution that bears an alarm out.
fn refute(mut hunt: Hunt<'_>, alarm: Box<Alarm>, budget: u64, limits: &Limits) -> Answer {
    limits.announce(&alarm.message);
    match hunt.advance(budget.saturating_sub(hunt.work()), limits) {
        Some(Finding::Violation(trace)) => Answer::Violated(trace, alarm.effort, alarm.holds),
        None | Some(Finding::Stopped(_)) => Answer::Unproved(alarm, hunt.searched()),
    }
}

/// The program is safe. It must also be of some use, and make what progress is asked of it.
fn with_progress(problem: Problem<'_>, proved: Proved, budget: u64, limits: &Limits) -> Answer {
    let Proved {
        mut proof,
        mut deadlock,
        livelock,
        should_free,
    } = proved;
    if let Some(alarm) = livelock.or(deadlock.take_if(|_| problem.options.checks.deadlock)) {
        return refute(Hunt::for_progress(problem), Box::new(alarm), budget, limits);
    }
    proof.excludes_deadlock = deadlock.is_none();
    if deadlock.is_some() {
        let mut hunt = Hunt::for_progress(problem);
        match hunt.advance(DEADLOCK_BUDGET.min(budget), limits) {
            Some(Finding::Violation(trace)) => return Answer::Violated(trace, proof.effort, None),
            Some(Finding::Stopped(stop)) => {
                return Answer::Stopped(stop, proof.effort, hunt.searched());
            }
            None => proof.conditions.push(DEADLOCK_NOT_EXCLUDED.to_owned()),
        }
    }
    if should_free && problem.program.subject == Subject::Implementation {
        let message = "it is safe, but no execution was found in which it frees anything";
        match explore::frees_something(problem, limits) {
            Ok(true) => {}
            Ok(false) => {
                return Answer::Unproved(
                    Box::new(Alarm {
                        effort: proof.effort,
                        ..Alarm::new(Kind::Leak, message)
                    }),
                    Searched::default(),
                );
            }
            Err(stop) => return Answer::Stopped(stop, proof.effort, Searched::default()),
        }
    }
    Answer::Proved(proof)
}

/// Searches every execution within the bound.
pub(crate) fn explore(problem: Problem<'_>, bound: Bound, limits: &Limits) -> Explored {
    match explore::within(problem, bound, limits) {
        (None, searched) => Explored::Bounded(searched),
        (Some(Finding::Violation(trace)), _) => Explored::Violated(trace),
        (Some(Finding::Stopped(stop)), searched) => Explored::Stopped(stop, searched),
    }
}
