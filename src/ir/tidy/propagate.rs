//! Replaces copies by their originals and by constants, folds what is then known, and leads each
//! edge past the branches whose outcome it decides.

use std::collections::BTreeSet;

use index_vec::{IndexVec, index_vec};
use smallvec::SmallVec;

use super::facts::Facts;
use super::inputs::{Input, for_each_input};
use super::jumps::opens_block;
use crate::ir::{Constant, Liveness, Op, Operand, Pc, Program};
use crate::observer::RETIRE;

/// The most instructions that one edge skips in a round. A loop may decide its test for ever.
const MAX_SKIPPED: usize = 16;

/// Tells whether anything changed.
pub(super) fn propagate(program: &mut Program, liveness: &Liveness) -> bool {
    let known = analyse(program, liveness);
    let (mut changes, mut namesakes) = (Vec::new(), Vec::new());
    for (pc, facts) in known.iter_enumerated() {
        let Some(facts) = facts else { continue };
        let old = &program.code[pc].op;
        let mut op = old.clone();
        // The edge from an invocation leads to its `Exit`, which is never skipped.
        for (edge, next) in op.successors_mut().into_iter().enumerate() {
            if matches!(program.code[*next].op, Op::Goto { .. } | Op::Branch { .. }) {
                *next = thread(program, *next, &facts.after(old, edge, program));
            }
        }
        let mut original = |copy| {
            let original = facts.original(copy);
            if program.locals[original].name.is_empty() && !program.locals[copy].name.is_empty() {
                namesakes.push((original, copy));
            }
            original
        };
        for_each_input(&mut op, |input| match input {
            Input::Value(operand) => match (facts.constant(*operand), *operand) {
                (Some(constant), _) => *operand = constant.into(),
                (None, copy) => *operand = copy.local().map_or(copy, |copy| original(copy).into()),
            },
            Input::Local(local) => *local = original(*local),
            Input::Changed(_) => {}
        });
        if let Some(simpler) = simplify(&op, facts, program) {
            op = simpler;
        }
        if op != *old {
            changes.push((pc, op));
        }
    }
    let changed = !changes.is_empty();
    for (pc, op) in changes {
        program.code[pc].op = op;
    }
    // A temporary that stands in for a variable takes its name, for the sake of traces.
    for (temporary, variable) in namesakes {
        if program.locals[temporary].name.is_empty() {
            program.locals[temporary].name = program.locals[variable].name.clone();
        }
    }
    changed
}

/// The facts before each instruction; `None` where constants keep every execution away.
fn analyse(program: &Program, liveness: &Liveness) -> IndexVec<Pc, Option<Facts>> {
    let mut known: IndexVec<Pc, Option<Facts>> = index_vec![None; program.code.len()];
    // The code is in reverse postorder, so the lowest comes first.
    let mut pending: BTreeSet<Pc> = program.entries().collect();
    known[program.init] = Some(Facts::default());
    for operation in &program.operations {
        known[operation.entry] = Some(Facts::at_entry(&operation.parameters, program));
    }
    while let Some(pc) = pending.pop_first() {
        let facts = known[pc].clone().expect("a pending instruction has facts");
        let op = &program.code[pc].op;
        let decided = facts.decide(op);
        for (edge, next) in op.successors().enumerate() {
            if decided.is_some_and(|taken| taken != next) {
                continue;
            }
            let mut after = facts.after(op, edge, program);
            after.retain(|local| liveness.is_live(next, local));
            let changed = match &mut known[next] {
                Some(old) => old.meet(&after),
                unreached => unreached.replace(after).is_none(),
            };
            if changed {
                pending.insert(next);
            }
        }
    }
    known
}

/// The first instruction from `start` on that does anything, for a thread that knows `facts`.
fn thread(program: &Program, start: Pc, facts: &Facts) -> Pc {
    let mut passed: SmallVec<[Pc; MAX_SKIPPED]> = SmallVec::new();
    let mut pc = start;
    while passed.len() < MAX_SKIPPED {
        let next = match &program.code[pc].op {
            Op::Goto { next } => Some(*next),
            op => facts.decide(op),
        };
        passed.push(pc);
        match next {
            Some(next) if passed.contains(&next) => return start,
            Some(next) if !opens_block(&program.code, pc, next) => pc = next,
            _ => break,
        }
    }
    pc
}

/// A simpler instruction with the same meaning. A branch whose two ways meet stays, because its
/// operands may be undefined.
fn simplify(op: &Op, facts: &Facts, program: &Program) -> Option<Op> {
    const NULL: Operand = Operand::Constant(Constant::Null);
    let next = match *op {
        Op::Compute {
            to,
            op,
            left,
            right,
            next,
        } => {
            let value = op.fold(left, right)?.into();
            return Some(Op::Assign { to, value, next });
        }
        Op::Assign { to, value, next } if value == to.into() => next,
        Op::Choose { yes, no } if yes == no => yes,
        Op::Delete {
            pointer: NULL,
            next,
        } => next,
        Op::Invoke {
            call: RETIRE,
            ref arguments,
            next: exit,
        } if arguments[..] == [NULL] => program.code[exit].op.successors().next()?,
        _ => facts.decide(op)?,
    };
    Some(Op::Goto { next })
}
