//! C means what it means to a compiler, or is refused at its line.

mod client;
mod differential;
mod generate;
mod meaning;
mod reading;
mod schemes;

use crate::driver::{Job, Task};
use crate::front::Mode;
use crate::spec::{Adt, Memory};
use crate::testing::{self, Texts};
use crate::verdict::{Bound, Kind, Outcome, Status};

const HEADERS: [&str; 12] = [
    "assert.h",
    "errno.h",
    "limits.h",
    "pthread.h",
    "stdatomic.h",
    "stdbool.h",
    "stddef.h",
    "stdint.h",
    "stdio.h",
    "stdlib.h",
    "string.h",
    "tmr.h",
];

fn file(text: &str) -> String {
    let includes = HEADERS.map(|name| format!("#include <{name}>\n"));
    includes.concat() + text
}

/// A search of two threads with two calls each, under `--memory sc`. `flags` are written as
/// `smr=hp name=f=push only=f,g single=f adt=none spec=hp`.
fn job(flags: &str) -> Job {
    let mut job = Job {
        memory: Some(Memory::Sc),
        task: Task::Explore(Bound {
            threads: 2,
            calls: 2,
            total: 4,
        }),
        ..Job::new("test.c".into(), Mode::Structure { adt: None })
    };
    for (flag, value) in flags.split_whitespace().filter_map(|it| it.split_once('=')) {
        let list = || value.split(',').map(str::to_owned).collect();
        match (flag, value.split_once('=')) {
            ("smr", _) => job.scheme = Some(value.into()),
            ("spec", _) => (job.scheme, job.mode) = (Some(value.into()), Mode::Implementation),
            ("adt", _) => {
                job.mode = Mode::Structure {
                    adt: Some(Adt::None),
                }
            }
            ("name", Some((function, meaning))) => {
                job.client.names.push((function.into(), meaning.into()))
            }
            ("only", _) => job.client.only = list(),
            ("single", _) => job.client.singles.push(list()),
            ("with", _) => job.build.with.push(value.into()),
            _ => panic!("unknown flag {flag}"),
        }
    }
    job
}

fn explore(text: &str, flags: &str) -> Outcome {
    testing::run(&job(flags), &Texts(&[("test.c", &file(text))]))
}

#[track_caller]
fn assert_status(outcome: &Outcome, status: Status, text: &str) {
    assert_eq!(
        outcome.verdict.status(),
        status,
        "{}\n{text}",
        outcome.verdict.message()
    );
}

/// Gives the conditions, one to a line.
#[track_caller]
fn passes(text: &str, flags: &str) -> String {
    let outcome = explore(text, flags);
    assert_status(&outcome, Status::Bounded, text);
    outcome.context.conditions.join("\n")
}

#[track_caller]
fn fails(text: &str, flags: &str) -> Kind {
    let outcome = explore(text, flags);
    assert_status(&outcome, Status::Violated, text);
    outcome.verdict.kind().expect("a violation has a kind")
}

/// An error, or what has no meaning.
#[track_caller]
fn refuses(text: &str, flags: &str, cause: &str) {
    let outcome = explore(text, flags);
    let (status, message) = (outcome.verdict.status(), outcome.verdict.message());
    assert!(
        matches!(status, Status::Error | Status::Unknown) && message.contains(cause),
        "{status:?}: {message}\n{text}"
    );
}

/// `text` with one passage changed.
#[track_caller]
fn edited(text: &str, old: &str, new: &str) -> String {
    assert!(text.contains(old), "{old}");
    text.replacen(old, new, 1)
}
