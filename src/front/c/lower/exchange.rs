//! The atomic steps that the builtins and assembly share.

use super::Lowering;
use super::value::{Scalar, Value};
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::Extent;
use crate::front::c::types::{Cell, Ty};
use crate::ir::{Arithmetic, CasWord, Op, Operand, Order, Pc, Word};
use crate::spec::Memory;

/// How a compare-and-exchange is done.
#[derive(Clone, Copy)]
pub(super) struct Exchange {
    pub(super) order: Order,
    pub(super) failure_order: Order,
    pub(super) weak: bool,
}

impl Exchange {
    pub(super) const STRONGEST: Self = Self {
        order: Order::SeqCst,
        failure_order: Order::SeqCst,
        weak: false,
    };
}

impl Lowering<'_, '_> {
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
