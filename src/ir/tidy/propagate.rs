//! Replaces copies by their originals and by constants, folds what is then known, and leads each
//! edge past the branches whose outcome it decides.

use std::collections::BTreeSet;

use index_vec::{IndexVec, index_vec};
use smallvec::SmallVec;

use super::facts::Facts;
use super::jumps::opens_block;
use crate::ir::{Arithmetic, Liveness, Local, Op, Operand, Part, Pc, Program, Word};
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
        for (way, next) in op.successors_mut().into_iter().enumerate() {
            if matches!(program.code[*next].op, Op::Goto { .. } | Op::Branch { .. }) {
                *next = thread(program, *next, &facts.after(old, way, program));
            }
        }
        let simplest = |operand: Operand| match (facts.constant(operand), operand) {
            (Some(constant), _) => constant.into(),
            (None, Operand::Local(copy)) => facts.original(copy).into(),
            _ => operand,
        };
        op.parts_mut(|part| match part {
            Part::Value(operand) => *operand = simplest(*operand),
            Part::Place(place) => {
                if let Some((base, bytes)) =
                    place.base.local().and_then(|it| facts.displacement(it))
                    && let Some(offset) = place.offset.checked_add(bytes)
                {
                    (place.base, place.offset) = (base.into(), offset);
                }
                place.base = simplest(place.base);
            }
            Part::Searched(list) => *list = facts.original(*list),
            Part::Changed(_) | Part::Result(_) | Part::ResultOnFailure(_) => {}
        });
        let is_named = |local: Local| !program.locals[local].name.is_empty();
        for copy in old.reads() {
            if is_named(copy) && !is_named(facts.original(copy)) {
                namesakes.push((facts.original(copy), copy));
            }
        }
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
    for entry in program.entries() {
        known[entry] = Some(Facts::default());
    }
    while let Some(pc) = pending.pop_first() {
        let facts = known[pc].clone().expect("a pending instruction has facts");
        let op = &program.code[pc].op;
        let decided = facts.decide(op);
        for (way, next) in op.successors().enumerate() {
            if decided.is_some_and(|taken| taken != next) {
                continue;
            }
            let mut after = facts.after(op, way, program);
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
    const NULL: Operand = Operand::NULL;
    let next = match *op {
        Op::Compute { to, next, .. } | Op::Convert { to, next, .. } => {
            let value = match (facts.result(op), facts.moved_pointer(op), op) {
                (Some(constant), ..) => constant.into(),
                (_, Some((base, 0)), _) => base.into(),
                (_, _, &Op::Convert { word, value, .. }) if word.bytes == 8 => value,
                _ => return None,
            };
            return Some(Op::Assign { to, value, next });
        }
        Op::Element {
            to,
            base,
            index,
            stride,
            length,
            next,
            ..
        } => {
            // A pointer to the end keeps its instruction, so that an access through it is found.
            let is_inside =
                |index: &i64| length.is_none_or(|it| (0..i64::from(it)).contains(index));
            let bytes = index
                .number()
                .filter(is_inside)?
                .checked_mul(stride.into())?;
            return Some(Op::Compute {
                to,
                op: Arithmetic::Add,
                word: Word::ADDRESS,
                left: base,
                right: bytes.into(),
                next,
            });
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
