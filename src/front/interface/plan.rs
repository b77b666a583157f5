//! What the client does, as data.

use crate::front::signature::{FunctionId, RecordId, Shape};
use crate::ir::{Role, Subject, Word};

/// What the client passes for a size, a capacity or a number of threads that it has to choose.
pub(crate) const CHOSEN_SIZE: i64 = 4;

#[derive(Debug)]
pub(crate) struct Interface {
    pub(crate) subject: Subject,
    /// The objects that all threads are given.
    pub(crate) instances: Vec<Object>,
    /// The objects of which each thread has its own.
    pub(crate) records: Vec<Object>,
    pub(crate) nodes: Option<Nodes>,
    pub(crate) set_up: Vec<Call>,
    /// What a thread calls before its first operation, or as its `join`.
    pub(crate) joins: Vec<Call>,
    pub(crate) operations: Vec<Operation>,
    /// The structs that are the client's values.
    pub(crate) payloads: Vec<RecordId>,
    pub(crate) conditions: Vec<String>,
}

#[derive(Clone, Debug)]
pub(crate) struct Object {
    /// Of the pointer to it.
    pub(crate) shape: Shape,
    pub(crate) name: String,
    pub(crate) source: Source,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    /// The client provides the memory, and a function sets it up.
    Undefined,
    Zeroed,
    /// A function hands it out.
    HandedOut,
    /// Only the scheme would look at it, so it needs no memory.
    Token,
}

/// The nodes that the client allocates.
#[derive(Clone, Debug)]
pub(crate) struct Nodes {
    /// `None` if they are passed as `void*`.
    pub(crate) record: Option<RecordId>,
    pub(crate) bytes: u32,
    pub(crate) cargo: Cargo,
    pub(crate) initializer: Option<Call>,
}

/// What a node stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cargo {
    /// The node is the value, which the client keeps just past its end.
    Value,
    /// The key, in the field at that offset.
    Key(i32, Word),
    /// The value is passed beside it.
    Nothing,
}

#[derive(Debug)]
pub(crate) struct Operation {
    pub(crate) call: Call,
    pub(crate) role: Role,
    pub(crate) groups: u32,
    pub(crate) is_in_section: bool,
    /// A node that it hands back has left the structure.
    pub(crate) gives_node_away: bool,
    /// The numbers that it may return.
    pub(crate) constants: Vec<i64>,
}

#[derive(Clone, Debug)]
pub(crate) struct Call {
    pub(crate) function: FunctionId,
    pub(crate) passes: Vec<Pass>,
    pub(crate) result: Yield,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Datum {
    Key,
    Value,
}

/// One argument.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Pass {
    Instance(usize),
    Record(usize),
    Datum(Datum, Word),
    /// A pointer to an object that has it at that offset. The function may keep one that `lasts`.
    Reference {
        datum: Datum,
        word: Word,
        offset: i32,
        lasts: bool,
    },
    /// A pointer to that offset in a new node.
    Node(i32),
    /// A pointer to a variable that gets a result.
    Out(Word, Yield),
    /// A pointer to that many bytes, which last if the function keeps it. The cells in `inputs` hold
    /// any numbers, and the rest is zero.
    Buffer {
        bytes: u32,
        inputs: Vec<(i32, Word)>,
        lasts: bool,
    },
    Thread(Option<u32>),
    Number(i64),
    Any(i64, i64),
    Callback(Callback),
    /// To an implementation: the argument at that position of the scheme's call.
    Declared(usize),
}

/// What a result is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Yield {
    Nothing,
    Code,
    Value,
    /// A pointer, of which it only matters whether it is `NULL`.
    Presence,
    /// A pointer to that offset in one of the client's nodes, or `NULL`.
    Node(i32),
    Instance(usize),
    Record(usize),
    Thread,
}

/// A function that the client passes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Callback {
    Malloc,
    Calloc,
    Free,
    Retire,
    /// Like `call_rcu`.
    Defer,
    /// The order of the keys, as -1, 0 or 1.
    Compare,
    Nothing,
    Function(FunctionId),
}

impl Call {
    pub(crate) fn yields(&self) -> impl Iterator<Item = Yield> + '_ {
        let outs = self.passes.iter().filter_map(|pass| match pass {
            Pass::Out(_, it) => Some(*it),
            _ => None,
        });
        outs.chain([self.result])
    }

    /// The parameter that gets it, and its word.
    pub(crate) fn datum(&self, wanted: Datum) -> Option<(usize, Word)> {
        self.passes
            .iter()
            .enumerate()
            .find_map(|(at, pass)| match *pass {
                Pass::Datum(datum, word) | Pass::Reference { datum, word, .. }
                    if datum == wanted =>
                {
                    Some((at, word))
                }
                _ => None,
            })
    }
}
