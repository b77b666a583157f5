//! Loose links, and the pool of the nodes that they may lead to.
//!
//! A node is *recent* if it has been linked since the viewer last emptied its pool. Every recent
//! node is in the graph, in a segment or in the pool, so a loose link to a recent node leads to one
//! that the view describes. That is hindsight (O'Hearn, Rinetzky, Vechev, Yahav and Yorsh, 2010).

use itertools::Itertools;
use smallvec::SmallVec;

use super::{Flags, Heap, Id, Kind, Label, Lengths, POOL, Roles, Target, Value, View};
use crate::proof::content;
use crate::proof::model::{Bits, Filter, NodeSet, Uses};
use crate::proof::plan::Plan;
use crate::proof::strategy::Details;

/// Whether it may be in one of the viewer's lists.
pub(in crate::proof) fn is_member(plan: &Plan, label: &Label) -> bool {
    plan.model()
        .family(label.family)
        .lists
        .iter()
        .any(|&list| label.may(list))
}

/// The label, with all that a loose link can say of an edge from it of these lengths.
fn with_loose_link(plan: &Plan, heap: &Heap, mut label: Label, id: Id, lengths: Lengths) -> Label {
    let node = &heap[id];
    let end = match node.to {
        _ if !lengths.meets(Lengths::ONE) => Filter::NONE,
        Target::Node(next) => plan.filter_for(&heap[next].label),
        Target::End(_) => Filter::NONE,
        Target::Loose if !node.lengths.is_long() => node.label.successor,
        Target::Loose | Target::Lost => Filter::ANY,
    };
    let inner = heap.inside(id).filter(|_| lengths.is_long());
    label.successor = inner.fold(end, |all, label| all | plan.filter_for(label));
    if let Ok(link) = plan.links(&label).iter().exactly_one() {
        let field = &plan.model().fields[link];
        let direct = plan
            .atoms_for(link, node.to)
            .when(lengths.meets(Lengths::ONE));
        label.bits -= field.group - direct - field.pointers.when(lengths.is_long());
    }
    label
}

/// A node's label, as it is once its link is loose.
pub(in crate::proof) fn loosened(plan: &Plan, heap: &Heap, id: Id) -> Label {
    with_loose_link(plan, heap, heap[id].label, id, heap[id].lengths)
}

/// Likewise the labels of the nodes inside its edge.
pub(in crate::proof) fn loosened_inside<'a>(
    plan: &'a Plan,
    heap: &'a Heap,
    id: Id,
) -> impl Iterator<Item = Label> + 'a {
    let rest = heap[id].lengths.minus(Lengths::ANY);
    heap.inside(id)
        .map(move |&label| with_loose_link(plan, heap, label, id, rest))
}

/// Makes the links of the unlinked nodes loose, unless they are to stay exact, and pools the recent
/// nodes that leave the graph. Empties the pool if the thread has no way into it.
pub(super) fn update(plan: &Plan, view: &mut View, roles: &Roles) {
    let heap = &mut view.heap;
    let unlinked = heap.ids().collect::<NodeSet>() - roles.linked;
    let loose = roles.kept - roles.exact;
    let follows = if plan.keeps(Details::LINKS) {
        Uses::LINK_READ
    } else {
        Uses::FOLLOWED
    };
    let is_way_in = |id: &Id| {
        let (node, uses) = (&heap[*id], roles.uses[usize::from(*id)]);
        !node.label.may_be_freed()
            && match node.kind {
                Kind::Floating => uses.contains(Uses::ACCESSED) || plan.keeps(Details::LINKS),
                Kind::Published => uses.intersects(follows),
                Kind::Private => false,
            }
    };
    let ways_in: NodeSet = loose.iter().filter(is_way_in).collect();
    // A dead end is no way in, but it is made recent like one, since the two may be joined.
    let is_emptied = ways_in
        .iter()
        .all(|id| heap[id].kind == Kind::Published && !plan.may_lead_on(&heap[id].label));
    if is_emptied {
        empty(plan, heap, unlinked);
    }
    content::mark_ahead(plan, view, is_emptied);
    let heap = &mut view.heap;
    if unlinked.is_empty() {
        return;
    }
    let behind = make_recent(plan, heap, roles.linked, ways_in, unlinked);
    let mut pooled: SmallVec<[Label; 4]> = SmallVec::new();
    for id in (unlinked - roles.exact)
        .iter()
        .filter(|&id| heap[id].kind == Kind::Published)
    {
        if !roles.kept.has(id) && heap[id].label.may(Bits::RECENT) {
            pooled.push(loosened(plan, heap, id));
        }
        pooled.extend(loosened_inside(plan, heap, id).filter(|label| label.may(Bits::RECENT)));
    }
    let labels: SmallVec<[Label; 4]> = loose.iter().map(|id| loosened(plan, heap, id)).collect();
    for (id, label) in loose.iter().zip(labels) {
        let leads_to_private = heap[id].kind == Kind::Private
            && (heap[id].lengths.is_long()
                || heap[id]
                    .to
                    .node()
                    .is_some_and(|next| heap[next].kind == Kind::Private));
        let links = plan.links(&heap[id].label);
        let is_dead = !roles.uses[usize::from(id)].intersects(Uses::LINK_READ | Uses::PUBLISHED);
        heap.narrow(id, Lengths::ONE);
        let node = &mut heap[id];
        node.label = label;
        if !plan.may_lead_on(&label) {
            node.label.successor = Filter::NONE;
        } else if !behind.has(id) {
            node.label.successor = if label.may(Bits::RECENT) {
                Filter::ANY
            } else {
                Filter::NONE
            };
        }
        if leads_to_private || node.to == Target::Lost || node.kind == Kind::Private && is_dead {
            node.to = Target::Lost;
        } else if !links.is_empty() {
            node.to = Target::Loose;
        }
    }
    for label in pooled {
        add(plan, heap, label);
    }
}

/// All unlinked nodes become old, but for those in the viewer's lists.
fn empty(plan: &Plan, heap: &mut Heap, unlinked: NodeSet) {
    let forget = |label: &mut Label, age: Bits| {
        label.bits.set(
            Bits::AGE,
            if is_member(plan, label) {
                label.bits & Bits::AGE | age
            } else {
                age
            },
        );
        label.successor = Filter::ANY;
    };
    heap.summaries
        .retain(|label| label.place != POOL || is_member(plan, label));
    for label in heap
        .summaries
        .iter_mut()
        .filter(|it| it.place == POOL || unlinked.has(it.place))
    {
        forget(label, Bits::OLD);
    }
    for id in unlinked.iter() {
        let age = if heap[id].kind == Kind::Floating {
            Bits::AGE
        } else {
            Bits::OLD
        };
        forget(&mut heap[id].label, age);
    }
}

/// Makes all that is linked, listed, or behind a way in or a recent node recent. Gives the
/// unlinked nodes whose links are worth remembering.
fn make_recent(
    plan: &Plan,
    heap: &mut Heap,
    linked: NodeSet,
    ways_in: NodeSet,
    unlinked: NodeSet,
) -> NodeSet {
    let is_recent =
        |id: &Id| heap[*id].kind == Kind::Published && heap[*id].label.may(Bits::RECENT);
    let mut behind = ways_in | unlinked.iter().filter(is_recent).collect();
    if !plan.model().lists.is_empty() {
        let placed = heap
            .nodes
            .iter_mut()
            .filter(|node| node.kind == Kind::Published);
        for label in placed
            .map(|node| &mut node.label)
            .chain(&mut heap.summaries)
        {
            if is_member(plan, label) {
                label.make_recent();
            }
        }
    }
    if ways_in.is_empty() {
        return NodeSet::default();
    }
    let mut pending: SmallVec<[Id; 16]> = (behind | linked).iter().collect();
    while let Some(id) = pending.pop() {
        if heap[id].kind != Kind::Published || heap[id].label.may_be_freed() && !linked.has(id) {
            continue;
        }
        heap.inside_mut(id).for_each(Label::make_recent);
        let next = heap[id]
            .to
            .node()
            .filter(|&next| heap[next].kind == Kind::Published);
        for next in next
            .into_iter()
            .chain(((linked | ways_in).has(id)).then_some(id))
        {
            heap[next].label.make_recent();
            pending.extend((unlinked.has(next) && behind.insert(next)).then_some(next));
        }
    }
    behind
}

/// Nodes of different classes of keys are kept apart, so that the pool knows which follow which.
pub(in crate::proof) fn add(plan: &Plan, heap: &mut Heap, mut label: Label) {
    let family = plan.model().family(label.family);
    label.place = POOL;
    label.bits.set(Bits::AGE, Bits::RECENT);
    if label.may_be_freed() && !is_member(plan, &label) {
        label.forget_fields(plan.model(), Bits::NONE);
        label.flags |= Flags::REBORN;
        label.successor = Filter::ANY;
    }
    let keys = family.keys.first().copied().unwrap_or_default();
    if label.may(keys) && !label.may_be_freed() {
        let group = plan
            .model()
            .fields_of(label.family)
            .find(|it| it.1.group.meets(keys));
        let group = group.map_or(keys, |it| it.1.group);
        let classes = (label.bits & keys)
            .each()
            .chain(Some((label.bits & group) - keys).filter(|it| !it.is_empty()));
        for class in classes {
            heap.summaries.push(Label {
                bits: (label.bits - group) | class,
                ..label
            });
        }
    } else {
        heap.summaries.push(label);
    }
}

pub(super) fn forget_dead_lists(plan: &Plan, view: &mut View) {
    for (index, &list) in plan.model().lists.iter().enumerate() {
        if !matches!(view.locals.get(list), Value::List(_)) {
            for label in view.heap.labels_mut() {
                let member = plan.model().family(label.family).lists[index];
                label.bits.set(member, member.partners());
            }
        }
    }
}
