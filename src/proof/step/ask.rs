//! What ghost code asks about the life of a node, and the nodes that it picks.

use super::access::Location;
use super::{Flow, Run, Sink, Stepper};
use crate::ir::{Operand, Pc, Question};
use crate::proof::domain::{Flags, GLOBALS, Kind, Value};
use crate::proof::model::{Bits, Filter, Sort};
use crate::proof::strategy::Details;

impl<S: Sink> Stepper<'_, S> {
    pub(super) fn ask(
        &mut self,
        run: &mut Run,
        question: Question,
        node: Operand,
        (yes, no): (Pc, Pc),
    ) -> Flow {
        let Value::Node(id, _) = run.view.locals.eval(node) else {
            run.go(no);
            return Ok(());
        };
        let holds = match question {
            Question::IsLinked if run.view.heap[id].kind == Kind::Floating => {
                self.place(run, id)?;
                return self.ask(run, question, node, (yes, no));
            }
            Question::IsLinked => run.view.heap.linked(&self.plan.roots).has(id),
            Question::IsRetired if !run.view.heap[id].label.may(Bits::LIVE) => true,
            Question::IsRetired => {
                if run.view.heap[id].label.may(Bits::RETIRED) {
                    run.view.lost.details |= Details::PROTECTION;
                    self.branch_off(run, |other| other.go(yes));
                }
                let label = &mut run.view.heap[id].label;
                label.bits.set(Bits::LIFE, Bits::LIVE);
                label.flags -= Flags::FREED | Flags::ANCIENT;
                label.protection.retired = 0;
                false
            }
        };
        run.go(if holds { yes } else { no });
        Ok(())
    }

    /// A name for any published node, if that is what a load from there yields.
    pub(super) fn any_node(&self, run: &mut Run, at: Location) -> Flow<Option<Value>> {
        let model = self.plan.model();
        let field = &model.fields[at.field];
        if at.node != GLOBALS || model.hints.any_node != Some(field.offset) {
            return Ok(None);
        } else if field.sort != Sort::Pointer {
            return Err(self.unsupported(run, "the proof has lost sight of this node"));
        }
        Ok(Some(Value::Node(
            self.floating(run, field.target, Filter::ANY)?,
            0,
        )))
    }
}
