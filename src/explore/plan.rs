//! Which scopes a hunt searches, and how it shares its work among them.

use std::rc::Rc;

use super::machine::{Assumptions, Code, Scope};
use super::solo;
use crate::ir::{Argument, Op};
use crate::spec::{Adt, Memory};

/// The moves of a random run, and of one in which a move may be a whole call.
const FINE_RUN: usize = 160;
const COARSE_RUN: usize = 60;

/// A program with a constant above this may have a threshold that only a long run reaches.
const SMALL_CONSTANT: u64 = 4;

/// A scope with its share of the work. If it has a number of calls, that grows.
#[derive(Clone, Copy)]
pub(super) struct Lane {
    pub(super) scope: Scope,
    pub(super) share: u64,
    /// It looks for calls that never return.
    pub(super) checks_progress: bool,
}

/// The work under one memory model.
#[derive(Default)]
pub(super) struct Plan {
    pub(super) lanes: Vec<Lane>,
    /// The scopes of random runs, each with their length.
    pub(super) runs: Vec<(Scope, usize)>,
    pub(super) share_of_runs: u64,
}

/// The most threads that the program has room for, if that is limited.
pub(super) fn most_threads(code: &Rc<Code<'_>>, assumptions: &mut Assumptions) -> Option<usize> {
    let table = solo::table_size(code, assumptions);
    code.numbered_threads().into_iter().chain(table).min()
}

fn growing(threads: usize) -> Scope {
    Scope::endless(threads).with_calls(threads as u32)
}

fn endless(threads: usize, variety: usize) -> Scope {
    Scope::endless(threads).with_variety(variety)
}

fn lanes(scopes: Vec<(Scope, u64)>) -> Vec<Lane> {
    let lane = |(scope, share)| Lane {
        scope,
        share,
        checks_progress: false,
    };
    scopes.into_iter().map(lane).collect()
}

impl Plan {
    /// Results do not matter to progress, and without them there are far fewer states.
    pub(super) fn for_progress() -> Self {
        let lane = |(threads, variety, share)| Lane {
            scope: growing(threads).with_variety(variety).ignoring_results(),
            share,
            checks_progress: true,
        };
        Self {
            lanes: [(1, 3, 1), (2, 3, 3), (3, 2, 1)].map(lane).into(),
            ..Self::default()
        }
    }

    pub(super) fn for_safety(code: &Code<'_>) -> Self {
        match code.memory {
            Memory::Sc => Self::sequentially_consistent(code),
            _ => Self::weak(code),
        }
    }

    /// The lanes with no other limit say what has been covered. Few preemptions, keys or addresses let
    /// the others go much deeper.
    fn sequentially_consistent(code: &Code<'_>) -> Self {
        let has_cas = code
            .program
            .code
            .iter()
            .any(|it| matches!(it.op, Op::Cas { .. }));
        let mut scopes = vec![
            (growing(1), 2),
            (growing(2), 4),
            (growing(3), 3),
            (growing(4), 1),
        ];
        if code.is_implementation() {
            let deep = |threads, preemptions, variety| {
                endless(threads, variety).with_preemptions(preemptions)
            };
            scopes.extend([
                (deep(2, 0, 2), 3),
                (deep(2, 1, 1), 4),
                (deep(2, 1, 2), 5),
                (deep(2, 2, 1), 6),
            ]);
            scopes.extend([
                (deep(3, 1, 1), 3),
                (endless(2, 1), 8),
                (endless(2, 2), 2),
                (endless(3, 1), 2),
            ]);
        } else {
            let deep = |threads, preemptions, variety| {
                growing(threads)
                    .with_preemptions(preemptions)
                    .with_variety(variety)
            };
            scopes.extend([(deep(2, 1, 2), 6), (deep(2, 2, 2), 6), (deep(3, 2, 2), 2)]);
            if has_cas {
                // A tag's fault shows only after its node has had a second life.
                let has_tags = code
                    .program
                    .code
                    .iter()
                    .any(|it| it.op.writes_memory() && it.op.places().len() > 1)
                    && !code.takes(Argument::Key);
                let at_cas = [(2, 2, 3), (3, 2, if has_tags { 30 } else { 10 })];
                scopes.extend(at_cas.map(|it| (deep(it.0, it.1, 2).stopping_at_cas(), it.2)));
            }
            if code.takes(Argument::Key) {
                scopes.extend([
                    (deep(2, 1, 2).ignoring_results(), 12),
                    (deep(2, 1, 3), 4),
                    (deep(2, 2, 3), 2),
                    (growing(2).with_variety(2), 2),
                ]);
            }
        }
        let long_moves = |threads, variety| endless(threads, variety).with_long_moves();
        let mut runs = vec![
            (endless(2, 2), FINE_RUN),
            (endless(3, 3), FINE_RUN),
            (endless(4, 3), FINE_RUN),
        ];
        runs.extend(
            [(2, 2), (2, 3), (3, 2), (3, 3)].map(|it| (long_moves(it.0, it.1), COARSE_RUN)),
        );
        runs.push((endless(1, 5).with_preemptions(0), COARSE_RUN));
        if has_cas {
            runs.extend(
                [2, 3, 3].map(|threads| (long_moves(threads, 3).stopping_at_cas(), COARSE_RUN)),
            );
            runs.extend([(endless(2, 3).with_straggler(), COARSE_RUN); 3]);
        }
        if code.horizon > SMALL_CONSTANT {
            let (variety, calls) = (
                code.horizon as usize + 2,
                COARSE_RUN + 6 * code.horizon as usize,
            );
            let alone = (endless(1, variety).with_preemptions(0), calls);
            runs.extend([alone, alone, (long_moves(2, variety), 2 * calls)]);
        }
        Self {
            lanes: [lanes(scopes), Self::for_progress().lanes].concat(),
            runs,
            share_of_runs: 30,
        }
    }

    /// Races and missing fences need few stale accesses, and seldom a preemption. With no stale access,
    /// results are as under sequential consistency, and so need no check.
    fn weak(code: &Code<'_>) -> Self {
        let racy = |threads, stale, variety| {
            growing(threads)
                .with_stale(stale)
                .with_variety(variety)
                .ignoring_results()
        };
        let mut scopes = vec![(growing(2), 2)];
        if code.memory == Memory::C11 {
            scopes.extend([
                (racy(2, 0, 3), 4),
                (racy(2, 0, 2).with_preemptions(1), 4),
                (racy(3, 0, 2).with_preemptions(2), 3),
            ]);
        }
        if code.is_implementation() {
            let deep = |threads, stale, preemptions, variety| {
                endless(threads, variety)
                    .with_stale(stale)
                    .with_preemptions(preemptions)
            };
            scopes.extend([
                (deep(2, 1, 0, 1), 10),
                (deep(2, 3, 0, 1), 16),
                (deep(2, 2, 1, 1), 6),
                (deep(2, 2, 0, 2), 4),
            ]);
            scopes.extend([(deep(3, 2, 0, 1), 4), (endless(2, 1).with_stale(1), 4)]);
        } else {
            scopes.extend([
                (racy(2, 1, 2), 3),
                (racy(2, 2, 2).with_preemptions(1), 6),
                (racy(3, 2, 2).with_preemptions(1), 3),
            ]);
        }
        if code.program.adt() != Adt::None {
            let checked =
                |threads, stale, variety| growing(threads).with_stale(stale).with_variety(variety);
            scopes.extend([
                (checked(2, 2, 3).taking_turns(), 24),
                (checked(3, 2, 3).taking_turns(), 3),
            ]);
            scopes.extend([
                (checked(2, 2, 2).with_preemptions(1), 4),
                (checked(2, 1, 2), 2),
            ]);
        }
        let run = |(threads, variety, stale)| {
            let scope = endless(threads, variety)
                .with_stale(stale)
                .with_long_moves();
            (
                if code.is_implementation() {
                    scope
                } else {
                    scope.with_calls(12)
                },
                COARSE_RUN,
            )
        };
        Self {
            lanes: lanes(scopes),
            runs: [(2, 2, 2), (2, 3, 4), (3, 2, 3), (3, 3, 6)].map(run).into(),
            share_of_runs: 8,
        }
    }

    pub(super) fn limited_to(mut self, most_threads: Option<usize>) -> Self {
        let most = most_threads.unwrap_or(usize::MAX);
        self.lanes.retain(|lane| lane.scope.threads <= most);
        for (scope, _) in &mut self.runs {
            scope.threads = scope.threads.min(most);
        }
        self
    }
}
