//! What the normal form forgets of the records of an implementation's threads.

use std::cmp::Ordering;

use super::normal::forget_owners;
use super::{Flags, GLOBALS, Heap, Kind, Label, Lengths, Node, Roles, Target, Value, View};
use crate::proof::model::{Atom, Bits, NodeSet, Uses};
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

/// Counts all epochs from the shared one.
pub(super) fn turn_epochs(plan: &Plan, view: &mut View) {
    let Some(cycle) = &plan.model().cycle else {
        return;
    };
    let Atom::Int(by @ 1..) = plan.model().fields[cycle.origin].atom(view.heap[GLOBALS].label.bits)
    else {
        return;
    };
    let labels = view.heap.nodes.iter_mut().map(|it| &mut it.label);
    for label in labels.chain(&mut view.heap.summaries) {
        let groups = &cycle.groups[usize::from(label.family)];
        groups
            .iter()
            .for_each(|&group| label.bits.rotate(group, by as u32));
    }
    for (local, value) in &mut view.locals.0 {
        if let Value::Int(number) = value
            && cycle.locals.get(*local) == Some(&true)
            && (cycle.is_epoch((*number).into()) || cycle.sums.contains(local))
        {
            *number = (*number - by).rem_euclid(cycle.modulus);
        }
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
