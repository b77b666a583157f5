//! Arithmetic on abstract integers.

use smallvec::{SmallVec, smallvec};

use super::fate::{Usage, is_counting};
use super::locals::Locals;
use super::notes::{Note, Notes};
use super::value::{Refusal, Value};
use crate::ir::{Arithmetic, Op, Pc};
use crate::verdict::Kind;

/// A remainder by at most this is split into its cases.
const MAX_MODULUS: i16 = 8;

const MAY_FAIL: Refusal = (
    Kind::Assertion,
    "the proof cannot rule out an overflow or a division by zero",
);

/// The results of an [`Op::Compute`]. They stay exact up to a few times `exact`.
pub(super) fn compute(
    instruction: &Op,
    pc: Pc,
    locals: &Locals,
    exact: i16,
    usage: &Usage,
    notes: &Notes,
) -> Result<SmallVec<[Value; 2]>, Refusal> {
    let Op::Compute {
        op, left, right, ..
    } = *instruction
    else {
        unreachable!("not arithmetic")
    };
    let result = match (locals.eval(left), op, locals.eval(right)) {
        _ if usage.is_idle_count(instruction) => {
            notes.add(pc, Note::CountsBlindly);
            Value::Unknown
        }
        (Value::Undefined, _, Value::Int(right)) if !op.may_divide_by_zero(Some(right.into())) => {
            Value::Undefined
        }
        (Value::Undefined, ..) | (.., Value::Undefined) if !op.may_divide_by_zero(None) => {
            Value::Undefined
        }
        (Value::Int(left), _, Value::Int(right)) => {
            match op.apply(left.into(), right.into()).map(Value::int) {
                Some(Value::Int(result)) if result.unsigned_abs() > 4 * exact.unsigned_abs() => {
                    Value::AnyInt
                }
                Some(result @ Value::Int(_)) => result,
                _ => return Err(MAY_FAIL),
            }
        }
        (Value::AnyInt, Arithmetic::Remainder, Value::Int(modulus @ 1..=MAX_MODULUS)) => {
            return Ok((1 - modulus..modulus).map(Value::Int).collect());
        }
        (Value::AnyInt, Arithmetic::Remainder | Arithmetic::Divide, Value::Int(1..)) => {
            Value::AnyInt
        }
        (Value::AnyInt | Value::Int(_), _, Value::AnyInt | Value::Int(_))
            if is_counting(op, left, right) =>
        {
            notes.add(pc, Note::CountsBlindly);
            Value::AnyInt
        }
        _ => return Err(MAY_FAIL),
    };
    Ok(smallvec![result])
}
