//! What a scheme promises under a weak memory: for each protection of a freed node, either its end
//! happens before the free, or the thread's later loads see all that preceded the retire.
//!
//! A data structure gets just that from the scheme, and an implementation is held to it.

use smallvec::SmallVec;

use super::heap::Cell;
use super::memory::{Access, Clock, Promise, UNLINK};
use super::step::Run;
use super::{Halt, Life, Location, Machine, Origin, State};
use crate::explore::monitor::Datum;
use crate::explore::value::{ObjectId, Value};
use crate::ir::Order;
use crate::observer::{EventKind, RETIRE};
use crate::verdict::Kind;

/// Addresses, with `None` for all that have never been used.
pub(super) type Addresses = SmallVec<[Option<ObjectId>; 8]>;

impl Machine<'_> {
    /// What the scheme's free of a retired object comes after. `None` if it has to wait for a store.
    pub(super) fn clock_of_free(&self, state: &mut State, id: ObjectId) -> Option<Clock> {
        let Some((model, weak)) = self.model.zip(state.weak.as_deref_mut()) else {
            return Some(Clock::default());
        };
        let promise = *weak.promise(id);
        Some(promise.retired.joined(&promise.ended)).filter(|it| model.is_settled(weak, it))
    }

    /// An object is freed after `clock`, and its next life comes after that.
    pub(super) fn note_free(
        &self,
        state: &mut State,
        id: ObjectId,
        clock: Clock,
    ) -> Result<(), Halt> {
        let Some((model, weak)) = self.model.zip(state.weak.as_deref_mut()) else {
            return Ok(());
        };
        let object = state.heap.objects[id.index()];
        if !(self.code.problem.scheme.recycles && object.origin == Origin::Node) {
            model.free(weak, &mut state.heap, id, &clock)?;
        }
        let mut promise = *weak.promise(id);
        if object.life == Life::Retired && !self.code.is_implementation() {
            promise.earlier.join(&promise.retired);
            weak.spare.earlier.join(&promise.retired);
        }
        *weak.promise(id) = Promise {
            retired: clock,
            ended: weak.spare.ended,
            ..promise
        };
        Ok(())
    }
}

impl Run<'_, '_> {
    /// The thread's clock, for another to acquire.
    pub(super) fn release_clock(&mut self) -> Clock {
        let thread = self.thread;
        self.weak()
            .map_or_else(Clock::default, |(_, weak, _)| weak.release(thread))
    }

    pub(super) fn acquire(&mut self, clock: Clock) {
        let thread = self.thread;
        if let Some((model, weak, heap)) = self.weak() {
            weak.threads[thread].now.join(&clock);
            model.show(weak, heap, thread, &clock);
        }
    }

    /// An address starts a life, after the free of its last one.
    pub(super) fn note_allocation(&mut self, id: ObjectId, is_written: bool) {
        let thread = self.thread;
        let Some((_, weak, _)) = self.weak() else {
            return;
        };
        let freed = std::mem::take(&mut weak.promise(id).retired);
        self.acquire(freed);
        if let Some((model, weak, _)) = self.weak().filter(|_| is_written) {
            model.initialise(weak, thread, id);
        }
    }

    /// The addresses that the thread keeps from being freed, or would if they were retired.
    pub(super) fn protected(&mut self) -> Addresses {
        if self.weak().is_none() || self.code.problem.scheme.observers.len() == 1 {
            return Addresses::new();
        }
        let (state, monitor) = (&*self.state, &mut self.machine.monitor);
        let is_own = |it: &super::Object| {
            it.life != Life::Vacant
                && it.origin != Origin::Automatic
                && (it.origin != Origin::Node || !self.code.is_implementation())
        };
        let is_protected = |&id: &Option<ObjectId>| {
            let is_retired =
                id.is_some_and(|id| state.heap.objects[id.index()].life == Life::Retired);
            monitor.protectors(&state.watched, id, is_retired) >> self.thread & 1 == 1
        };
        (state
            .heap
            .ids_where(is_own)
            .map(Some)
            .chain([None])
            .filter(is_protected))
        .collect()
    }

    /// Notes the end of each protection that the thread had `before`, and has no more.
    pub(super) fn note_ends(&mut self, mut before: Addresses) {
        if before.is_empty() {
            return;
        }
        let still = self.protected();
        before.retain(|id| !still.contains(id));
        if !before.is_empty() {
            let end = self.end_of_use();
            if let Some((_, weak, _)) = self.weak() {
                for id in before {
                    match id {
                        Some(id) => weak.promise(id).ended.join(&end),
                        None => weak.spare.ended.join(&end),
                    }
                }
            }
        }
    }

    /// A structure releases here. An implementation must see to it that a free comes after this point.
    fn end_of_use(&mut self) -> Clock {
        let (thread, mut end) = (self.thread, Clock::default());
        match self.code.is_implementation() {
            true => {
                (self.weak().into_iter()).for_each(|it| end.stamps[thread] = it.1.stamp(thread))
            }
            false => end = self.release_clock(),
        }
        end
    }

    pub(super) fn note_retire(&mut self, id: ObjectId) -> Result<(), Halt> {
        if !self.code.is_implementation() {
            let clock = self.release_clock();
            self.weak()
                .into_iter()
                .for_each(|it| it.1.promise(id).retired = clock);
            return Ok(());
        }
        self.note_allocation(id, false);
        let end = self.end_of_use();
        let unlink = Access {
            thread: self.thread,
            cell: Cell {
                object: id,
                bytes: 1,
                offset: UNLINK,
                value: Value::NULL,
            },
            blank: Value::NULL,
            order: Order::Relaxed,
            is_wide: false,
            may_race: false,
            heads_sequence: false,
        };
        let is_seq_cst = self.code.has_seq_cst_client;
        let Some((model, weak, heap)) = self.weak() else {
            return Ok(());
        };
        weak.promise(id).ended.join(&end);
        // A `seq_cst` load never misses an earlier `seq_cst` store.
        if is_seq_cst {
            model.drain(weak, heap, unlink.thread);
            return Ok(());
        }
        weak.forget_place(unlink.cell.location());
        let age = self.place(&unlink);
        if let Some((model, weak, _)) = self.weak() {
            model.write(weak, &unlink, Value::Int(1), age, false)?;
        }
        Ok(())
    }

    /// Whether all that must happen before an implementation's free of the address does. Without
    /// races, the order of the run is enough.
    pub(super) fn has_acquired_ends(&mut self, id: ObjectId) -> bool {
        let thread = self.thread;
        self.weak().is_none_or(|(model, weak, _)| {
            let ended = weak.promise(id).ended;
            !model.has_races() || weak.threads[thread].now.includes(&ended)
        })
    }

    /// After an event of the thread: a protection that comes later than a retire in the run may come
    /// earlier for the thread, if that can still miss what preceded the retire.
    pub(super) fn catch_up(&mut self) -> Result<(), Halt> {
        if self.weak().is_none() || self.code.problem.scheme.observers.len() == 1 {
            return Ok(());
        }
        let thread = self.thread;
        for id in self.state.heap.ids().map(Some).chain([None]) {
            let life = id.map(|id| self.state.heap.objects[id.index()].life);
            let mut protects = |is_retired| {
                (self
                    .machine
                    .monitor
                    .protectors(&self.state.watched, id, is_retired))
                    >> thread
                    & 1
                    == 1
            };
            if life == Some(Life::Vacant) || !protects(false) {
                continue;
            }
            let is_late = life == Some(Life::Retired) && !protects(true);
            match (self.code.is_implementation(), id) {
                (false, _) => self.see_or_hold(id, is_late)?,
                (true, Some(id)) if self.may_miss_unlink(id) && life == Some(Life::Free) => {
                    return Err(Halt::Violation(Kind::ForbiddenFree));
                }
                (true, Some(id)) if is_late && self.may_miss_unlink(id) => self.retire_again(id)?,
                _ => {}
            }
        }
        Ok(())
    }

    fn may_miss_unlink(&mut self, object: ObjectId) -> bool {
        let (thread, at) = (
            self.thread,
            Location {
                object,
                offset: UNLINK,
            },
        );
        self.weak()
            .is_some_and(|(model, weak, _)| model.may_miss(weak, thread, at))
    }

    /// The thread sees what preceded the retires of the address that have led to a free. As for a
    /// retire that has not, it sees that too, or else the scheme waits for the protection to end.
    fn see_or_hold(&mut self, id: Option<ObjectId>, is_late: bool) -> Result<(), Halt> {
        let thread = self.thread;
        let Some((model, weak, heap)) = self.weak() else {
            return Ok(());
        };
        let promise = id.map_or(weak.spare, |id| {
            weak.promises.get(id.index()).copied().unwrap_or_default()
        });
        model.show(weak, heap, thread, &promise.earlier);
        let Some(id) = id.filter(|_| is_late && !model.sees(weak, thread, &promise.retired)) else {
            return Ok(());
        };
        if self.choices.pick_rarely(2) == 1 {
            return self.retire_again(id);
        }
        self.weak()
            .into_iter()
            .for_each(|(model, weak, heap)| model.show(weak, heap, thread, &promise.retired));
        Ok(())
    }

    /// Shows the retire to the instances that track this thread, for which it comes only now.
    fn retire_again(&mut self, id: ObjectId) -> Result<(), Halt> {
        let (monitor, watched) = (&mut self.machine.monitor, &mut self.state.watched);
        let data = [
            Datum::OUTSIDER,
            Datum::Address(monitor.mention(watched, id)?),
        ];
        monitor.observe_for(watched, EventKind::Call(RETIRE), &data, 1 << self.thread);
        Ok(())
    }
}
