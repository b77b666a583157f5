//! A deterministic automaton for some instances of the observers, about one thread and address.

use super::alphabet::{ADDRESS, Alphabet, Letter, VIEWER};
use crate::collections::Map;
use crate::observer::{CallId, Datum, EventKind, Observer, Sort, StateId};

const MAX_STATES: usize = 200;
const MAX_INSTANCES: usize = 32;

/// An observer whose tracked threads are all the viewer, and whose addresses are all the one.
#[derive(Clone)]
pub(super) struct Instance<'a> {
    observer: &'a Observer,
    valuation: Vec<Datum>,
}

/// State 0 is the initial one.
pub(super) struct Machine {
    /// By state and letter. `None` where the letter cannot happen or is forbidden.
    pub(super) next: Vec<Vec<Option<usize>>>,
    pub(super) retired: Vec<bool>,
    /// `stricter[s][t]`: whatever `s` allows, now or later, `t` allows too.
    pub(super) stricter: Vec<Vec<bool>>,
}

impl<'a> Instance<'a> {
    /// Leaving an instance out only allows more frees.
    pub(super) fn all(observer: &'a Observer, slots: &[Datum]) -> Vec<Self> {
        let mut valuations = vec![Vec::new()];
        for sort in observer.sorts() {
            let choices = match sort {
                Sort::Thread => &[VIEWER],
                Sort::Ptr => &[ADDRESS],
                Sort::Int if slots.is_empty() => &[0],
                Sort::Int => slots,
            };
            valuations = (valuations.iter())
                .flat_map(|known| {
                    choices
                        .iter()
                        .map(move |&datum| [&known[..], &[datum]].concat())
                })
                .take(MAX_INSTANCES)
                .collect();
        }
        let instance = |valuation| Self {
            observer,
            valuation,
        };
        valuations.into_iter().map(instance).collect()
    }

    fn after(&self, states: &[StateId], letter: &Letter) -> Option<Vec<StateId>> {
        let mut next = Vec::new();
        for &state in states {
            let visit = |state| next.push(state);
            self.observer
                .successors(state, letter.kind, &letter.data, &self.valuation, visit);
        }
        next.sort_unstable();
        next.dedup();
        (!next.iter().any(|&state| self.observer.states[state].bad)).then_some(next)
    }
}

impl Machine {
    /// `None` if it is too large.
    pub(super) fn new(instances: &[Instance<'_>], alphabet: &Alphabet) -> Option<Self> {
        let initial = instances
            .iter()
            .map(|instance| vec![instance.observer.initial]);
        let mut states: Vec<(Vec<Vec<StateId>>, bool)> = vec![(initial.collect(), false)];
        let mut numbers: Map<_, usize> = Map::from_iter([(states[0].clone(), 0)]);
        let mut next = Vec::new();
        while let Some((sets, retired)) = states.get(next.len()).cloned() {
            if states.len() > MAX_STATES {
                return None;
            }
            let mut follow = |letter: &Letter| {
                if if retired {
                    letter.retires()
                } else {
                    letter.frees()
                } {
                    return None;
                }
                let sets = instances
                    .iter()
                    .zip(&sets)
                    .map(|(instance, set)| instance.after(set, letter));
                let retired = letter.retires() || retired && !letter.frees();
                let state = (sets.collect::<Option<Vec<_>>>()?, retired);
                Some(*numbers.entry(state).or_insert_with_key(|state| {
                    states.push(state.clone());
                    states.len() - 1
                }))
            };
            next.push(alphabet.letters.iter().map(&mut follow).collect());
        }
        let retired: Vec<bool> = states.iter().map(|state| state.1).collect();
        let stricter = simulation(&next, &retired);
        Some(
            Self {
                next,
                retired,
                stricter,
            }
            .minimal(),
        )
    }

    pub(super) fn len(&self) -> usize {
        self.next.len()
    }

    /// Whether a call by another thread can change its state.
    pub(super) fn hears_others(&self, alphabet: &Alphabet) -> bool {
        let silent = letters(alphabet, |letter| {
            letter.is_silent() && letter.kind != EventKind::Free
        });
        (0..self.len()).any(|state| {
            silent
                .iter()
                .any(|&letter| self.next[state][letter] != Some(state))
        })
    }

    /// Whether, from the states that are `possible`, `first` followed by `second` leads to nothing
    /// that the other order would not allow.
    pub(super) fn may_swap(&self, possible: &[bool], first: &[usize], second: &[usize]) -> bool {
        let both = |state: usize, a: usize, b: usize| self.next[self.next[state][a]?][b];
        let swaps = |state, a, b| match both(state, a, b) {
            None => true,
            Some(real) => both(state, b, a).is_some_and(|moved| self.stricter[real][moved]),
        };
        (0..self.len())
            .filter(|&state| possible[state])
            .all(|state| {
                first
                    .iter()
                    .all(|&a| second.iter().all(|&b| swaps(state, a, b)))
            })
    }

    /// The states in which the viewer may be while it is inside `call`.
    pub(super) fn inside(&self, call: CallId, alphabet: &Alphabet) -> Vec<bool> {
        // A state, and whether the viewer is in no call, in this one or in another.
        let mut seen = vec![[false; 3]; self.len()];
        let mut pending = vec![(0, 0)];
        while let Some((state, place)) = pending.pop() {
            if std::mem::replace(&mut seen[state][place], true) {
                continue;
            }
            for (letter, next) in alphabet.letters.iter().zip(&self.next[state]) {
                let place = match (letter.kind, place) {
                    _ if !letter.is_own() => place,
                    (EventKind::Call(made), 0) => 1 + usize::from(made != call),
                    (EventKind::Exit, 1 | 2) => 0,
                    _ => continue,
                };
                pending.extend(next.map(|next| (next, place)));
            }
        }
        seen.iter().map(|places| places[1]).collect()
    }

    /// Merges the states that allow the same.
    fn minimal(self) -> Self {
        let same = |s: usize, t: usize| self.stricter[s][t] && self.stricter[t][s];
        let mut kept: Vec<usize> = Vec::new();
        let mut number = Vec::new();
        for state in 0..self.len() {
            number.push(
                kept.iter()
                    .position(|&other| same(state, other))
                    .unwrap_or_else(|| {
                        kept.push(state);
                        kept.len() - 1
                    }),
            );
        }
        let row = |&state: &usize| {
            self.next[state]
                .iter()
                .map(|next| next.map(|next| number[next]))
                .collect()
        };
        let order = |&s: &usize| kept.iter().map(|&t| self.stricter[s][t]).collect();
        Self {
            next: kept.iter().map(row).collect(),
            retired: kept.iter().map(|&state| self.retired[state]).collect(),
            stricter: kept.iter().map(order).collect(),
        }
    }
}

/// The indices of the letters that pass `test`.
pub(super) fn letters(alphabet: &Alphabet, test: impl Fn(&Letter) -> bool) -> Vec<usize> {
    (0..alphabet.letters.len())
        .filter(|&at| test(&alphabet.letters[at]))
        .collect()
}

fn simulation(next: &[Vec<Option<usize>>], retired: &[bool]) -> Vec<Vec<bool>> {
    let alike = |&s: &bool| retired.iter().map(|&t| s == t).collect();
    let mut stricter: Vec<Vec<bool>> = retired.iter().map(alike).collect();
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for s in 0..next.len() {
            for t in 0..next.len() {
                let follows = |pair: (&Option<usize>, &Option<usize>)| match pair {
                    (None, _) => true,
                    (Some(s), t) => t.is_some_and(|t| stricter[*s][t]),
                };
                if stricter[s][t] && !next[s].iter().zip(&next[t]).all(follows) {
                    stricter[s][t] = false;
                    changed = true;
                }
            }
        }
    }
    stricter
}
