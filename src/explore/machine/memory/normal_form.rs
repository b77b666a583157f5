//! Drops what no thread can observe any more and renumbers the stamps, so that states repeat.

use smallvec::SmallVec;

use super::clock::{LAST, MAX_THREADS, NEVER, Stamp};
use super::{Clock, Message, Promise, UNLINK, Views, Weak};
use crate::explore::machine::heap::Location;
use crate::explore::machine::key::Key;
use crate::explore::value::{ObjectId, Value};

/// A part of a state that holds stamps.
enum Part<'w> {
    /// It knows the events up to its stamps.
    View(&'w mut Clock),
    /// A thread, and the stamp of one of its events.
    Event(usize, &'w mut Stamp),
}

impl Weak {
    /// For an implementation, the end of a protection is an event that a free must know. For a
    /// structure, it is a view that the free acquires.
    fn for_each_part(&mut self, ends_are_events: bool, mut visit: impl FnMut(Part<'_>)) {
        let threads = self.threads.len();
        for views in &mut self.threads {
            let Views {
                now,
                acquirable,
                fenced,
                returned,
            } = views;
            [now, acquirable, fenced, returned]
                .into_iter()
                .for_each(|it| visit(Part::View(it)));
        }
        for message in &mut self.messages {
            visit(Part::View(&mut message.release));
            let marks = message.seen[..threads].iter_mut().enumerate();
            marks
                .filter(|it| *it.1 != NEVER)
                .for_each(|(thread, it)| visit(Part::Event(thread, it)));
        }
        for footprint in &mut self.footprints {
            visit(Part::Event(footprint.thread.into(), &mut footprint.stamp));
        }
        for store in &mut self.buffered {
            visit(Part::Event(store.thread.into(), &mut store.stamp));
        }
        let heads = self.heads.iter_mut().map(|head| &mut head.2);
        heads
            .chain(&mut self.groups)
            .for_each(|it| visit(Part::View(it)));
        for Promise {
            retired,
            earlier,
            ended,
        } in self.promises.iter_mut().chain([&mut self.spare])
        {
            visit(Part::View(retired));
            visit(Part::View(earlier));
            if ends_are_events {
                (ended.stamps[..threads].iter_mut().enumerate())
                    .for_each(|(thread, it)| visit(Part::Event(thread, it)));
            } else {
                visit(Part::View(ended));
            }
        }
    }

    /// `active` has a bit for each thread that may still move, and `retired` are the objects that the
    /// scheme may still free.
    pub(in crate::explore::machine) fn normalise(
        &mut self,
        active: u32,
        retired: impl Iterator<Item = ObjectId>,
        ends_are_events: bool,
    ) {
        let mut known = Clock {
            stamps: [LAST; MAX_THREADS],
            returns: [u8::MAX; MAX_THREADS],
        };
        for (thread, views) in self.threads.iter_mut().enumerate() {
            known.stamps[thread] = known.stamps[thread].min(views.now.stamps[thread] - 1);
            if active >> thread & 1 == 1 {
                known.meet(&views.now);
                // The thread knows all this already, whatever fence it runs.
                if views.now.includes(&views.acquirable) {
                    views.acquirable = Clock::default();
                }
            } else {
                let stamp = views.now.stamps[thread];
                *views = Views {
                    returned: views.returned,
                    ..Views::default()
                };
                views.now.stamps[thread] = stamp;
            }
        }
        self.drop_unreadable(active);
        for promise in retired.map(|id| self.promises.get(id.index()).copied().unwrap_or_default())
        {
            known.meet(&promise.retired.joined(&promise.ended));
        }
        for store in &self.buffered {
            let known = &mut known.stamps[usize::from(store.thread)];
            *known = (*known).min(store.stamp - 1);
        }
        self.footprints
            .retain(|it| !known.knows(it.thread, it.stamp));
        self.heads
            .retain(|it| active >> it.0 & 1 == 1 && !known.includes(&it.2));
        let mut index = 0;
        while let Some(message) = self.messages.get(index) {
            let length = self.history(message.at).len();
            match length == 1 && known.includes(&message.release) {
                true => drop(self.messages.remove(index)),
                false => index += length,
            }
        }
        self.renumber(&known, ends_are_events);
    }

    /// Drops the messages older than one that every thread has seen, or that no thread may pass over.
    fn drop_unreadable(&mut self, active: u32) {
        let clocks = self
            .threads
            .iter()
            .enumerate()
            .filter(|it| active >> it.0 & 1 == 1);
        let clocks: SmallVec<[Clock; 4]> = clocks.map(|it| it.1.now).collect();
        let mut start = 0;
        while let Some(at) = self.messages.get(start).map(|it| it.at) {
            let history = &self.messages[self.history(at)];
            let floor = |clock| {
                history
                    .iter()
                    .rposition(|it| it.is_visible_to(clock))
                    .unwrap_or(0)
            };
            let oldest = match self.stale_left == Some(0) && at.offset != UNLINK {
                true => None,
                false => clocks.iter().map(floor).min(),
            };
            let (oldest, length) = (oldest.unwrap_or(history.len() - 1), history.len());
            self.messages.drain(start..start + oldest);
            let first = &mut self.messages[start];
            *first = Message {
                release: first.release,
                is_wide: first.is_wide,
                ..Message::settled(at, first.value)
            };
            start += length - oldest;
        }
    }

    /// Gives the events of a thread equal stamps unless some view knows one and not the other. Those
    /// that are `known` to all get zero.
    fn renumber(&mut self, known: &Clock, ends_are_events: bool) {
        let threads = self.threads.len();
        let (mut events, mut views) = ([0_u128; MAX_THREADS], [0_u128; MAX_THREADS]);
        self.for_each_part(ends_are_events, |part| match part {
            Part::View(clock) => (0..threads).for_each(|it| views[it] |= 1 << clock.stamps[it]),
            Part::Event(thread, stamp) => events[thread] |= 1 << *stamp,
        });
        // The stamps at which a new rank starts.
        let mut starts = [0_u128; MAX_THREADS];
        for thread in 0..threads {
            let (now, mut is_apart) = (self.stamp(thread), true);
            for stamp in known.stamps[thread] + 1..=now {
                if is_apart && (events[thread] >> stamp & 1 == 1 || stamp == now) {
                    starts[thread] |= 1 << stamp;
                    is_apart = false;
                }
                is_apart |= views[thread] >> stamp & 1 == 1;
            }
        }
        let rank = |thread: usize, stamp: &mut Stamp| {
            *stamp = (starts[thread] << (LAST - *stamp)).count_ones() as Stamp;
        };
        self.for_each_part(ends_are_events, |part| match part {
            Part::View(clock) => (0..threads).for_each(|it| rank(it, &mut clock.stamps[it])),
            Part::Event(thread, stamp) => rank(thread, stamp),
        });
    }

    /// The values of the older stores to an object's cells.
    pub(in crate::explore::machine) fn older_values(
        &self,
        object: impl Fn(ObjectId) -> bool,
    ) -> impl Iterator<Item = Value> {
        let older = self
            .messages
            .windows(2)
            .filter(|pair| pair[0].at == pair[1].at);
        older
            .filter(move |pair| object(pair[0].at.object))
            .map(|pair| pair[0].value)
    }

    /// Writes the buffered stores, which keep their places and values reachable.
    pub(in crate::explore::machine) fn write_buffers(&self, key: &mut Key) {
        key.number(self.buffered.len() as u64);
        for store in &self.buffered {
            // The client's link is no part of the node, and no pointer to it.
            if store.cell.offset != UNLINK {
                key.value(Value::Pointer(store.cell.object, 0));
                key.value(store.cell.value);
            }
        }
    }

    /// Whether an object that nothing reaches can still take part in a violation. One that `is_lost`
    /// will never be freed.
    pub(in crate::explore::machine) fn minds(
        &self,
        id: ObjectId,
        is_client: bool,
        is_lost: bool,
    ) -> bool {
        let ended = self
            .promises
            .get(id.index())
            .map(|it| it.ended)
            .unwrap_or_default();
        let may_be_freed_wrongly = self.footprints.iter().any(|it| it.at.object == id)
            || is_client && !self.spare.ended.includes(&ended)
            || self.messages.iter().any(|it| {
                it.at
                    == Location {
                        object: id,
                        offset: UNLINK,
                    }
            });
        !is_lost && may_be_freed_wrongly || self.buffered.iter().any(|it| it.cell.object == id)
    }

    /// Drops all about the objects that have no name, and tells whether there was anything.
    pub(in crate::explore::machine) fn forget(&mut self, key: &Key, slots: usize) -> bool {
        let size = |this: &Self| this.messages.len() + this.footprints.len() + this.heads.len();
        let (before, is_named) = (size(self), |id| key.known_name(id).is_some());
        self.messages.retain(|it| is_named(it.at.object));
        self.footprints.retain(|it| is_named(it.at.object));
        self.heads.retain(|it| is_named(it.1.object));
        let mut had_promise = false;
        for (promise, id) in self.promises.iter_mut().zip((0..).map(ObjectId)) {
            had_promise |= !is_named(id) && std::mem::take(promise) != Promise::default();
        }
        self.promises.truncate(slots);
        had_promise || size(self) != before
    }

    /// Writes all but the values, which the walk has met.
    pub(in crate::explore::machine) fn write_key(&self, key: &mut Key, counts_returns: bool) {
        let threads = self.threads.len();
        let clock = |key: &mut Key, clock: &Clock| {
            key.raw(&clock.stamps[..threads]);
            key.raw(&clock.returns[..if counts_returns { threads } else { 0 }]);
        };
        key.option(self.stale_left.map(u32::from));
        for it in &self.threads {
            [it.now, it.acquirable, it.fenced, it.returned]
                .iter()
                .for_each(|it| clock(key, it));
        }
        self.groups.iter().for_each(|it| clock(key, it));
        write_by_place(
            key,
            &self.messages,
            |it| it.at,
            |key, it| {
                clock(key, &it.release);
                key.raw(&it.seen[..threads]);
                key.raw(&[u8::from(it.is_ordered)
                    | u8::from(it.is_update) << 1
                    | u8::from(it.is_wide) << 2]);
            },
        );
        write_by_place(
            key,
            &self.footprints,
            |it| it.at,
            |key, it| {
                key.raw(&[
                    it.thread << 2 | u8::from(it.writes) << 1 | u8::from(it.is_atomic),
                    it.stamp,
                ]);
            },
        );
        write_by_place(
            key,
            &self.heads,
            |it| it.1,
            |key, it| {
                key.raw(&[it.0]);
                clock(key, &it.2);
            },
        );
        for store in &self.buffered {
            write_place(key, store.cell.location());
            key.raw(&[store.thread, store.stamp]);
            key.raw(&store.release.returns[..threads]);
        }
        for at in 0..=key.objects.len() {
            let promise = key
                .objects
                .get(at)
                .map_or(Some(&self.spare), |id| self.promises.get(id.index()));
            if let Some(it) = promise.filter(|it| **it != Promise::default()) {
                key.number(at as u64 + 1);
                [it.retired, it.earlier, it.ended]
                    .iter()
                    .for_each(|it| clock(key, it));
            }
        }
        key.number(0);
    }
}

fn write_place(key: &mut Key, at: Location) {
    key.option(
        key.known_name(at.object)
            .map(|name| name.rotate_left(1).into()),
    );
    key.signed(at.offset.into());
}

/// Writes the entries in the order of their objects' names, and otherwise in their own order.
fn write_by_place<T>(
    key: &mut Key,
    entries: &[T],
    place: impl Fn(&T) -> Location,
    write: impl Fn(&mut Key, &T),
) {
    let name = |at: usize| (key.known_name(place(&entries[at]).object), at as u32);
    let mut order: SmallVec<[_; 24]> = (0..entries.len()).map(name).collect();
    order.sort_unstable();
    key.number(entries.len() as u64);
    for entry in order.into_iter().map(|(_, at)| &entries[at as usize]) {
        write_place(key, place(entry));
        write(key, entry);
    }
}
