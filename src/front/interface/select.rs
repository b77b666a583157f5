//! Which functions are the operations of a data structure.

use super::words::{self, Guess};
use super::{Call, Datum, Finder, Interface, Operation, Result, Yield};
use crate::collections::{Map, Set};
use crate::front::signature::{FunctionId, Home};
use crate::front::{Mode, client};
use crate::ir::{Role, Subject};
use crate::source::Diagnostic;
use crate::spec::{ADD, Adt, Change, GET, Method, OTHER};

pub(super) const NAMING_HELP: &str = "name them `push` and `pop`, `enqueue` and `dequeue`, or `add`, `remove` \
    and `contains`; or say which they are with `--name FUNCTION=push`; or pass `--adt none` to check safety alone";

pub(super) type Guesses = Map<FunctionId, Guess>;

pub(super) fn inserts(method: &Method) -> bool {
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
        self.note_unchecked()?;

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
        self.note_unrelated();
        Ok(())
    }

    /// Lists the rest of the file, so that a function that was judged wrongly is never hidden.
    fn note_unrelated(&mut self) {
        let Interface {
            operations,
            set_up,
            joins,
            nodes,
            ..
        } = &self.interface;
        let initializer = nodes.iter().filter_map(|it| it.initializer.as_ref());
        let calls = operations
            .iter()
            .map(|it| &it.call)
            .chain(set_up)
            .chain(joins)
            .chain(initializer);
        let all = self.library.functions.indices();
        let replaced = all.clone().filter(|id| !self.is_callable(*id));
        let known: Set<_> = calls
            .map(|it| it.function)
            .chain(self.left_out.iter().copied())
            .chain(replaced)
            .collect();
        let inner = self.library.reach(known.iter().copied(), true);
        let home = |id: FunctionId| self.function(id).home;
        let is_in_header = operations
            .iter()
            .any(|it| home(it.call.function) == Home::Header);
        let sounds_related = |id: FunctionId| {
            let is_kin =
                |it: &Operation| words::are_kin(self.name(id), self.name(it.call.function));
            words::guess(self.name(id)).is_some() && operations.iter().any(is_kin)
        };
        let is_offered = |&id: &FunctionId| {
            (home(id) != Home::Header || is_in_header || sounds_related(id)) && !self.is_private(id)
        };
        let rest = all
            .filter(is_offered)
            .filter(|id| !known.contains(id) && !inner.contains(id));
        self.leave_out(
            &rest.collect::<Vec<_>>(),
            "no use of the structure was seen",
        );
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
                None if helpers.contains(&id) && !self.is_told(id) => {
                    if !self.is_private(id) {
                        self.leave_out(&[id], "others call it, and its type is not an operation's");
                    }
                    continue;
                }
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
