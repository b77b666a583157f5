//! Counterexamples read as they should.

use itertools::Itertools;

use super::Case;
use crate::front::Mode;
use crate::spec::Adt;
use crate::verdict::{Kind, Stage};

#[test]
fn a_hazard_pointer_that_comes_too_late() {
    insta::assert_snapshot!(
        Case::structure(case!("cases/structure/treiber_no_recheck.prog"), "hp").rendered()
    );
}

#[test]
fn a_comparison_that_is_fooled() {
    insta::assert_snapshot!(
        Case::structure(case!("cases/structure/stack_snapshot_aba.prog"), "none").rendered()
    );
}

#[test]
fn a_history_that_no_order_explains() {
    insta::assert_snapshot!(
        Case::structure(case!("cases/set/unlink_without_mark.prog"), "gc").rendered()
    );
}

#[test]
fn a_forbidden_free() {
    insta::assert_snapshot!(
        Case::implementation(case!("cases/scheme/hp_skips_slot.prog"), "hp").rendered()
    );
}

#[test]
fn an_aba_shows_two_lives_with_a_pool_and_with_the_programs_own_free_list() {
    let pooled = Case::structure(case!("cases/structure/treiber_delete.prog"), "pool");
    for case in [
        pooled,
        Case::structure(case!("programs/broken/aba_through_free_list.prog"), "gc"),
    ] {
        let trace = case.counterexample();
        assert!(trace.cause.starts_with("An ABA"), "{}", trace.cause);
        assert!(
            trace
                .guilty
                .unwrap()
                .stages
                .iter()
                .any(|it| it.0 == Stage::Reused)
        );
    }
}

#[test]
fn a_heap_shows_a_variable_once_and_no_protection_that_nothing_needs() {
    let trace =
        Case::structure(case!("cases/structure/queue_ignores_cas.prog"), "gc").counterexample();
    assert!(
        trace
            .steps
            .iter()
            .any(|step| step.heap.locals.iter().any(|it| it.len() > 1))
    );
    for step in &trace.steps {
        assert!(
            step.heap
                .locals
                .iter()
                .all(|it| it.iter().map(|it| &it.name).all_unique())
        );
        assert!(step.heap.nodes.iter().all(|node| !node.protected));
        let has_returned = step.text.starts_with("returns");
        assert!(
            !has_returned
                || step.heap.locals[step.thread.unwrap()].is_empty()
                || std::ptr::eq(step, trace.steps.last().unwrap())
        );
    }
}

#[track_caller]
fn hinted_flags(case: &Case) -> Vec<String> {
    let flags = |advice: &String| {
        advice
            .split('`')
            .find(|it| it.starts_with("--"))
            .map(str::to_owned)
    };
    case.counterexample()
        .advice
        .iter()
        .filter_map(flags)
        .collect()
}

#[test]
fn a_counterexample_names_the_flag_that_would_change_the_question() {
    let as_stack = Mode::Structure {
        adt: Some(Adt::Stack),
    };
    assert_eq!(
        hinted_flags(&Case::load(
            case!("cases/structure/coarse_queue.prog"),
            "gc",
            as_stack
        )),
        ["--adt queue"]
    );
    assert_eq!(
        hinted_flags(&Case::structure(
            case!("cases/structure/treiber_delete.prog"),
            "gc"
        )),
        ["--single pop"]
    );
    let gives_up = Case::structure(case!("cases/structure/stack_gives_up.prog"), "gc");
    assert!(hinted_flags(&gives_up).contains(&"--spurious-empty".to_owned()));
    assert_eq!(
        gives_up.with(|it| it.spurious_empty = true).within(2, 2),
        Ok(None)
    );
}

#[test]
fn a_bug_that_no_flag_excuses_gets_no_hint() {
    let trace =
        Case::structure(case!("cases/structure/queue_link_unset.prog"), "gc").counterexample();
    assert_eq!((trace.kind, trace.advice.len()), (Kind::Uninitialized, 0));
}
