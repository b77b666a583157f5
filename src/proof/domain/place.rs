//! Finds the nodes of a view that a description may mean, and gives one of them a name.

use smallvec::SmallVec;

use super::{Heap, Id, Kind, Label, Lengths, Node, POOL, Target, View};
use crate::proof::model::{Bits, Model, NodeSet};
use crate::proof::plan::Plan;

/// Where a published node may be, with what is known of it if it is there.
#[derive(Clone, Copy, Debug)]
pub(in crate::proof) enum Spot {
    Node(Id, Label),
    /// Inside the edge from that node.
    Segment(Id, Label),
    /// In the pool, or a stranger.
    Outside(Label),
}

pub(in crate::proof) type Spots = SmallVec<[Spot; 6]>;

impl Spot {
    pub(in crate::proof) fn label(&self) -> &Label {
        let (Self::Node(_, label) | Self::Segment(_, label) | Self::Outside(label)) = self;
        label
    }
}

/// The spots for a node that fits `wanted`, but for strangers, and for the `excluded` nodes and the
/// edges from the `excluded_edges`.
pub(in crate::proof) fn spots(
    heap: &Heap,
    model: &Model,
    wanted: &Label,
    (excluded, excluded_edges): (NodeSet, NodeSet),
) -> Spots {
    let is_published = |id: Id| heap[id].kind == Kind::Published;
    let mut spots = Spots::new();
    for id in heap
        .ids()
        .filter(|&id| is_published(id) && !excluded.has(id))
    {
        spots.extend(
            heap[id]
                .label
                .meet(wanted, model)
                .map(|label| Spot::Node(id, label)),
        );
    }
    for summary in &heap.summaries {
        let place = summary.place;
        if place == POOL {
            spots.extend(summary.meet(wanted, model).map(Spot::Outside));
        } else if is_published(place) && !excluded_edges.has(place) {
            spots.extend(
                summary
                    .meet(wanted, model)
                    .map(|label| Spot::Segment(place, label)),
            );
        }
    }
    spots
}

/// The label that a node which is in no view gets when it enters one.
pub(in crate::proof) fn stranger(plan: &Plan, view: &View, mut label: Label) -> Label {
    label.bits.set(Bits::AGE, Bits::OLD);
    for list in &plan.model().family(label.family).lists {
        label.bits -= *list;
    }
    label.enter_sight(plan, view.anywhere);
    label
}

/// Gives the node at the spot a name.
pub(in crate::proof) fn materialise(heap: &mut Heap, plan: &Plan, spot: Spot) -> Id {
    match spot {
        Spot::Node(id, label) => {
            heap[id].label = label;
            id
        }
        Spot::Segment(from, label) => heap.split(from, Lengths::ANY, label),
        Spot::Outside(label) => {
            let to = if plan.links(&label).is_empty() {
                Target::End(0)
            } else {
                Target::Loose
            };
            heap.add(Node::new(Kind::Published, label, to))
        }
    }
}

/// Learns that the floating node is `other`, whose label has met its own already.
pub(in crate::proof) fn merge(view: &mut View, model: &Model, floating: Id, other: Id) -> bool {
    let family = model.family(view.heap[floating].label.family);
    let theirs = view.heap[floating].slots;
    for slot in family
        .pointer_slots
        .iter()
        .chain(&family.data_slots)
        .chain(&family.number_slots)
    {
        let (ours, theirs) = (
            view.heap[other].slots[usize::from(*slot)],
            theirs[usize::from(*slot)],
        );
        if ours == 0 {
            view.heap[other].slots[usize::from(*slot)] = theirs;
        } else if theirs != 0 && family.data_slots.contains(slot) {
            view.colours_mut(model, |colour, _| {
                *colour = if *colour == theirs { ours } else { *colour }
            });
        } else if theirs != 0
            && family.number_slots.contains(slot)
            && !view.heap.bounds.require_between(ours, theirs, 0, 0)
        {
            return false;
        }
    }
    view.redirect(model, floating, other);
    // Nothing points to it now, and it must not stand for a second name of the node either.
    let label = Label {
        bits: family.groups.all,
        family: view.heap[floating].label.family,
        ..Label::default()
    };
    view.heap[floating] = Node::new(Kind::Private, label, Target::Lost);
    true
}

/// A write to a node that fitted `before` may have been one to any floating node that fits it too.
/// `write` makes the label after it of that from before.
pub(in crate::proof) fn update_aliases(
    heap: &mut Heap,
    model: &Model,
    (written, before): (Id, &Label),
    slots: impl Iterator<Item = usize> + Clone,
    write: impl Fn(&mut Label),
) {
    let is_floating = heap[written].kind == Kind::Floating;
    let update = |label: &mut Label| {
        let after = label.meet(before, model).map(|mut after| {
            write(&mut after);
            after
        });
        after.inspect(|after| label.join(after)).is_some()
    };
    for id in heap.ids().filter(|&id| id != written) {
        let node = &mut heap[id];
        let may_be_it = node.kind == Kind::Floating || is_floating && node.kind == Kind::Published;
        if may_be_it && update(&mut node.label) {
            slots.clone().for_each(|slot| node.slots[slot] = 0);
        }
    }
    if is_floating {
        let kinds: SmallVec<[Kind; 16]> = heap.nodes.iter().map(|node| node.kind).collect();
        let is_published =
            |label: &&mut Label| kinds.get(usize::from(label.place)) != Some(&Kind::Private);
        heap.summaries
            .iter_mut()
            .filter(is_published)
            .for_each(|label| _ = update(label));
    }
}
