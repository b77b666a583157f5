//! The functions that run first, once or in each thread, and those that run last.

use itertools::Itertools;

use super::{Call, Finder, Object, Result, Source, Yield, words};
use crate::front::naming::{Meaning, Role};
use crate::front::signature::{FunctionId, Shape, Visibility};

impl Finder<'_> {
    pub(super) fn may_set_up(&self, id: FunctionId) -> bool {
        let by_name = || {
            self.name(id) == "init"
                || self.library.follows_c
                    && words::set_up(self.name(id)).is_some()
                    && !self.core.contains(&id)
                    && !self.makes_other(id)
        };
        self.naming(id)
            .map_or_else(by_name, |it| it.meaning == Meaning::Init)
    }

    /// Where no pointer shows what it sets up, the name must.
    fn makes_other(&self, id: FunctionId) -> bool {
        let function = self.function(id);
        let mut shapes = function
            .parameters
            .iter()
            .map(|it| it.shape())
            .chain([&function.result]);
        shapes.all(|it| it.pointee().is_none())
            && words::makes_other(&function.name, &self.core_names())
    }

    fn core_names(&self) -> Vec<&str> {
        self.core.iter().map(|id| self.name(*id)).collect()
    }

    /// Those that no operation, and no other of them, calls. One that `--name` gives comes alone.
    fn outer_set_ups(&self, fits: impl Fn(FunctionId) -> bool) -> Vec<FunctionId> {
        let all = self.library.functions.indices();
        let mut found: Vec<_> = all.filter(|&id| self.may_set_up(id) && fits(id)).collect();
        if found.iter().any(|&id| self.naming(id).is_some()) {
            found.retain(|&id| self.naming(id).is_some());
            return found;
        }
        let inner = self
            .library
            .reach(self.core.iter().chain(&found).copied(), false);
        // An operation may set the structure up if that has not happened, but it never creates it.
        found.retain(|&id| !inner.contains(&id) || self.name(id) == "init");
        found
    }

    pub(super) fn set_ups_for(&self, shape: &Shape) -> Vec<FunctionId> {
        let is_opaque = shape.pointee() == Some(&Shape::Void);
        self.outer_set_ups(|id| {
            let function = self.function(id);
            let is_first = function
                .parameters
                .first()
                .is_some_and(|it| it.shapes.contains(shape) || it.shape().pointee() == Some(shape));
            // One that takes it later and yields something else sets that other thing up.
            let fits = function.result == *shape
                || is_first && function.result.record().is_none()
                || !is_opaque
                    && function.handles(shape)
                    && function.result.pointee().is_none()
                    && !self.sets_up_other(id, shape);
            fits && (self.naming(id).is_some() || !words::joins(&function.name))
        })
    }

    /// Whether its first parameter is a struct of another kind, which no operation takes beside it.
    fn sets_up_other(&self, id: FunctionId, shape: &Shape) -> bool {
        let first = self.function(id).parameters.first().map(|it| it.shape());
        first.is_some_and(|first| first.record().is_some() && first != shape)
    }

    /// Of `queue_init` and `queue_new` the likelier wins. Two with other names may both be needed.
    fn choose_set_up(&mut self, mut found: Vec<FunctionId>) -> Result<Vec<FunctionId>> {
        if found.iter().any(|&id| self.naming(id).is_some()) {
            found.sort_by_key(|&id| {
                self.namings
                    .0
                    .iter()
                    .position(|it| it.function == self.name(id))
            });
            return Ok(found);
        }
        let ranks: Vec<_> = found
            .iter()
            .map(|&id| words::set_up(self.name(id)).unwrap_or_default())
            .collect();
        let is_best =
            |own: &(Vec<String>, usize)| !ranks.iter().any(|it| it.0 == own.0 && it.1 < own.1);
        let best: Vec<_> = std::iter::zip(found, &ranks)
            .filter(|it| is_best(it.1))
            .map(|it| it.0)
            .collect();
        if let [first, second, ..] = best[..] {
            let message = format!(
                "both `{}` and `{}` may set up the structure",
                self.name(first),
                self.name(second)
            );
            let help = format!(
                "name each one that must run, as in `--name {}=init`",
                self.name(first)
            );
            return Err(self.error(second, message, help));
        }
        Ok(best)
    }

    /// `open` are the objects whose set-up needs this one.
    pub(super) fn add_instance(
        &mut self,
        shape: Shape,
        name: String,
        open: &mut Vec<Shape>,
    ) -> Result<()> {
        let mut found = self.set_ups_for(&shape);
        // A transparent union offers several types, and one function sets up each.
        for sibling in self.siblings(&shape) {
            found.extend(self.set_ups_for(&sibling));
        }
        if found.is_empty() && self.interface.instances.is_empty() {
            found = self.outer_set_ups(|id| self.creates_untyped(id));
        }
        let chosen = self.choose_set_up(found.into_iter().unique().collect())?;
        let handled = |it: &Shape| {
            chosen
                .first()
                .is_some_and(|id| self.function(*id).handles(it))
        };
        let shape = self
            .siblings(&shape)
            .into_iter()
            .find(handled)
            .filter(|_| !handled(&shape))
            .unwrap_or(shape);
        if self.instance(&shape).is_some() {
            return Ok(());
        }
        let source = match chosen.first().map(|&id| self.function(id)) {
            None => Source::Zeroed,
            Some(function) if function.takes(&shape) && shape.pointee() != Some(&Shape::Void) => {
                Source::Undefined
            }
            Some(_) => Source::HandedOut,
        };
        let start = if chosen.is_empty() {
            "starts as zero".to_owned()
        } else {
            format!("{} sets up", self.list(chosen.iter().copied()))
        };
        self.condition(format!("every call gets the same `{name}`, which {start}"));
        open.push(shape.clone());
        self.interface.instances.push(Object {
            shape,
            name,
            source,
        });
        for id in chosen {
            self.add_companions(id, open)?;
            self.add_set_up(id);
        }
        open.pop();
        Ok(())
    }

    /// Whether it may return the instance as a `void *`.
    pub(super) fn creates_untyped(&self, id: FunctionId) -> bool {
        let is_kin = |it: &FunctionId| words::sets_up_for(self.name(id), self.name(*it));
        let is_meant = self.naming(id).is_some() || self.core.iter().any(is_kin);
        is_meant && self.function(id).result.pointee() == Some(&Shape::Void)
    }

    fn siblings(&self, shape: &Shape) -> Vec<Shape> {
        let parameters = self
            .core
            .iter()
            .flat_map(|id| &self.function(*id).parameters);
        let shapes = parameters
            .filter(|it| it.shapes.contains(shape))
            .flat_map(|it| &it.shapes);
        let is_common =
            |it: &&Shape| *it != shape && self.core.iter().all(|id| self.function(*id).takes(it));
        shapes.filter(is_common).cloned().collect()
    }

    /// The other objects that a set-up takes: parts of the instance, and what has its own set-up.
    pub(super) fn add_companions(&mut self, id: FunctionId, open: &mut Vec<Shape>) -> Result<()> {
        for (at, parameter) in self.function(id).parameters.iter().enumerate() {
            let (shape, name) = (parameter.shape().clone(), parameter.name.clone());
            let is_open = shape.record().is_some()
                && self.instance(&shape).is_none()
                && self.record(&shape).is_none()
                && *self.role(id, at) == Role::Inferred;
            if !is_open
                || self.core.iter().any(|id| !self.function(*id).takes(&shape))
                    && shape.record().is_some_and(|it| self.library.is_linked(it))
            {
                continue;
            }
            if self.core.iter().all(|id| self.function(*id).takes(&shape))
                && self.set_ups_for(&shape).is_empty()
            {
                self.condition(format!(
                    "every call gets the same `{name}`, which `{}` sets up",
                    self.name(id)
                ));
                self.interface.instances.push(Object {
                    shape,
                    name,
                    source: Source::Undefined,
                });
            } else if !self.set_ups_for(&shape).is_empty() && open.len() < 8 {
                self.add_instance(shape, name, open)?;
            }
        }
        Ok(())
    }

    /// Its arguments are planned later, once the nodes are known.
    fn add_set_up(&mut self, function: FunctionId) {
        if self
            .interface
            .set_up
            .iter()
            .all(|it| it.function != function)
        {
            self.interface.set_up.push(Call {
                function,
                passes: Vec::new(),
                result: Yield::Nothing,
            });
        }
    }

    /// What sets up the variables that the operations use. It runs before the instance is made.
    pub(super) fn find_global_set_up(&mut self) -> Result<()> {
        let chosen: Vec<_> = self.interface.set_up.iter().map(|it| it.function).collect();
        let inner = self.library.reach(chosen.iter().copied(), false);
        let is_global = |id: FunctionId| {
            let function = self.function(id);
            let is_plain = function.result.pointee().is_none()
                && function.parameters.iter().all(|it| {
                    it.shape().record().is_none()
                        && it.shape().pointee().and_then(Shape::record).is_none()
                });
            let is_told = self.naming(id).is_some() || function.name == "init";
            !chosen.contains(&id)
                && !inner.contains(&id)
                && (is_told && !self.is_node_initializer(id)
                    || is_plain && !words::joins(&function.name))
        };
        let drivers = self.drivers();
        let found: Vec<_> = self.outer_set_ups(|id| is_global(id) && !drivers.contains(&id));
        let (told, others): (Vec<_>, Vec<_>) = found
            .iter()
            .partition(|&&id| self.naming(id).is_some() || self.name(id) == "init");
        let found = told.into_iter().chain(self.touching(&others)?).collect();
        let known = self.interface.set_up.len();
        for id in self.choose_set_up(found)? {
            if self.name(id) != "init" {
                self.condition(format!("`{}` runs first", self.name(id)));
            }
            self.add_set_up(id);
        }
        self.interface.set_up.rotate_left(known);
        Ok(())
    }

    fn is_node_initializer(&self, id: FunctionId) -> bool {
        *self.role(id, 0) == Role::Node
    }

    /// Whether a function that touches the structure is no operation, since it runs first or last.
    pub(super) fn is_set_up_or_torn_down(
        &mut self,
        id: FunctionId,
        is_named: bool,
    ) -> Result<bool> {
        let (function, name) = (self.function(id), self.name(id));
        let is_told = self
            .naming(id)
            .is_some_and(|it| it.meaning != Meaning::Part)
            || self.is_listed(id);
        if self.interface.set_up.iter().any(|it| it.function == id) {
            return Ok(true);
        }
        if is_told
            || self.core.contains(&id) && (is_named || !self.library.follows_c)
            || self
                .library
                .reach(self.core.iter().copied(), false)
                .contains(&id)
        {
            return Ok(false);
        }
        let is_object = |shape: &Shape| self.instance(shape).is_some() || shape.is_callback();
        let takes_nothing_else = function
            .parameters
            .iter()
            .all(|it| it.shapes.iter().any(is_object));
        let reason = if self.means(id, &Meaning::Part) || words::parts(name) {
            "threads never leave"
        } else if words::joins(name) {
            return Ok(true);
        } else if words::tears_down(name)
            || takes_nothing_else && words::frees_whole(name, &self.core_names())
            || !is_named && self.frees_instance(id)
        {
            "tear-down"
        } else if self.may_set_up(id) && self.is_rival_set_up(id) {
            "another set-up"
        } else {
            return Ok(false);
        };
        if function.visibility != Visibility::Private {
            self.leave_out(&[id], reason);
        }
        Ok(true)
    }

    /// A name such as `pool_alloc` is an operation's if it hands out something other than the
    /// instance.
    fn is_rival_set_up(&self, id: FunctionId) -> bool {
        let result = &self.function(id).result;
        result.pointee().is_none() || self.instance(result).is_some()
    }

    fn frees_instance(&mut self, id: FunctionId) -> bool {
        let Ok(usage) = self.usage(id) else {
            return false;
        };
        let mut parameters = std::iter::zip(&self.function(id).parameters, &usage.parameters);
        let is_node = |shape: &Shape| shape.record().is_some_and(|it| self.library.is_linked(it));
        parameters.any(|(it, used)| {
            used.is_freed && self.instance(it.shape()).is_some() && !is_node(it.shape())
        })
    }
}
