//! No mutant of a correct program has both a proof and a counterexample.

use fastrand::Rng;

use super::benchmarks::{
    HELPING, IMPLEMENTATIONS, LARGE_SETS, OTHER_SCHEMES, RECYCLING, SEQUENCES, SETS, questions,
};
use super::expectation::Expectation;
use super::mutate::{self, fingerprint};
use super::question::{Case, Question};
use super::tally::{Search, Tally};
use super::{chosen_folder, weaken};
use crate::collections::Set;

/// A seeded sample of the distinct mutants that compile, or all if there are fewer.
fn mutants_of(original: &Question, count: usize, rng: &mut Rng) -> Vec<Case> {
    let mut seen = Set::from_iter([fingerprint(&original.case().program)]);
    let mut mutants = if original.is_c() {
        weaken::mutants(&original.source)
    } else {
        mutate::mutants(&original.source)
    };
    rng.shuffle(&mut mutants);
    let cases = (mutants.into_iter())
        .filter_map(|it| original.changed(it.source, &it.change).compile())
        .filter(|case| seen.insert(fingerprint(&case.program)));
    cases.take(count).collect()
}

fn audit(family: &str, originals: &[Question], each: usize, search: Search) {
    let rng = &mut Rng::with_seed(super::seed());
    let mutants = originals.iter().flat_map(|it| mutants_of(it, each, rng));
    Tally::of(&mutants.collect::<Vec<_>>(), search).report(family);
}

fn with_flags(originals: &[Question], flags: &str) -> Vec<Question> {
    originals.iter().map(|it| it.with_flags(flags)).collect()
}

/// The benchmarks that take no lock.
fn lock_free() -> Vec<Question> {
    questions(&[&SEQUENCES[2..12], &SETS[5..6], &SETS[8..]].concat())
}

/// The benchmarks that retire what they remove.
fn reclaiming() -> Vec<Question> {
    let mut all = questions(&[SEQUENCES, SETS, IMPLEMENTATIONS].concat());
    all.retain(|it| it.flags != "--smr gc");
    all
}

/// Stacks and queues with a client that may do less, or must accept more.
fn lenient() -> Vec<Question> {
    let all = questions(&SEQUENCES[2..12]);
    let variants = all.iter().flat_map(|it| {
        let [insert, remove] = match it.file.contains("queue") {
            true => ["enqueue", "dequeue"],
            false => ["push", "pop"],
        };
        [
            it.with_flags(&format!("--single {insert}")),
            it.with_flags(&format!("--single {remove}")),
            it.with_flags("--spurious-empty"),
        ]
    });
    variants.collect()
}

/// A quick test and a long one for each family, with the mutants that they take of each original.
macro_rules! families {
    ($($family:ident: $originals:expr, $few:expr, $many:expr;)*) => {$(
        mod $family {
            use super::*;

            #[test]
            fn some_mutants() {
                audit(stringify!($family), &$originals, $few, Search::QUICK);
            }

            #[test]
            #[ignore = "the long audit"]
            fn many_mutants() {
                audit(stringify!($family), &$originals, $many, Search::LONG);
            }
        }
    )*};
}

families! {
    stacks_and_queues: questions(&[SEQUENCES, OTHER_SCHEMES].concat()), 3, 60;
    sets: questions(SETS), 2, 30;
    implementations: questions(IMPLEMENTATIONS), 4, 50;
    recycling: questions(RECYCLING), 1, 40;
    helping: questions(HELPING), 5, 50;
    variations: Expectation::verified("tests/programs/correct"), 1, 10;
    features: Expectation::verified("src/audit/seeds/features"), 2, 60;
    lenient_clients: lenient(), 1, 12;
    lock_freedom: with_flags(&lock_free(), "--check lock-free"), 2, 30;
    leaks: with_flags(&reclaiming(), "--check leaks"), 1, 15;
    memory_orders: Expectation::verified("src/audit/seeds/weak"), 1, 40;
}

#[test]
#[ignore = "the long audit"]
fn many_mutants_of_large_sets() {
    audit("large_sets", &questions(LARGE_SETS), 10, Search::LONG);
}

#[test]
#[ignore = "the long audit"]
fn mutants_of_broken_programs() {
    let folder = chosen_folder("tests/programs/broken");
    let all = Expectation::all(&folder).into_iter();
    let originals: Vec<Question> = all.map(|it| it.question).collect();
    let each = 1000_usize.div_ceil(originals.len());
    audit(&folder, &originals, each, Search::LONG);
}
