//! From one file to one verdict.

pub(crate) mod examples;
pub(crate) mod load;
pub(crate) mod paper;
pub(crate) mod schemes;
pub(crate) mod search;
mod slots;
pub(crate) mod suite;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use load::Failure;
pub(crate) use load::{Files, load_file, load_scheme};
use search::{Answer, Explored, Wishes};

use crate::front::{Build, Client, Mode};
use crate::ir::{Options, Problem};
use crate::limits::{Limits, Stop};
use crate::source::Diagnostic;
use crate::spec::{Checks, Memory};
use crate::verdict::{Bound, Context, Doubt, Kind, Outcome, Reuse, Searched, Verdict};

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
    /// `--impl`: the implementation to prove beside the structure.
    pub(crate) implementation: Option<PathBuf>,
    /// `None` chooses by the file's language.
    pub(crate) memory: Option<Memory>,
    /// `None` chooses by the implementation's code.
    pub(crate) slots: Option<usize>,
    pub(crate) checks: Checks,
    pub(crate) spurious_empty: bool,
    pub(crate) no_wrap: bool,
    /// Whether to keep the IR and the failing view for `--dump`.
    pub(crate) dump: bool,
    pub(crate) task: Task,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Task {
    /// Find a proof, on the given route if there is one, or else a counterexample.
    Prove(Option<Reuse>),
    Explore(Bound),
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

    /// `timeout` is the one that the user asked for, if any: a long one buys a longer search.
    pub(crate) fn run(
        &self,
        files: &dyn Files,
        timeout: Option<Duration>,
        limits: &Limits,
    ) -> Outcome {
        let start = Instant::now();
        let mut context = Context {
            file: load::display_name(&self.path()),
            ..Context::default()
        };
        let verdict = contain_panic(|| {
            self.decide(files, timeout, limits, &mut context)
                .unwrap_or_else(Verdict::Error)
        });
        Outcome {
            context,
            verdict,
            time: start.elapsed(),
        }
    }

    fn decide(
        &self,
        files: &dyn Files,
        timeout: Option<Duration>,
        limits: &Limits,
        context: &mut Context,
    ) -> Result<Verdict, Diagnostic> {
        let loaded = match load::load(self, files, limits, context) {
            Ok(loaded) => loaded,
            Err(Failure::Input(error)) => return Err(error),
            Err(Failure::Stopped(stop)) => return Ok(of_stop(stop, Searched::default())),
        };
        context.slots = (self.mode == Mode::Implementation).then(|| {
            self.slots
                .unwrap_or_else(|| slots::of_implementation(&loaded.program))
        });
        let problem = Problem {
            program: &loaded.program,
            scheme: &loaded.scheme,
            options: Options {
                memory: self.memory.unwrap_or(loaded.memory),
                checks: self.checks,
                slots: context.slots.unwrap_or(0),
                spurious_empty: self.spurious_empty,
                no_wrap: self.no_wrap,
            },
        };
        (context.memory, context.checks) = (Some(problem.options.memory), self.checks);
        let verdict = match self.task {
            Task::Prove(reuse) => {
                let wishes = Wishes {
                    route: reuse,
                    timeout,
                    wants_dump: self.dump,
                };
                of_answer(search::decide(problem, wishes, limits), context)
            }
            Task::Explore(bound) => of_explored(search::explore(problem, bound, limits)),
        };
        if let Verdict::Unknown(doubt) = &verdict {
            let others = loaded
                .obstacles
                .into_iter()
                .filter(|it| it.span != doubt.span);
            context.warnings.extend(others);
        }
        Ok(verdict)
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
            context.conditions.append(&mut proof.conditions);
            let effort = proof.effort;
            (Verdict::Verified(proof), effort)
        }
        Answer::Violated(trace, effort, holds) => {
            context.holds = holds;
            (Verdict::Violated(trace), effort)
        }
        Answer::Unproved(alarm, searched) => {
            context.dump += &alarm.dump;
            context.holds = alarm.holds;
            let doubt = Doubt {
                kind: alarm.kind,
                span: alarm.span,
                message: alarm.message,
                path: alarm.path,
                searched,
                lost: alarm.lost,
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
