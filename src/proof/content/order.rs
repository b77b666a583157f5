//! The order of a set's keys: every write must keep it, so every view may rely on it.

use std::cmp::Ordering;

use super::{Item, Order, Reading};
use crate::proof::domain::{Heap, Label, Lengths, View};
use crate::proof::model::{Atom, Bits};
use crate::proof::plan::Plan;

/// The atoms for the keys that lie before the view's key in a sorted list, for it, and for those
/// after it.
#[derive(Clone, Copy)]
pub(super) struct Classes {
    pub(super) before: Bits,
    pub(super) same: Bits,
    pub(super) after: Bits,
}

impl Reading {
    pub(super) fn classes(&self, plan: &Plan) -> Classes {
        let same = plan.model().fields[self.item].bit(Atom::Key(Ordering::Equal));
        let below = self.clients.lowest();
        let above = self.clients - below - same;
        let (before, after) = if self.order == Order::Descending {
            (above, below)
        } else {
            (below, above)
        };
        Classes {
            before,
            same,
            after,
        }
    }

    /// The node that holds the view's key in the set, `Some(None)` if there is none, and `None` if
    /// the heap does not say.
    pub(super) fn holder(&self, same: Bits, items: &[Item], heap: &Heap) -> Option<Option<Item>> {
        let mut answer = Some(None);
        for &item in items
            .iter()
            .filter(|&&item| self.may_hold(item, heap, same))
        {
            if self.surely_holds(item, heap, same) {
                return Some(Some(item));
            }
            answer = None;
        }
        answer
    }

    fn surely_holds(&self, item: Item, heap: &Heap, same: Bits) -> bool {
        let label = &heap[item.node].label;
        !item.is_segment && label.must(self.item_group, same) && self.must_count(label.bits)
    }

    /// Whether nodes with these bits are in order for every view, if both hold clients' keys.
    pub(super) fn precedes(&self, plan: &Plan, first: Bits, second: Bits) -> bool {
        let Classes {
            before,
            same,
            after,
        } = self.classes(plan);
        let (first, second) = (first & self.clients, second & self.clients);
        let is_sorted = self.order != Order::Unsorted;
        if first.is_empty() || second.is_empty() {
            true
        } else if plan.strategy.shared_key {
            let is_inverted = first.meets(after) && second.meets(before | same)
                || first.meets(same) && second.meets(before);
            !((first & second).meets(same) || is_sorted && is_inverted)
        } else {
            !first.meets(second) && !(is_sorted && (first.meets(after) || second.meets(before)))
        }
    }
}

fn remove(heap: &mut Heap, item: Item, atoms: Bits) {
    if item.is_segment {
        heap.inside_mut(item.node)
            .for_each(|label| label.bits -= atoms);
    } else {
        heap[item.node].label.bits -= atoms;
    }
}

/// Drops the classes that the order rules out. False if that leaves no heap at all.
pub(in crate::proof) fn learn_order(plan: &Plan, heap: &mut Heap) -> bool {
    plan.strategy
        .reading
        .as_ref()
        .is_none_or(|reading| narrow_items(plan, reading, &reading.items(plan, heap), heap))
}

fn narrow_items(plan: &Plan, reading: &Reading, items: &[Item], heap: &mut Heap) -> bool {
    let Classes {
        before,
        same,
        after,
    } = reading.classes(plan);
    let mut has_changed = false;
    let mut sweep = |items: &mut dyn Iterator<Item = &Item>, beyond: Bits| {
        let (reached, excluded) = match reading.order {
            Order::Unsorted => (same, same),
            _ => (same | beyond, reading.clients - beyond),
        };
        let mut has_passed = false;
        for &item in items {
            let bits = reading.bits(item, heap) & reading.item_group;
            if !has_passed {
                has_passed = item.exists(heap) && reached.covers(bits);
            } else if bits.meets(excluded) {
                remove(heap, item, excluded);
                has_changed = true;
            }
        }
    };
    sweep(&mut items.iter(), after);
    sweep(&mut items.iter().rev(), before);
    !has_changed || items.iter().all(|&item| is_possible(reading, heap, item))
}

/// Drops the summaries of an item that have no key left.
fn is_possible(reading: &Reading, heap: &mut Heap, item: Item) -> bool {
    let has_key = |label: &Label| label.may(reading.item_group);
    if !item.is_segment {
        return has_key(&heap[item.node].label);
    }
    heap.summaries
        .retain(|label| label.place != item.node || has_key(label));
    if heap.inside(item.node).next().is_none() {
        heap.narrow(item.node, heap[item.node].lengths & Lengths::ONE);
    }
    heap[item.node].lengths != Lengths::NONE
}

/// The reading of a sorted set in which each node with a client's key counts, if it is that.
pub(in crate::proof) fn plain_set<'a>(plan: &'a Plan) -> Option<&'a Reading> {
    let is_plain = |it: &&Reading| it.mark.is_none() && it.order != Order::Unsorted;
    let reading = plan.strategy.reading.as_ref().filter(is_plain);
    reading.filter(|_| plan.goal.adt.is_keyed() && !plan.strategy.shared_key)
}

/// Learns that no node of the list has one of these keys. False if that cannot be.
fn rule_out(plan: &Plan, reading: &Reading, heap: &mut Heap, keys: Bits) -> bool {
    reading.items(plan, heap).into_iter().all(|item| {
        remove(heap, item, keys);
        is_possible(reading, heap, item)
    })
}

/// For a [`plain_set`]. False if it cannot be empty.
pub(in crate::proof) fn assume_empty(plan: &Plan, reading: &Reading, heap: &mut Heap) -> bool {
    rule_out(plan, reading, heap, reading.clients)
}

/// The cases of a view in which its key is the first one of a [`plain_set`].
pub(in crate::proof) fn with_key_first(
    plan: &Plan,
    reading: &Reading,
    mut view: View,
) -> Vec<View> {
    let (classes, mut cases) = (reading.classes(plan), Vec::new());
    if rule_out(plan, reading, &mut view.heap, classes.before) {
        let Ok(()) = settle(plan, reading, &mut view, &mut |view| {
            let holder = reading.holder(classes.same, &reading.items(plan, &view.heap), &view.heap);
            cases.extend((holder != Some(None)).then(|| view.clone()));
            Ok::<(), std::convert::Infallible>(())
        });
    }
    cases
}

/// Splits a view into cases that each say whether its key is in the set.
pub(in crate::proof) fn settle<E>(
    plan: &Plan,
    reading: &Reading,
    view: &mut View,
    visit: &mut impl FnMut(&mut View) -> Result<(), E>,
) -> Result<(), E> {
    let items = reading.items(plan, &view.heap);
    if !narrow_items(plan, reading, &items, &mut view.heap) {
        return Ok(());
    }
    let (same, heap) = (reading.classes(plan).same, &view.heap);
    let is_open = |item: &Item| {
        reading.may_hold(*item, heap, same) && !reading.surely_holds(*item, heap, same)
    };
    let Some(item) = items.into_iter().find(is_open) else {
        return visit(view);
    };
    let with_key = |mut label: Label| {
        label.bits.set(reading.item_group, same);
        label
    };
    if item.is_segment {
        for &label in heap.inside(item.node).filter(|label| label.may(same)) {
            let mut other = view.clone();
            other.heap.split(item.node, Lengths::ANY, with_key(label));
            settle(plan, reading, &mut other, visit)?;
        }
        remove(&mut view.heap, item, same);
        if !is_possible(reading, &mut view.heap, item) {
            return Ok(());
        }
    } else {
        let (mut other, label) = (view.clone(), heap[item.node].label);
        let (group, chosen) = match reading.mark {
            Some((_, group, marked)) if label.must(reading.item_group, same) => (group, marked),
            _ => (reading.item_group, same),
        };
        other.heap[item.node].label.bits -= group - chosen;
        settle(plan, reading, &mut other, visit)?;
        view.heap[item.node].label.bits -= chosen;
    }
    settle(plan, reading, view, visit)
}
