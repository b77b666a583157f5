//! Programs in, and counterexamples or their absence out.

pub(super) mod litmus;
