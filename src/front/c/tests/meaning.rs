//! What the generated programs do not cover: scopes, the library, failures, and several threads.

use super::{edited, fails, passes, refuses};
use crate::verdict::Kind;

fn in_init(declarations: &str, body: &str) -> String {
    format!("{declarations}\nvoid init(void) {{ {body} }}\nvoid run(void) {{}}")
}

/// Runs `body` once, alone, and checks that `fact` then holds and that its negation does not.
#[track_caller]
fn holds(declarations: &str, body: &str, fact: &str) {
    passes(
        &in_init(declarations, &format!("{body} assert({fact});")),
        "adt=none",
    );
    let kind = fails(
        &in_init(declarations, &format!("{body} assert(!({fact}));")),
        "adt=none",
    );
    assert_eq!(kind, Kind::Assertion);
}

#[test]
fn static_variables() {
    holds(
        "static int n = 2; static int next(void) { static int k = 1; return k++; }",
        "next();",
        "next() == n",
    );
    holds(
        "struct ring { struct ring *next; } ring = { &ring }, *first = &ring;",
        "",
        "first->next == first",
    );
    holds(
        "static const int steps[] = { 1, 2, 4 }; int *last = (int[]){ 7, 8 } + 1;",
        "int i = 2;",
        "steps[i] + *last == 12 && sizeof steps == 12",
    );
    holds(
        "_Thread_local int own = 3; int *kept;",
        "kept = &own; *kept += 1;",
        "own == 4",
    );
    holds(
        "static int ready; __attribute__((constructor)) static void start(void) { ready = 1; }",
        "",
        "ready",
    );
    holds(
        "static int twice(a) char a; { return 2 * a; }",
        "char name[] = \"a\\tb\";",
        "twice(name[1]) == 18",
    );
}

#[test]
fn pointers_to_places() {
    let node = "struct n { int k; struct n *next; } *head;";
    holds(
        node,
        "struct n **link = &head; *link = calloc(1, sizeof **link); link = &(*link)->next; *link = head;",
        "head->next == head && head->k == 0",
    );
    holds(
        node,
        "struct n it = { 4 }, **link = &it.next;",
        "((struct n *)((char *)link - offsetof(struct n, next)))->k == 4",
    );
    holds(
        "",
        "int n = 3, cells[n]; cells[n - 1] = 5;",
        "cells[2] == 5",
    );
    holds(
        "int grid[2][3];",
        "int i = 1, j = 2; grid[i][j] = 9;",
        "grid[1][2] == 9 && grid[0][2] == 0",
    );
}

#[test]
fn a_mark_in_the_low_bit() {
    let node = "struct n { uintptr_t next; } *head;";
    let body = "head = malloc(sizeof *head); head->next = (uintptr_t)head; __atomic_fetch_or(&head->next, 1, __ATOMIC_SEQ_CST);";
    holds(
        node,
        body,
        "(head->next & 1) && (struct n *)(head->next & ~1UL) == head",
    );
}

#[test]
fn cleanup_runs_on_every_way_out() {
    let declarations = "static int order; static void note(int *it) { order = order * 10 + *it; }
        static int f(int early) {
            __attribute__((cleanup(note))) int a = 1;
            for (;;) { int b __attribute__((cleanup(note))) = 2; if (early) return order; break; }
            return order;
        }";
    holds(
        declarations,
        "int first = f(1), second = f(0);",
        "first == 0 && second == 212 && order == 2121",
    );
}

#[test]
fn the_library() {
    holds(
        "",
        "errno = EAGAIN; printf(\"%d %s\\n\", errno, errno ? \"a\" : \"b\");",
        "errno == EAGAIN",
    );
    holds(
        "pthread_key_t a, b;",
        "pthread_key_create(&a, NULL); pthread_key_create(&b, NULL); pthread_setspecific(b, &a);",
        "!pthread_getspecific(a) && pthread_getspecific(b) == &a",
    );
    holds(
        "pthread_once_t once; int runs; static void count(void) { runs++; }",
        "pthread_once(&once, count); pthread_once(&once, count);",
        "runs == 1",
    );
    holds(
        "pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;",
        "int first = pthread_mutex_trylock(&lock), second = pthread_mutex_trylock(&lock);",
        "first == 0 && second == EBUSY",
    );
    holds(
        "",
        "void *p; int code = posix_memalign(&p, 64, 8); memset(p, 0, sizeof(long));",
        "code == 0 && *(long *)p == 0",
    );
}

const BY_VALUE: &str = "static int by_value(const void *a, const void *b) {
    long x = *(const long *)a, y = *(const long *)b; return (x > y) - (x < y); }";

#[test]
fn a_sort_is_only_left_out_where_nothing_can_tell() {
    let (fill, sort) = (
        "long all[] = { 3, 1, 2 }, key = 3;",
        "qsort(all, 3, sizeof *all, by_value);",
    );
    let search = "bsearch(&key, all, 3, sizeof *all, by_value)";
    holds(BY_VALUE, &format!("{fill} {sort}"), search);
    holds(
        BY_VALUE,
        &format!("{fill} {sort}"),
        "all[0] == 1 && all[2] == 3",
    );
    holds(
        BY_VALUE,
        &format!("{fill} {sort}"),
        &format!("(long *){search} == all + 2"),
    );
    holds(BY_VALUE, fill, &format!("!{search}"));
    holds(
        BY_VALUE,
        &format!("{fill} {sort} all[0] = 3; all[2] = 2;"),
        &format!("!{search}"),
    );
    let is_exact = |text: &str| {
        passes(
            &in_init(text, &format!("{fill} {sort} {search};")),
            "adt=none",
        )
        .contains("insertion sort")
    };
    assert!(!is_exact(BY_VALUE) && is_exact(&edited(BY_VALUE, "(x > y) - (x < y)", "x > y")));
}

#[test]
fn what_fails_when_compiled_fails_here() {
    let bodies = [
        (
            "for (int i = 0; i < 2; i++) { int k; if (i == 0) k = 1; assert(k == 1); }",
            Kind::Uninitialized,
        ),
        (
            "for (int i = 0; i < 2; i++) { if (i) goto use; int k = 1; use: assert(k == 1); }",
            Kind::Uninitialized,
        ),
        (
            "int *p; { int x = 0; p = &x; } assert(*p == 0);",
            Kind::UseAfterFree,
        ),
        (
            "static int *p; { int x = 0; p = &x; } *p = 1;",
            Kind::UseAfterFree,
        ),
        (
            "struct { int a[2], b; } s = { 0 }; int i = 1; s.a[++i] = 1;",
            Kind::Assertion,
        ),
        (
            "static struct { atomic_int a[2], b; } s; for (int i = 0; i < 3; i++) atomic_store(&s.a[i], 1);",
            Kind::Assertion,
        ),
        ("void (*f)(void) = 0; f();", Kind::Assertion),
        (
            "int e = 0; static atomic_int a; assert(atomic_compare_exchange_weak(&a, &e, 1));",
            Kind::Assertion,
        ),
        (
            "struct n { double weight; } *p = malloc(sizeof *p); free(p); p->weight = 1.0;",
            Kind::UseAfterFree,
        ),
    ];
    for (body, kind) in bodies {
        assert_eq!(fails(&in_init("", body), "adt=none"), kind, "{body}");
    }
}

#[test]
fn operands_run_in_every_order() {
    let calls = "static int log; static int note(int it) { log = log * 10 + it; return 0; } static void use(int a, int b, int c) {}";
    for order in [123, 132, 213, 231, 312, 321] {
        fails(
            &in_init(
                calls,
                &format!("use(note(1), note(2), note(3)); assert(log != {order});"),
            ),
            "adt=none",
        );
    }
    fails(
        &in_init(
            calls,
            "int it = (note(1), note(2)) + note(3); assert(log != 132);",
        ),
        "adt=none",
    );
    passes(
        &in_init(
            calls,
            "int it = (note(1), note(2)) + note(3); assert(log != 213);",
        ),
        "adt=none",
    );
}

#[test]
fn two_loads_in_one_expression_may_come_in_either_order() {
    let text = "atomic_int first, second;
        void publish(void) { first = 1; second = 1; }
        void look(void) { assert(second <= first); }";
    fails(text, "adt=none");
    passes(
        &edited(
            text,
            "assert(second <=",
            "int seen = second; assert(seen <=",
        ),
        "adt=none",
    );
}

#[test]
fn the_stores_of_a_chain_may_come_in_either_order() {
    let text = "atomic_int first; atomic_uchar second;
        void publish(void) { assert((first = second = 257) == 1); }
        void look(void) { if (first) assert(second == 1); }";
    fails(text, "adt=none");
    fails(
        &edited(text, "if (first) assert(second", "if (second) assert(first"),
        "adt=none",
    );
    passes(&edited(text, "assert(second", "assert(first"), "adt=none");
}

#[test]
fn a_struct_is_only_copied_in_one_step_if_it_is_atomic() {
    let text = "struct pair { int a, b; }; _Atomic struct pair both;
        void write(void) { both = (struct pair){ 1, 1 }; }
        void read(void) { struct pair seen = both; assert(seen.a == seen.b); }";
    passes(text, "adt=none");
    fails(&edited(text, "_Atomic ", ""), "adt=none");
}

#[test]
fn adjacent_bit_fields_are_one_location() {
    let text = "struct { unsigned a : 8, b : 8; } both;
        void set_a(void) { both.a = 1; assert(both.a); }
        void set_b(void) { both.b = 1; }";
    fails(text, "adt=none");
    passes(&edited(text, "a : 8,", "a : 8, : 0,"), "adt=none");
}

#[test]
#[cfg(target_arch = "x86_64")]
fn an_instruction_with_no_lock_is_two_steps() {
    let text = r#"int count; atomic_int calls;
        void add(void) { asm volatile("lock; incl %0" : "+m"(count)); int done = ++calls; assert(count >= done); }"#;
    passes(text, "adt=none");
    fails(&edited(text, "lock; ", ""), "adt=none");
}

#[test]
fn readers_share_a_lock_and_writers_do_not() {
    let text = "pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER; atomic_int inside;
        void enter(void) { pthread_rwlock_wrlock(&lock); assert(inside++ == 0); inside--; pthread_rwlock_unlock(&lock); }";
    passes(text, "adt=none");
    fails(&edited(text, "wrlock", "rdlock"), "adt=none");
}

#[test]
fn the_rest_is_refused_with_its_cause() {
    let bodies = [
        ("init();", "recursion"),
        ("mystery();", "`mystery` has no body"),
        (
            "extern int elsewhere; elsewhere++;",
            "`elsewhere` is declared, but not defined",
        ),
        (
            "volatile double d = 1; d *= 2;",
            "floating-point arithmetic",
        ),
        (
            "static struct { unsigned a : 1, b : 1; } s; s.b = 1;",
            "a bit field that shares a byte",
        ),
        ("long x = 0; *(char *)&x = 1;", "writing a part"),
        ("free(realloc(NULL, 8));", "the library function `realloc`"),
        ("asm(\"cpuid\");", "the assembly instruction `cpuid`"),
        (
            "pthread_mutexattr_t a; pthread_mutexattr_settype(&a, PTHREAD_MUTEX_RECURSIVE);",
            "recursive",
        ),
        (
            "char *text = malloc(8); printf(\"%s\", text);",
            "printing a string",
        ),
        (
            "void *to = &&end; goto *to; end:;",
            "the address of a label",
        ),
        ("goto nowhere;", "no label `nowhere`"),
        (
            "union { int a; int b; } u = { 1, 2 };",
            "no field or element",
        ),
    ];
    for (body, cause) in bodies {
        refuses(&in_init("", body), "adt=none", cause);
    }
}

#[test]
fn memcpy_must_not_overlap_where_memmove_may() {
    let shift = |copy: &str, count: usize| {
        format!(
            "#include <string.h>\nvoid run(void) {{ long a[4] = {{ 1, 2, 3, 4 }}; {copy}(a, a + 1, {count} * sizeof *a); assert(a[0] == 2); }}"
        )
    };
    super::passes(&shift("memmove", 3), "adt=none");
    super::passes(&shift("memcpy", 1), "adt=none");
    super::fails(&shift("memcpy", 3), "adt=none");
}

#[test]
fn a_library_call_that_cannot_work_is_not_passed() {
    let run = |body: &str| {
        format!("#include <pthread.h>\n#include <stdio.h>\nvoid run(void) {{ {body} }}")
    };
    let held = "pthread_mutex_t m; pthread_mutex_init(&m, 0); pthread_mutex_lock(&m); pthread_mutex_destroy(&m);";
    super::passes(
        &run(&held.replace("pthread_mutex_lock(&m);", "")),
        "adt=none",
    );
    for body in [held, "printf(\"%s\", 42);", "printf(\"%s %s\", \"one\");"] {
        super::fails(&run(body), "adt=none");
    }
    let refused = [
        ("printf(\"%s\", (char *)0);", "string"),
        ("char text[8]; puts(text);", "string"),
        ("void *p; posix_memalign(&p, 4, 16);", "alignment"),
        ("free(calloc((size_t)1 << 61 | 1, 8));", "overflows"),
    ];
    for (body, cause) in refused {
        super::refuses(&run(body), "adt=none", cause);
    }
}

#[test]
fn bit_fields_and_unions_compute_as_the_compiler_does() {
    let holds = [
        "struct { unsigned refs : 8; } w; w.refs = 1; assert(--w.refs - 1 < 0);",
        "struct { unsigned long tag : 32; } w; w.tag = 0xffffffff; unsigned long next = w.tag + 1; assert(next == 0);",
        "union { bool b; unsigned char c; } u, v; u.c = 200; v = u; assert((signed char)v.c < 0);",
    ];
    let run = |body: &str| format!("void run(void) {{ {body} }}");
    for body in holds {
        super::passes(&run(body), "adt=none");
    }
    let wide = "struct { unsigned long count : 48; } w; w.count = 1; assert(w.count + 1 != 0);";
    super::refuses(&run(wide), "adt=none", "bit field");
    let twice = "struct p { int a, b; } q = { 1, 2 }; struct { struct p p; } s = { .p = q, .p.a = 5 }; assert(s.p.b == 2);";
    super::refuses(&run(twice), "adt=none", "designator");
}
