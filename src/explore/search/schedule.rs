//! An execution as the moves of the machine, and what it takes to run one again.

use std::rc::Rc;

use itertools::Itertools;

use crate::explore::machine::{
    Actor, Choices, Code, Halt, Machine, Move, Recorder, Setting, State,
};
use crate::explore::script::Script;

/// Moves from the start.
#[derive(Clone, Debug)]
pub(crate) struct Schedule {
    pub(crate) setting: Setting,
    pub(crate) moves: Vec<Move>,
}

impl Schedule {
    pub(crate) fn calls(&self) -> usize {
        let is_call = |it: &&Move| matches!(it.actor, Actor::Caller(_));
        self.moves.iter().filter(is_call).count()
    }

    /// The client's thread of each move that has one.
    fn movers(&self) -> impl Iterator<Item = u8> + '_ {
        let threads = self.moves.iter().filter_map(|it| it.actor.thread());
        threads.filter(|&thread| usize::from(thread) < self.setting.scope.threads)
    }

    pub(crate) fn threads(&self) -> usize {
        let set = self.movers().fold(0_u32, |set, thread| set | 1 << thread);
        set.count_ones() as usize
    }

    /// What minimisation lowers, the most important first.
    pub(crate) fn cost(&self) -> [usize; 5] {
        let turns = self.movers().dedup().count();
        let picks = self.moves.iter().flat_map(|it| &it.picks);
        let unusual = picks.filter(|&&pick| pick != 0).count();
        [
            self.threads(),
            self.calls(),
            turns,
            self.moves.len(),
            unusual,
        ]
    }

    /// Makes the moves again, on a machine that records them.
    pub(crate) fn run<'a>(&self, code: &Rc<Code<'a>>) -> (Machine<'a>, State) {
        let mut machine = Machine::new(code, self.setting.clone()).expect("it has run before");
        machine.recorder = Some(Recorder::new(&machine));
        let mut state = machine.start();
        for Move { actor, picks } in &self.moves {
            let _ = machine.step(&mut state, *actor, &mut Choices::following(picks));
        }
        (machine, state)
    }

    pub(crate) fn script(&self, code: &Rc<Code<'_>>) -> Script {
        self.run(code).0.recorder.unwrap_or_default().script
    }
}

/// The state after the moves, if all of them can be made.
pub(crate) fn follow(machine: &mut Machine<'_>, moves: &[Move]) -> Option<State> {
    let mut state = machine.start();
    for Move { actor, picks } in moves {
        let mut choices = Choices::following(picks);
        machine.actors(&state).contains(actor).then_some(())?;
        machine.step(&mut state, *actor, &mut choices).ok()?;
    }
    Some(state)
}

/// Makes those of the moves that are possible. If one breaks a property, returns those made.
pub(super) fn attempt(machine: &mut Machine<'_>, moves: &[Move]) -> Option<Vec<Move>> {
    let (mut made, mut state, mut before) = (Vec::new(), machine.start(), State::default());
    for Move { actor, picks } in moves {
        if !machine.actors(&state).contains(actor) {
            continue;
        }
        before.clone_from(&state);
        let mut choices = Choices::following(picks);
        match machine.step(&mut state, *actor, &mut choices) {
            Ok(()) => made.push(choices.as_move(*actor)),
            Err(Halt::Violation(_)) => {
                made.push(choices.as_move(*actor));
                return Some(made);
            }
            Err(_) => std::mem::swap(&mut state, &mut before),
        }
    }
    None
}
