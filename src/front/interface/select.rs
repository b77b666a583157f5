//! Which functions are the operations of a data structure.

use super::words::{self, Guess};
use super::{Call, Datum, Finder, Operation, Result, Yield};
use crate::collections::{Map, Set};
use crate::front::naming::{self, Meaning};
use crate::front::signature::{FunctionId, Home, Shape, Visibility};
use crate::front::{Failure, Mode, client};
use crate::ir::{Role, Subject};
use crate::source::Diagnostic;
use crate::spec::{ADD, Adt, CLEAR, Change, GET, IS_EMPTY, Method, OTHER, POP, PUSH};

const NAMING_HELP: &str = "name them `push` and `pop`, `enqueue` and `dequeue`, or `add`, `remove` \
    and `contains`; or say which they are with `--name FUNCTION=push`; or pass `--adt none` to check safety alone";

type Guesses = Map<FunctionId, Guess>;

fn inserts(method: &Method) -> bool {
    method.may(Change::Insert)
}

/// Choosing among the functions takes quadratic time.
fn check_count(functions: usize) -> Result<()> {
    if functions > 2000 {
        return Err(Diagnostic::new("over 2,000 functions touch the structure").into());
    }
    Ok(())
}

impl Finder<'_> {
    pub(super) fn structure(&mut self, adt: Option<Adt>) -> Result<()> {
        let drivers = self.drivers();
        let all = self.library.functions.indices();
        let callable: Vec<_> = all
            .filter(|id| !drivers.contains(id) && self.is_callable(*id))
            .collect();
        let wanted: Vec<_> = callable
            .iter()
            .copied()
            .filter(|&id| self.is_wanted(id))
            .collect();
        let mut guesses: Guesses = wanted
            .iter()
            .filter_map(|&id| Some((id, self.guess(id)?)))
            .collect();
        let adt = self.choose_core(adt, &wanted, &guesses)?;
        guesses.retain(|_, guess| adt == Adt::None || guess.method.adts.contains(&adt));
        self.interface.subject = Subject::Structure(adt);
        check_count(self.core.len())?;
        self.find_objects(&guesses)?;

        let mut relevant = Vec::new();
        let touching = self.touching(&callable)?;
        check_count(touching.len())?;
        for id in touching {
            if self.is_set_up_or_torn_down(id, guesses.contains_key(&id))? {
                continue;
            }
            relevant.push(id);
        }
        let (chosen, unwanted): (Vec<_>, Vec<_>) =
            relevant.iter().partition(|id| wanted.contains(id));
        let chosen = self.outermost(&chosen, &guesses)?;
        self.plan_operations(&chosen, &guesses)?;
        self.check_complete()?;

        let set_up = self
            .interface
            .set_up
            .iter()
            .chain(&self.interface.joins)
            .map(|it| it.function);
        let used = self
            .library
            .reach(chosen.iter().chain(&unwanted).copied().chain(set_up), true);
        let is_left_out =
            |id: &FunctionId| !used.contains(id) || self.is_public_query(*id) || self.is_told(*id);
        let unwanted: Vec<_> = unwanted.into_iter().filter(is_left_out).collect();
        self.leave_out(
            &unwanted,
            if self.request.client.only.is_empty() {
                "left out by --name"
            } else {
                "left out by --only"
            },
        );
        let drivers: Vec<_> = self
            .library
            .functions
            .indices()
            .filter(|it| drivers.contains(it) && !used.contains(it))
            .collect();
        self.leave_out(&drivers, "test driver");
        Ok(())
    }

    /// Whether a flag makes it an operation, or speaks of it as one.
    fn is_told(&self, id: FunctionId) -> bool {
        self.naming(id).is_some()
            || self
                .request
                .client
                .only
                .iter()
                .any(|it| it == self.name(id))
    }

    fn is_callable(&self, id: FunctionId) -> bool {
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
        let only = &self.request.client.only;
        !self.means(id, &Meaning::Ignore)
            && (only.is_empty() || only.iter().any(|it| it == self.name(id)))
    }

    /// `main`, and what it reaches only to test the structure.
    pub(super) fn drivers(&self) -> Set<FunctionId> {
        let library = self.library;
        let mains: Vec<_> = library
            .functions
            .indices()
            .filter(|&id| self.name(id) == "main")
            .collect();
        let reached = library.reach(mains.iter().copied(), true);
        let addressed: Set<_> = mains
            .iter()
            .chain(&reached)
            .flat_map(|id| &self.function(*id).mentions)
            .collect();
        let is_routine = |id: &FunctionId| {
            let function = self.function(*id);
            let takes_anything = matches!(&function.parameters[..], [only] if only.shape().pointee() == Some(&Shape::Void));
            addressed.contains(id) && takes_anything && function.result != Shape::Void
        };
        // As `push_many` and `test_pop` do, a driver may speak of the operation that it calls.
        let is_named = |id: &FunctionId| {
            let calls_named = || {
                self.function(*id)
                    .calls
                    .iter()
                    .any(|it| self.guess(*it).is_some())
            };
            let may_test = |guess: Guess| {
                is_routine(id)
                    || words::is_test(self.name(*id))
                    || !guess.is_plain && self.function(*id).visibility == Visibility::Private
            };
            self.is_told(*id)
                || self
                    .guess(*id)
                    .is_some_and(|it| !(reached.contains(id) && may_test(it) && calls_named()))
        };
        let named: Set<_> = library.functions.indices().filter(is_named).collect();
        let (callers, helpers) = (
            library.callers(named.iter().copied()),
            library.reach(named.iter().copied(), true),
        );
        let is_driver = |id: &FunctionId| {
            let function = self.function(*id);
            let is_wrapper = function.visibility != Visibility::Private
                && !function.parameters.is_empty()
                && function.calls.iter().any(|it| {
                    named.contains(it) && self.function(*it).visibility == Visibility::Private
                });
            let starts_threads = || {
                function
                    .mentions
                    .iter()
                    .any(|it| callers.contains(it) && !named.contains(it))
            };
            let tests =
                callers.contains(id) && !is_wrapper && words::set_up(&function.name).is_none()
                    || starts_threads();
            !named.contains(id) && !helpers.contains(id) && (tests || is_routine(id))
        };
        reached
            .iter()
            .copied()
            .filter(is_driver)
            .chain(mains.iter().copied().filter(|it| !self.is_told(*it)))
            .collect()
    }

    /// The operation that its name suggests, if its type could be that one's.
    fn guess(&self, id: FunctionId) -> Option<Guess> {
        match self.naming(id).map(|it| &it.meaning) {
            Some(&Meaning::Method(method, name)) => {
                return (*method != OTHER).then_some(Guess {
                    method,
                    name,
                    is_plain: true,
                    is_doubtful: false,
                });
            }
            Some(Meaning::Ignore) | None => {}
            Some(_) => return None,
        }
        let (function, guess) = (self.function(id), words::guess(self.name(id))?);
        let is_object = |shape: &Shape| {
            shape
                .record()
                .or(shape.pointee().and_then(Shape::record))
                .is_some()
        };
        let takes_datum = function.parameters.len() > 1
            || function.parameters.iter().any(|it| !is_object(it.shape()));
        let fits = match guess.method {
            method if inserts(method) => !function.parameters.is_empty(),
            // A destructor that is passed around is often called `delete`.
            method if method.takes_key => {
                takes_datum
                    && (function.result != Shape::Void
                        || function.visibility == Visibility::Public
                        || function.parameters.iter().any(|it| it.shape().is_number())
                        || function.parameters.len() > 1)
            }
            method if *method == IS_EMPTY => function.result.is_number(),
            method if method.is_query() => function.result != Shape::Void || takes_datum,
            _ => true,
        };
        fits.then_some(guess)
    }

    fn is_public_query(&self, id: FunctionId) -> bool {
        let is_public =
            self.library.follows_c && self.function(id).visibility == Visibility::Public;
        is_public && self.guess(id).is_some_and(|it| it.method.is_query())
    }

    /// Finds the insertions and removals that are the interface, and tells what they make up.
    fn choose_core(
        &mut self,
        adt: Option<Adt>,
        wanted: &[FunctionId],
        guesses: &Guesses,
    ) -> Result<Adt> {
        let suits = |id: &FunctionId| {
            guesses.get(id).is_some_and(|it| {
                adt.is_none_or(|adt| adt == Adt::None || it.method.adts.contains(&adt))
            })
        };
        let named: Vec<_> = wanted.iter().copied().filter(suits).collect();
        let told_first = |id: &FunctionId| {
            if self.is_told(*id) {
                Home::Main
            } else {
                self.function(*id).home
            }
        };
        let home = named
            .iter()
            .filter(|id| adt == Some(Adt::None) || inserts(guesses[*id].method))
            .map(told_first)
            .min();
        let has_own = wanted.iter().any(|id| told_first(id) == Home::Main);
        let home = if adt == Some(Adt::None) && has_own {
            Home::Main
        } else {
            home.unwrap_or(Home::Main)
        };
        let named: Vec<_> = named
            .into_iter()
            .filter(|id| told_first(id) <= home)
            .collect();
        let inner = self.library.reach(named.iter().copied(), false);
        let roots: Vec<_> = named
            .iter()
            .copied()
            .filter(|id| !inner.contains(id) || self.is_told(*id))
            .collect();
        if adt == Some(Adt::None) {
            let here: Vec<_> = wanted
                .iter()
                .copied()
                .filter(|id| {
                    told_first(id) <= home.max(if has_own { Home::Main } else { Home::Header })
                })
                .collect();
            let inner = self.library.reach(here.iter().copied(), true);
            let is_conventional = |name| {
                words::set_up(name).is_some()
                    || words::tears_down(name, false)
                    || words::joins(name)
            };
            let is_plain =
                |name| name != "init" && !(self.library.follows_c && is_conventional(name));
            self.core = here
                .into_iter()
                .filter(|&id| self.is_told(id) || !inner.contains(&id) && is_plain(self.name(id)))
                .collect();
            let is_callable = |id: &FunctionId| {
                self.is_told(*id) || self.function(*id).visibility != Visibility::Private
            };
            if self.core.iter().any(is_callable) {
                self.core = self.core.iter().copied().filter(is_callable).collect();
            }
            return Ok(Adt::None);
        }
        let adt = match adt {
            Some(adt) => adt,
            None => self
                .detect(&roots, guesses)
                .or_else(|_| self.detect(&named, guesses))?,
        };
        let changes = |id: &FunctionId| {
            guesses[id].method.adts.contains(&adt)
                && !guesses[id].method.is_query()
                && *guesses[id].method != CLEAR
        };
        let is_filled = |method| roots.iter().any(|it| guesses[it].method == method);
        self.core = named
            .iter()
            .copied()
            .filter(|id| changes(id) && (roots.contains(id) || !is_filled(guesses[id].method)))
            .collect();
        Ok(adt)
    }

    fn detect(&mut self, functions: &[FunctionId], guesses: &Guesses) -> Result<Adt> {
        let family = |id: &FunctionId| match guesses[id] {
            Guess {
                name: "push" | "pop",
                ..
            } => Some(Adt::Stack),
            Guess { method, .. } if [&PUSH, &POP].contains(&method) => Some(Adt::Queue),
            Guess { method, .. } => method.takes_key.then_some(Adt::Set),
        };
        let members = |adt| {
            functions
                .iter()
                .copied()
                .filter(move |id| family(id) == Some(adt))
        };
        let is_whole = |adt: &Adt| {
            members(*adt).any(|it| inserts(guesses[&it].method))
                && members(*adt).any(|it| !inserts(guesses[&it].method))
        };
        let begun: Vec<_> = [Adt::Stack, Adt::Queue, Adt::Set]
            .into_iter()
            .filter(|adt| members(*adt).next().is_some())
            .collect();
        let whole: Vec<_> = begun.iter().copied().filter(is_whole).collect();
        let found = self.list(functions.iter().copied().filter(|id| family(id).is_some()));
        let (message, help) = match (&whole[..], &begun[..]) {
            ([adt], _) | ([], [adt]) => return Ok(*adt),
            ([], [Adt::Stack, Adt::Queue, ..]) => (
                format!("the names of the operations mix those of a stack and a queue: {found}"),
                "pass `--adt stack` or `--adt queue`",
            ),
            ([], [adt, ..]) => return Ok(*adt),
            ([], []) if self.library.named("retire").is_some() => (
                "the program has no operations of a stack, queue or set".to_owned(),
                "it defines `retire`: check an SMR implementation with `tmr check-smr`",
            ),
            ([], []) => (
                "the program has no operations of a stack, queue or set".to_owned(),
                NAMING_HELP,
            ),
            _ => (
                format!("the program has the operations of several data types: {found}"),
                "choose with `--adt` or `--only`",
            ),
        };
        Err(Diagnostic::new(message).with_help(help).into())
    }

    /// Those that take the instance, or use a variable that the operations do.
    pub(super) fn touching(&mut self, functions: &[FunctionId]) -> Result<Vec<FunctionId>> {
        let library = self.library;
        let used = library
            .reach(self.core.iter().copied(), true)
            .into_iter()
            .chain(self.core.iter().copied());
        let variables: Set<usize> = used
            .flat_map(|id| library.functions[id].variables.iter().copied())
            .collect();
        let names_one = |id: &FunctionId| {
            library.functions[*id]
                .variables
                .iter()
                .any(|it| variables.contains(it))
        };
        let users = library.callers(library.functions.indices().filter(names_one));
        let helpers = library.reach(self.core.iter().copied(), false);
        let mut touching = Vec::new();
        for &id in functions {
            let objects = self
                .interface
                .instances
                .iter()
                .chain(&self.interface.records);
            let is_sure = objects.into_iter().any(|it| {
                it.shape.pointee() != Some(&Shape::Void) && self.function(id).takes(&it.shape)
            });
            let is_opaque = |shape: &Shape| {
                self.function(id)
                    .parameters
                    .first()
                    .is_some_and(|it| it.shape() == shape)
            };
            let may_take = self
                .interface
                .instances
                .iter()
                .any(|it| is_opaque(&it.shape))
                && self.function(id).home
                    == self
                        .core
                        .first()
                        .map_or(Home::Main, |it| self.function(*it).home);
            let is_told = self.is_told(id) && !self.means(id, &Meaning::Ignore);
            // A local may hide the variable. A function that cannot be read counts, and fails later.
            if is_sure
                || may_take
                || is_told
                || self.core.contains(&id)
                || users.contains(&id) && (helpers.contains(&id) || self.touches_variables(id)?)
            {
                touching.push(id);
            }
        }
        Ok(touching)
    }

    fn touches_variables(&mut self, id: FunctionId) -> Result<bool> {
        match self.usage(id) {
            Err(Failure::Input(_)) => Ok(true),
            usage => Ok(usage?.touches_variables),
        }
    }

    /// Those that no other one calls, and those that count even so.
    fn outermost(
        &mut self,
        functions: &[FunctionId],
        guesses: &Guesses,
    ) -> Result<Vec<FunctionId>> {
        let set_up = self
            .interface
            .set_up
            .iter()
            .chain(&self.interface.joins)
            .map(|it| it.function);
        let in_set_up = self.library.reach(set_up, true);
        // In a `.prog` file, only a deferred function is named without a call.
        let mut inner = self.library.reach(
            functions.iter().copied(),
            !self.library.follows_c && !self.request.scheme.defers.is_empty(),
        );
        let (mut outer, mut unreachable) = (Vec::new(), Vec::new());
        for &id in functions {
            if !inner.contains(&id) && (guesses.contains_key(&id) || self.core.contains(&id)) {
                let callees = self.usage(id)?.indirect_callees.clone();
                let callbacks: Vec<_> = callees
                    .into_iter()
                    .filter(|it| !guesses.contains_key(it))
                    .collect();
                inner.extend(
                    self.library
                        .reach(callbacks.iter().copied(), false)
                        .into_iter()
                        .filter(|it| !self.core.contains(it)),
                );
                inner.extend(callbacks);
            }
        }
        let is_filled = |method| {
            functions.iter().any(|it| {
                !inner.contains(it) && guesses.get(it).is_some_and(|it| it.method == method)
            })
        };
        let called = self.library.reach(
            self.library
                .functions
                .indices()
                .filter(|it| self.name(*it) != "main"),
            true,
        );
        for &id in functions {
            let (visibility, guess) = (self.function(id).visibility, guesses.get(&id));
            let is_needed = self.core.contains(&id)
                || guess.is_some_and(|it| {
                    *it.method == GET && it.name == "contains" && !self.library.follows_c
                });
            let stays = self.is_public_query(id) && guess.is_some() && self.adt() != Adt::None
                || is_needed
                    && visibility != Visibility::Private
                    && guess.is_some_and(|it| !is_filled(it.method));
            let is_own =
                visibility != Visibility::Private || guess.is_some() || self.core.contains(&id);
            let serves_set_up = in_set_up.contains(&id)
                && guess.is_none()
                && !(visibility == Visibility::Public && self.library.follows_c);
            if self.is_told(id) || stays || !inner.contains(&id) && is_own && !serves_set_up {
                outer.push(id);
            } else if !inner.contains(&id) && !called.contains(&id) {
                unreachable.push(id);
            }
        }
        self.leave_out(&unreachable, "no other file can call a `static` function");
        Ok(outer)
    }

    fn plan_operations(&mut self, functions: &[FunctionId], guesses: &Guesses) -> Result<()> {
        let helpers = self.library.reach(functions.iter().copied(), false);
        let mut order = functions.to_vec();
        // An insertion shows what the values and the nodes are.
        order.sort_by_key(|id| {
            guesses
                .get(id)
                .map(|it| (!inserts(it.method), !it.is_plain))
                .unwrap_or((true, true))
        });
        for id in order {
            let guess = guesses
                .get(&id)
                .filter(|it| !it.is_doubtful || self.adt() != Adt::None);
            let planned = match guess {
                Some(guess) => self
                    .plan_method(id, *guess, helpers.contains(&id))?
                    .map(|call| (call, guess.method)),
                None => None,
            };
            let (call, method) = match planned {
                Some(planned) => planned,
                None if helpers.contains(&id) && !self.is_told(id) => continue,
                None => (self.plan_other(id)?, &OTHER),
            };
            if inserts(method) && self.insertion.is_none() {
                self.insertion = Some(call.clone());
            }
            let role = Role::Method(if self.adt() == Adt::None {
                &OTHER
            } else {
                method
            });
            self.add_operation(call, role, method.may(Change::Remove))?;
        }
        self.interface.operations.sort_by_key(|it| it.call.function);
        self.add_sections()?;
        self.plan_set_up()?;
        let yields_value = |it: &Operation| {
            it.role.method().takes_key && it.call.yields().any(|it| it == Yield::Value)
        };
        let takes_value = self
            .insertion
            .as_ref()
            .is_some_and(|it: &Call| it.datum(Datum::Value).is_some());
        if self.request.mode == (Mode::Structure { adt: None })
            && takes_value
            && self.interface.operations.iter().any(yields_value)
        {
            self.interface.subject = Subject::Structure(Adt::Map);
        }
        Ok(())
    }

    fn add_sections(&mut self) -> Result<()> {
        let mut is_needed = self.interface.nodes.is_some();
        for at in 0..self.interface.operations.len() {
            is_needed = is_needed
                && !self
                    .usage(self.interface.operations[at].call.function)?
                    .calls_scheme;
        }
        let has_sections = client::section_calls(self.request.scheme).is_some();
        for operation in &mut self.interface.operations {
            operation.is_in_section = has_sections && (operation.is_in_section || is_needed);
        }
        let inside = self
            .interface
            .operations
            .iter()
            .filter(|it| it.is_in_section);
        let list = self.list(inside.map(|it| it.call.function));
        if !list.is_empty() {
            self.condition(format!("the client puts each call of {list} in a section"));
        }
        Ok(())
    }

    fn check_complete(&mut self) -> Result<()> {
        let (adt, operations) = (self.adt(), &self.interface.operations);
        let has =
            |test: &dyn Fn(&Method) -> bool| operations.iter().any(|it| test(it.role.method()));
        let names = match adt {
            Adt::Stack => ["push", "pop"],
            Adt::Queue => ["enqueue", "dequeue"],
            _ => [ADD.names[0], "remove"],
        };
        let missing = match adt {
            Adt::None if operations.is_empty() => {
                let error = Diagnostic::new("the program has no operations");
                return Err(error
                    .with_help("under `--adt none`, they are the functions that nothing calls")
                    .into());
            }
            _ if adt == Adt::None
                || !self.request.client.only.is_empty() && has(&|it| *it != OTHER) =>
            {
                return Ok(());
            }
            _ if !has(&inserts) => names[0],
            _ if !has(&|it| it.may(Change::Remove) || it.may(Change::Clear) || *it == GET) => {
                names[1]
            }
            _ => return Ok(()),
        };
        let named = operations
            .iter()
            .find(|it| *it.role.method() != OTHER)
            .map(|it| it.call.function);
        let all = self.list(operations.iter().map(|it| it.call.function));
        let help = if all.is_empty() {
            NAMING_HELP.to_owned()
        } else {
            format!("the functions that a client can call are {all}; {NAMING_HELP}")
        };
        Err(match named {
            Some(id) => self.error(
                id,
                format!(
                    "the program defines `{}` but not `{missing}`",
                    self.name(id)
                ),
                help,
            ),
            None => Diagnostic::new(format!("the program does not define `{missing}`"))
                .with_help(help)
                .into(),
        })
    }
}
