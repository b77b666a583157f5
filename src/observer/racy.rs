//! Which calls are racy when some of their arguments are invalid pointers.
//!
//! Elision may change the address in an invalid pointer. A call is racy if that can matter: for
//! some address `a`, the call allows less for `a` than it would with other addresses in those of its
//! invalid arguments that are not `a`.

use super::automaton::{CallId, Event, EventKind, Scheme, Sort};
use super::budget::{Bounded, Budget, Meter};
use super::group::{TARGET, each_instance_passes};
use super::inclusion::Inclusion;
use super::product::{FORBIDDEN, Letter, Product};
use super::values::Values;
use super::witness::{Answer, Difference};
use super::{simulation, universe};

/// `false` only if the call is never racy. `invalid` has a flag for each argument.
pub(crate) fn may_race(scheme: &Scheme, call: CallId, invalid: &[bool]) -> bool {
    Question {
        scheme,
        call,
        invalid,
    }
    .prove(&Meter::default())
        != Ok(true)
}

/// Whether the call is never racy. A witness's histories differ in the last event's arguments.
pub(crate) fn check(
    scheme: &Scheme,
    call: CallId,
    invalid: &[bool],
    meter: &Meter<'_>,
) -> Answer<Difference> {
    let question = Question {
        scheme,
        call,
        invalid,
    };
    Answer::of(question.prove(meter), || question.refute(meter))
}

struct Question<'a> {
    scheme: &'a Scheme,
    call: CallId,
    invalid: &'a [bool],
}

impl Question<'_> {
    fn prove(&self, meter: &Meter<'_>) -> Bounded<bool> {
        assert_eq!(
            self.invalid.len(),
            self.scheme.calls[self.call].parameters.len()
        );
        if !self.invalid.contains(&true) {
            return Ok(true);
        }
        each_instance_passes(self.scheme, 1, &Budget::new(meter), |group| {
            let product = &group.product;
            let variants = self.variants(product, &group.known)?;
            if simulation::never_forbids_more(product, &variants)? {
                return Ok(true);
            }
            let mut inclusion = Inclusion::of_behaviours(product, TARGET);
            for config in product.walk(product.initial(), |_| true) {
                let row = product.row(config?)?;
                for &(actual, variant) in &variants {
                    if !inclusion.holds(row[variant], row[actual])? {
                        return Ok(false);
                    }
                }
            }
            Ok(true)
        })
    }

    fn refute(&self, meter: &Meter<'_>) -> Option<Difference> {
        universe::search(self.scheme, 2, meter, |universe| {
            let product = &universe.product(&self.scheme.observers)?;
            let variants = self.variants(product, &universe.values)?;
            let mut inclusion = Inclusion::of_behaviours(product, TARGET);
            let mut walk = product.walk(product.initial(), |_| true);
            while let Some(config) = universe.next(&mut walk)? {
                product.budget.spend(variants.len())?;
                let row = product.row(config)?;
                for &(actual, variant) in &variants {
                    if row[actual] != FORBIDDEN
                        && row[variant] != FORBIDDEN
                        && let Some(continuation) =
                            inclusion.counterexample(row[variant], row[actual])?
                    {
                        let history =
                            |last| [walk.history(config), product.spell(&[last])].concat();
                        return Ok(Some(Difference {
                            threads: universe.threads(),
                            allowing: history(variant),
                            forbidding: history(actual),
                            continuation,
                        }));
                    }
                }
            }
            Ok(None)
        })
    }

    /// Each invocation of the call, paired with each that elision may have turned into it.
    fn variants(&self, product: &Product<'_>, known: &Values) -> Bounded<Vec<(Letter, Letter)>> {
        let kind = EventKind::Call(self.call);
        let sorts = self.scheme.sorts(kind);
        let letters = product.letters(|event| event.kind == kind);
        product
            .budget
            .spend(letters.len().pow(2).saturating_mul(sorts.len().pow(2)))?;
        let is_variant = |actual: &Event, variant: &Event| {
            let (actual, variant) = (&actual.data, &variant.data);
            let may_differ =
                |at: usize| sorts[at] == Sort::Ptr && self.invalid[at - 1] && actual[at] != TARGET;
            let fixed = || (0..sorts.len()).filter(|&at| !may_differ(at));
            // Unknown values are numbered anew in each pattern, so only their equalities count.
            fixed().all(|at| {
                let is_unknown = |datum| !known.knows(sorts[at], datum);
                (actual[at] == variant[at] || (is_unknown(actual[at]) && is_unknown(variant[at])))
                    && fixed()
                        .filter(|&other| sorts[other] == sorts[at])
                        .all(|other| {
                            (actual[at] == actual[other]) == (variant[at] == variant[other])
                        })
            })
        };
        let pairs = letters
            .iter()
            .flat_map(|&one| letters.iter().map(move |&other| (one, other)));
        Ok(pairs
            .filter(|&(one, other)| {
                one != other && is_variant(&product.events[one], &product.events[other])
            })
            .collect())
    }
}
