//! Calls: of the file's own functions, which are inlined, and of the scheme.

use std::hash::BuildHasher;

use lang_c::ast::{CallExpression, Expression};
use lang_c::span::Node;

use super::cell::Root;
use super::types::Type;
use super::value::{Form, NULL, Value, ZERO};
use super::{Frame, Lowering, Name, Result, refuse};
use crate::collections::{Hasher, Map};
use crate::ir::{self, Comparison, Operand, PORTABLE_CALLS};
use crate::observer::{CallId, RETIRE, Sort};
use crate::source::{Diagnostic, Span};

impl<'a> Lowering<'a> {
    /// What `--name` says that a function is.
    pub(super) fn meaning(&self, function: &str) -> Option<&'a str> {
        self.names
            .iter()
            .find(|pair| pair.0 == function)
            .map(|pair| &pair.1[..])
    }

    pub(super) fn call(&mut self, call: &'a Node<CallExpression>, span: Span) -> Result<Value> {
        let name = match &call.node.callee.node {
            Expression::Identifier(name)
                if !matches!(self.look_up(&name.node.name), Some(Name::Object(_))) =>
            {
                &name.node.name
            }
            _ => {
                return refuse(
                    span,
                    "a call through a pointer",
                    "call the function by its name",
                );
            }
        };
        if name == "__tmr_assert" {
            return self.assert(&call.node.arguments, span);
        }
        let arguments = call
            .node
            .arguments
            .iter()
            .map(|argument| self.expression(argument))
            .collect::<Result<Vec<_>>>()?;
        let defined = self
            .functions
            .iter()
            .position(|function| function.name == name);
        let is_event = |name: &str| {
            self.request
                .scheme
                .call_named(name)
                .filter(|_| !self.request.is_implementation())
        };
        // A function of the file runs, unless it stands for something that the program does not define.
        let meaning = match (self.meaning(name), defined) {
            (Some(meaning), _) if self.is_external(meaning) => meaning,
            (_, Some(_)) if is_event(name).is_some() && self.meaning(name).is_none() => {
                self.pass.builder.add_reading(format!(
                    "`{name}` is the scheme's call, so its body is skipped"
                ));
                name
            }
            (_, Some(function)) => {
                return self.inline(
                    function,
                    arguments,
                    call.span.start ^ call.span.end << 32,
                    span,
                );
            }
            (_, None) => name,
        };
        if meaning != name {
            self.pass
                .builder
                .add_reading(format!("`{name}` is `{meaning}`"));
        }
        if let Some(event) = is_event(meaning) {
            return self.smr_call(event, name, arguments, span);
        }
        if meaning == "ignore" || PORTABLE_CALLS.iter().any(|portable| portable.0 == meaning) {
            return Ok(Value::opaque("the result of a call that is ignored"));
        }
        if let Some(value) = self.atomic(meaning, &arguments, span)? {
            return Ok(value);
        }
        self.library(meaning, &arguments, span)?.ok_or_else(|| {
            let help = format!("define it, or say what it is, as in `--name {name}=retire` or `--name {name}=ignore`");
            Diagnostic::at(span, format!("`{name}` has no body here, and is no call of the scheme `{}`", self.request.scheme.name)).with_help(help)
        })
    }

    /// Whether a meaning is something that programs call, and not an operation.
    pub(super) fn is_external(&self, meaning: &str) -> bool {
        let is_of_scheme = self.request.scheme.call_named(meaning).is_some()
            || PORTABLE_CALLS.iter().any(|portable| portable.0 == meaning);
        matches!(meaning, "ignore" | "malloc" | "calloc" | "free")
            || is_of_scheme && !self.request.is_implementation()
    }

    /// `at` tells the call from the others in its function.
    pub(super) fn inline(
        &mut self,
        function: usize,
        arguments: Vec<Value>,
        at: usize,
        span: Span,
    ) -> Result<Value> {
        let result = self.enter(function, arguments, at, span)?;
        match self.lessons.objects[&result].ty {
            Type::Void => Ok(Value::VOID),
            _ => self.load(&self.object(result), span),
        }
    }

    /// Writes the body, and gives the object that holds the result.
    pub(super) fn enter(
        &mut self,
        function: usize,
        arguments: Vec<Value>,
        at: usize,
        span: Span,
    ) -> Result<u64> {
        let callee = &self.functions[function];
        let (name, definition, parameters, result) = (
            callee.name,
            callee.definition,
            callee.parameters.clone(),
            callee.result.clone(),
        );
        if self
            .pass
            .frames
            .iter()
            .any(|frame| frame.function == Some(function))
        {
            return refuse(
                span,
                format!("the recursive call of `{name}`"),
                "write it as a loop",
            );
        }
        if arguments.len() < parameters.len() {
            return Err(Diagnostic::at(
                span,
                format!("`{name}` takes {} arguments", parameters.len()),
            ));
        }
        if self.unit.has_cleanup(definition.span) {
            return refuse(
                self.functions[function].span,
                "a `cleanup` attribute",
                "call the function on each way out",
            );
        }
        let path = Hasher.hash_one((self.frame().path, at, function));
        self.pass.frames.push(Frame {
            function: Some(function),
            path,
            scopes: vec![Map::default()],
            ..Frame::default()
        });
        let ([exit], result) = (self.labels(), self.automatic("", result, 0, span));
        self.frame().exit = Some((exit, result));
        let pass_argument = |(at, ((name, ty), argument)): (usize, ((&'a str, Type), Value))| {
            let key = self.automatic(name, ty, at + 1, span);
            self.bind(name, Name::Object(key));
            let parameter = self.object(key);
            let stored = self
                .convert(argument, &parameter.ty, span)
                .and_then(|argument| {
                    let number = if let Form::Number(number) = argument.form {
                        Some(number)
                    } else {
                        None
                    };
                    self.lessons
                        .constants
                        .entry(Root::Object(key).first())
                        .or_insert(number.filter(|_| !parameter.ty.is_aggregate()));
                    self.store(&parameter, argument, span).map(drop)
                });
            self.defer(stored)
        };
        let passed = parameters
            .into_iter()
            .zip(arguments)
            .enumerate()
            .try_for_each(pass_argument);
        let ran = passed.and_then(|()| self.statement(&definition.node.statement));
        let labels = self
            .pass
            .frames
            .pop()
            .map(|frame| frame.labels)
            .unwrap_or_default();
        self.pass.builder.place(span, exit);
        match labels
            .into_iter()
            .filter(|label| !label.1.1)
            .min_by_key(|label| label.1.2)
        {
            Some((name, (.., span))) if ran.is_ok() => {
                Err(Diagnostic::at(span, format!("there is no label `{name}`")))
            }
            _ => ran.map(|()| result),
        }
    }

    /// Libraries also pass their domain, a thread id or a destructor, in any order. Those are dropped.
    fn smr_call(
        &mut self,
        call: CallId,
        name: &str,
        mut arguments: Vec<Value>,
        span: Span,
    ) -> Result<Value> {
        let declared = &self.request.scheme.calls[call];
        let sort_of = |value: &Value| match value.form {
            Form::Node { .. }
                if value
                    .ty
                    .pointee()
                    .is_some_and(|pointee| self.is_incomplete(pointee)) =>
            {
                None
            }
            Form::Node { .. } | Form::Data(_) => Some(Sort::Ptr),
            Form::Number(0) if value.ty.pointee().is_some() => Some(Sort::Ptr),
            Form::Number(_) | Form::Int(_) => Some(Sort::Int),
            _ => None,
        };
        let given = arguments.len();
        if given != declared.parameters.len() {
            arguments.retain(|value| {
                sort_of(value).is_some_and(|sort| declared.parameters.contains(&sort))
            });
        }
        if arguments.len() != declared.parameters.len() {
            let message = format!("these arguments do not fit the scheme's `{declared}`");
            return Err(Diagnostic::at(span, message)
                .with_help("wrap the call in a macro that passes just those"));
        }
        let mut ordered = Vec::new();
        for &sort in &declared.parameters {
            ordered.push((
                sort,
                arguments.remove(
                    arguments
                        .iter()
                        .position(|value| sort_of(value) == Some(sort))
                        .unwrap_or(0),
                ),
            ));
        }
        if given != ordered.len() {
            self.pass.builder.add_reading(format!(
                "the arguments of `{name}` that `{declared}` lacks are dropped"
            ));
        }
        let operand = |(sort, value): (Sort, Value)| match sort {
            Sort::Ptr if call == RETIRE => self.unmarked(&value, span),
            Sort::Ptr => self.address_or_null(&value, span),
            Sort::Int => self.int(&value, span),
            Sort::Thread => refuse(
                span,
                "a call that takes a thread",
                "programs have no thread values",
            ),
        };
        let operands = ordered.into_iter().map(operand).collect::<Result<_>>()?;
        self.pass.builder.smr_call(span, call, operands);
        Ok(Value::opaque("the result of an SMR call"))
    }

    /// A marked pointer is the address of no node, so to a scheme it is as good as `NULL`.
    fn address_or_null(&mut self, value: &Value, span: Span) -> Result<Operand> {
        let (pointer, mark) = self.pointer(value, span)?;
        if mark == ZERO {
            return Ok(pointer);
        }
        let [marked, done] = self.labels();
        let builder = &mut self.pass.builder;
        let address = builder.temporary(ir::Type::Pointer);
        builder.assign(span, address, pointer);
        builder.branch(span, Comparison::Equal, (mark, ZERO), done, marked);
        builder.place(span, marked);
        builder.assign(span, address, NULL);
        builder.place(span, done);
        Ok(address.into())
    }
}
