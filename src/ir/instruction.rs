//! Instructions, and what each one means.

use smallvec::SmallVec;

use super::{Arithmetic, Comparison, GlobalId, LayoutId, Local, MemberId, Pc, Word};
use crate::observer::CallId;
use crate::source::Span;

#[derive(Clone, Debug)]
pub(crate) struct Instruction {
    pub(crate) op: Op,
    /// The expression or statement that it comes from.
    pub(crate) span: Span,
    /// A thread that stands here is inside an atomic block, so no other thread may run. A block
    /// opens with a `Goto` that is not atomic, and ends at the next instruction that is not, or at
    /// a return.
    pub(crate) atomic: bool,
    /// It is not the program's, but the client's or a proof's.
    pub(crate) ghost: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Constant {
    /// It may be copied, and arithmetic on it is undefined too. Any other use is `uninitialized`.
    Undefined,
    /// A number, a truth value, `NULL`, or the made-up address of a function.
    Int(i64),
    /// That many bytes from the start of a global.
    Address(GlobalId, i32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Operand {
    Local(Local),
    Constant(Constant),
}

/// Bytes of shared memory. An access to fewer or more bytes than were written as one is unsupported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Place {
    pub(crate) base: Operand,
    pub(crate) offset: i32,
    /// A load converts what it finds to this type.
    pub(crate) word: Word,
    /// The field that the source names here, if it names one. It has no bearing on the meaning.
    pub(crate) member: Option<MemberId>,
}

/// How an access is ordered. A `.prog` file has only `SeqCst`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Order {
    Plain,
    /// Relaxed, with no order in the source to strengthen.
    Volatile,
    Relaxed,
    Acquire,
    Release,
    AcqRel,
    SeqCst,
}

/// One of the words that a CAS compares and writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct CasWord {
    pub(crate) place: Place,
    pub(crate) expected: Operand,
    pub(crate) new: Operand,
    /// Gets what the place held if the CAS fails, and is left alone if it succeeds.
    pub(crate) found: Option<Local>,
}

/// What a `new` yields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Allocation {
    pub(crate) bytes: Operand,
    /// Otherwise its content is undefined.
    pub(crate) zeroed: bool,
    /// A variable whose address has escaped, which is no node: it cannot leak, and no pool has it.
    pub(crate) automatic: bool,
    pub(crate) layout: Option<LayoutId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum LockMode {
    Exclusive,
    /// As a reader, beside other readers.
    Shared,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Question {
    /// Whether the node has been retired or deleted.
    IsRetired,
    /// Whether a root reaches it.
    IsLinked,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Op {
    Goto {
        next: Pc,
    },
    /// Copies any value, a list or an undefined one too.
    Assign {
        to: Local,
        value: Operand,
        next: Pc,
    },
    /// See [`Arithmetic::apply`]. An address may be moved, and have tags in its three lowest and
    /// sixteen highest bits.
    Compute {
        to: Local,
        op: Arithmetic,
        word: Word,
        left: Operand,
        right: Operand,
        next: Pc,
    },
    /// See [`Word::wrap`].
    Convert {
        to: Local,
        word: Word,
        value: Operand,
        next: Pc,
    },
    /// The address `base + index * stride`. If the array's `length` is known, an index below zero or
    /// above it is an `assertion`, and so is the length itself unless `may_be_end`.
    Element {
        to: Local,
        base: Operand,
        index: Operand,
        stride: u32,
        length: Option<u32>,
        may_be_end: bool,
        next: Pc,
    },
    /// Any number in `low..=high`, as from `rand`.
    Arbitrary {
        to: Local,
        low: i64,
        high: i64,
        next: Pc,
    },
    /// Reads all its words in one step. Every place is found before any local is written.
    Load {
        words: SmallVec<[(Local, Place); 1]>,
        order: Order,
        next: Pc,
    },
    Store {
        words: SmallVec<[(Place, Operand); 1]>,
        order: Order,
        next: Pc,
    },
    /// Accesses every place and tests every word, then writes all of them, in order, or none. Two
    /// of its places may be the same.
    Cas {
        words: Vec<CasWord>,
        order: Order,
        failure_order: Order,
        /// It may also fail for no reason.
        weak: bool,
        success: Pc,
        failure: Pc,
    },
    /// A read-modify-write: see [`Arithmetic::apply_wrapping`]. With no `op` it is an exchange.
    Update {
        old: Local,
        place: Place,
        op: Option<Arithmetic>,
        operand: Operand,
        order: Order,
        next: Pc,
    },
    Fence {
        order: Order,
        next: Pc,
    },
    /// Takes a library's lock, which is free while its place holds zero. It waits for the lock
    /// unless it has a `busy` way out, which it may also take for no reason if `weak`. It acquires.
    Lock {
        place: Place,
        mode: LockMode,
        weak: bool,
        next: Pc,
        busy: Option<Pc>,
    },
    /// Releases. It is an `assertion` if the thread does not hold the lock, in either mode.
    Unlock {
        place: Place,
        next: Pc,
    },
    /// Yields any address that is fresh or free.
    New {
        to: Local,
        allocation: Allocation,
        next: Pc,
    },
    /// Frees at once, unless the pointer is null. Of a client's address, this is the `free` event.
    /// It is an `assertion` if the pointer is not one that a `new` has yielded; so is a `retire`.
    Delete {
        pointer: Operand,
        next: Pc,
    },
    Branch {
        test: Comparison,
        left: Operand,
        right: Operand,
        yes: Pc,
        no: Pc,
    },
    /// Ghost code of a proof tests what no program can. Of `NULL`, the answer is no.
    Ask {
        question: Question,
        node: Operand,
        yes: Pc,
        no: Pc,
    },
    /// Goes either way.
    Choose {
        yes: Pc,
        no: Pc,
    },
    /// The invocation of an SMR call; `next` is its [`Op::Exit`]. `retire(NULL)` is no event, and
    /// skips that too. A pointer with a tag or an offset is not the address of its node.
    Invoke {
        call: CallId,
        arguments: Vec<Operand>,
        next: Pc,
    },
    /// The return of an SMR call. While a thread stands here the scheme may free, even if it is
    /// inside an atomic block. The return of a call that waits comes only after a grace period.
    Exit {
        next: Pc,
    },
    ListAdd {
        list: Local,
        element: Operand,
        next: Pc,
    },
    ListRemove {
        list: Local,
        element: Operand,
        next: Pc,
    },
    ListClear {
        list: Local,
        next: Pc,
    },
    ListContains {
        list: Local,
        element: Operand,
        yes: Pc,
        no: Pc,
    },
    /// Moves any one element out of the list, if it has one. A `for` runs this on its snapshot.
    ListTake {
        list: Local,
        to: Local,
        some: Pc,
        none: Pc,
    },
    /// Ends the operation or `init`. The operation's [`crate::spec::Codes`] say what the two mean.
    /// An undefined code is `uninitialized`, and so is an undefined value if the reply yields one
    /// or if there is no code.
    Return {
        code: Option<Operand>,
        value: Option<Operand>,
    },
    /// A failed `assume`: the execution, or the atomic block, does not happen this way.
    Block,
    /// A failed assertion, or an index out of range.
    Fail {
        message: String,
    },
    /// Something that has no meaning here, so that a program which reaches it has no proof.
    Unsupported {
        message: String,
        help: Option<String>,
    },
}

impl Constant {
    pub(crate) const NULL: Self = Self::Int(0);
    /// `EMPTY`, which is no client's value. It is below `MIN_VAL`.
    pub(crate) const EMPTY: Self = Self::Int(i32::MIN as i64);
    pub(crate) const MIN_VAL: Self = Self::Int(i32::MIN as i64 + 1);
    pub(crate) const MAX_VAL: Self = Self::Int(i32::MAX as i64);

    pub(crate) fn number(self) -> Option<i64> {
        match self {
            Self::Int(number) => Some(number),
            _ => None,
        }
    }
}

impl From<Local> for Operand {
    fn from(local: Local) -> Self {
        Self::Local(local)
    }
}

impl From<Constant> for Operand {
    fn from(constant: Constant) -> Self {
        Self::Constant(constant)
    }
}

impl From<i64> for Operand {
    fn from(number: i64) -> Self {
        Self::Constant(Constant::Int(number))
    }
}

impl Operand {
    pub(crate) const NULL: Self = Self::Constant(Constant::NULL);
    pub(crate) const UNDEFINED: Self = Self::Constant(Constant::Undefined);

    pub(crate) fn local(self) -> Option<Local> {
        match self {
            Self::Local(local) => Some(local),
            Self::Constant(_) => None,
        }
    }

    pub(crate) fn constant(self) -> Option<Constant> {
        match self {
            Self::Constant(constant) => Some(constant),
            Self::Local(_) => None,
        }
    }

    pub(crate) fn number(self) -> Option<i64> {
        self.constant()?.number()
    }
}

impl Place {
    /// Offsets from about here on are those of a proof's ghost fields, which lie beside an object and
    /// start as zero. No object is half as large.
    pub(crate) const GHOSTS: i32 = 1 << 23;

    pub(crate) fn is_ghost_offset(offset: i64) -> bool {
        offset >= i64::from(Self::GHOSTS / 2)
    }

    pub(crate) fn is_ghost(self) -> bool {
        Self::is_ghost_offset(self.offset.into())
    }

    /// The start of a global.
    pub(crate) fn global(global: GlobalId, word: Word) -> Self {
        Self::at(Constant::Address(global, 0).into(), 0, word)
    }

    pub(crate) fn at(base: Operand, offset: i32, word: Word) -> Self {
        Self {
            base,
            offset,
            word,
            member: None,
        }
    }

    /// The global and the offset in it, if the address is a constant.
    pub(crate) fn fixed(self) -> Option<(GlobalId, i32)> {
        match self.base {
            Operand::Constant(Constant::Address(global, at)) => {
                Some((global, at.checked_add(self.offset)?))
            }
            _ => None,
        }
    }
}

impl Order {
    pub(crate) fn is_atomic(self) -> bool {
        self != Self::Plain
    }

    pub(crate) fn acquires(self) -> bool {
        matches!(self, Self::Acquire | Self::AcqRel | Self::SeqCst)
    }

    pub(crate) fn releases(self) -> bool {
        matches!(self, Self::Release | Self::AcqRel | Self::SeqCst)
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Plain => "plain",
            Self::Volatile => "volatile",
            Self::Relaxed => "relaxed",
            Self::Acquire => "acquire",
            Self::Release => "release",
            Self::AcqRel => "acq_rel",
            Self::SeqCst => "seq_cst",
        }
    }
}

impl Op {
    pub(crate) fn load(to: Local, from: Place, order: Order, next: Pc) -> Self {
        let words = SmallVec::from_buf([(to, from)]);
        Self::Load { words, order, next }
    }

    pub(crate) fn store(to: Place, value: Operand, order: Order, next: Pc) -> Self {
        let words = SmallVec::from_buf([(to, value)]);
        Self::Store { words, order, next }
    }

    pub(crate) fn unsupported(message: impl Into<String>) -> Self {
        Self::Unsupported {
            message: message.into(),
            help: None,
        }
    }
}
