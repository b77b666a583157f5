//! Proofs for any number of threads: a thread-modular fixpoint, and a domain for each subject.

mod fixpoint;
mod flow;
mod notes;
pub(crate) mod smr;
pub(crate) mod structure;

use self::flow::largest_number;
use crate::limits::{Limits, Stop};
use crate::verdict::{Alarm, Effort, Proof};

/// A proof under way. It runs in turns, so that the explorer can have turns between them.
pub(crate) trait Prover {
    /// Goes on for about `work` units, each of about a microsecond. Units are counted, not timed,
    /// so the answer does not depend on the machine or on the number of jobs.
    ///
    /// Call it again only after [`Progress::Paused`].
    fn advance(&mut self, work: u64, limits: &Limits) -> Progress;

    /// The size of the attempt so far.
    fn effort(&self) -> Effort;
}

#[derive(Debug)]
pub(crate) enum Progress {
    Paused,
    Proved(Proof),
    Failed(Alarm),
    Stopped(Stop),
}
