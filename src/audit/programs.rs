//! The programs of `tests/programs`, and the benchmarks restated, against the prover alone.

use rayon::prelude::*;

use super::benchmarks::{SEQUENCES, SETS, SLOTS};
use super::expectation::Expectation;
use super::restate::restatements;
use crate::limits::Limits;
use crate::proof::{Progress, Tampering, structure_prover, tampered_prover};
use crate::testing::{counterexample, is_proved, structure};
use crate::verdict::Reuse;

fn is_met(expected: &Expectation) -> bool {
    let Expectation { name, verdict, .. } = expected;
    let (program, scheme) =
        (expected.load(&expected.source)).unwrap_or_else(|| panic!("{name} does not compile"));
    is_proved(&program, &scheme, SLOTS) == (verdict == "verified")
        && (verdict != "violated"
            || counterexample(&program, &scheme, SLOTS, 4_000_000)
                .is_some_and(|trace| trace.kind.name().starts_with(&expected.kind)))
}

#[test]
fn each_program_gets_its_verdict() {
    let all = ["broken", "correct"].map(Expectation::all);
    let unmet = all.par_iter().flatten().filter(|it| !is_met(it));
    assert_eq!(unmet.map(|it| &*it.name).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn restating_a_benchmark_changes_no_verdict() {
    [SEQUENCES, SETS].concat().par_iter().for_each(|benchmark| {
        for (how, source) in restatements(benchmark.source()) {
            let (program, scheme) = benchmark
                .load(&source)
                .unwrap_or_else(|| panic!("{benchmark:?} {how}:\n{source}"));
            assert!(is_proved(&program, &scheme, SLOTS), "{benchmark:?} {how}");
        }
    });
}

#[test]
fn table_one_is_proved_on_each_route() {
    for benchmark in &SEQUENCES[..12] {
        let (program, scheme) = benchmark.load(benchmark.source()).unwrap();
        for route in [Reuse::One, Reuse::All] {
            let progress = structure_prover(&program, &scheme, Some(route))
                .advance(u64::MAX, &Limits::default());
            assert!(
                matches!(&progress, Progress::Proved(proof) if proof.reuse == Some(route)),
                "{benchmark:?}: {progress:?}"
            );
        }
    }
}

#[test]
fn a_lock_free_benchmark_that_retires_fails_with_no_protection() {
    let lock_free = SEQUENCES[2..12]
        .iter()
        .chain(&SETS[3..])
        .filter(|benchmark| benchmark.scheme != "gc");
    for benchmark in lock_free {
        let (_, program, scheme) = structure(benchmark.source(), "none");
        assert!(
            !is_proved(&program, &scheme, 0)
                && counterexample(&program, &scheme, 0, 4_000_000).is_some(),
            "{benchmark:?}"
        );
    }
}

#[test]
fn a_prover_that_misses_something_proves_a_broken_program() {
    let honest = Tampering::default();
    let cases = [
        (
            include_str!("../../tests/cases/structure/stack_plain_push.prog"),
            "gc",
            Tampering {
                no_interference: true,
                ..honest
            },
        ),
        (
            include_str!("../../tests/cases/structure/treiber_no_recheck.prog"),
            "hp",
            Tampering {
                no_free: true,
                ..honest
            },
        ),
        (
            include_str!("../../tests/programs/broken/aba_at_cas.prog"),
            "none",
            Tampering {
                no_reuse: true,
                ..honest
            },
        ),
    ];
    for (source, scheme, tampering) in cases {
        let (_, program, scheme) = structure(source, scheme);
        let proves = |tampering| {
            matches!(
                tampered_prover(&program, &scheme, tampering).advance(u64::MAX, &Limits::default()),
                Progress::Proved(_)
            )
        };
        assert!(
            proves(tampering)
                && !proves(honest)
                && counterexample(&program, &scheme, 0, 4_000_000).is_some(),
            "{tampering:?}"
        );
    }
}

#[test]
fn an_observer_with_other_names_gives_the_same_views() {
    let rename = |text: &str| {
        [
            ("unprotect", "drop"),
            ("protect", "hold"),
            ("idle", "x"),
            ("held", "idle"),
            ("hp", "ebr"),
        ]
        .iter()
        .fold(text.to_owned(), |text, (old, new)| text.replace(old, new))
    };
    let views = |source: &str, scheme: &str| {
        let (_, program, scheme) = structure(source, scheme);
        let Progress::Proved(proof) =
            structure_prover(&program, &scheme, None).advance(u64::MAX, &Limits::default())
        else {
            panic!("no proof")
        };
        (proof.effort.views, proof.reuse)
    };
    let (source, observer) = (
        SEQUENCES[8].source(),
        include_str!("../../observers/hp.obs"),
    );
    assert_eq!(
        views(source, "hp"),
        views(&rename(source), &rename(observer))
    );
}
