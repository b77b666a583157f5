//! What the user has said about how to read a file.

use std::path::PathBuf;

use crate::observer::Scheme;
use crate::spec::Adt;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Request<'a> {
    pub(crate) scheme: &'a Scheme,
    pub(crate) mode: Mode,
    pub(crate) client: &'a Client,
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
