//! What the normal form forgets of the records of an implementation's threads.

use std::cmp::Ordering;

use super::normal::forget_owners;
use super::{Flags, Heap, Kind, Label, Lengths, Node, Roles, Target, Value, View};
use crate::proof::model::{Bits, NodeSet, Uses};
use crate::proof::plan::Plan;
use crate::proof::strategy::Details;

/// Lets any number of other threads' records follow each linked one. A proof would get there in the
/// end, but only by visiting each view again for each length.
pub(super) fn crowd_records(plan: &Plan, heap: &mut Heap, linked: NodeSet) {
    for id in linked.iter() {
        let (family, masks) = (heap[id].label.family, plan.masks(heap[id].label.family));
        let Some((bits, pointers)) = masks.any_record else {
            continue;
        };
        heap[id].lengths = Lengths::ANY;
        heap[id].label.bits |= pointers;
        heap.summaries.push(Label {
            bits,
            family,
            place: id,
            flags: Flags::UNKNOWN,
            ..Label::default()
        });
    }
}

/// Of an address that outlasts a call, it only matters whether it is the tracked one.
pub(super) fn blur_addresses(plan: &Plan, view: &mut View) {
    for &local in &plan.kept_addresses {
        if let Value::NULL | Value::Key(Ordering::Greater, _) = view.locals.get(local) {
            view.locals.set(local, Value::untracked_or_null());
        }
        view.lost.details |= Details::VALUES;
    }
}

/// A thread that only writes to its record need not know where in the list that lies.
pub(super) fn float_records(plan: &Plan, view: &mut View, roles: &mut Roles) {
    for id in ((roles.named & roles.linked) - plan.heads(&view.heap)).iter() {
        let (node, uses) = (view.heap[id], roles.uses[usize::from(id)]);
        if !plan.is_own_record(&node.label) || uses.contains(Uses::LINK_READ) {
            continue;
        }
        let mut alias = Node {
            slots: node.slots,
            ..Node::new(Kind::Floating, node.label, Target::Loose)
        };
        alias.label.bits.set(Bits::AGE, Bits::RECENT);
        let alias = view.heap.add(alias);
        view.redirect_own(plan.model(), id, alias);
        forget_owners(plan, &mut view.heap[id].label, false);
        roles.uses[usize::from(alias)] = std::mem::take(&mut roles.uses[usize::from(id)]);
        roles.named -= NodeSet::from_iter([id]);
        roles.pinned = view.heap.linked_and_anchors(&plan.roots).1 | roles.named;
        for set in [&mut roles.named, &mut roles.kept, &mut roles.pinned] {
            set.insert(alias);
        }
    }
}
