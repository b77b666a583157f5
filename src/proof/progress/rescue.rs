//! Further calls that the scheduler may start, so that a call which waits for other threads can return.

use itertools::Itertools;

use super::{Gap, Runs};
use crate::ir::{Argument, Local, Op, Operand, Pc, Role};
use crate::proof::content;
use crate::proof::domain::{Effect, Label, View};
use crate::proof::model::{Atom, Bits, FieldId, FieldSet};
use crate::spec::Change;

impl Runs<'_> {
    /// Whether new threads can remove each key of a set, first to last, and each call then returns alone.
    pub(super) fn end_once_drained(&self) -> Result<bool, Gap> {
        let (plan, operations) = (self.plan, &self.plan.model().program.operations);
        let mut arguments = operations.iter().flat_map(|it| &it.parameters);
        let removes = |it: &&crate::ir::Operation| {
            it.role.method().takes_key && it.role.method().may(Change::Remove)
        };
        let (Some(reading), Some(removal)) =
            (content::plain_set(plan), operations.iter().find(removes))
        else {
            return Ok(false);
        };
        if arguments.any(|it| matches!(it.argument, Argument::Thread { limit: Some(_) })) {
            return Ok(false);
        }
        let idle = self.views.iter().filter(|it| it.pc.is_none());
        let starts = idle
            .flat_map(|it| content::with_key_first(plan, reading, it.clone()))
            .collect_vec();
        if self
            .alone(&starts, Some(removal))?
            .is_none_or(|it| it.may_stop || it.may_change_nothing)
        {
            return Ok(false);
        }
        let drained = self.views.iter().cloned().filter_map(|mut view| {
            (!plan.is_between_steps(&view) || content::assume_empty(plan, reading, &mut view.heap))
                .then_some(view)
        });
        let (idle, running): (Vec<View>, Vec<View>) = drained.partition(|it| it.pc.is_none());
        // A call that waits before its first step has no view of its own.
        for operation in operations {
            if self.alone(&idle, Some(operation))?.is_none() {
                return Ok(false);
            }
        }
        Ok(self.alone(&running, None)?.is_some())
    }

    /// The flags in records that only a record's own thread sets, and that it has a call to clear.
    /// Such a flag is a lock, even though it outlasts calls.
    pub(super) fn revocable_flags(
        &self,
        candidates: FieldSet,
        effects: &[Effect],
    ) -> Result<FieldSet, Gap> {
        let mut flags = FieldSet::default();
        let Some(pointers @ [pointer, _]) = self.record_pointer(effects) else {
            return Ok(flags);
        };
        let program = &self.plan.model().program;
        for flag in candidates
            .iter()
            .filter(|&it| self.is_set_by_owner(it, pointers))
        {
            let may_be_set = |view: &View| {
                self.record(view, pointer)
                    .is_some_and(|it| self.may_be_set(it, flag))
            };
            let holders = self
                .views
                .iter()
                .filter(|it| it.pc.is_none() && may_be_set(it))
                .cloned()
                .collect_vec();
            for operation in program.operations.iter().filter(|it| it.role != Role::Part) {
                let returns = self.alone(&holders, Some(operation))?;
                if returns.is_some_and(|it| !it.may_stop && !it.views.iter().any(may_be_set)) {
                    flags.insert(flag);
                    break;
                }
            }
        }
        Ok(flags)
    }

    fn record<'v>(&self, view: &'v View, pointer: Local) -> Option<&'v Label> {
        Some(&view.heap[view.locals.get(pointer).node()?].label)
    }

    fn may_be_set(&self, label: &Label, flag: FieldId) -> bool {
        let field = &self.plan.model().fields[flag];
        label.family == field.family && label.may(field.owning)
    }

    /// The thread-local that holds the one record which `join` makes, if no thread takes another's.
    /// With the local that it gets that from.
    fn record_pointer(&self, effects: &[Effect]) -> Option<[Local; 2]> {
        let model = self.plan.model();
        let idle = || self.views.iter().filter(|it| it.pc.is_none());
        let mut named = idle().flat_map(|view| view.locals.0.iter().map(move |it| (view, it.0)));
        let (_, pointer) = named.find(|it| {
            self.record(it.0, it.1)
                .is_some_and(|it| self.plan.is_own_record(it))
        })?;
        let writes = model
            .program
            .code
            .iter_enumerated()
            .filter(|it| it.1.op.overwrites(1).contains(&pointer));
        let (pc, instruction) = writes.exactly_one().ok()?;
        let made = match instruction.op {
            Op::Assign { value, .. } => value.local()?,
            _ => pointer,
        };
        let makes = model
            .program
            .code
            .iter_enumerated()
            .filter(|it| it.1.op.overwrites(1).contains(&made));
        let (site, new) = makes.exactly_one().ok()?;
        let is_made_once = matches!(new.op, Op::New { .. })
            && [pc, site].iter().all(|&it| {
                model
                    .operation_at(it)
                    .is_some_and(|it| it.role == Role::Join)
            })
            && !model
                .program
                .reverse_postorder(new.op.successors())
                .contains(&site)
            && (pc == site
                || model
                    .program
                    .reverse_postorder_while(new.op.successors(), |it| it != pc)
                    .iter()
                    .all(|&it| !matches!(model.program.code[it].op, Op::Return { .. })));
        let is_kept = effects
            .iter()
            .flat_map(|it| &it.changes)
            .all(|it| !it.mask.meets(Bits::CLAIM))
            && idle()
                .filter_map(|it| self.record(it, pointer))
                .all(|it| self.plan.is_own_record(it));
        (is_made_once && is_kept).then_some([pointer, made])
    }

    /// Whether each write that may take the flag from rest goes through the thread's own pointer.
    fn is_set_by_owner(&self, flag: FieldId, pointers: [Local; 2]) -> bool {
        let model = self.plan.model();
        let field = &model.fields[flag];
        let is_set = |operand: Operand| {
            operand
                .number()
                .map(|it| field.bit(Atom::Int(it)).meets(field.owning))
        };
        let is_harmless = |pc: Pc| match &model.program.code[pc].op {
            op if model.operation_at(pc).is_some()
                && op
                    .places()
                    .iter()
                    .all(|it| it.base.local().is_some_and(|it| pointers.contains(&it))) =>
            {
                true
            }
            Op::Store { words, .. } => words.iter().all(|it| is_set(it.1) == Some(false)),
            Op::Cas { words, .. } => words
                .iter()
                .all(|it| is_set(it.expected) == Some(true) || is_set(it.new) == Some(false)),
            op => !op.writes_memory(),
        };
        self.plan.masks(field.family).record_mark.is_some()
            && model
                .accessed
                .iter_enumerated()
                .all(|(pc, fields)| !fields.has(flag) || is_harmless(pc))
    }
}
