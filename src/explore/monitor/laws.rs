//! What the search may assume about a scheme, worked out from its observers' transitions.
//!
//! `docs/explorer.md` says how each law is used. An observer that is too large to analyse obeys
//! none, which costs time and loses nothing.

use index_vec::{IndexVec, index_vec};
use itertools::Itertools;

use crate::collections::Set;
use crate::observer::{CallId, Datum, EventKind, NULL, Observer, RETIRE, Scheme, Sort, StateId};

/// Bounds the transitions that are looked at to list an observer's symbols.
const MAX_EFFORT: usize = 2_000_000;
const MAX_SYMBOLS: usize = 128;

/// A set of states of one observer.
type States = u64;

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
    /// By observer and state: the states all of whose forbidden futures it forbids too.
    covers: Vec<Vec<States>>,
}

/// An event, as far as one instance can tell.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Symbol {
    kind: EventKind,
    /// A bit for each tracked variable that is the calling thread.
    caller: u64,
    /// A bit for each tracked variable that is the retired or freed address.
    address: u64,
    /// By state. A bad state is final.
    next: Vec<States>,
}

fn members(mut states: States) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (states != 0).then(|| states.trailing_zeros() as usize)?;
        states &= states - 1;
        Some(lowest)
    })
}

/// The union of the entries for the given states.
fn image(table: &[States], states: States) -> States {
    members(states).fold(0, |all, state| all | table[state])
}

impl Laws {
    pub(crate) fn new(scheme: &Scheme, danger: Danger) -> Self {
        let mut laws = Self {
            invocations: index_vec![Mover::BOTH; scheme.calls.len()],
            exits: index_vec![Mover::BOTH; scheme.calls.len()],
            frees_are_inert: true,
            addresses_are_independent: true,
            covers: vec![Vec::new(); scheme.observers.len()],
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
            if let Some(symbols) = symbols(scheme, observer) {
                laws.covers[index] = simulation(observer, &symbols);
                laws.restrict(index, observer, &symbols, danger);
            } else {
                laws.invocations.raw.fill(Mover::NEITHER);
                laws.exits.raw.fill(Mover::NEITHER);
                laws.addresses_are_independent = false;
            }
        }
        for &call in &scheme.waits {
            (laws.invocations[call], laws.exits[call]) = (Mover::NEITHER, Mover::NEITHER);
        }
        laws
    }

    /// Whether the first states forbid every future that the second forbid.
    pub(super) fn is_stricter(
        &self,
        observer: usize,
        first: &[StateId],
        second: &[StateId],
    ) -> bool {
        let covers = |strict: &StateId, lax: &StateId| {
            let covered = self.covers[observer].get(strict.index());
            strict == lax || covered.is_some_and(|states| states >> lax.index() & 1 == 1)
        };
        (second.iter()).all(|lax| first.iter().any(|strict| covers(strict, lax)))
    }

    /// A set of states moves as its members do, so it is enough to commute events on each state.
    fn restrict(&mut self, index: usize, observer: &Observer, symbols: &[Symbol], danger: Danger) {
        let minds_other_frees = symbols.iter().any(|symbol| {
            symbol.kind == EventKind::Free
                && symbol.address == 0
                && (symbol.next.iter().enumerate()).any(|(state, &next)| next != 1 << state)
        });
        let addresses = observer.tracked.iter().filter(|it| it.sort == Sort::Ptr);
        self.addresses_are_independent &= match addresses.count() {
            0 => true,
            1 => !minds_other_frees,
            _ => false,
        };

        let covers = &self.covers[index];
        let as_dangerous = |new: States, old: States| match danger {
            Danger::MoreFreesAllowed => new & !image(covers, old) == 0,
            Danger::MoreFreesForbidden => old & !image(covers, new) == 0,
        };
        for caller in symbols.iter().map(|symbol| symbol.caller).unique() {
            for (state, running) in reachable(observer, symbols, caller) {
                for own in symbols.iter().filter(|symbol| symbol.caller == caller) {
                    let mover = match (own.kind, running) {
                        (EventKind::Call(call), None) => &mut self.invocations[call],
                        (EventKind::Exit, Some(call)) => &mut self.exits[call],
                        _ => continue,
                    };
                    for other in symbols.iter().filter(|other| may_trade(own, other)) {
                        let early = image(&other.next, own.next[state]);
                        let late = image(&own.next, other.next[state]);
                        if early != late {
                            mover.left &= as_dangerous(early, late);
                            mover.right &= as_dangerous(late, early);
                        }
                    }
                }
            }
        }
    }
}

/// Whether `other` can be an event of another thread or of the reclaimer that trades places with
/// `own`. The base observer settles the order of a retire and a free of one address.
fn may_trade(own: &Symbol, other: &Symbol) -> bool {
    let frees_it = other.kind == EventKind::Free && other.address & own.address != 0;
    other.caller & own.caller == 0 && !frees_it
}

/// The greatest simulation: for each state, those whose every move it can answer, to a bad state
/// whenever they reach one.
fn simulation(observer: &Observer, symbols: &[Symbol]) -> Vec<States> {
    let set = |test: &dyn Fn(bool) -> bool| -> States {
        let states = observer.states.iter().enumerate();
        states
            .map(|(at, it)| States::from(test(it.bad)) << at)
            .sum()
    };
    let mut covers: Vec<States> = (observer.states.iter())
        .map(|strict| set(&|is_bad| strict.bad || !is_bad))
        .collect();
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for (strict, symbol) in (0..covers.len()).cartesian_product(symbols) {
            let answered = image(&covers, symbol.next[strict]);
            for lax in members(covers[strict]).filter(|&lax| symbol.next[lax] & !answered != 0) {
                covers[strict] &= !(1 << lax);
                changed = true;
            }
        }
    }
    covers
}

/// The states that occur, each with the call that the given thread is in.
fn reachable(observer: &Observer, symbols: &[Symbol], caller: u64) -> Set<(usize, Option<CallId>)> {
    let mut pending = vec![(observer.initial.index(), None)];
    let mut seen = Set::from_iter(pending.iter().copied());
    while let Some((state, running)) = pending.pop() {
        for symbol in symbols {
            let own = match (symbol.kind, running) {
                _ if symbol.caller != caller => None,
                (EventKind::Call(call), None) => Some(Some(call)),
                (EventKind::Exit, Some(_)) => Some(None),
                _ => None,
            };
            let foreign = (symbol.caller & caller == 0).then_some(running);
            for running in own.into_iter().chain(foreign) {
                for to in members(symbol.next[state]) {
                    if !observer.states[to].bad && seen.insert((to, running)) {
                        pending.push((to, running));
                    }
                }
            }
        }
    }
    seen
}

/// Every event under every valuation, unless there are too many. Guards only test equality, so it
/// is enough to have the literals and one datum for each variable.
fn symbols(scheme: &Scheme, observer: &Observer) -> Option<Vec<Symbol>> {
    let tracked = observer.sorts();
    if tracked.len().max(observer.states.len()) > States::BITS as usize {
        return None;
    }
    let literals = observer.literals();
    let domain = |sort: Sort, variables: &[Sort]| -> Vec<Datum> {
        let count = variables.iter().filter(|&&other| other == sort).count();
        let literals = if sort == Sort::Int {
            &literals[..]
        } else {
            &[]
        };
        let others = (0..).filter(|number| !literals.contains(number));
        literals.iter().copied().chain(others.take(count)).collect()
    };
    let (mut symbols, mut effort) = (Vec::new(), 0);
    for kind in scheme.event_kinds() {
        let sorts = scheme.sorts(kind);
        let variables = [&tracked[..], &sorts].concat();
        let of_one_address = matches!(kind, EventKind::Free | EventKind::Call(RETIRE));
        let with_null = |&sort: &Sort| {
            let mut domain = domain(sort, &variables);
            domain.extend((sort == Sort::Ptr && !of_one_address).then_some(NULL));
            domain
        };
        let domains =
            (tracked.iter().map(|&sort| domain(sort, &tracked))).chain(sorts.iter().map(with_null));
        for both in domains.multi_cartesian_product() {
            let (valuation, data) = both.split_at(tracked.len());
            let equal_to = |sort: Sort, datum: Option<&Datum>| -> u64 {
                (0..tracked.len())
                    .filter(|&at| tracked[at] == sort && Some(&valuation[at]) == datum)
                    .map(|at| 1 << at)
                    .sum()
            };
            let thread = data.first().filter(|_| kind != EventKind::Free);
            let symbol = Symbol {
                kind,
                caller: equal_to(Sort::Thread, thread),
                address: equal_to(Sort::Ptr, data.last().filter(|_| of_one_address)),
                next: successors(observer, kind, data, valuation),
            };
            if let Err(at) = symbols.binary_search(&symbol) {
                symbols.insert(at, symbol);
            }
            effort += 64 + observer.transitions.len();
            if symbols.len() > MAX_SYMBOLS || effort > MAX_EFFORT {
                return None;
            }
        }
    }
    Some(symbols)
}

fn successors(
    observer: &Observer,
    kind: EventKind,
    data: &[Datum],
    valuation: &[Datum],
) -> Vec<States> {
    let next = |state: StateId| {
        let mut next = 0;
        match observer.states[state].bad {
            true => next = 1 << state.index(),
            false => {
                observer.successors(state, kind, data, valuation, |to| next |= 1 << to.index())
            }
        }
        next
    };
    observer.states.indices().map(next).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::observer::builtin;

    #[test]
    fn a_protection_may_start_later_and_end_earlier_for_a_structure() {
        for name in ["hp", "hp_transfer"] {
            let scheme = builtin(name).unwrap();
            let laws = Laws::new(&scheme, Danger::MoreFreesAllowed);
            let [protect, unprotect] =
                ["protect", "unprotect"].map(|call| scheme.call_named(call).unwrap());
            assert_eq!(laws.exits[protect], Mover::RIGHT, "{name}");
            assert_eq!(laws.invocations[unprotect], Mover::LEFT, "{name}");
        }
    }
}
