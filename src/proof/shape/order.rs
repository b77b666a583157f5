//! The order of a set's keys: every write must keep it, so every view may rely on it.

use super::content::{Content, Item};
use super::heap::Heap;
use super::label::{ABOVE, BELOW, CLASSES, CLIENT, Lengths, SAME};
use super::view::View;

/// Whether the viewer's key is in the set, if the heap says.
pub(super) fn membership(content: &Content, heap: &Heap) -> Option<bool> {
    let mut answer = Some(false);
    for item in content.items(heap)? {
        let label = item.label(heap);
        if label.may(SAME) && content.may_count(label) {
            if !item.is_segment && label.classes() == SAME && content.must_count(label) {
                return Some(true);
            }
            answer = None;
        }
    }
    answer
}

/// Whether keys of these classes are in order, if both are clients' keys.
pub(super) fn precedes(content: &Content, first: u64, second: u64) -> bool {
    let (first, second) = (first & CLIENT, second & CLIENT);
    first == 0
        || second == 0
        || first & second == 0 && (!content.sorted || first & ABOVE == 0 && second & BELOW == 0)
}

/// Drops the classes that the order rules out. False if that leaves no heap at all.
pub(super) fn narrow(content: &Content, heap: &mut Heap) -> bool {
    let Some(items) = content.items(heap) else {
        return true;
    };
    let mut sweep = |items: &mut dyn Iterator<Item = &Item>, beyond: u64| {
        let (reached, excluded) = if content.sorted {
            (SAME | beyond, CLIENT & !beyond)
        } else {
            (SAME, SAME)
        };
        let mut passed = false;
        for item in items {
            let exists = !item.is_segment || !heap[item.node].link.lengths.meets(Lengths::ONE);
            let label = item.label_mut(heap);
            if passed {
                label.may &= !excluded;
            }
            passed |= exists && label.classes() & !reached == 0;
        }
    };
    sweep(&mut items.iter(), ABOVE);
    sweep(&mut items.iter().rev(), BELOW);
    items.iter().all(|item| {
        if item.label(heap).may(CLASSES) {
            return true;
        }
        let link = &mut heap[item.node].link;
        let may_vanish = item.is_segment && link.lengths.meets(Lengths::ONE);
        *link = link.narrowed(Lengths::ONE, link.inner);
        may_vanish
    })
}

/// Splits a view into cases that each say whether the viewer's key is in the set.
pub(super) fn settle<E>(
    content: &Content,
    view: &mut View,
    visit: &mut impl FnMut(&mut View) -> Result<(), E>,
) -> Result<(), E> {
    if !narrow(content, &mut view.heap) {
        return Ok(());
    }
    let is_open = |item: &Item| {
        let label = item.label(&view.heap);
        label.may(SAME)
            && content.may_count(label)
            && (item.is_segment || label.classes() != SAME || !content.must_count(label))
    };
    let Some(item) = content
        .items(&view.heap)
        .and_then(|items| items.into_iter().find(is_open))
    else {
        return visit(view);
    };
    let mut other = view.clone();
    if item.is_segment || item.label(&view.heap).classes() != SAME {
        item.label_mut(&mut other.heap).may &= !SAME;
        let node = if item.is_segment {
            view.heap.split(item.node, Lengths::ANY)
        } else {
            item.node
        };
        view.heap[node].label.set(CLASSES, SAME);
    } else if let Some(mark) = content.mark {
        other.heap[item.node].label.set(mark.mask, mark.bit);
        view.heap[item.node].label.may &= !mark.bit;
    }
    settle(content, &mut other, visit)?;
    settle(content, view, visit)
}
