//! Quick proofs that look at an instance's states one at a time.
//!
//! A nondeterministic observer may reach very many sets of states. These tests never build them,
//! and where one fails, the analysis goes on with the exact test.

use index_vec::IndexVec;

use super::automaton::StateId;
use super::budget::Bounded;
use super::product::{Letter, Moves, Product};

/// A larger observer is left to the exact tests, since the work here grows with the square.
const MAX_STATES: usize = 64;

/// For each state of one instance, a bit for each state of another whose every move it can answer,
/// to a bad state whenever that reaches one. It then forbids every future that the other forbids.
pub(super) struct Simulation(IndexVec<StateId, u64>);

fn table(product: &Product<'_>, instance: usize) -> Bounded<IndexVec<StateId, Moves>> {
    let states = product.instances[instance].observer.states.indices();
    states
        .map(|state| product.moves((instance, state)))
        .collect()
}

impl Simulation {
    /// The greatest one, between two instances of a product.
    pub(super) fn between(
        product: &Product<'_>,
        strict: usize,
        lax: usize,
    ) -> Bounded<Option<Self>> {
        let [strict_states, lax_states] =
            [strict, lax].map(|at| &product.instances[at].observer.states);
        if strict_states.len().max(lax_states.len()) > MAX_STATES {
            return Ok(None);
        }
        let (strict_moves, lax_moves) = (table(product, strict)?, table(product, lax)?);
        let good = lax_states.iter().enumerate().filter(|it| !it.1.bad);
        let good: u64 = good.map(|(at, _)| 1 << at).sum();
        let candidates = strict_states
            .iter()
            .map(|it| if it.bad { u64::MAX } else { good });
        let mut this = Self(candidates.collect());
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for (state, answers) in strict_moves.iter_enumerated() {
                for (other, moves) in lax_moves.iter_enumerated() {
                    if strict_states[state].bad || !this.covers(&[state], &[other]) {
                        continue;
                    }
                    product.budget.spend(1 + moves.len() / 4)?;
                    if !answers
                        .iter()
                        .zip(&moves[..])
                        .all(|(answer, it)| this.covers(answer, it))
                    {
                        this.0[state] &= !(1 << other.index());
                        changed = true;
                    }
                }
            }
        }
        Ok(Some(this))
    }

    pub(super) fn covers(&self, strict: &[StateId], lax: &[StateId]) -> bool {
        let covered = strict.iter().fold(0, |all, &state| all | self.0[state]);
        lax.iter().all(|state| covered >> state.index() & 1 == 1)
    }
}

/// Whether an instance is in its initial state, perhaps among others, after every history.
pub(super) fn keeps_initial_state(product: &Product<'_>, instance: usize) -> Bounded<bool> {
    let initial = product.instances[instance].observer.initial;
    let moves = product.moves((instance, initial))?;
    Ok(moves.iter().all(|next| next.contains(&initial)))
}

/// Whether the letter moves no state of any instance.
pub(super) fn is_inert(product: &Product<'_>, letter: Letter) -> Bounded<bool> {
    for instance in 0..product.instances.len() {
        let table = table(product, instance)?;
        if !(table.iter_enumerated()).all(|(state, moves)| moves[letter][..] == [state]) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// `true` only if after any history, the first letter of each pair leaves no more forbidden than the
/// second.
pub(super) fn never_forbids_more(
    product: &Product<'_>,
    pairs: &[(Letter, Letter)],
) -> Bounded<bool> {
    for at in 0..product.instances.len() {
        let Some(simulation) = Simulation::between(product, at, at)? else {
            return Ok(false);
        };
        let constant =
            keeps_initial_state(product, at)?.then_some(product.instances[at].observer.initial);
        for moves in table(product, at)? {
            product.budget.spend(pairs.len())?;
            let holds = |&(first, second): &(Letter, Letter)| {
                let mut strict = moves[second].clone();
                strict.extend(constant);
                simulation.covers(&strict, &moves[first])
            };
            if !pairs.iter().all(holds) {
                return Ok(false);
            }
        }
    }
    Ok(true)
}
