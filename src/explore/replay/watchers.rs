//! The observers along one history, straight from their definition.

use std::collections::BTreeSet;

use crate::observer::{Datum, Event, EventKind, Observer, Scheme, Sort, StateId};

/// Stands for a value that no event mentions.
const UNMENTIONED: Datum = 1 << 40;

struct Instance<'a> {
    observer: &'a Observer,
    valuation: Vec<Datum>,
    states: BTreeSet<StateId>,
    /// The index of the event with which it last left its initial state.
    since: Option<usize>,
}

/// An instance that forbids a free.
pub(super) struct Objection<'a> {
    pub(super) observer: &'a Observer,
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
    fn after(&self, states: &BTreeSet<StateId>, event: &Event) -> BTreeSet<StateId> {
        let mut next = BTreeSet::new();
        for &state in states {
            self.observer
                .successors(state, event.kind, &event.data, &self.valuation, |to| {
                    next.insert(to);
                });
        }
        next
    }

    fn observe(&mut self, index: usize, event: &Event) {
        let next = self.after(&self.states, event);
        if next != self.states && self.states.iter().eq([&self.observer.initial]) {
            self.since = Some(index);
        }
        self.states = next;
    }

    fn protectors(&self) -> impl Iterator<Item = Datum> + '_ {
        self.observer.protectors().map(|at| self.valuation[at])
    }
}

impl<'a> Watchers<'a> {
    pub(super) fn new(scheme: &'a Scheme, threads: usize) -> Self {
        let literals = scheme
            .observers
            .iter()
            .flat_map(Observer::literals)
            .collect();
        let mut watchers = Self {
            scheme,
            known: [(0..threads as Datum).collect(), BTreeSet::new(), literals],
            history: Vec::new(),
            instances: Vec::new(),
            parted: BTreeSet::new(),
        };
        watchers.rebuild();
        watchers
    }

    fn rebuild(&mut self) {
        self.instances.clear();
        // The replay knows by itself what is retired, so it needs no base observer.
        for observer in &self.scheme.observers[1..] {
            let mut valuations = vec![Vec::new()];
            let sorts = observer.sorts();
            for &sort in &sorts {
                let spares = sorts
                    .iter()
                    .filter(|&&other| other == sort && sort != Sort::Thread)
                    .count();
                let known = self.known[sort as usize].iter().copied();
                let values: Vec<Datum> = known.chain((UNMENTIONED..).take(spares)).collect();
                valuations = (valuations.iter())
                    .flat_map(|start: &Vec<Datum>| {
                        values
                            .iter()
                            .map(move |&value| [&start[..], &[value]].concat())
                    })
                    .collect();
            }
            for valuation in valuations {
                let states = BTreeSet::from([observer.initial]);
                let mut instance = Instance {
                    observer,
                    valuation,
                    states,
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
            self.rebuild();
        }
    }

    pub(super) fn observe(&mut self, event: Event) {
        for instance in &mut self.instances {
            instance.observe(self.history.len(), &event);
        }
        self.history.push(event);
    }

    /// What would forbid a free of the address, after the events `first`.
    pub(super) fn objections(&self, first: &[Event], address: Datum) -> Vec<Objection<'a>> {
        let free = Event {
            kind: EventKind::Free,
            data: vec![address],
        };
        let objects = |instance: &&Instance<'_>| {
            let events = first.iter().chain([&free]);
            let states = events.fold(instance.states.clone(), |states, event| {
                instance.after(&states, event)
            });
            states
                .iter()
                .any(|&state| instance.observer.states[state].bad)
                && instance
                    .protectors()
                    .all(|thread| !self.parted.contains(&thread))
        };
        (self.instances.iter().filter(objects))
            .map(|instance| Objection {
                observer: instance.observer,
                thread: instance.protectors().next().map(|thread| thread as usize),
                since: instance.since,
            })
            .collect()
    }
}
