//! Runs a script in a plain interpreter, which has none of the search's shortcuts. It rejects an
//! execution that cannot happen or that breaks nothing, and tells the story of any other.

mod access;
mod calls;
mod cause;
mod instruction;
mod nodes;
mod picture;
mod reuse;
mod sequential;
mod waiting;
mod watchers;
mod weak;
mod world;

use std::collections::BTreeMap;

use index_vec::IndexVec;

use self::watchers::Watchers;
use self::weak::Weak;
use self::world::{Location, Sort, Word, World};
use super::script::{Action, Ending, Pick, Script};
use super::value::Token;
use crate::ir::{Liveness, Op, Pc, Problem, Slice, Subject};
use crate::limits::{Limits, Stop};
use crate::source::Span;
use crate::verdict::{ClientCall, Heap, Kind, NodeState, Step, Trace};

/// Only so many actions at the end of a long execution come with pictures of the heap.
const MAX_PICTURED: usize = 1_000;

/// The most instructions that the slice has dropped between two that it has kept.
const MAX_DROPPED: usize = 1 << 24;

/// The numbers that the client's values start from. A program may return a number of its own that
/// happens to equal one of them, so there is a second try.
const FIRST_VALUES: [i64; 2] = [1, 41];

/// Why there is no trace.
#[derive(Debug)]
pub(super) enum Refusal {
    Rejected(&'static str),
    Stopped(Stop),
}

/// Why a replay ends.
enum End {
    Broken(Fault),
    Refused(Refusal),
}

struct Fault {
    kind: Kind,
    message: String,
    /// The value that it is about.
    culprit: Option<Word>,
    /// Why it goes wrong, if that is known already.
    cause: Option<String>,
}

/// What a step did, as far as the cause of a bug may depend on it.
#[derive(Clone, Debug, Default)]
struct Note {
    read: Vec<Location>,
    wrote: Vec<Write>,
    /// It compared what it read with what it expected, and wrote only if they were equal.
    is_cas: bool,
    /// The nodes that an SMR call names.
    named: Vec<usize>,
    /// A comparison took an old pointer for a pointer to the new node in this object.
    fooled: Option<usize>,
    /// For each object, the threads that keep the scheme from freeing it after the step.
    guards: Vec<Vec<Option<usize>>>,
}

#[derive(Clone, Copy, Debug)]
struct Write {
    at: Location,
    old: Word,
    new: Word,
}

struct Replay<'a> {
    problem: Problem<'a>,
    kept: &'a IndexVec<Pc, bool>,
    liveness: Liveness,
    world: World<'a>,
    watchers: Watchers<'a>,
    /// `None` under sequential consistency.
    weak: Option<Weak>,
    /// The script's number of each thread, in the order in which they start.
    names: Vec<usize>,
    /// The number for each of the client's symbols.
    values: BTreeMap<Token, i64>,
    calls: Vec<ClientCall>,
    /// The same calls but for `init`, as the specification sees them.
    history: Vec<sequential::Call>,
    steps: Vec<Step>,
    notes: Vec<Note>,
    /// The step of each event of the observers.
    event_steps: Vec<usize>,
    /// The first of the steps that can repeat for ever.
    cycle: Option<usize>,
    advice: Vec<String>,
    /// Counts the instructions that have run.
    time: usize,
    /// How many actions follow the one under way.
    remaining: usize,
    /// Of the instruction under way.
    thread: usize,
    span: Span,
    is_ghost: bool,
    /// It is the scheme that acts, and not that thread.
    is_scheme: bool,
    /// See [`Action::Step`].
    behind: usize,
    note: Note,
}

/// `kept` says which instructions the script names. The others run as soon as they are reached.
pub(super) fn trace(
    problem: Problem<'_>,
    kept: &IndexVec<Pc, bool>,
    script: &Script,
    limits: &Limits,
) -> Result<Trace, Refusal> {
    let run = |problem, first_value, checks_rounds| {
        let mut replay = Replay::new(problem, kept, script, first_value);
        let ran = replay.run(script, limits);
        let ran = replay.judge(ran);
        match ran.and_then(|()| replay.run_ending(&script.ending, checks_rounds)) {
            Ok(()) => Err(Refusal::Rejected("it breaks nothing")),
            Err(End::Refused(refusal)) => Err(refusal),
            Err(End::Broken(fault)) => Ok(replay.conclude(&fault)),
        }
    };
    // Statistics may count the rounds of a loop, so that a round repeats is checked on the slice.
    let is_whole = kept.iter().all(|&is_kept| is_kept);
    let slice =
        (script.ending != Ending::Fault && !is_whole).then(|| problem.program.slice(script.memory));
    if let Some(Slice { program, .. }) = &slice {
        run(Problem { program, ..problem }, FIRST_VALUES[0], true)?;
    }
    run(problem, FIRST_VALUES[0], is_whole)
        .or_else(|refusal| run(problem, FIRST_VALUES[1], is_whole).map_err(|_| refusal))
}

fn reject<T>(reason: &'static str) -> Result<T, End> {
    Err(End::Refused(Refusal::Rejected(reason)))
}

fn require(condition: bool, reason: &'static str) -> Result<(), End> {
    if condition { Ok(()) } else { reject(reason) }
}

impl<'a> Replay<'a> {
    fn new(
        problem: Problem<'a>,
        kept: &'a IndexVec<Pc, bool>,
        script: &Script,
        first_value: i64,
    ) -> Self {
        let program = problem.program;
        let init = program.reverse_postorder([program.init].into_iter());
        let is_event = |&pc: &Pc| matches!(program.code[pc].op, Op::Invoke { .. });
        let tracked = script.threads + usize::from(init.iter().any(is_event));
        let mut world = World::new(program, script);
        world.add_thread(Some(program.init));
        Self {
            problem,
            kept,
            liveness: Liveness::new(program),
            world,
            watchers: Watchers::new(problem.scheme, tracked),
            names: vec![script.threads],
            values: calls::number_values(program, script, first_value),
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
            cycle: None,
            time: 0,
            remaining: script.actions.len(),
            thread: 0,
            span: program.code[program.init].span,
            is_ghost: false,
            is_scheme: false,
            behind: 0,
            advice: Vec::new(),
            weak: Weak::new(script.memory, script.has_seq_cst_client),
            note: Note::default(),
        }
    }

    fn run(&mut self, script: &Script, limits: &Limits) -> Result<(), End> {
        self.run_dropped()?;
        for action in &script.actions {
            (limits.check(0)).map_err(|stop| End::Refused(Refusal::Stopped(stop)))?;
            self.remaining -= 1;
            self.perform(action)?;
            if self.problem.options.checks.leaks {
                self.check_leaks()?;
            }
        }
        Ok(())
    }

    fn perform(&mut self, action: &Action) -> Result<(), End> {
        if let Some(name) = action.thread() {
            self.thread = self.number_of(name).unwrap_or_else(|| {
                self.names.push(name);
                self.world.add_thread(None);
                self.names.len() - 1
            });
        }
        for (at, thread) in self.world.threads.iter().enumerate() {
            let Some(instruction) = thread.pc.map(|pc| &self.problem.program.code[pc]) else {
                continue;
            };
            let may_go_on = match action {
                Action::Free(_) => !instruction.atomic || matches!(instruction.op, Op::Exit { .. }),
                Action::Flush(_) => true,
                _ => at == self.thread || at != 0 && !instruction.atomic,
            };
            require(may_go_on, "it interrupts an atomic block")?;
        }
        (self.is_ghost, self.behind) = (false, 0);
        match *action {
            Action::Call {
                operation,
                ref arguments,
                after,
                behind,
                ..
            } => {
                self.behind = behind;
                self.start_call(operation, arguments, after)?;
            }
            Action::Step { pick, behind, .. } => {
                self.behind = behind;
                self.step(pick)?;
            }
            Action::Free(node) => return self.as_scheme(|this| this.reclaim(node)),
            Action::Flush(thread) => return self.flush(thread),
        }
        self.run_dropped()
    }

    fn step(&mut self, pick: Option<Pick>) -> Result<(), End> {
        let Some(pc) = self.world.threads[self.thread].pc else {
            return reject("an idle thread runs");
        };
        let instruction = &self.problem.program.code[pc];
        (self.span, self.is_ghost) = (instruction.span, instruction.ghost);
        self.time += 1;
        let steps = self.steps.len();
        self.world.threads[self.thread].pc = self.execute(pc, pick)?;
        if self.steps.len() > steps {
            self.draw();
        }
        Ok(())
    }

    /// Runs what the slice has dropped, up to the thread's next instruction that it has kept.
    fn run_dropped(&mut self) -> Result<(), End> {
        for _ in 0..MAX_DROPPED {
            match self.world.threads[self.thread].pc {
                Some(pc) if !self.kept[pc] => self.step(None)?,
                _ => return Ok(()),
            }
        }
        reject("a loop that nothing depends on is too long")
    }

    fn as_scheme<T>(&mut self, act: impl FnOnce(&mut Self) -> T) -> T {
        self.is_scheme = true;
        let result = act(self);
        self.is_scheme = false;
        result
    }

    fn is_implementation(&self) -> bool {
        self.problem.program.subject == Subject::Implementation
    }

    /// The trace's number for a thread of the script.
    fn number_of(&self, name: usize) -> Option<usize> {
        self.names.iter().position(|&known| known == name)
    }

    /// Ends a step, which the trace shows unless it is the client's.
    fn tell(&mut self, text: String) {
        match self.is_ghost {
            true => self.note = Note::default(),
            false => self.show_step(text),
        }
    }

    fn show_step(&mut self, text: String) {
        if !self.note.wrote.is_empty() {
            self.world.update_reachability(self.steps.len());
        }
        self.steps.push(Step {
            thread: Some(self.thread),
            call: Some(self.world.threads[self.thread].call),
            span: self.span,
            text,
            remark: None,
            missed: None,
            heap: Heap::default(),
        });
        self.notes.push(std::mem::take(&mut self.note));
    }

    /// Gives the last step the picture of the present state.
    fn draw(&mut self) {
        if self.remaining > MAX_PICTURED {
            return;
        }
        let objects = 0..self.world.objects.len();
        let guards: Vec<_> = objects.map(|object| self.guards(object)).collect();
        if let (Some(step), Some(note)) = (self.steps.last_mut(), self.notes.last_mut()) {
            step.heap = (self.world).picture(&self.liveness, |object| !guards[object].is_empty());
            note.guards = guards;
        }
    }

    /// Tells the last step, which breaks a property.
    fn fail<T>(&mut self, kind: Kind, text: String, culprit: Option<Word>) -> Result<T, End> {
        let call = &self.calls[self.world.threads[self.thread].call];
        let message = format!("{} {text}", call.text);
        self.show_step(text);
        self.remaining = 0;
        self.draw();
        Err(End::Broken(Fault {
            kind,
            message,
            culprit,
            cause: None,
        }))
    }

    fn check_leaks(&mut self) -> Result<(), End> {
        let world = &self.world;
        let locals = (world.threads.iter()).flat_map(|it| world.live_locals(it, &self.liveness));
        let reached = world.reached(locals.flat_map(|it| it.1.iter().copied()));
        let is_lost = |&at: &usize| {
            let object = &world.objects[at];
            !reached[at] && object.sort == Sort::Node && object.state.is_live()
        };
        let Some(lost) = (0..reached.len()).find(is_lost) else {
            return Ok(());
        };
        let text = format!("loses the last pointer to {}", world.current_name(lost));
        self.fail(Kind::Leak, text, Some(self.world.pointer_to(lost)))
    }
}

impl NodeState {
    fn is_live(self) -> bool {
        matches!(self, Self::Private | Self::Shared | Self::Unlinked)
    }
}
