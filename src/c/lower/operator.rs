//! Arithmetic on numbers, and on the mark in a pointer's low bit.

use lang_c::ast::BinaryOperator;

use super::place::INSTEAD_OF_ARITHMETIC;
use super::types::Type;
use super::value::{Form, ONE, Origin, Value, ZERO, misuse};
use super::{Lowering, Result, refuse};
use crate::c::integer::{IntType, Operator};
use crate::ir::{self, Arithmetic, Comparison, Constant, Op, Operand};
use crate::source::{Diagnostic, Span};

/// Bits are worked out case by case, for numbers below this.
const SMALL: i32 = 8;

/// The operator, and whether it assigns.
pub(super) fn arithmetic(operator: &BinaryOperator) -> Option<(Operator, bool)> {
    use BinaryOperator as C;
    let table = [
        (C::Plus, C::AssignPlus, Operator::Add),
        (C::Minus, C::AssignMinus, Operator::Subtract),
        (C::Multiply, C::AssignMultiply, Operator::Multiply),
        (C::Divide, C::AssignDivide, Operator::Divide),
        (C::Modulo, C::AssignModulo, Operator::Remainder),
        (C::BitwiseAnd, C::AssignBitwiseAnd, Operator::And),
        (C::BitwiseOr, C::AssignBitwiseOr, Operator::Or),
        (C::BitwiseXor, C::AssignBitwiseXor, Operator::Xor),
        (C::ShiftLeft, C::AssignShiftLeft, Operator::ShiftLeft),
        (C::ShiftRight, C::AssignShiftRight, Operator::ShiftRight),
    ];
    let row = table
        .into_iter()
        .find(|row| row.0 == *operator || row.1 == *operator)?;
    Some((row.2, row.1 == *operator))
}

impl Lowering<'_> {
    pub(super) fn operate(
        &mut self,
        operator: Operator,
        left: &Value,
        right: &Value,
        span: Span,
    ) -> Result<Value> {
        let is_shift = matches!(operator, Operator::ShiftLeft | Operator::ShiftRight);
        let ty = if is_shift {
            left.ty.integer().promoted()
        } else {
            left.ty.integer().common(right.ty.integer())
        };
        let form = match (&left.form, &right.form) {
            _ if left.ty.pointee().or(right.ty.pointee()).is_some()
                && matches!(operator, Operator::Add | Operator::Subtract) =>
            {
                return refuse(span, "pointer arithmetic", INSTEAD_OF_ARITHMETIC);
            }
            (Form::Number(left), Form::Number(right)) => {
                let result = operator.apply(
                    ty.wrap(*left),
                    if is_shift { *right } else { ty.wrap(*right) },
                    ty,
                );
                Form::Number(result.ok_or_else(|| {
                    Diagnostic::at(span, "this divides by zero, or shifts too far")
                })?)
            }
            (size @ Form::Size(_), Form::Number(1)) | (Form::Number(1), size @ Form::Size(_))
                if operator == Operator::Multiply =>
            {
                size.clone()
            }
            (
                Form::Node {
                    pointer,
                    mark,
                    origin,
                },
                _,
            ) => self.on_mark(operator, (*pointer, *mark, *origin), right, span)?,
            (
                _,
                Form::Node {
                    pointer,
                    mark,
                    origin,
                },
            ) if operator.commutes() => {
                self.on_mark(operator, (*pointer, *mark, *origin), left, span)?
            }
            (Form::Reference(_) | Form::Address(_), _)
            | (_, Form::Reference(_) | Form::Address(_) | Form::Node { .. }) => {
                return refuse(span, "pointer arithmetic", INSTEAD_OF_ARITHMETIC);
            }
            (form @ Form::Data(_), _) | (_, form @ Form::Data(_)) => {
                return misuse(span, form, "a number");
            }
            (Form::Size(_), _) | (_, Form::Size(_)) => Form::Opaque("a computed size"),
            (form @ Form::Opaque(_), _) | (_, form @ Form::Opaque(_)) => form.clone(),
            _ => Form::Int(self.on_numbers(operator, left, right, ty, span)?),
        };
        Ok(Value {
            form,
            ty: Type::Int(ty),
        })
    }

    /// Nodes are aligned, so the low three bits of a pointer hold nothing but its mark.
    fn on_mark(
        &mut self,
        operator: Operator,
        (pointer, mark, origin): (Operand, Operand, Origin),
        other: &Value,
        span: Span,
    ) -> Result<Form> {
        let marked = |mark| Form::Node {
            pointer,
            mark,
            origin,
        };
        let mask = match other.form {
            Form::Number(number) => Some(IntType::LONG.wrap(number)),
            _ => None,
        };
        Ok(match (operator, mask, &other.form) {
            (Operator::And, Some(mask @ 0..8), _) => {
                Form::Int(if mask & 1 == 1 { mark } else { ZERO })
            }
            (Operator::And, Some(mask @ -8..0), _) => {
                marked(if mask & 1 == 1 { mark } else { ZERO })
            }
            (Operator::Or | Operator::Xor, Some(0), _) => marked(mark),
            (Operator::Or, Some(1), _) => marked(ONE),
            (Operator::Xor, Some(1), _) | (Operator::Or | Operator::Xor, _, Form::Int(_)) => {
                let bit = self.int(other, span)?;
                marked(self.by_cases(operator, (mark, 2), (bit, 2), ir::Type::Bool, span))
            }
            _ => {
                let instead =
                    "a pointer can carry one mark, in its low bit: use `| 1`, `& 1` and `& ~1`";
                return refuse(
                    span,
                    "this arithmetic on a pointer, as for a version tag,",
                    instead,
                );
            }
        })
    }

    fn on_numbers(
        &mut self,
        operator: Operator,
        left: &Value,
        right: &Value,
        ty: IntType,
        span: Span,
    ) -> Result<Operand> {
        let (left, right) = (
            self.widened(left, ty, span)?,
            self.widened(right, ty, span)?,
        );
        let op = match operator {
            Operator::Add => Arithmetic::Add,
            Operator::Subtract => Arithmetic::Subtract,
            Operator::Multiply => Arithmetic::Multiply,
            Operator::Divide => Arithmetic::Divide,
            Operator::Remainder => Arithmetic::Remainder,
            _ => {
                return Ok(self.by_cases(
                    operator,
                    (left, SMALL),
                    (right, SMALL),
                    ir::Type::Int,
                    span,
                ));
            }
        };
        if matches!(op, Arithmetic::Divide | Arithmetic::Remainder) {
            [left, right]
                .into_iter()
                .for_each(|operand| self.require_range(operand, ty, span));
        }
        let to = self.pass.builder.temporary(ir::Type::Int);
        self.pass.builder.emit(span, |next| Op::Compute {
            to,
            op,
            left,
            right,
            next,
        });
        Ok(to.into())
    }

    /// An operator that the IR lacks, for operands below their bounds.
    fn by_cases(
        &mut self,
        operator: Operator,
        left: (Operand, i32),
        right: (Operand, i32),
        ty: ir::Type,
        span: Span,
    ) -> Operand {
        let cases = |(operand, bound): (Operand, i32)| match operand {
            Operand::Constant(Constant::Int(known)) => known..=known,
            _ => 0..=bound - 1,
        };
        let result = self.pass.builder.temporary(ty);
        let [done] = self.labels();
        for (first, second) in
            cases(left).flat_map(|first| cases(right).map(move |second| (first, second)))
        {
            let Some(value) = operator
                .apply(first.into(), second.into(), IntType::LONG)
                .and_then(|value| i32::try_from(value).ok())
            else {
                continue;
            };
            let [half, both, other] = self.labels();
            let builder = &mut self.pass.builder;
            builder.branch(
                span,
                Comparison::Equal,
                (left.0, Constant::Int(first).into()),
                half,
                other,
            );
            builder.place(span, half);
            builder.branch(
                span,
                Comparison::Equal,
                (right.0, Constant::Int(second).into()),
                both,
                other,
            );
            builder.place(span, both);
            builder.assign(span, result, Constant::Int(value).into());
            builder.goto(span, done);
            builder.place(span, other);
        }
        self.pass.builder.end(
            span,
            Op::Unsupported {
                message: "this works on the bits of a number that may be large".to_owned(),
            },
        );
        self.pass.builder.place(span, done);
        result.into()
    }
}
