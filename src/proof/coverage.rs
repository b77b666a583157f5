//! For the audit: what both domains need to hold their views against concrete states.

use std::ops::Range;

use super::client::Client;
use super::flow::Flow;
use super::value::Value;
use crate::explore::{Problem, snapshots};
use crate::ir::Role;
use crate::observer::{Datum, Sort, StateId};
use crate::snapshot::{self, Life, Snapshot};

pub(super) const THREADS: usize = 4;

/// The thread that an implementation's observer tracks.
pub(super) const PEER: usize = 0;

/// How many threads in concrete states the audit has looked at, and the first state with one that
/// no view covers.
#[derive(Debug, Default)]
pub(crate) struct Coverage {
    pub(crate) checked: u64,
    pub(crate) missed: Option<Snapshot>,
}

impl Coverage {
    /// The view that fits moves to the front, because the next state is much like this one.
    pub(super) fn count<V>(
        &mut self,
        views: &mut [V],
        fits: impl Fn(&V) -> bool,
        state: &Snapshot,
    ) {
        if self.missed.is_none() {
            self.checked += 1;
            match views.iter().position(fits) {
                Some(at) => views[..=at].rotate_right(1),
                None => self.missed = Some(state.clone()),
            }
        }
    }
}

/// The address that an implementation's observer tracks, and a state that the observer may be in.
#[derive(Clone, Copy)]
pub(super) struct Tracked {
    address: usize,
    pub(super) observer: StateId,
}

impl Tracked {
    pub(super) fn is_retired(self, state: &Snapshot) -> bool {
        state.cells[self.address].life == Life::Retired
    }

    /// Whether `ours` is a client's address, or a list of them, that stands for `real`.
    pub(super) fn fits(self, ours: Value, real: &snapshot::Value) -> bool {
        use snapshot::Value as Real;
        match (ours, real) {
            (Value::Address(_) | Value::Foreign, Real::Address(address)) => {
                (ours == Value::Foreign) != (*address == self.address)
            }
            (Value::List(bits), Real::List(list)) => {
                (bits & 1 != 0) == list.contains(&Real::Address(self.address))
            }
            _ => false,
        }
    }
}

/// Visits the states of random runs of an implementation in which the peer has not parted.
pub(super) fn tracked_states(
    problem: Problem<'_>,
    client: &Client<'_>,
    flow: &Flow,
    seeds: Range<u64>,
    mut visit: impl FnMut(&Snapshot, Tracked),
) {
    let is_parting = |thread: &snapshot::Thread| {
        (thread.pc).is_some_and(|pc| flow.role(problem.program, pc) == Role::Part)
    };
    let mut parted_at = None;
    snapshots::of_random_runs(problem, THREADS, seeds, |state| {
        // The history gets shorter when a new run starts.
        parted_at =
            parted_at.filter(|&length| state.history.len() >= length && !state.cells.is_empty());
        if is_parting(&state.threads[PEER]) {
            parted_at = Some(state.history.len());
        }
        let address = state.cells.iter().position(|cell| cell.fields.is_empty());
        if let Some(address) = address.filter(|_| parted_at.is_none()) {
            for observer in observer_states(client, state, address) {
                visit(state, Tracked { address, observer });
            }
        }
    });
}

fn observer_states(client: &Client<'_>, state: &Snapshot, address: usize) -> Vec<StateId> {
    let observer = client.observer;
    let datum = |(sort, number): (Sort, &Datum)| match sort {
        Sort::Thread => PEER as Datum,
        Sort::Ptr => address as Datum,
        Sort::Int => *number,
    };
    let sorts = observer.sorts().into_iter();
    let valuation: Vec<Datum> = sorts.zip(&client.valuation).map(datum).collect();
    let mut states = vec![observer.initial];
    for event in &state.history {
        for state in std::mem::take(&mut states) {
            let reach = |next| states.push(next);
            observer.successors(state, event.kind, &event.data, &valuation, reach);
        }
        states.sort_unstable();
        states.dedup();
    }
    states
}
