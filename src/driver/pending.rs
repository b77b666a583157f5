//! Answers `unknown` for a subject whose prover is not written yet.

use crate::limits::Limits;
use crate::proof::{Progress, Prover};
use crate::verdict::{Alarm, Effort, Kind, Reuse};

pub(super) struct Missing(pub(super) Option<Reuse>);

impl Prover for Missing {
    fn advance(&mut self, _: u64, _: &Limits) -> Progress {
        Progress::Failed(Alarm {
            kind: Kind::Unsupported,
            span: None,
            message: "this prover is not written yet".to_owned(),
            path: Vec::new(),
            effort: Effort::default(),
        })
    }

    fn effort(&self) -> Effort {
        Effort::default()
    }
}

// What follows stands in for the front end until it exists.

use crate::ir::{Program, Request};
use crate::source::{Diagnostic, FileId, Sources};

pub(crate) const MAX_FILE_BYTES: usize = 4 << 20;

pub(crate) enum Severity {
    Error,
    Warning,
}

pub(crate) fn printable(text: &str) -> String {
    text.replace(char::is_control, "?")
}

pub(crate) fn render(_: &Sources, diagnostic: &Diagnostic, _: Severity) -> String {
    printable(&diagnostic.message)
}

pub(crate) fn program(_: &Sources, _: FileId, _: &Request) -> Result<Program, Diagnostic> {
    Err(Diagnostic::new("the front end is not written yet"))
}

pub(crate) fn called_names(_: &Sources, _: FileId) -> Result<Vec<String>, Diagnostic> {
    Ok(Vec::new())
}

pub(crate) mod trace {
    pub(crate) fn render(trace: &crate::verdict::Trace, _: &super::Sources) -> String {
        trace.cause.clone()
    }

    pub(crate) fn searched(searched: &crate::verdict::Searched) -> String {
        format!("{} states", searched.states)
    }
}
