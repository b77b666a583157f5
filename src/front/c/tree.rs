//! Functions after parsing: names are resolved, and every conversion is explicit.

use std::rc::Rc;

use index_vec::IndexVec;

use super::atomics::Builtin;
use super::entities::EntityId;
use super::tokens::Extent;
use super::types::{Bits, Ty};
use crate::ir::Arithmetic;

index_vec::define_index_type! {
    /// A parameter, a local or a compound literal of one function.
    pub(crate) struct VariableId = u32;
}

index_vec::define_index_type! {
    pub(crate) struct BlockId = u32;
}

index_vec::define_index_type! {
    /// A label or a `case`.
    pub(crate) struct LabelId = u32;
}

#[derive(Debug, Default)]
pub(super) struct Body {
    pub(super) parameters: Vec<VariableId>,
    pub(super) variables: IndexVec<VariableId, Variable>,
    /// The first holds the parameters.
    pub(super) blocks: IndexVec<BlockId, Scope>,
    /// The block that each label stands in.
    pub(super) labels: IndexVec<LabelId, Option<BlockId>>,
    pub(super) statements: Vec<Statement>,
}

#[derive(Debug)]
pub(super) struct Variable {
    pub(super) name: String,
    pub(super) ty: Ty,
    pub(super) block: BlockId,
    /// Other than by its initialiser.
    pub(super) is_assigned: bool,
    pub(super) is_addressed: bool,
    /// The call that `cleanup` makes when it goes out of scope.
    pub(super) cleanup: Option<Expr>,
}

#[derive(Debug, Default)]
pub(super) struct Scope {
    pub(super) parent: Option<BlockId>,
    pub(super) variables: Vec<VariableId>,
    /// A jump may pass over its declarations.
    pub(super) has_label: bool,
}

#[derive(Debug)]
pub(super) struct Block {
    pub(super) id: BlockId,
    pub(super) statements: Vec<Statement>,
}

#[derive(Debug)]
pub(super) struct Statement {
    pub(super) kind: StatementKind,
    pub(super) at: Extent,
    pub(super) has_label: bool,
}

#[derive(Debug)]
pub(super) enum StatementKind {
    Evaluate(Expr),
    Declare(VariableId, Option<Initializer>),
    /// An array of variable length, with its size in bytes.
    Reserve(VariableId, Expr),
    Block(Block),
    /// A chain of `else if`, and the last `else`.
    If(Vec<(Expr, Block)>, Option<Block>),
    Loop(Box<Loop>),
    Switch(Box<Switch>),
    Label(LabelId),
    Goto(LabelId),
    Break,
    Continue,
    Return(Option<Expr>),
    Assembly(Box<Assembly>),
}

#[derive(Debug)]
pub(super) struct Loop {
    pub(super) test: Option<Expr>,
    pub(super) tests_first: bool,
    pub(super) step: Option<Expr>,
    pub(super) body: Block,
}

#[derive(Debug)]
pub(super) struct Switch {
    pub(super) value: Expr,
    /// The least and the greatest value of each `case`.
    pub(super) cases: Vec<(i128, i128, LabelId)>,
    pub(super) default: Option<LabelId>,
    pub(super) body: Block,
}

#[derive(Debug)]
pub(super) struct Assembly {
    pub(super) text: String,
    /// The outputs, then the inputs.
    pub(super) operands: Vec<AssemblyOperand>,
    pub(super) clobbers: Vec<String>,
}

#[derive(Debug)]
pub(super) struct AssemblyOperand {
    pub(super) name: String,
    pub(super) constraint: String,
    /// A place if the operand is an output or in memory, and otherwise a value.
    pub(super) expr: Expr,
    pub(super) is_output: bool,
    pub(super) is_memory: bool,
}

/// The parts of an object that are given. The rest of it is zero.
pub(super) type Initializer = Vec<Piece>;

#[derive(Debug)]
pub(super) struct Piece {
    pub(super) offset: u32,
    pub(super) bits: Option<Bits>,
    pub(super) value: Expr,
}

#[derive(Clone, Debug)]
pub(super) struct Expr {
    pub(super) kind: Rc<ExprKind>,
    pub(super) ty: Ty,
    pub(super) at: Extent,
    pub(super) depth: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Relation {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

#[derive(Debug)]
pub(super) enum ExprKind {
    // Places.
    Variable(VariableId),
    /// A function, or a variable with static or thread storage.
    Entity(EntityId),
    Text(Vec<u8>),
    Literal(VariableId, Initializer),
    Dereference(Expr),
    Field(Expr, u32, Option<Bits>),

    // Values.
    /// Its true value, and the type from whose size it was computed.
    Number(i128, Option<Ty>),
    Float(f64),
    Read(Expr),
    /// Also what an array or a function decays to.
    Address(Expr),
    Convert(Expr),
    /// A struct or union with these parts, which has no address.
    Aggregate(Initializer),
    Compute(Arithmetic, Expr, Expr),
    /// A pointer, moved by a number of elements of that size, which is negative for a subtraction.
    Offset(Expr, Expr, i64),
    Compare(Relation, Expr, Expr),
    Not(Expr),
    And(Expr, Expr),
    Or(Expr, Expr),
    Choice(Expr, Expr, Expr),
    /// Evaluates the first, and then the second, in which [`ExprKind::Held`] is the first's value.
    Let(Expr, Expr),
    Held,
    Sequence(Expr, Expr),
    Assign(Expr, Expr),
    Modify(Box<Modification>),
    Call(Expr, Vec<Expr>),
    Atomic(Builtin, Vec<Expr>),
    /// The value is that of the last statement.
    Statements(Block),
    /// What has no meaning here, as the subject of a sentence.
    Unsupported(String),
}

/// A compound assignment, an increment or a decrement.
#[derive(Debug)]
pub(super) struct Modification {
    pub(super) target: Expr,
    pub(super) op: Arithmetic,
    pub(super) operand: Expr,
    /// The type in which the result is computed.
    pub(super) through: Ty,
    pub(super) yields_old: bool,
}

impl Expr {
    pub(super) fn number(&self) -> Option<i128> {
        match *self.kind {
            ExprKind::Number(number, _) => Some(number),
            _ => None,
        }
    }

    pub(super) fn is_place(&self) -> bool {
        use ExprKind::{Dereference, Entity, Field, Literal, Text, Variable};
        matches!(
            *self.kind,
            Variable(_) | Entity(_) | Text(_) | Literal(..) | Dereference(_) | Field(..)
        )
    }

    pub(super) fn bits(&self) -> Option<&Bits> {
        match &*self.kind {
            ExprKind::Field(.., bits) => bits.as_ref(),
            _ => None,
        }
    }

    /// What is left without the conversions around it.
    pub(super) fn unconverted(&self) -> &Self {
        match &*self.kind {
            ExprKind::Convert(inner) => inner.unconverted(),
            _ => self,
        }
    }
}

impl Relation {
    pub(super) fn holds(self, order: std::cmp::Ordering) -> bool {
        match self {
            Self::Equal => order.is_eq(),
            Self::NotEqual => order.is_ne(),
            Self::Less => order.is_lt(),
            Self::LessOrEqual => order.is_le(),
            Self::Greater => order.is_gt(),
            Self::GreaterOrEqual => order.is_ge(),
        }
    }
}
