//! `verify --impl`: the proof of a structure, that of its scheme's implementation, and their fit.

use std::mem::take;

use super::load::{self, Failure, Loaded};
use super::search::SEQ_CST_CLIENT;
use super::{Implementation, Job, Means, Task, fit};
use crate::front::{Build, Client, Mode};
use crate::proof::Help;
use crate::source::Diagnostic;
use crate::spec::Memory;
use crate::verdict::{Context, Doubt, Kind, Proof, Status, Verdict};

/// `context` is that of the structure, and becomes that of the whole.
pub(super) fn decide(
    job: &Job,
    mut structure: Loaded,
    implementation: &Implementation,
    means: Means,
    context: &mut Context,
) -> Result<Verdict, Failure> {
    if structure.scheme.recycles || structure.scheme.is_optimistic {
        let message = format!(
            "--impl cannot show that an implementation keeps freed nodes readable, as `{}` does",
            structure.scheme.name
        );
        let help = "put the pool in the structure's own file, and verify that alone";
        return Err(Diagnostic::new(message).with_help(help).into());
    }
    let hooks = &structure.scheme.hooks;
    if hooks.scans.is_some() || hooks.interrupts.is_some() {
        let message = format!(
            "--impl cannot show that an implementation interrupts threads, as `{}` does",
            structure.scheme.name
        );
        return Err(Diagnostic::new(message)
            .with_help("run `verify` and `check-smr` one by one")
            .into());
    }
    let other_job = other_job(job, implementation);
    // The spans of both halves point into one set of sources.
    let mut other_context = Context {
        sources: take(&mut context.sources),
        scheme: Some(structure.scheme.clone()),
        ..other_job.context()
    };
    let other = load::load(&other_job, means.files, means.limits, &mut other_context);
    context.sources = take(&mut other_context.sources);
    context.implementation = Some(other_context.file.clone());
    let other = other?;

    let slots = (job.slots).unwrap_or_else(|| fit::slots(&structure, &other.program));
    other_context.slots = Some(slots);
    let misfit = fit::shares_fields(&structure.program, &other.program);
    fit::guard_calls(&mut structure, slots);

    let first = job.judge(&structure, means, context);
    context.slots = Some(slots);
    if first.status() == Status::Violated && context.holds.is_none() {
        return Ok(first);
    }
    means.limits.announce("");
    let second = other_job.judge(
        &other,
        Means {
            help: Help::RunningCalls,
            ..means
        },
        &mut other_context,
    );

    let memory = job.memory_model();
    let proved_under = |verdict: &Verdict, holds| verdict.proof().map(|_| memory).or(holds);
    let mut holds =
        proved_under(&first, context.holds).min(proved_under(&second, other_context.holds));
    let needs_seq_cst = other_context
        .conditions
        .iter()
        .any(|it| it == SEQ_CST_CLIENT);
    let weak_access = fit::weak_access(&structure.program).filter(|_| needs_seq_cst);
    if misfit.is_some() {
        holds = None;
    } else if weak_access.is_some() {
        // Every proof is first made under sequential consistency, where orders do not matter.
        holds = holds.min(Some(Memory::Sc));
    }
    context.holds = holds.filter(|&it| it != memory);

    let file = other_context.file.clone();
    context.add_conditions(fit::membership(&other));
    merge(context, other_context);
    Ok(match (first, second, misfit.or(weak_access)) {
        (Verdict::Verified(_), Verdict::Verified(_), Some(misfit)) => Verdict::Unknown(Doubt {
            span: misfit.span,
            help: misfit.help,
            ..Doubt::new(Kind::Unsupported, misfit.message)
        }),
        (Verdict::Verified(first), Verdict::Verified(second), None) => {
            Verdict::Verified(joined(first, &second, &file))
        }
        (first, second, _) if first.status() >= second.status() => first,
        (_, second, _) => blamed(second, &file),
    })
}

/// The flags about the client and `--with` are the structure's alone.
fn other_job(job: &Job, implementation: &Implementation) -> Job {
    Job {
        folder: job.folder.clone(),
        client: Client {
            names: implementation.names.clone(),
            ..Client::default()
        },
        build: Build {
            with: Vec::new(),
            ..job.build.clone()
        },
        memory: Some(job.memory_model()),
        checks: job.checks,
        no_wrap: job.no_wrap,
        dump: job.dump,
        task: Task::Prove(None),
        ..Job::new(implementation.file.clone(), Mode::Implementation)
    }
}

fn merge(context: &mut Context, other: Context) {
    let is_new = |it: &&String| *it != SEQ_CST_CLIENT && !context.conditions.contains(it);
    let named = |it: &String| format!("in {}, {it}", other.file);
    let [conditions, readings] = [&other.conditions, &other.readings]
        .map(|list| list.iter().filter(is_new).map(named).collect::<Vec<_>>());
    context.conditions.extend(conditions);
    context.readings.extend(readings);
    context.warnings.extend(other.warnings);
    context.effort.views += other.effort.views;
    context.effort.effects += other.effort.effects;
    if !other.dump.is_empty() {
        context.dump += &format!("\n{}", other.dump);
    }
}

/// Progress composes too: the proof that an implementation has no deadlock lets its running calls
/// end without any new one, so they need nothing of the structure.
fn joined(mut structure: Proof, implementation: &Proof, file: &str) -> Proof {
    structure.excludes_deadlock &= implementation.excludes_deadlock;
    structure.obligations.extend([
        format!("{file} is safe, and frees nothing that the observers forbid"),
        format!("the structure calls {file} only as its proof allows"),
    ]);
    structure
}

/// Says that a verdict is about the implementation, whose client need not be this structure.
fn blamed(mut verdict: Verdict, file: &str) -> Verdict {
    let message = match &mut verdict {
        Verdict::Violated(trace) => &mut trace.message,
        Verdict::Unknown(doubt) => &mut doubt.message,
        _ => return verdict,
    };
    *message = format!("in the implementation {file}, {message}");
    verdict
}
