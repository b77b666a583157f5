//! Which functions a client may call: those that touch the structure, but no helpers or tests.

use super::select::Guesses;
use super::words::{self, Guess};
use super::{Finder, Interface, Object, Result};
use crate::collections::Set;
use crate::front::Failure;
use crate::front::naming::{self, Meaning};
use crate::front::signature::{FunctionId, Home, Shape, Visibility};
use crate::spec::{Adt, Method};

impl Finder<'_> {
    /// Whether a flag or the scheme makes it an operation, or speaks of it as one.
    pub(super) fn is_told(&self, id: FunctionId) -> bool {
        let interrupts = self.request.scheme.hooks.interrupts.as_deref() == Some(self.name(id));
        self.naming(id).is_some() || self.is_listed(id) || interrupts
    }

    /// Whether `--only` names it.
    pub(super) fn is_listed(&self, id: FunctionId) -> bool {
        let only = &self.request.client.only;
        only.iter().any(|it| it == self.name(id))
    }

    pub(super) fn is_private(&self, id: FunctionId) -> bool {
        self.function(id).visibility == Visibility::Private
    }

    pub(super) fn is_callable(&self, id: FunctionId) -> bool {
        match self.naming(id) {
            Some(naming) => matches!(
                naming.meaning,
                Meaning::Method(..) | Meaning::Ignore | Meaning::Reclaim | Meaning::Part
            ),
            None => {
                self.is_told(id)
                    || naming::scheme_meaning(self.request.scheme, self.name(id)).is_none()
            }
        }
    }

    pub(super) fn is_wanted(&self, id: FunctionId) -> bool {
        let is_kept = self.request.client.only.is_empty() || self.is_listed(id);
        is_kept && !self.means(id, &Meaning::Ignore)
    }

    /// `main`, and what it reaches only to test the structure.
    pub(super) fn drivers(&self) -> Set<FunctionId> {
        let (library, all) = (self.library, self.library.functions.indices());
        let mains: Vec<_> = all.clone().filter(|&id| self.name(id) == "main").collect();
        let reached = library.reach(mains.iter().copied(), true);
        let mentions = mains
            .iter()
            .chain(&reached)
            .flat_map(|id| &self.function(*id).mentions);
        let routines: Set<_> = mentions
            .copied()
            .filter(|id| self.may_be_thread(*id))
            .collect();
        let is_named = |&id: &FunctionId| {
            let tests =
                |guess| reached.contains(&id) && self.may_test(id, guess, routines.contains(&id));
            self.is_told(id) || self.guess(id).is_some_and(|guess| !tests(guess))
        };
        let named: Set<_> = all.filter(is_named).collect();
        let callers = library.callers(named.iter().copied());
        let helpers = library.reach(named.iter().copied(), true);
        let is_driver = |id: &FunctionId| {
            let function = self.function(*id);
            let is_hidden = |it: &FunctionId| named.contains(it) && self.is_private(*it);
            // It is what other files call in place of a private operation.
            let is_wrapper = !self.is_private(*id)
                && !function.parameters.is_empty()
                && function.calls.iter().any(is_hidden);
            let is_user = |it: &FunctionId| callers.contains(it) && !named.contains(it);
            let tests = is_user(id) && !is_wrapper && words::set_up(&function.name).is_none();
            let starts_threads = function.mentions.iter().any(is_user);
            let is_library = named.contains(id) || helpers.contains(id);
            !is_library && (tests || starts_threads || routines.contains(id))
        };
        let mains = mains.iter().copied().filter(|it| !self.is_told(*it));
        reached
            .iter()
            .copied()
            .filter(is_driver)
            .chain(mains)
            .collect()
    }

    /// Whether its type is that of a thread's start routine.
    fn may_be_thread(&self, id: FunctionId) -> bool {
        let function = self.function(id);
        let [parameter] = &function.parameters[..] else {
            return false;
        };
        parameter.shape().pointee() == Some(&Shape::Void) && function.result != Shape::Void
    }

    /// As `push_many` and `test_pop` do, a driver may speak of the operation that it calls.
    fn may_test(&self, id: FunctionId, guess: Guess, is_routine: bool) -> bool {
        let is_odd =
            is_routine || words::is_test(self.name(id)) || !guess.is_plain && self.is_private(id);
        let mut calls = self.function(id).calls.iter();
        is_odd && calls.any(|it| self.guess(*it).is_some())
    }

    pub(super) fn is_public_query(&self, id: FunctionId) -> bool {
        let is_public =
            self.library.follows_c && self.function(id).visibility == Visibility::Public;
        is_public && self.guess(id).is_some_and(|it| it.method.is_query())
    }

    /// Those that take the instance, or use a variable that the operations do.
    pub(super) fn touching(&mut self, functions: &[FunctionId]) -> Result<Vec<FunctionId>> {
        let (library, core) = (self.library, self.core.iter().copied());
        let variables_of = |id: FunctionId| library.functions[id].variables.iter();
        // The set-up may leave a pointer to the structure in another variable.
        let roots = core
            .clone()
            .chain(self.interface.set_up.iter().map(|it| it.function));
        let used = library.reach(roots.clone(), true).into_iter().chain(roots);
        let variables: Set<_> = used.flat_map(variables_of).collect();
        let names_one = |id: &FunctionId| variables_of(*id).any(|it| variables.contains(it));
        let users = library.callers(library.functions.indices().filter(names_one));
        let helpers = library.reach(core, false);
        let mut touching = Vec::new();
        for &id in functions {
            let is_told = self.is_told(id) && !self.means(id, &Meaning::Ignore);
            // A name is not enough, since a local may hide the variable.
            if is_told
                || self.takes_object(id)
                || self.core.contains(&id)
                || users.contains(&id) && (helpers.contains(&id) || self.touches_variables(id)?)
            {
                touching.push(id);
            }
        }
        Ok(touching)
    }

    /// An instance that is a `void *` counts only as the first parameter, beside the operations.
    fn takes_object(&self, id: FunctionId) -> bool {
        let (
            function,
            Interface {
                instances, records, ..
            },
        ) = (self.function(id), &self.interface);
        let takes =
            |it: &Object| it.shape.pointee() != Some(&Shape::Void) && function.takes(&it.shape);
        let first = function.parameters.first().map(|it| it.shape());
        let home = self
            .core
            .first()
            .map_or(Home::Main, |it| self.function(*it).home);
        instances.iter().chain(records).any(takes)
            || function.home == home && instances.iter().any(|it| first == Some(&it.shape))
    }

    /// A function that cannot be read counts, and fails later.
    fn touches_variables(&mut self, id: FunctionId) -> Result<bool> {
        match self.usage(id) {
            Err(Failure::Input(_)) => Ok(true),
            usage => Ok(usage?.touches_variables),
        }
    }

    /// Those that no other one calls, and those that count even so.
    pub(super) fn outermost(
        &mut self,
        functions: &[FunctionId],
        guesses: &Guesses,
    ) -> Result<Vec<FunctionId>> {
        let (inner, library) = (self.inner(functions, guesses)?, self.library);
        let first_calls = self.interface.set_up.iter().chain(&self.interface.joins);
        let in_set_up = library.reach(first_calls.map(|it| it.function), true);
        let all = library.functions.indices();
        let called = library.reach(all.clone().filter(|it| self.name(*it) != "main"), true);
        let handed_out = &called - &library.reach(all, false);
        let roots = functions.iter().filter(|it| !inner.contains(*it));
        let filled: Vec<_> = roots
            .filter_map(|it| Some(guesses.get(it)?.method))
            .collect();
        let [
            mut outer,
            mut wrapped,
            mut unreachable,
            mut setting_up,
            mut callbacks,
        ] = [const { Vec::new() }; 5];
        for &id in functions {
            let guess = guesses.get(&id);
            let is_public = self.function(id).visibility == Visibility::Public && library.follows_c;
            if self.is_told(id) || guess.is_some_and(|it| self.counts_if_called(id, it, &filled)) {
                outer.push(id);
            } else if inner.contains(&id) {
                let is_of_use = guess.is_some() || self.takes_object(id);
                let is_offered = library.follows_c && is_of_use && !self.is_private(id);
                wrapped.extend((is_public || is_offered).then_some(id));
            } else if guess.is_some() {
                outer.push(id);
            } else if self.is_private(id) && handed_out.contains(&id) {
                // A function in a field of the instance is one of its methods.
                if self.takes_object(id) {
                    outer.push(id)
                } else {
                    callbacks.push(id)
                }
            } else if self.is_private(id) && !self.core.contains(&id) {
                unreachable.extend((!called.contains(&id)).then_some(id));
            } else if in_set_up.contains(&id) && !is_public {
                setting_up.push(id);
            } else {
                outer.push(id);
            }
        }
        self.leave_out(&wrapped, "another operation calls it; `--only` can name it");
        self.leave_out(&unreachable, "no other file can call a `static` function");
        self.leave_out(&callbacks, "only its address is taken");
        self.leave_out(&setting_up, "part of the set-up");
        Ok(outer)
    }

    /// What these functions call, also through pointers.
    fn inner(&mut self, functions: &[FunctionId], guesses: &Guesses) -> Result<Set<FunctionId>> {
        // In a `.prog` file, only a deferred function is named without a call.
        let by_name = !self.library.follows_c && !self.request.scheme.defers.is_empty();
        let mut inner = self.library.reach(functions.iter().copied(), by_name);
        for id in functions {
            if !inner.contains(id) && (guesses.contains_key(id) || self.core.contains(id)) {
                let mut callbacks = self.usage(*id)?.indirect_callees.clone();
                callbacks.retain(|it| !guesses.contains_key(it));
                let below = self.library.reach(callbacks.iter().copied(), false);
                inner.extend(below.into_iter().filter(|it| !self.core.contains(it)));
                inner.extend(callbacks);
            }
        }
        Ok(inner)
    }

    /// Whether it is an operation although another one calls it: a public query, or one that the
    /// data type needs. `filled` are the methods of the functions that none calls.
    fn counts_if_called(&self, id: FunctionId, guess: &Guess, filled: &[&Method]) -> bool {
        let is_needed =
            self.core.contains(&id) || guess.name == "contains" && !self.library.follows_c;
        self.is_public_query(id) && self.adt() != Adt::None
            || is_needed && !self.is_private(id) && !filled.contains(&guess.method)
    }
}
