//! Several observer instances run side by side on a finite list of events, determinised on demand.

use std::cell::RefCell;
use std::rc::Rc;

use index_vec::IndexVec;
use smallvec::SmallVec;

use super::automaton::{Datum, Event, EventKind, Observer, Sort, StateId};
use super::budget::{Bounded, Budget};
use super::values::{self, Values};
use crate::collections::Map;

/// An observer with a value for each tracked variable.
#[derive(Clone, Debug)]
pub(super) struct Instance<'a> {
    pub(super) observer: &'a Observer,
    pub(super) valuation: Vec<Datum>,
}

index_vec::define_index_type! {
    /// The states that the instances of a [`Product`] may be in.
    pub(super) struct Config = u32;
}

/// Some instance has reached a bad state.
pub(super) const FORBIDDEN: Config = Config::from_raw_unchecked(0);

/// An instance, by its position in the product, and one of its states.
pub(super) type Location = (usize, StateId);

/// An event, by its position in the product's list.
pub(super) type Letter = usize;

pub(super) struct Product<'a> {
    pub(super) instances: Vec<Instance<'a>>,
    pub(super) events: Rc<[Event]>,
    pub(super) budget: &'a Budget<'a>,
    tables: RefCell<Tables>,
}

/// The states that follow one state, for each letter.
pub(super) type Moves = Rc<[SmallVec<[StateId; 2]>]>;

#[derive(Default)]
struct Tables {
    locations: IndexVec<Config, Rc<[Location]>>,
    configs: Map<Rc<[Location]>, Config>,
    rows: Map<Config, Rc<[Config]>>,
    moves: Map<Location, Moves>,
}

impl<'a> Instance<'a> {
    /// One instance of each observer for each pattern of values.
    pub(super) fn all(
        observers: &'a [Observer],
        known: &Values,
        open: &[Sort],
        budget: &Budget<'_>,
    ) -> Bounded<Vec<Self>> {
        let mut instances = Vec::new();
        for observer in observers {
            let valuations = known.tuples(&observer.sorts(), open, budget)?;
            budget.spend(valuations.len() * observer.size())?;
            instances.extend(valuations.into_iter().map(|valuation| Self {
                observer,
                valuation,
            }));
        }
        Ok(instances)
    }

    /// The known values, then those that `instances` track besides.
    pub(super) fn values(instances: &[Self], known: &Values) -> Values {
        let add = |values: Values, it: &Self| values.with(it.observer, &it.valuation);
        instances.iter().fold(known.clone(), add)
    }

    /// Whether some transition on a free of `address` leads to a bad state. If none does, the
    /// instance allows every continuation that frees nothing else.
    pub(super) fn may_guard(&self, address: Datum) -> bool {
        self.observer.transitions.iter().any(|transition| {
            transition.on == EventKind::Free
                && self.observer.states[transition.to].bad
                && transition.guard.holds(&[address], &self.valuation)
        })
    }

    pub(super) fn swapped(&self, addresses: (Datum, Datum)) -> Self {
        let mut instance = self.clone();
        values::swap(&mut instance.valuation, &self.observer.sorts(), addresses);
        instance
    }
}

impl PartialEq for Instance<'_> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.observer, other.observer) && self.valuation == other.valuation
    }
}

impl<'a> Product<'a> {
    pub(super) fn new(
        instances: Vec<Instance<'a>>,
        events: Rc<[Event]>,
        budget: &'a Budget<'a>,
    ) -> Self {
        let mut tables = Tables::default();
        assert_eq!(tables.locations.push(Rc::new([])), FORBIDDEN);
        Self {
            instances,
            events,
            budget,
            tables: RefCell::new(tables),
        }
    }

    pub(super) fn initial(&self) -> Config {
        let states = self
            .instances
            .iter()
            .map(|instance| instance.observer.initial);
        self.config(states.enumerate())
    }

    pub(super) fn config(&self, locations: impl IntoIterator<Item = Location>) -> Config {
        let mut locations: SmallVec<[Location; 32]> = locations.into_iter().collect();
        if locations
            .iter()
            .any(|&(at, state)| self.instances[at].observer.states[state].bad)
        {
            return FORBIDDEN;
        }
        locations.sort_unstable();
        locations.dedup();
        let mut tables = self.tables.borrow_mut();
        if let Some(&config) = tables.configs.get(&locations[..]) {
            return config;
        }
        let locations: Rc<[Location]> = locations[..].into();
        let config = tables.locations.push(locations.clone());
        tables.configs.insert(locations, config);
        config
    }

    /// In order.
    pub(super) fn locations(&self, config: Config) -> Rc<[Location]> {
        self.tables.borrow().locations[config].clone()
    }

    /// The part of `whole` that starts at instance `offset`, read as a configuration of `self`.
    pub(super) fn part_of(&self, whole: &[Location], offset: usize) -> Config {
        let range = offset..offset + self.instances.len();
        let part = whole.iter().filter(|(at, _)| range.contains(at));
        self.config(part.map(|&(at, state)| (at - offset, state)))
    }

    /// The configuration after `config`, which is not forbidden, for each letter.
    pub(super) fn row(&self, config: Config) -> Bounded<Rc<[Config]>> {
        assert_ne!(config, FORBIDDEN, "a forbidden history has no continuation");
        if let Some(row) = self.tables.borrow().rows.get(&config) {
            return Ok(row.clone());
        }
        let locations = self.locations(config);
        self.budget
            .spend(self.events.len() * (locations.len() + 4))?;
        let moves = locations
            .iter()
            .map(|&location| Ok((location.0, self.moves(location)?)));
        let moves = moves.collect::<Bounded<Vec<_>>>()?;
        let after = |letter: Letter| {
            let each = moves
                .iter()
                .map(|(at, moves)| moves[letter].iter().map(|&to| (*at, to)));
            self.config(each.flatten())
        };
        let row: Rc<[Config]> = (0..self.events.len()).map(after).collect();
        self.tables.borrow_mut().rows.insert(config, row.clone());
        Ok(row)
    }

    pub(super) fn moves(&self, location @ (at, state): Location) -> Bounded<Moves> {
        if let Some(moves) = self.tables.borrow().moves.get(&location) {
            return Ok(moves.clone());
        }
        let Instance {
            observer,
            valuation,
        } = &self.instances[at];
        self.budget
            .spend(self.events.len() * (1 + observer.size() / 8))?;
        let after = |event: &Event| {
            let mut states = SmallVec::new();
            observer.successors(state, event.kind, &event.data, valuation, |to| {
                states.push(to)
            });
            states.sort_unstable();
            states.dedup();
            states
        };
        let moves: Moves = self.events.iter().map(after).collect();
        self.tables
            .borrow_mut()
            .moves
            .insert(location, moves.clone());
        Ok(moves)
    }

    pub(super) fn run(&self, mut config: Config, word: &[Letter]) -> Bounded<Config> {
        for &letter in word {
            self.budget.spend(1)?;
            if config != FORBIDDEN {
                config = self.row(config)?[letter];
            }
        }
        Ok(config)
    }

    pub(super) fn letters(&self, keep: impl Fn(&Event) -> bool) -> Vec<Letter> {
        (0..self.events.len())
            .filter(|&letter| keep(&self.events[letter]))
            .collect()
    }

    pub(super) fn letter(&self, event: &Event) -> Letter {
        let letter = self.events.iter().position(|known| known == event);
        letter.expect("the event is one of the product's patterns")
    }

    pub(super) fn spell(&self, word: &[Letter]) -> Vec<Event> {
        word.iter()
            .map(|&letter| self.events[letter].clone())
            .collect()
    }

    /// Visits what allowed words of kept events lead to from `start`.
    pub(super) fn walk(&self, start: Config, keep: impl Fn(&Event) -> bool) -> Walk<'_, 'a> {
        Walk {
            product: self,
            letters: self.letters(keep),
            queue: Queue::new(start),
        }
    }

    /// What allowed histories of kept events lead to.
    pub(super) fn reachable(&self, keep: impl Fn(&Event) -> bool) -> Bounded<Vec<Config>> {
        self.walk(self.initial(), keep).collect()
    }
}

/// The queue of a breadth-first search, which remembers a shortest word to each node.
pub(super) struct Queue<N> {
    nodes: Vec<N>,
    next: usize,
    parents: Map<N, Option<(N, Letter)>>,
}

impl<N: Copy + Eq + std::hash::Hash> Queue<N> {
    pub(super) fn new(start: N) -> Self {
        Self {
            nodes: vec![start],
            next: 0,
            parents: Map::from_iter([(start, None)]),
        }
    }

    pub(super) fn pop(&mut self) -> Option<N> {
        let node = *self.nodes.get(self.next)?;
        self.next += 1;
        Some(node)
    }

    /// Adds `node`, unless it has been seen.
    pub(super) fn push(&mut self, parent: N, letter: Letter, node: N) {
        self.parents.entry(node).or_insert_with(|| {
            self.nodes.push(node);
            Some((parent, letter))
        });
    }

    pub(super) fn word_to(&self, mut node: N) -> Vec<Letter> {
        let mut word = Vec::new();
        while let Some((parent, letter)) = self.parents[&node] {
            word.push(letter);
            node = parent;
        }
        word.reverse();
        word
    }

    pub(super) fn into_nodes(self) -> Vec<N> {
        self.nodes
    }
}

/// The configurations that a product reaches, the nearest first.
pub(super) struct Walk<'p, 'a> {
    pub(super) product: &'p Product<'a>,
    letters: Vec<Letter>,
    queue: Queue<Config>,
}

impl Walk<'_, '_> {
    /// A shortest word to a configuration that has been visited.
    pub(super) fn history(&self, config: Config) -> Vec<Event> {
        self.product.spell(&self.queue.word_to(config))
    }

    fn expand(&mut self, config: Config) -> Bounded<Config> {
        self.product.budget.spend(self.letters.len())?;
        let row = self.product.row(config)?;
        for &letter in self
            .letters
            .iter()
            .filter(|&&letter| row[letter] != FORBIDDEN)
        {
            self.queue.push(config, letter, row[letter]);
        }
        Ok(config)
    }
}

impl Iterator for Walk<'_, '_> {
    type Item = Bounded<Config>;

    fn next(&mut self) -> Option<Self::Item> {
        let config = self.queue.pop()?;
        Some(self.expand(config))
    }
}
