//! What the user has said about how to read a file, and what comes of it.

use std::path::PathBuf;

use crate::ir::Program;
use crate::limits::Stop;
use crate::observer::Scheme;
use crate::source::Diagnostic;
use crate::spec::{Adt, Memory};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Request<'a> {
    pub(crate) scheme: &'a Scheme,
    pub(crate) mode: Mode,
    pub(crate) client: &'a Client,
    /// The program may be judged under this model or any stronger one.
    pub(crate) memory: Memory,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    /// A data structure that calls the scheme. Without `adt`, the names of its functions decide.
    Structure { adt: Option<Adt> },
    /// An implementation of the scheme.
    Implementation,
}

/// The flags that say which functions the client calls, and how.
#[derive(Clone, Debug, Default)]
pub(crate) struct Client {
    /// `--name`: functions, each with its meaning.
    pub(crate) names: Vec<(String, String)>,
    /// `--only`. Empty if it was not given.
    pub(crate) only: Vec<String>,
    /// Each `--single`.
    pub(crate) singles: Vec<Vec<String>>,
}

/// The flags for the C compiler.
#[derive(Clone, Debug, Default)]
pub(crate) struct Build {
    pub(crate) includes: Vec<PathBuf>,
    pub(crate) defines: Vec<String>,
    /// Further translation units.
    pub(crate) with: Vec<PathBuf>,
    pub(crate) compile_commands: Option<PathBuf>,
}

impl Request<'_> {
    pub(crate) fn is_implementation(&self) -> bool {
        self.mode == Mode::Implementation
    }
}

#[derive(Debug)]
pub(crate) struct Lowered {
    pub(crate) program: Program,
    /// All that has no meaning in the code that the client reaches. The program has only those that
    /// no other one hides.
    pub(crate) obstacles: Vec<Diagnostic>,
}

/// Why there is no program.
#[derive(Debug)]
pub(crate) enum Failure {
    Input(Diagnostic),
    Stopped(Stop),
}

impl From<Diagnostic> for Failure {
    fn from(error: Diagnostic) -> Self {
        Self::Input(error)
    }
}

impl From<Stop> for Failure {
    fn from(stop: Stop) -> Self {
        Self::Stopped(stop)
    }
}
