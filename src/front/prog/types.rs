//! The types of the language, and the conversions between them.

use super::expression::Value;
use super::{Lowering, Result};
use crate::ir::{Comparison, Constant, Op, Operand};
use crate::source::{Diagnostic, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ty<'a> {
    Void,
    /// The type of `NULL`.
    Null,
    Bool,
    /// An `int` or any enum.
    Int,
    Data,
    Pointer(Pointee<'a>),
    List(Pointee<'a>),
    /// What is read from a client's undeclared node. No execution gets past such a read, so it
    /// converts to anything.
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Pointee<'a> {
    Void,
    /// An index into the declared structs.
    Struct(usize),
    /// In an implementation, the client's node type.
    Undeclared(&'a str),
}

/// The structs that pass through a `void*` in a data structure.
#[derive(Debug, Default)]
pub(super) struct VoidPointers {
    first: Option<usize>,
    other: Option<usize>,
    first_downcast: Option<Span>,
}

impl<'a> Lowering<'a> {
    /// The operand for `value` where a `to` is expected.
    pub(super) fn convert(&mut self, value: Value<'a>, to: Ty<'a>, span: Span) -> Result<Operand> {
        let is_zero = value.operand == Operand::Constant(Constant::Int(0));
        match (value.ty, to) {
            (Ty::Void, _) | (_, Ty::Void) => Err(self.mismatch(value.ty, to, span)),
            (from, to) if from == to => Ok(value.operand),
            (Ty::Unknown, _) | (_, Ty::Unknown) => Ok(self.temporary(to).into()),
            (Ty::Null, Ty::Pointer(_)) | (Ty::Bool, Ty::Int) => Ok(value.operand),
            (Ty::Int, Ty::Pointer(_)) if is_zero => Ok(Constant::NULL.into()),
            (Ty::Int | Ty::Null | Ty::Pointer(_), Ty::Bool) => {
                let truth = self.truth_value(span, |it, yes, no| it.test(value, span, yes, no))?;
                Ok(truth.operand)
            }
            (Ty::Pointer(from), Ty::Pointer(onto)) | (Ty::List(from), Ty::List(onto)) => {
                if !self.may_alias(from, onto) {
                    return Err(self.mismatch(value.ty, to, span));
                }
                self.convert_pointee(from, onto, span)?;
                Ok(value.operand)
            }
            (from, to) => Err(self.mismatch(from, to, span)),
        }
    }

    /// Whether pointers to these convert to each other and may be compared.
    fn may_alias(&self, left: Pointee, right: Pointee) -> bool {
        left == right || left == Pointee::Void || right == Pointee::Void
    }

    /// Keeps a `void*` from confusing two kinds of memory, which the IR takes to be apart.
    fn convert_pointee(&mut self, from: Pointee, to: Pointee, span: Span) -> Result<()> {
        if self.request.is_implementation() {
            if self.declarations.is_client(from) != self.declarations.is_client(to) {
                let message = "the implementation uses one of its own records as a `void*`, \
                               which is a client's address";
                self.unsupported(span, message);
            }
            return Ok(());
        }
        let ((Pointee::Struct(index), _) | (_, Pointee::Struct(index))) = (from, to) else {
            return Ok(());
        };
        let seen = &mut self.void_pointers;
        if *seen.first.get_or_insert(index) != index {
            seen.other = Some(index);
        }
        if from == Pointee::Void {
            seen.first_downcast.get_or_insert(span);
        }
        let (Some(first), Some(other), Some(downcast)) =
            (seen.first, seen.other, seen.first_downcast)
        else {
            return Ok(());
        };
        let [first, other] = [first, other].map(|index| self.declarations.structs[index].name.text);
        let message = format!("this `void*` may point to a `{first}` or to a `{other}`");
        Err(Diagnostic::at(downcast, message).with_help("give the pointer its real type"))
    }

    pub(super) fn unsupported(&mut self, span: Span, message: &str) {
        self.builder.end(span, Op::unsupported(message));
    }

    /// The type to which both sides of a comparison or of a `?:` convert.
    pub(super) fn common_type(&self, left: Value<'a>, right: Value<'a>) -> Option<Ty<'a>> {
        let is_zero = |value: Value| value.operand == Operand::Constant(Constant::Int(0));
        match (left.ty, right.ty) {
            (left, right) if left == right => Some(left),
            (Ty::Unknown, other) | (other, Ty::Unknown) => Some(other),
            (Ty::Bool, Ty::Int) | (Ty::Int, Ty::Bool) => Some(Ty::Int),
            (Ty::Null, pointer @ Ty::Pointer(_)) | (pointer @ Ty::Pointer(_), Ty::Null) => {
                Some(pointer)
            }
            (Ty::Int, pointer @ Ty::Pointer(_)) if is_zero(left) => Some(pointer),
            (pointer @ Ty::Pointer(_), Ty::Int) if is_zero(right) => Some(pointer),
            (Ty::Pointer(left), Ty::Pointer(right)) if self.may_alias(left, right) => {
                Some(Ty::Pointer(Pointee::Void))
            }
            _ => None,
        }
    }

    /// The operands of a comparison, if their types allow it.
    pub(super) fn comparable(
        &mut self,
        test: Comparison,
        (left, right): (Value<'a>, Value<'a>),
        span: Span,
    ) -> Result<(Operand, Operand)> {
        let [first, second] = [left.ty, right.ty].map(|ty| self.declarations.describe(ty));
        match (self.common_type(left, right), test) {
            (Some(ty @ (Ty::Bool | Ty::Int | Ty::Data | Ty::Unknown)), _)
            | (Some(ty @ (Ty::Pointer(_) | Ty::Null)), Comparison::Equal) => Ok((
                self.convert(left, ty, span)?,
                self.convert(right, ty, span)?,
            )),
            (Some(Ty::Pointer(_) | Ty::Null), Comparison::Less) => {
                Err(Diagnostic::at(span, "pointers have no order"))
            }
            _ => {
                let error = Diagnostic::at(span, format!("cannot compare {first} with {second}"));
                Err(self.explain_mismatch(error, left.ty, right.ty))
            }
        }
    }

    pub(super) fn mismatch(&self, found: Ty, expected: Ty, span: Span) -> Diagnostic {
        let [first, second] = [expected, found].map(|ty| self.declarations.describe(ty));
        let error = Diagnostic::at(span, format!("expected {first}, found {second}"));
        self.explain_mismatch(error, found, expected)
    }

    fn explain_mismatch(&self, error: Diagnostic, left: Ty, right: Ty) -> Diagnostic {
        match (left, right) {
            (Ty::Null, Ty::Data) | (Ty::Data, Ty::Null) => {
                error.with_help("the `data_t` that is no value is `EMPTY`")
            }
            (Ty::Int, Ty::Data) | (Ty::Data, Ty::Int) => error.with_help(
                "a `data_t` is no number: its only constants are `EMPTY`, `MIN_VAL` and `MAX_VAL`",
            ),
            (Ty::Pointer(Pointee::Undeclared(name)), _)
            | (_, Ty::Pointer(Pointee::Undeclared(name))) => error
                .with_help(format!(
                    "`{name}` is not declared, so it is the client's node type"
                ))
                .suggesting(name, self.declarations.type_names()),
            _ => error,
        }
    }
}
