//! From paths to a program and its scheme.

use std::io;
use std::path::Path;

use super::Job;
use crate::front::{Request, prog};
use crate::ir::Program;
use crate::limits::{Limits, Stop};
use crate::observer::{self, BUILTINS, Builtin, RETIRE, Scheme};
use crate::source::{Diagnostic, FileId, Sources};
use crate::spec::Memory;
use crate::verdict::Context;

/// Where a job's files come from.
pub(crate) trait Files {
    /// The path `-` is the standard input.
    fn read(&self, path: &Path) -> io::Result<Vec<u8>>;

    /// Reads a file that another file names, and that must therefore not make tmr wait for input.
    fn read_header(&self, path: &Path) -> io::Result<Vec<u8>> {
        self.read(path)
    }
}

pub(super) fn display_name(path: &Path) -> String {
    path.to_string_lossy().into_owned()
}

pub(crate) fn load_file(
    sources: &mut Sources,
    files: &dyn Files,
    path: &Path,
) -> Result<FileId, Diagnostic> {
    let bytes = files.read(path).map_err(|error| unreadable(path, &error))?;
    sources.add(&display_name(path), &bytes)
}

fn unreadable(path: &Path, error: &io::Error) -> Diagnostic {
    let cause = match error.kind() {
        io::ErrorKind::NotFound => "there is no such file".to_owned(),
        io::ErrorKind::IsADirectory => "it is a folder".to_owned(),
        _ => error.to_string(),
    };
    Diagnostic::new(format!("cannot read {}: {cause}", path.display()))
}

/// The scheme in the file `name` of `folder` or, if there is no such file, the built-in one.
pub(crate) fn load_scheme(
    sources: &mut Sources,
    files: &dyn Files,
    folder: &Path,
    name: &Path,
) -> Result<Scheme, Diagnostic> {
    use io::ErrorKind::{IsADirectory, NotFound};
    let path = folder.join(name);
    let name = display_name(name);
    match files.read(&path) {
        Ok(bytes) => {
            let file = sources.add(&display_name(&path), &bytes)?;
            observer::parse(sources, file, &name)
        }
        Err(error) if matches!(error.kind(), NotFound | IsADirectory) => Builtin::named(&name)
            .map(|builtin| builtin.load(sources))
            .ok_or_else(|| unknown_scheme(&name)),
        Err(error) => Err(unreadable(&path, &error)),
    }
}

fn unknown_scheme(name: &str) -> Diagnostic {
    let names: Vec<&str> = BUILTINS.iter().map(|builtin| builtin.name).collect();
    Diagnostic::new(format!("`{name}` is neither a file nor a built-in scheme"))
        .with_help(format!("the built-in schemes are {}", names.join(", ")))
}

pub(super) struct Loaded {
    pub(super) program: Program,
    pub(super) scheme: Scheme,
    /// The default for the file's language.
    pub(super) memory: Memory,
}

/// Why there is no program.
pub(super) enum Failure {
    Input(Diagnostic),
    Stopped(Stop),
}

impl From<Diagnostic> for Failure {
    fn from(error: Diagnostic) -> Self {
        Self::Input(error)
    }
}

/// Reads and lowers the job's program, and notes in `context` what it learns on the way.
pub(super) fn load(
    job: &Job,
    files: &dyn Files,
    _limits: &Limits,
    context: &mut Context,
) -> Result<Loaded, Failure> {
    let sources = &mut context.sources;
    let file = load_file(sources, files, &job.path())?;
    context.program = Some(file);
    let scheme = match &job.scheme {
        Some(name) => load_scheme(sources, files, &job.folder, name)?,
        None => {
            let called = prog::called_names(sources, file)?;
            default_scheme(sources, |name| called.iter().any(|called| called == name))?
        }
    };
    context.scheme = Some(scheme.clone());
    let request = Request {
        scheme: &scheme,
        mode: job.mode,
        client: &job.client,
    };
    let program = prog::program(sources, file, &request)?;
    context.subject = Some(program.subject);
    context.conditions.clone_from(&program.conditions);
    context.warnings.clone_from(&program.warnings);
    Ok(Loaded {
        program,
        scheme,
        memory: Memory::Sc,
    })
}

/// `hp` or `ebr` if the program makes that scheme's calls, and `none` if it makes neither's.
fn default_scheme(
    sources: &mut Sources,
    is_called: impl Fn(&str) -> bool,
) -> Result<Scheme, Diagnostic> {
    let mut load = |name| Builtin::named(name).expect("it is built in").load(sources);
    let is_used = |scheme: &Scheme| {
        (scheme.calls.iter_enumerated()).any(|(id, call)| id != RETIRE && is_called(&call.name))
    };
    let (hp, ebr) = (load("hp"), load("ebr"));
    match (is_used(&hp), is_used(&ebr)) {
        (true, false) => Ok(hp),
        (false, true) => Ok(ebr),
        (false, false) => Ok(load("none")),
        (true, true) => Err(Diagnostic::new(
            "the program makes the calls of both hp and ebr, so --smr must choose its scheme",
        )
        .with_help("add `--smr hp` or `--smr ebr`; the other scheme's calls then do nothing")),
    }
}
