//! Ways to read the abstract content off the heap. A wrong one only fails the proof.

use smallvec::SmallVec;

use super::facts::Facts;
use super::heap::{Heap, NodeSet, Target};
use super::label::{EMPTY, Label};
use super::layout::{Field, Layout};
use crate::ir::{Adt, FieldId, Type};
use crate::proof::value::{Id, Value};
use crate::proof::writes::Word;

const MAX_ROOTS: usize = 4;
const MAX_MARKS: usize = 8;
const MAX_FRONTS: usize = 8;

/// The content is the data along the list from one shared variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Content {
    pub(super) front: Option<Front>,
    pub(super) root: usize,
    skips_first: bool,
    pub(super) end: End,
    pub(super) mark: Option<Mark>,
    /// The next element to leave a sequence is the list's last. In a set, keys descend.
    pub(super) reversed: bool,
    /// A set's keys are in order, and not only distinct.
    pub(super) sorted: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum End {
    Last,
    BeforeLast,
    /// The target of a shared variable.
    Through(usize),
    Before(usize),
}

/// A shared variable that holds the next value to leave a sequence, if it is occupied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Front {
    pub(super) slot: usize,
    /// The flag that says so, with its value then. Without one, `EMPTY` says the opposite.
    flag: Option<(usize, bool)>,
}

impl Front {
    /// `None` if the view does not know.
    pub(super) fn is_occupied(self, heap: &Heap) -> Option<bool> {
        match self.flag {
            Some((flag, when)) => match heap.shared[flag] {
                Value::Int(number) => Some((number != 0) == when),
                _ => None,
            },
            None => match heap.shared[self.slot].classes() {
                EMPTY => Some(false),
                classes => (classes & EMPTY == 0).then_some(true),
            },
        }
    }
}

/// A value of a field that takes a node out of the content.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Mark {
    field: FieldId,
    value: i16,
    pub(super) mask: u64,
    pub(super) bit: u64,
}

/// A node, or the segment that follows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Item {
    pub(super) node: Id,
    pub(super) is_segment: bool,
}

pub(super) type Items = SmallVec<[Item; 16]>;

impl Item {
    pub(super) fn label(self, heap: &Heap) -> Label {
        let node = &heap[self.node];
        if self.is_segment {
            node.link.inner
        } else {
            node.label
        }
    }

    pub(super) fn label_mut(self, heap: &mut Heap) -> &mut Label {
        let node = &mut heap[self.node];
        if self.is_segment {
            &mut node.link.inner
        } else {
            &mut node.label
        }
    }
}

impl Content {
    /// The likelier ones first.
    pub(super) fn candidates(facts: &Facts<'_>, layout: &Layout) -> Vec<Self> {
        let is_pointer = |&slot: &usize| layout.slots[slot].ty == Type::Pointer;
        let roots: Vec<usize> = (0..layout.slots.len())
            .filter(is_pointer)
            .take(MAX_ROOTS)
            .collect();
        let mut marks: Vec<Option<Mark>> = marks(facts, layout).take(MAX_MARKS).map(Some).collect();
        marks.push(None);
        let mut candidates = Vec::new();
        let mut add =
            |end: &dyn Fn(usize) -> Vec<End>, skips: &[bool], reversed: bool, sorted: bool| {
                for &root in &roots {
                    for end in end(root) {
                        for &skips_first in skips {
                            let content = |&mark: &Option<Mark>| Self {
                                front: None,
                                root,
                                skips_first,
                                end,
                                mark,
                                reversed,
                                sorted,
                            };
                            candidates.extend(marks.iter().map(content));
                        }
                    }
                }
            };
        if facts.adt == Adt::Set {
            for (reversed, sorted) in [(false, true), (true, true), (false, false)] {
                add(&|_| vec![End::Last], &[false], reversed, sorted);
            }
        } else {
            let at_variable = |root: usize| {
                let others = roots.iter().filter(|&&other| other != root);
                others
                    .flat_map(|&other| [End::Through(other), End::Before(other)])
                    .collect()
            };
            for reversed in [false, true] {
                add(
                    &|_| vec![End::Last, End::BeforeLast],
                    &[false, true],
                    reversed,
                    false,
                );
                add(&at_variable, &[false, true], reversed, false);
            }
            let mut plain = candidates.clone();
            plain.retain(|it| it.end == End::Last && it.mark.is_none() && !it.reversed);
            for front in fronts(layout).take(MAX_FRONTS).map(Some) {
                candidates.extend(plain.iter().map(|&content| Self { front, ..content }));
            }
        }
        candidates
    }

    pub(super) fn uses(&self, slot: usize) -> bool {
        self.root == slot
            || matches!(self.end, End::Through(end) | End::Before(end) if end == slot)
            || matches!(self.front, Some(Front { flag: Some((flag, _)), .. }) if flag == slot)
    }

    /// Whether a published node can wait outside the content for any thread to bring it in.
    pub(super) fn allows_offers(&self) -> bool {
        matches!(self.end, End::Through(_) | End::Before(_))
    }

    /// The stretch of the list that counts, marked nodes included. `None` if its end is not a node.
    pub(super) fn items(&self, heap: &Heap) -> Option<Items> {
        let mut items = Items::new();
        let mut seen = NodeSet::default();
        let mut at = heap.shared[self.root].node();
        while let Some(node) = at
            && seen.insert(node)
        {
            let is_at = |slot: usize| heap.shared[slot].node() == Some(node);
            if matches!(self.end, End::Before(slot) if is_at(slot)) {
                break;
            }
            items.push(Item {
                node,
                is_segment: false,
            });
            if matches!(self.end, End::Through(slot) if is_at(slot)) {
                break;
            }
            let link = &heap[node].link;
            if link.lengths.is_long() {
                items.push(Item {
                    node,
                    is_segment: true,
                });
            }
            at = match link.to {
                Target::Loose | Target::Lost => return None,
                to => to.node(),
            };
        }
        if self.end == End::BeforeLast && items.pop().is_some_and(|last| last.is_segment) {
            return None;
        }
        if self.skips_first && !items.is_empty() {
            items.remove(0);
        }
        if self.reversed {
            items.reverse();
        }
        Some(items)
    }

    pub(super) fn may_count(&self, label: Label) -> bool {
        self.mark
            .is_none_or(|mark| label.may(mark.mask & !mark.bit))
    }

    pub(super) fn must_count(&self, label: Label) -> bool {
        self.mark.is_none_or(|mark| !label.may(mark.bit))
    }

    pub(super) fn describe(&self, facts: &Facts<'_>, layout: &Layout) -> String {
        let name = |slot: usize| &layout.slots[slot].name;
        let what = if facts.adt == Adt::Set {
            "keys"
        } else {
            "values"
        };
        let mut text = format!("the {what} in the list from `{}`", name(self.root));
        match self.end {
            End::Through(slot) => text += &format!(" through `{}`", name(slot)),
            End::Before(slot) => text += &format!(" up to `{}`", name(slot)),
            End::Last | End::BeforeLast => {}
        }
        let mark = self.mark.map(|mark| {
            let field = &facts.program.fields[mark.field];
            match (field.ty, mark.value) {
                (Type::Bool, value) => format!("nodes whose `{}` is {}", field.name, value != 0),
                (_, value) => format!("nodes whose `{}` is {value}", field.name),
            }
        });
        let first = self.skips_first.then(|| "the first node".to_owned());
        let last = (self.end == End::BeforeLast).then(|| "the last node".to_owned());
        let left_out: Vec<String> = [first, last, mark].into_iter().flatten().collect();
        if !left_out.is_empty() {
            text += &format!(", without {}", left_out.join(" and "));
        }
        if self.reversed && facts.adt != Adt::Set {
            text += ", last to first";
        }
        let Some(Front { slot, flag }) = self.front else {
            return text;
        };
        let condition = flag.map_or("unless it is `EMPTY`".to_owned(), |(flag, when)| {
            format!("if `{}` is {when}", name(flag))
        });
        format!("`{}` {condition}, then {text}", name(slot))
    }
}

fn fronts(layout: &Layout) -> impl Iterator<Item = Front> + '_ {
    let written = move |ty: Type| {
        let slots = layout.slots.iter().enumerate();
        slots.filter_map(move |(at, slot)| (slot.ty == ty && slot.written.at_all).then_some(at))
    };
    written(Type::Data).flat_map(move |slot| {
        let flags = written(Type::Bool).flat_map(|flag| [Some((flag, true)), Some((flag, false))]);
        (std::iter::once(None).chain(flags)).map(move |flag| Front { slot, flag })
    })
}

/// Flags that are set once come first, and those that go back and forth, as locks do, after them.
fn marks<'a>(facts: &'a Facts<'_>, layout: &'a Layout) -> impl Iterator<Item = Mark> + 'a {
    let with = move |reset: bool| {
        layout
            .fields
            .iter_enumerated()
            .filter_map(move |(field, kept)| {
                let Field::Small(attribute) = kept else {
                    return None;
                };
                let written = facts.writes.of(Word::Field(field));
                let is_flag = facts.program.fields[field].ty == Type::Bool;
                let value = match written.only_number() {
                    Some(number) if !reset => number,
                    None if reset && is_flag && written.later => 1,
                    _ => return None,
                };
                let bit = attribute.bits(crate::proof::value::Value::Int(value));
                Some(Mark {
                    field,
                    value,
                    mask: attribute.mask(),
                    bit,
                })
            })
    };
    with(false).chain(with(true))
}
