//! The top level: memory, `init`, the operations, and the bodies of functions.

use super::call::Callee;
use super::declaration::{check_not_builtin, constant_value, declared_twice, has, parameters};
use super::expression::initial_values;
use super::place::{Cell, Location, Member, Shape};
use super::scope::{Binding, Exit, Frame};
use super::types::{Pointee, Ty};
use super::usage::Usage;
use super::{Lowering, Result, constant};
use crate::ir::{Constant, Local, Place, Role};
use crate::source::{Diagnostic, Span};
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
            None => self.builder.ret(origin, None),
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
            let owner = self.builder.add_struct(declared.name.text);
            for field in declared.fields {
                let (ty, shape) = self.stored_type(field, false)?;
                let first = if self.declarations.is_client(Pointee::Struct(index)) {
                    None
                } else {
                    Some(self.lay_out(field.name, ty, shape, |builder, name, ty, _| {
                        builder.add_field(owner, name, ty)
                    })?)
                };
                self.fields
                    .insert((index, field.name.text), Member { first, shape, ty });
            }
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
        let cell = self.lay_out(name, ty, shape, |builder, name, ty, offset| {
            let initial = first_values.get(offset).copied().unwrap_or(ty.zero());
            match thread_local {
                Some(_) => Cell::Local(builder.add_thread_local(name, ty, initial)),
                None => Cell::Memory(Place::Shared(builder.add_shared(name, ty, initial))),
            }
        })?;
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
                (ExprKind::EmptyList(_), Ty::List(_)) => Some(Constant::Null),
                _ => constant::of_type(value, ty, &|name| self.declarations.constant(name)),
            })
            .collect())
    }

    /// Lowers a function as the client calls it. With no role, the code is only checked: nothing
    /// leads to it.
    fn entry_point(&mut self, index: usize, role: Option<Role>) -> Result<()> {
        let function = self.declarations.functions[index];
        let (mut locals, mut bindings) = (Vec::<Local>::new(), Vec::new());
        for parameter in parameters(function) {
            let ty = self.declarations.resolve(&parameter.ty)?;
            let mut binding = self.new_local(parameter.name, ty, Shape::Word)?;
            match binding.cell {
                // It may be bound to shared memory, so a `CAS` on it is in order.
                _ if parameter.ty.reference && !matches!(ty, Ty::List(_)) => {
                    binding.cell = Cell::Foreign
                }
                Cell::Local(local) => locals.push(local),
                Cell::Memory(_) | Cell::Foreign => {}
            }
            bindings.push(binding);
        }
        if let Some(role) = role {
            self.builder
                .begin_operation(function.name.text, role, locals, function.name.span);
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
                self.builder.add_reading(message.clone());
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
            Exit::Client(Ty::Void) => self.builder.ret(end, None),
            Exit::Client(_) => self.builder.ret(end, Some(Constant::Undefined.into())),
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
