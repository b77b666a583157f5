//! Each form of the language is accepted and means what it should, and each slip has its message.

use crate::ir::{Adt, Mode};
use crate::testing::{Answer, decide, is_violated, try_load};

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
        "leaveQ; enterQ(); protect(NULL, 0); retire(NULL); delete NULL; /* nothing */ data_t d = EMPTY;",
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
            (fact.to_owned(), Answer::Proved),
            (format!("!({fact})"), Answer::Violated),
        ] {
            let text = format!(
                "{NODE}{declarations}\natomic init() {{ {body} assert({fact}); }}\nint later() {{ return 1; }}\nvoid run() {{ later(); }}"
            );
            let (_, program, scheme) =
                try_load(&text, "none", SAFETY).unwrap_or_else(|error| panic!("{error}"));
            assert_eq!(decide(&program, &scheme, 0), expected, "{text}");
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
        let (_, program, scheme) = try_load(&text, "none", Mode::Implementation { slots: 1 })
            .unwrap_or_else(|error| panic!("{error}"));
        assert_eq!(
            is_violated(&program, &scheme, 1, 20_000),
            is_wrong,
            "{text}"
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
