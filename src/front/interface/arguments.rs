//! Which parameters of an operation take the key, the value and the client's node.

use itertools::Itertools;

use super::words::{self, Guess};
use super::{Call, Cargo, Datum, Finder, Nodes, Pass, Result};
use crate::front::flow::Origin;
use crate::front::naming::Role;
use crate::front::signature::{FunctionId, RecordId, Shape};
use crate::front::usage::Use;
use crate::ir::Word;
use crate::spec::Change;

type Passes = Vec<Option<Pass>>;

/// A test of a parameter, by its position and its use.
type Test<'a> = &'a dyn Fn(usize, &Use) -> bool;

impl Finder<'_> {
    /// `None` if its type shows that it is not that operation after all.
    pub(super) fn plan_method(
        &mut self,
        id: FunctionId,
        guess: Guess,
        is_helper: bool,
    ) -> Result<Option<Call>> {
        let (method, name, is_told) = (guess.method, self.name(id), self.naming(id).is_some());
        let mut passes = self.given_passes(id)?;
        let takes_instance = passes
            .iter()
            .any(|it| matches!(it, Some(Pass::Instance(_))));
        let insertion = self.insertion.as_ref().map(|it| self.name(it.function));
        let is_kin = takes_instance
            || self.interface.instances.is_empty()
                && insertion.is_none_or(|it| words::are_kin(name, it));
        if method.is_query() && !is_kin && !is_told {
            return Ok(None);
        }
        let inserts = method.may(Change::Insert);
        let node = if inserts {
            self.find_node(id, &passes)?
        } else {
            None
        };
        let mut is_complete = true;
        if method.takes_key {
            is_complete = self.assign(id, &mut passes, Datum::Key, node)?;
        }
        if inserts {
            let has_value = self.assign(id, &mut passes, Datum::Value, node)?;
            is_complete = if method.takes_key {
                is_complete
            } else {
                has_value
            };
        }
        if let Some(at) = node {
            passes[at] = Some(self.adopt_node(id, at, method.takes_key, is_complete)?);
            is_complete = true;
        }
        let result = self.plan_results(id, guess, &mut passes)?;
        let key = |call: &Passes| {
            call.iter()
                .position(|it| matches!(it, Some(Pass::Datum(Datum::Key, _))))
        };
        let has_other_key = || {
            let theirs = self.insertion.as_ref().and_then(|it| it.datum(Datum::Key));
            theirs.is_some_and(|(_, word)| {
                key(&passes).is_some_and(|at| passes[at] != Some(Pass::Datum(Datum::Key, word)))
            })
        };
        let is_odd_helper = is_helper
            && method.is_query()
            && (passes.contains(&None) && self.has_open_pointer(id, &passes) || has_other_key());
        let Some(result) = result.filter(|_| is_complete && (is_told || !is_odd_helper)) else {
            if is_told {
                let message = format!("the type of `{name}` does not suit `{}`", guess.name);
                return Err(self.error(
                    id,
                    message,
                    "give its parameters roles, as in `push(_,value)` or `pop(_,out)`".to_owned(),
                ));
            }
            return Ok(None);
        };
        if guess.is_doubtful {
            let message = format!("`{name}` may be `{}`, or another operation", guess.name);
            let help = format!(
                "say which with `--name {name}={}`, or leave it out with `--name {name}=ignore` or `--only`",
                guess.name
            );
            return Err(self.error(id, message, help));
        }
        self.complete(id, passes, result).map(Some)
    }

    fn has_open_pointer(&self, id: FunctionId, passes: &Passes) -> bool {
        std::iter::zip(&self.function(id).parameters, passes)
            .any(|it| it.1.is_none() && it.0.shape().pointee().is_some())
    }

    /// The parameter of an insertion that takes a node, or a link in one.
    fn find_node(&mut self, id: FunctionId, passes: &Passes) -> Result<Option<usize>> {
        let (function, usage) = (self.function(id), self.usage(id)?);
        let is_node = |&at: &usize| {
            let (shape, it) = (function.parameters[at].shape(), &usage.parameters[at]);
            let is_linked = shape.record().is_some_and(|it| self.library.is_linked(it));
            let holds_key =
                shape.record().is_some() && !it.compared_fields.is_empty() && !usage.allocates;
            let is_linked_in = it.is_kept()
                && (!it.writes.is_empty() || holds_key || is_linked && !usage.allocates);
            match self.role(id, at) {
                Role::Inferred => {
                    passes[at].is_none()
                        && shape.pointee().is_some()
                        && (is_linked_in || is_linked && !it.writes.is_empty())
                }
                role => *role == Role::Node,
            }
        };
        match (0..passes.len()).filter(is_node).collect_vec()[..] {
            [] => Ok(None),
            [at] => Ok(Some(at)),
            [_, second, ..] => Err(self.cannot_pass(id, second)),
        }
    }

    /// Makes the type of that parameter the client's node.
    fn adopt_node(
        &mut self,
        id: FunctionId,
        at: usize,
        is_keyed: bool,
        has_datum: bool,
    ) -> Result<Pass> {
        let (shape, usage) = (self.function(id).parameters[at].shape(), self.usage(id)?);
        let it = &usage.parameters[at];
        if self.interface.nodes.is_some() {
            return self
                .node_offset(shape)
                .map(Pass::Node)
                .ok_or_else(|| self.cannot_pass(id, at));
        }
        let record = shape.record().map(|link| self.container(link));
        let offset = shape
            .record()
            .zip(record)
            .and_then(|(link, it)| self.library.offsets(it, link).first().copied())
            .unwrap_or(0);
        let accessed = it
            .reads
            .iter()
            .chain(&it.writes)
            .map(|(at, word)| (offset + at, offset + at + i32::from(word.bytes)));
        let (start, end) = accessed.fold((0, 8), |all, it| (all.0.min(it.0), all.1.max(it.1)));
        let bytes = record
            .and_then(|it| self.library.records[it].bytes)
            .unwrap_or(end as u32);
        let field = it
            .compared_fields
            .iter()
            .filter_map(|at| it.reads.iter().find(|read| read.0 == *at))
            .exactly_one();
        let cargo = match field {
            // The function finds a larger struct around the link, which no signature shows.
            _ if start < 0 || record.is_some() && end as u32 > bytes.max(8) => {
                return Err(self.cannot_pass(id, at));
            }
            _ if has_datum => Cargo::Nothing,
            _ if !is_keyed => Cargo::Value,
            Ok(&(field, word)) => Cargo::Key(offset + field, word),
            Err(_) => {
                let message = format!(
                    "the client cannot tell which field of the node of `{}` is the key",
                    self.name(id)
                );
                return Err(self.error(
                    id,
                    message,
                    "the insertion must compare exactly one field of the node".to_owned(),
                ));
            }
        };
        self.interface.nodes = Some(Nodes {
            record,
            bytes,
            cargo,
            initializer: None,
        });
        self.condition(
            "the client allocates the nodes, and retires each one that it gets back".to_owned(),
        );
        Ok(Pass::Node(offset))
    }

    /// The struct that the operations hand back, if the link is embedded in that.
    fn container(&self, link: RecordId) -> RecordId {
        let functions = self.core.iter().map(|id| self.function(*id));
        let handed = functions.flat_map(|it| {
            it.parameters
                .iter()
                .filter_map(|it| it.shape().pointee())
                .chain([&it.result])
        });
        let around = |shape: &Shape| {
            shape.record().filter(|it| {
                self.instance(shape).is_none() && self.library.offsets(*it, link).len() == 1
            })
        };
        handed
            .filter_map(around)
            .max_by_key(|it| self.library.records[*it].bytes)
            .unwrap_or(link)
    }

    /// Where in the client's node a pointer of this type points.
    pub(super) fn node_offset(&self, shape: &Shape) -> Option<i32> {
        let Some(node) = self.interface.nodes.as_ref()?.record else {
            return (shape.pointee() == Some(&Shape::Void)).then_some(0);
        };
        self.library
            .offsets(node, shape.record()?)
            .into_iter()
            .exactly_one()
            .ok()
    }

    /// Gives the key or the value to a parameter. Tells whether any can take it.
    fn assign(
        &mut self,
        id: FunctionId,
        passes: &mut Passes,
        datum: Datum,
        node: Option<usize>,
    ) -> Result<bool> {
        let usage = self.usage(id)?;
        let role = if datum == Datum::Key {
            Role::Key
        } else {
            Role::Value
        };
        let told = (0..passes.len()).find(|&at| *self.role(id, at) == role);
        let is_open = |&at: &usize| {
            let (shape, it) = (
                self.function(id).parameters[at].shape(),
                &usage.parameters[at],
            );
            let may_hold = !shape.is_callback()
                && self.library.word(shape).is_some()
                && it.writes.is_empty()
                && !it.is_array;
            passes[at].is_none()
                && Some(at) != node
                && *self.role(id, at) == Role::Inferred
                && may_hold
        };
        let open = (0..passes.len()).filter(is_open).collect_vec();
        let is_optional = node.is_some()
            || passes
                .iter()
                .any(|it| matches!(it, Some(Pass::Datum(..) | Pass::Reference { .. })));
        let Some(at) = told.map_or_else(
            || self.likeliest(id, open, datum, is_optional),
            |at| Ok(Some(at)),
        )?
        else {
            return Ok(false);
        };
        passes[at] = Some(self.datum_pass(id, at, datum)?);
        Ok(true)
    }

    fn likeliest(
        &mut self,
        id: FunctionId,
        mut open: Vec<usize>,
        datum: Datum,
        is_optional: bool,
    ) -> Result<Option<usize>> {
        let (function, usage) = (self.function(id), self.usage(id)?);
        let is_id = |it: &Use| it.index_limit.is_some() || it.names_thread || it.is_size;
        let is_copied = |it: &Use| it.is_kept() || !it.reads.is_empty();
        let is_data = |at: usize| matches!(function.parameters[at].shape(), Shape::Data(_));
        if is_optional {
            open.retain(|&at| {
                is_data(at) || is_copied(&usage.parameters[at]) && !is_id(&usage.parameters[at])
            });
        }
        let returned = self.returned_offsets()?;
        let tests: [Test; 7] = [
            &|at, _| is_data(at),
            &|_, it| !is_id(it),
            &|_, it| it.is_used,
            &|at, _| *function.parameters[at].shape() != Shape::Bool,
            &|_, it| datum != Datum::Key || it.is_compared || !it.compared_fields.is_empty(),
            &|_, it| datum == Datum::Key || is_copied(it),
            &|_, it| datum == Datum::Key || it.kept_at.iter().any(|at| returned.contains(at)),
        ];
        for test in tests {
            if open.iter().any(|&at| test(at, &usage.parameters[at])) {
                open.retain(|&at| test(at, &usage.parameters[at]));
            }
        }
        match open[..] {
            [first, second, ..] if datum == Datum::Value && usage.parameters[first].is_used => {
                let [first, second] = [first, second].map(|at| &function.parameters[at].name);
                let message = format!(
                    "the value that `{}` inserts may be `{first}` or `{second}`",
                    function.name
                );
                Err(self.error(
                    id,
                    message,
                    "give that parameter the role `value` with `--name`, as in `push(_,_,value)`"
                        .to_owned(),
                ))
            }
            _ => Ok(open.first().copied()),
        }
    }

    /// The offsets in nodes from which the operations read what they hand back.
    fn returned_offsets(&mut self) -> Result<Vec<i32>> {
        let mut offsets = Vec::new();
        for id in self.core.clone() {
            let usage = self.usage(id)?;
            let origins = usage.result.iter().chain(
                usage
                    .parameters
                    .iter()
                    .filter(|it| it.is_out())
                    .flat_map(|it| &it.written),
            );
            offsets.extend(origins.filter_map(|origin| match origin {
                Origin::Loaded(offset) => Some(*offset),
                _ => None,
            }));
        }
        Ok(offsets)
    }

    fn datum_pass(&mut self, id: FunctionId, at: usize, datum: Datum) -> Result<Pass> {
        let (shape, usage) = (self.function(id).parameters[at].shape(), self.usage(id)?);
        let (it, cargo) = (
            &usage.parameters[at],
            self.interface.nodes.as_ref().map(|it| it.cargo),
        );
        let lasts = it.is_kept();
        let reference = |offset, word| {
            Ok(Pass::Reference {
                datum,
                word,
                offset,
                lasts,
            })
        };
        match (shape, &it.reads[..], self.node_offset(shape), cargo) {
            (Shape::Bool, ..) => {
                let message = format!(
                    "`{}` takes a `bool`, which has too few values to tell calls apart",
                    self.name(id)
                );
                Err(self.error(
                    id,
                    message,
                    "pass `--adt none` to check safety alone".to_owned(),
                ))
            }
            // A node that only stands for its key.
            (_, [_], Some(offset), Some(Cargo::Key(field, word)))
                if !lasts && it.reads[0].0 == field - offset && field >= offset =>
            {
                reference(field - offset, word)
            }
            (.., Some(_), Some(_)) if shape.record().is_some() => Err(self.cannot_pass(id, at)),
            (_, [], ..) => Ok(Pass::Datum(datum, self.payload(id, at, shape)?)),
            (_, &[(offset @ 0.., word)], ..) if shape.record().is_none() || datum == Datum::Key => {
                reference(offset, word)
            }
            (Shape::Pointer(record), ..)
                if datum == Datum::Value && !lasts && shape.record().is_some() =>
            {
                reference(0, self.payload(id, at, record)?)
            }
            _ => Err(self.cannot_pass(id, at)),
        }
    }

    /// The word of a value. A struct is from now on copied as one.
    pub(super) fn payload(&mut self, id: FunctionId, at: usize, shape: &Shape) -> Result<Word> {
        if let Shape::Record(record) = shape {
            self.interface.payloads.push(*record);
            if self.library.records[*record].bytes.is_some_and(|it| it > 8) {
                self.condition(
                    "a value that is a struct is copied in one step, so no copy is torn".to_owned(),
                );
            }
        }
        let word = self
            .library
            .word(shape)
            .filter(|word| word.bytes != 16 || matches!(shape, Shape::Record(_)));
        word.ok_or_else(|| self.cannot_pass(id, at))
    }
}
