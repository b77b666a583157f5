//! The arguments and results of the calls that set up the instance, a thread or a node.

use itertools::Itertools;

use super::{CHOSEN_SIZE, Call, Cargo, Datum, Finder, Object, Pass, Result, Source, Yield, words};
use crate::front::signature::{FunctionId, Shape, Visibility};
use crate::ir::Word;

/// What the client provides for a thread's array, such as its hazard pointers.
const ARRAY_BYTES: u32 = 128;

impl Finder<'_> {
    pub(super) fn plan_set_up(&mut self) -> Result<()> {
        self.find_node_initializer()?;
        for at in 0..self.interface.set_up.len() {
            self.interface.set_up[at] = self.plan_first_call(self.interface.set_up[at].function)?;
        }
        let all: Vec<_> = self.library.functions.indices().collect();
        let operations = self.interface.operations.iter().map(|it| it.call.function);
        let used = operations
            .chain(self.interface.set_up.iter().map(|it| it.function))
            .collect_vec();
        let sets_record_up = |id: FunctionId| {
            self.may_set_up(id)
                && self
                    .interface
                    .records
                    .iter()
                    .any(|it| self.function(id).handles(&it.shape))
        };
        let drivers = self.drivers();
        let joins = all
            .into_iter()
            .filter(|&id| {
                (self.is_join(id) || sets_record_up(id))
                    && !used.contains(&id)
                    && !drivers.contains(&id)
            })
            .collect_vec();
        let inner = self
            .library
            .reach(used.iter().chain(&joins).copied(), false);
        let joins = joins
            .into_iter()
            .filter(|id| !inner.contains(id) || self.naming(*id).is_some())
            .collect_vec();
        let returns_record = |id: &FunctionId| {
            self.record(&self.function(*id).result).is_some() || self.name(*id) == "join"
        };
        let (mut joins, others): (Vec<_>, Vec<_>) = joins.into_iter().partition(returns_record);
        let (sets_up, registers): (Vec<_>, Vec<_>) = self
            .touching(&others)?
            .into_iter()
            .partition(|id| !self.is_join(*id));
        joins.extend(sets_up.into_iter().chain(registers));
        for id in joins {
            let call = self.plan_first_call(id)?;
            if self.name(id) != "join" || !self.request.is_implementation() {
                self.condition(format!("each thread calls `{}` first", self.name(id)));
            }
            self.interface.joins.push(call);
        }
        Ok(())
    }

    fn find_node_initializer(&mut self) -> Result<()> {
        let Some(record) = self.interface.nodes.as_ref().and_then(|it| it.record) else {
            return Ok(());
        };
        let takes_node = |id: FunctionId| {
            let first = self.function(id).parameters.first().map(|it| it.shape());
            first.is_some_and(|it| {
                self.instance(it).is_none()
                    && it
                        .record()
                        .is_some_and(|it| !self.library.offsets(record, it).is_empty())
            })
        };
        // The library may use its own initialiser too.
        let found = self
            .library
            .functions
            .indices()
            .filter(|&id| self.may_set_up(id) && takes_node(id))
            .collect_vec();
        let inner = self.library.reach(found.iter().copied(), false);
        let is_offered = |id: &FunctionId| {
            !inner.contains(id) && self.function(*id).visibility != Visibility::Private
        };
        let best = found.iter().copied().filter(is_offered).min_by_key(|&id| {
            (
                self.naming(id).is_none(),
                self.function(id).home,
                self.name(id).len(),
            )
        });
        let Some(id) = best else {
            return Ok(());
        };
        let mut call = self.plan_first_call(id)?;
        if let Some(nodes) = &mut self.interface.nodes {
            if let (Cargo::Key(_, word), Some(pass @ Pass::Number(_))) =
                (nodes.cargo, call.passes.get_mut(1))
            {
                *pass = Pass::Datum(Datum::Key, word);
            }
            nodes.initializer = Some(call);
        }
        self.condition(format!(
            "the client calls `{}` on each of its nodes",
            self.name(id)
        ));
        Ok(())
    }

    /// A call that sets up the instance, a thread or a node.
    fn plan_first_call(&mut self, id: FunctionId) -> Result<Call> {
        let (function, usage, is_join) = (
            self.function(id),
            self.usage(id)?,
            !self.interface.set_up.iter().any(|it| it.function == id),
        );
        let mut passes = self.given_passes(id)?;
        for (at, (parameter, it)) in
            std::iter::zip(&function.parameters, &usage.parameters).enumerate()
        {
            let shape = parameter.shape();
            let handed_out = shape.pointee().and_then(|it| self.handed_out(it));
            let is_id = is_join
                && (it.index_limit.is_some()
                    || it.names_thread
                    || words::is_per_thread(&parameter.name)
                    || parameter.name == "id");
            passes[at] = Some(
                match (passes[at].take(), handed_out, self.node_offset(shape)) {
                    (Some(pass), ..) => pass,
                    (_, Some(object), _) => Pass::Out(Word::ADDRESS, object),
                    (.., Some(offset)) => Pass::Node(offset),
                    _ if matches!(shape, Shape::Integer(_)) && is_id => self.thread_pass(it),
                    _ if matches!(shape, Shape::Integer(_) | Shape::Data(_)) && it.is_used => {
                        self.chosen(id, at, CHOSEN_SIZE)
                    }
                    _ if is_join
                        && it.is_kept()
                        && shape.pointee().is_some_and(|it| it.pointee().is_some()) =>
                    {
                        Pass::Buffer {
                            bytes: ARRAY_BYTES,
                            inputs: Vec::new(),
                            lasts: true,
                        }
                    }
                    _ if it.is_kept()
                        && !it.is_accessed()
                        && shape.pointee().is_some_and(|it| {
                            matches!(it, Shape::Void | Shape::Integer(Word { bytes: 1, .. }))
                        }) =>
                    {
                        self.chosen(id, at, 0)
                    }
                    _ => self.extra(id, at)?,
                },
            );
        }
        let gives_id = is_join
            && matches!(function.result, Shape::Integer(_))
            && !passes.iter().any(|it| matches!(it, Some(Pass::Thread(_))))
            && self
                .interface
                .operations
                .iter()
                .flat_map(|it| &it.call.passes)
                .any(|it| matches!(it, Pass::Thread(_)));
        let is_first = |it: &&Object| {
            !is_join && self.creates_untyped(id) && self.set_ups_for(&it.shape).is_empty()
        };
        let untyped = self.interface.instances.first().filter(is_first);
        let made = untyped.map_or(&function.result, |it| &it.shape);
        let result = self.handed_out(made).unwrap_or(if gives_id {
            Yield::Thread
        } else {
            Yield::Nothing
        });
        let call = Call {
            function: id,
            passes: passes.into_iter().flatten().collect(),
            result,
        };
        for pass in &call.passes {
            if let &Pass::Record(at) = pass
                && self.interface.records[at].source != Source::HandedOut
            {
                self.interface.records[at].source = Source::Zeroed;
            }
        }
        for yielded in call.yields() {
            if let Yield::Record(at) = yielded {
                self.interface.records[at].source = Source::HandedOut;
            }
        }
        Ok(call)
    }

    fn handed_out(&self, shape: &Shape) -> Option<Yield> {
        let instance = self
            .instance(shape)
            .filter(|&at| self.interface.instances[at].source == Source::HandedOut);
        instance
            .map(Yield::Instance)
            .or(self.record(shape).map(Yield::Record))
    }
}
