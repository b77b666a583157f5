//! The instances of a scheme's observers that a state needs: one for each valuation.
//!
//! There is no end of addresses and integers, but those that no event has mentioned are all
//! alike. So beside the known ones, a layout has a *spare* for each tracked variable of the sort.

use smallvec::SmallVec;

use super::subsets::{Letter, tuples};
use crate::collections::Map;
use crate::explore::value::Address;
use crate::observer::{Datum, EventKind, Scheme, Sort};

/// Spares count up from here, beyond every address and every `int`.
pub(super) const SPARE: Datum = 1 << 62;

const MAX_INSTANCES: usize = 50_000;

/// The data that events may mention.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Known {
    pub(super) threads: usize,
    pub(super) addresses: Address,
    /// In order.
    pub(super) integers: Vec<Datum>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Instance {
    pub(super) observer: usize,
    pub(super) valuation: SmallVec<[(Sort, Datum); 3]>,
}

pub(super) type EventKey = (EventKind, SmallVec<[Datum; 3]>);

pub(super) struct Layout {
    pub(super) known: Known,
    pub(super) instances: Vec<Instance>,
    positions: Map<Instance, u32>,
    /// For each address, the instances that track it, each with the one that has a spare instead.
    pub(super) twins: Vec<Vec<(u32, u32)>>,
    /// The instances that an event may move, filled in on demand.
    pub(super) letters: Map<EventKey, Vec<(u32, Letter)>>,
}

impl Layout {
    /// `None` if there would be too many instances. The base observer has none: a state says
    /// itself which addresses are retired.
    pub(super) fn new(scheme: &Scheme, known: Known) -> Option<Self> {
        let mut instances = Vec::new();
        for (index, observer) in scheme.observers.iter().enumerate().skip(1) {
            let sorts = || observer.tracked.iter().map(|tracked| tracked.sort);
            let domain = |sort: Sort| -> Vec<Datum> {
                let spares = (SPARE..).take(sorts().filter(|&other| other == sort).count());
                match sort {
                    Sort::Thread => (0..).take(known.threads).collect(),
                    Sort::Ptr => (0..known.addresses.into()).chain(spares).collect(),
                    Sort::Int => known.integers.iter().copied().chain(spares).collect(),
                }
            };
            let domains: Vec<_> = sorts().map(domain).collect();
            let valuations = tuples(&domains, MAX_INSTANCES.checked_sub(instances.len())?)?;
            instances.extend(valuations.into_iter().map(|data| Instance {
                observer: index,
                valuation: sorts().zip(data).collect(),
            }));
        }
        let mut layout = Self {
            positions: instances.iter().cloned().zip(0..).collect(),
            instances,
            twins: Vec::new(),
            letters: Map::default(),
            known,
        };
        layout.twins = (0..layout.known.addresses)
            .map(|address| {
                let datum = (Sort::Ptr, address.into());
                (layout.instances.iter().zip(0..))
                    .filter(|(instance, _)| instance.valuation.contains(&datum))
                    .map(|(instance, at)| (at, layout.position_without(instance, datum)))
                    .collect()
            })
            .collect();
        Some(layout)
    }

    /// The position of the instance that has an unused spare in place of `datum`.
    pub(super) fn position_without(&self, instance: &Instance, datum: (Sort, Datum)) -> u32 {
        let mut spare = (datum.0, SPARE);
        while instance.valuation.contains(&spare) {
            spare.1 += 1;
        }
        let mut twin = instance.clone();
        for entry in twin.valuation.iter_mut().filter(|entry| **entry == datum) {
            *entry = spare;
        }
        self.positions[&twin]
    }
}
