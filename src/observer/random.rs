//! Seeded random observers, for property tests.

use fastrand::Rng;

use super::{Scheme, Sort, parse};
use crate::source::Sources;

/// The calls of `hp` and `ebr`, so that every benchmark can run under a random scheme.
const CALLS: &str = "calls protect(ptr, int), unprotect(int), leaveQ(), enterQ();";

const EVENTS: [&str; 7] = [
    "protect(t, a, i)",
    "unprotect(t, i)",
    "leaveQ(t)",
    "enterQ(t)",
    "retire(t, a)",
    "exit(t)",
    "free(a)",
];

/// Observers to start from, as tracked variables and transitions. Purely random ones seldom guard
/// anything.
const SEEDS: [(&[&str], &[&str]); 5] = [
    (&["ptr v"], &[]),
    (&["ptr v", "ptr x"], &["s1 -> bad on free(a) if a == v"]),
    (
        &["thread u", "ptr v"],
        &[
            "s0 -> s1 on leaveQ(t) if t == u",
            "s1 -> s2 on exit(t) if t == u",
            "s2 -> s3 on retire(t, a) if a == v",
            "s3 -> bad on free(a) if a == v",
            "s1, s2, s3 -> s0 on enterQ(t) if t == u",
        ],
    ),
    (
        &["thread u", "ptr v", "int w"],
        &[
            "s0 -> s1 on protect(t, a, i) if t == u && a == v && i == w",
            "s1 -> s2 on exit(t) if t == u",
            "s2 -> s3 on retire(t, a) if a == v",
            "s3 -> bad on free(a) if a == v",
            "s1, s2, s3 -> s0 on protect(t, a, i) if t == u && a != v && i == w",
            "s1, s2, s3 -> s0 on unprotect(t, i) if t == u && i == w",
        ],
    ),
    (
        &["thread u"],
        &[
            "s0 -> s1 on leaveQ(t) if t == u",
            "s1 -> bad on free(a)",
            "s1 -> s0 on enterQ(t) if t == u",
        ],
    ),
];

/// The text of an `.obs` file with one or two observers.
pub(crate) fn text(seed: u64) -> String {
    let rng = &mut Rng::with_seed(seed);
    let count = if rng.u8(..4) == 0 { 2 } else { 1 };
    (0..count).map(|index| observer(index, rng)).collect()
}

/// The scheme of [`text`].
pub(crate) fn scheme(seed: u64) -> Scheme {
    from_text(&text(seed))
}

/// Parses an `.obs` file that is known to be well formed.
pub(crate) fn from_text(text: &str) -> Scheme {
    let mut sources = Sources::default();
    let file = sources.add("test.obs", text.as_bytes()).unwrap();
    parse(&sources, file, "test").unwrap_or_else(|error| panic!("{error}\n{text}"))
}

fn observer(index: usize, rng: &mut Rng) -> String {
    let (tracked, transitions) = SEEDS[rng.usize(..SEEDS.len())];
    let kept = transitions.iter().filter(|_| rng.u8(..12) > 0);
    let mut lines: Vec<String> = kept.map(|&line| line.to_owned()).collect();
    let added = if transitions.len() < 3 {
        rng.usize(2..6)
    } else {
        rng.usize(..3)
    };
    lines.extend((0..added).map(|_| transition(tracked, rng)));
    let body: String = lines.iter().map(|line| format!("    {line};\n")).collect();
    let tracked = tracked.join(", ");
    format!(
        "observer o{index} {{\n    {CALLS}\n    track {tracked};\n    initial s0;\n    bad bad;\n{body}}}\n"
    )
}

fn transition(tracked: &[&str], rng: &mut Rng) -> String {
    let event = EVENTS[rng.usize(..EVENTS.len() + 1).min(EVENTS.len() - 1)];
    let from = rng.u8(..4).min(rng.u8(..4));
    let is_bad = event.starts_with("free") && rng.bool();
    let to = if is_bad {
        "bad".to_owned()
    } else {
        format!("s{}", rng.u8(..4))
    };

    let parameters = &event[event.find('(').unwrap()..];
    let mut comparisons = Vec::new();
    for (bound, sort) in ["t", "a", "i"].into_iter().zip(Sort::ALL) {
        let variables = tracked.iter().filter_map(|it| it.strip_prefix(sort.name()));
        let others: Vec<&str> = variables
            .chain((sort == Sort::Int).then_some(" 0"))
            .collect();
        if let Some(other) = rng
            .choice(others)
            .filter(|_| parameters.contains(bound) && rng.u8(..5) > 0)
        {
            let relation = if rng.u8(..4) == 0 { "!=" } else { "==" };
            comparisons.push(format!("{bound} {relation}{other}"));
        }
    }
    let guard = comparisons.join(if rng.u8(..8) == 0 { " || " } else { " && " });
    let condition = if guard.is_empty() { "" } else { " if " };
    format!("s{from} -> {to} on {event}{condition}{guard}")
}
