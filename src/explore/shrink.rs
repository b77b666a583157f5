//! Makes a counterexample small: the fewest threads, then calls, then switches.

use std::rc::Rc;

use super::exhaustive::{Order, Search, Turn};
use super::machine::{Actor, Code, Machine, Move, Reductions, Scope};
use super::schedule::{Schedule, attempt};
use crate::limits::Limits;

/// The work for editing a schedule, and for each search for a better one.
const BUDGET: u64 = 250_000;

pub(super) fn minimise(code: &Rc<Code<'_>>, found: Schedule, limits: &Limits) -> Schedule {
    let mut best = edit(code, found);
    for threads in 1..=best.threads() {
        let calls_in_all = Some(best.calls() as u32);
        let scope = Scope {
            threads,
            calls_in_all,
            ..best.scope
        };
        let mut search = Search::new(code, scope, Reductions::ALL, Order::FewestSwitches);
        if let Turn::Hit(other) = search.advance(BUDGET, limits, 0) {
            best = std::cmp::min_by_key(best, edit(code, other), Schedule::cost);
            break;
        }
    }
    best
}

/// Drops and reorders moves for as long as that leaves a cheaper counterexample.
fn edit(code: &Rc<Code<'_>>, mut best: Schedule) -> Schedule {
    let mut machine = Machine::new(code, best.scope, Reductions::ALL);
    let Ok(start) = machine.start() else {
        return best;
    };
    loop {
        let before = best.cost();
        for change in [
            without_thread,
            without_call,
            without_move,
            with_block_earlier,
            with_block_later,
        ] {
            let mut at = 0;
            while at < best.moves.len() && machine.work() < BUDGET {
                let moves = change(&best.moves, at)
                    .and_then(|moves| attempt(&mut machine, &mut start.clone(), &moves));
                match moves.map(|moves| Schedule {
                    scope: best.scope,
                    moves,
                }) {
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

fn without_thread(moves: &[Move], at: usize) -> Option<Vec<Move>> {
    let thread = moves[at].actor.thread();
    let is_first = moves[..at].iter().all(|it| it.actor.thread() != thread);
    is_first.then(|| {
        moves
            .iter()
            .filter(|it| it.actor.thread() != thread)
            .cloned()
            .collect()
    })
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
