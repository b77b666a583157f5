//! A view: one thread, and the heap as it sees it.

use std::hash::{Hash, Hasher};

use super::heap::{Heap, Kind, Target};
use super::label::{FREED, Label, REBORN, Watch};
use super::pool::Pool;
use crate::ir::Pc;
use crate::proof::client::Stage;
use crate::proof::fixpoint::Fact;
use crate::proof::locals::Locals;
use crate::proof::value::{Colour, Id, Value};

/// What the running call has done and seen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Call {
    /// It has made its one change to the content.
    pub(super) done: bool,
    /// At some instant of it, the viewer's key was in the set.
    pub(super) seen_in: bool,
    /// At some instant of it, the viewer's key was not in the set, or the sequence was empty.
    pub(super) seen_out: bool,
    /// The value that it is to insert, or that it has taken.
    pub(super) value: Colour,
    /// The node in which it has published its value, for any thread to insert.
    pub(super) offer: Option<Id>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(in crate::proof) struct View {
    /// `None` between calls.
    pub(super) pc: Option<Pc>,
    pub(super) stage: Stage,
    pub(super) call: Call,
    pub(super) locals: Locals,
    pub(super) heap: Heap,
    pub(super) pool: Pool,
    /// Covers every address, whether the view has a node for it or not.
    pub(super) anywhere: Watch,
}

impl View {
    /// The labels of the nodes, the segments and the pool.
    pub(super) fn labels_mut(&mut self) -> impl Iterator<Item = &mut Label> {
        self.heap.labels_mut().chain(self.pool.labels_mut())
    }

    /// Whether the viewer has, or can read, a pointer that may be invalid.
    pub(super) fn sees_freed(&self) -> bool {
        let nodes = self.heap.nodes.iter();
        nodes.fold(self.pool.may(), |may, node| {
            may | node.label.may | node.link.inner.may
        }) & FREED
            != 0
    }

    /// [`REBORN`] if a node that is allocated now may have the address of one in the view.
    pub(super) fn rebirth(&self) -> u64 {
        if self.sees_freed() { REBORN } else { 0 }
    }

    /// Lets every pointer to the vague node `from` point to the node that it means.
    pub(super) fn redirect(&mut self, from: Id, to: Id) {
        self.retarget(from, to, true);
    }

    /// Lets the viewer's own pointers to `from` point to `to`, which has the same address.
    pub(super) fn redirect_own(&mut self, from: Id, to: Id) {
        self.retarget(from, to, false);
    }

    fn retarget(&mut self, from: Id, to: Id, everywhere: bool) {
        for value in self.locals.values_mut() {
            if *value == Value::Node(from) {
                *value = Value::Node(to);
            }
        }
        for node in &mut self.heap.nodes {
            if node.link.to == Target::Node(from) && (everywhere || node.kind == Kind::Private) {
                node.link.to = Target::Node(to);
            }
        }
    }
}

impl Fact for View {
    fn hash_key(&self, hasher: &mut impl Hasher) {
        self.pc.hash(hasher);
        self.call.hash(hasher);
        self.locals.0.iter().for_each(|entry| entry.1.hash(hasher));
        self.heap.hash_key(hasher);
    }

    fn same_key(&self, other: &Self) -> bool {
        self.pc == other.pc
            && self.stage == other.stage
            && self.call == other.call
            && self.locals == other.locals
            && self.heap.same_key(&other.heap)
    }

    fn covers(&self, other: &Self) -> bool {
        other.anywhere & !self.anywhere == 0
            && self.heap.covers(&other.heap)
            && self.pool.covers(&other.pool)
    }

    fn join(&mut self, other: &Self) {
        self.anywhere |= other.anywhere;
        self.heap.join(&other.heap);
        self.pool.join(&other.pool);
    }

    fn bytes(&self) -> usize {
        size_of::<Self>() + self.heap.spilled_bytes()
    }
}
