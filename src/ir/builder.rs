//! Writes a program one instruction at a time, for both front ends.
//!
//! Code goes to the current position, and a label is a [`Pc`] that is yet to be placed. Code may be
//! wasteful, with copies, jumps to jumps and unreachable parts: [`Builder::finish`] tidies it.

mod calls;
mod frames;
mod history;
mod interleave;
mod refusals;
mod rewrite;

use index_vec::IndexVec;

use self::frames::Frames;
use self::history::History;
use super::{
    Cell, Comparison, Constant, Global, GlobalId, Instruction, Layout, LayoutId, Local, Member,
    MemberId, Op, Operand, Operation, Parameter, Pc, Program, Role, Subject, Type, Variable,
};
use crate::collections::Map;
use crate::observer::{CallId, Hooks};
use crate::source::{Diagnostic, Span};
use crate::spec::Codes;

/// The most statements that a program may have after inlining.
pub(crate) const MAX_STATEMENTS: usize = 100_000;

/// Bounds what few statements can still expand to: long expressions, and indices into large arrays.
const MAX_WORK: usize = 20 * MAX_STATEMENTS;

#[derive(Clone, Debug)]
pub(crate) struct Builder {
    program: Program,
    init: Option<Pc>,
    /// The slot that the next instruction fills.
    here: Pc,
    atomic_depth: u32,
    /// Whether the code that is being written is the client's.
    pub(crate) ghost: bool,
    statements: usize,
    work: usize,
    /// The span of slots that hold no instruction yet.
    origin: Span,
    history: History,
    frames: Frames,
    unsequenced: Vec<interleave::Unsequenced>,
    /// Each [`Self::refuse`], and whether it is listed among the obstacles.
    refusals: Vec<(Pc, bool)>,
    /// For each call that opens a section which nests, the thread's depth.
    depths: Map<CallId, Local>,
    /// Those of a structure's scheme.
    pub(crate) hooks: Hooks,
}

impl Builder {
    /// `origin` is any place in the file, for code that has no better one.
    pub(crate) fn new(subject: Subject, origin: Span) -> Self {
        let start = Pc::new(0);
        let program = Program {
            subject,
            globals: IndexVec::new(),
            layouts: IndexVec::new(),
            members: IndexVec::new(),
            locals: IndexVec::new(),
            code: IndexVec::new(),
            init: start,
            operations: Vec::new(),
            conditions: Vec::new(),
            awaits_signals: false,
            recycles: false,
            client_place: None,
            open_orders: Vec::new(),
            warnings: Vec::new(),
        };
        let mut builder = Self {
            program,
            init: None,
            here: start,
            atomic_depth: 0,
            ghost: false,
            statements: 0,
            work: 0,
            origin,
            history: History::default(),
            frames: Frames::default(),
            unsequenced: Vec::new(),
            refusals: Vec::new(),
            depths: Map::default(),
            hooks: Hooks::default(),
        };
        builder.here = builder.label();
        builder
    }

    /// What has been declared and written so far.
    pub(crate) fn program(&self) -> &Program {
        &self.program
    }

    /// Counts `count` statements, or elements of an array, against the limit.
    pub(crate) fn count_statements(&mut self, span: Span, count: usize) -> Result<(), Diagnostic> {
        self.statements = self.statements.saturating_add(count);
        self.count_work(span, 0)
    }

    /// Counts work that may emit nothing, such as an expression or an inlined call.
    pub(crate) fn count_work(&mut self, span: Span, count: usize) -> Result<(), Diagnostic> {
        self.work = self.work.saturating_add(count);
        let work = self.work.saturating_add(self.program.code.len());
        if self.statements <= MAX_STATEMENTS && work <= MAX_WORK {
            return Ok(());
        }
        let message = "the program has over 100,000 statements after inlining";
        let help = "each call is a copy of its function, each element of an array counts as a \
                    statement, and a very long expression as several";
        Err(Diagnostic::at(span, message).with_help(help))
    }

    pub(crate) fn add_layout(&mut self, name: &str, bytes: u32, cells: Vec<Cell>) -> LayoutId {
        let name = name.to_owned();
        self.program.layouts.push(Layout { name, bytes, cells })
    }

    pub(crate) fn add_member(&mut self, name: &str, ty: Type) -> MemberId {
        let name = name.to_owned();
        self.program.members.push(Member { name, ty })
    }

    pub(crate) fn add_global(&mut self, global: Global) -> GlobalId {
        self.program.globals.push(global)
    }

    pub(crate) fn global_mut(&mut self, global: GlobalId) -> &mut Global {
        &mut self.program.globals[global]
    }

    pub(crate) fn add_thread_local(&mut self, name: &str, ty: Type, initial: Constant) -> Local {
        self.program.locals.push(variable(name, ty, Some(initial)))
    }

    /// A local. It keeps its value until the operation returns: see [`Self::reset`].
    pub(crate) fn add_local(&mut self, name: &str, ty: Type) -> Local {
        self.program.locals.push(variable(name, ty, None))
    }

    pub(crate) fn temporary(&mut self, ty: Type) -> Local {
        self.add_local("", ty)
    }

    /// Gives a temporary the name of the variable that it stands for.
    pub(crate) fn name_temporary(&mut self, local: Local, name: &str) {
        if self.program.locals[local].name.is_empty() {
            name.clone_into(&mut self.program.locals[local].name);
        }
    }

    /// An instruction that has been written, to correct it.
    pub(crate) fn op_mut(&mut self, pc: Pc) -> &mut Op {
        &mut self.program.code[pc].op
    }

    pub(crate) fn note_wait_for_signal(&mut self) {
        self.program.awaits_signals = true;
    }

    pub(crate) fn note_client_place(&mut self, global: GlobalId) {
        self.program.client_place = Some(global);
    }

    pub(crate) fn note_recycling(&mut self) {
        self.program.recycles = true;
    }

    /// Adds a warning, once however often its code is inlined.
    pub(crate) fn warn(&mut self, warning: Diagnostic) {
        const MAX_WARNINGS: usize = 50;
        let warnings = &mut self.program.warnings;
        if warnings.len() < MAX_WARNINGS && !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }

    /// Records what is taken for granted, once however often it is.
    pub(crate) fn add_condition(&mut self, condition: String) {
        if !self.program.conditions.contains(&condition) {
            self.program.conditions.push(condition);
        }
    }

    /// Starts the code of `init`. A program that has none gets an empty one.
    pub(crate) fn begin_init(&mut self) {
        self.here = self.label();
        self.init = Some(self.here);
        self.history.begin(self.here, None);
    }

    /// Starts the code of an operation. Each of its paths must end, as a rule in [`Self::ret`].
    pub(crate) fn begin_operation(
        &mut self,
        name: &str,
        role: Role,
        parameters: Vec<Parameter>,
        codes: Codes,
        span: Span,
    ) {
        self.here = self.label();
        self.history
            .begin(self.here, Some(self.program.operations.len()));
        self.program.operations.push(Operation {
            name: name.to_owned(),
            role,
            parameters,
            codes,
            groups: 0,
            entry: self.here,
            span,
        });
    }

    /// A new label. To reach one that is never placed is `unsupported`, so a slip proves nothing.
    pub(crate) fn label(&mut self) -> Pc {
        self.history.add_slot();
        self.program.code.push(Instruction {
            op: Op::unsupported(""),
            span: self.origin,
            atomic: false,
            ghost: false,
        })
    }

    /// Goes on at `label`, into which the code so far falls through.
    pub(crate) fn place(&mut self, span: Span, label: Pc) {
        self.fill(span, Op::Goto { next: label });
        self.here = label;
    }

    /// Writes an instruction that goes on to the next: `op` is given that successor.
    pub(crate) fn emit(&mut self, span: Span, op: impl FnOnce(Pc) -> Op) {
        let next = self.label();
        self.fill(span, op(next));
        self.here = next;
    }

    /// Writes an instruction that does not fall through. What follows is unreachable up to the
    /// next label.
    pub(crate) fn end(&mut self, span: Span, op: Op) {
        self.emit(span, |_| op);
    }

    fn fill(&mut self, span: Span, op: Op) {
        let atomic = self.atomic_depth > 0;
        self.history.record(self.here, &op);
        self.program.code[self.here] = Instruction {
            op,
            span,
            atomic,
            ghost: self.ghost,
        };
    }

    pub(crate) fn goto(&mut self, span: Span, next: Pc) {
        self.end(span, Op::Goto { next });
    }

    pub(crate) fn assign(&mut self, span: Span, to: Local, value: Operand) {
        self.emit(span, |next| Op::Assign { to, value, next });
    }

    /// Makes a local undefined, or a list empty, as its declaration does each time that it runs.
    pub(crate) fn reset(&mut self, span: Span, local: Local) {
        if self.program.locals[local].ty == Type::List {
            self.emit(span, |next| Op::ListClear { list: local, next });
        } else {
            self.assign(span, local, Operand::Constant(Constant::Undefined));
        }
    }

    pub(crate) fn branch(
        &mut self,
        span: Span,
        test: Comparison,
        (left, right): (Operand, Operand),
        yes: Pc,
        no: Pc,
    ) {
        let op = Op::Branch {
            test,
            left,
            right,
            yes,
            no,
        };
        self.end(span, op);
    }

    /// Returns to the client. An implementation's result is dropped, and its return, which is an
    /// event, is a step of its own even after an atomic block.
    pub(crate) fn ret(&mut self, span: Span, code: Option<Operand>, value: Option<Operand>) {
        if self.program.subject == Subject::Implementation {
            self.emit(span, |next| Op::Goto { next });
            let depth = std::mem::take(&mut self.atomic_depth);
            self.end(
                span,
                Op::Return {
                    code: None,
                    value: None,
                },
            );
            self.atomic_depth = depth;
        } else {
            self.end(span, Op::Return { code, value });
        }
    }

    /// Runs `element(self, i)` for the `i` in `0..length` that `index` equals, then goes on. Any
    /// other index fails.
    pub(crate) fn for_index(
        &mut self,
        span: Span,
        index: Operand,
        length: usize,
        mut element: impl FnMut(&mut Self, usize),
    ) -> Result<(), Diagnostic> {
        if let Operand::Constant(Constant::Int(known)) = index
            && let Some(known) = usize::try_from(known).ok().filter(|&known| known < length)
        {
            element(self, known);
            return Ok(());
        }
        let done = self.label();
        for (position, number) in (0..length).zip(0..) {
            let (yes, no) = (self.label(), self.label());
            let number = Operand::Constant(Constant::Int(number));
            self.branch(span, Comparison::Equal, (index, number), yes, no);
            self.place(span, yes);
            element(self, position);
            self.goto(span, done);
            self.place(span, no);
            self.count_work(span, 0)?;
        }
        let message = format!("the index is out of range for an array of {length}");
        self.end(span, Op::Fail { message });
        self.place(span, done);
        Ok(())
    }

    /// Opens an atomic block. A jump to a label that is placed outside the block leaves it.
    pub(crate) fn begin_atomic(&mut self, span: Span) {
        // This jump is the opening instruction, so a loop at the start stays inside the block.
        self.emit(span, |next| Op::Goto { next });
        self.atomic_depth += 1;
    }

    pub(crate) fn end_atomic(&mut self, span: Span) {
        // A label that was placed last must stay inside the block.
        self.emit(span, |next| Op::Goto { next });
        self.atomic_depth -= 1;
    }

    /// The tidied program.
    pub(crate) fn finish(mut self) -> Program {
        if self.init.is_none() {
            self.begin_init();
            self.ret(self.origin, None, None);
        }
        self.program.init = self.init.expect("`begin_init` has run");
        self.settle_refusals(true);
        self.interleave();
        if self.frames.outlive_init(&self.program) {
            let condition = "the thread that sets the structure up makes no other calls";
            self.add_condition(condition.to_owned());
        }
        super::hooks::add(&mut self.program, &self.hooks);
        self.frames.resolve(&mut self.program);
        if let Some(calls) = self.hooks.scans {
            super::hooks::add_scans(&mut self.program, calls);
        }
        calls::drop_unused_thread_ids(&mut self.program);
        self.program
    }
}

fn variable(name: &str, ty: Type, initial: Option<Constant>) -> Variable {
    let name = name.to_owned();
    Variable { name, ty, initial }
}
