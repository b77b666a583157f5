//! For the audit: whether the views stand for each pair of threads in a concrete state.

use super::Pairs;
use super::state::{Known, Pointer, Position, View};
use crate::explore::{Problem, snapshots};
use crate::limits::Limits;
use crate::observer::{Datum, Sort, StateId};
use crate::proof::client::Client;
use crate::proof::fixpoint::{Fixpoint, Status};
use crate::proof::flow::is_access;
use crate::proof::value::Value;
use crate::proof::{Coverage, Tampering};
use crate::snapshot::{self, Life, Snapshot};

/// The thread that the observer tracks.
const PEER: usize = 0;

/// `None` if there is no fixpoint to cover anything.
pub(crate) fn coverage(
    problem: Problem<'_>,
    tampering: Tampering,
    seeds: std::ops::Range<u64>,
) -> Option<Coverage> {
    let client = Client::all(problem.scheme, problem.slots as u32)?
        .into_iter()
        .next()?;
    let pairs = Pairs::new(problem.program, problem.scheme, client)?.tampered(Tampering {
        unfused: true,
        ..tampering
    });
    let mut fixpoint = Fixpoint::new(pairs);
    let Status::Closed = fixpoint.advance(u64::MAX, &Limits::default()) else {
        return None;
    };
    let pairs = fixpoint.domain();
    let mut by_pc = crate::collections::Map::<_, Vec<&View>>::default();
    let views = fixpoint.views().iter().filter_map(|known| match known {
        Known::View(view) => Some(view),
        Known::Permit { .. } => None,
    });
    for view in views.filter(|view| view.world.observer.is_some()) {
        by_pc
            .entry((view.thread.pc, view.thread.is_peer))
            .or_default()
            .push(view);
    }
    let mut coverage = Coverage::default();
    let is_parting = |thread: &snapshot::Thread| {
        let operation = thread.pc.and_then(|pc| pairs.flow.operation[pc]);
        operation.is_some_and(|at| problem.program.operations[at].role == crate::ir::Role::Part)
    };
    let mut parted_at = None;
    snapshots::of_random_runs(problem, 4, seeds, |state| {
        // The history gets shorter when a new run starts.
        parted_at =
            parted_at.filter(|&length| state.history.len() >= length && !state.cells.is_empty());
        if is_parting(&state.threads[PEER]) {
            parted_at = Some(state.history.len());
        }
        let Some(tracked) = state
            .cells
            .iter()
            .position(|cell| cell.fields.is_empty())
            .filter(|_| parted_at.is_none())
        else {
            return;
        };
        for observer in pairs.observer_states(state, tracked) {
            for (at, thread) in state.threads.iter().enumerate().filter(|entry| {
                entry
                    .1
                    .pc
                    .is_none_or(|pc| is_access(problem.program, &pairs.flow, pc))
            }) {
                let fits = |view: &&View| {
                    view.world.observer == Some(observer)
                        && pairs.fits(view, state, thread, tracked)
                };
                coverage.count(
                    by_pc.entry((thread.pc, at == PEER)).or_default(),
                    fits,
                    state,
                );
            }
        }
    });
    Some(coverage)
}

impl Pairs<'_> {
    fn observer_states(&self, state: &Snapshot, tracked: usize) -> Vec<StateId> {
        let observer = self.client.observer;
        let datum = |(sort, number): (Sort, &Datum)| match sort {
            Sort::Thread => PEER as Datum,
            Sort::Ptr => tracked as Datum,
            Sort::Int => *number,
        };
        let valuation: Vec<Datum> = observer
            .sorts()
            .into_iter()
            .zip(&self.client.valuation)
            .map(datum)
            .collect();
        state
            .history
            .iter()
            .fold(vec![observer.initial], |states, event| {
                let mut next = Vec::new();
                states.into_iter().for_each(|state| {
                    observer.successors(state, event.kind, &event.data, &valuation, |state| {
                        next.push(state)
                    })
                });
                next.sort_unstable();
                next.dedup();
                next
            })
    }

    fn fits(
        &self,
        view: &View,
        state: &Snapshot,
        thread: &snapshot::Thread,
        tracked: usize,
    ) -> bool {
        use snapshot::Value as Real;
        let is_peers = |address: usize| {
            state.threads[PEER]
                .locals
                .iter()
                .any(|value| *value == Real::Address(address))
        };
        let fits = |ours: Value, real: &Real| match (ours, real) {
            (Value::Int(ours), Real::Int(real)) => i32::from(ours) == *real,
            (Value::Address(_) | Value::Foreign, Real::Address(address)) => {
                (ours == Value::Foreign) != (*address == tracked)
            }
            (Value::List(bits), Real::List(list)) => {
                (bits & 1 != 0) == list.contains(&Real::Address(tracked))
            }
            (Value::Node(_), Real::Address(address)) => {
                Pointer::of(ours).is_none_or(|it| it.position != Position::At || is_peers(*address))
            }
            _ => matches!(
                (ours, real),
                (Value::Null, Real::Null) | (Value::Undefined, Real::Undefined)
            ),
        };
        (view.world.retired != 0) == (state.cells[tracked].life == Life::Retired)
            && self
                .slots
                .iter()
                .zip(&view.world.shared)
                .all(|(slot, &ours)| fits(ours, &state.shared[slot.0]))
            && view
                .thread
                .locals
                .0
                .iter()
                .all(|&(local, ours)| fits(ours, &thread.locals[local]))
    }
}
