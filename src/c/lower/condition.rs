//! Conditions, as jumps. Each function says what the outcome is if that is known at once.

use lang_c::ast::{BinaryOperator, Expression, UnaryOperator};
use lang_c::span::Node;

use super::types::Type;
use super::value::{Form, ONE, Value, ZERO, misuse};
use super::{Lowering, Result, refuse};
use crate::ir::{self, Comparison, Operand, Pc};
use crate::source::Span;

pub(super) fn is_test(operator: &BinaryOperator) -> bool {
    use BinaryOperator::{
        Equals, Greater, GreaterOrEqual, Less, LessOrEqual, LogicalAnd, LogicalOr, NotEquals,
    };
    matches!(
        operator,
        Equals | NotEquals | Less | LessOrEqual | Greater | GreaterOrEqual | LogicalAnd | LogicalOr
    )
}

impl<'a> Lowering<'a> {
    pub(super) fn condition(
        &mut self,
        test: &'a Node<Expression>,
        yes: Pc,
        no: Pc,
    ) -> Result<Option<bool>> {
        let span = self.span(test);
        let negated = |known: Option<bool>| known.map(|holds| !holds);
        self.nested(span, 0, |lowering| match &test.node {
            Expression::UnaryOperator(unary)
                if unary.node.operator.node == UnaryOperator::Negate =>
            {
                lowering
                    .condition(&unary.node.operand, no, yes)
                    .map(negated)
            }
            Expression::BinaryOperator(binary) if is_test(&binary.node.operator.node) => {
                let (operator, left, right) = (
                    &binary.node.operator.node,
                    &*binary.node.lhs,
                    &*binary.node.rhs,
                );
                if let BinaryOperator::LogicalAnd | BinaryOperator::LogicalOr = operator {
                    let ([second], decisive) =
                        (lowering.labels(), *operator == BinaryOperator::LogicalOr);
                    let first = if decisive {
                        lowering.condition(left, yes, second)?
                    } else {
                        lowering.condition(left, second, no)?
                    };
                    if first == Some(decisive) {
                        return Ok(first);
                    }
                    lowering.pass.builder.place(span, second);
                    return Ok(first.and(lowering.condition(right, yes, no)?));
                }
                let (left, right) = (lowering.expression(left)?, lowering.expression(right)?);
                match operator {
                    BinaryOperator::Equals => {
                        lowering.compare(Comparison::Equal, &left, &right, (yes, no), span)
                    }
                    BinaryOperator::NotEquals => lowering
                        .compare(Comparison::Equal, &left, &right, (no, yes), span)
                        .map(negated),
                    BinaryOperator::Less => {
                        lowering.compare(Comparison::Less, &left, &right, (yes, no), span)
                    }
                    BinaryOperator::Greater => {
                        lowering.compare(Comparison::Less, &right, &left, (yes, no), span)
                    }
                    BinaryOperator::LessOrEqual => lowering
                        .compare(Comparison::Less, &right, &left, (no, yes), span)
                        .map(negated),
                    _ => lowering
                        .compare(Comparison::Less, &left, &right, (no, yes), span)
                        .map(negated),
                }
            }
            _ => {
                let value = lowering.expression(test)?;
                lowering.test(&value, yes, no, span)
            }
        })
    }

    /// Whether a value is not zero.
    pub(super) fn test(
        &mut self,
        value: &Value,
        yes: Pc,
        no: Pc,
        span: Span,
    ) -> Result<Option<bool>> {
        let zero = Value {
            form: Form::Number(0),
            ty: value.ty.clone(),
        };
        Ok(self
            .compare(Comparison::Equal, value, &zero, (no, yes), span)?
            .map(|is_zero| !is_zero))
    }

    pub(super) fn truth(&mut self, value: Value, span: Span) -> Result<Value> {
        self.truth_of(span, |lowering, yes, no| {
            lowering.test(&value, yes, no, span)
        })
    }

    /// One or zero, by where `jump` goes.
    pub(super) fn truth_of(
        &mut self,
        span: Span,
        jump: impl FnOnce(&mut Self, Pc, Pc) -> Result<Option<bool>>,
    ) -> Result<Value> {
        let [yes, no, done] = self.labels();
        let known = jump(self, yes, no)?;
        let builder = &mut self.pass.builder;
        let result = builder.temporary(ir::Type::Bool);
        for (label, value) in [(yes, ONE), (no, ZERO)] {
            builder.place(span, label);
            builder.assign(span, result, value);
            builder.goto(span, done);
        }
        builder.place(span, done);
        let form = known.map_or(Form::Int(result.into()), |holds| Form::Number(holds.into()));
        Ok(Value {
            form,
            ty: Type::Bool,
        })
    }

    pub(super) fn compare(
        &mut self,
        test: Comparison,
        left: &Value,
        right: &Value,
        (yes, no): (Pc, Pc),
        span: Span,
    ) -> Result<Option<bool>> {
        let ty = left.ty.integer().common(right.ty.integer());
        let both = |(left, right): ((Operand, Operand), (Operand, Operand))| {
            vec![(left.0, right.0), (left.1, right.1)]
        };
        let pairs = match (&left.form, &right.form) {
            (Form::Number(left), Form::Number(right)) => {
                let (left, right) = (ty.wrap(*left), ty.wrap(*right));
                let holds = if test == Comparison::Less {
                    left < right
                } else {
                    left == right
                };
                self.pass.builder.goto(span, if holds { yes } else { no });
                return Ok(Some(holds));
            }
            (form @ (Form::Opaque(_) | Form::Size(_)), _)
            | (_, form @ (Form::Opaque(_) | Form::Size(_))) => {
                return misuse(span, form, "a condition");
            }
            (Form::Data(_), _) | (_, Form::Data(_))
                if test == Comparison::Less && !self.preserves_data(ty) =>
            {
                return refuse(
                    span,
                    "ordering the client's keys in a type of another sign",
                    "compare them in their own type",
                );
            }
            (Form::Data(_), _) | (_, Form::Data(_)) => {
                // A negative number that meets unsigned keys lies above them.
                let mut converted = |value: &Value| match value.form {
                    Form::Number(number) if self.is_set() => {
                        let form = Form::Number(ty.wrap(number));
                        self.data(
                            &Value {
                                form,
                                ty: value.ty.clone(),
                            },
                            true,
                            span,
                        )
                    }
                    _ => self.data(value, true, span),
                };
                vec![(converted(left)?, converted(right)?)]
            }
            (Form::Int(_) | Form::Number(_), Form::Int(_) | Form::Number(_)) => {
                let operands = (
                    self.widened(left, ty, span)?,
                    self.widened(right, ty, span)?,
                );
                if test == Comparison::Less {
                    [operands.0, operands.1]
                        .into_iter()
                        .for_each(|operand| self.require_range(operand, ty, span));
                }
                vec![operands]
            }
            _ if test == Comparison::Less => {
                return refuse(
                    span,
                    "ordering pointers",
                    "compare them with `==`, or compare keys",
                );
            }
            (Form::Reference(_), _) | (_, Form::Reference(_)) => {
                both((self.reference(left, span)?, self.reference(right, span)?))
            }
            _ => both((self.pointer(left, span)?, self.pointer(right, span)?)),
        };
        for operands in pairs.into_iter().rev() {
            let [next] = self.labels();
            self.pass.builder.branch(span, test, operands, next, no);
            self.pass.builder.place(span, next);
        }
        self.pass.builder.goto(span, yes);
        Ok(None)
    }
}
