//! RC11 (Lahav, Vafeiadis, Kang, Hur and Dreyer, PLDI 2017), as a machine with messages and clocks.
//!
//! - *No thin air* holds because a load reads a store that has already run.
//! - *Coherence*: a thread reads no store older than one that it, or something that happens before
//!   it, has written or seen, and places its own stores after all those.
//! - *Atomicity*: nothing is placed between an update and the store that it has read.
//! - *SC*: the order of `seq_cst` events is that of the run. A message is *ordered* once it is a
//!   `seq_cst` store or is visible to a `seq_cst` fence. No later `seq_cst` access passes over it,
//!   and a later fence sees it.

use smallvec::SmallVec;

use super::clock::{MAX_THREADS, NEVER};
use super::{Access, Clock, Footprint, Message, Model, Race, Source, Sources, Weak};
use crate::explore::machine::heap::{Heap, Location};
use crate::explore::value::{ObjectId, Value};
use crate::ir::Order;

/// The offset of a footprint that covers its whole object.
const WHOLE: i32 = i32::MAX;

/// A place keeps at most so many stores, so that a loop which stores has finitely many states.
const MAX_HISTORY: usize = 16;

pub(super) struct C11;

/// The position of the oldest of a place's messages that may be read after the clock.
fn floor(history: &[Message], clock: &Clock, is_seq_cst: bool) -> usize {
    let binds = |it: &Message| it.is_visible_to(clock) || is_seq_cst && it.is_ordered;
    history.iter().rposition(binds).unwrap_or(0)
}

fn see(message: &mut Message, thread: usize, now: &Clock) {
    if !message.is_visible_to(now) {
        message.seen[thread] = now.stamps[thread];
    }
}

fn same_place(left: &Message, right: &Message) -> bool {
    left.at == right.at
}

fn check_race(weak: &Weak, access: &Access, writes: bool) -> Result<(), Race> {
    let (at, now) = (access.at(), &weak.threads[access.thread].now);
    let races = |it: &Footprint| {
        it.at.object == at.object
            && (it.at.offset == at.offset || it.at.offset == WHOLE)
            && (it.writes || writes)
            && !(it.is_atomic && access.order.is_atomic())
            && !now.knows(it.thread, it.stamp)
    };
    if weak.footprints.iter().any(races) {
        Err(Race)
    } else {
        Ok(())
    }
}

fn leave_footprint(weak: &mut Weak, access: &Access, writes: bool) {
    let new = Footprint {
        at: access.at(),
        thread: access.thread as u8,
        writes,
        is_atomic: access.order.is_atomic(),
        stamp: weak.stamp(access.thread),
    };
    // Whatever would race with an access that this one comes after and is as strong as, races with it.
    let now = weak.threads[access.thread].now;
    let is_covered = |old: &Footprint| {
        old.at == new.at
            && now.knows(old.thread, old.stamp)
            && (new.writes || !old.writes)
            && (old.is_atomic || !new.is_atomic)
    };
    if access.may_race {
        weak.footprints.retain(|old| !is_covered(old));
        let position = weak.footprints.partition_point(|old| *old < new);
        weak.footprints.insert(position, new);
    }
}

/// What a load that acquires the store gets to know: all that was released by the heads of the
/// release sequences that it is in.
fn release_of(weak: &Weak, access: &Access, read: Option<&Message>) -> Clock {
    let views = &weak.threads[access.thread];
    let mut release = if access.order.releases() {
        views.now
    } else {
        views.fenced
    };
    let is_own =
        |head: &&(u8, Location, _)| usize::from(head.0) == access.thread && head.1 == access.at();
    let heads = weak.heads.iter().filter(is_own).map(|head| &head.2);
    heads
        .chain(read.map(|it| &it.release))
        .for_each(|it| release.join(it));
    release
}

/// Whether the thread has done nothing since its last release that another could get to know.
fn is_idle(weak: &Weak, thread: usize) -> bool {
    let stamp = weak.stamp(thread);
    stamp > 1
        && weak.messages.iter().all(|it| it.seen[thread] != stamp)
        && (weak.footprints.iter()).all(|it| (usize::from(it.thread), it.stamp) != (thread, stamp))
        && (weak.promises.iter().chain([&weak.spare])).all(|it| it.ended.stamps[thread] != stamp)
}

/// Folds a store into the latest one, if no load could tell the two apart. A spin on an exchange
/// then has finitely many states.
fn repeat(
    weak: &mut Weak,
    access: &Access,
    latest: usize,
    value: Value,
    mut release: Clock,
) -> bool {
    let thread = access.thread;
    let releases_nothing_new = access.order.releases() && is_idle(weak, thread);
    release.stamps[thread] -= u8::from(releases_nothing_new);
    let message = &mut weak.messages[latest];
    let is_same =
        message.value == value && message.release == release && message.is_wide == access.is_wide;
    if !is_same || message.copies == u16::MAX {
        return false;
    }
    message.copies += 1;
    message.is_ordered |= access.order == Order::SeqCst;
    weak.threads[thread].now.stamps[thread] -= u8::from(releases_nothing_new);
    see(message, thread, &weak.threads[thread].now);
    leave_footprint(weak, access, true);
    weak.threads[thread].now.stamps[thread] += u8::from(releases_nothing_new);
    true
}

impl Model for C11 {
    fn sources(&self, weak: &Weak, access: &Access) -> Sources {
        let history = &weak.messages[weak.history(access.at())];
        // A plain load that could miss a store races with it.
        if history.is_empty() || !access.order.is_atomic() {
            return Sources::from_slice(&[Source::latest(access.cell.value)]);
        }
        let now = &weak.threads[access.thread].now;
        let readable = &history[floor(history, now, access.order == Order::SeqCst)..];
        let (mut behind, mut is_taken) = (0, false);
        let source = |(age, message): (usize, &Message)| {
            let source = Source {
                age,
                behind,
                value: message.value,
                is_taken,
                is_wide: message.is_wide,
            };
            (behind, is_taken) = (behind + usize::from(message.copies), message.is_update);
            source
        };
        readable.iter().rev().enumerate().map(source).collect()
    }

    fn read(
        &self,
        weak: &mut Weak,
        access: &Access,
        source: Source,
        updates: bool,
    ) -> Result<(), Race> {
        let history = weak.history(access.at());
        if let Some(message) = weak.messages[history].iter_mut().nth_back(source.age) {
            let views = &mut weak.threads[access.thread];
            if access.order.acquires() {
                views.now.join(&message.release);
            } else if access.order.is_atomic() {
                views.acquirable.join(&message.release);
            }
            see(message, access.thread, &views.now);
        }
        // What a load acquires happens before the load itself.
        check_race(weak, access, false)?;
        if !updates {
            leave_footprint(weak, access, false);
        }
        Ok(())
    }

    fn placements(&self, weak: &Weak, access: &Access) -> SmallVec<[(usize, usize); 4]> {
        let sources = self.sources(weak, access).into_iter();
        (sources
            .filter(|it| !it.is_taken)
            .map(|it| (it.age, it.behind)))
        .collect()
    }

    fn write(
        &self,
        weak: &mut Weak,
        access: &Access,
        value: Value,
        age: usize,
        updates: bool,
    ) -> Result<bool, Race> {
        check_race(weak, access, true)?;
        let (at, thread) = (access.at(), access.thread);
        let mut history = weak.history(at);
        if !access.order.is_atomic() {
            // Any access that could still read an older store races with this one.
            weak.messages.drain(history);
            leave_footprint(weak, access, true);
            return Ok(true);
        } else if history.is_empty() {
            weak.messages
                .insert(history.start, Message::settled(at, access.cell.value));
            history.end += 1;
        }
        let previous = history.end - 1 - age;
        let release = release_of(weak, access, updates.then(|| &weak.messages[previous]));
        if age == 0 && repeat(weak, access, previous, value, release) {
            return Ok(true);
        }
        let mut message = Message {
            release,
            seen: [NEVER; MAX_THREADS],
            is_ordered: access.order == Order::SeqCst,
            is_update: updates,
            is_wide: access.is_wide,
            ..Message::settled(at, value)
        };
        message.seen[thread] = weak.stamp(thread);
        weak.messages.insert(previous + 1, message);
        if history.len() == MAX_HISTORY {
            weak.messages[history.start + 1].seen = [0; MAX_THREADS];
            weak.has_overflowed = true;
        }
        leave_footprint(weak, access, true);
        if access.order.releases() {
            let head = (thread as u8, at, weak.release(thread));
            match weak
                .heads
                .binary_search_by_key(&(head.0, at), |it| (it.0, it.1))
            {
                Ok(position) => weak.heads[position] = head,
                Err(position) if access.heads_sequence => weak.heads.insert(position, head),
                Err(_) => {}
            }
        }
        Ok(age == 0)
    }

    fn fence(&self, weak: &mut Weak, _: &mut Heap, thread: usize, order: Order) {
        let views = &mut weak.threads[thread];
        if order.acquires() {
            views.now.join(&std::mem::take(&mut views.acquirable));
        }
        if order == Order::SeqCst {
            for history in weak.messages.chunk_by_mut(same_place) {
                let newest = &mut history[floor(history, &views.now, true)];
                see(newest, thread, &views.now);
                newest.is_ordered = true;
            }
        }
        if order.releases() {
            weak.threads[thread].fenced = weak.release(thread);
        }
    }

    fn sees(&self, weak: &Weak, thread: usize, clock: &Clock) -> bool {
        let now = &weak.threads[thread].now;
        (weak.messages.chunk_by(same_place))
            .all(|it| floor(it, clock, false) <= floor(it, now, false))
    }

    fn show(&self, weak: &mut Weak, _: &mut Heap, thread: usize, clock: &Clock) {
        let now = weak.threads[thread].now;
        for history in weak.messages.chunk_by_mut(same_place) {
            see(
                &mut history[floor(history, &now.joined(clock), false)],
                thread,
                &now,
            );
        }
    }

    fn may_miss(&self, weak: &Weak, thread: usize, at: Location) -> bool {
        let latest = weak.messages[weak.history(at)].last();
        latest.is_some_and(|it| !it.is_visible_to(&weak.threads[thread].now))
    }

    fn free(
        &self,
        weak: &mut Weak,
        _: &mut Heap,
        object: ObjectId,
        clock: &Clock,
    ) -> Result<(), Race> {
        let races = |it: &Footprint| it.at.object == object && !clock.knows(it.thread, it.stamp);
        if weak.footprints.iter().any(races) {
            return Err(Race);
        }
        weak.clear(object);
        Ok(())
    }

    fn initialise(&self, weak: &mut Weak, thread: usize, object: ObjectId) {
        let whole = Footprint {
            at: Location {
                object,
                offset: WHOLE,
            },
            thread: thread as u8,
            writes: true,
            is_atomic: false,
            stamp: weak.stamp(thread),
        };
        weak.clear(object);
        let position = weak.footprints.partition_point(|it| *it < whole);
        weak.footprints.insert(position, whole);
    }

    fn has_races(&self) -> bool {
        true
    }
}
