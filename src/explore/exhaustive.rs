//! The search of every execution of one scope. It can pause and go on.

use std::collections::VecDeque;
use std::rc::Rc;

use super::machine::{
    Actor, Choices, Code, Excess, Halt, Key, Machine, Move, Reductions, Scope, State,
};
use super::schedule::Schedule;
use super::visited::{Visit, Visited};
use crate::ir::Pc;
use crate::limits::{Limits, Stop};

/// States that are expanded between two looks at the limits.
const STRIDE: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Order {
    /// Needs the least memory.
    Depth,
    /// Finds the shortest execution, even if the scope has endless ones.
    Breadth,
    /// Finds an execution with the fewest switches between threads.
    FewestSwitches,
}

pub(super) enum Turn {
    Paused,
    Exhausted,
    Hit(Schedule),
    Stopped(Stop),
}

pub(super) struct Search<'a> {
    pub(super) machine: Machine<'a>,
    order: Order,
    visited: Visited,
    frontier: VecDeque<(State, Visit)>,
    /// States whose moves of the same thread are done, and whose switches wait for the frontier.
    before_switch: Vec<(State, Visit)>,
    /// Buffers of states that are no longer needed.
    spare: Vec<State>,
    key: Key,
    state_bytes: usize,
    pub(super) gaps: Vec<(Option<Pc>, Excess)>,
}

impl<'a> Search<'a> {
    pub(super) fn new(
        code: &Rc<Code<'a>>,
        scope: Scope,
        reductions: Reductions,
        order: Order,
    ) -> Self {
        let mut search = Self {
            machine: Machine::new(code, scope, reductions),
            order,
            visited: Visited::new(),
            frontier: VecDeque::new(),
            before_switch: Vec::new(),
            spare: Vec::new(),
            key: Key::default(),
            state_bytes: 0,
            gaps: Vec::new(),
        };
        match search.machine.start() {
            Ok(start) => search.frontier.push_back((start, Visit::default())),
            Err(_) => search.gaps.push((None, Excess::Instances)),
        }
        search
    }

    pub(super) fn states(&self) -> u64 {
        self.visited.len() as u64
    }

    pub(super) fn bytes(&self) -> usize {
        let held = self.frontier.len() + self.before_switch.len() + self.spare.len();
        self.visited.bytes() + self.machine.bytes() + held * self.state_bytes
    }

    /// Goes on for about `work` units. The caller holds `other_bytes` besides.
    pub(super) fn advance(&mut self, work: u64, limits: &Limits, other_bytes: usize) -> Turn {
        let end = self.machine.work().saturating_add(work);
        while self.machine.work() < end {
            if let Err(stop) = limits.check(self.bytes() + other_bytes) {
                return Turn::Stopped(stop);
            }
            for _ in 0..STRIDE {
                if self.frontier.is_empty() && self.before_switch.is_empty() {
                    return Turn::Exhausted;
                }
                if let Err(schedule) = self.expand_next() {
                    return Turn::Hit(schedule);
                }
            }
        }
        Turn::Paused
    }

    fn expand_next(&mut self) -> Result<(), Schedule> {
        let next = match self.order {
            Order::Depth => self.frontier.pop_back(),
            Order::Breadth | Order::FewestSwitches => self.frontier.pop_front(),
        };
        let Some((state, visit)) = next else {
            for (state, visit) in std::mem::take(&mut self.before_switch) {
                self.expand(&state, visit, true)?;
            }
            return Ok(());
        };
        self.state_bytes = self.state_bytes.max(state.bytes());
        self.expand(&state, visit, false)?;
        if self.order == Order::FewestSwitches {
            self.before_switch.push((state, visit));
        } else {
            self.spare.push(state);
        }
        Ok(())
    }

    /// Makes the moves that count as a switch, or else all others.
    fn expand(&mut self, state: &State, from: Visit, switches: bool) -> Result<(), Schedule> {
        let mut choices = Choices::default();
        for actor in self.machine.actors(state) {
            let last = state.client.last_thread;
            if switches
                != last
                    .zip(actor.thread())
                    .is_some_and(|(last, next)| last != next)
            {
                continue;
            }
            loop {
                self.try_move(state, from, actor, &mut choices)?;
                if !choices.advance() {
                    break;
                }
            }
        }
        Ok(())
    }

    fn try_move(
        &mut self,
        state: &State,
        from: Visit,
        actor: Actor,
        choices: &mut Choices,
    ) -> Result<(), Schedule> {
        let mut next = self.spare.pop().unwrap_or_default();
        next.clone_from(state);
        match self.machine.step(&mut next, actor, choices) {
            Ok(()) => {
                let client = actor
                    .thread()
                    .filter(|&thread| usize::from(thread) != next.init_thread());
                if self.order == Order::FewestSwitches && client.is_some() {
                    next.client.last_thread = client;
                }
                self.machine.write_key(&mut next, &mut self.key);
                if let Some(visit) =
                    self.visited
                        .insert(self.key.bytes(), from, actor, choices.made())
                {
                    self.frontier.push_back((next, visit));
                    return Ok(());
                }
            }
            Err(Halt::Blocked) => {}
            Err(Halt::Gap(pc, excess)) => {
                if !self.gaps.contains(&(pc, excess)) {
                    self.gaps.push((pc, excess));
                }
            }
            Err(Halt::Violation(_)) => {
                let mut moves = self.visited.path(from);
                moves.push(Move {
                    actor,
                    picks: choices.made().into(),
                });
                return Err(Schedule {
                    scope: self.machine.scope,
                    moves,
                });
            }
        }
        self.spare.push(next);
        Ok(())
    }
}
