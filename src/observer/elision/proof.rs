//! Sound proofs of the three properties, for any number of threads, addresses and integers.

use super::probe::Probe;
use super::{Property, SECOND, THIRD};
use crate::observer::automaton::{Event, Scheme, Sort};
use crate::observer::budget::{Bounded, Budget, Meter};
use crate::observer::group::{Group, TARGET, each_instance_passes};
use crate::observer::inclusion::Inclusion;
use crate::observer::product::{Config, FORBIDDEN, Product};
use crate::observer::simulation;

/// `true` only if the property holds.
pub(super) fn prove(scheme: &Scheme, property: Property, meter: &Meter<'_>) -> Bounded<bool> {
    let budget = &Budget::new(meter);
    match property {
        Property::Renaming => each_instance_passes(scheme, 3, budget, renaming),
        Property::Freshness => each_instance_passes(scheme, 2, budget, freshness),
        Property::Independence => each_instance_passes(scheme, 2, budget, independence),
    }
}

/// A swapped history leaves the group in the states in which the original leaves the swapped group.
/// Swapping twice restores the history, so one inclusion for all histories gives equality.
fn renaming(group: &Group<'_>) -> Bounded<bool> {
    let product = &group.product;
    if group.swapped((SECOND, THIRD)) == product.instances {
        return Ok(true);
    }
    let mut inclusion = Inclusion::of_behaviours(product, TARGET);
    let joint = group.with_swapped((SECOND, THIRD));
    for (original, swapped) in halves(&joint, product, product, |_| true)? {
        if !inclusion.holds(original, swapped)? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Either the fresh address allows all that the used one does, or the premise is false: a probe
/// shows that the second history forbids a free of `b` which the first allows.
fn freshness(group: &Group<'_>) -> Bounded<bool> {
    let product = &group.product;
    let base = product.instances[0].observer;
    let is_unretired = |config| product.locations(config)[0] == (0, base.initial);
    let omits_target = |event: &Event| !event.mentions(group.scheme, Sort::Ptr, TARGET);
    let mut inclusion = Inclusion::of_behaviours(product, TARGET);

    let mut needs_premise = false;
    let fresh = product.reachable(omits_target)?;
    // States that every history is in forbid the same after each.
    let stays = |at| simulation::keeps_initial_state(product, at);
    if fresh == [product.initial()]
        && (1..product.instances.len())
            .map(stays)
            .all(|it| it == Ok(true))
    {
        return Ok(true);
    }
    for used in product
        .reachable(|_| true)?
        .into_iter()
        .filter(|&used| is_unretired(used))
    {
        for &fresh in &fresh {
            needs_premise = needs_premise || !inclusion.holds(used, fresh)?;
        }
    }
    if !needs_premise {
        return Ok(true);
    }

    let probe = Probe::new(
        group.scheme,
        &group.known,
        group.swapped((TARGET, SECOND)),
        SECOND,
        product.budget,
    )?;
    let mut separation = probe.separation();
    let joint = group.with_swapped((TARGET, SECOND));
    let second_histories = halves(&joint, product, &probe.group, omits_target)?;
    for (used, first_on_b) in halves(&joint, product, &probe.group, |_| true)? {
        for &(fresh, second_on_b) in second_histories.iter().filter(|_| is_unretired(used)) {
            if !inclusion.holds(used, fresh)?
                && !probe.separates(&mut separation, first_on_b, second_on_b)?
            {
                return Ok(false);
            }
        }
    }
    Ok(true)
}

fn independence(group: &Group<'_>) -> Bounded<bool> {
    let product = &group.product;
    let free = product.letter(&Event::free(SECOND));
    if simulation::is_inert(product, free)? {
        return Ok(true);
    }
    let mut inclusion = Inclusion::of_behaviours(product, TARGET);
    for before in product.reachable(|_| true)? {
        let after = product.row(before)?[free];
        if after != FORBIDDEN
            && !(inclusion.holds(before, after)? && inclusion.holds(after, before)?)
        {
            return Ok(false);
        }
    }
    Ok(true)
}

/// What `joint` reaches by kept events, cut into configurations of `front` and `back`.
fn halves(
    joint: &Product<'_>,
    front: &Product<'_>,
    back: &Product<'_>,
    keep: impl Fn(&Event) -> bool,
) -> Bounded<Vec<(Config, Config)>> {
    let cut = |config| {
        let whole = joint.locations(config);
        (
            front.part_of(&whole, 0),
            back.part_of(&whole, front.instances.len()),
        )
    };
    Ok(joint.reachable(keep)?.into_iter().map(cut).collect())
}
