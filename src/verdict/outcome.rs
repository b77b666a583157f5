//! All that there is to say about one file.

use std::time::Duration;

use super::{AbstractStep, Effort, Kind, Proof, Searched, Trace};
use crate::ir::Subject;
use crate::observer::Scheme;
use crate::source::{Diagnostic, FileId, Sources, Span};
use crate::spec::{Checks, Memory};

#[derive(Debug)]
pub(crate) struct Outcome {
    pub(crate) context: Context,
    pub(crate) verdict: Verdict,
    pub(crate) time: Duration,
}

/// What a verdict is about. After an error, it holds what was known by then.
#[derive(Debug, Default)]
pub(crate) struct Context {
    /// The program's path, as the user gave it.
    pub(crate) file: String,
    pub(crate) sources: Sources,
    pub(crate) program: Option<FileId>,
    pub(crate) scheme: Option<Scheme>,
    pub(crate) subject: Option<Subject>,
    /// `--impl`: the path of the implementation that is proved beside the structure.
    pub(crate) implementation: Option<String>,
    /// How many slot numbers the client of an implementation uses.
    pub(crate) slots: Option<usize>,
    /// `None` until the file's language is known.
    pub(crate) memory: Option<Memory>,
    /// The strongest model under which there is a proof, if there is none under that one.
    pub(crate) holds: Option<Memory>,
    pub(crate) checks: Checks,
    /// What the verdict takes for granted, in words.
    pub(crate) conditions: Vec<String>,
    /// Those of the conditions that say how the front end has read the source.
    pub(crate) readings: Vec<String>,
    pub(crate) warnings: Vec<Diagnostic>,
    /// The size of the attempt at a proof, whether or not it succeeded.
    pub(crate) effort: Effort,
    /// For `--dump`: the program as it was read, and the view at which a proof has failed.
    pub(crate) dump: String,
}

#[derive(Debug)]
pub(crate) enum Verdict {
    Verified(Proof),
    Bounded(Searched),
    Violated(Box<Trace>),
    Unknown(Doubt),
    Error(Diagnostic),
}

/// Why there is neither a proof nor a counterexample.
#[derive(Debug)]
pub(crate) struct Doubt {
    pub(crate) kind: Kind,
    pub(crate) span: Option<Span>,
    pub(crate) message: String,
    /// The abstract steps that led the prover to its alarm.
    pub(crate) path: Vec<AbstractStep>,
    pub(crate) searched: Searched,
    /// See [`super::Alarm`].
    pub(crate) lost: Vec<String>,
    /// What to change, if that is known.
    pub(crate) help: Option<String>,
}

/// A verdict without its evidence. Of several, the greatest decides the exit code.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Status {
    Verified,
    Bounded,
    Unknown,
    Violated,
    #[default]
    Error,
}

impl Status {
    pub(crate) const ALL: [Self; 5] = [
        Self::Verified,
        Self::Bounded,
        Self::Unknown,
        Self::Violated,
        Self::Error,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Verified => "verified",
            Self::Bounded => "bounded",
            Self::Unknown => "unknown",
            Self::Violated => "violated",
            Self::Error => "error",
        }
    }

    pub(crate) fn exit_code(self) -> u8 {
        match self {
            Self::Verified | Self::Bounded => 0,
            Self::Violated => 1,
            Self::Error => 2,
            Self::Unknown => 3,
        }
    }
}

impl Verdict {
    pub(crate) fn status(&self) -> Status {
        match self {
            Self::Verified(_) => Status::Verified,
            Self::Bounded(_) => Status::Bounded,
            Self::Violated(_) => Status::Violated,
            Self::Unknown(_) => Status::Unknown,
            Self::Error(_) => Status::Error,
        }
    }

    pub(crate) fn kind(&self) -> Option<Kind> {
        match self {
            Self::Violated(trace) => Some(trace.kind),
            Self::Unknown(doubt) => Some(doubt.kind),
            _ => None,
        }
    }

    /// What went wrong. Empty if nothing did.
    pub(crate) fn message(&self) -> &str {
        match self {
            Self::Verified(_) | Self::Bounded(_) => "",
            Self::Violated(trace) => &trace.message,
            Self::Unknown(doubt) => &doubt.message,
            Self::Error(error) => &error.message,
        }
    }

    /// Where it went wrong.
    pub(crate) fn span(&self) -> Option<Span> {
        match self {
            Self::Verified(_) | Self::Bounded(_) => None,
            Self::Violated(trace) => trace.span,
            Self::Unknown(doubt) => doubt.span,
            Self::Error(error) => error.span,
        }
    }

    pub(crate) fn proof(&self) -> Option<&Proof> {
        match self {
            Self::Verified(proof) => Some(proof),
            _ => None,
        }
    }

    pub(crate) fn trace(&self) -> Option<&Trace> {
        match self {
            Self::Violated(trace) => Some(trace),
            _ => None,
        }
    }

    /// What a search covered in vain, if there was one.
    pub(crate) fn searched(&self) -> Option<&Searched> {
        match self {
            Self::Bounded(searched) => Some(searched),
            Self::Unknown(doubt) if doubt.searched.states > 0 => Some(&doubt.searched),
            _ => None,
        }
    }
}

impl Context {
    /// Adds those that it does not have yet.
    pub(crate) fn add_conditions(&mut self, conditions: impl IntoIterator<Item = String>) {
        for condition in conditions {
            if !self.conditions.contains(&condition) {
                self.conditions.push(condition);
            }
        }
    }
}

impl Doubt {
    pub(crate) fn new(kind: Kind, message: impl Into<String>) -> Self {
        Self {
            kind,
            span: None,
            message: message.into(),
            path: Vec::new(),
            searched: Searched::default(),
            lost: Vec::new(),
            help: None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_exit_code_of_several_is_the_first_of_2_1_3_0() {
        let mut statuses = Status::ALL;
        statuses.sort_by(|left, right| right.cmp(left));
        assert_eq!(statuses.map(Status::exit_code), [2, 1, 3, 0, 0]);
    }
}
