//! A concrete state as plain data: the explorer gives these, and the audit asks whether the
//! prover's views cover them.

use index_vec::IndexVec;

use crate::ir::{FieldId, Local, Pc, Shared};
use crate::observer::Event;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Value {
    Undefined,
    Null,
    /// An index into [`Snapshot::cells`]; also the address in events.
    Address(usize),
    Int(i32),
    /// A client's value.
    Data(i32),
    Empty,
    Min,
    Max,
    List(Vec<Value>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Life {
    Live,
    Retired,
    /// Freed, or never allocated.
    Free,
}

#[derive(Clone, Debug)]
pub(crate) struct Cell {
    pub(crate) life: Life,
    /// Empty for a client's address in an implementation.
    pub(crate) fields: IndexVec<FieldId, Value>,
}

#[derive(Clone, Debug)]
pub(crate) struct Thread {
    /// `None` between calls.
    pub(crate) pc: Option<Pc>,
    /// A local that is dead at `pc` may hold anything.
    pub(crate) locals: IndexVec<Local, Value>,
    /// What the client passed to the running call.
    pub(crate) arguments: Vec<Value>,
}

/// A state after `init` in which no thread is inside an atomic block.
#[derive(Clone, Debug)]
pub(crate) struct Snapshot {
    pub(crate) shared: IndexVec<Shared, Value>,
    pub(crate) cells: Vec<Cell>,
    /// The index is the thread's name in events. The thread that ran `init` has a later number.
    pub(crate) threads: Vec<Thread>,
    /// The SMR events of one execution that leads here.
    pub(crate) history: Vec<Event>,
}
