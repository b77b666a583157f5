//! What a step does to the content of a stack or queue.

use smallvec::SmallVec;

use super::content::{Content, Item, Items};
use super::heap::Heap;
use super::label::CLASSES;
use super::linearize::Step;
use super::log::Log;
use super::plan::Plan;
use super::step::Run;
use super::view::View;
use crate::ir::{Adt, Pc, Role};
use crate::proof::notes::Note;
use crate::proof::value::{Colour, Id, Value};

/// Where one value of the sequence is, or a segment of them.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Holder {
    Variable(usize),
    Listed(Item),
}

impl Holder {
    fn node(self) -> Option<Id> {
        match self {
            Self::Listed(item) if !item.is_segment => Some(item.node),
            _ => None,
        }
    }

    fn colour(self, heap: &Heap) -> Colour {
        match self {
            Self::Variable(slot) => heap.shared[slot].colour(),
            Self::Listed(_) => self.node().map_or(0, |node| heap[node].colour),
        }
    }

    /// Whether it surely holds exactly one value of the content.
    fn is_single(self, content: &Content, heap: &Heap) -> bool {
        match self {
            Self::Variable(_) => true,
            Self::Listed(item) => !item.is_segment && content.must_count(item.label(heap)),
        }
    }

    fn is_written(self, log: &Log, bits: u64) -> bool {
        match self {
            Self::Variable(slot) => log.shared.iter().any(|entry| entry.0 == slot),
            Self::Listed(_) => self.node().is_some_and(|node| log.wrote(node, bits)),
        }
    }
}

/// The next value to leave comes first.
fn holders(
    content: &Content,
    items: &Items,
    heap: &Heap,
) -> Result<SmallVec<[Holder; 16]>, &'static str> {
    let mut holders = SmallVec::new();
    if let Some(front) = content.front
        && (front.is_occupied(heap)).ok_or("the proof cannot tell whether a value is in front")?
    {
        holders.push(Holder::Variable(front.slot));
    }
    holders.extend(items.iter().copied().map(Holder::Listed));
    Ok(holders)
}

impl Step<'_> {
    /// Whether both stand for the same values.
    fn is_same(&self, old: Holder, new: Holder, after: &Heap, log: &Log) -> bool {
        let both_count =
            old.is_single(self.content, self.before) && new.is_single(self.content, after);
        let bits = if both_count {
            CLASSES
        } else {
            self.relevant_bits()
        };
        let colour = old.colour(self.before);
        old == new && !old.is_written(log, bits)
            || both_count && colour != 0 && colour == new.colour(after)
    }
}

impl Plan<'_> {
    /// Says whether the call took effect.
    pub(super) fn judge_sequence(
        &self,
        run: &mut Run,
        mut step: Step<'_>,
        pc: Pc,
    ) -> Result<bool, &'static str> {
        let content = step.content;
        step.old
            .retain(|item| content.may_count(item.label(step.before)));
        step.new
            .retain(|item| content.may_count(item.label(&run.view.heap)));
        self.manage_offers(run, &step)?;
        let after = &run.view.heap;
        let old = holders(content, &step.old, step.before)?;
        let new = holders(content, &step.new, after)?;
        let same = |old: &[Holder], new: &[Holder]| {
            old.len() == new.len()
                && old
                    .iter()
                    .zip(new)
                    .all(|(&old, &new)| step.is_same(old, new, after, &run.log))
        };
        if same(&old, &new) {
            return Ok(false);
        }
        let added = if self.facts.adt == Adt::Stack {
            new.split_first()
        } else {
            new.split_last()
        };
        let added = added.filter(|(it, rest)| it.is_single(content, after) && same(&old, rest));
        let taken = old
            .split_first()
            .filter(|(it, rest)| it.is_single(content, step.before) && same(rest, &new));
        let (added, taken) = (added.map(|it| *it.0), taken.map(|it| *it.0));
        if (added.and_then(Holder::node)).is_some_and(|node| self.accept_offer(run, node, pc)) {
            self.notes.add(pc, Note::Helps);
            return Ok(false);
        }
        let call = run.view.call;
        match (added, taken, self.facts.role(run.pc)) {
            _ if call.done => return Err("this may be the call's second change to the content"),
            (Some(added), _, Role::Put)
                if call.offer.is_none() && added.colour(&run.view.heap) == call.value =>
            {
                run.view.call.take_effect();
            }
            (_, Some(taken), Role::Take) => {
                let mut colour = taken.colour(step.before);
                if colour == 0 {
                    colour = run.new_colour();
                    if let Some(node) = taken.node()
                        && !run.log.wrote(node, CLASSES)
                    {
                        run.view.heap[node].colour = colour;
                    }
                }
                run.view.call.take_effect();
                run.view.call.value = colour;
            }
            _ => return Err("this write may change the content in a way that its call does not"),
        }
        Ok(true)
    }

    /// An insertion that publishes its value outside the content offers it to all threads.
    fn manage_offers(&self, run: &mut Run, step: &Step<'_>) -> Result<(), &'static str> {
        let Some(offer) = self
            .layout
            .offer
            .as_ref()
            .filter(|_| step.content.allows_offers())
        else {
            return Ok(());
        };
        let (offered, View { call, heap, .. }) = (offer.bits(Value::Int(1)), &mut run.view);
        if run
            .log
            .nodes
            .iter()
            .any(|entry| entry.mask & CLASSES != 0 && heap[entry.node].label.may(offered))
        {
            return Err("this may overwrite a value that another call is inserting");
        }
        let waits = |&node: &Id| {
            heap[node].colour == call.value && !step.new.iter().any(|item| item.node == node)
        };
        if self.facts.role(run.pc) == Role::Put
            && !call.done
            && call.offer.is_none()
            && let Some(node) = run.log.fresh.iter().find(waits)
        {
            // The node is fresh, so nobody else can own its offer.
            heap[node]
                .label
                .set(offer.mask() | offer.unowned(), offered);
            call.offer = Some(node);
        }
        Ok(())
    }

    /// If the node is on offer, its entry into the content is where its owner's call takes effect.
    fn accept_offer(&self, run: &mut Run, node: Id, pc: Pc) -> bool {
        let Some(offer) = &self.layout.offer else {
            return false;
        };
        let accepted = offer.bits(Value::Int(0));
        if run.view.heap[node].label.may(accepted) {
            return false;
        }
        run.log
            .save(&run.view.heap, node, offer.mask() | offer.unowned(), pc);
        run.view.heap[node].label.set(offer.mask(), accepted);
        self.notice_help(&mut run.view);
        true
    }
}
