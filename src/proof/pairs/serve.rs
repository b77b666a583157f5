//! The client's calls, and the events that the observer hears.

use smallvec::smallvec;

use super::Pairs;
use super::memory::OUTSIDE;
use super::state::{Known, MAX_SLOTS, Thread, View, World};
use super::step::{Run, Runs, one_each};
use crate::ir::{Operand, Operation, Role};
use crate::observer::{EventKind, RETIRE};
use crate::proof::client::{FORBIDDEN, Happening, NOT_RETIRED, Stage};
use crate::proof::fixpoint::{Obstacle, Output};
use crate::proof::locals::Locals;
use crate::proof::notes::Note;
use crate::proof::value::{Refusal, Value};

impl Pairs<'_> {
    pub(super) fn start_threads(&self, world: &World, out: &mut Output<Self>) {
        let mut thread = Thread {
            stage: Stage::first(self.program),
            locals: Locals::of_new_thread(self.program),
            ..Thread::default()
        };
        self.forget(&mut thread);
        let world = World {
            peer: self.summary(&thread),
            ..world.clone()
        };
        for is_peer in [false, true] {
            out.view(&Known::View(View {
                thread: Thread {
                    is_peer,
                    ..thread.clone()
                },
                world: world.clone(),
            }));
        }
    }

    /// Starts each call that the client may make next, or lets the last one return.
    pub(super) fn serve(
        &self,
        view: &View,
        runs: &mut Runs,
        out: &mut Output<Self>,
    ) -> Result<(), Obstacle> {
        let operations = &self.program.operations;
        if let Stage::Returning(at) = view.thread.stage {
            let operation = &operations[usize::from(at)];
            let exit = self.event(&view.thread, EventKind::Exit, &[]);
            let heard = self.happen(Run::new(view, operation.entry), &exit);
            for run in heard.map_err(|refusal| self.obstacle(operation.entry, refusal))? {
                self.end_call(view, run, operation.role, out);
            }
            return Ok(());
        }
        for operation in operations
            .iter()
            .filter(|operation| view.thread.stage.allows(operation.role))
        {
            let obstacle = |refusal| self.obstacle(operation.entry, refusal);
            for arguments in self
                .client
                .argument_lists(self.program, operation)
                .map_err(obstacle)?
            {
                runs.extend(self.call(view, operation, &arguments).map_err(obstacle)?);
            }
        }
        Ok(())
    }

    /// The return of a call is a step of its own if the observer hears it.
    pub(super) fn return_to_client(
        &self,
        from: &View,
        mut run: Box<Run>,
        result: Option<Operand>,
        out: &mut Output<Self>,
    ) -> Result<(), Refusal> {
        self.notes.add(run.pc, Note::Reached);
        result
            .map(|result| run.thread.locals.eval(result).defined())
            .transpose()?;
        let at = self.flow.operation[run.pc].unwrap_or_default();
        let operation = &self.program.operations[at];
        if operation.role.event(self.scheme).is_some()
            && self.is_step(&self.event(&run.thread, EventKind::Exit, &[]))
        {
            run.thread.stage = Stage::returning(self.program, self.scheme, at);
            self.commit(from, run, None, out);
        } else {
            self.end_call(from, run, operation.role, out);
        }
        Ok(())
    }

    pub(super) fn free(&self, mut run: Box<Run>, address: Value) -> Result<Runs, Refusal> {
        match address {
            Value::Null => return Ok(smallvec![run]),
            Value::Address(tracked) if run.world.retired >> tracked & 1 == 0 => {
                return Err(NOT_RETIRED);
            }
            Value::Address(tracked) => {
                run.world.retired &= !(1 << tracked);
                run.write(MAX_SLOTS + usize::from(tracked), false);
            }
            Value::Foreign => {}
            _ => return Err(OUTSIDE),
        }
        self.notes.add(run.pc, Note::Disposes);
        self.happen(run, &Happening::new(EventKind::Free, None, &[address]))
    }

    /// What follows the peer's `part` is covered by the views with another peer.
    fn end_call(&self, from: &View, mut run: Box<Run>, role: Role, out: &mut Output<Self>) {
        run.thread.stage = Stage::Ready;
        if role != Role::Part {
            self.commit(from, run, None, out);
        } else if !run.thread.is_peer {
            self.announce(from, &run, out);
        }
    }

    fn call(
        &self,
        view: &View,
        operation: &Operation,
        arguments: &[Value],
    ) -> Result<Runs, Refusal> {
        let mut run = Run::new(view, operation.entry);
        run.thread
            .locals
            .enter(self.program, &self.usage, operation.entry);
        for (&parameter, &argument) in operation.parameters.iter().zip(arguments) {
            run.thread.locals.set(parameter, argument);
        }
        if operation.role == Role::Part && run.thread.is_peer {
            (run.world.observer, run.world.since) = (None, 0);
        }
        let Some(call) = operation.role.event(self.scheme) else {
            return Ok(smallvec![run]);
        };
        if let (RETIRE, [Value::Address(tracked)]) = (call, arguments) {
            if run.world.retired >> tracked & 1 != 0 {
                return Ok(Runs::new());
            }
            run.world.retired |= 1 << tracked;
            run.write(MAX_SLOTS + usize::from(*tracked), true);
            run.committed = Some(operation.entry);
        }
        let event = self.event(&run.thread, EventKind::Call(call), arguments);
        if self.is_step(&event) {
            run.committed = Some(operation.entry);
        }
        self.happen(run, &event)
    }

    fn event(&self, thread: &Thread, kind: EventKind, arguments: &[Value]) -> Happening {
        Happening::new(
            kind,
            (thread.is_peer && self.client.threads == 1).then_some(0),
            arguments,
        )
    }

    fn is_step(&self, event: &Happening) -> bool {
        self.uses_permits || !self.client.ignores(event)
    }

    /// Follows each transition of the observer.
    fn happen(&self, run: Box<Run>, event: &Happening) -> Result<Runs, Refusal> {
        let Some(state) = run.world.observer else {
            return Ok(smallvec![run]);
        };
        let follow = |(mut run, next): (Box<Run>, _)| {
            if next != state {
                let is_noted = self.uses_permits && event.kind == EventKind::Call(RETIRE);
                let digest = run.world.numbers().fold(1, |digest: u16, number| {
                    digest.wrapping_mul(17).wrapping_add_signed(number)
                });
                run.world.since = if is_noted { digest } else { 0 };
                run.world.observer = Some(next);
            }
            if self.client.observer.states[next].bad {
                Err(FORBIDDEN)
            } else {
                Ok(run)
            }
        };
        one_each(run, self.client.after(state, event))
            .map(follow)
            .collect()
    }
}
