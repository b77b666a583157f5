//! Calls: of the scheme, and of helpers, which are inlined.

use super::declaration::parameters;
use super::expression::Value;
use super::place::{Cell, Location, Shape};
use super::scope::{Binding, Exit};
use super::types::{Pointee, Ty};
use super::{Lowering, Result, primitive};
use crate::front::interface;
use crate::front::naming::{self, Meaning, PORTABLE_CALLS};
use crate::ir::{Op, Operand, Order};
use crate::observer::{CallId, RETIRE, Sort};
use crate::source::{Diagnostic, MAX_NESTING, Span};
use crate::syntax::prog::tree::{Expr, ExprKind, Name, StatementKind, Variable, too_deep};

/// What the name in a call means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Callee {
    Scheme(CallId),
    Function(usize),
    /// A call such as `call_rcu`.
    Deferring,
    /// A call of `hp` or `ebr` under a scheme that does not declare it, or one that `--name`
    /// ignores.
    Ignored,
    /// `--name` gives it a meaning that only C has.
    Misnamed,
}

/// The arguments of a call that takes `N`.
pub(super) fn exactly<'a, const N: usize>(
    name: &str,
    arguments: &'a [Expr<'a>],
    span: Span,
) -> Result<&'a [Expr<'a>; N]> {
    check_count(name, N, arguments, span)?;
    Ok(arguments.try_into().expect("the count is right"))
}

fn check_count(name: &str, expected: usize, arguments: &[Expr], span: Span) -> Result<()> {
    if arguments.len() == expected {
        return Ok(());
    }
    let plural = if expected == 1 { "" } else { "s" };
    let message = format!(
        "`{name}` takes {expected} argument{plural}, not {}",
        arguments.len()
    );
    Err(Diagnostic::at(span, message))
}

impl<'a> Lowering<'a> {
    pub(super) fn callee(&self, name: &str) -> Option<Callee> {
        let (request, defined) = (self.request, self.declarations.function_indices.get(name));
        let meaning = match (self.namings.of(name), defined) {
            (Some(naming), _) if naming.replaces_body(request) && !naming.roles.is_empty() => {
                return Some(Callee::Misnamed);
            }
            (Some(naming), _) if naming.replaces_body(request) => naming.meaning.clone(),
            (Some(naming), _)
                if naming.meaning == Meaning::Ignore
                    && (defined.is_none() || interface::is_silenced(name)) =>
            {
                Meaning::Ignore
            }
            // A file that defines a call of the scheme is judged with its own code.
            (_, Some(&function)) => return Some(Callee::Function(function)),
            _ => naming::scheme_meaning(request.scheme, name)?,
        };
        Some(match meaning {
            Meaning::Call(call) => match request.scheme.call_named(&call) {
                Some(call) if !request.is_implementation() => Callee::Scheme(call),
                _ => Callee::Ignored,
            },
            Meaning::Defer if !request.is_implementation() => Callee::Deferring,
            Meaning::Ignore => Callee::Ignored,
            _ => Callee::Misnamed,
        })
    }

    /// Any call but a `CAS`, which is a condition.
    pub(super) fn call(
        &mut self,
        name: Name<'a>,
        arguments: &'a [Expr<'a>],
        span: Span,
    ) -> Result<Value<'a>> {
        if let "assert" | "assume" = name.text {
            let [test] = exactly(name.text, arguments, span)?;
            let message = "the assertion fails".to_owned();
            let otherwise = if name.text == "assert" {
                Op::Fail { message }
            } else {
                Op::Block
            };
            return self.require(test, otherwise, span);
        }
        let callee = self.callee(name.text);
        if let (Some(naming), Some(Callee::Scheme(_) | Callee::Deferring | Callee::Ignored)) =
            (self.namings.of(name.text), callee)
        {
            self.builder.add_condition(match naming.meaning {
                Meaning::Ignore => format!("a call of `{}` does nothing", name.text),
                _ => format!("`{}` stands for `{}`", name.text, naming.text),
            });
        }
        match callee {
            Some(Callee::Function(index)) => return self.inline(index, arguments, span),
            Some(Callee::Scheme(call)) if self.request.scheme.reads == Some(call) => {
                return self.reading_call(call, arguments, span);
            }
            Some(Callee::Scheme(call)) => self.smr_call(call, arguments, span)?,
            Some(Callee::Ignored) => {
                for argument in arguments {
                    self.value(argument)?;
                }
            }
            Some(Callee::Deferring) => self.deferring_call(name, arguments, span)?,
            Some(Callee::Misnamed) => {
                let message = format!("`{}` cannot have this meaning in a `.prog` file", name.text);
                return Err(Diagnostic::at(name.span, message)
                    .with_help("roles, allocators and handles are for C"));
            }
            None => return Err(self.unknown_function(name)),
        }
        Ok(Value::VOID)
    }

    fn smr_call(&mut self, call: CallId, arguments: &'a [Expr<'a>], span: Span) -> Result<()> {
        let declared = &self.request.scheme.calls[call];
        if declared.parameters.contains(&Sort::Thread) {
            let message = format!(
                "`{}` takes a thread, and programs have no thread values",
                declared.name
            );
            return Err(Diagnostic::at(span, message));
        }
        check_count(&declared.name, declared.parameters.len(), arguments, span)?;
        let operands = std::iter::zip(arguments, &declared.parameters)
            .map(|(argument, sort)| match sort {
                Sort::Ptr => self.any_pointer(argument),
                Sort::Int | Sort::Thread => self.value_as(argument, Ty::Int),
            })
            .collect::<Result<_>>()?;
        self.builder
            .smr_call(span, self.request.scheme, call, operands);
        Ok(())
    }

    fn reading_call(
        &mut self,
        call: CallId,
        arguments: &'a [Expr<'a>],
        span: Span,
    ) -> Result<Value<'a>> {
        let declared = &self.request.scheme.calls[call];
        check_count(&declared.name, declared.parameters.len(), arguments, span)?;
        let location = self.refer(&arguments[0], None)?;
        let slot = arguments
            .get(1)
            .map(|it| self.value_as(it, Ty::Int))
            .transpose()?;
        let message = format!(
            "`{}` takes a shared variable or a field that holds a pointer",
            declared.name
        );
        let to = self.temporary(location.ty);
        location.access(&mut self.builder, span, |builder, cell| {
            match (cell, location.ty) {
                (Cell::Memory(place), Ty::Pointer(_)) => {
                    let loaded = builder.reading_call(span, call, (place, Order::SeqCst), slot);
                    builder.assign(span, to, loaded.into());
                    Ok(())
                }
                _ => Err(Diagnostic::at(arguments[0].span, message.clone())),
            }
        })?;
        Ok(Value::new(to, location.ty))
    }

    /// To run a function that only deletes its argument after a grace period is to retire that.
    fn deferring_call(&mut self, name: Name, arguments: &'a [Expr<'a>], span: Span) -> Result<()> {
        let [pointer, function] = exactly(name.text, arguments, span)?;
        let only_deletes = |name: &str| {
            let function =
                self.declarations.functions[*self.declarations.function_indices.get(name)?];
            let ([parameter], [statement]) = (parameters(function), &function.body[..]) else {
                return None;
            };
            let StatementKind::Delete(deleted) = &*statement.kind else {
                return None;
            };
            Some(matches!(*deleted.kind, ExprKind::Name(it) if it == parameter.name.text))
        };
        if !matches!(*function.kind, ExprKind::Name(name) if only_deletes(name) == Some(true)) {
            return Err(Diagnostic::at(
                function.span,
                "expected a function that only deletes its argument",
            )
            .with_help("write it as `void drop(Node* p) { delete p; }`"));
        }
        let pointer = self.any_pointer(pointer)?;
        self.builder
            .smr_call(span, self.request.scheme, RETIRE, vec![pointer]);
        Ok(())
    }

    /// A pointer that goes where it is never dereferenced, so that its type does not matter.
    pub(super) fn any_pointer(&mut self, expr: &'a Expr<'a>) -> Result<Operand> {
        match self.value(expr)? {
            Value {
                operand,
                ty: Ty::Pointer(_) | Ty::Null | Ty::Unknown,
            } => Ok(operand),
            Value { ty, .. } => {
                let message = format!(
                    "expected a pointer, found {}",
                    self.declarations.describe(ty)
                );
                Err(Diagnostic::at(expr.span, message))
            }
        }
    }

    fn inline(&mut self, index: usize, arguments: &'a [Expr<'a>], span: Span) -> Result<Value<'a>> {
        let function = self.declarations.functions[index];
        self.refuse_recursion(index, span)?;
        let parameters = parameters(function);
        check_count(function.name.text, parameters.len(), arguments, span)?;
        let bindings = std::iter::zip(parameters, arguments)
            .map(|(parameter, argument)| self.pass(parameter, argument))
            .collect::<Result<_>>()?;
        let ty = self.declarations.result(function)?;
        let (result, after) = (self.temporary(ty), self.builder.label());
        self.function_body(index, bindings, Exit::Caller { ty, result, after })?;
        self.builder.place(span, after);
        Ok(Value::new(result, ty))
    }

    fn refuse_recursion(&self, index: usize, span: Span) -> Result<()> {
        let callers = || self.frames.iter().filter_map(|frame| frame.function);
        let cycle = callers()
            .skip_while(|&caller| caller != index)
            .chain([index]);
        let names: Vec<_> = cycle
            .map(|it| self.declarations.functions[it].name.text)
            .collect();
        if names.len() > 1 {
            let message = format!("recursion is not supported: `{}`", names.join("` calls `"));
            return Err(Diagnostic::at(span, message).with_help("write it as a loop"));
        }
        if callers().count() > MAX_NESTING {
            return Err(too_deep(span));
        }
        Ok(())
    }

    fn pass(&mut self, parameter: &Variable<'a>, argument: &'a Expr<'a>) -> Result<Binding<'a>> {
        let ty = self.declarations.resolve(&parameter.ty)?;
        if parameter.ty.reference {
            return self.refer(argument, Some(ty));
        }
        let value = self.value_as(argument, ty)?;
        let location = self.new_local(parameter.name, ty, Shape::Word)?;
        self.write(location, value, argument.span)?;
        Ok(location)
    }

    /// The place for a reference of type `ty`, or of any type for `auto&`.
    pub(super) fn refer(
        &mut self,
        place: &'a Expr<'a>,
        ty: Option<Ty<'a>>,
    ) -> Result<Location<'a>> {
        let location = self.location(place)?;
        if let Shape::Array { .. } = location.shape {
            return Err(Diagnostic::at(
                place.span,
                "a reference cannot name a whole array",
            ));
        }
        let ty = ty.unwrap_or(location.ty);
        let is_client = |pointee: Pointee| self.declarations.is_client(pointee);
        let fits = match (location.ty, ty) {
            (Ty::Unknown, _) => return Ok(Location::local(self.temporary(ty), ty)),
            (Ty::Pointer(found), Ty::Pointer(expected)) | (Ty::List(found), Ty::List(expected)) => {
                found == expected || is_client(found) && is_client(expected)
            }
            (found, expected) => found == expected,
        };
        if fits {
            Ok(Location { ty, ..location })
        } else {
            Err(self.mismatch(location.ty, ty, place.span))
        }
    }

    pub(super) fn unknown_function(&self, name: Name) -> Diagnostic {
        let scheme = self.request.scheme;
        let help = match name.text {
            "malloc" | "calloc" => "allocate with `new Node()`".to_owned(),
            "free" => "write `retire(p)`, or `delete p` to free at once".to_owned(),
            "lock" | "unlock" => {
                "a lock is a `bool`: take it with `while (!CAS(&l, false, true)) {}`, \
                                  and release it with `l = false`"
                    .to_owned()
            }
            _ => format!(
                "neither the program nor the scheme `{}` has it",
                scheme.name
            ),
        };
        let error = Diagnostic::at(name.span, format!("unknown function `{}`", name.text));
        let known = (self.declarations.function_indices.keys().copied())
            .chain(scheme.calls.iter().map(|call| call.name.as_str()))
            .chain(PORTABLE_CALLS.map(|(name, _)| name))
            .chain(primitive::NAMES)
            .chain(["return", "delete", "while", "break", "continue"]);
        error.with_help(help).suggesting(name.text, known)
    }
}
