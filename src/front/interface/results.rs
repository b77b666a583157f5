//! How an operation hands back its code, its value and the client's nodes.

use super::words::Guess;
use super::{Cargo, Datum, Finder, Pass, Result, Yield};
use crate::front::client;
use crate::front::flow::Origin;
use crate::front::naming::Role;
use crate::front::signature::{FunctionId, Shape};
use crate::ir::Word;
use crate::spec::{CLEAR, Change, Method};

impl Finder<'_> {
    /// Fills in the parameters that get results, and tells what the function's own result is.
    /// `None` if it hands back too little to be that operation.
    pub(super) fn plan_results(
        &mut self,
        id: FunctionId,
        guess: Guess,
        passes: &mut [Option<Pass>],
    ) -> Result<Option<Yield>> {
        let (method, result) = (guess.method, &self.function(id).result);
        let has_value = self.plan_outs(id, method, passes)?;
        let (cargo, node) = (
            self.interface.nodes.as_ref().map(|it| it.cargo),
            self.node_offset(result),
        );
        let yields = method.cases.iter().any(|case| case.yields) && !has_value;
        let yielded = match (self.given_result(id), result) {
            (Some(Role::Void), _) | (None, Shape::Void) => Yield::Nothing,
            (Some(Role::Code), _) | (None, Shape::Bool) => Yield::Code,
            (Some(Role::Value), _) => Yield::Value,
            (Some(Role::Node | Role::Garbage), Shape::Pointer(_)) if cargo.is_some() => {
                Yield::Node(node.unwrap_or(0))
            }
            (Some(role), _) => {
                let message = format!(
                    "the role `{}` does not suit the result of `{}`",
                    role.text(),
                    self.name(id)
                );
                return Err(self.error(
                    id,
                    message,
                    "a result is `void`, `code`, `value` or `node`".to_owned(),
                ));
            }
            _ if *method == CLEAR => Yield::Nothing,
            _ if method.takes_key
                && method.may(Change::Insert)
                && self.returns_old_value(id, passes)? =>
            {
                Yield::Nothing
            }
            (_, Shape::Pointer(_))
                if method.may(Change::Remove) && node.is_some() && result.record().is_some() =>
            {
                Yield::Node(node.unwrap_or(0))
            }
            _ if yields && !method.takes_key => self.front(id, result)?,
            _ if yields && self.returns_mapped_value(id, guess)? => Yield::Value,
            // What it has found may be the key's node, or the place where that would be.
            (_, Shape::Pointer(_))
                if method.is_query() && node.is_none() && result.record().is_some() =>
            {
                return Ok(None);
            }
            (_, Shape::Pointer(_)) => Yield::Presence,
            (_, Shape::Data(_)) if yields => Yield::Value,
            _ if result.is_number() => Yield::Code,
            _ => return Err(self.cannot_read(id)),
        };
        // The client would read a node that nothing keeps from being freed.
        let is_unguarded =
            !self.usage(id)?.calls_scheme && client::section_calls(self.request.scheme).is_none();
        if method.is_query()
            && matches!(yielded, Yield::Node(_))
            && is_unguarded
            && self.naming(id).is_none()
        {
            return Ok(None);
        }
        if *method == CLEAR && cargo.is_some() {
            self.condition(format!(
                "the nodes that `{}` takes out are never freed",
                self.name(id)
            ));
        }
        if let (Yield::Value, Shape::Record(record)) = (yielded, result) {
            self.interface.payloads.push(*record);
        }
        let is_mute = yielded == Yield::Nothing && !has_value && self.given_result(id).is_none();
        let needs_answer = method.is_query() || yields && !guess.is_plain && !method.takes_key;
        Ok((!is_mute || !needs_answer).then_some(yielded))
    }

    /// Tells whether one of them gets the value.
    fn plan_outs(
        &mut self,
        id: FunctionId,
        method: &Method,
        passes: &mut [Option<Pass>],
    ) -> Result<bool> {
        let (function, usage) = (self.function(id), self.usage(id)?);
        let cargo = self.interface.nodes.as_ref().map(|it| it.cargo);
        let inserted = self
            .insertion
            .as_ref()
            .and_then(|it| it.datum(Datum::Value))
            .map(|it| it.1);
        let may_yield = method.cases.iter().any(|case| case.yields)
            && (!method.takes_key || inserted.is_some() || cargo.is_some());
        let is_told = (0..passes.len()).any(|at| *self.role(id, at) == Role::Out);
        let mut has_value = false;
        for (at, (parameter, it)) in
            std::iter::zip(&function.parameters, &usage.parameters).enumerate()
        {
            let (role, Some(pointee), None) =
                (self.role(id, at), parameter.shape().pointee(), &passes[at])
            else {
                continue;
            };
            let word = match (pointee, &it.writes[..]) {
                (Shape::Void | Shape::Integer(Word { bytes: 1, .. }), &[(0, word), ..]) => {
                    Some(word)
                }
                (Shape::Void, []) => inserted,
                _ => self.library.word(pointee),
            };
            // A status beside the value is written from constants. With no other way out, a pointer
            // that gets nothing else, or nothing at all, is still where the value should go.
            let mut later = std::iter::zip(&passes[at + 1..], &function.parameters[at + 1..]);
            let is_status = it.written.iter().all(|it| matches!(it, Origin::Number(_)))
                && (function.result.pointee().is_some()
                    || later.any(|it| it.0.is_none() && it.1.shape().pointee().is_some())
                    || self.returns_loaded(id));
            let is_out = *role == Role::Inferred
                && may_yield
                && !is_told
                && !has_value
                && !it.is_kept()
                && !it.is_array
                && !is_status
                && !parameter.shape().is_callback();
            let node = self.node_offset(pointee).or((cargo == Some(Cargo::Value)
                && word == Some(Word::ADDRESS)
                && pointee.record().is_none()
                && !pointee.is_number())
            .then_some(0));
            passes[at] = match (role, node, word) {
                (Role::Garbage | Role::Node, ..) if cargo.is_some() => {
                    Some(Pass::Out(Word::ADDRESS, Yield::Node(node.unwrap_or(0))))
                }
                (Role::Inferred | Role::Out, Some(offset), _)
                    if (it.is_out() || is_out)
                        && method.cases.iter().any(|case| case.yields)
                        && !method.takes_value
                        && (cargo == Some(Cargo::Value) || method.may(Change::Remove)) =>
                {
                    has_value |= cargo != Some(Cargo::Nothing);
                    Some(Pass::Out(Word::ADDRESS, Yield::Node(offset)))
                }
                (_, None, Some(word))
                    if *role == Role::Out
                        || is_out && self.may_hold_value(pointee, word, inserted) =>
                {
                    has_value = true;
                    let word = if matches!(pointee, Shape::Record(_)) {
                        self.payload(id, at, pointee)?
                    } else {
                        word
                    };
                    Some(Pass::Out(word, Yield::Value))
                }
                _ => None,
            };
        }
        Ok(has_value)
    }

    /// A pointer to one of the library's own nodes is no place for a number.
    fn may_hold_value(&self, pointee: &Shape, word: Word, inserted: Option<Word>) -> bool {
        let is_object = matches!(pointee, Shape::Record(_)) || pointee.record().is_some();
        !is_object
            || inserted.is_none_or(|it| it.bytes == word.bytes)
                && (matches!(pointee, Shape::Record(_))
                    || self.value_shape().is_none_or(|it| it.pointee().is_some()))
    }

    fn returns_loaded(&self, id: FunctionId) -> bool {
        self.usages[&id]
            .result
            .iter()
            .any(|it| matches!(it, Origin::Loaded(_) | Origin::Field(..)))
    }

    fn value_shape(&self) -> Option<&Shape> {
        let insertion = self.insertion.as_ref()?;
        Some(self.function(insertion.function).parameters[insertion.datum(Datum::Value)?.0].shape())
    }

    /// What the result of a `pop` or a `peek` is, if nothing else gets the value.
    fn front(&mut self, id: FunctionId, result: &Shape) -> Result<Yield> {
        let nodes = self
            .interface
            .nodes
            .as_ref()
            .filter(|it| it.cargo == Cargo::Value);
        let Some(nodes) = nodes else {
            let is_foreign = result
                .record()
                .is_some_and(|record| self.library.is_linked(record))
                && self.value_shape().is_some_and(|it| {
                    it != result && it.pointee() != Some(&Shape::Void) || self.holds(result, it)
                });
            let by_reference = self.insertion.as_ref().is_some_and(|it| {
                it.passes
                    .iter()
                    .any(|it| matches!(it, Pass::Reference { .. }))
            });
            let is_readable = self.library.word(result).is_some()
                && !is_foreign
                && !(by_reference && result.pointee().is_some());
            return if is_readable {
                Ok(Yield::Value)
            } else {
                Err(self.cannot_read(id))
            };
        };
        let fields = nodes
            .record
            .map_or(&[][..], |it| &self.library.records[it].fields);
        let is_untyped =
            result.pointee() == Some(&Shape::Void) && fields.iter().all(|it| it.1 != *result);
        self.node_offset(result)
            .or(is_untyped.then_some(0))
            .map(Yield::Node)
            .ok_or_else(|| self.cannot_read(id))
    }

    /// Whether `pointer` leads to a struct with a field of that other type.
    fn holds(&self, pointer: &Shape, field: &Shape) -> bool {
        pointer != field
            && pointer.record().is_some_and(|it| {
                self.library.records[it]
                    .fields
                    .iter()
                    .any(|it| it.1 == *field)
            })
    }

    /// Whether an insertion returns what it has read from the field that gets its value.
    fn returns_old_value(&mut self, id: FunctionId, passes: &[Option<Pass>]) -> Result<bool> {
        let usage = self.usage(id)?;
        let is_value = |it: &Option<Pass>| matches!(it, Some(Pass::Datum(Datum::Value, _)));
        let kept_at = passes
            .iter()
            .position(is_value)
            .map_or(&[][..], |at| &usage.parameters[at].kept_at);
        Ok(usage
            .result
            .iter()
            .any(|it| matches!(it, Origin::Loaded(offset) if kept_at.contains(offset))))
    }

    /// Whether the result is the key's value, and not a code.
    fn returns_mapped_value(&mut self, id: FunctionId, guess: Guess) -> Result<bool> {
        let (usage, result) = (self.usage(id)?, &self.function(id).result);
        let Some((insertion, (at, word))) = self
            .insertion
            .as_ref()
            .and_then(|it| Some((it.function, it.datum(Datum::Value)?)))
        else {
            return Ok(false);
        };
        let kept_at = self.usage(insertion)?.parameters[at].kept_at.clone();
        let is_test = matches!(guess.name, "contains" | "exists" | "member");
        let is_value = |origin: &Origin| match origin {
            Origin::Loaded(offset) => !is_test || kept_at.contains(offset),
            Origin::Field(..) | Origin::Parameter(..) => !is_test,
            _ => false,
        };
        let is_alike = self.value_shape().is_some_and(|it| {
            it == result
                || result.record().is_none() && it.pointee().is_some() == result.pointee().is_some()
        });
        let is_as_wide = self
            .library
            .word(result)
            .is_some_and(|it| it.bytes >= word.bytes);
        Ok(is_alike
            && (matches!(result, Shape::Data(_))
                || usage.result.iter().any(is_value)
                    && (is_as_wide || guess.method.is_query() && !is_test)))
    }

    fn cannot_read(&mut self, id: FunctionId) -> crate::front::Failure {
        let name = self.name(id);
        let message = format!("the client cannot tell what the result of `{name}` is");
        self.error(
            id,
            message,
            "say so with `--name`, as in `pop:value`, `pop:node` or `push:void`".to_owned(),
        )
    }
}
