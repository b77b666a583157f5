//! Folds the nodes that need no name into edges, and numbers the rest in a fixed order.

use std::cmp::Ordering;

use super::{CAPACITY, GLOBALS, Heap, Id, Label, Node, POOL, Roots, Symbol, Target, UNBOUNDED};
use crate::proof::model::{Atom, Field, Model, NodeSet, Sort};

/// The new index of each node after [`fold`]. It is [`GLOBALS`], or "none", for one that is gone.
pub(in crate::proof) struct Renaming([Id; CAPACITY]);

impl Renaming {
    pub(in crate::proof) fn of(&self, id: Id) -> Id {
        self.0[usize::from(id)]
    }
}

struct Folder<'a> {
    old: &'a Heap,
    pinned: NodeSet,
    names: Renaming,
    nodes: Vec<Node>,
    summaries: Vec<Label>,
}

impl Folder<'_> {
    fn keep_chain(&mut self, first: Id) {
        let mut at = Some(first).filter(|&id| id != GLOBALS);
        while let Some(id) = at
            && self.names.of(id) == GLOBALS
        {
            let place = self.nodes.len() as Id;
            self.names.0[usize::from(id)] = place;
            let (mut node, mut last) = (self.old[id], id);
            loop {
                if self.old[last].lengths.is_long() {
                    self.summaries
                        .extend(self.old.inside(last).map(|&label| Label { place, ..label }));
                }
                let Some(next) = node.to.node().filter(|&next| !self.pinned.has(next)) else {
                    break;
                };
                let inner = &self.old[next];
                self.summaries.push(Label {
                    place,
                    ..inner.label
                });
                (node.to, node.lengths, last) = (inner.to, node.lengths.plus(inner.lengths), next);
            }
            at = node.to.node();
            self.nodes.push(node);
        }
    }
}

/// Keeps the `pinned` nodes that the roots or `others` reach, in that order. A node with two
/// predecessors must be pinned. A pointer other than a link to a node that is not pinned turns loose.
pub(in crate::proof) fn fold(
    heap: &mut Heap,
    model: &Model,
    roots: &Roots,
    pinned: NodeSet,
    others: impl Iterator<Item = Id>,
) -> Renaming {
    let mut folder = Folder {
        old: heap,
        pinned,
        names: Renaming([GLOBALS; CAPACITY]),
        nodes: Vec::with_capacity(heap.nodes.len()),
        summaries: Vec::with_capacity(heap.nodes.len() + heap.summaries.len()),
    };
    folder.nodes.push(heap[GLOBALS]);
    heap.root_nodes(roots)
        .chain(others)
        .for_each(|id| folder.keep_chain(id));
    let mut at = 0;
    while let Some(&node) = folder.nodes.get(at) {
        for &slot in &model.family(node.label.family).pointer_slots {
            let target = node.slots[usize::from(slot)];
            if target != GLOBALS {
                if pinned.has(target) {
                    folder.keep_chain(target);
                }
                folder.nodes[at].slots[usize::from(slot)] = folder.names.of(target);
            }
        }
        if let Target::Node(next) = node.to {
            folder.nodes[at].to = Target::Node(folder.names.of(next));
        }
        at += 1;
    }
    let Folder {
        names,
        nodes,
        mut summaries,
        ..
    } = folder;
    summaries.extend(heap.inside(POOL).copied());
    (heap.nodes, heap.summaries) = (nodes, summaries);
    names
}

/// The atoms of a number's field that agree with a range.
pub(in crate::proof) fn signs(field: &Field, (low, high): (i64, i64)) -> crate::proof::model::Bits {
    field.bits_where(|atom| match atom {
        Atom::Number(Ordering::Less) => low < 0,
        Atom::Number(Ordering::Equal) => low <= 0 && 0 <= high,
        Atom::Number(Ordering::Greater) => 0 < high,
        _ => false,
    })
}

/// The symbol of a number's field. One that has none gets one, with the bounds that its sign gives.
pub(in crate::proof) fn symbol_of(heap: &mut Heap, id: Id, field: &Field) -> Symbol {
    if heap[id].slots[field.slot] == 0 {
        let has = |sign| heap[id].label.may(field.bit(Atom::Number(sign)));
        let (low, high) = match (
            has(Ordering::Less),
            has(Ordering::Equal),
            has(Ordering::Greater),
        ) {
            (false, true, false) => (0, 0),
            (false, zero, true) => (i64::from(!zero), UNBOUNDED),
            (true, zero, false) => (-UNBOUNDED, -i64::from(!zero)),
            _ => (-UNBOUNDED, UNBOUNDED),
        };
        heap[id].slots[field.slot] = heap.bounds.add(0, low, high);
    }
    heap[id].slots[field.slot]
}

/// Lets the labels say all that the bounds do, before symbols are dropped. False if they disagree.
pub(in crate::proof) fn record_signs(heap: &mut Heap, model: &Model) -> bool {
    let Heap { nodes, bounds, .. } = heap;
    nodes.iter_mut().all(|node| {
        let numbers = model
            .fields_of(node.label.family)
            .filter(|it| it.1.sort == Sort::Number);
        numbers.map(|it| it.1).all(|field| {
            if let symbol @ 1.. = node.slots[field.slot] {
                node.label.bits -= signs(field, (-1, 1)) - signs(field, bounds.range(symbol));
            }
            node.label.may(field.group)
        })
    })
}

/// Gives each number's field of the `chosen` nodes a symbol of its own, in order, and takes the
/// others' away. `symbols` gets the old symbol of each, for [`super::Bounds::select`].
pub(in crate::proof) fn renumber_fields(
    heap: &mut Heap,
    model: &Model,
    chosen: impl Fn(Id) -> bool,
    symbols: &mut Vec<Symbol>,
) {
    for id in 0..heap.nodes.len() as Id {
        for (_, field) in model.fields_of(heap[id].label.family) {
            if field.sort == Sort::Number {
                let old = chosen(id).then(|| symbol_of(heap, id, field));
                heap[id].slots[field.slot] = old.map_or(0, |_| symbols.len() as Symbol);
                symbols.extend(old);
            }
        }
    }
}
