//! Which functions the client calls, and what it passes them.

use super::{edited, explore, fails, passes, refuses};
use crate::ir::Subject;
use crate::spec::Adt;
use crate::verdict::Kind;

const STACK: &str = "
    struct n { int value; struct n *next; };
    typedef struct { struct n *top; pthread_mutex_t lock; } stack;
    int stack_create(stack **out) { *out = calloc(1, sizeof(stack)); return 0; }
    void stack_push(stack *s, int value) {
        struct n *n = malloc(sizeof *n);
        pthread_mutex_lock(&s->lock);
        *n = (struct n){ value, s->top };
        s->top = n;
        pthread_mutex_unlock(&s->lock);
    }
    bool stack_pop(stack *s, int *out) {
        pthread_mutex_lock(&s->lock);
        struct n *n = s->top;
        if (n) { s->top = n->next; *out = n->value; }
        pthread_mutex_unlock(&s->lock);
        free(n);
        return n != NULL;
    }
    void stack_destroy(stack *s) { free(s); }
    void unrelated(double x, ...) { this is not C }
";
const RACY_SIZE: &str = "size_t stack_size(stack *s) { size_t k = 0; for (struct n *n = s->top; n; n = n->next) k++; return k; }";

#[test]
fn set_up_runs_first_and_tear_down_never() {
    let conditions = passes(STACK, "");
    assert!(
        conditions.contains("which `stack_create` sets up")
            && conditions.contains("`stack_destroy` (tear-down)"),
        "{conditions}"
    );
    assert_eq!(
        fails(&edited(STACK, "*out = calloc", "stack *s = calloc"), ""),
        Kind::Uninitialized
    );
}

#[test]
fn every_function_that_touches_the_structure_is_called_unless_it_is_left_out() {
    let text = format!("{STACK}{RACY_SIZE}");
    fails(&text, "");
    fails(&format!("{STACK} static inline {RACY_SIZE}"), "");
    for flags in ["name=stack_size=ignore", "only=stack_push,stack_pop"] {
        assert!(passes(&text, flags).contains("never calls `stack_size`"));
    }
    passes(&text, "single=stack_size,stack_pop");
    refuses(&text, "single=stack_destroy", "which is no operation");
    refuses(&text, "only=stack_psuh", "does not define");
}

#[test]
fn a_test_driver_is_no_operation() {
    let driver = "static void *pop_thread(void *s) { int it; assert(stack_pop(s, &it)); return NULL; }
        void fill(stack *s) { stack_push(s, 1); }
        int main(void) { stack *s; pthread_t t; stack_create(&s); fill(s); pthread_create(&t, NULL, pop_thread, s); }";
    let conditions = passes(&format!("{STACK}{driver}"), "");
    assert!(
        conditions.contains("`pop_thread`, `fill`, `main` (test driver)"),
        "{conditions}"
    );
    fails(&format!("{STACK}{RACY_SIZE}{driver}"), "");
}

#[test]
fn the_user_is_asked_where_there_are_two_readings() {
    refuses(
        &STACK.replace("stack_push", "push_back"),
        "",
        "may be `push`, or another operation",
    );
    passes(
        &STACK.replace("stack_push", "push_back"),
        "name=push_back=push",
    );
    refuses(
        &format!("{STACK} void unlink_node(stack *s, struct n *n) {{ s->top = n->next; }}"),
        "",
        "what to pass for `n`",
    );
    refuses(
        &format!("{STACK} void reset_init(stack *s) {{ s->top = NULL; }}"),
        "",
        "may set up",
    );
}

#[test]
fn private_helpers_are_not_taken_for_the_interface() {
    let hidden = STACK
        .replace("void stack_push", "static void stack_push")
        .replace("bool stack_pop", "static bool stack_pop");
    let wrappers = "void offer(stack *s, int v) { stack_push(s, v); } bool take(stack *s, int *v) { return stack_pop(s, v); }";
    refuses(&format!("{hidden}{wrappers}"), "", "does not define `push`");
    assert_eq!(
        fails(
            &format!("{hidden}{wrappers}"),
            "name=offer=enqueue name=take=dequeue"
        ),
        Kind::NotLinearizable
    );
}

#[test]
fn a_function_counts_however_it_reaches_the_structure_or_is_reached() {
    let stack = "
        struct n { int value; struct n *next; };
        static _Atomic(struct n *) top;
        void push(int value) {
            struct n *n = malloc(sizeof *n);
            *n = (struct n){ value, top };
            while (!atomic_compare_exchange_strong(&top, &n->next, n));
        }
        bool pop(int *out) {
            struct n *n = top;
            while (n && !atomic_compare_exchange_strong(&top, &n, n->next));
            return n && (*out = n->value, true);
        }";
    for spoiler in [
        "static void drop(void) { top = NULL; } struct { void (*drop)(void); } api = { drop };",
        r#"static void drop(void) { top = NULL; } void wipe(void) __attribute__((alias("drop")));"#,
        "static typeof(top) *const at = &top; void wipe(void) { *at = NULL; }",
        "static typeof(top) *at; void init(void) { at = &top; } void wipe(void) { *at = NULL; }",
        "void make_room(void) { top = NULL; }",
        "void release_oldest(void) { top = NULL; }",
        "void command(const int *code) { if (*code) top = NULL; }",
    ] {
        assert_eq!(
            fails(&format!("{stack}{spoiler}"), ""),
            Kind::NotLinearizable
        );
    }
    let conditions = passes(&format!("{stack} int twice(int n) {{ return 2 * n; }}"), "");
    assert!(conditions.contains("never calls `twice`"));
}

#[test]
fn a_set_up_may_return_the_instance_untyped() {
    let create = "int stack_create(stack **out) { *out = calloc(1, sizeof(stack)); return 0; }";
    let text = edited(
        STACK,
        create,
        "void *stack_new(void) { return calloc(1, sizeof(stack)); }",
    );
    assert!(passes(&text, "").contains("which `stack_new` sets up"));
    fails(&edited(&text, "calloc(1, ", "malloc("), "");
}

#[test]
fn the_instance_may_be_a_node_that_comes_last() {
    let text = "
        struct n { int key; struct n *next, *list; };
        static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
        struct n *list_new(void) { return calloc(1, sizeof(struct n)); }
        static bool has(struct n *n, int key) { while ((n = n->next) && n->key != key); return n; }
        bool list_add(int key, struct n *head) {
            pthread_mutex_lock(&lock);
            bool is_new = !has(head, key);
            if (is_new) {
                struct n *n = malloc(sizeof *n);
                *n = (struct n){ key, head->next, head };
                head->next = n;
            }
            pthread_mutex_unlock(&lock);
            return is_new;
        }
        bool list_contains(int key, struct n *head) { return has(head, key); }";
    assert!(passes(text, "").contains("the same `head`"));
}

#[test]
fn a_value_may_be_copied_to_behind_its_node() {
    let text = "
        struct n { struct n *next; };
        struct stack { struct n *top; size_t size; pthread_mutex_t lock; };
        void stack_init(struct stack *s, size_t size) { *s = (struct stack){ .size = size }; }
        void stack_push(struct stack *s, const void *item) {
            struct n *n = malloc(sizeof *n + s->size);
            memcpy(n + 1, item, s->size);
            pthread_mutex_lock(&s->lock);
            n->next = s->top;
            s->top = n;
            pthread_mutex_unlock(&s->lock);
        }
        bool stack_pop(struct stack *s, void *item) {
            pthread_mutex_lock(&s->lock);
            struct n *n = s->top;
            if (n) s->top = n->next;
            pthread_mutex_unlock(&s->lock);
            if (n) memcpy(item, n + 1, s->size);
            return n;
        }";
    passes(text, "");
    fails(&edited(text, "if (n) memcpy", "free(n); if (n) memcpy"), "");
}

#[test]
fn a_thread_id_is_known_by_its_use() {
    let text = edited(
        STACK,
        "stack *s, int value) {",
        "stack *s, int who, int value) { static atomic_int in[3]; assert(!in[who]++); in[who]--;",
    );
    assert!(passes(&text, "").contains("at most 3 threads"));
}

#[test]
fn an_unknown_parameter_takes_any_value() {
    let text = edited(
        STACK,
        "int value) {",
        "int value, bool quietly) { if (quietly) return;",
    );
    assert_eq!(fails(&text, ""), Kind::NotLinearizable);
    passes(&text, "name=stack_push=push(_,value,0)");
}

#[test]
fn a_struct_and_copied_bytes_are_values() {
    let typed = STACK.replace(
        "struct n { int value;",
        "typedef struct { long a; int b; } item; struct n { item value;",
    );
    let by_value = typed
        .replace("int value)", "item value)")
        .replace("int *out", "item *out");
    let by_pointer = by_value
        .replace("item value)", "const item *value)")
        .replace("{ value,", "{ *value,");
    let as_bytes = STACK
        .replace("struct n { int value;", "struct n { char value[24];")
        .replace("int value)", "const void *value)")
        .replace("int *out", "void *out");
    let as_bytes = as_bytes
        .replace(
            "*n = (struct n){ value, s->top };",
            "memcpy(n->value, value, 24); n->next = s->top;",
        )
        .replace("*out = n->value", "memcpy(out, n->value, 24)");
    for text in [by_value, by_pointer, as_bytes] {
        passes(&text, "");
        assert_eq!(
            fails(
                &edited(&text, "s->top = n;", "if (!s->top) s->top = n;"),
                ""
            ),
            Kind::NotLinearizable
        );
    }
}

const INTRUSIVE: &str = "
    struct link { struct link *next; int is_ready; };
    struct job { long cookie; struct link link; };
    struct link *_Atomic top;
    void link_init(struct link *it) { it->is_ready = 1; }
    void push(struct link *it) {
        assert(it->is_ready);
        struct link *seen = top;
        do it->next = seen; while (!atomic_compare_exchange_strong(&top, &seen, it));
    }
    struct job *pop(void) {
        struct link *it = top;
        while (it && !atomic_compare_exchange_strong(&top, &it, it->next)) {}
        return it ? (struct job *)((char *)it - offsetof(struct job, link)) : NULL;
    }";

#[test]
fn the_client_allocates_initialises_and_retires_its_nodes() {
    assert!(passes(INTRUSIVE, "smr=ebr").contains("in a section"));
    passes(INTRUSIVE, "smr=none single=pop");
    fails(INTRUSIVE, "smr=none");
    assert_eq!(
        fails(&edited(INTRUSIVE, "it->is_ready = 1;", ""), "smr=gc"),
        Kind::Uninitialized
    );
    fails(&edited(INTRUSIVE, "&it, it->next", "&it, NULL"), "smr=gc");
}

const MAP: &str = "
    struct e { long key, value; struct e *next; } *list; pthread_mutex_t lock;
    static struct e **seek(long key) { struct e **at = &list; while (*at && (*at)->key != key) at = &(*at)->next; return at; }
    bool insert(long key, long value) {
        pthread_mutex_lock(&lock);
        struct e **at = seek(key); bool is_new = !*at;
        if (is_new) { *at = calloc(1, sizeof **at); (*at)->key = key; (*at)->value = value; }
        pthread_mutex_unlock(&lock);
        return is_new;
    }
    bool lookup(long key, long *out) {
        pthread_mutex_lock(&lock);
        struct e *it = *seek(key); if (it) *out = it->value;
        pthread_mutex_unlock(&lock);
        return it;
    }";

#[test]
fn with_no_way_to_read_a_value_a_map_is_a_set() {
    let adt = |text: &str| explore(text, "").context.subject;
    assert_eq!(adt(MAP), Some(Subject::Structure(Adt::Map)));
    let set = edited(
        &edited(MAP, ", long *out", ""),
        "if (it) *out = it->value;",
        "",
    );
    assert_eq!(adt(&set), Some(Subject::Structure(Adt::Set)));
    passes(MAP, "");
    passes(&set, "");
    assert_eq!(
        fails(&edited(MAP, "= it->value", "= it->key"), ""),
        Kind::NotLinearizable
    );
}

#[test]
fn the_key_of_an_intrusive_set_is_in_the_node() {
    let text = "struct e { struct e *next; int key; } *list; pthread_mutex_t lock;
        static struct e **seek(int key) { struct e **at = &list; while (*at && (*at)->key != key) at = &(*at)->next; return at; }
        bool insert(struct e *it) {
            pthread_mutex_lock(&lock);
            struct e **at = seek(it->key); bool is_new = !*at;
            if (is_new) { it->next = NULL; *at = it; }
            pthread_mutex_unlock(&lock);
            return is_new;
        }
        struct e *set_remove(int key) {
            pthread_mutex_lock(&lock);
            struct e **at = seek(key), *it = *at; if (it) *at = it->next;
            pthread_mutex_unlock(&lock);
            return it;
        }";
    passes(text, "smr=none");
    fails(&edited(text, "if (it) *at = it->next;", ""), "smr=none");
}

#[test]
fn each_thread_registers_a_record_of_its_own() {
    let declarations = "struct ctx { int is_busy; }; struct ctx *stack_register(stack *s) { return calloc(1, sizeof(struct ctx)); }";
    let text = edited(
        STACK,
        "bool stack_pop(stack *s,",
        &format!("{declarations} bool stack_pop(stack *s, struct ctx *ctx,"),
    );
    let text = edited(
        &text,
        "int *out) {",
        "int *out) { assert(!ctx->is_busy++); ctx->is_busy--;",
    );
    assert!(passes(&text, "").contains("each thread calls `stack_register` first"));
    fails(
        &edited(
            &text,
            "return calloc(1, sizeof(struct ctx));",
            "static struct ctx all; return &all;",
        ),
        "",
    );
}

#[test]
fn what_the_client_does_not_look_at_is_a_condition() {
    let with = |more: &str| passes(&format!("{STACK}{more}"), "");
    let conditions = with("int stack_check(stack *s) { return 7; }");
    assert!(
        conditions.contains("`stack_check` need only be safe"),
        "{conditions}"
    );
    let flagged = edited(STACK, "int *out) {", "int *out, bool *ok) { *ok = true;");
    let conditions = passes(&flagged, "");
    assert!(
        conditions.contains("what `stack_pop` writes to `ok` is not checked"),
        "{conditions}"
    );
    assert!(!with("").contains("not checked"));
}

#[test]
fn the_library_accesses_what_it_is_given() {
    let calls = [
        ("pthread_cond_signal(it);", Kind::UseAfterFree),
        ("nanosleep(it, NULL);", Kind::UseAfterFree),
        ("pthread_mutex_init(malloc(8), NULL);", Kind::Assertion),
    ];
    for (call, kind) in calls {
        let text = format!(
            "#include <time.h>\nstatic int used;\nvoid run(void) {{ void *it = calloc(1, 64); free(it); {call} used = 1; }}"
        );
        assert_eq!(fails(&text, "adt=none"), kind, "{call}");
    }
}

#[test]
fn the_end_of_an_array_is_not_accessed() {
    let head = "static struct { _Atomic int a[2], b; } s; static _Atomic int *end = s.a + 2;\n";
    let run = |body: &str| format!("{head}void run(void) {{ {body} }}");
    passes(
        &run("for (_Atomic int *p = s.a; p != end && p != &s.a[2]; p++) *p = 0;"),
        "adt=none",
    );
    for body in [
        "atomic_store(&s.a[2], 1);",
        "for (int i = 0; i <= 2; i++) { _Atomic int *p = &s.a[i]; if (s.b == 0) *p = 0; }",
    ] {
        assert_eq!(fails(&run(body), "adt=none"), Kind::Assertion, "{body}");
    }
}

#[test]
fn a_tear_down_that_only_a_driver_calls_is_listed() {
    let more = "void stack_cleanup(stack *s) { s->top = NULL; }
        static void *reap(void *s) { stack_cleanup(s); return s; }
        int main(void) { pthread_t t; stack *s; stack_create(&s); pthread_create(&t, 0, reap, s); }";
    let conditions = passes(&format!("{STACK}{more}"), "");
    assert!(conditions.contains("`stack_cleanup`"), "{conditions}");
}

#[test]
fn what_the_model_takes_on_trust_is_a_condition() {
    let cas = r#"void run(void) { int word = 1; unsigned char ok;
        __asm__ volatile("lock; cmpxchgl %3,%1; setz %0" : "=q"(ok), "+m"(word) : "a"(7), "r"(2) : "cc"); }"#;
    let busy = "static _Thread_local int busy; void init(void) { busy = 1; } void run(void) { assert(!busy); }";
    let mut cases = vec![(busy, "makes no other calls")];
    cases.extend(cfg!(target_arch = "x86_64").then_some((cas, "reuses no register")));
    for (text, condition) in cases {
        let conditions = passes(text, "adt=none");
        assert!(conditions.contains(condition), "{conditions}");
    }
}

#[test]
fn a_pragma_that_changes_layouts_is_refused() {
    let text = "#pragma scalar_storage_order big-endian\nvoid run(void) {}";
    super::refuses(text, "adt=none", "`#pragma scalar_storage_order`");
}

#[test]
fn the_library_uses_what_it_is_given() {
    let locked = "static pthread_mutex_t m; static pthread_cond_t c;
        void run(void) { pthread_mutex_lock(&m); CALL pthread_mutex_unlock(&m); }";
    let calls = [
        (
            "pthread_cond_signal(malloc(sizeof c));",
            Kind::Uninitialized,
        ),
        (
            "pthread_cond_timedwait(&c, &m, NULL);",
            Kind::NullDereference,
        ),
        (
            "struct timespec t; pthread_cond_timedwait(&c, &m, &t);",
            Kind::Uninitialized,
        ),
        (
            "struct { _Alignas(64) long a; } *it = malloc(8); memset(it, 0, sizeof *it);",
            Kind::Assertion,
        ),
    ];
    for (call, kind) in calls {
        assert_eq!(
            fails(&locked.replace("CALL", call), "adt=none"),
            kind,
            "{call}"
        );
    }
}

#[test]
fn what_the_client_cannot_see_is_a_condition() {
    assert!(!passes(STACK, "").contains("aligned"));
    let cases = [
        (
            "void stack_size(stack *s, int *n) { memset(n, 0, sizeof n); }",
            "points to 8 bytes",
        ),
        (
            "static char idle; static _Atomic uintptr_t state;
          void stack_idle(stack *s) { state = (uintptr_t)&idle; assert(!(state & 1)); }",
            "aligned well enough",
        ),
    ];
    for (more, condition) in cases {
        let conditions = passes(&format!("{STACK}{more}"), "");
        assert!(conditions.contains(condition), "{conditions}");
    }
}

#[test]
fn a_local_is_not_written_after_its_life() {
    let text = "void run(void) { int *p; { int x = 1; p = &x; } *p = 2; }";
    assert_eq!(fails(text, "adt=none"), Kind::UseAfterFree);
}
