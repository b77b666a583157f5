//! Programs whose verdict is known, against the prover alone.

use rayon::prelude::*;

use super::benchmarks::{IMPLEMENTATIONS, OTHER_SCHEMES, SEQUENCES, SETS, questions};
use super::chosen_folder;
use super::engines::{Budget, counterexample, excludes, is_complete, prove};
use super::expectation::Expectation;
use super::question::Question;
use super::restate::restatements;
use crate::verdict::Kind;

/// The most work that the explorer needs for a broken program.
const SEARCH: u64 = 4_000_000;

fn is_proved(question: &Question) -> bool {
    let case = question.case();
    prove(case.problem(), Budget::AMPLE).is_ok_and(|it| is_complete(&it, case.problem()))
}

/// `None` for safety: one bug often reaches several of its kinds, and any may be reported.
fn property(kind: Option<Kind>) -> Option<Kind> {
    kind.filter(|it| matches!(it, Kind::Deadlock | Kind::NotLockFree | Kind::Leak))
}

/// What is wrong, if anything.
fn fault(expected: &Expectation) -> Option<String> {
    let case = expected.question.case();
    let problem = case.problem();
    let proof = prove(problem, Budget::AMPLE);
    let kind = Kind::ALL.into_iter().find(|it| it.name() == expected.kind);
    assert!(kind.is_some() || expected.kind.is_empty(), "no such kind");
    let fault = match (&*expected.verdict, proof) {
        ("verified", Ok(proved)) if is_complete(&proved, problem) => return None,
        ("verified", Ok(proved)) => {
            let alarm = proved.livelock.or(proved.deadlock)?;
            format!("no proof of progress ({})", alarm.message)
        }
        ("verified", Err(Some(alarm))) => format!("no proof ({})", alarm.message),
        ("verified", Err(None)) => "no proof within the budget".to_owned(),
        ("violated" | "broken", Ok(proved)) if kind.is_none_or(|it| excludes(&proved, it)) => {
            "A FALSE PROOF".to_owned()
        }
        ("broken", _) => return None,
        ("violated", _) => match counterexample(problem, SEARCH) {
            Some(trace) if property(kind) == property(Some(trace.kind)) => return None,
            Some(trace) => format!("a counterexample of the kind {}", trace.kind.name()),
            None => "no counterexample".to_owned(),
        },
        (other, _) => panic!("`{other}` is no verdict"),
    };
    Some(format!("{} has {fault}", expected.question.title()))
}

fn check(folder: &str) {
    let all = Expectation::all(folder);
    let faults: Vec<String> = all.par_iter().with_max_len(1).filter_map(fault).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn no_broken_program_is_proved() {
    check(&chosen_folder("tests/programs/broken"));
}

#[test]
fn each_correct_program_gets_its_verdict() {
    check("tests/programs/correct");
}

#[test]
#[ignore = "the long audit"]
fn each_seed_is_proved() {
    check("src/audit/seeds/features");
    check("src/audit/seeds/weak");
}

fn assert_all_proved(all: &[Question]) {
    let unproved = all.par_iter().with_max_len(1).filter(|it| !is_proved(it));
    let titles: Vec<String> = unproved.map(Question::title).collect();
    assert!(titles.is_empty(), "no proof of\n{}", titles.join("\n"));
}

#[test]
fn each_benchmark_is_proved() {
    let all = [SEQUENCES, SETS, OTHER_SCHEMES, IMPLEMENTATIONS].concat();
    let without_deadlock = |it: &Question| it.with_flags("--check deadlock");
    assert_all_proved(
        &questions(&all)
            .iter()
            .map(without_deadlock)
            .collect::<Vec<_>>(),
    );
}

#[test]
fn restating_a_benchmark_changes_no_verdict() {
    let restated = |original: &Question| -> Vec<Question> {
        let all = restatements(&original.source).into_iter();
        all.map(|(how, text)| original.changed(text, how)).collect()
    };
    let originals = questions(&[SEQUENCES, &SETS[..4]].concat());
    assert_all_proved(&originals.iter().flat_map(restated).collect::<Vec<_>>());
}

#[test]
fn a_lock_free_benchmark_that_retires_fails_with_no_protection() {
    let lock_free = questions(&[&SEQUENCES[2..12], &SETS[3..]].concat());
    for original in lock_free.iter().filter(|it| it.flags != "--smr gc") {
        let case = original.with_flags("--smr none").case();
        assert!(
            prove(case.problem(), Budget::TIGHT).is_err()
                && counterexample(case.problem(), SEARCH).is_some(),
            "{}",
            original.file
        );
    }
}
