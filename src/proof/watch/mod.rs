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
use crate::observer::{CallId, Datum, EventKind, NULL, Observer, RETIRE, Scheme, Sort};

const MAX_VALUATIONS: usize = 64;

/// Beside the states: that *some* run keeps the address from being freed, whichever that is. It
/// outlives a join of views in which different slots protect one node.
const SAFE: u32 = 1 << 31;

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
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Transfer {
    always: u32,
    next: SmallVec<[u32; 8]>,
    /// Each state is among those that follow it.
    keeps_all: bool,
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
    /// The states that another thread's retire turns into guards.
    shields: u32,
    /// Some observer forbids every free at all times.
    pub(super) never_frees: bool,
    initial: u32,
    calls: Map<(CallId, SmallVec<[Passed; 2]>), Transfer>,
    pub(super) exit: Transfer,
    foreign_retire: Transfer,
    free: Transfer,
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
    pub(super) const BOTH: Self = Self {
        left: true,
        right: true,
    };
    pub(super) const LEFT: Self = Self {
        left: true,
        right: false,
    };
    pub(super) const RIGHT: Self = Self {
        left: false,
        right: true,
    };
    pub(super) const NEITHER: Self = Self {
        left: false,
        right: false,
    };
}

impl Followed {
    fn encode(&self, states: States) -> u32 {
        let states = self.automaton.weakened(states);
        let present = self
            .bits
            .iter()
            .filter(|(state, _)| states >> state & 1 != 0);
        present.fold(0, |all, (_, bit)| all | bit)
    }
}

/// What surely follows whichever of the chosen letters happens.
fn transfer(followed: &[Followed], chosen: impl Fn(&Letter) -> bool) -> Transfer {
    let mut transfer = Transfer::default();
    for one in followed {
        let letters: Vec<&Letter> = one
            .automaton
            .letters
            .iter()
            .filter(|it| chosen(it))
            .collect();
        let after = |states: States| {
            let images = letters
                .iter()
                .map(|letter| one.encode(letter.image(states)));
            images.reduce(|all, image| all & image).unwrap_or(0)
        };
        transfer.always |= after(one.always);
        transfer.next.extend(
            one.bits
                .iter()
                .map(|(state, _)| after(1 << state | one.always)),
        );
    }
    transfer.keeps_all = transfer
        .next
        .iter()
        .enumerate()
        .all(|(at, next)| (next | transfer.always) >> at & 1 != 0);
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
        let Op::Invoke {
            call, arguments, ..
        } = &instruction.op
        else {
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

/// The automata of each observer, with its name. One that is too large is `None`.
type Automata = Vec<(String, Vec<Option<Automaton>>)>;

/// None of them has noise.
fn automata(model: &Model, scheme: &Scheme, passed: &[Datum], numbers: &[Datum]) -> Automata {
    let calls = model.program.code.iter().filter_map(|it| {
        if let Op::Invoke { call, .. } = it.op {
            Some(call)
        } else {
            None
        }
    });
    let made: Vec<CallId> = calls.unique().collect();
    let of_observer = |observer: &Observer| {
        let choices = observer.sorts().into_iter().map(|sort| match sort {
            Sort::Int if passed.is_empty() => numbers.first().copied().into_iter().collect(),
            Sort::Int => passed.to_vec(),
            _ => vec![TRACKED],
        });
        let valuations = choices
            .multi_cartesian_product()
            .take(MAX_VALUATIONS + 1)
            .enumerate();
        let automaton = |(at, valuation): (usize, Vec<Datum>)| {
            (at < MAX_VALUATIONS)
                .then(|| Automaton::new(scheme, observer, &valuation, numbers, &made))?
        };
        (
            observer.name.clone(),
            valuations.map(automaton).collect_vec(),
        )
    };
    // The base observer comes first. A label says by itself whether a node is retired.
    let all = scheme.observers[1..].iter().map(of_observer);
    let (noisy, mut all): (Automata, Automata) =
        all.partition(|it| it.1.iter().flatten().any(Automaton::is_noisy));
    // Where the initial state is not the weakest, a join would leave no state at all.
    for automaton in all
        .iter_mut()
        .flat_map(|it| &mut it.1)
        .flatten()
        .filter(|it| it.always() & it.initial == 0)
    {
        if let Some(subsets) = Automaton::of_subsets(&[automaton]) {
            *automaton = subsets;
        }
    }
    if !noisy.is_empty() {
        let groups = noisy
            .iter()
            .map(|it| it.1.iter().flatten().collect_vec())
            .multi_cartesian_product();
        let name = noisy.iter().map(|it| &it.0).join("` with `");
        all.push((
            name,
            groups
                .take(MAX_VALUATIONS)
                .map(|group| Automaton::of_subsets(&group))
                .collect(),
        ));
    }
    all
}

/// As many states as there are bits for, and the names of the observers that have more.
fn follow(scheme: &Scheme, automata: Automata, passed: &[Datum]) -> (Vec<Followed>, Vec<String>) {
    let (mut followed, mut skipped, mut used) = (Vec::new(), Vec::new(), 0);
    let is_made = |letter: &Letter| {
        let sorts = scheme.sorts(letter.kind).into_iter().zip(&letter.data);
        !letter.is_own()
            || sorts
                .filter(|it| it.0 == Sort::Int)
                .all(|it| passed.contains(it.1))
    };
    for (name, automata) in automata {
        for automaton in automata {
            let Some(automaton) = automaton else {
                skipped.push(name.clone());
                break;
            };
            let always = automaton.always();
            let reached = automaton.reach_in_turns(automaton.initial | always, is_made);
            let all = automaton.representatives(reached & !always);
            let room = (SAFE.trailing_zeros() - used) as usize;
            // A strong state is mostly what several weaker ones say together.
            let strength = |&state: &usize| {
                (
                    automaton.guards >> state & 1 == 0,
                    automaton.weakened(1 << state).count_ones(),
                )
            };
            let ranked = each(all).sorted_by_key(strength);
            let states: States = ranked.take(room).map(|state| 1 << state).sum();
            if states != all {
                skipped.push(name.clone());
            }
            let bits = each(states)
                .zip(used..)
                .map(|(state, at)| (state, 1 << at))
                .collect();
            used += states.count_ones();
            followed.push(Followed {
                automaton,
                always,
                bits,
            });
        }
    }
    (followed, skipped)
}

impl Watcher {
    pub(super) fn new(model: &Model, scheme: &Scheme) -> Self {
        let passed = numbers_passed(model, scheme);
        let literals = scheme
            .observers
            .iter()
            .flat_map(|observer| observer.literals());
        let numbers: Vec<Datum> = literals
            .chain(passed.iter().copied())
            .sorted_unstable()
            .dedup()
            .collect();
        let (followed, skipped) =
            follow(scheme, automata(model, scheme, &passed, &numbers), &passed);
        let union = |of: fn(&Followed) -> u32| followed.iter().fold(0, |all, one| all | of(one));
        let mut calls = Map::default();
        for (id, call) in scheme
            .calls
            .iter_enumerated()
            .filter(|_| !followed.is_empty())
        {
            let choices = call.parameters.iter().map(|sort| match sort {
                Sort::Int => numbers
                    .iter()
                    .map(|&it| Passed::Number(it))
                    .chain([Passed::AnyNumber])
                    .collect(),
                _ => vec![Passed::This, Passed::Other, Passed::Null],
            });
            for arguments in choices.multi_cartesian_product().take(4096) {
                let is_it = |it: &Letter| {
                    it.is_own() && it.kind == EventKind::Call(id) && fits(&arguments, &it.data[1..])
                };
                calls.insert(
                    (id, arguments.iter().copied().collect()),
                    transfer(&followed, is_it),
                );
            }
        }
        let mut this = Self {
            shields: 0,
            all: union(|one| one.encode(one.bits.iter().fold(0, |all, it| all | 1 << it.0))),
            guards: union(|one| {
                one.bits
                    .iter()
                    .filter(|it| one.automaton.guards >> it.0 & 1 != 0)
                    .map(|it| it.1)
                    .sum()
            }),
            never_frees: followed
                .iter()
                .any(|one| one.always & one.automaton.guards != 0),
            initial: union(|one| one.encode(one.automaton.initial)),
            calls,
            exit: transfer(&followed, |it| it.is_own() && it.kind == EventKind::Exit),
            foreign_retire: transfer(&followed, |it| !it.is_own() && it.is_retire()),
            free: transfer(&followed, |it| it.is_free()),
            movers: scheme
                .calls
                .indices()
                .map(|call| movers(&followed, call))
                .collect(),
            numbers,
            skipped,
        };
        this.add_weaker_states();
        let shields = |state: &u32| {
            this.guards & !this.states_after(Some(&this.foreign_retire), this.all & !state) != 0
        };
        this.shields = (0..this.all.count_ones())
            .map(|at| 1 << at)
            .filter(shields)
            .sum();
        this
    }

    /// Lets each state bring along those of other automata that forbid no more, whatever happens
    /// next. So two observers that protect a node in the same way have a state in common.
    fn add_weaker_states(&mut self) {
        let count = self.all.count_ones() as usize;
        let is_guard = |state: usize| self.guards >> state & 1 != 0;
        let mut weaker: Vec<u32> = (0..count)
            .map(|it| {
                if is_guard(it) {
                    self.all
                } else {
                    self.all & !self.guards
                }
            })
            .collect();
        let closed = |weaker: &[u32], states: u32| {
            each(states.into()).fold(states, |all, it| all | weaker[it])
        };
        let events = self
            .calls
            .values()
            .chain([&self.exit, &self.foreign_retire])
            .unique()
            .map(|it| (it, false));
        let events: Vec<(&Transfer, bool)> = events.chain([(&self.free, true)]).collect();
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for (strong, &(event, is_free)) in itertools::iproduct!(0..count, &events) {
                let answered = closed(&weaker, event.next[strong] | event.always);
                let unanswered =
                    each(weaker[strong].into()).filter(|&weak| event.next[weak] & !answered != 0);
                for weak in unanswered.filter(|_| !(is_free && is_guard(strong))) {
                    weaker[strong] &= !(1 << weak);
                    has_changed = true;
                }
            }
        }
        for event in self.calls.values_mut().chain([
            &mut self.exit,
            &mut self.foreign_retire,
            &mut self.free,
        ]) {
            event
                .next
                .iter_mut()
                .chain([&mut event.always])
                .for_each(|states| *states = closed(&weaker, *states));
        }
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

    /// The states that may be missing after an event.
    fn states_after(&self, transfer: Option<&Transfer>, missing: u32) -> u32 {
        let Some(transfer) = transfer else {
            return self.all;
        };
        let (mut present, mut next) = (self.all & !missing, transfer.always);
        while present != 0 {
            next |= transfer.next[present.trailing_zeros() as usize];
            present &= present - 1;
        }
        self.all & !next
    }

    /// An address that is not retired, after an event that leaves it so.
    pub(super) fn in_use_after(&self, transfer: Option<&Transfer>, missing: u32) -> u32 {
        let states = self.states_after(transfer, missing);
        let stays_safe = missing & SAFE == 0 && transfer.is_some_and(|it| it.keeps_all);
        if stays_safe || self.shields & !states != 0 {
            states
        } else {
            states | SAFE
        }
    }

    /// An address that is retired after the event. It `was_retired` before, or is so by the event.
    pub(super) fn retired_after(
        &self,
        transfer: Option<&Transfer>,
        missing: u32,
        was_retired: bool,
    ) -> u32 {
        let states = self.states_after(transfer, missing);
        let stays_safe =
            was_retired && missing & SAFE == 0 && transfer.is_some_and(|it| it.keeps_all);
        if stays_safe || self.guards & !states != 0 {
            states
        } else {
            states | SAFE
        }
    }

    pub(super) fn after_foreign_retire(&self, missing: u32) -> u32 {
        self.retired_after(Some(&self.foreign_retire), missing, false) & (missing | !SAFE)
    }

    /// Whether a retired address is safe from being freed.
    pub(super) fn is_guarded(&self, protection: Protection) -> bool {
        self.never_frees || (self.guards | SAFE) & !protection.retired != 0
    }

    /// Closes it under frees, reuse and retires by other threads.
    pub(super) fn unattended(&self, mut protection: Protection) -> Protection {
        loop {
            let before = protection;
            protection.retired |= self.after_foreign_retire(protection.in_use);
            if !self.is_guarded(protection) {
                protection.in_use |= self.in_use_after(Some(&self.free), protection.retired | SAFE);
            }
            if protection == before {
                return protection;
            }
        }
    }

    /// Like [`Self::unattended`], for an address that is retired, unguarded and not in use.
    pub(super) fn freed(&self, retired: u32) -> Protection {
        let in_use = self.in_use_after(Some(&self.free), retired | SAFE);
        self.unattended(Protection { in_use, retired })
    }

    /// For any address, before the viewer has made a call.
    pub(super) fn initial(&self) -> Protection {
        let in_use = self.all & !self.initial | SAFE;
        self.unattended(Protection { in_use, retired: 0 })
    }

    /// Nothing is sure.
    pub(super) fn none(&self) -> Protection {
        Protection {
            in_use: self.all | SAFE,
            retired: self.all | SAFE,
        }
    }
}

/// An event may move past another thread's if the new order allows at least the same frees.
fn movers(followed: &[Followed], call: CallId) -> (Mover, Mover) {
    // A retire changes the node for all threads, and allows more frees the earlier it is.
    let mut invoke = if call == RETIRE {
        Mover::LEFT
    } else {
        Mover::BOTH
    };
    let mut exit = Mover::BOTH;
    for automaton in followed.iter().map(|one| &one.automaton) {
        let (outside, inside) = automaton.phases(call);
        let heard = || {
            automaton
                .letters
                .iter()
                .filter(|it| !it.is_own() && !it.is_noise())
        };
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
