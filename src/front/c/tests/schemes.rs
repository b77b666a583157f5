//! Calls that stand for a scheme's.

use super::{edited, explore, fails, passes, refuses};
use crate::verdict::Kind;

/// A stack whose `pop` starts with `begin`, protects `top` with `guard`, and ends with `end`.
fn stack(declarations: &str, [begin, guard, end]: [&str; 3]) -> String {
    format!(
        "struct n {{ data_t value; struct n *next; struct head {{ int unused; }} head; }} *_Atomic tos;
        {declarations}
        void push(data_t value) {{
            struct n *n = malloc(sizeof *n), *seen = tos;
            n->value = value;
            do n->next = seen; while (!atomic_compare_exchange_strong(&tos, &seen, n));
        }}
        data_t pop(void) {{
            struct n *top, *seen;
            {begin};
            do {{ {guard}; seen = top; }} while (top && !atomic_compare_exchange_strong(&tos, &seen, top->next));
            data_t value = top ? top->value : EMPTY;
            {end};
            return value;
        }}"
    )
}

#[test]
fn a_protect_may_read_the_place_itself() {
    let declarations = "void *guard(int, void *); void clear(void), dispose(void *);";
    let text = stack(
        declarations,
        ["", "top = guard(0, &tos)", "clear(); dispose(top)"],
    );
    let names = "name=clear=unprotect(slot=0..1) name=dispose=retire";
    assert!(
        passes(&text, &format!("{names} name=guard=protect"))
            .contains("`guard` stands for `protect(slot,place)`")
    );
    fails(
        &edited(&text, "&tos)", "tos)"),
        &format!("{names} name=guard=protect(slot,ptr)"),
    );
}

#[test]
fn slots_may_be_handles() {
    let declarations = "struct hp *take(void); void set(struct hp *, void *), give(struct hp *);";
    let guard = "top = __atomic_load_n((struct n **)&tos, __ATOMIC_SEQ_CST); set(hp, top)";
    let guard = guard
        .replace("top = ", "struct n *it = ")
        .replace("hp, top)", "hp, it); top = it");
    let text = stack(
        declarations,
        [
            "struct hp *other = take(), *hp = take()",
            &guard,
            "give(hp); give(other); retire(top)",
        ],
    );
    let names = "smr=hp name=take=new_slot name=give=free_slot";
    passes(&text, &format!("{names} name=set=protect(slot,loaded)"));
    fails(&text, &format!("{names} name=set=protect"));
}

#[test]
fn a_dropped_id_must_be_the_threads_own() {
    let declarations =
        "void enter(int), leave(int); static atomic_int next; static _Thread_local int id = -1;";
    let text = stack(
        declarations,
        [
            "if (id < 0) id = next++; enter(id)",
            "top = tos",
            "retire(top); leave(id)",
        ],
    );
    let names = "name=enter=leaveQ name=leave=enterQ";
    passes(&text, names);
    refuses(
        &edited(&text, "enter(id)", "enter(0)"),
        names,
        "must be the thread's own",
    );
    refuses(
        &edited(&text, "id = next++", "id = 1"),
        names,
        "must be the thread's own",
    );
    passes(
        &edited(&text, "enter(id)", "enter(0)"),
        "name=enter=leaveQ(handle) name=leave=enterQ",
    );
}

#[test]
fn a_file_that_defines_a_call_is_judged_with_its_own_code() {
    let guard = "do { top = tos; protect(top, 0); } while (top != tos)";
    let text = stack(
        "void protect(void *node, int slot) {}",
        ["", guard, "retire(top)"],
    );
    assert_eq!(explore(&text, "").context.scheme.unwrap().name, "none");
    fails(&text, "smr=hp");
    assert!(passes(&text, "name=protect=protect").contains("`protect` stands for"));
}

#[test]
fn a_deferred_function_that_only_frees_is_a_retire() {
    let declarations = "void rcu_read_lock(void), rcu_read_unlock(void), call_rcu(struct head *, void (*)(struct head *));
        static void drop(struct head *it) { free((char *)it - offsetof(struct n, head)); }";
    let text = stack(
        declarations,
        [
            "rcu_read_lock(); rcu_read_lock(); rcu_read_unlock()",
            "top = tos",
            "if (top) call_rcu(&top->head, drop); rcu_read_unlock()",
        ],
    );
    assert_eq!(explore(&text, "").context.scheme.unwrap().name, "rcu");
    passes(&text, "");
    fails(
        &edited(
            &text,
            "rcu_read_lock(); rcu_read_lock(); rcu_read_unlock()",
            "rcu_read_lock(); rcu_read_unlock()",
        ),
        "",
    );
    refuses(
        &edited(&text, "{ free(", "{ tos = NULL; free("),
        "",
        "more than free its node",
    );
}

#[test]
fn an_implementation_may_take_a_domain_and_a_record() {
    let text = "struct domain { struct record *_Atomic all; void (*destroy)(void *); };
        struct record { void *_Atomic slot[2]; struct record *next; struct domain *domain; };
        void hp_init(struct domain *it, void (*destroy)(void *)) { it->all = NULL; it->destroy = destroy; }
        void hp_register(struct domain *it, struct record *own) {
            own->domain = it; own->next = it->all;
            while (!atomic_compare_exchange_strong(&it->all, &own->next, own)) {}
        }
        void hp_protect(struct record *own, int slot, void *node) { own->slot[slot] = node; }
        void hp_unprotect(struct record *own, int slot) { own->slot[slot] = NULL; }
        void hp_retire(struct record *own, void *node) {
            for (struct record *it = own->domain->all; it; it = it->next)
                if (it->slot[0] == node || it->slot[1] == node) return;
            own->domain->destroy(node);
        }";
    passes(text, "spec=hp");
    assert_eq!(
        fails(&edited(text, " || it->slot[1] == node", ""), "spec=hp"),
        Kind::ForbiddenFree
    );
}
