//! Shows that a call can never return, by an analysis of all futures of a state.
//!
//! Every thread runs on from where it is, and so do any number of new ones, in any order. Registers
//! are followed exactly along each path. Memory is not: a cell has the set of all values that it will
//! ever hold, and a load may yield any of them. An allocated object stands for itself, and those yet
//! to be allocated share one summary for each `new`. All of this only adds behaviours, so a call
//! that has no path to a return here has none in any execution.

use smallvec::SmallVec;

use super::vague::{FIRST_SUMMARY, Lost, Vague};
use crate::collections::{Map, Set};
use crate::explore::machine::{Code, Life, Location, Machine, Membership, Object, Origin, State};
use crate::explore::value::{ObjectId, Value};
use crate::ir::{Argument, Pc};
use crate::limits::Limits;

/// The analysis gives up after so many steps.
const MAX_STEPS: u64 = 400_000;

/// The steps between two looks at the limits.
const STRIDE: u64 = 1_024;

/// Counters are followed exactly this far beyond the numbers in the state and the program.
const MARGIN: u64 = 2;

/// Among this many ids, a new thread's is told from those of the threads that have started.
const MAX_IDS: u32 = 64;

/// The summary of the addresses that the client of an implementation will pass.
const CLIENT: ObjectId = ObjectId(FIRST_SUMMARY);

/// A thread at some point of some future.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Config {
    /// The thread of the state, if it is one that has started.
    pub(super) thread: Option<u8>,
    /// `None` between calls.
    pub(super) pc: Option<Pc>,
    pub(super) registers: SmallVec<[Vague; 8]>,
}

/// What may ever happen. Each field only grows, but for `waiting`.
pub(super) struct Futures<'s, 'a> {
    pub(super) code: &'s Code<'a>,
    pub(super) state: &'s State,
    pub(super) horizon: u64,
    configs: Vec<Config>,
    seen: Set<Config>,
    /// What has been written to each cell, with its size.
    pub(super) cells: Map<Location, (u16, Vec<Vague>)>,
    pub(super) list_elements: Vec<Vague>,
    /// The `new` of each summary after the client's.
    pub(super) sites: Vec<Pc>,
    /// By slot.
    pub(super) objects: Vec<Fate>,
    /// The threads that may make an SMR call, and so end their protections.
    pub(super) callers: u32,
    /// The places of locks. A load of one may yield anything.
    pub(super) locks: Set<Location>,
    /// The locks of the state that their holders may release, by index.
    pub(super) released: Set<usize>,
    /// The threads whose running call has no known way to end.
    pub(super) waiting: u32,
    /// Whether an instruction that has been looked at may now do more.
    pub(super) changed: bool,
}

/// What may become of an object of the state.
#[derive(Clone, Copy, Default)]
pub(super) struct Fate {
    pub(super) retired: bool,
    pub(super) deleted: bool,
    /// A `new` may yield it, with zeros or with undefined content.
    pub(super) zeroed: bool,
    pub(super) wiped: bool,
    /// The threads that keep the scheme from freeing it for as long as they make no SMR call.
    pub(super) keepers: u32,
}

/// Those of the `suspects` whose calls can never return. Adds to `work`.
pub(super) fn stuck_threads(
    machine: &mut Machine<'_>,
    state: &State,
    suspects: u32,
    work: &mut u64,
    limits: &Limits,
) -> u32 {
    let fate = |(id, object): (ObjectId, &Object)| {
        let retired = object.life == Life::Retired;
        Fate {
            retired,
            deleted: object.life == Life::Free,
            keepers: machine.monitor.keepers(&state.watched, id, retired),
            ..Fate::default()
        }
    };
    let objects = state
        .heap
        .ids()
        .zip(&state.heap.objects)
        .map(fate)
        .collect();
    let values = state
        .heap
        .cells
        .iter()
        .map(|cell| &cell.value)
        .chain(&state.registers);
    let numbers = values
        .filter_map(|value| value.number())
        .map(i64::unsigned_abs);
    let mut futures = Futures {
        code: &machine.code,
        state,
        horizon: numbers
            .filter(|&it| it < 64)
            .fold(machine.code.horizon.min(64), u64::max)
            + MARGIN,
        configs: Vec::new(),
        seen: Set::default(),
        cells: Map::default(),
        list_elements: Vec::new(),
        sites: Vec::new(),
        objects,
        callers: 0,
        locks: Set::default(),
        released: Set::default(),
        waiting: super::busy_threads(state) & suspects,
        changed: true,
    };
    let mut steps = 0;
    let result = futures.close(&mut steps, limits);
    *work += 100 + steps;
    result.map_or(0, |()| futures.waiting)
}

impl Futures<'_, '_> {
    fn close(&mut self, steps: &mut u64, limits: &Limits) -> Result<(), Lost> {
        self.start();
        while std::mem::take(&mut self.changed) {
            let mut done = 0;
            while let Some(config) = self.configs.get(done).cloned() {
                (done, *steps) = (done + 1, *steps + 1);
                let is_stopped = steps.is_multiple_of(STRIDE) && limits.check(0).is_err();
                if self.waiting == 0 || is_stopped || *steps + self.configs.len() as u64 > MAX_STEPS
                {
                    return Err(Lost);
                }
                match config.pc {
                    Some(pc) => self.execute(pc, config)?,
                    None => self.invoke_any(&config),
                }
            }
        }
        Ok(())
    }

    fn start(&mut self) {
        let (code, state) = (self.code, self.state);
        for cell in &state.heap.cells {
            self.cells
                .insert(cell.location(), (cell.bytes, vec![cell.value.into()]));
        }
        for (at, thread) in state.threads.iter().enumerate() {
            let frame = state.frame(at);
            for &register in code.live(thread.pc) {
                if let Value::List(list) = frame[register as usize] {
                    self.list_elements.extend(list.iter().map(Vague::from));
                }
            }
            if thread.pc.is_some() || thread.membership == Membership::Joined {
                let registers = frame.iter().map(|&value| value.into()).collect();
                self.go(
                    Config {
                        thread: Some(at as u8),
                        pc: None,
                        registers,
                    },
                    thread.pc,
                );
            }
        }
        let newcomer = Config {
            thread: None,
            pc: None,
            registers: code.frame.iter().map(|&value| value.into()).collect(),
        };
        match code.join {
            Some(join) => self.invoke(&newcomer, join),
            None => self.go(newcomer, None),
        }
    }

    /// Moves a thread on, and forgets the registers that it will not read.
    pub(super) fn go(&mut self, mut config: Config, pc: Option<Pc>) {
        let live = self.code.live(pc);
        for (register, value) in (0..).zip(&mut config.registers) {
            if live.binary_search(&register).is_err() {
                *value = Vague::UNDEFINED;
            }
        }
        config.pc = pc;
        if self.seen.insert(config.clone()) {
            self.configs.push(config);
        }
    }

    fn invoke_any(&mut self, config: &Config) {
        for operation in self.code.calls.iter().copied().chain(self.code.part) {
            self.invoke(config, operation);
        }
    }

    fn invoke(&mut self, config: &Config, operation: usize) {
        let operation = &self.code.program.operations[operation];
        let mut configs = vec![config.clone()];
        for parameter in &operation.parameters {
            let arguments = self.arguments(parameter.argument, config.thread);
            let with = |(mut config, argument): (Config, Vague)| {
                config.registers[parameter.local.index()] = argument;
                config
            };
            configs = itertools::iproduct!(configs, arguments).map(with).collect();
        }
        for config in configs {
            self.go(config, Some(operation.entry));
        }
    }

    fn arguments(&self, argument: Argument, thread: Option<u8>) -> Vec<Vague> {
        match (argument, thread) {
            (Argument::Key | Argument::Value, _) => vec![Vague::AnyNumber],
            (Argument::Thread { .. }, Some(thread)) => vec![Vague::number(thread.into())],
            (
                Argument::Thread {
                    limit: Some(limit @ ..=MAX_IDS),
                },
                None,
            ) => {
                let is_taken = |&id: &u32| {
                    let thread = self.state.threads.get(id as usize);
                    thread.is_some_and(|it| it.membership == Membership::Joined)
                };
                let free = (0..limit).filter(|id| !is_taken(id));
                free.map(|id| Vague::number(id.into())).collect()
            }
            (Argument::Thread { .. }, None) => vec![Vague::AtLeast(0)],
            (Argument::Slot, _) => (0..)
                .take(self.code.problem.options.slots)
                .map(Vague::number)
                .collect(),
            (Argument::Null, _) => vec![Value::NULL.into()],
            (Argument::Address, _) => {
                let known = self.state.heap.ids_where(|it| it.origin == Origin::Client);
                let pointers = known.chain([CLIENT]).map(|id| Value::Pointer(id, 0));
                pointers.chain([Value::NULL]).map(Vague::from).collect()
            }
        }
    }

    /// Whether the scheme may ever free an object of the state.
    pub(super) fn may_be_freed(&self, id: ObjectId) -> bool {
        let fate = self.objects[id.index()];
        fate.deleted || fate.retired && fate.keepers & !self.callers == 0
    }

    /// Changes what may become of an object, if it is one of the state.
    pub(super) fn allow(&mut self, pointer: Vague, flag: impl Fn(&mut Fate) -> &mut bool) {
        if let Vague::Exact(Value::Pointer(id, _)) = pointer
            && let Some(fate) = self.objects.get_mut(id.index())
        {
            self.changed |= !std::mem::replace(flag(fate), true);
        }
    }
}
