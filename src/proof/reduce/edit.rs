//! Adds ghost code to a program. Code is written backwards: each instruction is given its successor.

use crate::ir::{
    Cell, Comparison, Constant, Global, Instruction, Layout, Local, Member, Op, Operand, Order, Pc,
    Place, Program, Type, Variable, Word,
};
use crate::proof::model::{ANY_ADDRESS, CLIENT_ACCESS, Possible, address_of};

pub(in crate::proof) struct Editor<'a> {
    pub(in crate::proof) program: &'a mut Program,
    /// New instructions are like this one.
    like: Instruction,
}

/// The address of a shared ghost variable, as the model knows it.
pub(in crate::proof) fn address(place: Place) -> i64 {
    place
        .fixed()
        .map_or(0, |(global, offset)| address_of(global, offset))
}

impl<'a> Editor<'a> {
    pub(in crate::proof) fn new(program: &'a mut Program) -> Self {
        let like = program.code[program.init].clone();
        Self { program, like }
    }

    pub(in crate::proof) fn local(&mut self, name: &str) -> Local {
        self.program.locals.push(Variable {
            name: name.to_owned(),
            ty: Type::Int,
            initial: None,
        })
    }

    pub(in crate::proof) fn thread_local(&mut self, name: &str, first: i64) -> Local {
        let local = self.local(name);
        self.program.locals[local].initial = Some(Constant::Int(first));
        local
    }

    /// A shared variable that starts as zero. Unless it is a ghost, it takes part in the memory model.
    pub(in crate::proof) fn shared(&mut self, name: &str, is_ghost: bool) -> Place {
        let cell = Cell {
            name: String::new(),
            offset: 0,
            ty: Type::Int,
            member: None,
        };
        let layout = self.program.layouts.push(Layout {
            name: String::new(),
            bytes: 8,
            cells: vec![cell],
        });
        let global = Global {
            name: name.to_owned(),
            bytes: 8,
            layout,
            initial: Vec::new(),
            zeroed: true,
        };
        let base = Constant::Address(self.program.globals.push(global), 0).into();
        if is_ghost {
            self.field(name, base, 0)
        } else {
            Place::at(base, 0, Word::LONG)
        }
    }

    /// The ghost field that goes with an offset from `base`.
    pub(in crate::proof) fn field(&mut self, name: &str, base: Operand, offset: i32) -> Place {
        let known = self.program.members.position(|member| member.name == name);
        let member = known.unwrap_or_else(|| {
            self.program.members.push(Member {
                name: name.to_owned(),
                ty: Type::Int,
            })
        });
        Place {
            member: Some(member),
            ..Place::at(base, Place::GHOSTS + offset, Word::LONG)
        }
    }

    pub(in crate::proof) fn add(&mut self, op: Op) -> Pc {
        self.program.code.push(Instruction {
            op,
            ghost: true,
            ..self.like
        })
    }

    /// Adds an instruction of the program's own.
    pub(in crate::proof) fn add_own(&mut self, op: Op) -> Pc {
        self.program.code.push(Instruction { op, ..self.like })
    }

    /// Replaces the instruction at `pc` with the code that `write` starts, given the old one.
    pub(in crate::proof) fn replace(&mut self, pc: Pc, write: impl FnOnce(&mut Self, Op) -> Pc) {
        self.like = self.program.code[pc].clone();
        let next = write(self, self.like.op.clone());
        self.program.code[pc].op = Op::Goto { next };
    }

    /// Puts the code that `write` starts before the instruction at `pc`, which it is given.
    pub(in crate::proof) fn before(&mut self, pc: Pc, write: impl FnOnce(&mut Self, Pc) -> Pc) {
        self.replace(pc, |this, op| {
            let own = this.add_own(op);
            write(this, own)
        });
    }

    /// Puts the code that `write` starts on each way out of the instruction at `pc`.
    pub(super) fn after(&mut self, pc: Pc, write: impl FnMut(&mut Self, Pc) -> Pc) {
        self.like = self.program.code[pc].clone();
        self.program.code[pc].op = self.redirected(self.like.op.clone(), write);
    }

    /// Adds the program's `op`, with the code that `write` starts on each way out of it.
    pub(super) fn followed_by(&mut self, op: Op, write: impl FnMut(&mut Self, Pc) -> Pc) -> Pc {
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
    pub(super) fn epilogue(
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
    pub(in crate::proof) fn prologue(
        &mut self,
        operation: usize,
        write: impl FnOnce(&mut Self, Pc) -> Pc,
    ) {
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
    pub(super) fn before_init(&mut self, write: impl FnOnce(&mut Self, Pc) -> Pc) {
        let entry = self.program.init;
        self.like = Instruction {
            atomic: false,
            ..self.program.code[entry].clone()
        };
        self.program.init = write(self, entry);
    }

    /// Makes one step of the code that `write` starts.
    pub(in crate::proof) fn atomically(&mut self, write: impl FnOnce(&mut Self) -> Pc) -> Pc {
        let was_atomic = std::mem::replace(&mut self.like.atomic, true);
        let next = write(self);
        self.like.atomic = was_atomic;
        self.add(Op::Goto { next })
    }

    /// Lets other threads run in the code that `write` starts, even if it follows an atomic block.
    pub(super) fn outside_block(&mut self, write: impl FnOnce(&mut Self) -> Pc) -> Pc {
        let was_atomic = std::mem::replace(&mut self.like.atomic, false);
        let start = write(self);
        self.like.atomic = was_atomic;
        start
    }

    pub(in crate::proof) fn assign(
        &mut self,
        to: Local,
        value: impl Into<Operand>,
        next: Pc,
    ) -> Pc {
        self.add(Op::Assign {
            to,
            value: value.into(),
            next,
        })
    }

    /// Gives the local any value of that kind. A pointer is undefined, so that no use of it is proved.
    pub(super) fn some_value(&mut self, to: Local, value: Possible, next: Pc) -> Pc {
        let (low, high) = match value {
            Possible::Int(number) => return self.assign(to, number, next),
            Possible::Key(_) => ANY_ADDRESS,
            Possible::AnyNumber => (i64::MIN, i64::MAX),
            _ => return self.assign(to, Constant::Undefined, next),
        };
        self.add(Op::Arbitrary {
            to,
            low,
            high,
            next,
        })
    }

    /// Gives the local any of these values.
    pub(super) fn any_of(&mut self, to: Local, values: &[Possible], next: Pc) -> Pc {
        let choices: Vec<Pc> = values
            .iter()
            .map(|&it| self.some_value(to, it, next))
            .collect();
        self.choose(choices)
    }

    /// The client of an implementation may access its nodes here.
    pub(super) fn client_access(&mut self, next: Pc) -> Pc {
        self.add(Op::Fence {
            order: CLIENT_ACCESS,
            next,
        })
    }

    /// Fails if the value is undefined.
    pub(super) fn check_defined(&mut self, value: Operand, next: Pc) -> Pc {
        self.add_own(Op::Branch {
            test: Comparison::Equal,
            left: value,
            right: Operand::NULL,
            yes: next,
            no: next,
        })
    }

    pub(in crate::proof) fn load(&mut self, to: Local, from: Place, next: Pc) -> Pc {
        self.add(Op::load(to, from, Order::SeqCst, next))
    }

    pub(in crate::proof) fn store(&mut self, to: Place, value: impl Into<Operand>, next: Pc) -> Pc {
        self.add(Op::store(to, value.into(), Order::SeqCst, next))
    }

    pub(in crate::proof) fn if_equal(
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
    pub(in crate::proof) fn switch(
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
    pub(in crate::proof) fn switch_on(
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
    pub(in crate::proof) fn choose(&mut self, targets: impl IntoIterator<Item = Pc>) -> Pc {
        let chosen = targets
            .into_iter()
            .reduce(|no, yes| self.add(Op::Choose { yes, no }));
        chosen.unwrap_or_else(|| self.add(Op::Block))
    }

    pub(in crate::proof) fn fail(&mut self, message: &str) -> Pc {
        self.add(Op::Fail {
            message: message.to_owned(),
        })
    }

    /// The instructions of an operation as they are now.
    pub(in crate::proof) fn body(&self, operation: usize) -> Vec<Pc> {
        self.program
            .reverse_postorder(std::iter::once(self.program.operations[operation].entry))
    }

    pub(in crate::proof) fn returns(&self, operation: usize) -> Vec<Pc> {
        let is_return = |pc: &Pc| matches!(self.program.code[*pc].op, Op::Return { .. });
        self.body(operation).into_iter().filter(is_return).collect()
    }
}
