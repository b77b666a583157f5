//! Searches for witnesses among the histories over a few threads, addresses and integers.

use std::rc::Rc;

use index_vec::IndexVec;

use super::automaton::{
    Datum, Event, EventKind, Guard, Observer, RETIRE, Scheme, Sort, State, StateId, Term, Tracked,
    Transition,
};
use super::budget::{Bounded, Budget, Meter};
use super::product::{Config, Instance, Location, Product, Walk};
use super::values::Values;

/// The universes that are tried in turn: threads, spare addresses, and integers beside literals.
/// The first admits only histories with no pending call, which make the plainest witnesses.
const SIZES: [(usize, Datum, usize); 5] = [(1, 0, 1), (1, 0, 1), (2, 0, 1), (1, 1, 2), (3, 1, 2)];

/// The values that a history may use. Its threads are all the threads of the execution.
pub(super) struct Universe<'a> {
    pub(super) values: Values,
    pub(super) budget: &'a Budget<'a>,
    events: Rc<[Event]>,
    discipline: &'a [Observer],
    admits_pending: bool,
}

/// The first witness that `find` yields in some universe with at least `addresses` addresses.
pub(super) fn search<W>(
    scheme: &Scheme,
    addresses: Datum,
    meter: &Meter<'_>,
    find: impl Fn(&Universe<'_>) -> Bounded<Option<W>>,
) -> Option<W> {
    let discipline = discipline(scheme);
    SIZES
        .into_iter()
        .enumerate()
        .find_map(|(round, (threads, spare, integers))| {
            let budget = &Budget::new(meter);
            let mut values = Values::new(scheme, addresses + spare);
            for (sort, count) in [(Sort::Thread, threads), (Sort::Int, integers)] {
                (0..count).for_each(|_| _ = values.add_new(sort));
            }
            let universe = Universe {
                events: values.events(scheme, &[], budget).ok()?,
                values,
                budget,
                discipline: &discipline,
                admits_pending: round > 0,
            };
            find(&universe).ok()?
        })
}

impl<'a> Universe<'a> {
    pub(super) fn threads(&self) -> usize {
        self.values.of(Sort::Thread).len()
    }

    /// The next configuration of a walk through [`Self::product`] in which a witness may start.
    pub(super) fn next(&self, walk: &mut Walk<'_, '_>) -> Bounded<Option<Config>> {
        let (product, calls) = (walk.product, &self.discipline[0]);
        let is_pending = |&(at, state): &Location| {
            std::ptr::eq(product.instances[at].observer, calls) && state != calls.initial
        };
        while let Some(config) = walk.next().transpose()? {
            if self.admits_pending || !product.locations(config).iter().any(is_pending) {
                return Ok(Some(config));
            }
        }
        Ok(None)
    }

    /// Accepts exactly the well-formed histories that `observers` allow.
    ///
    /// An address or integer outside the universe never occurs, but may still be tracked, so there
    /// is an instance for each pattern of those too. The observers' instances come first.
    pub(super) fn product(&self, observers: &'a [Observer]) -> Bounded<Product<'a>> {
        let open = [Sort::Ptr, Sort::Int];
        let mut instances = Instance::all(observers, &self.values, &open, self.budget)?;
        instances.extend(Instance::all(
            self.discipline,
            &self.values,
            &[],
            self.budget,
        )?);
        Ok(Product::new(instances, self.events.clone(), self.budget))
    }
}

/// Observers that reject what no program does: a thread's calls and returns alternate, and an
/// address is not retired again before it is freed. They never reject a free.
pub(super) fn discipline(scheme: &Scheme) -> [Observer; 2] {
    let calls: Vec<EventKind> = scheme.calls.indices().map(EventKind::Call).collect();
    [
        alternation(scheme, Sort::Thread, &calls, EventKind::Exit),
        alternation(
            scheme,
            Sort::Ptr,
            &[EventKind::Call(RETIRE)],
            EventKind::Free,
        ),
    ]
}

/// Makes `openers` and `closer` alternate on each value, which is their first datum of that sort.
fn alternation(scheme: &Scheme, sort: Sort, openers: &[EventKind], closer: EventKind) -> Observer {
    let span = scheme.observers[0].span;
    let mut states = IndexVec::<StateId, State>::new();
    let [closed, open, rejected] = [false, false, true].map(|bad| {
        let name = String::new();
        states.push(State { name, bad, span })
    });
    let transition = |from, to, on| {
        let position = scheme
            .sorts(on)
            .iter()
            .take_while(|&&other| other != sort)
            .count();
        Transition {
            from,
            to,
            on,
            bound: [].into(),
            guard: Guard::Equal(Term::Bound(position), Term::Tracked(0)),
            span,
        }
    };
    let mut transitions = vec![transition(open, closed, closer)];
    // A free too many is for the base observer to forbid.
    if closer != EventKind::Free {
        transitions.push(transition(closed, rejected, closer));
    }
    for &opener in openers {
        transitions.push(transition(closed, open, opener));
        transitions.push(transition(open, rejected, opener));
    }
    let name = String::new();
    Observer {
        tracked: vec![Tracked {
            name: name.clone(),
            sort,
        }],
        name,
        span,
        states,
        initial: closed,
        transitions,
    }
}
