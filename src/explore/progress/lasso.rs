//! Finds the concrete moves with which running calls go round in a circle, or up to a wait.

use std::collections::VecDeque;

use crate::collections::Map;
use crate::explore::machine::{Actor, Choices, Halt, Machine, Move, State, Wait};
use crate::explore::script::{Action, Spin};
use crate::graph::cycles;

const MAX_STATES: usize = 5_000;

/// The states that the running calls reach with no return, the nearest first.
#[derive(Default)]
struct Region {
    states: Vec<State>,
    /// For each state but the first, the state and the move that lead to it.
    parents: Vec<(usize, Move)>,
    edges: Vec<Vec<(usize, Move)>>,
    /// The first state in which a thread can only wait, with the move that it tries.
    wait: Option<(usize, Move)>,
}

impl Region {
    /// `only` is the thread that moves, if not all do. It may then wait for a grace period too.
    fn explore(machine: &mut Machine<'_>, start: State, only: Option<u8>) -> Self {
        let mut region = Self::default();
        let mut numbers = Map::default();
        region.add(machine, start, &mut numbers);
        while region.edges.len() < region.states.len().min(MAX_STATES) {
            let from = region.edges.len();
            let state = region.states[from].clone();
            region.edges.push(Vec::new());
            for actor in machine.actors(&state) {
                let is_running = |thread: u8| state.threads[usize::from(thread)].pc.is_some();
                let moves = match actor.thread() {
                    Some(thread) => is_running(thread) && only.is_none_or(|only| only == thread),
                    None => only.is_none(),
                };
                if moves {
                    region.expand(machine, from, actor, only.is_some(), &mut numbers);
                }
            }
        }
        region
    }

    fn add(
        &mut self,
        machine: &mut Machine<'_>,
        state: State,
        numbers: &mut Map<Vec<u8>, usize>,
    ) -> usize {
        machine.finish_key(&state);
        *numbers.entry(machine.key().to_vec()).or_insert_with(|| {
            self.states.push(state);
            self.states.len() - 1
        })
    }

    fn expand(
        &mut self,
        machine: &mut Machine<'_>,
        from: usize,
        actor: Actor,
        counts_grace: bool,
        numbers: &mut Map<Vec<u8>, usize>,
    ) {
        let (mut choices, mut wait, mut can_move) = (Choices::default(), None, false);
        loop {
            let mut next = self.states[from].clone();
            let result = machine.step(&mut next, actor, &mut choices);
            can_move |= result.is_ok();
            let report = machine.report;
            match result {
                Ok(()) if report.returned.is_none() && !report.failed_spuriously => {
                    let to = self.add(machine, next, numbers);
                    if to > self.parents.len() {
                        self.parents.push((from, choices.as_move(actor)));
                    }
                    self.edges[from].push((to, choices.as_move(actor)));
                }
                Err(Halt::Blocked(cause))
                    if cause == Wait::Lock || counts_grace && cause == Wait::GracePeriod =>
                {
                    wait.get_or_insert((from, choices.as_move(actor)));
                }
                _ => {}
            }
            if !choices.advance() {
                break;
            }
        }
        if !can_move && self.wait.is_none() && machine.exclusive(&self.states[from]).is_none() {
            self.wait = wait;
        }
    }

    fn path_to(&self, mut state: usize) -> VecDeque<Move> {
        let mut moves = VecDeque::new();
        while let Some((parent, step)) = state.checked_sub(1).map(|at| &self.parents[at]) {
            moves.push_front(step.clone());
            state = *parent;
        }
        moves
    }

    /// The nearest state on a cycle in which no thread is inside an atomic block.
    fn first_on_cycle(&self, machine: &Machine<'_>) -> Option<usize> {
        let expanded: Vec<usize> = (0..self.edges.len()).collect();
        let on_cycles = cycles(&expanded, |from| self.edges[from].iter().map(|edge| edge.0));
        let is_visible = |state: &usize| machine.exclusive(&self.states[*state]).is_none();
        on_cycles.concat().into_iter().filter(is_visible).min()
    }

    /// A shortest cycle through the first state.
    fn round(&self) -> Option<VecDeque<Move>> {
        (self.edges.iter().enumerate()).find_map(|(from, edges)| {
            let mut moves = self.path_to(from);
            moves.push_back(edges.iter().find(|edge| edge.0 == 0)?.1.clone());
            Some(moves)
        })
    }
}

/// Makes the moves, and returns their actions.
fn record(machine: &mut Machine<'_>, state: &mut State, moves: VecDeque<Move>) -> Vec<Action> {
    let start = machine
        .recorder
        .as_ref()
        .map_or(0, |it| it.script.actions.len());
    for Move { actor, picks } in moves {
        let _ = machine.step(state, actor, &mut Choices::following(&picks));
    }
    (machine.recorder.as_mut()).map_or_else(Vec::new, |it| it.script.actions.split_off(start))
}

/// Leaves the state where the spin ends. The machine must be recording.
pub(super) fn find(machine: &mut Machine<'_>, state: &mut State, only: Option<u8>) -> Option<Spin> {
    // After one round each thread must be where it was, and a round should be one turn of a loop.
    machine.setting.reductions.symmetry = false;
    machine.ends_steps_at_loops = true;
    let explore = |machine: &mut Machine<'_>, state: &mut State| {
        let recorder = machine.recorder.take();
        let region = machine
            .walk(state)
            .map(|()| Region::explore(machine, state.clone(), only));
        machine.recorder = recorder;
        region.ok()
    };
    let region = explore(machine, state)?;
    let on_cycle = region.first_on_cycle(machine);
    if let Some((at, attempt)) =
        (region.wait.clone()).filter(|wait| on_cycle.is_none_or(|it| wait.0 <= it))
    {
        return Some(Spin {
            approach: record(machine, state, region.path_to(at)),
            blocked: attempt.actor.thread().map(usize::from),
            round: record(machine, &mut state.clone(), [attempt].into()),
        });
    }
    // Moves name addresses as the state does that they start from, so the round is found anew.
    let approach = record(machine, state, region.path_to(on_cycle?));
    let round = explore(machine, state)?.round()?;
    Some(Spin {
        approach,
        blocked: None,
        round: record(machine, state, round),
    })
}
