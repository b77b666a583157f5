//! Critical sections of one global lock, run as single steps.
//!
//! That hides a list which is broken for a moment. It is sound if nothing that other threads do
//! meanwhile touches what the section does, and the checks here show that at every access.

use super::access::Location;
use super::{Flow, Halt, Run, Sink, Stepper};
use crate::ir::{Op, Operand};
use crate::observer::RETIRE;
use crate::proof::domain::{GLOBALS, Id, Kind, Value};
use crate::proof::model::{Atom, Sort};

impl<S: Sink> Stepper<'_, S> {
    pub(super) fn unguarded(&self, run: &Run) -> Halt {
        self.unsupported(
            run,
            "this is not kept apart from the critical sections of the lock",
        )
    }

    /// Checks the next instruction. Others may be inside a section whenever it looks at the lock,
    /// so this adds the run that finds the lock taken.
    pub(super) fn guard_section(&mut self, run: &mut Run) -> Flow {
        let (plan, model) = (self.plan, self.plan.model());
        let Some(lock) = plan
            .strategy
            .section_lock
            .filter(|_| model.operation_at(run.pc).is_some())
        else {
            return Ok(());
        };
        let (is_inside, op) = (plan.is_in_section(&run.view.heap), self.op(run));
        let operands: Vec<Operand> = match op {
            Op::Cas { words, .. } => words.iter().map(|word| word.expected).collect(),
            Op::Branch {
                left: left @ Operand::Local(_),
                right: right @ Operand::Local(_),
                ..
            } => vec![*left, *right],
            Op::Delete { pointer, .. } => vec![*pointer],
            Op::Invoke {
                call: RETIRE,
                arguments,
                ..
            } => arguments.clone(),
            Op::Invoke { .. } => return Err(self.unguarded(run)),
            Op::New { .. } if plan.goal.scheme.recycles => return Err(self.unguarded(run)),
            Op::Return { .. } if is_inside => return Err(self.unguarded(run)),
            _ => Vec::new(),
        };
        let places = op.places();
        let globals = || {
            places
                .iter()
                .filter_map(|&place| self.find(run, place))
                .filter(|it| it.0 == GLOBALS)
                .map(|it| it.1)
        };
        let is_unshared = |field| {
            field == lock
                || !plan.strategy.mutable.has(field)
                || model.fields[field].sort == Sort::Ignored && !plan.strategy.memory.finds_races()
        };
        let pointers = places.iter().map(|place| place.base).chain(operands);
        let mut nodes = pointers.filter_map(|pointer| run.view.locals.eval(pointer).node());
        if !(is_inside || globals().all(is_unshared))
            || !nodes.all(|id| self.is_exclusive(run, id, is_inside))
        {
            return Err(self.unguarded(run));
        }
        if globals().any(|field| field == lock)
            && !is_inside
            && !std::mem::replace(&mut run.has_seen_lock, true)
        {
            let field = &model.fields[lock];
            let take = |run: &mut Run| {
                run.view.heap[GLOBALS]
                    .label
                    .bits
                    .set(field.group, field.bit(Atom::Int(1)))
            };
            match plan.is_paused(&run.view.heap) && !self.has_paused(run) {
                true => take(run),
                false => self.branch_off(run, take),
            }
        }
        Ok(())
    }

    /// The run may wait for ever. A section that does so is never seen, and neither is a node that it has lost.
    pub(super) fn wait(&mut self, run: &Run) -> Flow {
        self.sink.wait(run);
        self.require_end(run)
    }

    pub(super) fn require_end(&self, run: &Run) -> Flow {
        match self.plan.goal.options.checks.leaks && self.plan.is_in_section(&run.view.heap) {
            true => Err(self.unguarded(run)),
            false => Ok(()),
        }
    }

    fn has_paused(&self, run: &Run) -> bool {
        let flag = self
            .plan
            .pause_field()
            .map(|it| &self.plan.model().fields[it]);
        flag.is_some_and(|it| {
            !run.view.heap[GLOBALS]
                .label
                .bits
                .surely(it.owner)
                .is_empty()
        })
    }

    /// A section that has written may end a step at the head of a loop. The effects of its steps
    /// add up to that of the whole, and the flag keeps other threads out between them.
    pub(super) fn set_pause(&mut self, run: &mut Run) -> Flow {
        let is_inside = self.plan.is_in_section(&run.view.heap);
        let changes = if is_inside {
            !run.log.is_empty()
        } else {
            self.has_paused(run)
        };
        match self.plan.pause_field().filter(|_| changes) {
            Some(field) => self
                .write(
                    run,
                    Location {
                        node: GLOBALS,
                        field,
                    },
                    Value::Int(is_inside.into()),
                    false,
                )
                .map(drop),
            None => Ok(()),
        }
    }

    /// A section has to itself the nodes that were linked before it, and each thread its private and
    /// its claimed ones. Outside a section they must not be linked now.
    fn is_exclusive(&self, run: &Run, id: Id, is_inside: bool) -> bool {
        let (heap, roots) = (&run.view.heap, &self.plan.roots);
        let was_linked =
            || run.log.fresh.has(id) || run.log.undo(heap, self.plan.model()).linked(roots).has(id);
        let is_ours = || heap[id].label.is_claimed() || was_linked();
        !heap[id].label.may_be_freed()
            && match heap[id].kind {
                Kind::Private => true,
                Kind::Published => (is_inside || !heap.linked(roots).has(id)) && is_ours(),
                Kind::Floating => false,
            }
    }

    /// No effect tells of the lock: between steps it is always free. Says whether it has changed.
    pub(super) fn write_section_lock(
        &self,
        run: &mut Run,
        at: Location,
        value: Value,
    ) -> Flow<bool> {
        let (model, is_inside) = (self.plan.model(), self.plan.is_in_section(&run.view.heap));
        let field = &model.fields[at.field];
        let (bits, atom) = (
            &mut run.view.heap[GLOBALS].label.bits,
            value.int().map(Atom::Int),
        );
        let owner = match (field.atom(*bits), atom) {
            (old, Some(new)) if old == new => return Ok(false),
            (Atom::Int(0), Some(Atom::Int(1))) => field.owner,
            (_, Some(Atom::Int(0))) if is_inside || model.operation_at(run.pc).is_none() => {
                field.owner | field.owner.partners()
            }
            _ => return Err(self.unguarded(run)),
        };
        bits.set(
            field.written_bits(),
            owner | atom.map(|it| field.bit(it)).unwrap_or_default(),
        );
        run.has_seen_lock = false;
        Ok(true)
    }
}
