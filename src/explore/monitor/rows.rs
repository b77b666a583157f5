//! The observers' states for one tuple of addresses, under every valuation of their other
//! variables. Rows are interned and their changes remembered, so an event costs a table look-up.

use std::rc::Rc;

use itertools::Itertools;
use smallvec::{SmallVec, smallvec};

use super::laws::Laws;
use super::{MAX_ARITY, MAX_DATA, TooManyInstances};
use crate::collections::Map;
use crate::observer::{Datum, EventKind, Scheme, Sort, StateId};

pub(super) type Row = u32;

/// The row before any event.
pub(super) const INITIAL: Row = 0;

/// In a set of threads, stands for an instance that tracks no protecting thread.
pub(super) const NO_THREAD: u32 = 1 << 31;

const UNKNOWN: Row = Row::MAX;
const MAX_INSTANCES: usize = 20_000;

/// Integers that no event mentions count up from here.
const UNMENTIONED: Datum = 1 << 62;

type States = SmallVec<[StateId; 4]>;

/// Something that happens to a row.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Change {
    Event(Letter),
    /// The thread protects nothing from now on.
    Dismiss(u8),
    /// The old number of each thread, in their new order.
    Reorder(SmallVec<[u8; 16]>),
}

/// An event, as the instances of one row see it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Letter {
    pub(super) kind: EventKind,
    /// An address is its first position in the row's tuple, or a number beyond those. An integer is
    /// its position among the known ones.
    pub(super) data: [i8; MAX_DATA],
    /// The row's own addresses, named likewise.
    pub(super) tuple: [i8; MAX_ARITY],
    /// The threads whose instances see it.
    pub(super) audience: u32,
}

struct Instance {
    observer: usize,
    /// An address is given by its position in the tuple.
    valuation: Vec<Datum>,
    protectors: u32,
}

pub(super) struct Rows<'a> {
    pub(super) scheme: &'a Scheme,
    pub(super) integers: Vec<Datum>,
    instances: Vec<Instance>,
    positions: Map<(usize, Vec<Datum>), usize>,
    rows: Vec<Rc<[States]>>,
    /// For each row, the protecting threads of the instances that are in a bad state.
    objectors: Vec<u32>,
    row_ids: Map<Rc<[States]>, Row>,
    /// Each change, with what it makes of each row.
    changes: Vec<(Change, Vec<Row>)>,
    change_ids: Map<Change, usize>,
    stricter: Map<(Row, Row), bool>,
    /// The transitions that have been looked at.
    pub(super) effort: u64,
}

impl<'a> Rows<'a> {
    /// The base observer has no instances: a state says itself which addresses are retired.
    pub(super) fn new(
        scheme: &'a Scheme,
        threads: usize,
        integers: Vec<Datum>,
    ) -> Result<Self, TooManyInstances> {
        let mut instances = Vec::new();
        for (index, observer) in scheme.observers.iter().enumerate().skip(1) {
            let sorts = observer.sorts();
            let count = |sort, end| sorts[..end].iter().filter(|&&it| it == sort).count();
            let domain = |at: usize| match sorts[at] {
                Sort::Thread => (0..).take(threads).collect(),
                Sort::Ptr => vec![count(Sort::Ptr, at) as Datum],
                Sort::Int => {
                    let others = (UNMENTIONED..).take(count(Sort::Int, at + 1));
                    integers.iter().copied().chain(others).collect()
                }
            };
            for valuation in (0..sorts.len()).map(domain).multi_cartesian_product() {
                if instances.len() == MAX_INSTANCES {
                    return Err(TooManyInstances);
                }
                let protectors =
                    (observer.protectors()).fold(0, |set, at| set | 1 << valuation[at]);
                instances.push(Instance {
                    observer: index,
                    valuation,
                    protectors: if protectors == 0 {
                        NO_THREAD
                    } else {
                        protectors
                    },
                });
            }
        }
        let initial = |it: &Instance| smallvec![scheme.observers[it.observer].initial];
        let initial = instances.iter().map(initial).collect();
        let mut rows = Self {
            scheme,
            integers,
            positions: (instances.iter().enumerate())
                .map(|(at, it)| ((it.observer, it.valuation.clone()), at))
                .collect(),
            effort: 20 * instances.len() as u64,
            instances,
            rows: Vec::new(),
            objectors: Vec::new(),
            row_ids: Map::default(),
            changes: Vec::new(),
            change_ids: Map::default(),
            stricter: Map::default(),
        };
        rows.intern(initial);
        Ok(rows)
    }

    pub(super) fn objectors(&self, row: Row) -> u32 {
        self.objectors[row as usize]
    }

    pub(super) fn change(&mut self, change: Change) -> usize {
        *self.change_ids.entry(change).or_insert_with_key(|change| {
            self.changes.push((change.clone(), Vec::new()));
            self.changes.len() - 1
        })
    }

    #[inline]
    pub(super) fn next(&mut self, row: Row, change: usize) -> Row {
        match self.changes[change].1.get(row as usize) {
            Some(&next) if next != UNKNOWN => next,
            _ => self.work_out(row, change),
        }
    }

    #[cold]
    fn work_out(&mut self, row: Row, change: usize) -> Row {
        let old = Rc::clone(&self.rows[row as usize]);
        let states = |(instance, states): (&Instance, &States)| match &self.changes[change].0 {
            Change::Event(letter) if instance.protectors & letter.audience != 0 => {
                self.after(instance, states, letter)
            }
            Change::Dismiss(thread) if instance.protectors >> thread & 1 == 1 => States::new(),
            Change::Reorder(order) => old[self.before_reorder(instance, order)].clone(),
            _ => states.clone(),
        };
        let new = self.instances.iter().zip(&old[..]).map(states).collect();
        for (instance, states) in self.instances.iter().zip(&old[..]) {
            let transitions = self.scheme.observers[instance.observer].transitions.len();
            self.effort += 16 + (states.len() * transitions) as u64;
        }
        let new = self.intern(new);
        let table = &mut self.changes[change].1;
        table.resize(table.len().max(row as usize + 1), UNKNOWN);
        table[row as usize] = new;
        new
    }

    fn after(&self, instance: &Instance, states: &States, letter: &Letter) -> States {
        let observer = &self.scheme.observers[instance.observer];
        let parameters = match letter.kind {
            EventKind::Call(call) => &self.scheme.calls[call].parameters[..],
            _ => &[],
        };
        let mut data = letter.data.map(Datum::from);
        for (datum, sort) in data[1..].iter_mut().zip(parameters) {
            if *sort == Sort::Int {
                *datum = self.integers[*datum as usize];
            }
        }
        let valuation: SmallVec<[Datum; 4]> = (observer.tracked.iter().zip(&instance.valuation))
            .map(|(tracked, &datum)| match tracked.sort {
                Sort::Ptr => letter.tuple[datum as usize].into(),
                _ => datum,
            })
            .collect();
        let mut next = States::new();
        for &state in states {
            observer.successors(state, letter.kind, &data, &valuation, |to| next.push(to));
        }
        next.sort_unstable();
        next.dedup();
        next
    }

    fn before_reorder(&self, instance: &Instance, order: &[u8]) -> usize {
        let tracked = &self.scheme.observers[instance.observer].tracked;
        let old = |(at, &datum): (usize, &Datum)| match tracked[at].sort {
            Sort::Thread => order.get(datum as usize).map_or(datum, |&old| old.into()),
            _ => datum,
        };
        let valuation = instance.valuation.iter().enumerate().map(old).collect();
        self.positions[&(instance.observer, valuation)]
    }

    fn intern(&mut self, row: Rc<[States]>) -> Row {
        *self.row_ids.entry(row).or_insert_with_key(|row| {
            let objects = |(instance, states): &(&Instance, &States)| {
                let all = &self.scheme.observers[instance.observer].states;
                states.iter().any(|&state| all[state].bad)
            };
            let objecting = self.instances.iter().zip(&row[..]).filter(objects);
            (self.objectors).push(objecting.fold(0, |set, it| set | it.0.protectors));
            self.rows.push(Rc::clone(row));
            self.rows.len() as Row - 1
        })
    }

    /// Whether the first row forbids every future that the second forbids.
    pub(super) fn is_stricter(&mut self, laws: &Laws, first: Row, second: Row) -> bool {
        first == second
            || *self.stricter.entry((first, second)).or_insert_with(|| {
                let [first, second] = [first, second].map(|row| &self.rows[row as usize]);
                (self.instances.iter().enumerate())
                    .all(|(at, it)| laws.is_stricter(it.observer, &first[at], &second[at]))
            })
    }

    pub(super) fn bytes(&self) -> usize {
        let row = 64 + self.instances.len() * size_of::<States>() + 2 * self.changes.len();
        self.rows.len() * row
    }
}
