//! Readings of the heap as the content of a data structure.
//!
//! Any function of the shared state would do, as long as it is empty after `init` and each step
//! changes it as the specification says. So a wrong reading costs only an attempt.

use smallvec::SmallVec;

use crate::proof::domain::{GLOBALS, Heap, Id, Lengths, Target};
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
    /// The content ends where this root points: with that node if the dummy is first, and else before it.
    pub(in crate::proof) end: Option<FieldId>,
    /// The next value to be removed is the last one.
    pub(in crate::proof) is_reversed: bool,
    /// The root points to the last node of a ring.
    pub(in crate::proof) is_rotated: bool,
    pub(in crate::proof) front: Option<Front>,
    /// The list from this root follows, backwards. It comes first while a section is under way, which
    /// may move it over node by node.
    pub(in crate::proof) inbox: Option<FieldId>,
}

/// A shared variable with a value that comes before those of the list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::proof) struct Front {
    pub(in crate::proof) value: FieldId,
    group: Bits,
    clients: Bits,
    /// The group of a shared flag, and its atoms with which the value does not count.
    flag: (Bits, Bits),
}

/// A node of the list, the nodes inside its edge, or the shared variables for a [`Front`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::proof) struct Item {
    pub(in crate::proof) node: Id,
    pub(in crate::proof) is_segment: bool,
    /// It is a segment of an inbox.
    is_backwards: bool,
}

pub(in crate::proof) type Items = SmallVec<[Item; 12]>;

impl Item {
    fn new(node: Id, is_segment: bool) -> Self {
        Self {
            node,
            is_segment,
            is_backwards: false,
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
        for root in roots.iter().filter(|_| adt != Adt::None) {
            let fields = || model.fields_of(model.fields[root].target);
            let of_sort = |sort| {
                fields()
                    .filter(move |it| it.1.sort == sort && !it.1.is_ghost)
                    .map(|it| it.0)
            };
            let marks = fields()
                .filter(|it| model.written.has(it.0) && !it.1.is_ghost)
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
                    end: None,
                    is_reversed: false,
                    is_rotated: false,
                    front: None,
                    inbox: None,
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
        let plain = readings
            .iter()
            .filter(|it| adt.is_sequence() && it.mark.is_none());
        if model.hints.pause.is_some() {
            let pairs = itertools::iproduct!(plain.filter(|it| !it.skips_first), roots.iter());
            let pairs = pairs.filter(|it| {
                it.1 != it.0.root && model.fields[it.1].target == model.fields[it.0.root].target
            });
            return pairs
                .map(|(reading, inbox)| Self {
                    inbox: Some(inbox),
                    ..*reading
                })
                .collect();
        }
        let variants: Vec<Self> = plain.flat_map(|it| it.variants(model, roots)).collect();
        [readings, variants].concat()
    }

    /// The less common ways to read a sequence off the same list.
    fn variants(&self, model: &Model, roots: FieldSet) -> Vec<Self> {
        let target = model.fields[self.root].target;
        let ends = roots
            .iter()
            .filter(|&it| it != self.root && model.fields[it].target == target);
        let mut variants: Vec<Self> = ends
            .map(|end| Self {
                end: Some(end),
                ..*self
            })
            .collect();
        variants.push(Self {
            is_reversed: true,
            ..*self
        });
        variants.extend((!self.skips_first).then_some(Self {
            is_rotated: true,
            ..*self
        }));
        // A front that does not count must look like a node that does not.
        if self.item_group == self.clients {
            return variants;
        }
        let flags = model
            .fields_of(0)
            .filter(|it| it.1.sort == Sort::Small && !it.1.is_ghost);
        let flags = flags
            .map(|it| (it.1.group, it.1.bit(Atom::Int(0))))
            .chain([Default::default()]);
        let values = model.fields_of(0).filter(|it| it.1.sort == Sort::Data);
        variants.extend(
            itertools::iproduct!(values, flags).map(|((value, field), flag)| Self {
                front: Some(Front {
                    value,
                    group: field.group,
                    clients: field.clients(),
                    flag,
                }),
                ..*self
            }),
        );
        variants
    }

    /// All that may hold of one of the item's nodes. A front passes for a node that is not marked.
    pub(in crate::proof) fn bits(&self, item: Item, heap: &Heap) -> Bits {
        let bits = heap[item.node].label.bits;
        match self.front {
            Some(Front {
                group,
                clients,
                flag: (flag, unset),
                ..
            }) if item.node == GLOBALS => {
                let may_count =
                    bits.meets(clients) && (flag.is_empty() || bits.meets(flag - unset));
                let may_not = bits.meets((group - clients) | unset);
                self.clients.when(may_count) | (self.item_group - self.clients).when(may_not)
            }
            _ if item.is_segment => heap
                .inside(item.node)
                .fold(Bits::NONE, |all, it| all | it.bits),
            _ => bits,
        }
    }

    /// The field with the item's value, if there are values.
    pub(in crate::proof) fn value_of(&self, item: Item) -> Option<FieldId> {
        match self.front {
            Some(front) if item.node == GLOBALS => Some(front.value),
            _ => self.value,
        }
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
                let item = Item::new(node, false);
                if items.contains(&item) {
                    break;
                }
                items.push(item);
                items.extend(
                    heap[node]
                        .lengths
                        .is_long()
                        .then_some(Item::new(node, true)),
                );
                end = heap[node].to;
            }
            if let Target::End(end) = end {
                root = plan.link_at_end(end, field.target);
            }
        }
        let last = self
            .end
            .map(|end| heap[GLOBALS].slots[model.fields[end].slot]);
        if let Some(at) = items.iter().position(|item| Some(item.node) == last) {
            items.truncate(at + usize::from(self.skips_first));
        }
        if self.skips_first && heap[GLOBALS].slots[model.fields[self.root].slot] != GLOBALS {
            items.remove(0);
        }
        if self.is_rotated && !items.is_empty() {
            items.rotate_left(1);
        }
        if self.is_reversed {
            items.reverse();
        }
        if self.front.is_some() {
            items.insert(0, Item::new(GLOBALS, false));
        }
        if let Some(root) = self.inbox {
            let inbox = Self {
                root,
                inbox: None,
                is_reversed: true,
                ..*self
            }
            .items(plan, heap);
            let inbox = inbox.into_iter().map(|it| Item {
                is_backwards: it.is_segment,
                ..it
            });
            items.insert_many(if plan.is_paused(heap) { 0 } else { items.len() }, inbox);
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
        let holds = |bits: Bits| bits.meets(atoms) && self.may_count(bits);
        if item.is_segment {
            heap.inside(item.node).any(|label| holds(label.bits))
        } else {
            holds(self.bits(item, heap))
        }
    }

    /// Whether there is any content, if the heap says.
    pub(in crate::proof) fn is_filled(&self, items: &[Item], heap: &Heap) -> Option<bool> {
        if items
            .iter()
            .any(|item| item.exists(heap) && self.must_count(self.bits(*item, heap)))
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
        if let Some(front) = self.front {
            text = format!("`{}`, and then {text}", name(front.value));
        }
        if let Some(end) = self.end {
            text += &format!(" up to `{}`", name(end));
        }
        if let Some(inbox) = self.inbox {
            text += &format!(", and then backwards along that from `{}`", name(inbox));
        }
        if self.is_rotated {
            text += ", with the first node last";
        }
        if self.is_reversed {
            text += ", backwards";
        }
        if self.skips_first {
            text += ", without the first node";
        }
        if let Some((mark, ..)) = self.mark {
            text += &format!(", without the nodes that are marked in `{}`", name(mark));
        }
        text
    }
}
