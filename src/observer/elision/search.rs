//! Bounded searches for histories that break a property. Each witness is exact.

use super::{Property, SECOND, THIRD};
use crate::observer::automaton::{Datum, Event, EventKind, Scheme, Sort};
use crate::observer::budget::Bounded;
use crate::observer::group::{TARGET, alone};
use crate::observer::inclusion::Inclusion;
use crate::observer::product::{Config, FORBIDDEN, Product};
use crate::observer::universe::{self, Universe};
use crate::observer::values;
use crate::observer::witness::Difference;

pub(super) fn refute(scheme: &Scheme, property: Property) -> Option<Difference> {
    let addresses = if property == Property::Renaming { 3 } else { 2 };
    universe::search(scheme, addresses, |universe| {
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

/// The instances of a product that may guard one address, each on its own and by its position.
type Guards<'a> = Vec<(usize, Product<'a>)>;

/// A sufficient test for `F(h1, address) ⊆ F(h2, address)`, over all values and not only those of
/// the universe: it holds for each instance on its own.
struct InstanceWise<'p, 'a> {
    whole: &'p Product<'a>,
    parts: Vec<(usize, &'p Product<'a>, Inclusion<'p, 'a>)>,
    address: Datum,
}

impl<'a> Search<'a> {
    fn renaming(&self) -> Bounded<Option<Difference>> {
        let product = &self.product;
        let guards = self.guards(TARGET)?;
        let mut evidently = InstanceWise::new(product, &guards, TARGET);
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
        let (guards, second_guards) = (self.guards(TARGET)?, self.guards(SECOND)?);
        let mut evidently = InstanceWise::new(product, &guards, TARGET);
        let mut premise = InstanceWise::new(product, &second_guards, SECOND);
        let mut inclusion = Inclusion::of_behaviours(product, TARGET);
        // The first instance is the base observer's on the first address.
        let unretired = (0, self.scheme.observers[0].initial);
        let omits_target = |event: &Event| !event.mentions(self.scheme, Sort::Ptr, TARGET);
        let mut used_walk = product.walk(product.initial(), |_| true);
        let mut fresh_walk = product.walk(product.initial(), omits_target);
        // Each used configuration comes with whether it never again allows a free of `b`.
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
                let new = (new, premise.never_frees(new)?);
                used.push(new);
                pairs.extend(fresh.iter().map(|&old| (new, old)));
            }
            if let Some(new) = next.1 {
                fresh.push(new);
                pairs.extend(used.iter().map(|&old| (old, new)));
            }
            for ((first, never_frees), second) in pairs {
                if (never_frees || premise.holds(first, second)?)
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

    fn independence(&self) -> Bounded<Option<Difference>> {
        let product = &self.product;
        let guards = self.guards(TARGET)?;
        let mut evidently = InstanceWise::new(product, &guards, TARGET);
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

    fn guards(&self, address: Datum) -> Bounded<Guards<'a>> {
        let Universe { values, budget, .. } = self.universe;
        let instances = self.product.instances.iter().enumerate();
        instances
            .filter(|(_, instance)| instance.may_guard(address))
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
    fn new(whole: &'p Product<'a>, guards: &'p Guards<'a>, address: Datum) -> Self {
        let parts = guards
            .iter()
            .map(|(at, part)| (*at, part, Inclusion::of_behaviours(part, address)));
        Self {
            whole,
            parts: parts.collect(),
            address,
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

    /// Whether some instance forbids a free of the address, whatever calls come first. Then the
    /// behaviour on the address has only calls and returns, which every history allows.
    fn never_frees(&self, config: Config) -> Bounded<bool> {
        let locations = self.whole.locations(config);
        for &(at, part, _) in &self.parts {
            let free = part.letter(&Event::free(self.address));
            let mut forbids = true;
            for later in part.walk(part.part_of(&locations, at), |event| {
                event.kind != EventKind::Free
            }) {
                forbids &= part.row(later?)?[free] == FORBIDDEN;
            }
            if forbids {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
