//! Seeded generators of programs and of observers.

use fastrand::Rng;

const DECLARATIONS: &str = "\
struct Node {
    bool flag = false;
    Node* next = NULL;
};

shared Node* A, B;
shared bool Lock;
threadlocal Node* kept;
";

/// In a template, `$p` and `$q` are two locals, `$S` and `$T` two shared variables, `$i` a slot,
/// `$c` a condition and `$s` a statement.
const INITS: [&str; 5] = [
    "",
    "A = new Node();",
    "A = new Node(); B = A;",
    "A = new Node(); B = new Node();",
    "A = new Node(); B = new Node(); A->next = B;",
];

const CONDITIONS: [&str; 11] = [
    "*",
    "$p == $q",
    "$p != $q",
    "$p == $S",
    "$p == NULL || $p != $S",
    "$S != $T",
    "$S != NULL",
    "$p == NULL || !$p->flag",
    "$p == NULL || $p->next != $p",
    "$p == NULL || $p->next == $q",
    "$p == NULL || $p->next != $S",
];

/// Single accesses, and the idioms from which safe programs are made.
const STATEMENTS: [&str; 27] = [
    "$p = $S;",
    "$p = new Node();",
    "$S = $p;",
    "$p = $q;",
    "CAS(&$S, $p, $q);",
    "if ($p != NULL) $q = $p->next;",
    "if ($p != NULL) $p->next = $q;",
    "if ($p != NULL) $p->flag = true;",
    "if ($p != NULL) CAS(&$p->next, $q, NULL);",
    "protect($p, $i);",
    "unprotect($i); enterQ();",
    "leaveQ(); do { $p = $S; protect($p, $i); } while ($p != $S);",
    "leaveQ(); $p = $S; protect($p, $i); assume($p == $S); $s",
    "$p = new Node(); atomic { $p->next = $S; $S = $p; }",
    "atomic { $p = $S; if ($p != NULL) $S = $p->next; } retire($p);",
    "atomic { $p = $S; $S = new Node(); } retire($p);",
    "atomic { $p = $S; $S = NULL; } $s",
    "if (CAS(&$S, $p, new Node())) retire($p);",
    "if ($p != NULL && CAS(&$S, $p, $p->next)) delete $p;",
    "atomic { $p = $S; if ($p != NULL) $S = $p->next; } if ($p != NULL) atomic { $p->next = $T; $T = $p; }",
    "atomic { $p = $S; if ($p != NULL) $S = $p->next; } if ($p != NULL) atomic { $p->next = $S; $S = $p; }",
    "leaveQ(); $p = $S; if ($p != NULL) $q = $p->next; if ($c) { $s }",
    "assert($c);",
    "assume($c); $s",
    "if ($c) { $s }",
    "atomic { $s $s }",
    "while (!CAS(&Lock, false, true)) { } $s $s Lock = false;",
];

fn pick<'a>(rng: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[rng.usize(..choices.len())]
}

fn expand(rng: &mut Rng, template: &str) -> String {
    let (mut locals, mut shared) = (["p", "q", "kept"], ["A", "B"]);
    // Mostly the same names, so that one statement feeds the next.
    if rng.u8(..3) == 0 {
        rng.shuffle(&mut locals);
    }
    if rng.u8(..3) == 0 {
        shared.reverse();
    }
    let mut pieces = template.split('$');
    let mut text = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let (hole, rest) = piece.split_at(1);
        let filling = match hole {
            "p" => locals[0],
            "q" => locals[1],
            "S" => shared[0],
            "T" => shared[1],
            "i" => pick(rng, &["0", "1"]),
            "c" => &expand_any(rng, &CONDITIONS),
            _ => &expand_any(rng, &STATEMENTS),
        };
        text = text + filling + rest;
    }
    text
}

fn expand_any(rng: &mut Rng, templates: &[&str]) -> String {
    let template = pick(rng, templates);
    expand(rng, template)
}

/// Two or three operations on an arbitrary heap, to be checked for safety alone.
pub(super) fn program(rng: &mut Rng) -> String {
    let mut text = format!("{DECLARATIONS}\nvoid init() {{ {} }}\n", pick(rng, &INITS));
    for operation in 0..rng.usize(2..=3) {
        text += &format!("\nvoid operation{operation}() {{\n    Node* p = NULL;\n");
        text += "    Node* q = NULL;\n";
        for _ in 0..rng.usize(1..=3) {
            text += &format!("    {}\n", expand_any(rng, &STATEMENTS));
        }
        text += "}\n";
    }
    text
}

const STATES: [&str; 5] = ["idle", "invoked", "held", "retired", "extra"];

/// An event, and the comparisons that a guard can make on it.
type Trigger = (&'static str, &'static [&'static str]);

const COMMON_TRIGGERS: [Trigger; 3] = [
    ("exit(t)", &["t ? u"]),
    ("retire(t, a)", &["t ? u", "a ? v"]),
    ("free(a)", &["a ? v"]),
];

/// The calls of a scheme, and transitions that give them their usual meaning.
pub(super) struct Family {
    header: &'static str,
    triggers: [Trigger; 2],
    transitions: [&'static str; 3],
}

pub(super) const HAZARDS: Family = Family {
    header: "calls protect(ptr, int), unprotect(int);\n    track thread u, ptr v, int w;",
    triggers: [
        ("protect(t, a, i)", &["t ? u", "a ? v", "i ? w", "i ? 0"]),
        ("unprotect(t, i)", &["t ? u", "i ? w"]),
    ],
    transitions: [
        "idle -> invoked on protect(t, a, i) if t == u && a == v && i == w",
        "invoked, held, retired -> idle on protect(t, a, i) if t == u && a != v && i == w",
        "invoked, held, retired -> idle on unprotect(t, i) if t == u && i == w",
    ],
};

pub(super) const EPOCHS: Family = Family {
    header: "calls leaveQ(), enterQ();\n    track thread u, ptr v;",
    triggers: [("leaveQ(t)", &["t ? u"]), ("enterQ(t)", &["t ? u"])],
    transitions: [
        "idle -> invoked on leaveQ(t) if t == u",
        "held, retired -> invoked on leaveQ(t) if t == u",
        "held, retired -> idle on enterQ(t) if t == u",
    ],
};

const COMMON_TRANSITIONS: [&str; 3] = [
    "invoked -> held on exit(t) if t == u",
    "held -> retired on retire(t, a) if a == v",
    "retired -> broken on free(a) if a == v",
];

/// An observer near the usual one of its family: a few transitions are lost, and a few are new.
pub(super) fn observer(rng: &mut Rng, family: &Family) -> String {
    let usual = family.transitions.iter().chain(&COMMON_TRANSITIONS);
    let kept = usual.filter(|_| rng.u8(..12) != 0);
    let mut transitions: Vec<String> = kept.map(|&it| it.to_owned()).collect();
    let triggers = [&family.triggers[..], &COMMON_TRIGGERS].concat();
    for _ in 0..rng.usize(1..=4) {
        let (event, comparisons) = triggers[rng.usize(..triggers.len())];
        let mut guard = Vec::new();
        for comparison in comparisons {
            if rng.u8(..3) != 0 {
                guard.push(comparison.replace('?', pick(rng, &["==", "==", "!="])));
            }
        }
        let from = pick(rng, &STATES);
        let forbids = event.starts_with("free") && rng.u8(..4) == 0;
        let to = if forbids {
            "broken"
        } else {
            pick(rng, &STATES)
        };
        let keyword = if guard.is_empty() { "" } else { " if " };
        let guard = guard.join(" && ");
        transitions.push(format!("{from} -> {to} on {event}{keyword}{guard}"));
    }
    format!(
        "observer random {{\n    {}\n    initial idle;\n    bad broken;\n\n    {};\n}}\n",
        family.header,
        transitions.join(";\n    ")
    )
}
