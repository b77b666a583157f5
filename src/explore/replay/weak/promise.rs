//! What a scheme promises under a weak memory, from its definition: for each protection of a freed
//! node, either its end happens before the free, or the thread's later loads see all that preceded
//! the retire.

use super::Weak;
use super::axioms::{Deed, Graph, HappensBefore};
use crate::explore::replay::Replay;
use crate::observer::{Datum, EventKind, RETIRE};
use crate::spec::Memory;

/// One life of an address, as events of the graph.
#[derive(Clone)]
pub(super) struct Reclaimed {
    pub(super) address: Datum,
    /// `None` if `init` has retired it.
    pub(super) retire: Option<usize>,
    pub(super) free: usize,
    pub(super) protections: Vec<Protection>,
}

#[derive(Clone, Copy)]
pub(super) struct Protection {
    pub(super) start: usize,
    pub(super) end: Option<usize>,
}

/// How an implementation has broken the promise for an address.
#[derive(Clone, Copy)]
pub(super) struct Breach {
    pub(super) address: Datum,
    pub(super) retire: usize,
    pub(super) free: usize,
    /// `None` if it is the retire that does not happen before the free.
    pub(super) protection: Option<Protection>,
    /// The client's store before the retire.
    unlink: usize,
}

impl Breach {
    pub(super) fn renumbered(self, moved: impl Fn(usize) -> usize) -> Self {
        let protection = |it: Protection| Protection {
            start: moved(it.start),
            end: it.end.map(&moved),
        };
        Self {
            retire: moved(self.retire),
            free: moved(self.free),
            protection: self.protection.map(protection),
            unlink: moved(self.unlink),
            ..self
        }
    }
}

impl Replay<'_> {
    /// Each free, with the protections that did not end in an earlier life.
    pub(super) fn reclaimed(&self, weak: &Weak) -> Vec<Reclaimed> {
        let history = self.watchers.history();
        let allowed = history
            .iter()
            .enumerate()
            .filter(|it| it.1.kind == EventKind::Free);
        let allowed =
            allowed.filter_map(|(index, event)| Some((index, event.data[0], weak.points[index]?)));
        let forbidden = weak
            .forbidden
            .map(|(address, free)| (history.len(), address, free));
        let mut all = Vec::new();
        for (index, address, free) in allowed.chain(forbidden) {
            let last = |kind| {
                history[..index]
                    .iter()
                    .rposition(|it| it.kind == kind && it.data.last() == Some(&address))
            };
            let born = last(EventKind::Free).unwrap_or(0);
            let protection = |(thread, start, end): (Datum, usize, Option<usize>)| {
                let parting = weak
                    .partings
                    .get(&thread)
                    .filter(|it| end.is_none_or(|end| it.0 <= end));
                let is_earlier = parting.map(|it| it.0).or(end).is_some_and(|end| end < born);
                let end = parting
                    .map(|it| it.1)
                    .or(end.and_then(|end| weak.points[end]));
                (weak.points[start].filter(|_| !is_earlier)).map(|start| Protection { start, end })
            };
            all.push(Reclaimed {
                address,
                retire: last(EventKind::Call(RETIRE)).and_then(|it| weak.points[it]),
                free,
                protections: self
                    .watchers
                    .protections(address)
                    .into_iter()
                    .filter_map(protection)
                    .collect(),
            });
        }
        all
    }
}

impl Graph {
    /// Whether the thread of `start` later reads something older than a store that precedes `retire`.
    fn misses(&self, start: usize, retire: usize, order: &HappensBefore) -> bool {
        let (ranks, events) = (self.ranks(), &self.events);
        let is_own_read = |&it: &usize| {
            events[it].thread == events[start].thread && matches!(events[it].deed, Deed::Read(..))
        };
        (start..events.len()).filter(is_own_read).any(|read| {
            let mut writes = events[read]
                .cell()
                .and_then(|cell| self.writes.get(&cell))
                .into_iter()
                .flatten();
            writes.any(|&write| ranks[write] > ranks[read] && order.holds(write, retire))
        })
    }

    /// Adds the edges that a structure gets from the scheme. `false` if the scheme would have to break
    /// its promise.
    pub(super) fn rely_on_promise(&mut self, reclaimed: &[Reclaimed]) -> bool {
        for Reclaimed {
            retire,
            free,
            protections,
            ..
        } in reclaimed
        {
            let order = self.happens_before();
            self.edges.extend(retire.map(|retire| (retire, *free)));
            for &Protection { start, end } in protections {
                let misses = retire.is_some_and(|retire| self.misses(start, retire, &order));
                match end.filter(|end| end < free) {
                    Some(end) if misses || Some(start) < *retire => self.edges.push((end, *free)),
                    None if misses => return false,
                    _ => {}
                }
            }
        }
        true
    }

    /// Whether the free fails to come after the protection, although a load at its start can miss the
    /// client's store.
    pub(super) fn is_breached(&self, breach: &Breach, order: &HappensBefore) -> bool {
        let comes_first = |event: usize| match self.memory {
            Memory::Tso => event < breach.free,
            _ => order.holds(event, breach.free),
        };
        let Some(Protection { start, end }) = breach.protection else {
            return !comes_first(breach.retire);
        };
        if end.is_some_and(comes_first) {
            return false;
        }
        let (mut graph, unlink) = (self.clone(), self.events[breach.unlink]);
        let load = &mut graph.events[start];
        load.deed = Deed::Read(unlink.cell().unwrap_or_default(), None);
        load.order = unlink.order;
        graph.is_consistent(&graph.happens_before())
    }
}

impl Weak {
    pub(super) fn breach(&self, reclaimed: &[Reclaimed], order: &HappensBefore) -> Option<Breach> {
        reclaimed.iter().rev().find_map(|it| {
            let retire = it.retire?;
            let breach = |protection| Breach {
                address: it.address,
                retire,
                free: it.free,
                protection,
                unlink: self.unlinks[&retire],
            };
            let candidates = it.protections.iter().rev().copied().map(Some).chain([None]);
            candidates
                .map(breach)
                .find(|it| self.graph.is_breached(it, order))
        })
    }
}
