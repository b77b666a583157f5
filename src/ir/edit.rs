//! Adds ghost code to a program. Code is written backwards: each instruction is given its successor.

use super::{
    Comparison, Constant, Instruction, Local, Op, Operand, Order, Pc, Place, Program, Type,
    Variable,
};
use crate::collections::Map;
use crate::observer::CallId;

pub(crate) struct Editor<'a> {
    pub(crate) program: &'a mut Program,
    /// New instructions are like this one.
    like: Instruction,
}

impl<'a> Editor<'a> {
    pub(crate) fn new(program: &'a mut Program) -> Self {
        let like = program.code[program.init].clone();
        Self { program, like }
    }

    pub(crate) fn local(&mut self, name: &str) -> Local {
        self.program.locals.push(Variable {
            name: name.to_owned(),
            ty: Type::Int,
            initial: None,
        })
    }

    pub(crate) fn thread_local(&mut self, name: &str, first: i64) -> Local {
        let local = self.local(name);
        self.program.locals[local].initial = Some(Constant::Int(first));
        local
    }

    pub(crate) fn add(&mut self, op: Op) -> Pc {
        self.program.code.push(Instruction {
            op,
            ghost: true,
            ..self.like
        })
    }

    /// Adds a copy of an operation's code, which goes on at `next` in place of each return.
    pub(crate) fn inline(&mut self, operation: usize, next: Pc) -> Pc {
        let (body, first) = (self.body(operation), self.program.code.next_idx());
        let copies: Map<Pc, Pc> = (body.iter().enumerate())
            .map(|(at, &pc)| (pc, first + at))
            .collect();
        for pc in body {
            let mut copy = self.program.code[pc].clone();
            copy.op
                .successors_mut()
                .into_iter()
                .for_each(|it| *it = copies[it]);
            if let Op::Return { .. } = copy.op {
                copy.op = Op::Goto { next };
            }
            self.program.code.push(copy);
        }
        first
    }

    /// Both steps of an SMR call.
    pub(crate) fn call(&mut self, call: CallId, arguments: Vec<Operand>, next: Pc) -> Pc {
        let next = self.add(Op::Exit { next });
        self.add(Op::Invoke {
            call,
            arguments,
            next,
        })
    }

    /// Adds an instruction of the program's own.
    pub(crate) fn add_own(&mut self, op: Op) -> Pc {
        self.program.code.push(Instruction { op, ..self.like })
    }

    /// Replaces the instruction at `pc` with the code that `write` starts, given the old one.
    pub(crate) fn replace(&mut self, pc: Pc, write: impl FnOnce(&mut Self, Op) -> Pc) {
        self.like = self.program.code[pc].clone();
        let next = write(self, self.like.op.clone());
        self.program.code[pc].op = Op::Goto { next };
    }

    /// Puts the code that `write` starts before the instruction at `pc`, which it is given.
    pub(crate) fn before(&mut self, pc: Pc, write: impl FnOnce(&mut Self, Pc) -> Pc) {
        self.replace(pc, |this, op| {
            let own = this.add_own(op);
            write(this, own)
        });
    }

    /// Puts the code that `write` starts on each way out of the instruction at `pc`.
    pub(crate) fn after(&mut self, pc: Pc, write: impl FnMut(&mut Self, Pc) -> Pc) {
        self.like = self.program.code[pc].clone();
        self.program.code[pc].op = self.redirected(self.like.op.clone(), write);
    }

    /// Adds the program's `op`, with the code that `write` starts on each way out of it.
    pub(crate) fn followed_by(&mut self, op: Op, write: impl FnMut(&mut Self, Pc) -> Pc) -> Pc {
        let op = self.redirected(op, write);
        self.add_own(op)
    }

    fn redirected(&mut self, mut op: Op, mut write: impl FnMut(&mut Self, Pc) -> Pc) -> Op {
        op.successors_mut()
            .into_iter()
            .for_each(|next| *next = write(self, *next));
        op
    }

    /// Puts the code that `write` starts before each return of an operation, outside any atomic block.
    pub(crate) fn epilogue(
        &mut self,
        operation: usize,
        mut write: impl FnMut(&mut Self, Pc) -> Pc,
    ) {
        for pc in self.returns(operation) {
            self.replace(pc, |this, op| {
                this.like.atomic = false;
                let own = this.add_own(op);
                write(this, own)
            });
        }
    }

    /// Puts the code that `write` starts before an operation, where no jump leads back to it.
    pub(crate) fn prologue(&mut self, operation: usize, write: impl FnOnce(&mut Self, Pc) -> Pc) {
        let operation_at = &self.program.operations[operation];
        let entry = operation_at.entry;
        self.like = Instruction {
            span: operation_at.span,
            atomic: false,
            ..self.program.code[entry].clone()
        };
        self.program.operations[operation].entry = write(self, entry);
    }

    /// Likewise before `init`.
    pub(crate) fn before_init(&mut self, write: impl FnOnce(&mut Self, Pc) -> Pc) {
        let entry = self.program.init;
        self.like = Instruction {
            atomic: false,
            ..self.program.code[entry].clone()
        };
        self.program.init = write(self, entry);
    }

    /// Makes one step of the code that `write` starts.
    pub(crate) fn atomically(&mut self, write: impl FnOnce(&mut Self) -> Pc) -> Pc {
        let was_atomic = std::mem::replace(&mut self.like.atomic, true);
        let next = write(self);
        self.like.atomic = was_atomic;
        self.add(Op::Goto { next })
    }

    /// Lets other threads run in the code that `write` starts, even if it follows an atomic block.
    pub(crate) fn outside_block(&mut self, write: impl FnOnce(&mut Self) -> Pc) -> Pc {
        let was_atomic = std::mem::replace(&mut self.like.atomic, false);
        let start = write(self);
        self.like.atomic = was_atomic;
        start
    }

    pub(crate) fn assign(&mut self, to: Local, value: impl Into<Operand>, next: Pc) -> Pc {
        self.add(Op::Assign {
            to,
            value: value.into(),
            next,
        })
    }

    /// Fails if the value is undefined.
    pub(crate) fn check_defined(&mut self, value: Operand, next: Pc) -> Pc {
        self.add_own(Op::Branch {
            test: Comparison::Equal,
            left: value,
            right: Operand::NULL,
            yes: next,
            no: next,
        })
    }

    pub(crate) fn load(&mut self, to: Local, from: Place, next: Pc) -> Pc {
        self.add(Op::load(to, from, Order::SeqCst, next))
    }

    pub(crate) fn store(&mut self, to: Place, value: impl Into<Operand>, next: Pc) -> Pc {
        self.add(Op::store(to, value.into(), Order::SeqCst, next))
    }

    pub(crate) fn if_equal(
        &mut self,
        left: impl Into<Operand>,
        right: impl Into<Operand>,
        yes: Pc,
        no: Pc,
    ) -> Pc {
        self.add(Op::Branch {
            test: Comparison::Equal,
            left: left.into(),
            right: right.into(),
            yes,
            no,
        })
    }

    /// Goes to the target of the case that `value` equals.
    pub(crate) fn switch(
        &mut self,
        value: impl Into<Operand>,
        cases: impl IntoIterator<Item = (i64, Pc)>,
        otherwise: Pc,
    ) -> Pc {
        let value = value.into();
        let cases = cases.into_iter().filter(|case| case.1 != otherwise);
        cases.fold(otherwise, |no, (number, yes)| {
            self.if_equal(value, number, yes, no)
        })
    }

    /// Goes to the target of the case that a shared variable or a field holds.
    pub(crate) fn switch_on(
        &mut self,
        place: Place,
        cases: impl IntoIterator<Item = (i64, Pc)>,
        otherwise: Pc,
    ) -> Pc {
        let value = self.local("");
        let switch = self.switch(value, cases, otherwise);
        self.load(value, place, switch)
    }

    /// Goes to any of the targets.
    pub(crate) fn choose(&mut self, targets: impl IntoIterator<Item = Pc>) -> Pc {
        let chosen = targets
            .into_iter()
            .reduce(|no, yes| self.add(Op::Choose { yes, no }));
        chosen.unwrap_or_else(|| self.add(Op::Block))
    }

    pub(crate) fn fail(&mut self, message: &str) -> Pc {
        self.add(Op::Fail {
            message: message.to_owned(),
        })
    }

    /// The instructions of an operation as they are now.
    pub(crate) fn body(&self, operation: usize) -> Vec<Pc> {
        self.program
            .reverse_postorder(std::iter::once(self.program.operations[operation].entry))
    }

    pub(crate) fn returns(&self, operation: usize) -> Vec<Pc> {
        let is_return = |pc: &Pc| matches!(self.program.code[*pc].op, Op::Return { .. });
        self.body(operation).into_iter().filter(is_return).collect()
    }
}
