//! Sections that nest, calls that wait, pools, and observers that track several addresses.

use super::Case;
use crate::verdict::Kind;

/// One cell that readers follow and a writer replaces, with holes for both.
fn cell(reader: &str, disposal: &str) -> String {
    format!(
        "struct Node {{ int data = 1; }}; shared Node* Slot;
        void init() {{ Slot = new Node(); }}
        void use(Node* node) {{ assert(node->data == 1); }}
        void read() {{ {reader} }}
        void write() {{ Node* node = new Node(); Node* old; atomic {{ old = Slot; Slot = node; }} {disposal} }}"
    )
}

fn under_rcu(reader: &str, disposal: &str) -> Option<Kind> {
    let reader = reader
        .replace('[', "rcu_read_lock();")
        .replace(']', "rcu_read_unlock();");
    Case::plain(&cell(&reader, disposal), "rcu")
        .within(2, 2)
        .unwrap()
}

#[test]
fn only_the_outermost_unlock_ends_a_section() {
    assert_eq!(
        under_rcu("[ Node* node = Slot; [ ] use(node); ]", "retire(old);"),
        None
    );
    assert_eq!(
        under_rcu("[ Node* node = Slot; ] [ use(node); ]", "retire(old);"),
        Some(Kind::UseAfterFree)
    );
    assert_eq!(
        under_rcu("[ use(Slot); ] ]", "retire(old);"),
        Some(Kind::Assertion)
    );
}

#[test]
fn a_grace_period_waits_for_open_sections_even_its_own() {
    assert_eq!(
        under_rcu("[ use(Slot); ]", "synchronize_rcu(); delete old;"),
        None
    );
    assert_eq!(
        under_rcu("[ use(Slot); ]", "delete old;"),
        Some(Kind::UseAfterFree)
    );
    assert_eq!(
        under_rcu("[ use(Slot); synchronize_rcu(); ]", "retire(old);"),
        Some(Kind::Deadlock)
    );
}

#[test]
fn an_implementation_must_not_end_a_grace_period_early() {
    let rcu = |wait: &str| {
        let source = format!(
            "shared int Readers; threadlocal int depth;
            atomic void rcu_read_lock() {{ if (depth == 0) Readers++; depth++; }}
            atomic void rcu_read_unlock() {{ depth--; if (depth == 0) Readers--; }}
            void synchronize_rcu() {{ {wait} }}
            void retire(void* node) {{ }}"
        );
        Case::implementation(&source, "rcu").within(2, 2)
    };
    assert_eq!(rcu("assume(Readers == 0);"), Ok(None));
    assert_eq!(rcu("assume(Readers < 2);"), Ok(Some(Kind::ForbiddenFree)));
}

#[test]
fn a_pooled_node_may_be_read_but_not_pooled_again() {
    let under_pool = |disposal| Case::plain(&cell("use(Slot);", disposal), "pool").within(2, 2);
    assert_eq!(under_pool("delete old;"), Ok(None));
    assert_eq!(
        under_pool("retire(old); delete old;"),
        Ok(Some(Kind::DoubleRetire))
    );
}

#[test]
fn a_node_comes_from_the_pool_with_its_old_fields() {
    let source = "struct Node { int lives; };
        void run() { Node* node = new Node(); node->lives++; assert(node->lives < 3); delete node; }";
    let case = Case::plain(source, "pool");
    assert_eq!(
        (case.within(1, 2), case.within(1, 3)),
        (Ok(None), Ok(Some(Kind::Assertion)))
    );
}

#[test]
fn a_protection_follows_a_chain_of_copies_upwards_only() {
    let copies = |slots: [usize; 3]| {
        let [first, second, third] = slots;
        let reader = format!(
            "Node* node = Slot; protect(node, {first}); if (node != Slot) return;
            protect(node, {second}); unprotect({first}); protect(node, {third}); unprotect({second}); use(node);"
        );
        Case::plain(&cell(&reader, "retire(old);"), "hp_transfer").within(2, 1)
    };
    assert_eq!(copies([0, 3, 7]), Ok(None));
    assert_eq!(copies([0, 3, 2]), Ok(Some(Kind::UseAfterFree)));
    assert_eq!(copies([0, 7, 8]), Ok(Some(Kind::UseAfterFree)));
}

#[test]
fn an_observer_may_relate_two_addresses() {
    let in_order = "observer order { track ptr first, ptr second; initial none; bad broken;
        none -> one on retire(t, a) if a == first; one -> both on retire(t, a) if a == second;
        one, both -> none on free(a) if a == first; both -> broken on free(a) if a == second && a != first; }";
    let frees = |victim: &str| {
        let source = format!(
            "shared void* Older;
            atomic void retire(void* node) {{
                if (Older == NULL) Older = node; else {{ delete {victim}; if (Older != {victim}) return; Older = node; }}
            }}"
        );
        Case::implementation(&source, in_order).within(1, 3)
    };
    assert_eq!(
        (frees("Older"), frees("node")),
        (Ok(None), Ok(Some(Kind::ForbiddenFree)))
    );
}
