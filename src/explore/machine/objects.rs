//! Allocation and release.

use super::heap::Object;
use super::memory::Clock;
use super::step::Run;
use super::{Excess, Halt, Life, Machine, Origin, State};
use crate::explore::value::{ObjectId, Undecided, Value};
use crate::ir::{Allocation, Pc};
use crate::verdict::Kind;

const MAX_OBJECTS: usize = 2_000;
const MAX_BYTES: i64 = 1 << 30;

impl Machine<'_> {
    /// Frees an object, or puts it in the pool. Under a weak memory, that happens after `clock`.
    pub(super) fn release(
        &self,
        state: &mut State,
        id: ObjectId,
        clock: Clock,
    ) -> Result<(), Halt> {
        self.note_free(state, id, clock)?;
        let object = &mut state.heap.objects[id.index()];
        object.life = Life::Free;
        if self.code.problem.scheme.recycles && object.origin == Origin::Node {
            state.heap.publish(id);
        } else {
            (object.private, object.zeroed) = (false, false);
            state.heap.clear(id);
            state.locks.retain(|lock| lock.at.object != id);
        }
        Ok(())
    }
}

impl Run<'_, '_> {
    /// An address that has never been used, or that is as good as such a one.
    pub(super) fn fresh(&mut self, origin: Origin, life: Life) -> Result<ObjectId, Halt> {
        let object = Object {
            life,
            origin,
            zeroed: false,
            private: false,
            bytes: 0,
            class: self.code.class_of_layout(None),
            #[cfg(test)]
            is_reused: false,
        };
        let heap = &mut self.state.heap;
        let vacant = heap.ids_where(|it| it.life == Life::Vacant).next();
        let id = vacant.unwrap_or(ObjectId(heap.objects.len() as u16));
        match vacant {
            Some(id) => heap.objects[id.index()] = object,
            None if id.index() == MAX_OBJECTS => return Err(Halt::Gap(Excess::Addresses)),
            None => heap.objects.push(object),
        }
        if let Some(weak) = &mut self.state.weak {
            weak.promise(id).ended = weak.spare.ended;
        }
        if let Some(recorder) = &mut self.machine.recorder {
            recorder.introduce(id);
        }
        Ok(id)
    }

    /// One of the objects that pass the test, or `None` for a fresh one.
    pub(super) fn fresh_or_known(&mut self, test: impl Fn(&Object) -> bool) -> Option<ObjectId> {
        let pick = self
            .choices
            .pick(self.state.heap.ids_where(&test).count() + 1);
        self.state.heap.ids_where(test).nth(pick.checked_sub(1)?)
    }

    pub(super) fn allocate(&mut self, pc: Pc, allocation: Allocation) -> Result<ObjectId, Halt> {
        let bytes = match self.defined(allocation.bytes)? {
            Value::Int(bytes @ 0..MAX_BYTES) => bytes as u32,
            Value::Data(token) => return Err(Undecided::DataNumber(token, None).into()),
            _ => return Err(Halt::Gap(Excess::Addresses)),
        };
        if self.code.facts[pc].is_in_loop && !allocation.automatic {
            self.stray()?;
        }
        let origin = if allocation.automatic {
            Origin::Automatic
        } else {
            Origin::Node
        };
        let is_pooled = self.code.problem.scheme.recycles && origin == Origin::Node;
        let class = self.code.class_of_layout(allocation.layout);
        let reused = self.fresh_or_known(|it| {
            let fits = !is_pooled || (it.class, it.bytes) == (class, bytes);
            it.life == Life::Free && it.origin == origin && fits
        });
        let id = reused.map_or_else(|| self.fresh(origin, Life::Live), Ok)?;
        if allocation.zeroed {
            self.state.heap.clear(id);
        }
        self.state.heap.objects[id.index()] = Object {
            life: Life::Live,
            origin,
            zeroed: allocation.zeroed || is_pooled,
            private: reused.is_none(),
            bytes,
            class,
            #[cfg(test)]
            is_reused: reused.is_some(),
        };
        self.note_allocation(id, allocation.zeroed || reused.is_some() && !is_pooled);
        Ok(id)
    }

    /// What an undefined address may be when it is added to a list.
    pub(super) fn any_address(&mut self) -> Result<Value, Halt> {
        let (origin, life) = match self.code.is_implementation() {
            true => (Origin::Client, Life::Live),
            false => (Origin::Node, Life::Free),
        };
        let mut value = Value::NULL;
        if self.choices.pick(2) == 1 {
            let known = self.fresh_or_known(|it| it.origin == origin && it.life != Life::Vacant);
            let id = known.map_or_else(|| self.fresh(origin, life), Ok)?;
            self.state.heap.publish(id);
            value = Value::Pointer(id, 0);
        }
        self.pick = Some(value);
        Ok(value)
    }

    /// The object that a `delete` or a `retire` is given, unless that is `NULL`.
    pub(super) fn disposable(&self, pointer: Value) -> Result<Option<ObjectId>, Halt> {
        let object = pointer.object().and_then(|id| self.state.heap.object(id));
        match (pointer, object) {
            (Value::NULL, _) => Ok(None),
            (Value::Pointer(id, 0), Some(_)) => Ok(Some(id)),
            (Value::Data(_), _) => Err(Halt::Gap(Excess::ClientMemory)),
            (_, Some(it)) if it.origin == Origin::Client => Err(Halt::Gap(Excess::ClientMemory)),
            _ => Err(Halt::Violation(Kind::Assertion)),
        }
    }

    pub(super) fn delete(&mut self, pointer: Value) -> Result<(), Halt> {
        let Some(id) = self.disposable(pointer)? else {
            return Ok(());
        };
        let object = self.state.heap.objects[id.index()];
        if object.origin == Origin::Client {
            return self.free_for_client(id);
        } else if object.life != Life::Live {
            return Err(Halt::Violation(Kind::DoubleRetire));
        }
        let clock = self.release_clock();
        self.machine.release(self.state, id, clock)
    }
}
