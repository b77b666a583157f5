//! One observer under one valuation, which tracks the viewer and one address.

use itertools::Itertools;

use crate::observer::{CallId, Datum, EventKind, NULL, Observer, RETIRE, Scheme, Sort, StateId};

/// A set of states of one automaton.
pub(super) type States = u128;

/// The viewer, and the address.
pub(super) const TRACKED: Datum = 0;

const MAX_LETTERS: usize = 4096;

/// An event, and where it leads from each state.
pub(super) struct Letter {
    pub(super) kind: EventKind,
    pub(super) data: Vec<Datum>,
    pub(super) next: Vec<States>,
}

pub(super) struct Automaton {
    pub(super) initial: States,
    pub(super) letters: Vec<Letter>,
    /// The states in which the address may not be freed.
    pub(super) guards: States,
    /// For each state, those that forbid no more than it does, whatever happens next.
    weaker: Vec<States>,
}

pub(super) fn each(states: States) -> impl Iterator<Item = usize> {
    (0..128 - states.leading_zeros() as usize).filter(move |state| states >> state & 1 != 0)
}

impl Letter {
    pub(super) fn is_own(&self) -> bool {
        self.kind != EventKind::Free && self.data[0] == TRACKED
    }

    pub(super) fn is_retire(&self) -> bool {
        self.kind == EventKind::Call(RETIRE) && self.data[1] == TRACKED
    }

    pub(super) fn is_free(&self) -> bool {
        self.kind == EventKind::Free && self.data[0] == TRACKED
    }

    /// Whether the viewer never hears of it.
    pub(super) fn is_noise(&self) -> bool {
        !self.is_own() && !self.is_retire() && !self.is_free()
    }

    pub(super) fn is_idle(&self) -> bool {
        self.next
            .iter()
            .enumerate()
            .all(|(state, &next)| next == 1 << state)
    }

    pub(super) fn image(&self, states: States) -> States {
        each(states).fold(0, |image, state| image | self.next[state])
    }
}

/// Guards only test for equality, so these stand for all data of a sort in an event with `count`.
fn representatives(sort: Sort, count: usize, numbers: &[Datum]) -> Vec<Datum> {
    let others = 1..=count as Datum;
    match sort {
        Sort::Thread => std::iter::once(TRACKED).chain(others).collect(),
        Sort::Ptr => [TRACKED, NULL].into_iter().chain(others).collect(),
        Sort::Int => numbers
            .iter()
            .copied()
            .chain(others.map(|it| Datum::MIN + it))
            .collect(),
    }
}

impl Automaton {
    /// `numbers` has all that the valuation and the guards name. `None` if it is too large.
    /// Calls that are not `made` are left out.
    pub(super) fn new(
        scheme: &Scheme,
        observer: &Observer,
        valuation: &[Datum],
        numbers: &[Datum],
        made: &[CallId],
    ) -> Option<Self> {
        let count = Some(observer.states.len()).filter(|&count| count <= 128)?;
        let (mut letters, mut guards) = (Vec::new(), 0);
        for kind in scheme.event_kinds() {
            if matches!(kind, EventKind::Call(call) if call != RETIRE && !made.contains(&call)) {
                continue;
            }
            let sorts = scheme.sorts(kind);
            let choices = sorts.iter().map(|&sort| {
                representatives(
                    sort,
                    sorts.iter().filter(|&&it| it == sort).count(),
                    numbers,
                )
            });
            for data in choices.multi_cartesian_product() {
                let is_about_null = matches!(kind, EventKind::Free | EventKind::Call(RETIRE))
                    && data.contains(&NULL);
                if is_about_null {
                    continue;
                }
                let mut next = vec![0; count];
                for (state, next) in next.iter_mut().enumerate() {
                    observer.successors(StateId::new(state), kind, &data, valuation, |to| {
                        if !observer.states[to].bad {
                            *next |= 1 << to.index();
                        } else if kind == EventKind::Free && data[0] == TRACKED {
                            guards |= 1 << state;
                        }
                    });
                }
                letters.push(Letter { kind, data, next });
                (letters.len() <= MAX_LETTERS).then_some(())?;
            }
        }
        // A bad state is never left behind, so that it looks idle here.
        for (state, _) in observer.states.iter().enumerate().filter(|it| it.1.bad) {
            letters
                .iter_mut()
                .for_each(|letter| letter.next[state] = 1 << state);
        }
        let mut this = Self {
            initial: 1 << observer.initial.index(),
            letters,
            guards,
            weaker: Vec::new(),
        };
        this.find_simulation(count);
        Some(this)
    }

    pub(super) fn is_noisy(&self) -> bool {
        self.letters
            .iter()
            .any(|letter| letter.is_noise() && !letter.is_idle())
    }

    /// One automaton that has no noise, and allows every free that the `group` may allow. Its states
    /// are the sets of states in which the group may be. So it knows that of two observers which
    /// take turns one is always on duty, and it has a state for knowing nothing. `None` if it is
    /// too large.
    pub(super) fn of_subsets(group: &[&Self]) -> Option<Self> {
        type Joint = Vec<States>;
        let alphabet = &group.first()?.letters;
        let after = |joint: &Joint, at: usize| -> Joint {
            std::iter::zip(group, joint)
                .map(|(one, &states)| one.letters[at].image(states))
                .collect()
        };
        let is_guard = |joint: &Joint| {
            std::iter::zip(group, joint).any(|(one, states)| one.guards & states != 0)
        };
        let closed = |mut set: Vec<Joint>, by_all: bool| {
            let mut done = 0;
            while let Some(joint) = set.get(done).cloned().filter(|_| done < MAX_LETTERS) {
                let is_allowed =
                    |letter: &Letter| by_all && !(letter.is_free() && is_guard(&joint));
                let letters = (0..alphabet.len())
                    .filter(|&at| alphabet[at].is_noise() || is_allowed(&alphabet[at]));
                let new: Vec<Joint> = letters
                    .map(|at| after(&joint, at))
                    .unique()
                    .filter(|it| !set.contains(it))
                    .collect();
                set.extend(new);
                done += 1;
            }
            (done == set.len()).then(|| set.into_iter().sorted().dedup().collect_vec())
        };
        let initial: Vec<Joint> = vec![group.iter().map(|one| one.initial).collect()];
        let mut sets = vec![closed(initial.clone(), false)?, closed(initial, true)?];
        sets.dedup();
        let mut letters = alphabet
            .iter()
            .map(|it| Letter {
                kind: it.kind,
                data: it.data.clone(),
                next: Vec::new(),
            })
            .collect_vec();
        let (mut guards, mut state) = (0, 0);
        while let Some(set) = sets.get(state).cloned() {
            guards |= States::from(set.iter().all(is_guard)) << state;
            for (at, letter) in letters.iter_mut().enumerate() {
                let possible = set
                    .iter()
                    .filter(|joint| !letter.is_free() || !is_guard(joint));
                let next = closed(possible.map(|joint| after(joint, at)).collect(), false)?;
                let next = if letter.is_noise() || next.is_empty() {
                    set.clone()
                } else {
                    next
                };
                let known = sets
                    .iter()
                    .position(|other| *other == next)
                    .unwrap_or(sets.len());
                sets.extend((known == sets.len()).then_some(next));
                letter.next.push(States::checked_shl(1, known as u32)?);
            }
            state += 1;
        }
        let mut this = Self {
            initial: 1,
            letters,
            guards,
            weaker: Vec::new(),
        };
        this.find_simulation(sets.len());
        Some(this)
    }

    /// The greatest relation in which a stronger state can answer each move of a weaker one.
    fn find_simulation(&mut self, count: usize) {
        let all = States::MAX >> (128 - count);
        let is_guard = |state: usize| self.guards >> state & 1 != 0;
        self.weaker = (0..count)
            .map(|it| {
                if is_guard(it) {
                    all
                } else {
                    all & !self.guards
                }
            })
            .collect();
        let moving: Vec<&Letter> = self.letters.iter().filter(|it| !it.is_idle()).collect();
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for (strong, letter) in itertools::iproduct!(0..count, &moving) {
                // No free happens while a state forbids it.
                if letter.is_free() && is_guard(strong) {
                    continue;
                }
                let answered = each(letter.next[strong]).fold(0, |all, it| all | self.weaker[it]);
                for weak in each(self.weaker[strong]).filter(|&it| letter.next[it] & !answered != 0)
                {
                    self.weaker[strong] &= !(1 << weak);
                    changed = true;
                }
            }
        }
    }

    /// The states, and all that are weaker than one of them.
    pub(super) fn weakened(&self, states: States) -> States {
        each(states).fold(states, |all, state| all | self.weaker[state])
    }

    /// One of each class of states that are as strong as each other.
    pub(super) fn representatives(&self, states: States) -> States {
        let is_first = |&state: &usize| {
            each(states & self.weaker[state])
                .all(|it| it >= state || self.weaker[it] >> state & 1 == 0)
        };
        each(states)
            .filter(is_first)
            .fold(0, |all, state| all | 1 << state)
    }

    /// What `from` reaches by the chosen letters.
    pub(super) fn reach(&self, mut from: States, chosen: impl Fn(&Letter) -> bool) -> States {
        loop {
            let letters = self.letters.iter().filter(|letter| chosen(letter));
            let next = letters.fold(from, |all, letter| all | letter.image(from));
            if next == std::mem::replace(&mut from, next) {
                return from;
            }
        }
    }

    /// Likewise, where retires and frees take turns, and so do the viewer's invocations and returns.
    pub(super) fn reach_in_turns(&self, from: States, chosen: impl Fn(&Letter) -> bool) -> States {
        // By whether the address is retired, and whether the viewer is in a call.
        let mut reached = [[from, 0], [0, 0]];
        loop {
            let before = reached;
            for (letter, is_retired, is_inside) in
                itertools::iproduct!(&self.letters, [false, true], [false, true])
            {
                let is_due = !letter.is_own() || is_inside == (letter.kind == EventKind::Exit);
                let turns = letter.is_retire() || letter.is_free();
                if chosen(letter) && is_due && (!turns || letter.is_free() == is_retired) {
                    let states = reached[usize::from(is_retired)][usize::from(is_inside)];
                    let states = if letter.is_free() {
                        states & !self.guards
                    } else {
                        states
                    };
                    reached[usize::from(is_retired != turns)]
                        [usize::from(is_inside != letter.is_own())] |= letter.image(states);
                }
            }
            if reached == before {
                return reached.as_flattened().iter().fold(0, |all, it| all | it);
            }
        }
    }

    /// The states that it is surely in, or in stronger ones, after any history.
    pub(super) fn always(&self) -> States {
        let mut always = self.weakened(self.initial);
        loop {
            let after = |letter: &Letter| self.weakened(letter.image(always));
            let possible = self
                .letters
                .iter()
                .filter(|it| !it.is_free() || always & self.guards == 0);
            let next = possible.fold(always, |all, letter| all & after(letter));
            if next == std::mem::replace(&mut always, next) {
                return always;
            }
        }
    }

    /// The states in which the viewer may be between its calls, and inside the given call.
    pub(super) fn phases(&self, call: CallId) -> (States, States) {
        let own = |kind: EventKind| {
            self.letters
                .iter()
                .filter(move |it| it.is_own() && it.kind == kind)
        };
        let after = |letters: &mut dyn Iterator<Item = &Letter>, from: States| {
            self.reach(letters.fold(0, |all, it| all | it.image(from)), |it| {
                !it.is_own()
            })
        };
        let mut outside = self.reach(self.initial, |it| !it.is_own());
        loop {
            let mut calls = self
                .letters
                .iter()
                .filter(|it| it.is_own() && it.kind != EventKind::Exit);
            let next = outside | after(&mut own(EventKind::Exit), after(&mut calls, outside));
            if next == std::mem::replace(&mut outside, next) {
                return (outside, after(&mut own(EventKind::Call(call)), outside));
            }
        }
    }

    /// Whether, from these states, `second` then `first` allows all that `first` then `second` does.
    pub(super) fn may_swap(&self, states: States, first: &Letter, second: &Letter) -> bool {
        each(states).all(|state| {
            let before = 1 << state;
            let is_forbidden =
                |letter: &Letter, at: States| letter.is_free() && at & self.guards != 0;
            let (middle, swapped_middle) = (first.image(before), second.image(before));
            is_forbidden(first, before)
                || is_forbidden(second, middle)
                || !is_forbidden(second, before)
                    && !is_forbidden(first, swapped_middle)
                    && first.image(swapped_middle) & !self.weakened(second.image(middle)) == 0
        })
    }
}
