//! A thread's own steps.
//!
//! One step runs a *transaction*: instructions that may happen later than they did, one that
//! stays where it is, and instructions that may happen earlier. Views stand between transactions.

mod access;
mod calls;
mod commit;
mod compare;
mod instruction;
mod resolve;
mod section;
mod serve;

use smallvec::SmallVec;

use super::effect::Effect;
use super::facts::Mover;
use super::heap::{CAPACITY, Heap, Kind};
use super::label::{CLIENT, SAME};
use super::layout::Field;
use super::log::Log;
use super::order::settle;
use super::plan::{Checked, Plan, Tactic};
use super::view::{Call, View};
use crate::ir::{Op, Operation, Pc, Place, Role, Type};
use crate::proof::locals::Locals;
use crate::proof::notes::Note;
use crate::proof::value::{Colour, Id, Value};
use crate::verdict;

/// After this many instructions for one view, transactions end as soon as they may.
const FUSED_INSTRUCTIONS: usize = 400;

/// The instructions that `init`, or an atomic block that has written, may take on all its paths.
const MAX_INSTRUCTIONS: usize = 200_000;

/// Room for the nodes that one instruction, or the settling of a key, adds.
const SPARE_NODES: usize = 12;

/// A thread in the middle of a step.
#[derive(Clone, Debug)]
pub(super) struct Run {
    pub(super) view: View,
    pub(super) pc: Pc,
    pub(super) log: Log,
    /// Whether it has passed the instruction that stays where it is.
    committed: bool,
    /// Whether it has been split by whether another thread is in a critical section.
    has_seen_lock: bool,
    /// Whether it was split off after its next instruction had been admitted to the transaction.
    is_resumed: bool,
    colours: Colour,
    /// The singletons that `init` has allocated.
    handles: u64,
    loop_heads: SmallVec<[Pc; 2]>,
    /// For the ABA pass: if set, a comparison leaves here what fooled it.
    pub(super) fooled: Option<Vec<Fooled>>,
}

/// A comparison that comes out equal only because an address was reused.
#[derive(Clone, Debug)]
pub(super) struct Fooled {
    /// As the thread would stand at the comparison if it were not fooled.
    pub(super) honest: View,
    pub(super) stale: Id,
    pub(super) valid: Id,
}

/// The cases into which an instruction splits a run, each with a result.
type Forks<T> = SmallVec<[(Box<Run>, T); 2]>;

pub(super) type Runs = Vec<Box<Run>>;

/// Takes what steps lead to.
pub(super) trait Sink {
    fn view(&mut self, view: &View);

    fn effect(&mut self, effect: &Effect);

    fn wants_views(&self) -> bool {
        true
    }

    /// Sees each run before its next instruction.
    fn inspect(&mut self, _run: &Run) -> Checked<()> {
        Ok(())
    }
}

impl Run {
    pub(super) fn new(view: View, pc: Pc) -> Box<Self> {
        let variables = view
            .locals
            .0
            .iter()
            .map(|entry| &entry.1)
            .chain(&view.heap.shared);
        let colours = variables
            .map(|value| value.colour())
            .fold(view.call.value, Colour::max);
        Box::new(Self {
            view,
            pc,
            log: Log::default(),
            committed: false,
            has_seen_lock: false,
            is_resumed: false,
            colours,
            handles: 0,
            loop_heads: SmallVec::new(),
            fooled: None,
        })
    }

    pub(super) fn new_colour(&mut self) -> Colour {
        self.colours += 1;
        self.colours
    }

    /// Unless that changes nothing, writes a slot, and says whether the thread then holds it.
    fn write_slot(&mut self, slot: usize, value: Value, holds: bool) {
        let heap = &mut self.view.heap;
        if value != heap.shared[slot] || matches!(value, Value::Data { .. }) {
            self.log.save_slot(heap, slot, self.pc);
            heap.shared[slot] = value;
            heap.held = heap.held & !(1 << slot) | u64::from(holds) << slot;
        }
    }

    fn fork(&self) -> Box<Self> {
        Box::new(self.clone())
    }

    pub(super) fn is_crowded(&self) -> bool {
        self.view.heap.nodes.len() + SPARE_NODES > CAPACITY || self.colours > Colour::MAX / 2
    }
}

impl Plan<'_> {
    /// Runs `init`, and gives the views of a thread that has done nothing yet.
    pub(super) fn initialise(&self, sink: &mut impl Sink) -> Checked<()> {
        let program = self.facts.program;
        let thread_locals = Locals::of_new_thread(program);
        let mut view = View {
            call: Call::begin(Role::Plain),
            locals: thread_locals.clone(),
            heap: Heap {
                shared: self.layout.slots.iter().map(|slot| slot.initial).collect(),
                ..Heap::default()
            },
            anywhere: self.facts.watcher.initial(),
            ..View::default()
        };
        view.locals.enter(program, &self.facts.usage, program.init);
        let mut pending = vec![Run::new(view, program.init)];
        let mut count = 0;
        while let Some(run) = pending.pop() {
            count += 1;
            self.check_size(&run, count)?;
            if !matches!(program.code[run.pc].op, Op::Return { .. }) {
                self.execute(run, &mut pending)?;
                continue;
            }
            self.notes.add(run.pc, Note::Reached);
            let Run {
                mut view, pc, log, ..
            } = *run;
            self.check_links(&view.heap, pc)?;
            if !self.is_empty(&view.heap) {
                let message = "the proof finds no reading of the heap under which it starts empty";
                return Err(self.obstacle(verdict::Kind::NotLinearizable, pc, message));
            }
            self.check_publication(&view.heap, log.fresh, pc)?;
            if matches!(self.tactic, Tactic::Sections(lock) if view.heap.shared[lock] != Value::Int(0))
            {
                return Err(self.refusal(pc, section::UNGUARDED));
            }
            view.locals = thread_locals.clone();
            view.heap.held = 0;
            view.heap
                .labels_mut()
                .for_each(|label| label.may |= self.layout.unowned);
            if let Some(client) = &self.client {
                self.start_threads(client, &view, sink)?;
                continue;
            }
            view.anywhere = self.facts.watcher.initial();
            for label in view.heap.labels_mut() {
                label.watch = self.facts.watcher.initial();
                self.facts.watcher.age(label);
            }
            self.emit(&mut view, sink)?;
        }
        Ok(())
    }

    /// Runs every transaction that starts at the view.
    pub(super) fn transactions(&self, view: &View, sink: &mut impl Sink) -> Checked<()> {
        let code = &self.facts.program.code;
        let mut pending = Runs::new();
        match (view.pc, &self.client) {
            (Some(pc), _) => {
                pending.push(Run::new(view.clone(), pc));
                pending[0].committed = !self.is_between_steps(view);
            }
            (None, Some(client)) => self.serve(client, view, &mut pending, sink)?,
            (None, None) => {
                for operation in &self.facts.program.operations {
                    self.invoke_operation(view, operation, &mut pending)?;
                }
            }
        }
        let mut count = 0;
        while let Some(mut run) = pending.pop() {
            count += 1;
            self.check_size(&run, count)?;
            let pc = run.pc;
            if !std::mem::take(&mut run.is_resumed) && self.ends_before(&mut run, count) {
                self.commit(&mut run, Some(pc), sink)?;
                self.emit(&mut run.view, sink)?;
                continue;
            }
            if let Tactic::Sections(lock) = self.tactic {
                self.guard(lock, &mut run, &mut pending)?;
            }
            sink.inspect(&run)?;
            match code[pc].op {
                Op::Return { value } => self.finish_call(&mut run, value, sink)?,
                Op::Block if code[pc].atomic || self.is_in_section(&run.view.heap) => {}
                Op::Block => self.commit(&mut run, Some(pc), sink)?,
                _ => self.execute(run, &mut pending)?,
            }
        }
        Ok(())
    }

    /// Hands over the normal forms of a view that a step or an effect has led to.
    pub(super) fn emit(&self, view: &mut View, sink: &mut impl Sink) -> Checked<()> {
        if !sink.wants_views() {
            return Ok(());
        }
        let mut hand_over = |view: &mut View| {
            self.observe(&mut view.call, &view.heap);
            self.canonicalise(view)?;
            sink.view(view);
            Ok(())
        };
        match &self.content {
            Some(content) if self.is_set() && view.pc.is_some() && self.is_between_steps(view) => {
                if view.call.is_watching() {
                    settle(content, view, &mut hand_over)
                } else if super::order::narrow(content, &mut view.heap) {
                    hand_over(view)
                } else {
                    Ok(())
                }
            }
            _ => hand_over(view),
        }
    }

    /// False inside an atomic block or a critical section, where no other thread runs.
    pub(super) fn is_between_steps(&self, view: &View) -> bool {
        view.pc.is_none_or(|pc| !self.facts.program.code[pc].atomic)
            && !self.is_in_section(&view.heap)
    }

    fn invoke_operation(&self, idle: &View, operation: &Operation, runs: &mut Runs) -> Checked<()> {
        let mut view = idle.clone();
        view.call = Call::begin(operation.role);
        view.locals
            .enter(self.facts.program, &self.facts.usage, operation.entry);
        if operation.role == Role::Put {
            view.call.value = 1;
        }
        for &parameter in &operation.parameters {
            let value = match self.facts.program.locals[parameter].ty {
                Type::Data if self.is_set() => Value::data(SAME, 0),
                Type::Data => Value::data(CLIENT, view.call.value),
                Type::Bool => Value::AnyInt,
                _ => Value::Unknown,
            };
            view.locals.set(parameter, value);
        }
        let mut start = |view: &mut View| {
            runs.push(Run::new(view.clone(), operation.entry));
            Ok(())
        };
        match &self.content {
            Some(content) if self.is_set() => settle(content, &mut view, &mut start),
            _ => start(&mut view),
        }
    }

    fn check_size(&self, run: &Run, count: usize) -> Checked<()> {
        if count <= MAX_INSTRUCTIONS && !run.is_crowded() {
            return Ok(());
        }
        let message = "this step runs too long, or touches too many nodes, for the proof to follow";
        Err(self.obstacle(verdict::Kind::Unsupported, run.pc, message))
    }

    /// Whether the transaction ends before the run's next instruction, the `count`th for its view.
    fn ends_before(&self, run: &mut Run, count: usize) -> bool {
        let (pc, flow) = (run.pc, &self.facts.flow);
        let atomic = self.facts.program.code[pc].atomic || self.is_in_section(&run.view.heap);
        let mut is_long = count > FUSED_INSTRUCTIONS;
        if flow.is_loop_head[pc] {
            is_long |= run.loop_heads.contains(&pc);
            run.loop_heads.extend((!is_long).then_some(pc));
        }
        #[cfg(test)]
        if self.tampering.unfused
            && crate::proof::flow::is_access(self.facts.program, flow, pc)
            && (count > 1 || run.view.pc.is_none())
        {
            return true;
        }
        if atomic || is_long {
            return is_long && (!atomic || run.log.is_empty());
        }
        let mover = if flow.opens_atomic[pc] {
            Mover::NEITHER
        } else {
            self.mover(run)
        };
        let ends = run.committed && !mover.early;
        run.committed |= !mover.late;
        ends
    }

    fn mover(&self, run: &Run) -> Mover {
        let facts = &*self.facts;
        match facts.program.code[run.pc].op {
            Op::Load { from, .. } => self.mover_of_access(run, from, false),
            Op::Store { to, .. } => self.mover_of_access(run, to, true),
            Op::Cas { .. } => Mover::NEITHER,
            Op::New { .. } if facts.frees => Mover::LATE,
            Op::Delete { pointer, .. } => match (&self.client, run.view.locals.eval(pointer)) {
                (None, _) | (_, Value::Node(_)) => Mover::EARLY,
                (Some(client), address) if client.ignores_free(address) => Mover::BOTH,
                _ => Mover::NEITHER,
            },
            Op::Invoke { call, .. } if facts.watcher.mobility[call].invoke_early => Mover::EARLY,
            Op::Invoke { .. } => Mover::NEITHER,
            Op::Exit { .. } => facts.exits[run.pc],
            _ => Mover::BOTH,
        }
    }

    fn mover_of_access(&self, run: &Run, place: Place, writes: bool) -> Mover {
        let of_slot = |slot: Option<usize>| match slot {
            Some(slot) if self.layout.slots[slot].written.at_all => Mover::NEITHER,
            _ => Mover::BOTH,
        };
        let (base, field) = match place {
            Place::Shared(shared) => return of_slot(self.layout.shared[shared]),
            Place::Field(base, field) => (run.view.locals.get(base), field),
        };
        let node = base.node().map(|id| &run.view.heap[id]);
        let is_constant = match &self.layout.fields[field] {
            Field::Slot(slot) => return of_slot(*slot),
            Field::Untracked => true,
            // Writing one of several links may change what the others are known to hold.
            Field::Link(Some(_)) => false,
            _ => !writes && self.guesses.immutable[field],
        };
        match node {
            Some(node) if node.kind == Kind::Private => Mover::BOTH,
            Some(node) if is_constant && self.is_guarded(node.label) => Mover::BOTH,
            _ if is_constant => Mover::LATE,
            _ => Mover::NEITHER,
        }
    }
}
