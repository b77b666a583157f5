//! Source text in, and IR or a verdict out, for the tests of every module.

use std::io;
use std::path::Path;

use crate::driver::load;
use crate::driver::{Files, Job};
use crate::front::{Failure, Mode};
use crate::ir::Program;
use crate::limits::Limits;
use crate::observer::{self, Scheme};
use crate::source::{self, Diagnostic, Severity, Sources};
use crate::verdict::{Context, Outcome};

/// Files by their names, with no disk.
pub(crate) struct Texts<'a>(pub(crate) &'a [(&'a str, &'a str)]);

impl Files for Texts<'_> {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        let file = self.0.iter().find(|file| Path::new(file.0) == path);
        file.map(|file| file.1.into())
            .ok_or(io::ErrorKind::NotFound.into())
    }
}

/// The program of a `.prog` file, or its error as a user sees it. `scheme` is a built-in name, or the
/// text of an observer.
pub(crate) fn try_load(
    source: &str,
    scheme: &str,
    mode: Mode,
) -> Result<(Sources, Program, Scheme), String> {
    let job = Job {
        scheme: Some(observer::builtin(scheme).map_or("test", |_| scheme).into()),
        ..Job::new("test.prog".into(), mode)
    };
    try_load_job(&job, &Texts(&[("test.prog", source), ("test", scheme)]))
}

pub(crate) fn try_load_job(job: &Job, files: &Texts) -> Result<(Sources, Program, Scheme), String> {
    let mut context = Context::default();
    match load::load(job, files, &Limits::default(), &mut context) {
        Ok(loaded) => Ok((context.sources, loaded.program, loaded.scheme)),
        Err(Failure::Input(error)) => Err(plain(&context.sources, &error, Severity::Error)),
        Err(Failure::Stopped(stop)) => panic!("there is no limit, but {stop:?} was reached"),
    }
}

pub(crate) fn run(job: &Job, files: &Texts) -> Outcome {
    job.run(files, None, &Limits::default())
}

/// A diagnostic as a user sees it, with no colour.
pub(crate) fn plain(sources: &Sources, diagnostic: &Diagnostic, severity: Severity) -> String {
    anstream::adapter::strip_str(&source::render(sources, diagnostic, severity)).to_string()
}
