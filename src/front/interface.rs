//! Which functions the client calls, and in which role, judged by their names and types.

use super::{Mode, Request};
use crate::ir::{Role, Subject, Type};
use crate::observer::Sort;
use crate::source::{Diagnostic, Span};
use crate::spec::{ADD, Adt, GET, OTHER, POP, PUSH, REMOVE};

/// A function that a file defines, other than `init`.
#[derive(Clone, Debug)]
pub(crate) struct Signature<'a> {
    /// The name that decides its role.
    pub(crate) name: &'a str,
    pub(crate) span: Span,
    /// `None` for what no client can pass, such as a reference.
    pub(crate) parameters: Vec<Option<Type>>,
    pub(crate) result: Option<Type>,
    /// Whether another function calls it.
    pub(crate) called: bool,
}

/// What a program offers to its client.
#[derive(Clone, Debug)]
pub(crate) struct Interface {
    pub(crate) subject: Subject,
    /// One for each signature; `None` for a helper.
    pub(crate) roles: Vec<Option<Role>>,
}

/// The calls of `hp` and `ebr`, with their parameters. Under a scheme that does not declare them
/// they only evaluate their arguments, so that one file can serve several schemes.
pub(crate) const PORTABLE_CALLS: [(&str, &[Sort]); 4] = [
    ("protect", &[Sort::Ptr, Sort::Int]),
    ("unprotect", &[Sort::Int]),
    ("leaveQ", &[]),
    ("enterQ", &[]),
];

/// The operations of an abstract data type, each with the names that it may have.
type Family = &'static [(Role, &'static [&'static str])];

const STACK: Family = &[
    (Role::Method(&PUSH), &["push"]),
    (Role::Method(&POP), &["pop"]),
];
const QUEUE: Family = &[
    (Role::Method(&PUSH), &["enqueue"]),
    (Role::Method(&POP), &["dequeue"]),
];
const STACK_OR_QUEUE: Family = &[
    (Role::Method(&PUSH), &["push", "enqueue"]),
    (Role::Method(&POP), &["pop", "dequeue"]),
];
const SET: Family = &[
    (Role::Method(&ADD), &["add", "insert"]),
    (Role::Method(&REMOVE), &["remove"]),
    (Role::Method(&GET), &["contains"]),
];
const FAMILIES: [(Adt, Family); 3] = [(Adt::Stack, STACK), (Adt::Queue, QUEUE), (Adt::Set, SET)];

const NAMING_HELP: &str = "define `push` and `pop`, or `enqueue` and `dequeue`, or `add`, \
    `remove` and `contains`; or pass `--adt none` to check safety alone";

impl Request<'_> {
    /// Gives each function its role, and checks that its type suits the role.
    pub(crate) fn interface(&self, functions: &[Signature]) -> Result<Interface, Diagnostic> {
        let (subject, roles) = match self.mode {
            Mode::Implementation => (Subject::Implementation, self.scheme_roles(functions)?),
            Mode::Structure { adt } => {
                let adt = adt.map_or_else(|| detect_adt(functions), Ok)?;
                (Subject::Structure(adt), structure_roles(adt, functions)?)
            }
        };
        for (function, role) in functions.iter().zip(&roles) {
            if let Some(role) = *role {
                self.check_type(function, role)?;
            }
        }
        Ok(Interface { subject, roles })
    }

    fn scheme_roles(&self, functions: &[Signature]) -> Result<Vec<Option<Role>>, Diagnostic> {
        for call in &self.scheme.calls {
            if !functions.iter().any(|function| function.name == call.name) {
                let message = format!(
                    "the implementation does not define `{}`, which the scheme `{}` declares",
                    call.name, self.scheme.name
                );
                let header = call_header(&call.name, &call.parameters);
                return Err(Diagnostic::new(message).with_help(format!("define `{header}`")));
            }
        }
        let role = |name| match (name, self.scheme.call_named(name)) {
            ("join", _) => Some(Role::Join),
            ("part", _) => Some(Role::Part),
            (_, Some(call)) => Some(Role::Declared(call)),
            ("reclaim", None) => Some(Role::Method(&OTHER)),
            _ => None,
        };
        Ok(functions.iter().map(|f| role(f.name)).collect())
    }

    fn check_type(&self, function: &Signature, role: Role) -> Result<(), Diagnostic> {
        let name = function.name;
        let takes = |types: &[Type]| {
            let expected = types.iter().copied().map(Some);
            function.parameters.iter().copied().eq(expected)
        };
        let (fits, header) = match role {
            Role::Method(method) if *method == PUSH => (
                takes(&[Type::Data]) && function.result.is_none(),
                format!("void {name}(data_t)"),
            ),
            Role::Method(method) if *method == POP => (
                takes(&[]) && function.result == Some(Type::Data),
                format!("data_t {name}()"),
            ),
            Role::Method(method) if method.takes_key => (
                takes(&[Type::Data]) && function.result == Some(Type::Bool),
                format!("bool {name}(data_t)"),
            ),
            Role::Method(_) if !self.is_implementation() => return check_plain(function),
            Role::Method(_) | Role::Join | Role::Part | Role::Declared(_) => {
                let call = self.scheme.call_named(name);
                let sorts = call.map_or(&[][..], |call| &self.scheme.calls[call].parameters);
                let types = sorts.iter().map(|sort| match sort {
                    Sort::Ptr => Ok(Type::Pointer),
                    Sort::Int => Ok(Type::Int),
                    Sort::Thread => Err(Diagnostic::at(
                        function.span,
                        format!("`{name}` takes a thread, and programs have no thread values"),
                    )),
                });
                let types = types.collect::<Result<Vec<_>, _>>()?;
                (takes(&types), call_header(name, sorts))
            }
        };
        if fits {
            return Ok(());
        }
        let message = format!("the client calls `{name}`, so its type must be `{header}`");
        Err(Diagnostic::at(function.span, message))
    }
}

fn call_header(name: &str, parameters: &[Sort]) -> String {
    let types = parameters.iter().map(|sort| match sort {
        Sort::Ptr => "void*",
        Sort::Int => "int",
        Sort::Thread => "thread",
    });
    format!("void {name}({})", types.collect::<Vec<_>>().join(", "))
}

fn check_plain(function: &Signature) -> Result<(), Diagnostic> {
    let passable = |ty: &Option<Type>| matches!(ty, Some(Type::Data | Type::Bool));
    if function.parameters.iter().all(passable) {
        return Ok(());
    }
    let message = format!(
        "nothing calls `{}`, so it is an operation, but a client passes only `data_t` and `bool`",
        function.name
    );
    Err(Diagnostic::at(function.span, message).with_help("call it from an operation, or remove it"))
}

/// The functions that have one of `names`.
fn named<'a, 'b>(
    functions: &'a [Signature<'b>],
    names: &'a [&str],
) -> impl Iterator<Item = &'a Signature<'b>> {
    functions.iter().filter(|f| names.contains(&f.name))
}

fn is_complete(family: Family, functions: &[Signature]) -> bool {
    let defined = |names| named(functions, names).next().is_some();
    family.iter().all(|(_, names)| defined(names))
}

fn detect_adt(functions: &[Signature]) -> Result<Adt, Diagnostic> {
    let members = |family: Family| family.iter().flat_map(|(_, names)| named(functions, names));
    let mut candidates = FAMILIES.to_vec();
    candidates.retain(|(_, family)| is_complete(family, functions));
    if candidates.len() > 1 {
        // A queue may be built from a stack's functions, which are then helpers.
        candidates.retain(|(_, family)| members(family).any(|function| !function.called));
        if candidates.len() != 1 {
            let message = "the program has the operations of several data types";
            return Err(Diagnostic::new(message).with_help("choose one with `--adt`"));
        }
    }
    if let Some(&(adt, _)) = candidates.first() {
        return Ok(adt);
    }
    if is_complete(STACK_OR_QUEUE, functions) {
        let message = "the names of the operations mix those of a stack and a queue";
        return Err(Diagnostic::new(message).with_help("pass `--adt stack` or `--adt queue`"));
    }
    // A part of a family: choosing it reports what is missing.
    let begun = FAMILIES.iter().find(|(_, f)| members(f).next().is_some());
    begun.map(|&(adt, _)| adt).ok_or_else(|| {
        let implements = functions.iter().any(|function| function.name == "retire");
        Diagnostic::new("the program has no operations of a stack, queue or set").with_help(
            if implements {
                "it defines `retire`: check an SMR implementation with `tmr check-smr`"
            } else {
                NAMING_HELP
            },
        )
    })
}

fn structure_roles(adt: Adt, functions: &[Signature]) -> Result<Vec<Option<Role>>, Diagnostic> {
    let Some(&(_, own)) = FAMILIES.iter().find(|(candidate, _)| *candidate == adt) else {
        if functions.iter().all(|function| function.called) {
            return Err(Diagnostic::new("the program has no operations")
                .with_help("under `--adt none`, they are the functions that nothing calls"));
        }
        let role = |function: &Signature| (!function.called).then_some(Role::Method(&OTHER));
        return Ok(functions.iter().map(role).collect());
    };
    let borrows_names = adt != Adt::Set && !is_complete(own, functions);
    let family = if borrows_names { STACK_OR_QUEUE } else { own };
    let mut roles = vec![None; functions.len()];
    for (&(role, names), &(_, own_names)) in family.iter().zip(own) {
        if named(functions, names).next().is_none() {
            return Err(missing_operation(own_names[0], family, functions));
        }
        // Of two names for one role, one that is called is a helper of the other.
        let any_uncalled = named(functions, names).any(|function| !function.called);
        for (function, slot) in functions.iter().zip(&mut roles) {
            if names.contains(&function.name) && !(any_uncalled && function.called) {
                *slot = Some(role);
            }
        }
    }
    Ok(roles)
}

fn missing_operation(name: &str, family: Family, functions: &[Signature]) -> Diagnostic {
    let mut present = family.iter().flat_map(|(_, names)| named(functions, names));
    match present.next() {
        Some(function) => Diagnostic::at(
            function.span,
            format!("the program defines `{}` but not `{name}`", function.name),
        ),
        None => Diagnostic::new(format!("the program does not define `{name}`")),
    }
    .with_help(NAMING_HELP)
}
