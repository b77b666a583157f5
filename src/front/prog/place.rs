//! Variables, fields and the elements of arrays: how they are laid out, found, read and written.

use super::expression::Value;
use super::types::{Pointee, Ty};
use super::{Lowering, Result, constant};
use crate::ir::{Builder, Local, MemberId, Op, Operand, Order, Place, Type, Word};
use crate::source::{Diagnostic, Span};
use crate::syntax::prog::tree::{Expr, ExprKind, Name, Variable};

/// The size of every variable and field.
pub(super) const WORD: i32 = 8;

/// One word of memory. The elements of an array are consecutive cells.
#[derive(Clone, Copy, Debug)]
pub(super) enum Cell {
    Local(Local),
    Memory(Place),
    /// In a client's node of no declared type, where no execution gets to.
    Foreign,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Shape {
    Word,
    Array { length: usize },
    Element { length: usize, index: Operand },
}

/// A place whose path has been evaluated. Its pointer and its index are temporaries that nothing
/// writes again, so it stays the same place for as long as a reference holds it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Location<'a> {
    /// For an array or an element, the array's first.
    pub(super) cell: Cell,
    pub(super) shape: Shape,
    /// For an array, that of its elements.
    pub(super) ty: Ty<'a>,
}

/// A field of a struct.
#[derive(Clone, Copy, Debug)]
pub(super) struct Member<'a> {
    /// Its offset and its first word's name; `None` in a client's node of no declared type.
    pub(super) first: Option<(i32, MemberId)>,
    pub(super) shape: Shape,
    pub(super) ty: Ty<'a>,
}

impl Cell {
    pub(super) fn field(base: Local, (offset, member): (i32, MemberId)) -> Self {
        Self::Memory(Place {
            member: Some(member),
            ..Place::at(base.into(), offset, Word::LONG)
        })
    }

    fn offset(self, by: usize) -> Self {
        match self {
            Self::Local(local) => Self::Local(local + by),
            Self::Memory(place) => Self::Memory(Place {
                offset: place.offset + WORD * by as i32,
                member: place.member.map(|member| member + by),
                ..place
            }),
            Self::Foreign => Self::Foreign,
        }
    }
}

impl Shape {
    pub(super) fn words(self) -> usize {
        match self {
            Self::Word | Self::Element { .. } => 1,
            Self::Array { length } => length,
        }
    }
}

impl<'a> Location<'a> {
    pub(super) fn local(local: Local, ty: Ty<'a>) -> Self {
        Self {
            cell: Cell::Local(local),
            shape: Shape::Word,
            ty,
        }
    }

    /// The word at `offset` of a variable or an array.
    pub(super) fn word(self, offset: usize) -> Self {
        Self {
            cell: self.cell.offset(offset),
            shape: Shape::Word,
            ..self
        }
    }

    /// Writes the code of `access` for each cell that this may be at run time.
    pub(super) fn access(
        self,
        builder: &mut Builder,
        span: Span,
        mut access: impl FnMut(&mut Builder, Cell) -> Result<()>,
    ) -> Result<()> {
        match self.shape {
            Shape::Word => access(builder, self.cell),
            Shape::Array { .. } => Err(Diagnostic::at(span, "an array is used without an index")),
            Shape::Element { length, index } => {
                let mut result = Ok(());
                builder.for_index(span, index, length, |builder, offset| {
                    if result.is_ok() {
                        result = access(builder, self.cell.offset(offset));
                    }
                })?;
                result
            }
        }
    }
}

impl<'a> Lowering<'a> {
    pub(super) fn shape(&mut self, variable: &Variable) -> Result<Shape> {
        let Some(length) = &variable.length else {
            return Ok(Shape::Word);
        };
        let span = length.span;
        let mut size = 0;
        length.walk(&mut |_| size += 1);
        self.builder.count_work(span, size)?;
        let names = |name: &str| {
            self.declarations
                .constant(name)
                .filter(|_| !self.is_local(name))
        };
        let length = usize::try_from(constant::integer(length, &names)?).unwrap_or(0);
        if length == 0 {
            return Err(Diagnostic::at(span, "an array needs at least one element"));
        }
        self.builder.count_statements(span, length)?;
        Ok(Shape::Array { length })
    }

    /// Adds each word of a variable by `add`, which is given its name, type and offset. Returns
    /// what that made of the first.
    pub(super) fn lay_out<T>(
        &mut self,
        name: Name,
        ty: Ty,
        shape: Shape,
        mut add: impl FnMut(&mut Builder, &str, Type, usize) -> T,
    ) -> Result<T> {
        // Each word holds a copy of the name, which may be very long.
        let cost = shape.words().saturating_mul(1 + name.text.len() / 32);
        self.builder.count_work(name.span, cost)?;
        let ty = self.declarations.ir_type(ty);
        let mut word = |offset| match shape {
            Shape::Word => add(&mut self.builder, name.text, ty, offset),
            _ => add(
                &mut self.builder,
                &format!("{}[{offset}]", name.text),
                ty,
                offset,
            ),
        };
        let first = word(0);
        (1..shape.words()).for_each(|offset| _ = word(offset));
        Ok(first)
    }

    /// Evaluates the path to a place, and does not access the place itself.
    pub(super) fn location(&mut self, expr: &'a Expr<'a>) -> Result<Location<'a>> {
        self.nested(expr.span, |this| match &*expr.kind {
            ExprKind::Name(name) => match this.variable(name, expr.span)? {
                Some(location) => Ok(location),
                None if this.declarations.constant(name).is_some() => {
                    Err(Diagnostic::at(expr.span, format!("`{name}` is a constant")))
                }
                None => Err(this.unknown_variable(name, expr.span)),
            },
            ExprKind::Arrow(base, field) => this.field(base, *field, expr.span),
            ExprKind::Dot(base, field) => match &*base.kind {
                ExprKind::Dereference(base) => this.field(base, *field, expr.span),
                _ => Err(
                    Diagnostic::at(field.span, "a field is reached through a pointer")
                        .with_help(format!("write `->{}`", field.text)),
                ),
            },
            ExprKind::Index(array, index) => this.element(array, index),
            ExprKind::Dereference(_) => Err(whole_node(expr.span)),
            _ => Err(Diagnostic::at(expr.span, "expected a variable or a field")),
        })
    }

    fn element(&mut self, array: &'a Expr<'a>, index: &'a Expr<'a>) -> Result<Location<'a>> {
        let location = self.location(array)?;
        let index = self.value_as(index, Ty::Int)?;
        match location.shape {
            Shape::Array { length } => Ok(Location {
                shape: Shape::Element { length, index },
                ..location
            }),
            _ if location.ty == Ty::Unknown => Ok(location),
            _ => Err(Diagnostic::at(array.span, "this is not an array")),
        }
    }

    fn field(&mut self, base: &'a Expr<'a>, name: Name<'a>, span: Span) -> Result<Location<'a>> {
        let pointer = self.value(base)?;
        let member = match pointer.ty {
            Ty::Pointer(Pointee::Struct(index)) => self.member(index, name)?,
            Ty::Pointer(Pointee::Undeclared(_)) | Ty::Unknown => Member {
                first: None,
                shape: Shape::Word,
                ty: Ty::Unknown,
            },
            ty => {
                let found = self.declarations.describe(ty);
                let message = format!("expected a pointer to a struct, found {found}");
                return Err(Diagnostic::at(base.span, message));
            }
        };
        let cell = if let Some(field) = member.first {
            Cell::field(self.in_local(pointer, span), field)
        } else {
            self.unsupported(
                span,
                "the implementation uses a field of a node whose type it does not declare",
            );
            Cell::Foreign
        };
        let Member { shape, ty, .. } = member;
        Ok(Location { cell, shape, ty })
    }

    fn member(&self, index: usize, name: Name<'a>) -> Result<Member<'a>> {
        self.fields
            .get(&(index, name.text))
            .copied()
            .ok_or_else(|| {
                let owner = &self.declarations.structs[index];
                let message = format!("`{}` has no field `{}`", owner.name.text, name.text);
                let fields = owner.fields.iter().map(|field| field.name.text);
                Diagnostic::at(name.span, message).suggesting(name.text, fields)
            })
    }

    pub(super) fn read(&mut self, location: Location<'a>, span: Span) -> Result<Value<'a>> {
        let to = self.temporary(location.ty);
        location.access(&mut self.builder, span, |builder, cell| {
            match cell {
                Cell::Local(local) => builder.assign(span, to, local.into()),
                Cell::Memory(from) => {
                    builder.emit(span, |next| Op::load(to, from, Order::SeqCst, next))
                }
                Cell::Foreign => {}
            }
            Ok(())
        })?;
        Ok(Value::new(to, location.ty))
    }

    pub(super) fn write(&mut self, location: Location, value: Operand, span: Span) -> Result<()> {
        location.access(&mut self.builder, span, |builder, cell| {
            match cell {
                Cell::Local(local) => builder.assign(span, local, value),
                Cell::Memory(to) => {
                    builder.emit(span, |next| Op::store(to, value, Order::SeqCst, next))
                }
                Cell::Foreign => {}
            }
            Ok(())
        })
    }
}

pub(super) fn whole_node(span: Span) -> Diagnostic {
    Diagnostic::at(span, "`*` only reaches a field, as in `(*p).next`")
        .with_help("copy a node field by field, and pass a variable by reference")
}
