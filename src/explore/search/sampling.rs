//! Executions drawn at random, for bugs that need more calls than an exhaustive search reaches.

use std::rc::Rc;

use super::random_walk::Walk;
use super::schedule::Schedule;
use crate::explore::machine::{Assumptions, Code, Halt, Machine, Scope, Setting};

/// A machine's tables are dropped when they grow beyond this.
const MAX_TABLE_BYTES: usize = 8 << 20;

/// The work that a run may do for each of its moves, on average.
const WORK_OF_A_MOVE: u64 = 40;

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
        profile.work += if profile.machine.is_some() { 2 } else { work };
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
        while walk.time < profile.moves && walk.work < WORK_OF_A_MOVE * (walk.time as u64 + 100) {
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
