//! Lets locals that are never live together share a register, so that a state is small.

use index_vec::{IndexVec, index_vec};
use smallvec::SmallVec;

use crate::ir::{Liveness, Local, Pc, Program};

/// The register of each local. A thread-local has its own, and those come first.
pub(super) fn allocate(program: &Program, liveness: &Liveness) -> IndexVec<Local, Local> {
    if !liveness.is_complete() {
        return program.locals.indices().collect();
    }
    let mut ranges: IndexVec<Local, Vec<Pc>> = index_vec![Vec::new(); program.locals.len()];
    for (pc, instruction) in program.code.iter_enumerated() {
        for local in liveness.at(pc).chain(instruction.op.overwrites(1)) {
            ranges[local].push(pc);
        }
    }
    for operation in &program.operations {
        for parameter in &operation.parameters {
            ranges[parameter.local].push(operation.entry);
        }
    }
    let variables = program.locals.iter();
    let reserved = variables.filter(|it| it.initial.is_some()).count();
    let mut own = 0..reserved;
    let mut taken: IndexVec<Pc, SmallVec<[u32; 6]>> =
        index_vec![SmallVec::new(); program.code.len()];
    let mut is_taken = Vec::new();
    let register = |(local, range): (Local, &Vec<Pc>)| {
        if let Some(register) = program.locals[local].initial.and_then(|_| own.next()) {
            return Local::new(register);
        }
        is_taken.fill(false);
        for &other in range.iter().flat_map(|&pc| &taken[pc]) {
            is_taken[other as usize] = true;
        }
        let free = is_taken.iter().position(|taken| !taken).unwrap_or_else(|| {
            is_taken.push(false);
            is_taken.len() - 1
        });
        range.iter().for_each(|&pc| taken[pc].push(free as u32));
        Local::new(reserved + free)
    };
    ranges.iter_enumerated().map(register).collect()
}
