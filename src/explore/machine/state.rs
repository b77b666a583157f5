//! A concrete state, laid out so that it is cheap to copy.

use smallvec::SmallVec;

use super::heap::{Heap, Location};
use super::memory::Weak;
use crate::explore::history::HistoryId;
use crate::explore::monitor::Watched;
use crate::explore::value::{ObjectId, Token, Value};
use crate::ir::{LockMode, Pc};
use crate::observer::{CallId, MAX_NESTS};

/// Where a thread is in its dealings with the program.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Membership {
    /// It has done nothing yet. It must call `join` first, if there is one.
    New,
    Joined,
    /// It has invoked `part`, or it is the thread of `init`. It makes no further call.
    Gone,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Thread {
    /// `None` between calls.
    pub(crate) pc: Option<Pc>,
    /// The running call, as an index into the program's operations. `None` in `init`.
    pub(crate) operation: Option<u16>,
    pub(crate) membership: Membership,
    /// `None` is no limit.
    pub(crate) calls_left: Option<u32>,
    /// The SMR call whose return will be an event.
    pub(crate) in_call: Option<CallId>,
    /// The dummy node that must be freed before that call returns.
    pub(crate) awaits: Option<ObjectId>,
    /// How deep it is in each kind of section that nests.
    pub(crate) depths: [u8; MAX_NESTS],
    /// The steps of the running call that have counted or allocated as if without end.
    pub(crate) strays: u16,
    /// How many distinct values it has passed.
    pub(crate) values: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct HeldLock {
    pub(crate) thread: u8,
    pub(crate) at: Location,
    pub(crate) mode: LockMode,
}

/// What the client has done and may still do. `None` is no limit.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Client {
    /// For all threads together.
    pub(crate) calls_left: Option<u32>,
    pub(crate) preemptions_left: Option<u8>,
    /// The thread that a move of another would preempt, if preemptions are counted.
    pub(crate) running: Option<u8>,
    pub(crate) history: HistoryId,
}

#[derive(Debug, Default)]
pub(crate) struct State {
    /// The last one runs `init`.
    pub(crate) threads: Vec<Thread>,
    /// Each thread's frame in turn.
    pub(crate) registers: Vec<Value>,
    pub(crate) heap: Heap,
    pub(crate) client: Client,
    pub(crate) watched: Watched,
    /// The ordered symbols that are in use, in order.
    pub(crate) keys: SmallVec<[Token; 6]>,
    pub(crate) locks: Vec<HeldLock>,
    /// The pairs whose first is known to lie below their second. The relation is transitive.
    pub(crate) below: Vec<(ObjectId, ObjectId)>,
    /// `None` under sequential consistency.
    pub(crate) weak: Option<Box<Weak>>,
}

impl Clone for State {
    fn clone(&self) -> Self {
        let mut copy = Self::default();
        copy.clone_from(self);
        copy
    }

    /// Keeps the buffers, which a derived `clone_from` would not.
    fn clone_from(&mut self, source: &Self) {
        self.threads.clone_from(&source.threads);
        self.registers.clone_from(&source.registers);
        self.heap.objects.clone_from(&source.heap.objects);
        self.heap.cells.clone_from(&source.heap.cells);
        self.client = source.client;
        self.watched.copy_from(&source.watched);
        self.keys.clear();
        self.keys.extend_from_slice(&source.keys);
        self.locks.clone_from(&source.locks);
        self.below.clone_from(&source.below);
        match &source.weak {
            Some(weak) => self.weak.get_or_insert_default().copy_from(weak),
            None => self.weak = None,
        }
    }
}

impl State {
    pub(crate) fn init_thread(&self) -> usize {
        self.threads.len() - 1
    }

    pub(crate) fn is_initialised(&self) -> bool {
        self.threads[self.init_thread()].pc.is_none()
    }

    pub(crate) fn frame(&self, thread: usize) -> &[Value] {
        let size = self.registers.len() / self.threads.len();
        &self.registers[thread * size..][..size]
    }

    pub(crate) fn bytes(&self) -> usize {
        size_of::<Self>()
            + size_of_val(&self.threads[..])
            + size_of_val(&self.registers[..])
            + size_of_val(&self.heap.objects[..])
            + size_of_val(&self.heap.cells[..])
            + self.weak.as_ref().map_or(0, |weak| weak.bytes())
    }
}
