//! The reductions lose no violation, and what is not covered is a gap.

use std::rc::Rc;

use super::Case;
use crate::explore::audit::{Life, Runs, Value};
use crate::explore::machine::{Assumptions, Code, Reductions, Scope, Setting};
use crate::explore::search::{Order, Search, Turn};
use crate::limits::Limits;
use crate::spec::Memory;
use crate::verdict::Kind;

/// The fewest calls with which two threads break the program, if that is at most `most`.
fn fewest_calls(case: &Case, most: u32, reductions: Reductions) -> Option<u32> {
    let code = Rc::new(match reductions.fusion {
        true => Code::new(case.problem(), Memory::Sc),
        false => Code::whole(case.problem(), Memory::Sc),
    });
    (1..=most).find(|&calls| {
        let setting = Setting::new(
            Scope::endless(2).with_calls(calls),
            &Assumptions::new(&code),
        );
        let mut search = Search::new(
            &code,
            Setting {
                reductions,
                ..setting
            },
            Order::Depth,
        )
        .unwrap();
        matches!(
            search.advance(u64::MAX, &Limits::default(), 0),
            Turn::Hit(_)
        )
    })
}

#[test]
fn the_plain_search_needs_as_many_calls_as_the_reduced_one() {
    let cases = [
        (
            Case::structure(case!("cases/structure/treiber.prog"), "hp"),
            2,
        ),
        (
            Case::structure(case!("cases/structure/treiber.prog"), "none"),
            3,
        ),
        (
            Case::structure(case!("cases/structure/treiber_delete.prog"), "gc"),
            3,
        ),
        (
            Case::structure(case!("cases/structure/treiber_no_recheck.prog"), "hp"),
            3,
        ),
        (
            Case::structure(case!("cases/structure/stack_early_enterq.prog"), "ebr"),
            3,
        ),
        (
            Case::structure(case!("cases/structure/stack_plain_push.prog"), "gc"),
            4,
        ),
        (
            Case::structure(case!("cases/structure/stack_late_data.prog"), "gc"),
            3,
        ),
        (
            Case::structure(case!("cases/structure/queue_helper_retires.prog"), "gc"),
            2,
        ),
        (
            Case::structure(case!("cases/structure/michael_scott.prog"), "ebr"),
            2,
        ),
        (
            Case::structure(case!("cases/set/marker_and_unlinker_retire.prog"), "gc"),
            3,
        ),
        (
            Case::implementation(case!("cases/scheme/hp_skips_slot.prog"), "hp"),
            3,
        ),
        (
            Case::implementation(case!("cases/scheme/hp_two_fields.prog"), "hp"),
            2,
        ),
    ];
    let mut outcomes = Vec::new();
    for (index, (case, most)) in cases.iter().enumerate() {
        outcomes.push(fewest_calls(case, *most, Reductions::NONE));
        assert_eq!(
            fewest_calls(case, *most, Reductions::ALL),
            outcomes[index],
            "case {index}"
        );
    }
    assert!(outcomes.contains(&None) && outcomes.contains(&Some(3)));
}

#[test]
fn a_write_before_an_atomic_block_that_never_happens_is_seen() {
    let source = "shared bool Flag;
        void set() { Flag = true; atomic { assume(false); } }
        void check() { assert(!Flag); }";
    assert_eq!(
        Case::plain(source, "gc").counterexample().kind,
        Kind::Assertion
    );
}

#[test]
fn a_write_before_an_endless_local_loop_is_seen() {
    let source = "shared bool Flag;
        void set() { Flag = true; while (true) { assume(true); if (*) assume(false); } }
        void check() { assert(!Flag); }";
    assert_eq!(
        Case::plain(source, "gc").within(2, 1),
        Ok(Some(Kind::Assertion))
    );
}

#[test]
fn a_field_is_not_taken_for_immutable_because_its_writer_holds_the_last_pointer() {
    let source = "struct Node { int state = 0; }; shared Node* Slot;
        void init() { Slot = new Node(); }
        void take() { Node* node; atomic { node = Slot; Slot = NULL; } if (node != NULL) node->state = 1; }
        void look() { Node* node = Slot; if (node != NULL) assert(node->state == 0); }";
    assert_eq!(
        Case::plain(source, "gc").within(2, 1),
        Ok(Some(Kind::Assertion))
    );
}

#[test]
fn a_queue_that_compares_its_values_gets_equal_ones() {
    let source = "struct Node { data_t data; Node* next; }; shared Node* Top;
        atomic void push(data_t value) {
            if (Top != NULL && Top->data == value) return;
            Node* node = new Node(); node->data = value; node->next = Top; Top = node;
        }
        atomic data_t pop() {
            Node* top = Top; if (top == NULL) return EMPTY;
            Top = top->next; return top->data;
        }";
    assert_eq!(
        Case::structure(source, "gc").counterexample().kind,
        Kind::NotLinearizable
    );
}

#[test]
fn a_threshold_is_reached_by_a_long_run() {
    let source = "shared int Count; atomic void count() { Count++; assert(Count < 300); }";
    assert_eq!(Case::plain(source, "gc").counterexample().calls.len(), 301);
}

#[test]
fn what_the_search_does_not_follow_is_a_gap() {
    let gap = |source| Case::plain(source, "gc").within(1, 1).unwrap_err();
    assert!(
        gap("shared int Count; void count() { while (*) { Count++; assert(Count > 0); } }")
            .contains("counts")
    );
    assert!(
        gap("shared bool Ready; void init() { assume(Ready); } void run() { }")
            .contains("`init` cannot end")
    );
}

#[test]
fn random_runs_show_each_instruction_and_reuse_addresses() {
    let case = Case::structure(case!("cases/structure/treiber.prog"), "hp");
    let mut runs = Runs::new(case.problem(), 2, 3);
    let (mut reached, mut has_reuse, mut is_held) =
        (vec![false; case.program.code.len()], false, false);
    for seed in 0..40 {
        let violation = runs.run(seed, 400, |state| {
            for thread in &state.threads {
                thread.pc.inspect(|pc| reached[pc.index()] = true);
                assert!(
                    thread
                        .locals
                        .values()
                        .all(|it| !matches!(it, Value::List(_)))
                );
            }
            has_reuse |= state.objects.iter().any(|it| it.is_reused);
            is_held |= state
                .objects
                .iter()
                .any(|it| it.life == Life::Retired && it.protectors != 0);
        });
        assert_eq!(violation, None);
    }
    // A state comes after a step, and an invocation is one.
    assert!(reached[1..].iter().all(|&it| it) && has_reuse && is_held);
}
