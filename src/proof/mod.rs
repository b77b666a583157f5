//! Proofs for any number of threads.

use crate::ir::Problem;
use crate::limits::{Limits, Stop};
use crate::verdict::{Alarm, Effort, Kind, Proof, Reuse};

pub(crate) struct Prover<'a>(Problem<'a>);

#[derive(Debug)]
pub(crate) enum Progress {
    Paused,
    Proved(Proof),
    Failed(Alarm),
    Stopped(Stop),
}

impl<'a> Prover<'a> {
    pub(crate) fn new(problem: Problem<'a>, _: Option<Reuse>) -> Self {
        Self(problem)
    }

    pub(crate) fn advance(&mut self, _work: u64, _limits: &Limits) -> Progress {
        Progress::Failed(Alarm::new(Kind::Unsupported, "no proof was tried"))
    }

    pub(crate) fn has_stumbled(&self) -> bool {
        false
    }

    pub(crate) fn effort(&self) -> Effort {
        Effort::default()
    }
}
