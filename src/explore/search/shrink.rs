//! Makes a counterexample small: the fewest threads, then calls, then switches.

use std::rc::Rc;

use itertools::Itertools;

use super::exhaustive::{Order, Search, Turn};
use super::schedule::{Schedule, attempt, follow};
use crate::explore::machine::{Actor, Code, Machine, Move, Scope, Setting};
use crate::explore::script::{Action, Pick};
use crate::limits::Limits;

/// The work for editing a schedule, and for all the searches for a better one.
const BUDGET: u64 = 120_000;

const MAX_PREEMPTIONS: u8 = 3;

pub(crate) fn minimise(code: &Rc<Code<'_>>, found: Schedule, limits: &Limits) -> Schedule {
    let setting = found.setting.clone();
    let best = shorten(code, found, limits);
    let mut budget = BUDGET;
    let smaller = (1..=best.threads()).flat_map(|threads| {
        (0..=if threads == 1 { 0 } else { MAX_PREEMPTIONS })
            .map(move |preemptions| (threads, preemptions))
    });
    for (threads, preemptions) in smaller {
        let scope = Scope {
            threads,
            ..setting.scope.unrestricted()
        };
        let setting = Setting {
            scope: scope
                .with_calls(best.calls() as u32)
                .with_preemptions(preemptions),
            ..setting.clone()
        };
        let Ok(mut search) = Search::new(code, setting, Order::Breadth) else {
            break;
        };
        match search.advance(budget, limits, 0) {
            Turn::Hit(other) => {
                return std::cmp::min_by_key(best, shorten(code, other, limits), Schedule::cost);
            }
            Turn::Exhausted => budget = budget.saturating_sub(search.work()),
            Turn::Paused | Turn::Stopped(_) => break,
        }
    }
    best
}

/// Edits a schedule, in a setting in which its moves depend on each other as little as can be.
fn shorten(code: &Rc<Code<'_>>, found: Schedule, limits: &Limits) -> Schedule {
    let mut free = found.clone();
    free.setting.scope.preemptions = None;
    free.setting.scope.takes_turns = false;
    free.setting.reductions.symmetry = false;
    let candidates = with_fixed_keys(code, &free).into_iter().chain([free]);
    for candidate in candidates {
        if let Ok(mut machine) = Machine::new(code, candidate.setting.clone())
            && let Some(moves) = attempt(&mut machine, &candidate.moves)
        {
            return edit(
                &mut machine,
                Schedule { moves, ..candidate },
                limits,
                attempt,
            );
        }
    }
    found
}

/// The same schedule, with each key picked by its rank among all its keys.
fn with_fixed_keys(code: &Rc<Code<'_>>, schedule: &Schedule) -> Option<Schedule> {
    let keys_of_call = |action: Action| match action {
        Action::Call {
            operation,
            arguments,
            ..
        } if code.calls.contains(&operation) => {
            let key = |pick| {
                if let Pick::Data(key @ 1..) = pick {
                    Some(key)
                } else {
                    None
                }
            };
            Some(arguments.into_iter().filter_map(key).collect_vec())
        }
        _ => None,
    };
    let calls = schedule
        .script(code)
        .actions
        .into_iter()
        .filter_map(keys_of_call)
        .collect_vec();
    let keys = calls.concat().into_iter().sorted().dedup().collect_vec();
    let mut fixed = schedule.clone();
    fixed.setting.scope.fixed_keys = Some(u8::try_from(keys.len()).ok().filter(|&it| it > 0)?);
    let invocations = fixed
        .moves
        .iter_mut()
        .filter(|it| matches!(it.actor, Actor::Caller(_)));
    for (invocation, own) in invocations.zip(calls) {
        // The first pick is that of the operation.
        for (pick, key) in invocation
            .picks
            .iter_mut()
            .skip((code.calls.len() > 1).into())
            .zip(own)
        {
            *pick = keys.partition_point(|&other| other < key) as u32;
        }
    }
    Some(fixed)
}

/// A schedule with fewer switches that leads to the same state.
pub(crate) fn tidy(code: &Rc<Code<'_>>, schedule: Schedule, limits: &Limits) -> Schedule {
    let (mut machine, state) = schedule.run(code);
    machine.recorder = None;
    machine.finish_key(&state);
    let goal = machine.key().to_vec();
    edit(&mut machine, schedule, limits, |machine, moves| {
        let state = follow(machine, moves)?;
        machine.finish_key(&state);
        (machine.key() == goal).then(|| moves.to_vec())
    })
}

/// Drops, reorders and simplifies moves for as long as that leaves a cheaper schedule. `attempt`
/// returns the moves that it has made, if they still serve.
fn edit<'a>(
    machine: &mut Machine<'a>,
    mut best: Schedule,
    limits: &Limits,
    attempt: impl Fn(&mut Machine<'a>, &[Move]) -> Option<Vec<Move>>,
) -> Schedule {
    loop {
        let before = best.cost();
        for change in [
            without_thread,
            without_call,
            without_move,
            with_block_earlier,
            with_block_later,
            with_plainer_choice,
        ] {
            let mut at = 0;
            while at < best.moves.len() && machine.work() < BUDGET && limits.check(0).is_ok() {
                let changed = change(&best.moves, at).and_then(|moves| {
                    let moves = attempt(machine, &moves)?;
                    let setting = best.setting.clone();
                    Some(Schedule { setting, moves })
                });
                match changed {
                    Some(changed) if changed.cost() < best.cost() => best = changed,
                    _ => at += 1,
                }
            }
        }
        if best.cost() == before {
            return best;
        }
    }
}

/// The plainest choice is a fresh address, the latest value, or no spurious failure.
fn with_plainer_choice(moves: &[Move], at: usize) -> Option<Vec<Move>> {
    let last = moves[at].picks.iter().rposition(|&pick| pick != 0)?;
    let mut changed = moves.to_vec();
    changed[at].picks[last] = 0;
    Some(changed)
}

fn without_thread(moves: &[Move], at: usize) -> Option<Vec<Move>> {
    let thread = moves[at].actor.thread();
    let is_first = moves[..at].iter().all(|it| it.actor.thread() != thread);
    let others = moves.iter().filter(|it| it.actor.thread() != thread);
    is_first.then(|| others.cloned().collect())
}

fn without_call(moves: &[Move], at: usize) -> Option<Vec<Move>> {
    let Actor::Caller(thread) = moves[at].actor else {
        return None;
    };
    let mut kept = moves[..at].to_vec();
    let mut is_over = false;
    for later in &moves[at + 1..] {
        is_over |= later.actor == Actor::Caller(thread);
        if is_over || later.actor != Actor::Runner(thread) {
            kept.push(later.clone());
        }
    }
    Some(kept)
}

fn without_move(moves: &[Move], at: usize) -> Option<Vec<Move>> {
    Some([&moves[..at], &moves[at + 1..]].concat())
}

/// If a thread's block of moves starts at `at`: where it ends, and where its next one starts and ends.
fn blocks(moves: &[Move], at: usize) -> Option<(usize, usize, usize)> {
    let is_own = |index: &usize| moves[*index].actor.thread() == moves[at].actor.thread();
    if at > 0 && is_own(&(at - 1)) {
        return None;
    }
    let end = (at..moves.len()).find(|index| !is_own(index))?;
    let next = (end..moves.len()).find(is_own)?;
    Some((
        end,
        next,
        (next..moves.len())
            .find(|index| !is_own(index))
            .unwrap_or(moves.len()),
    ))
}

fn with_block_earlier(moves: &[Move], at: usize) -> Option<Vec<Move>> {
    let (end, next, last) = blocks(moves, at)?;
    Some(
        [
            &moves[..end],
            &moves[next..last],
            &moves[end..next],
            &moves[last..],
        ]
        .concat(),
    )
}

fn with_block_later(moves: &[Move], at: usize) -> Option<Vec<Move>> {
    let (end, next, _) = blocks(moves, at)?;
    Some(
        [
            &moves[..at],
            &moves[end..next],
            &moves[at..end],
            &moves[next..],
        ]
        .concat(),
    )
}
