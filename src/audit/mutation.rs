//! No mutant, and no random program, is both proved and broken by an execution.

use fastrand::Rng;
use rayon::prelude::*;

use super::benchmarks::{Benchmark, IMPLEMENTATIONS, LARGE_SETS, SEQUENCES, SETS, SLOTS};
use super::expectation::Expectation;
use super::mutate::{fingerprint, mutants};
use super::random;
use crate::collections::Set;
use crate::ir::{Adt, Mode, Program};
use crate::observer::Scheme;
use crate::testing::{Answer, is_proved, is_violated, try_load};

/// The work that the explorer spends on refuting a proof, and at most on a program that has none.
const SEARCH_AFTER_PROOF: u64 = 150_000;
const SEARCH: u64 = 4_000_000;

pub(super) struct Case {
    pub(super) description: String,
    pub(super) program: Program,
    pub(super) scheme: Scheme,
}

/// Runs the prover and the explorer, each alone.
fn judge(case: &Case, search: u64) -> Answer {
    let Case {
        description,
        program,
        scheme,
    } = case;
    let judged = std::panic::catch_unwind(|| {
        let is_proved = is_proved(program, scheme, SLOTS);
        (
            is_proved,
            is_violated(
                program,
                scheme,
                SLOTS,
                if is_proved {
                    SEARCH_AFTER_PROOF
                } else {
                    search
                },
            ),
        )
    });
    match judged.unwrap_or_else(|_| panic!("a panic on {description}")) {
        (true, true) => panic!("a false proof of {description}"),
        (true, false) => Answer::Proved,
        (false, true) => Answer::Violated,
        (false, false) => Answer::Unknown,
    }
}

/// Gives the share of unknowns, in percent.
fn audit(name: &str, cases: &[Case], search: u64) -> f64 {
    let answers: Vec<Answer> = cases
        .par_iter()
        .with_max_len(1)
        .map(|case| judge(case, search))
        .collect();
    for (case, _) in cases
        .iter()
        .zip(&answers)
        .filter(|entry| *entry.1 == Answer::Unknown)
    {
        println!(
            "unknown: {}",
            case.description.lines().next().unwrap_or_default()
        );
    }
    let [proved, violated, unknown] = [Answer::Proved, Answer::Violated, Answer::Unknown]
        .map(|kind| answers.iter().filter(|&&it| it == kind).count());
    println!(
        "{name}: {} in all, {proved} proved, {violated} violated, {unknown} unknown",
        cases.len()
    );
    assert!(proved > 0 && violated > 0, "the sample is one-sided");
    100.0 * unknown as f64 / cases.len() as f64
}

/// A seeded sample of the distinct mutants that compile, or all if there are fewer.
fn mutants_of(
    name: &str,
    source: &str,
    load: impl Fn(&str) -> Option<(Program, Scheme)>,
    count: usize,
) -> Vec<Case> {
    let mut seen = Set::from_iter([fingerprint(&load(source).unwrap().0)]);
    let mut mutants = mutants(source);
    Rng::with_seed(1).shuffle(&mut mutants);
    let cases = mutants.into_iter().filter_map(|mutant| {
        let (program, scheme) = load(&mutant.source)?;
        seen.insert(fingerprint(&program)).then(|| Case {
            description: format!("{name}, {}\n{}", mutant.change, mutant.source),
            program,
            scheme,
        })
    });
    cases.take(count).collect()
}

fn sample(benchmarks: &[Benchmark], each: usize) -> Vec<Case> {
    let of = |it: &Benchmark| mutants_of(it.name, it.source(), |source| it.load(source), each);
    benchmarks.iter().flat_map(of).collect()
}

/// These need the plans that no benchmark does: offers, hints, sections and fine views.
fn sample_of_variations(each: usize) -> Vec<Case> {
    let of = |it: &Expectation| mutants_of(&it.name, &it.source, |source| it.load(source), each);
    let variations = Expectation::all("correct");
    let proved = variations.iter().filter(|it| it.verdict == "verified");
    proved.flat_map(of).collect()
}

pub(super) fn random_programs(seeds: std::ops::Range<u64>) -> Vec<Case> {
    let case = |seed| {
        let rng = &mut Rng::with_seed(seed);
        let source = random::program(rng);
        let scheme = match seed % 6 {
            0 => random::observer(rng, &random::HAZARDS),
            1 => random::observer(rng, &random::EPOCHS),
            other => ["gc", "none", "ebr", "hp"][other as usize - 2].to_owned(),
        };
        let description = format!("seed {seed}\n{source}\nunder {scheme}");
        let (_, program, scheme) = try_load(
            &source,
            &scheme,
            Mode::Structure {
                adt: Some(Adt::None),
            },
        )
        .ok()?;
        Some(Case {
            description,
            program,
            scheme,
        })
    };
    seeds.filter_map(case).collect()
}

/// Correct programs under schemes that are nearly right for them.
fn random_observers(seeds: std::ops::Range<u64>) -> Vec<Case> {
    let programs = [
        SEQUENCES[3],
        SEQUENCES[4],
        SEQUENCES[7],
        SEQUENCES[8],
        IMPLEMENTATIONS[0],
    ];
    let case = |seed| {
        let benchmark = programs[seed as usize % programs.len()];
        let family = if benchmark.scheme == "hp" {
            &random::HAZARDS
        } else {
            &random::EPOCHS
        };
        let observer = random::observer(&mut Rng::with_seed(seed), family);
        let mode = if benchmark.is_implementation() {
            Mode::Implementation { slots: SLOTS }
        } else {
            Mode::Structure { adt: None }
        };
        let (_, program, scheme) = try_load(benchmark.source(), &observer, mode).ok()?;
        Some(Case {
            description: format!("{} with seed {seed}\n{observer}", benchmark.name),
            program,
            scheme,
        })
    };
    seeds.filter_map(case).collect()
}

#[test]
fn some_mutants() {
    let cases = [
        sample(SEQUENCES, 10),
        sample(SETS, 4),
        sample(&IMPLEMENTATIONS[..3], 6),
    ];
    cases
        .iter()
        .for_each(|cases| assert!(audit("mutants", cases, SEARCH / 8) <= 25.0));
}

#[test]
fn some_random_programs_and_observers() {
    audit(
        "random programs",
        &random_programs(0..100),
        SEARCH_AFTER_PROOF,
    );
    audit(
        "random observers",
        &random_observers(0..40),
        SEARCH_AFTER_PROOF,
    );
}

#[test]
#[ignore = "the long audit"]
fn many_mutants_of_stacks_and_queues() {
    let cases = sample(SEQUENCES, 200);
    assert!(audit("stacks and queues", &cases, SEARCH) <= 2.0 && cases.len() >= 2000);
}

#[test]
#[ignore = "the long audit"]
fn many_mutants_of_sets() {
    let cases: Vec<Case> = sample(SETS, 98)
        .into_iter()
        .chain(sample(LARGE_SETS, 10))
        .collect();
    assert!(audit("sets", &cases, SEARCH) <= 5.0 && cases.len() >= 1000);
}

#[test]
#[ignore = "the long audit"]
fn many_mutants_of_implementations() {
    let cases = sample(IMPLEMENTATIONS, 104);
    assert!(audit("implementations", &cases, SEARCH) <= 5.0 && cases.len() >= 500);
}

#[test]
#[ignore = "the long audit"]
fn many_mutants_of_variations() {
    audit("variations", &sample_of_variations(40), SEARCH / 8);
}

#[test]
#[ignore = "the long audit"]
fn many_random_programs_and_observers() {
    audit(
        "random programs",
        &random_programs(0..2000),
        SEARCH_AFTER_PROOF,
    );
    audit(
        "random observers",
        &random_observers(0..500),
        SEARCH_AFTER_PROOF,
    );
}
