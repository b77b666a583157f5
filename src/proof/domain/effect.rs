//! An effect: what one step does to the heap, and what the heap was like before it.

use std::hash::{Hash, Hasher};

use smallvec::SmallVec;

use super::{
    Disposal, Exact, Flags, GLOBALS, Heap, Id, Kind, Label, Lengths, Log, Move, POOL, Symbol,
    Target, fold, record_signs, renumber_fields,
};
use crate::ir::Pc;
use crate::proof::fixpoint::Fact;
use crate::proof::model::{Bits, FieldSet, Filter, NodeSet, SLOTS, Sort};
use crate::proof::plan::Plan;
use crate::proof::strategy::Details;
use crate::proof::watch::Protection;
use crate::proof::weak::WeakWrites;
use crate::spec::Adt;

pub(in crate::proof) const MAX_EFFECT_NODES: usize = 20;

/// What happens to one node that was published before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::proof) struct Change {
    pub(in crate::proof) node: Id,
    pub(in crate::proof) fields: FieldSet,
    /// The bits in `mask` become `bits`. Whoever owned them, or had the claim, no longer does.
    pub(in crate::proof) mask: Bits,
    pub(in crate::proof) bits: Bits,
    /// Those of the written fields count.
    pub(in crate::proof) slots: [u8; SLOTS],
    pub(in crate::proof) link: Option<Target>,
    pub(in crate::proof) disposal: Option<Disposal>,
}

#[derive(Clone, Debug)]
pub(in crate::proof) struct Effect {
    /// The linked nodes come first, each after a predecessor. Nodes that the step publishes are
    /// private, with their final fields. Labels are as true for any other thread.
    pub(in crate::proof) before: Heap,
    /// The last linked node.
    pub(in crate::proof) linked: Id,
    pub(in crate::proof) anchors: NodeSet,
    pub(in crate::proof) changes: SmallVec<[Change; 2]>,
    /// Whether the actor claims all that the step makes unreachable.
    pub(in crate::proof) claims_unlinked: bool,
    /// The actor's ticket, or zero.
    pub(in crate::proof) ticket: Symbol,
    pub(in crate::proof) writes: WeakWrites,
    /// What it does to the program's own small shared variables, if a thread needs a permit for that.
    pub(in crate::proof) shared_move: Option<Move>,
    /// It changes nothing but bits of labels.
    pub(in crate::proof) keeps_shape: bool,
    /// One of the instructions behind it.
    pub(in crate::proof) pc: Pc,
}

/// Forgets how clients' keys relate to the viewer's.
pub(in crate::proof) fn without_order(plan: &Plan, family: u8, mut bits: Bits) -> Bits {
    for &keys in plan
        .model()
        .family(family)
        .keys
        .iter()
        .filter(|_| !plan.strategy.shared_key)
    {
        bits |= keys.when(bits.meets(keys));
    }
    bits
}

/// Keeps only what is as true for every other thread. What the viewer owns, no other one does.
pub(in crate::proof) fn depersonalise(plan: &Plan, label: &mut Label) {
    let (family, masks) = (plan.model().family(label.family), plan.masks(label.family));
    let owned = label.bits.surely(masks.owners);
    let readers = plan.model().fields_of(label.family).map(|it| it.1.reader);
    let personal = readers
        .chain(family.lists.iter().copied())
        .fold(family.owners, |all, it| all | it);
    label.bits = without_order(plan, label.family, label.bits) | Bits::AGE | Bits::SIDE;
    label.bits = (label.bits | personal | personal.partners()) - owned;
    label.protection = Protection {
        in_use: u32::MAX,
        retired: u32::MAX,
    };
    label.flags = Flags::all();
    label.successor = Filter::ANY;
    label.sign(masks.partition, owned.digest());
}

/// The pinned nodes of an effect, and the order in which it names those that are not linked.
struct Footprint {
    pinned: NodeSet,
    involved: SmallVec<[Id; 16]>,
}

fn footprint(plan: &Plan, before: &mut Heap, after: &Heap, log: &Log) -> Footprint {
    let model = plan.model();
    let (linked, mut pinned) = before.linked_and_anchors(&plan.roots);
    let relinked = after.linked(&plan.roots) - linked;
    let is_placed = |id: &Id| *id != GLOBALS && after[*id].kind != Kind::Floating;
    let mut involved: SmallVec<[Id; 16]> = SmallVec::new();
    for entry in &log.entries {
        involved.extend((entry.node != GLOBALS).then_some(entry.node));
        if entry.is_relinked {
            involved.extend(after[entry.node].to.node().filter(is_placed));
            involved.extend(entry.old.to.node().filter(|_| linked.has(entry.node)));
        }
        for field in entry
            .fields
            .iter()
            .map(|it| &model.fields[it])
            .filter(|it| it.sort == Sort::Pointer)
        {
            involved.extend(Some(after[entry.node].slots[field.slot]).filter(is_placed));
        }
    }
    for id in linked.iter() {
        let label = &before[id].label;
        let masks = plan.masks(label.family);
        // A lock may also guard its node's neighbour.
        let is_locked = plan.keeps(Details::OWNERS) && !label.bits.surely(masks.locks).is_empty();
        if is_locked
            || plan.holds_shared_key(label)
            || masks
                .pinned
                .iter()
                .any(|&(bit, group)| label.must(group, bit))
        {
            pinned.insert(id);
        }
    }
    let mut at = 0;
    let mut seen = NodeSet::default();
    while let Some(&id) = involved.get(at) {
        at += 1;
        pinned.insert(id);
        if !seen.insert(id) || linked.has(id) {
            continue;
        }
        let is_written = log.of(id).is_some_and(|entry| entry.is_relinked);
        let next = before[id].to.node();
        let is_kept = log.fresh.has(id) || relinked.has(id) && !is_written;
        if (!is_kept || next.is_some_and(|next| !is_placed(&next)))
            && !plan.links(&before[id].label).is_empty()
        {
            before[id].label = super::loosened(plan, before, id);
            before.narrow(id, Lengths::ONE);
            before[id].to = Target::Loose;
        }
        involved.extend(before[id].to.node());
        for &slot in model
            .family(before[id].label.family)
            .pointer_slots
            .iter()
            .filter(|_| log.fresh.has(id))
        {
            let target = before[id].slots[usize::from(slot)];
            involved.extend(
                Some(target).filter(|it| {
                    is_placed(it) && (log.fresh.has(*it) || plan.keeps(Details::LINKS))
                }),
            );
        }
    }
    Footprint { pinned, involved }
}

impl Effect {
    /// `None` if the heaps stand for no state. `ticket` is the actor's.
    pub(in crate::proof) fn new(
        plan: &Plan,
        mut before: Heap,
        after: &Heap,
        log: &Log,
        ticket: Symbol,
    ) -> Option<Self> {
        let model = plan.model();
        let Footprint { pinned, involved } = footprint(plan, &mut before, after, log);
        let has_numbers = before.bounds.symbols() > 1;
        if has_numbers && !record_signs(&mut before, model) {
            return None;
        }
        before.summaries.retain(|label| label.place != POOL);
        let names = fold(
            &mut before,
            model,
            &plan.roots,
            pinned,
            involved.iter().copied(),
        );
        let mut symbols = vec![0];
        if has_numbers {
            let mut involved: NodeSet = involved
                .iter()
                .chain(&[GLOBALS])
                .map(|&id| names.of(id))
                .collect();
            // An epoch moves on only if the tracked thread's record lets it.
            let mut shared = log.of(GLOBALS).into_iter().flat_map(|it| it.fields.iter());
            let moves_epoch = model.hints.record_mark.is_some()
                && shared.any(|it| model.fields[it].sort == Sort::Number);
            involved |= before
                .root_nodes(&plan.roots)
                .filter(|_| model.hints.follows_objects || moves_epoch)
                .collect();
            renumber_fields(&mut before, model, |id| involved.has(id), &mut symbols);
        }
        let mut rename_symbol = |symbol: Symbol| {
            symbols.extend((symbol != 0).then_some(symbol));
            if symbol == 0 {
                0
            } else {
                symbols.len() as Symbol - 1
            }
        };
        let mut changes: SmallVec<[Change; 2]> = SmallVec::new();
        for entry in &log.entries {
            let (node, family) = (
                &after[entry.node],
                model.family(after[entry.node].label.family),
            );
            let mut slots = [0; SLOTS];
            for field in entry.fields.iter().map(|it| &model.fields[it]) {
                match field.sort {
                    Sort::Pointer if after[node.slots[field.slot]].kind != Kind::Floating => {
                        slots[field.slot] = names.of(node.slots[field.slot]);
                    }
                    Sort::Number => slots[field.slot] = rename_symbol(node.slots[field.slot]),
                    _ => {}
                }
            }
            let link = entry.is_relinked.then(|| match node.to {
                Target::Node(next) if after[next].kind == Kind::Floating => Target::Loose,
                Target::Node(next) => Target::Node(names.of(next)),
                other => other,
            });
            let mask = entry.mask - Bits::LIFE;
            let bits = without_order(plan, node.label.family, node.label.bits)
                | family.owners
                | family.owners.partners();
            changes.push(Change {
                node: names.of(entry.node),
                fields: entry.fields,
                mask,
                bits: bits & mask,
                slots,
                link,
                disposal: entry.disposal,
            });
        }
        let ticket = rename_symbol(ticket);
        changes.sort_unstable_by_key(|change| change.node);
        before.bounds = before.bounds.select(&symbols);
        before.bounds.widen(&model.numbers.thresholds);
        let relinked = changes
            .iter()
            .filter(|it| it.link.is_some())
            .map(|it| it.node);
        generalise(plan, &mut before, relinked.collect());
        for entry in &log.entries {
            before[names.of(entry.node)].label.bits -= entry.excluded_readers;
        }
        let (linked, anchors) = before.linked_and_anchors(&plan.roots);
        let only_sets_bits = |change: &Change| {
            change.disposal.is_none()
                && !change.mask.meets(Bits::CLAIM)
                && change.fields.iter().all(|it| !model.fields[it].has_slot())
        };
        Some(Self {
            shared_move: changes
                .first()
                .and_then(|it| shared_move(plan, &before, it)),
            keeps_shape: log.fresh.is_empty() && changes.iter().all(only_sets_bits),
            before,
            linked: linked.iter().count() as Id,
            anchors,
            changes,
            claims_unlinked: false,
            ticket,
            writes: WeakWrites::default(),
            pc: log.at?,
        })
    }
}

fn shared_move(plan: &Plan, before: &Heap, change: &Change) -> Option<Move> {
    if change.node != GLOBALS || !plan.model().hints.has_permits {
        return None;
    }
    let own = plan
        .model()
        .fields_of(0)
        .filter(|it| it.1.sort == Sort::Small && !it.1.is_ghost);
    let mask = own.fold(Bits::NONE, |all, it| all | it.1.group);
    let before = before[GLOBALS].label.bits & mask;
    let after = (before - change.mask) | change.bits & mask;
    (before != after).then_some((before, after))
}

fn generalise(plan: &Plan, heap: &mut Heap, relinked: NodeSet) {
    let counts_links = plan.goal.adt == Adt::Queue || plan.keeps(Details::LENGTHS);
    let linked = heap.linked(&plan.roots);
    super::records::crowd_records(plan, heap, linked - relinked);
    for node in &mut heap.nodes {
        for &slot in &plan.model().family(node.label.family).data_slots {
            node.slots[usize::from(slot)] = 0;
        }
        if !counts_links {
            node.lengths = node.lengths.coarse();
        }
        depersonalise(plan, &mut node.label);
    }
    for label in &mut heap.summaries {
        let owners =
            plan.model().family(label.family).owners - Bits::CLAIMED.when(!linked.has(label.place));
        label.bits |= owners | owners.partners();
        depersonalise(plan, label);
    }
    heap.merge_summaries();
    heap.exact = Exact {
        shared: heap[GLOBALS].label.bits & plan.skeleton,
        digest: 0,
    };
}

impl Fact for Effect {
    fn hash_key(&self, hasher: &mut impl Hasher) {
        self.before.hash_key(hasher);
        self.changes.hash(hasher);
    }

    fn same_key(&self, other: &Self) -> bool {
        self.before.same_key(&other.before)
            && self.changes == other.changes
            && (self.claims_unlinked, self.ticket, self.writes)
                == (other.claims_unlinked, other.ticket, other.writes)
    }

    fn covers(&self, other: &Self) -> bool {
        self.before.covers(&other.before)
    }

    fn join(&mut self, other: &Self) {
        self.before.join(&other.before);
    }

    fn bytes(&self) -> usize {
        size_of::<Self>() + self.before.allocated_bytes()
    }
}
