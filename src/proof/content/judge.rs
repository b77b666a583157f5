//! Judges a step: it leaves the content alone, or is the one change that its call makes.

use super::{Item, Items, Reading};
use crate::proof::domain::{Call, Colour, GLOBALS, Heap, Log};
use crate::proof::plan::Plan;
use crate::spec::{Adt, Change, Method};

/// The list before and after a step.
pub(in crate::proof) struct Step<'a> {
    pub(in crate::proof) plan: &'a Plan<'a>,
    pub(in crate::proof) reading: &'a Reading,
    pub(in crate::proof) before: &'a Heap,
    pub(in crate::proof) after: &'a Heap,
    pub(in crate::proof) log: &'a Log,
    pub(in crate::proof) call: &'a Call,
    pub(in crate::proof) method: &'static Method,
}

/// What a step does to the content, and the nodes whose values it takes out and puts in.
pub(in crate::proof) struct Outcome {
    pub(in crate::proof) change: Change,
    pub(in crate::proof) was_present: Option<bool>,
    pub(in crate::proof) taken: Option<Item>,
    pub(in crate::proof) added: Option<Item>,
}

type Judged = Result<Option<Outcome>, &'static str>;

const UNLIKE_CALL: &str = "this write may change the content in a way that its call does not";

impl Step<'_> {
    pub(in crate::proof) fn judge(&self) -> Judged {
        let (old, new) = (
            self.reading.items(self.plan, self.before),
            self.reading.items(self.plan, self.after),
        );
        if self.plan.goal.adt.is_keyed() {
            self.check_order(&old, &new)?;
        }
        let counting = |items: &Items, heap: &Heap| -> Items {
            let counts = |item: &Item| self.reading.may_hold(*item, heap, self.reading.clients);
            items.iter().copied().filter(counts).collect()
        };
        let (old, new) = (counting(&old, self.before), counting(&new, self.after));
        if new.is_empty() && !old.is_empty() && self.method.may(Change::Clear) {
            return Ok(Some(Outcome {
                change: Change::Clear,
                was_present: None,
                taken: None,
                added: None,
            }));
        }
        if self.plan.goal.adt.is_keyed() {
            self.judge_keys(&old, &new)
        } else {
            self.judge_sequence(&old, &new)
        }
    }

    fn wrote(&self, item: Item, field: crate::proof::model::FieldId) -> bool {
        !item.is_segment
            && self
                .log
                .of(item.node)
                .is_some_and(|entry| entry.fields.has(field))
    }

    fn is_sure(&self, item: Item, heap: &Heap) -> bool {
        !item.is_segment && self.reading.must_count(self.reading.bits(item, heap))
    }

    /// Whether an item that is in both lists adds the same to both contents.
    fn is_untouched(&self, item: Item) -> bool {
        let reading = self.reading;
        if item.node == GLOBALS {
            let is_steady = self.is_sure(item, self.before) && self.is_sure(item, self.after);
            return is_steady
                && !reading
                    .value_of(item)
                    .is_some_and(|it| self.wrote(item, it));
        }
        !self.wrote(item, reading.item)
            && !reading.value.is_some_and(|value| self.wrote(item, value))
            && (!reading.mark.is_some_and(|mark| self.wrote(item, mark.0))
                || self.is_sure(item, self.before) && self.is_sure(item, self.after))
    }

    fn colour(&self, item: Item, heap: &Heap) -> Colour {
        let slot = self
            .reading
            .value_of(item)
            .map(|value| self.plan.model().fields[value].slot);
        slot.map_or(0, |slot| heap[item.node].slots[slot])
    }

    /// Whether the item holds the value that the call is to insert.
    pub(in crate::proof) fn holds_argument(&self, item: Item) -> bool {
        self.reading.value.is_none()
            || self.call.argument != 0 && self.colour(item, self.after) == self.call.argument
    }

    fn judge_sequence(&self, old: &[Item], new: &[Item]) -> Judged {
        let is_same = |(&old, &new): (&Item, &Item)| {
            let colour = self.colour(old, self.before);
            old == new && self.is_untouched(old)
                || self.is_sure(old, self.before)
                    && self.is_sure(new, self.after)
                    && colour != 0
                    && colour == self.colour(new, self.after)
        };
        let agree = |old: &[Item], new: &[Item]| {
            old.len() == new.len() && std::iter::zip(old, new).all(is_same)
        };
        if agree(old, new) {
            return Ok(None);
        }
        let inserted = if self.plan.goal.adt == Adt::Stack {
            new.split_first()
        } else {
            new.split_last()
        };
        match (inserted, old.split_first()) {
            (Some((&added, rest)), _) if agree(old, rest) && self.is_sure(added, self.after) => {
                Ok(Some(Outcome {
                    change: Change::Insert,
                    was_present: None,
                    taken: None,
                    added: Some(added),
                }))
            }
            (_, Some((&front, rest))) if agree(rest, new) && self.is_sure(front, self.before) => {
                Ok(Some(Outcome {
                    change: Change::Remove,
                    was_present: Some(true),
                    taken: Some(front),
                    added: None,
                }))
            }
            _ => Err(UNLIKE_CALL),
        }
    }

    fn check_order(&self, old: &[Item], new: &[Item]) -> Result<(), &'static str> {
        let old_place = |item: &Item| {
            old.iter()
                .position(|it| it == item)
                .filter(|_| !self.wrote(*item, self.reading.item))
        };
        for (at, second) in new.iter().enumerate() {
            let second_place = old_place(second);
            let is_in_order = |first: &Item| {
                matches!((old_place(first), second_place), (Some(first), Some(second)) if first < second)
                    || self.reading.precedes(
                        self.plan,
                        self.reading.bits(*first, self.after),
                        self.reading.bits(*second, self.after),
                    )
            };
            if second.is_segment && second_place.is_none() || !new[..at].iter().all(is_in_order) {
                return Err("this write may put a key out of order, or twice into the list");
            }
        }
        Ok(())
    }

    fn judge_keys(&self, old: &[Item], new: &[Item]) -> Judged {
        let same = self.reading.classes(self.plan).same;
        let mut touches_key = false;
        for (items, heap, others) in [(old, self.before, new), (new, self.after, old)] {
            for &item in items
                .iter()
                .filter(|&item| !others.contains(item) || !self.is_untouched(*item))
            {
                // With one key for all views, each other key has a proof of its own.
                if !self.plan.strategy.shared_key
                    && self
                        .reading
                        .may_hold(item, heap, self.reading.clients - same)
                {
                    return Err("this write may add or remove a key other than the call's own");
                }
                touches_key |= self.reading.may_hold(item, heap, same);
            }
        }
        if !touches_key {
            return Ok(None);
        }
        let holders = (
            self.reading.holder(same, old, self.before),
            self.reading.holder(same, new, self.after),
        );
        let (Some(old), Some(new)) = holders else {
            return Err(UNLIKE_CALL);
        };
        let change = match (old, new) {
            (None, None) => return Ok(None),
            (Some(old), Some(new)) => {
                let colour = self.colour(old, self.before);
                if self.reading.value.is_none()
                    || colour != 0 && colour == self.colour(new, self.after)
                {
                    return Ok(None);
                }
                Change::Overwrite
            }
            (None, Some(_)) => Change::Insert,
            (Some(_), None) => Change::Remove,
        };
        if self.call.has_other_key || !self.method.takes_key {
            return Err(UNLIKE_CALL);
        }
        Ok(Some(Outcome {
            change,
            was_present: Some(old.is_some()),
            taken: old,
            added: new,
        }))
    }
}
