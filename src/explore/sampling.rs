//! Executions drawn at random, for bugs that need more calls than an exhaustive search reaches.

use std::rc::Rc;

use fastrand::Rng;

use super::machine::{Actor, Choices, Code, Halt, Key, Machine, Move, Reductions, Scope, State};
use super::schedule::Schedule;

/// The threads, and the keys or client addresses in use at a time, of the runs in turn.
const CLIENTS: [(usize, usize); 6] = [(2, 2), (3, 2), (2, 3), (3, 3), (4, 3), (1, 4)];

const MOVES_OF_A_RUN: usize = 160;

/// The limits are checked between runs, so a run that gets dear ends early.
const WORK_OF_A_RUN: u64 = 20_000;

pub(super) struct Sampler<'a> {
    machines: Vec<Machine<'a>>,
    pub(super) runs: u64,
}

impl<'a> Sampler<'a> {
    pub(super) fn new(code: &Rc<Code<'a>>) -> Self {
        let machine = |(threads, variety)| {
            let scope = Scope {
                variety: Some(variety),
                ..Scope::endless(threads)
            };
            Machine::new(code, scope, Reductions::ALL)
        };
        Self {
            machines: CLIENTS.map(machine).into(),
            runs: 0,
        }
    }

    /// Each run counts, so that a program with no moves uses up its budget too.
    pub(super) fn work(&self) -> u64 {
        self.runs + self.machines.iter().map(Machine::work).sum::<u64>()
    }

    pub(super) fn bytes(&self) -> usize {
        self.machines.iter().map(Machine::bytes).sum()
    }

    /// Draws the next execution, and returns it if it breaks a property.
    pub(super) fn run(&mut self) -> Option<Schedule> {
        self.runs += 1;
        let machine = &mut self.machines[self.runs as usize % CLIENTS.len()];
        let start = machine.start().ok()?;
        let moves = walk(machine, start, self.runs, MOVES_OF_A_RUN, |_, _| {})?;
        Some(Schedule {
            scope: machine.scope,
            moves,
        })
    }
}

/// Makes random moves, and shows `visit` each state. Returns the moves if the last breaks a property.
///
/// Most bugs need one thread to stall while others make whole calls. So a thread runs for a random
/// while, and now and then one is put to sleep for long.
pub(super) fn walk<'a>(
    machine: &mut Machine<'a>,
    mut state: State,
    seed: u64,
    length: usize,
    mut visit: impl FnMut(&Machine<'a>, &State),
) -> Option<Vec<Move>> {
    let mut random = Rng::with_seed(seed);
    let stay = [2, 4, 8, 16][random.usize(..4)];
    let (mut running, mut asleep, mut wakes_at) = (None, None, 0);
    let (mut moves, mut key, mut before) = (Vec::new(), Key::default(), State::default());
    let end = machine.work() + WORK_OF_A_RUN;
    for time in 0..length {
        if machine.work() > end {
            break;
        }
        if time >= wakes_at {
            asleep = running.filter(|_| random.u32(..8) == 0);
            wakes_at = time + asleep.map_or(1, |_| random.usize(8..64));
        }
        let mut actors = machine.actors(&state);
        let mut prefer = |keep: &dyn Fn(Actor) -> bool| {
            if actors.iter().any(|&actor| keep(actor)) {
                actors.retain(|actor| keep(*actor));
            }
        };
        prefer(&|actor| asleep.is_none() || actor.thread() != asleep);
        if random.u32(..16) != 0 {
            prefer(&|actor| !machine.would_part(&state, actor));
        }
        if random.u32(..stay) != 0 {
            prefer(&|actor| actor.thread().is_none() || actor.thread() == running);
        }
        let actor = random.choice(actors)?;
        let mut choices = Choices::random(random.u64(..));
        before.clone_from(&state);
        let result = machine.step(&mut state, actor, &mut choices);
        if let Err(Halt::Blocked | Halt::Gap(..)) = result {
            std::mem::swap(&mut state, &mut before);
            running = running.filter(|_| actor == Actor::Reclaimer);
            continue;
        }
        moves.push(Move {
            actor,
            picks: choices.made().into(),
        });
        if result.is_err() {
            return Some(moves);
        }
        running = actor.thread().or(running);
        machine.write_key(&mut state, &mut key);
        visit(machine, &state);
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::explore::Problem;
    use crate::testing::structure;

    /// Nothing is ever taken, so no order of two overlapping calls is ruled out.
    const ONLY_GROWS: &str = "
        shared bool Flag;
        void enqueue(data_t value) { Flag = true; Flag = false; }
        data_t dequeue() { assume(false); return EMPTY; }";

    #[test]
    fn a_run_whose_history_swells_ends_early() {
        let (_, program, scheme) = structure(ONLY_GROWS, "gc");
        let mut sampler = Sampler::new(&Rc::new(Code::new(Problem {
            program: &program,
            scheme: &scheme,
            slots: 0,
        })));
        let mut work_of_a_run = |_| {
            let before = sampler.work();
            assert!(sampler.run().is_none());
            sampler.work() - before
        };
        let dearest = (0..12).map(&mut work_of_a_run).max().unwrap();
        assert!(
            (WORK_OF_A_RUN..4 * WORK_OF_A_RUN).contains(&dearest),
            "{dearest}"
        );
    }
}
