//! What a fixpoint has shown or lost, in the user's terms.

use itertools::Itertools;

use super::clock::Failure;
use super::fixpoint::Fixpoint;
use super::notes::Note;
use super::plan::Plan;
use super::strategy::{Details, Precision};
use crate::ir::{Comparison, Op, Pc, Problem, Subject};
use crate::source::Diagnostic;
use crate::spec::{Adt, Change, When};
use crate::verdict::{Alarm, Kind, LinearizationPoint, Proof, Reuse};

const MAX_WARNINGS: usize = 5;

/// The facts that views could not keep on the way to an alarm, even when told to.
pub(super) fn describe_losses(plan: &Plan, lost: Precision) -> Vec<String> {
    let phrases = [
        (
            Details::VALUES,
            "which node holds a value that the thread has read",
        ),
        (
            Details::LINKS,
            "where the pointers of a node lead once it is unlinked",
        ),
        (Details::OWNERS, "which thread has the sole right to a node"),
        (
            Details::PROTECTION,
            "whether the scheme still protects a node",
        ),
    ];
    let mut losses: Vec<String> = phrases
        .iter()
        .filter(|it| lost.has(it.0))
        .map(|it| it.1.to_owned())
        .collect();
    let fields = lost
        .fields
        .iter()
        .map(|it| &plan.model().fields[it])
        .filter(|it| !it.is_ghost);
    let names = fields
        .map(|it| format!("`{}`", it.name))
        .unique()
        .join(", ");
    losses.extend(
        (!names.is_empty()).then(|| format!("how {names} of one node goes with other nodes")),
    );
    for observer in plan.goal.watcher.skipped.iter().unique() {
        losses.push(format!(
            "the observer `{observer}`, which is too large to follow in full"
        ));
    }
    losses
}

/// What one closed fixpoint says.
pub(super) fn proof(fixpoint: &Fixpoint<Plan>) -> Result<Proof, Failure> {
    let plan = fixpoint.domain();
    if fixpoint.views().is_empty() {
        let (program, message) = (
            &plan.model().program,
            "`init` can never end, so no call is ever made",
        );
        let alarm = Alarm {
            span: Some(program.code[program.init].span),
            ..Alarm::new(Kind::Deadlock, message)
        };
        return Err(Failure::Alarm(Box::new(alarm)));
    }
    Ok(Proof {
        effort: fixpoint.effort(),
        content: plan
            .strategy
            .reading
            .map(|reading| reading.describe(plan.model())),
        linearization_points: linearization_points(plan),
        conditions: conditions(plan),
        warnings: warnings(plan),
        ..Proof::default()
    })
}

pub(super) fn obligations(problem: Problem, reuse: Option<Reuse>) -> Vec<String> {
    let own = match problem.program.subject {
        Subject::Implementation => vec![
            "no free that the observers forbid".to_owned(),
            "no free of an address that is not retired".to_owned(),
        ],
        Subject::Structure(Adt::None) => vec!["no node retired twice".to_owned()],
        Subject::Structure(adt) => vec![
            format!("linearizable as a {}", adt.name()),
            "no node retired twice".to_owned(),
        ],
    };
    let further = [
        (true, "no use after free"),
        (true, "no null dereference"),
        (true, "no use of an undefined value"),
        (true, "no failed assertion"),
        (
            problem.options.memory == crate::spec::Memory::C11,
            "no data race",
        ),
        (reuse == Some(Reuse::One), "no racy call"),
        (reuse == Some(Reuse::One), "no harmful ABA"),
        (reuse == Some(Reuse::One), "the scheme supports elision"),
        (problem.options.checks.leaks, "no leak"),
    ];
    own.into_iter()
        .chain(further.iter().filter(|it| it.0).map(|it| it.1.to_owned()))
        .collect()
}

/// Where each thread has an order of the writes of its own, their orders of the calls must still merge
/// into one. They do if one lock orders all changes, or if the content is a sequence: see
/// `docs/weak-memory.md`.
pub(super) fn check_causal_order(plan: &Plan) -> Result<(), Failure> {
    let (model, notes) = (plan.model(), &plan.notes);
    if !plan.strategy.memory.is_causal()
        || plan.strategy.reading.is_none()
        || notes.common_locks() != 0
    {
        return Ok(());
    }
    let changes = notes.all(Note::Changes).collect_vec();
    let targets = changes
        .iter()
        .map(|&pc| model.accessed[pc])
        .unique()
        .collect_vec();
    let is_one_variable = matches!(targets[..], [fields] if fields.iter().all(|it| model.fields[it].family == 0) && fields.iter().count() <= model.program.code[changes[0]].op.places().len());
    let has_queries = model
        .program
        .operations
        .iter()
        .any(|it| it.role.method().is_query() || it.role.method().may(Change::Clear));
    let is_plain_queue = plan.goal.adt == Adt::Queue
        && !has_queries
        && changes.iter().all(|&pc| !notes.has(pc, Note::Preserves));
    if is_one_variable || is_plain_queue || changes.is_empty() {
        return Ok(());
    }
    let message = "two threads may see changes like this one in different orders";
    Err(Failure::Alarm(Box::new(Alarm {
        span: Some(model.program.code[changes[0]].span),
        ..Alarm::new(Kind::NotLinearizable, message)
    })))
}

fn conditions(plan: &Plan) -> Vec<String> {
    let mut conditions = plan.goal.conditions.clone();
    let is_unsigned = matches!(plan.goal.key_order, Some((Comparison::Below, _)));
    let text = |number: i64| {
        if is_unsigned {
            (number as u64).to_string()
        } else {
            number.to_string()
        }
    };
    let (low, high): (Vec<i64>, Vec<i64>) = plan
        .notes
        .sentinels()
        .into_iter()
        .partition(|&it| it == 0 || it < 0 && !is_unsigned);
    let high = high.into_iter().min_by_key(|&it| it as u64);
    let ends = [
        low.into_iter()
            .max()
            .map(|it| format!("above {}", text(it))),
        high.map(|it| format!("below {}", text(it))),
    ];
    if ends.iter().any(Option::is_some) {
        conditions.push(format!(
            "the clients' keys lie {}, which the sentinels hold",
            ends.iter().flatten().join(" and ")
        ));
    }
    if plan.notes.all(Note::WideCounter).next().is_some() {
        conditions.push(
            "a counter of 64 bits stays below 2^63, and one that counts the nodes never overflows"
                .to_owned(),
        );
    }
    if plan.notes.all(Note::NarrowCounter).next().is_some() {
        conditions.push("no counter wraps (--assume no-wrap)".to_owned());
    }
    conditions.extend(stuck_operations(plan).map(|it| {
        format!(
            "no call of `{}` can return, so nothing is shown of its result",
            it.name
        )
    }));
    let is_membership = |pc: Pc| {
        let Op::Invoke { call, .. } = plan.model().program.code[pc].op else {
            return false;
        };
        [crate::ir::Role::Join, crate::ir::Role::Part]
            .iter()
            .any(|role| role.event(plan.goal.scheme) == Some(call))
    };
    if plan.notes.all(Note::Reached).any(is_membership) {
        conditions.push(
            "each thread calls `join` before its other SMR calls, and makes none after `part`"
                .to_owned(),
        );
    }
    conditions
}

/// The operations of which no call can return.
fn stuck_operations<'p>(plan: &'p Plan) -> impl Iterator<Item = &'p crate::ir::Operation> {
    let model = plan.model();
    let returns = plan
        .notes
        .all(Note::Reached)
        .filter(|&pc| matches!(model.program.code[pc].op, Op::Return { .. }));
    let entries: Vec<Pc> = returns
        .filter_map(|pc| model.operation_at(pc))
        .map(|it| it.entry)
        .collect();
    model
        .program
        .operations
        .iter()
        .filter(move |it| !entries.contains(&it.entry))
}

fn warnings(plan: &Plan) -> Vec<Diagnostic> {
    let code = &plan.model().program.code;
    let acts = |pc: &Pc| {
        !code[*pc].ghost
            && (code[*pc].op.writes_memory()
                || matches!(code[*pc].op, Op::Invoke { .. } | Op::Delete { .. }))
    };
    let (reached, dead): (Vec<Pc>, Vec<Pc>) = code
        .indices()
        .filter(acts)
        .partition(|&pc| plan.notes.has(pc, Note::Reached));
    let dead = dead
        .into_iter()
        .map(|pc| code[pc].span)
        .filter(|&span| reached.iter().all(|&pc| code[pc].span != span));
    dead.sorted()
        .dedup()
        .take(MAX_WARNINGS)
        .map(|span| Diagnostic::at(span, "no execution reaches this code"))
        .collect()
}

fn linearization_points(plan: &Plan) -> Vec<LinearizationPoint> {
    let model = plan.model();
    let mut points = Vec::new();
    for operation in model
        .program
        .operations
        .iter()
        .filter(|_| plan.strategy.reading.is_some())
    {
        let noted = |note| {
            plan.notes
                .all(note)
                .filter(|&pc| {
                    model
                        .operation_at(pc)
                        .is_some_and(|it| it.entry == operation.entry)
                })
                .collect_vec()
        };
        let mut add = |pcs: Vec<Pc>, case: &str| {
            points.extend(pcs.into_iter().map(|pc| LinearizationPoint {
                span: model.program.code[pc].span,
                operation: operation.name.clone(),
                case: case.to_owned(),
            }));
        };
        let method = operation.role.method();
        let is_keyed = method.takes_key;
        add(
            noted(Note::Changes),
            match method.cases[0].change {
                Change::Clear => "empties it",
                _ if method.may(Change::Overwrite) => "stores its value",
                _ if is_keyed => "returns true",
                Change::Insert => "inserts its value",
                _ => "takes a value",
            },
        );
        add(
            noted(Note::Serves),
            "completes a waiting call, which may be another thread's",
        );
        add(
            noted(Note::Cancels),
            match method.may(Change::Insert) {
                true => "hands its value to a waiting pop, which takes effect here too",
                false => "takes the value of a waiting push, which takes effect here too",
            },
        );
        let is_removal = !is_keyed && method.may(Change::Remove);
        match (noted(Note::ReturnsUnchanged), noted(Note::Observes)) {
            _ if method.cases.iter().all(|case| case.when == When::Always) => {}
            (returns, reads) if is_removal && !returns.is_empty() && !reads.is_empty() => {
                add(reads, "returns EMPTY")
            }
            (returns, _) if is_removal => add(
                returns,
                "returns EMPTY, as at some instant before this line",
            ),
            (returns, _) if method.is_query() => {
                add(returns, "answers as at some instant before this line")
            }
            (returns, _) => add(
                returns,
                "returns false, as at some instant before this line",
            ),
        }
    }
    points.into_iter().sorted().dedup().collect()
}
