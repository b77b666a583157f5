//! Random executions as plain data, for tests that look at each state.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::machine::{self, Assumptions, Code, Halt, Machine, Reductions, Scope, Setting};
use super::search::Walk;
use super::value::{self, ObjectId, offset_of};
use crate::ir::{GlobalId, Local, Pc, Problem};
use crate::spec::Memory;
use crate::verdict::Kind;

pub(crate) use super::machine::Life;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Value {
    Undefined,
    Int(i64),
    /// The low tag bits are a part of the offset, and `tag` is the sixteen high ones.
    Address {
        target: Target,
        offset: i64,
        tag: u16,
    },
    /// A client's value. Positive ones are in their true order, and negative ones are only distinct.
    Data(i32),
    List(Vec<Value>),
    /// An address that has been shifted.
    Opaque,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Target {
    Global(GlobalId),
    /// An index into [`Snapshot::objects`].
    Object(usize),
}

#[derive(Clone, Debug)]
pub(crate) struct Snapshot {
    /// The last one runs `init`.
    pub(crate) threads: Vec<Thread>,
    /// An address keeps its index for the whole run.
    pub(crate) objects: Vec<Object>,
    /// What has been written to each global, by offset.
    pub(crate) globals: Vec<BTreeMap<i32, Value>>,
}

#[derive(Clone, Debug)]
pub(crate) struct Thread {
    /// `None` between calls.
    pub(crate) pc: Option<Pc>,
    /// The thread-locals, and the locals that are live.
    pub(crate) locals: BTreeMap<Local, Value>,
}

#[derive(Clone, Debug)]
pub(crate) struct Object {
    pub(crate) life: Life,
    /// Its address has had an earlier life.
    pub(crate) is_reused: bool,
    /// A bit for each thread that would keep the scheme from freeing it, were it retired.
    pub(crate) protectors: u32,
    pub(crate) cells: BTreeMap<i32, Value>,
}

/// Sequentially consistent runs of the whole program, one instruction at a time. Results go unchecked.
pub(crate) struct Runs<'a> {
    machine: Machine<'a>,
}

impl<'a> Runs<'a> {
    /// At most `variety` keys, or addresses of the client's, are in use at a time.
    pub(crate) fn new(problem: Problem<'a>, threads: usize, variety: usize) -> Self {
        let code = Rc::new(Code::whole(problem, Memory::Sc));
        let threads = threads.min(code.numbered_threads().unwrap_or(threads));
        let setting = Setting {
            scope: Scope::endless(threads)
                .with_variety(variety)
                .ignoring_results(),
            reductions: Reductions::NONE,
            assumptions: Assumptions::new(&code),
        };
        let machine = Machine::new(&code, setting).expect("the explorer can run the program");
        Self { machine }
    }

    /// Shows `visit` each state of a run of up to `steps` steps. Returns the violation that ends it.
    pub(crate) fn run(
        &mut self,
        seed: u64,
        steps: usize,
        mut visit: impl FnMut(&Snapshot),
    ) -> Option<Kind> {
        let mut walk = Walk::new(self.machine.start(), seed);
        for _ in 0..steps {
            match walk.step(&mut self.machine)? {
                (_, Ok(())) => visit(&self.snapshot(&walk.state)),
                (_, Err(Halt::Violation(kind))) => return Some(kind),
                (_, Err(Halt::Learnt(lesson))) => {
                    let mut setting = self.machine.setting.clone();
                    setting.assumptions.learn(lesson);
                    self.machine = Machine::new(&self.machine.code, setting).ok()?;
                    walk = Walk::new(self.machine.start(), seed);
                }
                _ => {}
            }
        }
        None
    }

    fn snapshot(&mut self, state: &machine::State) -> Snapshot {
        let code = Rc::clone(&self.machine.code);
        let cells = |id: ObjectId| {
            let cells = state.heap.cells[state.heap.range(id)].iter();
            cells.map(|it| (it.offset, plain(it.value))).collect()
        };
        let thread = |(at, thread): (usize, &machine::Thread)| Thread {
            pc: thread.pc,
            locals: (thread.pc.into_iter().flat_map(|pc| code.live_locals(pc)))
                .chain(code.thread_locals())
                .map(|(local, register)| (local, plain(state.frame(at)[register.index()])))
                .collect(),
        };
        let object = |(id, object): (ObjectId, &machine::Object)| Object {
            life: object.life,
            cells: cells(id),
            is_reused: object.is_reused,
            protectors: (self.machine.monitor).protectors(
                &state.watched,
                Some(id),
                object.life == Life::Retired,
            ),
        };
        Snapshot {
            globals: code
                .program
                .globals
                .indices()
                .map(ObjectId::of_global)
                .map(cells)
                .collect(),
            threads: state.threads.iter().enumerate().map(thread).collect(),
            objects: state
                .heap
                .ids()
                .zip(&state.heap.objects)
                .map(object)
                .collect(),
        }
    }
}

fn plain(value: value::Value) -> Value {
    match value {
        value::Value::Undefined => Value::Undefined,
        value::Value::Int(number) => Value::Int(number),
        value::Value::Data(token) => Value::Data(token),
        value::Value::List(list) => Value::List(list.iter().map(plain).collect()),
        value::Value::Shifted(..) => Value::Opaque,
        value::Value::Pointer(id, displacement) => Value::Address {
            target: id
                .global()
                .map_or(Target::Object(id.index()), Target::Global),
            offset: offset_of(displacement),
            tag: ((displacement - offset_of(displacement)) >> 48) as u16,
        },
    }
}
