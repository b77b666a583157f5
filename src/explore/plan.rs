//! Which scopes a hunt searches, and how it shares its work among them.

use std::rc::Rc;

use super::machine::{Assumptions, Code, Scope};
use super::solo;
use crate::ir::Argument;

pub(super) const SAMPLING_SHARE: u64 = 8;

/// The moves of a random run.
const SHORT_RUN: usize = 160;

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

/// The most threads that the program has room for.
pub(super) fn most_threads(code: &Rc<Code<'_>>, assumptions: &mut Assumptions) -> usize {
    let limits = code
        .numbered_threads()
        .into_iter()
        .chain(solo::table_size(code, assumptions));
    limits.min().unwrap_or(usize::MAX)
}

fn growing(threads: usize) -> Scope {
    Scope::endless(threads).with_calls(threads as u32)
}

pub(super) fn lanes(code: &Code<'_>, most_threads: usize) -> impl Iterator<Item = Lane> + use<> {
    let mut lanes = vec![
        (growing(1), 2),
        (growing(2), 10),
        (growing(3), 4),
        (growing(4), 1),
    ];
    // Few preemptions, keys or addresses let a search go much deeper.
    if code.is_implementation() {
        let endless = |threads, variety| Scope::endless(threads).with_variety(variety);
        lanes.extend([(endless(2, 1), 10), (endless(2, 2), 6), (endless(3, 1), 6)]);
    } else {
        let deep = |threads, preemptions| growing(threads).with_preemptions(preemptions);
        lanes.extend([
            (deep(2, 1).with_variety(3), 3),
            (deep(2, 2).with_variety(3), 4),
            (deep(3, 2).with_variety(2), 3),
        ]);
        if code.takes(Argument::Key) {
            lanes.push((growing(2).with_variety(2), 4));
        }
    }
    let fitting = lanes
        .into_iter()
        .filter(move |it| it.0.threads <= most_threads);
    fitting.map(|(scope, share)| Lane {
        scope,
        share,
        checks_progress: false,
    })
}

/// Results do not matter to progress, and without them there are far fewer states.
pub(super) fn progress_lanes(most_threads: usize) -> impl Iterator<Item = Lane> {
    let lane = |(threads, variety, share)| Lane {
        scope: growing(threads).with_variety(variety).ignoring_results(),
        share,
        checks_progress: true,
    };
    let all = [(1, 3, 1), (2, 3, 3), (3, 2, 1)].into_iter();
    all.filter(move |it| it.0 <= most_threads).map(lane)
}

/// The scopes of random runs, each with their length.
pub(super) fn random_runs(
    code: &Code<'_>,
    most_threads: usize,
) -> impl Iterator<Item = (Scope, usize)> + use<> {
    let short = [(2, 2), (3, 2), (2, 3), (3, 3), (4, 3), (1, 4)];
    let mut runs = short
        .map(|(threads, variety)| (threads, variety, SHORT_RUN))
        .to_vec();
    if code.horizon > SMALL_CONSTANT {
        let (variety, moves) = (code.horizon as usize + 2, 40 * code.horizon as usize);
        runs.extend([1, 2].map(|threads| (threads, variety, SHORT_RUN + moves)));
    }
    runs.into_iter().map(move |(threads, variety, moves)| {
        let scope = Scope::endless(threads.min(most_threads));
        (scope.with_variety(variety), moves)
    })
}
