//! Whether one scheme allows only what another allows.

use super::automaton::{Event, EventKind, Observer, Scheme, Sort};
use super::budget::{Bounded, Budget};
use super::group::TARGET;
use super::inclusion::Inclusion;
use super::product::{Instance, Product};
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
    pub(crate) fn check(&self) -> Answer<Excess> {
        let (first, second) = self.merged.observers.split_at(self.boundary);
        let proof = implies(&self.merged, first, second, &Budget::new());
        Answer::of(proof, || {
            universe::search(&self.merged, 1, |universe| {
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
    budget: &Budget,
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
        cover.extend(Instance::all(&discipline, &known, &[], budget)?);
        let cover = Product::new(cover, events.clone(), budget);
        if excess(&cover, &Product::new(vec![instance], events, budget))?.is_some() {
            return Ok(false);
        }
    }
    Ok(true)
}

fn excess<'a>(first: &Product<'a>, second: &Product<'a>) -> Bounded<Option<Vec<Event>>> {
    Inclusion::new(first, second, TARGET, |_| true)
        .counterexample(first.initial(), second.initial())
}
