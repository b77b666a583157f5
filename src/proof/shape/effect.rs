//! An effect: what one step does to the heap, and what the heap was like before it.

use std::hash::{Hash, Hasher};

use smallvec::SmallVec;

use super::heap::{Heap, Link, NodeSet, Target};
use super::label::{
    CLASSES, EXPOSED, FREED, LIFE, Label, REBORN, RETIRED, UNCLAIMED, without_order,
};
use super::log::{Disposal, Log};
use super::plan::{Checked, Plan};
use crate::ir::{Adt, Pc};
use crate::proof::fixpoint::Fact;
use crate::proof::value::{Id, Value};
use crate::verdict::Kind;

pub(super) const MAX_NODES: usize = 16;

/// What happens to one node that was published before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Change {
    pub(super) node: Id,
    /// The bits in `mask` become `bits`. Whoever owned them, or the claim, no longer does.
    pub(super) mask: u64,
    pub(super) bits: u64,
    pub(super) link: Option<Target>,
    pub(super) disposal: Option<Disposal>,
}

#[derive(Clone, Debug)]
pub(in crate::proof) struct Effect {
    /// The linked nodes come first, each after a predecessor. Nodes that the step publishes are
    /// private, with their final fields. Labels say what the actor owns, and have no observer states.
    pub(super) before: Heap,
    pub(super) linked: Id,
    pub(super) anchors: NodeSet,
    pub(super) shared: SmallVec<[(usize, Value); 2]>,
    pub(super) changes: SmallVec<[Change; 3]>,
    /// Whether the actor claims all that the step makes unreachable.
    pub(super) claims_unlinked: bool,
    /// One of the instructions behind it.
    pub(super) pc: Pc,
}

impl Plan<'_> {
    pub(super) fn effect(
        &self,
        mut before: Heap,
        after: &Heap,
        log: &Log,
        claims_unlinked: bool,
        pc: Pc,
    ) -> Checked<Effect> {
        for id in log.fresh.iter() {
            before[id].label = after[id].label;
        }
        let (linked, anchors) = before.linked_and_anchors();
        let relinked = after.linked() - linked;
        let mut shared: SmallVec<[_; 2]> = log
            .shared
            .iter()
            .map(|&(slot, ..)| (slot, after.shared[slot].impersonal()))
            .collect();
        shared.sort_unstable_by_key(|entry| entry.0);
        let mut changes: SmallVec<[Change; 3]> = SmallVec::new();
        // The nodes that the step is about, in an order that does not depend on their indices.
        let mut involved: SmallVec<[Id; 16]> =
            shared.iter().filter_map(|entry| entry.1.node()).collect();
        for entry in &log.nodes {
            let (node, mask) = (&after[entry.node], entry.mask & !LIFE);
            let link = entry.link.map(|_| node.link.to);
            let bits = (without_order(node.label.may) | self.layout.unowned) & mask;
            changes.push(Change {
                node: entry.node,
                mask,
                bits,
                link,
                disposal: entry.disposal,
            });
            involved.push(entry.node);
            involved.extend(link.and_then(Target::node));
            involved.extend(
                entry
                    .link
                    .filter(|_| linked.has(entry.node))
                    .and_then(|old| old.to.node()),
            );
        }
        let mut pinned = anchors;
        if self.fine {
            // A lock may also guard its node's neighbour.
            let locks = self.layout.unowned & !UNCLAIMED;
            let is_locked = |&id: &Id| !before[id].label.may & locks != 0;
            pinned |= linked.iter().filter(is_locked).collect();
        }
        let mut at = 0;
        while let Some(&id) = involved.get(at) {
            at += 1;
            if !pinned.insert(id) || linked.has(id) {
                continue;
            }
            let is_written = log.of(id).is_some_and(|entry| entry.link.is_some());
            let link = &mut before[id].link;
            if !log.fresh.has(id) && (is_written || !relinked.has(id)) {
                *link = Link::LOST;
            } else if link.lengths.is_long() {
                let message = "this links a whole list of unlinked nodes back in, which the proof cannot follow";
                return Err(self.obstacle(Kind::Unsupported, pc, message));
            }
            involved.extend(link.to.node());
        }

        if pinned
            .iter()
            .any(|id| before[id].kind == super::heap::Kind::Vague)
        {
            let message = "this publishes a pointer whose node the proof has lost sight of";
            return Err(self.obstacle(Kind::Unsupported, pc, message));
        }
        let names = before.compact(pinned, involved.iter().copied());
        shared
            .iter_mut()
            .for_each(|entry| names.apply(&mut entry.1));
        for change in &mut changes {
            change.node = names.of(change.node);
            if let Some(Target::Node(id)) = &mut change.link {
                *id = names.of(*id);
            }
        }
        if before.nodes.len() > MAX_NODES {
            return Err(self.obstacle(
                Kind::Unsupported,
                pc,
                format!("this step involves more than {MAX_NODES} nodes"),
            ));
        }
        self.depersonalise(&mut before);
        let (linked, anchors) = before.linked_and_anchors();
        let linked = linked.iter().count() as Id;
        Ok(Effect {
            before,
            linked,
            anchors,
            shared,
            changes,
            claims_unlinked,
            pc,
        })
    }

    /// Keeps only what is as true for every other thread.
    fn depersonalise(&self, heap: &mut Heap) {
        let translate = |label: &mut Label| {
            let freed = if label.may(RETIRED) { FREED } else { 0 };
            *label = Label {
                may: without_order(label.may) | freed | REBORN | EXPOSED,
                watch: 0,
            };
        };
        heap.labels_mut().for_each(translate);
        heap.shared
            .iter_mut()
            .for_each(|value| *value = value.impersonal());
        let layout = &*self.layout;
        for node in &mut heap.nodes {
            node.colour = 0;
            let attributes = if self.fine {
                layout.groups & !(CLASSES | LIFE)
            } else {
                0
            };
            node.sign(node.label.may & (layout.unowned | attributes));
            if node.link.lengths.is_long() {
                node.link.inner.may |= layout.unowned | UNCLAIMED;
                if self.facts.adt != Adt::Queue && !self.fine {
                    node.link.lengths = node.link.lengths.coarse();
                }
            }
        }
    }
}

impl Fact for Effect {
    fn hash_key(&self, hasher: &mut impl Hasher) {
        self.before.hash_key(hasher);
        self.shared.hash(hasher);
        self.changes.hash(hasher);
    }

    fn same_key(&self, other: &Self) -> bool {
        self.before.same_key(&other.before)
            && self.shared == other.shared
            && self.changes == other.changes
            && self.claims_unlinked == other.claims_unlinked
    }

    fn covers(&self, other: &Self) -> bool {
        self.before.covers(&other.before)
    }

    fn join(&mut self, other: &Self) {
        self.before.join(&other.before);
    }

    fn bytes(&self) -> usize {
        size_of::<Self>() + self.before.spilled_bytes()
    }
}
