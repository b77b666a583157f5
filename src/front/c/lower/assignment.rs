//! Assignments, simple and compound.

use super::Lowering;
use super::access::{Location, Storage};
use super::arithmetic::Bounds;
use super::value::Value;
use crate::front::c::fault::Result;
use crate::front::c::tokens::Extent;
use crate::front::c::tree::{Expr, ExprKind, Modification};
use crate::front::c::types::{Qualifiers, Ty};
use crate::ir::{Arithmetic, Order};

impl Lowering<'_, '_> {
    pub(super) fn assignment(&mut self, target: &Expr, value: &Expr, at: Extent) -> Result<Value> {
        // The stores of `a = b = c` are not sequenced. Each of `outer` is a target and its value.
        let (mut outer, mut last) = (Vec::new(), (target, value));
        while let ExprKind::Assign(target, value) = &*last.1.unconverted().kind {
            outer.push(last);
            last = (target, value);
        }
        let targets = outer.iter().chain([&last]).map(|it| it.0);
        let is_local = |it: &&Expr| match *it.kind {
            ExprKind::Variable(id) => !self.frame().body.variables[id].is_addressed,
            _ => false,
        };
        // No other thread sees `init` run.
        if !self.builder.is_in_init() && targets.clone().filter(|it| !is_local(it)).count() > 1 {
            let is_simple = |it: &(&Expr, &Expr)| self.is_idle(it.0);
            if outer.iter().all(is_simple) && targets.clone().all(|it| it.bits().is_none()) {
                return self.chain(&outer, last, at);
            }
            self.builder.add_condition(
                "a chain of assignments whose targets take loads to find stores from right to left"
                    .to_owned(),
            );
        }
        let (location, value) = self.target_and_value(target, value, at)?;
        self.write(&Location { at, ..location }, value)
    }

    /// Finds every place and value, and then stores in any order.
    fn chain(
        &mut self,
        outer: &[(&Expr, &Expr)],
        last: (&Expr, &Expr),
        at: Extent,
    ) -> Result<Value> {
        let (location, mut value) = self.target_and_value(last.0, last.1, at)?;
        let mut stores = vec![(Location { at, ..location }, value.clone())];
        for &(target, source) in outer.iter().rev() {
            value = self.converted_as(source, value)?;
            stores.push((
                Location {
                    at,
                    ..self.location(target)?
                },
                value.clone(),
            ));
        }
        self.unsequenced(at, &vec![false; stores.len()], |this, position| {
            this.write(&stores[position].0, stores[position].1.clone())
        })?;
        Ok(value)
    }

    /// Applies the conversions at the top of `expr` to the value of what is below them.
    fn converted_as(&mut self, expr: &Expr, value: Value) -> Result<Value> {
        let ExprKind::Convert(inner) = &*expr.kind else {
            return Ok(value);
        };
        let value = self.converted_as(inner, value)?;
        self.cast(value, inner.ty, expr.ty, expr.at)
    }

    fn target_and_value(
        &mut self,
        target: &Expr,
        value: &Expr,
        at: Extent,
    ) -> Result<(Location, Value)> {
        let (idle, mut location) = ([self.is_idle(target), self.is_idle(value)], None);
        let mut values = self.unsequenced(at, &idle, |this, position| match position {
            0 => this
                .location(target)
                .map(|found| location = Some(found))
                .map(|()| Value::VOID),
            _ => this.value(value),
        })?;
        Ok((
            location.expect("both operands were evaluated"),
            values.swap_remove(1),
        ))
    }

    pub(super) fn modify(&mut self, it: &Modification, at: Extent) -> Result<Value> {
        let (location, operand) = self.target_and_value(&it.target, &it.operand, at)?;
        let (location, ty) = (Location { at, ..location }, it.target.ty.unqualified());
        let element = self
            .types()
            .pointee(ty)
            .and_then(|it| self.types().size(it));
        let apply = |this: &mut Self, old: &Value| {
            if let Some(size) = element.map(i64::from) {
                let (pointer, index) = (
                    this.scalar(old, ty, at)?,
                    this.operand(&operand, Ty::LONG, at)?,
                );
                let stride = if it.op == Arithmetic::Add {
                    size
                } else {
                    -size
                };
                return Ok(Value::Scalar(this.element(
                    pointer,
                    index,
                    stride,
                    Bounds::NONE,
                    at,
                )));
            }
            let old = this.cast(old.clone(), ty, it.through, at)?;
            let new = this.arithmetic(it.op, (&old, it.through), (&operand, it.operand.ty), at)?;
            this.cast(new, it.through, ty, at)
        };
        // To the calls in other operands, this is one evaluation.
        self.indivisible(at, |this| {
            let (old, new) = match location.storage {
                Storage::Memory(pointer) if location.ty.is(Qualifiers::ATOMIC) => {
                    match this.as_update(it, &operand, element, at)? {
                        Some(amount) => this.update(
                            pointer,
                            ty,
                            Some(it.op),
                            Value::of(amount),
                            Order::SeqCst,
                            at,
                        )?,
                        None => this.retry(pointer, ty, Order::SeqCst, at, apply)?,
                    }
                }
                _ => {
                    let old = this.read(&location)?;
                    let new = apply(this, &old)?;
                    (old, this.write(&location, new)?)
                }
            };
            Ok(if it.yields_old { old } else { new })
        })
    }
}
