//! The analyses against the enumeration of short histories, on random observers.
//!
//! A proof must survive the enumeration, and a witness must replay in it.

use super::naive::{Found, Run, World, is_retired, is_well_formed};
use crate::observer::Meter;
use crate::observer::compare::Comparison;
use crate::observer::elision::Property;
use crate::observer::witness::{Answer, Difference};
use crate::observer::{Datum, Event, EventKind, RETIRE, Scheme, Sort, racy, random};

const A: Datum = 0;
const B: Datum = 1;
const C: Datum = 2;

/// How many histories are tried, and how many pairs of states after each.
const HISTORIES: usize = 24;
const PAIRS: usize = 60;

fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("TMR_OBSERVER_SEEDS").map_or(60, |count| count.parse().unwrap())
}

/// Counts the answers, so that a test cannot pass by never deciding or never enumerating.
#[derive(Debug, Default)]
struct Tally {
    proved: usize,
    refuted: usize,
    undecided: usize,
    enumerated_breaches: usize,
}

impl Tally {
    fn add<W>(&mut self, seed: u64, answer: &Answer<W>, has_breach: bool) {
        self.enumerated_breaches += usize::from(has_breach);
        match answer {
            Answer::Proved => self.proved += 1,
            Answer::Refuted(_) => self.refuted += 1,
            Answer::Undecided(_) => self.undecided += 1,
        }
        let is_false_proof = has_breach && matches!(answer, Answer::Proved);
        assert!(
            !is_false_proof,
            "false proof for seed {seed}:\n{}",
            random::text(seed)
        );
    }

    fn assert_telling(&self) {
        println!("{self:?}");
        assert!(
            self.proved > 0 && self.refuted > 0 && self.enumerated_breaches > 0,
            "{self:?}"
        );
        assert!(self.undecided * 3 < self.proved + self.refuted, "{self:?}");
    }
}

fn small_worlds(scheme: &Scheme) -> impl Iterator<Item = World<'_>> {
    (1..=2).map(|threads| World::new(scheme, threads, 3, 2))
}

fn allows_more(world: &World<'_>, left: &Run, right: &Run) -> bool {
    matches!(world.separate(left, right, A, PAIRS), Found::Continuation)
}

fn differ(world: &World<'_>, one: &Run, other: &Run) -> bool {
    allows_more(world, one, other) || allows_more(world, other, one)
}

fn has_breach(scheme: &Scheme, world: &World<'_>, property: Property) -> bool {
    let mut histories = world.histories(HISTORIES, |_| true).into_iter();
    match property {
        Property::Renaming => histories.any(|(history, run)| {
            differ(
                world,
                &run,
                &world.run(&world.swapped(&history, B, C)).unwrap(),
            )
        }),
        Property::Freshness => {
            let fresh =
                world.histories(HISTORIES / 3, |event| !event.mentions(scheme, Sort::Ptr, A));
            histories
                .filter(|(history, _)| !is_retired(history, A))
                .any(|(_, first)| {
                    fresh.iter().any(|(_, second)| {
                        matches!(world.separate(&first, second, B, 4 * PAIRS), Found::Nothing)
                            && allows_more(world, &first, second)
                    })
                })
        }
        Property::Independence => histories.any(|(mut history, _)| {
            if !is_retired(&history, B) {
                history.push(Event {
                    kind: EventKind::Call(RETIRE),
                    data: vec![0, B],
                });
            }
            let before = world.run(&history).unwrap();
            history.push(Event::free(B));
            world
                .run(&history)
                .is_some_and(|after| differ(world, &before, &after))
        }),
    }
}

/// Checks what every difference claims, and returns a world that has its events.
fn replay<'a>(scheme: &'a Scheme, difference: &Difference) -> World<'a> {
    let Difference {
        threads,
        allowing,
        forbidding,
        continuation,
    } = difference;
    let world = World::new(scheme, *threads, 4, 3);
    let continued = |history: &[Event]| [history, continuation].concat();
    assert!(is_well_formed(&continued(allowing)) && is_well_formed(&continued(forbidding)));
    assert!(
        continuation
            .iter()
            .all(|event| event.kind != EventKind::Free || event.data == [A])
    );
    assert!(world.run(forbidding).is_some() && world.run(&continued(allowing)).is_some());
    assert!(world.run(&continued(forbidding)).is_none());
    world
}

fn replay_against(scheme: &Scheme, property: Property, difference: &Difference) {
    let world = replay(scheme, difference);
    let (first, second) = (&difference.allowing, &difference.forbidding);
    match property {
        Property::Renaming => assert_eq!(world.swapped(first, B, C), *second),
        Property::Freshness => {
            assert!(!is_retired(first, A));
            assert!(
                !second
                    .iter()
                    .any(|event| event.mentions(scheme, Sort::Ptr, A))
            );
            let runs = [first, second].map(|history| world.run(history).unwrap());
            let premise = world.separate(&runs[0], &runs[1], B, 4 * PAIRS);
            assert!(!matches!(premise, Found::Continuation));
        }
        Property::Independence => {
            let freed = |history: &[Event]| [history, &[Event::free(B)]].concat();
            assert!(freed(first) == *second || freed(second) == *first);
        }
    }
}

fn agrees_on(property: Property) {
    let mut tally = Tally::default();
    for seed in seeds() {
        let scheme = &random::scheme(seed);
        let answer = property.check(scheme, &Meter::default());
        if let Answer::Refuted(difference) = &answer {
            replay_against(scheme, property, difference);
        }
        let found = small_worlds(scheme).any(|world| has_breach(scheme, &world, property));
        tally.add(seed, &answer, found);
    }
    tally.assert_telling();
}

#[test]
fn renaming_agrees_with_enumeration() {
    agrees_on(Property::Renaming);
}

#[test]
fn freshness_agrees_with_enumeration() {
    agrees_on(Property::Freshness);
}

#[test]
fn independence_agrees_with_enumeration() {
    agrees_on(Property::Independence);
}

#[test]
fn racy_calls_agree_with_enumeration() {
    let mut tally = Tally::default();
    for seed in seeds() {
        let scheme = &random::scheme(seed);
        let protect = scheme.call_named("protect").unwrap();
        let answer = racy::check(scheme, protect, &[true, false], &Meter::default());
        assert_eq!(
            racy::may_race(scheme, protect, &[true, false]),
            answer != Answer::Proved
        );
        if let Answer::Refuted(difference) = &answer {
            replay(scheme, difference);
            let (mut actual, variant) = (difference.forbidding.clone(), &difference.allowing);
            let address = &mut actual.last_mut().unwrap().data[1];
            assert_ne!(
                std::mem::replace(address, variant.last().unwrap().data[1]),
                A
            );
            assert_eq!(actual, *variant);
        }
        let found = small_worlds(scheme).any(|world| {
            world
                .histories(HISTORIES / 2, |_| true)
                .iter()
                .any(|(history, _)| {
                    let after = |address, slot| {
                        let call = Event {
                            kind: EventKind::Call(protect),
                            data: vec![0, address, slot],
                        };
                        world.run(&[&history[..], &[call]].concat()).unwrap()
                    };
                    [(A, 0), (A, 1), (C, 0)].into_iter().any(|(variant, slot)| {
                        allows_more(&world, &after(variant, slot), &after(B, slot))
                    })
                })
        });
        tally.add(seed, &answer, found);
    }
    tally.assert_telling();
}

#[test]
fn comparison_agrees_with_enumeration() {
    let mut tally = Tally::default();
    for seed in seeds() {
        let (first, second) = (&random::scheme(seed), &random::scheme(seed + 1));
        let answer = Comparison::new(first, second)
            .unwrap()
            .check(&Meter::default());
        if let Answer::Refuted(excess) = &answer {
            let run = |scheme| World::new(scheme, excess.threads, 2, 3).run(&excess.history);
            assert!(
                is_well_formed(&excess.history) && run(first).is_some() && run(second).is_none()
            );
        }
        let found = small_worlds(first)
            .zip(small_worlds(second))
            .any(|(one, other)| one.has_excess_over(&other, 20 * PAIRS));
        tally.add(seed, &answer, found);
    }
    tally.assert_telling();
}
