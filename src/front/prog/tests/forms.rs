//! Each form of the language is accepted and means what it should, and each slip has its message.

use crate::driver::{Job, Task};
use crate::front::Mode;
use crate::spec::Adt;
use crate::testing::{self, Texts, try_load};
use crate::verdict::{Bound, Outcome, Status};

/// Searches two threads with two calls each. `change` sets the flags.
fn explore(text: &str, mode: Mode, change: impl FnOnce(&mut Job)) -> Outcome {
    let mut job = Job {
        task: Task::Explore(Bound {
            threads: 2,
            calls: 2,
            total: 4,
        }),
        ..Job::new("test.prog".into(), mode)
    };
    change(&mut job);
    testing::run(&job, &Texts(&[("test.prog", text)]))
}

#[track_caller]
fn assert_status(outcome: &Outcome, status: Status, text: &str) {
    assert_eq!(
        outcome.verdict.status(),
        status,
        "{}\n{text}",
        outcome.verdict.message()
    );
}

const NODE: &str = "struct Node { data_t data; bool marked = false; Node* next = NULL; }\n";
const SAFETY: Mode = Mode::Structure {
    adt: Some(Adt::None),
};

/// Declarations, the body of `init`, and what then holds.
const FORMS: [(&str, &str, &str); 17] = [
    (
        "shared Node* Head, Tail;",
        "Head = new Node(); Tail = Head;",
        "Tail == Head && Tail->next == nullptr",
    ),
    (
        "Node *a, *b; int n; bool f;",
        "",
        "!a && b == NULL && n == 0 && !f",
    ),
    (
        "enum epoch_t { 0, 1, 2 }; shared epoch_t e;",
        "e = (e + 5) % 3;",
        "e == 2",
    ),
    (
        "enum Colour { RED, GREEN }; threadlocal Colour c;",
        "c = c == RED ? GREEN : RED;",
        "c == GREEN",
    ),
    (
        "",
        "int n = 0; for (int i = 0; i < 4; i++) { if (i == 1) continue; if (i == 3) break; n += i; }",
        "n == 2",
    ),
    (
        "",
        "int n = 0; do { n++; } while (n < 2); while (n < 3) n++;",
        "n == 3",
    ),
    (
        "",
        "while (true) { Node* tail = new Node(); break; }",
        "tail != NULL",
    ),
    (
        "Node* p;",
        "Node* q = new Node(); bool first = CAS(p, NULL, q); bool second = CAS(&p, NULL, NULL);",
        "first && !second && p == q",
    ),
    (
        "",
        "Node* p = new Node(); CAS(<p->marked, p->next>, <false, NULL>, <true, p>);",
        "p->marked && p->next->next == p",
    ),
    (
        "void swing(Node*& place, Node* to) { place = to; }",
        "Node* p = new Node(); swing(p->next, p);",
        "p->next == p",
    ),
    ("", "int n = later();", "n == 1"),
    (
        "struct Slots { Node* at[2]; };",
        "Slots* s = new Slots(); int i = 1; s->at[0] = NULL; s->at[i] = new Node();",
        "s->at[1] != s->at[0]",
    ),
    ("", "int n = 0; if (*) n = 1; assume(n == 1);", "n == 1"),
    (
        "bool lock;",
        "atomic { assume(!lock); lock = true; }",
        "lock",
    ),
    (
        "",
        "leaveQ; enterQ(); retire(NULL); delete NULL; /* nothing */ data_t d = EMPTY;",
        "d == EMPTY",
    ),
    (
        "",
        "data_t low = MIN_VAL; data_t high = MAX_VAL;",
        "low < high && high >= low",
    ),
    (
        "int n; bool bump() { n++; return false; }",
        "bool b = bump() && bump() || !bump();",
        "b && n == 2",
    ),
];

#[test]
fn each_form_has_its_meaning() {
    for (declarations, body, fact) in FORMS {
        for (fact, expected) in [
            (fact.to_owned(), Status::Bounded),
            (format!("!({fact})"), Status::Violated),
        ] {
            let text = format!(
                "{NODE}{declarations}\natomic init() {{ {body} assert({fact}); }}\nint later() {{ return 1; }}\nvoid run() {{ later(); }}"
            );
            assert_status(&explore(&text, SAFETY, |_| {}), expected, &text);
        }
    }
}

#[test]
fn lists_are_sets_and_a_loop_runs_over_a_snapshot() {
    let body = "bags[1].add(p); bags[1].add(p); bags[0] = bags[1]; bags[1] = List<void*>::empty(); int n = 0;
        for (void* q : bags[0]) { bags[0].clear(); n++; } bags[1].add(p); bags[1].remove(p);";
    for (fact, is_wrong) in [
        (
            "n == 1 && !bags[0].contains(p) && !bags[1].contains(p)",
            false,
        ),
        ("n != 1", true),
    ] {
        let text = format!(
            "threadlocal List<void*> bags[2];\nvoid retire(void* p) {{ {body} assert({fact}); }}"
        );
        let expected = if is_wrong {
            Status::Violated
        } else {
            Status::Bounded
        };
        assert_status(
            &explore(&text, Mode::Implementation, |_| {}),
            expected,
            &text,
        );
    }
}

#[test]
fn an_error_has_its_line_and_its_cause() {
    let slips = [
        ("Node* p = Topp;", "Top"),
        ("Top->nxt = NULL;", "next"),
        ("retyre(Top);", "retire"),
        ("Top = true;", "bool"),
        ("Top = NULL", "`;`"),
        ("run();", "ecurs"),
        ("break;", "loop"),
    ];
    for (statement, cause) in slips {
        let text = format!(
            "{NODE}shared Node* Top;\nvoid run() {{ {statement} }}\nvoid other() {{ run(); }}"
        );
        let error = try_load(&text, "none", SAFETY).map(drop).unwrap_err();
        assert!(
            error.contains("test.prog:3:") && error.contains(cause) && error.contains('^'),
            "{error}"
        );
    }
}

const STACK: &str = "struct Node { data_t value; Node* next; } Node* top;
    atomic void give(data_t value) { Node* n = new Node(); n->value = value; n->next = top; top = n; }
    atomic bool pop(data_t& out) {
        Node* n = top;
        if (n == NULL) return false;
        top = n->next; out = n->value; delete n;
        return true;
    }
    data_t peek() { Node* n = top; return n == NULL ? EMPTY : n->value; }";

#[test]
fn flags_name_operations_and_leave_them_out() {
    let judge = |names: &[(&str, &str)], only: &[&str]| {
        explore(STACK, Mode::Structure { adt: None }, |job| {
            job.client.names = names.iter().map(|it| (it.0.into(), it.1.into())).collect();
            job.client.only = only.iter().map(|it| (*it).into()).collect();
        })
    };
    let give = ("give", "push");
    assert_status(&judge(&[], &[]), Status::Error, STACK);
    assert_status(&judge(&[give], &[]), Status::Violated, STACK);
    for outcome in [
        judge(&[give, ("peek", "ignore")], &[]),
        judge(&[give], &["give", "pop"]),
    ] {
        assert_status(&outcome, Status::Bounded, STACK);
        assert!(
            outcome
                .context
                .conditions
                .concat()
                .contains("never calls `peek`")
        );
    }
}

#[test]
fn sections_nest_and_a_deferred_delete_is_a_retire() {
    let text = "struct Node { bool flag = true; } Node* cell;
        void drop(Node* n) { delete n; }
        void replace() { Node* n = new Node(); Node* old; atomic { old = cell; cell = n; } if (old) call_rcu(old, drop); }
        void read() { rcu_read_lock(); Node* n = cell; rcu_read_lock(); rcu_read_unlock(); if (n) assert(n->flag); rcu_read_unlock(); }";
    assert_status(&explore(text, SAFETY, |_| {}), Status::Bounded, text);
    let text = text.replace("cell; rcu_read_lock();", "cell;");
    assert_status(&explore(&text, SAFETY, |_| {}), Status::Violated, &text);
}

#[test]
fn an_implementation_may_keep_its_list_in_the_clients_nodes() {
    let text = "struct Node { Node* link; } threadlocal Node* waiting;
        void retire(Node* n) { n->link = waiting; waiting = n; }
        void reclaim() { while (waiting) { Node* n = waiting; waiting = n->link; delete n; } }";
    assert_status(
        &explore(text, Mode::Implementation, |_| {}),
        Status::Bounded,
        text,
    );
}
