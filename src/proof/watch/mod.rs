//! What the viewer's own SMR calls protect.
//!
//! For each address a view keeps the observer states that some run is *surely* in. More states
//! forbid more frees, so a join is an intersection. Only valuations that track the viewer and that
//! one address are followed. Leaving out the others only allows more frees.

mod automaton;

use index_vec::IndexVec;
use itertools::Itertools;
use smallvec::SmallVec;

use self::automaton::{Automaton, Letter, States, TRACKED, each};
use super::model::{Model, Possible};
use crate::collections::Map;
use crate::ir::Op;
use crate::observer::{CallId, Datum, EventKind, NULL, RETIRE, Scheme, Sort};

const MAX_VALUATIONS: usize = 64;

/// The followed states that a run may *not* be in, so that a join is a union, as for all of a label.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Protection {
    /// If the address is not retired. Empty if it is.
    pub(super) in_use: u32,
    /// If the address is retired and not yet freed. Empty if it is not.
    pub(super) retired: u32,
}

/// What an argument of a call is to the address in question.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Passed {
    This,
    Other,
    Null,
    Number(Datum),
    AnyNumber,
}

/// For each followed state, the states that surely follow it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Transfer {
    always: u32,
    next: SmallVec<[u32; 8]>,
}

/// In which directions an action may be moved past those of other threads (Lipton, 1975).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Mover {
    pub(super) left: bool,
    pub(super) right: bool,
}

pub(super) struct Watcher {
    all: u32,
    guards: u32,
    /// Some observer forbids every free at all times.
    pub(super) never_frees: bool,
    initial: u32,
    calls: Map<(CallId, SmallVec<[Passed; 2]>), Transfer>,
    pub(super) exit: Transfer,
    foreign_retire: Transfer,
    free: Transfer,
    /// The events of other threads that the viewer never hears of, if they do anything.
    noise: Vec<Transfer>,
    numbers: Vec<Datum>,
    /// Of the invocation and of the return of each call.
    pub(super) movers: IndexVec<CallId, (Mover, Mover)>,
    /// The observers that are not followed in full.
    pub(super) skipped: Vec<String>,
}

/// An automaton, with the bit of each state that is followed.
struct Followed {
    automaton: Automaton,
    always: States,
    bits: Vec<(usize, u32)>,
}

impl Mover {
    pub(super) const BOTH: Self = Self { left: true, right: true };
    pub(super) const LEFT: Self = Self { left: true, right: false };
    pub(super) const RIGHT: Self = Self { left: false, right: true };
    pub(super) const NEITHER: Self = Self { left: false, right: false };
}

impl Followed {
    fn encode(&self, states: States) -> u32 {
        let states = self.automaton.weakened(states);
        let present = self.bits.iter().filter(|(state, _)| states >> state & 1 != 0);
        present.fold(0, |all, (_, bit)| all | bit)
    }
}

/// What surely follows whichever of the chosen letters happens.
fn transfer(followed: &[Followed], chosen: impl Fn(usize, &Letter) -> bool) -> Transfer {
    let mut transfer = Transfer::default();
    for one in followed {
        let letters = one.automaton.letters.iter().enumerate();
        let letters: Vec<&Letter> = letters.filter(|it| chosen(it.0, it.1)).map(|it| it.1).collect();
        let after = |states: States| {
            let images = letters.iter().map(|letter| one.encode(letter.image(states)));
            images.reduce(|all, image| all & image).unwrap_or(0)
        };
        transfer.always |= after(one.always);
        transfer.next.extend(one.bits.iter().map(|(state, _)| after(1 << state | one.always)));
    }
    transfer
}

fn fits(passed: &[Passed], data: &[Datum]) -> bool {
    std::iter::zip(passed, data).all(|(passed, &datum)| match *passed {
        Passed::This => datum == TRACKED,
        Passed::Null => datum == NULL,
        Passed::Other => datum > TRACKED,
        Passed::Number(number) => datum == number,
        Passed::AnyNumber => true,
    })
}

/// The numbers that the program passes to the scheme.
fn numbers_passed(model: &Model, scheme: &Scheme) -> Vec<Datum> {
    let mut numbers = Vec::new();
    for instruction in &model.program.code {
        let Op::Invoke { call, arguments, .. } = &instruction.op else {
            continue;
        };
        let sorts = &scheme.calls[*call].parameters;
        for (argument, _) in std::iter::zip(arguments, sorts).filter(|it| *it.1 == Sort::Int) {
            for value in model.values.of(*argument) {
                match value {
                    Possible::Int(number) => numbers.push(number),
                    Possible::AnyNumber => numbers.extend(0..8),
                    _ => {}
                }
            }
        }
    }
    numbers.into_iter().sorted_unstable().dedup().collect()
}

impl Watcher {
    pub(super) fn new(model: &Model, scheme: &Scheme) -> Self {
        let passed = numbers_passed(model, scheme);
        let literals = scheme.observers.iter().flat_map(|observer| observer.literals());
        let numbers: Vec<Datum> = literals.chain(passed.iter().copied()).sorted_unstable().dedup().collect();
        let (followed, skipped) = Self::follow(scheme, &passed, &numbers);
        let union = |of: fn(&Followed) -> u32| followed.iter().fold(0, |all, one| all | of(one));
        let mut calls = Map::default();
        for (id, call) in scheme.calls.iter_enumerated().filter(|_| !followed.is_empty()) {
            let choices = call.parameters.iter().map(|sort| match sort {
                Sort::Int => numbers.iter().map(|&it| Passed::Number(it)).chain([Passed::AnyNumber]).collect(),
                _ => vec![Passed::This, Passed::Other, Passed::Null],
            });
            for arguments in choices.multi_cartesian_product().take(4096) {
                let is_it = |_, it: &Letter| it.is_own() && it.kind == EventKind::Call(id) && fits(&arguments, &it.data[1..]);
                calls.insert((id, arguments.iter().copied().collect()), transfer(&followed, is_it));
            }
        }
        // All automata have the same letters, in the same order.
        let letters = followed.first().map_or(0, |one| one.automaton.letters.len());
        let is_noisy = |&at: &usize| {
            followed.iter().map(|one| &one.automaton.letters[at]).any(|it| it.is_noise() && !it.is_idle())
        };
        let noise: Vec<Transfer> = (0..letters).filter(is_noisy).map(|at| transfer(&followed, |it, _| it == at)).collect();
        Self {
            all: union(|one| one.encode(one.bits.iter().fold(0, |all, it| all | 1 << it.0))),
            guards: union(|one| one.bits.iter().filter(|it| one.automaton.guards >> it.0 & 1 != 0).map(|it| it.1).sum()),
            never_frees: followed.iter().any(|one| one.always & one.automaton.guards != 0),
            initial: union(|one| one.encode(one.automaton.initial)),
            calls,
            exit: transfer(&followed, |_, it| it.is_own() && it.kind == EventKind::Exit),
            foreign_retire: transfer(&followed, |_, it| !it.is_own() && it.is_retire()),
            free: transfer(&followed, |_, it| it.is_free()),
            movers: scheme.calls.indices().map(|call| movers(&followed, call, noise.is_empty())).collect(),
            noise,
            numbers,
            skipped,
        }
    }

    fn follow(scheme: &Scheme, passed: &[Datum], numbers: &[Datum]) -> (Vec<Followed>, Vec<String>) {
        let (mut followed, mut skipped, mut used) = (Vec::new(), Vec::new(), 0);
        // The base observer comes first. A label says by itself whether a node is retired.
        for observer in &scheme.observers[1..] {
            let choices = observer.sorts().into_iter().map(|sort| match sort {
                Sort::Int if passed.is_empty() => numbers.first().copied().into_iter().collect(),
                Sort::Int => passed.to_vec(),
                _ => vec![TRACKED],
            });
            for (count, valuation) in choices.multi_cartesian_product().enumerate() {
                let automaton = Automaton::new(scheme, observer, &valuation, numbers);
                let chosen = automaton.filter(|_| count < MAX_VALUATIONS).and_then(|automaton| {
                    let is_made = |letter: &Letter| {
                        let sorts = scheme.sorts(letter.kind).into_iter().zip(&letter.data);
                        !letter.is_own() || sorts.filter(|it| it.0 == Sort::Int).all(|it| passed.contains(it.1))
                    };
                    let always = automaton.always();
                    let states = automaton.reach(automaton.initial, is_made) & !always;
                    (used + states.count_ones() <= 32).then_some((automaton, always, states))
                });
                let Some((automaton, always, states)) = chosen else {
                    skipped.push(observer.name.clone());
                    break;
                };
                let bits = each(states).zip(used..).map(|(state, at)| (state, 1 << at)).collect();
                used += states.count_ones();
                followed.push(Followed { automaton, always, bits });
            }
        }
        (followed, skipped)
    }

    /// Whether no call changes what is protected.
    pub(super) fn is_deaf(&self) -> bool {
        self.all == 0
    }

    /// The event of the viewer's call. `None` if nothing is sure after it.
    pub(super) fn call(&self, call: CallId, passed: &[Passed]) -> Option<&Transfer> {
        let known = |passed: &Passed| match passed {
            Passed::Number(number) if !self.numbers.contains(number) => Passed::AnyNumber,
            _ => *passed,
        };
        self.calls.get(&(call, passed.iter().map(known).collect()))
    }

    /// The states that may be missing after an event, and after any noise that follows it.
    pub(super) fn after(&self, transfer: Option<&Transfer>, missing: u32) -> u32 {
        let apply = |transfer: &Transfer, missing: u32| {
            let (mut present, mut next) = (self.all & !missing, transfer.always);
            while present != 0 {
                next |= transfer.next[present.trailing_zeros() as usize];
                present &= present - 1;
            }
            self.all & !next
        };
        self.with_noise(transfer.map_or(self.all, |it| apply(it, missing)), apply)
    }

    fn with_noise(&self, mut missing: u32, apply: impl Fn(&Transfer, u32) -> u32) -> u32 {
        loop {
            let next = self.noise.iter().fold(missing, |all, it| all | apply(it, missing));
            if next == std::mem::replace(&mut missing, next) {
                return missing;
            }
        }
    }

    pub(super) fn after_foreign_retire(&self, missing: u32) -> u32 {
        self.after(Some(&self.foreign_retire), missing)
    }

    /// Whether a retired address is safe from being freed.
    pub(super) fn is_guarded(&self, protection: Protection) -> bool {
        self.never_frees || self.guards & !protection.retired != 0
    }

    /// Closes it under frees, reuse and retires by other threads.
    pub(super) fn unattended(&self, mut protection: Protection) -> Protection {
        loop {
            let before = protection;
            protection.retired |= self.after_foreign_retire(protection.in_use);
            if !self.is_guarded(protection) {
                protection.in_use |= self.after(Some(&self.free), protection.retired);
            }
            if protection == before {
                return protection;
            }
        }
    }

    /// Like [`Self::unattended`], for an address that is retired, unguarded and not in use.
    pub(super) fn freed(&self, retired: u32) -> Protection {
        let in_use = self.after(Some(&self.free), retired);
        self.unattended(Protection { in_use, retired })
    }

    /// For any address, before the viewer has made a call.
    pub(super) fn initial(&self) -> Protection {
        let same = Transfer {
            always: 0,
            next: (0..self.all.count_ones()).map(|at| 1 << at).collect(),
        };
        let in_use = self.after(Some(&same), self.all & !self.initial);
        self.unattended(Protection { in_use, retired: 0 })
    }

    /// Nothing is sure.
    pub(super) fn none(&self) -> Protection {
        Protection { in_use: self.all, retired: self.all }
    }
}

/// An event may move past another thread's if the new order allows at least the same frees.
fn movers(followed: &[Followed], call: CallId, is_quiet: bool) -> (Mover, Mover) {
    if !is_quiet {
        return (Mover::NEITHER, Mover::NEITHER);
    }
    // A retire changes the node for all threads, and allows more frees the earlier it is.
    let mut invoke = if call == RETIRE { Mover::LEFT } else { Mover::BOTH };
    let mut exit = Mover::BOTH;
    for automaton in followed.iter().map(|one| &one.automaton) {
        let (outside, inside) = automaton.phases(call);
        let heard = || automaton.letters.iter().filter(|it| !it.is_own() && !it.is_noise());
        for own in automaton.letters.iter().filter(|it| it.is_own()) {
            for other in heard() {
                let (states, mover) = match own.kind {
                    EventKind::Exit => (inside, &mut exit),
                    kind if kind == EventKind::Call(call) => (outside, &mut invoke),
                    _ => continue,
                };
                mover.left &= automaton.may_swap(states, other, own);
                mover.right &= automaton.may_swap(states, own, other);
            }
            // To the observers of other threads, the viewer's retire is one that they hear of.
            for other in heard().filter(|it| call == RETIRE && it.is_retire()) {
                let all = automaton.reach(automaton.initial, |_| true);
                invoke.left &= automaton.may_swap(all, own, other);
            }
        }
    }
    (invoke, exit)
}
