//! The search of every execution of one scope. It can pause and go on.

use std::collections::VecDeque;
use std::rc::Rc;

use super::schedule::Schedule;
use super::visited::{Visit, Visited};
use crate::explore::machine::{
    Actor, Choices, Code, Excess, Halt, Lesson, Machine, Setting, Shortfall, State,
};
use crate::limits::{Limits, Stop};

/// The work between two looks at the limits.
const STRIDE: u64 = 500;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
    /// Needs the least memory.
    Depth,
    /// Finds the shortest execution, even if the scope has endless ones.
    Breadth,
}

pub(crate) enum Turn {
    Paused,
    Exhausted,
    Hit(Schedule),
    Stopped(Stop),
}

/// Why a state is not expanded to the end.
enum Interruption {
    Hit(Box<Schedule>),
    Learnt(Lesson),
}

pub(crate) struct Search<'a> {
    pub(crate) machine: Machine<'a>,
    order: Order,
    visited: Visited,
    frontier: VecDeque<(Box<State>, Visit)>,
    /// Buffers of states that are no longer needed.
    #[expect(clippy::vec_box, reason = "states move between here and the frontier")]
    spare: Vec<Box<State>>,
    state_bytes: usize,
    has_passed_init: bool,
    /// Of the attempts that a lesson has ended.
    past_work: u64,
}

impl<'a> Search<'a> {
    pub(crate) fn new(code: &Rc<Code<'a>>, setting: Setting, order: Order) -> Result<Self, Excess> {
        let machine = Machine::new(code, setting)?;
        Ok(Self {
            frontier: VecDeque::from([(Box::new(machine.start()), Visit::default())]),
            machine,
            order,
            visited: Visited::new(),
            spare: Vec::new(),
            state_bytes: 0,
            has_passed_init: false,
            past_work: 0,
        })
    }

    pub(crate) fn states(&self) -> u64 {
        self.visited.len() as u64
    }

    pub(crate) fn gaps(&self) -> &[Shortfall] {
        &self.machine.gaps
    }

    pub(crate) fn work(&self) -> u64 {
        self.past_work + self.machine.work() + self.states() / 8
    }

    pub(crate) fn bytes(&self) -> usize {
        let held = self.frontier.len() + self.spare.len();
        self.visited.bytes() + self.machine.bytes() + held * self.state_bytes
    }

    /// Goes on for about `work` units. The caller holds `other_bytes` besides.
    pub(crate) fn advance(&mut self, work: u64, limits: &Limits, other_bytes: usize) -> Turn {
        let end = self.work().saturating_add(work);
        while self.work() < end {
            if let Err(stop) = limits.check(self.bytes() + other_bytes) {
                return Turn::Stopped(stop);
            }
            let pause = end.min(self.work() + STRIDE);
            while self.work() < pause {
                let next = match self.order {
                    Order::Depth => self.frontier.pop_back(),
                    Order::Breadth => self.frontier.pop_front(),
                };
                let Some((state, visit)) = next else {
                    if !self.has_passed_init && self.gaps().is_empty() {
                        self.machine.note_gap((None, Excess::EndlessInit));
                    }
                    return Turn::Exhausted;
                };
                match self.expand(&state, visit) {
                    Ok(()) => self.spare.push(state),
                    Err(Interruption::Hit(schedule)) => return Turn::Hit(*schedule),
                    Err(Interruption::Learnt(lesson)) => self.restart(lesson),
                }
            }
        }
        Turn::Paused
    }

    fn restart(&mut self, lesson: Lesson) {
        let mut setting = self.machine.setting.clone();
        setting.assumptions.learn(lesson);
        match Self::new(&self.machine.code, setting, self.order) {
            Ok(search) => {
                *self = Self {
                    past_work: self.work(),
                    ..search
                };
            }
            Err(excess) => self.machine.note_gap((None, excess)),
        }
    }

    fn expand(&mut self, state: &State, from: Visit) -> Result<(), Interruption> {
        self.state_bytes = self.state_bytes.max(state.bytes());
        self.has_passed_init |= state.is_initialised();
        let mut choices = Choices::default();
        for actor in self.machine.actors(state) {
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
    ) -> Result<(), Interruption> {
        let mut next = self.spare.pop().unwrap_or_default();
        State::clone_from(&mut next, state);
        match self.machine.step(&mut next, actor, choices) {
            Ok(()) => {
                self.machine.finish_key(&next);
                let (_, visit) =
                    (self.visited).insert(self.machine.key(), from, actor, choices.made());
                if let Some(visit) = visit {
                    self.frontier.push_back((next, visit));
                    return Ok(());
                }
            }
            Err(Halt::Blocked(_) | Halt::Gap(_)) => {}
            Err(Halt::Learnt(lesson)) => return Err(Interruption::Learnt(lesson)),
            Err(Halt::Violation(_)) => {
                let mut moves = self.visited.path(from);
                moves.push(choices.as_move(actor));
                let setting = self.machine.setting.clone();
                return Err(Interruption::Hit(Box::new(Schedule { setting, moves })));
            }
        }
        self.spare.push(next);
        Ok(())
    }
}
