//! The program in the form that the search runs, and what is known about it beforehand.

use std::cell::OnceCell;
use std::rc::Rc;

use index_vec::{IndexVec, index_vec};

use super::{conflicts, registers};
use crate::explore::fences::relies_on_seq_cst;
use crate::explore::monitor::{Danger, Laws};
use crate::explore::value::{List, Value};
use crate::graph::cycles;
use crate::ir::{
    Argument, Arithmetic, GlobalId, LayoutId, Liveness, Local, Op, Operand, Pc, Problem, Program,
    Role, Subject, Type,
};
use crate::spec::Memory;

/// Larger constants are masks and sentinels, and not bounds that a counter is meant to reach.
const MAX_HORIZON: u64 = 4096;

pub(crate) struct Code<'a> {
    pub(crate) problem: Problem<'a>,
    /// The model that the search runs, which may be stronger than the problem's.
    pub(crate) memory: Memory,
    /// The slice. Its instructions and parameters name registers, and skip what is not `kept`.
    pub(crate) program: Program,
    pub(crate) kept: IndexVec<Pc, bool>,
    pub(crate) laws: Rc<Laws>,
    /// A thread's registers before its first call.
    pub(crate) frame: Vec<Value>,
    /// The registers from here on do not outlive a call.
    pub(crate) thread_locals: usize,
    pub(crate) facts: IndexVec<Pc, Facts>,
    /// The operations that count as calls: all but `join` and `part`.
    pub(crate) calls: Vec<usize>,
    pub(crate) join: Option<usize>,
    pub(crate) part: Option<usize>,
    pub(super) init_has_events: bool,
    /// The client of an implementation uses `seq_cst` accesses, and runs a fence after `join`.
    pub(crate) has_seq_cst_client: bool,
    /// Some operation takes the thread's number.
    pub(super) has_thread_ids: bool,
    /// The largest number that a counter may be meant to reach.
    pub(crate) horizon: u64,
    registers: IndexVec<Local, Local>,
    liveness: Liveness,
    live: IndexVec<Pc, OnceCell<Box<[u32]>>>,
    live_between_calls: Box<[u32]>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Facts {
    pub(crate) opens_block: bool,
    pub(crate) is_in_loop: bool,
    /// Under a weak memory: see [`super::memory::Access`].
    pub(super) may_race: bool,
    pub(super) heads_sequence: bool,
}

impl<'a> Code<'a> {
    pub(crate) fn new(problem: Problem<'a>, memory: Memory) -> Self {
        // A pointer that nothing reads still keeps its node from leaking.
        if problem.options.checks.leaks {
            return Self::whole(problem, memory);
        }
        let slice = problem.program.slice(memory);
        Self::compile(problem, memory, slice.program, slice.kept)
    }

    /// With every instruction of the program.
    pub(crate) fn whole(problem: Problem<'a>, memory: Memory) -> Self {
        let kept = index_vec![true; problem.program.code.len()];
        Self::compile(problem, memory, problem.program.clone(), kept)
    }

    fn compile(
        problem: Problem<'a>,
        memory: Memory,
        mut program: Program,
        kept: IndexVec<Pc, bool>,
    ) -> Self {
        skip_dropped(&mut program, &kept);
        let mut facts = facts(&program);
        if memory != Memory::Sc {
            conflicts::note(&program, problem.scheme, &mut facts);
        }
        let liveness = Liveness::new(&program);
        let registers = registers::allocate(&program, &liveness);
        let size = registers.iter().max().map_or(0, |last| last.index() + 1);
        let mut frame = vec![Value::Undefined; size];
        let mut between_calls = Vec::new();
        let mut thread_locals = 0;
        for (local, variable) in program.locals.iter_enumerated() {
            let Some(initial) = variable.initial else {
                continue;
            };
            let register = registers[local];
            thread_locals = thread_locals.max(register.index() + 1);
            frame[register.index()] = match variable.ty {
                Type::List => Value::List(List::default()),
                _ => initial.into(),
            };
            if liveness.live_between_calls(local) || problem.options.checks.leaks {
                between_calls.push(register.raw());
            }
        }
        for instruction in &mut program.code {
            (instruction.op).locals_mut(|local| *local = registers[*local]);
        }
        for parameter in (program.operations.iter_mut()).flat_map(|it| &mut it.parameters) {
            parameter.local = registers[parameter.local];
        }

        let operations = &program.operations;
        let with_role = |role| operations.iter().position(|it| it.role == role);
        let (join, part) = (with_role(Role::Join), with_role(Role::Part));
        let has_thread_ids = arguments(&program).any(|it| matches!(it, Argument::Thread { .. }));
        let danger = match program.subject {
            Subject::Structure(_) => Danger::MoreFreesAllowed,
            Subject::Implementation => Danger::MoreFreesForbidden,
        };
        Self {
            problem,
            memory,
            kept,
            laws: Rc::new(Laws::new(problem.scheme, danger)),
            frame,
            thread_locals,
            facts,
            has_seq_cst_client: memory != Memory::Sc
                && relies_on_seq_cst(problem.program, problem.scheme),
            calls: (0..operations.len())
                .filter(|&at| Some(at) != join && Some(at) != part)
                .collect(),
            join,
            part,
            init_has_events: (program.reverse_postorder([program.init].into_iter()).iter())
                .any(|&pc| matches!(program.code[pc].op, Op::Invoke { .. })),
            has_thread_ids,
            horizon: horizon(&program),
            registers,
            liveness,
            live: index_vec![OnceCell::new(); program.code.len()],
            live_between_calls: between_calls.into(),
            program,
        }
    }

    /// The registers that a thread may still read, at an instruction or between calls.
    pub(crate) fn live(&self, pc: Option<Pc>) -> &[u32] {
        let Some(pc) = pc else {
            return &self.live_between_calls;
        };
        self.live[pc].get_or_init(|| {
            let mut live: Vec<u32> = self.live_locals(pc).map(|it| it.1.raw()).collect();
            if self.problem.options.checks.leaks {
                live.extend(&self.live_between_calls);
            }
            live.sort_unstable();
            live.dedup();
            live.into()
        })
    }

    /// Each local that is live there, with its register.
    pub(crate) fn live_locals(&self, pc: Pc) -> impl Iterator<Item = (Local, Local)> {
        (self.liveness.at(pc)).map(|local| (local, self.registers[local]))
    }

    /// Each thread-local, with its register.
    #[cfg(test)]
    pub(crate) fn thread_locals(&self) -> impl Iterator<Item = (Local, Local)> {
        let locals = self.registers.iter_enumerated();
        (locals.map(|(local, &register)| (local, register)))
            .filter(|it| self.program.locals[it.0].initial.is_some())
    }

    pub(crate) fn is_implementation(&self) -> bool {
        self.program.subject == Subject::Implementation
    }

    pub(crate) fn takes(&self, argument: Argument) -> bool {
        arguments(&self.program).any(|other| other == argument)
    }

    /// The most threads that have a number, if that is limited.
    pub(crate) fn numbered_threads(&self) -> Option<usize> {
        let limit = |argument| match argument {
            Argument::Thread { limit } => limit.map(|limit| limit as usize),
            _ => None,
        };
        arguments(&self.program).filter_map(limit).min()
    }

    /// Objects are told apart by class: one for each global, one for each layout, and one more.
    pub(super) fn classes(&self) -> usize {
        self.program.globals.len() + self.program.layouts.len() + 1
    }

    pub(super) fn class_of_global(global: GlobalId) -> u32 {
        global.raw()
    }

    pub(super) fn class_of_layout(&self, layout: Option<LayoutId>) -> u32 {
        let globals = self.program.globals.len();
        layout.map_or(self.classes() - 1, |layout| globals + layout.index()) as u32
    }

    pub(super) fn layout_of_class(&self, class: u32) -> Option<LayoutId> {
        let (globals, class) = (&self.program.globals, class as usize);
        match class.checked_sub(globals.len()) {
            None => Some(globals[class].layout),
            Some(layout) => (layout < self.program.layouts.len()).then(|| LayoutId::new(layout)),
        }
    }
}

fn arguments(program: &Program) -> impl Iterator<Item = Argument> {
    let parameters = program.operations.iter().flat_map(|it| &it.parameters);
    parameters.map(|parameter| parameter.argument)
}

/// Leads each edge past the instructions that the slice has dropped.
fn skip_dropped(program: &mut Program, kept: &IndexVec<Pc, bool>) {
    let target = |(pc, instruction): (Pc, &crate::ir::Instruction)| match instruction.op {
        Op::Goto { next } if !kept[pc] => next,
        _ => pc,
    };
    let targets: IndexVec<Pc, Pc> = program.code.iter_enumerated().map(target).collect();
    let successors = (program.code.iter_mut()).flat_map(|it| it.op.successors_mut());
    let entries = program.operations.iter_mut().map(|it| &mut it.entry);
    for pc in successors.chain(entries).chain([&mut program.init]) {
        *pc = targets[*pc];
    }
}

fn facts(program: &Program) -> IndexVec<Pc, Facts> {
    let code = &program.code;
    let mut facts: IndexVec<Pc, Facts> = index_vec![Facts::default(); code.len()];
    for (facts, it) in facts.iter_mut().zip(code) {
        facts.opens_block = !it.atomic && it.op.successors().any(|next| code[next].atomic);
    }
    let all: Vec<usize> = (0..code.len()).collect();
    for pc in cycles(&all, |pc| code[pc].op.successors().map(Pc::index)).concat() {
        facts[pc].is_in_loop = true;
    }
    facts
}

fn horizon(program: &Program) -> u64 {
    let initial = program.globals.iter().flat_map(|global| &global.initial);
    let mut constants: Vec<Operand> = (initial.map(|entry| entry.2))
        .chain(program.locals.iter().filter_map(|local| local.initial))
        .map(Operand::from)
        .collect();
    for instruction in &program.code {
        match instruction.op {
            Op::Branch { left, right, .. } => constants.extend([left, right]),
            Op::Assign { value, .. }
            | Op::Compute {
                op: Arithmetic::Remainder | Arithmetic::And,
                right: value,
                ..
            } => constants.push(value),
            Op::Store { ref words, .. } => constants.extend(words.iter().map(|word| word.1)),
            Op::Element { length, .. } => {
                constants.extend(length.map(i64::from).map(Operand::from))
            }
            _ => {}
        }
    }
    let sizes = constants.iter().filter_map(|it| it.number());
    let bounds = sizes.map(i64::unsigned_abs).filter(|&it| it <= MAX_HORIZON);
    bounds.max().unwrap_or(0)
}
