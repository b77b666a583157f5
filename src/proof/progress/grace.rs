//! Shows that grace periods end: no thread waits for anything inside a section, or leaves one open.

use super::loops::Edges;
use super::{Gap, Help, Stall};
use crate::collections::Set;
use crate::ir::{Op, Pc};
use crate::observer::{CallId, RETIRE};
use crate::proof::notes::{Note, Notes};

pub(super) fn check(stall: &Stall, edges: &Edges, notes: &Notes, help: Help) -> Result<(), Gap> {
    let (model, scheme) = (stall.plan.model(), stall.plan.goal.scheme);
    let call_at = |pc: Pc| match model.program.code[pc].op {
        Op::Invoke { call, .. } => Some(call),
        _ => None,
    };
    let waits = |call: CallId| scheme.waits.contains(&call);
    let closes = |call: CallId| scheme.nests.iter().any(|it| it.1 == call);
    let opens = |call: CallId| call != RETIRE && !waits(call) && !closes(call);
    let reached = || edges.iter().map(|edge| edge.0);
    if !reached().filter_map(call_at).any(waits) {
        return Ok(());
    }
    if help == Help::None {
        return Err(Gap::at(
            stall,
            model.program.init,
            "a grace period waits for other threads",
        ));
    }
    let mut pending: Vec<Pc> = reached()
        .filter(|&pc| call_at(pc).is_some_and(opens))
        .collect();
    let mut inside = Set::default();
    while let Some(pc) = pending.pop() {
        if !inside.insert(pc) || call_at(pc).is_some_and(closes) {
            continue;
        }
        let instruction = &model.program.code[pc];
        let may_stay = match instruction.op {
            Op::Return { .. } | Op::Lock { .. } | Op::Block => true,
            Op::Invoke { call, .. } => waits(call),
            _ => !(model.accessed[pc] & stall.locks).is_empty(),
        };
        if may_stay && notes.has(pc, Note::Reached) {
            let message = "a grace period may wait for ever for the section that is open here";
            return Err(Gap::at(stall, pc, message));
        }
        pending.extend(edges.iter().filter(|edge| edge.0 == pc).map(|edge| edge.1));
    }
    Ok(())
}
