//! Source text in, and IR or a verdict out, for the tests of every module.

use crate::front::{Client, Mode, Request, prog};
use crate::ir::Program;
use crate::observer::{self, Scheme};
use crate::source::{self, Diagnostic, Severity, Sources};

/// A data structure whose type follows from its names. `scheme` is a built-in name, or the text of
/// an observer.
pub(crate) fn structure(source: &str, scheme: &str) -> (Sources, Program, Scheme) {
    load(source, scheme, Mode::Structure { adt: None })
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
    let mut sources = Sources::default();
    let mut read = || {
        let file = sources.add("test.prog", source.as_bytes())?;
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
            client: &Client::default(),
        };
        let program = prog::program(&sources, file, &request)?;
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
