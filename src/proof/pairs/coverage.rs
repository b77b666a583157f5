//! For the audit: whether the views stand for each pair of threads in a concrete state.

use super::Pairs;
use super::state::{Known, Pointer, Position, View};
use crate::explore::Problem;
use crate::limits::Limits;
use crate::proof::client::Client;
use crate::proof::coverage::{PEER, Tracked, tracked_states};
use crate::proof::fixpoint::{Fixpoint, Status};
use crate::proof::flow::is_access;
use crate::proof::value::Value;
use crate::proof::{Coverage, Tampering};
use crate::snapshot::{self, Snapshot};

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
    tracked_states(
        problem,
        &pairs.client,
        &pairs.flow,
        seeds,
        |state, tracked| {
            for (at, thread) in state.threads.iter().enumerate() {
                if thread
                    .pc
                    .is_none_or(|pc| is_access(problem.program, &pairs.flow, pc))
                {
                    let views = by_pc.entry((thread.pc, at == PEER)).or_default();
                    coverage.count(
                        views,
                        |view| pairs.fits(view, state, thread, tracked),
                        state,
                    );
                }
            }
        },
    );
    Some(coverage)
}

impl Pairs<'_> {
    fn fits(
        &self,
        view: &View,
        state: &Snapshot,
        thread: &snapshot::Thread,
        tracked: Tracked,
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
            _ if tracked.fits(ours, real) => true,
            (Value::Node(_), Real::Address(address)) => {
                Pointer::of(ours).is_none_or(|it| it.position != Position::At || is_peers(*address))
            }
            _ => matches!(
                (ours, real),
                (Value::Null, Real::Null) | (Value::Undefined, Real::Undefined)
            ),
        };
        view.world.observer == Some(tracked.observer)
            && (view.world.retired != 0) == tracked.is_retired(state)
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
