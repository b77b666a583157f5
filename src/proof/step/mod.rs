//! A thread's own steps.
//!
//! One step runs a *transaction*: instructions that may move right, one that stays where it is, and
//! instructions that may move left (Lipton, 1975). Views stand between transactions.
//!
//! An instruction first makes the view precise enough, and only then changes it. Each further case
//! that the first part finds is a run of its own, which starts the instruction again.

mod access;
mod ask;
mod back;
mod calls;
mod commit;
mod compare;
mod compute;
mod execute;
mod help;
mod lists;
mod movers;
mod pairs;
mod reshape;
mod residue;
mod section;
mod weak;
mod write;

use std::borrow::Cow;
use std::cmp::Ordering;

use smallvec::SmallVec;

pub(super) use self::commit::emit;
pub(super) use self::compare::Fooled;
use super::content;
use super::domain::{
    CAPACITY, Call, Colour, Effect, Flags, GLOBALS, Heap, Invariant, Kind, Label, Locals, Log,
    Node, Target, Value, View,
};
use super::fixpoint::Obstacle;
use super::model::{Extension, Possible, Sort};
use super::notes::Note;
use super::plan::Plan;
use super::strategy::Lesson;
use super::weak::WeakWrites;
use crate::ir::{Argument, Constant, Op, Operation, Pc, Type};
use crate::verdict;

/// The instructions that `init`, or an atomic block that has written, may take on all its paths.
const MAX_INSTRUCTIONS: usize = 50_000;

/// No counter gets this far from zero by counting.
const FAR: u64 = 1 << 62;

/// Room for the nodes, colours and symbols that one instruction adds.
const SPARE: usize = 16;

/// A thread in the middle of a step.
#[derive(Clone, Debug)]
pub(super) struct Run {
    pub(super) view: View,
    pub(super) pc: Pc,
    /// The instruction that has led here in this step.
    pub(super) previous: Option<Pc>,
    /// For a sink to count with.
    pub(super) rounds: u8,
    pub(super) log: Log,
    /// The instruction that stays where it is, once the run has passed it.
    pub(super) pivot: Option<Pc>,
    stage: Stage,
    /// False while it stands where its view does.
    has_moved: bool,
    /// Whether it has been split by whether another thread is in a critical section.
    has_seen_lock: bool,
    colours: Colour,
    /// The heads of loops that it has passed, each with a digest of its small numbers then.
    loop_heads: SmallVec<[(Pc, u16); 2]>,
    pub(super) writes: WeakWrites,
    /// An exchange of it has failed for no reason, or a read has yielded a value that is not the latest.
    pub(super) is_spurious: bool,
    /// If set, a comparison leaves here what has fooled it.
    pub(super) fooled: Option<Vec<Fooled>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    /// It is yet to be decided whether the next instruction belongs to the transaction.
    Before,
    Admitted,
    /// The transaction ends before the next instruction.
    Ending,
}

/// Why a run does not go on.
pub(super) enum Halt {
    /// It stands for no state, it waits, or other runs have taken its place.
    Over,
    Alarm(Box<Obstacle>),
}

pub(super) type Flow<T = ()> = Result<T, Halt>;

impl From<Obstacle> for Halt {
    fn from(obstacle: Obstacle) -> Self {
        Self::Alarm(Box::new(obstacle))
    }
}

/// Runs are large and move often, so each has a box.
pub(super) type Runs = SmallVec<[Box<Run>; 8]>;

/// Takes what steps lead to.
pub(super) trait Sink {
    fn view(&mut self, view: &View);

    fn effect(&mut self, _effect: &Effect) {}

    /// What holds in every state.
    fn invariant(&mut self) -> &Invariant;

    fn contribution(&mut self) -> Option<&mut Invariant> {
        None
    }

    fn wants_views(&self) -> bool {
        true
    }

    /// Sees each run before its next instruction, and may narrow or end it.
    fn inspect(&mut self, _run: &mut Run) -> Flow {
        Ok(())
    }

    /// Sees each run whose transaction has ended, before its view is brought into normal form.
    fn finish(&mut self, _run: &mut Run) {}

    /// Sees each run that waits, at a lock or an `assume`.
    fn wait(&mut self, _run: &Run) {}
}

pub(super) struct Stepper<'a, S> {
    pub(super) plan: &'a Plan<'a>,
    pub(super) sink: &'a mut S,
    pub(super) pending: Runs,
    count: usize,
    /// The runs that have come round to the head of a loop, and gone on, each with a hash.
    looping: Vec<(u64, Box<Run>)>,
}

impl Run {
    pub(super) fn new(plan: &Plan, mut view: View, pc: Pc) -> Box<Self> {
        let colours = view.last_colour(plan.model());
        Box::new(Self {
            view,
            pc,
            previous: None,
            rounds: 0,
            log: Log::default(),
            pivot: None,
            stage: Stage::Before,
            has_moved: true,
            has_seen_lock: false,
            colours,
            loop_heads: SmallVec::new(),
            writes: WeakWrites::default(),
            is_spurious: false,
            fooled: None,
        })
    }

    fn new_colour(&mut self) -> Colour {
        self.colours += 1;
        self.colours
    }

    fn fork(&self) -> Box<Self> {
        Box::new(self.clone())
    }

    fn go(&mut self, next: Pc) {
        (self.previous, self.pc, self.stage, self.has_moved) =
            (Some(self.pc), next, Stage::Before, true);
    }

    pub(super) fn is_crowded(&self) -> bool {
        let heap = &self.view.heap;
        heap.nodes.len().max(heap.bounds.symbols()) + SPARE > CAPACITY
            || self.colours > Colour::MAX / 2
    }
}

/// The locals of a thread that has done nothing yet.
fn thread_locals(plan: &Plan) -> Locals {
    let mut locals = Locals::default();
    for (local, variable) in plan.model().program.locals.iter_enumerated() {
        if let Some(first) = variable.initial {
            locals.set(
                local,
                if variable.ty == Type::List {
                    Value::List(false)
                } else {
                    first.into()
                },
            );
        }
    }
    locals
}

impl<'a, S: Sink> Stepper<'a, S> {
    pub(super) fn new(plan: &'a Plan<'a>, sink: &'a mut S) -> Self {
        Self {
            plan,
            sink,
            pending: Runs::new(),
            count: 0,
            looping: Vec::new(),
        }
    }

    pub(super) fn alarm(
        &self,
        run: &Run,
        kind: verdict::Kind,
        message: impl Into<Cow<'static, str>>,
    ) -> Halt {
        let obstacle = self.plan.obstacle(kind, run.pc, message);
        Halt::Alarm(Box::new(Obstacle {
            lost: run.view.lost,
            ..obstacle
        }))
    }

    fn unsupported(&self, run: &Run, message: &'static str) -> Halt {
        self.alarm(run, verdict::Kind::Unsupported, message)
    }

    pub(super) fn refute(&self, run: &Run, lesson: Lesson) -> Halt {
        let obstacle = self.plan.obstacle(
            verdict::Kind::Unsupported,
            run.pc,
            "a guess of the proof fails here",
        );
        Halt::Alarm(Box::new(Obstacle {
            lesson: Some(lesson),
            ..obstacle
        }))
    }

    /// Goes on with the last case for which `refine` holds, and sets the others aside.
    fn split<T>(
        &mut self,
        run: &mut Run,
        cases: impl IntoIterator<Item = T>,
        refine: impl Fn(&mut View, T) -> bool,
    ) -> Flow {
        let mut cases = cases.into_iter().peekable();
        while let Some(case) = cases.next() {
            if cases.peek().is_none() {
                return if refine(&mut run.view, case) {
                    Ok(())
                } else {
                    Err(Halt::Over)
                };
            }
            let mut other = run.fork();
            if refine(&mut other.view, case) {
                self.pending.push(other);
            }
        }
        Err(Halt::Over)
    }

    /// Runs `init`, and gives the views of a thread that has done nothing yet.
    pub(super) fn initialise(&mut self) -> Result<(), Obstacle> {
        let (plan, model) = (self.plan, self.plan.model());
        let label = Label {
            bits: model.first_bits(0, None),
            flags: Flags::UNGRACED | Flags::UNWITNESSED,
            ..Label::default()
        };
        let mut heap = Heap::default();
        heap.add(Node::new(Kind::Published, label, Target::End(0)));
        for (id, field) in model
            .fields_of(0)
            .filter(|it| it.1.sort == Sort::Number && !it.1.is_tag)
        {
            if let Some(Possible::Int(first)) = model.first_value(field, None) {
                if first.unsigned_abs() >= FAR && plan.strategy.mutable.has(id) {
                    let message = format!(
                        "`{}` starts too near the end of its range for the proof to count with it",
                        field.name
                    );
                    return Err(plan.obstacle(
                        verdict::Kind::Unsupported,
                        model.program.init,
                        message,
                    ));
                }
                heap[GLOBALS].slots[field.slot] = heap.bounds.add(0, first, first);
            }
        }
        let mut view = View {
            locals: thread_locals(plan),
            heap,
            anywhere: plan.goal.watcher.initial(),
            ..View::default()
        };
        self.enter(&mut view, model.program.init);
        let mut run = Run::new(plan, view, model.program.init);
        run.log.fresh.insert(GLOBALS);
        self.pending.push(run);
        self.drain()
    }

    /// Runs every transaction that starts at the view.
    pub(super) fn transactions(&mut self, view: &View) -> Result<(), Obstacle> {
        match view.pc {
            Some(pc) => {
                let mut run = Run::new(self.plan, view.clone(), pc);
                run.has_moved = false;
                run.pivot = (!self.plan.is_between_steps(view)).then_some(pc);
                self.pending.push(run);
            }
            None => self
                .plan
                .model()
                .program
                .operations
                .iter()
                .for_each(|it| self.invoke(view, it)),
        }
        self.drain()
    }

    /// Runs the first transactions of a call, from a view between calls.
    pub(super) fn call(&mut self, view: &View, operation: &Operation) -> Result<(), Obstacle> {
        self.invoke(view, operation);
        self.drain()
    }

    fn drain(&mut self) -> Result<(), Obstacle> {
        while let Some(mut run) = self.pending.pop() {
            loop {
                match self.advance(&mut run) {
                    Ok(()) => {}
                    Err(Halt::Over) => break,
                    Err(Halt::Alarm(obstacle)) => return Err(*obstacle),
                }
            }
        }
        Ok(())
    }

    fn advance(&mut self, run: &mut Run) -> Flow {
        self.count += 1;
        if self.count > MAX_INSTRUCTIONS || run.is_crowded() {
            return Err(self.unsupported(
                run,
                "this step runs too long, or touches too many nodes, for the proof to follow",
            ));
        }
        if run.stage == Stage::Before {
            run.stage = if self.ends_before(run)? {
                Stage::Ending
            } else {
                Stage::Admitted
            };
        }
        if run.stage == Stage::Ending {
            self.commit(run, Some(run.pc))?;
            return self.hand_over(run);
        }
        self.guard_section(run)?;
        self.sink.inspect(run)?;
        self.plan.notes.add(run.pc, Note::Reached);
        self.execute(run)
    }

    /// Locals are undefined at each invocation.
    fn enter(&self, view: &mut View, entry: Pc) {
        let model = self.plan.model();
        for local in model.future.at(Some(entry)).locals() {
            match &model.program.locals[local] {
                variable if variable.initial.is_some() => {}
                variable if variable.ty == Type::List => view.locals.set(local, Value::List(false)),
                _ => view.locals.set(local, Constant::Undefined.into()),
            }
        }
    }

    fn invoke(&mut self, idle: &View, operation: &Operation) {
        let plan = self.plan;
        let is_keyed = plan.goal.adt.is_keyed() && operation.role.method().takes_key;
        let classes = [Ordering::Equal, Ordering::Less, Ordering::Greater];
        for &class in &classes[..if is_keyed && plan.strategy.shared_key {
            3
        } else {
            1
        }] {
            let mut view = View {
                pc: Some(operation.entry),
                lost: Default::default(),
                ..idle.clone()
            };
            if plan.strategy.reading.is_some() {
                view.call = match class {
                    Ordering::Equal => Call::begin(operation, plan.goal.returns_value(operation)),
                    _ => Call {
                        has_other_key: true,
                        ..Call::default()
                    },
                };
            }
            if view.call.argument != 0 {
                view.call.argument = view.last_colour(plan.model()) + 1;
            }
            self.enter(&mut view, operation.entry);
            self.order_invocation(&mut view);
            for parameter in &operation.parameters {
                let extension = Extension::of(parameter.word);
                let value = match parameter.argument {
                    Argument::Key => Value::Key(class, extension),
                    Argument::Value => Value::Data {
                        colour: view.call.argument,
                        extension,
                        witnessed: false,
                    },
                    Argument::Thread { limit } => {
                        let end =
                            limit.map_or(parameter.word.range().1, |limit| i64::from(limit) - 1);
                        Value::Number(view.heap.bounds.add(0, 0, end))
                    }
                    Argument::Address | Argument::Null | Argument::Slot => Value::Unknown,
                };
                view.locals.set(parameter.local, value);
            }
            let mut start = |view: &mut View| -> Result<(), std::convert::Infallible> {
                self.pending
                    .push(Run::new(plan, view.clone(), operation.entry));
                Ok(())
            };
            let Ok(()) = match &plan.strategy.reading {
                Some(reading) if is_keyed => content::settle(plan, reading, &mut view, &mut start),
                _ => start(&mut view),
            };
        }
    }

    /// Runs one instruction, for a pass that follows a thread by itself. The runs that go on from it
    /// are then the pending ones.
    pub(super) fn single_step(&mut self, mut run: Box<Run>) -> Result<(), Obstacle> {
        let (pc, first) = (run.pc, self.pending.len());
        run.stage = Stage::Admitted;
        self.pending.push(run);
        while let Some(at) = self.pending[first..]
            .iter()
            .position(|it| it.stage == Stage::Admitted && it.pc == pc)
        {
            let mut run = self.pending.remove(first + at);
            match self.execute(&mut run) {
                Ok(()) => self.pending.push(run),
                Err(Halt::Over) => {}
                Err(Halt::Alarm(obstacle)) => return Err(*obstacle),
            }
        }
        Ok(())
    }

    fn op(&self, run: &Run) -> &'a Op {
        &self.plan.model().program.code[run.pc].op
    }
}
