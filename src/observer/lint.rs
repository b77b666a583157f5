//! Warnings about observers that are well formed, but probably not what was meant.

use index_vec::index_vec;

use super::automaton::{Observer, Scheme, Sort, Transition};
use super::budget::{Bounded, Budget, Exhausted, Meter};
use super::compare::implies;
use super::product::Instance;
use super::values::Values;
use crate::source::Diagnostic;

/// The warnings for the observers of the scheme's file, in the order of the text.
pub(crate) fn warnings(scheme: &Scheme, meter: &Meter<'_>) -> Vec<Diagnostic> {
    let budget = &Budget::new(meter);
    let known = &Values::new(scheme, 0);
    let mut warnings = Vec::new();
    for observer in &scheme.observers[1..] {
        if lint(scheme, observer, known, budget, &mut warnings) == Err(Exhausted) {
            let message = "the file is too large to look for further warnings";
            warnings.extend(
                meter
                    .stop()
                    .is_none()
                    .then(|| Diagnostic::at(observer.span, message)),
            );
            break;
        }
    }
    warnings.sort_by_key(|warning| warning.span);
    warnings.dedup();
    warnings
}

fn lint(
    scheme: &Scheme,
    observer: &Observer,
    known: &Values,
    budget: &Budget<'_>,
    warnings: &mut Vec<Diagnostic>,
) -> Bounded<()> {
    let only = std::slice::from_ref(observer);
    let mut ever_enabled = vec![false; observer.transitions.len()];
    let mut ever_reached = index_vec![false; observer.states.len()];
    for Instance { valuation, .. } in Instance::all(only, known, &Sort::ALL, budget)? {
        let known = known.with(observer, &valuation);
        let mut targets = index_vec![Vec::new(); observer.states.len()];
        for (transition, ever) in observer.transitions.iter().zip(&mut ever_enabled) {
            let Transition {
                from,
                to,
                on,
                guard,
                ..
            } = transition;
            let patterns = known.tuples(&scheme.sorts(*on), &Sort::ALL, budget)?;
            budget.spend(patterns.len() * guard.size())?;
            if patterns.iter().any(|data| guard.holds(data, &valuation)) {
                *ever = true;
                targets[*from].push(*to);
            }
        }
        let mut pending = vec![observer.initial];
        while let Some(state) = pending.pop() {
            ever_reached[state] = true;
            if !observer.states[state].bad {
                pending.append(&mut targets[state]);
            }
        }
    }

    for (transition, enabled) in observer.transitions.iter().zip(ever_enabled) {
        if !enabled {
            warnings.push(Diagnostic::at(transition.span, "this guard never holds"));
        } else if observer.states[transition.from].bad {
            let message = "a transition out of a bad state is never taken";
            warnings.push(Diagnostic::at(transition.span, message));
        }
    }
    for (state, _) in observer
        .states
        .iter()
        .zip(ever_reached)
        .filter(|(_, reached)| !reached)
    {
        warnings.push(Diagnostic::at(
            state.span,
            format!("state `{}` is unreachable", state.name),
        ));
    }
    if implies(scheme, &scheme.observers[..1], only, budget)? {
        let message = format!("observer `{}` forbids nothing", observer.name);
        let help = "it reaches no bad state by a free of a retired address";
        warnings.push(Diagnostic::at(observer.span, message).with_help(help));
    }
    Ok(())
}
