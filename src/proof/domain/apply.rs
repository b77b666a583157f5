//! Makes an effect's changes in a view that it has been laid over.

use smallvec::SmallVec;

use super::{
    Change, Effect, Flags, GLOBALS, Heap, Id, Kind, Label, Lengths, Names, Node, Symbol, TICKET,
    Target, Value, View, pool::is_member, stranger, symbol_of, update_aliases,
};
use crate::proof::model::{Bits, Filter, NodeSet, Sort};
use crate::proof::plan::Plan;

/// Why an effect cannot be applied.
pub(in crate::proof) enum Clash {
    /// The view may hold part of a list that the effect links in, and cannot tell which.
    OverlappingLists,
    /// The viewer would no longer know that it must retire a node.
    LostDuty,
}

/// The view's symbol for each of the effect's.
pub(in crate::proof) type Symbols = SmallVec<[Symbol; 16]>;

/// Learns what the effect knows of pointers other than links, and of numbers. `None` if that does
/// not fit.
pub(in crate::proof) fn meet_slots(
    plan: &Plan,
    heap: &mut Heap,
    effect: &Effect,
    names: &Names,
) -> Option<Symbols> {
    let mut symbols: Symbols = smallvec::smallvec![0; effect.before.bounds.symbols()];
    for (theirs, &id) in effect
        .before
        .nodes
        .iter()
        .zip(names)
        .filter(|it| it.0.kind != Kind::Floating)
    {
        if theirs.slots == [0; _] {
            continue;
        }
        for (_, field) in plan
            .model()
            .fields_of(theirs.label.family)
            .filter(|it| it.1.has_slot())
        {
            match (field.sort, theirs.slots[field.slot]) {
                (_, 0) => {}
                (Sort::Number, symbol) => symbols[usize::from(symbol)] = symbol_of(heap, id, field),
                (_, target) => {
                    let (ours, target) = (heap[id].slots[field.slot], names[usize::from(target)]);
                    if ours == GLOBALS {
                        heap[id].slots[field.slot] = target;
                    } else if ours != target
                        && target != GLOBALS
                        && heap[ours].kind != Kind::Floating
                    {
                        return None;
                    }
                }
            }
        }
    }
    for symbol in symbols[1..].iter_mut().filter(|symbol| **symbol == 0) {
        *symbol = heap.bounds.add_any();
    }
    heap.bounds
        .meet(&effect.before.bounds, &symbols)
        .then_some(symbols)
}

/// The two symbols that must differ because each is one thread's ticket.
pub(in crate::proof) fn rival_tickets(
    view: &View,
    effect: &Effect,
    symbols: &Symbols,
) -> Option<(Symbol, Symbol)> {
    match view.locals.get(TICKET) {
        Value::Number(ours) if effect.ticket != 0 => {
            Some((ours, symbols[usize::from(effect.ticket)]))
        }
        _ => None,
    }
}

pub(in crate::proof) fn apply(
    plan: &Plan,
    view: &mut View,
    effect: &Effect,
    (names, symbols): (&Names, &Symbols),
) -> Result<(), Clash> {
    let rename = |target: Target| {
        target
            .node()
            .map_or(target, |id| Target::Node(names[usize::from(id)]))
    };
    for id in effect.linked + 1..effect.before.nodes.len() as Id {
        let (theirs, ours) = (&effect.before[id], names[usize::from(id)]);
        if theirs.to.is_exact() && theirs.kind != Kind::Floating {
            view.heap.relink(ours, rename(theirs.to));
            view.heap[ours].lengths = theirs.lengths;
            for label in effect.before.inside(id) {
                if theirs.kind == Kind::Published {
                    float_rivals(
                        plan,
                        &mut view.heap,
                        label,
                        &names[..effect.before.nodes.len()],
                    )?;
                }
                view.heap.summaries.push(Label {
                    place: ours,
                    ..stranger(plan, view, *label)
                });
            }
        }
    }
    let duties = |heap: &Heap| match plan.goal.options.checks.leaks {
        true => {
            heap.ids()
                .filter(|&id| heap[id].label.is_duty())
                .collect::<NodeSet>()
                - heap.linked(&plan.keepers)
        }
        false => NodeSet::default(),
    };
    let owed = duties(&view.heap);
    let mut cut: SmallVec<[Id; 4]> = SmallVec::new();
    for change in &effect.changes {
        let theirs = &effect.before[change.node];
        let id = match theirs.kind {
            Kind::Floating => view
                .heap
                .add(Node::new(Kind::Floating, theirs.label, Target::Loose)),
            _ => names[usize::from(change.node)],
        };
        let heap = &mut view.heap;
        if let Some(to) = change.link {
            heap.relink(id, heap[id].to);
            cut.extend(heap.chain(Some(id)).nth(1));
            (heap[id].to, heap[id].label.successor) = (rename(to), Filter::ANY);
        }
        let fields = || {
            change
                .fields
                .iter()
                .map(|it| &plan.model().fields[it])
                .filter(|it| it.has_slot())
        };
        for field in fields() {
            let new = usize::from(change.slots[field.slot]);
            let old = std::mem::replace(
                &mut heap[id].slots[field.slot],
                match field.sort {
                    Sort::Number => symbols[new],
                    _ => names[new],
                },
            );
            cut.extend(
                (field.sort == Sort::Pointer && id == GLOBALS && old != GLOBALS).then_some(old),
            );
        }
        let before = heap[id].label;
        let write = |label: &mut Label| write(plan, change, label);
        if theirs.kind != Kind::Floating {
            write(&mut heap[id].label);
        }
        if id != GLOBALS {
            update_aliases(
                heap,
                plan.model(),
                (id, &before),
                fields().map(|it| it.slot),
                write,
            );
        }
    }
    if effect.claims_unlinked || plan.strategy.memory.is_causal() {
        take_claims(plan, &mut view.heap, &cut, effect.claims_unlinked);
    }
    let is_lost =
        |id: Id| view.heap[id].label.may(Bits::LIVE) && !view.heap.linked(&plan.keepers).has(id);
    if (owed - duties(&view.heap)).iter().any(is_lost) {
        Err(Clash::LostDuty)
    } else {
        Ok(())
    }
}

/// Whether the view covers already whatever the effect makes of it. Labels are independent, so it does
/// if each label that a write may hit allows what is written.
pub(in crate::proof) fn absorbs(plan: &Plan, heap: &Heap, effect: &Effect) -> bool {
    let absorbs = |change: &Change| {
        let written = |label: &Label| {
            let mut label = label.meet(&effect.before[change.node].label, plan.model())?;
            write(plan, change, &mut label);
            Some(label)
        };
        let shared = heap.nodes.iter().filter(|it| it.kind != Kind::Private);
        shared
            .map(|it| &it.label)
            .all(|label| written(label).is_none_or(|it| label.covers(&it)))
            && heap.summaries.iter().filter_map(written).all(|label| {
                heap.inside(label.place)
                    .any(|it| it.family == label.family && it.covers(&label))
            })
    };
    effect.keeps_shape && effect.changes.iter().all(absorbs)
}

fn write(plan: &Plan, change: &Change, label: &mut Label) {
    label.bits.set(change.mask, change.bits);
    if !change.fields.is_empty() {
        label.flags |= Flags::UNSEEN_WRITE | Flags::UNREAD;
    }
    if change
        .fields
        .iter()
        .any(|field| plan.model().fields[field].sort == Sort::Data)
    {
        label.flags |= Flags::UNWITNESSED;
    }
    if let Some(disposal) = change.disposal {
        label.dispose(&plan.goal, disposal, None);
    }
}

/// The actor takes the claim on all that lies behind a pointer that it has overwritten, and that is
/// not linked.
fn take_claims(plan: &Plan, heap: &mut Heap, cut: &[Id], of_floating: bool) {
    let behind: NodeSet = cut
        .iter()
        .flat_map(|&first| heap.chain(Some(first)))
        .collect();
    let floating = heap
        .ids()
        .filter(|&id| of_floating && heap[id].kind == Kind::Floating);
    let taken = (behind - heap.linked(&plan.roots)) | floating.collect();
    for id in taken
        .iter()
        .filter(|&id| heap[id].kind != Kind::Private)
        .collect::<NodeSet>()
        .iter()
    {
        heap[id].label.bits |= Bits::CLAIM;
        heap.inside_mut(id)
            .for_each(|label| label.bits |= Bits::CLAIM);
    }
}

/// An unlinked node of the view that fits a segment which the effect links in may lie inside it.
fn float_rivals(
    plan: &Plan,
    heap: &mut Heap,
    segment: &Label,
    matched: &[Id],
) -> Result<(), Clash> {
    let model = plan.model();
    let linked = heap.linked(&plan.roots);
    let is_rival =
        |id: &Id| !linked.has(*id) && !matched.contains(id) && heap[*id].kind == Kind::Published;
    let is_unsure = |label: &Label| {
        let is_exact = label.place != super::POOL && is_rival(&label.place);
        label.fits(segment, model) && (is_exact || is_member(plan, label))
    };
    if heap.summaries.iter().any(is_unsure) {
        return Err(Clash::OverlappingLists);
    }
    let rivals: NodeSet = heap
        .ids()
        .filter(is_rival)
        .filter(|&id| heap[id].label.fits(segment, model))
        .collect();
    for id in rivals.iter() {
        if heap[id].lengths != Lengths::ONE
            || is_member(plan, &heap[id].label)
            || plan.goal.options.checks.leaks
        {
            return Err(Clash::OverlappingLists);
        }
        // It may as well lie elsewhere, and the view must go on to describe it there.
        let label = Label {
            successor: Filter::ANY,
            ..heap[id].label
        };
        if label.may(Bits::RECENT) {
            super::pool::add(plan, heap, label);
        }
        (heap[id].kind, heap[id].to) = (Kind::Floating, Target::Loose);
        heap[id].label.bits |= Bits::RECENT | Bits::AHEAD;
    }
    Ok(())
}
