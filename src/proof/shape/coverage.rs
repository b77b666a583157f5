//! For the audit: whether a view stands for a thread in a concrete state.
//!
//! A concrete state does not say which object a stale pointer was made for. So a node that may be
//! freed fits any address, as long as the view admits every address that it shares.

use std::sync::Arc;

use super::attempts::{Attempts, Outcome};
use super::facts::Facts;
use super::heap::{Kind, Target};
use super::label::{self, EXPOSED, FREED, LIVE, Label, Lengths, RETIRED};
use super::layout::Field;
use super::plan::Plan;
use super::view::View;
use crate::explore::{Problem, snapshots};
use crate::ir::Subject;
use crate::limits::Limits;
use crate::proof::client::Client;
use crate::proof::coverage::{PEER, THREADS, Tracked, tracked_states};
use crate::proof::flow::is_access;
use crate::proof::value::{Colour, Id, Value};
use crate::proof::{Coverage, Tampering};
use crate::snapshot::{self, Life, Snapshot};

/// `None` if there is no fixpoint to cover anything.
pub(crate) fn coverage(
    problem: Problem<'_>,
    tampering: Tampering,
    seeds: std::ops::Range<u64>,
) -> Option<Coverage> {
    let tampering = Tampering {
        unfused: true,
        ..tampering
    };
    let client = match problem.program.subject {
        Subject::Implementation => Client::all(problem.scheme, problem.slots as u32)?
            .into_iter()
            .next(),
        _ => None,
    };
    let mut attempts = Attempts::new(
        Arc::new(Facts::new(problem.program, problem.scheme).tampered(tampering)),
        client.clone(),
    );
    attempts.tampering = tampering;
    let Outcome::Closed(fixpoint) = attempts.advance(u64::MAX, &Limits::default()) else {
        return None;
    };
    let mut by_pc = crate::collections::Map::<_, Vec<&View>>::default();
    fixpoint
        .views()
        .iter()
        .for_each(|view| by_pc.entry(view.pc).or_default().push(view));
    let mut coverage = Coverage::default();
    let plan = fixpoint.domain();
    let flow = &plan.facts.flow;
    let mut check = |state: &Snapshot, tracked: Option<Tracked>| {
        for (at, thread) in state.threads.iter().enumerate() {
            if thread
                .pc
                .is_none_or(|pc| is_access(problem.program, flow, pc))
            {
                let fits = |view: &&View| {
                    let fit = Fit {
                        plan,
                        view,
                        state,
                        thread,
                        tracked,
                    };
                    fit.ghosts_hold(at == PEER) && fit.holds()
                };
                coverage.count(by_pc.entry(thread.pc).or_default(), fits, state);
            }
        }
    };
    match &client {
        Some(client) => tracked_states(problem, client, flow, seeds, |state, tracked| {
            check(state, Some(tracked))
        }),
        None => snapshots::of_random_runs(problem, THREADS, seeds, |state| check(state, None)),
    }
    Some(coverage)
}

struct Fit<'a> {
    plan: &'a Plan<'a>,
    view: &'a View,
    state: &'a Snapshot,
    thread: &'a snapshot::Thread,
    tracked: Option<Tracked>,
}

/// The address of each node, the addresses inside segments, and the value of each colour.
#[derive(Clone, Default)]
struct Embedding {
    nodes: Vec<(Id, usize)>,
    inner: Vec<(Label, usize)>,
    colours: Vec<(Colour, snapshot::Value)>,
    /// The addresses to which loose links and vague pointers lead.
    loose: Vec<usize>,
}

impl Fit<'_> {
    fn ghosts_hold(&self, is_peer: bool) -> bool {
        let (ghosts, heap) = (&self.plan.layout.ghosts, &self.view.heap);
        self.tracked.is_none_or(|tracked| {
            heap.shared[ghosts.state] == Value::Int(tracked.observer.raw() as i16)
                && heap.shared[ghosts.retired] == Value::Int(tracked.is_retired(self.state).into())
                && (heap.held >> ghosts.identity & 1 != 0) == is_peer
        })
    }

    fn holds(&self) -> bool {
        let slots = self.plan.layout.shared.iter().zip(&self.state.shared);
        let shared =
            slots.filter_map(|(slot, value)| Some((self.view.heap.shared[(*slot)?], value)));
        let locals = self
            .view
            .locals
            .0
            .iter()
            .map(|&(local, value)| (value, &self.thread.locals[local]));
        let mut embedding = Embedding::default();
        shared
            .chain(locals)
            .all(|(ours, real)| self.value(ours, real, &mut embedding))
            && self.links(embedding, 0)
    }

    fn value(&self, ours: Value, real: &snapshot::Value, embedding: &mut Embedding) -> bool {
        use snapshot::Value as Real;
        match (ours, real) {
            (Value::Node(id), Real::Address(address)) => self.bind(id, *address, embedding),
            (Value::Data { colour, .. }, _) => {
                ours.classes() & self.class(real) != 0 && embedding.paint(colour, real)
            }
            (Value::Int(ours), Real::Int(real)) => i32::from(ours) == *real,
            _ if self.tracked.is_some_and(|tracked| tracked.fits(ours, real)) => true,
            (Value::Unknown, _)
            | (Value::AnyInt, Real::Int(_))
            | (Value::Opaque | Value::Handle(_), Real::Address(_)) => true,
            _ => matches!(
                (ours, real),
                (Value::Null, Real::Null) | (Value::Undefined, Real::Undefined)
            ),
        }
    }

    fn class(&self, real: &snapshot::Value) -> u64 {
        use snapshot::Value as Real;
        match (
            real,
            self.thread
                .arguments
                .first()
                .filter(|_| self.plan.is_set() && self.thread.pc.is_some()),
        ) {
            (Real::Data(key), Some(Real::Data(own))) => {
                [label::BELOW, label::SAME, label::ABOVE][(key.cmp(own) as i8 + 1) as usize]
            }
            (Real::Data(_), _) => label::CLIENT,
            (Real::Empty, _) => label::EMPTY,
            (Real::Min, _) => label::MIN,
            (Real::Max, _) => label::MAX,
            _ => label::UNDEFINED,
        }
    }

    fn bind(&self, id: Id, address: usize, embedding: &mut Embedding) -> bool {
        if let Some(known) = embedding.nodes.iter().find(|known| known.0 == id) {
            return known.1 == address;
        }
        let node = &self.view.heap[id];
        let fits = node.kind == Kind::Vague || self.may_have(node.label, address, embedding);
        if node.kind == Kind::Vague && !node.label.may(FREED) {
            embedding.loose.push(address);
        }
        embedding.nodes.push((id, address));
        fits && self.label(node.label, node.colour, address, embedding)
    }

    /// The labels of the nodes and segments that have this address.
    fn holders(&self, address: usize, embedding: &Embedding) -> Vec<Label> {
        let nodes = (embedding.nodes.iter())
            .map(|&(id, at)| (&self.view.heap[id], at))
            .filter(|known| known.0.kind != Kind::Vague)
            .map(|(node, at)| (node.label, at));
        let all = nodes.chain(embedding.inner.iter().copied());
        all.filter(|known| known.1 == address)
            .map(|known| known.0)
            .collect()
    }

    /// Whether a further node may have this address.
    fn may_have(&self, label: Label, address: usize, embedding: &Embedding) -> bool {
        let holders = self.holders(address, embedding);
        holders.iter().all(|&other| label.may_share_address(other))
    }

    /// Whether reading a loose link can yield the node at this address, or a freed one that had it.
    fn is_exposed(&self, address: usize, embedding: &Embedding) -> bool {
        let holders = self.holders(address, embedding);
        self.view.sees_freed()
            || holders.iter().any(|label| label.may(EXPOSED))
            || holders.is_empty() && self.view.pool.may() != 0
    }

    fn label(
        &self,
        label: Label,
        colour: Colour,
        address: usize,
        embedding: &mut Embedding,
    ) -> bool {
        let cell = &self.state.cells[address];
        let is_alive = match cell.life {
            Life::Live => label.may(LIVE),
            Life::Retired => label.may(RETIRED),
            Life::Free => false,
        };
        let mut fields = self.plan.layout.fields.iter().zip(&cell.fields);
        label.may(FREED)
            || is_alive
                && fields.all(|(field, real)| match field {
                    Field::Data => label.may(self.class(real)) && embedding.paint(colour, real),
                    Field::Small(attribute) => attribute
                        .cases(label.may)
                        .any(|case| self.value(case.1, real, embedding)),
                    _ => true,
                })
    }

    fn link(&self, address: usize) -> Option<&snapshot::Value> {
        let link = self
            .plan
            .layout
            .fields
            .position(|field| matches!(field, Field::Link(None)))?;
        Some(&self.state.cells[address].fields[link])
    }

    /// Follows the edges of the nodes from the `at`th on, trying each length.
    fn links(&self, mut embedding: Embedding, at: usize) -> bool {
        let Some(&(id, mut address)) = embedding.nodes.get(at) else {
            return (embedding.loose.iter()).all(|&address| self.is_exposed(address, &embedding));
        };
        let node = &self.view.heap[id];
        let link = node.link;
        if node.label.may(FREED)
            || link.to == Target::Lost
            || link.lengths.is_long() && link.inner.may(FREED)
        {
            return self.links(embedding, at + 1);
        }
        for length in 1..=self.state.cells.len() {
            let Some(next) = self.link(address) else {
                return self.links(embedding, at + 1);
            };
            if link.to == Target::Loose {
                let bit = match next {
                    snapshot::Value::Null => label::TO_NULL,
                    snapshot::Value::Undefined => label::TO_UNDEFINED,
                    _ => label::CLASSES,
                };
                if let (&snapshot::Value::Address(next), false) =
                    (next, link.inner.may(label::TO_LOST))
                {
                    embedding.loose.push(next);
                }
                return link.inner.may(bit | label::TO_LOST) && self.links(embedding, at + 1);
            }
            let mut ended = embedding.clone();
            if link.lengths.meets(Lengths::of(length))
                && self.value(link.to.value(), next, &mut ended)
                && self.links(ended, at + 1)
            {
                return true;
            }
            let &snapshot::Value::Address(inside) = next else {
                return false;
            };
            if !self.may_have(link.inner, inside, &embedding)
                || !self.label(link.inner, 0, inside, &mut embedding)
            {
                return false;
            }
            embedding.inner.push((link.inner, inside));
            address = inside;
        }
        false
    }
}

impl Embedding {
    fn paint(&mut self, colour: Colour, value: &snapshot::Value) -> bool {
        self.colours.push((colour, value.clone()));
        colour == 0
            || self
                .colours
                .iter()
                .all(|known| known.0 != colour || known.1 == *value)
    }
}
