//! Every thread of every state that random runs of four threads reach has a view.

use rayon::prelude::*;

use super::benchmarks::{Benchmark, IMPLEMENTATIONS, LARGE_SETS, SEQUENCES, SETS, SLOTS};
use super::mutation::{Case, random_programs};
use crate::explore::Problem;
use crate::proof::{Coverage, Tampering, pairs_coverage, shape_coverage};
use crate::testing::is_proved;

fn measure(benchmark: Benchmark, tampering: Tampering, runs: u64) -> Coverage {
    let (program, scheme) = benchmark.load(benchmark.source()).unwrap();
    let problem = Problem {
        program: &program,
        scheme: &scheme,
        slots: SLOTS,
    };
    let by_pairs =
        (benchmark.is_implementation()).then(|| pairs_coverage(problem, tampering, 0..runs));
    (by_pairs.flatten())
        .or_else(|| shape_coverage(problem, tampering, 0..runs))
        .unwrap_or_else(|| panic!("{benchmark:?} has no fixpoint"))
}

fn check(benchmarks: &[Benchmark], runs: u64) {
    let checked = benchmarks.par_iter().map(|&benchmark| {
        let coverage = measure(benchmark, Tampering::default(), runs);
        assert!(
            coverage.missed.is_none() && coverage.checked > runs,
            "{benchmark:?}: {coverage:?}"
        );
        coverage.checked
    });
    println!("{} threads in states are covered", checked.sum::<u64>());
}

/// A missing view shows here even if no assertion of the program depends on it.
fn check_random_programs(seeds: std::ops::Range<u64>) {
    let measure = |case: &Case| {
        let Case {
            description,
            program,
            scheme,
        } = case;
        let problem = Problem {
            program,
            scheme,
            slots: SLOTS,
        };
        let coverage = is_proved(program, scheme, SLOTS)
            .then(|| shape_coverage(problem, Tampering::default(), 0..20))??;
        assert!(coverage.missed.is_none(), "{description}\n{coverage:?}");
        Some(coverage.checked)
    };
    let checked: Vec<u64> = random_programs(seeds)
        .par_iter()
        .filter_map(measure)
        .collect();
    let threads: u64 = checked.iter().sum();
    println!(
        "{threads} threads in states of {} random programs are covered",
        checked.len()
    );
    assert!(threads > 0);
}

#[test]
fn views_cover_states_of_random_programs() {
    check_random_programs(0..100);
}

#[test]
#[ignore = "the long audit"]
fn views_cover_states_of_many_random_programs() {
    check_random_programs(0..5000);
}

#[test]
fn views_cover_concrete_states() {
    check(
        &[SEQUENCES, &SETS[..4], &SETS[8..9], &IMPLEMENTATIONS[..3]].concat(),
        12,
    );
}

#[test]
fn shapes_cover_an_implementation_only_with_interference() {
    let benchmark = IMPLEMENTATIONS[4];
    let (program, scheme) = benchmark.load(benchmark.source()).unwrap();
    let problem = Problem {
        program: &program,
        scheme: &scheme,
        slots: SLOTS,
    };
    for no_interference in [false, true] {
        let tampering = Tampering {
            no_interference,
            ..Tampering::default()
        };
        let coverage = shape_coverage(problem, tampering, 0..12).unwrap();
        assert_eq!(coverage.missed.is_some(), no_interference, "{coverage:?}");
    }
}

#[test]
#[ignore = "the long audit"]
fn views_cover_many_concrete_states() {
    check(
        &[SEQUENCES, SETS, LARGE_SETS, IMPLEMENTATIONS].concat(),
        200,
    );
}

#[test]
fn a_prover_that_misses_something_fails_the_audit() {
    let honest = Tampering::default();
    let [stack, implementation] = [SEQUENCES[4], IMPLEMENTATIONS[0]];
    let faults = [
        (
            stack,
            Tampering {
                no_interference: true,
                ..honest
            },
        ),
        (
            stack,
            Tampering {
                no_free: true,
                ..honest
            },
        ),
        (
            implementation,
            Tampering {
                no_interference: true,
                ..honest
            },
        ),
    ];
    for (benchmark, tampering) in faults {
        assert!(
            measure(benchmark, tampering, 100).missed.is_some(),
            "{tampering:?}"
        );
    }
}
