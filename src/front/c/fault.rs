//! Why parsing or lowering cannot go on.

use super::tokens::{Extent, Locator};
use crate::front::Failure;
use crate::limits::Stop;
use crate::source::Diagnostic;

pub(super) type Result<T, E = Fault> = std::result::Result<T, E>;

#[derive(Clone, Debug)]
pub(super) enum Fault {
    /// The text is not C, or is past a limit.
    Invalid(Box<Complaint>),
    /// It is C that has no meaning here. Only executions that reach it lose their verdict.
    Refused(Box<Complaint>),
    Stopped(Stop),
}

#[derive(Clone, Debug)]
pub(super) struct Complaint {
    pub(super) at: Extent,
    pub(super) message: String,
    pub(super) help: Option<String>,
}

impl Complaint {
    fn new(at: Extent, message: impl Into<String>) -> Box<Self> {
        Box::new(Self {
            at,
            message: message.into(),
            help: None,
        })
    }

    pub(super) fn locate(self, locator: &mut Locator) -> Diagnostic {
        Diagnostic {
            message: self.message,
            span: Some(locator.span(self.at)),
            help: self.help,
        }
    }
}

impl Fault {
    pub(super) fn invalid(at: Extent, message: impl Into<String>) -> Self {
        Self::Invalid(Complaint::new(at, message))
    }

    pub(super) fn refused(at: Extent, message: impl Into<String>) -> Self {
        Self::Refused(Complaint::new(at, message))
    }

    /// `what` is the subject of the sentence.
    pub(super) fn unsupported(at: Extent, what: &str) -> Self {
        Self::refused(at, format!("{what} is not supported"))
    }

    pub(super) fn too_deep(at: Extent) -> Self {
        Self::invalid(at, "this is nested over 200 deep")
    }

    pub(super) fn with_help(mut self, help: impl Into<String>) -> Self {
        if let Self::Invalid(complaint) | Self::Refused(complaint) = &mut self {
            complaint.help = Some(help.into());
        }
        self
    }

    pub(super) fn locate(self, locator: &mut Locator) -> Failure {
        match self {
            Self::Invalid(complaint) | Self::Refused(complaint) => complaint.locate(locator).into(),
            Self::Stopped(stop) => Failure::Stopped(stop),
        }
    }
}

impl From<Stop> for Fault {
    fn from(stop: Stop) -> Self {
        Self::Stopped(stop)
    }
}
