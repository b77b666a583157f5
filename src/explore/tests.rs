//! The reductions lose no violation, and traces read as they should.

use std::rc::Rc;

use super::Problem;
use super::exhaustive::{Order, Search, Turn};
use super::machine::{Code, Reductions, Scope};
use crate::limits::Limits;
use crate::report::trace;
use crate::testing::{counterexample, implementation, structure};

macro_rules! case {
    ($path:literal) => {
        include_str!(concat!("../../tests/", $path, ".prog"))
    };
}

#[test]
fn the_plain_search_agrees_with_the_reduced_one() {
    let plain = Reductions {
        fusion: false,
        eager_frees: false,
        forgetting: false,
        symmetry: false,
    };
    let cases = [
        (case!("cases/structure/treiber"), "hp", 3),
        (case!("cases/structure/treiber"), "none", 3),
        (case!("cases/structure/treiber_no_recheck"), "hp", 3),
        (case!("cases/structure/stack_early_enterq"), "ebr", 3),
        (case!("cases/structure/stack_plain_push"), "gc", 2),
        (case!("cases/structure/stack_plain_push"), "gc", 4),
        (case!("cases/structure/queue_helper_retires"), "gc", 2),
        (case!("cases/structure/michael_scott"), "ebr", 2),
        (case!("cases/set/contains_ignores_mark"), "gc", 2),
    ];
    let mut outcomes = Vec::new();
    for (source, scheme, calls) in cases {
        let (_, program, scheme) = structure(source, scheme);
        let code = Rc::new(Code::new(Problem {
            program: &program,
            scheme: &scheme,
            slots: 0,
        }));
        let scope = Scope {
            calls_in_all: Some(calls),
            ..Scope::endless(2)
        };
        let hits = |reductions| {
            matches!(
                Search::new(&code, scope, reductions, Order::Depth).advance(
                    u64::MAX,
                    &Limits::default(),
                    0
                ),
                Turn::Hit(_)
            )
        };
        outcomes.push(hits(plain));
        assert_eq!(outcomes.last(), Some(&hits(Reductions::ALL)), "{source}");
    }
    assert!(outcomes.contains(&true) && outcomes.contains(&false));
}

fn rendered(
    (sources, program, scheme): (
        crate::source::Sources,
        crate::ir::Program,
        crate::observer::Scheme,
    ),
) -> String {
    let found = counterexample(&program, &scheme, 2, 4_000_000).expect("the program is broken");
    let text = anstream::adapter::strip_str(&trace::render(&found, &sources)).to_string();
    assert!(text.lines().all(|line| line.chars().count() <= 100));
    text
}

#[test]
fn a_hazard_pointer_that_comes_too_late() {
    insta::assert_snapshot!(rendered(structure(
        case!("cases/structure/treiber_no_recheck"),
        "hp"
    )));
}

#[test]
fn a_comparison_that_is_fooled() {
    insta::assert_snapshot!(rendered(structure(
        case!("programs/broken/aba_at_cas"),
        "none"
    )));
}

#[test]
fn a_history_that_no_order_explains() {
    insta::assert_snapshot!(rendered(structure(
        case!("cases/set/unlink_without_mark"),
        "gc"
    )));
}

#[test]
fn a_forbidden_free() {
    insta::assert_snapshot!(rendered(implementation(
        case!("cases/scheme/hp_skips_slot"),
        "hp",
        2
    )));
}
