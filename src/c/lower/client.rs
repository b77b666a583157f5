//! The client's side: it sets the instance up, passes arguments, and reads results.

use super::cell::{Object, Root, Storage};
use super::interface::Interface;
use super::place::Lvalue;
use super::types::Type;
use super::value::{Form, Value};
use super::{Lowering, Result, refuse};
use crate::ir::{self, Constant, Local, Operand, Role};
use crate::observer::Sort;
use crate::source::{Diagnostic, Span};

/// The keys of the instance, and of the object that takes a result through a pointer.
const INSTANCE: u64 = 0;
const OUT: usize = 1;

const THREAD_ID: &str = "an extra argument from the client, such as a thread id,";

fn is_thread_id(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    ["id", "tid", "me", "self"].contains(&&name[..])
        || name.contains("thr")
        || name.ends_with("_id")
        || name.ends_with("tid")
}

impl Lowering<'_> {
    pub(super) fn whole_program(&mut self, interface: &Interface, origin: Span) -> Result<()> {
        self.pass.builder.begin_init();
        let set_up = self.set_up(interface, origin);
        self.defer(set_up)?;
        self.pass.builder.ret(
            interface
                .init
                .map_or(origin, |init| self.functions[init].span),
            None,
        );
        for &(function, role) in &interface.operations {
            let written = self.operation(interface, function, role);
            self.defer(written)?;
        }
        for &skipped in &interface.skipped {
            self.pass.builder.add_reading(format!(
                "`{}` is skipped: the client never calls it",
                self.functions[skipped].name
            ));
        }
        Ok(())
    }

    /// Whether the instance is itself a node, as the head of a list may be.
    fn is_node(&self, instance: &Type) -> bool {
        let links_to_itself = |offset| {
            self.cell_at(instance, offset).0.pointee().map(Type::plain) == Some(instance.plain())
        };
        (0..self.cells_in(instance).min(1024)).any(links_to_itself)
    }

    fn instance_pointer(&mut self, instance: &Type, span: Span) -> Result<Value> {
        let object = self.object(INSTANCE);
        if self.is_node(instance) {
            self.load(&object, span)
        } else {
            Ok(Self::address_of(object))
        }
    }

    fn set_up(&mut self, interface: &Interface, origin: Span) -> Result<()> {
        if let Some((ty, name)) = &interface.instance {
            let (name, stored) = match ty.plain() {
                _ if self.is_node(ty) => (name.clone(), ty.clone().pointer()),
                Type::Struct(_) => (format!("{name}->"), ty.clone()),
                _ => (format!("*{name}"), ty.clone()),
            };
            let storage = if interface.init.is_some() {
                Storage::Allocated
            } else {
                Storage::Static
            };
            self.lessons.objects.insert(
                INSTANCE,
                Object {
                    name,
                    ty: stored,
                    storage,
                    depth: (0, 0),
                    initializer: None,
                },
            );
        }
        for (key, initializer) in self.lessons.statics.clone() {
            let initialised = self.initialise(&self.object(key), initializer);
            self.defer(initialised)?;
        }
        let instance = interface.instance.as_ref().map(|(ty, name)| {
            let start = interface.init.map_or("starts as zero".to_owned(), |init| {
                format!("`{}` sets up", self.functions[init].name)
            });
            self.pass.builder.add_reading(format!(
                "every operation gets the same `{name}`, which {start}"
            ));
            ty
        });
        let span = interface
            .init
            .map_or(origin, |init| self.functions[init].span);
        let first = interface
            .init
            .and_then(|init| self.functions[init].parameters.first())
            .and_then(|it| it.1.pointee().cloned());
        let is_given =
            instance.is_some() && (first.as_ref() == instance || interface.init.is_none());
        match instance {
            Some(ty) if self.is_node(ty) && is_given => {
                let node = self.allocate(
                    &Value {
                        form: Form::Size(ty.clone()),
                        ..Value::number(0)
                    },
                    interface.init.is_none(),
                    span,
                )?;
                self.store(&self.object(INSTANCE), node, span)?;
            }
            Some(ty) if !self.is_node(ty) && !is_given => {
                self.pass.unallocated = Some((Root::Object(INSTANCE), ty.plain().clone()))
            }
            _ => {}
        }
        let Some(init) = interface.init else {
            return Ok(());
        };
        let mut arguments = vec![
            Value::opaque("an argument of the function that sets up");
            self.functions[init].parameters.len()
        ];
        let out = first
            .filter(|first| instance.is_some() && first.pointee() == instance)
            .map(|ty| self.automatic("", ty, OUT, span));
        match (instance, out) {
            (Some(ty), _) if is_given => arguments[0] = self.instance_pointer(ty, span)?,
            (_, Some(out)) => arguments[0] = Self::address_of(self.object(out)),
            _ if self.functions[init].name != "init" && instance.is_none() => {
                self.pass
                    .builder
                    .add_reading(format!("`{}` runs first, alone", self.functions[init].name));
            }
            _ => {}
        }
        self.pass.returns.clear();
        let result = self.enter(init, arguments, 0, span)?;
        for (span, label) in std::mem::take(&mut self.pass.returns) {
            self.pass.builder.place(span, label);
        }
        if instance.is_some_and(|ty| self.is_node(ty)) && !is_given {
            let node = self.load(&self.object(out.unwrap_or(result)), span)?;
            self.store(&self.object(INSTANCE), node, span)?;
        }
        match self.pass.unallocated.take() {
            Some(_) => Err(Diagnostic::at(
                span,
                "this does not allocate the struct that the operations take",
            )),
            None => Ok(()),
        }
    }

    fn operation(&mut self, interface: &Interface, function: usize, role: Role) -> Result<()> {
        let (name, span) = (self.functions[function].name, self.functions[function].span);
        let parameters = self.functions[function].parameters.clone();
        let skipped = usize::from(interface.instance.is_some());
        let passed = self.passed(&parameters, skipped, function, role)?;
        let local =
            |&(at, ty): &(usize, ir::Type)| self.pass.builder.add_local(parameters[at].0, ty);
        let locals: Vec<Local> = passed.iter().map(local).collect();
        self.pass
            .builder
            .begin_operation(name, role, locals.clone(), span);
        self.frame().path = function as u64 + 1;

        let mut arguments = vec![Value::opaque(THREAD_ID); parameters.len()];
        if let Some((instance, _)) = &interface.instance {
            arguments[0] = self.instance_pointer(instance, span)?;
        }
        for (&(at, ty), local) in passed.iter().zip(locals) {
            let form = match ty {
                ir::Type::Data => Form::Data(local.into()),
                ir::Type::Address => Form::Address(local.into()),
                _ => Form::Int(local.into()),
            };
            if ty == ir::Type::Data && parameters[at].1 != Type::Data {
                self.pass.builder.add_reading(format!(
                    "`{}` of `{name}` is the client's value",
                    parameters[at].0
                ));
                self.pass.has_learnt |= self.lessons.client.is_none();
                if *self
                    .lessons
                    .client
                    .get_or_insert(parameters[at].1.integer())
                    != parameters[at].1.integer()
                {
                    return refuse(
                        span,
                        "a second type for the client's values",
                        "give all operations the same one",
                    );
                }
            }
            arguments[at] = Value {
                form,
                ty: parameters[at].1.plain().clone(),
            };
        }
        let is_out = |&at: &usize| {
            matches!(role, Role::Take | Role::Plain)
                && parameters[at]
                    .1
                    .pointee()
                    .is_some_and(|ty| *ty != Type::Void && !ty.is_aggregate())
        };
        let out = (skipped..parameters.len())
            .filter(|_| !self.request.is_implementation())
            .find(is_out)
            .map(|at| {
                let key = self.automatic(
                    &format!("*{}", parameters[at].0),
                    parameters[at].1.pointee().cloned().unwrap_or(Type::Void),
                    OUT,
                    span,
                );
                arguments[at] = Self::address_of(self.object(key));
                self.object(key)
            });
        for (parameter, _) in parameters
            .iter()
            .zip(&arguments)
            .filter(|entry| matches!(entry.1.form, Form::Opaque(_)))
        {
            self.pass
                .builder
                .add_reading(format!("nothing depends on `{}` of `{name}`", parameter.0));
        }

        self.pass.seeks_empty = role == Role::Take
            && out.is_none()
            && self
                .lessons
                .statuses
                .iter()
                .all(|status| status.0 != function);
        self.pass.returns.clear();
        let result = self.enter(function, arguments, 0, span)?;
        let result = self.object(result);
        let end = self.unit.span(lang_c::span::Span::span(
            self.functions[function].definition.span.end - 1,
            self.functions[function].definition.span.end,
        ));
        // Each `return` gets its own copy of the ending, so that results name its line.
        self.finish(function, role, &result, out.as_ref(), end)?;
        for (span, label) in std::mem::take(&mut self.pass.returns) {
            self.pass.builder.place(span, label);
            self.finish(function, role, &result, out.as_ref(), span)?;
        }
        Ok(())
    }

    /// The parameters that the client sets, in the order of the operation's own.
    fn passed(
        &self,
        parameters: &[(&str, Type)],
        skipped: usize,
        function: usize,
        role: Role,
    ) -> Result<Vec<(usize, ir::Type)>> {
        let callee = &self.functions[function];
        let mut free: Vec<usize> = (skipped..parameters.len()).collect();
        // A thread id comes into question last.
        free.sort_by_key(|&at| {
            is_thread_id(parameters[at].0) && parameters[at].1.pointee().is_none()
        });
        let mut take = |ty: ir::Type| {
            let fits = |&at: &usize| {
                ty == ir::Type::Data
                    || (ty == ir::Type::Address) == parameters[at].1.pointee().is_some()
            };
            let message = format!(
                "`{}` lacks a parameter that the client must pass",
                callee.name
            );
            let at = free.remove(
                free.iter()
                    .position(fits)
                    .ok_or_else(|| Diagnostic::at(callee.span, message))?,
            );
            if parameters[at].1.is_aggregate() {
                return refuse(
                    callee.span,
                    "a struct as the client's value",
                    "pass a pointer or an integer",
                );
            }
            Ok((at, ty))
        };
        let event = match role {
            Role::Declared(_) | Role::Join | Role::Part => role.event(self.request.scheme),
            Role::Put | Role::Add | Role::Remove | Role::Contains => {
                return Ok(vec![take(ir::Type::Data)?]);
            }
            Role::Plain if !self.request.is_implementation() => {
                let is_value = |&at: &usize| {
                    !is_thread_id(parameters[at].0)
                        && parameters[at]
                            .1
                            .pointee()
                            .is_none_or(|ty| *ty == Type::Void)
                };
                let ty = |at: usize| {
                    if parameters[at].1 == Type::Bool {
                        ir::Type::Bool
                    } else {
                        ir::Type::Data
                    }
                };
                return Ok((skipped..parameters.len())
                    .filter(is_value)
                    .map(|at| (at, ty(at)))
                    .collect());
            }
            Role::Take | Role::Plain => None,
        };
        let sorts = event
            .iter()
            .flat_map(|&call| &self.request.scheme.calls[call].parameters);
        sorts
            .map(|sort| {
                take(if *sort == Sort::Ptr {
                    ir::Type::Address
                } else {
                    ir::Type::Int
                })
            })
            .collect()
    }

    /// Returns to the client what the C function's result means.
    fn finish(
        &mut self,
        function: usize,
        role: Role,
        result: &Lvalue,
        out: Option<&Lvalue>,
        span: Span,
    ) -> Result<()> {
        let name = self.functions[function].name;
        let value = match (role, out) {
            (Role::Take, Some(out)) if result.ty == Type::Void => {
                self.taken(function, out, span)?
            }
            (Role::Take, Some(out)) => {
                let [found, empty] = self.labels();
                let success = self.success(function, result, span)?;
                self.test(&success, found, empty, span)?;
                self.pass.builder.place(span, empty);
                self.pass.builder.ret(span, Some(Constant::Empty.into()));
                self.pass.builder.place(span, found);
                let value = self.load(out, span)?;
                self.data(&value, true, span)?
            }
            (Role::Take, None) => self.taken(function, result, span)?,
            (Role::Add | Role::Remove | Role::Contains, _) => {
                let success = self.success(function, result, span)?;
                self.int(&success, span)?
            }
            _ => {
                if role == Role::Put && result.ty != Type::Void {
                    self.pass.builder.add_reading(format!(
                        "`{name}` must insert its value, whatever it returns"
                    ));
                }
                self.pass.builder.ret(span, None);
                return Ok(());
            }
        };
        self.pass.builder.ret(span, Some(value));
        Ok(())
    }

    /// The value that a removal gives. A number that it returns, or else `NULL`, stands for empty.
    fn taken(&mut self, function: usize, holder: &Lvalue, span: Span) -> Result<Operand> {
        let mut numbers: Vec<i128> = self
            .lessons
            .statuses
            .iter()
            .filter(|it| it.0 == function)
            .map(|it| it.1)
            .collect();
        numbers.sort_unstable();
        numbers.extend((numbers.is_empty() && holder.ty.pointee().is_some()).then_some(0));
        for number in numbers {
            self.data(
                &Value {
                    form: Form::Number(number),
                    ty: holder.ty.clone(),
                },
                true,
                span,
            )?;
        }
        let value = self.load(holder, span)?;
        self.data(&value, true, span)
    }

    /// A function that returns numbers other than 0 and 1 returns error codes, and 0 for success.
    fn success(&mut self, function: usize, result: &Lvalue, span: Span) -> Result<Value> {
        let name = self.functions[function].name;
        if result.ty == Type::Void {
            return Err(Diagnostic::at(
                self.functions[function].span,
                format!("`{name}` must return whether it succeeded"),
            ));
        }
        let is_code = result.ty != Type::Bool
            && self
                .lessons
                .statuses
                .iter()
                .any(|it| it.0 == function && !(0..=1).contains(&it.1));
        if result.ty != Type::Bool {
            self.pass.builder.add_reading(format!(
                "`{name}` has succeeded if it returns {}",
                if is_code { "0" } else { "anything but 0" }
            ));
        }
        let value = self.load(result, span)?;
        self.truth_of(span, |lowering, yes, no| {
            if is_code {
                lowering.test(&value, no, yes, span)
            } else {
                lowering.test(&value, yes, no, span)
            }
        })
    }
}
