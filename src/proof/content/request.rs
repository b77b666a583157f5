//! Requests: calls that another thread's step may complete.
//!
//! A call *posts* itself in a ghost field of one node. A step *serves* it by clearing that field, as it
//! makes the change that the call is to make. The call sees that in its own view, and is then done.

use crate::proof::domain::{Call, Id, Label, REQUEST, Value, View};
use crate::proof::model::{Atom, FieldId, Model, Sort};
use crate::proof::plan::Plan;
use crate::spec::Change;

/// What the ghost field of a node holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::proof) enum Request {
    None,
    /// A call waits for the node's value to be inserted.
    Insert,
    /// A call waits for a value to be removed and put into the node.
    Remove,
}

/// The fields of a node that can carry a request.
#[derive(Clone, Copy)]
pub(in crate::proof) struct Desk {
    pub(in crate::proof) request: FieldId,
    pub(in crate::proof) value: FieldId,
}

impl Desk {
    pub(in crate::proof) fn of(model: &Model, label: &Label) -> Option<Self> {
        let mut fields = model.fields_of(label.family).filter(|_| label.family != 0);
        Some(Self {
            request: model.field_at(label.family, model.hints.request?.into())?,
            value: fields.find(|it| it.1.sort == Sort::Data)?.0,
        })
    }

    /// `None` if the label does not say.
    pub(in crate::proof) fn request_in(self, model: &Model, label: &Label) -> Option<Request> {
        let field = &model.fields[self.request];
        let is_it = |it: &Request| label.must(field.group, field.bit(Atom::Int(*it as i64)));
        [Request::None, Request::Insert, Request::Remove]
            .into_iter()
            .find(is_it)
    }
}

/// The node on which the viewer's call is posted.
pub(in crate::proof) fn posted(view: &View) -> Option<Id> {
    view.locals.get(REQUEST).node()
}

/// Completes the viewer's call if the latest step has served it.
pub(in crate::proof) fn notice_service(
    plan: &Plan,
    view: &mut View,
    is_insertion: bool,
) -> Result<(), &'static str> {
    const LOST: &str = "the proof cannot tell whether another thread has completed this call";
    let (model, Some(node)) = (plan.model(), posted(view)) else {
        return Ok(());
    };
    let label = view.heap[node].label;
    let desk = Desk::of(model, &label).ok_or(LOST)?;
    if desk.request_in(model, &label).ok_or(LOST)? != Request::None {
        return Ok(());
    }
    view.locals.set(REQUEST, Value::Unknown);
    let field = &model.fields[desk.value];
    let colour = view.heap[node].slots[field.slot];
    if is_insertion {
        if colour == 0 || colour != view.call.argument {
            return Err("another thread may insert a value other than this call's own for it");
        }
        view.call = Call::served(Change::Insert, 0);
    } else if !label.may(field.clients()) {
        (view.call.awaits_absent, view.call.is_answered) = (false, true);
    } else if label.must(field.group, field.clients()) {
        let taken = if colour == 0 {
            view.last_colour(model) + 1
        } else {
            colour
        };
        view.heap[node].slots[field.slot] = taken;
        view.call = Call::served(Change::Remove, taken);
    } else {
        return Err(LOST);
    }
    Ok(())
}
