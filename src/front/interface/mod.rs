//! Decides which functions the client calls, in which role, and with what.
//!
//! Names say which operation a function is. What each parameter is follows from its type and from
//! what the function does with it. Every such reading is a condition of the verdict, and where
//! there are two readings the user is asked.

mod arguments;
mod callable;
mod data_type;
mod extras;
mod first_calls;
mod implementation;
mod objects;
mod plan;
mod results;
mod select;
mod set_up;
mod unchecked;
mod words;

use std::rc::Rc;

use itertools::Itertools;

pub(super) use self::plan::*;
pub(super) use self::words::is_per_thread;
use super::flow::Origin;
use super::naming::{Meaning, Naming, Namings, Role};
use super::signature::{Function, FunctionId, Inspector, Library};
use super::usage::Usage;
use super::{Failure, Mode, Request};
use crate::collections::Map;
use crate::ir::{self, Subject};
use crate::source::Diagnostic;
use crate::spec::Adt;

type Result<T> = std::result::Result<T, Failure>;

struct Finder<'a> {
    library: &'a Library,
    inspector: &'a mut dyn Inspector,
    request: &'a Request<'a>,
    namings: &'a Namings,
    usages: Map<FunctionId, Rc<Usage>>,
    /// The operations that were found by their names, from which all else follows.
    core: Vec<FunctionId>,
    /// The insertion that says what a key and a value are.
    insertion: Option<Call>,
    /// Those that a condition lists as never called.
    left_out: Vec<FunctionId>,
    interface: Interface,
}

pub(super) fn find(
    library: &Library,
    inspector: &mut dyn Inspector,
    request: &Request,
    namings: &Namings,
) -> Result<Interface> {
    let mut finder = Finder {
        library,
        inspector,
        request,
        namings,
        usages: Map::default(),
        core: Vec::new(),
        insertion: None,
        left_out: Vec::new(),
        interface: Interface {
            subject: Subject::Implementation,
            instances: Vec::new(),
            records: Vec::new(),
            nodes: None,
            set_up: Vec::new(),
            joins: Vec::new(),
            operations: Vec::new(),
            payloads: Vec::new(),
            conditions: Vec::new(),
        },
    };
    finder.check_flags()?;
    match request.mode {
        Mode::Structure { adt } => finder.structure(adt)?,
        Mode::Implementation => finder.implementation()?,
    }
    finder.group()?;
    Ok(finder.interface)
}

/// Whether `--name F=ignore` makes the calls of `F` do nothing. One that may be an operation is
/// only kept from the client.
pub(super) fn is_silenced(function: &str) -> bool {
    words::guess(function).is_none()
}

impl<'a> Finder<'a> {
    fn function(&self, id: FunctionId) -> &'a Function {
        &self.library.functions[id]
    }

    fn name(&self, id: FunctionId) -> &'a str {
        &self.function(id).name
    }

    fn naming(&self, id: FunctionId) -> Option<&'a Naming> {
        self.namings.of(self.name(id))
    }

    fn means(&self, id: FunctionId, meaning: &Meaning) -> bool {
        self.namings.says(self.name(id), meaning)
    }

    fn role(&self, id: FunctionId, parameter: usize) -> &'a Role {
        self.naming(id)
            .map_or(&Role::Inferred, |it| it.role(parameter))
    }

    fn adt(&self) -> Adt {
        match self.interface.subject {
            Subject::Structure(adt) => adt,
            Subject::Implementation => Adt::None,
        }
    }

    fn usage(&mut self, id: FunctionId) -> Result<Rc<Usage>> {
        if !self.usages.contains_key(&id) {
            let usage = Rc::new(self.inspector.usage(id)?);
            self.usages.insert(id, usage);
        }
        Ok(self.usages[&id].clone())
    }

    fn condition(&mut self, text: String) {
        self.interface.conditions.push(text);
    }

    fn error(&mut self, id: FunctionId, message: String, help: String) -> Failure {
        Diagnostic::at(self.inspector.span(id), message)
            .with_help(help)
            .into()
    }

    /// Names in backticks, in a row.
    fn list(&self, functions: impl IntoIterator<Item = FunctionId>) -> String {
        functions
            .into_iter()
            .map(|id| format!("`{}`", self.name(id)))
            .join(", ")
    }

    fn leave_out(&mut self, functions: &[FunctionId], reason: &str) {
        if !functions.is_empty() {
            self.left_out.extend(functions);
            let list = self.list(functions.iter().copied());
            self.condition(format!("the client never calls {list} ({reason})"));
        }
    }

    fn add_operation(&mut self, call: Call, role: ir::Role, gives_node_away: bool) -> Result<()> {
        let origins = self.usage(call.function)?.result.clone();
        let constants = origins.into_iter().filter_map(|origin| match origin {
            Origin::Number(number) => Some(number),
            _ => None,
        });
        self.interface.operations.push(Operation {
            is_in_section: self.means(call.function, &Meaning::Section),
            call,
            role,
            groups: 0,
            gives_node_away,
            constants: constants.sorted().dedup().collect(),
        });
        Ok(())
    }

    fn check_flags(&mut self) -> Result<()> {
        let client = self.request.client;
        let listed = (client.only.iter().map(|name| ("--only", name))).chain(
            client
                .singles
                .iter()
                .flatten()
                .map(|name| ("--single", name)),
        );
        let called = self
            .namings
            .0
            .iter()
            .filter(|it| !it.replaces_body(self.request) && it.meaning != Meaning::Ignore);
        for (flag, name) in listed.chain(called.map(|it| ("--name", &it.function))) {
            if self.library.named(name).is_none() {
                let error = Diagnostic::new(format!(
                    "{flag} names `{name}`, which the program does not define"
                ));
                return Err(error
                    .suggesting(
                        name,
                        self.library.functions.iter().map(|it| it.name.as_str()),
                    )
                    .into());
            }
        }
        for naming in &self.namings.0 {
            let function = self.library.named(&naming.function);
            if let Some(id) =
                function.filter(|it| self.function(*it).parameters.len() < naming.roles.len())
            {
                let message = format!(
                    "--name gives `{}` more roles than it has parameters",
                    naming.function
                );
                return Err(self.error(
                    id,
                    message,
                    "give one role for each parameter, in their order".to_owned(),
                ));
            }
            if !naming.replaces_body(self.request)
                && !matches!(naming.meaning, Meaning::Ignore | Meaning::Section)
            {
                self.condition(format!(
                    "`{}` is called as `{}`",
                    naming.function, naming.text
                ));
            }
        }
        Ok(())
    }

    /// Puts the operations in their `--single` groups.
    fn group(&mut self) -> Result<()> {
        let singles = &self.request.client.singles;
        if singles.len() > u32::BITS as usize {
            return Err(Diagnostic::new("there are over 32 groups of --single").into());
        }
        for (group, names) in singles.iter().enumerate() {
            for name in names {
                let functions = self.interface.operations.iter().map(|it| it.call.function);
                let Some(at) = functions.clone().position(|it| self.name(it) == name) else {
                    let help = format!("the operations are {}", self.list(functions));
                    return Err(Diagnostic::new(format!(
                        "--single names `{name}`, which is no operation"
                    ))
                    .with_help(help)
                    .into());
                };
                self.interface.operations[at].groups |= 1 << group;
            }
            let list = names.iter().map(|name| format!("`{name}`")).join(" or ");
            self.condition(format!("at most one thread at a time is in {list}"));
        }
        Ok(())
    }
}
