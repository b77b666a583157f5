//! Whether one scheme allows only what another allows.

use std::rc::Rc;

use super::automaton::{Event, EventKind, Observer, Scheme, Sort};
use super::budget::{Bounded, Budget, Meter};
use super::group::TARGET;
use super::inclusion::Inclusion;
use super::product::{Instance, Product};
use super::simulation::Simulation;
use super::universe::{self, discipline};
use super::values::Values;
use super::witness::Answer;
use crate::source::Diagnostic;

/// Two schemes over the calls of both, which are matched by name.
pub(crate) struct Comparison {
    /// The observers of the first scheme, then those of the second.
    pub(crate) merged: Scheme,
    boundary: usize,
}

/// A well-formed history that the first scheme allows. The second allows all but its last free.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Excess {
    /// How many threads the execution has.
    pub(crate) threads: usize,
    pub(crate) history: Vec<Event>,
}

impl Comparison {
    pub(crate) fn new(first: &Scheme, second: &Scheme) -> Result<Self, Diagnostic> {
        let mut merged = first.clone();
        let mut ids: crate::collections::Map<&str, _> = first
            .calls
            .iter_enumerated()
            .map(|(id, call)| (call.name.as_str(), id))
            .collect();
        for call in &second.calls {
            let id = *ids
                .entry(&call.name)
                .or_insert_with(|| merged.calls.push(call.clone()));
            if merged.calls[id] != *call {
                return Err(Diagnostic::new(format!(
                    "`{}` declares `{}`, but `{}` declares `{call}`",
                    first.name, merged.calls[id], second.name,
                ))
                .with_help("calls are matched by name, so they must take the same arguments"));
            }
        }
        for mut observer in second.observers.iter().cloned() {
            for transition in &mut observer.transitions {
                if let EventKind::Call(call) = &mut transition.on {
                    *call = ids[second.calls[*call].name.as_str()];
                }
            }
            merged.observers.push(observer);
        }
        Ok(Self {
            merged,
            boundary: first.observers.len(),
        })
    }

    /// Whether the second scheme allows every well-formed history that the first allows.
    pub(crate) fn check(&self, meter: &Meter<'_>) -> Answer<Excess> {
        let (first, second) = self.merged.observers.split_at(self.boundary);
        let proof = implies(&self.merged, first, second, &Budget::new(meter));
        Answer::of(proof, || {
            universe::search(&self.merged, 1, meter, |universe| {
                let history = excess(&universe.product(first)?, &universe.product(second)?)?;
                let threads = universe.threads();
                Ok(history.map(|history| Excess { threads, history }))
            })
        })
    }
}

/// `true` only if `second` allows all that `first` allows. Both are observers of `scheme`.
///
/// A shortest history against that ends in a free of some address, which one instance of `second`
/// forbids. Each such instance is played against the instances of `first` on the same values.
pub(super) fn implies(
    scheme: &Scheme,
    first: &[Observer],
    second: &[Observer],
    budget: &Budget<'_>,
) -> Bounded<bool> {
    let discipline = discipline(scheme);
    let named = Values::new(scheme, 1);
    for instance in Instance::all(second, &named, &Sort::ALL, budget)? {
        if !instance.may_guard(TARGET) {
            continue;
        }
        let known = named
            .with(instance.observer, &instance.valuation)
            .inhabited();
        let events = known.events(scheme, &Sort::ALL, budget)?;
        let mut cover = Instance::all(first, &known, &[], budget)?;
        if is_simulated(&instance, &cover, &events, budget)? {
            continue;
        }
        cover.extend(Instance::all(&discipline, &known, &[], budget)?);
        let cover = Product::new(cover, events.clone(), budget);
        if excess(&cover, &Product::new(vec![instance], events, budget))?.is_some() {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Whether one of `cover` alone forbids all that the instance does, move for move.
fn is_simulated(
    instance: &Instance<'_>,
    cover: &[Instance<'_>],
    events: &Rc<[Event]>,
    budget: &Budget<'_>,
) -> Bounded<bool> {
    for other in cover.iter().filter(|other| other.may_guard(TARGET)) {
        let pair = Product::new(
            vec![other.clone(), instance.clone()],
            events.clone(),
            budget,
        );
        let [strict, lax] = [other, instance].map(|it| it.observer.initial);
        if Simulation::between(&pair, 0, 1)?.is_some_and(|it| it.covers(&[strict], &[lax])) {
            return Ok(true);
        }
    }
    Ok(false)
}

fn excess<'a>(first: &Product<'a>, second: &Product<'a>) -> Bounded<Option<Vec<Event>>> {
    Inclusion::new(first, second, TARGET, |_| true)
        .counterexample(first.initial(), second.initial())
}
