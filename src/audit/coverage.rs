//! Every state that random runs reach has a view, and the domain keeps its laws.
//!
//! A step that the prover has lost shows here even if no assertion depends on it.

use rayon::prelude::*;

use super::benchmarks::{SEQUENCES, SETS, questions};
use super::grammar::Grammar;
use super::question::Case;
use super::seeds;
use crate::explore::audit::{Runs, Snapshot};
use crate::ir::Problem;
use crate::proof::Coverage;

const WORK: u64 = 200_000;

/// How many states of these runs have one of the views, and how many have none.
fn measure(case: &Case, coverage: &Coverage, views: &[usize], runs: u64) -> (u64, u64) {
    let program = coverage.program();
    // No thread sees a state inside `init` or an atomic block. A reused address is another node in a view.
    let is_visible = |state: &Snapshot| {
        state.threads.last().is_some_and(|init| init.pc.is_none())
            && state
                .threads
                .iter()
                .filter_map(|it| it.pc)
                .all(|pc| !program.code[pc].atomic)
            && state.objects.iter().all(|it| !it.is_reused)
    };
    let (mut machine, mut counts) = (
        Runs::new(
            Problem {
                program,
                ..case.problem()
            },
            4,
            3,
        ),
        (0, 0),
    );
    for seed in seeds(runs) {
        machine.run(seed, 300, |state| {
            if is_visible(state) {
                let is_covered = views.iter().any(|&view| coverage.covers(view, state));
                *(if is_covered {
                    &mut counts.0
                } else {
                    &mut counts.1
                }) += 1;
            }
        });
    }
    counts
}

/// Gives the number of states, of the programs that have a proof.
fn check(cases: &[Case], runs: u64) -> u64 {
    let check = |case: &Case| {
        let coverage = Coverage::of(case.problem(), WORK)?;
        let (covered, missed) = measure(case, &coverage, &coverage.idle_views(), runs);
        assert_eq!(missed, 0, "{}", case.question.in_full());
        Some(covered)
    };
    let covered: Vec<u64> = cases.par_iter().filter_map(check).collect();
    let states = covered.iter().sum();
    println!("{states} states of {} programs are covered", covered.len());
    states
}

fn benchmarks() -> Vec<Case> {
    let questions = questions(&[SEQUENCES, SETS].concat());
    questions.iter().map(|it| it.case()).collect()
}

/// They have atomic blocks, lists, exchanges of several words, and loops that never end.
fn random_programs(count: u64) -> Vec<Case> {
    let grammars = [
        Grammar::parse("heap.prog", include_str!("grammars/heap.prog.grammar")),
        Grammar::parse(
            "ownership.prog",
            include_str!("grammars/ownership.prog.grammar"),
        ),
        Grammar::parse(
            "progress.prog",
            include_str!("grammars/progress.prog.grammar"),
        ),
    ];
    let questions = itertools::iproduct!(&grammars, seeds(count));
    questions
        .map(|(grammar, seed)| grammar.question(seed).case())
        .collect()
}

#[test]
fn the_states_of_the_benchmarks_have_views() {
    assert!(check(&benchmarks(), 10) > 10_000);
}

#[test]
fn the_states_of_some_random_programs_have_views() {
    assert!(check(&random_programs(40), 5) > 5_000);
}

#[test]
#[ignore = "the long audit"]
fn the_states_of_many_programs_have_views() {
    check(&benchmarks(), 300);
    check(&random_programs(1000), 20);
}

#[test]
fn a_missing_view_is_noticed() {
    let case = questions(&[("ms_queue_gc", "--smr gc")])[0].case();
    let coverage = Coverage::of(case.problem(), WORK).expect("it has a proof");
    let views = coverage.idle_views();
    let (_, missed) = measure(&case, &coverage, &views[..views.len() - 1], 10);
    assert!(missed > 0);
}

#[test]
fn the_domain_keeps_its_laws() {
    benchmarks().par_iter().for_each(|case| {
        let coverage = Coverage::of(case.problem(), WORK).expect("it has a proof");
        let broken = coverage.broken_laws(&mut fastrand::Rng::with_seed(1));
        assert!(broken.is_empty(), "{}: {broken:?}", case.question.title());
    });
}
