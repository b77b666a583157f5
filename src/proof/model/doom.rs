//! Where a thread is bound to test its copy of a tag before it writes to anything but a node.
//!
//! If the copy is out of date there, the thread will start again, and what it has read does not matter.
//! This only steers what a view forgets.

use index_vec::{IndexVec, index_vec};

use super::{FieldId, Model};
use crate::ir::{Comparison, Local, Op, Pc};

/// For each instruction, the copies of shared tags that decide whether what follows has any effect.
pub(in crate::proof) type Guards = IndexVec<Pc, Vec<(Local, FieldId)>>;

pub(super) fn guards(model: &Model, copies: &[(Local, FieldId)]) -> Guards {
    let code = &model.program.code;
    let mut guards: Guards = index_vec![Vec::new(); code.len()];
    for &(copy, tag) in copies.iter().filter(|it| model.fields[it.1].family == 0) {
        let tests = |op: &Op| match *op {
            Op::Branch {
                test: Comparison::Equal,
                left,
                right,
                ..
            } => [left, right].contains(&copy.into()),
            Op::Cas { ref words, .. } => words.iter().any(|it| it.expected == copy.into()),
            _ => false,
        };
        let mut is_guarded: IndexVec<Pc, bool> = index_vec![true; code.len()];
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for (pc, instruction) in code.iter_enumerated().rev() {
                let op = &instruction.op;
                let acts = match op {
                    Op::Store { words, .. } => words[0].0.fixed().is_some(),
                    _ => op.writes_memory() || matches!(op, Op::Return { .. } | Op::Invoke { .. }),
                };
                let goes_on = |next: Pc| is_guarded[next] || op.overwrites(0).contains(&copy);
                if is_guarded[pc]
                    && !tests(op)
                    && (acts
                        || !op
                            .successors()
                            .all(|next| goes_on(next) || is_dead(model, next, copy)))
                {
                    (is_guarded[pc], has_changed) = (false, true);
                }
            }
        }
        for pc in code
            .indices()
            .filter(|&pc| is_guarded[pc] && !is_dead(model, pc, copy))
        {
            guards[pc].push((copy, tag));
        }
    }
    guards
}

/// The thread is past the round to which the copy belongs.
fn is_dead(model: &Model, pc: Pc, copy: Local) -> bool {
    model.is_loop_head[pc] && model.future.at(Some(pc)).of(copy).is_empty()
}
