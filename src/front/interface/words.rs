//! What the name of a function says about it.

use crate::spec::{CLEAR, METHODS, Method, OTHER, POP, PUSH};

/// The likelier come first.
#[rustfmt::skip]
const SET_UP: [&str; 10] = [
    "init", "create", "new", "initialize", "initialise", "alloc", "make", "setup", "construct", "ctor",
];
/// These have other uses too.
const MAY_SET_UP: [&str; 3] = ["new", "alloc", "make"];
#[rustfmt::skip]
const TEAR_DOWN: [&str; 12] = [
    "destroy", "deinit", "uninit", "fini", "finalize", "finalise", "cleanup", "teardown", "dispose",
    "destruct", "dtor", "shutdown",
];
/// These only mean that if the function takes nothing else to work on.
const MAY_TEAR_DOWN: [&str; 6] = ["free", "delete", "del", "clean", "release", "exit"];
const JOIN: [&str; 4] = ["join", "register", "attach", "enroll"];
const PART: [&str; 4] = ["part", "unregister", "deregister", "detach"];
#[rustfmt::skip]
const PER_THREAD: [&str; 11] = [
    "thread", "thr", "tls", "tid", "local", "record", "rec", "participant", "self", "me", "worker",
];

/// Operations that stay what they are whatever follows, as in `pop_mpmc`.
#[rustfmt::skip]
const DISTINCT: [&str; 12] = [
    "push", "pop", "enqueue", "dequeue", "enq", "deq", "insert", "remove", "contains", "peek",
    "pop_all", "is_empty",
];
/// What may go with any operation's name, as in `delete_key`.
#[rustfmt::skip]
const NOUNS: [&str; 14] = [
    "stack", "queue", "list", "set", "map", "table", "node", "item", "element", "entry", "key",
    "value", "val", "data",
];
/// What makes it another operation, or leaves open which end it works on.
#[rustfmt::skip]
const VARIANTS: [&str; 23] = [
    "front", "back", "head", "tail", "first", "last", "left", "right", "bottom", "min", "max",
    "all", "many", "n", "multi", "chain", "range", "at", "after", "before", "if", "batch", "bulk",
];

/// An operation that a name suggests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Guess {
    pub(super) method: &'static Method,
    /// Which of the method's names it has.
    pub(super) name: &'static str,
    /// No other word follows.
    pub(super) is_plain: bool,
    /// It may be some variant of the operation, so the user has to say.
    pub(super) is_doubtful: bool,
}

/// In lower case: `lfqIsEmpty` has `lfq`, `is` and `empty`.
fn words(name: &str) -> Vec<String> {
    let mut words = vec![String::new()];
    let characters: Vec<char> = name.chars().collect();
    for (at, character) in characters.iter().enumerate() {
        let is_lower = |at: usize| characters.get(at).is_some_and(|it| it.is_lowercase());
        let starts_word =
            character.is_uppercase() && (is_lower(at.wrapping_sub(1)) || is_lower(at + 1));
        if *character == '_' || starts_word {
            words.push(String::new());
        }
        if let Some(word) = words.last_mut().filter(|_| *character != '_') {
            word.extend(character.to_lowercase());
        }
    }
    words.retain(|word| !word.is_empty());
    words
}

fn has_any(words: &[String], among: &[&str]) -> bool {
    words.iter().any(|word| among.contains(&word.as_str()))
}

/// The last place where `name` is among the words, as one word or several: its start and its end.
fn find(words: &[String], name: &str) -> Option<(usize, usize)> {
    let name = name.replace('_', "").to_lowercase();
    let mut places =
        (0..words.len()).flat_map(|start| (1..=3).map(move |length| (start, start + length)));
    places.rfind(|&(start, end)| {
        let joined = words.get(start..end).unwrap_or_default().concat();
        joined == name || end == start + 1 && joined.strip_prefix("try") == Some(&name)
    })
}

pub(super) fn guess(function: &str) -> Option<Guess> {
    let words = words(function);
    let rows = METHODS.iter().filter(|method| ***method != OTHER);
    let found = rows.flat_map(|method| method.names.iter().map(move |name| (*method, *name)));
    let found = found.filter_map(|(method, name)| Some((method, name, find(&words, name)?)));
    // `pop_front` is a `pop`, and `pop_all` is none.
    let rank = |it: &(&Method, &str, (usize, usize))| {
        (
            [&PUSH, &POP].contains(&it.0) || it.1 == "pop_all",
            it.2.1,
            it.1.len(),
        )
    };
    let (method, name, (start, end)) = found.max_by_key(rank)?;
    let (before, after) = (&words[..start], &words[end..]);
    let is_variant = has_any(after, &VARIANTS) || has_any(before, &["batch", "bulk", "not", "non"]);
    let has_only_nouns = after.iter().all(|word| NOUNS.contains(&word.as_str()));
    let is_doubtful = is_variant && !method.is_query() && *method != CLEAR;
    (is_doubtful && DISTINCT.contains(&name)
        || !is_variant && (has_only_nouns || DISTINCT.contains(&name)))
    .then_some(Guess {
        method,
        name,
        is_plain: after.is_empty(),
        is_doubtful,
    })
}

/// Whether two operations' names are about one thing, as `q_push` and `q_peek` are.
pub(super) fn are_kin(query: &str, insertion: &str) -> bool {
    let stem = |function: &str| {
        let mut words = words(function);
        let start = guess(function).and_then(|it| find(&words, it.name));
        words.truncate(start.map_or(0, |it| it.0));
        words.retain(|word| {
            !NOUNS.contains(&word.as_str()) && !["is", "get", "try"].contains(&word.as_str())
        });
        words
    };
    let own = stem(query);
    own.is_empty() || own == stem(insertion)
}

/// Whether the name ends in that of a scheme's call, as `hp_protect` does.
pub(super) fn ends_with(function: &str, name: &str) -> bool {
    let words = words(function);
    find(&words, name).is_some_and(|(_, end)| end == words.len())
}

/// For a function that may set something up: the rest of its name, and how likely that is.
pub(super) fn set_up(function: &str) -> Option<(Vec<String>, usize)> {
    let mut words = words(function);
    let rank = SET_UP.iter().position(|word| has_any(&words, &[word]))?;
    words.retain(|word| word != SET_UP[rank]);
    let underscores = function.chars().take_while(|it| *it == '_').count();
    Some((words, underscores * SET_UP.len() + rank))
}

/// Whether a set-up's name is about the same thing as an operation's, as in `map_new` and `map_put`.
pub(super) fn sets_up_for(function: &str, operation: &str) -> bool {
    set_up(function).is_some_and(|(rest, _)| rest.iter().all(|it| words(operation).contains(it)))
}

pub(super) fn tears_down(function: &str) -> bool {
    has_any(&words(function), &TEAR_DOWN)
}

/// Whether it speaks of freeing the whole, as `free_queue` does and `free_retired` does not.
pub(super) fn frees_whole(function: &str, operations: &[&str]) -> bool {
    is_about_whole(function, &MAY_TEAR_DOWN, operations)
}

/// Whether it speaks of making something else, as `make_room` does and `make_queue` does not.
pub(super) fn makes_other(function: &str, operations: &[&str]) -> bool {
    let word = set_up(function).map(|it| SET_UP[it.1 % SET_UP.len()]);
    word.is_some_and(|it| MAY_SET_UP.contains(&it))
        && !is_about_whole(function, &MAY_SET_UP, operations)
}

/// Whether it has one of `verbs`, and otherwise only the words that the operations' names have.
fn is_about_whole(function: &str, verbs: &[&str], operations: &[&str]) -> bool {
    let shared: Vec<_> = operations.iter().flat_map(|it| words(it)).collect();
    let is_plain = |word: &String| {
        let noun = word.strip_suffix('s').unwrap_or(word);
        verbs.contains(&word.as_str())
            || shared.contains(word)
            || NOUNS.contains(&noun)
            || word == "all"
    };
    has_any(&words(function), verbs) && words(function).iter().all(is_plain)
}

/// Whether a name speaks of a thread, or of what each thread has.
pub(crate) fn is_per_thread(name: &str) -> bool {
    has_any(&words(name), &PER_THREAD)
}

pub(super) fn is_test(function: &str) -> bool {
    has_any(
        &words(function),
        &["test", "tests", "bench", "benchmark", "stress", "check"],
    )
}

pub(super) fn joins(function: &str) -> bool {
    has_any(&words(function), &JOIN) || is_per_thread(function) && set_up(function).is_some()
}

pub(super) fn parts(function: &str) -> bool {
    has_any(&words(function), &PART)
        || is_per_thread(function)
            && (tears_down(function) || has_any(&words(function), &MAY_TEAR_DOWN))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_match_in_any_case_and_with_any_prefix() {
        let expected = [
            ("lfqEnqueue", Some("enqueue")),
            ("MSQueueDeq", Some("deq")),
            ("isEmpty", Some("is_empty")),
            ("q_isempty", Some("is_empty")),
            ("stack_trypop_mpmc", Some("pop")),
            ("lfs_pop_all_blocking", Some("pop_all")),
            ("get_front", Some("front")),
            ("delete_key", Some("delete")),
            ("queue_get_size", None),
            ("add_two", None),
            ("not_empty", None),
            ("peek_back", None),
            ("stop", None),
        ];
        for (function, name) in expected {
            assert_eq!(guess(function).map(|it| it.name), name, "{function}");
        }
    }

    #[test]
    fn a_variant_of_an_operation_is_left_to_the_user() {
        for function in ["push_back", "stack_batch_pop", "insert_after"] {
            assert!(guess(function).unwrap().is_doubtful, "{function}");
        }
    }
}
