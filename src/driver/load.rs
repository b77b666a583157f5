//! From paths to a program and its scheme.

use std::io;
use std::path::Path;

use super::Job;
use crate::explore;
pub(super) use crate::front::Failure;
use crate::front::{self, Client, Lowered, Request, c, prog};
use crate::ir::Program;
use crate::limits::{Limits, Meter};
use crate::observer::{self, BUILTINS, Builtin, RETIRE, Scheme};
use crate::source::{self, Diagnostic, FileId, Sources};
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

pub(super) fn is_c(path: &Path) -> bool {
    path.extension().is_some_and(|it| it == "c" || it == "h")
}

pub(crate) fn load_file(
    sources: &mut Sources,
    files: &dyn Files,
    path: &Path,
) -> Result<FileId, Diagnostic> {
    let bytes = files.read(path).map_err(|error| unreadable(path, &error))?;
    sources.add(&display_name(path), &bytes)
}

pub(super) fn unreadable(path: &Path, error: &io::Error) -> Diagnostic {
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
    limits: &Limits,
) -> Result<Scheme, Failure> {
    use io::ErrorKind::{IsADirectory, NotFound};
    let path = folder.join(name);
    let name = display_name(name);
    match files.read(&path) {
        Ok(bytes) => {
            let file = sources.add(&display_name(&path), &bytes)?;
            metered(limits, |meter| {
                Ok(observer::parse_within(sources, file, &name, meter)?)
            })
        }
        Err(error) if matches!(error.kind(), NotFound | IsADirectory) => Builtin::named(&name)
            .map(|builtin| builtin.load(sources))
            .ok_or_else(|| unknown_scheme(&name).into()),
        Err(error) => Err(unreadable(&path, &error).into()),
    }
}

/// What was read only in part, because a limit was reached, is neither a result nor an error.
fn metered<T>(
    limits: &Limits,
    read: impl FnOnce(&Meter) -> Result<T, Failure>,
) -> Result<T, Failure> {
    let meter = Meter::new(limits);
    let result = read(&meter);
    meter.stop().map_or(result, |stop| Err(stop.into()))
}

fn unknown_scheme(name: &str) -> Diagnostic {
    let names: Vec<&str> = BUILTINS.iter().map(|builtin| builtin.name).collect();
    Diagnostic::new(format!("`{name}` is neither a file nor a built-in scheme"))
        .with_help(format!("the built-in schemes are {}", names.join(", ")))
}

pub(crate) struct Loaded {
    pub(crate) program: Program,
    pub(crate) scheme: Scheme,
    /// The model that it was read for.
    pub(crate) memory: Memory,
    /// See [`Lowered::obstacles`].
    pub(crate) obstacles: Vec<Diagnostic>,
}

/// Reads and lowers the job's program, and notes in `context` what it learns on the way.
pub(crate) fn load(
    job: &Job,
    files: &dyn Files,
    limits: &Limits,
    context: &mut Context,
) -> Result<Loaded, Failure> {
    let file = load_file(&mut context.sources, files, &job.path())?;
    context.program = Some(file);
    if let Some(name) = &job.scheme {
        context.scheme = Some(load_scheme(
            &mut context.sources,
            files,
            &job.folder,
            name,
            limits,
        )?);
    }
    let extension = job.file.extension().unwrap_or_default().to_string_lossy();
    let lowered = match &*extension {
        _ if is_c(&job.file) => read_c(job, file, files, limits, context),
        "cc" | "cpp" | "cxx" | "hh" | "hpp" | "hxx" => {
            let error = Diagnostic::new(format!(
                "{} is C++, which tmr cannot read",
                job.path().display()
            ));
            return Err(error
                .with_help("write the structure in C, or as a `.prog` file")
                .into());
        }
        _ => metered(limits, |meter| read_prog(job, file, meter, context)),
    };
    // Pasted line numbers cause many an error, none of which would name them.
    let Lowered {
        mut program,
        obstacles,
    } = lowered.map_err(|failure| match failure {
        Failure::Input(error) => source::line_numbers(&context.sources, file)
            .unwrap_or(error)
            .into(),
        stopped => stopped,
    })?;
    limits.check(0)?;
    context.subject = Some(program.subject);
    let scheme = context
        .scheme
        .clone()
        .expect("a program is read under a scheme");
    if is_c(&job.file) {
        let learnt = explore::learn_codes(&mut program, &scheme)?;
        program.conditions.extend(learnt);
    }
    context.conditions.clone_from(&program.conditions);
    context.readings.clone_from(&program.conditions);
    context.warnings.clone_from(&program.warnings);
    Ok(Loaded {
        program,
        scheme,
        memory: job.memory_model(),
        obstacles,
    })
}

fn read_prog(
    job: &Job,
    file: FileId,
    meter: &Meter,
    context: &mut Context,
) -> Result<Lowered, Failure> {
    let sources = &mut context.sources;
    let scheme = match &mut context.scheme {
        Some(scheme) => scheme,
        none => {
            let called = prog::called_names(sources, file, meter)?;
            let called: Vec<&str> = called.iter().map(String::as_str).collect();
            none.insert(default_scheme(sources, &called, &job.client)?)
        }
    };
    let request = Request {
        scheme,
        mode: job.mode,
        client: &job.client,
        memory: job.memory_model(),
    };
    prog::read(sources, file, &request, meter)
}

fn read_c(
    job: &Job,
    file: FileId,
    files: &dyn Files,
    limits: &Limits,
    context: &mut Context,
) -> Result<Lowered, Failure> {
    let Context {
        sources, scheme, ..
    } = context;
    let mut units = vec![(job.path(), file)];
    for path in job.build.with.iter().map(|it| job.folder.join(it)) {
        let file = load_file(sources, files, &path)?;
        // A pattern such as `*.c` also names the file itself.
        if units.iter().all(|unit| {
            unit.0.parent() != path.parent() || sources.file(unit.1).text != sources.file(file).text
        }) {
            units.push((path, file));
        }
    }
    let setting = c::Setting {
        folder: &job.folder,
        build: &job.build,
        read_header: &|path| files.read_header(path),
        limits,
    };
    let input = c::preprocess(sources, &units, &setting)?;
    let reading = c::Reading {
        file,
        mode: job.mode,
        client: &job.client,
        memory: job.memory_model(),
        limits,
    };
    c::read(&input, sources, &reading, |sources, called| match scheme {
        Some(scheme) => Ok(scheme.clone()),
        None => Ok(scheme
            .insert(default_scheme(sources, called, &job.client)?)
            .clone()),
    })
}

/// `hp`, `ebr` or `rcu` if the program makes only that scheme's calls, and `none` if it makes none
/// of theirs. `undefined` are the names that it calls and does not define.
fn default_scheme(
    sources: &mut Sources,
    undefined: &[&str],
    client: &Client,
) -> Result<Scheme, Diagnostic> {
    let unnamed = undefined
        .iter()
        .copied()
        .filter(|name| client.names.iter().all(|it| it.0 != *name));
    let called: Vec<&str> = unnamed
        .chain(
            client
                .names
                .iter()
                .map(|it| front::meaning_without_roles(&it.1)),
        )
        .collect();
    let builtin = |name: &str| Builtin::named(name).expect("it is built in");
    let is_used = |name: &&str| {
        let scheme = builtin(name).load(&mut Sources::default());
        let calls = scheme
            .calls
            .iter_enumerated()
            .filter(|it| it.0 != RETIRE)
            .map(|it| &it.1.name);
        calls
            .chain(&scheme.defers)
            .any(|name| called.contains(&name.as_str()))
    };
    match ["hp", "ebr", "rcu"]
        .into_iter()
        .filter(is_used)
        .collect::<Vec<_>>()[..]
    {
        [] => Ok(builtin("none").load(sources)),
        [name] => Ok(builtin(name).load(sources)),
        [first, second, ..] => {
            let message = format!(
                "the program makes the calls of both {first} and {second}, so --smr must choose its scheme"
            );
            let help = format!(
                "add `--smr {first}` or `--smr {second}`; the calls of hp and ebr do nothing under another scheme"
            );
            Err(Diagnostic::new(message).with_help(help))
        }
    }
}
