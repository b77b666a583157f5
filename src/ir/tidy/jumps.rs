//! Removes jumps and unreachable code, and numbers the rest in the order of execution.

use index_vec::{IndexVec, index_vec};

use crate::ir::{Instruction, Op, Pc, Program};

type Code = IndexVec<Pc, Instruction>;

/// Afterwards a `Goto` is left only to open an atomic block, and for a loop that does nothing.
/// Tells whether the program shrank.
pub(super) fn remove_jumps(program: &mut Program) -> bool {
    let before = program.code.len();
    let targets = final_targets(&program.code);
    redirect(program, &targets);
    // An empty block has left a jump that opens nothing.
    redirect(program, &final_targets(&program.code));
    renumber(program);
    program.code.len() < before
}

/// Whether the edge enters an atomic block. To skip `from` would then merge the block with the step
/// before it.
pub(super) fn opens_block(code: &Code, from: Pc, to: Pc) -> bool {
    !code[from].atomic && code[to].atomic
}

/// Where each instruction's chain of skippable jumps ends.
fn final_targets(code: &Code) -> IndexVec<Pc, Pc> {
    let mut targets: IndexVec<Pc, Pc> = code.indices().collect();
    let mut seen: IndexVec<Pc, bool> = index_vec![false; code.len()];
    let mut chain = Vec::new();
    for start in code.indices() {
        let mut pc = start;
        while !std::mem::replace(&mut seen[pc], true) {
            match code[pc].op {
                Op::Goto { next } if !opens_block(code, pc, next) => {
                    chain.push(pc);
                    pc = next;
                }
                _ => break,
            }
        }
        // In a cycle of jumps, `pc` is on the chain and becomes a jump to itself.
        let target = targets[pc];
        for jump in chain.drain(..) {
            targets[jump] = target;
        }
    }
    targets
}

fn redirect(program: &mut Program, targets: &IndexVec<Pc, Pc>) {
    program.init = targets[program.init];
    for operation in &mut program.operations {
        operation.entry = targets[operation.entry];
    }
    for instruction in &mut program.code {
        for next in instruction.op.successors_mut() {
            *next = targets[*next];
        }
    }
}

fn renumber(program: &mut Program) {
    let order = program.reverse_postorder(program.entries());
    let mut numbers = index_vec![Pc::new(0); program.code.len()];
    let mut code = Code::with_capacity(order.len());
    for pc in order {
        let old = &mut program.code[pc];
        let op = std::mem::replace(&mut old.op, Op::Block);
        numbers[pc] = code.push(Instruction { op, ..*old });
    }
    program.code = code;
    redirect(program, &numbers);
}
