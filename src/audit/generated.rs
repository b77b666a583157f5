//! No random program, and no benchmark under a random observer, has both a proof and a counterexample.

use fastrand::Rng;

use super::benchmarks::{IMPLEMENTATIONS, SEQUENCES, questions};
use super::grammar::Grammar;
use super::observers::{EPOCHS, HAZARDS, observer};
use super::question::{Case, Question};
use super::tally::{Search, Tally};
use super::{chosen_folder, files, seeds};

/// A random program under a random scheme.
fn both_random(heap: &Grammar, seed: u64) -> Option<Case> {
    let family = [&HAZARDS, &EPOCHS][seed as usize % 2];
    let question = Question {
        observer: Some(observer(&mut Rng::with_seed(seed), family)),
        ..heap.question(seed).with_flags("--smr random.obs")
    };
    question.compile()
}

/// A correct program under a scheme that is nearly right for it.
fn under_random_observer(seed: u64) -> Option<Case> {
    let benchmarks = [&SEQUENCES[3..5], &SEQUENCES[7..9], &IMPLEMENTATIONS[..2]].concat();
    let benchmark = questions(&benchmarks).swap_remove(seed as usize % benchmarks.len());
    let (flag, scheme) = benchmark.flags.split_once(' ').expect("it names a scheme");
    let family = if scheme == "hp" { &HAZARDS } else { &EPOCHS };
    let question = Question {
        flags: format!("{flag} random_{seed}.obs"),
        observer: Some(observer(&mut Rng::with_seed(seed), family)),
        ..benchmark
    };
    question.compile()
}

fn tally(generate: impl Fn(u64) -> Option<Case>, count: u64, search: Search) -> Tally {
    let cases: Vec<Case> = seeds(count).filter_map(generate).collect();
    assert!(cases.len() as u64 > count / 2, "few of them compile");
    Tally::of(&cases, search)
}

fn random_programs(folder: &str, count: u64, search: Search) {
    let grammars = files(folder, &["grammar"]).into_iter();
    let tallies = grammars.map(|path| {
        let grammar = Grammar::read(&path);
        // Each C program costs a run of the compiler.
        let count = count / if grammar.name.ends_with(".c") { 2 } else { 1 };
        let tally = tally(|seed| Some(grammar.question(seed).case()), count, search);
        println!("random {}: {tally}", grammar.name);
        tally
    });
    tallies.collect::<Vec<_>>().iter().for_each(Tally::check);
}

fn random_observers(count: u64, search: Search) {
    let heap = include_str!("grammars/heap.prog.grammar");
    let heap = Grammar::parse("heap.prog", heap);
    tally(under_random_observer, count, search).report("benchmarks under random observers");
    tally(|seed| both_random(&heap, seed), 2 * count, search)
        .report("random programs under random observers");
}

#[test]
fn some_random_programs() {
    random_programs("src/audit/grammars", 30, Search::QUICK);
}

#[test]
fn some_random_observers() {
    random_observers(12, Search::QUICK);
}

#[test]
#[ignore = "the long audit"]
fn many_random_programs() {
    random_programs(&chosen_folder("src/audit/grammars"), 1000, Search::QUICK);
}

#[test]
#[ignore = "the long audit"]
fn many_random_observers() {
    random_observers(200, Search::LONG);
}
