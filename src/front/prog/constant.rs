//! Expressions that are evaluated before the program runs.

use super::Result;
use super::types::Ty;
use crate::ir::{Arithmetic, Constant, Word};
use crate::source::Diagnostic;
use crate::syntax::prog::tree::{Expr, ExprKind, Operator};

/// The value and the type of each name that stands for a constant.
type Names<'n, 'a> = &'n dyn Fn(&str) -> Option<(Constant, Ty<'a>)>;

pub(super) fn arithmetic(operator: Operator) -> Arithmetic {
    match operator {
        Operator::Add => Arithmetic::Add,
        Operator::Subtract => Arithmetic::Subtract,
        Operator::Multiply => Arithmetic::Multiply,
        Operator::Divide => Arithmetic::Divide,
        Operator::Remainder => Arithmetic::Remainder,
    }
}

fn evaluate<'a>(expr: &Expr, names: Names<'_, 'a>) -> Option<(Constant, Ty<'a>)> {
    let number = |expr| match evaluate(expr, names)? {
        (Constant::Int(number), Ty::Int | Ty::Bool) => Some(number),
        _ => None,
    };
    let number = match &*expr.kind {
        ExprKind::Name(name) => return names(name),
        ExprKind::Scoped(_, name) => return names(name.text),
        ExprKind::Number(number) => i64::from(*number),
        ExprKind::Negate(operand) => number(operand)?.checked_neg()?,
        ExprKind::Arithmetic(operator, left, right) => {
            arithmetic(*operator).apply(Word::LONG, number(left)?, number(right)?)?
        }
        _ => return None,
    };
    Some((Constant::Int(number), Ty::Int))
}

/// The value of `expr`, if it is a constant that a variable of type `ty` can hold.
pub(super) fn of_type(expr: &Expr, ty: Ty, names: Names) -> Option<Constant> {
    match (evaluate(expr, names)?, ty) {
        ((Constant::Int(number), Ty::Int | Ty::Bool), Ty::Bool) => {
            Some(Constant::Int(i64::from(number != 0)))
        }
        ((Constant::NULL, Ty::Null | Ty::Int | Ty::Bool), Ty::Pointer(_)) => Some(Constant::NULL),
        ((value, Ty::Int | Ty::Bool), Ty::Int) | ((value, Ty::Data), Ty::Data) => Some(value),
        _ => None,
    }
}

pub(super) fn integer(expr: &Expr, names: Names) -> Result<i32> {
    let number = of_type(expr, Ty::Int, names).and_then(Constant::number);
    (number.and_then(|number| i32::try_from(number).ok())).ok_or_else(|| {
        Diagnostic::at(expr.span, "expected a constant number")
            .with_help("write a number, a value of an enum, or a top-level `const int`")
    })
}
