//! Whether an implementation uses `seq_cst` accesses in place of the fences that a scheme needs.

use super::machine::orders;
use crate::ir::{Op, Operation, Order, Program, Subject};
use crate::observer::{EventKind, RETIRE, Scheme};

/// If so, it keeps its promise only to a structure whose own accesses are `seq_cst` too, and whose
/// threads run a fence after `join`. The explorer then gives it such a client.
///
/// A scheme needs two fences: one after a protection is announced, and one between a retire and the
/// scan. This asks whether either side has none, but has `seq_cst` accesses that could stand in.
pub(crate) fn relies_on_seq_cst(program: &Program, scheme: &Scheme) -> bool {
    let has = |operation: &Operation, test: &dyn Fn(&Op) -> bool| {
        let body = program.reverse_postorder([operation.entry].into_iter());
        body.into_iter().any(|pc| test(&program.code[pc].op))
    };
    let is_fence = |op: &Op| {
        matches!(
            op,
            Op::Fence {
                order: Order::SeqCst,
                ..
            }
        )
    };
    let is_seq_cst = |op: &Op| orders(op).is_some_and(|it| it[1] == Order::SeqCst);

    // A call that starts a protection takes an observer out of its initial state.
    let starts_protection = |operation: &&Operation| {
        let call = operation.role.event(scheme).filter(|&call| call != RETIRE);
        let mut transitions = scheme.observers[1..].iter().flat_map(|observer| {
            (observer.transitions.iter())
                .filter(|it| it.from == observer.initial && it.to != it.from)
        });
        call.is_some_and(|call| transitions.any(|it| it.on == EventKind::Call(call)))
    };
    let mut protecting = program.operations.iter().filter(starts_protection);
    let announces_without_fence = protecting
        .any(|it| !has(it, &is_fence) && has(it, &|op| op.writes_memory() && is_seq_cst(op)));

    let reclaims = |operation: &&Operation| match operation.role.event(scheme) {
        Some(call) => call == RETIRE || scheme.waits.contains(&call),
        None => has(operation, &|op| matches!(op, Op::Delete { .. })),
    };
    let mut reclaiming = program.operations.iter().filter(reclaims);
    let scans_without_fence = !reclaiming.any(|it| has(it, &is_fence))
        && (program.operations.iter()).any(|it| {
            let frees = has(it, &|op| matches!(op, Op::Delete { .. })) || reclaims(&it);
            frees && has(it, &|op| !matches!(op, Op::Store { .. }) && is_seq_cst(op))
        });
    program.subject == Subject::Implementation && (announces_without_fence || scans_without_fence)
}
