//! Shows from the states of one group alone that `F(h1, target) ⊆ F(h2, target)` is false.
//!
//! That takes a continuation which *all* instances allow after `h1`, though only the group's states
//! are known. It has three parts. First come calls on known values, which no instance can forbid.
//! Then *releases* bring the other instances to rest, one after the other. A release leaves the group
//! as it is, and never makes an instance allow less, so those at rest stay so. Last comes a word over
//! the known values which the group forbids after `h2`, and which the group after `h1` and every
//! instance at rest allow.

use crate::collections::Set;
use crate::observer::automaton::{Datum, Event, EventKind, Scheme, Sort};
use crate::observer::budget::{Bounded, Budget};
use crate::observer::group::{alone, guards};
use crate::observer::inclusion::{Inclusion, frees_at_most};
use crate::observer::product::{Config, Instance, Letter, Location, Product, Queue};
use crate::observer::values::Values;

pub(super) struct Probe<'a> {
    /// The group, over events on known values.
    pub(super) group: Product<'a>,
    /// The group, then one of the other instances for each pattern.
    everyone: Product<'a>,
    /// The states in which the other instances may rest.
    rest: Vec<Location>,
    target: Datum,
}

/// A candidate for a release, as its pattern: an event, and whether the caller's return follows.
type Move = (Event, bool);

/// A product, with its reachable configurations and the letters of each move.
struct Mover<'a> {
    product: Product<'a>,
    reachable: Vec<Config>,
    moves: Vec<(Move, Vec<Letter>)>,
}

impl<'a> Probe<'a> {
    /// `known` has every value that `members` track.
    pub(super) fn new(
        scheme: &'a Scheme,
        known: &Values,
        members: Vec<Instance<'a>>,
        target: Datum,
        budget: &'a Budget<'a>,
    ) -> Bounded<Self> {
        // Every execution has a thread to run the probe.
        let known = &known.inhabited();
        let mut others = guards(scheme, known, &Sort::ALL, target, budget)?;
        budget.spend(others.len() * members.len())?;
        others.retain(|other| !members.contains(other));

        let patterns = known.events(scheme, &Sort::ALL, budget)?;
        let group = Mover::new(
            scheme,
            known,
            Product::new(members.clone(), patterns, budget),
        )?;
        let mut harmful = Set::default();
        group.collect_harmful(&mut harmful, |before, after| Ok(before == after))?;
        let mut movers = Vec::new();
        for other in &others {
            let mover = Mover::new(scheme, known, alone(scheme, known, other, budget)?)?;
            let mut inclusion = Inclusion::of_behaviours(&mover.product, target);
            mover.collect_harmful(&mut harmful, |before, after| inclusion.holds(before, after))?;
            movers.push(mover);
        }

        let mut rest = Vec::new();
        for (index, mover) in movers.iter().enumerate() {
            for config in mover.resting(scheme, known, &harmful, target)? {
                let locations = mover.product.locations(config);
                rest.extend(
                    locations
                        .iter()
                        .map(|&(_, state)| (members.len() + index, state)),
                );
            }
        }
        let events = known.events(scheme, &[], budget)?;
        Ok(Self {
            everyone: Product::new([&members[..], &others].concat(), events.clone(), budget),
            group: Product::new(members, events, budget),
            rest,
            target,
        })
    }

    /// An inclusion from [`Self::at_rest`] to [`Self::group`]. Its counterexamples end probes.
    pub(super) fn separation(&self) -> Inclusion<'_, 'a> {
        let keep = |event: &Event| frees_at_most(event, self.target);
        Inclusion::new(&self.everyone, &self.group, self.target, keep)
    }

    /// Whether some probe is allowed with the group in `first`, and forbidden with it in `second`.
    pub(super) fn separates(
        &self,
        separation: &mut Inclusion<'_, 'a>,
        first: Config,
        second: Config,
    ) -> Bounded<bool> {
        let calls = self.group.letters(|event| event.kind != EventKind::Free);
        let mut queue = Queue::new((first, second));
        while let Some(pair @ (first, second)) = queue.pop() {
            self.group.budget.spend(calls.len() + self.rest.len())?;
            if !separation.holds(self.at_rest(first), second)? {
                return Ok(true);
            }
            let rows = (self.group.row(first)?, self.group.row(second)?);
            for &call in &calls {
                queue.push(pair, call, (rows.0[call], rows.1[call]));
            }
        }
        Ok(false)
    }

    /// The group in `config`, and all other instances in any state in which they may rest.
    fn at_rest(&self, config: Config) -> Config {
        let group = self.group.locations(config);
        self.everyone
            .config(group.iter().chain(&self.rest).copied())
    }
}

impl<'a> Mover<'a> {
    fn new(scheme: &Scheme, known: &Values, product: Product<'a>) -> Bounded<Self> {
        let tracked = Instance::values(&product.instances, known);
        let mut moves = Vec::new();
        for letter in product.letters(|event| event.kind != EventKind::Free) {
            product.budget.spend(product.events.len())?;
            let event = &product.events[letter];
            let pattern = known.pattern(scheme, event);
            moves.push(((pattern.clone(), false), vec![letter]));
            if event.kind != EventKind::Exit {
                let exit = Event {
                    kind: EventKind::Exit,
                    data: vec![event.data[0]],
                };
                let exit = product.letter(&tracked.pattern(scheme, &exit));
                moves.push(((pattern, true), vec![letter, exit]));
            }
        }
        Ok(Self {
            reachable: product.reachable(|_| true)?,
            product,
            moves,
        })
    }

    /// Adds the moves that take some reachable configuration to one that is not `acceptable`.
    fn collect_harmful(
        &self,
        harmful: &mut Set<Move>,
        mut acceptable: impl FnMut(Config, Config) -> Bounded<bool>,
    ) -> Bounded<()> {
        for (pattern, word) in &self.moves {
            for &before in &self.reachable {
                if !acceptable(before, self.product.run(before, word)?)? {
                    harmful.insert(pattern.clone());
                    break;
                }
            }
        }
        Ok(())
    }

    /// Configurations of one instance such that finitely many releases make every instance of its
    /// pattern allow all that one of them allows.
    fn resting(
        &self,
        scheme: &Scheme,
        known: &Values,
        harmful: &Set<Move>,
        target: Datum,
    ) -> Bounded<Vec<Config>> {
        let product = &self.product;
        // Only a thread that is known or tracked is sure to exist.
        let tracked = Instance::values(&product.instances, known);
        let threads_exist = |event: &Event| {
            let mut data = scheme.sorts(event.kind).into_iter().zip(&event.data);
            data.all(|(sort, &datum)| sort != Sort::Thread || tracked.knows(sort, datum))
        };
        let releases = self.moves.iter().filter(|(pattern, word)| {
            !harmful.contains(pattern) && threads_exist(&product.events[word[0]])
        });
        let releases: Vec<&[Letter]> = releases.map(|(_, word)| &word[..]).collect();

        let mut inclusion = Inclusion::of_behaviours(product, target);
        let mut resting = Vec::new();
        for &config in &self.reachable {
            if !can_gain(product, config, &releases, &mut inclusion)? {
                resting.push(config);
            }
        }
        // Infinitely many instances track an address or integer that the history never names. They
        // cannot all be released, so wherever they may be counts as rest.
        for sort in [Sort::Ptr, Sort::Int] {
            for &datum in &tracked.of(sort)[known.of(sort).len()..] {
                resting.extend(product.reachable(|event| !event.mentions(scheme, sort, datum))?);
            }
        }
        Ok(resting)
    }
}

/// Whether releases lead from `start` to a configuration that allows strictly more.
fn can_gain(
    product: &Product<'_>,
    start: Config,
    releases: &[&[Letter]],
    inclusion: &mut Inclusion<'_, '_>,
) -> Bounded<bool> {
    let mut queue = Queue::new(start);
    while let Some(config) = queue.pop() {
        if !inclusion.holds(config, start)? {
            return Ok(true);
        }
        for (index, word) in releases.iter().enumerate() {
            queue.push(config, index, product.run(config, word)?);
        }
    }
    Ok(false)
}
