//! From paths to a program and its scheme.

use std::io;
use std::path::Path;

use super::Job;
use crate::c;
use crate::ir::{Program, Request};
use crate::lower;
use crate::observer::{self, BUILTINS, Builtin, RETIRE, Scheme};
use crate::source::{Diagnostic, FileId, Sources};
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

/// A program's file, with the front end that reads it.
enum Input<'a> {
    Prog(FileId),
    C(Box<c::Unit>, &'a [(String, String)]),
}

impl<'a> Input<'a> {
    fn new(
        job: &'a Job,
        files: &dyn Files,
        sources: &mut Sources,
        file: FileId,
    ) -> Result<Self, Diagnostic> {
        let extension = job.file.extension().map(|it| it.to_ascii_lowercase());
        let refuse = |cause, help| {
            Err(Diagnostic::new(format!("{}: {cause}", job.path().display())).with_help(help))
        };
        match extension.as_ref().and_then(|it| it.to_str()) {
            Some("c" | "h") => {
                let unit = c::preprocess(sources, file, &mut |path| files.read_header(path))?;
                Ok(Self::C(Box::new(unit), &job.names))
            }
            Some("cpp" | "cc" | "cxx" | "hpp" | "hh") => refuse(
                "C++ is not supported",
                "write the algorithm in C11, or as a .prog file",
            ),
            Some("obs") => refuse(
                "this is an observer, not a program",
                "pass it with --smr or --spec, or to `tmr observer check`",
            ),
            Some("suite") => refuse("this is a suite, not a program", "pass it to `tmr table`"),
            _ if !job.names.is_empty() => refuse(
                "--name is only for a C file",
                "in a .prog file, rename the function itself",
            ),
            _ => Ok(Self::Prog(file)),
        }
    }

    fn called_names(&self, sources: &Sources) -> Result<Vec<String>, Diagnostic> {
        match self {
            Self::Prog(file) => lower::called_names(sources, *file),
            Self::C(unit, names) => Ok(c::called_names(unit, names)),
        }
    }

    fn lower(&self, sources: &Sources, request: &Request) -> Result<Program, Diagnostic> {
        match self {
            Self::Prog(file) => lower::program(sources, *file, request),
            Self::C(unit, names) => c::program(unit, names, request),
        }
    }
}

/// Reads and lowers the job's program, and notes in `context` what it learns on the way.
pub(super) fn load(
    job: &Job,
    files: &dyn Files,
    context: &mut Context,
) -> Result<(Program, Scheme), Diagnostic> {
    let sources = &mut context.sources;
    let file = load_file(sources, files, &job.path())?;
    context.program = Some(file);
    let input = Input::new(job, files, sources, file)?;
    let scheme = match &job.scheme {
        Some(name) => load_scheme(sources, files, &job.folder, name)?,
        None => {
            let called = input.called_names(sources)?;
            default_scheme(sources, |name| called.iter().any(|called| called == name))?
        }
    };
    context.scheme = Some(scheme.clone());
    let request = Request {
        scheme: &scheme,
        mode: job.mode,
    };
    let program = input.lower(sources, &request)?;
    context.subject = Some(program.subject);
    context.readings.clone_from(&program.readings);
    context.warnings.clone_from(&program.warnings);
    Ok((program, scheme))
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
