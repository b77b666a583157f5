//! The top level: memory, `init`, the operations, and the bodies of functions.

use super::call::Callee;
use super::declaration::{check_not_builtin, constant_value, declared_twice, has, parameters};
use super::expression::initial_values;
use super::place::{Cell, Location, Member, Shape, WORD};
use super::scope::{Binding, Exit, Frame};
use super::types::{Pointee, Ty};
use super::usage::Usage;
use super::{Lowering, Result, constant};
use crate::ir::{self, Argument, Constant, Global, Operand, Parameter, Place, Role, Word};
use crate::source::{Diagnostic, Span};
use crate::spec::{Codes, Reply};
use crate::syntax::prog::tree::{ExprKind, Item, Qualifier, Variable};

impl<'a> Lowering<'a> {
    pub(super) fn whole_program(
        &mut self,
        items: &'a [Item<'a>],
        usage: &Usage,
        roles: &[Option<Role>],
        origin: Span,
    ) -> Result<()> {
        self.lay_out_structs()?;
        let mut computed = Vec::new();
        for item in items {
            if let Item::Variables(qualifiers, variables) = item {
                for variable in variables {
                    computed.extend(self.global(qualifiers, variable)?.map(|at| (at, variable)));
                }
            }
        }

        self.builder.begin_init();
        for (location, variable) in computed {
            self.initialize(location, variable, variable.span)?;
        }
        match self.declarations.function_indices.get("init") {
            Some(&init) => self.function_body(init, Vec::new(), Exit::Client(Ty::Void))?,
            None => self.builder.ret(origin, None, None),
        }

        for (index, role) in roles.iter().enumerate() {
            if let Some(role) = *role {
                self.entry_point(index, Some(role))?;
            }
        }
        self.check_unused_functions(usage)
    }

    fn lay_out_structs(&mut self) -> Result<()> {
        for (index, declared) in self.declarations.structs.iter().enumerate() {
            let mut cells = Vec::new();
            for field in declared.fields {
                let (ty, shape) = self.stored_type(field, false)?;
                let first = if self.declarations.is_client(Pointee::Struct(index)) {
                    None
                } else {
                    Some(self.lay_out(field.name, ty, shape, |builder, name, ty, _| {
                        let offset = WORD * cells.len() as i32;
                        let member = builder.add_member(name, ty);
                        cells.push(ir::Cell {
                            name: name.to_owned(),
                            offset,
                            ty,
                            member: Some(member),
                        });
                        (offset, member)
                    })?)
                };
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

    /// Lowers a function as the client calls it. With no role, the code is only checked: nothing
    /// leads to it.
    fn entry_point(&mut self, index: usize, role: Option<Role>) -> Result<()> {
        let function = self.declarations.functions[index];
        let (mut locals, mut bindings) = (Vec::new(), Vec::new());
        for parameter in parameters(function) {
            let ty = self.declarations.resolve(&parameter.ty)?;
            let mut binding = self.new_local(parameter.name, ty, Shape::Word)?;
            match binding.cell {
                // It may be bound to shared memory, so a `CAS` on it is in order.
                _ if parameter.ty.reference && !matches!(ty, Ty::List(_)) => {
                    binding.cell = Cell::Foreign
                }
                Cell::Local(local) => locals.push((local, ty)),
                Cell::Memory(_) | Cell::Foreign => {}
            }
            bindings.push(binding);
        }
        if let Some(role) = role {
            let mut has_key = !role.method().takes_key;
            let (mut passed, mut truths) = (Vec::new(), Vec::new());
            for (local, ty) in locals {
                let argument = match ty {
                    Ty::Data if !std::mem::replace(&mut has_key, true) => Argument::Key,
                    Ty::Data => Argument::Value,
                    Ty::Pointer(_) => Argument::Address,
                    Ty::Int => Argument::Slot,
                    _ => {
                        truths.push(local);
                        continue;
                    }
                };
                passed.push(Parameter {
                    local,
                    argument,
                    word: Word::LONG,
                });
            }
            let codes = match self.declarations.result(function)? {
                Ty::Data => Codes::Value(vec![(i32::MIN.into(), Reply::No)]),
                Ty::Bool if role.method().cases.len() > 1 => Codes::Code(Vec::new()),
                _ => Codes::Silent,
            };
            let name = function.name;
            self.builder
                .begin_operation(name.text, role, passed, codes, name.span);
            for to in truths {
                self.builder.emit(name.span, |next| ir::Op::Arbitrary {
                    to,
                    low: 0,
                    high: 1,
                    next,
                });
            }
        }
        self.function_body(
            index,
            bindings,
            Exit::Client(self.declarations.result(function)?),
        )
    }

    /// A function that no operation runs is not verified, so say so, and still check its text.
    fn check_unused_functions(&mut self, usage: &Usage) -> Result<()> {
        let functions = &self.declarations.functions;
        let mut unused: Vec<_> = (0..functions.len())
            .filter(|&it| !self.lowered[it])
            .collect();
        // Callers come first, as they check what they call.
        unused.sort_by_key(|&index| usage.called.contains(functions[index].name.text));
        for index in unused {
            let name = functions[index].name;
            if let Some(Callee::Scheme(_)) = self.callee(name.text) {
                let message = format!(
                    "`{}` is a call of the scheme `{}`, so the program's own definition does not run",
                    name.text, self.request.scheme.name
                );
                self.builder.add_condition(message.clone());
                let help = "to have it run, give it another name";
                self.builder
                    .warn(Diagnostic::at(name.span, message).with_help(help));
            } else if !usage.called.contains(name.text) {
                let message = format!(
                    "`{}` is no operation and is never called, so it is not verified",
                    name.text
                );
                let special = ["init", "join", "part", "reclaim"];
                let special = &special[..if self.request.is_implementation() {
                    4
                } else {
                    1
                }];
                self.builder.warn(
                    Diagnostic::at(name.span, message)
                        .suggesting(name.text, special.iter().copied()),
                );
            }
            if !self.lowered[index] {
                self.entry_point(index, None)?;
            }
        }
        Ok(())
    }

    pub(super) fn return_to_client(&mut self, span: Span, result: Option<Operand>, ty: Ty) {
        match ty {
            Ty::Data => self.builder.ret(span, None, result),
            _ => self.builder.ret(span, result, None),
        }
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

        self.builder.count_work(start, function.qualifiers.len())?;
        let atomic = has(&function.qualifiers, Qualifier::Atomic);
        atomic.inspect(|&span| self.builder.begin_atomic(span));
        self.statements(&function.body)?;
        atomic.inspect(|_| self.builder.end_atomic(end));

        // A function that ends with no `return` has an undefined result.
        match exit {
            Exit::Client(Ty::Void) => self.builder.ret(end, None, None),
            Exit::Client(ty) => self.return_to_client(end, Some(Operand::UNDEFINED), ty),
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
