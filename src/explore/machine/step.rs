//! One move: a free, or as many instructions of one thread as need no interleaving.
//!
//! A thread's step is a transaction in Lipton's sense: right movers, at most one action that is
//! no mover, then left movers. It may end early at any point, which only adds interleavings.

use super::{Actor, Choices, Halt, Machine, State};
use crate::explore::monitor::Mover;
use crate::explore::script::Action;
use crate::explore::value::{Address, Value};
use crate::ir::{Op, Operand, Pc, Place};
use crate::observer::{Datum, EventKind, RETIRE};

/// A step ends after this many instructions or choices, so that the search sees loops as cycles.
const MAX_INSTRUCTIONS: u32 = 512;
const MAX_CHOICES: u32 = 4;

/// A thread that is taking a step.
pub(super) struct Run<'r, 'a> {
    pub(super) machine: &'r mut Machine<'a>,
    pub(super) state: &'r mut State,
    pub(super) choices: &'r mut Choices,
    pub(super) thread: usize,
    /// Where the thread's locals start among the state's words.
    pub(super) frame: usize,
    /// What the running instruction has chosen, for the record.
    pub(super) pick: Option<Value>,
    /// Whether an event may have allowed a free that has not happened yet.
    pub(super) unsettled: bool,
}

impl Machine<'_> {
    /// Makes a move. After an error, only the state's record has a meaning.
    pub(crate) fn step(
        &mut self,
        state: &mut State,
        actor: Actor,
        choices: &mut Choices,
    ) -> Result<(), Halt> {
        self.effort += 12 + state.bytes() as u64 / 256;
        let Some(thread) = actor.thread().map(usize::from) else {
            let retired = state.cells.retired;
            let address = (retired.iter().nth(choices.pick(retired.len()))).ok_or(Halt::Blocked)?;
            return self
                .try_free(state, address)
                .then_some(())
                .ok_or(Halt::Blocked);
        };
        let mut run = Run {
            frame: self.local_at(thread, 0.into()),
            machine: self,
            state,
            choices,
            thread,
            pick: None,
            unsettled: false,
        };
        run.transaction(actor)
    }

    /// The scheme frees a retired address, if the observers allow it.
    fn try_free(&mut self, state: &mut State, address: Address) -> bool {
        self.effort += 3;
        let allowed = self.monitor.allows_free(&state.observers, address);
        if allowed {
            self.announce(state, EventKind::Free, &[address.into()]);
            self.release(state, address);
            if let Some(record) = &mut state.record {
                record.actions.push(Action::Free(address));
            }
        }
        allowed
    }

    pub(super) fn release(&self, state: &mut State, address: Address) {
        state.cells.retired.remove(address);
        state.cells.private.remove(address);
        state.cells.free.insert(address);
        state.words[self.fields_at(address)].fill(Value::Undefined);
    }

    pub(super) fn announce(&mut self, state: &mut State, kind: EventKind, data: &[Datum]) {
        self.effort += 4;
        self.monitor.observe(&mut state.observers, kind, data);
        if let Some(record) = &mut state.record {
            record.events.push((kind, data.into()));
        }
    }
}

impl Run<'_, '_> {
    fn transaction(&mut self, actor: Actor) -> Result<(), Halt> {
        let program = self.machine.program;
        let fuses = self.machine.reductions.fusion;
        // Whether only left movers may follow.
        let mut committed;
        let mut length = 0;
        if let Some(pc) = self.state.threads[self.thread].pc {
            committed = program.code[pc].atomic;
            self.unsettled = committed;
        } else {
            committed = !self.invoke_operation(actor)?.right;
            length += 1;
        }

        let mut choices = 0;
        while let Some(pc) = self.state.threads[self.thread].pc {
            let instruction = &program.code[pc];
            if self.unsettled && self.machine.may_free_at(pc) {
                self.settle();
            }
            let must_end = if instruction.atomic {
                self.machine.reclaimer_has_work(self.state) && self.machine.may_free_at(pc)
            } else {
                let mover = self.mover(pc);
                let must_end = !fuses || committed && !mover.left;
                committed |= !mover.right;
                must_end
            };
            choices += u32::from(matches!(
                instruction.op,
                Op::Choose { .. } | Op::New { .. } | Op::ListTake { .. }
            ));
            if length > 0 && must_end || length == MAX_INSTRUCTIONS || choices > MAX_CHOICES {
                return Ok(());
            }
            length += 1;
            self.machine.effort += 1;
            let next = self.execute(pc);
            let pick = self.pick.take();
            if let Some(record) = &mut self.state.record {
                let thread = self.thread;
                record.actions.push(Action::Step { thread, pick });
            }
            self.state.threads[self.thread].pc = next.map_err(|halt| match halt {
                Halt::Gap(None, excess) => Halt::Gap(Some(pc), excess),
                halt => halt,
            })?;
        }
        if self.unsettled {
            self.settle();
        }
        Ok(())
    }

    /// Frees all that may be freed, if frees are eager. One pass is enough, since they are inert.
    fn settle(&mut self) {
        self.unsettled = false;
        if self.machine.frees_eagerly {
            for address in self.state.cells.retired.iter() {
                self.machine.try_free(self.state, address);
            }
        }
    }

    fn mover(&self, pc: Pc) -> Mover {
        let (code, laws) = (&self.machine.code, &self.machine.monitor.laws);
        if code.opens_block[pc] {
            return Mover::NEITHER;
        }
        match &self.machine.program.code[pc].op {
            Op::Load {
                from: Place::Shared(shared),
                ..
            } if code.is_constant[*shared] => Mover::BOTH,
            Op::Load { from: place, .. } | Op::Store { to: place, .. } => {
                match place.base().map(|base| self.value(Operand::Local(base))) {
                    Some(Value::Address(at)) if self.state.cells.private.contains(at) => {
                        Mover::BOTH
                    }
                    _ => Mover::NEITHER,
                }
            }
            // If a later `new` or an earlier `delete` changes what another thread's step does,
            // then that step meets a free address, which is a violation too.
            Op::New { .. } => Mover::RIGHT,
            Op::Delete { pointer, .. } => match self.value(*pointer) {
                Value::Address(at) if self.state.cells.client.contains(at) => Mover::NEITHER,
                _ => Mover::LEFT,
            },
            Op::Invoke {
                call: RETIRE,
                arguments,
                ..
            } if self.value(arguments[0]) == Value::Null => Mover::BOTH,
            Op::Invoke { call, .. } => laws.invocations[*call],
            Op::Exit { .. } => {
                (code.exit_of[pc].iter()).fold(Mover::BOTH, |all, &call| all.and(laws.exits[call]))
            }
            Op::Return { .. } => self.event().map_or(Mover::LEFT, |call| laws.exits[call]),
            Op::ListAdd { element, .. } if self.value(*element) == Value::Undefined => {
                Mover::NEITHER
            }
            // A step that ends in one of the last two leads nowhere, so what came before must stand.
            Op::Cas { .. } | Op::Block | Op::Unsupported { .. } => Mover::NEITHER,
            Op::Goto { .. }
            | Op::Assign { .. }
            | Op::Compute { .. }
            | Op::Branch { .. }
            | Op::Choose { .. }
            | Op::ListAdd { .. }
            | Op::ListRemove { .. }
            | Op::ListClear { .. }
            | Op::ListContains { .. }
            | Op::ListTake { .. }
            | Op::Fail { .. } => Mover::BOTH,
        }
    }
}
