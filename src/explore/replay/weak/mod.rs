//! A replay under a weak memory. It builds the graph of the execution as the script dictates, and
//! at the end checks that against the model's axioms, which the search never looks at.

mod axioms;
mod judge;
mod promise;
mod relation;
mod repair;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};

use self::axioms::{Cell, Deed, Event, Graph, Life};
use super::world::{Location, Sort, Word};
use super::{End, Replay, reject};
use crate::ir::{Operation, Order, Role};
use crate::observer::{Datum, EventKind, RETIRE};
use crate::spec::Memory;
use crate::verdict::Stage;

/// A store that has not reached memory, and the place and size at which it will.
type Buffered = (usize, Option<(Location, u16)>);

#[derive(Default)]
pub(super) struct Weak {
    graph: Graph,
    /// What each write has written, and what each cell held before its first.
    written: BTreeMap<usize, Word>,
    first_values: BTreeMap<Cell, Word>,
    /// By thread, oldest first.
    buffers: BTreeMap<usize, VecDeque<Buffered>>,
    /// The events of each call but `init`: its invocation, and its return.
    calls: Vec<(usize, Option<usize>)>,
    /// For each event of the observers, the point at which it happens.
    points: Vec<Option<usize>>,
    /// For each thread that has parted: how many events the observers had seen, and the point.
    partings: BTreeMap<Datum, (usize, usize)>,
    /// For each retire of an implementation's client, by its point: the store before it.
    unlinks: BTreeMap<usize, usize>,
    /// The last free of each object.
    frees: BTreeMap<usize, usize>,
    /// For each thread, the end of the grace period that it waits for.
    wake_ups: BTreeMap<usize, usize>,
    /// The last return of each `--single` group.
    groups: BTreeMap<u32, usize>,
    /// Each stale read, with the newest store that it misses.
    stale: Vec<(usize, usize)>,
    /// The address and the point of a free that the observers have forbidden.
    forbidden: Option<(Datum, usize)>,
    has_seq_cst_client: bool,
}

impl Weak {
    /// `None` under sequential consistency.
    pub(super) fn new(memory: Memory, has_seq_cst_client: bool) -> Option<Self> {
        (memory != Memory::Sc).then(|| Self {
            graph: Graph {
                memory,
                ..Graph::default()
            },
            has_seq_cst_client,
            ..Self::default()
        })
    }
}

impl Replay<'_> {
    /// Adds an event of the running thread, unless it is `init` or memory is not weak.
    fn add_event(&mut self, deed: Deed, order: Order) -> Option<usize> {
        let events = &mut self
            .weak
            .as_mut()
            .filter(|_| self.thread != 0 || self.is_scheme)?
            .graph
            .events;
        events.push(Event {
            thread: (!self.is_scheme).then_some(self.thread),
            deed,
            order,
            is_locked: false,
            step: self.steps.len(),
            span: (!self.is_ghost).then_some(self.span),
        });
        Some(events.len() - 1)
    }

    /// What the thread does from now on comes after the event, if there is one.
    fn arrive_from(&mut self, event: Option<usize>) {
        let arrival = event.and_then(|_| self.add_event(Deed::Arrival, Order::Plain));
        if let Some(weak) = &mut self.weak {
            weak.graph.edges.extend(event.zip(arrival));
        }
    }

    /// A node in a pool stays the same object.
    fn life_of(&self, object: usize) -> Life {
        let it = &self.world.objects[object];
        let is_pooled = self.problem.scheme.recycles && it.sort == Sort::Node;
        let frees = it.stages.iter().filter(|stage| stage.0 == Stage::Freed);
        (object, if is_pooled { 0 } else { frees.count() })
    }

    fn cell_of(&self, at: Location) -> Cell {
        (self.life_of(at.object), at.offset)
    }

    /// What a load of the place finds, and the write that put it there.
    pub(super) fn source(&self, at: Location) -> Result<(Word, Option<usize>), End> {
        let (latest, cell) = (self.world.peek(at), self.cell_of(at));
        let Some(weak) = &self.weak else {
            return Ok((latest, None));
        };
        let mut buffer = weak.buffers.get(&self.thread).into_iter().flatten();
        let forwarded = buffer.rfind(|it| weak.graph.events[it.0].cell() == Some(cell));
        let writes = weak.graph.writes.get(&cell).map_or(&[][..], Vec::as_slice);
        match (forwarded, writes.iter().nth_back(self.behind)) {
            (Some((write, _)), _) | (None, Some(write)) => Ok((weak.written[write], Some(*write))),
            _ if self.behind == writes.len() => Ok((
                weak.first_values.get(&cell).copied().unwrap_or(latest),
                None,
            )),
            _ => reject("a load reads a store that does not exist"),
        }
    }

    pub(super) fn note_read(
        &mut self,
        at: Location,
        source: Option<usize>,
        order: Order,
        is_locked: bool,
    ) -> Option<usize> {
        let cell = self.cell_of(at);
        let read = self.add_event(Deed::Read(cell, source), order)?;
        let weak = self.weak.as_mut()?;
        weak.graph.events[read].is_locked = is_locked;
        let newest = weak
            .graph
            .writes
            .get(&cell)
            .and_then(|it| it.last().copied());
        let buffered = weak.buffers.values().flatten().map(|it| it.0);
        let missed = (buffered.filter(|&it| weak.graph.events[it].cell() == Some(cell)))
            .filter(|&it| weak.graph.events[it].thread != Some(self.thread))
            .max()
            .or(newest.filter(|_| self.behind > 0));
        weak.stale.extend(missed.map(|write| (read, write)));
        Some(read)
    }

    /// Tells whether the value is now the latest. `read` is the other half of an update.
    pub(super) fn note_write(
        &mut self,
        at: Location,
        size: u16,
        word: Word,
        order: Order,
        read: Option<usize>,
    ) -> Result<bool, End> {
        let (cell, latest) = (self.cell_of(at), self.world.peek(at));
        let write = self.add_event(Deed::Write(cell, read), order);
        let (Some(write), Some(weak)) = (write, &mut self.weak) else {
            return Ok(true);
        };
        weak.graph.events[write].is_locked = read.is_some();
        weak.written.insert(write, word);
        weak.first_values.entry(cell).or_insert(latest);
        self.place_write(write, Some((at, size)))
    }

    fn place_write(&mut self, write: usize, place: Option<(Location, u16)>) -> Result<bool, End> {
        let Some(weak) = &mut self.weak else {
            return Ok(true);
        };
        let cell = weak.graph.events[write].cell().unwrap_or_default();
        if weak.graph.memory == Memory::Tso && self.behind > 0 {
            weak.buffers
                .entry(self.thread)
                .or_default()
                .push_back((write, place));
            return Ok(false);
        }
        let writes = weak.graph.writes.entry(cell).or_default();
        match writes.len().checked_sub(self.behind) {
            Some(position) => writes.insert(position, write),
            None => return reject("a store goes before the first value"),
        }
        Ok(self.behind == 0)
    }

    /// How a store that is not yet the latest differs from a usual one.
    pub(super) fn delay_in_words(&self) -> &'static str {
        match self.weak.as_ref().map(|it| it.graph.memory) {
            Some(Memory::Tso) => ", into its store buffer",
            _ => ", ordered before a store that ran earlier",
        }
    }

    /// The oldest store in a thread's buffer reaches memory.
    pub(super) fn flush(&mut self, name: usize) -> Result<(), End> {
        let thread = self.number_of(name).unwrap_or(0);
        let Some(weak) = &mut self.weak else {
            return reject("no store is buffered");
        };
        let Some((write, place)) = weak.buffers.get_mut(&thread).and_then(VecDeque::pop_front)
        else {
            return reject("no store is buffered");
        };
        let event = weak.graph.events[write];
        weak.graph
            .writes
            .entry(event.cell().unwrap_or_default())
            .or_default()
            .push(write);
        let Some(((at, size), word)) = place.zip(weak.written.get(&write).copied()) else {
            return Ok(());
        };
        self.commit(at, size, word);
        if let Some(span) = event.span {
            let running = std::mem::replace(&mut self.thread, thread);
            let call = self.steps[event.step].call;
            self.span = span;
            self.show_step(format!(
                "its store to {} reaches memory",
                self.world.place_name(at, None)
            ));
            self.draw();
            let last = self.last();
            (self.steps[last].call, self.thread) = (call, running);
        }
        Ok(())
    }

    pub(super) fn note_fence(&mut self, order: Order) {
        if self.add_event(Deed::Fence, order).is_some() {
            self.tell(format!("runs a fence ({})", order.name()));
        }
    }

    /// An allocation comes after the free of the address's last life.
    pub(super) fn note_allocation(&mut self, object: usize, is_written: bool) {
        let freed = self.weak.as_mut().and_then(|it| it.frees.remove(&object));
        self.arrive_from(freed);
        if is_written {
            self.add_event(Deed::Overwrite(self.life_of(object)), Order::Plain);
        }
    }

    /// Comes before the object changes its state, and after the observers have seen the free.
    pub(super) fn note_free(&mut self, object: usize) {
        let is_pooled =
            self.problem.scheme.recycles && self.world.objects[object].sort == Sort::Node;
        let deed = if is_pooled {
            Deed::Departure
        } else {
            Deed::Overwrite(self.life_of(object))
        };
        if let Some((free, weak)) = self.add_event(deed, Order::Plain).zip(self.weak.as_mut()) {
            weak.frees.insert(object, free);
            if self.is_scheme {
                weak.points
                    .last_mut()
                    .into_iter()
                    .for_each(|point| *point = Some(free));
            }
        }
    }

    /// An event of the observers.
    pub(super) fn note_smr_event(&mut self, kind: EventKind, data: &[Datum]) -> Result<(), End> {
        let is_implementation = self.is_implementation();
        let mut unlink = None;
        if kind == EventKind::Call(RETIRE) && is_implementation {
            let is_seq_cst = self.weak.as_ref().is_some_and(|it| it.has_seq_cst_client);
            let cell = ((data[1] as usize, self.event_steps.len()), 0);
            let was_ghost = std::mem::replace(&mut self.is_ghost, true);
            unlink = self.add_event(
                Deed::Write(cell, None),
                if is_seq_cst {
                    Order::SeqCst
                } else {
                    Order::Relaxed
                },
            );
            self.is_ghost = was_ghost;
            unlink
                .map(|write| self.place_write(write, None))
                .transpose()?;
        }
        let point = match kind {
            EventKind::Free if self.is_scheme => None,
            EventKind::Call(_) => self.add_event(Deed::Departure, Order::Plain),
            _ => self.add_event(Deed::Arrival, Order::Plain),
        };
        if let Some(weak) = &mut self.weak {
            weak.points.push(point);
            weak.unlinks.extend(point.zip(unlink));
        }
        Ok(())
    }

    pub(super) fn note_forbidden_free(&mut self, address: Datum) {
        let point = self.add_event(Deed::Arrival, Order::Plain);
        self.weak
            .iter_mut()
            .for_each(|weak| weak.forbidden = point.map(|point| (address, point)));
    }

    /// The scheme ends a grace period, for which the thread waits.
    pub(super) fn note_grace_period(&mut self, thread: usize) {
        if let Some((end, weak)) = self
            .add_event(Deed::Departure, Order::Plain)
            .zip(self.weak.as_mut())
        {
            weak.points
                .last_mut()
                .into_iter()
                .for_each(|point| *point = Some(end));
            weak.wake_ups.insert(thread, end);
        }
    }

    /// The return of a call that has waited comes after the end of its grace period.
    pub(super) fn note_wake_up(&mut self) {
        let end = self
            .weak
            .as_mut()
            .and_then(|it| it.wake_ups.remove(&self.thread));
        self.arrive_from(end);
    }

    /// `after` has a bit for each thread of the script whose last return the client waits for.
    pub(super) fn note_invocation(&mut self, operation: &Operation, after: u32) {
        let Some((arrival, weak)) = self
            .add_event(Deed::Arrival, Order::Plain)
            .zip(self.weak.as_mut())
        else {
            return;
        };
        let returns = weak.calls.iter().filter_map(|call| call.1);
        let is_awaited = |&it: &usize| {
            weak.graph.events[it]
                .thread
                .is_some_and(|it| after >> self.names[it] & 1 == 1)
        };
        // A thread that keeps its turn runs no fence.
        let is_foreign =
            |&it: &usize| weak.graph.events[it].thread != weak.graph.events[arrival].thread;
        let of_groups = weak
            .groups
            .iter()
            .filter(|it| operation.groups >> it.0 & 1 == 1);
        let sources: Vec<_> = returns
            .filter(is_awaited)
            .chain(of_groups.map(|it| *it.1).filter(is_foreign))
            .collect();
        weak.graph
            .edges
            .extend(sources.into_iter().map(|source| (source, arrival)));
        weak.calls.push((arrival, None));
    }

    pub(super) fn note_parting(&mut self) {
        if let Some((point, weak)) = self
            .add_event(Deed::Departure, Order::Plain)
            .zip(self.weak.as_mut())
        {
            weak.partings
                .insert(self.names[self.thread] as Datum, (weak.points.len(), point));
        }
    }

    /// `call` counts from the first call after `init`.
    pub(super) fn note_return(&mut self, operation: &Operation, call: usize) {
        if operation.role == Role::Join
            && self.weak.as_ref().is_some_and(|it| it.has_seq_cst_client)
        {
            let was_ghost = std::mem::replace(&mut self.is_ghost, true);
            self.add_event(Deed::Fence, Order::SeqCst);
            self.is_ghost = was_ghost;
        }
        if let Some((point, weak)) = self
            .add_event(Deed::Departure, Order::Plain)
            .zip(self.weak.as_mut())
        {
            weak.calls[call].1 = Some(point);
            let groups = (0..u32::BITS).filter(|group| operation.groups >> group & 1 == 1);
            weak.groups.extend(groups.map(|group| (group, point)));
        }
    }
}
