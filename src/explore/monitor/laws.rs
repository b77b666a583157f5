//! What the search may assume about a scheme, worked out from its observers' transitions.
//!
//! `docs/explorer.md` says how each law is used. An observer that is too large to analyse obeys
//! none, which costs time and loses nothing.

use index_vec::{IndexVec, index_vec};

use super::subsets::{Letter, Subset, Subsets, tuples};
use crate::collections::Set;
use crate::observer::{CallId, Datum, EventKind, NULL, Observer, RETIRE, Scheme, Sort};

const MAX_TUPLES: usize = 256;
const MAX_SYMBOLS: usize = 128;
const MAX_SUBSETS: usize = 64;

/// Which way an action can trade places with another thread's, without losing a violation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Mover {
    /// It can happen earlier.
    pub(crate) left: bool,
    /// It can happen later.
    pub(crate) right: bool,
}

impl Mover {
    pub(crate) const BOTH: Self = Self::new(true, true);
    pub(crate) const LEFT: Self = Self::new(true, false);
    pub(crate) const RIGHT: Self = Self::new(false, true);
    pub(crate) const NEITHER: Self = Self::new(false, false);

    const fn new(left: bool, right: bool) -> Self {
        Self { left, right }
    }

    pub(crate) fn and(self, other: Self) -> Self {
        Self::new(self.left && other.left, self.right && other.right)
    }
}

/// What brings a violation closer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Danger {
    /// For a data structure.
    MoreFreesAllowed,
    /// For an implementation.
    MoreFreesForbidden,
}

pub(crate) struct Laws {
    pub(crate) invocations: IndexVec<CallId, Mover>,
    pub(crate) exits: IndexVec<CallId, Mover>,
    /// An allowed free moves no observer but the base one.
    pub(crate) frees_are_inert: bool,
    /// An instance that tracks an address tracks only one, and forbids the free of no other.
    pub(crate) addresses_are_independent: bool,
    /// The pairs whose first forbids every future that the second forbids.
    pub(super) stricter: Set<(Subset, Subset)>,
}

/// An event, as far as one instance can tell.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Symbol {
    kind: EventKind,
    letter: Option<Letter>,
    /// A bit for each tracked variable that is the calling thread.
    caller: u64,
    /// A bit for each tracked variable that is the retired or freed address.
    address: u64,
}

/// One observer, deterministic and complete. State 0 is the initial one, and bad states are final.
struct Table {
    symbols: Vec<Symbol>,
    subsets: Vec<Subset>,
    bad: Vec<bool>,
    /// By state, then by symbol.
    next: Vec<Vec<usize>>,
}

impl Laws {
    pub(super) fn new(scheme: &Scheme, danger: Danger, subsets: &mut Subsets<'_>) -> Self {
        let mut laws = Self {
            invocations: index_vec![Mover::BOTH; scheme.calls.len()],
            exits: index_vec![Mover::BOTH; scheme.calls.len()],
            frees_are_inert: true,
            addresses_are_independent: true,
            stricter: Set::default(),
        };
        // The base observer: a retire cannot pass the free that it allows, or that allows it.
        laws.invocations[RETIRE] = match danger {
            Danger::MoreFreesAllowed => Mover::LEFT,
            Danger::MoreFreesForbidden => Mover::RIGHT,
        };
        for (index, observer) in scheme.observers.iter().enumerate().skip(1) {
            laws.frees_are_inert &= observer.transitions.iter().all(|transition| {
                transition.on != EventKind::Free
                    || transition.from == transition.to
                    || observer.states[transition.to].bad
            });
            if let Some(table) = Table::new(scheme, index, subsets) {
                laws.restrict(observer, &table, danger);
            } else {
                laws.invocations.raw.fill(Mover::NEITHER);
                laws.exits.raw.fill(Mover::NEITHER);
                laws.addresses_are_independent = false;
            }
        }
        laws
    }

    fn restrict(&mut self, observer: &Observer, table: &Table, danger: Danger) {
        let addresses = observer.tracked.iter().filter(|v| v.sort == Sort::Ptr);
        self.addresses_are_independent &= match addresses.count() {
            0 => true,
            1 => !table.minds_other_frees(),
            _ => false,
        };

        let stricter = table.stricter();
        for (first, row) in table.subsets.iter().zip(&stricter) {
            let seconds = table.subsets.iter().zip(row).filter(|(_, holds)| **holds);
            self.stricter
                .extend(seconds.map(|(second, _)| (*first, *second)));
        }

        let as_dangerous = |new: usize, old: usize| match danger {
            Danger::MoreFreesAllowed => stricter[old][new],
            Danger::MoreFreesForbidden => stricter[new][old],
        };
        let callers: Set<u64> = table.symbols.iter().map(|symbol| symbol.caller).collect();
        for caller in callers {
            for (state, running) in table.reachable(caller) {
                for (own, symbol) in table.symbols.iter().enumerate() {
                    let mover = match (symbol.kind, running) {
                        _ if symbol.caller != caller => continue,
                        (EventKind::Call(call), None) => &mut self.invocations[call],
                        (EventKind::Exit, Some(call)) => &mut self.exits[call],
                        _ => continue,
                    };
                    for other in table.neighbours(symbol) {
                        let early = table.next[table.next[state][own]][other];
                        let late = table.next[table.next[state][other]][own];
                        mover.left &= as_dangerous(early, late);
                        mover.right &= as_dangerous(late, early);
                    }
                }
            }
        }
    }
}

impl Table {
    fn new(scheme: &Scheme, observer: usize, subsets: &mut Subsets<'_>) -> Option<Self> {
        let mut table = Self {
            symbols: symbols(scheme, observer, subsets)?,
            subsets: vec![subsets.initial(observer)],
            bad: Vec::new(),
            next: Vec::new(),
        };
        while let Some(&from) = table.subsets.get(table.next.len()) {
            let bad = subsets.is_bad(from);
            let row = table.symbols.iter().map(|symbol| {
                let letter = symbol.letter.filter(|_| !bad);
                let to = letter.map_or(from, |letter| subsets.next(from, letter));
                let known = table.subsets.iter().position(|&subset| subset == to);
                known.unwrap_or_else(|| {
                    table.subsets.push(to);
                    table.subsets.len() - 1
                })
            });
            table.next.push(row.collect());
            table.bad.push(bad);
            if table.subsets.len() > MAX_SUBSETS {
                return None;
            }
        }
        Some(table)
    }

    fn minds_other_frees(&self) -> bool {
        self.symbols.iter().enumerate().any(|(at, symbol)| {
            symbol.kind == EventKind::Free
                && symbol.address == 0
                && (self.next.iter().enumerate()).any(|(state, row)| row[at] != state)
        })
    }

    /// Whether each word that leads from the second state to a bad one does so from the first.
    fn stricter(&self) -> Vec<Vec<bool>> {
        let states = 0..self.bad.len();
        let row = |first: &bool| self.bad.iter().map(|second| *first || !second).collect();
        let mut stricter: Vec<Vec<bool>> = self.bad.iter().map(row).collect();
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for first in states.clone() {
                for second in states.clone() {
                    let mut steps = self.next[first].iter().zip(&self.next[second]);
                    if stricter[first][second] && steps.any(|(&a, &b)| !stricter[a][b]) {
                        stricter[first][second] = false;
                        changed = true;
                    }
                }
            }
        }
        stricter
    }

    /// The states that occur, each with the call that the given thread is in.
    fn reachable(&self, caller: u64) -> Set<(usize, Option<CallId>)> {
        let mut seen = Set::from_iter([(0, None)]);
        let mut pending = vec![(0, None)];
        while let Some((state, running)) = pending.pop() {
            for (symbol, &to) in self.symbols.iter().zip(&self.next[state]) {
                let own = match (symbol.kind, running) {
                    _ if symbol.caller != caller => None,
                    (EventKind::Call(call), None) => Some(Some(call)),
                    (EventKind::Exit, Some(_)) => Some(None),
                    _ => None,
                };
                let foreign = (symbol.caller & caller == 0).then_some(running);
                for running in own.into_iter().chain(foreign) {
                    if !self.bad[to] && seen.insert((to, running)) {
                        pending.push((to, running));
                    }
                }
            }
        }
        seen
    }

    /// The events of other threads and of the reclaimer with which `own` may trade places. The
    /// base observer settles the order of a retire and a free of one address.
    fn neighbours(&self, own: &Symbol) -> impl Iterator<Item = usize> {
        (0..self.symbols.len()).filter(move |&at| {
            let other = &self.symbols[at];
            let frees_it = other.kind == EventKind::Free && other.address & own.address != 0;
            other.caller & own.caller == 0 && !frees_it
        })
    }
}

/// Every event under every valuation. Guards only test equality, so it is enough to have the
/// literals and one datum for each variable.
fn symbols(scheme: &Scheme, index: usize, subsets: &mut Subsets<'_>) -> Option<Vec<Symbol>> {
    let observer = &scheme.observers[index];
    let tracked: Vec<Sort> = observer.tracked.iter().map(|v| v.sort).collect();
    if tracked.len() > u64::BITS as usize {
        return None;
    }
    let literals = observer.literals();
    let domain = |sort: Sort, variables: &[Sort]| -> Vec<Datum> {
        let count = variables.iter().filter(|&&other| other == sort).count();
        if sort == Sort::Int {
            let others = (0..).filter(|number| !literals.contains(number));
            literals.iter().copied().chain(others.take(count)).collect()
        } else {
            (0..).take(count).collect()
        }
    };
    let domains: Vec<_> = tracked.iter().map(|&sort| domain(sort, &tracked)).collect();
    let valuations = tuples(&domains, MAX_TUPLES)?;

    let mut symbols = Vec::new();
    for kind in scheme.event_kinds() {
        let sorts = scheme.sorts(kind);
        let variables = [&tracked[..], &sorts].concat();
        let of_one_address = matches!(kind, EventKind::Free | EventKind::Call(RETIRE));
        let with_null = |&sort: &Sort| {
            let mut domain = domain(sort, &variables);
            domain.extend((sort == Sort::Ptr && !of_one_address).then_some(NULL));
            domain
        };
        let domains: Vec<_> = sorts.iter().map(with_null).collect();
        for data in tuples(&domains, MAX_TUPLES)? {
            for valuation in &valuations {
                let equal_to = |sort: Sort, datum: Option<&Datum>| -> u64 {
                    (0..tracked.len())
                        .filter(|&at| tracked[at] == sort && Some(&valuation[at]) == datum)
                        .map(|at| 1 << at)
                        .sum()
                };
                let symbol = Symbol {
                    kind,
                    letter: subsets.letter(index, kind, &data, valuation),
                    caller: equal_to(
                        Sort::Thread,
                        data.first().filter(|_| kind != EventKind::Free),
                    ),
                    address: equal_to(Sort::Ptr, data.last().filter(|_| of_one_address)),
                };
                if let Err(at) = symbols.binary_search(&symbol) {
                    symbols.insert(at, symbol);
                }
            }
        }
        if symbols.len() > MAX_SYMBOLS {
            return None;
        }
    }
    Some(symbols)
}
