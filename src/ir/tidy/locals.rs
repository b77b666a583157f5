//! Removes assignments that nothing reads, copies that a direct write can replace, and unused
//! locals.

use index_vec::{IndexVec, index_vec};

use crate::ir::{Liveness, Local, Op, Operand, Part, Pc, Program};

/// Turns what only writes a dead local into a jump, and tells whether there was any. A load stays,
/// because it may fail, race or synchronise, and so does arithmetic that may fail.
pub(super) fn remove_dead_writes(program: &mut Program, liveness: &Liveness) -> bool {
    let mut changed = false;
    for instruction in &mut program.code {
        let (to, next) = match instruction.op {
            Op::Assign { to, next, .. }
            | Op::Convert { to, next, .. }
            | Op::Arbitrary { to, next, .. }
            | Op::ListClear { list: to, next } => (to, next),
            Op::Compute {
                to,
                op,
                word,
                right,
                next,
                ..
            } if !word.signed && !op.may_trap(right.number()) => (to, next),
            Op::Cas {
                ref mut words,
                failure,
                ..
            } => {
                for word in words {
                    let is_dead = |found: &mut Local| !liveness.is_live(failure, *found);
                    changed |= word.found.take_if(is_dead).is_some();
                }
                continue;
            }
            _ => continue,
        };
        if !liveness.is_live(next, to) {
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
            // Another way out must not see the difference.
            op.successors().enumerate().all(|(way, target)| {
                let results = op.overwrites(way);
                if target == pc {
                    results.contains(&from) && !results.contains(&to)
                } else {
                    !results.contains(&from)
                        || !liveness.is_live(target, to) && !liveness.is_live(target, from)
                }
            })
        };
        if !is_entry[pc]
            && !liveness.is_live(next, from)
            && program.locals[from].ty == program.locals[to].ty
            && predecessors[pc].iter().all(writes_only_for_copy)
        {
            for &before in &predecessors[pc] {
                program.code[before].op.parts_mut(|part| match part {
                    Part::Result(local) | Part::ResultOnFailure(local) if *local == from => {
                        *local = to;
                    }
                    _ => {}
                });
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
        for parameter in &mut operation.parameters {
            visit(&mut parameter.local);
        }
    }
    for instruction in &mut program.code {
        instruction.op.locals_mut(&mut visit);
    }
}
