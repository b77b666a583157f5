//! The shipped programs, each with the flags under which it is correct.

use super::question::Question;
use crate::driver::examples;

/// A path below `benchmarks/` without its `.prog`, and flags.
pub(super) type Benchmark = (&'static str, &'static str);

pub(super) const SEQUENCES: &[Benchmark] = &[
    ("coarse_stack", "--smr none"),
    ("coarse_queue", "--smr none"),
    ("treiber_gc", "--smr gc"),
    ("treiber_ebr", "--smr ebr"),
    ("treiber_hp", "--smr hp"),
    ("treiber_opt_hp", "--smr hp"),
    ("ms_queue_gc", "--smr gc"),
    ("ms_queue_ebr", "--smr ebr"),
    ("ms_queue_hp", "--smr hp"),
    ("dglm_queue_gc", "--smr gc"),
    ("dglm_queue_ebr", "--smr ebr"),
    ("dglm_queue_hp", "--smr hp"),
    ("sets/two_lock_queue", "--smr none"),
    ("sets/spin_lock_stack", "--smr none"),
];

pub(super) const SETS: &[Benchmark] = &[
    ("sets/coarse_set", "--smr none"),
    ("sets/hand_over_hand_set", "--smr none"),
    ("sets/lazy_list", "--smr ebr"),
    ("sets/vy_dcas_set", "--smr ebr"),
    ("sets/vy_dcas_set_hp", "--smr hp"),
    ("sets/vy_cas_set", "--smr ebr"),
    ("sets/orvyy_set", "--smr ebr"),
    ("sets/orvyy_set_hp", "--smr hp"),
    ("sets/michael_set", "--smr ebr"),
    ("sets/harris_list", "--smr ebr"),
];

/// Their proofs are the largest, so only the long audit has them.
pub(super) const LARGE_SETS: &[Benchmark] = &[
    ("sets/vy_cas_set_hp", "--smr hp"),
    ("sets/orvyy_set_transfer", "--smr hp_transfer"),
    ("sets/michael_set_hp", "--smr hp"),
    ("sets/michael_set_transfer", "--smr hp_transfer"),
];

pub(super) const OTHER_SCHEMES: &[Benchmark] = &[
    ("schemes/quiescent_stack", "--smr quiescent"),
    ("schemes/dta_stack", "--smr dta"),
    ("schemes/qsense_stack", "--smr qsense"),
    ("schemes/transfer_stack", "--smr hp_transfer"),
];

/// Tags, counts, eras, signals and optimistic access.
pub(super) const RECYCLING: &[Benchmark] = &[
    ("schemes/tagged_stack", "--smr gc"),
    ("schemes/pool_queue", "--smr pool"),
    ("schemes/valois_stack", "--smr pool"),
    ("schemes/link_count_hp_queue", "--smr hp"),
    ("schemes/link_count_ebr_queue", "--smr ebr"),
    ("schemes/he_stack", "--smr he"),
    ("schemes/ibr_stack", "--smr ibr"),
    ("schemes/own_eras_stack", "--smr none"),
    ("schemes/own_intervals_stack", "--smr none"),
    ("schemes/oa_stack", "--smr oa"),
    ("schemes/threadscan_stack", "--smr threadscan"),
    ("schemes/dta_recovery_stack", "--smr dta"),
    ("schemes/he_impl", "--spec he --slots 1"),
    ("schemes/ibr_impl", "--spec ibr"),
    ("schemes/quiescent_impl", "--spec quiescent"),
];

pub(super) const HELPING: &[Benchmark] = &[
    ("schemes/offer_stack", "--smr gc"),
    ("schemes/elimination_stack", "--smr ebr"),
    ("schemes/combining_stack", "--smr gc"),
];

pub(super) const IMPLEMENTATIONS: &[Benchmark] = &[
    ("hp_impl", "--spec hp"),
    ("ebr_impl", "--spec ebr"),
    ("schemes/hp_reuse_impl", "--spec hp"),
    ("schemes/ebr_pinned_impl", "--spec ebr"),
    ("schemes/qsbr_impl", "--spec qsbr"),
];

pub(super) fn questions(benchmarks: &[Benchmark]) -> Vec<Question> {
    let question = |&(name, flags): &Benchmark| {
        let file = format!("{name}.prog");
        let example = examples::ALL.iter().find(|example| example.0 == file);
        Question::new(&file, example.expect("it is shipped").1, flags)
    };
    benchmarks.iter().map(question).collect()
}
