//! The search of every execution of one scope. It can pause and go on.

use std::collections::VecDeque;
use std::rc::Rc;

use super::graph::{Graph, Traits};
use super::schedule::Schedule;
use super::visited::{Visit, Visited};
use crate::explore::machine::{
    Actor, Choices, Code, Excess, Halt, Lesson, Machine, Setting, Shortfall, State, Wait,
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
    /// Each with its number.
    frontier: VecDeque<(Box<State>, Visit, u32)>,
    /// The moves between the states, if someone has asked for them.
    graph: Option<Graph>,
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
            frontier: VecDeque::from([(Box::new(machine.start()), Visit::default(), 0)]),
            graph: None,
            machine,
            order,
            visited: Visited::new(),
            spare: Vec::new(),
            state_bytes: 0,
            has_passed_init: false,
            past_work: 0,
        })
    }

    /// Keeps what [`Self::traps`] and [`Self::cycles`] need. The scope must count its calls.
    pub(crate) fn with_graph(self) -> Self {
        Self {
            graph: Some(Graph::default()),
            ..self
        }
    }

    /// After the search is exhausted: executions after which no running call returns in its scope.
    pub(crate) fn traps(&self) -> impl Iterator<Item = Schedule> {
        self.shortest_first(self.graph.iter().flat_map(Graph::traps).collect())
    }

    /// Likewise: executions after which the running calls may go on for ever.
    pub(crate) fn cycles(&self) -> impl Iterator<Item = Schedule> {
        self.shortest_first(self.graph.iter().flat_map(Graph::cycles).collect())
    }

    fn shortest_first(&self, mut visits: Vec<Visit>) -> impl Iterator<Item = Schedule> {
        visits.sort_by_cached_key(|&visit| self.visited.path(visit).len());
        visits.into_iter().map(|visit| self.schedule(visit))
    }

    fn schedule(&self, visit: Visit) -> Schedule {
        Schedule {
            setting: self.machine.setting.clone(),
            moves: self.visited.path(visit),
        }
    }

    pub(crate) fn states(&self) -> u64 {
        self.visited.len() as u64
    }

    pub(crate) fn gaps(&self) -> &[Shortfall] {
        &self.machine.gaps
    }

    pub(crate) fn work(&self) -> u64 {
        self.past_work + self.machine.work() + self.states() / 4
    }

    pub(crate) fn bytes(&self) -> usize {
        let held = self.frontier.len() + self.spare.len();
        self.visited.bytes()
            + self.machine.bytes()
            + self.graph.as_ref().map_or(0, Graph::bytes)
            + held * self.state_bytes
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
                let Some((state, visit, number)) = next else {
                    if !self.has_passed_init && self.gaps().is_empty() {
                        self.machine.note_gap((None, Excess::EndlessInit));
                    }
                    return Turn::Exhausted;
                };
                match self.expand(&state, visit) {
                    Ok(traits) => {
                        self.graph
                            .iter_mut()
                            .for_each(|it| it.add_node(number, visit, traits));
                        self.spare.push(state);
                    }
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
                    graph: self.graph.as_ref().map(|_| Graph::default()),
                    ..search
                };
            }
            Err(excess) => {
                self.machine.note_gap((None, excess));
                self.graph = None;
            }
        }
    }

    fn expand(&mut self, state: &State, from: Visit) -> Result<Traits, Interruption> {
        self.state_bytes = self.state_bytes.max(state.bytes());
        self.has_passed_init |= state.is_initialised();
        let mut traits = Traits::empty();
        traits.set(Traits::BUSY, state.threads.iter().any(|it| it.pc.is_some()));
        traits.set(Traits::EXCLUSIVE, self.machine.exclusive(state).is_some());
        let mut choices = Choices::default();
        for actor in self.machine.actors(state) {
            let (mut waits, mut moves) = (false, false);
            loop {
                match self.try_move(state, from, actor, &mut choices) {
                    Ok(()) => moves = true,
                    Err(Halt::Blocked(wait)) => waits |= wait == Wait::Lock,
                    Err(Halt::Gap(_)) => traits |= Traits::OPEN,
                    Err(Halt::Learnt(lesson)) => return Err(Interruption::Learnt(lesson)),
                    Err(Halt::Violation(_)) => {
                        let mut schedule = self.schedule(from);
                        schedule.moves.push(choices.as_move(actor));
                        return Err(Interruption::Hit(Box::new(schedule)));
                    }
                }
                if !choices.advance() {
                    break;
                }
            }
            if waits && !moves {
                traits |= Traits::WAITS;
            }
        }
        Ok(traits)
    }

    fn try_move(
        &mut self,
        state: &State,
        from: Visit,
        actor: Actor,
        choices: &mut Choices,
    ) -> Result<(), Halt> {
        let mut next = self.spare.pop().unwrap_or_default();
        State::clone_from(&mut next, state);
        let result = self.machine.step(&mut next, actor, choices);
        if result.is_ok() {
            self.machine.finish_key(&next);
            let (number, visit) =
                (self.visited).insert(self.machine.key(), from, actor, choices.made());
            if let Some(graph) = &mut self.graph {
                graph.add_edge(number, self.machine.report.failed_spuriously);
            }
            if let Some(visit) = visit {
                self.frontier.push_back((next, visit, number));
                return result;
            }
        }
        self.spare.push(next);
        result
    }
}
