//! C means what it means to a compiler, or is refused by name.

use crate::ir::{Adt, Mode};
use crate::testing::{Answer, decide, try_load_c};

const HEADERS: &str = "#include <assert.h>\n#include <limits.h>\n#include <pthread.h>\n#include <stdatomic.h>\n#include <stdbool.h>\n\
    #include <stdint.h>\n#include <stdlib.h>\n#include <string.h>\n#include \"tmr.h\"\n";

fn answer(text: &str, scheme: &str, adt: Option<Adt>) -> Answer {
    let (_, program, scheme) =
        try_load_c(&format!("{HEADERS}{text}"), scheme, Mode::Structure { adt })
            .unwrap_or_else(|error| panic!("{error}"));
    decide(&program, &scheme, 0)
}

/// Runs `body` once, alone, and checks that `fact` then holds and that its negation does not.
fn holds(declarations: &str, body: &str, fact: &str) {
    for (fact, expected) in [
        (fact.to_owned(), Answer::Proved),
        (format!("!({fact})"), Answer::Violated),
    ] {
        let text = format!(
            "{declarations}\nvoid init(void) {{ {body} assert({fact}); }}\nvoid run(void) {{}}"
        );
        assert_eq!(answer(&text, "none", Some(Adt::None)), expected, "{text}");
    }
}

#[test]
fn statements_and_expressions() {
    holds(
        "",
        "int n = 0; for (int i = 0; i < 4; i++) { if (i == 1) continue; if (i == 3) break; n += i; }",
        "n == 2",
    );
    holds(
        "",
        "int n = 0; again: n++; if (n < 3) goto again;",
        "n == 3",
    );
    holds(
        "enum { A, B = 3, C };",
        "int n = 0, k = C; switch (k) { case A: n = 5; case C: n++; default: n++; break; case B: n = 7; }",
        "n == 2",
    );
    holds(
        "",
        "int a = 1, b = a++ ? a : 5; int c = ({ int t = b; t + 1; });",
        "a == 2 && b == 2 && c == 3",
    );
    holds("", "int a = 0; bool b = 2 || a++;", "b == 1 && a == 0");
    holds(
        "static int n = 2; static int next(void) { static int k = 1; return k++; }",
        "next();",
        "next() == n",
    );
    holds("_Thread_local int slot = 1;", "slot ^= 1;", "slot == 0");
}

#[test]
fn initialisers() {
    let nested = "struct s { struct { int a, b; } x; int c; };";
    holds(nested, "struct s s = {0, 0, 0};", "s.x.b == 0 && s.c == 0");
    holds(
        nested,
        "struct s s = {{0, 1}, 2};",
        "s.x.b == 1 && s.c == 2",
    );
    holds(
        nested,
        "struct s s = {0, .c = 2};",
        "s.x.b == 0 && s.c == 2",
    );
}

/// The error, or else the warnings, for a set whose sentinel has `key` and whose `add` makes `test`.
fn complaint(ty: &str, key: &str, test: &str) -> String {
    let text = format!(
        "{HEADERS}struct n {{ {ty} key; }} *head;
        void init(void) {{ head = malloc(sizeof *head); head->key = {key}; }}
        bool add({ty} k) {{ struct n *n = malloc(sizeof *n); n->key = k; return {test}; }}
        bool remove({ty} k) {{ return head->key < k; }}
        bool contains({ty} k) {{ return remove(k); }}"
    );
    match try_load_c(&text, "none", Mode::Structure { adt: None }) {
        Ok((_, program, _)) => program
            .warnings
            .iter()
            .map(|it| it.message.clone())
            .collect(),
        Err(error) => error,
    }
}

#[test]
fn sentinels_compare_as_their_numbers_do() {
    assert_eq!(complaint("int", "INT_MIN", "k < INT_MAX"), "");
    assert_eq!(complaint("unsigned", "UINT_MAX", "k != -1"), "");
    for (ty, key, test, cause) in [
        ("int", "0", "head->key > INT_MIN", "using both"),
        ("long", "LONG_MIN", "head->key != INT_MIN", "using both"),
        ("long", "LONG_MAX", "head->key != INT_MAX", "using both"),
        ("int", "MIN_VAL", "head->key != INT_MIN", "using both"),
        ("int", "INT_MIN", "k < 1000", "a client may pass too"),
        ("int", "0", "k < INT_MAX", "covers only keys above it"),
    ] {
        let complaint = complaint(ty, key, test);
        assert!(complaint.contains(cause), "{key}, {test}: {complaint}");
    }
}

#[test]
fn only_namesakes_are_ranked_for_setting_up() {
    let load = |first: &str| {
        let text = format!(
            "{HEADERS}int n; void {first}(void) {{ n = 1; }} void stats_init(void) {{ n = 2; }} void run(void) {{}}"
        );
        try_load_c(
            &text,
            "none",
            Mode::Structure {
                adt: Some(Adt::None),
            },
        )
        .map(|loaded| loaded.1.readings.concat())
    };
    assert!(
        load("stats_new")
            .unwrap()
            .contains("`stats_init` runs first")
    );
    for rival in ["init_stack", "stack_create"] {
        assert!(load(rival).unwrap_err().contains("may set up"));
    }
}

#[test]
fn pointers_to_places() {
    holds(
        "struct u { union { int a; int b; }; int c; } u;",
        "u.a = 1;",
        "u.b == 1 && u.c == 0",
    );
    let node = "struct n { int k; struct n *next; }; struct n *head;";
    holds(
        node,
        "struct n **link = &head; *link = calloc(1, sizeof **link); link = &(*link)->next; *link = head;",
        "head->next == head && head->k == 0",
    );
    holds(
        "static void set(int *out, int to) { *out = to; to = 0; }",
        "int a = 0, b = 0; set(a ? &a : &b, 2);",
        "a == 0 && b == 2",
    );
    holds(
        "struct p { int x[2]; int y; };",
        "struct p a = { .y = 2 }, b; int i = 1; a.x[i] = 1; b = a;",
        "b.x[0] == 0 && b.x[1] == 1 && b.y == 2",
    );
}

#[test]
fn a_mark_in_the_low_bit() {
    let node = "struct n { uintptr_t next; }; struct n *head;";
    let body = "head = malloc(sizeof *head); head->next = (uintptr_t)head; __atomic_fetch_or(&head->next, 1, __ATOMIC_SEQ_CST);";
    holds(
        node,
        body,
        "(head->next & 1) && head->next != (uintptr_t)head && (struct n *)(head->next & ~1UL) == head",
    );
    let follows_mark = format!(
        "{node} void init(void) {{ {body} ((struct n *)head->next)->next = 0; }} void run(void) {{}}"
    );
    assert_eq!(
        answer(&follows_mark, "none", Some(Adt::None)),
        Answer::Violated
    );
}

#[test]
fn atomics() {
    holds(
        "atomic_int a = 1;",
        "int e = 0; bool done = atomic_compare_exchange_strong(&a, &e, 2);",
        "!done && e == 1 && a == 1",
    );
    holds(
        "atomic_int a = 1;",
        "int old = atomic_exchange(&a, 2), sum = atomic_fetch_add(&a, 1);",
        "old == 1 && sum == 2 && a == 3",
    );
    holds(
        "int a;",
        "int old = __sync_val_compare_and_swap(&a, 0, 2), new = __sync_sub_and_fetch(&a, 1);",
        "old == 0 && new == 1",
    );
    let weak = "atomic_int a; void init(void) { int e = 0; assert(atomic_compare_exchange_weak(&a, &e, 1)); } void run(void) {}";
    assert_eq!(answer(weak, "none", Some(Adt::None)), Answer::Violated);
    assert_eq!(
        answer(&weak.replace("weak", "strong"), "none", Some(Adt::None)),
        Answer::Proved
    );
}

const LOCKED_STACK: &str = "
    struct n { int value; struct n *next; };
    typedef struct { struct n *top; pthread_mutex_t lock; size_t size; } stack;
    int stack_create(stack **out) { *out = calloc(1, sizeof(stack)); return *out ? 0 : -1; }
    int stack_push(stack *s, int tid, int value) {
        struct n *n = malloc(sizeof *n);
        if (!n) return -1;
        pthread_mutex_lock(&s->lock);
        *n = (struct n){ value, s->top };
        s->top = n;
        s->size++;
        pthread_mutex_unlock(&s->lock);
        return 0;
    }
    int stack_pop(stack *s, int tid) {
        int value = -1;
        pthread_mutex_lock(&s->lock);
        struct n *n = s->top;
        if (n) { s->top = n->next; value = n->value; s->size--; }
        pthread_mutex_unlock(&s->lock);
        free(n);
        return value;
    }
    void unused(double x, ...) { __asm__(\"ud2\"); }";

#[test]
fn a_library_interface() {
    assert_eq!(answer(LOCKED_STACK, "none", None), Answer::Proved);
    assert_eq!(
        answer(
            &LOCKED_STACK.replacen("pthread_mutex_lock(&s->lock);", "", 1),
            "none",
            None
        ),
        Answer::Violated
    );
}

#[test]
fn broken_copies_of_the_benchmarks_get_traces() {
    let cases = [
        (
            include_str!("../../benchmarks/c/treiber.c"),
            "hp",
            "protect(top, 0);",
            "",
        ),
        (
            include_str!("../../benchmarks/c/ms_queue.c"),
            "hp",
            "protect(next, 1);",
            "protect(next, 0);",
        ),
        (
            include_str!("../../benchmarks/c/michael_set.c"),
            "ebr",
            "at.next | MARK",
            "at.next",
        ),
    ];
    for (text, scheme, right, wrong) in cases {
        assert_eq!(answer(text, scheme, None), Answer::Proved);
        assert_eq!(
            answer(&text.replace(right, wrong), scheme, None),
            Answer::Violated,
            "{wrong}"
        );
    }
}

#[test]
fn the_rest_is_refused_by_name() {
    let cases = [
        ("struct n *p = top + 1;", "pointer arithmetic"),
        ("uintptr_t w = (uintptr_t)top | (1UL << 48);", "version tag"),
        (
            "static data_t all[4]; all[0] = v;",
            "an array of client's values",
        ),
        ("push(v);", "recursive call"),
        ("void (*f)(void) = 0; f();", "a call through a pointer"),
        ("top = malloc(4 * sizeof *top);", "allocating an array"),
        ("v = v + 1;", "using a client's value as a number"),
        ("short s = v;", "cutting a client's value short"),
        ("union { int a; long b; } u; u.a = 1;", "a union"),
        ("mystery(top);", "`mystery` has no body"),
        ("unsigned u = v;", "changing its sign"),
        (
            "struct m { int k; }; top = malloc(sizeof(struct m)); top->next = 0;",
            "may not have been allocated as",
        ),
        (
            "int *p; { int x = 0; p = &x; } *p = 1;",
            "a local that ends sooner",
        ),
        ("int x = 0; *(char *)&x = 1;", "a pointer of another type"),
        ("top = calloc(sizeof *top, 0);", "allocating an array"),
        (
            "struct { int a[2]; int c; } s = {0, 1};",
            "leaving out the braces",
        ),
        (
            "struct { struct { int a, b; } x; int c; } s = {0, 1};",
            "leaving out the braces",
        ),
        ("union { int a; int b; } u = {1, 2};", "no field or element"),
        ("if (v == EMPTY || v == -1) return;", "using both"),
        ("goto nowhere;", "no label `nowhere`"),
    ];
    for (statement, cause) in cases {
        let text = format!(
            "{HEADERS}struct n {{ struct n *next; }} *top;\ndata_t pop(void) {{ return EMPTY; }}\nvoid push(data_t v) {{\n{statement} }}"
        );
        let error = try_load_c(&text, "none", Mode::Structure { adt: None })
            .map(drop)
            .unwrap_err();
        assert!(
            error.contains(cause) && error.contains("test.c:13:"),
            "{error}"
        );
    }
}

#[test]
fn what_the_translation_does_not_follow_is_never_proved() {
    let bodies = [
        "struct n { double weight; } *p = malloc(sizeof *p); free(p); p->weight = 1.0;",
        "unsigned u = 0; u--; long wide = u; assert(wide < 0);",
        "for (int i = 0; i < 2; i++) { int k; if (i == 0) k = 1; assert(k == 1); }",
        "enum { A, B } e = A; assert(e - 1 < 0);",
    ];
    for body in bodies {
        assert_ne!(
            answer(
                &format!("void run(void) {{ {body} }}"),
                "none",
                Some(Adt::None)
            ),
            Answer::Proved,
            "{body}"
        );
    }
}
