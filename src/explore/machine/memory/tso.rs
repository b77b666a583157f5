//! x86-TSO (Owens, Sarkar and Sewell, 2009): each thread has a buffer of stores, which reach memory
//! in order. An update, a `seq_cst` store and a `seq_cst` fence first empty the thread's buffer.
//!
//! Every store releases and every load acquires, which matters only to the order of the calls.

use smallvec::{SmallVec, smallvec};

use super::{Access, Buffered, Clock, Message, Model, Race, Source, Sources, UNLINK, Weak};
use crate::explore::machine::heap::{Cell, Heap, Location};
use crate::explore::value::{ObjectId, Value};
use crate::ir::Order;

/// A buffer holds at most so many stores, so that a loop which stores has finitely many states.
const MAX_BUFFERED: usize = 12;

pub(super) struct Tso;

/// A store has reached memory.
pub(super) fn publish(weak: &mut Weak, cell: Cell, release: Clock) {
    let history = weak.history(cell.location());
    let release = Clock {
        returns: release.returns,
        ..Clock::default()
    };
    let message = Message {
        release,
        ..Message::settled(cell.location(), cell.value)
    };
    weak.messages.splice(history, [message]);
}

fn own<'w>(weak: &'w Weak, access: &Access) -> impl DoubleEndedIterator<Item = &'w Buffered> {
    let thread = access.thread as u8;
    weak.buffered.iter().filter(move |it| it.thread == thread)
}

fn forwarded<'w>(weak: &'w Weak, access: &Access) -> Option<&'w Buffered> {
    own(weak, access).rfind(|it| it.cell.location() == access.at())
}

/// Flushes each buffer up to its last store that passes the test.
fn flush_through(weak: &mut Weak, heap: &mut Heap, test: impl Fn(&Buffered) -> bool) {
    while let Some(thread) = weak.buffered.iter().find(|it| test(it)).map(|it| it.thread) {
        weak.flush(heap, thread);
    }
}

impl Model for Tso {
    fn sources(&self, weak: &Weak, access: &Access) -> Sources {
        let cell = forwarded(weak, access).map_or(access.cell, |it| it.cell);
        smallvec![Source::latest(cell.value)]
    }

    fn read(&self, weak: &mut Weak, access: &Access, _: Source, _: bool) -> Result<(), Race> {
        let message = weak.messages[weak.history(access.at())].last();
        if let Some(message) = message.filter(|_| forwarded(weak, access).is_none()) {
            weak.threads[access.thread].now.join(&message.release);
        }
        Ok(())
    }

    /// At age one, a store stays in the buffer.
    fn placements(&self, weak: &Weak, access: &Access) -> SmallVec<[(usize, usize); 4]> {
        match own(weak, access).next() {
            Some(_) => smallvec![(1, 1)],
            None if access.order == Order::SeqCst || access.is_wide => smallvec![(0, 0)],
            None => smallvec![(0, 0), (1, 1)],
        }
    }

    fn write(
        &self,
        weak: &mut Weak,
        access: &Access,
        value: Value,
        age: usize,
        _: bool,
    ) -> Result<bool, Race> {
        let (thread, release) = (access.thread as u8, weak.threads[access.thread].now);
        let cell = Cell {
            value,
            ..access.cell
        };
        if age == 0 && cell.offset != UNLINK {
            publish(weak, cell, release);
        } else if age > 0 {
            let store = Buffered {
                thread,
                stamp: weak.stamp(access.thread),
                cell,
                blank: access.blank,
                release,
            };
            let end = weak.buffered.partition_point(|it| it.thread <= thread);
            weak.buffered.insert(end, store);
        }
        Ok(age == 0)
    }

    fn drain(&self, weak: &mut Weak, heap: &mut Heap, thread: usize) {
        flush_through(weak, heap, |it| usize::from(it.thread) == thread);
    }

    fn fence(&self, weak: &mut Weak, heap: &mut Heap, thread: usize, order: Order) {
        if order == Order::SeqCst {
            self.drain(weak, heap, thread);
        }
    }

    fn sees(&self, weak: &Weak, thread: usize, clock: &Clock) -> bool {
        (weak.buffered.iter())
            .all(|it| usize::from(it.thread) == thread || !clock.knows(it.thread, it.stamp))
    }

    fn show(&self, weak: &mut Weak, heap: &mut Heap, thread: usize, clock: &Clock) {
        flush_through(weak, heap, |it| {
            usize::from(it.thread) != thread && clock.knows(it.thread, it.stamp)
        });
    }

    fn may_miss(&self, weak: &Weak, thread: usize, at: Location) -> bool {
        (weak.buffered.iter())
            .any(|it| usize::from(it.thread) != thread && it.cell.location() == at)
    }

    fn is_settled(&self, weak: &Weak, clock: &Clock) -> bool {
        self.sees(weak, usize::MAX, clock)
    }

    fn free(
        &self,
        weak: &mut Weak,
        heap: &mut Heap,
        object: ObjectId,
        _: &Clock,
    ) -> Result<(), Race> {
        flush_through(weak, heap, |it| {
            it.cell.object == object && it.cell.offset != UNLINK
        });
        weak.clear(object);
        Ok(())
    }

    fn has_races(&self) -> bool {
        false
    }
}

impl Weak {
    /// Empties the buffers that have grown too long.
    pub(in crate::explore::machine) fn bound_buffers(&mut self, heap: &mut Heap) {
        let is_long = |stores: &&[Buffered]| stores.len() > MAX_BUFFERED;
        while let Some(long) = self
            .buffered
            .chunk_by(|a, b| a.thread == b.thread)
            .find(is_long)
        {
            self.flush(heap, long[0].thread);
            self.has_overflowed = true;
        }
    }
}
