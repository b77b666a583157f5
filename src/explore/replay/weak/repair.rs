//! Finds the weakest change to the program's orders that removes an execution.
//!
//! Each kind of change is first made everywhere. If that removes the execution, the changes are
//! taken back one by one for as long as it stays removed.

use itertools::Itertools;

use super::axioms::{Deed, Event, Graph};
use super::judge::Flaw;
use crate::ir::Order;
use crate::source::Span;
use crate::spec::Memory;

/// A longer execution gets no advice, which would take seconds.
const MAX_EVENTS: usize = 300;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Change {
    /// Loads acquire, and stores release.
    Synchronise,
    MakeAtomic,
    MakeSeqCst,
    FenceBefore,
}

/// The events that one place in the source stands for, and whether they write.
type Site = (Span, bool);

impl Change {
    fn order(self, event: &Event) -> Option<Order> {
        let is_access = event.cell().is_some();
        let stronger = match (self, event.order) {
            (Self::MakeAtomic, Order::Plain) if is_access => Order::Relaxed,
            (_, Order::Plain | Order::SeqCst) | (Self::MakeAtomic | Self::FenceBefore, _) => {
                return None;
            }
            (Self::MakeSeqCst, _) => Order::SeqCst,
            (_, order) if event.deed == Deed::Fence => {
                return (order != Order::AcqRel).then_some(Order::AcqRel);
            }
            (_, order) if event.writes() => return (!order.releases()).then_some(Order::Release),
            (_, order) => return (!order.acquires()).then_some(Order::Acquire),
        };
        Some(stronger)
    }

    fn site(self, event: &Event) -> Option<Site> {
        let applies = match (self, event.deed) {
            (Self::FenceBefore, Deed::Write(_, Some(_)) | Deed::Overwrite(_) | Deed::Fence) => {
                false
            }
            (Self::FenceBefore, _) => event.thread.is_some(),
            _ => self.order(event).is_some(),
        };
        let writes = event.writes() || event.deed == Deed::Departure;
        event.span.filter(|_| applies).map(|span| (span, writes))
    }
}

impl Graph {
    /// A place for a fence before each event, which is no fence so far. Event `i` becomes `2 * i + 1`.
    fn with_room(&self) -> Self {
        let moved = |event: usize| 2 * event + 1;
        let with_room = |event: &Event| {
            let deed = match event.deed {
                Deed::Read(cell, source) => Deed::Read(cell, source.map(moved)),
                Deed::Write(cell, read) => Deed::Write(cell, read.map(moved)),
                deed => deed,
            };
            let room = Event {
                deed: Deed::Fence,
                order: Order::Plain,
                is_locked: false,
                ..*event
            };
            [room, Event { deed, ..*event }]
        };
        Self {
            memory: self.memory,
            events: self.events.iter().flat_map(with_room).collect(),
            writes: (self
                .writes
                .iter()
                .map(|(cell, it)| (*cell, it.iter().copied().map(moved).collect())))
            .collect(),
            edges: self
                .edges
                .iter()
                .map(|edge| (moved(edge.0), moved(edge.1)))
                .collect(),
        }
    }

    fn survives(&self, flaw: Option<Flaw>, change: Change, sites: &[Site]) -> bool {
        let adds_fences = change == Change::FenceBefore;
        let mut graph = if adds_fences {
            self.with_room()
        } else {
            self.clone()
        };
        for (index, event) in self.events.iter().enumerate() {
            match change.order(event) {
                _ if change.site(event).is_none_or(|site| !sites.contains(&site)) => {}
                Some(order) => graph.events[index].order = order,
                None => graph.events[2 * index].order = Order::SeqCst,
            }
        }
        let (order, moved) = (graph.happens_before(), |event| {
            if adds_fences { 2 * event + 1 } else { event }
        });
        let is_flawed = match flaw {
            Some(Flaw::Race(first, second)) => graph.races(moved(first), moved(second), &order),
            Some(Flaw::Breach(breach)) => graph.is_breached(&breach.renumbered(moved), &order),
            None => true,
        };
        is_flawed && graph.is_consistent(&order)
    }

    /// The first event of each site that has to change.
    fn needed(&self, flaw: Option<Flaw>, change: Change) -> Option<Vec<&Event>> {
        let mut sites = self
            .events
            .iter()
            .filter_map(|it| change.site(it))
            .unique()
            .collect_vec();
        if self.survives(flaw, change, &sites) {
            return None;
        }
        for index in (0..sites.len()).rev() {
            let site = sites.remove(index);
            if self.survives(flaw, change, &sites) {
                sites.insert(index, site);
            }
        }
        let example = |site| self.events.iter().rfind(|it| change.site(it) == Some(site));
        Some(
            sites
                .into_iter()
                .filter_map(example)
                .sorted_by_key(|it| it.step)
                .collect(),
        )
    }
}

/// `name` puts an event in words. An implementation is told of fences rather than of `seq_cst`
/// accesses, which would serve only some structures.
pub(super) fn advice(
    graph: &Graph,
    flaw: Option<Flaw>,
    prefers_fences: bool,
    name: impl Fn(&Event) -> String,
) -> Option<String> {
    if graph.events.len() > MAX_EVENTS {
        return None;
    }
    let is_race = matches!(flaw, Some(Flaw::Race(..)));
    let mut changes = vec![
        Change::Synchronise,
        Change::MakeAtomic,
        Change::MakeSeqCst,
        Change::FenceBefore,
    ];
    if prefers_fences {
        changes.swap(2, 3);
    }
    changes.retain(|&it| match it {
        Change::Synchronise => graph.memory == Memory::C11,
        Change::MakeAtomic => is_race,
        _ => true,
    });
    let (change, events) = changes
        .into_iter()
        .find_map(|it| Some((it, graph.needed(flaw, it)?)))?;
    let in_words = |event: &&Event| match change.order(event) {
        None => format!("add a seq_cst fence before step {}", event.step + 1),
        Some(_) if change == Change::MakeAtomic => format!("make the plain {} atomic", name(event)),
        Some(order) => format!(
            "make the {} {} {}",
            event.order.name(),
            name(event),
            order.name()
        ),
    };
    let changes = events.iter().map(in_words).join(", and ");
    Some(format!(
        "The weakest change that removes this execution: {changes}."
    ))
}
