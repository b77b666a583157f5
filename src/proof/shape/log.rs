//! What a step has overwritten, so that the heap before it can be had back.

use smallvec::SmallVec;

use super::heap::{Heap, Kind, Link, NodeSet};
use crate::ir::Pc;
use crate::proof::value::{Colour, Id, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Disposal {
    Retire,
    Delete,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Overwritten {
    pub(super) node: Id,
    /// The bits of the label that were written.
    pub(super) mask: u64,
    old: u64,
    /// The colour from before the data was written.
    pub(super) colour: Option<Colour>,
    pub(super) link: Option<Link>,
    pub(super) disposal: Option<Disposal>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Log {
    /// Each slot that was written, with its old value and whether the thread held it.
    pub(super) shared: SmallVec<[(usize, Value, bool); 2]>,
    pub(super) nodes: SmallVec<[Overwritten; 2]>,
    /// The nodes that the step has published. Others see only their final fields.
    pub(super) fresh: NodeSet,
    /// The first instruction that changed anything.
    pub(super) at: Option<Pc>,
}

impl Log {
    pub(super) fn is_empty(&self) -> bool {
        self.at.is_none()
    }

    pub(super) fn of(&self, node: Id) -> Option<&Overwritten> {
        self.nodes.iter().find(|entry| entry.node == node)
    }

    pub(super) fn wrote(&self, node: Id, bits: u64) -> bool {
        self.of(node).is_some_and(|entry| entry.mask & bits != 0)
    }

    /// Whether other threads could see the node before this step.
    pub(super) fn was_published(&self, heap: &Heap, node: Id) -> bool {
        heap[node].kind == Kind::Published && !self.fresh.has(node)
    }

    pub(super) fn save_slot(&mut self, heap: &Heap, slot: usize, pc: Pc) {
        self.at.get_or_insert(pc);
        if self.shared.iter().all(|entry| entry.0 != slot) {
            self.shared
                .push((slot, heap.shared[slot], heap.held >> slot & 1 != 0));
        }
    }

    /// Call it before writing the bits in `mask`. `None` if no other thread can tell.
    pub(super) fn save(
        &mut self,
        heap: &Heap,
        node: Id,
        mask: u64,
        pc: Pc,
    ) -> Option<&mut Overwritten> {
        if !self.was_published(heap, node) {
            return None;
        }
        self.at.get_or_insert(pc);
        if self.of(node).is_none() {
            self.nodes.push(Overwritten {
                node,
                mask: 0,
                old: 0,
                colour: None,
                link: None,
                disposal: None,
            });
        }
        let entry = self.nodes.iter_mut().find(|entry| entry.node == node)?;
        entry.old |= heap[node].label.may & mask & !entry.mask;
        entry.mask |= mask;
        Some(entry)
    }

    /// The heap before the step, with all that the step has learnt about it.
    pub(super) fn undo(&self, after: &Heap) -> Heap {
        let mut heap = after.clone();
        for &(slot, value, held) in &self.shared {
            heap.shared[slot] = value;
            heap.held = heap.held & !(1 << slot) | u64::from(held) << slot;
        }
        for entry in &self.nodes {
            let node = &mut heap[entry.node];
            node.label.set(entry.mask, entry.old);
            node.colour = entry.colour.unwrap_or(node.colour);
            node.link = entry.link.unwrap_or(node.link);
        }
        for id in self.fresh.iter() {
            heap[id].kind = Kind::Private;
        }
        heap
    }
}
