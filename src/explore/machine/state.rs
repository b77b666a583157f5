//! A concrete state, laid out so that it is cheap to copy.

use smallvec::SmallVec;

use crate::explore::history::HistoryId;
use crate::explore::monitor::Instances;
use crate::explore::script::Record;
use crate::explore::value::{Address, Addresses, Value};
use crate::ir::Pc;

/// Where a thread is in its dealings with an implementation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Membership {
    /// It must call `join` first.
    Outside,
    Joined,
    /// It has invoked `part`, or it is the thread of `init`. It makes no further call.
    Gone,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Thread {
    /// `None` between calls.
    pub(crate) pc: Option<Pc>,
    /// The running call, as an index into the program's operations. `None` in `init`.
    pub(crate) operation: Option<u32>,
    pub(crate) membership: Membership,
    /// `None` is no limit.
    pub(crate) calls_left: Option<u32>,
    /// How often the running call has computed an integer far beyond the program's constants.
    pub(crate) strays: u8,
}

/// What each address is used for. One that is neither free nor retired is live.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cells {
    /// The addresses from here on are fresh.
    pub(crate) count: Address,
    pub(crate) free: Addresses,
    pub(crate) retired: Addresses,
    /// The addresses of an implementation's client. They have no fields, and are never `free`.
    pub(crate) client: Addresses,
    /// Allocated fresh, and never stored, retired or deleted: only one thread can name these.
    pub(crate) private: Addresses,
    /// Those that the state's key names. Each of the others is no better than a fresh address.
    pub(crate) relevant: Addresses,
    /// With more relevant addresses than this, the program is taken to allocate without end.
    pub(crate) allowance: u32,
}

/// What the client has done and may still do.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Client {
    /// For all threads together. `None` is no limit.
    pub(crate) calls_left: Option<u32>,
    /// The last of the distinct values that it has passed.
    pub(crate) last_value: i32,
    pub(crate) history: HistoryId,
    /// The thread that took the last step, if the search counts switches.
    pub(crate) last_thread: Option<u8>,
}

#[derive(Debug, Default)]
pub(crate) struct State {
    /// The shared variables, then each thread's locals, then each cell's fields.
    pub(crate) words: Vec<Value>,
    /// The last one runs `init`.
    pub(crate) threads: Vec<Thread>,
    pub(crate) cells: Cells,
    pub(crate) client: Client,
    pub(crate) observers: Instances,
    /// The client's values that the state's key names, in order, if the program compares them.
    pub(crate) values: SmallVec<[i32; 8]>,
    /// How the state came about, if someone asked.
    pub(crate) record: Option<Box<Record>>,
}

impl Clone for State {
    fn clone(&self) -> Self {
        let mut copy = Self::default();
        copy.clone_from(self);
        copy
    }

    /// Keeps the buffers, which a derived `clone_from` would not.
    fn clone_from(&mut self, source: &Self) {
        self.words.clone_from(&source.words);
        self.threads.clone_from(&source.threads);
        self.cells = source.cells;
        self.client = source.client;
        self.observers.copy_from(&source.observers);
        self.values.clear();
        self.values.extend_from_slice(&source.values);
        self.record.clone_from(&source.record);
    }
}

impl State {
    pub(crate) fn init_thread(&self) -> usize {
        self.threads.len() - 1
    }

    pub(crate) fn bytes(&self) -> usize {
        size_of::<Self>()
            + size_of_val(&self.words[..])
            + size_of_val(&self.threads[..])
            + self.observers.bytes()
    }
}
