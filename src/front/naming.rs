//! `--name FUNCTION=MEANING(ROLE,...):RESULT`.

use std::ops::RangeInclusive;

use super::Request;
use crate::observer::{Scheme, Sort};
use crate::source::Diagnostic;
use crate::spec::{METHODS, Method};

/// The calls of `hp` and `ebr`, with their parameters. Under a scheme that does not declare them
/// they only evaluate their arguments, so that one file can serve several schemes.
pub(super) const PORTABLE_CALLS: [(&str, &[Sort]); 4] = [
    ("protect", &[Sort::Ptr, Sort::Int]),
    ("unprotect", &[Sort::Int]),
    ("leaveQ", &[]),
    ("enterQ", &[]),
];

const MAX_SLOTS: i64 = 64;

#[derive(Clone, Debug, Default)]
pub(super) struct Namings(pub(super) Vec<Naming>);

#[derive(Clone, Debug)]
pub(super) struct Naming {
    pub(super) function: String,
    pub(super) meaning: Meaning,
    /// The meaning as the user wrote it, with its roles.
    pub(super) text: String,
    /// For the first parameters. The others are inferred.
    pub(super) roles: Vec<Role>,
    /// `slot=N` or `slot=N..M`, for a function that takes no slot.
    pub(super) slots: Option<RangeInclusive<i64>>,
    pub(super) result: Option<Role>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Meaning {
    /// With the name that was given, which may tell a stack from a queue.
    Method(&'static Method, &'static str),
    /// A call of the scheme.
    Call(String),
    /// A call that frees a node after a grace period, by the function that it is given.
    Defer,
    Init,
    Join,
    Part,
    Reclaim,
    Ignore,
    /// The client puts each call of it in a section.
    Section,
    Malloc,
    Calloc,
    Free,
    /// It returns the number of the calling thread.
    Thread,
    /// It returns a handle for a slot that the thread does not use yet.
    NewSlot,
    /// It clears such a slot and gives it back.
    FreeSlot,
}

const MEANINGS: [(&str, Meaning); 12] = [
    ("init", Meaning::Init),
    ("join", Meaning::Join),
    ("part", Meaning::Part),
    ("reclaim", Meaning::Reclaim),
    ("ignore", Meaning::Ignore),
    ("section", Meaning::Section),
    ("malloc", Meaning::Malloc),
    ("calloc", Meaning::Calloc),
    ("free", Meaning::Free),
    ("thread", Meaning::Thread),
    ("new_slot", Meaning::NewSlot),
    ("free_slot", Meaning::FreeSlot),
];

/// What a parameter or a result is. `docs/client.md` has the meaning of each.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Inferred,
    Key,
    Value,
    Out,
    Node,
    Garbage,
    Thread,
    Record,
    Any,
    Number(i64),
    /// The client passes this function, or what stands for it.
    Function(String),
    Pointer,
    Place,
    Loaded,
    Slot,
    Deleter,
    Handle,
    Size,
    Count,
    Void,
    Code,
}

const ROLES: [(&str, Role); 20] = [
    ("_", Role::Inferred),
    ("key", Role::Key),
    ("value", Role::Value),
    ("out", Role::Out),
    ("node", Role::Node),
    ("garbage", Role::Garbage),
    ("thread", Role::Thread),
    ("record", Role::Record),
    ("any", Role::Any),
    ("null", Role::Number(0)),
    ("ptr", Role::Pointer),
    ("place", Role::Place),
    ("loaded", Role::Loaded),
    ("slot", Role::Slot),
    ("deleter", Role::Deleter),
    ("handle", Role::Handle),
    ("size", Role::Size),
    ("count", Role::Count),
    ("void", Role::Void),
    ("code", Role::Code),
];

/// The parameters of a call that the scheme declares, or that does nothing under it.
pub(super) fn sorts<'a>(scheme: &'a Scheme, name: &str) -> Option<&'a [Sort]> {
    let declared = scheme
        .call_named(name)
        .map(|call| &scheme.calls[call].parameters[..]);
    declared.or(PORTABLE_CALLS.iter().find(|it| it.0 == name).map(|it| it.1))
}

/// What a function of that name means with no flag, if the program does not define it.
pub(super) fn scheme_meaning(scheme: &Scheme, name: &str) -> Option<Meaning> {
    let call = sorts(scheme, name).map(|_| Meaning::Call(name.to_owned()));
    call.or(scheme
        .defers
        .iter()
        .any(|it| it == name)
        .then_some(Meaning::Defer))
}

/// The meaning in `--name`, without its roles.
pub(crate) fn head(meaning: &str) -> &str {
    meaning.split(['(', ':']).next().unwrap_or_default().trim()
}

impl Role {
    fn parse(word: &str) -> Result<Self, Diagnostic> {
        let named = ROLES.iter().find(|it| it.0 == word).map(|it| it.1.clone());
        let function = word
            .strip_prefix('&')
            .map(|name| Self::Function(name.to_owned()));
        named
            .or(function)
            .or(word.parse().ok().map(Self::Number))
            .ok_or_else(|| {
                let names = ROLES.map(|it| it.0);
                Diagnostic::new(format!("`{word}` is no role in --name"))
                    .with_help(format!(
                        "a role is a number, `&function`, or one of {}",
                        names.join(", ")
                    ))
                    .suggesting(word, names)
            })
    }

    pub(super) fn text(&self) -> String {
        match self {
            Self::Number(number) => number.to_string(),
            Self::Function(name) => format!("&{name}"),
            _ => ROLES
                .iter()
                .find(|it| it.1 == *self)
                .map_or("", |it| it.0)
                .to_owned(),
        }
    }
}

impl Naming {
    /// What a name means by itself.
    pub(super) fn implied(function: &str, meaning: Meaning) -> Self {
        Self {
            function: function.to_owned(),
            meaning,
            text: function.to_owned(),
            roles: Vec::new(),
            slots: None,
            result: None,
        }
    }

    fn parse(function: &str, text: &str, scheme: &Scheme) -> Result<Self, Diagnostic> {
        let name = head(text);
        let method = METHODS.iter().find_map(|method| {
            let known = method.names.iter().find(|known| **known == name)?;
            Some(Meaning::Method(method, known))
        });
        let fixed = MEANINGS
            .iter()
            .find(|it| it.0 == name)
            .map(|it| it.1.clone());
        let meaning = scheme_meaning(scheme, name).or(fixed).or(method);
        let meaning = meaning.ok_or_else(|| unknown_meaning(function, name, scheme))?;
        let (call, result) = text
            .split_once(':')
            .map_or((text, None), |it| (it.0, Some(it.1)));
        let mut naming = Self {
            text: text.to_owned(),
            result: result.map(|word| Role::parse(word.trim())).transpose()?,
            ..Self::implied(function, meaning)
        };
        let malformed = || {
            Diagnostic::new(format!("cannot read `--name {function}={text}`")).with_help(
                "write it as in `hp_set=protect(_,slot,ptr)` or `hp_clear=unprotect(slot=0..2)`",
            )
        };
        let roles = call
            .split_once('(')
            .map(|it| it.1.trim_end().strip_suffix(')').ok_or_else(malformed));
        for word in roles
            .transpose()?
            .into_iter()
            .flat_map(|it| it.split_terminator(','))
            .map(str::trim)
        {
            let Some(slots) = word.strip_prefix("slot=") else {
                naming.roles.push(Role::parse(word)?);
                continue;
            };
            let (first, last) = slots.split_once("..").unwrap_or((slots, slots));
            let bounds = first.parse().ok().zip(last.parse().ok());
            let bounds =
                bounds.filter(|(first, last)| (0..=*last).contains(first) && *last < MAX_SLOTS);
            naming.slots = Some(
                bounds
                    .map(|(first, last)| first..=last)
                    .ok_or_else(malformed)?,
            );
        }
        Ok(naming)
    }

    pub(super) fn role(&self, parameter: usize) -> &Role {
        self.roles.get(parameter).unwrap_or(&Role::Inferred)
    }

    /// Whether a call of the function does something other than run its body.
    pub(super) fn replaces_body(&self, request: &Request) -> bool {
        match self.meaning {
            Meaning::Call(_) | Meaning::Defer => !request.is_implementation(),
            Meaning::Malloc
            | Meaning::Calloc
            | Meaning::Free
            | Meaning::Thread
            | Meaning::NewSlot
            | Meaning::FreeSlot => true,
            _ => false,
        }
    }
}

fn unknown_meaning(function: &str, name: &str, scheme: &Scheme) -> Diagnostic {
    let calls = scheme.calls.iter().map(|call| call.name.as_str());
    let methods = METHODS
        .iter()
        .flat_map(|method| method.names.iter().copied());
    let fixed = MEANINGS.map(|it| it.0);
    Diagnostic::new(format!(
        "--name gives `{function}` the unknown meaning `{name}`"
    ))
    .with_help(format!(
        "a meaning is an operation, a call of the scheme `{}`, or one of {}",
        scheme.name,
        fixed.join(", ")
    ))
    .suggesting(name, calls.chain(methods).chain(fixed))
}

impl Namings {
    /// `known` are the functions that the program defines or calls.
    pub(super) fn new(request: &Request, known: &[&str]) -> Result<Self, Diagnostic> {
        let mut namings = Self::default();
        for (function, text) in &request.client.names {
            if !known.contains(&function.as_str()) {
                let message = format!(
                    "--name names `{function}`, which the program neither defines nor calls"
                );
                let error = Diagnostic::new(message)
                    .with_help("a macro cannot be named: name the function that it calls");
                return Err(error.suggesting(function, known.iter().copied()));
            }
            let naming = Naming::parse(function, text, request.scheme)?;
            if naming.meaning != Meaning::Section && namings.of(function).is_some() {
                return Err(Diagnostic::new(format!(
                    "--name gives `{function}` two meanings"
                )));
            }
            namings.0.push(naming);
        }
        Ok(namings)
    }

    /// `section` is no meaning of its own, and goes with any.
    pub(super) fn of(&self, function: &str) -> Option<&Naming> {
        self.0
            .iter()
            .find(|it| it.function == function && it.meaning != Meaning::Section)
    }

    pub(super) fn says(&self, function: &str, meaning: &Meaning) -> bool {
        self.0
            .iter()
            .any(|it| it.function == function && it.meaning == *meaning)
    }
}
