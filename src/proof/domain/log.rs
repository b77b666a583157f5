//! What a step has overwritten, so that the heap before it can be had back.

use smallvec::SmallVec;

use super::{Disposal, GLOBALS, Heap, Id, Kind, Node, Target};
use crate::ir::Pc;
use crate::proof::model::{Bits, FieldSet, Model, NodeSet};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::proof) struct Overwritten {
    pub(in crate::proof) node: Id,
    /// Of this, only what was written counts.
    pub(in crate::proof) old: Node,
    pub(in crate::proof) fields: FieldSet,
    /// The bits of the label that were written.
    pub(in crate::proof) mask: Bits,
    pub(in crate::proof) is_relinked: bool,
    pub(in crate::proof) disposal: Option<Disposal>,
    /// The bits that say that a thread holds a lock as a reader, for the locks that the step takes.
    pub(in crate::proof) excluded_readers: Bits,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(in crate::proof) struct Log {
    pub(in crate::proof) entries: SmallVec<[Overwritten; 2]>,
    /// The nodes that the step has published. Others see only their final fields.
    pub(in crate::proof) fresh: NodeSet,
    /// The first instruction that changed anything.
    pub(in crate::proof) at: Option<Pc>,
}

impl Log {
    pub(in crate::proof) fn is_empty(&self) -> bool {
        self.at.is_none()
    }

    pub(in crate::proof) fn of(&self, node: Id) -> Option<&Overwritten> {
        self.entries.iter().find(|entry| entry.node == node)
    }

    pub(in crate::proof) fn wrote(&self, node: Id, bits: Bits) -> bool {
        self.of(node).is_some_and(|entry| entry.mask.meets(bits))
    }

    /// Whether other threads could see the node before this step.
    pub(in crate::proof) fn was_published(&self, heap: &Heap, node: Id) -> bool {
        heap[node].kind != Kind::Private && !self.fresh.has(node)
    }

    /// Call it before writing the `fields`, which take the bits in `mask`. `None` if no other thread
    /// can tell.
    pub(in crate::proof) fn save(
        &mut self,
        (heap, model): (&Heap, &Model),
        node: Id,
        (fields, mask): (FieldSet, Bits),
        pc: Pc,
    ) -> Option<&mut Overwritten> {
        if !self.was_published(heap, node) {
            return None;
        }
        self.at.get_or_insert(pc);
        if self.of(node).is_none() {
            self.entries.push(Overwritten {
                node,
                old: heap[node],
                fields: FieldSet::default(),
                mask: Bits::NONE,
                is_relinked: false,
                disposal: None,
                excluded_readers: Bits::NONE,
            });
        }
        let entry = self.entries.iter_mut().find(|entry| entry.node == node)?;
        let first = mask - entry.mask;
        entry
            .old
            .label
            .bits
            .set(first, heap[node].label.bits & first);
        for field in (fields - entry.fields)
            .iter()
            .map(|it| &model.fields[it])
            .filter(|it| it.has_slot())
        {
            let old = heap[node].slots[field.slot];
            // A floating node may be merged away before the step ends.
            let is_floating = !field.pointers.is_empty() && heap[old].kind == Kind::Floating;
            entry.old.slots[field.slot] = if is_floating { GLOBALS } else { old };
        }
        entry.mask |= mask;
        entry.fields |= fields;
        Some(entry)
    }

    /// The heap before the step, with all that the step has learnt about it.
    pub(in crate::proof) fn undo(&self, after: &Heap, model: &Model) -> Heap {
        let mut heap = after.clone();
        for entry in &self.entries {
            if entry.is_relinked {
                // The step has left this edge with one link, and has not followed the old one since.
                heap[entry.node].to = entry.old.to;
                heap[entry.node].label.successor = entry.old.label.successor;
            }
            let node = &mut heap[entry.node];
            node.label
                .bits
                .set(entry.mask, entry.old.label.bits & entry.mask);
            for field in entry
                .fields
                .iter()
                .map(|it| &model.fields[it])
                .filter(|it| it.has_slot())
            {
                node.slots[field.slot] = entry.old.slots[field.slot];
            }
        }
        for id in self.fresh.iter() {
            heap[id].kind = Kind::Private;
        }
        heap
    }
}

impl Overwritten {
    /// Call it before overwriting the link, which must be direct.
    pub(in crate::proof) fn save_link(&mut self, heap: &Heap) {
        if !std::mem::replace(&mut self.is_relinked, true) {
            let node = &heap[self.node];
            let is_floating = node
                .to
                .node()
                .is_some_and(|next| heap[next].kind == Kind::Floating);
            self.old.to = if is_floating { Target::Loose } else { node.to };
            self.old.label.successor = crate::proof::model::Filter::ANY;
        }
    }
}
