//! The atomic builtins.

use super::Lowering;
use super::access::{Location, Storage};
use super::exchange::Exchange;
use super::value::{Scalar, Value};
use crate::front::c::atomics::{Action, Builtin, ORDERS, Slot, Yields};
use crate::front::c::fault::Result;
use crate::front::c::tokens::Extent;
use crate::front::c::tree::Expr;
use crate::front::c::types::Ty;
use crate::ir::{Comparison, Op, Order, Word};

/// The evaluated arguments of a builtin.
#[derive(Clone)]
struct Operands {
    builtin: Builtin,
    values: Vec<Value>,
    ty: Ty,
    at: Extent,
}

impl Operands {
    pub(super) fn position(&self, slot: Slot) -> Option<usize> {
        self.builtin.parameters.iter().position(|it| *it == slot)
    }

    fn get(&self, slot: Slot) -> Option<&Value> {
        Some(&self.values[self.position(slot)?])
    }

    /// GCC puts flags for lock elision above the low bits, and takes what it does not know as
    /// `seq_cst`.
    pub(super) fn order(&self, slot: Slot) -> Option<Order> {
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
}
