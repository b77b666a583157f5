//! `verify --impl`: both proofs, and their fit.

use serde_json::Value;

use crate::sandbox::{STACK, Sandbox, edited, line_of, shipped, strings};

/// Hazard pointers with a fence on each side, whose scan is right for slot 0.
const HAZARDS: &str = r#"#include <stdatomic.h>
#include <stdlib.h>
#include "tmr.h"
struct record { _Atomic(void *) slot[2]; struct record *next; };
static _Atomic(struct record *) records;
static _Thread_local struct record *self;
void join(void) {
    self = calloc(1, sizeof *self);
    struct record *first = atomic_load(&records);
    do self->next = first; while (!atomic_compare_exchange_weak(&records, &first, self));
}
void protect(void *node, int slot) {
    atomic_store(&self->slot[slot], node);
    atomic_thread_fence(memory_order_seq_cst);
}
void unprotect(int slot) { atomic_store(&self->slot[slot], NULL); }
void retire(void *node) {
    atomic_thread_fence(memory_order_seq_cst);
    for (struct record *it = atomic_load(&records); it != NULL; it = it->next)
        if (atomic_load(&it->slot[0]) == node) return;
    free(node);
}
"#;

/// All that the scheme `none` asks for.
const EAGER: &str = "void retire(void* address) { delete address; }\n";

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .write("hp.prog", shipped("benchmarks/hp_impl.prog"))
        .write("coarse.prog", shipped("benchmarks/coarse_stack.prog"))
        .write("eager.prog", EAGER);
    sandbox
}

#[track_caller]
fn assert_says(result: &Value, verdict: &str, cause: &str) {
    let message = result["message"].as_str().unwrap();
    assert!(
        result["verdict"] == verdict && message.contains(cause),
        "{result}"
    );
}

#[test]
fn two_proofs_that_fit_leave_only_joining_and_parting_to_the_client() {
    let result = sandbox().result("verify stack.prog --impl hp.prog");
    assert_eq!(
        [&result["verdict"], &result["implementation"]],
        ["verified", "hp.prog"]
    );
    assert_eq!(result["slots"], 1);
    let conditions = strings(&result["conditions"]).join("\n");
    assert!(
        conditions.contains("`join`") && conditions.contains("`part`"),
        "{conditions}"
    );
    assert!(
        !conditions.contains("the reclaimer frees only"),
        "{conditions}"
    );
}

#[test]
fn a_fault_in_either_half_is_one_of_the_whole() {
    let sandbox = sandbox();
    sandbox.write("hasty.prog", edited(STACK, "if (top != Top) continue;", ""));
    let result = sandbox.result("verify hasty.prog --impl hp.prog");
    assert_eq!(
        [&result["verdict"], &result["source"]],
        ["violated", "hasty.prog"]
    );

    let deaf = format!("void protect(void* a, int i) {{}}\nvoid unprotect(int i) {{}}\n{EAGER}");
    let result = sandbox
        .write("deaf.prog", deaf)
        .result("verify stack.prog --impl deaf.prog");
    assert_says(&result, "violated", "in the implementation deaf.prog");
    assert_eq!(
        [&result["kind"], &result["source"]],
        ["forbidden-free", "deaf.prog"]
    );

    sandbox
        .run("verify stack.prog --impl eager.prog")
        .refuses("does not define `protect`");
    sandbox
        .run("verify stack.prog --impl missing.prog")
        .refuses("missing.prog");
    sandbox
        .run("verify coarse.prog --smr pool --impl eager.prog")
        .refuses("freed nodes readable");
}

#[test]
fn the_implementation_is_proved_for_the_slots_that_the_structure_uses() {
    let sandbox = sandbox();
    sandbox.write(
        "third.prog",
        edited(
            &edited(STACK, "top, 0)", "top, 2)"),
            "unprotect(0)",
            "unprotect(2)",
        ),
    );
    let result = sandbox.result("verify third.prog --impl hp.prog");
    assert_says(&result, "violated", "in the implementation");
    assert_eq!(result["slots"], 3);
}

#[test]
fn a_slot_that_is_computed_must_be_shown_to_be_in_range() {
    let sandbox = sandbox();
    let clears = "retire(top); for (int i = 1; i < 2; i++) unprotect(i);";
    sandbox.write("a.prog", edited(STACK, "retire(top);", clears));
    let result = sandbox.result("verify a.prog --impl hp.prog");
    assert_eq!(
        (&result["verdict"], result["slots"].as_u64()),
        (&"verified".into(), Some(2))
    );
    let result = sandbox.result("verify a.prog --impl hp.prog --slots 1");
    assert_says(&result, "unknown", "the slots 0 to 0");
    assert_eq!(result["line"], line_of(STACK, "retire(top);"));
}

#[test]
fn a_structure_that_retires_null_does_not_fit() {
    let sandbox = sandbox();
    let text = edited(
        &sandbox.read("coarse.prog"),
        "data_t pop() {",
        "data_t pop() { retire(Spare);",
    );
    sandbox.write("a.prog", text + "shared Node* Spare;\n");
    sandbox.run("verify a.prog").exits(0);
    assert_says(
        &sandbox.result("verify a.prog --impl eager.prog"),
        "unknown",
        "retire NULL",
    );
}

#[test]
fn where_the_scheme_declares_join_and_part_the_calls_must_lie_between_them() {
    let sandbox = sandbox();
    sandbox.write(
        "members.obs",
        "observer members { calls join(), part(); initial s; bad b; }",
    );
    sandbox.write(
        "members.prog",
        format!("void join() {{}}\nvoid part() {{}}\n{EAGER}"),
    );
    let result = |body: &str| {
        let head = "struct Node { Node* next; };\nthreadlocal bool joined;\nshared Node* Top;";
        sandbox.write(
            "a.prog",
            format!("{head}\nvoid work() {{ Top = NULL; {body} retire(new Node()); }}"),
        );
        sandbox.result("verify a.prog --adt none --smr members.obs --impl members.prog")
    };
    let once = "if (!joined) { join(); joined = true; }";
    assert_eq!(result(once)["verdict"], "verified");
    assert_says(&result(""), "unknown", "before `join`");
    assert_says(&result("join();"), "unknown", "join twice");
    assert_says(
        &result(&format!("{once} part();")),
        "unknown",
        "after `part`",
    );
}

#[test]
fn the_fields_that_an_implementation_keeps_in_nodes_must_be_its_own() {
    let sandbox = sandbox();
    let stamps = |fields: &str| {
        let node = format!("struct Node {{ {fields} bool stamp; }};");
        format!("{node}\nvoid retire(Node* node) {{ node->stamp = true; delete node; }}")
    };
    let result = |fields: &str, structure: &str| {
        sandbox.write("stamps.prog", stamps(fields));
        sandbox.result(&format!("verify {structure} --impl stamps.prog"))
    };
    let both = "data_t data; Node* next;";
    let roomy = edited(
        &sandbox.read("coarse.prog"),
        "Node* next;",
        "Node* next; bool stamp;",
    );
    sandbox.write("roomy.prog", roomy);
    assert_says(&result("", "roomy.prog"), "unknown", "a field of its own");
    assert_says(&result(both, "coarse.prog"), "unknown", "no room");
    assert_eq!(result(both, "roomy.prog")["verdict"], "verified");
}

#[test]
fn seq_cst_accesses_in_place_of_fences_need_a_structure_that_has_them_too() {
    let sandbox = sandbox();
    let stack = shipped("benchmarks/c/treiber.c");
    let acquire = "top != atomic_load_explicit(&stack->top, memory_order_acquire)";
    sandbox
        .write(
            "weak.c",
            edited(&stack, "top != atomic_load(&stack->top)", acquire),
        )
        .write("strong.c", &stack)
        .write("fenced.c", HAZARDS)
        .write(
            "unfenced.c",
            edited(HAZARDS, "atomic_thread_fence(memory_order_seq_cst);", ""),
        );
    sandbox.run("verify weak.c --impl fenced.c").exits(0);

    let result = sandbox.result("verify weak.c --impl unfenced.c");
    assert_says(&result, "unknown", "must be seq_cst too");
    assert_eq!(result["line"], line_of(&stack, "top != atomic_load"));

    let result = sandbox.result("verify strong.c --impl unfenced.c");
    assert_eq!(result["verdict"], "verified");
    let conditions = strings(&result["conditions"]).join("\n");
    assert!(conditions.contains("fence after `join`"), "{conditions}");
    assert!(!conditions.contains("own atomic accesses"), "{conditions}");
}

#[test]
fn a_suite_finds_the_implementation_beside_itself_and_names_its_functions() {
    let sandbox = sandbox();
    let rows = "tmr-suite 1\nverified verify ../coarse.prog --impl own.prog --impl-name drop=retire\n\
                violated:forbidden-free verify ../coarse.prog --smr gc --impl ../eager.prog";
    sandbox
        .write("suite/own.prog", edited(EAGER, "retire", "drop"))
        .write("suite/a.suite", rows);
    let text = sandbox.run("table suite/a.suite").exits(0).stdout;
    assert!(
        text.contains("Row 1: the scheme is implemented by suite/own.prog."),
        "{text}"
    );
}

#[test]
fn a_grace_period_cannot_count_on_calls_that_the_structure_may_never_make() {
    let sandbox = Sandbox::new();
    sandbox.write("qsbr.prog", shipped("benchmarks/schemes/qsbr_impl.prog"));
    sandbox.write("stack.prog", shipped("benchmarks/treiber_ebr.prog"));
    let is_open = |line: &str| {
        let result = sandbox.result(line);
        assert_eq!(result["verdict"], "verified");
        strings(&result["conditions"])
            .iter()
            .any(|it| it.contains("deadlock not excluded"))
    };
    assert!(!is_open("check-smr qsbr.prog --spec ebr"));
    assert!(is_open("verify stack.prog --impl qsbr.prog"));
}

#[test]
fn an_access_after_part_does_not_fit() {
    let sandbox = Sandbox::new();
    let scheme = include_str!("../../observers/hp.obs").replace("calls ", "calls part(), ");
    let structure = "struct Node { Node* next; }; shared Node* Top;
        void replace() { Node* old = Top; if (CAS(&Top, old, new Node()) && old != NULL) retire(old); }
        void look() {
            Node* top = Top;
            protect(top, 0);
            if (top == NULL || top != Top) return;
            part();
            top->next = NULL;
            assume(false);
        }";
    sandbox
        .write("parting.obs", scheme)
        .write("structure.prog", structure)
        .write("hp.prog", include_str!("../../benchmarks/hp_impl.prog"));
    let command = "verify structure.prog --adt none --smr parting.obs";
    assert_eq!(sandbox.result(command)["verdict"], "verified");
    let both = sandbox.result(&format!("{command} --impl hp.prog"));
    assert!(
        both["message"].as_str().unwrap().contains("after `part`"),
        "{both}"
    );
}

#[test]
fn a_node_that_is_announced_twice_or_deleted_does_not_fit() {
    let sandbox = Sandbox::new();
    let stack = include_str!("../../benchmarks/schemes/he_stack.prog");
    sandbox
        .write("stack.prog", stack)
        .write(
            "again.prog",
            edited(stack, "retire(top);", "born(top); retire(top);"),
        )
        .write(
            "he.prog",
            include_str!("../../benchmarks/schemes/he_impl.prog"),
        );
    let result = |file: &str| sandbox.result(&format!("verify {file} --smr he --impl he.prog"));
    assert_eq!(result("stack.prog")["verdict"], "verified");
    assert_says(&result("again.prog"), "unknown", "each new node");
    sandbox.write(
        "spare.prog",
        edited(stack, "retire(top);", "delete new Node(); retire(top);"),
    );
    assert_says(&result("spare.prog"), "unknown", "only it frees");
}
