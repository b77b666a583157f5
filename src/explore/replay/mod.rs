//! Runs a script in a plain interpreter, which has none of the search's shortcuts. It rejects an
//! execution that cannot happen or that breaks nothing, and tells the story of any other.

mod cause;
mod instruction;
mod sequential;
mod watchers;
mod world;

use self::watchers::Watchers;
use self::world::{Cell, Location, Word, World, first_word};
use super::Problem;
use super::script::{Action, Script};
use super::value::{Address, Value};
use crate::ir::{Adt, Op, Role, StructId, Subject, Type};
use crate::observer::{CallId, Datum, Event, EventKind, NULL, RETIRE, Sort};
use crate::source::Span;
use crate::verdict::{ClientCall, Kind, NodeState, Stage, Step, Trace};

/// Why a replay ends.
enum End {
    Broken(Fault),
    Impossible(&'static str),
}

struct Fault {
    kind: Kind,
    message: String,
    /// The value that it is about.
    culprit: Option<Word>,
}

/// What a step did, as far as the cause of a bug may depend on it.
#[derive(Clone, Debug, Default)]
struct Note {
    read: Option<Location>,
    /// With the step that had written the old value.
    wrote: Vec<(Location, Option<usize>)>,
    /// The cells that an SMR call names.
    named: Vec<usize>,
    /// A comparison took an old pointer for a pointer to the new node in this cell.
    fooled: Option<usize>,
    /// For each cell, the threads that keep the scheme from freeing it after the step.
    guards: Vec<Vec<Option<usize>>>,
}

struct Replay<'a> {
    problem: Problem<'a>,
    world: World<'a>,
    watchers: Watchers<'a>,
    /// The script's number of each thread, in the order in which they start.
    names: Vec<usize>,
    calls: Vec<ClientCall>,
    /// The calls of a stack, queue or set, each with its index in `calls`.
    history: Vec<(usize, sequential::Call)>,
    steps: Vec<Step>,
    notes: Vec<Note>,
    /// The step of each event of the observers.
    event_steps: Vec<usize>,
    /// Of the step under way.
    thread: usize,
    span: Span,
    note: Note,
}

pub(super) fn trace(problem: Problem<'_>, script: &Script) -> Result<Trace, &'static str> {
    let program = problem.program;
    let init = program.reverse_postorder([program.init].into_iter());
    let init_has_events = init
        .iter()
        .any(|&pc| matches!(program.code[pc].op, Op::Invoke { .. }));
    let mut replay = Replay {
        problem,
        world: World::new(program),
        watchers: Watchers::new(
            problem.scheme,
            script.threads + usize::from(init_has_events),
        ),
        names: vec![script.threads],
        calls: vec![ClientCall {
            thread: 0,
            text: "init()".to_owned(),
            result: None,
            invoked: 0,
            returned: None,
        }],
        history: Vec::new(),
        steps: Vec::new(),
        notes: Vec::new(),
        event_steps: Vec::new(),
        thread: 0,
        span: program.code[program.init].span,
        note: Note::default(),
    };
    replay.world.add_thread(Some(program.init));
    for action in &script.actions {
        match replay.perform(action) {
            Ok(()) => {}
            Err(End::Impossible(reason)) => return Err(reason),
            Err(End::Broken(fault)) => return Ok(replay.conclude(&fault)),
        }
    }
    Err("it breaks nothing")
}

fn require(condition: bool, reason: &'static str) -> Result<(), End> {
    if condition {
        Ok(())
    } else {
        Err(End::Impossible(reason))
    }
}

impl Replay<'_> {
    fn perform(&mut self, action: &Action) -> Result<(), End> {
        let code = &self.problem.program.code;
        if let Some(name) = action.thread() {
            if !self.names.contains(&name) {
                self.names.push(name);
                self.world.add_thread(None);
            }
            self.thread = self
                .names
                .iter()
                .take_while(|&&known| known != name)
                .count();
        }
        for (at, thread) in self.world.threads.iter().enumerate() {
            let Some(instruction) = thread.pc.map(|pc| &code[pc]) else {
                continue;
            };
            let may_go_on = match action {
                Action::Free(_) => !instruction.atomic || matches!(instruction.op, Op::Exit { .. }),
                _ => at == self.thread || at != 0 && !instruction.atomic,
            };
            require(may_go_on, "it interrupts an atomic block")?;
        }
        match action {
            Action::Call {
                operation,
                arguments,
                ..
            } => self.start_call(*operation, arguments),
            Action::Free(address) => self.reclaim(*address),
            Action::Step { pick, .. } => {
                let pc = self.world.threads[self.thread]
                    .pc
                    .ok_or(End::Impossible("an idle thread runs"))?;
                self.span = code[pc].span;
                self.world.threads[self.thread].pc = self.execute(pc, *pick)?;
                Ok(())
            }
        }
    }

    /// Ends a step that the trace shows.
    fn tell(&mut self, text: String) {
        self.world.update_reachability(self.steps.len());
        let mut note = std::mem::take(&mut self.note);
        note.guards = self
            .world
            .cells
            .iter()
            .map(|cell| self.guards(cell))
            .collect();
        self.steps.push(Step {
            thread: Some(self.thread),
            call: Some(self.world.threads[self.thread].call),
            span: self.span,
            text,
            remark: None,
            heap: self.world.picture(|cell| !note.guards[cell].is_empty()),
        });
        self.notes.push(note);
    }

    fn guards(&self, cell: &Cell) -> Vec<Option<usize>> {
        let address = Datum::from(cell.address);
        let retire = Event {
            kind: EventKind::Call(RETIRE),
            data: vec![Datum::MAX, address],
        };
        let first = match cell.state {
            NodeState::Freed => return Vec::new(),
            NodeState::Retired => None,
            _ => Some(retire),
        };
        let objections = self.watchers.objections(first.as_slice(), address);
        objections
            .iter()
            .map(|it| self.number_of(it.thread?))
            .collect()
    }

    /// The trace's number for a thread of the script.
    fn number_of(&self, name: usize) -> Option<usize> {
        self.names.iter().position(|&known| known == name)
    }

    /// Tells the last step, which breaks a property.
    fn fail<T>(&mut self, kind: Kind, text: String, culprit: Option<Word>) -> Result<T, End> {
        let call = &self.calls[self.world.threads[self.thread].call];
        let message = format!("{} {text}", call.text);
        self.tell(text);
        Err(End::Broken(Fault {
            kind,
            message,
            culprit,
        }))
    }

    fn announce(&mut self, kind: EventKind, data: Vec<Datum>) {
        self.event_steps.push(self.steps.len());
        self.watchers.observe(Event { kind, data });
    }

    fn add_cell(&mut self, address: Address, of: Option<StructId>, state: NodeState) -> usize {
        self.watchers.introduce(Sort::Ptr, address.into());
        self.world.cells.push(Cell {
            address,
            generation: 0,
            of,
            state,
            fields: Default::default(),
            stages: Vec::new(),
        });
        self.world.cells.len() - 1
    }

    fn enter_stage(&mut self, cell: usize, stage: Stage, state: NodeState) {
        let cell = &mut self.world.cells[cell];
        cell.stages.push((stage, self.steps.len()));
        cell.state = state;
        if state == NodeState::Freed {
            cell.fields.clear();
        }
    }

    fn start_call(&mut self, index: usize, arguments: &[Value]) -> Result<(), End> {
        let program = self.problem.program;
        let operation = &program.operations[index];
        require(
            self.world.threads[self.thread].pc.is_none(),
            "a busy thread starts a call",
        )?;
        let mut shown = Vec::new();
        for (&parameter, &argument) in operation.parameters.iter().zip(arguments) {
            if let Value::Address(address) = argument {
                let cell = self
                    .world
                    .cell_of(argument)
                    .unwrap_or_else(|| self.add_cell(address, None, NodeState::Shared));
                let state = &mut self.world.cells[cell].state;
                if operation.role == Role::Declared(RETIRE) {
                    require(*state != NodeState::Retired, "the client retires twice")?;
                    *state = NodeState::Shared;
                }
            }
            self.world.threads[self.thread].locals[parameter] = argument.into();
            shown.push(
                self.world
                    .show(argument.into(), program.locals[parameter].ty),
            );
        }
        let (text, invoked) = (
            format!("{}({})", operation.name, shown.join(", ")),
            self.steps.len(),
        );
        let thread = &mut self.world.threads[self.thread];
        (thread.pc, thread.call, thread.operation) =
            (Some(operation.entry), self.calls.len(), Some(index));
        if matches!(
            operation.role,
            Role::Put | Role::Take | Role::Add | Role::Remove | Role::Contains
        ) {
            let argument = arguments.first().copied();
            let call = sequential::Call {
                role: operation.role,
                argument,
                result: None,
                invoked,
                returned: None,
            };
            self.history.push((self.calls.len(), call));
        }
        self.calls.push(ClientCall {
            thread: self.thread,
            text: text.clone(),
            result: None,
            invoked,
            returned: None,
        });
        self.span = operation.span;
        if let Some(call) = operation.role.event(self.problem.scheme) {
            self.invoke(
                call,
                &arguments.iter().map(|&it| it.into()).collect::<Vec<_>>(),
            )?;
        }
        if operation.role == Role::Part {
            self.watchers
                .parted
                .insert(self.names[self.thread] as Datum);
        }
        self.tell(format!("calls {text}"));
        Ok(())
    }

    fn adt(&self) -> Adt {
        match self.problem.program.subject {
            Subject::Structure(adt) => adt,
            Subject::Implementation => Adt::None,
        }
    }

    fn sequential_calls(&self) -> Vec<sequential::Call> {
        self.history.iter().map(|(_, call)| call.clone()).collect()
    }

    fn finish_call(&mut self, result: Option<(Word, Type)>) -> Result<(), End> {
        let (program, now) = (self.problem.program, self.steps.len());
        let thread = &self.world.threads[self.thread];
        let (call, operation) = (
            thread.call,
            thread.operation.map(|at| &program.operations[at]),
        );
        let role = operation.map(|it| it.role);
        let is_set = matches!(role, Some(Role::Add | Role::Remove | Role::Contains));
        let result = result.filter(|_| role != Some(Role::Put));
        let shown =
            result.map(|(word, ty)| self.world.show(word, if is_set { Type::Bool } else { ty }));
        let text = shown
            .as_ref()
            .map_or("returns".to_owned(), |shown| format!("returns {shown}"));
        (self.calls[call].result, self.calls[call].returned) = (shown, Some(now));
        if operation.is_some_and(|it| it.role.event(self.problem.scheme).is_some()) {
            self.exit();
        }
        if let Some((_, entry)) = self.history.iter_mut().find(|entry| entry.0 == call) {
            (entry.result, entry.returned) = (result.map(|it| it.0.value), Some(now));
            if !sequential::is_linearizable(self.adt(), &self.sequential_calls()) {
                return self.fail(Kind::NotLinearizable, text, None);
            }
        }
        for (word, variable) in self.world.threads[self.thread]
            .locals
            .iter_mut()
            .zip(&program.locals)
        {
            if variable.initial.is_none() {
                *word = first_word(variable);
            }
        }
        self.tell(text);
        Ok(())
    }

    fn invoke(&mut self, call: CallId, arguments: &[Word]) -> Result<(), End> {
        let mut data = vec![self.names[self.thread] as Datum];
        for argument in arguments {
            self.note.named.extend(self.world.cell_of(argument.value));
            data.push(match argument.value {
                Value::Address(address) => address.into(),
                Value::Int(number) => {
                    self.watchers.introduce(Sort::Int, number.into());
                    number.into()
                }
                _ => NULL,
            });
        }
        if call == RETIRE
            && let Some(cell) = self.world.cell_of(arguments[0].value)
        {
            self.require_live(cell, "retires", arguments[0])?;
            self.enter_stage(cell, Stage::Retired, NodeState::Retired);
        }
        self.announce(EventKind::Call(call), data);
        Ok(())
    }

    fn exit(&mut self) {
        self.announce(EventKind::Exit, vec![self.names[self.thread] as Datum]);
    }

    fn require_live(&mut self, cell: usize, verb: &str, pointer: Word) -> Result<(), End> {
        let state = self.world.cells[cell].state;
        if matches!(state, NodeState::Retired | NodeState::Freed) {
            let text = format!(
                "{verb} {}, which is already {}",
                self.world.current_name(cell),
                state.name()
            );
            return self.fail(Kind::DoubleRetire, text, Some(pointer));
        }
        Ok(())
    }

    fn may_free(&self, cell: usize) -> bool {
        let cell = &self.world.cells[cell];
        cell.state == NodeState::Retired
            && self
                .watchers
                .objections(&[], cell.address.into())
                .is_empty()
    }

    /// The `free` event.
    fn free(&mut self, cell: usize) {
        self.announce(EventKind::Free, vec![self.world.cells[cell].address.into()]);
        self.enter_stage(cell, Stage::Freed, NodeState::Freed);
        self.tell(format!("frees {}", self.world.current_name(cell)));
    }

    fn reclaim(&mut self, address: Address) -> Result<(), End> {
        let cell = self
            .world
            .cell_of(Value::Address(address))
            .filter(|&cell| self.may_free(cell));
        let cell = cell.ok_or(End::Impossible("the scheme forbids one of its frees"))?;
        if let Some(retired) = self.last_stage(cell, Stage::Retired) {
            self.span = self.steps[retired].span;
        }
        self.free(cell);
        if let Some(step) = self.steps.last_mut() {
            (step.thread, step.call) = (None, None);
        }
        Ok(())
    }

    fn last_stage(&self, cell: usize, stage: Stage) -> Option<usize> {
        self.world.cells[cell]
            .stages
            .iter()
            .rfind(|it| it.0 == stage)
            .map(|it| it.1)
    }
}
