//! Learns what a C function's results mean, from what it returns when it runs alone.

use std::collections::BTreeSet;
use std::rc::Rc;

use itertools::Itertools;

use super::machine::{Assumptions, Code};
use super::solo::{Returned, Solo};
use super::value::Value;
use crate::collections::Map;
use crate::ir::{Local, Op, Operand, Operation, Options, Problem, Program};
use crate::observer::Scheme;
use crate::source::Diagnostic;
use crate::spec::{Adt, Change, Codes, Memory, Method, Reply, When};

/// What an operation has returned on an empty structure, and after one insertion.
type Observed = [Option<Returned>; 2];

/// The numbers that a local or a result may hold because the code spells them out.
#[derive(Clone, Default, PartialEq)]
struct Literals {
    numbers: BTreeSet<i64>,
    /// It may also hold something that is loaded or computed.
    has_others: bool,
}

/// Fills each list of codes that is empty, and returns what it has taken the codes to mean.
pub(crate) fn learn(program: &mut Program, scheme: &Scheme) -> Result<Vec<String>, Diagnostic> {
    let inserts = |it: &Operation| it.role.method().may(Change::Insert);
    let is_open = |it: &Operation| matches!(&it.codes, Codes::Code(list) | Codes::Value(list) if list.is_empty());
    let needs_runs = |it: &Operation| is_open(it) || inserts(it) && it.codes != Codes::Silent;
    if program.adt() == Adt::None || !program.operations.iter().any(needs_runs) {
        return Ok(Vec::new());
    }
    let observed = observe(program, scheme, program.operations.iter().position(inserts));
    let mut webs = program.clone();
    webs.split_webs();
    let mut conditions = Vec::new();
    for (operation, observed) in program.operations.iter_mut().zip(&observed) {
        if is_open(operation) {
            let results = results(&webs, operation);
            operation.codes = meaning(operation, observed, &results);
            conditions.extend(in_words(operation));
            if results.has_others
                && operation.role.method().is_query()
                && matches!(operation.codes, Codes::Code(_))
            {
                conditions.push(format!(
                    "a negative code that `{}` computes is no answer",
                    operation.name
                ));
            }
            if results.has_others
                && matches!(&operation.codes, Codes::Code(list) if list.contains(&(0, Reply::Yes)))
            {
                conditions.push(format!(
                    "a positive code that `{}` computes means success too",
                    operation.name
                ));
            }
        }
    }
    // If such an insertion has an effect all the same, some execution is not linearizable.
    let has_effect = observed
        .iter()
        .any(|[empty, filled]| empty.is_some() && filled.is_some() && empty != filled);
    let fails = |(operation, observed): &(&Operation, &Observed)| {
        let method = operation.role.method();
        let cases = |it| method.cases_for(&operation.codes, number(it));
        inserts(operation)
            && observed[0].is_some_and(|it| cases(it).all(|case| case.change != Change::Insert))
    };
    match program.operations.iter().zip(&observed).find(fails) {
        Some((operation, _)) if !has_effect => {
            let message = format!(
                "`{}` reports failure even when it runs alone on an empty structure",
                operation.name
            );
            let help =
                "`false` and negative codes never mean success, so a proof would say nothing";
            Err(Diagnostic::at(operation.span, message).with_help(help))
        }
        _ => Ok(conditions),
    }
}

fn number((code, value): Returned) -> Option<i64> {
    code.or(value).and_then(Value::number)
}

fn observe(program: &Program, scheme: &Scheme, insertion: Option<usize>) -> Vec<Observed> {
    let problem = Problem {
        program,
        scheme,
        options: Options::default(),
    };
    let code = Rc::new(Code::new(problem, Memory::Sc));
    let mut assumptions = Assumptions::new(&code);
    let mut run = |calls: &[usize]| {
        let experiment = |solo: &mut Solo<'_>| {
            calls
                .iter()
                .try_fold(None, |_, &it| solo.call(0, it).ok().map(Some))
        };
        Solo::experiment(&code, 1, &mut assumptions, experiment)??
    };
    let both = |operation| {
        [
            run(&[operation]),
            insertion.and_then(|first| run(&[first, operation])),
        ]
    };
    (0..program.operations.len()).map(both).collect()
}

/// The reply that the specification demands of a call that runs alone, if it demands one.
fn due(method: &Method, is_present: bool) -> Option<Reply> {
    let case = method
        .cases
        .iter()
        .find(|case| case.when.holds(is_present))?;
    // A second insertion may find the structure full.
    (case.when != When::Always || !is_present).then_some(case.reply)
}

fn meaning(operation: &Operation, observed: &Observed, literals: &Literals) -> Codes {
    let (method, is_value) = (
        operation.role.method(),
        matches!(operation.codes, Codes::Value(_)),
    );
    let may_mean = |number: i64, reply| match reply {
        _ if is_value => method
            .cases
            .iter()
            .any(|case| case.reply == reply && !case.yields),
        Reply::Yes => number >= 0,
        _ => number <= 0 || !method.is_query(),
    };
    let mut list: Vec<(i64, Reply)> = Vec::new();
    for (returned, is_present) in observed.iter().zip([false, true]) {
        if let Some((number, reply)) = returned.and_then(number).zip(due(method, is_present))
            && may_mean(number, reply)
            && list.iter().all(|it| it.0 != number)
        {
            list.push((number, reply));
        }
    }
    let has_value = observed.iter().flatten().any(|it| it.1.is_some());
    let is_constant = !literals.has_others && literals.numbers.len() == 1;
    if is_constant
        && !is_value
        && !has_value
        && !method.is_query()
        && list.iter().all(|it| it.0 >= 0)
        && !list.is_empty()
    {
        return Codes::Silent;
    }
    // Without a run, nothing says which of the literals is success.
    let has_run = observed.iter().any(Option::is_some);
    for &number in literals.numbers.iter().filter(|_| has_run) {
        if list.iter().all(|it| it.0 != number) && (is_value || may_mean(number, Reply::Failed)) {
            list.push((number, Reply::Failed));
        }
    }
    if is_value {
        Codes::Value(list)
    } else {
        Codes::Code(list)
    }
}

/// What reaches the operation's results through locals alone. The program's webs have been split.
fn results(program: &Program, operation: &Operation) -> Literals {
    let body = program.reverse_postorder([operation.entry].into_iter());
    let mut locals: Map<Local, Literals> = Map::default();
    let mut result = Literals::default();
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for op in body.iter().map(|&pc| &program.code[pc].op) {
            let of = |operand: Operand| match operand {
                Operand::Local(local) if program.locals[local].initial.is_none() => {
                    locals.get(&local).cloned().unwrap_or_default()
                }
                _ => Literals {
                    numbers: operand.number().into_iter().collect(),
                    has_others: operand.number().is_none(),
                },
            };
            let source = match *op {
                Op::Assign { value, .. } => of(value),
                Op::Convert { value, word, .. } => {
                    let source = of(value);
                    let numbers = source.numbers.iter().map(|&it| word.wrap(it)).collect();
                    Literals { numbers, ..source }
                }
                Op::Return { code, value } => {
                    code.or(value)
                        .into_iter()
                        .for_each(|it| _ = result.include(&of(it)));
                    continue;
                }
                _ => Literals {
                    has_others: true,
                    ..Literals::default()
                },
            };
            for local in op.overwrites(1) {
                changed |= locals.entry(local).or_default().include(&source);
            }
        }
    }
    result
}

impl Literals {
    /// Tells whether anything was new.
    fn include(&mut self, other: &Self) -> bool {
        let before = (self.numbers.len(), self.has_others);
        self.numbers.extend(&other.numbers);
        self.has_others |= other.has_others;
        before != (self.numbers.len(), self.has_others)
    }
}

fn in_words(operation: &Operation) -> Option<String> {
    let (name, method) = (&operation.name, operation.role.method());
    let (Codes::Code(list) | Codes::Value(list)) = &operation.codes else {
        return Some(format!(
            "the result of `{name}` is always the same, and says nothing"
        ));
    };
    let situation = |reply| match method
        .cases
        .iter()
        .find(|case| case.reply == reply)
        .map(|it| it.when)
    {
        _ if reply == Reply::Failed => "if it has done nothing",
        _ if reply == Reply::Yes && !method.is_query() => "for success",
        Some(When::Present) if method.takes_key => "if the key is there",
        Some(When::Absent) if method.takes_key => "if the key is not there",
        Some(When::Present) => "if the structure is not empty",
        _ => "if the structure is empty",
    };
    let numbers = |reply| {
        list.iter()
            .filter(|it| it.1 == reply)
            .map(|it| it.0)
            .join(" or ")
    };
    let mut parts = list
        .iter()
        .map(|it| it.1)
        .unique()
        .map(|it| format!("{} {}", numbers(it), situation(it)));
    let reserved = match operation.codes {
        Codes::Value(_) => ", and no client passes such a value",
        _ => "",
    };
    (!list.is_empty()).then(|| format!("`{name}` returns {}{reserved}", parts.join(", and ")))
}
