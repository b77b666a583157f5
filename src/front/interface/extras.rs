//! Arguments that are neither keys nor values: objects, ids, sizes, callbacks and the unknown.

use itertools::Itertools;

use super::{CHOSEN_SIZE, Call, Callback, Finder, Pass, Result, Source, Yield, words};
use crate::front::Failure;
use crate::front::naming::Role;
use crate::front::signature::{FunctionId, Shape};
use crate::front::usage::Use;

/// The largest buffer that the client provides.
const MAX_BUFFER: i32 = 4096;

impl<'a> Finder<'a> {
    /// The arguments that `--name` fixes, the instance, and the thread's records.
    pub(super) fn given_passes(&mut self, id: FunctionId) -> Result<Vec<Option<Pass>>> {
        let (usage, mut passes) = (self.usage(id)?, Vec::new());
        let is_set_up = self.interface.set_up.iter().any(|it| it.function == id);
        for (at, parameter) in self.function(id).parameters.iter().enumerate() {
            let pass = match self.role(id, at) {
                Role::Number(number) => Some(Pass::Number(*number)),
                Role::Any => Some(self.any(parameter.shape())),
                Role::Thread => Some(self.thread_pass(&usage.parameters[at])),
                Role::Function(name) => Some(Pass::Callback(self.named_callback(id, name)?)),
                Role::Inferred | Role::Record => {
                    let is_made_here = |it: &usize| {
                        is_set_up
                            && self.interface.instances[*it].source == Source::HandedOut
                            && self.function(id).result == self.interface.instances[*it].shape
                    };
                    let instance = parameter
                        .shapes
                        .iter()
                        .find_map(|it| self.instance(it))
                        .filter(|it| !is_made_here(it));
                    let record = parameter.shapes.iter().find_map(|it| self.record(it));
                    let object = record.map(Pass::Record).or(instance.map(Pass::Instance));
                    object.filter(|it| !passes.contains(&Some(it.clone())))
                }
                _ => None,
            };
            passes.push(pass);
        }
        Ok(passes)
    }

    /// A function that is no named operation.
    pub(super) fn plan_other(&mut self, id: FunctionId) -> Result<Call> {
        let (function, usage) = (self.function(id), self.usage(id)?);
        let mut passes = self.given_passes(id)?;
        for (at, (parameter, it)) in
            std::iter::zip(&function.parameters, &usage.parameters).enumerate()
        {
            let is_opaque = parameter.shape().pointee() == Some(&Shape::Void)
                && it.is_kept()
                && !it.is_accessed();
            let is_value = matches!(parameter.shape(), Shape::Data(_))
                || is_opaque
                || matches!(self.role(id, at), Role::Value | Role::Key);
            let is_first = !passes.iter().any(|it| matches!(it, Some(Pass::Datum(..))));
            if let (None, Some(word)) = (
                &passes[at],
                self.library
                    .word(parameter.shape())
                    .filter(|_| is_value && (is_first || !is_opaque)),
            ) {
                passes[at] = Some(Pass::Datum(super::Datum::Value, word));
            }
        }
        let result = if function.result.is_number() && self.given_result(id) != Some(&Role::Void) {
            Yield::Code
        } else {
            Yield::Nothing
        };
        self.complete(id, passes, result)
    }

    pub(super) fn given_result(&self, id: FunctionId) -> Option<&'a Role> {
        self.naming(id)
            .and_then(|it| it.result.as_ref())
            .filter(|it| **it != Role::Inferred)
    }

    /// Fills in the arguments that are still open.
    pub(super) fn complete(
        &mut self,
        id: FunctionId,
        passes: Vec<Option<Pass>>,
        result: Yield,
    ) -> Result<Call> {
        let passes = passes
            .into_iter()
            .enumerate()
            .map(|(at, pass)| pass.map_or_else(|| self.extra(id, at), Ok));
        Ok(Call {
            function: id,
            passes: passes.collect::<Result<_>>()?,
            result,
        })
    }

    fn any(&self, shape: &Shape) -> Pass {
        let (low, high) = match shape {
            Shape::Bool => (0, 1),
            _ => self.library.word(shape).map_or((0, 0), |word| word.range()),
        };
        Pass::Any(low, high)
    }

    /// An array whose length is not fixed has the one that the client has given to the set-up.
    pub(super) fn thread_pass(&self, it: &Use) -> Pass {
        let given = |call: &Call| {
            let parameters = self.function(call.function).parameters.iter().enumerate();
            let sizes = parameters.filter(|it| matches!(it.1.shape(), Shape::Integer(_)));
            let size = |at| match self.role(call.function, at) {
                Role::Number(number) => u32::try_from(*number).ok().filter(|it| *it > 0),
                _ => Some(CHOSEN_SIZE as u32),
            };
            sizes.filter_map(|it| size(it.0)).min()
        };
        let chosen = || self.interface.set_up.iter().filter_map(given).min();
        Pass::Thread(it.index_limit.and_then(|limit| limit.or_else(chosen)))
    }

    pub(super) fn chosen(&mut self, id: FunctionId, at: usize, number: i64) -> Pass {
        let parameter = &self.function(id).parameters[at].name;
        self.condition(format!(
            "`{}` gets {number} for `{parameter}`",
            self.name(id)
        ));
        Pass::Number(number)
    }

    pub(super) fn extra(&mut self, id: FunctionId, at: usize) -> Result<Pass> {
        let (parameter, usage) = (&self.function(id).parameters[at], self.usage(id)?);
        let (shape, it) = (parameter.shape(), &usage.parameters[at]);
        if *self.role(id, at) != Role::Inferred {
            let message = format!(
                "the role `{}` does not suit `{}` of `{}`",
                self.role(id, at).text(),
                parameter.name,
                self.name(id)
            );
            return Err(self.error(
                id,
                message,
                "`docs/client.md` lists the roles of each meaning".to_owned(),
            ));
        }
        let accesses = it.reads.iter().chain(&it.writes);
        let mut end = accesses
            .map(|(offset, word)| (*offset >= 0).then(|| offset.saturating_add(word.bytes.into())));
        let end = end
            .fold_options(8, i32::max)
            .filter(|end| *end <= MAX_BUFFER);
        // What the client's own memory can stand for: a place for results, or a few numbers.
        let is_node = shape.record().is_some_and(|it| self.library.is_linked(it));
        let holds_numbers = shape.pointee().is_some_and(Shape::is_number)
            && it.reads.iter().all(|it| it.1.bytes <= 8);
        let is_borrowed = !it.is_array && !it.is_kept() && !it.is_freed;
        let is_buffer = is_borrowed && !is_node && (it.reads.is_empty() || holds_numbers);
        Ok(match (shape, end) {
            _ if !it.is_used && !it.names_thread => Pass::Number(0),
            (Shape::Integer(_), _) if it.index_limit.is_some() || it.names_thread => {
                self.thread_pass(it)
            }
            (Shape::Integer(_), _) if it.is_size => self.chosen(id, at, CHOSEN_SIZE),
            (Shape::Integer(_), _) if words::is_per_thread(&parameter.name) => self.thread_pass(it),
            (Shape::Bool | Shape::Integer(_) | Shape::Data(_), _) => self.any(shape),
            _ if shape.is_callback() => Pass::Callback(self.callback(id, at)?),
            (Shape::Pointer(_), Some(bytes)) if is_buffer => Pass::Buffer {
                bytes: bytes as u32,
                inputs: it.reads.clone(),
                lasts: false,
            },
            _ => return Err(self.cannot_pass(id, at)),
        })
    }

    pub(super) fn cannot_pass(&mut self, id: FunctionId, at: usize) -> Failure {
        let (name, parameter) = (self.name(id), &self.function(id).parameters[at].name);
        let message =
            format!("the client calls `{name}`, and cannot tell what to pass for `{parameter}`");
        let others = self
            .core
            .iter()
            .copied()
            .filter(|it| *it != id)
            .collect_vec();
        let taken = if others.is_empty() {
            String::new()
        } else {
            format!(
                "it is taken as an operation, beside {}; ",
                self.list(others)
            )
        };
        let help = if self.may_be_left_out(id) {
            format!(
                "{taken}leave it out with `--name {name}=ignore` or `--only`, or give its parameters roles with `--name`"
            )
        } else {
            let meaning = if self.is_join(id) { "join" } else { "init" };
            format!(
                "give its parameters roles, as in `--name '{name}={meaning}({}null)'`",
                "_,".repeat(at)
            )
        };
        self.error(id, message, help)
    }

    fn may_be_left_out(&self, id: FunctionId) -> bool {
        self.interface.set_up.iter().all(|it| it.function != id) && !self.is_join(id)
    }

    fn named_callback(&mut self, id: FunctionId, name: &str) -> Result<Callback> {
        let defined = self.library.named(name).map(Callback::Function);
        let is_deferring =
            name == "call_rcu" || self.request.scheme.defers.iter().any(|it| it == name);
        defined.or(match name {
            "malloc" => Some(Callback::Malloc),
            "calloc" => Some(Callback::Calloc),
            "free" => Some(Callback::Free),
            "retire" => Some(Callback::Retire),
            "compare" => Some(Callback::Compare),
            "ignore" => Some(Callback::Nothing),
            _ => is_deferring.then_some(Callback::Defer),
        })
        .ok_or_else(|| {
            let help = "pass one of the program's functions, or `&malloc`, `&calloc`, `&free`, `&retire`, `&call_rcu`, `&compare` or `&ignore`";
            self.error(id, format!("--name passes `{name}`, which the program does not define"), help.to_owned())
        })
    }

    /// What a client would pass for a function of that type.
    fn callback(&mut self, id: FunctionId, at: usize) -> Result<Callback> {
        let function = self.function(id);
        let allocates = |shape: &Shape| match shape.pointee() {
            Some(Shape::Function(parameters, result)) => {
                result.pointee().is_some() && matches!(parameters[..], [Shape::Integer(_)])
            }
            _ => false,
        };
        let shape = function.parameters[at].shape();
        let Some(Shape::Function(parameters, result)) = shape.pointee() else {
            return Err(self.cannot_pass(id, at));
        };
        let frees = self.request.is_implementation()
            || function.parameters.iter().any(|it| allocates(it.shape()));
        let (callback, text) = match (&parameters[..], &**result) {
            _ if allocates(shape) => (Callback::Malloc, "`malloc`"),
            ([Shape::Pointer(_)], Shape::Void) if frees => (Callback::Free, "`free`"),
            ([Shape::Pointer(_), deleter], Shape::Void) if deleter.is_callback() => {
                (Callback::Defer, "a function like `call_rcu`")
            }
            ([left, right], Shape::Integer(_))
                if left == right && left.record().is_none() && self.adt().is_keyed() =>
            {
                (
                    Callback::Compare,
                    "the order of the keys as -1, 0 or 1, with 0 only for identical keys",
                )
            }
            (_, Shape::Void)
                if (self.may_be_left_out(id) || self.is_join(id)) && !self.core.contains(&id) =>
            {
                (Callback::Nothing, "a function that does nothing")
            }
            _ => {
                let (name, parameter) = (self.name(id), &function.parameters[at].name);
                let message = format!(
                    "the client cannot tell which function to pass to `{name}` for `{parameter}`"
                );
                let help = "give it the role `&free`, `&ignore`, or that of one of the program's functions, with `--name`";
                return Err(self.error(id, message, help.to_owned()));
            }
        };
        self.condition(format!(
            "`{}` gets {text} for `{}`",
            self.name(id),
            function.parameters[at].name
        ));
        Ok(callback)
    }
}
