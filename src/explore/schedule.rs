//! An execution as the moves of the fast interpreter, and what it takes to run one again.

use super::machine::{Actor, Choices, Halt, Key, Machine, Move, Scope, State};
use super::script::Script;

/// Moves from the start, of which the last breaks a property.
#[derive(Clone, Debug)]
pub(super) struct Schedule {
    pub(super) scope: Scope,
    pub(super) moves: Vec<Move>,
}

impl Schedule {
    pub(super) fn calls(&self) -> usize {
        self.moves
            .iter()
            .filter(|it| matches!(it.actor, Actor::Caller(_)))
            .count()
    }

    /// The client's thread of each move that has one.
    fn movers(&self) -> impl Iterator<Item = u8> + '_ {
        let threads = self.moves.iter().filter_map(|it| it.actor.thread());
        threads.filter(|&thread| usize::from(thread) < self.scope.threads)
    }

    pub(super) fn threads(&self) -> usize {
        self.movers()
            .fold(0u32, |set, thread| set | 1 << thread)
            .count_ones() as usize
    }

    /// What minimisation lowers, the most important first.
    pub(super) fn cost(&self) -> (usize, usize, usize, usize) {
        let switches = self
            .movers()
            .zip(self.movers().skip(1))
            .filter(|(a, b)| a != b)
            .count();
        (self.threads(), self.calls(), switches, self.moves.len())
    }

    /// Spells the execution out. The machine must have the schedule's scope.
    pub(super) fn script(&self, machine: &mut Machine<'_>) -> Option<Script> {
        let mut state = machine.start().ok()?;
        state.record = Some(Box::default());
        attempt(machine, &mut state, &self.moves)?;
        let actions = state.record?.actions;
        Some(
            Script {
                threads: self.scope.threads,
                actions,
            }
            .with_small_values(),
        )
    }
}

/// Makes those of the moves that are possible. If one breaks a property, returns those made.
pub(super) fn attempt(
    machine: &mut Machine<'_>,
    state: &mut State,
    moves: &[Move],
) -> Option<Vec<Move>> {
    let (mut made, mut key, mut before) = (Vec::new(), Key::default(), State::default());
    for Move { actor, picks } in moves {
        if !machine.actors(state).contains(actor) {
            continue;
        }
        before.clone_from(state);
        let mut choices = Choices::following(picks);
        let result = machine.step(state, *actor, &mut choices);
        if let Err(Halt::Blocked | Halt::Gap(..)) = result {
            std::mem::swap(state, &mut before);
            continue;
        }
        made.push(Move {
            actor: *actor,
            picks: choices.made().into(),
        });
        if result.is_err() {
            return Some(made);
        }
        // The key decides which addresses and values the next choices range over.
        machine.write_key(state, &mut key);
    }
    None
}
