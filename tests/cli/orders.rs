//! `tmr orders`: the diff applies, and what it makes of the file is proved.

use std::fs;

use crate::sandbox::{Run, Sandbox, command, edited};

/// Treiber's stack with no reclamation. It needs one release and one acquire.
const STACK: &str = r#"#include <stdatomic.h>
#include <stdlib.h>
#include "tmr.h"
struct node { data_t value; struct node *next; };
static _Atomic(struct node *) top;
void push(data_t value) {
    struct node *node = malloc(sizeof *node);
    node->value = value;
    do node->next = atomic_load_explicit(&top, memory_order_relaxed);
    while (!atomic_compare_exchange_weak(&top, &(struct node *){node->next}, node));
    atomic_thread_fence(memory_order_seq_cst);
}
data_t pop(void) {
    for (;;) {
        struct node *first = atomic_load(&top); /* NOTE */
        if (first == NULL) return EMPTY;
        if (atomic_compare_exchange_weak_explicit(&top, &first, first->next,
                memory_order_relaxed, memory_order_relaxed))
            return first->value;
    }
}
#if 0
int idle(void) { return atomic_load(&unused); }
#endif
"#;

fn weakened(text: &str) -> String {
    let mut text = text.to_owned();
    for (old, new) in [
        ("exchange_weak(", "exchange_weak_explicit("),
        (
            "}, node))",
            "}, node, memory_order_release, memory_order_relaxed))",
        ),
        ("    atomic_thread_fence(memory_order_seq_cst);\n", ""),
        (
            "atomic_load(&top)",
            "atomic_load_explicit(&top, memory_order_acquire)",
        ),
    ] {
        text = edited(&text, old, new);
    }
    text
}

/// Runs `tmr` with the words of `line`, and gives all its output to the tool.
fn apply(sandbox: &Sandbox, line: &str, file: &str, tool: &[&str]) {
    let output = sandbox.command(line).arg(file).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    sandbox.write("changes", output.stdout);
    let mut apply = command(tool[0], &sandbox.path(""));
    let changes = fs::File::open(sandbox.path("changes")).unwrap();
    Run::of(apply.args(&tool[1..]).stdin(changes)).exits(0);
}

#[test]
fn the_diff_keeps_just_the_orders_that_the_proof_needs() {
    let sandbox = Sandbox::new();
    sandbox.write("src/my stack.c", STACK);
    apply(&sandbox, "orders", "./src/my stack.c", &["patch", "-p1"]);
    assert_eq!(sandbox.read("src/my stack.c"), weakened(STACK));

    let result = sandbox.write("a.c", weakened(STACK)).result("orders a.c");
    assert_eq!([&result["verdict"], &result["diff"]], ["verified", ""]);
}

#[test]
fn the_diff_applies_to_the_bytes_on_disk() {
    let saved = |text: &str| {
        let text = format!("\u{feff}{}", text.trim_end()).replace('\n', "\r\n");
        let (before, after) = text.split_once("NOTE").unwrap();
        [before.as_bytes(), b"\xe9", after.as_bytes()].concat()
    };
    let sandbox = Sandbox::new();
    sandbox.write("a.c", saved(STACK));
    apply(&sandbox, "orders --quiet", "a.c", &["git", "apply"]);
    assert_eq!(
        fs::read(sandbox.path("a.c")).unwrap(),
        saved(&weakened(STACK))
    );
}

#[test]
fn a_header_is_proved_as_edited_in_every_unit_that_includes_it() {
    // Only `pop`, in the other unit, needs this load to acquire.
    let load = "static struct node *load(void) { return atomic_load(&top); }\n";
    let (head, pop) = STACK.split_at(STACK.find("data_t pop").unwrap());
    let (declarations, push) = head.split_at(head.find("void push").unwrap());
    let push = edited(
        push,
        "atomic_load_explicit(&top, memory_order_relaxed)",
        "load()",
    );
    let header =
        edited(declarations, "static ", "extern ") + load + "#ifndef POP\n" + &push + "#endif\n";
    let pop = edited(pop, "atomic_load(&top)", "load()");
    let other = format!("#define POP\n#include \"a.h\"\n_Atomic(struct node *) top;\n{pop}");
    let sandbox = Sandbox::new();
    let result = sandbox
        .write("a.h", header)
        .write("b.c", other)
        .result("orders a.h --with b.c");
    let change = &result["changes"][0];
    assert_eq!(
        [&change["subject"], &change["to"]],
        ["`atomic_load`", "acquire"],
        "{result}"
    );
}

#[test]
fn without_a_proof_under_c11_there_is_no_diff() {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", STACK);
    sandbox.write(
        "racy.c",
        edited(
            &weakened(STACK),
            "memory_order_release",
            "memory_order_relaxed",
        ),
    );
    let text = sandbox.run("orders racy.c").exits(1).stdout;
    assert!(
        text.contains("data-race") && !text.contains("+++"),
        "{text}"
    );
    assert_eq!(sandbox.result("orders a.c --timeout 0")["kind"], "timeout");
    sandbox
        .run("orders a.c --memory tso")
        .refuses("--memory c11");
    sandbox.run("orders stack.prog").refuses("C file");
    sandbox.run("orders a.c --slots 1").refuses("--spec");
    sandbox
        .run("orders a.c --spec hp --impl a.c")
        .refuses("--impl");
}
