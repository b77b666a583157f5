//! The control flow of a program, as both domains need it.

use index_vec::{IndexVec, index_vec};

use crate::ir::{Constant, Op, Operand, Pc, Program, Role};

pub(super) struct Flow {
    /// The index of the operation that each instruction belongs to.
    pub(super) operation: IndexVec<Pc, Option<usize>>,
    /// Every cycle passes one of these.
    pub(super) is_loop_head: IndexVec<Pc, bool>,
    /// Whether it is the first instruction of an atomic block.
    pub(super) opens_atomic: IndexVec<Pc, bool>,
}

impl Flow {
    pub(super) fn new(program: &Program) -> Self {
        let code = &program.code;
        let mut flow = Self {
            operation: index_vec![None; code.len()],
            is_loop_head: index_vec![false; code.len()],
            opens_atomic: index_vec![false; code.len()],
        };
        // The order lists the code of each entry in turn, the entry first.
        let mut entries = program.operations.iter().enumerate().peekable();
        let mut operation = None;
        let mut passed = index_vec![false; code.len()];
        for pc in program.reverse_postorder(program.entries()) {
            if let Some((at, _)) = entries.next_if(|(_, operation)| operation.entry == pc) {
                operation = Some(at);
            }
            flow.operation[pc] = operation;
            passed[pc] = true;
            for next in code[pc].op.successors() {
                flow.is_loop_head[next] |= passed[next];
                flow.opens_atomic[pc] |= code[next].atomic && !code[pc].atomic;
            }
        }
        flow
    }

    /// Of the operation that the instruction belongs to. `init` counts as plain.
    pub(super) fn role(&self, program: &Program, pc: Pc) -> Role {
        self.operation[pc].map_or(Role::Plain, |at| program.operations[at].role)
    }
}

/// Whether the instruction is more than local work. With no fusion, a view stands before each such.
#[cfg(test)]
pub(super) fn is_access(program: &Program, flow: &Flow, pc: Pc) -> bool {
    let op = &program.code[pc].op;
    let touches = matches!(
        op,
        Op::Load { .. }
            | Op::Store { .. }
            | Op::Cas { .. }
            | Op::New { .. }
            | Op::Delete { .. }
            | Op::Invoke { .. }
            | Op::Exit { .. }
    );
    !program.code[pc].atomic && (touches || flow.opens_atomic[pc])
}

/// The size of the largest integer in the program's text.
pub(super) fn largest_number(program: &Program) -> i32 {
    let variables = program.shared.iter().chain(&program.locals);
    let mut operands: Vec<Operand> = variables
        .filter_map(|variable| variable.initial)
        .map(Operand::from)
        .collect();
    for instruction in &program.code {
        match &instruction.op {
            Op::Assign { value, .. } | Op::Store { value, .. } => operands.push(*value),
            Op::Compute { left, right, .. } | Op::Branch { left, right, .. } => {
                operands.extend([left, right])
            }
            Op::Cas { words, .. } => {
                operands.extend(words.iter().flat_map(|word| [word.expected, word.new]))
            }
            Op::Invoke { arguments, .. } => operands.extend(arguments),
            _ => {}
        }
    }
    let size = |operand| match operand {
        Operand::Constant(Constant::Int(number)) => i32::saturating_abs(number),
        _ => 0,
    };
    operands.into_iter().map(size).max().unwrap_or(0)
}
