//! Calls that never return: deadlocks, and executions against lock-freedom.
//!
//! A bounded search only finds candidates, since a deadlock must last whatever any thread, old or
//! new, does from then on. Each candidate is refuted by a longer execution, or confirmed by an
//! analysis of all futures.

mod cells;
mod futures;
mod lasso;
mod vague;
mod value_sets;

use std::rc::Rc;

use super::machine::{Actor, Code, Excess, Halt, Lesson, Machine, Scope, Setting, State, Wait};
use super::script::{Ending, Script};
use super::search::{self, Schedule, Search, Walk};
use crate::limits::{Limits, Stop};

/// The random runs that try to let the calls of a candidate return, and the moves of each.
const ESCAPE_RUNS: u64 = 24;
const ESCAPE_MOVES: usize = 200;

/// Only so many candidates against lock-freedom are tried. The first nearly always is one.
const MAX_CYCLES: usize = 64;

/// What became of the candidates of one search.
#[derive(Default)]
pub(super) struct Judgement {
    pub(super) script: Option<Script>,
    /// Why some candidate was neither refuted nor confirmed.
    pub(super) doubt: Option<Excess>,
    pub(super) work: u64,
}

/// Looks at the candidates of a search that is exhausted, for at most about `budget` units of work.
pub(super) fn judge(search: &Search<'_>, budget: u64, limits: &Limits) -> Result<Judgement, Stop> {
    let (code, setting) = (&search.machine.code, &search.machine.setting);
    let mut judgement = Judgement {
        work: search.states() / 8,
        ..Judgement::default()
    };
    let mut wider = None;
    for schedule in search.traps() {
        limits.check(search.bytes())?;
        if judgement.work > budget {
            judgement.doubt = Some(Excess::EndlessWait);
            break;
        }
        if code.is_implementation() && waits_for_itself(&schedule.run(code).1) {
            continue;
        }
        let wider = wider.get_or_insert_with(|| with_new_thread(code, setting));
        let waiting = wider.as_mut().map_or(u32::MAX, |machine| {
            let before = machine.work();
            let waiting = never_seen_to_return(machine, &schedule);
            judgement.work += machine.work() - before;
            waiting
        });
        if waiting == 0 {
            continue;
        }
        let (mut machine, state) = schedule.run(code);
        let stuck =
            value_sets::stuck_threads(&mut machine, &state, waiting, &mut judgement.work, limits);
        limits.check(search.bytes())?;
        if stuck != 0 {
            judgement.script = deadlock(code, schedule, stuck, limits);
        }
        if judgement.script.is_some() {
            return Ok(judgement);
        }
        judgement.doubt = Some(Excess::EndlessWait);
    }
    if code.problem.options.checks.lock_free {
        for schedule in search.cycles().take(MAX_CYCLES) {
            limits.check(search.bytes())?;
            let (mut machine, mut state) = search::tidy(code, schedule, limits).run(code);
            let script = machine.recorder.as_ref().map(|it| it.script.clone());
            if let Some((script, spin)) = script.zip(lasso::find(&mut machine, &mut state, None)) {
                let ending = Ending::Cycle(spin);
                judgement.script = Some(Script { ending, ..script });
                break;
            }
            judgement.doubt = Some(Excess::EndlessWait);
        }
    }
    Ok(judgement)
}

fn with_new_thread<'a>(code: &Rc<Code<'a>>, setting: &Setting) -> Option<Machine<'a>> {
    let threads = setting.scope.threads + 1;
    let scope = Scope {
        threads: threads.min(code.numbered_threads().unwrap_or(threads)),
        calls_each: None,
        calls_in_all: None,
        ..setting.scope
    };
    Machine::new(
        code,
        Setting {
            scope,
            ..setting.clone()
        },
    )
    .ok()
}

/// Whether a thread awaits a grace period inside its own section. The scheme forbids an
/// implementation to end that wait, so the deadlock is its client's.
fn waits_for_itself(state: &State) -> bool {
    let is_inside = |depths: &[u8]| depths.iter().any(|&depth| depth > 0);
    let mut threads = state.threads.iter();
    threads.any(|it| it.awaits.is_some() && is_inside(&it.depths))
}

fn busy_threads(state: &State) -> u32 {
    let threads = state.threads.iter().enumerate();
    threads
        .map(|(at, it)| u32::from(it.pc.is_some()) << at)
        .sum()
}

/// The threads whose calls no random continuation lets return or stop at an `assume`. The machine
/// has a thread more than the schedule, and no limit on calls.
fn never_seen_to_return(machine: &mut Machine<'_>, schedule: &Schedule) -> u32 {
    let (old, new) = (
        schedule.setting.scope.threads as u8,
        machine.setting.scope.threads as u8,
    );
    let mut moves = schedule.moves.clone();
    for it in moves.iter_mut().filter(|it| it.actor == Actor::Runner(old)) {
        it.actor = Actor::Runner(new);
    }
    machine
        .setting
        .assumptions
        .clone_from(&schedule.setting.assumptions);
    search::follow(machine, &moves).map_or(u32::MAX, |state| {
        machine.without_histories(|machine| still_waiting(machine, &state))
    })
}

fn still_waiting(machine: &mut Machine<'_>, state: &State) -> u32 {
    let mut waiting = busy_threads(state);
    for seed in 0..ESCAPE_RUNS {
        let mut walk = Walk::new(state.clone(), seed);
        // A new call of the operation that waits would only take up the new thread.
        let operations = machine.code.calls.len().max(1) as u64;
        walk.only = (seed < ESCAPE_RUNS / 2).then_some((seed % operations) as u32);
        for _ in 0..ESCAPE_MOVES {
            match walk.step(machine) {
                Some((_, Ok(()))) => waiting &= busy_threads(&walk.state),
                Some((Actor::Runner(thread), Err(Halt::Blocked(Wait::Assumption)))) => {
                    waiting &= !(1 << thread);
                }
                // A run is real whatever is assumed about which of its steps commute.
                Some((_, Err(Halt::Learnt(lesson @ Lesson::Mutable(..))))) => {
                    machine.setting.assumptions.learn(lesson)
                }
                None | Some((_, Err(Halt::Violation(_)))) => break,
                Some(_) => {}
            }
            if waiting == 0 {
                return 0;
            }
        }
    }
    waiting
}

/// The execution up to the deadlock, and then each stuck thread's wait.
fn deadlock(
    code: &Rc<Code<'_>>,
    schedule: Schedule,
    stuck: u32,
    limits: &Limits,
) -> Option<Script> {
    // Tidying may swap the parts of two threads, so the stuck ones are found again.
    let (mut machine, mut state) = search::tidy(code, schedule.clone(), limits).run(code);
    let mut stuck_now = value_sets::stuck_threads(&mut machine, &state, u32::MAX, &mut 0, limits);
    if stuck_now == 0 {
        ((machine, state), stuck_now) = (schedule.run(code), stuck);
    }
    let script = machine.recorder.as_ref()?.script.clone();
    let threads = (0..script.threads as u8).filter(|thread| stuck_now >> thread & 1 == 1);
    let spins: Vec<_> = threads
        .map_while(|thread| lasso::find(&mut machine, &mut state, Some(thread)))
        .collect();
    (!spins.is_empty()).then_some(Script {
        ending: Ending::Deadlock(spins),
        ..script
    })
}
