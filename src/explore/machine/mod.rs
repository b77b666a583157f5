//! The fast interpreter: concrete states, the moves between them, and their keys.

mod choices;
mod client;
mod code;
mod execute;
mod key;
mod state;
mod step;

use std::rc::Rc;

use smallvec::SmallVec;

pub(crate) use choices::{Actor, Choices, Move};
pub(crate) use code::{Code, DataUse};
pub(crate) use key::{Key, read_number, write_number};
pub(crate) use state::State;

use self::state::{Cells, Client, Membership, Thread};
use super::history::Histories;
use super::monitor::{Danger, Monitor, TooManyInstances};
use super::value::{Address, List, Value};
use crate::ir::{Adt, FieldId, Local, Op, Pc, Program, Subject, Type, Variable};
use crate::verdict::Kind;

pub(crate) const MAX_THREADS: usize = 16;

/// The client of a search. `None` is no limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Scope {
    pub(crate) threads: usize,
    pub(crate) calls_each: Option<u32>,
    pub(crate) calls_in_all: Option<u32>,
    /// How many keys, or addresses of the client's, may be in use at a time.
    pub(crate) variety: Option<usize>,
}

/// The ways to look at fewer states. `docs/explorer.md` argues that none loses a violation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reductions {
    /// A step is a run of instructions that needs no interleaving.
    pub(crate) fusion: bool,
    /// A node is freed as soon as it may be, if the observers do not mind when that is.
    pub(crate) eager_frees: bool,
    /// Keys leave out dead locals, and addresses that are no better than fresh ones.
    pub(crate) forgetting: bool,
    /// Keys rename threads, addresses and values.
    pub(crate) symmetry: bool,
}

/// Why a move leads to no state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Halt {
    /// It cannot happen, at least with these choices.
    Blocked,
    Violation(Kind),
    /// It can happen, but the search does not follow it.
    Gap(Option<Pc>, Excess),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Excess {
    Addresses,
    Integers,
    Values,
    Instances,
    Linearizations,
    /// The instruction has no meaning.
    Unsupported,
}

pub(crate) struct Machine<'a> {
    pub(crate) code: Rc<Code<'a>>,
    program: &'a Program,
    pub(crate) scope: Scope,
    reductions: Reductions,
    /// Whether the scheme's frees are part of the threads' steps, and not moves of their own.
    frees_eagerly: bool,
    monitor: Monitor<'a>,
    /// `None` if results are not checked.
    histories: Option<Histories>,
    /// Where the cells start among a state's words.
    heap_start: usize,
    /// In 64ths of a unit of work.
    effort: u64,
}

impl Scope {
    pub(crate) fn endless(threads: usize) -> Self {
        Self {
            threads,
            calls_each: None,
            calls_in_all: None,
            variety: None,
        }
    }
}

impl Reductions {
    pub(crate) const ALL: Self = Self {
        fusion: true,
        eager_frees: true,
        forgetting: true,
        symmetry: true,
    };
}

impl From<TooManyInstances> for Halt {
    fn from(_: TooManyInstances) -> Self {
        Self::Gap(None, Excess::Instances)
    }
}

fn first_value(variable: &Variable) -> Value {
    match variable.ty {
        Type::List => Value::List(List::default()),
        _ => variable.initial.map_or(Value::Undefined, Value::from),
    }
}

impl<'a> Machine<'a> {
    /// Long runs of many threads can be linearized in very many ways, which is slow to follow.
    #[cfg(test)]
    pub(crate) fn ignore_results(&mut self) {
        self.histories = None;
    }

    pub(crate) fn new(code: &Rc<Code<'a>>, scope: Scope, reductions: Reductions) -> Self {
        let program = code.problem.program;
        let (danger, adt) = match program.subject {
            Subject::Structure(adt) => (Danger::MoreFreesAllowed, adt),
            Subject::Implementation => (Danger::MoreFreesForbidden, Adt::None),
        };
        let monitor = Monitor::new(code.problem.scheme, danger);
        Self {
            code: Rc::clone(code),
            program,
            scope,
            reductions,
            frees_eagerly: reductions.eager_frees
                && monitor.laws.frees_are_inert
                && danger == Danger::MoreFreesAllowed,
            monitor,
            histories: (adt != Adt::None).then(|| Histories::new(adt, scope.threads)),
            heap_start: program.shared.len() + (scope.threads + 1) * program.locals.len(),
            effort: 0,
        }
    }

    /// The state before `init`.
    pub(crate) fn start(&mut self) -> Result<State, Halt> {
        let (program, count) = (self.program, self.scope.threads);
        let locals = (0..=count).flat_map(|_| &program.locals);
        let idle = Thread {
            pc: None,
            operation: None,
            membership: match self.code.join {
                Some(_) => Membership::Outside,
                None => Membership::Joined,
            },
            calls_left: self.scope.calls_each,
            strays: 0,
        };
        let mut threads = vec![idle; count];
        threads.push(Thread {
            pc: Some(program.init),
            membership: Membership::Gone,
            ..idle
        });
        let tracked = count + usize::from(self.code.init_has_events);
        Ok(State {
            words: program
                .shared
                .iter()
                .chain(locals)
                .map(first_value)
                .collect(),
            threads,
            cells: Cells {
                allowance: u32::MAX,
                ..Cells::default()
            },
            client: Client {
                calls_left: self.scope.calls_in_all,
                ..Client::default()
            },
            observers: self.monitor.start(tracked, &self.code.integers)?,
            ..State::default()
        })
    }

    /// The thread that keeps all others waiting: it runs `init`, or is inside an atomic block.
    pub(crate) fn exclusive(&self, state: &State) -> Option<usize> {
        state.threads.iter().enumerate().position(|(at, thread)| {
            (thread.pc).is_some_and(|pc| at == state.init_thread() || self.program.code[pc].atomic)
        })
    }

    /// Those who may try a move.
    pub(crate) fn actors(&self, state: &State) -> SmallVec<[Actor; 8]> {
        let mut actors = SmallVec::new();
        let exclusive = self.exclusive(state);
        if let Some(thread) = exclusive {
            actors.push(Actor::Runner(thread as u8));
        } else {
            for (thread, at) in state.threads.iter().zip(0..) {
                let is_member = thread.pc.is_none() && thread.membership == Membership::Joined;
                if thread.pc.is_some()
                    || thread.membership == Membership::Outside
                    || is_member && self.code.part.is_some()
                {
                    actors.push(Actor::Runner(at));
                }
                if is_member && thread.calls_left != Some(0) && state.client.calls_left != Some(0) {
                    actors.push(Actor::Caller(at));
                }
            }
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
        thread.pc.is_none() && thread.membership == Membership::Joined
    }

    fn reclaimer_has_work(&self, state: &State) -> bool {
        !self.frees_eagerly && !state.cells.retired.without(state.cells.client).is_empty()
    }

    /// Whether the scheme may free while a thread stands at `pc`.
    fn may_free_at(&self, pc: Pc) -> bool {
        let instruction = &self.program.code[pc];
        !instruction.atomic || matches!(instruction.op, Op::Exit { .. })
    }

    pub(crate) fn local_at(&self, thread: usize, local: Local) -> usize {
        self.program.shared.len() + thread * self.program.locals.len() + local.index()
    }

    pub(crate) fn field_at(&self, address: Address, field: FieldId) -> usize {
        self.heap_start + usize::from(address) * self.program.fields.len() + field.index()
    }

    fn fields_at(&self, address: Address) -> std::ops::Range<usize> {
        let start = self.field_at(address, FieldId::new(0));
        start..start + self.program.fields.len()
    }

    /// The units of work done so far. One is about a microsecond.
    pub(crate) fn work(&self) -> u64 {
        self.effort / 64 + self.monitor.work() + self.histories.as_ref().map_or(0, Histories::work)
    }

    pub(crate) fn bytes(&self) -> usize {
        self.monitor.bytes() + self.histories.as_ref().map_or(0, Histories::bytes)
    }
}
