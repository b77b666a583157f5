//! Proofs about all instances of a scheme, a few instances at a time.
//!
//! A scheme allows what all of its instances allow. So to show that one history allows all that
//! another does, it is enough to put each instance into some group for which that is so.

use std::rc::Rc;

use super::automaton::{Datum, Event, Scheme, Sort};
use super::budget::{Bounded, Budget};
use super::product::{Instance, Product};
use super::values::Values;

/// The address whose frees are in question. Addresses are interchangeable, so it stands for any.
pub(super) const TARGET: Datum = 0;

/// Instances that are judged together. The first is the base observer's, on [`TARGET`].
pub(super) struct Group<'a> {
    pub(super) scheme: &'a Scheme,
    /// Includes every value that the instances track.
    pub(super) known: Values,
    /// Over one event for each pattern.
    pub(super) product: Product<'a>,
}

/// Whether each instance that may guard [`TARGET`] lies in a group that passes `check`.
///
/// The addresses below `addresses` are known to every group.
pub(super) fn each_instance_passes<'a>(
    scheme: &'a Scheme,
    addresses: Datum,
    budget: &'a Budget<'a>,
    check: impl Fn(&Group<'a>) -> Bounded<bool>,
) -> Bounded<bool> {
    let named = Values::new(scheme, addresses);
    for instance in guards(scheme, &named, &Sort::ALL, TARGET, budget)? {
        let known = named.with(instance.observer, &instance.valuation);
        let events = known.events(scheme, &Sort::ALL, budget)?;
        let group = |members| Group::new(scheme, known.clone(), members, events.clone(), budget);
        // Alone it is cheap; with its neighbours, what one lets go another may still forbid.
        if !check(&group(vec![instance]))?
            && !check(&group(guards(scheme, &known, &[], TARGET, budget)?))?
        {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The instances that may guard `address`, one for each pattern.
pub(super) fn guards<'a>(
    scheme: &'a Scheme,
    known: &Values,
    open: &[Sort],
    address: Datum,
    budget: &Budget<'_>,
) -> Bounded<Vec<Instance<'a>>> {
    let mut instances = Instance::all(&scheme.observers, known, open, budget)?;
    instances.retain(|instance| instance.may_guard(address));
    Ok(instances)
}

/// A product of one instance, over all patterns of events that it and `known` tell apart.
pub(super) fn alone<'a>(
    scheme: &Scheme,
    known: &Values,
    instance: &Instance<'a>,
    budget: &'a Budget<'a>,
) -> Bounded<Product<'a>> {
    let known = known.with(instance.observer, &instance.valuation);
    let events = known.events(scheme, &Sort::ALL, budget)?;
    Ok(Product::new(vec![instance.clone()], events, budget))
}

impl<'a> Group<'a> {
    fn new(
        scheme: &'a Scheme,
        known: Values,
        mut members: Vec<Instance<'a>>,
        events: Rc<[Event]>,
        budget: &'a Budget<'a>,
    ) -> Self {
        let base = Instance {
            observer: &scheme.observers[0],
            valuation: vec![TARGET],
        };
        members.retain(|member| *member != base);
        members.insert(0, base);
        Self {
            scheme,
            known,
            product: Product::new(members, events, budget),
        }
    }

    /// The same instances with two addresses exchanged, which both are known.
    pub(super) fn swapped(&self, addresses: (Datum, Datum)) -> Vec<Instance<'a>> {
        let instances = self.product.instances.iter();
        instances
            .map(|instance| instance.swapped(addresses))
            .collect()
    }

    /// The group, followed by its [`Self::swapped`] copy.
    pub(super) fn with_swapped(&self, addresses: (Datum, Datum)) -> Product<'a> {
        let instances = [self.product.instances.clone(), self.swapped(addresses)].concat();
        Product::new(instances, self.product.events.clone(), self.product.budget)
    }
}
