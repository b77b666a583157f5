//! One move: a free, or as many instructions of one thread as need no interleaving.
//!
//! A thread's step is a transaction in Lipton's sense: right movers, at most one action that is
//! no mover, then left movers. It may end early at any point, which only adds interleavings.

use std::rc::Rc;

use super::{Actor, Choices, Code, Excess, Halt, Machine, Origin, State, StepReport, Wait};
use crate::explore::monitor::Mover;
use crate::explore::script::Action;
use crate::explore::value::Value;
use crate::ir::{Op, Order, Pc, Place};

/// A step ends after this many instructions or choices, so that the search sees loops as cycles.
const MAX_INSTRUCTIONS: u32 = 512;
const MAX_CHOICES: usize = 6;

/// A call, or `init`, is taken to run without end after so many steps that stray.
const MAX_STRAYS: u16 = 8;
const MAX_STRAYS_OF_INIT: u16 = 1000;

/// A thread that is taking a step.
pub(super) struct Run<'r, 'a> {
    pub(super) machine: &'r mut Machine<'a>,
    pub(super) code: &'r Code<'a>,
    pub(super) state: &'r mut State,
    pub(super) choices: &'r mut Choices,
    pub(super) thread: usize,
    /// Where the thread's frame starts among the registers.
    pub(super) frame: usize,
    /// What the running instruction has chosen, for the script.
    pub(super) pick: Option<Value>,
    pub(super) behind: usize,
    /// Whether an event may have allowed a free that has not happened yet.
    pub(super) unsettled: bool,
    has_strayed: bool,
}

impl Machine<'_> {
    /// Makes a move, and drops what nothing can reach any more. After an error, the state has no
    /// meaning.
    pub(crate) fn step(
        &mut self,
        state: &mut State,
        actor: Actor,
        choices: &mut Choices,
    ) -> Result<(), Halt> {
        self.effort += 8 + state.bytes() as u64 / 256;
        self.report = StepReport::default();
        match actor {
            Actor::Reclaimer => self.reclaim(state, choices)?,
            Actor::Buffer(thread) => {
                state
                    .weak
                    .iter_mut()
                    .for_each(|weak| weak.flush(&mut state.heap, thread));
                self.free_all(state)?;
            }
            Actor::Caller(thread) | Actor::Runner(thread) => {
                let client = &mut state.client;
                let preempts = client.running.is_some_and(|other| other != thread);
                client.preemptions_left = client
                    .preemptions_left
                    .map(|left| left - u8::from(preempts));
                let code = Rc::clone(&self.code);
                let mut run = Run {
                    machine: self,
                    code: &code,
                    state,
                    choices,
                    thread: thread.into(),
                    frame: usize::from(thread) * code.frame.len(),
                    pick: None,
                    behind: 0,
                    unsettled: false,
                    has_strayed: false,
                };
                run.transaction(actor)?;
                let is_counted = state.client.preemptions_left.is_some();
                state.client.running = state.threads[usize::from(thread)]
                    .pc
                    .filter(|_| is_counted)
                    .map(|_| thread);
            }
        }
        if let Some(weak) = &mut state.weak {
            weak.bound_buffers(&mut state.heap);
            if std::mem::take(&mut weak.has_overflowed) {
                self.note_gap((None, Excess::Staleness));
            }
            self.record(state, |_| None);
        }
        self.walk(state)
    }
}

impl Run<'_, '_> {
    fn transaction(&mut self, actor: Actor) -> Result<(), Halt> {
        let code = self.code;
        let fuses = self.machine.setting.reductions.fusion;
        // Whether only left movers may follow.
        let mut committed;
        let (mut length, mut has_looped) = (0, false);
        if let Some(pc) = self.state.threads[self.thread].pc {
            committed = code.program.code[pc].atomic;
            self.unsettled = committed;
        } else {
            let invoked = self.invoke_operation(actor);
            committed = !invoked.map_err(|halt| self.noted(None, halt))?.right;
            length += 1;
        }

        let is_long_move = self.chooses_long_move(actor);
        while let Some(pc) = self.state.threads[self.thread].pc {
            let is_atomic = code.program.code[pc].atomic;
            if self.unsettled && self.machine.may_free_at(pc) {
                self.settle()?;
            }
            let must_end = if is_atomic {
                !fuses
                    || self.machine.may_free_at(pc) && self.machine.reclaimer_has_work(self.state)
            } else if code.facts[pc].opens_block {
                // The block may turn out not to happen, and what came before it must then stand.
                committed = true;
                true
            } else if is_long_move || self.machine.setting.scope.stops_at_cas {
                !is_long_move && matches!(code.program.code[pc].op, Op::Cas { .. })
            } else {
                let mover = self.mover(pc);
                let must_end = !fuses || committed && !mover.left;
                committed |= !mover.right;
                must_end
            };
            let is_long = length == MAX_INSTRUCTIONS || self.choices.count() >= MAX_CHOICES;
            if length > 0 && (must_end || is_long || has_looped && !is_atomic) {
                return Ok(());
            }
            self.machine.effort += 1;
            match self.execute(pc) {
                Ok(next) => self.state.threads[self.thread].pc = next,
                Err(Halt::Blocked(_)) if is_atomic => return Err(Halt::Blocked(Wait::Lock)),
                // Such an instruction has done nothing, and other threads may see what came before.
                Err(Halt::Blocked(_) | Halt::Gap(_)) if length > 0 && !is_atomic => return Ok(()),
                Err(halt @ Halt::Blocked(_)) => return Err(halt),
                Err(halt) => {
                    self.record_step();
                    return Err(self.noted(Some(pc), halt));
                }
            }
            // A store that has left a buffer may allow a free.
            self.unsettled |= self
                .state
                .weak
                .as_ref()
                .is_some_and(|it| !it.flushed.is_empty());
            self.record_step();
            length += 1;
            has_looped =
                self.machine.ends_steps_at_loops && self.state.threads[self.thread].pc <= Some(pc);
        }
        if self.unsettled {
            self.settle()?;
        }
        Ok(())
    }

    fn chooses_long_move(&mut self, actor: Actor) -> bool {
        let choice = match (self.state.client.preemptions_left, actor) {
            _ if !self.machine.setting.scope.has_long_moves => 0,
            _ if self.machine.setting.scope.has_straggler => {
                self.choices.forced((self.thread != 0).into())
            }
            (Some(left), _) => self.choices.forced((left == 0).into()),
            (None, Actor::Caller(_)) => self.choices.pick(2),
            (None, _) => self.choices.pick_rarely(2),
        };
        choice == 1
    }

    fn noted(&mut self, pc: Option<Pc>, halt: Halt) -> Halt {
        if let Halt::Gap(excess) = halt {
            self.machine.note_gap((pc, excess));
        }
        halt
    }

    fn record_step(&mut self) {
        let (thread, pick) = (self.thread, self.pick.take());
        let behind = std::mem::take(&mut self.behind);
        self.machine.record(self.state, |recorder| {
            let pick = pick.map(|value| recorder.pick(value));
            Some(Action::Step {
                thread,
                pick,
                behind,
            })
        });
    }

    /// Notes that a loop has allocated, or has counted beyond the program's constants.
    pub(super) fn stray(&mut self) -> Result<(), Halt> {
        let most = match self.thread == self.state.init_thread() {
            true => MAX_STRAYS_OF_INIT,
            false => MAX_STRAYS,
        };
        let strays = &mut self.state.threads[self.thread].strays;
        if !std::mem::replace(&mut self.has_strayed, true) {
            if *strays == most {
                return Err(Halt::Gap(Excess::Growth));
            }
            *strays += 1;
        }
        Ok(())
    }

    fn access_mover(&self, place: Place, writes: bool) -> Mover {
        let Value::Pointer(id, displacement) = self.value(place.base) else {
            // It has no meaning, or fails whenever it runs.
            return Mover::BOTH;
        };
        let offset = (displacement as i32).wrapping_add(place.offset);
        let assumptions = &self.machine.setting.assumptions;
        match (self.state.heap.object(id), id.global()) {
            (Some(object), _) if object.private => Mover::BOTH,
            _ if writes => Mover::NEITHER,
            // A later load finds the same value, or else a freed node.
            (Some(object), _) if !assumptions.is_mutable(object.class, offset) => Mover::RIGHT,
            (_, Some(global)) if !assumptions.is_mutable(Code::class_of_global(global), offset) => {
                Mover::BOTH
            }
            _ => Mover::NEITHER,
        }
    }

    fn mover(&self, pc: Pc) -> Mover {
        if self.thread == self.state.init_thread()
            && (self.machine.frees_eagerly || self.code.is_implementation())
        {
            return Mover::BOTH;
        }
        let all = |mover: Mover, place, writes| mover.and(self.access_mover(place, writes));
        let laws = &self.code.laws;
        match &self.code.program.code[pc].op {
            // The order of the run is also the order of all `seq_cst` events.
            Op::Load {
                order: Order::SeqCst,
                ..
            }
            | Op::Store {
                order: Order::SeqCst,
                ..
            }
            | Op::Fence {
                order: Order::SeqCst,
                ..
            }
            | Op::Update { .. }
                if self.machine.model.is_some() =>
            {
                Mover::NEITHER
            }
            Op::Load { words, .. } => (words.iter()).fold(Mover::BOTH, |it, w| all(it, w.1, false)),
            Op::Store { words, .. } => words.iter().fold(Mover::BOTH, |it, w| all(it, w.0, true)),
            Op::Update { place, .. } => self.access_mover(*place, true),
            // Who holds a lock matters to progress, so every state between two of these is kept.
            Op::Cas { .. } | Op::Lock { .. } | Op::Unlock { .. } => Mover::NEITHER,
            // If a later `new` or an earlier `delete` changes what another thread's step does,
            // then that step meets a free address, which is a violation too.
            Op::New { .. } => Mover::RIGHT,
            Op::Delete { pointer, .. } => {
                let object =
                    (self.value(*pointer).object()).and_then(|id| self.state.heap.object(id));
                match object.is_some_and(|object| object.origin == Origin::Client) {
                    true => Mover::NEITHER,
                    false => Mover::LEFT,
                }
            }
            Op::Invoke { call, .. } => laws.invocations[*call],
            Op::Exit { .. } | Op::Return { .. } if self.is_in_call() => {
                let call = self.state.threads[self.thread].in_call;
                call.map_or(Mover::BOTH, |call| laws.exits[call])
            }
            Op::Return { .. } => Mover::LEFT,
            Op::ListAdd { element, .. } if self.value(*element) == Value::Undefined => {
                Mover::NEITHER
            }
            _ => Mover::BOTH,
        }
    }

    fn is_in_call(&self) -> bool {
        self.state.threads[self.thread].in_call.is_some()
    }
}
