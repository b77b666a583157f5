//! A program's text with the flags of a command line, and the problem that they make.

use std::io;
use std::path::Path;

use crate::driver::{Files, Job, load};
use crate::front::Mode;
use crate::ir::{Options, Problem, Program};
use crate::limits::Limits;
use crate::observer::Scheme;
use crate::spec::{Adt, Memory};
use crate::verdict::Context;

/// The slots that the client of an implementation uses, unless `--slots` says.
const SLOTS: usize = 2;

#[derive(Clone, Debug)]
pub(super) struct Question {
    /// Its extension chooses the language.
    pub(super) file: String,
    pub(super) source: String,
    /// As on the command line. `--spec` makes the program an implementation.
    pub(super) flags: String,
    /// The text of the scheme, if `flags` names one that is not built in.
    pub(super) observer: Option<String>,
    /// How it differs from the file, as in "line 12: drop `retire(top);`".
    pub(super) change: String,
}

/// A question whose program compiles.
pub(super) struct Case {
    pub(super) question: Question,
    pub(super) program: Program,
    scheme: Scheme,
    options: Options,
}

impl Question {
    pub(super) fn new(file: &str, source: &str, flags: &str) -> Self {
        Self {
            file: file.to_owned(),
            source: source.to_owned(),
            flags: flags.trim().to_owned(),
            observer: None,
            change: String::new(),
        }
    }

    pub(super) fn with_flags(&self, more: &str) -> Self {
        Self {
            flags: format!("{} {more}", self.flags),
            ..self.clone()
        }
    }

    pub(super) fn changed(&self, source: String, change: &str) -> Self {
        Self {
            source,
            change: format!("{} ({change})", self.change),
            ..self.clone()
        }
    }

    pub(super) fn is_c(&self) -> bool {
        self.file.ends_with(".c")
    }

    pub(super) fn title(&self) -> String {
        format!("{} {}{}", self.file, self.flags, self.change)
    }

    /// All that it takes to ask it again by hand.
    pub(super) fn in_full(&self) -> String {
        let observer = self.observer.as_deref().unwrap_or_default();
        format!("{}\n{}\n{observer}", self.title(), self.source)
    }

    pub(super) fn job(&self) -> Job {
        let mut job = Job::new(self.file.clone().into(), Mode::Structure { adt: None });
        let mut words = self.flags.split_whitespace();
        while let Some(flag) = words.next() {
            if flag == "--spurious-empty" {
                job.spurious_empty = true;
                continue;
            }
            let structure = |adt| Mode::Structure { adt: Some(adt) };
            match (flag, words.next().expect("the flag takes a value")) {
                ("--smr", scheme) => job.scheme = Some(scheme.into()),
                ("--spec", scheme) => {
                    (job.mode, job.scheme) = (Mode::Implementation, Some(scheme.into()));
                }
                ("--slots", count) => job.slots = Some(count.parse().expect("it is a number")),
                ("--adt", "stack") => job.mode = structure(Adt::Stack),
                ("--adt", "queue") => job.mode = structure(Adt::Queue),
                ("--adt", "set") => job.mode = structure(Adt::Set),
                ("--adt", "map") => job.mode = structure(Adt::Map),
                ("--adt", "none") => job.mode = structure(Adt::None),
                ("--memory", "sc") => job.memory = Some(Memory::Sc),
                ("--memory", "tso") => job.memory = Some(Memory::Tso),
                ("--memory", "c11") => job.memory = Some(Memory::C11),
                ("--check", "deadlock") => job.checks.deadlock = true,
                ("--check", "lock-free") => job.checks.lock_free = true,
                ("--check", "leaks") => job.checks.leaks = true,
                ("--assume", "no-wrap") => job.no_wrap = true,
                ("--single", group) => {
                    let functions = group.split(',').map(str::to_owned);
                    job.client.singles.push(functions.collect());
                }
                ("--only", names) => job.client.only.extend(names.split(',').map(str::to_owned)),
                ("--name", naming) => {
                    let (function, meaning) = naming.split_once('=').expect("it has a meaning");
                    job.client.names.push((function.into(), meaning.into()));
                }
                // The audit lets either route count, and this one is always open.
                ("--reuse", "all") => {}
                other => panic!("the audit does not know {other:?}"),
            }
        }
        job
    }

    /// `None` if the program or its observer is an error.
    pub(super) fn compile(self) -> Option<Case> {
        let job = self.job();
        let loaded = load::load(&job, &self, &Limits::default(), &mut Context::default()).ok()?;
        let options = Options {
            memory: job.memory.unwrap_or(loaded.memory),
            checks: job.checks,
            slots: match job.mode {
                Mode::Implementation => job.slots.unwrap_or(SLOTS),
                Mode::Structure { .. } => 0,
            },
            spurious_empty: job.spurious_empty,
            no_wrap: job.no_wrap,
        };
        Some(Case {
            question: self,
            program: loaded.program,
            scheme: loaded.scheme,
            options,
        })
    }

    /// For a program that has no excuse not to compile.
    pub(super) fn case(&self) -> Case {
        (self.clone().compile())
            .unwrap_or_else(|| panic!("it does not compile: {}", self.in_full()))
    }
}

impl Files for Question {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        let text = if path == Path::new(&self.file) {
            Some(&self.source)
        } else {
            (self.observer.as_ref()).filter(|_| path.extension().is_some_and(|it| it == "obs"))
        };
        text.map(|it| it.clone().into_bytes())
            .ok_or(io::ErrorKind::NotFound.into())
    }
}

impl Case {
    pub(super) fn problem(&self) -> Problem<'_> {
        Problem {
            program: &self.program,
            scheme: &self.scheme,
            options: self.options,
        }
    }
}
