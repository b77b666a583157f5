//! Tells the user when a counterexample depends on a question that they may not have meant to ask.
//!
//! Each hint is a flag. It is given if the flag removes this execution, and a short search with the
//! flag finds no other of its size.

use std::rc::Rc;

use itertools::Itertools;

use super::machine::{Assumptions, Code, Scope, Setting};
use super::replay;
use super::script::{Action, Script};
use super::search::{Order, Schedule, Search, Turn};
use crate::ir::{Operation, Options, Problem, Program, Role, Subject};
use crate::limits::Limits;
use crate::spec::{Adt, Change, Memory, Method, OTHER};
use crate::verdict::{ClientCall, Kind, Trace};

/// The work of the search with one flag.
const BUDGET: u64 = 15_000;

/// A longer execution gets no hint that needs another replay.
const MAX_ACTIONS: usize = 2_000;

/// The question that a flag would ask.
struct Variant {
    program: Program,
    options: Options,
    /// A search needs this many more calls to tell whether the flag suits the program.
    more_calls: usize,
    hint: String,
}

struct Found<'f, 'a> {
    code: &'f Code<'a>,
    script: &'f Script,
    trace: &'f Trace,
}

pub(super) fn hints(
    code: &Code<'_>,
    schedule: &Schedule,
    script: &Script,
    trace: &Trace,
    limits: &Limits,
) -> Vec<String> {
    let found = Found {
        code,
        script,
        trace,
    };
    if code.is_implementation() {
        return Vec::new();
    }
    let finds_nothing = |variant: &Variant| {
        let code = Rc::new(Code::new(found.problem(variant), code.memory));
        let scope = Scope {
            threads: schedule.threads().max(1),
            ..(schedule.setting.scope.unrestricted())
                .with_calls((schedule.calls() + variant.more_calls) as u32)
        };
        let search = Search::new(
            &code,
            Setting::new(scope, &Assumptions::new(&code)),
            Order::Depth,
        );
        search.is_ok_and(|mut it| !matches!(it.advance(BUDGET, limits, 0), Turn::Hit(_)))
    };
    let of_results = found
        .of_results()
        .filter(|it| replay::trace(found.problem(it), &code.kept, script, limits).is_err());
    let others = found
        .of_other_functions()
        .chain(of_results)
        .filter(finds_nothing)
        .collect_vec();
    let single = found.of_single_threads().find(finds_nothing);
    others.into_iter().chain(single).map(|it| it.hint).collect()
}

impl<'a> Found<'_, 'a> {
    fn problem<'v>(&self, variant: &'v Variant) -> Problem<'v>
    where
        'a: 'v,
    {
        Problem {
            program: &variant.program,
            scheme: self.code.problem.scheme,
            options: variant.options,
        }
    }

    fn variant(&self, hint: String, change: impl FnOnce(&mut Variant)) -> Variant {
        let mut variant = Variant {
            program: self.code.problem.program.clone(),
            options: self.code.problem.options,
            more_calls: 0,
            hint,
        };
        change(&mut variant);
        variant
    }

    /// The calls of the trace, each with its operation.
    fn calls(&self) -> impl Iterator<Item = (&ClientCall, &Operation)> + Clone {
        let operations = self
            .script
            .actions
            .iter()
            .filter_map(|action| match action {
                Action::Call { operation, .. } => {
                    Some(&self.code.problem.program.operations[*operation])
                }
                _ => None,
            });
        self.trace.calls[1..].iter().zip(operations)
    }

    /// Under a weak memory, calls that do not overlap may be unordered all the same.
    fn are_concurrent(&self, first: &ClientCall, second: &ClientCall) -> bool {
        let overlaps = first.returned.is_none_or(|end| second.invoked < end);
        first.thread != second.thread && (overlaps || self.script.memory != Memory::Sc)
    }

    fn concurrent(&self) -> impl Iterator<Item = [&Operation; 2]> {
        let pairs = self.calls().array_combinations();
        pairs
            .filter(|[first, second]| self.are_concurrent(first.0, second.0))
            .map(|[first, second]| [first.1, second.1])
    }

    fn of_other_functions(&self) -> impl Iterator<Item = Variant> {
        let has_specification = self.code.program.adt() != Adt::None;
        let is_other = move |it: &&Operation| has_specification && it.role == Role::Method(&OTHER);
        self.concurrent().flatten().filter(is_other).map(|it| &it.name).unique().map(|name| {
            let hint = format!(
                "This execution calls `{name}` beside another call. If no client does that, `--name {name}=ignore` leaves it out."
            );
            self.variant(hint, |it| it.program.operations.retain(|it| it.name != *name))
        })
    }

    fn of_results(&self) -> impl Iterator<Item = Variant> {
        let (adt, options) = (self.code.program.adt(), self.code.problem.options);
        let applies =
            self.trace.kind == Kind::NotLinearizable && self.script.actions.len() <= MAX_ACTIONS;
        let other = if adt == Adt::Stack {
            Adt::Queue
        } else {
            Adt::Stack
        };
        let reversed = (applies && adt.is_sequence()).then(|| {
            let (name, other_name) = (adt.name(), other.name());
            let hint = format!(
                "The program is checked as a {name}, but it behaves as a {other_name}. If it is meant to be one, pass `--adt {other_name}`."
            );
            self.variant(hint, |it| (it.program.subject, it.more_calls) = (Subject::Structure(other), 1))
        });
        let spurious = (applies && !options.spurious_empty).then(|| {
            let hint = "A removal reports that it found nothing while it overlaps another call. If the structure may do \
                        that, pass `--spurious-empty`.";
            self.variant(hint.to_owned(), |it| it.options.spurious_empty = true)
        });
        reversed.into_iter().chain(spurious)
    }

    fn of_single_threads(&self) -> impl Iterator<Item = Variant> {
        let removes: fn(&Method) -> bool = |it| it.may(Change::Remove) || it.may(Change::Clear);
        let inserts: fn(&Method) -> bool = |it| it.may(Change::Insert);
        let changes: fn(&Method) -> bool =
            |it| it.cases.iter().any(|it| it.change != Change::Nothing);
        let classes = match self.code.program.adt().is_keyed() {
            true => vec![(changes, "writer")],
            false => vec![(removes, "consumer"), (inserts, "producer")],
        };
        let operations = &self.code.problem.program.operations;
        let group = 1_u32.checked_shl(
            operations
                .iter()
                .fold(0, |all, it| all | it.groups)
                .trailing_ones(),
        );
        classes.into_iter().filter_map(move |(is_member, class)| {
            let is_pair = |pair: &[&Operation; 2]| pair.iter().all(|it| is_member(it.role.method())) && pair[0].groups & pair[1].groups == 0;
            let group = self.concurrent().find(is_pair).and(group)?;
            let names = operations.iter().filter(|it| is_member(it.role.method())).map(|it| &it.name).join(",");
            let hint = format!(
                "This execution needs two {class}s at once. If the structure is meant for one {class}, pass `--single {names}`."
            );
            Some(self.variant(hint, |variant| {
                let members = variant.program.operations.iter_mut().filter(|it| is_member(it.role.method()));
                members.for_each(|it| it.groups |= group);
            }))
        })
    }
}
