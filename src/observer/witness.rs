//! What the analyses of observers answer, and how histories are written.

use super::automaton::{Datum, Event, EventKind, Scheme, Sort};
use super::budget::{Bounded, Exhausted};

/// The answer of a sound proof that is paired with a bounded search.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Answer<W> {
    Proved,
    Refuted(W),
    /// With the reason.
    Undecided(String),
}

/// Two allowed histories, and a continuation that tells them apart by a free of address `a`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Difference {
    /// How many threads the execution has.
    pub(crate) threads: usize,
    pub(crate) allowing: Vec<Event>,
    pub(crate) forbidding: Vec<Event>,
    pub(crate) continuation: Vec<Event>,
}

impl<W> Answer<W> {
    /// Searches only if the proof has failed.
    pub(super) fn of(proof: Bounded<bool>, search: impl FnOnce() -> Option<W>) -> Self {
        let failure = match proof {
            Ok(true) => return Self::Proved,
            Ok(false) => "no proof was found",
            Err(Exhausted) => "the observers are too large for a proof",
        };
        search().map_or_else(
            || {
                Self::Undecided(format!(
                    "{failure}, and the bounded search found no witness"
                ))
            },
            Self::Refuted,
        )
    }
}

impl Difference {
    /// Three lines of text.
    pub(crate) fn lines(&self, scheme: &Scheme) -> Vec<String> {
        let parts = [
            ("the events:", &self.continuation),
            ("are allowed after:", &self.allowing),
            ("but not after:", &self.forbidding),
        ];
        let line = |(label, events): (&str, &Vec<Event>)| {
            format!("{label:<18} {}", history_text(scheme, events))
        };
        parts.map(line).into()
    }
}

fn history_text(scheme: &Scheme, history: &[Event]) -> String {
    if history.is_empty() {
        return "(the empty history)".to_owned();
    }
    let events: Vec<String> = history
        .iter()
        .map(|event| event_text(scheme, event))
        .collect();
    events.join(" ")
}

/// An event of a witness, as in `protect(t1, a, 0)`.
pub(crate) fn event_text(scheme: &Scheme, event: &Event) -> String {
    let sorts = scheme.sorts(event.kind);
    let data: Vec<String> = sorts.into_iter().zip(&event.data).map(datum_text).collect();
    format!("{}({})", scheme.event_name(event.kind), data.join(", "))
}

fn datum_text((sort, &datum): (Sort, &Datum)) -> String {
    match sort {
        Sort::Thread => format!("t{}", datum + 1),
        Sort::Ptr => ('a'..='z')
            .nth(datum as usize)
            .map_or(format!("a{datum}"), String::from),
        Sort::Int => datum.to_string(),
    }
}

impl Event {
    pub(super) fn free(address: Datum) -> Self {
        Self {
            kind: EventKind::Free,
            data: vec![address],
        }
    }

    pub(super) fn mentions(&self, scheme: &Scheme, sort: Sort, datum: Datum) -> bool {
        let mut data = scheme.sorts(self.kind).into_iter().zip(&self.data);
        data.any(|entry| entry == (sort, &datum))
    }
}
