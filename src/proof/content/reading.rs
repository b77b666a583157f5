//! Readings of the heap as the content of a data structure.
//!
//! Any function of the shared state would do, as long as it is empty after `init` and each step
//! changes it as the specification says. So a wrong reading costs only an attempt.

use smallvec::SmallVec;

use crate::proof::domain::{GLOBALS, Heap, Id, Label, Lengths, Target};
use crate::proof::model::{Atom, Bits, FieldId, FieldSet, Model, Sort};
use crate::proof::plan::Plan;
use crate::spec::Adt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::proof) enum Order {
    Ascending,
    Descending,
    /// No key is in the list twice.
    Unsorted,
}

/// The content is what the nodes along one list hold, if it is a client's and they are not marked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::proof) struct Reading {
    pub(in crate::proof) root: FieldId,
    /// The field with the key of a set or map, or the value of a stack or queue.
    pub(in crate::proof) item: FieldId,
    pub(in crate::proof) item_group: Bits,
    pub(in crate::proof) clients: Bits,
    /// The field with the value, if there are values.
    pub(in crate::proof) value: Option<FieldId>,
    /// The first node is a dummy.
    pub(in crate::proof) skips_first: bool,
    /// A field, its group, and the atoms with which a node does not count.
    pub(in crate::proof) mark: Option<(FieldId, Bits, Bits)>,
    pub(in crate::proof) order: Order,
}

/// A node of the list, or the nodes inside its edge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::proof) struct Item {
    pub(in crate::proof) node: Id,
    pub(in crate::proof) is_segment: bool,
}

pub(in crate::proof) type Items = SmallVec<[Item; 12]>;

impl Item {
    /// All that may hold of one of its nodes.
    pub(in crate::proof) fn bits(self, heap: &Heap) -> Bits {
        match self.is_segment {
            true => heap
                .inside(self.node)
                .fold(Bits::NONE, |all, label| all | label.bits),
            false => heap[self.node].label.bits,
        }
    }

    /// Whether it has at least one node.
    pub(in crate::proof) fn exists(self, heap: &Heap) -> bool {
        !self.is_segment || !heap[self.node].lengths.meets(Lengths::ONE)
    }
}

impl Reading {
    /// The likeliest come first.
    pub(in crate::proof) fn candidates(model: &Model, adt: Adt, roots: FieldSet) -> Vec<Self> {
        let mut readings = Vec::new();
        for root in roots.iter() {
            let fields = || model.fields_of(model.fields[root].target);
            let of_sort = |sort| fields().filter(move |it| it.1.sort == sort).map(|it| it.0);
            let marks = fields()
                .filter(|it| model.written.has(it.0))
                .flat_map(|(id, field)| {
                    let is_tagged = |atom| {
                        matches!(atom, Atom::Node(at) if at & 7 != 0)
                            || matches!(atom, Atom::Int(at) if at & 7 != 0)
                    };
                    let atoms: Vec<Bits> = match field.sort {
                        Sort::Pointer => vec![field.bits_where(is_tagged)],
                        Sort::Small if field.atoms.len() <= 4 => {
                            let defined = field.bits_where(|atom| matches!(atom, Atom::Int(_)));
                            defined
                                .each()
                                .collect::<Vec<_>>()
                                .into_iter()
                                .rev()
                                .collect()
                        }
                        _ => Vec::new(),
                    };
                    atoms
                        .into_iter()
                        .filter(|it| !it.is_empty())
                        .map(move |it| (field.is_lock, (id, field.group, it)))
                });
            let (locks, marks): (Vec<_>, Vec<_>) = marks.partition(|it| it.0);
            let marks = marks
                .iter()
                .map(|it| Some(it.1))
                .chain([None])
                .chain(locks.iter().map(|it| Some(it.1)));
            for (mark, item) in itertools::iproduct!(
                marks,
                of_sort(if adt.is_keyed() {
                    Sort::Key
                } else {
                    Sort::Data
                })
            ) {
                let reading = Self {
                    root,
                    item,
                    item_group: model.fields[item].group,
                    clients: model.fields[item].clients(),
                    value: Some(item),
                    skips_first: false,
                    mark,
                    order: Order::Unsorted,
                };
                if adt.is_sequence() {
                    let dummies = [adt == Adt::Queue, adt != Adt::Queue];
                    readings.extend(dummies.map(|skips_first| Self {
                        skips_first,
                        ..reading
                    }));
                    continue;
                }
                let values: Vec<_> = if adt == Adt::Map {
                    of_sort(Sort::Data).map(Some).collect()
                } else {
                    vec![None]
                };
                for (value, order) in itertools::iproduct!(
                    values,
                    [Order::Ascending, Order::Unsorted, Order::Descending]
                ) {
                    readings.push(Self {
                        value,
                        order,
                        ..reading
                    });
                }
            }
        }
        readings
    }

    /// The list goes on through a link that lies in a global, such as a stub's.
    pub(in crate::proof) fn items(&self, plan: &Plan, heap: &Heap) -> Items {
        let model = plan.model();
        let (mut items, mut passed) = (Items::new(), FieldSet::default());
        let mut root = Some(self.root);
        while let Some(field) = root
            .take()
            .filter(|&it| passed.insert(it))
            .map(|it| &model.fields[it])
        {
            let first = Some(heap[GLOBALS].slots[field.slot]).filter(|&id| id != GLOBALS);
            let mut end = Target::End(model.end_of(field.atom(heap[GLOBALS].label.bits)));
            for node in heap.chain(first) {
                let item = Item {
                    node,
                    is_segment: false,
                };
                if items.contains(&item) {
                    break;
                }
                items.push(item);
                items.extend(heap[node].lengths.is_long().then_some(Item {
                    node,
                    is_segment: true,
                }));
                end = heap[node].to;
            }
            if let Target::End(end) = end {
                root = plan.link_at_end(end, field.target);
            }
        }
        if self.skips_first && heap[GLOBALS].slots[model.fields[self.root].slot] != GLOBALS {
            items.remove(0);
        }
        items
    }

    pub(in crate::proof) fn may_count(&self, bits: Bits) -> bool {
        bits.meets(self.clients)
            && self
                .mark
                .is_none_or(|(_, group, marked)| bits.meets(group - marked))
    }

    pub(in crate::proof) fn must_count(&self, bits: Bits) -> bool {
        self.clients.covers(bits & self.item_group)
            && self.mark.is_none_or(|(_, _, marked)| !bits.meets(marked))
    }

    /// Whether one of its nodes may count and have one of these atoms in its item field.
    pub(in crate::proof) fn may_hold(&self, item: Item, heap: &Heap, atoms: Bits) -> bool {
        let holds = |label: &Label| label.may(atoms) && self.may_count(label.bits);
        if item.is_segment {
            heap.inside(item.node).any(holds)
        } else {
            holds(&heap[item.node].label)
        }
    }

    /// Whether there is any content, if the heap says.
    pub(in crate::proof) fn is_filled(&self, items: &[Item], heap: &Heap) -> Option<bool> {
        if items
            .iter()
            .any(|item| item.exists(heap) && self.must_count(item.bits(heap)))
        {
            return Some(true);
        }
        (!items
            .iter()
            .any(|&item| self.may_hold(item, heap, self.clients)))
        .then_some(false)
    }

    pub(in crate::proof) fn describe(&self, model: &Model) -> String {
        let name = |field: FieldId| &model.fields[field].name;
        let mut text = format!(
            "`{}` along the list from `{}`",
            name(self.item),
            name(self.root)
        );
        if self.skips_first {
            text += ", without the first node";
        }
        if let Some((mark, ..)) = self.mark {
            text += &format!(", without the nodes that are marked in `{}`", name(mark));
        }
        text
    }
}
