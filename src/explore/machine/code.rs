//! What the search works out about a program before it runs it.

use std::cell::OnceCell;

use index_vec::{IndexVec, index_vec};

use crate::explore::Problem;
use crate::ir::{
    Adt, Constant, Liveness, Local, Op, Operand, Pc, Place, Program, Role, Shared, Subject, Type,
};
use crate::observer::{CallId, Datum};

/// What a program can tell about the client's values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DataUse {
    /// It only copies them, and no result is checked.
    Ignored,
    /// It only copies them, so distinct values show all that it can do wrong.
    Copied,
    Compared,
}

pub(crate) struct Code<'a> {
    pub(crate) problem: Problem<'a>,
    pub(crate) data_use: DataUse,
    /// The instructions with which an atomic block may open.
    pub(super) opens_block: IndexVec<Pc, bool>,
    /// The shared variables that only `init` writes.
    pub(super) is_constant: IndexVec<Shared, bool>,
    /// For each [`Op::Exit`], the calls that return there.
    pub(super) exit_of: IndexVec<Pc, Vec<CallId>>,
    /// The operations that count as calls: all but `join` and `part`.
    pub(super) calls: Vec<usize>,
    pub(super) join: Option<usize>,
    pub(super) part: Option<usize>,
    /// For each operation, how many `new`s its text has.
    pub(super) allocations: Vec<u32>,
    pub(super) init_has_events: bool,
    /// The integers that SMR calls are known to take.
    pub(super) integers: Vec<Datum>,
    /// The largest magnitude of an integer in the text.
    pub(super) widest_constant: u32,
    liveness: Liveness,
    live: IndexVec<Pc, OnceCell<Vec<Local>>>,
    live_between_calls: Vec<Local>,
}

impl<'a> Code<'a> {
    pub(crate) fn new(problem: Problem<'a>) -> Self {
        let program = problem.program;
        let operations = &program.operations;
        let with_role = |role| operations.iter().position(|it| it.role == role);
        let (join, part) = (with_role(Role::Join), with_role(Role::Part));
        let bodies: Vec<_> = operations
            .iter()
            .map(|it| body(program, it.entry))
            .collect();
        let is_new = |op: &&&Op| matches!(op, Op::New { .. });
        let liveness = Liveness::new(program);
        let mut code = Self {
            problem,
            data_use: data_use(program),
            opens_block: (program.code.iter())
                .map(|it| !it.atomic && it.op.successors().any(|next| program.code[next].atomic))
                .collect(),
            is_constant: index_vec![true; program.shared.len()],
            exit_of: index_vec![Vec::new(); program.code.len()],
            calls: (0..operations.len())
                .filter(|&at| Some(at) != join && Some(at) != part)
                .collect(),
            join,
            part,
            allocations: (bodies.iter())
                .map(|body| body.iter().filter(is_new).count() as u32)
                .collect(),
            init_has_events: (body(program, program.init).iter())
                .any(|op| matches!(op, Op::Invoke { .. })),
            integers: Vec::new(),
            widest_constant: 0,
            live: index_vec![OnceCell::new(); program.code.len()],
            live_between_calls: (program.locals.indices())
                .filter(|&local| liveness.live_between_calls(local))
                .collect(),
            liveness,
        };
        for place in bodies.iter().flatten().flat_map(|op| written(op)) {
            if let Place::Shared(shared) = place {
                code.is_constant[shared] = false;
            }
        }
        code.note_calls_and_constants();
        code
    }

    fn note_calls_and_constants(&mut self) {
        let program = self.problem.program;
        if program.subject == Subject::Implementation {
            self.integers.extend((0..).take(self.problem.slots));
        }
        let variables = program.shared.iter().chain(&program.locals);
        let mut constants: Vec<_> = (variables.filter_map(|variable| variable.initial))
            .filter_map(|constant| integer(Operand::Constant(constant)))
            .collect();
        for instruction in &program.code {
            let operands = match &instruction.op {
                Op::Invoke {
                    call,
                    arguments,
                    next,
                } => {
                    self.exit_of[*next].push(*call);
                    let integers = arguments.iter().copied().filter_map(integer);
                    self.integers.extend(integers.map(Datum::from));
                    continue;
                }
                Op::Assign { value, .. } | Op::Store { value, .. } => vec![*value],
                Op::Compute { left, right, .. } | Op::Branch { left, right, .. } => {
                    vec![*left, *right]
                }
                Op::Cas { words, .. } => words.iter().flat_map(|w| [w.expected, w.new]).collect(),
                _ => continue,
            };
            constants.extend(operands.into_iter().filter_map(integer));
        }
        self.widest_constant = constants
            .iter()
            .map(|n| n.unsigned_abs())
            .max()
            .unwrap_or(0);
    }

    /// The locals that a thread may still read, at an instruction or between calls.
    pub(super) fn live(&self, pc: Option<Pc>) -> &[Local] {
        let Some(pc) = pc else {
            return &self.live_between_calls;
        };
        self.live[pc].get_or_init(|| {
            let locals = self.problem.program.locals.indices();
            locals
                .filter(|&local| self.liveness.is_live(pc, local))
                .collect()
        })
    }
}

fn integer(operand: Operand) -> Option<i32> {
    match operand {
        Operand::Constant(Constant::Int(number)) => Some(number),
        _ => None,
    }
}

fn written(op: &Op) -> Vec<Place> {
    match op {
        Op::Store { to, .. } => vec![*to],
        Op::Cas { words, .. } => words.iter().map(|word| word.place).collect(),
        _ => Vec::new(),
    }
}

/// The instructions that can follow `entry`.
fn body(program: &Program, entry: Pc) -> Vec<&Op> {
    let mut seen = crate::collections::Set::from_iter([entry]);
    let mut body = vec![&program.code[entry].op];
    let mut done = 0;
    while let Some(&op) = body.get(done) {
        let new = op.successors().filter(|&next| seen.insert(next));
        body.extend(new.map(|next| &program.code[next].op));
        done += 1;
    }
    body
}

fn data_use(program: &Program) -> DataUse {
    let is_data =
        |operand: &Operand| (operand.local()).is_some_and(|it| program.locals[it].ty == Type::Data);
    let compares = program.code.iter().any(|it| match &it.op {
        Op::Branch { left, right, .. } => is_data(left) && is_data(right),
        Op::Cas { words, .. } => words.iter().any(|word| is_data(&word.expected)),
        _ => false,
    });
    match program.subject {
        Subject::Structure(Adt::Set) => DataUse::Compared,
        _ if compares => DataUse::Compared,
        Subject::Structure(Adt::Stack | Adt::Queue) => DataUse::Copied,
        Subject::Structure(Adt::None) | Subject::Implementation => DataUse::Ignored,
    }
}
