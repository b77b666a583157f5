//! The accesses that surely go to a node which the thread has made, and has not passed on yet.

use index_vec::{IndexVec, index_vec};
use itertools::Itertools;

use crate::collections::Set;
use crate::ir::{Local, Op, Operand, Part, Pc, Program};

pub(in crate::proof) struct Freshness {
    holds_new: IndexVec<Local, bool>,
    is_late: IndexVec<Pc, bool>,
}

impl Freshness {
    pub(in crate::proof) fn new(program: &Program) -> Self {
        Self {
            holds_new: holds_only_new_nodes(program),
            is_late: after_publication(program),
        }
    }

    /// Whether the operand only ever gets its value straight from a `new`.
    pub(in crate::proof) fn holds_new(&self, operand: Operand) -> bool {
        operand.local().is_some_and(|local| self.holds_new[local])
    }

    /// For the `base` of a place of the instruction at `pc`.
    pub(in crate::proof) fn is_fresh(&self, pc: Pc, base: Operand) -> bool {
        self.holds_new(base) && !self.is_late[pc]
    }
}

/// The accesses through a local that holds a new node which may have been stored since. Through any
/// other such local, a thread surely accesses a private node.
fn after_publication(program: &Program) -> IndexVec<Pc, bool> {
    let mut is_late = index_vec![false; program.code.len()];
    let new_nodes = program
        .code
        .iter()
        .filter(|it| matches!(it.op, Op::New { .. }))
        .flat_map(|it| it.op.overwrites(0));
    for local in new_nodes.unique() {
        // A thread-local may still hold the node of an earlier call.
        let mut pending: Vec<Pc> = program
            .entries()
            .filter(|_| program.locals[local].initial.is_some())
            .collect();
        for instruction in &program.code {
            let (op, mut escapes) = (&instruction.op, false);
            op.parts(|part| {
                escapes |= matches!(part, Part::Value(it) if it.local() == Some(local))
            });
            // A CAS that fails has stored nothing.
            let ways = if matches!(op, Op::Cas { .. }) { 1 } else { 2 };
            pending.extend(
                op.successors()
                    .take(ways)
                    .filter(|_| escapes && !matches!(op, Op::Branch { .. })),
            );
        }
        let mut seen = Set::default();
        while let Some(pc) = pending.pop() {
            let op = &program.code[pc].op;
            if seen.insert(pc) && !op.overwrites(0).contains(&local) {
                is_late[pc] |= op
                    .places()
                    .iter()
                    .any(|place| place.base.local() == Some(local));
                pending.extend(op.successors());
            }
        }
    }
    is_late
}

/// The locals that only ever get their value straight from a `new`.
fn holds_only_new_nodes(program: &Program) -> IndexVec<Local, bool> {
    let mut holds: IndexVec<Local, bool> = program
        .locals
        .iter()
        .map(|it| it.initial.is_none_or(|it| it == crate::ir::Constant::NULL))
        .collect();
    for instruction in program
        .code
        .iter()
        .filter(|it| !matches!(it.op, Op::New { .. }))
    {
        for local in instruction.op.overwrites(1) {
            holds[local] = false;
        }
    }
    holds
}
