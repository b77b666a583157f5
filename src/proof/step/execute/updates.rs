//! Instructions that read and write in one step: exchanges and locks.

use smallvec::SmallVec;

use crate::ir::{Arithmetic, CasWord, Comparison, Local, LockMode, Operand, Order, Pc, Place};
use crate::proof::domain::Value;
use crate::proof::model::{Atom, Bits, FieldSet};
use crate::proof::step::access::Location;
use crate::proof::step::{Flow, Halt, Run, Sink, Stepper};
use crate::verdict::Kind;

impl<S: Sink> Stepper<'_, S> {
    pub(super) fn cas(
        &mut self,
        run: &mut Run,
        words: &[CasWord],
        orders: (Order, Order),
        weak: bool,
        (success, failure): (Pc, Pc),
    ) -> Flow {
        let places = || words.iter().map(|word| word.place);
        let locations = self.locate_all(run, places(), true)?;
        let targets: SmallVec<[_; 2]> = words
            .iter()
            .map(|it| it.found.map(|found| (found, it.place.word)))
            .collect();
        let fails_by_value = self.read_spuriously(run, &locations, &targets, orders.1, failure)?;
        for (&at, word) in locations.iter().zip(words) {
            self.focus(run, at)?;
            self.focus_for_write(run, at, run.view.locals.eval(word.new))?;
        }
        for (&at, word) in locations.iter().zip(words) {
            let found = self.read(run, at, word.place.word)?;
            self.defined(run, found)?;
            self.defined(run, run.view.locals.eval(word.expected))?;
        }
        let mut failures = Vec::new();
        failures.extend(weak.then(|| {
            Box::new(Run {
                is_spurious: true,
                ..run.clone()
            })
        }));
        let mut agreeing = vec![run.fork()];
        for word in words {
            for mut other in std::mem::take(&mut agreeing) {
                let at = self.locate(&mut other, word.place, true)?;
                let operands = (
                    self.read(&mut other, at, word.place.word)?,
                    other.view.locals.eval(word.expected),
                );
                for (outcome, holds) in self.outcomes(other, Comparison::Equal, operands)? {
                    if holds {
                        agreeing.push(outcome)
                    } else {
                        failures.push(outcome)
                    }
                }
            }
        }
        for failed in failures.into_iter().filter(|_| fails_by_value) {
            self.go_on(failed, |this, failed| {
                let locations = this.locate_all(failed, places(), true)?;
                this.order_read(failed, &locations, orders.1)?;
                for (&at, target) in locations.iter().zip(&targets) {
                    if let Some((to, word)) = *target {
                        let found = this.read(failed, at, word)?;
                        failed.view.locals.set(to, found);
                    }
                }
                this.see_named_nodes(failed);
                failed.go(failure);
                Ok(())
            })?;
        }
        for agreed in agreeing {
            self.go_on(agreed, |this, agreed| {
                let locations = this.locate_all(agreed, places(), true)?;
                // To write the expected address back changes nothing, even if it has been reused.
                let value = |(&at, word): (&Location, &CasWord)| match word.new == word.expected
                    && word.new.local().is_some()
                {
                    true => this.read(agreed, at, word.place.word),
                    false => Ok(agreed.view.locals.eval(word.new)),
                };
                let values: SmallVec<[Value; 2]> = locations
                    .iter()
                    .zip(words)
                    .map(value)
                    .collect::<Flow<_>>()?;
                let is_detached = this.is_detached(agreed, &locations, &values)?;
                this.write_all(agreed, &locations, &values, orders.0, true)?;
                if is_detached {
                    return this.end_detached(agreed, success);
                }
                agreed.go(success);
                Ok(())
            })?;
        }
        Err(Halt::Over)
    }

    pub(super) fn update(
        &mut self,
        run: &mut Run,
        (old, place): (Local, Place),
        (op, operand): (Option<Arithmetic>, Operand),
        order: Order,
        next: Pc,
    ) -> Flow {
        let at = self.locate(run, place, true)?;
        let operand = run.view.locals.eval(operand);
        self.update_out_of_order(
            run,
            at,
            old,
            op.map_or(Some(operand), |it| {
                (it == Arithmetic::Or).then_some(operand)
            }),
            order,
            next,
        );
        self.focus(run, at)?;
        self.focus_for_write(run, at, operand)?;
        let found = self.read(run, at, place.word)?;
        let values = match op {
            Some(op) => self.compute(run, op, place.word, (found, operand), true)?,
            None => smallvec::smallvec![operand],
        };
        for value in values {
            self.go_on(run.fork(), |this, other| {
                other.view.locals.set(old, found);
                this.write_all(other, &[at], &[value], order, true)?;
                other.go(next);
                Ok(())
            })?;
        }
        Err(Halt::Over)
    }

    pub(super) fn lock(
        &mut self,
        run: &mut Run,
        place: Place,
        (mode, weak): (LockMode, bool),
        (next, busy): (Pc, Option<Pc>),
    ) -> Flow {
        let at = self.locate(run, place, true)?;
        self.focus(run, at)?;
        let state = self.read(run, at, place.word)?;
        let field = &self.plan.model().fields[at.field];
        let is_free = self.defined(run, state)? == Value::Int(0);
        // Readers leave no trace in the lock, and a failed attempt orders nothing.
        let may_fail =
            !is_free || weak || !field.reader.is_empty() || self.plan.strategy.memory.is_weak();
        if let Some(busy) = busy.filter(|_| may_fail) {
            self.order_attempt(run, at)?;
            self.branch_off(run, |other| {
                other.go(busy);
                other.is_spurious |= is_free && field.reader.is_empty();
            });
        }
        if busy.is_none() && (!is_free || !field.reader.is_empty()) {
            self.wait(run)?;
        }
        if !is_free {
            return Err(Halt::Over);
        }
        match mode {
            LockMode::Shared => {
                self.order_lock(run, at)?;
                // One bit cannot count how often the thread holds it.
                if busy.is_some() && run.view.heap[at.node].label.may(field.reader) {
                    self.plan.notes.keep_locks(FieldSet::from_iter([at.field]));
                }
                run.view.heap[at.node]
                    .label
                    .bits
                    .set(field.reader.partners(), field.reader);
            }
            LockMode::Exclusive => {
                self.write_all(run, &[at], &[Value::Int(1)], Order::Acquire, true)?;
                let nothing = (FieldSet::default(), Bits::NONE);
                if !field.reader.is_empty()
                    && let Some(entry) = run.log.save(
                        (&run.view.heap, self.plan.model()),
                        at.node,
                        nothing,
                        run.pc,
                    )
                {
                    entry.excluded_readers |= field.reader;
                }
            }
        }
        run.go(next);
        Ok(())
    }

    pub(super) fn unlock(&mut self, run: &mut Run, place: Place, next: Pc) -> Flow {
        let at = self.locate(run, place, true)?;
        let (field, bits) = (
            &self.plan.model().fields[at.field],
            run.view.heap[at.node].label.bits,
        );
        if !bits.surely(field.reader).is_empty() {
            self.order_lock(run, at)?;
            run.view.heap[at.node]
                .label
                .bits
                .set(field.reader, field.reader.partners());
        } else if !bits.surely(field.owner).is_empty()
            && bits & field.group == field.bit(Atom::Int(1))
        {
            self.write_all(run, &[at], &[Value::Int(0)], Order::Release, false)?;
        } else {
            return Err(self.alarm(
                run,
                Kind::Assertion,
                "the thread may not hold the lock that it releases",
            ));
        }
        run.go(next);
        Ok(())
    }
}
