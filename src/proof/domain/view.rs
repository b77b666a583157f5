//! A view: one thread, and the heap as it sees it.

use std::hash::{Hash, Hasher};

use super::{Colour, Heap, Id, Kind, Locals, Target, Value};
use crate::ir::Pc;
use crate::proof::fixpoint::Fact;
use crate::proof::model::Model;
use crate::proof::strategy::Precision;
use crate::proof::watch::Protection;
use crate::proof::weak::Synchronisation;
use crate::spec::Change;

/// What the running call has done and seen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(in crate::proof) struct Call {
    /// How it has changed the content, and whether its key or a front was there, if that is known.
    pub(in crate::proof) done: Option<(Change, Option<bool>)>,
    /// Another thread has told it that there is nothing to remove.
    pub(in crate::proof) is_answered: bool,
    /// Its result may depend on an instant at which the front or its key is there, and it has not
    /// seen one yet.
    pub(in crate::proof) awaits_present: bool,
    pub(in crate::proof) awaits_absent: bool,
    /// It may hand back a value that it has only looked at.
    pub(in crate::proof) witnesses: bool,
    /// Its key is not the one that the view is about.
    pub(in crate::proof) has_other_key: bool,
    /// The value that it is to insert.
    pub(in crate::proof) argument: Colour,
    /// The value that it has removed or overwritten.
    pub(in crate::proof) taken: Colour,
}

#[derive(Clone, Debug, Default)]
pub(in crate::proof) struct View {
    /// `None` between calls.
    pub(in crate::proof) pc: Option<Pc>,
    pub(in crate::proof) call: Call,
    pub(in crate::proof) locals: Locals,
    pub(in crate::proof) heap: Heap,
    /// Covers every address, whether the view has a node for it or not.
    pub(in crate::proof) anywhere: Protection,
    pub(in crate::proof) synchronisation: Synchronisation,
    /// What was forgotten on the way here, in this call. It says nothing about the state.
    pub(in crate::proof) lost: Precision,
}

impl Call {
    /// One whose change is made by a step that does not show how its method fits.
    pub(in crate::proof) fn served(change: Change, taken: Colour) -> Self {
        Self {
            done: Some((change, (change == Change::Remove).then_some(true))),
            taken,
            ..Self::default()
        }
    }

    /// Whether its result may still depend on an instant that is to come.
    pub(in crate::proof) fn is_watching(&self) -> bool {
        self.awaits_present || self.awaits_absent || self.witnesses
    }
}

impl View {
    /// Lets every pointer to the floating node `from` point to the node that it means.
    pub(in crate::proof) fn redirect(&mut self, model: &Model, from: Id, to: Id) {
        self.retarget(model, from, to, true);
    }

    /// Lets the viewer's own pointers into `from` point into `to`, which has the same address.
    pub(in crate::proof) fn redirect_own(&mut self, model: &Model, from: Id, to: Id) {
        self.retarget(model, from, to, false);
    }

    /// Learns that `valid` has the address of the freed node `stale`. What the viewer has protected
    /// is the address, and its own pointers are as good as pointers to the new node.
    pub(in crate::proof) fn inherit(&mut self, model: &Model, stale: Id, valid: Id) {
        if !model.hints.follows_objects {
            let protection = self.heap[stale].label.protection;
            self.heap[valid].label.protection.in_use &= protection.in_use;
            self.heap[valid].label.protection.retired &= protection.retired;
        }
        self.redirect_own(model, stale, valid);
    }

    fn retarget(&mut self, model: &Model, from: Id, to: Id, everywhere: bool) {
        for value in self.locals.values_mut() {
            if let Value::Node(id, _) = value
                && *id == from
            {
                *id = to;
            }
        }
        for node in self
            .heap
            .nodes
            .iter_mut()
            .filter(|it| everywhere || it.kind == Kind::Private)
        {
            if node.to == Target::Node(from) {
                node.to = Target::Node(to);
            }
            for &slot in &model.family(node.label.family).pointer_slots {
                if node.slots[usize::from(slot)] == from {
                    node.slots[usize::from(slot)] = to;
                }
            }
        }
    }

    pub(in crate::proof) fn last_colour(&mut self, model: &Model) -> Colour {
        let mut last = 0;
        self.colours_mut(model, |colour, _| last = last.max(*colour));
        last
    }

    /// Visits the colour of every variable, and then of every field.
    pub(in crate::proof) fn colours_mut(
        &mut self,
        model: &Model,
        mut visit: impl FnMut(&mut Colour, bool),
    ) {
        visit(&mut self.call.argument, true);
        visit(&mut self.call.taken, true);
        for value in self.locals.values_mut() {
            if let Value::Data { colour, .. } = value {
                visit(colour, true);
            }
        }
        for node in &mut self.heap.nodes {
            for &slot in &model.family(node.label.family).data_slots {
                visit(&mut node.slots[usize::from(slot)], false);
            }
        }
    }
}

impl Fact for View {
    fn hash_key(&self, hasher: &mut impl Hasher) {
        self.pc.hash(hasher);
        let Call {
            done,
            awaits_present,
            awaits_absent,
            ..
        } = self.call;
        hasher.write_u32(u32::from_le_bytes([
            done.is_some().into(),
            awaits_present.into(),
            awaits_absent.into(),
            0,
        ]));
        for value in self.locals.values() {
            hasher.write_i64(match value {
                Value::Int(number) => number,
                Value::Node(id, offset) => i64::from(id) << 48 ^ i64::from(offset),
                Value::Key(class, _) => (class as i64) << 40,
                _ => 1 << 32,
            });
        }
        self.heap.hash_key(hasher);
    }

    fn same_key(&self, other: &Self) -> bool {
        self.pc == other.pc
            && self.call == other.call
            && self.locals == other.locals
            && self.heap.same_key(&other.heap)
    }

    fn covers(&self, other: &Self) -> bool {
        other.anywhere.in_use & !self.anywhere.in_use == 0
            && other.anywhere.retired & !self.anywhere.retired == 0
            && self.synchronisation.covers(&other.synchronisation)
            && self.heap.covers(&other.heap)
    }

    fn join(&mut self, other: &Self) {
        self.anywhere.in_use |= other.anywhere.in_use;
        self.anywhere.retired |= other.anywhere.retired;
        self.synchronisation.join(&other.synchronisation);
        self.lost.join(other.lost);
        self.heap.join(&other.heap);
    }

    fn bytes(&self) -> usize {
        size_of::<Self>() + self.locals.bytes() + self.heap.allocated_bytes()
    }
}
