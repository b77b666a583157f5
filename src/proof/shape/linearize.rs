//! Linearizability: a step leaves the content alone, or is the one change that its call makes.

use super::content::{Content, Item, Items};
use super::heap::Heap;
use super::label::{CLASSES, CLIENT, EMPTY, SAME};
use super::order::{membership, precedes};
use super::plan::{Checked, Plan};
use super::step::Run;
use super::view::{Call, View};
use crate::ir::{Pc, Role};
use crate::proof::notes::Note;
use crate::proof::value::Value;
use crate::verdict::Kind;

const NO_END: &str = "the proof loses sight of the end of the list here";

impl Call {
    /// A call that has seen nothing yet. What it will never need to have seen counts as seen.
    pub(super) fn begin(role: Role) -> Self {
        Self {
            seen_in: !matches!(role, Role::Add | Role::Contains),
            seen_out: !matches!(role, Role::Take | Role::Remove | Role::Contains),
            ..Self::default()
        }
    }

    /// Whether its result may still depend on an instant that is to come.
    pub(super) fn is_watching(&self) -> bool {
        !(self.seen_in && self.seen_out)
    }

    pub(super) fn take_effect(&mut self) {
        *self = Self {
            done: true,
            ..Self::begin(Role::Plain)
        };
    }
}

impl Plan<'_> {
    /// Lets the call remember what the content is at this instant.
    pub(super) fn observe(&self, call: &mut Call, heap: &Heap) {
        let Some(content) = self.content.as_ref().filter(|_| call.is_watching()) else {
            return;
        };
        if self.is_set() {
            let member = membership(content, heap);
            call.seen_in |= member == Some(true);
            call.seen_out |= member == Some(false);
        } else {
            call.seen_out |= self.is_empty(heap);
        }
    }

    pub(super) fn is_empty(&self, heap: &Heap) -> bool {
        let Some(content) = &self.content else {
            return true;
        };
        let counts = |item: &Item| {
            let label = item.label(heap);
            content.may_count(label) && (!self.is_set() || label.may(CLIENT))
        };
        (content.front).is_none_or(|front| front.is_occupied(heap) == Some(false))
            && (content.items(heap)).is_some_and(|items| !items.iter().any(counts))
    }

    /// Ends the viewer's insertion if some step has brought its node into the content.
    pub(super) fn notice_help(&self, view: &mut View) {
        if let (Some(node), Some(offer)) = (view.call.offer, &self.layout.offer)
            && !view.heap[node].label.may(offer.bits(Value::Int(1)))
        {
            view.call.take_effect();
        }
    }

    /// Judges the writes of a step, which began with the heap `before`.
    pub(super) fn linearize(&self, run: &mut Run, before: &Heap, pc: Pc) -> Checked<()> {
        let Some(content) = &self.content else {
            return Ok(());
        };
        self.observe(&mut run.view.call, before);
        let judged = match (content.items(before), content.items(&run.view.heap)) {
            (Some(old), Some(new)) => {
                let step = Step {
                    content,
                    before,
                    old,
                    new,
                };
                if self.is_set() {
                    self.judge_set(run, &step)
                } else {
                    self.judge_sequence(run, step, pc)
                }
            }
            _ => Err(NO_END),
        };
        match judged {
            Ok(true) => self.notes.add(pc, Note::Changes),
            Ok(false) => {}
            Err(message) => return Err(self.obstacle(Kind::NotLinearizable, pc, message)),
        }
        Ok(())
    }

    pub(super) fn check_result(&self, call: &Call, result: Option<Value>, pc: Pc) -> Checked<()> {
        let yes = result == Some(Value::Int(1));
        let no = result == Some(Value::Int(0));
        let (holds, message) = match (self.facts.role(pc), call.done) {
            (Role::Put, done) => (
                done,
                "this call may return before its value is in the content",
            ),
            (Role::Take, true) => (
                result.is_some_and(|value| value.colour() == call.value),
                "this may return another value than the one that the call took out",
            ),
            (Role::Take, false) => (
                result.is_some_and(|value| value.classes() == EMPTY) && call.seen_out,
                "this call takes nothing out, and may return a value, or `EMPTY` though it never was",
            ),
            (Role::Add | Role::Remove, true) => {
                (yes, "this call changes the set, and may return false")
            }
            (Role::Add, false) => (
                no && call.seen_in,
                "this call adds nothing, and may return true, or false though its key never was in the set",
            ),
            (Role::Remove, false) => (
                no && call.seen_out,
                "this call removes nothing, and may return true, or false though its key always was in the set",
            ),
            (Role::Contains, _) => (
                yes && call.seen_in || no && call.seen_out,
                "this result may fit no instant of the call",
            ),
            _ => return Ok(()),
        };
        if !call.done {
            self.notes.add(pc, Note::ReturnsUnchanged);
        }
        if holds {
            Ok(())
        } else {
            Err(self.obstacle(Kind::NotLinearizable, pc, message))
        }
    }

    /// Says whether the call took effect.
    fn judge_set(&self, run: &mut Run, step: &Step<'_>) -> Result<bool, &'static str> {
        let (content, after) = (step.content, &run.view.heap);
        let rewritten = |item: &Item, bits: u64| !item.is_segment && run.log.wrote(item.node, bits);
        let old_place = |item: &Item| {
            step.old
                .iter()
                .position(|old| old == item)
                .filter(|_| !rewritten(item, CLASSES))
        };
        for (at, second) in step.new.iter().enumerate() {
            let second_place = old_place(second);
            let in_order = |first: &Item| {
                matches!((old_place(first), second_place), (Some(first), Some(second)) if first < second)
                    || precedes(
                        content,
                        first.label(after).classes(),
                        second.label(after).classes(),
                    )
            };
            let is_new_segment = second.is_segment && second_place.is_none();
            if is_new_segment || !step.new[..at].iter().all(in_order) {
                return Err("this write may put a key out of order, or twice into the list");
            }
        }
        let mut touches_key = false;
        for (items, heap, others) in [
            (&step.old, step.before, &step.new),
            (&step.new, after, &step.old),
        ] {
            for item in items {
                let label = item.label(heap);
                let stays = others.contains(item) && !rewritten(item, step.relevant_bits());
                if !stays && label.may(CLIENT) && content.may_count(label) {
                    if label.may(CLIENT & !SAME) {
                        return Err("this write may add or remove a key other than the call's own");
                    }
                    touches_key = true;
                }
            }
        }
        let role = self.facts.role(run.pc);
        match (
            membership(content, step.before),
            membership(content, after),
            role,
        ) {
            _ if !touches_key => return Ok(false),
            (Some(old), Some(new), _) if old == new => return Ok(false),
            _ if run.view.call.done => {
                return Err("this may be the call's second change to the set");
            }
            (Some(false), Some(true), Role::Add) | (Some(true), Some(false), Role::Remove) => {}
            _ => return Err("this write may change the set in a way that its call does not"),
        }
        run.view.call.take_effect();
        Ok(true)
    }
}

/// The stretch of the list that counts, before and after a step.
pub(super) struct Step<'a> {
    pub(super) content: &'a Content,
    pub(super) before: &'a Heap,
    pub(super) old: Items,
    pub(super) new: Items,
}

impl Step<'_> {
    pub(super) fn relevant_bits(&self) -> u64 {
        CLASSES | self.content.mark.map_or(0, |mark| mark.mask)
    }
}
