//! Bounded searches for histories that break a property. Each witness is exact.

use super::{Property, SECOND, THIRD};
use crate::observer::automaton::{Event, Scheme, Sort};
use crate::observer::budget::{Bounded, Meter};
use crate::observer::group::{TARGET, alone};
use crate::observer::inclusion::Inclusion;
use crate::observer::product::{Config, FORBIDDEN, Instance, Product};
use crate::observer::universe::{self, Universe};
use crate::observer::values;
use crate::observer::witness::Difference;

pub(super) fn refute(scheme: &Scheme, property: Property, meter: &Meter<'_>) -> Option<Difference> {
    let addresses = if property == Property::Renaming { 3 } else { 2 };
    universe::search(scheme, addresses, meter, |universe| {
        let search = Search {
            scheme,
            universe,
            product: universe.product(&scheme.observers)?,
        };
        match property {
            Property::Renaming => search.renaming(),
            Property::Freshness => search.freshness(),
            Property::Independence => search.independence(),
        }
    })
}

struct Search<'a> {
    scheme: &'a Scheme,
    universe: &'a Universe<'a>,
    product: Product<'a>,
}

/// The instances of a product that may guard `a`, each on its own and by its position.
type Guards<'a> = Vec<(usize, Product<'a>)>;

/// A quick test that spares most searches for a continuation: none exists if each instance on its
/// own allows as much after one history as after the other.
struct InstanceWise<'p, 'a> {
    whole: &'p Product<'a>,
    parts: Vec<(usize, &'p Product<'a>, Inclusion<'p, 'a>)>,
}

impl<'a> Search<'a> {
    fn renaming(&self) -> Bounded<Option<Difference>> {
        let product = &self.product;
        let guards = self.guards()?;
        let mut evidently = InstanceWise::new(product, &guards);
        let mut inclusion = Inclusion::of_behaviours(product, TARGET);
        let mut walk = product.walk(product.initial(), |_| true);
        while let Some(original) = self.universe.next(&mut walk)? {
            let history = walk.history(original);
            let mut renamed = history.clone();
            for event in &mut renamed {
                values::swap(
                    &mut event.data,
                    &self.scheme.sorts(event.kind),
                    (SECOND, THIRD),
                );
            }
            product.budget.spend(renamed.len() * product.events.len())?;
            let word: Vec<_> = renamed.iter().map(|event| product.letter(event)).collect();
            let swapped = product.run(product.initial(), &word)?;
            if !evidently.holds(original, swapped)?
                && let Some(continuation) = inclusion.counterexample(original, swapped)?
            {
                return Ok(Some(self.difference(history, renamed, continuation)));
            }
        }
        Ok(None)
    }

    fn freshness(&self) -> Bounded<Option<Difference>> {
        let product = &self.product;
        let guards = self.guards()?;
        let mut evidently = InstanceWise::new(product, &guards);
        let mut inclusion = Inclusion::of_behaviours(product, TARGET);
        let unbounded = self.for_any_continuation()?;
        let mut premise = Inclusion::of_behaviours(&unbounded, SECOND);
        let guards_second = |at| {
            unbounded
                .instances
                .get(at)
                .is_some_and(|it: &Instance<'_>| it.may_guard(SECOND))
        };
        let guards_second: Vec<bool> = (0..product.instances.len()).map(guards_second).collect();
        let on_second = |config| {
            let locations = product.locations(config);
            unbounded.config(
                locations
                    .iter()
                    .copied()
                    .filter(|&(at, _)| guards_second[at]),
            )
        };
        // The first instance is the base observer's on the first address.
        let unretired = (0, self.scheme.observers[0].initial);
        let omits_target = |event: &Event| !event.mentions(self.scheme, Sort::Ptr, TARGET);
        let mut used_walk = product.walk(product.initial(), |_| true);
        let mut fresh_walk = product.walk(product.initial(), omits_target);
        let (mut used, mut fresh) = (Vec::new(), Vec::new());
        loop {
            // Both lists grow in step, so that short witnesses come first.
            let mut pairs = Vec::new();
            let next = (
                self.universe.next(&mut used_walk)?,
                self.universe.next(&mut fresh_walk)?,
            );
            if next == (None, None) {
                return Ok(None);
            }
            if let Some(new) = next.0.filter(|&new| product.locations(new)[0] == unretired) {
                let new = (new, on_second(new));
                used.push(new);
                pairs.extend(fresh.iter().map(|&old| (new, old)));
            }
            if let Some(new) = next.1 {
                let new = (new, on_second(new));
                fresh.push(new);
                pairs.extend(used.iter().map(|&old| (old, new)));
            }
            for ((first, first_on_b), (second, second_on_b)) in pairs {
                if premise.holds(first_on_b, second_on_b)?
                    && !evidently.holds(first, second)?
                    && let Some(continuation) = inclusion.counterexample(first, second)?
                {
                    let histories = (used_walk.history(first), fresh_walk.history(second));
                    return Ok(Some(self.difference(
                        histories.0,
                        histories.1,
                        continuation,
                    )));
                }
            }
        }
    }

    /// The scheme's instances over every pattern of addresses and integers, where an inclusion holds
    /// for all continuations: one against it could be renamed so that a listed instance forbids it.
    fn for_any_continuation(&self) -> Bounded<Product<'a>> {
        let Universe { values, budget, .. } = self.universe;
        let open = [Sort::Ptr, Sort::Int];
        let instances = Instance::all(&self.scheme.observers, values, &open, budget)?;
        let events = Instance::values(&instances, values).events(self.scheme, &open, budget)?;
        Ok(Product::new(instances, events, budget))
    }

    fn independence(&self) -> Bounded<Option<Difference>> {
        let product = &self.product;
        let guards = self.guards()?;
        let mut evidently = InstanceWise::new(product, &guards);
        let mut inclusion = Inclusion::of_behaviours(product, TARGET);
        let free = product.letter(&Event::free(SECOND));
        let mut walk = product.walk(product.initial(), |_| true);
        while let Some(before) = self.universe.next(&mut walk)? {
            let after = product.row(before)?[free];
            if after == FORBIDDEN {
                continue;
            }
            for (left, right) in [(before, after), (after, before)] {
                if !evidently.holds(left, right)?
                    && let Some(continuation) = inclusion.counterexample(left, right)?
                {
                    let history = |config| {
                        let last = (config == after).then(|| Event::free(SECOND));
                        walk.history(before).into_iter().chain(last).collect()
                    };
                    return Ok(Some(self.difference(
                        history(left),
                        history(right),
                        continuation,
                    )));
                }
            }
        }
        Ok(None)
    }

    fn guards(&self) -> Bounded<Guards<'a>> {
        let Universe { values, budget, .. } = self.universe;
        let instances = self.product.instances.iter().enumerate();
        instances
            .filter(|(_, instance)| instance.may_guard(TARGET))
            .map(|(at, instance)| Ok((at, alone(self.scheme, values, instance, budget)?)))
            .collect()
    }

    fn difference(
        &self,
        allowing: Vec<Event>,
        forbidding: Vec<Event>,
        continuation: Vec<Event>,
    ) -> Difference {
        Difference {
            threads: self.universe.threads(),
            allowing,
            forbidding,
            continuation,
        }
    }
}

impl<'p, 'a> InstanceWise<'p, 'a> {
    fn new(whole: &'p Product<'a>, guards: &'p Guards<'a>) -> Self {
        let parts = guards
            .iter()
            .map(|(at, part)| (*at, part, Inclusion::of_behaviours(part, TARGET)));
        Self {
            whole,
            parts: parts.collect(),
        }
    }

    fn holds(&mut self, left: Config, right: Config) -> Bounded<bool> {
        let (left, right) = (self.whole.locations(left), self.whole.locations(right));
        for (at, part, inclusion) in &mut self.parts {
            part.budget.spend(left.len() / 2)?;
            if !inclusion.holds(part.part_of(&left, *at), part.part_of(&right, *at))? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
