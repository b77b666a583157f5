//! Deadlocks, lock-freedom and leaks.

use super::Case;
use crate::explore::{Finding, Hunt, frees_something};
use crate::limits::Limits;
use crate::verdict::Kind;

/// A stack under a spin lock, with a hole for what `pop` does when it is empty.
fn locked_stack(when_empty: &str) -> Case {
    let source = format!(
        "struct Node {{ data_t data; Node* next; }}; shared Node* Top; shared bool Locked;
        void lock() {{ while (!CAS(&Locked, false, true)) {{}} }}
        void push(data_t value) {{
            Node* node = new Node(); node->data = value;
            lock(); node->next = Top; Top = node; Locked = false;
        }}
        data_t pop() {{
            lock();
            while (Top == NULL) {{ {when_empty} }}
            Node* top = Top; Top = top->next; Locked = false;
            return top->data;
        }}"
    );
    Case::structure(&source, "gc")
}

#[test]
fn a_lock_that_is_kept_is_a_deadlock() {
    insta::assert_snapshot!(locked_stack("return EMPTY;").rendered());
}

#[test]
fn waiting_for_an_element_is_a_deadlock_only_under_the_lock() {
    assert_eq!(locked_stack("").within(2, 1), Ok(Some(Kind::Deadlock)));
    assert_eq!(
        locked_stack("Locked = false; lock();").within(2, 2),
        Ok(None)
    );
}

#[test]
fn a_call_that_stops_at_an_assume_is_no_deadlock_unless_that_is_atomic() {
    let waits = |wait: &str| {
        Case::plain(
            &format!("shared bool Never; void wait() {{ {wait} }}"),
            "gc",
        )
        .within(1, 1)
    };
    assert_eq!(waits("assume(Never);"), Ok(None));
    assert_eq!(waits("atomic { assume(Never); }"), Ok(Some(Kind::Deadlock)));
}

#[test]
fn a_wait_that_only_a_far_future_ends_is_not_called_a_deadlock() {
    let source = "shared int Count;
        atomic void count() { if (Count < 4000) Count++; }
        void wait() { while (Count != 4000) {} }";
    assert!(
        Case::plain(source, "gc")
            .within(1, 1)
            .unwrap_err()
            .contains("a call waits")
    );
}

#[test]
fn an_address_comes_back_unless_the_waiting_thread_protects_it() {
    let source = "struct Node { bool unused; }; shared Node* Slot;
        void init() { Slot = new Node(); }
        atomic void replace() { Node* old = Slot; Slot = new Node(); retire(old); }
        void wait() { leaveQ(); Node* first = Slot; while (Slot != first) {} enterQ(); }";
    assert_eq!(
        Case::plain(source, "ebr").within(2, 1),
        Ok(Some(Kind::Deadlock))
    );
    assert_eq!(Case::plain(source, "none").within(2, 1), Ok(None));
}

#[test]
fn a_ticket_that_is_never_served_is_a_deadlock() {
    let source = "shared int Next, Serving; shared bool Skip;
        void run() {
            int mine; atomic { mine = Next; Next++; }
            while (Serving != mine) {}
            if (*) Serving = mine + 1;
        }";
    assert_eq!(
        Case::plain(source, "gc").counterexample().kind,
        Kind::Deadlock
    );
}

#[test]
fn a_lock_is_not_lock_free_and_treibers_stack_is() {
    let locked =
        locked_stack("Locked = false; return EMPTY;").with(|it| it.checks.lock_free = true);
    let Some(Finding::Violation(trace)) =
        Hunt::for_progress(locked.problem()).advance(50_000, &Limits::default())
    else {
        panic!("the lock is not found");
    };
    assert_eq!((trace.kind, trace.threads), (Kind::NotLockFree, 2));
    assert!(
        trace.steps[trace.cycle.unwrap()..]
            .iter()
            .all(|it| it.text.starts_with("CAS fails"))
    );
    let treiber = Case::structure(case!("cases/structure/treiber.prog"), "hp");
    assert_eq!(
        treiber.with(|it| it.checks.lock_free = true).within(2, 2),
        Ok(None)
    );
}

#[test]
fn a_leak_ends_at_the_step_that_loses_the_node() {
    let trace = locked_stack("Locked = false; return EMPTY;")
        .with(|it| it.checks.leaks = true)
        .counterexample();
    assert_eq!(trace.message, "pop() loses the last pointer to n1");
    let kept = "struct Node { bool unused; }; threadlocal Node* mine;
        void keep() { if (*) delete mine; else retire(mine); mine = new Node(); }";
    assert_eq!(
        Case::plain(kept, "none")
            .with(|it| it.checks.leaks = true)
            .within(2, 2),
        Ok(None)
    );
}

#[test]
fn a_full_table_of_threads_is_a_bound_and_no_violation() {
    let source =
        "shared int Count; shared bool Busy[2]; threadlocal int id; threadlocal bool known;
        void run() {
            if (!known) { atomic { id = Count; Count++; } known = true; }
            Busy[id] = true;
        }";
    let case = Case::plain(source, "gc");
    assert_eq!(case.within(3, 1), Ok(None));
    assert_eq!(
        Hunt::new(case.problem()).searched().conditions,
        ["there are at most 2 threads"]
    );
}

#[test]
fn an_implementation_is_seen_to_free_unless_it_cannot() {
    let frees = |threshold: &str| {
        let source = format!(
            "threadlocal List<void*> retired; threadlocal int count;
            void retire(void* node) {{
                retired.add(node); count++;
                if ({threshold}) {{ for (void* old : retired) delete old; retired.clear(); count = 0; }}
            }}"
        );
        frees_something(
            Case::implementation(&source, "none").problem(),
            &Limits::default(),
        )
    };
    assert_eq!(
        (frees("count == 40"), frees("count < 0")),
        (Ok(true), Ok(false))
    );
}
