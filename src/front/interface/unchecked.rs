//! Whatever an operation hands back that the client does not look at is a condition of the verdict.

use itertools::Itertools;

use super::select::inserts;
use super::{Call, Cargo, Datum, Finder, Interface, Pass, Result, Yield};
use crate::front::naming::Role;
use crate::front::signature::Shape;
use crate::spec::{Adt, Method, OTHER};

impl Finder<'_> {
    pub(super) fn note_unchecked(&mut self) -> Result<()> {
        let Interface {
            operations,
            set_up,
            joins,
            ..
        } = &self.interface;
        let calls = operations
            .iter()
            .map(|it| &it.call)
            .chain(set_up)
            .chain(joins);
        for call in calls.cloned().collect_vec() {
            self.note_extents(&call)?;
            self.note_arguments(&call)?;
        }
        if self.request.is_implementation() {
            return Ok(());
        }
        let operations = self.interface.operations.iter();
        let operations = operations
            .map(|it| (it.call.clone(), it.role.method()))
            .collect_vec();
        for (call, method) in &operations {
            self.note_unread_results(call, method)?;
        }
        if self.adt() == Adt::None {
            return Ok(());
        }
        let checked = self.interface.nodes.as_ref().map(|it| match it.cargo {
            Cargo::Value => {
                "of a node that comes back, the client checks which one it is, and not its fields"
            }
            Cargo::Key(..) => "of a node that comes back, the client checks only the key",
            Cargo::Nothing => "the client checks nothing of a node that comes back",
        });
        if let Some(condition) = checked {
            self.condition(condition.to_owned());
        }
        let (others, named): (Vec<_>, Vec<_>) =
            operations.into_iter().partition(|it| *it.1 == OTHER);
        if !others.is_empty() {
            let list = self.list(others.iter().map(|it| it.0.function));
            self.condition(format!("{list} need only be safe and leave the content alone; `--name` makes a function an operation"));
        }
        for (call, method) in named {
            self.check_key_field(&call)?;
            let (function, usage) = (self.function(call.function), self.usage(call.function)?);
            let is_idle = |&at: &usize| {
                matches!(call.passes[at], Pass::Number(_) | Pass::Any(..))
                    && *self.role(call.function, at) == Role::Inferred
                    && !usage.parameters[at].is_size
            };
            for at in (0..call.passes.len()).filter(is_idle).collect_vec() {
                self.condition(format!(
                    "`{}` of `{}` is no key, value or result",
                    function.parameters[at].name, function.name
                ));
            }
            let has_node = call.yields().any(|it| matches!(it, Yield::Node(_)));
            if has_node
                && method.takes_key
                && call.result == Yield::Code
                && function.result != Shape::Bool
            {
                self.condition(format!(
                    "whenever `{}` reports success, it hands back a node",
                    function.name
                ));
            }
            if call.result == Yield::Presence {
                self.condition(format!(
                    "what `{}` returns is only compared with NULL",
                    function.name
                ));
            }
            if self.adt() == Adt::Set && inserts(method) && call.datum(Datum::Value).is_some() {
                self.condition(format!("the values that `{}` takes are not checked, since no operation is seen to hand one back", function.name));
            }
        }
        Ok(())
    }

    fn note_unread_results(&mut self, call: &Call, method: &Method) -> Result<()> {
        let (function, usage) = (self.function(call.function), self.usage(call.function)?);
        let is_ignored = |&at: &usize| match call.passes[at] {
            Pass::Buffer { .. } => !usage.parameters[at].writes.is_empty(),
            Pass::Out(_, Yield::Value) => *method == OTHER,
            _ => false,
        };
        let outs = (0..call.passes.len()).filter(is_ignored);
        let outs = outs.map(|at| format!("writes to `{}`", function.parameters[at].name));
        let is_unread = call.result == Yield::Nothing && function.result != Shape::Void;
        for result in outs
            .chain(is_unread.then(|| "returns".to_owned()))
            .collect_vec()
        {
            self.condition(format!("what `{}` {result} is not checked", function.name));
        }
        Ok(())
    }

    /// What the client passes is as large as the function's accesses need, which its type may not promise.
    fn note_extents(&mut self, call: &Call) -> Result<()> {
        let (function, usage) = (self.function(call.function), self.usage(call.function)?);
        for (at, parameter) in function.parameters.iter().enumerate() {
            let Some(pointee) = parameter.shape().pointee() else {
                continue;
            };
            let promised = self
                .library
                .word(pointee)
                .map_or(0, |it| i32::from(it.bytes));
            let used = &usage.parameters[at];
            let ends = used
                .reads
                .iter()
                .chain(&used.writes)
                .map(|it| it.0 + i32::from(it.1.bytes));
            let end = ends.max().unwrap_or(0);
            let subject = format!("`{}` of `{}`", parameter.name, function.name);
            match call.passes[at] {
                Pass::Buffer { .. } | Pass::Out(..) if end > promised => {
                    self.condition(format!("{subject} points to {end} bytes or more"));
                }
                Pass::Reference {
                    datum,
                    word,
                    offset,
                    ..
                } => {
                    let what = if datum == Datum::Key { "key" } else { "value" };
                    let (first, last) = (offset, offset + i32::from(word.bytes) - 1);
                    self.condition(format!(
                        "the whole {what} is bytes {first} to {last} at {subject}"
                    ));
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// What the client takes for granted of what it passes, other than sizes.
    fn note_arguments(&mut self, call: &Call) -> Result<()> {
        let (function, usage) = (self.function(call.function), self.usage(call.function)?);
        for (parameter, pass, it) in
            itertools::izip!(&function.parameters, &call.passes, &usage.parameters)
        {
            let is_mute = call.result == Yield::Nothing;
            let relies_on_it = match pass {
                Pass::Out(_, Yield::Value) => is_mute,
                Pass::Out(_, Yield::Node(_)) => is_mute || !it.reads.is_empty(),
                _ => false,
            };
            if matches!(pass, Pass::Node(_))
                && call.result == Yield::Code
                && function.result != Shape::Bool
            {
                self.condition(format!(
                    "the client does not use a node again if `{}` reports failure",
                    function.name
                ));
            }
            let is_address = matches!(
                pass,
                Pass::Out(..) | Pass::Buffer { .. } | Pass::Reference { .. } | Pass::Node(_)
            );
            if is_address && it.is_compared_with_zero {
                self.condition(format!(
                    "the client passes no NULL for `{}` of `{}`",
                    parameter.name, function.name
                ));
            }
            if let Pass::Thread(_) = pass {
                self.condition(format!("each `{}` is the thread's id", parameter.name));
            }
            if let Pass::Reference { lasts: true, .. } = pass {
                self.condition(format!(
                    "what `{}` of `{}` points to is never changed or freed",
                    parameter.name, function.name
                ));
            }
            if relies_on_it {
                self.condition(format!(
                    "`*{}` says \"no value\" already when `{}` is called",
                    parameter.name, function.name
                ));
            }
        }
        Ok(())
    }

    /// The client puts the key where a function reads it, so all must read the same field.
    fn check_key_field(&mut self, call: &Call) -> Result<()> {
        let field = |call: &Call| {
            let mut passes = std::iter::zip(&call.passes, &self.function(call.function).parameters);
            passes.find_map(|(pass, parameter)| match *pass {
                Pass::Reference {
                    datum: Datum::Key,
                    offset,
                    ..
                } => Some((parameter.shape().record(), offset)),
                _ => None,
            })
        };
        match (field(call), self.insertion.as_ref().and_then(field)) {
            (Some(own), Some(theirs)) if own.0 == theirs.0 && own.1 != theirs.1 => {
                let message = format!(
                    "`{}` reads another field of the key than the insertion does",
                    self.name(call.function)
                );
                Err(self.error(
                    call.function,
                    message,
                    "a key is one field, which all operations compare".to_owned(),
                ))
            }
            _ => Ok(()),
        }
    }
}
