//! An execution as a graph of events, and the axioms of RC11 (Lahav, Vafeiadis, Kang, Hur and Dreyer,
//! PLDI 2017) and of x86-TSO (Owens, Sarkar and Sewell, 2009).
//!
//! Events are listed in an order that extends program order and reads-from, so there is no thin air.
//! `init` happens before everything, and has no events.

use std::collections::BTreeMap;

use super::relation::Relation;
use crate::ir::Order;
use crate::source::Span;
use crate::spec::Memory;

/// An object in one of its lives.
pub(super) type Life = (usize, usize);

pub(super) type Cell = (Life, i32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Deed {
    /// With the write that it reads from, unless that is the first value.
    Read(Cell, Option<usize>),
    /// With the read, if the two make an update.
    Write(Cell, Option<usize>),
    Fence,
    /// A plain write of a whole object, as when it is zeroed or freed.
    Overwrite(Life),
    /// A point in a thread's run from which an edge may start, or at which one may end.
    Departure,
    Arrival,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Event {
    /// `None` for the scheme.
    pub(super) thread: Option<usize>,
    pub(super) deed: Deed,
    pub(super) order: Order,
    /// Under TSO, it is a locked instruction or has a fence before it.
    pub(super) is_locked: bool,
    /// The step of the trace, and the place in the source if that could be changed.
    pub(super) step: usize,
    pub(super) span: Option<Span>,
}

#[derive(Clone, Default)]
pub(super) struct Graph {
    pub(super) memory: Memory,
    pub(super) events: Vec<Event>,
    /// The writes to each cell, in modification order.
    pub(super) writes: BTreeMap<Cell, Vec<usize>>,
    /// What the client, the allocator and the scheme add to happens-before.
    pub(super) edges: Vec<(usize, usize)>,
}

/// Happens-before, held by the later event.
pub(super) struct HappensBefore(Relation);

impl HappensBefore {
    pub(super) fn holds(&self, first: usize, second: usize) -> bool {
        self.0.has(second, first)
    }
}

impl Event {
    pub(super) fn cell(&self) -> Option<Cell> {
        match self.deed {
            Deed::Read(cell, _) | Deed::Write(cell, _) => Some(cell),
            _ => None,
        }
    }

    pub(super) fn writes(&self) -> bool {
        matches!(self.deed, Deed::Write(..) | Deed::Overwrite(_))
    }

    fn conflicts_with(&self, other: &Self) -> bool {
        let overlap = match (self.deed, other.deed) {
            (Deed::Overwrite(life), _) => {
                other.cell().is_some_and(|it| it.0 == life) || other.deed == self.deed
            }
            (_, Deed::Overwrite(_)) => return other.conflicts_with(self),
            _ => self.cell().is_some() && self.cell() == other.cell(),
        };
        overlap
            && (self.writes() || other.writes())
            && !(self.order.is_atomic() && other.order.is_atomic())
    }
}

impl Graph {
    fn in_program_order(&self, first: usize, second: usize) -> bool {
        let thread = self.events[first].thread;
        first < second && thread.is_some() && thread == self.events[second].thread
    }

    fn earlier_in_thread(&self, event: usize) -> impl Iterator<Item = usize> {
        (0..event)
            .rev()
            .filter(move |&it| self.in_program_order(it, event))
    }

    /// The releases whose sequence includes what the read reads from.
    fn releases_into(&self, read: usize) -> Vec<usize> {
        let (mut releases, mut read) = (Vec::new(), Some(read));
        while let Some(Deed::Read(cell, Some(write))) = read.map(|it| self.events[it].deed)
            && self.events[write].order.is_atomic()
        {
            let heads = |&it: &usize| {
                let event = &self.events[it];
                event.order.releases()
                    && (event.deed == Deed::Fence || event.writes() && event.cell() == Some(cell))
            };
            releases.extend(
                std::iter::once(write)
                    .chain(self.earlier_in_thread(write))
                    .find(heads),
            );
            read = match self.events[write].deed {
                Deed::Write(_, read) => read,
                _ => None,
            };
        }
        releases
    }

    /// The events that synchronise with this one.
    fn synchronisers(&self, index: usize) -> Vec<usize> {
        let event = &self.events[index];
        match (self.memory, event.deed) {
            (Memory::Tso, Deed::Read(_, source)) => Vec::from_iter(source),
            (Memory::C11, Deed::Read(..)) if event.order.acquires() => self.releases_into(index),
            (Memory::C11, Deed::Fence) if event.order.acquires() => (self.earlier_in_thread(index))
                .take_while(|&it| {
                    !(self.events[it].deed == Deed::Fence && self.events[it].order.acquires())
                })
                .filter(|&it| self.events[it].order.is_atomic())
                .flat_map(|read| self.releases_into(read))
                .collect(),
            _ => Vec::new(),
        }
    }

    pub(super) fn happens_before(&self) -> HappensBefore {
        let mut earlier = Relation::empty(self.events.len());
        for event in 0..self.events.len() {
            let added = self
                .edges
                .iter()
                .filter(|edge| edge.1 == event)
                .map(|edge| edge.0);
            let previous = self.earlier_in_thread(event).next();
            for source in added.chain(previous).chain(self.synchronisers(event)) {
                earlier.add(event, source);
                earlier.inherit(event, source);
            }
        }
        HappensBefore(earlier)
    }

    /// Where each access stands among those of its cell. Extended coherence orders them by this.
    pub(super) fn ranks(&self) -> Vec<usize> {
        let mut ranks = vec![0; self.events.len()];
        for (position, &write) in self.writes.values().flat_map(|it| it.iter().enumerate()) {
            ranks[write] = 2 * (position + 1);
        }
        for (index, event) in self.events.iter().enumerate() {
            if let Deed::Read(_, source) = event.deed {
                ranks[index] = source.map_or(0, |write| ranks[write]) + 1;
            }
        }
        ranks
    }

    /// Two events that race, the latest such pair.
    pub(super) fn race(&self, order: &HappensBefore) -> Option<(usize, usize)> {
        let mut pairs = (0..self.events.len())
            .rev()
            .flat_map(|second| (0..second).rev().map(move |first| (first, second)));
        pairs.find(|&(first, second)| self.races(first, second, order))
    }

    pub(super) fn races(&self, first: usize, second: usize, order: &HappensBefore) -> bool {
        self.memory == Memory::C11
            && self.events[first].conflicts_with(&self.events[second])
            && !order.holds(first, second)
    }

    pub(super) fn is_consistent(&self, order: &HappensBefore) -> bool {
        let (ranks, size) = (self.ranks(), self.events.len());
        let cell = |event: usize| self.events[event].cell();
        let coherence = Relation::of(size, |a, b| {
            cell(a).is_some() && cell(a) == cell(b) && ranks[a] < ranks[b]
        });
        let is_coherent = itertools::iproduct!(0..size, 0..size)
            .all(|(a, b)| !(order.holds(a, b) && coherence.has(b, a)));
        let is_atomic = (0..size).all(|write| match self.events[write].deed {
            Deed::Write(_, Some(read)) => ranks[write] == ranks[read] + 1,
            _ => true,
        });
        is_coherent
            && is_atomic
            && match self.memory {
                Memory::Tso => self.global_order(&coherence).has_no_cycle(),
                _ => self.seq_cst_order(order, &coherence).has_no_cycle(),
            }
    }

    /// RC11's partial SC order, `psc`.
    fn seq_cst_order(&self, order: &HappensBefore, coherence: &Relation) -> Relation {
        let (events, size) = (&self.events, self.events.len());
        let is_seq_cst = |it: usize| events[it].order == Order::SeqCst;
        let is_fence = |it: usize| is_seq_cst(it) && events[it].deed == Deed::Fence;
        let same_cell =
            |a: usize, b: usize| events[a].cell().is_some() && events[a].cell() == events[b].cell();
        let hb = Relation::of(size, |a, b| order.holds(a, b));
        let elsewhere = Relation::of(size, |a, b| self.in_program_order(a, b) && !same_cell(a, b));
        let before = Relation::of(size, |a, b| {
            self.in_program_order(a, b)
                || hb.has(a, b) && same_cell(a, b)
                || coherence.has(a, b) && events[b].writes()
        });
        let before = before.union(&elsewhere.then(&hb).then(&elsewhere));
        let from = Relation::of(size, |a, b| {
            is_seq_cst(a) && a == b || is_fence(a) && hb.has(a, b)
        });
        let to = Relation::of(size, |a, b| {
            is_seq_cst(b) && a == b || is_fence(b) && hb.has(a, b)
        });
        let between = hb.then(coherence).then(&hb).union(&hb);
        let of_fences = Relation::of(size, |a, b| is_fence(a) && is_fence(b) && between.has(a, b));
        from.then(&before).then(&to).union(&of_fences)
    }

    /// All that x86 keeps in order: program order but for a load after a store, and communication
    /// but for a load from the thread's own buffer.
    fn global_order(&self, coherence: &Relation) -> Relation {
        let events = &self.events;
        let is_fence = |it: &Event| {
            it.is_locked || it.order == Order::SeqCst && !matches!(it.deed, Deed::Read(..))
        };
        let is_delayed = |it: &Event| (it.writes() || it.deed == Deed::Departure) && !is_fence(it);
        let is_early =
            |it: &Event| matches!(it.deed, Deed::Read(..) | Deed::Arrival) && !is_fence(it);
        let is_nothing = |it: &Event| it.deed == Deed::Fence && !is_fence(it);
        let mut order = Relation::of(events.len(), |a, b| {
            let (first, second) = (&events[a], &events[b]);
            let is_kept =
                !(is_delayed(first) && is_early(second) || is_nothing(first) || is_nothing(second));
            let is_read_by_other = matches!(second.deed, Deed::Read(_, source) if source == Some(a))
                && first.thread != second.thread;
            self.in_program_order(a, b) && is_kept
                || coherence.has(a, b) && second.writes()
                || is_read_by_other
        });
        self.edges
            .iter()
            .for_each(|&(from, to)| order.add(from, to));
        order
    }
}
