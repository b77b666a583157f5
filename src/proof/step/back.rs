//! Back links, as in a doubly linked list.
//!
//! A ghost flag in a linked node says that its back link points to a linked node whose link points to it.
//! So a load finds the predecessor in the shape. Each step brings the flags up to date at its end.

use super::access::Location;
use super::{Flow, Run, Sink, Stepper};
use crate::proof::domain::{Heap, Id, Label, Lengths, Target, Value};
use crate::proof::model::{Atom, FieldId, NodeSet};

fn predecessors(heap: &Heap, linked: NodeSet, node: Id) -> NodeSet {
    linked
        .iter()
        .filter(|&id| heap[id].to == Target::Node(node))
        .collect()
}

impl<S: Sink> Stepper<'_, S> {
    /// The back link of such a node, and its flag.
    fn back_link(&self, label: &Label) -> Option<(FieldId, FieldId)> {
        let model = self.plan.model();
        let (offset, flag) = model.hints.back_link?;
        let link = model
            .field_at(label.family, offset)
            .filter(|&it| !self.plan.strategy.links.has(it))?;
        Some((link, model.field_at(label.family, flag)?))
    }

    /// Splits the run until a back link that is right has a name for its target.
    pub(super) fn find_predecessor(&mut self, run: &mut Run, at: Location) -> Flow {
        let (plan, model, node) = (self.plan, self.plan.model(), run.view.heap[at.node]);
        let Some((_, flag)) = self.back_link(&node.label).filter(|it| it.0 == at.field) else {
            return Ok(());
        };
        let (field, is_written) = (
            &model.fields[at.field],
            run.log
                .of(at.node)
                .is_some_and(|it| it.fields.has(at.field)),
        );
        // The flags are about the heap before the step.
        let before = run.log.undo(&run.view.heap, model);
        let linked = before.linked(&plan.roots);
        if node.slots[field.slot] != 0
            || is_written
            || !linked.has(at.node)
            || model.operation_at(run.pc).is_none()
        {
            return Ok(());
        }
        self.focus(run, Location { field: flag, ..at })?;
        if model.fields[flag].atom(run.view.heap[at.node].label.bits) != Atom::Int(1) {
            return Ok(());
        }
        let mut cases: Vec<(Id, Option<Label>)> = Vec::new();
        for id in predecessors(&before, linked, at.node).iter() {
            cases.extend(before[id].lengths.meets(Lengths::ONE).then_some((id, None)));
            cases.extend(before.inside(id).map(|&label| (id, Some(label))));
        }
        self.split(run, cases, |view, (id, inner)| {
            let last = inner.map_or(id, |label| view.heap.split(id, Lengths::ANY, label));
            // An edge that the step has relinked was short, and is no longer the same.
            if inner.is_some() || before[id].lengths.is_long() {
                view.heap.narrow(last, Lengths::ONE);
            }
            view.heap[at.node].slots[field.slot] = last;
            view.heap[at.node].label.bits -= field.group - field.pointers;
            view.heap[at.node].label.may(field.pointers)
        })
    }

    pub(super) fn update_back_links(&mut self, run: &mut Run, is_init: bool) -> Flow {
        let (plan, model) = (self.plan, self.plan.model());
        if model.hints.back_link.is_none() || run.log.is_empty() {
            return Ok(());
        }
        let before = run.log.undo(&run.view.heap, model);
        let was_linked = if is_init {
            NodeSet::default()
        } else {
            before.linked(&plan.roots)
        };
        let linked = run.view.heap.linked(&plan.roots);
        for node in linked.iter() {
            let heap = &run.view.heap;
            let Some((link, flag)) = self.back_link(&heap[node].label) else {
                continue;
            };
            let is_right = model.fields[flag].bit(Atom::Int(1));
            if !was_linked.has(node) && heap.inside(node).any(|it| it.may(is_right)) {
                return Err(self.unsupported(
                    run,
                    "the proof has lost sight of the back links in this list",
                ));
            }
            let (old, new) = (
                predecessors(&before, was_linked, node),
                predecessors(heap, linked, node),
            );
            let is_written = run.log.of(node).is_some_and(|it| it.fields.has(link));
            if is_written || !was_linked.has(node) || !(old - new).is_empty() {
                let target = heap[node].slots[model.fields[link].slot];
                let is_right = new.has(target) && !heap[target].lengths.is_long();
                self.write(
                    run,
                    Location { node, field: flag },
                    Value::Int(is_right.into()),
                    false,
                )?;
            }
        }
        Ok(())
    }
}
