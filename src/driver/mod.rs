//! From one file to one verdict.

pub(crate) mod examples;
mod fit;
mod halves;
pub(crate) mod load;
pub(crate) mod orders;
pub(crate) mod paper;
pub(crate) mod schemes;
pub(crate) mod search;
mod slots;
pub(crate) mod suite;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use load::{Failure, Loaded};
pub(crate) use load::{Files, load_file, load_scheme};
#[cfg(test)]
pub(crate) use search::SEARCH_BUDGET;
use search::{Answer, Explored, Wishes};

use crate::front::{Build, Client, Mode};
use crate::ir::{Op, Options, Problem, Program};
use crate::limits::{Limits, Stop};
use crate::proof::Help;
use crate::spec::{Checks, Memory};
use crate::verdict::{Bound, Context, Doubt, Gap, Kind, Outcome, Reuse, Searched, Verdict};

const SPURIOUS_EMPTY: &str =
    "a removal that overlaps another call may report that it found nothing (--spurious-empty)";
const NO_WRAP: &str = "no counter wraps (--assume no-wrap)";

/// One question about one file.
#[derive(Clone, Debug)]
pub(crate) struct Job {
    /// The folder that `file` and `scheme` are relative to.
    pub(crate) folder: PathBuf,
    pub(crate) file: PathBuf,
    /// A path or a built-in name. `None` chooses by the program's calls.
    pub(crate) scheme: Option<PathBuf>,
    pub(crate) mode: Mode,
    pub(crate) client: Client,
    pub(crate) build: Build,
    pub(crate) implementation: Option<Implementation>,
    /// `None` chooses by the file's language.
    pub(crate) memory: Option<Memory>,
    /// `None` chooses by the code.
    pub(crate) slots: Option<usize>,
    pub(crate) checks: Checks,
    pub(crate) spurious_empty: bool,
    pub(crate) no_wrap: bool,
    /// Whether to keep the IR and the failing view for `--dump`.
    pub(crate) dump: bool,
    pub(crate) task: Task,
}

/// `--impl`: the implementation to prove beside a structure.
#[derive(Clone, Debug)]
pub(crate) struct Implementation {
    pub(crate) file: PathBuf,
    /// `--impl-name`: its functions, each with its meaning.
    pub(crate) names: Vec<(String, String)>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Task {
    /// Find a proof, on the given route if there is one, or else a counterexample.
    Prove(Option<Reuse>),
    Explore(Bound),
}

/// What the work on a job draws on.
#[derive(Clone, Copy)]
struct Means<'a> {
    files: &'a dyn Files,
    /// The one that the user asked for, if any: a long one buys a longer search.
    timeout: Option<Duration>,
    limits: &'a Limits,
    /// Whether a failed proof is followed by a search for a counterexample.
    refutes: bool,
    /// What a call may rely on to return.
    help: Help,
}

impl Job {
    /// The job of a command with no flags.
    pub(crate) fn new(file: PathBuf, mode: Mode) -> Self {
        Self {
            folder: PathBuf::new(),
            file,
            scheme: None,
            mode,
            client: Client::default(),
            build: Build::default(),
            implementation: None,
            memory: None,
            slots: None,
            checks: Checks::default(),
            spurious_empty: false,
            no_wrap: false,
            dump: false,
            task: Task::Prove(None),
        }
    }

    pub(crate) fn path(&self) -> PathBuf {
        self.folder.join(&self.file)
    }

    /// One model serves both halves, so C in either of them makes `c11` the default.
    fn memory_model(&self) -> Memory {
        let implementation = self.implementation.iter().map(|it| &it.file);
        let has_c = implementation.chain([&self.file]).any(|it| load::is_c(it));
        (self.memory).unwrap_or(if has_c { Memory::C11 } else { Memory::Sc })
    }

    /// `timeout` is the one that the user asked for, if any: a long one buys a longer search.
    pub(crate) fn run(
        &self,
        files: &dyn Files,
        timeout: Option<Duration>,
        limits: &Limits,
    ) -> Outcome {
        self.outcome(Means {
            files,
            timeout,
            limits,
            refutes: true,
            help: Help::default(),
        })
    }

    fn outcome(&self, means: Means) -> Outcome {
        let start = Instant::now();
        let mut context = self.context();
        let verdict = contain_panic(|| match self.decide(means, &mut context) {
            Ok(verdict) => verdict,
            Err(Failure::Input(error)) => Verdict::Error(error),
            Err(Failure::Stopped(stop)) => of_stop(stop, Searched::default()),
        });
        let flags = [
            (self.spurious_empty, SPURIOUS_EMPTY),
            (self.no_wrap, NO_WRAP),
        ];
        context.add_conditions(flags.iter().filter(|it| it.0).map(|it| it.1.to_owned()));
        Outcome {
            context,
            verdict,
            time: start.elapsed(),
        }
    }

    /// What is known before anything is read.
    fn context(&self) -> Context {
        Context {
            file: load::display_name(&self.path()),
            memory: Some(self.memory_model()),
            checks: self.checks,
            ..Context::default()
        }
    }

    fn decide(&self, means: Means, context: &mut Context) -> Result<Verdict, Failure> {
        let loaded = load::load(self, means.files, means.limits, context)?;
        if let Some(implementation) = &self.implementation {
            return halves::decide(self, loaded, implementation, means, context);
        }
        context.slots = (self.mode == Mode::Implementation).then(|| {
            self.slots
                .unwrap_or_else(|| slots::of_implementation(&loaded.program))
        });
        Ok(self.judge(&loaded, means, context))
    }

    /// The verdict on a program that has been read.
    fn judge(&self, loaded: &Loaded, means: Means, context: &mut Context) -> Verdict {
        let problem = Problem {
            program: &loaded.program,
            scheme: &loaded.scheme,
            options: Options {
                memory: loaded.memory,
                checks: self.checks,
                slots: context.slots.unwrap_or(0),
                spurious_empty: self.spurious_empty,
                no_wrap: self.no_wrap,
            },
        };
        if self.dump {
            context.dump = format!("{}, as it was read:\n{}", context.file, loaded.program);
        }
        let verdict = match self.task {
            Task::Prove(reuse) => {
                let wishes = Wishes {
                    route: reuse,
                    timeout: means.timeout,
                    wants_dump: self.dump,
                    skips_refutation: !means.refutes,
                    help: means.help,
                };
                of_answer(search::decide(problem, wishes, means.limits), context)
            }
            Task::Explore(bound) => of_explored(search::explore(problem, bound, means.limits)),
        };
        let Verdict::Unknown(mut doubt) = verdict else {
            return verdict;
        };
        blame_reached_obstacle(&mut doubt, &loaded.program);
        for obstacle in &loaded.obstacles {
            if obstacle.span == doubt.span {
                doubt.help.clone_from(&obstacle.help);
            } else {
                context.warnings.push(obstacle.clone());
            }
        }
        Verdict::Unknown(doubt)
    }
}

/// If the search has run into code that has no meaning, no proof can exist, whatever else the
/// prover has stumbled over first.
fn blame_reached_obstacle(doubt: &mut Doubt, program: &Program) {
    let is_obstacle = |gap: &&Gap| {
        let mut code = program.code.iter().filter(|it| Some(it.span) == gap.span);
        code.any(|it| matches!(&it.op, Op::Unsupported { message, .. } if *message == gap.message))
    };
    let is_limit = matches!(doubt.kind, Kind::Timeout | Kind::Memory);
    if let Some(gap) = doubt.searched.gaps.iter().find(is_obstacle).cloned()
        && gap.span != doubt.span
        && !is_limit
    {
        *doubt = Doubt {
            span: gap.span,
            searched: std::mem::take(&mut doubt.searched),
            ..Doubt::new(Kind::Unsupported, gap.message)
        };
    }
}

/// A bug of ours must neither pass for a verdict nor cost the other files theirs.
fn contain_panic(decide: impl FnOnce() -> Verdict) -> Verdict {
    catch_unwind(AssertUnwindSafe(decide)).unwrap_or_else(|payload| {
        let cause = (payload.downcast_ref::<&str>().copied())
            .or_else(|| payload.downcast_ref::<String>().map(String::as_str))
            .unwrap_or("no message");
        let message = format!("internal error, which is a bug in tmr: {cause}");
        Verdict::Unknown(Doubt::new(Kind::Unsupported, message))
    })
}

fn of_answer(answer: Answer, context: &mut Context) -> Verdict {
    let (verdict, effort) = match answer {
        Answer::Proved(mut proof) => {
            context.warnings.append(&mut proof.warnings);
            context.add_conditions(proof.conditions.drain(..));
            let effort = proof.effort;
            (Verdict::Verified(proof), effort)
        }
        Answer::Violated(trace, effort, holds) => {
            context.holds = holds;
            (Verdict::Violated(trace), effort)
        }
        Answer::Unproved(alarm, searched) => {
            if !alarm.dump.is_empty() {
                context.dump += &format!("\nAs the prover reads it:\n{}", alarm.dump);
            }
            context.holds = alarm.holds;
            let doubt = Doubt {
                kind: alarm.kind,
                span: alarm.span,
                message: alarm.message,
                path: alarm.path,
                searched,
                lost: alarm.lost,
                help: None,
            };
            (Verdict::Unknown(doubt), alarm.effort)
        }
        Answer::Stopped(stop, effort, searched) => (of_stop(stop, searched), effort),
    };
    context.effort = effort;
    verdict
}

fn of_explored(explored: Explored) -> Verdict {
    match explored {
        Explored::Bounded(searched) => match searched.gaps.first().cloned() {
            None => Verdict::Bounded(searched),
            Some(gap) => Verdict::Unknown(Doubt {
                span: gap.span,
                searched,
                ..Doubt::new(Kind::Unsupported, gap.message)
            }),
        },
        Explored::Violated(trace) => Verdict::Violated(trace),
        Explored::Stopped(stop, searched) => of_stop(stop, searched),
    }
}

fn of_stop(stop: Stop, searched: Searched) -> Verdict {
    let doubt = match stop {
        Stop::Memory => Doubt::new(
            Kind::Memory,
            "the memory limit was reached; --max-memory raises it",
        ),
        _ => Doubt::new(
            Kind::Timeout,
            "the time limit was reached; --timeout raises it",
        ),
    };
    Verdict::Unknown(Doubt { searched, ..doubt })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_is_unknown_and_says_that_it_is_our_bug() {
        let invariant = "a broken invariant";
        let verdict = contain_panic(|| panic!("{invariant}"));
        assert_eq!(verdict.status(), crate::verdict::Status::Unknown);
        let message = "internal error, which is a bug in tmr: a broken invariant";
        assert_eq!(verdict.message(), message);
    }
}
