//! Finitely many events and valuations that stand for all.
//!
//! Guards only test equality, and an observer stores no data. So once some values are *known*,
//! all that matters of a tuple is its *pattern*: which entries are which known value, and which of
//! the other entries are equal.

use std::rc::Rc;

use super::automaton::{Datum, Event, Observer, Scheme, Sort};
use super::budget::{Bounded, Budget};

/// The known values of each sort.
#[derive(Clone, Debug, Default)]
pub(super) struct Values([Vec<Datum>; 3]);

impl Values {
    /// The scheme's literals, and the addresses below `addresses`.
    pub(super) fn new(scheme: &Scheme, addresses: Datum) -> Self {
        let mut literals: Vec<Datum> = scheme
            .observers
            .iter()
            .flat_map(Observer::literals)
            .collect();
        literals.sort_unstable();
        literals.dedup();
        Self([Vec::new(), (0..addresses).collect(), literals])
    }

    pub(super) fn of(&self, sort: Sort) -> &[Datum] {
        &self.0[sort as usize]
    }

    pub(super) fn knows(&self, sort: Sort, datum: Datum) -> bool {
        self.of(sort).contains(&datum)
    }

    /// Makes one more value known, and returns it.
    pub(super) fn add_new(&mut self, sort: Sort) -> Datum {
        let new = self.of(sort).iter().max().map_or(0, |max| max + 1);
        self.0[sort as usize].push(new);
        new
    }

    /// These values, and an arbitrary one of each sort that has none.
    pub(super) fn inhabited(&self) -> Self {
        let mut values = self.clone();
        for sort in Sort::ALL
            .into_iter()
            .filter(|&sort| self.of(sort).is_empty())
        {
            values.add_new(sort);
        }
        values
    }

    /// These values, and those that `observer` tracks under `valuation`.
    pub(super) fn with(&self, observer: &Observer, valuation: &[Datum]) -> Self {
        let mut values = self.clone();
        for (variable, &datum) in observer.tracked.iter().zip(valuation) {
            if !values.knows(variable.sort, datum) {
                values.0[variable.sort as usize].push(datum);
            }
        }
        values
    }

    /// One tuple for each pattern. Only entries of an `open` sort may be unknown.
    pub(super) fn tuples(
        &self,
        sorts: &[Sort],
        open: &[Sort],
        budget: &Budget<'_>,
    ) -> Bounded<Vec<Vec<Datum>>> {
        budget.spend(self.0.iter().map(Vec::len).sum())?;
        let mut tuples = Vec::new();
        self.clone()
            .extend(&mut Vec::new(), sorts, open, budget, &mut tuples)?;
        Ok(tuples)
    }

    fn extend(
        &mut self,
        prefix: &mut Vec<Datum>,
        sorts: &[Sort],
        open: &[Sort],
        budget: &Budget<'_>,
        tuples: &mut Vec<Vec<Datum>>,
    ) -> Bounded<()> {
        budget.spend(16)?;
        let Some(&sort) = sorts.get(prefix.len()) else {
            tuples.push(prefix.clone());
            return Ok(());
        };
        let known = self.of(sort).len();
        for index in 0..known + usize::from(open.contains(&sort)) {
            prefix.push(if index < known {
                self.of(sort)[index]
            } else {
                self.add_new(sort)
            });
            self.extend(prefix, sorts, open, budget, tuples)?;
            prefix.pop();
        }
        self.0[sort as usize].truncate(known);
        Ok(())
    }

    /// One event for each pattern. Only data of an `open` sort may be unknown.
    pub(super) fn events(
        &self,
        scheme: &Scheme,
        open: &[Sort],
        budget: &Budget<'_>,
    ) -> Bounded<Rc<[Event]>> {
        let mut events = Vec::new();
        for kind in scheme.event_kinds() {
            let tuples = self.tuples(&scheme.sorts(kind), open, budget)?;
            events.extend(tuples.into_iter().map(|data| Event { kind, data }));
        }
        Ok(events.into())
    }

    /// The member of [`Self::events`] that has the pattern of `event`.
    pub(super) fn pattern(&self, scheme: &Scheme, event: &Event) -> Event {
        let sorts = scheme.sorts(event.kind);
        let mut values = self.clone();
        let mut data: Vec<Datum> = Vec::new();
        for (&sort, &datum) in sorts.iter().zip(&event.data) {
            let earlier = (0..data.len()).find(|&at| sorts[at] == sort && event.data[at] == datum);
            data.push(match earlier {
                Some(at) => data[at],
                None if self.knows(sort, datum) => datum,
                None => values.add_new(sort),
            });
        }
        Event {
            kind: event.kind,
            data,
        }
    }
}

/// Exchanges two addresses throughout a tuple.
pub(super) fn swap(data: &mut [Datum], sorts: &[Sort], (one, other): (Datum, Datum)) {
    for (datum, _) in data
        .iter_mut()
        .zip(sorts)
        .filter(|(_, sort)| **sort == Sort::Ptr)
    {
        if *datum == one {
            *datum = other;
        } else if *datum == other {
            *datum = one;
        }
    }
}
