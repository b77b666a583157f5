//! Brings a view into its normal form, by forgetting what the thread will not need.
//!
//! Law: the normal form covers the view, and is its own normal form.

use smallvec::SmallVec;

use super::pool::{self, is_member};
use super::records::{blur_addresses, crowd_records, float_records, turn_epochs};
use super::{
    CAPACITY, Colour, Exact, Flags, GLOBALS, Heap, Id, Kind, Label, Lengths, Node, POOL, Symbol,
    TICKET, Target, Value, View, fold, is_ghost, record_signs, renumber_fields,
};
use crate::ir::Local;
use crate::proof::content;
use crate::proof::model::{Bits, FieldId, Filter, NodeSet, ODD, Uses};
use crate::proof::plan::Plan;
use crate::proof::strategy::Details;
use crate::spec::Adt;

const MAX_NODES: usize = 24;

/// A local that only counts is held exactly up to this.
const MAX_EXACT: i64 = 64;

/// How the nodes of a view matter to its thread.
pub(in crate::proof) struct Roles {
    pub(in crate::proof) uses: [Uses; CAPACITY],
    pub(in crate::proof) named: NodeSet,
    pub(in crate::proof) linked: NodeSet,
    /// The unlinked nodes that stay, in the graph or in a segment.
    pub(in crate::proof) kept: NodeSet,
    /// Those of them that keep their exact link.
    pub(in crate::proof) exact: NodeSet,
    /// The nodes that stay in the graph.
    pub(in crate::proof) pinned: NodeSet,
}

pub(in crate::proof) enum Normalised {
    Done,
    /// It stands for no state.
    Empty,
    TooLarge,
    /// It would lose a node that the thread was to retire, and leaks are to be excluded.
    Leaks,
}

pub(in crate::proof) fn normalise(plan: &Plan, view: &mut View) -> Normalised {
    let model = plan.model();
    let adrift = plan.adrift(&view.heap).iter();
    let owed: NodeSet = adrift.filter(|&id| view.heap[id].label.is_duty()).collect();
    turn_epochs(plan, view);
    forget_if_doomed(plan, view);
    let mut roles = name_nodes(plan, view);
    blur_addresses(plan, view);
    let roots: NodeSet = view.heap.root_nodes(&plan.roots).collect();
    if model.hints.record_mark.is_some() {
        float_records(plan, view, &mut roles);
        crowd_records(plan, &mut view.heap, roles.linked);
    }
    pin_linked(plan, view, &mut roles);
    content::pin(plan, view, &mut roles);
    keep_unlinked(plan, view, &mut roles);
    let has_numbers = view.heap.bounds.symbols() > 1;
    if has_numbers && !record_signs(&mut view.heap, model) {
        return Normalised::Empty;
    }
    let gone = view.heap.ids().collect::<NodeSet>() - roles.linked - roles.kept;
    gone.iter()
        .for_each(|id| note_kept_locks(plan, &view.heap[id]));
    pool::forget_dead_lists(plan, view);
    if plan.goal.options.checks.leaks && loses_duty(plan, &view.heap, &roles, gone) {
        return Normalised::Leaks;
    }
    pool::update(plan, view, &roles);
    let sees_freed = plan.goal.frees && {
        let stays = roles.linked | roles.kept;
        let is_freed =
            |label: &Label| label.flags & (Flags::FREED | Flags::ANCIENT) == Flags::FREED;
        stays.iter().any(|id| is_freed(&view.heap[id].label))
            || view
                .heap
                .summaries
                .iter()
                .any(|it| is_freed(it) && (it.place == POOL || stays.has(it.place)))
    };
    for id in (roles.linked | roles.kept).iter() {
        let is_known =
            roles.named.has(id) || roots.has(id) || roles.pinned.has(id) && !roles.linked.has(id);
        tidy_node(plan, view, id, &roles, is_known, sees_freed);
    }
    let is_in_sight = |id: Id| roles.pinned.has(id) && view.heap[id].label.is_duty();
    if !owed.iter().all(is_in_sight) {
        return Normalised::Leaks;
    }

    for &slot in &plan.masks(0).loose_slots {
        view.heap[GLOBALS].slots[slot] = GLOBALS;
    }
    let names = fold(
        &mut view.heap,
        model,
        &plan.roots,
        roles.pinned,
        view.locals.nodes(),
    );
    for value in view.locals.values_mut() {
        if let Value::Node(id, _) = value {
            *id = names.of(*id);
        }
    }
    let linked = (roles.linked & roles.pinned).iter().count() as Id;
    tidy_summaries(plan, view, linked, sees_freed);
    let globals = &mut view.heap[GLOBALS].label;
    forget_owners(plan, globals, true);
    let masks = plan.masks(0);
    let partition = masks.partition
        | masks
            .partition_of_role
            .when(!globals.bits.surely(masks.roles).is_empty());
    globals.sign(partition, globals.bits.surely(masks.owners).digest());
    if plan.goal.adt != Adt::Set {
        recolour(plan, view);
    }
    if has_numbers || !model.numbers.is_exact {
        let named: NodeSet = (roles.named | roots | roles.kept)
            .iter()
            .map(|id| names.of(id))
            .collect();
        renumber(plan, view, named);
    }
    view.heap.exact = exact_part(plan, view);
    if view.heap.nodes.len() > MAX_NODES {
        Normalised::TooLarge
    } else {
        Normalised::Done
    }
}

/// A thread whose copy of a tag is out of date need not follow its nodes through their next lives.
fn forget_if_doomed(plan: &Plan, view: &mut View) {
    let (model, heap) = (plan.model(), &mut view.heap);
    let is_stale = |&(copy, tag): &(Local, FieldId)| {
        let tag = heap[GLOBALS].slots[model.fields[tag].slot];
        matches!(view.locals.get(copy), Value::Number(copy) if tag != 0 && heap.bounds.most(copy, tag) < 0)
    };
    if !view
        .pc
        .is_some_and(|pc| model.numbers.guards[pc].iter().any(is_stale))
        || plan.goal.frees
        || plan.keeps(Details::LINKS)
    {
        return;
    }
    view.lost.details |= Details::LINKS;
    let heads = plan.heads(heap);
    for value in view.locals.values_mut() {
        if let Value::Node(id, _) = value
            && heap[*id].kind != Kind::Private
            && !heads.has(*id)
            && heap[*id]
                .label
                .bits
                .surely(plan.masks(heap[*id].label.family).owners)
                .is_empty()
            && heap.nodes.len() < MAX_NODES
        {
            let family = heap[*id].label.family;
            let mut label = Label {
                bits: model.family(family).groups.all,
                family,
                successor: Filter::ANY,
                ..Label::default()
            };
            label.enter_sight(plan, view.anywhere);
            label.flags |= heap[*id].label.flags;
            *id = heap.add(Node::new(Kind::Floating, label, Target::Loose));
        }
    }
}

fn exact_part(plan: &Plan, view: &View) -> Exact {
    let (model, heap) = (plan.model(), &view.heap);
    let mut digest = 0_u64;
    let mut add = |part: u64| digest = (digest.rotate_left(23) ^ part).wrapping_mul(ODD);
    for node in &heap.nodes {
        add(node
            .label
            .bits
            .surely(plan.masks(node.label.family).owners)
            .digest());
    }
    // What a thread has read goes with its copy of the tag only while that is current.
    for &(local, field) in &model.numbers.copies_of_tags {
        let (Value::Number(copy), field) = (view.locals.get(local), &model.fields[field]) else {
            continue;
        };
        for node in heap
            .nodes
            .iter()
            .filter(|it| it.label.family == field.family)
        {
            let tag = node.slots[field.slot];
            add((tag != 0 && heap.bounds.most(copy, tag) < 0).into());
        }
    }
    Exact {
        shared: heap[GLOBALS].label.bits & plan.skeleton,
        digest,
    }
}

/// Drops the dead locals too.
fn name_nodes(plan: &Plan, view: &mut View) -> Roles {
    let live = plan.model().future.at(view.pc);
    let mut uses = [Uses::empty(); CAPACITY];
    let mut named = NodeSet::default();
    view.locals.0.retain(|&(local, value)| {
        let its_uses = if is_ghost(local) {
            Uses::ANY
        } else {
            live.of(local)
        };
        if let Value::Node(id, _) = value
            && !its_uses.is_empty()
        {
            named.insert(id);
            uses[usize::from(id)] |= its_uses;
        }
        !its_uses.is_empty() && value != Value::Unknown
    });
    let (linked, anchors) = view.heap.linked_and_anchors(&plan.roots);
    Roles {
        uses,
        named,
        linked,
        kept: named - linked,
        exact: NodeSet::default(),
        pinned: anchors | named,
    }
}

fn is_pinned_by_hint(plan: &Plan, label: &Label) -> bool {
    plan.masks(label.family)
        .pinned
        .iter()
        .any(|&(bit, group)| label.must(group, bit))
}

fn holds_lock(plan: &Plan, label: &Label) -> bool {
    !label.bits.surely(plan.masks(label.family).locks).is_empty()
}

fn pin_linked(plan: &Plan, view: &mut View, roles: &mut Roles) {
    let heap = &view.heap;
    let is_in_section = !plan.held_locks(&heap[GLOBALS].label).is_empty();
    for id in roles.linked.iter() {
        let node = &heap[id];
        let is_locked = holds_lock(plan, &node.label);
        if is_locked || is_pinned_by_hint(plan, &node.label) {
            roles.pinned.insert(id);
        }
        // Under a global lock, a link that is read again still leads to the same node.
        let is_reread = is_in_section && roles.uses[usize::from(id)].contains(Uses::LINK_READ);
        if (is_locked || is_reread)
            && !node.lengths.is_long()
            && let Target::Node(next) = node.to
        {
            if plan.keeps(Details::NEIGHBOURS) {
                roles.pinned.insert(next);
            }
            view.lost.details |= Details::NEIGHBOURS;
        }
        let slots = &plan.model().family(node.label.family).data_slots;
        let mut colours = slots
            .iter()
            .map(|&slot| node.slots[usize::from(slot)])
            .filter(|&it| it != 0);
        if !roles.pinned.has(id)
            && colours.any(|colour| view.locals.values().any(|it| it.colour() == colour))
        {
            if plan.keeps(Details::VALUES) {
                roles.pinned.insert(id);
            }
            view.lost.details |= Details::VALUES;
        }
    }
}

/// An unlinked node keeps its exact pointers while it is the thread's own and they may be used.
fn keep_unlinked(plan: &Plan, view: &mut View, roles: &mut Roles) {
    let heap = &mut view.heap;
    let mut pending: SmallVec<[Id; 16]> = roles.named.iter().collect();
    while let Some(id) = pending.pop() {
        let (uses, node) = (roles.uses[usize::from(id)], &mut heap[id]);
        let is_record = plan.masks(node.label.family).record_mark.is_some();
        let is_wanted = match roles.linked.has(id) {
            true => {
                uses.contains(Uses::DISPOSED)
                    || plan.keeps(Details::OWNERS) && uses.contains(Uses::KEPT)
            }
            false => uses.intersects(Uses::DISPOSED | Uses::KEPT) || plan.goal.options.checks.leaks,
        };
        let is_owed = plan.goal.options.checks.leaks && node.label.may(Bits::LIVE);
        let is_spent =
            node.label.may(Bits::RETIRED) && node.label.flags.contains(Flags::UNGRACED) && !is_owed;
        if node.kind != Kind::Private && !is_record && (!is_wanted || is_spent) {
            node.label.bits |= Bits::CLAIM;
        }
        let node = *node;
        let is_own = node.label.is_claimed();
        let mut keep = |target: Id, is_pinned: bool, roles: &mut Roles| {
            let known = &mut roles.uses[usize::from(target)];
            let is_new =
                !roles.linked.has(target) && (roles.kept.insert(target) | !known.contains(uses));
            if !roles.linked.has(target) {
                *known |= uses;
            }
            if is_pinned {
                roles.pinned.insert(target);
            }
            pending.extend(is_new.then_some(target));
        };
        for &slot in &plan.model().family(node.label.family).pointer_slots {
            let target = node.slots[usize::from(slot)];
            let is_used = uses.intersects(Uses::SIDE_READ | Uses::PUBLISHED);
            if target != GLOBALS
                && (heap[target].kind == Kind::Private
                    || is_own && is_used && plan.keeps(Details::LINKS))
            {
                keep(target, true, roles);
            }
        }
        if roles.linked.has(id) || !node.to.is_exact() || node.kind == Kind::Floating {
            continue;
        }
        let is_used = uses.intersects(Uses::LINK_READ | Uses::PUBLISHED);
        let leads_to_named =
            !node.lengths.is_long() && node.to.node().is_none_or(|next| roles.named.has(next));
        let is_exact = match node.to {
            Target::End(_) if plan.links(&node.label).is_empty() => true,
            _ => is_used && (is_own || leads_to_named && plan.keeps(Details::LINKS)),
        };
        if is_exact {
            roles.exact.insert(id);
            node.to.node().inspect(|&next| keep(next, false, roles));
        } else if is_used {
            view.lost.details |= Details::LINKS;
        }
    }
    roles.pinned |= roles.kept - roles.exact;
    let mut entered = roles.linked;
    for id in roles.exact.iter() {
        let node = &heap[id];
        let has_private_side = plan
            .model()
            .family(node.label.family)
            .pointer_slots
            .iter()
            .any(|&slot| heap[node.slots[usize::from(slot)]].kind == Kind::Private);
        let holds_argument = view.call.argument != 0 && node.kind == Kind::Private;
        if has_private_side
            || holds_argument
            || is_pinned_by_hint(plan, &node.label)
            || holds_lock(plan, &node.label)
        {
            roles.pinned.insert(id);
        }
        if let Target::Node(next) = node.to
            && (!entered.insert(next) || heap[next].kind != node.kind)
        {
            roles.pinned.insert(next);
        }
    }
}

fn note_kept_locks(plan: &Plan, gone: &Node) {
    if gone.kind == Kind::Published && holds_lock(plan, &gone.label) {
        plan.notes.keep_locks(plan.held_locks(&gone.label));
    }
}

/// Whether the thread was to retire one of the `nodes`, or one inside the `edges`.
pub(in crate::proof) fn leaks(heap: &Heap, nodes: NodeSet, edges: NodeSet) -> bool {
    nodes
        .iter()
        .any(|id| heap[id].kind != Kind::Floating && heap[id].label.is_duty())
        || edges.iter().any(|id| heap.inside(id).any(Label::is_duty))
}

/// What is surely in one of the thread's lists stays in its pool.
fn loses_duty(plan: &Plan, heap: &Heap, roles: &Roles, gone: NodeSet) -> bool {
    let is_listed = |label: &Label| {
        plan.model()
            .family(label.family)
            .lists
            .iter()
            .any(|&list| !label.may(list.partners()))
    };
    let unlisted = gone
        .iter()
        .filter(|&id| !is_listed(&heap[id].label))
        .collect();
    leaks(heap, unlisted, gone | (roles.kept - roles.exact))
        || heap.inside(POOL).any(|it| it.is_duty() && !is_listed(it))
}

/// Keeps what is surely the viewer's, if `is_known` and it is worth knowing, and no more.
pub(super) fn forget_owners(plan: &Plan, label: &mut Label, is_known: bool) {
    let all = plan.model().family(label.family).owners;
    let kept = label
        .bits
        .surely(plan.masks(label.family).owners)
        .when(is_known);
    let forgotten = all - kept;
    label.bits |= forgotten | forgotten.partners();
}

/// Weakens what is not worth a view of its own, and signs what is.
fn tidy_node(
    plan: &Plan,
    view: &mut View,
    id: Id,
    roles: &Roles,
    is_known: bool,
    sees_freed: bool,
) {
    let call = view.call;
    let node = &mut view.heap[id];
    let (masks, family) = (
        plan.masks(node.label.family),
        plan.model().family(node.label.family),
    );
    let (label, is_linked) = (&mut node.label, roles.linked.has(id));
    if is_linked {
        label.bits.set(Bits::AGE, Bits::RECENT);
        label.bits |= Bits::CLAIM.when(!roles.named.has(id));
    } else if label.may_be_freed() {
        // A thread that protects it may still wait for its lock.
        if holds_lock(plan, label) && !plan.goal.watcher.is_deaf() {
            plan.notes.keep_locks(plan.held_locks(label));
        }
        let duty = Bits::CLAIM.when(plan.goal.options.checks.leaks && label.is_duty());
        label.forget_fields(plan.model(), duty);
        node.slots = Default::default();
    }
    if is_linked && plan.has_several_links(label.family) && !plan.keeps(Details::LINKS) {
        for link in (family.recursive & plan.strategy.links).iter() {
            node.slots[plan.model().fields[link].slot] = GLOBALS;
        }
        view.lost.details |= Details::LINKS;
    }
    let is_held = holds_lock(plan, label) || !is_linked && roles.exact.has(id);
    forget_owners(plan, label, is_known || is_held);
    if !masks.beacons.iter().any(|beacon| label.may(beacon.0)) && node.kind != Kind::Private {
        label.bits |= if label.is_claimed() {
            masks
                .slots
                .when(masks.record_mark.is_some() && node.kind == Kind::Floating)
        } else {
            let fields = plan
                .model()
                .fields_of(label.family)
                .filter(|_| !masks.blurred.is_empty());
            let own = fields.filter(|it| !label.bits.surely(it.1.owner).is_empty());
            own.fold(masks.blurred, |rest, it| rest - it.1.group)
        };
    }
    if node.kind == Kind::Private {
        label.flags |= Flags::REBORN;
    } else if !sees_freed {
        label.flags -= Flags::REBORN;
    }
    if !call.witnesses {
        label.flags |= Flags::UNWITNESSED;
    }
    if node.to != Target::Loose {
        label.successor = Filter::NONE;
    }
    let mut extra = u64::from(label.may_be_freed()) | label.bits.surely(masks.owners).digest() << 3;
    if plan.keeps(Details::PROTECTION) && roles.named.has(id) {
        let protection =
            u64::from(label.protection.in_use) << 32 | u64::from(label.protection.retired);
        extra ^= protection.rotate_left(7) ^ u64::from(label.may(Bits::RETIRED)) << 1;
    }
    if plan.keeps(Details::LENGTHS) {
        extra ^= u64::from(node.lengths.is_long()) << 2;
    }
    let content = content::partition(plan, &call, label, is_linked);
    // Where just one label differs, a join loses nothing.
    let is_apart =
        node.kind == Kind::Published || !plan.is_own_record(label) || plan.keeps(Details::OWNERS);
    label.sign(
        masks.partition.when(is_apart) | content,
        if is_apart { extra } else { 0 },
    );
}

fn tidy_summaries(plan: &Plan, view: &mut View, linked: Id, sees_freed: bool) {
    let counts_links = plan.goal.adt == Adt::Queue || plan.keeps(Details::LENGTHS);
    let heap = &mut view.heap;
    for label in &mut heap.summaries {
        let masks = plan.masks(label.family);
        let is_linked = label.place <= linked;
        let is_private = heap
            .nodes
            .get(usize::from(label.place))
            .is_some_and(|it| it.kind == Kind::Private);
        let claim = label.bits & Bits::CLAIM;
        forget_owners(plan, label, false);
        if is_linked {
            label.bits.set(Bits::AGE, Bits::RECENT);
        } else if claim == Bits::CLAIMED && (label.place != POOL || is_member(plan, label)) {
            label.bits.set(Bits::CLAIM, claim);
        }
        label.bits |= masks.blurred.when(!label.is_claimed());
        if !sees_freed && !is_private {
            label.flags -= Flags::REBORN;
        }
        if !view.call.witnesses {
            label.flags |= Flags::UNWITNESSED;
        }
        let keys = plan.model().family(label.family).keys.first().copied();
        let classes = keys.unwrap_or_default().when(label.place == POOL);
        if label.place != POOL {
            label.successor = Filter::NONE;
        }
        let duty = Bits::CLAIM.when(plan.goal.options.checks.leaks);
        label.sign(
            masks.partition | classes | duty | Bits::SIDE.when(label.place == POOL),
            0,
        );
    }
    heap.merge_summaries();
    for node in heap
        .nodes
        .iter_mut()
        .filter(|node| node.lengths != Lengths::ONE && !counts_links)
    {
        node.lengths = node.lengths.coarse();
    }
}

/// Numbers the colours in the order of the variables, and drops those that no variable has. A thread
/// that serves others keeps those that two fields share too.
fn recolour(plan: &Plan, view: &mut View) {
    let (mut used, mut in_fields): (SmallVec<[Colour; 8]>, SmallVec<[Colour; 8]>) =
        Default::default();
    if plan.model().hints.request.is_some() {
        view.colours_mut(plan.model(), |colour, is_variable| {
            in_fields.extend((!is_variable).then_some(*colour))
        });
    }
    view.colours_mut(plan.model(), |colour, is_variable| {
        if *colour != 0 {
            let is_variable =
                is_variable || in_fields.iter().filter(|it| *it == colour).count() > 1;
            let known = used.iter().position(|other| other == colour);
            if known.is_none() && is_variable {
                used.push(*colour);
            }
            *colour = known.map_or(if is_variable { used.len() } else { 0 }, |at| at + 1) as Colour;
        }
    });
}

/// Gives each number that is followed a symbol of its own, in a fixed order.
fn renumber(plan: &Plan, view: &mut View, named: NodeSet) {
    let facts = &plan.model().numbers;
    let mut symbols: Vec<Symbol> = vec![0];
    renumber_fields(
        &mut view.heap,
        plan.model(),
        |id| id == GLOBALS || named.has(id),
        &mut symbols,
    );
    for (local, value) in &mut view.locals.0 {
        let is_symbolic = |number: i64| {
            *local == TICKET
                || !facts.is_small[*local]
                    && (facts.is_counter[*local] || !(-1..=MAX_EXACT).contains(&number))
        };
        symbols.push(match *value {
            Value::Number(symbol) => symbol,
            Value::Int(number) if is_symbolic(number) => view.heap.bounds.add(0, number, number),
            _ => continue,
        });
        *value = Value::Number(symbols.len() as Symbol - 1);
    }
    view.heap.bounds = view.heap.bounds.select(&symbols);
    view.heap.bounds.widen(&facts.thresholds);
}
