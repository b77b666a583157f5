//! The meaning of a scheme by plain enumeration: every valuation, every event, no patterns.

use std::collections::VecDeque;

use crate::collections::Set;
use crate::observer::{Datum, Event, EventKind, RETIRE, Scheme, Sort, StateId};

/// For each valuation of each observer, its states as a bit set.
pub(super) type Run = Vec<u8>;

pub(super) struct World<'a> {
    scheme: &'a Scheme,
    events: Vec<Event>,
    initial: Run,
    bad: Run,
    /// By event, then by instance, then by state.
    moves: Vec<Vec<[u8; 8]>>,
}

pub(super) enum Found {
    Continuation,
    /// Every continuation was tried.
    Nothing,
    NothingShort,
}

fn tuples(sorts: &[Sort], count: impl Fn(Sort) -> Datum) -> Vec<Vec<Datum>> {
    sorts.iter().fold(vec![vec![]], |tuples, &sort| {
        let extend = |tuple: &Vec<Datum>, datum| [&tuple[..], &[datum]].concat();
        let count = count(sort);
        tuples
            .iter()
            .flat_map(|tuple| (0..count).map(move |datum| extend(tuple, datum)))
            .collect()
    })
}

impl<'a> World<'a> {
    /// Two more addresses and one more integer can be tracked than occur in events.
    pub(super) fn new(
        scheme: &'a Scheme,
        threads: usize,
        addresses: Datum,
        integers: Datum,
    ) -> Self {
        let used = |sort| [threads as Datum, addresses, integers][sort as usize];
        let tracked = |sort| used(sort) + [0, 2, 1][sort as usize];
        let mut events = Vec::new();
        for kind in scheme.event_kinds() {
            events.extend(
                tuples(&scheme.sorts(kind), used)
                    .into_iter()
                    .map(|data| Event { kind, data }),
            );
        }
        let (mut initial, mut bad, mut moves) = (vec![], vec![], vec![vec![]; events.len()]);
        for observer in &scheme.observers {
            let bad_states = observer
                .states
                .indices()
                .filter(|&state| observer.states[state].bad);
            let bad_states: u8 = bad_states.map(|state| 1 << state.index()).sum();
            for valuation in tuples(&observer.sorts(), tracked) {
                initial.push(1 << observer.initial.index());
                bad.push(bad_states);
                for (event, moves) in events.iter().zip(&mut moves) {
                    let mut row = [0; 8];
                    for from in observer.states.indices() {
                        let visit = |to: StateId| row[from.index()] |= 1 << to.index();
                        observer.successors(from, event.kind, &event.data, &valuation, visit);
                    }
                    moves.push(row);
                }
            }
        }
        Self {
            scheme,
            events,
            initial,
            bad,
            moves,
        }
    }

    fn step(&self, run: &Run, letter: usize) -> Option<Run> {
        let step = |((&states, row), &bad): ((&u8, &[u8; 8]), &u8)| {
            let next = if states.is_power_of_two() {
                row[states.trailing_zeros() as usize]
            } else {
                (0..8)
                    .filter(|from| states >> from & 1 == 1)
                    .fold(0, |all, from| all | row[from])
            };
            (next & bad == 0).then_some(next)
        };
        run.iter()
            .zip(&self.moves[letter])
            .zip(&self.bad)
            .map(step)
            .collect()
    }

    /// `None` if the history is forbidden.
    pub(super) fn run(&self, history: &[Event]) -> Option<Run> {
        history.iter().try_fold(self.initial.clone(), |run, event| {
            self.step(
                &run,
                self.events.iter().position(|known| known == event).unwrap(),
            )
        })
    }

    /// The `count` shortest allowed histories of kept events that end in different states.
    pub(super) fn histories(
        &self,
        count: usize,
        keep: impl Fn(&Event) -> bool,
    ) -> Vec<(Vec<Event>, Run)> {
        let mut found = vec![(Vec::new(), self.initial.clone())];
        let mut next = 0;
        while next < found.len() && found.len() < count {
            let (history, run) = found[next].clone();
            for (letter, event) in self
                .events
                .iter()
                .enumerate()
                .filter(|(_, event)| keep(event))
            {
                if let Some(after) = self.step(&run, letter)
                    && found.iter().all(|(_, seen)| *seen != after)
                {
                    found.push(([&history[..], std::slice::from_ref(event)].concat(), after));
                }
            }
            next += 1;
        }
        found.truncate(count);
        found
    }

    /// Looks through `limit` pairs of states for a continuation that frees only `address`, which
    /// `left` allows and `right` forbids.
    pub(super) fn separate(&self, left: &Run, right: &Run, address: Datum, limit: usize) -> Found {
        let mut seen = Set::default();
        let mut queue = VecDeque::from([(left.clone(), right.clone())]);
        for _ in 0..limit {
            let Some((left, right)) = queue.pop_front() else {
                return Found::Nothing;
            };
            for (letter, event) in self.events.iter().enumerate() {
                if event.kind == EventKind::Free && event.data[0] != address {
                    continue;
                }
                match (self.step(&left, letter), self.step(&right, letter)) {
                    (Some(_), None) => return Found::Continuation,
                    (Some(left), Some(right))
                        if left != right && seen.insert((left.clone(), right.clone())) =>
                    {
                        queue.push_back((left, right));
                    }
                    _ => {}
                }
            }
        }
        Found::NothingShort
    }

    /// Whether `other` forbids some well-formed history that this world allows, among `limit`.
    pub(super) fn has_excess_over(&self, other: &Self, limit: usize) -> bool {
        let mut seen = Set::default();
        let mut queue = VecDeque::from([(Vec::new(), self.initial.clone(), other.initial.clone())]);
        for _ in 0..limit {
            let Some((history, left, right)) = queue.pop_front() else {
                break;
            };
            for (letter, event) in self.events.iter().enumerate() {
                let history = [&history[..], std::slice::from_ref(event)].concat();
                let Some(left) = self
                    .step(&left, letter)
                    .filter(|_| is_well_formed(&history))
                else {
                    continue;
                };
                let Some(right) = other.step(&right, letter) else {
                    return true;
                };
                if seen.insert((left.clone(), right.clone(), event.kind == EventKind::Exit)) {
                    queue.push_back((history, left, right));
                }
            }
        }
        false
    }

    pub(super) fn swapped(&self, history: &[Event], one: Datum, other: Datum) -> Vec<Event> {
        let mut history = history.to_vec();
        for event in &mut history {
            for (datum, sort) in event.data.iter_mut().zip(self.scheme.sorts(event.kind)) {
                if sort == Sort::Ptr && (*datum == one || *datum == other) {
                    *datum = one + other - *datum;
                }
            }
        }
        history
    }
}

pub(super) fn is_retired(history: &[Event], address: Datum) -> bool {
    let concerns = |event: &&Event| {
        matches!(event.kind, EventKind::Free | EventKind::Call(RETIRE))
            && event.data.last() == Some(&address)
    };
    history
        .iter()
        .rfind(concerns)
        .is_some_and(|event| event.kind != EventKind::Free)
}

/// Calls and returns alternate, and nothing is retired twice.
pub(super) fn is_well_formed(history: &[Event]) -> bool {
    let mut pending = Set::default();
    history
        .iter()
        .enumerate()
        .all(|(index, event)| match event.kind {
            EventKind::Free => true,
            EventKind::Exit => pending.remove(&event.data[0]),
            EventKind::Call(call) => {
                pending.insert(event.data[0])
                    && !(call == RETIRE && is_retired(&history[..index], event.data[1]))
            }
        })
}
