//! The values of expressions, and conversions between their types.

use super::cell::Cell;
use super::types::{INT, Type};
use super::{Lowering, Result, refuse};
use crate::c::integer::IntType;
use crate::ir::{self, Adt, Comparison, Constant, Op, Operand, Subject};
use crate::source::Span;

pub(super) const ZERO: Operand = Operand::Constant(Constant::Int(0));
pub(super) const ONE: Operand = Operand::Constant(Constant::Int(1));
pub(super) const NULL: Operand = Operand::Constant(Constant::Null);

#[derive(Clone, Debug)]
pub(super) struct Value {
    pub(super) form: Form,
    pub(super) ty: Type,
}

#[derive(Clone, Debug)]
pub(super) enum Form {
    Void,
    /// Known at once. Zero is the null pointer too.
    Number(i128),
    Int(Operand),
    Data(Operand),
    /// A pointer to a node, with the mark in its low bit.
    Node {
        pointer: Operand,
        mark: Operand,
        origin: Origin,
    },
    /// In an implementation, an address of the client's.
    Address(Operand),
    /// A pointer to a variable or into a node.
    Reference(Places),
    /// A whole struct, which stays where it is until it is copied.
    Aggregate(Places),
    Size(Type),
    /// It may be copied and passed on, but nothing may depend on it. With its description.
    Opaque(&'static str),
}

/// The structs that a pointer may have been allocated as.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Origin {
    #[default]
    None,
    One(usize),
    Several,
}

impl Origin {
    pub(super) fn or(self, other: Self) -> Self {
        match (self, other) {
            (Self::None, one) | (one, Self::None) => one,
            _ if self == other => self,
            _ => Self::Several,
        }
    }
}

/// One of several places.
#[derive(Clone, Debug)]
pub(super) struct Places {
    /// The first cell of each, with the selector's value for it.
    pub(super) cases: Vec<(i32, Cell)>,
    /// Zero is a null pointer, unless a case has it.
    pub(super) selector: Operand,
    /// The node, for the cases that lie in one.
    pub(super) base: Operand,
}

impl Places {
    pub(super) fn one(cell: Cell, base: Operand) -> Self {
        Self {
            cases: vec![(1, cell)],
            selector: ONE,
            base,
        }
    }

    pub(super) fn shifted(mut self, offset: usize) -> Self {
        self.cases
            .iter_mut()
            .for_each(|case| case.1.offset += offset);
        self
    }
}

impl Value {
    pub(super) const VOID: Self = Self {
        form: Form::Void,
        ty: Type::Void,
    };

    pub(super) fn number(number: i128) -> Self {
        Self {
            form: Form::Number(number),
            ty: INT,
        }
    }

    pub(super) fn opaque(what: &'static str) -> Self {
        Self {
            form: Form::Opaque(what),
            ty: INT,
        }
    }
}

impl Form {
    pub(super) fn describe(&self) -> &'static str {
        match self {
            Self::Void => "a `void` value",
            Self::Number(_) | Self::Int(_) => "a number",
            Self::Data(_) => "a client's value",
            Self::Node { .. } => "a pointer to a node",
            Self::Address(_) => "a client's address",
            Self::Reference(_) => "a pointer to a variable or field",
            Self::Aggregate(_) => "a whole struct",
            Self::Size(_) => "a size",
            Self::Opaque(what) => what,
        }
    }
}

pub(super) fn misuse<T>(span: Span, form: &Form, wanted: &str) -> Result<T> {
    let instead = match form {
        Form::Opaque(_) | Form::Size(_) => {
            "it may be copied or passed to an SMR call, but nothing may depend on it"
        }
        Form::Data(_) => "a client's value may only be copied and compared",
        _ => "give each variable one kind of value: numbers, client's values, or pointers",
    };
    refuse(
        span,
        format!(
            "using {} as {wanted}",
            form.describe().trim_end_matches(',')
        ),
        instead,
    )
}

impl Lowering<'_> {
    /// A cast, or the conversion of an assignment.
    pub(super) fn convert(&mut self, value: Value, to: &Type, span: Span) -> Result<Value> {
        let (from, ty) = (value.ty.integer(), to.plain().clone());
        let form = match (value.form, &ty) {
            (_, Type::Void) => Form::Void,
            (form @ (Form::Opaque(_) | Form::Size(_)), _) => form,
            (_, Type::Other(what)) => Form::Opaque(what),
            (form, Type::Bool) if value.ty != Type::Bool => {
                self.truth(Value { form, ty: value.ty }, span)?.form
            }
            (Form::Number(number), Type::Int(_) | Type::Pointer(_)) => {
                Form::Number(ty.integer().wrap(number))
            }
            (Form::Int(number), Type::Int(to)) if to.bits < 32 && !to.includes(from) => {
                self.require_range(number, *to, span);
                Form::Int(number)
            }
            (Form::Int(number), Type::Int(to)) => Form::Int(self.widened(
                &Value {
                    form: Form::Int(number),
                    ty: value.ty,
                },
                *to,
                span,
            )?),
            (Form::Data(_), Type::Int(_) | Type::Data) if !self.preserves_data(ty.integer()) => {
                return refuse(
                    span,
                    "cutting a client's value short, or changing its sign,",
                    "keep it in variables of one type",
                );
            }
            (Form::Node { .. } | Form::Address(_) | Form::Reference(_), Type::Int(to))
                if to.bits < 64 =>
            {
                return refuse(span, "cutting a pointer short", "convert it to `uintptr_t`");
            }
            (form, _) => form,
        };
        Ok(Value { form, ty })
    }

    pub(super) fn int(&mut self, value: &Value, span: Span) -> Result<Operand> {
        match value.form {
            Form::Int(number) => Ok(number),
            Form::Number(number) => match i32::try_from(number) {
                Ok(number) => Ok(Constant::Int(number).into()),
                Err(_) => refuse(
                    span,
                    format!("the number {number}"),
                    "numbers are small, as slot numbers and epochs are",
                ),
            },
            ref form => misuse(span, form, "a number"),
        }
    }

    /// An unsigned number that has gone below zero would show it in a wider type.
    pub(super) fn widened(&mut self, value: &Value, to: IntType, span: Span) -> Result<Operand> {
        let (number, from) = (self.int(value, span)?, value.ty.integer());
        if !from.signed && (32..to.bits).contains(&from.bits) {
            self.require_range(number, from, span);
        }
        Ok(number)
    }

    pub(super) fn is_set(&self) -> bool {
        self.pass.builder.program().subject == Subject::Structure(Adt::Set)
    }

    /// Whether the client's values stay apart in this type and, in a set, in their order.
    pub(super) fn preserves_data(&self, ty: IntType) -> bool {
        let is_set = self.is_set();
        ty.includes(self.lessons.client.unwrap_or(IntType::INT)) || ty.bits == 64 && !is_set
    }

    /// The program must not be able to tell the wrapping of C from the IR's plain integers.
    pub(super) fn require_range(&mut self, number: Operand, ty: IntType, span: Span) {
        let bound = |bound: i128| {
            i32::try_from(bound)
                .ok()
                .filter(|&bound| bound != i32::MIN && bound != i32::MAX)
        };
        let constant = |bound| Operand::from(Constant::Int(bound));
        let low = bound(ty.min()).map(|low| (number, constant(low)));
        for operands in low
            .into_iter()
            .chain(bound(ty.max()).map(|high| (constant(high), number)))
        {
            let [outside, inside] = self.labels();
            let builder = &mut self.pass.builder;
            builder.branch(span, Comparison::Less, operands, outside, inside);
            builder.place(span, outside);
            builder.end(
                span,
                Op::Unsupported {
                    message: "this number may wrap around, which tmr does not model".to_owned(),
                },
            );
            builder.place(span, inside);
        }
    }

    /// A pointer and its mark. A client's address has none.
    pub(super) fn pointer(&mut self, value: &Value, span: Span) -> Result<(Operand, Operand)> {
        match value.form {
            Form::Node { pointer, mark, .. } => Ok((pointer, mark)),
            Form::Address(address) => Ok((address, ZERO)),
            Form::Number(0) => Ok((NULL, ZERO)),
            Form::Number(1) => Ok((NULL, ONE)),
            ref form => misuse(span, form, "a pointer to a node"),
        }
    }

    /// The pointer, for a use that a mark would spoil.
    pub(super) fn unmarked(&mut self, value: &Value, span: Span) -> Result<Operand> {
        let (pointer, mark) = self.pointer(value, span)?;
        if mark != ZERO {
            let [marked, clear] = self.labels();
            let builder = &mut self.pass.builder;
            builder.branch(span, Comparison::Equal, (mark, ZERO), clear, marked);
            builder.place(span, marked);
            builder.end(
                span,
                Op::Fail {
                    message: "the pointer still has its mark".to_owned(),
                },
            );
            builder.place(span, clear);
        }
        Ok(pointer)
    }

    pub(super) fn in_local(&mut self, operand: Operand, ty: ir::Type, span: Span) -> ir::Local {
        operand.local().unwrap_or_else(|| {
            let local = self.pass.builder.temporary(ty);
            self.pass.builder.assign(span, local, operand);
            local
        })
    }
}
