//! What a verdict rests on and what it leaves open, in every format.

use serde_json::{Value, json};

use crate::sandbox::{STACK, Sandbox, edited, shipped, strings};

/// A stack whose lock is released by a plain store: right on x86, and a race in C11.
const PLAIN_UNLOCK: &str = r#"#include <stdlib.h>
#include "tmr.h"
struct node { data_t value; struct node *next; };
static struct node *top;
static int lock;
void push(data_t value) {
    struct node *node = malloc(sizeof *node);
    node->value = value;
    while (__sync_lock_test_and_set(&lock, 1)) {}
    node->next = top;
    top = node;
    lock = 0;
}
data_t pop(void) {
    data_t value = EMPTY;
    while (__sync_lock_test_and_set(&lock, 1)) {}
    if (top != NULL) { value = top->value; top = top->next; }
    lock = 0;
    return value;
}
"#;

fn one_line(text: &str) -> String {
    Vec::from_iter(text.split_whitespace()).join(" ")
}

#[test]
fn every_format_carries_every_condition() {
    let sandbox = Sandbox::new();
    let helpers = "void trace() { assert(false); }\nvoid wipe() { Top = NULL; }\n";
    sandbox.write(
        "a.prog",
        edited(STACK, "retire(top);", "retire(top); trace();") + helpers,
    );
    let line = "verify a.prog --single pop --spurious-empty --assume no-wrap \
                --name trace=ignore --name wipe=ignore";
    sandbox.write("a.suite", format!("tmr-suite 1\nverified {line}"));
    let phrases = [
        "at most one thread at a time is in `pop`",
        "(--spurious-empty)",
        "(--assume no-wrap)",
        "a call of `trace` does nothing",
        "`wipe`",
        "sequential",
    ];
    for command in [
        line.to_owned(),
        format!("{line} --quiet"),
        format!("{line} --format sarif"),
        "table a.suite".to_owned(),
        "table a.suite --quiet".to_owned(),
        "table a.suite --format json".to_owned(),
        "table a.suite --format csv".to_owned(),
        "table a.suite --format markdown".to_owned(),
    ] {
        let output = one_line(&sandbox.run(&command).exits(0).stdout).replace('\\', "");
        for phrase in phrases {
            assert!(
                output.contains(phrase),
                "{command}: no {phrase} in {output}"
            );
        }
    }
    let conditions = strings(&sandbox.result(line)["conditions"]);
    for phrase in phrases {
        let count = conditions.iter().filter(|it| it.contains(phrase)).count();
        assert_eq!(count, 1, "{phrase} in {conditions:?}");
    }
    assert_eq!(
        sandbox
            .run(&format!("{line} --quiet"))
            .stdout
            .lines()
            .count(),
        1
    );
}

#[test]
fn a_result_names_its_memory_model_its_compiler_and_the_fairness_of_memory() {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", shipped("benchmarks/c/treiber.c"));
    for (flag, name, title) in [
        ("", "c11", "C11"),
        ("--memory tso", "tso", "x86-TSO"),
        ("--memory sc", "sc", "sequential consistency"),
    ] {
        let result = sandbox.result(&format!("verify a.c {flag}"));
        assert_eq!(
            [
                &result["verdict"],
                &result["memory"],
                &result["memory_model"]
            ],
            ["verified", name, title]
        );
        let has = |field: &str, part| strings(&result[field]).iter().any(|it| it.contains(part));
        assert!(has("conditions", "compiles it") && has("readings", "compiles it"));
        assert!(has("assumptions", "memory") && !has("assumptions", "compiles it"));
        assert_eq!(
            has("conditions", "eventually becomes visible"),
            name != "sc"
        );
        assert_eq!(has("conditions", "sequentially consistent"), name == "sc");
    }
}

#[test]
fn a_table_tells_apart_the_models_and_the_slots_of_its_rows() {
    let sandbox = Sandbox::new();
    sandbox.write("hp.prog", shipped("benchmarks/hp_impl.prog"));
    let rows = "tmr-suite 1\nbounded explore hp.prog --spec hp --ops 1 --slots 1\n\
                bounded explore stack.prog --ops 1 --memory tso";
    let text = sandbox
        .write("a.suite", rows)
        .run("table a.suite --quiet")
        .exits(0)
        .stdout;
    for line in ["Row 1: the client uses 1 slot", "Row 2: under x86-TSO."] {
        assert!(text.contains(line), "{text}");
    }
}

#[test]
fn a_race_in_code_that_is_right_on_x86_says_so() {
    let sandbox = Sandbox::new();
    let result = sandbox.write("a.c", PLAIN_UNLOCK).result("verify a.c");
    assert_eq!(
        [&result["verdict"], &result["kind"], &result["holds"]],
        ["violated", "data-race", "tso"]
    );
    for flags in ["", "--quiet", "--format sarif"] {
        let output = sandbox.run(&format!("verify a.c {flags}")).exits(1).stdout;
        assert!(output.contains("`--memory tso` proves it"), "{output}");
    }
    let result = sandbox.result("verify a.c --memory tso");
    assert_eq!(
        [&result["verdict"], &result["holds"]],
        [&json!("verified"), &Value::Null]
    );
}

#[test]
fn progress_and_leaks_are_proved_refuted_or_not_asked() {
    let sandbox = Sandbox::new();
    sandbox.write("leaks.prog", edited(STACK, "retire(top);", ""));
    sandbox.write(
        "hangs.prog",
        edited(STACK, "retire(top);", "while (true) {}"),
    );
    for (line, [deadlock, lock_free, leaks]) in [
        ("verify stack.prog", ["proved", "not asked", "not asked"]),
        ("verify stack.prog --check lock-free,leaks", ["proved"; 3]),
        (
            "verify leaks.prog --check leaks",
            ["undecided", "not asked", "refuted"],
        ),
        ("verify hangs.prog", ["refuted", "not asked", "not asked"]),
        (
            "explore stack.prog --ops 1 --check leaks",
            ["bounded", "not asked", "bounded"],
        ),
    ] {
        let expected =
            json!({ "deadlock-free": deadlock, "lock-free": lock_free, "leak-free": leaks });
        assert_eq!(sandbox.result(line)["properties"], expected, "{line}");
    }
    let text = sandbox.run("verify stack.prog").stdout;
    assert!(
        text.contains("deadlock-free: proved; lock-free: not asked"),
        "{text}"
    );
}

#[test]
fn an_unknown_names_a_flag_that_helps() {
    let sandbox = Sandbox::new();
    // To compare with a node that may have been freed is a pointer race, here of no consequence.
    let racy = "retire(top); unprotect(0); if (top == Top) unprotect(0);";
    sandbox.write("a.prog", edited(STACK, "retire(top);", racy));
    let result = sandbox.result("verify a.prog --reuse one");
    assert_eq!(result["verdict"], "unknown");
    assert!(
        strings(&result["advice"])[0].contains("`--reuse all`"),
        "{result}"
    );
    sandbox.run("verify a.prog --reuse all").exits(0);
}

#[test]
fn the_dump_has_the_program_whatever_the_verdict_and_spoils_no_document() {
    let sandbox = Sandbox::new();
    for (flags, code) in [("", 0), ("--smr none", 1)] {
        let line = format!("verify stack.prog --dump {flags}");
        let text = sandbox.run(&line).exits(code).stdout;
        assert!(
            text.contains("\npush:\n") && text.contains("cas Top"),
            "{text}"
        );
        let run = sandbox.run(&format!("{line} --format json"));
        assert!(run.stderr.contains("\npush:\n") && run.results().len() == 1);
    }
    assert!(!sandbox.run("verify stack.prog").stdout.contains("cas Top"));
}

#[test]
fn a_trace_has_the_result_of_each_call() {
    let sandbox = Sandbox::new();
    let result = sandbox.result("verify stack.prog --adt queue");
    let calls = result["calls"].as_array().unwrap();
    let pop = calls.iter().find(|call| call["text"] == "pop()").unwrap();
    let shown = format!("pop() returns {}", pop["result"].as_str().unwrap());
    let text = sandbox.run("verify stack.prog --adt queue").stdout;
    assert!(text.contains(&shown), "{text}");
    assert!(
        strings(&result["advice"])
            .iter()
            .any(|it| it.contains("--adt stack")),
        "{result}"
    );
}

#[test]
fn what_c_leaves_to_chance_is_a_condition() {
    let sandbox = Sandbox::new();
    let programs = [
        (
            "static const int one = 1; static int *volatile p = (int *)&one; void run(void) { *p = 2; }",
            "constant",
        ),
        (
            "#include <stdlib.h>\nvoid run(void) { __int128 *p = (void *)((char *)calloc(4, 8) + 8); __sync_bool_compare_and_swap(p, 0, 1); }",
            "multiple of 16",
        ),
        (
            "int flag; __attribute__((const)) static int get(void) { return flag; } void run(void) { flag = get(); }",
            "attributes",
        ),
        (
            "#include <pthread.h>\n#include <stdlib.h>\nvoid run(void) { pthread_mutex_t *m = calloc(1, sizeof m); pthread_mutex_lock(m); }",
            "set up whole",
        ),
        (
            "#include <pthread.h>\npthread_mutex_t m; void run(void) { pthread_mutex_lock(&m); pthread_mutex_init(&m, 0); }",
            "not again",
        ),
        (
            "int n; void run(int *out) { if (out) *out = n; else n = 1 / n; }",
            "no NULL for `out` of `run`",
        ),
        (
            "#include <time.h>\nint n; void run(void) { struct timespec t; n = clock_gettime(99, &t); }",
            "clock never fails",
        ),
        (
            "#include <errno.h>\nint n; void run(void) { n = errno; }",
            "`errno` starts as 0",
        ),
        (
            "int n; void run(void) { __asm__(\"lock; incl %0\" : \"+m\"(n)); }",
            "`memory` clobber",
        ),
        (
            "int n; void run(int *out) { int some; *out = some; n = 1; }",
            "what `run` writes to `out` is not checked",
        ),
    ];
    for (text, phrase) in programs {
        sandbox.write("a.c", text);
        let conditions =
            strings(&sandbox.result("verify a.c --adt none --memory sc")["conditions"]);
        assert!(
            conditions.iter().any(|it| it.contains(phrase)),
            "{conditions:?}"
        );
    }
}

#[test]
fn what_the_client_passes_over_is_a_condition() {
    let sandbox = Sandbox::new();
    let stack = PLAIN_UNLOCK.replace("lock = 0;", "__sync_lock_release(&lock);");
    sandbox.write(
        "size.h",
        "extern int size; static inline int is_empty(void) { return size == 0; }",
    );
    let programs = [
        (
            edited(&stack, "push(data_t value)", "push(data_t value, int *old)"),
            "`old` of `push` is no key, value or result",
        ),
        (
            edited(
                &stack,
                "void push(data_t value) {",
                "static int seen[2];\nvoid push(data_t value, int tid) { __sync_lock_release(&seen[tid]);",
            ) + "int thread_register(void) { __sync_lock_release(&seen[0]); return 0; }",
            "`thread_register` gives no two threads the same id",
        ),
        (
            format!("#include \"size.h\"\nint size;\n{stack}"),
            "`is_empty`",
        ),
        (
            edited(&stack, "static int lock", "int lock"),
            "not `static`",
        ),
        (
            format!("{stack}void init(int *error) {{ if (error) top = NULL; }}"),
            "no NULL for `error` of `init`",
        ),
        (
            format!("{stack}void release(void) {{ free(top); }} void init(void) {{ release(); }}"),
            "`release`",
        ),
        (
            edited(
                &stack,
                "void push(data_t value) {",
                "struct context { long calls; };\nvoid thread_init(struct context *own) { }\nvoid push(struct context *own, data_t value) { own->calls++;",
            ),
            "`own` starts as zero",
        ),
        (
            format!(
                "{stack}void stats(_Bool *full) {{ full[1] = __sync_fetch_and_add(&lock, 0); }}"
            ),
            "`full` of `stats` points to 2 bytes or more",
        ),
    ];
    for (text, phrase) in programs {
        sandbox.write("a.c", text);
        let result = sandbox.result("verify a.c --smr gc");
        let conditions = strings(&result["conditions"]);
        assert!(conditions.iter().any(|it| it.contains(phrase)), "{result}");
    }
}

#[test]
fn that_a_dropped_id_is_the_same_in_each_call_is_a_condition() {
    let sandbox = Sandbox::new();
    let text =
        "void set(int, int, void *);\nvoid run(int tid) { set(tid, 0, 0); set(tid + 1, 0, 0); }";
    sandbox.write("a.c", text);
    let result = sandbox.result("verify a.c --adt none --name set=protect(thread,slot,ptr)");
    let conditions = strings(&result["conditions"]);
    assert!(
        conditions.iter().any(|it| it.contains("the same id")),
        "{result}"
    );
}

#[test]
fn a_call_that_only_looks_like_a_known_one_is_not_verified() {
    let sandbox = Sandbox::new();
    let programs = [
        (
            "int n; void assume(int); void run(void) { assume(n); }",
            "assume",
        ),
        (
            "int n; void prefetch(int *); void run(void) { prefetch(&n); }",
            "prefetch",
        ),
        (
            "#include <pthread.h>\npthread_rwlock_t l; void run(void) { pthread_mutex_lock(&l); }",
            "another kind",
        ),
        (
            "#include <stdlib.h>\nvoid *p; void run(void) { p = aligned_alloc(48, 96); }",
            "an alignment",
        ),
    ];
    for (text, phrase) in programs {
        sandbox.write("a.c", text);
        let result = sandbox.result("verify a.c --adt none --memory sc");
        let message = result["message"].as_str().unwrap();
        assert!(message.contains(phrase), "{result}");
    }
}

#[test]
fn a_call_through_a_wrong_prototype_is_not_verified() {
    let sandbox = Sandbox::new();
    let pairs = [
        ("long f(int)", "int f(int x) { return x; }"),
        ("_Bool f(int)", "int f(int x) { return x; }"),
        ("int f(int)", "int f(_Bool x) { return x; }"),
        ("int f(int)", "int f(long x) { return x; }"),
    ];
    for (prototype, definition) in pairs {
        sandbox
            .write(
                "a.c",
                format!("{prototype}; int seen; void run(void) {{ seen = f(-256); }}"),
            )
            .write("b.c", definition);
        let result = sandbox.result("verify a.c --with b.c --only run --adt none --memory sc");
        assert!(
            result["message"].as_str().unwrap().contains("prototype"),
            "{result}"
        );
    }
}

#[test]
fn the_bytes_behind_an_untyped_pointer_are_a_condition() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "a.c",
        "#include <pthread.h>\n#include <stdlib.h>\n#include <string.h>
        struct node { long v; struct node *next; } *top; pthread_mutex_t m;
        void push(const void *v) {
            struct node *n = malloc(sizeof *n); n->v = *(const int *)v;
            pthread_mutex_lock(&m); n->next = top; top = n; pthread_mutex_unlock(&m);
        }
        _Bool pop(void *out) {
            pthread_mutex_lock(&m); struct node *n = top; if (n) top = n->next; pthread_mutex_unlock(&m);
            if (n) memcpy(out, &n->v, sizeof n->v);
            return n;
        }",
    );
    let conditions = strings(&sandbox.result("verify a.c --memory sc")["conditions"]);
    for expected in [
        "the whole value is bytes 0 to 3 at `v` of `push`",
        "`out` of `pop` points to 8 bytes or more",
    ] {
        assert!(conditions.iter().any(|it| it == expected), "{conditions:?}");
    }
}

#[test]
fn a_wrapped_operation_and_a_computed_code_are_conditions() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "a.c",
        "#include <pthread.h>\n#include <stdlib.h>
        struct node { long v; struct node *next; } *top; pthread_mutex_t m; int code;
        int push(long v) {
            struct node *n = malloc(sizeof *n); n->v = v;
            pthread_mutex_lock(&m); n->next = top; top = n; pthread_mutex_unlock(&m);
            return code;
        }
        _Bool pop(long *out) {
            pthread_mutex_lock(&m); struct node *n = top; if (n) top = n->next; pthread_mutex_unlock(&m);
            if (n) *out = n->v;
            return n;
        }
        long pop_or_zero(void) { long v = 0; pop(&v); return v; }",
    );
    let conditions = strings(&sandbox.result("verify a.c --memory sc")["conditions"]);
    for expected in [
        "never calls `pop` (another operation",
        "a positive code that `push` computes",
    ] {
        assert!(
            conditions.iter().any(|it| it.contains(expected)),
            "{conditions:?}"
        );
    }
}

#[test]
fn what_the_client_does_with_its_nodes_is_a_condition() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "a.c",
        "#include <pthread.h>
        struct node { struct node *next; } *top; pthread_mutex_t m;
        int push(struct node *n) {
            if (pthread_mutex_trylock(&m)) return -1;
            n->next = top; top = n; pthread_mutex_unlock(&m);
            return 0;
        }
        _Bool pop(struct node **out) {
            pthread_mutex_lock(&m); if (top) { *out = top; top = top->next; } pthread_mutex_unlock(&m);
            return *out;
        }",
    );
    let conditions = strings(&sandbox.result("verify a.c --memory sc")["conditions"]);
    for expected in [
        "does not use a node again",
        "`*out` says \"no value\" already",
    ] {
        assert!(
            conditions.iter().any(|it| it.contains(expected)),
            "{conditions:?}"
        );
    }
}
