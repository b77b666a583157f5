//! Weak memory: what a state holds beyond its heap, and the rules of each model.
//!
//! The heap always has the latest value of each cell. Under sequential consistency that is all, and
//! a state has no [`Weak`] part. Any other model is an implementation of [`Model`].

mod c11;
mod clock;
mod normal_form;
mod tso;

use smallvec::SmallVec;

pub(crate) use clock::{Clock, MAX_THREADS};

use self::clock::{LAST, Stamp};
use super::heap::{Cell, Heap, Location};
use crate::explore::history::Calls;
use crate::explore::value::{ObjectId, Value};
use crate::ir::Order;
use crate::spec::Memory;

/// The offset of a place that stands for the link by which the client of an implementation had made
/// a node reachable. The client overwrites it before it retires the node. It has no cell.
pub(super) const UNLINK: i32 = i32::MIN;

/// Two accesses race.
pub(super) struct Race;

/// A load, a store or an update of one word.
#[derive(Clone, Copy)]
pub(super) struct Access {
    pub(super) thread: usize,
    /// The place, with what the heap has there.
    pub(super) cell: Cell,
    pub(super) blank: Value,
    pub(super) order: Order,
    /// It is one of several words that an instruction accesses at once.
    pub(super) is_wide: bool,
    /// The program has an access or a free that it could race with.
    pub(super) may_race: bool,
    /// The thread may later store there without releasing, which continues a release sequence.
    pub(super) heads_sequence: bool,
}

/// A store that an access may read, or follow.
#[derive(Clone, Copy)]
pub(super) struct Source {
    /// How many newer ones there are, as the state counts them and as the script does.
    pub(super) age: usize,
    pub(super) behind: usize,
    pub(super) value: Value,
    /// An update has read it, so no other store can come right after it.
    pub(super) is_taken: bool,
    pub(super) is_wide: bool,
}

/// The newest first.
pub(super) type Sources = SmallVec<[Source; 4]>;

/// The rules of a memory model.
///
/// Law: every execution that these allow is consistent by the model's axioms, which the replay
/// checks. Always taking the first source, and never delaying a store, is sequential consistency.
pub(super) trait Model {
    /// The stores that a load may read. There is at least one.
    fn sources(&self, weak: &Weak, access: &Access) -> Sources;

    /// `updates` says that a write follows in the same instruction.
    fn read(
        &self,
        weak: &mut Weak,
        access: &Access,
        source: Source,
        updates: bool,
    ) -> Result<(), Race>;

    /// The ways to place a store that reads nothing, as the ages to hand to [`Self::write`], each with
    /// its number for the script. The first makes it the latest as soon as it can be.
    fn placements(&self, weak: &Weak, access: &Access) -> SmallVec<[(usize, usize); 4]>;

    /// Tells whether the value is now the latest, which the caller then puts in the heap.
    fn write(
        &self,
        weak: &mut Weak,
        access: &Access,
        value: Value,
        age: usize,
        updates: bool,
    ) -> Result<bool, Race>;

    /// Comes before each update, lock, and `seq_cst` store.
    fn drain(&self, _weak: &mut Weak, _heap: &mut Heap, _thread: usize) {}

    fn fence(&self, weak: &mut Weak, heap: &mut Heap, thread: usize, order: Order);

    /// Whether the thread's loads can no longer miss a store that happens before the clock.
    fn sees(&self, weak: &Weak, thread: usize, clock: &Clock) -> bool;

    /// Makes it so, without ordering anything by happens-before.
    fn show(&self, weak: &mut Weak, heap: &mut Heap, thread: usize, clock: &Clock);

    /// Whether a load of the thread may miss the last store to the place.
    fn may_miss(&self, weak: &Weak, thread: usize, at: Location) -> bool;

    /// Whether something can happen after the clock without first moving any store.
    fn is_settled(&self, _weak: &Weak, _clock: &Clock) -> bool {
        true
    }

    /// An object is freed after `clock`.
    fn free(
        &self,
        weak: &mut Weak,
        heap: &mut Heap,
        object: ObjectId,
        clock: &Clock,
    ) -> Result<(), Race>;

    /// The allocator writes all of an object.
    fn initialise(&self, _weak: &mut Weak, _thread: usize, _object: ObjectId) {}

    /// Whether accesses that happens-before does not order can be an error.
    fn has_races(&self) -> bool;
}

/// `None` for sequential consistency.
pub(super) fn model(memory: Memory) -> Option<&'static dyn Model> {
    match memory {
        Memory::Sc => None,
        Memory::Tso => Some(&tso::Tso),
        Memory::C11 => Some(&c11::C11),
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Views {
    pub(super) now: Clock,
    /// What an acquire fence would add.
    acquirable: Clock,
    /// At the last release fence.
    fenced: Clock,
    /// At the return of the last call, if the client may order a call after that.
    pub(super) returned: Clock,
}

/// A store that some thread may still read or synchronise with.
#[derive(Clone, Copy, Debug)]
struct Message {
    at: Location,
    value: Value,
    /// What a load that acquires it gets to know.
    release: Clock,
    /// For each thread, the stamp at which it wrote or first saw it.
    seen: [Stamp; MAX_THREADS],
    /// No `seq_cst` access, and nothing after a later `seq_cst` fence, reads an older one.
    is_ordered: bool,
    is_update: bool,
    is_wide: bool,
    /// How many equal stores in a row it stands for. Only the script needs to know.
    copies: u16,
}

/// An access that not all threads are known to come after.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Footprint {
    at: Location,
    thread: u8,
    writes: bool,
    is_atomic: bool,
    stamp: Stamp,
}

/// A store in a thread's buffer.
#[derive(Clone, Copy, Debug)]
struct Buffered {
    thread: u8,
    stamp: Stamp,
    cell: Cell,
    blank: Value,
    release: Clock,
}

/// What the scheme's promise needs to know about an address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Promise {
    /// At its last retire, and once it is free, at the free.
    pub(super) retired: Clock,
    /// At the retires of its earlier lives.
    pub(super) earlier: Clock,
    /// The ends of its protections, which must happen before its free.
    pub(super) ended: Clock,
}

#[derive(Debug, Default)]
pub(crate) struct Weak {
    pub(super) threads: Vec<Views>,
    /// By place, and then in modification order.
    messages: Vec<Message>,
    /// In order.
    footprints: Vec<Footprint>,
    /// For a thread and a place, in that order, the thread's last release there.
    heads: Vec<(u8, Location, Clock)>,
    /// By thread, and then oldest first.
    buffered: Vec<Buffered>,
    /// By slot.
    pub(super) promises: Vec<Promise>,
    /// That of an address which has never been used. Its `earlier` covers every free.
    pub(super) spare: Promise,
    /// For each `--single` group, the return of its last call.
    pub(super) groups: Vec<Clock>,
    pub(super) calls: Calls,
    /// How often an access may still pass over the latest store. `None` is no limit.
    pub(super) stale_left: Option<u8>,
    /// The threads of the stores that have left their buffers, until the script takes them.
    pub(super) flushed: Vec<u8>,
    /// Some behaviour has been cut off, to keep the state finite.
    pub(super) has_overflowed: bool,
}

impl Weak {
    pub(super) fn new(threads: usize, groups: usize, stale: Option<u8>) -> Self {
        let mut weak = Self {
            threads: vec![Views::default(); threads],
            groups: vec![Clock::default(); groups],
            stale_left: stale,
            ..Self::default()
        };
        for (thread, views) in weak.threads.iter_mut().enumerate() {
            views.now.stamps[thread] = 1;
        }
        weak
    }

    pub(super) fn copy_from(&mut self, source: &Self) {
        self.threads.clone_from(&source.threads);
        self.messages.clone_from(&source.messages);
        self.footprints.clone_from(&source.footprints);
        self.heads.clone_from(&source.heads);
        self.buffered.clone_from(&source.buffered);
        self.promises.clone_from(&source.promises);
        self.groups.clone_from(&source.groups);
        self.calls.copy_from(&source.calls);
        self.flushed.clear();
        (self.spare, self.stale_left) = (source.spare, source.stale_left);
        self.has_overflowed = false;
    }

    pub(super) fn bytes(&self) -> usize {
        size_of::<Self>()
            + size_of_val(&self.threads[..])
            + size_of_val(&self.messages[..])
            + size_of_val(&self.footprints[..])
            + size_of_val(&self.promises[..])
    }

    pub(super) fn stamp(&self, thread: usize) -> Stamp {
        self.threads[thread].now.stamps[thread]
    }

    /// The thread's clock, which covers none of its later events.
    pub(super) fn release(&mut self, thread: usize) -> Clock {
        let now = &mut self.threads[thread].now;
        let released = *now;
        self.has_overflowed |= now.stamps[thread] == LAST;
        now.stamps[thread] = LAST.min(now.stamps[thread] + 1);
        released
    }

    /// The promise of an object in a slot that may be new.
    pub(super) fn promise(&mut self, id: ObjectId) -> &mut Promise {
        if self.promises.len() <= id.index() {
            self.promises.resize(id.index() + 1, Promise::default());
        }
        &mut self.promises[id.index()]
    }

    /// The threads that have a store in their buffer.
    pub(super) fn buffering(&self) -> impl Iterator<Item = u8> {
        itertools::Itertools::dedup(self.buffered.iter().map(|it| it.thread))
    }

    /// The oldest store in the thread's buffer reaches memory.
    pub(super) fn flush(&mut self, heap: &mut Heap, thread: u8) {
        let Some(oldest) = self.buffered.iter().position(|it| it.thread == thread) else {
            return;
        };
        let Buffered {
            cell,
            blank,
            release,
            ..
        } = self.buffered.remove(oldest);
        self.flushed.push(thread);
        if cell.offset != UNLINK {
            self.has_overflowed |= heap
                .write(cell.location(), cell.bytes, blank, cell.value)
                .is_err();
            tso::publish(self, cell, release);
        }
    }

    /// Forgets the older stores to a place, which nothing will read.
    pub(super) fn keep_only_latest(&mut self, at: Location) {
        let range = self.history(at);
        if let Some(latest) = self.messages[range].last_mut() {
            latest.seen = [0; MAX_THREADS];
        }
    }

    pub(super) fn forget_place(&mut self, at: Location) {
        self.messages.drain(self.history(at));
    }

    /// Where the messages of a place are.
    fn history(&self, at: Location) -> std::ops::Range<usize> {
        let start = self.messages.partition_point(|it| it.at < at);
        start
            ..start
                + self.messages[start..]
                    .iter()
                    .take_while(|it| it.at == at)
                    .count()
    }

    /// Forgets all about the cells of an object.
    fn clear(&mut self, object: ObjectId) {
        self.messages
            .retain(|it| it.at.object != object || it.at.offset == UNLINK);
        self.footprints.retain(|it| it.at.object != object);
        self.heads.retain(|it| it.1.object != object);
    }
}

impl Access {
    fn at(&self) -> Location {
        self.cell.location()
    }
}

impl Source {
    pub(super) fn latest(value: Value) -> Self {
        Self {
            age: 0,
            behind: 0,
            value,
            is_taken: false,
            is_wide: true,
        }
    }
}

impl Message {
    /// What a place holds when every thread knows it.
    fn settled(at: Location, value: Value) -> Self {
        Self {
            at,
            value,
            release: Clock::default(),
            seen: [0; MAX_THREADS],
            is_ordered: false,
            is_update: false,
            is_wide: true,
            copies: 1,
        }
    }

    fn is_visible_to(&self, clock: &Clock) -> bool {
        (self.seen.iter().zip(clock.stamps)).any(|(&seen, known)| seen <= known)
    }
}
