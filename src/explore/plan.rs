//! Which scopes a hunt searches, and how it shares its work among them.

use std::rc::Rc;

use super::machine::{Assumptions, Code, Scope};
use super::solo;
use crate::ir::Argument;
use crate::spec::{Adt, Memory};

/// The moves of a random run.
const SHORT_RUN: usize = 160;
const WEAK_RUN: usize = 60;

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

    fn sequentially_consistent(code: &Code<'_>) -> Self {
        let mut scopes = vec![
            (growing(1), 2),
            (growing(2), 10),
            (growing(3), 3),
            (growing(4), 1),
        ];
        // Few preemptions, keys or addresses let a search go much deeper.
        let deep = |threads, preemptions, variety| {
            growing(threads)
                .with_preemptions(preemptions)
                .with_variety(variety)
        };
        if code.is_implementation() {
            let endless = |threads, variety| Scope::endless(threads).with_variety(variety);
            scopes.extend([(endless(2, 1), 10), (endless(2, 2), 6), (endless(3, 1), 6)]);
        } else {
            scopes.extend([(deep(2, 1, 3), 4), (deep(2, 2, 3), 5), (deep(3, 2, 2), 3)]);
            if code.takes(Argument::Key) {
                scopes.push((growing(2).with_variety(2), 4));
            }
        }
        let short = [(2, 2), (3, 2), (2, 3), (3, 3), (4, 3), (1, 4)];
        let mut runs = short
            .map(|(threads, variety)| (threads, variety, SHORT_RUN))
            .to_vec();
        if code.horizon > SMALL_CONSTANT {
            let (variety, moves) = (code.horizon as usize + 2, 40 * code.horizon as usize);
            runs.extend([1, 2].map(|threads| (threads, variety, SHORT_RUN + moves)));
        }
        let run =
            |(threads, variety, moves)| (Scope::endless(threads).with_variety(variety), moves);
        Self {
            lanes: [lanes(scopes), Self::for_progress().lanes].concat(),
            runs: runs.into_iter().map(run).collect(),
            share_of_runs: 8,
        }
    }

    /// Races and missing fences need few stale accesses. With none, results are as under sequential
    /// consistency, and so need no check.
    fn weak(code: &Code<'_>) -> Self {
        let racy = |threads, stale| growing(threads).with_stale(stale).ignoring_results();
        let mut scopes = vec![(growing(2), 3)];
        if code.memory == Memory::C11 {
            scopes.extend([
                (racy(2, 0).with_variety(3), 6),
                (racy(3, 0).with_variety(2), 3),
            ]);
        }
        if code.is_implementation() {
            let endless =
                |threads, stale| Scope::endless(threads).with_stale(stale).with_variety(1);
            scopes.extend([
                (endless(2, 1), 12),
                (endless(2, 2), 10),
                (endless(2, 4), 6),
                (endless(3, 1), 4),
            ]);
            scopes.push((racy(2, 1).with_variety(2), 4));
        } else {
            scopes.extend([
                (racy(2, 1).with_variety(3), 6),
                (racy(3, 1).with_variety(2), 2),
            ]);
            scopes.push((racy(2, 2).with_variety(2).with_preemptions(2), 3));
        }
        if code.program.adt() != Adt::None {
            let deep = |threads, stale, preemptions| {
                growing(threads)
                    .with_stale(stale)
                    .with_variety(3)
                    .with_preemptions(preemptions)
            };
            scopes.extend([(deep(2, 2, 0), 10), (deep(2, 2, 1), 5), (deep(3, 2, 0), 3)]);
            scopes.push((growing(2).with_stale(1).with_variety(2), 3));
        }
        let run = |(threads, variety, stale)| {
            let scope = Scope::endless(threads)
                .with_variety(variety)
                .with_stale(stale);
            (scope.with_calls(12), WEAK_RUN)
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
