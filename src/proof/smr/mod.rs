//! The domain for SMR implementations.

use super::{Progress, Prover};
use crate::ir::Program;
use crate::limits::Limits;
use crate::observer::Scheme;
use crate::verdict::{Alarm, Effort, Kind};

/// Proves that an implementation obeys `scheme`, when clients use slots `0..slots`.
pub(crate) fn prover<'a>(
    _program: &'a Program,
    _scheme: &'a Scheme,
    _slots: u32,
) -> Box<dyn Prover + 'a> {
    Box::new(Unsupported)
}

struct Unsupported;

impl Prover for Unsupported {
    fn advance(&mut self, _work: u64, _limits: &Limits) -> Progress {
        Progress::Failed(Alarm {
            kind: Kind::Unsupported,
            span: None,
            message: "implementations have no proof".to_owned(),
            path: Vec::new(),
            effort: Effort::default(),
        })
    }

    fn effort(&self) -> Effort {
        Effort::default()
    }
}
