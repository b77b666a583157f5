//! The objects that the operations are given: the instance, and each thread's record.

use super::words::{self, Guess};
use super::{Finder, Object, Result, Source};
use crate::collections::Map;
use crate::front::naming::{Meaning, Role};
use crate::front::signature::{FunctionId, Shape};
use crate::front::usage::Use;
use crate::spec::Change;

/// A kind of pointer that the operations take, with what they do with it.
struct Candidate {
    shape: Shape,
    name: String,
    /// Every operation takes it.
    is_common: bool,
    /// An insertion takes nothing else, or keeps it and is the only one to take it.
    is_datum: bool,
    uses: Vec<Use>,
}

impl Finder<'_> {
    pub(super) fn find_objects(&mut self, guesses: &Map<FunctionId, Guess>) -> Result<()> {
        let mut candidates = self.candidates(guesses)?;
        // The instance is likelier the one that something sets up.
        candidates.sort_by_key(|it| (!it.is_common, self.set_ups_for(&it.shape).is_empty()));
        for it in candidates {
            let is_known = self.instance(&it.shape).is_some() || self.record(&it.shape).is_some();
            if it.is_datum || is_known {
                continue;
            }
            let is_first = it.is_common && self.interface.instances.is_empty();
            let is_struct = it.shape.record().is_some();
            let is_instance = if self.set_ups_for(&it.shape).is_empty() {
                is_first && !self.is_only_for_results(&it, guesses)
            } else {
                is_first || is_struct
            };
            if is_struct && self.is_threads_own(&it, is_first) {
                let is_used = it.uses.iter().any(|it| it.is_accessed() || it.is_kept());
                let is_token = !is_used && !self.is_joined(&it.shape);
                self.add_record(it.shape, it.name, is_token);
            } else if is_instance {
                self.add_instance(it.shape, it.name, &mut Vec::new())?;
            }
        }
        // A thread may register with an object that no operation takes.
        for id in self.library.functions.indices() {
            let mut records = self.interface.records.iter();
            if self.is_join(id) && records.any(|it| self.function(id).handles(&it.shape)) {
                self.add_companions(id, &mut Vec::new())?;
            }
        }
        self.find_global_set_up()
    }

    fn is_only_for_results(&self, candidate: &Candidate, guesses: &Map<FunctionId, Guess>) -> bool {
        let is_updated = |it: &Use| !it.writes.is_empty() && !it.reads.is_empty();
        !candidate.uses.iter().any(is_updated)
            && candidate.uses.iter().any(Use::is_out)
            && !self.core_inserts_write(&candidate.shape, guesses)
    }

    /// Whether it is a thread's record. `is_first` if it would otherwise be the first instance.
    fn is_threads_own(&self, candidate: &Candidate, is_first: bool) -> bool {
        let Candidate {
            shape, name, uses, ..
        } = candidate;
        let type_name = shape
            .record()
            .map_or("", |it| &self.library.records[it].name);
        let looks_own = words::is_per_thread(name) || words::is_per_thread(type_name);
        let (is_joined, is_accessed) = (self.is_joined(shape), uses.iter().any(Use::is_accessed));
        let is_only_object = is_first && self.core_has_one_object();
        if !self.set_ups_for(shape).is_empty() {
            return looks_own && (is_joined || !is_only_object || !is_accessed);
        }
        let only_names_thread = !is_accessed && uses.iter().any(|it| it.names_thread);
        only_names_thread || is_joined && (looks_own || !is_only_object) || looks_own && !is_first
    }

    /// Whether a function by which a thread registers takes or returns it.
    fn is_joined(&self, shape: &Shape) -> bool {
        let mut all = self.library.functions.indices();
        all.any(|id| self.is_join(id) && self.function(id).handles(shape))
    }

    /// Whether some operation takes just one struct.
    fn core_has_one_object(&self) -> bool {
        let objects = |id: &FunctionId| {
            self.function(*id)
                .parameters
                .iter()
                .filter(|it| it.shape().record().is_some())
                .count()
        };
        self.core.iter().any(|id| objects(id) == 1)
    }

    fn core_inserts_write(&self, shape: &Shape, guesses: &Map<FunctionId, Guess>) -> bool {
        self.core.iter().any(|id| {
            let inserts = guesses
                .get(id)
                .is_none_or(|it| it.method.may(Change::Insert));
            let mut parameters =
                std::iter::zip(&self.function(*id).parameters, &self.usages[id].parameters);
            inserts
                && parameters.any(|(parameter, it)| {
                    parameter.shapes.contains(shape) && !it.writes.is_empty()
                })
        })
    }

    fn candidates(&mut self, guesses: &Map<FunctionId, Guess>) -> Result<Vec<Candidate>> {
        let mut candidates: Vec<Candidate> = Vec::new();
        for id in self.core.clone() {
            let (function, usage) = (self.function(id), self.usage(id)?);
            for (at, (parameter, it)) in
                std::iter::zip(&function.parameters, &usage.parameters).enumerate()
            {
                if *self.role(id, at) == Role::Record && self.record(parameter.shape()).is_none() {
                    self.add_record(parameter.shape().clone(), parameter.name.clone(), false);
                }
                let is_opaque = at == 0 && it.is_accessed();
                let may_be_object = |shape: &&Shape| match shape.pointee() {
                    Some(Shape::Record(_)) => true,
                    Some(Shape::Void) => is_opaque,
                    Some(inner) => inner.record().is_some() && !it.reads.is_empty(),
                    None => false,
                };
                let shapes = parameter.shapes.iter().filter(may_be_object);
                for shape in shapes.filter(|_| *self.role(id, at) == Role::Inferred) {
                    let known = candidates
                        .iter()
                        .position(|it| it.shape == *shape)
                        .unwrap_or(candidates.len());
                    if known == candidates.len() {
                        candidates.push(Candidate {
                            shape: shape.clone(),
                            name: parameter.name.clone(),
                            is_common: self.is_common(shape),
                            is_datum: false,
                            uses: Vec::new(),
                        });
                    }
                    let candidate = &mut candidates[known];
                    let takes_datum = guesses
                        .get(&id)
                        .is_some_and(|it| it.method.may(Change::Insert))
                        || self.takes_address(id);
                    candidate.is_datum |= takes_datum
                        && (function.parameters.len() == 1
                            || it.is_kept()
                                && (!candidate.is_common || self.may_be_node(id, at, shape, it)));
                    candidate.uses.push(it.clone());
                }
            }
        }
        Ok(candidates)
    }

    /// Whether a pointer that is kept, and that every operation takes, is a node all the same.
    fn may_be_node(&self, id: FunctionId, at: usize, shape: &Shape, used: &Use) -> bool {
        let parameters = &self.function(id).parameters;
        let is_repeated = parameters[..at].iter().any(|it| it.shapes.contains(shape));
        let is_linked = shape.record().is_some_and(|it| self.library.is_linked(it));
        let structs = parameters.iter().filter(|it| it.shape().record().is_some());
        let is_root = structs.count() == 1 && !self.set_ups_for(shape).is_empty();
        at > 0 && is_linked && !is_repeated && !is_root && !used.names_thread
    }

    /// Where not all of the functions need the structure, it is enough that one takes it first.
    fn is_common(&self, shape: &Shape) -> bool {
        let takes_first = |id: &FunctionId| {
            self.function(*id)
                .parameters
                .first()
                .is_some_and(|it| it.shapes.contains(shape))
        };
        self.core.iter().all(|id| self.function(*id).takes(shape))
            || self.adt() == crate::spec::Adt::None
                && self.core.iter().any(takes_first)
                && !self.set_ups_for(shape).is_empty()
    }

    pub(super) fn instance(&self, shape: &Shape) -> Option<usize> {
        self.interface
            .instances
            .iter()
            .position(|it| it.shape == *shape)
    }

    pub(super) fn record(&self, shape: &Shape) -> Option<usize> {
        self.interface
            .records
            .iter()
            .position(|it| it.shape == *shape)
    }

    pub(super) fn is_join(&self, id: FunctionId) -> bool {
        self.naming(id).map_or_else(
            || words::joins(self.name(id)),
            |it| it.meaning == Meaning::Join,
        )
    }

    pub(super) fn add_record(&mut self, shape: Shape, name: String, is_token: bool) {
        self.condition(format!("each thread passes a `{name}` of its own"));
        let source = if is_token {
            Source::Token
        } else {
            Source::Zeroed
        };
        self.interface.records.push(Object {
            shape,
            name,
            source,
        });
    }
}
