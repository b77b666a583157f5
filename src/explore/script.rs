//! An execution spelled out instruction by instruction: what the search hands to the replay.

use smallvec::SmallVec;

use super::value::Token;
use crate::spec::Memory;

/// An address. They are numbered in the order of their first use.
pub(crate) type Node = usize;

#[derive(Clone, Debug, Default)]
pub(crate) struct Script {
    /// The client's threads. The next number is that of the thread which runs `init`.
    pub(crate) threads: usize,
    pub(crate) memory: Memory,
    /// The client of an implementation uses `seq_cst` accesses, and runs a fence after `join`.
    pub(crate) has_seq_cst_client: bool,
    pub(crate) actions: Vec<Action>,
    /// Pairs of objects whose first lies below their second.
    pub(crate) below: Vec<(Object, Object)>,
    pub(crate) ending: Ending,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Object {
    Global(crate::ir::GlobalId),
    Node(Node),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    Call {
        thread: usize,
        operation: usize,
        arguments: SmallVec<[Pick; 2]>,
        /// Under a weak memory, a bit for each thread whose last return the client orders before it.
        after: u32,
        /// Under TSO, one if the client's store before a `retire` stays in the buffer.
        behind: usize,
    },
    /// The thread runs its next instruction that the slice keeps.
    Step {
        thread: usize,
        pick: Option<Pick>,
        /// Under C11, how many stores to its place come after the one that it reads or writes.
        /// Under TSO, one if its store stays in the buffer.
        behind: usize,
    },
    /// The scheme frees a retired address.
    Free(Node),
    /// Under TSO, the oldest store in the thread's buffer reaches memory.
    Flush(usize),
}

/// An argument, or what an instruction chooses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pick {
    /// Also `NULL`, and the way out of an instruction that may take either.
    Number(i64),
    Node(Node),
    Data(Token),
}

/// What is wrong with the execution.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) enum Ending {
    /// Its last action breaks a property.
    #[default]
    Fault,
    /// It can go on for ever while no call returns.
    Cycle(Spin),
    /// Some calls can never return, and each in turn shows how it waits.
    Deadlock(Vec<Spin>),
}

/// Actions that lead up to a loop, and one round of it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Spin {
    pub(crate) approach: Vec<Action>,
    pub(crate) round: Vec<Action>,
    /// The thread, if the round is its try at a step, up to the instruction at which it must wait.
    pub(crate) blocked: Option<usize>,
}

impl Action {
    /// The thread that runs.
    pub(crate) fn thread(&self) -> Option<usize> {
        match *self {
            Self::Call { thread, .. } | Self::Step { thread, .. } => Some(thread),
            Self::Free(_) | Self::Flush(_) => None,
        }
    }
}
