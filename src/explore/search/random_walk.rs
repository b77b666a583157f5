//! One random execution.
//!
//! Most bugs need a thread to stall inside a call while others make a few whole calls. So a thread
//! runs until it is put to sleep, and wakes after a random number of returns.

use fastrand::Rng;

use crate::explore::machine::{Actor, Choices, Halt, Machine, Move, State};

/// The most returns that a thread usually sleeps through.
const SHORT_SLEEP: u32 = 5;

pub(crate) struct Walk {
    pub(crate) state: State,
    before: State,
    random: Rng,
    pub(crate) moves: Vec<Move>,
    /// The moves that have been tried, and the work that they took.
    pub(super) time: usize,
    pub(super) work: u64,
    /// The odds that a thread keeps running after a step.
    stay: u32,
    /// The operation that most calls are of, for now, so that a structure fills up or drains.
    favourite: Option<u32>,
    /// The operation that all calls are of, by its place among those that count as calls.
    pub(crate) only: Option<u32>,
    running: Option<u8>,
    /// The thread that has last been stopped.
    stopped: Option<u8>,
    /// For each thread, the returns that it still sleeps through.
    sleeps: Vec<u32>,
}

impl Walk {
    pub(crate) fn new(state: State, seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        Self {
            sleeps: vec![0; state.threads.len()],
            state,
            before: State::default(),
            stay: [2, 3, 4, 8][random.usize(..4)],
            random,
            moves: Vec::new(),
            time: 0,
            work: 0,
            favourite: None,
            only: None,
            running: None,
            stopped: None,
        }
    }

    fn choose_actor(&mut self, machine: &Machine<'_>) -> Option<Actor> {
        let random = &mut self.random;
        let mut actors = machine.actors(&self.state);
        let mut prefer = |keep: &dyn Fn(Actor) -> bool| {
            if actors.iter().any(|&actor| keep(actor)) {
                actors.retain(|actor| keep(*actor));
            }
        };
        if random.usize(..32.max(self.time / 2)) != 0 {
            prefer(&|actor| !machine.would_part(&self.state, actor));
        }
        if random.u32(..8) != 0 {
            prefer(&|actor| !matches!(actor, Actor::Buffer(_)));
        }
        if self.running.is_some() {
            prefer(&|actor| actor.thread().is_none() || actor.thread() == self.running);
        }
        prefer(&|actor| actor.thread().is_none() || actor.thread() != self.stopped);
        prefer(&|actor| {
            actor
                .thread()
                .is_none_or(|it| self.sleeps[usize::from(it)] == 0)
        });
        random.choice(actors)
    }

    fn choices(&mut self, actor: Actor, operations: u32) -> Choices {
        let random = &mut self.random;
        if random.usize(..32.max(self.time / 2)) == 0 && operations > 1 {
            self.favourite = (random.u32(..3) == 0).then(|| random.u32(..operations));
        }
        let favourite = self.only.or(self.favourite.filter(|_| random.bool()));
        let favourite = favourite.filter(|_| matches!(actor, Actor::Caller(_)) && operations > 1);
        Choices::random(favourite.as_slice(), random.u64(..))
    }

    /// Decides whether a thread that has tried a move goes on.
    fn schedule(&mut self, thread: u8, has_moved: bool, has_straggler: bool) {
        let random = &mut self.random;
        let is_in_call = self.state.threads[usize::from(thread)].pc.is_some();
        (self.running, self.stopped) = (None, None);
        self.sleeps[usize::from(thread)] = 0;
        if !has_moved {
            self.stopped = Some(thread);
        } else if !is_in_call {
            self.sleeps
                .iter_mut()
                .for_each(|it| *it = it.saturating_sub(1));
        } else if has_straggler {
            // It tends to stall at every step, but not for long.
            self.sleeps[usize::from(thread)] = random.u32(..=2);
            self.running = (self.sleeps[usize::from(thread)] == 0).then_some(thread);
        } else if random.u32(..self.stay) != 0 {
            self.running = Some(thread);
        } else {
            let longest = if random.u32(..16) == 0 {
                self.time as u32 / 4
            } else {
                0
            };
            self.sleeps[usize::from(thread)] = random.u32(..=SHORT_SLEEP + longest);
            self.stopped = Some(thread);
        }
    }

    /// Tries a random move. `None` if nobody can. The state stays as it is if the move fails.
    pub(crate) fn step(&mut self, machine: &mut Machine<'_>) -> Option<(Actor, Result<(), Halt>)> {
        let actor = self.choose_actor(machine)?;
        let mut choices = self.choices(actor, machine.code.calls.len() as u32);
        self.before.clone_from(&self.state);
        let work = machine.work();
        let result = machine.step(&mut self.state, actor, &mut choices);
        (self.time, self.work) = (self.time + 1, self.work + machine.work() - work);
        match result {
            Ok(()) | Err(Halt::Violation(_)) => self.moves.push(choices.as_move(actor)),
            Err(_) => std::mem::swap(&mut self.state, &mut self.before),
        }
        if let Some(thread) = actor.thread() {
            self.schedule(thread, result.is_ok(), machine.setting.scope.has_straggler);
        }
        Some((actor, result))
    }
}
