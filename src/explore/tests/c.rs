//! What only C has: result codes, tagged and ordered addresses, locks, and the wider client.

use super::Case;
use crate::front::Mode;
use crate::spec::Adt;
use crate::verdict::Kind;

/// A stack under a mutex, with holes for the type of the results and for what each path returns.
fn coded_stack(ty: &str, [pushed, popped, empty, busy]: [&str; 4]) -> Result<Case, String> {
    let source = format!(
        "struct node {{ int value; struct node *next; }};
        static struct node *top; static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
        {ty} push(int value) {{
            struct node *node = malloc(sizeof *node); node->value = value;
            pthread_mutex_lock(&lock); node->next = top; top = node; pthread_mutex_unlock(&lock);
            return {pushed};
        }}
        {ty} pop(int *value) {{
            if (pthread_mutex_trylock(&lock) != 0) return {busy};
            struct node *node = top; if (node) top = node->next;
            pthread_mutex_unlock(&lock);
            if (!node) return {empty};
            *value = node->value; free(node); return {popped};
        }}"
    );
    Case::try_c(&source, "none", Mode::Structure { adt: None })
}

#[test]
fn codes_mean_what_a_call_returns_when_it_runs_alone() {
    let case = coded_stack("int", ["0", "0", "1", "2"]).unwrap();
    assert_eq!(case.within(2, 2), Ok(None));
    let learnt = "`pop` returns 1 if the structure is empty, and 0 for success, and 2 if it has done nothing";
    assert!(
        case.program.conditions.contains(&learnt.to_owned()),
        "{:?}",
        case.program.conditions
    );
}

#[test]
fn false_and_negative_codes_are_never_success() {
    for (ty, codes) in [
        ("bool", ["false", "true", "false", "false"]),
        ("int", ["0", "-1", "0", "2"]),
    ] {
        assert_eq!(
            coded_stack(ty, codes).unwrap().within(1, 3),
            Ok(Some(Kind::NotLinearizable))
        );
    }
}

#[test]
fn an_insertion_that_never_succeeds_is_an_error() {
    let source = "static _Atomic int cell;
        bool push(int value) { if (cell >= 0) return false; cell = value; return true; }
        bool pop(int *value) { *value = cell; return false; }";
    let error = Case::try_c(source, "gc", Mode::Structure { adt: None })
        .err()
        .unwrap();
    assert!(
        error.contains("`push` reports failure even when it runs alone"),
        "{error}"
    );
}

#[test]
fn a_map_yields_the_value_that_was_put_last() {
    let map = |stored: &str| {
        let source = format!(
            "struct node {{ int key, value; struct node *next; }};
            static struct node *first; static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
            static struct node *locate(int key) {{ struct node *it = first; while (it && it->key != key) it = it->next; return it; }}
            bool put(int key, int value) {{
                pthread_mutex_lock(&lock);
                struct node *node = locate(key); bool is_new = !node;
                if (is_new) {{ node = malloc(sizeof *node); *node = (struct node){{ key, value, first }}; first = node; }}
                else node->value = {stored};
                pthread_mutex_unlock(&lock); return is_new;
            }}
            bool get(int key, int *value) {{
                pthread_mutex_lock(&lock);
                struct node *node = locate(key); if (node) *value = node->value;
                pthread_mutex_unlock(&lock); return node;
            }}
            bool delete(int key) {{
                pthread_mutex_lock(&lock);
                struct node **it = &first; while (*it && (*it)->key != key) it = &(*it)->next;
                bool found = *it; if (found) *it = (*it)->next;
                pthread_mutex_unlock(&lock); return found;
            }}"
        );
        Case::c(&source, "gc", None).within(1, 4)
    };
    assert_eq!(map("value"), Ok(None));
    assert_eq!(
        (map("node->value"), map("key")),
        (
            Ok(Some(Kind::NotLinearizable)),
            Ok(Some(Kind::NotLinearizable))
        )
    );
}

fn safety_of(source: &str) -> Result<Option<Kind>, String> {
    Case::c(source, "gc", Some(Adt::None)).within(2, 1)
}

#[test]
fn a_tag_must_be_stripped_before_the_pointer_is_followed() {
    let read = |tagged: &str, stripped: &str| {
        safety_of(&format!(
            "struct node {{ long a, b; }}; static _Atomic uintptr_t word;
            void run(void) {{
                uintptr_t w = (uintptr_t)calloc(1, sizeof(struct node)); word = {tagged};
                w = word; assert(((struct node *)({stripped}))->a == 0);
            }}"
        ))
    };
    assert_eq!(read("w | 1", "w & ~7ul"), Ok(None));
    assert_eq!(read("w | 5ul << 48", "w << 16 >> 16"), Ok(None));
    assert_eq!(read("w << 16 | 77", "w >> 16"), Ok(None));
    assert_eq!(
        (read("w | 1", "w"), read("w | 5ul << 48", "w")),
        (Ok(Some(Kind::Assertion)), Ok(Some(Kind::Assertion)))
    );
    assert!(
        read("w * 3", "w / 3")
            .unwrap_err()
            .contains("where in memory")
    );
}

#[test]
fn objects_may_lie_in_any_order_but_in_one() {
    let asserts = |claim: &str| {
        safety_of(&format!(
            "static _Atomic int calls;
            void run(void) {{
                uintptr_t a = (uintptr_t)malloc(8), b = (uintptr_t)malloc(8), c = (uintptr_t)malloc(8);
                calls++; assert({claim});
            }}"
        ))
    };
    assert_eq!(asserts("!(a < b && b < c && c < a)"), Ok(None));
    assert_eq!(asserts("!(c < b && b < a)"), Ok(Some(Kind::Assertion)));
}

#[test]
fn locks_that_are_taken_in_two_orders_are_a_deadlock() {
    let source = "static pthread_mutex_t a = PTHREAD_MUTEX_INITIALIZER, b = PTHREAD_MUTEX_INITIALIZER;
        static void both(pthread_mutex_t *x, pthread_mutex_t *y) {
            pthread_mutex_lock(x); pthread_mutex_lock(y); pthread_mutex_unlock(y); pthread_mutex_unlock(x);
        }
        void forth(void) { both(&a, &b); }
        void back(void) { both(&b, &a); }";
    let trace = Case::c(source, "gc", Some(Adt::None)).counterexample();
    assert_eq!(trace.kind, Kind::Deadlock);
    assert!(
        trace.cause.contains("which T2 has held since")
            && trace.cause.contains("which T1 has held since")
    );
}

#[test]
fn a_program_that_computes_with_keys_gets_numbers_and_no_claim_of_coverage() {
    let set = |buckets: usize| {
        let source = format!(
            "static _Atomic bool present[{buckets}];
            bool add(int key) {{ return !atomic_exchange(&present[key % {buckets}], true); }}
            bool delete(int key) {{ return atomic_exchange(&present[key % {buckets}], false); }}
            bool contains(int key) {{ return present[key % {buckets}]; }}"
        );
        Case::c(&source, "gc", None).within(1, 2)
    };
    assert_eq!(set(2), Ok(Some(Kind::NotLinearizable)));
    assert!(
        set(64)
            .unwrap_err()
            .contains("computes with its client's values")
    );
}
