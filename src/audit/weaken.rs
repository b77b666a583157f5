//! Mutants of C that weaken one memory order or drop one fence.

use super::mutate::Mutant;

const PREFIX: &str = "memory_order_";
const FENCE: &str = "atomic_thread_fence";

/// Each order with those below it. The front end refuses the ones that do not suit the access.
const WEAKER: [(&str, &[&str]); 4] = [
    ("seq_cst", &["acq_rel", "acquire", "release", "relaxed"]),
    ("acq_rel", &["acquire", "release", "relaxed"]),
    ("acquire", &["relaxed"]),
    ("release", &["relaxed"]),
];

/// Every such mutant, in a fixed order. Only orders that the text spells out are weakened.
pub(super) fn mutants(source: &str) -> Vec<Mutant> {
    let replace = |at: usize, old: &str, new: &str| Mutant {
        source: [&source[..at], new, &source[at + old.len()..]].concat(),
        change: format!(
            "line {}: `{old}` becomes `{new}`",
            1 + source[..at].matches('\n').count()
        ),
    };
    let mut mutants = Vec::new();
    for (order, weaker) in WEAKER {
        for (at, old) in source.match_indices(&format!("{PREFIX}{order}")) {
            mutants.extend((weaker.iter()).map(|new| replace(at, old, &format!("{PREFIX}{new}"))));
        }
    }
    let fences = source.match_indices(FENCE);
    mutants.extend(fences.map(|(at, old)| replace(at, old, "(void)")));
    mutants
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_mutant_weakens_one_thing() {
        let source = "f(memory_order_acquire); atomic_thread_fence(memory_order_release);";
        let sources: Vec<String> = mutants(source).into_iter().map(|it| it.source).collect();
        assert_eq!(
            sources,
            [
                "f(memory_order_relaxed); atomic_thread_fence(memory_order_release);",
                "f(memory_order_acquire); atomic_thread_fence(memory_order_relaxed);",
                "f(memory_order_acquire); (void)(memory_order_release);",
            ]
        );
    }
}
