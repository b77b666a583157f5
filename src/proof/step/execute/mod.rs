//! Runs one instruction.

mod updates;

use std::cmp::Ordering;
use std::ops::Range;

use smallvec::SmallVec;

use super::access::{Location, plain_value};
use super::commit::emit;
use super::compare::take_for_copy;
use super::{Flow, Halt, Run, Sink, Stepper};
use crate::ir::{Local, Op, Operand, Order, Pc, Place, Type, Word};
use crate::proof::domain::Value;
use crate::proof::model::{ANY_ADDRESS, Cycle, Extension, TRACKED_ADDRESS};
use crate::proof::notes::Note;
use crate::verdict::Kind;

pub(super) type Locations = SmallVec<[Location; 2]>;

/// With more values than this, an arbitrary number is a symbol.
const MAX_CHOICES: i64 = 24;

impl<S: Sink> Stepper<'_, S> {
    pub(super) fn execute(&mut self, run: &mut Run) -> Flow {
        let eval = |run: &Run, operand: Operand| run.view.locals.eval(operand);
        match *self.op(run) {
            Op::Goto { next } => run.go(next),
            Op::Assign { to, value, next }
                if self.epochs(run, value, |it| it.locals[to]).is_some() =>
            {
                let epochs = self.epochs(run, value, |_| true).into_iter().flatten();
                self.assign_each(run, to, epochs.map(Value::Int), next)?;
            }
            Op::Assign { to, value, next } => {
                if self.plan.model().program.locals[to].ty == Type::List {
                    self.copy_list(run, to, value);
                }
                run.assign(to, eval(run, value), next);
            }
            Op::Compute {
                to,
                op,
                word,
                left,
                right,
                next,
            } => {
                let operands = (eval(run, left), eval(run, right));
                let values = self.compute(run, op, word, operands, false)?;
                self.assign_each(run, to, values, next)?;
            }
            Op::Convert {
                to,
                word,
                value,
                next,
            } => {
                let value = self.convert(run, eval(run, value), word);
                run.assign(to, value, next);
            }
            Op::Element {
                to,
                base,
                index,
                stride,
                length,
                may_be_end,
                next,
            } => {
                let end = length.map(|length| i64::from(length) + i64::from(may_be_end));
                let address =
                    self.element(run, (eval(run, base), eval(run, index)), stride, end)?;
                run.assign(to, address, next);
            }
            Op::Arbitrary {
                to,
                low,
                high,
                next,
            } if [ANY_ADDRESS, TRACKED_ADDRESS].contains(&(low, high)) => {
                // Unless the program orders addresses, all others may as well lie above the tracked one.
                let count = if (low, high) == TRACKED_ADDRESS {
                    1
                } else {
                    2 + usize::from(self.plan.goal.key_order.is_some())
                };
                let classes = [Ordering::Equal, Ordering::Greater, Ordering::Less]
                    .into_iter()
                    .take(count);
                self.assign_each(
                    run,
                    to,
                    classes.map(|class| Value::Key(class, Extension::of(Word::ADDRESS))),
                    next,
                )?;
            }
            Op::Arbitrary {
                to,
                low,
                high,
                next,
            } if high.saturating_sub(low) < MAX_CHOICES => {
                self.assign_each(run, to, (low..=high).map(Value::Int), next)?;
            }
            Op::Arbitrary {
                to,
                low,
                high,
                next,
            } => {
                let symbol = run.view.heap.bounds.add(0, low, high);
                run.assign(to, Value::Number(symbol), next);
            }
            Op::Load {
                ref words,
                order,
                next,
            } => self.load(run, words, order, next)?,
            Op::Store {
                ref words,
                order,
                next,
            } => self.store(run, words, order, next)?,
            Op::Cas {
                ref words,
                order,
                failure_order,
                weak,
                success,
                failure,
            } => {
                self.cas(run, words, (order, failure_order), weak, (success, failure))?;
            }
            Op::Update {
                old,
                place,
                op,
                operand,
                order,
                next,
            } => self.update(run, (old, place), (op, operand), order, next)?,
            Op::Fence { order, next } => {
                self.fence(run, order);
                run.go(next);
            }
            Op::Lock {
                place,
                mode,
                weak,
                next,
                busy,
            } => self.lock(run, place, (mode, weak), (next, busy))?,
            Op::Unlock { place, next } => self.unlock(run, place, next)?,
            Op::New { to, next, .. } => self.allocate(run, to, next)?,
            Op::Delete { pointer, next } => {
                self.delete(run, pointer)?;
                run.go(next);
            }
            Op::Branch {
                test,
                left,
                right,
                yes,
                no,
            } => {
                self.place_beside_sentinel(run, [left, right])?;
                let operands = (eval(run, left), eval(run, right));
                let (model, notes) = (self.plan.model(), &self.plan.notes);
                let send = |run: &mut Run, holds: bool| {
                    notes.add(run.pc, if holds { Note::Holds } else { Note::Fails });
                    run.go(if holds { yes } else { no });
                };
                let is_ghost = model.program.code[run.pc].ghost;
                let is_copy = (is_ghost && model.hints.has_copies)
                    .then(|| take_for_copy(model, &mut run.view, operands));
                let holds = match is_copy.flatten() {
                    Some(is_copy) => is_copy,
                    // To ghost code, an undefined address may be any.
                    None if is_ghost
                        && model.hints.has_addresses
                        && operands.0 == Value::Undefined =>
                    {
                        self.branch_off(run, |other| send(other, false));
                        true
                    }
                    None => self.decide(run, test, operands, send)?,
                };
                send(run, holds);
            }
            Op::Ask {
                question,
                node,
                yes,
                no,
            } => self.ask(run, question, node, (yes, no))?,
            Op::Choose { yes, no } => {
                self.branch_off(run, |other| other.go(no));
                run.go(yes);
            }
            Op::Invoke {
                call,
                ref arguments,
                next,
            } => self.invoke_call(run, call, arguments, next)?,
            Op::Exit { next } => {
                self.exit_call(run);
                run.go(next);
            }
            Op::ListAdd { .. }
            | Op::ListRemove { .. }
            | Op::ListClear { .. }
            | Op::ListContains { .. }
            | Op::ListTake { .. } => {
                self.list_instruction(run)?;
            }
            Op::Return { code, value } => return self.finish_call(run, code, value),
            Op::Block => {
                self.wait(run)?;
                let instruction = &self.plan.model().program.code[run.pc];
                if !instruction.atomic && !instruction.ghost {
                    self.note_kept_locks(run);
                }
                if !self.plan.model().program.code[run.pc].atomic
                    && !self.plan.is_in_section(&run.view.heap)
                {
                    self.commit(run, Some(run.pc))?;
                    // What the thread has dropped shows in the normal form of its view.
                    let is_ghost = self.plan.model().program.code[run.pc].ghost;
                    if self.plan.goal.options.checks.leaks && !is_ghost && self.sink.wants_views() {
                        emit(self.plan, &mut run.view, Some(run.pc), self.sink)
                            .map_err(|obstacle| Halt::Alarm(Box::new(obstacle)))?;
                    }
                }
                return Err(Halt::Over);
            }
            Op::Fail { ref message } => return Err(self.failure(run, message)),
            Op::Unsupported { ref message, .. } => {
                return Err(self.alarm(run, Kind::Unsupported, message.clone()));
            }
        }
        Ok(())
    }

    /// What a constant may be that goes where epochs do, since views count those from the shared one.
    fn epochs(
        &self,
        run: &Run,
        value: Operand,
        goes_there: impl Fn(&Cycle) -> bool,
    ) -> Option<Range<i64>> {
        let model = self.plan.model();
        let cycle = model
            .cycle
            .as_ref()
            .filter(|it| it.is_epoch(value) && goes_there(it))?;
        model.operation_at(run.pc).map(|_| 0..cycle.modulus)
    }

    /// A reduction's own assertions stand for other obligations.
    fn failure(&self, run: &Run, message: &str) -> Halt {
        let obligations = &self.plan.model().hints.obligations;
        let kind = obligations.iter().find(|it| it.0 == message).map(|it| it.1);
        let message = if kind.is_some() {
            message.to_owned()
        } else {
            format!("this may fail: {message}")
        };
        self.alarm(run, kind.unwrap_or(Kind::Assertion), message)
    }

    /// Sets aside a run that takes another way.
    pub(super) fn branch_off(&mut self, run: &Run, change: impl FnOnce(&mut Run)) {
        let mut other = run.fork();
        change(&mut other);
        self.pending.push(other);
    }

    fn assign_each(
        &mut self,
        run: &mut Run,
        to: Local,
        values: impl IntoIterator<Item = Value>,
        next: Pc,
    ) -> Flow {
        let mut values = values.into_iter();
        let first = values.next().ok_or(Halt::Over)?;
        values.for_each(|value| self.branch_off(run, |other| other.assign(to, value, next)));
        run.assign(to, first, next);
        Ok(())
    }

    /// Looking for one node may rename another, so all are found before any is kept.
    fn locate_all(
        &mut self,
        run: &mut Run,
        places: impl Iterator<Item = Place> + Clone,
        writes: bool,
    ) -> Flow<Locations> {
        for place in places.clone().skip(1) {
            self.locate(run, place, writes)?;
        }
        places
            .map(|place| self.locate(run, place, writes))
            .collect()
    }

    fn load(&mut self, run: &mut Run, words: &[(Local, Place)], order: Order, next: Pc) -> Flow {
        if let [(to, place)] = *words
            && self.is_forgiven(run, place)?
        {
            run.assign(to, Value::Undefined, next);
            return Ok(());
        }
        let locations = self.locate_all(run, words.iter().map(|it| it.1), false)?;
        if let Some(node) = self.any_node(run, locations[0])? {
            run.assign(words[0].0, node, next);
            return Ok(());
        }
        let live = self.plan.model().future.at(Some(next));
        let targets: SmallVec<[_; 2]> = words
            .iter()
            .map(|it| Some((it.0, it.1.word)).filter(|it| !live.of(it.0).is_empty()))
            .collect();
        if !self.read_spuriously(run, &locations, &targets, order, next)? {
            return Err(Halt::Over);
        }
        if let ([at], [Some((to, word))]) = (&locations[..], &targets[..])
            && self
                .plan
                .is_blurred(&run.view.heap[at.node].label, at.field)
        {
            // This load has moved, so it must say nothing about what the field holds now.
            self.order_read(run, &locations, order)?;
            let (field, label) = (
                &self.plan.model().fields[at.field],
                run.view.heap[at.node].label,
            );
            run.view.lost.fields.insert(at.field);
            return self.assign_each(
                run,
                *to,
                (label.bits & field.group)
                    .each()
                    .map(|bit| plain_value(field, field.atom(bit), *word)),
                next,
            );
        }
        for (&at, _) in locations.iter().zip(&targets).filter(|it| it.1.is_some()) {
            self.focus(run, at)?;
        }
        self.order_read(run, &locations, order)?;
        for (&at, target) in locations.iter().zip(targets) {
            if let Some((to, word)) = target {
                let value = self.read(run, at, word)?;
                run.view.locals.set(to, value);
            }
        }
        let hidden = self.plan.model().hints.hidden_link;
        if hidden.is_some()
            && words[0].1.member == hidden
            && run.view.locals.get(words[0].0) == Value::Int(1)
        {
            // The call that has hidden the link has not returned, so it overlaps this one.
            run.view.call.awaits_absent &= !self.plan.may_miss(Some(run.pc));
        }
        self.see_named_nodes(run);
        run.go(next);
        Ok(())
    }

    fn store(&mut self, run: &mut Run, words: &[(Place, Operand)], order: Order, next: Pc) -> Flow {
        let locations = self.locate_all(run, words.iter().map(|it| it.0), true)?;
        for (&at, word) in locations.iter().zip(words) {
            self.focus_for_write(run, at, run.view.locals.eval(word.1))?;
        }
        if let Some(epochs) = self.epochs(run, words[0].1, |it| it.fields.has(locations[0].field)) {
            for epoch in epochs {
                self.go_on(run.fork(), |this, other| {
                    this.write_all(other, &locations, &[Value::Int(epoch)], order, false)?;
                    other.go(next);
                    Ok(())
                })?;
            }
            return Err(Halt::Over);
        }
        let values: SmallVec<[Value; 2]> =
            words.iter().map(|it| run.view.locals.eval(it.1)).collect();
        self.write_all(run, &locations, &values, order, false)?;
        run.go(next);
        Ok(())
    }

    /// Writes in order, since two of the places may be one.
    fn write_all(
        &mut self,
        run: &mut Run,
        locations: &[Location],
        values: &[Value],
        order: Order,
        is_update: bool,
    ) -> Flow {
        let mut has_changed = false;
        self.order_before_write(run, locations, values, order, is_update)?;
        for (&at, &value) in locations.iter().zip(values) {
            has_changed |= match self.plan.strategy.section_lock {
                Some(lock) if lock == at.field => self.write_section_lock(run, at, value)?,
                _ => self.write(
                    run,
                    at,
                    value,
                    self.is_answer(at) || self.is_seen(at.field, order, is_update),
                )?,
            };
        }
        self.order_after_write(run, locations, order, (is_update, has_changed))
    }

    /// Finishes the instruction for one of several runs, and sets that aside.
    pub(super) fn go_on(
        &mut self,
        mut run: Box<Run>,
        finish: impl FnOnce(&mut Self, &mut Run) -> Flow,
    ) -> Flow {
        match finish(self, &mut run) {
            Ok(()) => self.pending.push(run),
            Err(Halt::Over) => {}
            alarm => return alarm,
        }
        Ok(())
    }
}

impl Run {
    pub(super) fn assign(&mut self, to: Local, value: Value, next: Pc) {
        self.view.locals.set(to, value);
        self.go(next);
    }
}
