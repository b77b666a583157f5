//! Proofs for any number of threads: a thread-modular fixpoint, and two domains for it.

mod fixpoint;

// What both domains are built from.
mod arithmetic;
mod client;
#[cfg(test)]
mod coverage;
mod fate;
mod flow;
mod lists;
mod locals;
mod notes;
mod value;
mod writes;

mod pairs;
mod shape;

mod implementation;

use self::flow::largest_number;
pub(crate) use self::implementation::implementation_prover;
pub(crate) use self::shape::structure_prover;
#[cfg(test)]
pub(crate) use self::{
    coverage::Coverage, pairs::coverage::coverage as pairs_coverage,
    shape::coverage::coverage as shape_coverage, shape::tampered_prover,
};
use crate::limits::{Limits, Stop};
use crate::verdict::{Alarm, Effort, Proof};

/// A proof under way. It runs in turns, so that the explorer can have turns between them.
pub(crate) trait Prover: Send {
    /// Goes on for about `work` units, each of about a microsecond. Units are counted, not timed,
    /// so the answer does not depend on the machine or on the number of jobs.
    ///
    /// Call it again only after [`Progress::Paused`].
    fn advance(&mut self, work: u64, limits: &Limits) -> Progress;

    /// Whether an attempt has got far and then failed, so that the program may well be broken.
    fn has_stumbled(&self) -> bool;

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

/// Faults that tests put into the prover, and the option that the coverage audit needs.
#[cfg(test)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tampering {
    pub(crate) no_interference: bool,
    pub(crate) no_free: bool,
    pub(crate) no_reuse: bool,
    /// Moves no access, so that a view stands before each.
    pub(crate) unfused: bool,
}

/// What every proof shows.
const SAFETY: [&str; 4] = [
    "no access to a freed node",
    "no null dereference",
    "no use of an undefined value",
    "no failed assertion",
];
