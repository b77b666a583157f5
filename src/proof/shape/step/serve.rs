//! The steps that only an implementation has: the client's calls, frees, and the ghost state.

use super::{Run, Runs, Sink};
use crate::ir::{Operation, Role};
use crate::observer::{EventKind, RETIRE, StateId};
use crate::proof::client::{Client, FORBIDDEN, Happening, NOT_RETIRED, Stage};
use crate::proof::notes::Note;
use crate::proof::shape::heap::Heap;
use crate::proof::shape::label::UNCLAIMED;
use crate::proof::shape::plan::{Checked, Plan};
use crate::proof::shape::view::View;
use crate::proof::value::Value;

impl Plan<'_> {
    /// A thread that has done nothing is one of the tracked threads, or none of them.
    pub(super) fn start_threads(
        &self,
        client: &Client<'_>,
        view: &View,
        sink: &mut impl Sink,
    ) -> Checked<()> {
        for held in (0..client.threads)
            .map(|thread| 1 << (self.layout.ghosts.identity + thread))
            .chain([0])
        {
            let mut view = view.clone();
            view.heap.held = held;
            view.stage = Stage::first(self.facts.program);
            self.emit(&mut view, sink)?;
        }
        Ok(())
    }

    /// Starts each call that the client may make next, or lets the last one return.
    pub(super) fn serve(
        &self,
        client: &Client<'_>,
        view: &View,
        runs: &mut Runs,
        sink: &mut impl Sink,
    ) -> Checked<()> {
        let operations = &self.facts.program.operations;
        let thread = self.tracked_thread(client, &view.heap);
        if let Stage::Returning(at) = view.stage {
            let operation = &operations[usize::from(at)];
            let exit = Happening::new(EventKind::Exit, thread, &[]);
            for mut run in self.happen(client, Run::new(view.clone(), operation.entry), &exit)? {
                self.end_call(&mut run, operation.role, sink)?;
            }
            return Ok(());
        }
        for operation in operations {
            let is_over =
                operation.role == Role::Part && thread.is_some_and(|it| client.ends_with(it));
            if view.stage.allows(operation.role) && !is_over {
                for arguments in client
                    .argument_lists(self.facts.program, operation)
                    .map_err(|refusal| self.refusal(operation.entry, refusal))?
                {
                    self.call(client, view, operation, &arguments, runs)?;
                }
            }
        }
        Ok(())
    }

    /// The return of a call is a step of its own if the observer hears it.
    pub(super) fn return_to_client(
        &self,
        client: &Client<'_>,
        run: &mut Run,
        sink: &mut impl Sink,
    ) -> Checked<()> {
        let at = self.facts.flow.operation[run.pc].unwrap_or_default();
        let operation = &self.facts.program.operations[at];
        let exit = Happening::new(
            EventKind::Exit,
            self.tracked_thread(client, &run.view.heap),
            &[],
        );
        if operation.role.event(self.facts.scheme).is_none() || client.ignores(&exit) {
            return self.end_call(run, operation.role, sink);
        }
        run.view.stage = Stage::returning(self.facts.program, self.facts.scheme, at);
        self.commit(run, None, sink)?;
        self.emit(&mut run.view, sink)
    }

    /// `delete` of a client's address.
    pub(super) fn free_address(
        &self,
        client: &Client<'_>,
        mut run: Box<Run>,
        address: Value,
    ) -> Checked<Runs> {
        self.notes.add(run.pc, Note::Disposes);
        if let Value::Address(tracked) = address {
            let retired = self.layout.ghosts.retired + usize::from(tracked);
            if run.view.heap.shared[retired] != Value::Int(1) {
                return Err(self.refusal(run.pc, NOT_RETIRED));
            }
            run.write_slot(retired, Value::Int(0), false);
        }
        self.happen(
            client,
            run,
            &Happening::new(EventKind::Free, None, &[address]),
        )
    }

    /// Shows the other threads which records are a tracked thread's. A thread that
    /// has locked the record which a thread-local names also claims it.
    pub(super) fn update_ghosts(&self, client: &Client<'_>, run: &mut Run) {
        let ghosts = &self.layout.ghosts;
        let thread = self.tracked_thread(client, &run.view.heap);
        let linked = run.view.heap.linked();
        for (at, &local) in ghosts.records.iter().enumerate() {
            let record = run.view.locals.get(local).node();
            if let Some(thread) = thread {
                let mirror = ghosts.mirrors + thread * ghosts.records.len() + at;
                run.write_slot(
                    mirror,
                    record
                        .filter(|&id| linked.has(id))
                        .map_or(Value::Null, Value::Node),
                    false,
                );
            }
            let (Some(id), heap) = (record, &mut run.view.heap) else {
                continue;
            };
            let holds_lock = !heap[id].label.may & self.layout.unowned & !UNCLAIMED != 0;
            if holds_lock && heap[id].label.may(UNCLAIMED) {
                run.log.save(heap, id, UNCLAIMED, run.pc);
                heap[id].label.may &= !UNCLAIMED;
            }
        }
    }

    fn end_call(&self, run: &mut Run, role: Role, sink: &mut impl Sink) -> Checked<()> {
        run.view.stage = Stage::Ready;
        self.commit(run, None, sink)?;
        if role == Role::Part {
            Ok(())
        } else {
            self.emit(&mut run.view, sink)
        }
    }

    fn call(
        &self,
        client: &Client<'_>,
        view: &View,
        operation: &Operation,
        arguments: &[Value],
        runs: &mut Runs,
    ) -> Checked<()> {
        let mut run = Run::new(view.clone(), operation.entry);
        run.view
            .locals
            .enter(self.facts.program, &self.facts.usage, operation.entry);
        for (&parameter, &argument) in operation.parameters.iter().zip(arguments) {
            run.view.locals.set(parameter, argument);
        }
        let call = operation.role.event(self.facts.scheme);
        if let (Some(RETIRE), [Value::Address(tracked)]) = (call, arguments) {
            let retired = self.layout.ghosts.retired + usize::from(*tracked);
            if view.heap.shared[retired] == Value::Int(1) {
                return Ok(());
            }
            run.write_slot(retired, Value::Int(1), true);
            run.committed = true;
        }
        let thread = self.tracked_thread(client, &view.heap);
        match call.map(|call| Happening::new(EventKind::Call(call), thread, arguments)) {
            Some(event) if !client.ignores(&event) => {
                run.committed = true;
                runs.extend(self.happen(client, run, &event)?);
            }
            _ => runs.push(run),
        }
        Ok(())
    }

    /// Follows each transition of the observer.
    fn happen(&self, client: &Client<'_>, run: Box<Run>, event: &Happening) -> Checked<Runs> {
        let slot = self.layout.ghosts.state;
        let Value::Int(state) = run.view.heap.shared[slot] else {
            unreachable!("the ghost holds a state")
        };
        let follow = |next: StateId| {
            if client.observer.states[next].bad {
                return Err(self.refusal(run.pc, FORBIDDEN));
            }
            let mut run = run.fork();
            run.write_slot(slot, Value::Int(next.raw() as i16), false);
            Ok(run)
        };
        client
            .after(StateId::new(state as usize), event)
            .into_iter()
            .map(follow)
            .collect()
    }

    fn tracked_thread(&self, client: &Client<'_>, heap: &Heap) -> Option<usize> {
        (0..client.threads)
            .find(|thread| heap.held >> (self.layout.ghosts.identity + thread) & 1 != 0)
    }
}
