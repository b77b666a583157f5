//! Executions drawn at random, for bugs that need more calls than an exhaustive search reaches.

use std::rc::Rc;

use fastrand::Rng;

use super::schedule::Schedule;
use crate::explore::machine::{
    Actor, Assumptions, Choices, Code, Halt, Machine, Move, Scope, Setting, State,
};

/// A machine's tables are dropped when they grow beyond this.
const MAX_TABLE_BYTES: usize = 8 << 20;

/// The work that a run may do for each of its moves, on average.
const WORK_OF_A_MOVE: u64 = 20;

/// Runs of several scopes and lengths, which share the work evenly.
pub(crate) struct Sampler<'a> {
    code: Rc<Code<'a>>,
    profiles: Vec<Profile<'a>>,
    pub(crate) runs: u64,
}

struct Profile<'a> {
    scope: Scope,
    moves: usize,
    machine: Option<Machine<'a>>,
    run: Option<Walk>,
    work: u64,
}

/// One random execution.
///
/// Most bugs need one thread to stall while others make whole calls. So a thread runs for a random
/// while, and now and then one is put to sleep for long.
pub(crate) struct Walk {
    pub(crate) state: State,
    before: State,
    random: Rng,
    pub(crate) moves: Vec<Move>,
    time: usize,
    /// The odds that a thread keeps running.
    stay: u32,
    /// The operation that most calls are of, for now, so that a structure fills up or drains.
    favourite: Option<u32>,
    running: Option<u8>,
    asleep: Option<u8>,
    wakes_at: usize,
    work: u64,
}

impl<'a> Sampler<'a> {
    /// Each scope comes with the length of its runs.
    pub(crate) fn new(code: &Rc<Code<'a>>, scopes: Vec<(Scope, usize)>) -> Self {
        let profile = |(scope, moves)| Profile {
            scope,
            moves,
            machine: None,
            run: None,
            work: 0,
        };
        Self {
            code: Rc::clone(code),
            profiles: scopes.into_iter().map(profile).collect(),
            runs: 0,
        }
    }

    pub(crate) fn work(&self) -> u64 {
        self.profiles.iter().map(|profile| profile.work).sum()
    }

    pub(crate) fn bytes(&self) -> usize {
        let machines = self.profiles.iter().filter_map(|it| it.machine.as_ref());
        machines.map(Machine::bytes).sum()
    }

    /// Goes on for about `work` units, and returns an execution that breaks a property.
    pub(crate) fn advance(&mut self, work: u64, assumptions: &mut Assumptions) -> Option<Schedule> {
        let profile = self.profiles.iter_mut().min_by_key(|it| it.work)?;
        // A scope that has no machine, or a program with no moves, uses up its budget too.
        profile.work += work / 16 + 1;
        let is_current = |it: &Machine<'_>| {
            it.setting.assumptions == *assumptions && it.bytes() < MAX_TABLE_BYTES
        };
        if profile.run.is_none() && !profile.machine.as_ref().is_some_and(is_current) {
            let setting = Setting::new(profile.scope, assumptions);
            profile.machine = Machine::new(&self.code, setting).ok();
        }
        let machine = profile.machine.as_mut()?;
        let mut walk = profile.run.take().unwrap_or_else(|| {
            self.runs += 1;
            Walk::new(machine.start(), self.runs)
        });
        let end = walk.work + work;
        while walk.time < profile.moves && walk.work < WORK_OF_A_MOVE * profile.moves as u64 {
            if walk.work >= end {
                profile.run = Some(walk);
                break;
            }
            let before = walk.work;
            let result = walk.step(machine);
            profile.work += walk.work - before;
            match result?.1 {
                Err(Halt::Violation(_)) => {
                    let (setting, moves) = (machine.setting.clone(), walk.moves);
                    return Some(Schedule { setting, moves });
                }
                Err(Halt::Learnt(lesson)) => {
                    assumptions.learn(lesson);
                    break;
                }
                _ => {}
            }
        }
        None
    }
}

impl Walk {
    pub(crate) fn new(state: State, seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        Self {
            state,
            before: State::default(),
            stay: [2, 4, 8, 16][random.usize(..4)],
            random,
            moves: Vec::new(),
            time: 0,
            favourite: None,
            running: None,
            asleep: None,
            wakes_at: 0,
            work: 0,
        }
    }

    fn choose_actor(&mut self, machine: &Machine<'_>) -> Option<Actor> {
        let random = &mut self.random;
        if self.time >= self.wakes_at {
            self.asleep = self.running.filter(|_| random.u32(..8) == 0);
            let longest = 64.max(self.time / 2);
            self.wakes_at = self.time + self.asleep.map_or(1, |_| random.usize(8..longest));
        }
        let mut actors = machine.actors(&self.state);
        let mut prefer = |keep: &dyn Fn(Actor) -> bool| {
            if actors.iter().any(|&actor| keep(actor)) {
                actors.retain(|actor| keep(*actor));
            }
        };
        prefer(&|actor| self.asleep.is_none() || actor.thread() != self.asleep);
        if random.usize(..16.max(self.time / 4)) != 0 {
            prefer(&|actor| !machine.would_part(&self.state, actor));
        }
        if random.u32(..self.stay) != 0 {
            prefer(&|actor| actor.thread().is_none() || actor.thread() == self.running);
        }
        random.choice(actors)
    }

    /// Tries a random move. `None` if nobody can. The state stays as it is if the move fails.
    pub(crate) fn step(&mut self, machine: &mut Machine<'_>) -> Option<(Actor, Result<(), Halt>)> {
        let actor = self.choose_actor(machine)?;
        self.time += 1;
        let (random, operations) = (&mut self.random, machine.code.calls.len() as u32);
        if random.usize(..48.max(self.time / 2)) == 0 && operations > 1 {
            self.favourite = random.bool().then(|| random.u32(..operations));
        }
        let is_call = matches!(actor, Actor::Caller(_));
        let favourite = self.favourite.filter(|_| is_call && random.bool());
        let mut choices = Choices::random(favourite.as_slice(), random.u64(..));
        self.before.clone_from(&self.state);
        let work = machine.work();
        let result = machine.step(&mut self.state, actor, &mut choices);
        self.work += machine.work() - work;
        if let Ok(()) | Err(Halt::Violation(_)) = result {
            self.moves.push(choices.as_move(actor));
            self.running = actor.thread().or(self.running);
        } else {
            std::mem::swap(&mut self.state, &mut self.before);
            self.running = self.running.filter(|_| actor.thread().is_none());
        }
        Some((actor, result))
    }
}
