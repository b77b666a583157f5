//! A whole program: its memory, its entry points and its code.

use index_vec::{IndexVec, index_vec};
use smallvec::SmallVec;

use super::{Constant, Instruction, Word};
use crate::observer::{CallId, Scheme};
use crate::source::{Diagnostic, Span};
use crate::spec::{Adt, Codes, Method, OTHER};

index_vec::define_index_type! {
    /// An instruction.
    pub(crate) struct Pc = u32;
}

index_vec::define_index_type! {
    /// A variable of which each thread has its own: a local, a temporary or a thread-local.
    pub(crate) struct Local = u32;
}

index_vec::define_index_type! {
    /// An object that is there from the start, and that all threads share.
    pub(crate) struct GlobalId = u32;
}

index_vec::define_index_type! {
    pub(crate) struct LayoutId = u32;
}

index_vec::define_index_type! {
    /// A field of a struct that holds no further struct. The fields of all structs are numbered
    /// together.
    pub(crate) struct MemberId = u32;
}

#[derive(Clone, Debug)]
pub(crate) struct Program {
    pub(crate) subject: Subject,
    pub(crate) globals: IndexVec<GlobalId, Global>,
    pub(crate) layouts: IndexVec<LayoutId, Layout>,
    pub(crate) members: IndexVec<MemberId, Member>,
    pub(crate) locals: IndexVec<Local, Variable>,
    pub(crate) code: IndexVec<Pc, Instruction>,
    /// Runs once, alone, first, on a thread of its own that does nothing else.
    pub(crate) init: Pc,
    pub(crate) operations: Vec<Operation>,
    /// What the front end took for granted, in words. Each is a condition of the verdict.
    pub(crate) conditions: Vec<String>,
    /// It waits on a condition variable. A wait may end at any time here, so that a lost signal
    /// goes unseen, and deadlock cannot be excluded.
    pub(crate) awaits_signals: bool,
    /// An allocation may yield a node from any other, with its fields as they were.
    pub(crate) recycles: bool,
    /// Where the client of an implementation keeps its latest node, if the scheme hears of new ones.
    pub(crate) client_place: Option<GlobalId>,
    /// Where a choice is an order of evaluation. The compiler makes it, and not the scheduler.
    pub(crate) open_orders: Vec<Span>,
    /// Likely slips. None has a bearing on the verdict.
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

/// What the source declares a variable to be. It says how to print a value, and no more, except
/// that a `List` is one and that a `Bool` holds 0 or 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Type {
    Pointer,
    /// The built-in `data_t`, whose special values have names.
    Data,
    Bool,
    Int,
    /// A set of addresses. Only locals have this type.
    List,
}

#[derive(Clone, Debug)]
pub(crate) struct Global {
    pub(crate) name: String,
    pub(crate) bytes: u32,
    pub(crate) layout: LayoutId,
    /// What it holds at first, by offset. The rest is zero, or undefined unless `zeroed`.
    pub(crate) initial: Vec<(i32, Word, Constant)>,
    pub(crate) zeroed: bool,
}

/// The names of an object's parts. An object that is larger is an array of these. Layouts have no
/// bearing on the meaning, and may leave out parts.
#[derive(Clone, Debug)]
pub(crate) struct Layout {
    pub(crate) name: String,
    pub(crate) bytes: u32,
    pub(crate) cells: Vec<Cell>,
}

#[derive(Clone, Debug)]
pub(crate) struct Cell {
    /// As the user writes it: `next`, `slot[1]` or `hook.below`. Empty if it is the whole object.
    pub(crate) name: String,
    pub(crate) offset: i32,
    pub(crate) ty: Type,
    pub(crate) member: Option<MemberId>,
}

#[derive(Clone, Debug)]
pub(crate) struct Member {
    pub(crate) name: String,
    pub(crate) ty: Type,
}

#[derive(Clone, Debug)]
pub(crate) struct Variable {
    /// As the user writes it. Empty for a temporary.
    pub(crate) name: String,
    pub(crate) ty: Type,
    /// The first value of a thread-local variable, which outlives calls. `None` for a local, which
    /// is undefined at each invocation. A list ignores the value and starts empty.
    pub(crate) initial: Option<Constant>,
}

/// A function that the client calls.
#[derive(Clone, Debug)]
pub(crate) struct Operation {
    pub(crate) name: String,
    pub(crate) role: Role,
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) codes: Codes,
    /// The `--single` groups that it is in, a bit each. It is invoked only while no call of one of
    /// them is running, and all earlier ones happen before it.
    pub(crate) groups: u32,
    /// Operations share no instruction with each other or with `init`.
    pub(crate) entry: Pc,
    pub(crate) span: Span,
}

/// A local that the client sets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Parameter {
    pub(crate) local: Local,
    pub(crate) argument: Argument,
    pub(crate) word: Word,
}

/// What the client passes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Argument {
    /// The key of a call on a set or map.
    Key,
    /// A client's value: the one to insert, if the operation inserts.
    Value,
    /// A number that is the thread's own and always the same. They count from 0, and there are no
    /// more than `limit` threads, if that is given.
    Thread { limit: Option<u32> },
    /// To an implementation: an address of the client's. Unless the call is `retire`, it may be NULL.
    Address,
    /// To an implementation's call that reads a place: `NULL`, which its first event has.
    Null,
    /// To an implementation: a slot number.
    Slot,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// An operation of a data structure, or an implementation's `reclaim`, which is an `OTHER`.
    Method(&'static Method),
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

    pub(crate) fn adt(&self) -> Adt {
        match self.subject {
            Subject::Structure(adt) => adt,
            Subject::Implementation => Adt::None,
        }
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
        self.reverse_postorder_while(entries, |_| true)
    }

    /// Likewise, through only the instructions that pass the test.
    pub(crate) fn reverse_postorder_while(
        &self,
        entries: impl Iterator<Item = Pc>,
        test: impl Fn(Pc) -> bool,
    ) -> Vec<Pc> {
        let mut seen: IndexVec<Pc, bool> = index_vec![false; self.code.len()];
        let mut order = Vec::new();
        let mut pending = Vec::new();
        for entry in entries {
            let start = order.len();
            pending.push((entry, false));
            while let Some((pc, finished)) = pending.pop() {
                if finished {
                    order.push(pc);
                } else if test(pc) && !std::mem::replace(&mut seen[pc], true) {
                    pending.push((pc, true));
                    pending.extend(self.code[pc].op.successors().map(|next| (next, false)));
                }
            }
            order[start..].reverse();
        }
        order
    }
}

impl Layout {
    /// The cell at an offset, with its index if the layout is that of an array's elements.
    pub(crate) fn cell_at(&self, offset: i32) -> Option<(&Cell, i32)> {
        let size = i32::try_from(self.bytes).ok().filter(|&size| size > 0)?;
        let cell = (self.cells.iter()).find(|cell| cell.offset == offset.rem_euclid(size))?;
        Some((cell, offset.div_euclid(size)))
    }
}

impl Role {
    /// For the functions of an implementation, that of an operation which has no specification.
    pub(crate) fn method(self) -> &'static Method {
        match self {
            Self::Method(method) => method,
            _ => &OTHER,
        }
    }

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
