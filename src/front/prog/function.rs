//! The top level: memory, and the bodies of functions.

use super::declaration::{check_not_builtin, constant_value, declared_twice, has, parameters};
use super::expression::initial_values;
use super::place::{Cell, Location, Member, Shape, WORD};
use super::scope::{Binding, Exit, Frame};
use super::types::Ty;
use super::usage::Usage;
use super::{Lowering, Result, constant};
use crate::ir::{self, Constant, Global, Operand, Place, Word};
use crate::source::{Diagnostic, Span, suggest};
use crate::syntax::prog::tree::{ExprKind, Item, Qualifier, Variable};

impl<'a> Lowering<'a> {
    pub(super) fn lay_out_memory(&mut self, items: &'a [Item<'a>]) -> Result<()> {
        self.lay_out_structs()?;
        for item in items {
            if let Item::Variables(qualifiers, variables) = item {
                for variable in variables {
                    let location = self.global(qualifiers, variable)?;
                    self.computed.extend(location.map(|at| (at, variable)));
                }
            }
        }
        Ok(())
    }

    fn lay_out_structs(&mut self) -> Result<()> {
        for (index, declared) in self.declarations.structs.iter().enumerate() {
            let mut cells = Vec::new();
            for field in declared.fields {
                let (ty, shape) = self.stored_type(field, false)?;
                let first = Some(self.lay_out(field.name, ty, shape, |builder, name, ty, _| {
                    let offset = WORD * cells.len() as i32;
                    let member = builder.add_member(name, ty);
                    cells.push(ir::Cell {
                        name: name.to_owned(),
                        offset,
                        ty,
                        member: Some(member),
                    });
                    (offset, member)
                })?);
                self.fields
                    .insert((index, field.name.text), Member { first, shape, ty });
            }
            let bytes = WORD as u32 * cells.len().max(1) as u32;
            let layout = self.builder.add_layout(declared.name.text, bytes, cells);
            self.layouts.push(layout);
        }
        Ok(())
    }

    /// The type of a field or a top-level variable.
    fn stored_type(
        &mut self,
        variable: &Variable<'a>,
        is_thread_local: bool,
    ) -> Result<(Ty<'a>, Shape)> {
        self.declarations.refuse_reference(&variable.ty)?;
        let ty = self.declarations.resolve(&variable.ty)?;
        if matches!(ty, Ty::List(_)) && !is_thread_local {
            return Err(
                Diagnostic::at(variable.name.span, "a list belongs to one thread")
                    .with_help("make it a `threadlocal` variable or a local"),
            );
        }
        Ok((ty, self.shape(variable)?))
    }

    /// Declares a top-level variable. Returns it if its initialiser has to run before `init`.
    fn global(
        &mut self,
        qualifiers: &[(Qualifier, Span)],
        variable: &'a Variable<'a>,
    ) -> Result<Option<Location<'a>>> {
        if constant_value(qualifiers, variable).is_some() {
            return Ok(None);
        }
        let thread_local = has(qualifiers, Qualifier::ThreadLocal);
        let shared = has(qualifiers, Qualifier::Shared).or(has(qualifiers, Qualifier::Atomic));
        if let (Some(span), Some(_)) = (thread_local, shared) {
            return Err(Diagnostic::at(
                span,
                "a variable is either shared or thread-local",
            ));
        }
        let name = variable.name;
        check_not_builtin(name)?;
        let (ty, shape) = self.stored_type(variable, thread_local.is_some())?;
        let constants = self.constant_initializer(variable, ty, shape)?;
        if thread_local.is_some() && constants.is_none() {
            return Err(Diagnostic::at(
                variable.span,
                "a thread-local variable starts as a constant",
            )
            .with_help("give it this value in the operation that first needs it"));
        }
        let first_values = constants.as_deref().unwrap_or_default();
        let zero = zero(ty);
        let first_value = |index: usize| first_values.get(index).copied().unwrap_or(zero);
        let cell = if thread_local.is_some() {
            self.lay_out(name, ty, shape, |builder, name, ty, index| {
                Cell::Local(builder.add_thread_local(name, ty, first_value(index)))
            })?
        } else {
            let word = ir::Cell {
                name: String::new(),
                offset: 0,
                ty: self.declarations.ir_type(ty),
                member: None,
            };
            let initial = |index: usize| (WORD * index as i32, Word::LONG, first_value(index));
            let global = Global {
                name: name.text.to_owned(),
                bytes: WORD as u32 * shape.words() as u32,
                layout: self.builder.add_layout("", WORD as u32, vec![word]),
                initial: (0..shape.words()).map(initial).collect(),
                zeroed: true,
            };
            Cell::Memory(Place::global(self.builder.add_global(global), Word::LONG))
        };
        let location = Location { cell, shape, ty };
        if self.globals.insert(name.text, location).is_some()
            || self.declarations.constant(name.text).is_some()
        {
            return Err(declared_twice(name));
        }
        Ok(constants.is_none().then_some(location))
    }

    /// The values of an initialiser, if all of them are constants.
    fn constant_initializer(
        &self,
        variable: &'a Variable<'a>,
        ty: Ty<'a>,
        shape: Shape,
    ) -> Result<Option<Vec<Constant>>> {
        let values = initial_values(variable, shape)?.iter();
        Ok(values
            .map(|value| match (&*value.kind, ty) {
                (ExprKind::EmptyList(_), Ty::List(_)) => Some(Constant::NULL),
                _ => constant::of_type(value, ty, &|name| self.declarations.constant(name)),
            })
            .collect())
    }

    /// A function that nothing runs has no bearing on the verdict, but its text is still checked.
    pub(super) fn check_unused_functions(&mut self, usage: &Usage) -> Result<()> {
        let functions = &self.declarations.functions;
        let special = ["init", "join", "part", "reclaim"];
        let special = &special[..if self.request.is_implementation() {
            4
        } else {
            1
        }];
        for function in functions {
            let name = function.name;
            if let Some(meant) = suggest(name.text, special.iter().copied())
                && !usage.called.contains(name.text)
                && !self.declarations.function_indices.contains_key(meant)
                && strsim::osa_distance(&name.text.to_lowercase(), meant) <= 1
            {
                let message = format!(
                    "`{}` is not `{meant}`, and is not called as that is",
                    name.text
                );
                let help = format!("did you mean `{meant}`?");
                self.builder
                    .warn(Diagnostic::at(name.span, message).with_help(help));
            }
        }
        let mut unused: Vec<_> = (0..functions.len()).collect();
        // Callers come first, as they check what they call.
        unused.sort_by_key(|&index| usage.called.contains(functions[index].name.text));
        for index in unused {
            if !self.lowered[index] {
                self.call_for_client(
                    index,
                    &vec![Operand::UNDEFINED; parameters(functions[index]).len()],
                )?;
            }
        }
        Ok(())
    }

    pub(super) fn function_body(
        &mut self,
        index: usize,
        arguments: Vec<Binding<'a>>,
        exit: Exit<'a>,
    ) -> Result<()> {
        let function = self.declarations.functions[index];
        let (start, end) = (function.name.span, function.closing_brace);
        self.lowered[index] = true;
        self.frames.push(Frame::new(index, exit));
        for (parameter, argument) in std::iter::zip(parameters(function), arguments) {
            self.bind(parameter.name, argument, parameter.ty.reference)?;
        }
        let [prologue, body] = self.labels();
        self.builder.goto(start, prologue);
        self.builder.place(start, body);
        if self.builder.is_reached(prologue) {
            self.builder.expect_jumps();
        }

        self.builder.count_work(start, function.qualifiers.len())?;
        let atomic = has(&function.qualifiers, Qualifier::Atomic);
        atomic.inspect(|&span| self.builder.begin_atomic(span));
        self.statements(&function.body)?;
        atomic.inspect(|_| self.builder.end_atomic(end));

        // A function that ends with no `return` has an undefined result.
        match exit {
            Exit::Client(Ty::Void) => self.return_to_client(end, None),
            Exit::Client(_) => self.return_to_client(end, Some(Operand::UNDEFINED)),
            Exit::Caller { result, after, .. } => {
                self.builder.reset(end, result);
                self.builder.goto(end, after);
            }
        }

        // Only now is it known which locals could keep a value from an earlier call.
        self.builder.place(start, prologue);
        for local in self
            .frames
            .pop()
            .into_iter()
            .flat_map(|frame| frame.escaped)
        {
            self.builder.reset(start, local);
        }
        self.builder.goto(start, body);
        Ok(())
    }
}

/// The first value of a top-level variable that has no initialiser.
pub(super) fn zero(ty: Ty) -> Constant {
    if ty == Ty::Data {
        Constant::EMPTY
    } else {
        Constant::Int(0)
    }
}
