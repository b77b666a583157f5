//! Random observers that are nearly those of hazard pointers or of epochs.

use fastrand::Rng;

fn pick<'a>(rng: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[rng.usize(..choices.len())]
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
