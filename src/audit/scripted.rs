//! The prover finds the one execution of each script.

use rayon::prelude::*;

use super::engines::{Budget, counterexample, prove};
use super::question::Question;
use super::{script, seeds};
use crate::verdict::Kind;

/// Says whether the prover got as far as the assertion, and raised no other alarm first.
fn reaches_the_end(seed: u64) -> Result<bool, String> {
    let scheme = ["gc", "gc", "gc", "none"][seed as usize % 4];
    let (file, flags) = (
        format!("script_{seed}.prog"),
        format!("--adt none --smr {scheme}"),
    );
    let case = Question::new(&file, &script::program(seed), &flags).case();
    // The scripts themselves are checked too.
    assert!(
        seed >= 30 || counterexample(case.problem(), 4_000_000).is_some(),
        "{}",
        case.question.in_full()
    );
    match prove(case.problem(), Budget::TIGHT) {
        Ok(_) => Err(case.question.in_full()),
        Err(alarm) => Ok(alarm.is_some_and(|it| it.kind == Kind::Assertion)),
    }
}

fn check(count: u64) {
    let results: Vec<_> = seeds(count).into_par_iter().map(reaches_the_end).collect();
    let faults = results.iter().filter_map(|result| result.as_ref().err());
    let (proved, shortest) = (faults.clone().count(), faults.min_by_key(|text| text.len()));
    let reached = results.iter().filter(|result| **result == Ok(true)).count();
    println!("scripts: {count} programs, {reached} followed to their assertion, {proved} proved");
    if let Some(script) = shortest {
        panic!("a false proof of {script}");
    }
    assert!(reached as u64 > count / 3);
}

#[test]
fn some_scripts() {
    check(300);
}

#[test]
#[ignore = "the long audit"]
fn many_scripts() {
    check(10_000);
}
