//! The subset construction, done on demand: a nondeterministic observer as a table look-up.

use crate::collections::Map;
use crate::observer::{Datum, EventKind, Scheme, StateId};

/// A set of states of one observer.
pub(super) type Subset = u32;

/// What an event looks like to one instance of an observer: the transitions whose guards hold.
pub(super) type Letter = u32;

/// The empty set, which forbids nothing for ever.
pub(super) const DROPPED: Subset = 0;

const UNKNOWN: Subset = Subset::MAX;

/// One event that spells a letter.
struct Spelling {
    observer: usize,
    kind: EventKind,
    data: Vec<Datum>,
    valuation: Vec<Datum>,
    /// By subset.
    successors: Vec<Subset>,
}

pub(super) struct Subsets<'a> {
    scheme: &'a Scheme,
    members: Vec<Vec<StateId>>,
    bad: Vec<bool>,
    ids: Map<(usize, Vec<StateId>), Subset>,
    spellings: Vec<Spelling>,
    letters: Map<(usize, Vec<usize>), Letter>,
    /// The guards that have been evaluated.
    pub(super) guards: u64,
}

impl<'a> Subsets<'a> {
    pub(super) fn new(scheme: &'a Scheme) -> Self {
        Self {
            scheme,
            members: vec![Vec::new()],
            bad: vec![false],
            ids: Map::default(),
            spellings: Vec::new(),
            letters: Map::default(),
            guards: 0,
        }
    }

    pub(super) fn initial(&mut self, observer: usize) -> Subset {
        self.intern(observer, vec![self.scheme.observers[observer].initial])
    }

    pub(super) fn is_bad(&self, subset: Subset) -> bool {
        self.bad[subset as usize]
    }

    /// `None` if the event matches no transition, and so changes nothing.
    pub(super) fn letter(
        &mut self,
        observer: usize,
        kind: EventKind,
        data: &[Datum],
        valuation: &[Datum],
    ) -> Option<Letter> {
        let transitions = &self.scheme.observers[observer].transitions;
        self.guards += transitions.len() as u64;
        let enabled: Vec<usize> = (0..transitions.len())
            .filter(|&at| {
                transitions[at].on == kind && transitions[at].guard.holds(data, valuation)
            })
            .collect();
        if enabled.is_empty() {
            return None;
        }
        Some(*self.letters.entry((observer, enabled)).or_insert_with(|| {
            self.spellings.push(Spelling {
                observer,
                kind,
                data: data.to_vec(),
                valuation: valuation.to_vec(),
                successors: vec![DROPPED],
            });
            self.spellings.len() as Letter - 1
        }))
    }

    #[inline]
    pub(super) fn next(&mut self, from: Subset, letter: Letter) -> Subset {
        match self.spellings[letter as usize]
            .successors
            .get(from as usize)
        {
            Some(&to) if to != UNKNOWN => to,
            _ => self.work_out(from, letter),
        }
    }

    #[cold]
    fn work_out(&mut self, from: Subset, letter: Letter) -> Subset {
        let event = &self.spellings[letter as usize];
        let observer = &self.scheme.observers[event.observer];
        let mut states = Vec::new();
        for &state in &self.members[from as usize] {
            self.guards += observer.transitions.len() as u64;
            observer.successors(state, event.kind, &event.data, &event.valuation, |to| {
                states.push(to);
            });
        }
        states.sort_unstable();
        states.dedup();
        let to = self.intern(event.observer, states);
        let successors = &mut self.spellings[letter as usize].successors;
        successors.resize(successors.len().max(from as usize + 1), UNKNOWN);
        successors[from as usize] = to;
        to
    }

    fn intern(&mut self, observer: usize, states: Vec<StateId>) -> Subset {
        let all = &self.scheme.observers[observer].states;
        *(self.ids.entry((observer, states))).or_insert_with_key(|(_, states)| {
            self.bad.push(states.iter().any(|&state| all[state].bad));
            self.members.push(states.clone());
            self.members.len() as Subset - 1
        })
    }
}

/// Every way to take one datum from each domain, or `None` if there are more than `limit`.
pub(super) fn tuples(domains: &[Vec<Datum>], limit: usize) -> Option<Vec<Vec<Datum>>> {
    let mut tuples = vec![Vec::new()];
    for domain in domains {
        if tuples.len() * domain.len() > limit {
            return None;
        }
        tuples = (tuples.iter())
            .flat_map(|tuple| {
                domain
                    .iter()
                    .map(move |datum| [&tuple[..], &[*datum]].concat())
            })
            .collect();
    }
    Some(tuples)
}
