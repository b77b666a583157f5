//! Expressions that are tested. They become branches, and need no variable for their truth value.

use super::expression::Value;
use super::types::Ty;
use super::{Lowering, Result};
use crate::ir::{Comparison, Constant, Op, Pc};
use crate::source::{Diagnostic, Span};
use crate::syntax::prog::tree::{Expr, ExprKind, Relation};

impl<'a> Lowering<'a> {
    pub(super) fn labels<const N: usize>(&mut self) -> [Pc; N] {
        std::array::from_fn(|_| self.builder.label())
    }

    /// Jumps to `yes` or to `no`.
    pub(super) fn condition(&mut self, expr: &'a Expr<'a>, yes: Pc, no: Pc) -> Result<()> {
        let span = expr.span;
        self.nested(span, |this| match &*expr.kind {
            ExprKind::Choice => {
                this.builder.end(span, Op::Choose { yes, no });
                Ok(())
            }
            ExprKind::Not(operand) => this.condition(operand, no, yes),
            ExprKind::And(left, right) => {
                let second = this.builder.label();
                this.condition(left, second, no)?;
                this.builder.place(span, second);
                this.condition(right, yes, no)
            }
            ExprKind::Or(left, right) => {
                let second = this.builder.label();
                this.condition(left, yes, second)?;
                this.builder.place(span, second);
                this.condition(right, yes, no)
            }
            ExprKind::Compare(relation, left, right) => {
                let values = (this.value(left)?, this.value(right)?);
                this.compare(*relation, values, span, yes, no)
            }
            ExprKind::Call(name, arguments) if name.text == "CAS" => {
                this.cas(arguments, span, yes, no)
            }
            ExprKind::Method(list, name, arguments) if name.text == "contains" => {
                this.list_contains(list, *name, arguments, span, (yes, no))
            }
            kind => {
                if matches!(kind, ExprKind::Assign(None, ..)) && !expr.bracketed {
                    this.builder.warn(assignment_as_condition(span));
                }
                let value = this.value(expr)?;
                this.test(value, span, yes, no)
            }
        })
    }

    fn compare(
        &mut self,
        relation: Relation,
        values: (Value<'a>, Value<'a>),
        span: Span,
        yes: Pc,
        no: Pc,
    ) -> Result<()> {
        let test = match relation {
            Relation::Equal | Relation::NotEqual => Comparison::Equal,
            _ => Comparison::Less,
        };
        let (left, right) = self.comparable(test, values, span)?;
        let (operands, yes, no) = match relation {
            Relation::Equal | Relation::Less => ((left, right), yes, no),
            Relation::NotEqual | Relation::GreaterOrEqual => ((left, right), no, yes),
            Relation::Greater => ((right, left), yes, no),
            Relation::LessOrEqual => ((right, left), no, yes),
        };
        self.builder.branch(span, test, operands, yes, no);
        Ok(())
    }

    /// Jumps to `no` if the value is zero, false or null, and else to `yes`.
    pub(super) fn test(&mut self, value: Value, span: Span, yes: Pc, no: Pc) -> Result<()> {
        let zero = match value.ty {
            Ty::Bool | Ty::Int | Ty::Unknown => Constant::Int(0),
            Ty::Pointer(_) | Ty::Null => Constant::NULL,
            Ty::Void | Ty::Data | Ty::List(_) => {
                return Err(self.mismatch(value.ty, Ty::Bool, span));
            }
        };
        let operands = (value.operand, zero.into());
        self.builder
            .branch(span, Comparison::Equal, operands, no, yes);
        Ok(())
    }

    /// The `bool` that tells where `jump` goes.
    pub(super) fn truth_value(
        &mut self,
        span: Span,
        jump: impl FnOnce(&mut Self, Pc, Pc) -> Result<()>,
    ) -> Result<Value<'a>> {
        let [yes, no, after] = self.labels();
        jump(self, yes, no)?;
        let result = self.temporary(Ty::Bool);
        for (label, truth) in [(yes, 1), (no, 0)] {
            self.builder.place(span, label);
            self.builder
                .assign(span, result, Constant::Int(truth).into());
            self.builder.goto(span, after);
        }
        self.builder.place(span, after);
        Ok(Value::new(result, Ty::Bool))
    }
}

fn assignment_as_condition(span: Span) -> Diagnostic {
    Diagnostic::at(span, "this condition assigns")
        .with_help("to compare, write `==`; to assign, add a second pair of brackets")
}
