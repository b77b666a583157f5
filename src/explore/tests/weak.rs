//! Structures and implementations under weak memory: the scheme's promise, and the order of calls.

use super::Case;
use crate::explore::relies_on_seq_cst;
use crate::front::Mode;
use crate::spec::Memory::{self, C11, Tso};
use crate::verdict::Kind;

/// Treiber's stack under hazard pointers, with holes for the order of the push and of the re-check.
fn stack(publish: &str, confirm: &str, memory: Memory) -> Case {
    let source = format!(
        "struct node {{ data_t value; struct node *next; }}; static _Atomic(struct node *) top;
        void push(data_t value) {{
            struct node *node = malloc(sizeof *node), *seen = LOAD(top, relaxed); node->value = value;
            do node->next = seen; while (!SWAP(top, seen, node, {publish}));
        }}
        data_t pop(void) {{
            for (;;) {{
                struct node *first = LOAD(top, acquire);
                if (!first) {{ unprotect(0); return EMPTY; }}
                protect(first, 0);
                if (first != LOAD(top, {confirm}) || !SWAP(top, first, first->next, relaxed)) continue;
                data_t value = first->value;
                unprotect(0); retire(first); return value;
            }}
        }}"
    );
    Case::c(&source, "hp", None).with(|it| it.memory = memory)
}

#[test]
fn the_promise_of_hazard_pointers_is_enough_for_a_stack_that_releases_and_acquires() {
    assert_eq!(stack("release", "acquire", C11).within(2, 2), Ok(None));
    assert_eq!(stack("relaxed", "relaxed", Tso).within(2, 2), Ok(None));
}

#[test]
fn a_node_that_is_published_without_a_release() {
    insta::assert_snapshot!(stack("relaxed", "acquire", C11).rendered());
}

#[test]
fn a_relaxed_confirmation_does_not_cover_a_reused_address() {
    let trace = stack("release", "relaxed", C11).counterexample();
    assert_eq!(trace.kind, Kind::DataRace);
    assert!(
        trace.advice[0].contains("make the relaxed load of top"),
        "{:?}",
        trace.advice
    );
}

#[test]
fn two_threads_may_each_miss_the_others_insertion() {
    let source = "struct node { int key; _Atomic(struct node *) next; }; static struct node head;
        bool add(int key) {
            for (struct node *left = &head;;) {
                struct node *right = LOAD(left->next, acquire);
                if (right && right->key == key) return false;
                if (right && right->key < key) { left = right; continue; }
                struct node *node = malloc(sizeof *node); node->key = key; atomic_init(&node->next, right);
                if (SWAP(left->next, right, node, release)) return true;
            }
        }
        bool contains(int key) {
            struct node *node = LOAD(head.next, acquire);
            while (node && node->key < key) node = LOAD(node->next, acquire);
            return node && node->key == key;
        }
        bool delete(int key) { return contains(key); }";
    let mut case = Case::c(source, "gc", None).with(|it| it.memory = C11);
    case.program.operations.retain(|it| it.name != "delete");
    let trace = case.counterexample();
    assert_eq!((trace.kind, trace.threads), (Kind::NotLinearizable, 2));
    assert!(trace.cause.contains("misses"), "{}", trace.cause);
}

/// Hazard pointers with one slot, and with holes for the body of `protect`, the order with which a slot
/// is cleared, and what precedes the scan.
fn hazard_pointers(announce: &str, clear: &str, before_scan: &str, memory: Memory) -> Case {
    let source = format!(
        "struct record {{ _Atomic(void *) slot; struct record *next; }};
        static _Atomic(struct record *) records; static _Thread_local struct record *self;
        void join(void) {{
            self = calloc(1, sizeof *self);
            struct record *first = LOAD(records, relaxed);
            do self->next = first; while (!SWAP(records, first, self, release));
        }}
        void protect(void *node, int slot) {{ {announce} }}
        void unprotect(int slot) {{ STORE(self->slot, NULL, {clear}); }}
        void retire(void *node) {{
            {before_scan};
            for (struct record *it = LOAD(records, acquire); it; it = it->next)
                if (LOAD(it->slot, acquire) == node) return;
            free(node);
        }}"
    );
    Case::try_c(&source, "hp", Mode::Implementation)
        .unwrap()
        .with(|it| it.memory = memory)
}

const FENCED: &str = "STORE(self->slot, node, release); FENCE;";
const UNFENCED: &str = "STORE(self->slot, node, release);";

#[test]
fn an_implementation_needs_both_fences() {
    for memory in [Tso, C11] {
        assert_eq!(
            hazard_pointers(FENCED, "release", "FENCE", memory).within(2, 2),
            Ok(None)
        );
        for (announce, before_scan) in [(UNFENCED, "FENCE"), (FENCED, "")] {
            let trace = hazard_pointers(announce, "release", before_scan, memory).counterexample();
            assert_eq!(trace.kind, Kind::ForbiddenFree);
            assert!(
                trace.advice[0].contains("add a seq_cst fence"),
                "{:?}",
                trace.advice
            );
        }
    }
}

#[test]
fn the_end_of_a_protection_must_release_except_on_x86() {
    let relaxed = |memory| hazard_pointers(FENCED, "relaxed", "FENCE", memory).within(2, 2);
    assert_eq!(
        (relaxed(C11), relaxed(Tso)),
        (Ok(Some(Kind::ForbiddenFree)), Ok(None))
    );
}

#[test]
fn a_seq_cst_store_in_place_of_the_fence_gets_a_seq_cst_client() {
    let case = hazard_pointers("STORE(self->slot, node, seq_cst);", "release", "FENCE", C11);
    assert!(relies_on_seq_cst(&case.program, &case.scheme));
    assert_eq!(case.within(2, 2), Ok(None));
    let fenced = hazard_pointers(FENCED, "seq_cst", "FENCE", C11);
    assert!(!relies_on_seq_cst(&fenced.program, &fenced.scheme));
}
