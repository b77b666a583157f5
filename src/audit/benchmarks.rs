//! The shipped programs, each with the schemes under which it is correct.

use crate::driver::examples;
use crate::ir::{Mode, Program};
use crate::observer::Scheme;
use crate::testing::try_load;

pub(super) const SLOTS: usize = 2;

#[derive(Clone, Copy, Debug)]
pub(super) struct Benchmark {
    pub(super) name: &'static str,
    pub(super) scheme: &'static str,
}

const fn row(name: &'static str, scheme: &'static str) -> Benchmark {
    Benchmark { name, scheme }
}

pub(super) const SEQUENCES: &[Benchmark] = &[
    row("coarse_stack", "none"),
    row("coarse_queue", "none"),
    row("treiber_gc", "gc"),
    row("treiber_ebr", "ebr"),
    row("treiber_hp", "hp"),
    row("treiber_opt_hp", "hp"),
    row("ms_queue_gc", "gc"),
    row("ms_queue_ebr", "ebr"),
    row("ms_queue_hp", "hp"),
    row("dglm_queue_gc", "gc"),
    row("dglm_queue_ebr", "ebr"),
    row("dglm_queue_hp", "hp"),
    row("sets/two_lock_queue", "none"),
    row("sets/spin_lock_stack", "none"),
];

pub(super) const SETS: &[Benchmark] = &[
    row("sets/coarse_set", "none"),
    row("sets/hand_over_hand_set", "none"),
    row("sets/lazy_list", "ebr"),
    row("sets/vy_dcas_set", "ebr"),
    row("sets/vy_dcas_set_hp", "hp"),
    row("sets/vy_cas_set", "ebr"),
    row("sets/orvyy_set", "ebr"),
    row("sets/orvyy_set_hp", "hp"),
    row("sets/michael_set", "ebr"),
    row("sets/harris_list", "ebr"),
];

/// Their proofs are the largest, so only the long audit has them.
pub(super) const LARGE_SETS: &[Benchmark] = &[
    row("sets/vy_cas_set_hp", "hp"),
    row("sets/orvyy_set_transfer", "hp_transfer"),
    row("sets/michael_set_hp", "hp"),
    row("sets/michael_set_transfer", "hp_transfer"),
];

pub(super) const IMPLEMENTATIONS: &[Benchmark] = &[
    row("hp_impl", "hp"),
    row("ebr_impl", "ebr"),
    row("schemes/hp_reuse_impl", "hp"),
    row("schemes/ebr_pinned_impl", "ebr"),
    row("schemes/qsbr_impl", "qsbr"),
];

impl Benchmark {
    pub(super) fn source(self) -> &'static str {
        let path = format!("{}.prog", self.name);
        examples::ALL
            .iter()
            .find(|example| example.0 == path)
            .expect("it is shipped")
            .1
    }

    pub(super) fn is_implementation(self) -> bool {
        self.name.ends_with("_impl")
    }

    /// Some version of the benchmark, if it compiles.
    pub(super) fn load(self, source: &str) -> Option<(Program, Scheme)> {
        let mode = if self.is_implementation() {
            Mode::Implementation { slots: SLOTS }
        } else {
            Mode::Structure { adt: None }
        };
        try_load(source, self.scheme, mode)
            .ok()
            .map(|(_, program, scheme)| (program, scheme))
    }
}
