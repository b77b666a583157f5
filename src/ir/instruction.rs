//! Instructions, and what each one means.

use smallvec::{SmallVec, smallvec};

use super::{FieldId, Local, Pc, Shared, StructId};
use crate::observer::CallId;
use crate::source::Span;

#[derive(Clone, Debug)]
pub(crate) struct Instruction {
    pub(crate) op: Op,
    /// The expression or statement that it comes from.
    pub(crate) span: Span,
    /// A thread that stands here is inside an atomic block, so no other thread may run. A block
    /// opens with an instruction that is not atomic, and ends at the next one, or at a return.
    pub(crate) atomic: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Constant {
    Undefined,
    Null,
    /// An integer, an enum's value or a truth value.
    Int(i32),
    /// `EMPTY`, which is no client's value. It is equal only to itself, and below `MIN_VAL`.
    Empty,
    Min,
    Max,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Operand {
    Local(Local),
    Constant(Constant),
}

/// A word of shared memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Place {
    Shared(Shared),
    Field(Local, FieldId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Comparison {
    Equal,
    /// On integers and data only.
    Less,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

/// One of the words that a CAS compares and writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct CasWord {
    pub(crate) place: Place,
    pub(crate) expected: Operand,
    pub(crate) new: Operand,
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
    /// An undefined operand gives an undefined result. See [`Arithmetic::apply`] for the rest.
    Compute {
        to: Local,
        op: Arithmetic,
        left: Operand,
        right: Operand,
        next: Pc,
    },
    Load {
        to: Local,
        from: Place,
        next: Pc,
    },
    Store {
        to: Place,
        value: Operand,
        next: Pc,
    },
    /// Accesses every place and tests every word, then writes all of them, in order, or none.
    Cas {
        words: Vec<CasWord>,
        success: Pc,
        failure: Pc,
    },
    /// Allocates a node whose fields are all undefined.
    New {
        to: Local,
        of: StructId,
        next: Pc,
    },
    /// Frees at once, unless the pointer is null. Of a client's address, this is the `free` event.
    Delete {
        pointer: Operand,
        next: Pc,
    },
    /// An undefined operand is `uninitialized`.
    Branch {
        test: Comparison,
        left: Operand,
        right: Operand,
        yes: Pc,
        no: Pc,
    },
    /// Goes either way.
    Choose {
        yes: Pc,
        no: Pc,
    },
    /// The invocation of an SMR call; `next` is its [`Op::Exit`]. `retire(NULL)` is no event, and
    /// skips that too.
    Invoke {
        call: CallId,
        arguments: Vec<Operand>,
        next: Pc,
    },
    /// The return of an SMR call. While a thread stands here the scheme may free, even if it is
    /// inside an atomic block.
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
    /// Ends the operation or `init`. An undefined result is `uninitialized`.
    Return {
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
    },
}

impl Arithmetic {
    /// `None` on overflow or division by zero, which is an `assertion`.
    pub(crate) fn apply(self, left: i32, right: i32) -> Option<i32> {
        match self {
            Self::Add => left.checked_add(right),
            Self::Subtract => left.checked_sub(right),
            Self::Multiply => left.checked_mul(right),
            Self::Divide => left.checked_div(right),
            Self::Remainder => left.checked_rem(right),
        }
    }

    /// Whether it fails even though its result is undefined, given the right operand if that is known.
    pub(crate) fn may_divide_by_zero(self, right: Option<i32>) -> bool {
        matches!(self, Self::Divide | Self::Remainder) && right.is_none_or(|right| right == 0)
    }

    /// The result, if both operands are numbers and the operation does not fail.
    pub(crate) fn fold(self, left: Operand, right: Operand) -> Option<Constant> {
        match (left, right) {
            (Operand::Constant(Constant::Int(left)), Operand::Constant(Constant::Int(right))) => {
                self.apply(left, right).map(Constant::Int)
            }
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

impl Operand {
    pub(crate) fn local(self) -> Option<Local> {
        match self {
            Self::Local(local) => Some(local),
            Self::Constant(_) => None,
        }
    }
}

impl Place {
    /// The pointer that the access follows.
    pub(crate) fn base(self) -> Option<Local> {
        match self {
            Self::Field(base, _) => Some(base),
            Self::Shared(_) => None,
        }
    }
}

/// The successors of an op, behind `&` or `&mut`.
macro_rules! successors {
    ($op:expr) => {
        match $op {
            Op::Goto { next }
            | Op::Assign { next, .. }
            | Op::Compute { next, .. }
            | Op::Load { next, .. }
            | Op::Store { next, .. }
            | Op::New { next, .. }
            | Op::Delete { next, .. }
            | Op::Invoke { next, .. }
            | Op::Exit { next }
            | Op::ListAdd { next, .. }
            | Op::ListRemove { next, .. }
            | Op::ListClear { next, .. } => smallvec![next],
            Op::Cas {
                success: yes,
                failure: no,
                ..
            }
            | Op::Branch { yes, no, .. }
            | Op::Choose { yes, no }
            | Op::ListContains { yes, no, .. }
            | Op::ListTake {
                some: yes,
                none: no,
                ..
            } => smallvec![yes, no],
            Op::Return { .. } | Op::Block | Op::Fail { .. } | Op::Unsupported { .. } => smallvec![],
        }
    };
}

impl Op {
    pub(crate) fn successors(&self) -> impl Iterator<Item = Pc> + '_ {
        let successors: SmallVec<[&Pc; 2]> = successors!(self);
        successors.into_iter().copied()
    }

    pub(crate) fn successors_mut(&mut self) -> SmallVec<[&mut Pc; 2]> {
        successors!(self)
    }

    /// The locals whose values it reads.
    pub(crate) fn reads(&self) -> SmallVec<[Local; 4]> {
        let reads: SmallVec<[Option<Local>; 4]> = match self {
            Self::Assign { value, .. }
            | Self::Delete { pointer: value, .. }
            | Self::Return { value: Some(value) } => smallvec![value.local()],
            Self::Compute { left, right, .. } | Self::Branch { left, right, .. } => {
                smallvec![left.local(), right.local()]
            }
            Self::Load { from, .. } => smallvec![from.base()],
            Self::Store { to, value, .. } => smallvec![to.base(), value.local()],
            Self::Cas { words, .. } => words
                .iter()
                .flat_map(|word| [word.place.base(), word.expected.local(), word.new.local()])
                .collect(),
            Self::Invoke { arguments, .. } => arguments.iter().map(|a| a.local()).collect(),
            Self::ListAdd { list, element, .. }
            | Self::ListRemove { list, element, .. }
            | Self::ListContains { list, element, .. } => smallvec![Some(*list), element.local()],
            Self::ListTake { list, .. } => smallvec![Some(*list)],
            Self::Goto { .. }
            | Self::New { .. }
            | Self::Choose { .. }
            | Self::Exit { .. }
            | Self::ListClear { .. }
            | Self::Return { value: None }
            | Self::Block
            | Self::Fail { .. }
            | Self::Unsupported { .. } => smallvec![],
        };
        reads.into_iter().flatten().collect()
    }

    /// The local that it overwrites. [`Op::ListTake`] leaves its own undefined if the list is empty.
    pub(crate) fn overwrites(&self) -> Option<Local> {
        match self {
            Self::Assign { to, .. }
            | Self::Compute { to, .. }
            | Self::Load { to, .. }
            | Self::New { to, .. }
            | Self::ListClear { list: to, .. }
            | Self::ListTake { to, .. } => Some(*to),
            _ => None,
        }
    }
}
