//! The atomic builtins, and the steps that assembly shares with them.

use super::Lowering;
use super::access::{Location, Storage};
use super::value::{Scalar, Value};
use crate::front::c::atomics::{Action, Builtin, ORDERS, Slot, Yields};
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::Extent;
use crate::front::c::tree::Expr;
use crate::front::c::types::{Cell, Ty};
use crate::ir::{Arithmetic, CasWord, Comparison, Op, Operand, Order, Pc, Word};
use crate::spec::Memory;

/// How a compare-and-exchange is done.
#[derive(Clone, Copy)]
pub(super) struct Exchange {
    pub(super) order: Order,
    pub(super) failure_order: Order,
    pub(super) weak: bool,
}

/// The evaluated arguments of a builtin.
#[derive(Clone)]
struct Operands {
    builtin: Builtin,
    values: Vec<Value>,
    ty: Ty,
    at: Extent,
}

impl Exchange {
    pub(super) const STRONGEST: Self = Self {
        order: Order::SeqCst,
        failure_order: Order::SeqCst,
        weak: false,
    };
}

impl Operands {
    fn position(&self, slot: Slot) -> Option<usize> {
        self.builtin.parameters.iter().position(|it| *it == slot)
    }

    fn get(&self, slot: Slot) -> Option<&Value> {
        Some(&self.values[self.position(slot)?])
    }

    /// GCC puts flags for lock elision above the low bits, and takes what it does not know as `seq_cst`.
    fn order(&self, slot: Slot) -> Option<Order> {
        let number = self.get(slot)?.number()? & 0xffff;
        Some(
            ORDERS
                .get(number as usize)
                .copied()
                .unwrap_or(Order::SeqCst),
        )
    }
}

impl Lowering<'_, '_> {
    pub(super) fn atomic(
        &mut self,
        builtin: Builtin,
        arguments: &[Expr],
        at: Extent,
    ) -> Result<Value> {
        let values = self.values(arguments, at)?;
        let object = arguments.first().and_then(|it| self.types().pointee(it.ty));
        let mut ty = object.unwrap_or(Ty::VOID).unqualified();
        if matches!(builtin.action, Action::TestAndSet | Action::Clear) && !ty.is_bool() {
            ty = self.source.code.types.integer(Word::unsigned(1));
        }
        self.indivisible(at, |this| {
            this.with_constant_orders(Operands {
                builtin,
                values,
                ty,
                at,
            })
        })
    }

    /// An order that is only known when the program runs gets a branch for each value.
    fn with_constant_orders(&mut self, operands: Operands) -> Result<Value> {
        let (at, slots) = (operands.at, [Slot::Order, Slot::FailureOrder, Slot::Weak]);
        let open = slots
            .into_iter()
            .find(|slot| operands.get(*slot).is_some_and(|it| it.number().is_none()));
        let Some((slot, position)) = open.and_then(|slot| Some((slot, operands.position(slot)?)))
        else {
            return self.atomic_action(&operands);
        };
        let (ty, last) = if slot == Slot::Weak {
            (Ty::BOOL, 1)
        } else {
            (Ty::INT, ORDERS.len() as i64 - 1)
        };
        let (given, mut ways) = (
            self.operand(&operands.values[position], ty, at)?,
            Vec::new(),
        );
        for number in 0..=last {
            let (mut fixed, other) = (operands.clone(), self.builder.label());
            if number < last {
                self.require(at, Comparison::Equal, given, number.into(), other);
            }
            fixed.values[position] = Value::of(number);
            let value = self.with_constant_orders(fixed)?;
            ways.push(self.way(value, at));
            self.place(at, other);
        }
        let ty = match operands.builtin.yields {
            Yields::Nothing => Ty::VOID,
            Yields::Old | Yields::New => operands.ty,
            Yields::Truth => Ty::BOOL,
        };
        self.merge(ways, ty, at)
    }

    fn pointer_operand(&mut self, operands: &Operands, slot: Slot) -> Result<Option<Location>> {
        let Some(value) = operands.get(slot) else {
            return Ok(None);
        };
        let pointer = self.scalar(value, Ty::ADDRESS, operands.at)?;
        Ok(Some(self.pointed_to(pointer, operands.ty, operands.at)))
    }

    /// The operand that is given as itself or by its address.
    fn given(
        &mut self,
        operands: &Operands,
        direct: Slot,
        indirect: Slot,
    ) -> Result<Option<Value>> {
        let read = self
            .pointer_operand(operands, indirect)?
            .map(|it| self.read(&it))
            .transpose()?;
        Ok(read.or(operands.get(direct).cloned()))
    }

    fn atomic_action(&mut self, operands: &Operands) -> Result<Value> {
        let &Operands {
            builtin, ty, at, ..
        } = operands;
        let order = operands.order(Slot::Order).unwrap_or(builtin.order);
        let Some(
            object @ Location {
                storage: Storage::Memory(pointer),
                ..
            },
        ) = self.pointer_operand(operands, Slot::Object)?
        else {
            if builtin.action == Action::Fence && order != Order::Relaxed {
                self.emit(at, |next| Op::Fence { order, next });
            }
            return Ok(Value::VOID);
        };
        let zero = if self.types().size(ty) == Some(16) {
            Value::wide(0.into(), 0.into())
        } else {
            Value::of(0)
        };
        let value = self
            .given(operands, Slot::Value, Slot::ValueAt)?
            .unwrap_or(zero);
        self.barrier(builtin.is_full_barrier, at);
        // Compilers take an order that does not suit the access as `seq_cst`.
        let suits = |wrong: Order| {
            if order == wrong || order == Order::AcqRel {
                Order::SeqCst
            } else {
                order
            }
        };
        let result = match builtin.action {
            Action::Load => self.read_with(&object, suits(Order::Release))?,
            Action::Store | Action::Clear => {
                self.write_with(&object, value, suits(Order::Acquire))?
            }
            Action::Update(op) => {
                let (old, new) = self.update(pointer, ty, op, value, order, at)?;
                if builtin.yields == Yields::New {
                    new
                } else {
                    old
                }
            }
            Action::TestAndSet => {
                let (old, _) = self.update(pointer, ty, None, Value::of(1), order, at)?;
                self.cast(old, ty, Ty::BOOL, at)?
            }
            Action::Exchange { weak } => {
                self.builtin_exchange(operands, pointer, &value, order, weak)?
            }
            Action::Fence | Action::Nothing => Value::VOID,
        };
        self.barrier(builtin.is_full_barrier, at);
        match self.pointer_operand(operands, Slot::ResultAt)? {
            Some(location) => self.write(&location, result),
            None => Ok(result),
        }
    }

    fn builtin_exchange(
        &mut self,
        operands: &Operands,
        pointer: Scalar,
        new: &Value,
        order: Order,
        weak: bool,
    ) -> Result<Value> {
        let &Operands { ty, at, .. } = operands;
        let expected = self
            .given(operands, Slot::Expected, Slot::ExpectedAt)?
            .unwrap_or(Value::VOID);
        let failure_order = match operands.order(Slot::FailureOrder).unwrap_or(order) {
            Order::Release => Order::Relaxed,
            Order::AcqRel => Order::Acquire,
            order => order,
        };
        let weak = weak || operands.get(Slot::Weak).and_then(Value::number) == Some(1);
        let [success, failure] = self.labels();
        let found = self.exchange(
            pointer,
            ty,
            (&expected, new),
            Exchange {
                order,
                failure_order,
                weak,
            },
            at,
            (success, failure),
        )?;
        if operands.builtin.yields == Yields::Old {
            return self.either(expected, found, ty, at, (success, failure));
        }
        let updated = self.pointer_operand(operands, Slot::ExpectedAt)?;
        self.truth(at, |this, yes, no| {
            this.place(at, success);
            this.goto(at, yes);
            this.place(at, failure);
            if let Some(location) = updated {
                this.write(&location, found)?;
            }
            this.goto(at, no);
            Ok(())
        })
    }

    /// What an exchange has found: what it expected, if it has succeeded.
    pub(super) fn either(
        &mut self,
        expected: Value,
        found: Value,
        ty: Ty,
        at: Extent,
        (success, failure): (Pc, Pc),
    ) -> Result<Value> {
        let parts = self.parts(&found, ty, at)?;
        let cells: Vec<Cell> = parts.iter().map(|part| part.0).collect();
        self.place(at, success);
        for (operand, part) in std::iter::zip(self.reshape(&expected, ty, &cells, at)?, parts) {
            part.1.local().inspect(|to| self.assign(at, *to, operand));
        }
        self.place(at, failure);
        Ok(found)
    }

    /// Goes to one of the labels. Gives what it has found, which is only set on failure.
    pub(super) fn exchange(
        &mut self,
        pointer: Scalar,
        ty: Ty,
        (expected, new): (&Value, &Value),
        how: Exchange,
        at: Extent,
        (success, failure): (Pc, Pc),
    ) -> Result<Value> {
        let (pointer, bytes) = (
            self.settled(pointer, at),
            self.types().size(ty).unwrap_or(0),
        );
        let cells = self.whole_cells(self.cells_at(&pointer, ty, at)?, bytes, at)?;
        if cells.is_empty() || cells.iter().any(|cell| cell.word.bytes > 8) {
            return Err(Fault::unsupported(
                at,
                &format!("an atomic `{}`", self.types().name(ty)),
            ));
        }
        let (expected, new) = (
            self.reshape(expected, ty, &cells, at)?,
            self.reshape(new, ty, &cells, at)?,
        );
        let (mut words, mut parts) = (Vec::new(), Vec::new());
        for (position, cell) in cells.iter().enumerate() {
            let (place, found) = (
                self.place_of(&pointer, cell),
                self.builder.temporary(cell.ty),
            );
            words.push(CasWord {
                place,
                expected: expected[position],
                new: new[position],
                found: Some(found),
            });
            parts.push((*cell, Operand::from(found)));
        }
        // The machine also compares padding, whose value C leaves open.
        let has_padding = cells
            .iter()
            .map(|cell| u32::from(cell.word.bytes))
            .sum::<u32>()
            < bytes;
        let (
            Exchange {
                order,
                failure_order,
                ..
            },
            weak,
        ) = (how, how.weak || has_padding);
        self.emit(at, |_| Op::Cas {
            words,
            order,
            failure_order,
            weak,
            success,
            failure,
        });
        Ok(match (self.types().word(ty), &parts[..]) {
            (Some(_), &[(_, found)]) => Value::of(found),
            _ => Value::Parts(parts),
        })
    }

    /// A read-modify-write. Gives the old value and the new one.
    pub(super) fn update(
        &mut self,
        pointer: Scalar,
        ty: Ty,
        op: Option<Arithmetic>,
        value: Value,
        order: Order,
        at: Extent,
    ) -> Result<(Value, Value)> {
        let apply = |this: &mut Self, old: &Value| {
            let Some(op) = op else {
                return Ok(value.clone());
            };
            if this.types().size(ty) == Some(16) {
                return this.arithmetic(op, (old, ty), (&value, ty), at);
            }
            let (word, old, amount) = (
                this.word(ty, at)?,
                this.operand(old, ty, at)?,
                this.operand(&value, ty, at)?,
            );
            let bits = this.compute(op, Word::ADDRESS, old, amount, at);
            Ok(Value::of(this.convert(bits, Word::ADDRESS, word, at)))
        };
        if op.is_some() && self.types().is_float(ty) {
            return Err(Fault::unsupported(at, "floating-point arithmetic"));
        }
        let pointer = self.settled(pointer, at);
        let [cell] = self.whole_cells(
            self.cells_at(&pointer, ty, at)?,
            self.types().size(ty).unwrap_or(0),
            at,
        )?[..] else {
            return self.retry(pointer, ty, order, at, apply);
        };
        let (place, operand) = (
            self.place_of(&pointer, &cell),
            self.reshape(&value, ty, &[cell], at)?[0],
        );
        let old = self.builder.temporary(cell.ty);
        self.emit(at, |next| Op::Update {
            old,
            place,
            op,
            operand,
            order,
            next,
        });
        let old = self.assemble(ty, vec![(cell, old.into())], at);
        let new = apply(self, &old)?;
        Ok((old, new))
    }

    /// A read-modify-write as a loop, which is how a compiler does one that the machine lacks.
    pub(super) fn retry(
        &mut self,
        pointer: Scalar,
        ty: Ty,
        order: Order,
        at: Extent,
        apply: impl Fn(&mut Self, &Value) -> Result<Value>,
    ) -> Result<(Value, Value)> {
        let (again, done) = (self.loop_head(at), self.builder.label());
        let old = self.read_with(&self.pointed_to(pointer, ty, at), Order::Relaxed)?;
        let (new, how) = (
            apply(self, &old)?,
            Exchange {
                order,
                failure_order: Order::Relaxed,
                weak: false,
            },
        );
        self.exchange(pointer, ty, (&old, &new), how, at, (done, again))?;
        self.place(at, done);
        Ok((old, new))
    }

    /// One side of a full barrier. Under x86-TSO every exchange is one, so only C11 needs it.
    pub(super) fn barrier(&mut self, is_needed: bool, at: Extent) {
        if is_needed && self.source.request.memory == Memory::C11 {
            self.barriers.push(self.builder.here());
            self.emit(at, |next| Op::Fence {
                order: Order::SeqCst,
                next,
            });
        }
    }

    /// Among `seq_cst` accesses and plain ones, which must not race, the order says all that a
    /// barrier would.
    pub(super) fn drop_idle_barriers(&mut self) {
        let is_weak = |pc: Pc| match self.builder.program().code[pc].op {
            Op::Load { order, .. } | Op::Store { order, .. } if order == Order::Plain => false,
            Op::Cas { failure_order, .. } if failure_order != Order::SeqCst => true,
            Op::Load { order, .. }
            | Op::Store { order, .. }
            | Op::Cas { order, .. }
            | Op::Update { order, .. } => order != Order::SeqCst,
            _ => false,
        };
        if !self.builder.written(0).any(is_weak) {
            for pc in std::mem::take(&mut self.barriers) {
                if let Op::Fence { next, .. } = *self.builder.op_mut(pc) {
                    *self.builder.op_mut(pc) = Op::Goto { next };
                }
            }
        }
    }
}
