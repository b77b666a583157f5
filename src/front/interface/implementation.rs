//! The functions of an SMR implementation that its client calls.

use itertools::Itertools;

use super::{Finder, Pass, Result, Yield, words};
use crate::collections::Map;
use crate::front::naming::{Meaning, Role};
use crate::front::signature::{FunctionId, Home, Shape, Visibility};
use crate::ir::{self, Word};
use crate::observer::{RETIRE, Sort};
use crate::source::Diagnostic;
use crate::spec::OTHER;

fn header(name: &str, parameters: &[Sort]) -> String {
    let types = parameters.iter().map(|sort| match sort {
        Sort::Ptr => "void*",
        Sort::Int => "int",
        Sort::Thread => "thread",
    });
    format!("void {name}({})", types.format(", "))
}

impl Finder<'_> {
    pub(super) fn implementation(&mut self) -> Result<()> {
        let scheme = self.request.scheme;
        let mut entries: Vec<(FunctionId, ir::Role)> = Vec::new();
        for (id, call) in scheme.calls.iter_enumerated() {
            let found = self.entries_for(&call.name);
            if found.is_empty() {
                let message = format!(
                    "the implementation does not define `{}`, which the scheme `{}` declares",
                    call.name, scheme.name
                );
                let help = format!(
                    "define `{}`, or name it with `--name FUNCTION={}`",
                    header(&call.name, &call.parameters),
                    call.name
                );
                return Err(Diagnostic::new(message).with_help(help).into());
            }
            let role = match call.name.as_str() {
                "join" => ir::Role::Join,
                "part" => ir::Role::Part,
                _ => ir::Role::Declared(id),
            };
            entries.extend(found.into_iter().map(|it| (it, role)));
        }
        for (name, role) in [
            ("part", ir::Role::Part),
            ("reclaim", ir::Role::Method(&OTHER)),
        ] {
            if scheme.call_named(name).is_none() {
                entries.extend(self.entries_for(name).into_iter().map(|it| (it, role)));
            }
        }
        self.core = entries.iter().map(|it| it.0).collect();
        self.find_objects(&Map::default())?;
        for (id, role) in entries {
            let sorts = role
                .event(scheme)
                .map_or(&[][..], |call| &scheme.calls[call].parameters);
            let passes = self.declared_passes(id, sorts)?;
            let call = self.complete(id, passes, Yield::Nothing)?;
            // The structure is proved apart, and may be compiled against the scheme's own order.
            let is_as_declared =
                (call.passes.iter().cloned()).eq((0..sorts.len()).map(Pass::Declared));
            if !is_as_declared && role.event(scheme).is_some() {
                let function = self.function(id);
                let names = function.parameters.iter().map(|it| &it.name).join(", ");
                self.condition(format!(
                    "its callers call it as `{}({names})`",
                    function.name
                ));
            }
            self.add_operation(call, role, false)?;
        }
        self.interface.operations.sort_by_key(|it| it.call.function);
        self.plan_set_up()?;
        self.note_unused();
        self.note_unchecked()
    }

    /// Those that `--name` gives, or else the one of that name, or else those that end in it.
    /// A function like `call_rcu` retires too, whatever else does.
    fn entries_for(&self, name: &str) -> Vec<FunctionId> {
        let scheme = self.request.scheme;
        let is_retire = scheme.call_named(name) == Some(RETIRE);
        let is_told = |id: FunctionId| match self.naming(id).map(|it| &it.meaning) {
            Some(Meaning::Call(call)) => call == name,
            Some(Meaning::Defer) => is_retire,
            Some(Meaning::Part) => name == "part",
            Some(Meaning::Reclaim) => name == "reclaim",
            _ => false,
        };
        let is_free = |id: FunctionId| self.naming(id).is_none();
        let is_offered = |id: FunctionId| {
            is_free(id)
                && self.library.follows_c
                && self.function(id).visibility != Visibility::Private
        };
        let tests: [&dyn Fn(FunctionId) -> bool; 3] = [
            &is_told,
            &|id| is_free(id) && self.name(id) == name,
            &|id| {
                is_offered(id)
                    && (words::ends_with(self.name(id), name)
                        || name == "part" && words::parts(self.name(id)))
            },
        ];
        let defers = |id: &FunctionId| {
            is_free(*id) && is_retire && scheme.defers.iter().any(|it| it == self.name(*id))
        };
        let all = self.library.functions.indices().filter(|&id| {
            self.is_wanted(id)
                || scheme.call_named(name).is_some() && self.request.client.only.is_empty()
        });
        let found = tests
            .iter()
            .map(|test| all.clone().filter(|&id| test(id)).collect_vec());
        let named = found.into_iter().find(|found| !found.is_empty());
        let named = named.into_iter().flatten();
        named.chain(all.clone().filter(defers)).unique().collect()
    }

    /// Whether it is the implementation's function for a call that takes the client's address.
    pub(super) fn takes_address(&self, id: FunctionId) -> bool {
        let calls = self
            .request
            .scheme
            .calls
            .iter()
            .filter(|call| call.parameters.contains(&Sort::Ptr));
        self.request.is_implementation()
            && calls
                .into_iter()
                .any(|call| self.entries_for(&call.name).contains(&id))
    }

    fn declared_passes(&mut self, id: FunctionId, sorts: &[Sort]) -> Result<Vec<Option<Pass>>> {
        let (function, mut passes) = (self.function(id), self.given_passes(id)?);
        for (position, sort) in sorts.iter().enumerate() {
            let role = match sort {
                Sort::Ptr => Role::Pointer,
                Sort::Int => Role::Slot,
                Sort::Thread => {
                    let message = format!(
                        "`{}` takes a thread, and programs have no thread values",
                        function.name
                    );
                    return Err(Diagnostic::at(self.inspector.span(id), message).into());
                }
            };
            let open = (0..passes.len()).filter(|&at| passes[at].is_none());
            let mut chosen = open
                .clone()
                .filter(|&at| *self.role(id, at) == role)
                .collect_vec();
            let later = sorts[position + 1..]
                .iter()
                .filter(|it| *it == sort)
                .count();
            if later > 0 {
                chosen.truncate(1);
            }
            if chosen.is_empty() {
                let fits = |&at: &usize| {
                    let (parameter, shape) =
                        (&function.parameters[at], function.parameters[at].shape());
                    let is_address = shape.pointee().is_some() && !shape.is_callback();
                    *self.role(id, at) == Role::Inferred
                        && match sort {
                            Sort::Ptr => is_address || *shape == Shape::Integer(Word::ADDRESS),
                            _ => {
                                matches!(shape, Shape::Integer(_))
                                    && !words::is_per_thread(&parameter.name)
                            }
                        }
                };
                let mut fitting = open.filter(fits).collect_vec();
                if fitting
                    .iter()
                    .any(|&at| function.parameters[at].shape().pointee().is_some())
                {
                    fitting.retain(|&at| function.parameters[at].shape().pointee().is_some());
                }
                chosen.extend(fitting.first().filter(|_| fitting.len() == later + 1));
            }
            if chosen.is_empty() {
                let message = format!(
                    "the client calls `{}`, so its type must be `{}`",
                    function.name,
                    header(&function.name, sorts)
                );
                return Err(self.error(
                    id,
                    message,
                    "or give its parameters roles with `--name`, as in `protect(thread,slot,ptr)`"
                        .to_owned(),
                ));
            }
            chosen
                .into_iter()
                .for_each(|at| passes[at] = Some(Pass::Declared(position)));
        }
        Ok(passes)
    }

    fn note_unused(&mut self) {
        let interface = &self.interface;
        let calls = interface
            .operations
            .iter()
            .map(|it| &it.call)
            .chain(&interface.set_up)
            .chain(&interface.joins);
        let called = calls.map(|it| it.function).collect_vec();
        let inner = self.library.reach(
            self.library
                .functions
                .indices()
                .filter(|it| self.name(*it) != "main"),
            true,
        );
        let is_unused = |id: &FunctionId| {
            !called.contains(id) && !inner.contains(id) && self.function(*id).home == Home::Main
        };
        let unused = self
            .library
            .functions
            .indices()
            .filter(is_unused)
            .collect_vec();
        self.leave_out(&unused, "no call of the scheme");
    }
}
