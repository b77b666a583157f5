//! Truth values, as branches.

use super::Lowering;
use super::value::{Value, halves};
use crate::front::c::fault::Result;
use crate::front::c::tokens::Extent;
use crate::front::c::tree::{Expr, ExprKind, Relation};
use crate::front::c::types::{Cell, Ty};
use crate::ir::{Comparison, Pc, Type, Word};

fn less(word: Word) -> Comparison {
    if word.signed || word.bytes < 8 {
        Comparison::Less
    } else {
        Comparison::Below
    }
}

impl Lowering<'_, '_> {
    pub(super) fn condition(&mut self, expr: &Expr, yes: Pc, no: Pc) -> Result<()> {
        self.nested(expr.at, |this| this.branch_on(expr, yes, no))
            .or_else(|fault| {
                self.refuse(fault, true)?;
                let unknown = self.unknown(Ty::INT);
                self.test(&unknown, Ty::INT, expr.at, yes, no)
            })
    }

    fn branch_on(&mut self, expr: &Expr, yes: Pc, no: Pc) -> Result<()> {
        let size = |ty| self.types().word(ty).map_or(0, |word| word.bytes);
        let at = expr.at;
        match &*expr.kind {
            ExprKind::Not(inner) => self.condition(inner, no, yes),
            ExprKind::Convert(inner)
                if size(inner.ty) > 0 && (expr.ty.is_bool() || size(expr.ty) >= size(inner.ty)) =>
            {
                self.condition(inner, yes, no)
            }
            ExprKind::And(left, right) | ExprKind::Or(left, right) => {
                let middle = self.builder.label();
                let is_and = matches!(*expr.kind, ExprKind::And(..));
                self.condition(
                    left,
                    if is_and { middle } else { yes },
                    if is_and { no } else { middle },
                )?;
                self.place(at, middle);
                if self.builder.is_reachable() {
                    self.condition(right, yes, no)
                } else {
                    Ok(())
                }
            }
            ExprKind::Sequence(first, second) => self
                .evaluate(first, false)
                .and_then(|_| self.condition(second, yes, no)),
            ExprKind::Compare(relation, left, right) => {
                let values = self.values([left, right], at)?;
                self.compare(*relation, &values[0], &values[1], left.ty, at, (yes, no))
            }
            _ => {
                let value = self.value(expr)?;
                self.test(&value, expr.ty, at, yes, no)
            }
        }
    }

    /// Goes to `yes` unless the value is zero.
    pub(super) fn test(
        &mut self,
        value: &Value,
        ty: Ty,
        at: Extent,
        yes: Pc,
        no: Pc,
    ) -> Result<()> {
        let zero = if self.types().size(ty) == Some(16) {
            Value::wide(0.into(), 0.into())
        } else {
            Value::of(0)
        };
        self.compare(Relation::NotEqual, value, &zero, ty, at, (yes, no))
    }

    pub(super) fn compare(
        &mut self,
        relation: Relation,
        left: &Value,
        right: &Value,
        ty: Ty,
        at: Extent,
        (yes, no): (Pc, Pc),
    ) -> Result<()> {
        match relation {
            Relation::Equal => self.equal(left, right, ty, at, (yes, no)),
            Relation::NotEqual => self.equal(left, right, ty, at, (no, yes)),
            Relation::Less => self.less(left, right, ty, at, (yes, no)),
            Relation::GreaterOrEqual => self.less(left, right, ty, at, (no, yes)),
            Relation::Greater => self.less(right, left, ty, at, (yes, no)),
            Relation::LessOrEqual => self.less(right, left, ty, at, (no, yes)),
        }
    }

    fn equal(
        &mut self,
        left: &Value,
        right: &Value,
        ty: Ty,
        at: Extent,
        (yes, no): (Pc, Pc),
    ) -> Result<()> {
        let is_object = |it: &Value| match it {
            Value::Scalar(it) => {
                it.allocation.is_some() || it.index.is_none() && it.global().is_some()
            }
            _ => false,
        };
        if is_object(left) && right.number() == Some(0)
            || is_object(right) && left.number() == Some(0)
        {
            self.goto(at, no);
            return Ok(());
        }
        // A number that was read in several cells is compared in those, so that it need not be
        // packed.
        let bytes = self.types().size(ty).unwrap_or(0);
        let in_parts = [left, right].into_iter().find_map(|value| match value {
            Value::Parts(parts)
                if parts
                    .iter()
                    .map(|it| u32::from(it.0.word.bytes))
                    .sum::<u32>()
                    == bytes =>
            {
                Some(parts.iter().map(|it| it.0).collect())
            }
            _ => None,
        });
        let cells: Vec<Cell> = in_parts.map_or_else(|| self.cells(ty, at), Ok)?;
        let (left, right) = (
            self.reshape(left, ty, &cells, at)?,
            self.reshape(right, ty, &cells, at)?,
        );
        for (left, right) in std::iter::zip(left, right) {
            self.require(at, Comparison::Equal, left, right, no);
        }
        self.goto(at, yes);
        Ok(())
    }

    fn less(
        &mut self,
        left: &Value,
        right: &Value,
        ty: Ty,
        at: Extent,
        (yes, no): (Pc, Pc),
    ) -> Result<()> {
        if let Some(word @ Word { bytes: 16, .. }) = self.types().word(ty) {
            let (left, right) = (
                self.reshape(left, ty, &halves(), at)?,
                self.reshape(right, ty, &halves(), at)?,
            );
            let same_high = self.builder.label();
            self.jump_if_equal(at, left[1], right[1], same_high);
            self.branch(at, less(word), left[1], right[1], yes, no);
            self.place(at, same_high);
            self.branch(at, Comparison::Below, left[0], right[0], yes, no);
        } else {
            let (left, right) = (self.operand(left, ty, at)?, self.operand(right, ty, at)?);
            self.branch(at, less(self.word(ty, at)?), left, right, yes, no);
        }
        Ok(())
    }

    /// 1 where `decide` goes to its first label, and 0 where it goes to its second.
    pub(super) fn truth(
        &mut self,
        at: Extent,
        decide: impl FnOnce(&mut Self, Pc, Pc) -> Result<()>,
    ) -> Result<Value> {
        let [yes, no, after] = self.labels();
        decide(self, yes, no)?;
        if !self.builder.is_reached(yes) || !self.builder.is_reached(no) {
            let holds = self.builder.is_reached(yes);
            self.place(at, if holds { yes } else { no });
            return Ok(Value::of(i64::from(holds)));
        }
        let result = self.builder.temporary(Type::Bool);
        for (label, truth) in [(yes, 1), (no, 0)] {
            self.place(at, label);
            self.assign(at, result, truth.into());
            self.goto(at, after);
        }
        self.place(at, after);
        Ok(Value::of(result))
    }
}
