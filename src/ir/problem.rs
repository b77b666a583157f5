//! The whole question that the prover and the explorer are each asked.

use super::Program;
use crate::observer::Scheme;
use crate::spec::{Checks, Memory};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Problem<'a> {
    pub(crate) program: &'a Program,
    pub(crate) scheme: &'a Scheme,
    pub(crate) options: Options,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Options {
    pub(crate) memory: Memory,
    pub(crate) checks: Checks,
    /// The client of an implementation uses the slots `0..slots`.
    pub(crate) slots: usize,
    /// A removal that overlaps another call may report that it found nothing.
    pub(crate) spurious_empty: bool,
    /// Narrow counters are taken not to wrap.
    pub(crate) no_wrap: bool,
}

impl Problem<'_> {
    /// Whether a load from a freed node yields an undefined value, and is no error.
    pub(crate) fn forgives_loads(&self) -> bool {
        self.scheme.is_optimistic && self.program.subject != super::Subject::Implementation
    }
}
