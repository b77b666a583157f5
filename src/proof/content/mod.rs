//! Linearizability, by reading the content off the heap.
//!
//! A step leaves the content alone, or is its call's only change and so its linearization point. A
//! call that changes nothing must have seen an instant that fits its result.

mod judge;
mod order;
mod reading;
mod request;

pub(super) use self::judge::{Outcome, Step};
pub(super) use self::order::{assume_empty, learn_order, plain_set, settle, with_key_first};
pub(super) use self::reading::*;
pub(super) use self::request::{Desk, Request, notice_service, posted};
use super::domain::{
    Call, Flags, GLOBALS, Heap, Kind, Label, Roles, Target, UNBOUNDED, Value, View,
};
use super::model::{Bits, Filter};
use super::plan::Plan;
use crate::ir::{Argument, Operation, Pc};
use crate::spec::{Case, Change, Codes, Method, When};

impl Call {
    /// A call that has seen nothing yet. It awaits only the instants that its result can need.
    pub(super) fn begin(operation: &Operation, returns_value: bool) -> Self {
        let method = operation.role.method();
        let idle = || {
            method
                .cases
                .iter()
                .filter(|case| case.change == Change::Nothing)
        };
        let witnesses = returns_value && idle().any(|case| case.yields);
        let is_silent_query = operation.codes == Codes::Silent && method.is_query();
        Self {
            awaits_present: !witnesses
                && !is_silent_query
                && idle().any(|case| case.when == When::Present),
            awaits_absent: idle().any(|case| case.when == When::Absent)
                || method.may(Change::Clear),
            witnesses,
            argument: operation
                .parameters
                .iter()
                .any(|it| it.argument == Argument::Value && method.takes_value)
                .into(),
            ..Self::default()
        }
    }

    /// Whether the call may return as in `case`, with that value.
    pub(super) fn fits(&self, case: &Case, value: Option<Value>) -> bool {
        let value = value.filter(|_| case.yields);
        match self.done {
            Some((change, was_present)) => {
                case.change == change
                    && was_present.is_none_or(|it| case.when.holds(it))
                    && value.is_none_or(|it| self.taken != 0 && it.colour() == self.taken)
            }
            None if case.change == Change::Clear => !self.awaits_absent,
            None if case.change != Change::Nothing => false,
            None => match (case.when, value) {
                (_, Some(value)) => matches!(
                    value,
                    Value::Data {
                        witnessed: true,
                        ..
                    }
                ),
                (When::Present, _) => !self.awaits_present && !self.witnesses,
                (When::Absent, _) => !self.awaits_absent,
                (When::Always, _) => true,
            },
        }
    }
}

/// Why a result may be wrong.
pub(super) fn complaint(call: &Call, method: &Method) -> &'static str {
    match call.done {
        Some(_) => {
            "this call changes the content, and may return a result or a value that does not go with that"
        }
        None if method.is_query() => "this result may fit no instant of the call",
        None => {
            "this call changes nothing, and may report that it did, or a result that fits no instant of it"
        }
    }
}

/// Lets the ghost counter agree with the shape. False if it cannot.
pub(super) fn agrees_with_size(plan: &Plan, heap: &mut Heap) -> bool {
    let (Some(reading), Some(size)) = (&plan.strategy.reading, plan.size_symbol(heap)) else {
        return true;
    };
    let (mut least, mut most) = (0, 0_i64);
    for item in reading
        .items(plan, heap)
        .into_iter()
        .filter(|&it| reading.may_hold(it, heap, reading.clients))
    {
        least += i64::from(item.exists(heap) && reading.must_count(reading.bits(item, heap)));
        most = if item.is_segment {
            UNBOUNDED
        } else {
            most.saturating_add(1)
        };
    }
    heap.bounds.require_between(size, 0, least, most)
}

/// Whether the call at `pc` is about one key. Proofs key by key add up only for such calls.
pub(super) fn takes_key(plan: &Plan, pc: Option<Pc>) -> bool {
    let operation = pc.and_then(|pc| plan.model().operation_at(pc));
    operation.is_some_and(|it| it.role.method().takes_key)
}

/// Lets the call remember what the content is at this instant, at which the heap is `heap` or else
/// the view's own. Says whether that was news.
pub(super) fn observe(plan: &Plan, view: &mut View, is_keyed: bool, heap: Option<&Heap>) -> bool {
    let Some(reading) = plan
        .strategy
        .reading
        .as_ref()
        .filter(|_| view.call.is_watching())
    else {
        return false;
    };
    let is_current = heap.is_none();
    let heap = heap.unwrap_or(&view.heap);
    let items = reading.items(plan, heap);
    let (is_present, holder) = if is_keyed {
        let holder = reading.holder(reading.classes(plan).same, &items, heap);
        (holder.map(|it| it.is_some()), holder.flatten())
    } else {
        let front = items
            .iter()
            .copied()
            .find(|&item| reading.may_hold(item, heap, reading.clients));
        (
            reading.is_filled(&items, heap),
            front.filter(|it| !it.is_segment && reading.must_count(reading.bits(*it, heap))),
        )
    };
    let before = view.call;
    view.call.awaits_present &= is_present != Some(true);
    view.call.awaits_absent &= is_present != Some(false);
    if let Some(holder) = holder.filter(|_| view.call.witnesses)
        && let Some(value) = reading.value_of(holder)
    {
        let slot = plan.model().fields[value].slot;
        let colour = heap[holder.node].slots[slot];
        for value in view.locals.values_mut() {
            if let Value::Data {
                colour: own,
                witnessed,
                ..
            } = value
            {
                *witnessed |= colour != 0 && *own == colour;
            }
        }
        // The shared variables have one flag for all their values.
        if is_current && (holder.node != GLOBALS || plan.model().family(0).data_slots.len() == 1) {
            view.heap[holder.node].label.flags -= Flags::UNWITNESSED;
        }
    }
    view.call != before
}

/// Pins a sentinel at the end, the view's key while it matters, and the node that the call took.
pub(super) fn pin(plan: &Plan, view: &View, roles: &mut Roles) {
    let (heap, Some(reading)) = (&view.heap, &plan.strategy.reading) else {
        return;
    };
    let item = &plan.model().fields[reading.item];
    let is_watching =
        plan.goal.adt.is_keyed() && (view.call.is_watching() || plan.strategy.shared_key);
    let same = if is_watching {
        reading.classes(plan).same
    } else {
        Bits::NONE
    };
    for id in roles
        .linked
        .iter()
        .filter(|&id| heap[id].label.family == item.family)
    {
        let node = &heap[id];
        let is_last = matches!(node.to, Target::End(_)) && !node.lengths.is_long();
        if is_last && !node.label.may(reading.clients) || node.label.must(reading.item_group, same)
        {
            roles.pinned.insert(id);
        }
    }
    let taken = view.call.taken;
    if let Some(value) = reading
        .value
        .filter(|_| taken != 0 && view.locals.values().all(|it| it.colour() != taken))
    {
        let slot = plan.model().fields[value].slot;
        let holds =
            |&id: &u8| heap[id].label.family == item.family && heap[id].slots[slot] == taken;
        roles.pinned |= roles.linked.iter().find(holds).into_iter().collect();
    }
}

/// The bits of a named node that a join must not blur, for the sake of the call's result.
pub(super) fn partition(plan: &Plan, call: &Call, label: &Label, is_linked: bool) -> Bits {
    let is_watching = plan.goal.adt.is_keyed() && (call.is_watching() || plan.strategy.shared_key);
    let Some(reading) = plan.strategy.reading.as_ref().filter(|_| is_watching) else {
        return Bits::NONE;
    };
    let same = reading.classes(plan).same;
    if label.family != plan.model().fields[reading.item].family {
        Bits::NONE
    } else if label.must(reading.item_group, same) {
        same | reading.mark.map_or(Bits::NONE, |(_, _, marked)| marked)
    } else {
        (reading.item_group | Bits::SIDE).when(!is_linked && call.awaits_absent)
    }
}

/// In a list with no order, the nodes up to the view's key are *ahead*. A node stays so until the
/// pool is emptied, so a traversal that starts at one cannot miss a key that stays in the set.
pub(super) fn mark_ahead(plan: &Plan, view: &mut View, is_emptied: bool) {
    let Some(reading) = plan
        .strategy
        .reading
        .as_ref()
        .filter(|_| plan.marks_ahead())
    else {
        return;
    };
    let heap = &mut view.heap;
    if is_emptied {
        for node in &mut heap.nodes[1..] {
            node.label.bits.set(
                Bits::SIDE,
                if node.kind == Kind::Floating {
                    Bits::SIDE
                } else {
                    Bits::BEHIND
                },
            );
            node.label.successor = Filter::ANY;
        }
        heap.summaries
            .iter_mut()
            .for_each(|label| label.bits.set(Bits::SIDE, Bits::BEHIND));
    }
    let items = reading.items(plan, heap);
    let holder = reading
        .holder(reading.classes(plan).same, &items, heap)
        .flatten();
    let Some(end) = items
        .iter()
        .position(|&item| Some(item) == holder)
        .filter(|_| view.call.awaits_absent)
    else {
        return;
    };
    for item in &items[..=end] {
        match item.is_segment {
            true => heap
                .inside_mut(item.node)
                .for_each(|label| label.bits.set(Bits::SIDE, Bits::AHEAD)),
            false => heap[item.node].label.bits.set(Bits::SIDE, Bits::AHEAD),
        }
    }
}
