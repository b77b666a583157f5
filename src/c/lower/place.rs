//! Lvalues: finding the cells that an expression names, and reading and writing them.

use lang_c::ast::{BinaryOperator, Expression, MemberOperator, UnaryOperator};
use lang_c::span::Node;

use super::cell::{Cell, Root, Storage};
use super::types::Type;
use super::value::{Form, NULL, Origin, Places, Value, ZERO, misuse};
use super::{Lowering, Name, Result, refuse};
use crate::ir::{self, Comparison, Constant, Op, Operand};
use crate::source::{Diagnostic, Span};

/// The most cells that one assignment copies.
const MAX_COPY: usize = 256;

pub(super) const INSTEAD_OF_ARITHMETIC: &str = "name the field, or index an array with `[]`";

#[derive(Clone, Debug)]
pub(super) struct Lvalue {
    pub(super) places: Places,
    pub(super) ty: Type,
}

impl<'a> Lowering<'a> {
    pub(super) fn object(&self, key: u64) -> Lvalue {
        Lvalue {
            places: Places::one(Root::Object(key).first(), NULL),
            ty: self.lessons.objects[&key].ty.clone(),
        }
    }

    /// `None` if the expression is no lvalue, in which case nothing is written.
    pub(super) fn lvalue(&mut self, expression: &'a Node<Expression>) -> Result<Option<Lvalue>> {
        let span = self.span(expression);
        self.nested(span, 0, |lowering| {
            Ok(Some(match &expression.node {
                Expression::Identifier(name) => {
                    let Some(&Name::Object(key)) = lowering.look_up(&name.node.name) else {
                        return Ok(None);
                    };
                    lowering.use_static(key);
                    lowering.object(key)
                }
                Expression::Member(member) => {
                    let value = lowering.expression(&member.node.expression)?;
                    let whole = match (&member.node.operator.node, value.form) {
                        (MemberOperator::Direct, Form::Aggregate(places)) => Lvalue {
                            places,
                            ty: value.ty,
                        },
                        (MemberOperator::Direct, form) => return misuse(span, &form, "a struct"),
                        (MemberOperator::Indirect, form) => {
                            lowering.pointee(Value { form, ty: value.ty }, span)?
                        }
                    };
                    lowering.member_of(whole, &member.node.identifier.node.name, span)?
                }
                Expression::UnaryOperator(unary)
                    if unary.node.operator.node == UnaryOperator::Indirection =>
                {
                    let pointer = lowering.expression(&unary.node.operand)?;
                    lowering.pointee(pointer, span)?
                }
                Expression::BinaryOperator(binary)
                    if binary.node.operator.node == BinaryOperator::Index =>
                {
                    let array = lowering.lvalue(&binary.node.lhs)?;
                    let index = lowering.expression(&binary.node.rhs)?;
                    lowering.element(array, &index, span)?
                }
                Expression::CompoundLiteral(literal) => {
                    let ty = lowering.type_name(&literal.node.type_name)?;
                    let key = lowering.automatic("", ty, literal.span.start, span);
                    let object = lowering.object(key);
                    lowering.initialise_list(&object, &literal.node.initializer_list, span)?;
                    object
                }
                _ => return Ok(None),
            }))
        })
    }

    pub(super) fn required_lvalue(&mut self, expression: &'a Node<Expression>) -> Result<Lvalue> {
        match self.lvalue(expression)? {
            Some(lvalue) => Ok(lvalue),
            None => self.expression(expression).and_then(|_| {
                Err(Diagnostic::at(
                    self.span(expression),
                    "expected a variable or a field",
                ))
            }),
        }
    }

    pub(super) fn pointee(&mut self, pointer: Value, span: Span) -> Result<Lvalue> {
        let ty = pointer.ty.pointee().cloned();
        match (&pointer.form, ty) {
            (Form::Reference(places), Some(ty)) => {
                let last = self.cells_in(&ty) - 1;
                let is_alike = |first: Cell, offset: usize| {
                    let (wanted, path) = self.cell_at(&ty, offset);
                    let (found, name) = self.describe(Cell {
                        offset: first.offset + offset,
                        ..first
                    });
                    name.ends_with(path.trim_start_matches('.'))
                        && wanted.integer().bits == found.integer().bits
                };
                let fits = |case: &(i32, Cell)| is_alike(case.1, 0) && is_alike(case.1, last);
                if !places.cases.iter().all(fits) {
                    return refuse(
                        span,
                        "reaching a place through a pointer of another type",
                        "use the type that it was declared with",
                    );
                }
                Ok(Lvalue {
                    places: places.clone(),
                    ty,
                })
            }
            (Form::Node { .. } | Form::Number(0), Some(ty))
                if matches!(ty.plain(), Type::Struct(_)) =>
            {
                let Type::Struct(record) = *ty.plain() else {
                    unreachable!("the guard has checked it")
                };
                if matches!(pointer.form, Form::Node { origin, .. } if origin.or(Origin::One(record)) == Origin::Several)
                {
                    return refuse(
                        span,
                        "using a node as a struct that it may not have been allocated as",
                        "check the `sizeof` of its `malloc`, and its casts",
                    );
                }
                let base = self.unmarked(&pointer, span)?;
                Ok(Lvalue {
                    places: Places::one(Root::Heap(record).first(), base),
                    ty,
                })
            }
            (Form::Address(_), Some(ty)) => {
                let message = "the implementation reads or writes the client's memory, so its proof would not compose".to_owned();
                self.pass.builder.end(span, Op::Unsupported { message });
                let key = self.automatic("", ty, span.end as usize, span);
                Ok(self.object(key))
            }
            (Form::Node { .. }, _) => refuse(
                span,
                "following a pointer that is not to a struct",
                "allocate a struct with one field",
            ),
            (form, _) => misuse(span, form, "a pointer to follow"),
        }
    }

    pub(super) fn address_of(lvalue: Lvalue) -> Value {
        let form = match (&lvalue.places.cases[..], lvalue.ty.plain()) {
            ([(_, cell)], Type::Struct(record)) if *cell == Root::Heap(*record).first() => {
                Form::Node {
                    pointer: lvalue.places.base,
                    mark: ZERO,
                    origin: Origin::One(*record),
                }
            }
            _ => Form::Reference(lvalue.places),
        };
        Value {
            form,
            ty: lvalue.ty.pointer(),
        }
    }

    pub(super) fn load(&mut self, lvalue: &Lvalue, span: Span) -> Result<Value> {
        let ty = lvalue.ty.plain().clone();
        let form = match (&ty, &lvalue.places.cases[..]) {
            (Type::Array(element, _), _) => {
                return Ok(Value {
                    form: Form::Reference(lvalue.places.clone()),
                    ty: Type::Pointer(element.clone()),
                });
            }
            (Type::Struct(_), _) if matches!(lvalue.ty, Type::Atomic(_)) => {
                return refuse_tags(span);
            }
            (Type::Struct(_), _) => Form::Aggregate(lvalue.places.clone()),
            (_, &[(_, cell)]) => {
                self.each_place(&lvalue.places, span, |_, _| Ok(()))?;
                self.read(cell, lvalue.places.base, span)
            }
            _ => {
                let merged = self.automatic(
                    "",
                    ty.clone(),
                    !(span.start as usize ^ (span.end as usize) << 32),
                    span,
                );
                let merged = Root::Object(merged).first();
                self.each_place(&lvalue.places, span, |lowering, cell| {
                    let form = lowering.read(cell, lvalue.places.base, span);
                    lowering.write(
                        merged,
                        NULL,
                        &Value {
                            form,
                            ty: ty.clone(),
                        },
                        span,
                    )
                })?;
                self.read(merged, NULL, span)
            }
        };
        Ok(Value { form, ty })
    }

    /// Gives the value as it is stored.
    pub(super) fn store(&mut self, lvalue: &Lvalue, value: Value, span: Span) -> Result<Value> {
        let value = self.convert(value, &lvalue.ty, span)?;
        match (&value.form, lvalue.ty.is_aggregate()) {
            (_, true) if matches!(lvalue.ty, Type::Atomic(_)) => return refuse_tags(span),
            (Form::Aggregate(_), true) if self.cells_in(&lvalue.ty) > MAX_COPY => {
                return refuse(span, "copying so large a struct", "copy its fields");
            }
            (Form::Aggregate(from), true) => {
                for offset in 0..self.cells_in(&lvalue.ty) {
                    let ty = self.cell_at(&lvalue.ty, offset).0;
                    let cell = |places: &Places| Lvalue {
                        places: places.clone().shifted(offset),
                        ty: ty.clone(),
                    };
                    let part = self.load(&cell(from), span)?;
                    self.store(&cell(&lvalue.places), part, span)?;
                }
            }
            (form, true) => return misuse(span, form, "a struct"),
            _ => self.each_place(&lvalue.places, span, |lowering, cell| {
                lowering.write(cell, lvalue.places.base, &value, span)
            })?,
        }
        Ok(value)
    }

    /// Writes zero to each cell that the program uses.
    pub(super) fn zero(&mut self, lvalue: &Lvalue, span: Span) -> Result<()> {
        let size = self.cells_in(&lvalue.ty);
        self.each_place(&lvalue.places, span, |lowering, first| {
            let used = lowering
                .lessons
                .used
                .get(&first.root)
                .into_iter()
                .flat_map(|used| used.range(first.offset..first.offset + size));
            for offset in if size == 1 {
                vec![first.offset]
            } else {
                used.copied().collect()
            } {
                let cell = Cell { offset, ..first };
                let zero = Value {
                    form: Form::Number(0),
                    ty: lowering.describe(cell).0,
                };
                lowering.write(cell, lvalue.places.base, &zero, span)?;
            }
            Ok(())
        })
    }

    /// Writes `access` once for each place that the selector may choose.
    pub(super) fn each_place(
        &mut self,
        places: &Places,
        span: Span,
        mut access: impl FnMut(&mut Self, Cell) -> Result<()>,
    ) -> Result<()> {
        let chosen = |case: &&(i32, Cell)| places.selector == Constant::Int(case.0).into();
        if let Some(&(_, cell)) = places.cases.iter().find(chosen) {
            return access(self, cell);
        }
        let [done] = self.labels();
        for &(selector, cell) in &places.cases {
            let [yes, no] = self.labels();
            self.pass.builder.branch(
                span,
                Comparison::Equal,
                (places.selector, Constant::Int(selector).into()),
                yes,
                no,
            );
            self.pass.builder.place(span, yes);
            access(self, cell)?;
            self.pass.builder.goto(span, done);
            self.pass.builder.place(span, no);
        }
        self.pass.builder.end(
            span,
            Op::Fail {
                message: "the pointer is NULL, or the index is out of range".to_owned(),
            },
        );
        self.pass.builder.place(span, done);
        Ok(())
    }

    pub(super) fn member_of(&mut self, whole: Lvalue, name: &str, span: Span) -> Result<Lvalue> {
        let member = match whole.ty.plain() {
            Type::Struct(record) => self.member(*record, name),
            Type::Other(what) => {
                return refuse(
                    span,
                    what,
                    "use a struct whose fields are pointers, flags and values",
                );
            }
            _ => None,
        };
        let member = member.ok_or_else(|| {
            Diagnostic::at(
                span,
                format!("there is no field `{name}` here, or it is in a union"),
            )
        })?;
        Ok(Lvalue {
            places: whole.places.shifted(member.offset),
            ty: member.ty,
        })
    }

    pub(super) fn element(
        &mut self,
        array: Option<Lvalue>,
        index: &Value,
        span: Span,
    ) -> Result<Lvalue> {
        let (places, element, length) = match array
            .as_ref()
            .map(|array| (&array.places, array.ty.plain()))
        {
            Some((places, Type::Array(element, length))) => {
                (places.clone(), Type::clone(element), *length)
            }
            Some((_, Type::Other(what))) => {
                return refuse(span, what, "use a short array, or a linked list");
            }
            _ => {
                return refuse(
                    span,
                    "indexing a pointer, which is pointer arithmetic,",
                    "index a short array by its own name",
                );
            }
        };
        let (index, size) = (self.int(index, span)?, self.cells_in(&element));
        let places = match (index, &places.cases[..]) {
            (Operand::Constant(Constant::Int(at)), _) if (0..length as i32).contains(&at) => {
                places.shifted(at as usize * size)
            }
            (_, &[(_, first)]) => {
                self.each_place(&places, span, |_, _| Ok(()))?;
                let cases = (0..length).map(|at| {
                    (
                        at as i32,
                        Cell {
                            offset: first.offset + at * size,
                            ..first
                        },
                    )
                });
                Places {
                    cases: cases.collect(),
                    selector: self.in_local(index, ir::Type::Int, span).into(),
                    base: places.base,
                }
            }
            _ => {
                return refuse(
                    span,
                    "a second variable index in one access",
                    "index one array at a time",
                );
            }
        };
        Ok(Lvalue {
            places,
            ty: element,
        })
    }

    /// The first use of a variable of static storage makes `init` run its initialiser.
    fn use_static(&mut self, key: u64) {
        let object = &self.lessons.objects[&key];
        if let Some(initializer) = object
            .initializer
            .filter(|_| object.storage == Storage::Static)
            && self.lessons.statics.iter().all(|known| known.0 != key)
        {
            self.lessons.statics.push((key, initializer));
            self.pass.has_learnt = true;
        }
    }
}

pub(super) fn refuse_tags<T>(span: Span) -> Result<T> {
    refuse(
        span,
        "an atomic access to a whole struct, as for a version tag,",
        "drop the tag, and protect the node with hazard pointers or epochs",
    )
}
