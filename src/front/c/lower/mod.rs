//! From C's tree to the IR, with every call inlined.
//!
//! A value is a constant or a temporary that is written once, so a variable that is never assigned
//! can stand for its initialiser. Constants, and the types of the objects that pointers lead to,
//! thereby pass through helpers and macros. What has no meaning is refused where it stands, and the
//! walk goes on with an unknown value.

mod access;
mod alignment;
mod arithmetic;
mod assembly;
mod assignment;
mod atomic;
mod bits;
mod bytes;
mod call;
mod cmpxchg;
mod condition;
mod ends;
mod evaluate;
mod exchange;
mod expression;
mod indirect;
mod language;
mod library;
mod locks;
mod objects;
mod roles;
mod scheme;
mod scope;
mod sorting;
mod statement;
mod threads;
mod value;
mod x86;

use index_vec::IndexVec;

use self::call::Target;
use self::scope::Frame;
use self::value::Value;
use super::entities::{Code, EntityId};
use super::fault::{Fault, Result};
use super::tokens::{Extent, Locator};
use super::types::{Ty, TypeId, Types};
use crate::collections::{Map, Set};
use crate::front::Request;
use crate::front::naming::Namings;
use crate::front::signature::{FunctionId, RecordId};
use crate::front::usage::Notes;
use crate::ir::{
    Builder, Comparison, GlobalId, LayoutId, Local, MemberId, Op, Operand, Pc, Subject,
};
use crate::source::Span;

pub(super) use self::language::lower;

/// The parser bounds the depth of each function. This bounds their sum along a chain of calls.
const MAX_DEPTH: usize = 5000;

/// What every lowering of one program shares: the whole, and each function that is inspected alone.
pub(super) struct Source<'a> {
    pub(super) code: Code<'a>,
    pub(super) locator: Locator<'a>,
    pub(super) request: &'a Request<'a>,
    pub(super) namings: &'a Namings,
    /// The functions whose address is taken.
    pub(super) addressed: Vec<EntityId>,
    /// What the numbers in the signatures stand for.
    pub(super) functions: IndexVec<FunctionId, EntityId>,
    pub(super) records: IndexVec<RecordId, Ty>,
    pub(super) origin: Span,
    /// The instructions of the functions that have been lowered alone.
    pub(super) inspected: usize,
}

struct Lowering<'s, 'a> {
    source: &'s mut Source<'a>,
    builder: Builder,
    /// One for each call that is being inlined.
    frames: Vec<Frame>,
    depth: usize,
    steps: u32,
    /// How many lowerings of single functions this one is inside.
    probes: usize,
    /// The values of the open [`super::tree::ExprKind::Let`].
    held: Vec<Value>,
    objects: Vec<(EntityId, GlobalId)>,
    object_of: Map<EntityId, GlobalId>,
    /// The globals that nothing may write.
    constants: Set<GlobalId>,
    /// It is at the initialiser of a static variable, for which no code may be emitted.
    is_static: bool,
    layouts: Map<(TypeId, bool), LayoutId>,
    members: Map<(TypeId, i32), Option<MemberId>>,
    /// The functions that have been given an address.
    targets: Vec<Target>,
    /// The fences that only stand for the full barrier of an exchange.
    barriers: Vec<Pc>,
    notes: Notes,
    scheme: scheme::State,
    sorting: sorting::State,
    threads: threads::State,
}

impl<'s, 'a> Lowering<'s, 'a> {
    fn new(source: &'s mut Source<'a>, subject: Subject) -> Self {
        Self {
            builder: Builder::new(subject, source.origin),
            targets: source
                .addressed
                .iter()
                .copied()
                .map(Target::Entity)
                .collect(),
            source,
            frames: Vec::new(),
            depth: 0,
            steps: 0,
            probes: 0,
            held: Vec::new(),
            objects: Vec::new(),
            object_of: Map::default(),
            constants: Set::default(),
            is_static: false,
            layouts: Map::default(),
            members: Map::default(),
            barriers: Vec::new(),
            notes: Notes::default(),
            scheme: scheme::State::default(),
            sorting: sorting::State::default(),
            threads: threads::State::default(),
        }
    }

    fn types(&self) -> &Types {
        &self.source.code.types
    }

    fn span(&mut self, at: Extent) -> Span {
        self.source.locator.span(at)
    }

    fn emit(&mut self, at: Extent, op: impl FnOnce(Pc) -> Op) {
        let span = self.span(at);
        self.builder.emit(span, op);
    }

    fn assign(&mut self, at: Extent, to: Local, value: Operand) {
        self.emit(at, |next| Op::Assign { to, value, next });
    }

    fn goto(&mut self, at: Extent, next: Pc) {
        self.emit(at, |_| Op::Goto { next });
    }

    fn fail(&mut self, at: Extent, message: impl Into<String>) {
        let message = message.into();
        self.emit(at, |_| Op::Fail { message });
    }

    fn place(&mut self, at: Extent, label: Pc) {
        let span = self.span(at);
        self.builder.place(span, label);
    }

    /// Places a label that later code jumps back to.
    fn loop_head(&mut self, at: Extent) -> Pc {
        let label = self.builder.label();
        self.place(at, label);
        if self.builder.is_reachable() {
            self.builder.expect_jumps();
        }
        label
    }

    fn labels<const N: usize>(&mut self) -> [Pc; N] {
        [(); N].map(|()| self.builder.label())
    }

    fn branch(
        &mut self,
        at: Extent,
        test: Comparison,
        left: Operand,
        right: Operand,
        yes: Pc,
        no: Pc,
    ) {
        match left.number().zip(right.number()) {
            Some((left, right)) => self.goto(at, if test.holds(left, right) { yes } else { no }),
            None => self.emit(at, |_| Op::Branch {
                test,
                left,
                right,
                yes,
                no,
            }),
        }
    }

    /// Goes on if the test holds, and otherwise jumps.
    fn require(
        &mut self,
        at: Extent,
        test: Comparison,
        left: Operand,
        right: Operand,
        otherwise: Pc,
    ) {
        let yes = self.builder.label();
        self.branch(at, test, left, right, yes, otherwise);
        self.place(at, yes);
    }

    /// Jumps if the two are equal, and otherwise goes on.
    fn jump_if_equal(&mut self, at: Extent, left: Operand, right: Operand, target: Pc) {
        let no = self.builder.label();
        self.branch(at, Comparison::Equal, left, right, target, no);
        self.place(at, no);
    }

    /// Writes a refusal, and passes any other fault on. One that is not listed is for executions
    /// that most programs do not have.
    fn refuse(&mut self, fault: Fault, is_listed: bool) -> Result<()> {
        let Fault::Refused(complaint) = fault else {
            return Err(fault);
        };
        let refusal = complaint.locate(&mut self.source.locator);
        self.builder.refuse(refusal, is_listed);
        Ok(())
    }

    /// Counts statements, and other work, against the limits.
    fn count(&mut self, at: Extent, statements: usize, work: usize) -> Result<()> {
        const BYTES_PER_INSTRUCTION: usize = 2 * size_of::<crate::ir::Instruction>();
        self.steps = self.steps.wrapping_add(1);
        if self.steps.is_multiple_of(256) || work > 256 {
            let bytes = self.builder.program().code.len() * BYTES_PER_INSTRUCTION;
            self.source
                .code
                .limits
                .check(self.source.code.tokens.bytes() + bytes)?;
        }
        let origin = self.source.origin;
        let counted = self
            .builder
            .count_work(origin, work)
            .and_then(|()| self.builder.count_statements(origin, statements));
        counted.map_err(|error| {
            Fault::invalid(at, error.message).with_help(error.help.unwrap_or_default())
        })
    }

    /// Runs one level of the walk.
    fn nested<T>(&mut self, at: Extent, lower: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth >= MAX_DEPTH {
            return Err(Fault::too_deep(at));
        }
        self.count(at, 0, 1)?;
        self.depth += 1;
        let result = lower(self);
        self.depth -= 1;
        result
    }

    /// Runs code that other operands are not interleaved with.
    fn indivisible<T>(
        &mut self,
        at: Extent,
        lower: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let span = self.span(at);
        self.builder.begin_indivisible(span);
        let result = lower(self);
        self.builder.end_indivisible(span);
        result
    }

    /// Runs `lower` for each of `count` operands, in no fixed order. Those that are `idle` touch no
    /// memory, so that their order cannot matter.
    fn unsequenced<T>(
        &mut self,
        at: Extent,
        idle: &[bool],
        mut lower: impl FnMut(&mut Self, usize) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut results: Vec<Option<T>> = idle.iter().map(|_| None).collect();
        let is_sequenced = idle.iter().filter(|idle| !**idle).count() < 2;
        for position in (0..idle.len()).filter(|&it| is_sequenced || idle[it]) {
            results[position] = Some(lower(self, position)?);
        }
        if !is_sequenced {
            let (span, opening, mut strands) = (self.span(at), self.builder.here(), Vec::new());
            for position in (0..idle.len()).filter(|&it| !idle[it]) {
                let mut strand = self.builder.begin_operand(span);
                results[position] = Some(lower(self, position)?);
                self.builder.end_operand(span, &mut strand);
                strands.push(strand);
            }
            self.builder.unsequence(span, opening, strands);
        }
        Ok(results.into_iter().flatten().collect())
    }
}
