//! Which functions of a C file are the operations, which one sets up, and what they work on.

use lang_c::ast::{CallExpression, DeclarationSpecifier, Expression, StorageClassSpecifier};
use lang_c::visit::{Visit, visit_call_expression};

use super::types::Type;
use super::{Function, Lowering, Result};
use crate::collections::Set;
use crate::ir::{self, Adt, Mode, Role, Signature, Subject};
use crate::observer::Sort;
use crate::source::Diagnostic;

/// Each operation, the other names that it surely has, and those that count if nothing else does.
const OPERATIONS: [(&str, &[&str], &[&str]); 7] = [
    ("push", &[], &[]),
    ("pop", &[], &[]),
    ("enqueue", &["enq"], &[]),
    ("dequeue", &["deq"], &[]),
    ("add", &["insert"], &[]),
    ("remove", &[], &["delete", "del", "erase"]),
    (
        "contains",
        &[],
        &["exists", "member", "lookup", "find", "search"],
    ),
];
/// The likelier names first.
const SETUP: [&str; 6] = ["init", "create", "new", "initialize", "alloc", "make"];
const TEARDOWN: [&str; 6] = ["destroy", "free", "clean", "cleanup", "deinit", "fini"];

pub(super) struct Interface {
    pub(super) subject: Subject,
    pub(super) operations: Vec<(usize, Role)>,
    pub(super) init: Option<usize>,
    /// What the first parameter of the operations points to, and its name.
    pub(super) instance: Option<(Type, String)>,
    /// The functions that other files could call, and that the client does not.
    pub(super) skipped: Vec<usize>,
}

/// As in `lfq_enqueue`, `lfqEnqueue` and `enqueue`.
fn has_suffix(name: &str, suffix: &str) -> bool {
    let Some((head, tail)) = name
        .len()
        .checked_sub(suffix.len())
        .and_then(|at| name.split_at_checked(at))
    else {
        return false;
    };
    tail.eq_ignore_ascii_case(suffix)
        && (head.is_empty() || head.ends_with('_') || tail.starts_with(char::is_uppercase))
}

fn is_static(function: &Function<'_>) -> bool {
    let mut specifiers = function.definition.node.specifiers.iter();
    specifiers.any(|it| matches!(&it.node, DeclarationSpecifier::StorageClass(class) if class.node == StorageClassSpecifier::Static))
}

struct Callees<'a>(Vec<&'a str>);

impl<'a> Visit<'a> for Callees<'a> {
    fn visit_call_expression(&mut self, call: &'a CallExpression, span: &'a lang_c::span::Span) {
        if let Expression::Identifier(name) = &call.callee.node {
            self.0.push(&name.node.name);
        }
        visit_call_expression(self, call, span);
    }
}

impl<'a> Lowering<'a> {
    pub(super) fn interface(&self) -> Result<Interface> {
        self.check_names()?;
        let named = self.named_operations();
        let helpers = self.called_from(named.iter().map(|entry| entry.0));
        let signatures: Vec<Signature> = named
            .iter()
            .map(|&(at, name)| self.signature(at, name, helpers.contains(&at)))
            .collect();
        let ir::Interface { subject, roles } = self.request.interface(&signatures).map_err(|error| match error.span {
            None => error.with_help("operations are found by the ends of their names; name others with `--name FUNCTION=push`"),
            Some(_) => error,
        })?;
        let operations: Vec<(usize, Role)> = named
            .iter()
            .zip(roles)
            .filter_map(|(entry, role)| Some((entry.0, role?)))
            .collect();
        let instance = self.instance(&operations);
        let init = self.init(&operations, instance.as_ref().map(|instance| &instance.0))?;
        let used = self.called_from(operations.iter().map(|entry| entry.0).chain(init));
        let is_skipped = |&at: &usize| {
            let function = &self.functions[at];
            !used.contains(&at)
                && init != Some(at)
                && operations.iter().all(|entry| entry.0 != at)
                && function.name != "main"
                && !is_static(function)
        };
        let skipped = (0..self.functions.len()).filter(is_skipped).collect();
        Ok(Interface {
            subject,
            operations,
            init,
            instance,
            skipped,
        })
    }

    fn check_names(&self) -> Result<()> {
        let (called, defined) = self.unit.called_and_defined();
        for (function, meaning) in self.names {
            if !defined.contains(&function[..]) && !called.contains(&&function[..]) {
                let error = Diagnostic::new(format!(
                    "--name names `{function}`, which the file neither defines nor calls"
                ));
                return Err(error.suggesting(
                    function,
                    self.functions.iter().map(|function| function.name),
                ));
            }
            if !self.is_external(meaning)
                && meaning != "init"
                && meaning != "insert"
                && self.roles().iter().all(|role| role.0 != meaning)
            {
                let help = "a meaning is an operation, a call of the scheme, `init`, `malloc`, `calloc`, `free` or `ignore`";
                return Err(Diagnostic::new(format!(
                    "--name gives `{function}` the unknown meaning `{meaning}`"
                ))
                .with_help(help));
            }
        }
        Ok(())
    }

    fn roles(&self) -> Vec<(&'a str, &'static [&'static str], &'static [&'static str])> {
        if !self.request.is_implementation() {
            return OPERATIONS.to_vec();
        }
        let calls = self.request.scheme.calls.iter().map(|call| &call.name[..]);
        let others = ["join", "part", "reclaim"]
            .into_iter()
            .filter(|name| self.request.scheme.call_named(name).is_none());
        calls
            .chain(others)
            .map(|name| (name, &[][..], &[][..]))
            .collect()
    }

    /// The functions that may be operations, each under the name that gives its role.
    fn named_operations(&self) -> Vec<(usize, &'a str)> {
        let all = || 0..self.functions.len();
        if self.request.mode
            == (Mode::Structure {
                adt: Some(Adt::None),
            })
        {
            let is_other = |at: usize| {
                let name = self.functions[at].name;
                name == "main"
                    || self
                        .meaning(name)
                        .is_some_and(|it| it == "init" || self.is_external(it))
                    || SETUP
                        .iter()
                        .chain(&TEARDOWN)
                        .any(|suffix| has_suffix(name, suffix))
            };
            let called = self.called_from(all().filter(|&at| self.functions[at].name != "main"));
            return all()
                .filter(|&at| !is_other(at) && !called.contains(&at))
                .map(|at| (at, self.functions[at].name))
                .collect();
        }
        let mut named = Vec::new();
        for (role, sure, unsure) in self.roles() {
            let told = all()
                .filter(|&at| {
                    self.meaning(self.functions[at].name)
                        .is_some_and(|it| it == role || sure.contains(&it))
                })
                .collect();
            let ending = |suffixes: &[&str]| -> Vec<usize> {
                let fits = |function: &Function| {
                    self.meaning(function.name).is_none()
                        && suffixes
                            .iter()
                            .any(|suffix| has_suffix(function.name, suffix))
                };
                all().filter(|&at| fits(&self.functions[at])).collect()
            };
            let guessed = unsure.iter().map(|&suffix| ending(&[suffix]));
            let found = [told, ending(&[&[role], sure].concat())]
                .into_iter()
                .chain(guessed)
                .find(|found: &Vec<usize>| !found.is_empty());
            named.extend(found.into_iter().flatten().map(|at| (at, role)));
        }
        named
    }

    /// The client's side of an operation, whatever its C type.
    fn signature(&self, at: usize, name: &'a str, called: bool) -> Signature<'a> {
        let of_sort = |sort: &Sort| {
            Some(if *sort == Sort::Ptr {
                ir::Type::Address
            } else {
                ir::Type::Int
            })
        };
        let (parameters, result) = match name {
            _ if self.request.is_implementation() => {
                let call = self
                    .request
                    .scheme
                    .call_named(name)
                    .map(|call| &self.request.scheme.calls[call]);
                (
                    call.iter()
                        .flat_map(|call| &call.parameters)
                        .map(of_sort)
                        .collect(),
                    None,
                )
            }
            "push" | "enqueue" => (vec![Some(ir::Type::Data)], None),
            "pop" | "dequeue" => (Vec::new(), Some(ir::Type::Data)),
            _ => (vec![Some(ir::Type::Data)], Some(ir::Type::Bool)),
        };
        Signature {
            name,
            span: self.functions[at].span,
            parameters,
            result,
            called,
        }
    }

    /// The functions that some of `callers` reach by one call or more.
    fn called_from(&self, callers: impl Iterator<Item = usize>) -> Set<usize> {
        let index: crate::collections::Map<&str, usize> = self
            .functions
            .iter()
            .enumerate()
            .map(|(at, function)| (function.name, at))
            .collect();
        let (mut pending, mut reached): (Vec<usize>, Set<usize>) =
            (callers.collect(), Set::default());
        while let Some(at) = pending.pop() {
            let (mut callees, body) = (
                Callees(Vec::new()),
                &self.functions[at].definition.node.statement,
            );
            callees.visit_statement(&body.node, &body.span);
            pending.extend(
                callees
                    .0
                    .into_iter()
                    .filter_map(|name| index.get(name).copied())
                    .filter(|&callee| reached.insert(callee)),
            );
        }
        reached
    }

    /// What the first parameter of every operation points to, if that is a struct or a pointer to one.
    fn instance(&self, operations: &[(usize, Role)]) -> Option<(Type, String)> {
        let first = |&(at, _): &(usize, Role)| {
            self.functions[at]
                .parameters
                .first()
                .and_then(|(name, ty)| Some((ty.pointee()?, *name)))
        };
        let (ty, name) = first(operations.first()?)?;
        let is_struct =
            |ty: &Type| matches!(ty.plain(), Type::Struct(_)) && !self.is_incomplete(ty);
        let has_room = |&(at, role): &(usize, Role)| {
            self.functions[at].parameters.len()
                > usize::from(matches!(
                    role,
                    Role::Put | Role::Add | Role::Remove | Role::Contains
                ))
        };
        let is_everywhere = operations.iter().all(|operation| {
            first(operation).is_some_and(|other| other.0 == ty) && has_room(operation)
        });
        (is_everywhere && (is_struct(ty) || ty.pointee().is_some_and(is_struct)))
            .then(|| (ty.clone(), name.to_owned()))
    }

    fn init(&self, operations: &[(usize, Role)], instance: Option<&Type>) -> Result<Option<usize>> {
        let all = || 0..self.functions.len();
        if let Some(told) = all().find(|&at| self.meaning(self.functions[at].name) == Some("init"))
        {
            return Ok(Some(told));
        }
        let helpers = self.called_from(operations.iter().map(|entry| entry.0));
        let fits = |&at: &usize| {
            let function = &self.functions[at];
            let is_instance = |ty: &Type| {
                ty.pointee() == instance || ty.pointee().and_then(Type::pointee) == instance
            };
            let sets_up = match instance {
                Some(_) => {
                    function
                        .parameters
                        .first()
                        .is_some_and(|first| is_instance(&first.1))
                        || is_instance(&function.result)
                }
                None => {
                    function
                        .parameters
                        .iter()
                        .all(|it| it.1.pointee().is_none())
                        && function.result.pointee().is_none()
                }
            };
            let is_named = SETUP.iter().any(|suffix| {
                has_suffix(function.name, suffix)
                    || function.name.starts_with(&format!("{suffix}_"))
            });
            is_named && sets_up && !helpers.contains(&at) && self.meaning(function.name).is_none()
        };
        let mut candidates: Vec<usize> = all().filter(fits).collect();
        let inner = self.called_from(candidates.iter().copied());
        candidates.retain(|at| !inner.contains(at));
        // Of `queue_init` and `queue_new` the likelier wins. Other pairs may well both be needed.
        let ranked = |at: usize| {
            let name = self.functions[at].name;
            let rank = SETUP.iter().position(|suffix| has_suffix(name, suffix))?;
            Some((&name[..name.len() - SETUP[rank].len()], rank))
        };
        let rivals: Vec<_> = candidates.iter().filter_map(|&at| ranked(at)).collect();
        candidates.retain(|&at| {
            ranked(at).is_none_or(|ours| {
                !rivals
                    .iter()
                    .any(|rival| rival.0 == ours.0 && rival.1 < ours.1)
            })
        });
        if let [first, second, ..] = candidates[..] {
            let [first, second] = [first, second].map(|at| &self.functions[at]);
            let message = format!(
                "both `{}` and `{}` may set up the structure",
                first.name, second.name
            );
            return Err(Diagnostic::at(second.span, message)
                .with_help(format!("choose one, as in `--name {}=init`", first.name)));
        }
        Ok(candidates.pop())
    }
}
