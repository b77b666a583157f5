//! A proof, or the obligation at which one failed.

use std::time::Duration;

use super::Kind;
use crate::source::{Diagnostic, Span};
use crate::spec::Memory;

/// How a proof deals with the reuse of addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reuse {
    /// The paper's route: one reused address, then the passes for races and harmful ABAs.
    One,
    /// Unrestricted reuse, modelled directly.
    All,
}

impl Reuse {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::One => "one",
            Self::All => "all",
        }
    }
}

/// The size of an attempt at a proof.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Effort {
    pub(crate) views: usize,
    pub(crate) effects: usize,
    /// The comparisons that the ABA pass examined.
    pub(crate) abas: usize,
    pub(crate) aba_time: Duration,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Proof {
    /// `None` for an implementation.
    pub(crate) reuse: Option<Reuse>,
    pub(crate) effort: Effort,
    /// What was proved, a phrase each.
    pub(crate) obligations: Vec<String>,
    /// How the abstract content was read off the heap, in words.
    pub(crate) content: Option<String>,
    pub(crate) linearization_points: Vec<LinearizationPoint>,
    /// What it takes for granted, in words.
    pub(crate) conditions: Vec<String>,
    pub(crate) excludes_deadlock: bool,
    /// Signs that the proof says less than it seems to, such as code that is never reached.
    pub(crate) warnings: Vec<Diagnostic>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct LinearizationPoint {
    pub(crate) span: Span,
    pub(crate) operation: String,
    /// The result that takes effect here, such as "returns EMPTY".
    pub(crate) case: String,
}

/// An obligation that the prover could not show. No execution need break it.
#[derive(Clone, Debug)]
pub(crate) struct Alarm {
    pub(crate) kind: Kind,
    pub(crate) span: Option<Span>,
    pub(crate) message: String,
    /// The abstract steps that led there, oldest first.
    pub(crate) path: Vec<AbstractStep>,
    pub(crate) effort: Effort,
    /// The facts that the proof could not keep on its way there, a phrase each.
    pub(crate) lost: Vec<String>,
    /// The strongest memory model under which there is a proof, if that is not the one asked for.
    pub(crate) holds: Option<Memory>,
    /// For `--dump`: the program as the prover reads it, and the view at which it fails.
    pub(crate) dump: String,
}

impl Proof {
    /// Adds the proof of a further part of the same program.
    pub(crate) fn include(&mut self, other: Self) {
        self.effort.views += other.effort.views;
        self.effort.effects += other.effort.effects;
        for condition in other.conditions {
            if !self.conditions.contains(&condition) {
                self.conditions.push(condition);
            }
        }
    }
}

impl Alarm {
    /// One that is about no place in the program.
    pub(crate) fn new(kind: Kind, message: impl Into<String>) -> Self {
        Self {
            kind,
            span: None,
            message: message.into(),
            path: Vec::new(),
            effort: Effort::default(),
            lost: Vec::new(),
            holds: None,
            dump: String::new(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct AbstractStep {
    pub(crate) span: Span,
    /// Whether another thread took it.
    pub(crate) interference: bool,
}
