//! Removes assignments that nothing reads, copies that a direct write can replace, and unused locals.

use index_vec::{IndexVec, index_vec};

use super::inputs::{Input, for_each_input};
use crate::ir::{Liveness, Local, Op, Operand, Pc, Place, Program};

/// Turns what only writes a dead local into a jump, and tells whether there was any. A load through
/// a pointer and arithmetic stay, because they may fail.
pub(super) fn remove_dead_writes(program: &mut Program, liveness: &Liveness) -> bool {
    let mut changed = false;
    for instruction in &mut program.code {
        if let Op::Assign { to, next, .. }
        | Op::ListClear { list: to, next }
        | Op::Load {
            to,
            from: Place::Shared(_),
            next,
        } = instruction.op
            && !liveness.is_live(next, to)
        {
            instruction.op = Op::Goto { next };
            changed = true;
        }
    }
    changed
}

/// Turns `t = load p->f; x = t` into `x = load p->f`, and tells whether there was any.
pub(super) fn write_directly(program: &mut Program, liveness: &Liveness) -> bool {
    let mut changed = false;
    let predecessors = program.predecessors();
    let mut is_entry: IndexVec<Pc, bool> = index_vec![false; program.code.len()];
    program.entries().for_each(|entry| is_entry[entry] = true);
    for pc in program.code.indices() {
        let Op::Assign {
            to,
            value: Operand::Local(from),
            next,
        } = program.code[pc].op
        else {
            continue;
        };
        let writes_only_for_copy = |&before: &Pc| {
            let op = &program.code[before].op;
            // A `ListTake` has another way out, which must not see the difference.
            let mut others = op.successors().filter(|&way| way != pc);
            op.overwrites() == Some(from)
                && others.all(|way| !liveness.is_live(way, to) && !liveness.is_live(way, from))
        };
        if !is_entry[pc]
            && !liveness.is_live(next, from)
            && program.locals[from].ty == program.locals[to].ty
            && predecessors[pc].iter().all(writes_only_for_copy)
        {
            for &before in &predecessors[pc] {
                *target(&mut program.code[before].op).expect("it overwrites a local") = to;
            }
            if program.locals[to].name.is_empty() {
                program.locals[to].name = program.locals[from].name.clone();
            }
            program.code[pc].op = Op::Goto { next };
            changed = true;
        }
    }
    changed
}

fn target(op: &mut Op) -> Option<&mut Local> {
    match op {
        Op::Assign { to, .. }
        | Op::Compute { to, .. }
        | Op::Load { to, .. }
        | Op::New { to, .. }
        | Op::ListClear { list: to, .. }
        | Op::ListTake { to, .. } => Some(to),
        _ => None,
    }
}

/// Drops the locals that no instruction names, and numbers the rest in their order.
pub(super) fn renumber(program: &mut Program) {
    let mut used: IndexVec<Local, bool> = index_vec![false; program.locals.len()];
    for_each_local(program, |local| used[*local] = true);
    let mut numbers = index_vec![Local::new(0); used.len()];
    for (old, variable) in std::mem::take(&mut program.locals).into_iter_enumerated() {
        if used[old] {
            numbers[old] = program.locals.push(variable);
        }
    }
    for_each_local(program, |local| *local = numbers[*local]);
}

fn for_each_local(program: &mut Program, mut visit: impl FnMut(&mut Local)) {
    for operation in &mut program.operations {
        operation.parameters.iter_mut().for_each(&mut visit);
    }
    for instruction in &mut program.code {
        target(&mut instruction.op).map(&mut visit);
        for_each_input(&mut instruction.op, |input| match input {
            Input::Value(Operand::Local(local)) | Input::Local(local) | Input::Changed(local) => {
                visit(local)
            }
            Input::Value(Operand::Constant(_)) => {}
        });
    }
}
