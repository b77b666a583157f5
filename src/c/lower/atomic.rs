//! `<stdatomic.h>`, and the `__atomic` and `__sync` built-ins.

use super::place::{Lvalue, refuse_tags};
use super::value::{Form, Value};
use super::{Lowering, Result, refuse};
use crate::c::integer::Operator;
use crate::ir::{Comparison, Op};
use crate::source::{Diagnostic, Span};

const SEQUENTIALLY_CONSISTENT: i128 = 5;

#[derive(Clone, Copy)]
enum Access {
    Fence,
    Load,
    Store,
    Exchange,
    /// Stores one and gives the old value, or stores zero.
    Set,
    Clear,
    /// With whether it gives the old value.
    Update(Operator, bool),
    /// It takes a pointer to the expected value, and may be weak.
    CompareExchange(bool),
    /// It takes the expected value itself, and may give the old value in place of its success.
    CompareAndSwap(bool),
}

/// The access, and how many arguments come before the memory orders.
fn access(name: &str) -> Option<(Access, usize)> {
    let name = ["__c11_atomic_", "__atomic_", "atomic_", "__sync_"]
        .iter()
        .find_map(|prefix| name.strip_prefix(prefix))?;
    let name = name
        .trim_end_matches("_explicit")
        .trim_end_matches("_n")
        .replace("_and_", "_");
    Some(match &name[..] {
        "thread_fence" | "signal_fence" | "synchronize" => (Access::Fence, 0),
        "load" => (Access::Load, 1),
        "store" | "init" => (Access::Store, 2),
        "exchange" | "lock_test_set" | "swap" => (Access::Exchange, 2),
        "test_set" | "flag_test_set" => (Access::Set, 1),
        "clear" | "flag_clear" | "lock_release" => (Access::Clear, 1),
        "compare_exchange_strong" | "compare_exchange" => (Access::CompareExchange(false), 3),
        "compare_exchange_weak" => (Access::CompareExchange(true), 3),
        "bool_compare_swap" => (Access::CompareAndSwap(false), 3),
        "val_compare_swap" => (Access::CompareAndSwap(true), 3),
        _ => {
            let operator = match name
                .strip_prefix("fetch_")
                .or(name.strip_suffix("_fetch"))?
            {
                "add" => Operator::Add,
                "sub" => Operator::Subtract,
                "or" => Operator::Or,
                "and" => Operator::And,
                "xor" => Operator::Xor,
                _ => return None,
            };
            (Access::Update(operator, name.starts_with("fetch_")), 2)
        }
    })
}

impl Lowering<'_> {
    /// `None` if the name is no atomic operation.
    pub(super) fn atomic(
        &mut self,
        name: &str,
        arguments: &[Value],
        span: Span,
    ) -> Result<Option<Value>> {
        let Some((mut access, mut count)) = access(name) else {
            return Ok(None);
        };
        // The generic forms pass their values by pointer, and give their results so too.
        let by_pointer = matches!(
            name,
            "__atomic_load" | "__atomic_store" | "__atomic_exchange" | "__atomic_compare_exchange"
        );
        let gives_by_pointer = by_pointer && matches!(access, Access::Load | Access::Exchange);
        let takes_weakness = name.starts_with("__atomic_compare_exchange");
        count += usize::from(gives_by_pointer || takes_weakness);
        let Some((operands, orders)) = arguments.split_at_checked(count) else {
            return Err(Diagnostic::at(
                span,
                format!("`{name}` needs more arguments"),
            ));
        };
        if takes_weakness {
            access = Access::CompareExchange(!matches!(operands[3].form, Form::Number(0)));
        }
        let Some(first) = operands.first() else {
            return Ok(Some(Value::VOID));
        };
        let is_weak_order =
            |order: &Value| !matches!(order.form, Form::Number(SEQUENTIALLY_CONSISTENT));
        if orders.iter().any(is_weak_order) && !name.starts_with("__sync") {
            self.warn_of_weak_order(span);
        }
        let object = self.pointee(first.clone(), span)?;
        if object.ty.is_aggregate() {
            return refuse_tags(span);
        }
        if matches!(access, Access::Set | Access::Clear)
            && !name.starts_with("__sync")
            && object.ty.integer().bits > 8
        {
            return refuse(
                span,
                "a flag that is wider than a byte",
                "use `atomic_flag` or `bool`",
            );
        }
        let operand = |lowering: &mut Self, at: usize| {
            let value = if by_pointer {
                lowering
                    .pointee(operands[at].clone(), span)
                    .and_then(|it| lowering.load(&it, span))?
            } else {
                operands[at].clone()
            };
            lowering.convert(value, &object.ty, span)
        };
        let result = match access {
            Access::Fence => Value::VOID,
            Access::Load => self.load(&object, span)?,
            Access::Store => operand(self, 1).and_then(|value| self.store(&object, value, span))?,
            Access::Clear => self.store(&object, Value::number(0), span)?,
            Access::Set => self.exchange(&object, Value::number(1), span)?,
            Access::Exchange => {
                operand(self, 1).and_then(|value| self.exchange(&object, value, span))?
            }
            Access::Update(operator, gives_old) => {
                let (old, new) = self.update(&object, operator, &operands[1], true, span)?;
                if gives_old { old } else { new }
            }
            Access::CompareAndSwap(gives_old) => {
                let (expected, new) = (operand(self, 1)?, operand(self, 2)?);
                let (old, swapped) = self.compare_and_swap(&object, &expected, new, false, span)?;
                if gives_old { old } else { swapped }
            }
            Access::CompareExchange(is_weak) => {
                let (holder, new) = (self.pointee(operands[1].clone(), span)?, operand(self, 2)?);
                let expected = self.load(&holder, span)?;
                let (old, swapped) =
                    self.compare_and_swap(&object, &expected, new, is_weak, span)?;
                let [failed, done] = self.labels();
                self.test(&swapped, done, failed, span)?;
                self.pass.builder.place(span, failed);
                self.store(&holder, old, span)?;
                self.pass.builder.place(span, done);
                swapped
            }
        };
        if gives_by_pointer {
            let holder = self.pointee(operands[count - 1].clone(), span)?;
            self.store(&holder, result.clone(), span)?;
        }
        Ok(Some(result))
    }

    /// Gives the old value, and whether it was replaced.
    pub(super) fn compare_and_swap(
        &mut self,
        object: &Lvalue,
        expected: &Value,
        new: Value,
        is_weak: bool,
        span: Span,
    ) -> Result<(Value, Value)> {
        let mut old = Value::VOID;
        let swapped = self.truth_of(span, |lowering, yes, no| {
            lowering.as_one_step(true, span, |lowering| {
                let [equal, writes] = lowering.labels();
                old = lowering.load(object, span)?;
                let compared =
                    lowering.compare(Comparison::Equal, &old, expected, (equal, no), span);
                lowering.pass.builder.place(span, equal);
                lowering.pass.builder.end(
                    span,
                    if is_weak {
                        Op::Choose { yes: writes, no }
                    } else {
                        Op::Goto { next: writes }
                    },
                );
                lowering.pass.builder.place(span, writes);
                lowering.store(object, new, span)?;
                lowering.pass.builder.goto(span, yes);
                compared.map(|_| None)
            })
        })?;
        Ok((old, swapped))
    }

    fn exchange(&mut self, object: &Lvalue, value: Value, span: Span) -> Result<Value> {
        self.as_one_step(true, span, |lowering| {
            let old = lowering.load(object, span)?;
            lowering.store(object, value, span).map(|_| old)
        })
    }

    fn warn_of_weak_order(&mut self, span: Span) {
        let message =
            "the proof does not cover an order weaker than `seq_cst`, here or anywhere else";
        if self
            .pass
            .builder
            .program()
            .warnings
            .iter()
            .all(|warning| warning.message != message)
        {
            self.pass.builder.warn(Diagnostic::at(span, message));
        }
    }
}
