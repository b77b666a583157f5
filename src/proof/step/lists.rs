//! A thread's lists of nodes. Each label says which of them its nodes are in.

use super::{Flow, Halt, Run, Sink, Stepper};
use crate::ir::{Local, Op, Operand, Pc};
use crate::proof::domain::{Id, Kind, Label, Lengths, Value, materialise, spots};
use crate::proof::model::{Bits, NodeSet};

impl<S: Sink> Stepper<'_, S> {
    /// The bit with which a node of that label's family is in the list.
    fn member_bit(&self, list: Local, label: &Label) -> Bits {
        let model = self.plan.model();
        let index = model.lists.iter().position(|&other| other == list);
        index
            .and_then(|at| model.family(label.family).lists.get(at).copied())
            .unwrap_or_default()
    }

    fn set_member(&self, list: Local, label: &mut Label, may_be_in: bool, may_be_out: bool) {
        let bit = self.member_bit(list, label);
        label.bits.set(
            bit | bit.partners(),
            bit.when(may_be_in) | bit.partners().when(may_be_out),
        );
    }

    pub(super) fn copy_list(&self, run: &mut Run, to: Local, from: Operand) {
        for label in run.view.heap.labels_mut() {
            let bit = from
                .local()
                .map_or(Bits::NONE, |from| self.member_bit(from, label));
            self.set_member(
                to,
                label,
                label.may(bit),
                bit.is_empty() || label.may(bit.partners()),
            );
        }
    }

    /// The node of an element, which is surely in the list or surely not. `None` for `NULL`.
    fn listed_node(&mut self, run: &mut Run, list: Local, element: Operand) -> Flow<Option<Id>> {
        let node = match run.view.locals.eval(element) {
            Value::NULL => return Ok(None),
            Value::Node(node, 0) => node,
            _ => return Err(self.unsupported(run, "the proof cannot tell which node this is")),
        };
        if run.view.heap[node].kind == Kind::Floating {
            self.place(run, node)?;
            return self.listed_node(run, list, element);
        }
        let (heap, label) = (&run.view.heap, run.view.heap[node].label);
        let others = heap
            .ids()
            .filter(|&id| id != node)
            .map(|id| &heap[id].label)
            .chain(&heap.summaries);
        let mut members = others.filter(|other| other.may(self.member_bit(list, other)));
        if members.any(|other| other.may_be_reused_by(&label) || label.may_be_reused_by(other)) {
            return Err(self.unsupported(
                run,
                "the list may hold this address under a node that has been freed",
            ));
        }
        let bit = self.member_bit(list, &label);
        self.split(
            run,
            (label.bits & (bit | bit.partners())).each(),
            |view, chosen| {
                view.heap[node].label.bits.set(bit | bit.partners(), chosen);
                true
            },
        )?;
        Ok(Some(node))
    }

    pub(super) fn list_instruction(&mut self, run: &mut Run) -> Flow {
        let op = self.op(run);
        if let Op::ListClear { list, next } = *op {
            self.copy_list(run, list, Operand::NULL);
            run.assign(list, Value::List(false), next);
            return Ok(());
        }
        let (Op::ListAdd { list, .. }
        | Op::ListRemove { list, .. }
        | Op::ListContains { list, .. }
        | Op::ListTake { list, .. }) = *op
        else {
            unreachable!("it is an instruction on a list");
        };
        let Value::List(has_null) = run.view.locals.get(list) else {
            return Err(self.unsupported(run, "the proof has lost track of this list"));
        };
        match *op {
            Op::ListAdd { element, next, .. } | Op::ListRemove { element, next, .. } => {
                let adds = matches!(op, Op::ListAdd { .. });
                let node = self.listed_node(run, list, element)?;
                if let Some(node) = node {
                    // The pool, in which the view keeps what is listed, has only published nodes.
                    self.publish(run, node)?;
                    self.set_member(list, &mut run.view.heap[node].label, adds, !adds);
                }
                run.assign(
                    list,
                    Value::List(if node.is_none() { adds } else { has_null }),
                    next,
                );
            }
            Op::ListContains {
                element, yes, no, ..
            } => {
                let label = self
                    .listed_node(run, list, element)?
                    .map(|node| run.view.heap[node].label);
                let is_member =
                    label.map_or(has_null, |label| label.may(self.member_bit(list, &label)));
                run.go(if is_member { yes } else { no });
            }
            Op::ListTake { to, some, none, .. } => {
                self.take_each(run, list, (to, some));
                if has_null {
                    run.view.locals.set(list, Value::List(false));
                    run.assign(to, Value::NULL, some);
                } else {
                    self.assume_empty(run, list)?;
                    run.assign(to, Value::Undefined, none);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn take_each(&mut self, run: &Run, list: Local, (to, some): (Local, Pc)) {
        let (plan, model) = (self.plan, self.plan.model());
        for family in 1..model.families.len() as u8 {
            let mut wanted = Label {
                family,
                ..Label::of_any_address(plan.goal.watcher.none())
            };
            wanted.bits =
                model.family(family).groups.all - self.member_bit(list, &wanted).partners();
            for spot in spots(
                &run.view.heap,
                model,
                &wanted,
                (NodeSet::default(), NodeSet::default()),
            ) {
                let mut other = run.fork();
                let node = materialise(&mut other.view.heap, plan, spot);
                self.set_member(list, &mut other.view.heap[node].label, false, true);
                other.assign(to, Value::Node(node, 0), some);
                self.pending.push(other);
            }
        }
    }

    fn assume_empty(&self, run: &mut Run, list: Local) -> Flow {
        let heap = &mut run.view.heap;
        for label in heap.labels_mut() {
            label.bits -= self.member_bit(list, label);
        }
        let is_possible = |label: &Label| label.may(self.member_bit(list, label).partners());
        heap.summaries.retain(|label| is_possible(label));
        for id in heap.ids() {
            if heap.inside(id).next().is_none() {
                heap[id].lengths = heap[id].lengths & Lengths::ONE;
            }
        }
        let is_whole = heap.nodes[1..]
            .iter()
            .all(|it| is_possible(&it.label) && it.lengths != Lengths::NONE);
        is_whole.then_some(()).ok_or(Halt::Over)
    }
}
