//! Source text in, and IR or a verdict out, for the tests of every module.

use crate::explore::{Finding, Hunt, Problem};
use crate::ir::{Mode, Program, Request, Subject};
use crate::limits::Limits;
use crate::observer::{self, Scheme};
use crate::proof::{Progress, implementation_prover, structure_prover};
use crate::source::{self, Diagnostic, Severity, Sources};
use crate::verdict::Trace;
use crate::{c, lower};

/// A data structure whose type follows from its names. `scheme` is a built-in name, or the text of
/// an observer.
pub(crate) fn structure(source: &str, scheme: &str) -> (Sources, Program, Scheme) {
    load(source, scheme, Mode::Structure { adt: None })
}

pub(crate) fn implementation(
    source: &str,
    scheme: &str,
    slots: usize,
) -> (Sources, Program, Scheme) {
    load(source, scheme, Mode::Implementation { slots })
}

fn load(source: &str, scheme: &str, mode: Mode) -> (Sources, Program, Scheme) {
    try_load(source, scheme, mode).unwrap_or_else(|error| panic!("{error}"))
}

/// The program, or its error as a user sees it.
pub(crate) fn try_load(
    source: &str,
    scheme: &str,
    mode: Mode,
) -> Result<(Sources, Program, Scheme), String> {
    try_load_file("test.prog", source, scheme, mode)
}

pub(crate) fn try_load_c(
    source: &str,
    scheme: &str,
    mode: Mode,
) -> Result<(Sources, Program, Scheme), String> {
    try_load_file("test.c", source, scheme, mode)
}

fn try_load_file(
    name: &str,
    source: &str,
    scheme: &str,
    mode: Mode,
) -> Result<(Sources, Program, Scheme), String> {
    let mut sources = Sources::default();
    let mut read = || {
        let file = sources.add(name, source.as_bytes())?;
        let scheme = match observer::builtin(scheme) {
            Some(builtin) => builtin,
            None => {
                let observers = sources.add("test.obs", scheme.as_bytes())?;
                observer::parse(&sources, observers, "test")?
            }
        };
        let request = Request {
            scheme: &scheme,
            mode,
        };
        let program = if name == "test.c" {
            let unit = c::preprocess(&mut sources, file, &mut |_| {
                Err(std::io::ErrorKind::NotFound.into())
            })?;
            c::program(&unit, &[], &request)?
        } else {
            lower::program(&sources, file, &request)?
        };
        Ok((program, scheme))
    };
    match read() {
        Ok((program, scheme)) => Ok((sources, program, scheme)),
        Err(error) => Err(plain(&sources, &error, Severity::Error)),
    }
}

/// A diagnostic as a user sees it, with no colour.
pub(crate) fn plain(sources: &Sources, diagnostic: &Diagnostic, severity: Severity) -> String {
    anstream::adapter::strip_str(&source::render(sources, diagnostic, severity)).to_string()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Answer {
    Proved,
    Violated,
    Unknown,
}

/// Whether the prover alone finds a proof, on either route, within a generous amount of work.
pub(crate) fn is_proved(program: &Program, scheme: &Scheme, slots: usize) -> bool {
    let mut prover = match program.subject {
        Subject::Structure(_) => structure_prover(program, scheme, None),
        Subject::Implementation => implementation_prover(program, scheme, slots as u32),
    };
    matches!(
        prover.advance(5_000_000, &Limits::default()),
        Progress::Proved(_)
    )
}

/// What the explorer alone finds.
pub(crate) fn counterexample(
    program: &Program,
    scheme: &Scheme,
    slots: usize,
    work: u64,
) -> Option<Box<Trace>> {
    match Hunt::new(Problem {
        program,
        scheme,
        slots,
    })
    .advance(work, &Limits::default())?
    {
        Finding::Violation(trace) => Some(trace),
        Finding::Stopped(_) => None,
    }
}

pub(crate) fn is_violated(program: &Program, scheme: &Scheme, slots: usize, work: u64) -> bool {
    counterexample(program, scheme, slots, work).is_some()
}

pub(crate) fn decide(program: &Program, scheme: &Scheme, slots: usize) -> Answer {
    if is_proved(program, scheme, slots) {
        Answer::Proved
    } else if is_violated(program, scheme, slots, 1_000_000) {
        Answer::Violated
    } else {
        Answer::Unknown
    }
}
