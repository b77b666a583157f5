//! A whole program: its memory, its entry points and its code.

use index_vec::{IndexVec, index_vec};
use smallvec::SmallVec;

use super::{Constant, Instruction};
use crate::observer::{CallId, Scheme};
use crate::source::{Diagnostic, Span};

index_vec::define_index_type! {
    /// An instruction.
    pub(crate) struct Pc = u32;
}

index_vec::define_index_type! {
    /// A variable of which each thread has its own: a local, a temporary or a thread-local.
    pub(crate) struct Local = u32;
}

index_vec::define_index_type! {
    /// A shared variable.
    pub(crate) struct Shared = u32;
}

index_vec::define_index_type! {
    pub(crate) struct StructId = u32;
}

index_vec::define_index_type! {
    /// A field. The fields of all structs are numbered together.
    pub(crate) struct FieldId = u32;
}

#[derive(Clone, Debug)]
pub(crate) struct Program {
    pub(crate) subject: Subject,
    pub(crate) structs: IndexVec<StructId, String>,
    pub(crate) fields: IndexVec<FieldId, Field>,
    pub(crate) shared: IndexVec<Shared, Variable>,
    pub(crate) locals: IndexVec<Local, Variable>,
    pub(crate) code: IndexVec<Pc, Instruction>,
    /// Runs once, alone, first, on a thread of its own that does nothing else.
    pub(crate) init: Pc,
    pub(crate) operations: Vec<Operation>,
    /// How the front end read the source where it had a choice, in words for the result.
    pub(crate) readings: Vec<String>,
    pub(crate) warnings: Vec<Diagnostic>,
}

/// What the program is, and so what its client does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Subject {
    /// A data structure that calls the scheme.
    Structure(Adt),
    /// An implementation of the scheme.
    Implementation,
}

/// The sequential specification.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Adt {
    Stack,
    Queue,
    Set,
    /// Only safety is checked.
    None,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Type {
    /// A pointer to a struct that the program allocates. In a data structure, also `void*`.
    Pointer,
    /// In an implementation, an address of the client's: `void*`, or a pointer to its node type.
    Address,
    Data,
    /// Holds `Int(0)` or `Int(1)`.
    Bool,
    /// An `int` or an enum.
    Int,
    /// A set of addresses. Only locals have this type.
    List,
}

#[derive(Clone, Debug)]
pub(crate) struct Field {
    /// As the user writes it: `next`, or `slot[1]`.
    pub(crate) name: String,
    pub(crate) owner: StructId,
    pub(crate) ty: Type,
}

#[derive(Clone, Debug)]
pub(crate) struct Variable {
    /// As the user writes it. Empty for a temporary.
    pub(crate) name: String,
    pub(crate) ty: Type,
    /// The first value of a shared or thread-local variable, which outlives calls. `None` for a
    /// local, which is undefined at each invocation. A list ignores the value and starts empty.
    pub(crate) initial: Option<Constant>,
}

/// A function that the client calls.
#[derive(Clone, Debug)]
pub(crate) struct Operation {
    pub(crate) name: String,
    pub(crate) role: Role,
    /// The client sets these. An operation of a stack, queue or set has at most one, of type data.
    pub(crate) parameters: Vec<Local>,
    /// Operations share no instruction with each other or with `init`.
    pub(crate) entry: Pc,
    pub(crate) span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Role {
    /// `push` or `enqueue`.
    Put,
    /// `pop` or `dequeue`: returns a value or `EMPTY`.
    Take,
    Add,
    Remove,
    Contains,
    /// An operation under `--adt none`, whose parameters are data or truth values, or `reclaim`.
    Plain,
    Join,
    Part,
    /// An implementation's function for a declared call: its invocation and return are events.
    Declared(CallId),
}

impl Program {
    /// The first instructions of `init` and of each operation.
    pub(crate) fn entries(&self) -> impl Iterator<Item = Pc> + '_ {
        let operations = self.operations.iter().map(|operation| operation.entry);
        std::iter::once(self.init).chain(operations)
    }

    pub(crate) fn has(&self, role: Role) -> bool {
        self.operations
            .iter()
            .any(|operation| operation.role == role)
    }

    /// For each instruction, the source of each edge that leads to it.
    pub(crate) fn predecessors(&self) -> IndexVec<Pc, SmallVec<[Pc; 2]>> {
        let mut predecessors: IndexVec<Pc, _> = index_vec![SmallVec::new(); self.code.len()];
        for (pc, instruction) in self.code.iter_enumerated() {
            for next in instruction.op.successors() {
                predecessors[next].push(pc);
            }
        }
        predecessors
    }

    /// What each of `entries` reaches, with every instruction before its successors, loops aside.
    pub(crate) fn reverse_postorder(&self, entries: impl Iterator<Item = Pc>) -> Vec<Pc> {
        let mut seen: IndexVec<Pc, bool> = index_vec![false; self.code.len()];
        let mut order = Vec::new();
        let mut pending = Vec::new();
        for entry in entries {
            let start = order.len();
            pending.push((entry, false));
            while let Some((pc, finished)) = pending.pop() {
                if finished {
                    order.push(pc);
                } else if !std::mem::replace(&mut seen[pc], true) {
                    pending.push((pc, true));
                    pending.extend(self.code[pc].op.successors().map(|next| (next, false)));
                }
            }
            order[start..].reverse();
        }
        order
    }
}

impl Role {
    /// The declared call whose events the invocation and the return of such an operation are. That
    /// is the one in [`Role::Declared`], and also `join` or `part` if the scheme declares them.
    pub(crate) fn event(self, scheme: &Scheme) -> Option<CallId> {
        match self {
            Self::Declared(call) => Some(call),
            Self::Join => scheme.call_named("join"),
            Self::Part => scheme.call_named("part"),
            _ => None,
        }
    }
}
