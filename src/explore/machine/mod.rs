//! The fast interpreter: concrete states, the moves between them, and their keys.

mod access;
mod choices;
mod client;
mod code;
mod conflicts;
mod execute;
mod heap;
mod key;
mod memory;
mod objects;
mod ordering;
mod promise;
mod recorder;
mod registers;
mod scheme;
mod setting;
mod state;
mod step;
mod walk;

use std::rc::Rc;

use smallvec::SmallVec;

pub(crate) use choices::{Actor, Choices, Move};
pub(crate) use code::Code;
pub(crate) use conflicts::orders;
pub(crate) use heap::{Life, Location, Object, Origin};
pub(crate) use key::{Key, read_number, write_number};
pub(crate) use recorder::Recorder;
#[cfg(test)]
pub(crate) use setting::Reductions;
pub(crate) use setting::{Assumptions, Lesson, MAX_THREADS, Scope, Setting};
pub(crate) use state::{HeldLock, Membership, State, Thread};

use self::heap::{Cell, MixedSizes};
use self::memory::{Model, Weak};
use self::state::Client;
use super::history::{Histories, TooManyOrders};
use super::monitor::{Monitor, TooManyInstances};
use super::script::Action;
use super::value::{ObjectId, Value};
use crate::ir::{Op, Pc};
use crate::observer::MAX_NESTS;
use crate::spec::Adt;
use crate::verdict::Kind;

/// Why a move leads to no state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Halt {
    /// It cannot happen, at least with these choices.
    Blocked(Wait),
    Violation(Kind),
    /// It can happen, but the search does not follow it. The machine notes where.
    Gap(Excess),
    /// It contradicts the assumptions.
    Learnt(Lesson),
}

/// What keeps a thread from moving.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wait {
    /// A lock, or an atomic block that cannot end. The thread counts as running.
    Lock,
    GracePeriod,
    /// An `assume` outside any atomic block, or the rules of the client.
    Assumption,
}

/// What the search does not follow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Excess {
    /// The instruction is an [`Op::Unsupported`].
    Unsupported,
    Threads,
    Addresses,
    AddressArithmetic,
    MixedSizes,
    ClientMemory,
    Growth,
    Keys,
    SampledData,
    SampledNumbers,
    Instances,
    Orders,
    /// Some stale value is not tried.
    Staleness,
    EndlessInit,
    /// A call may never return, and that is neither refuted nor confirmed.
    EndlessWait,
    /// The replay does not confirm what the search has found.
    Rejected(&'static str),
}

/// An excess, and the instruction at which it arose.
pub(crate) type Shortfall = (Option<Pc>, Excess);

/// What the last step did, beyond what its state shows.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct StepReport {
    /// A weak exchange or a weak lock failed for no reason.
    pub(crate) failed_spuriously: bool,
    pub(crate) freed_for_client: bool,
    /// It has passed an instruction that may go either way.
    pub(crate) has_chosen: bool,
    /// The code and the value with which a call returned.
    pub(crate) returned: Option<(Option<Value>, Option<Value>)>,
}

pub(crate) struct Machine<'a> {
    pub(crate) code: Rc<Code<'a>>,
    pub(crate) setting: Setting,
    /// Whether the scheme's frees are part of the threads' steps, and not moves of their own.
    frees_eagerly: bool,
    pub(crate) monitor: Monitor<'a>,
    /// `None` under sequential consistency.
    model: Option<&'static dyn Model>,
    /// `None` if results are not checked, or not by the order of the run.
    histories: Option<Histories>,
    pub(crate) gaps: Vec<Shortfall>,
    pub(crate) report: StepReport,
    /// Spells out the moves, if someone asks.
    pub(crate) recorder: Option<Recorder>,
    /// A step ends at each jump backwards, so that no cycle of steps goes round a loop twice.
    pub(crate) ends_steps_at_loops: bool,
    /// The codes of the operations are known, so that a result may be undefined where it must not.
    pub(crate) reads_results: bool,
    key: Key,
    /// In fortieths of a unit of work.
    effort: u64,
}

impl From<TooManyInstances> for Halt {
    fn from(_: TooManyInstances) -> Self {
        Self::Gap(Excess::Instances)
    }
}

impl From<TooManyOrders> for Halt {
    fn from(_: TooManyOrders) -> Self {
        Self::Gap(Excess::Orders)
    }
}

impl From<MixedSizes> for Halt {
    fn from(_: MixedSizes) -> Self {
        Self::Gap(Excess::MixedSizes)
    }
}

impl<'a> Machine<'a> {
    pub(crate) fn new(code: &Rc<Code<'a>>, setting: Setting) -> Result<Self, Excess> {
        let (scope, scheme) = (setting.scope, code.problem.scheme);
        let model = memory::model(code.memory);
        if scope.threads > model.map_or(MAX_THREADS, |_| memory::MAX_THREADS) {
            return Err(Excess::Threads);
        } else if code.program.globals.len() > ObjectId::MAX_GLOBALS {
            return Err(Excess::Addresses);
        }
        let tracked = scope.threads + usize::from(code.init_has_events);
        let monitor = Monitor::new(scheme, &code.laws, tracked, &setting.assumptions.integers);
        let (adt, spurious_empty) = (code.program.adt(), code.problem.options.spurious_empty);
        let sampled = setting.assumptions.samples_data();
        Ok(Self {
            code: Rc::clone(code),
            frees_eagerly: setting.reductions.eager_frees
                && code.laws.frees_are_inert
                && !code.is_implementation()
                // A protection that misses a retire holds the node back only if that is not yet freed.
                && (scope.stale.is_some() || model.is_none_or(|it| !it.has_races())),
            model,
            monitor: monitor.map_err(|_| Excess::Instances)?,
            histories: (adt != Adt::None && scope.checks_results && model.is_none())
                .then(|| Histories::new(adt, spurious_empty, scope.threads)),
            gaps: Vec::from_iter(sampled.then_some((None, Excess::SampledData))),
            report: StepReport::default(),
            recorder: None,
            ends_steps_at_loops: false,
            reads_results: true,
            key: Key::default(),
            effort: 256,
            setting,
        })
    }

    /// The state before `init`.
    pub(crate) fn start(&self) -> State {
        let (program, scope) = (&self.code.program, self.setting.scope);
        let groups = program.operations.iter().fold(0, |all, it| all | it.groups);
        let groups = (u32::BITS - groups.leading_zeros()) as usize;
        let idle = Thread {
            pc: None,
            operation: None,
            membership: Membership::New,
            calls_left: scope.calls_each,
            in_call: None,
            awaits: None,
            depths: [0; MAX_NESTS],
            strays: 0,
            values: 0,
        };
        let mut state = State {
            threads: vec![idle; scope.threads],
            registers: self.code.frame.repeat(scope.threads + 1),
            client: Client {
                calls_left: scope.calls_in_all,
                preemptions_left: scope.preemptions,
                ..Client::default()
            },
            watched: self.monitor.start(),
            weak: self
                .model
                .map(|_| Box::new(Weak::new(scope.threads, groups, scope.stale))),
            ..State::default()
        };
        state.threads.push(Thread {
            pc: Some(program.init),
            membership: Membership::Gone,
            ..idle
        });
        for (id, global) in program.globals.iter_enumerated() {
            let cells = global.initial.iter().map(|&(offset, word, value)| Cell {
                object: ObjectId::of_global(id),
                bytes: word.bytes,
                offset,
                value: Value::from(value).convert(word).unwrap_or(value.into()),
            });
            state.heap.cells.extend(cells);
        }
        state.heap.cells.sort_by_key(Cell::location);
        state
    }

    /// The thread that keeps all others waiting: it runs `init`, or is inside an atomic block.
    pub(crate) fn exclusive(&self, state: &State) -> Option<usize> {
        let code = &self.code.program.code;
        state.threads.iter().enumerate().position(|(at, thread)| {
            (thread.pc).is_some_and(|pc| at == state.init_thread() || code[pc].atomic)
        })
    }

    /// Those who may try a move.
    pub(crate) fn actors(&self, state: &State) -> SmallVec<[Actor; 8]> {
        let mut actors = SmallVec::new();
        let exclusive = self.exclusive(state);
        let client = &state.client;
        let unpreempted = client
            .running
            .filter(|_| client.preemptions_left == Some(0));
        if let Some(thread) = exclusive.map(|thread| thread as u8).or(unpreempted) {
            actors.push(Actor::Runner(thread));
        } else {
            // New threads are all alike unless they have numbers, so they may start in order.
            let in_order = self.setting.reductions.symmetry && !self.code.has_thread_ids;
            for (thread, at) in state.threads.iter().zip(0..) {
                let is_new = thread.membership == Membership::New;
                let must_join = is_new && self.code.join.is_some();
                let is_idle =
                    thread.pc.is_none() && thread.membership != Membership::Gone && !must_join;
                if thread.pc.is_some() || must_join || is_idle && self.code.part.is_some() {
                    actors.push(Actor::Runner(at));
                }
                if is_idle && thread.calls_left != Some(0) && client.calls_left != Some(0) {
                    actors.push(Actor::Caller(at));
                }
                if is_new && in_order {
                    break;
                }
            }
        }
        if let Some(weak) = state
            .weak
            .as_ref()
            .filter(|_| exclusive.is_none() && !self.setting.scope.takes_turns)
        {
            actors.extend(weak.buffering().map(Actor::Buffer));
        }
        let standing = exclusive.and_then(|thread| state.threads[thread].pc);
        if self.reclaimer_has_work(state) && standing.is_none_or(|pc| self.may_free_at(pc)) {
            actors.push(Actor::Reclaimer);
        }
        actors
    }

    /// Whether the move would start a `part`, after which the thread does nothing more.
    pub(crate) fn would_part(&self, state: &State, actor: Actor) -> bool {
        let Actor::Runner(thread) = actor else {
            return false;
        };
        let thread = &state.threads[usize::from(thread)];
        thread.pc.is_none() && (thread.membership == Membership::Joined || self.code.join.is_none())
    }

    /// Whether the scheme may free while a thread stands at `pc`.
    fn may_free_at(&self, pc: Pc) -> bool {
        let instruction = &self.code.program.code[pc];
        !instruction.atomic || matches!(instruction.op, Op::Exit { .. })
    }

    /// Makes moves whose results are not checked. A long run has too many orders to keep.
    pub(crate) fn without_histories<T>(&mut self, run: impl FnOnce(&mut Self) -> T) -> T {
        let histories = self.histories.take();
        let result = run(self);
        self.histories = histories;
        result
    }

    fn checks_results(&self) -> bool {
        self.setting.scope.checks_results && self.code.program.adt() != Adt::None
    }

    /// Adds an action to the script, after the stores that have left their buffers meanwhile.
    fn record(&mut self, state: &mut State, action: impl FnOnce(&Recorder) -> Option<Action>) {
        if let Some(recorder) = &mut self.recorder {
            for thread in state
                .weak
                .iter_mut()
                .flat_map(|weak| weak.flushed.drain(..))
            {
                recorder.push(Action::Flush(thread.into()));
            }
            action(recorder)
                .into_iter()
                .for_each(|it| recorder.push(it));
        }
    }

    pub(crate) fn note_gap(&mut self, gap: Shortfall) {
        if !self.gaps.contains(&gap) {
            self.gaps.push(gap);
        }
    }

    /// The key of the state that the last step led to.
    pub(crate) fn key(&self) -> &[u8] {
        self.key.bytes()
    }

    /// The units of work done so far. One is about a microsecond.
    pub(crate) fn work(&self) -> u64 {
        self.effort / 40 + self.monitor.work() + self.histories.as_ref().map_or(0, Histories::work)
    }

    pub(crate) fn bytes(&self) -> usize {
        self.monitor.bytes() + self.histories.as_ref().map_or(0, Histories::bytes)
    }
}
