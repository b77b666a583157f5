//! The observers along one history, straight from their definition.

use std::collections::BTreeSet;

use itertools::Itertools;

use crate::observer::{Datum, Event, EventKind, Observer, RETIRE, Scheme, Sort, StateId};

/// Stands for a value that no event mentions.
const UNMENTIONED: Datum = 1 << 60;

struct Instance<'a> {
    observer: &'a Observer,
    valuation: Vec<Datum>,
    states: Vec<StateId>,
    /// The index of the event with which it last left its initial state.
    since: Option<usize>,
}

/// An instance that forbids a free.
pub(super) struct Objection<'a> {
    pub(super) observer: &'a Observer,
    /// The state from which the free leads to a bad one.
    pub(super) state: StateId,
    pub(super) thread: Option<usize>,
    /// The index of the event that began it.
    pub(super) since: Option<usize>,
}

pub(super) struct Watchers<'a> {
    scheme: &'a Scheme,
    /// The threads, addresses and integers that tracked variables range over, by sort.
    known: [BTreeSet<Datum>; 3],
    history: Vec<Event>,
    instances: Vec<Instance<'a>>,
    /// The threads that have invoked `part`.
    pub(super) parted: BTreeSet<Datum>,
}

impl Instance<'_> {
    fn after(&self, states: &[StateId], event: &Event) -> Vec<StateId> {
        let mut next = Vec::new();
        for &state in states {
            let visit = |to| next.push(to);
            (self.observer).successors(state, event.kind, &event.data, &self.valuation, visit);
        }
        next.sort_unstable();
        next.dedup();
        next
    }

    fn observe(&mut self, index: usize, event: &Event) {
        let next = self.after(&self.states, event);
        if next != self.states && self.states == [self.observer.initial] {
            self.since = Some(index);
        }
        self.states = next;
    }
}

impl<'a> Watchers<'a> {
    pub(super) fn new(scheme: &'a Scheme, threads: usize) -> Self {
        let literals = scheme.observers.iter().flat_map(Observer::literals);
        let mut watchers = Self {
            scheme,
            known: [
                (0..threads as Datum).collect(),
                BTreeSet::new(),
                literals.collect(),
            ],
            history: Vec::new(),
            instances: Vec::new(),
            parted: BTreeSet::new(),
        };
        watchers.add_instances(None);
        watchers
    }

    /// Adds those whose valuation has the datum, or all.
    fn add_instances(&mut self, with: Option<(Sort, Datum)>) {
        // The replay knows by itself what is retired, so it needs no base observer.
        for observer in &self.scheme.observers[1..] {
            let sorts = observer.sorts();
            let values = |&sort: &Sort| {
                let alike = sorts
                    .iter()
                    .filter(|&&it| it == sort && sort != Sort::Thread);
                let known = self.known[sort as usize].iter().copied();
                known
                    .chain((UNMENTIONED..).take(alike.count()))
                    .collect_vec()
            };
            for valuation in sorts.iter().map(values).multi_cartesian_product() {
                let mut entries = sorts.iter().copied().zip(valuation.iter().copied());
                if with.is_some_and(|datum| !entries.contains(&datum)) {
                    continue;
                }
                let mut instance = Instance {
                    observer,
                    valuation,
                    states: vec![observer.initial],
                    since: None,
                };
                for (index, event) in self.history.iter().enumerate() {
                    instance.observe(index, event);
                }
                self.instances.push(instance);
            }
        }
    }

    pub(super) fn introduce(&mut self, sort: Sort, datum: Datum) {
        if self.known[sort as usize].insert(datum) {
            self.add_instances(Some((sort, datum)));
        }
    }

    pub(super) fn observe(&mut self, event: Event) {
        for instance in &mut self.instances {
            instance.observe(self.history.len(), &event);
        }
        self.history.push(event);
    }

    pub(super) fn history(&self) -> &[Event] {
        &self.history
    }

    /// The stretches of the history in which a thread would keep the address from being freed, were it
    /// retired: the thread, the event that starts the stretch, and the one that ends it.
    pub(super) fn protections(&self, address: Datum) -> Vec<(Datum, usize, Option<usize>)> {
        let probe = [
            (EventKind::Call(RETIRE), vec![Datum::MAX, address]),
            (EventKind::Free, vec![address]),
        ]
        .map(|(kind, data)| Event { kind, data });
        let mut holding = vec![BTreeSet::new(); self.history.len()];
        for instance in &self.instances {
            let (observer, mut states) = (instance.observer, vec![instance.observer.initial]);
            for (event, threads) in self.history.iter().zip(&mut holding) {
                states = instance.after(&states, event);
                let probed = probe
                    .iter()
                    .fold(states.clone(), |states, it| instance.after(&states, it));
                if probed.iter().any(|&state| observer.states[state].bad) {
                    threads.extend(observer.protectors().map(|at| instance.valuation[at]));
                }
            }
        }
        let mut stretches = Vec::new();
        for (start, threads) in holding.iter().enumerate() {
            for &thread in threads
                .iter()
                .filter(|it| start == 0 || !holding[start - 1].contains(it))
            {
                let end = (start..holding.len()).find(|&end| !holding[end].contains(&thread));
                stretches.push((thread, start, end));
            }
        }
        stretches
    }

    /// What would forbid a free of the address, after the events `first`.
    pub(super) fn objections(&self, first: &[Event], address: Datum) -> Vec<Objection<'a>> {
        let free = Event {
            kind: EventKind::Free,
            data: vec![address],
        };
        let objection = |instance: &Instance<'a>| {
            let observer = instance.observer;
            let states = (first.iter()).fold(instance.states.clone(), |states, event| {
                instance.after(&states, event)
            });
            let is_bad = |state: &StateId| observer.states[*state].bad;
            let objects = |state: &StateId| instance.after(&[*state], &free).iter().any(is_bad);
            let state = states.into_iter().find(objects)?;
            let protectors = || observer.protectors().map(|at| instance.valuation[at]);
            let objection = Objection {
                observer,
                state,
                thread: protectors().next().map(|thread| thread as usize),
                since: instance.since,
            };
            (protectors().all(|thread| !self.parted.contains(&thread))).then_some(objection)
        };
        self.instances.iter().filter_map(objection).collect()
    }
}
