//! Where an implementation's events stand under a weak memory model.
//!
//! A retire and the start of a protection are in one order only by virtue of their `seq_cst` fences.
//! So each counts at its fence.

use itertools::Itertools;

use super::edit::Editor;
use crate::ir::{Instruction, Op, Order, Pc, Place, Program, Role};
use crate::proof::model::{Hints, Possible, Values};
use crate::proof::weak::Mode;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::proof) struct Timing {
    pub(in crate::proof) mode: Mode,
    /// The client's own accesses are `seq_cst`, so that the implementation's stand in for fences.
    pub(in crate::proof) trusts_client: bool,
}

impl Timing {
    /// Whether all threads agree on one order of all steps.
    pub(in crate::proof) fn is_interleaved(self) -> bool {
        !matches!(self.mode, Mode::Causal | Mode::CausalTso)
    }

    pub(super) fn needs_fences(self) -> bool {
        self.mode != Mode::Sc && !(self.trusts_client && self.mode == Mode::RaceFree)
    }
}

/// Gives each access the strongest order that compiles to the same x86 instruction.
pub(super) fn strengthen_for_x86(program: &mut Program) {
    for instruction in &mut program.code {
        match &mut instruction.op {
            Op::Load { order, .. } => *order = Order::SeqCst,
            Op::Store { order, .. } => *order = Order::Release.max(*order),
            Op::Update { order, .. } if order.is_atomic() => *order = Order::SeqCst,
            Op::Cas {
                order,
                failure_order,
                ..
            } if order.is_atomic() => (*order, *failure_order) = (Order::SeqCst, Order::SeqCst),
            _ => {}
        }
    }
}

fn is_seq_cst_write(op: &Op) -> bool {
    op.writes_memory() && op.order() == Some(Order::SeqCst)
}

pub(super) fn is_fence_point(instruction: &Instruction, timing: Timing) -> bool {
    let op = &instruction.op;
    let is_real = op.places().iter().all(|place| !place.is_ghost());
    timing.needs_fences()
        && is_real
        && match (op, timing.mode) {
            (Op::Fence { order, .. }, _) => *order == Order::SeqCst,
            (Op::Cas { .. } | Op::Update { .. }, Mode::Fenced | Mode::CausalTso) => true,
            (_, Mode::Fenced | Mode::CausalTso) => is_seq_cst_write(op),
            _ => timing.trusts_client && is_seq_cst_write(op),
        }
}

/// The code of the operations but `join`, after which a client that is trusted runs a fence.
fn after_join(program: &Program) -> Vec<Pc> {
    program.reverse_postorder(
        program
            .operations
            .iter()
            .filter(|it| it.role != Role::Join)
            .map(|it| it.entry),
    )
}

/// A release store of a constant may lag behind later `seq_cst` accesses. This makes it `seq_cst`, and
/// lets a load that finds the constant yield anything that the place has held. Gives the stores
/// that are still weaker.
pub(in crate::proof) fn linger(program: &mut Program, hints: &mut Hints) -> Vec<Place> {
    let (values, body) = (Values::new(program), after_join(program));
    let all = program.reverse_postorder(program.operations.iter().map(|it| it.entry));
    let overlap = |first: Place, second: Place| {
        values
            .cells_of(first)
            .iter()
            .any(|it| values.cells_of(second).contains(it))
    };
    let is_only_loaded = |place: Place| {
        let rivals = all
            .iter()
            .map(|&pc| &program.code[pc].op)
            .filter(|op| op.places().iter().any(|&it| overlap(it, place)));
        rivals.into_iter().all(|op| {
            matches!(op, Op::Load { .. } | Op::Store { .. })
                && matches!(op.places()[..], [it] if it.word == place.word)
        })
    };
    let (mut lagging, mut weak) = (Vec::new(), Vec::new());
    for &pc in &body {
        match &program.code[pc].op {
            Op::Store {
                words,
                order: Order::Release,
                ..
            } if words[0].1.number().is_some() && is_only_loaded(words[0].0) => {
                lagging.push((pc, words[0]))
            }
            op if op.writes_memory() && !is_seq_cst_write(op) => weak.extend(op.places()),
            _ => {}
        }
    }
    let mut editor = Editor::new(program);
    for &pc in &all {
        let Op::Load { words, .. } = &editor.program.code[pc].op else {
            continue;
        };
        let (to, place) = words[0];
        let constants = lagging
            .iter()
            .filter(|it| overlap(it.1.0, place))
            .filter_map(|it| Some(place.word.wrap(it.1.1.number()?)))
            .unique()
            .collect_vec();
        let older = values
            .cells_of(place)
            .iter()
            .flat_map(|cell| values.cells.get(cell))
            .flatten()
            .copied()
            .filter(|it| *it != Possible::Undefined)
            .sorted()
            .dedup()
            .collect_vec();
        for constant in constants {
            editor.after(pc, |editor, next| {
                let choose = editor.any_of(to, &older, next);
                editor.if_equal(to, constant, choose, next)
            });
        }
    }
    for (pc, _) in lagging {
        hints.lagging.push(program.code[pc].span);
        if let Op::Store { order, .. } = &mut program.code[pc].op {
            *order = Order::SeqCst;
        }
    }
    weak
}

/// Whether a `seq_cst` store orders all that a fence would: no weaker write that others read comes
/// before it, and no weaker load of what others write comes after it, but for one after a fence.
pub(in crate::proof) fn stores_act_as_fences(program: &Program, weak: &[Place]) -> bool {
    let (values, body) = (Values::new(program), after_join(program));
    let ops = || body.iter().map(|&pc| &program.code[pc].op);
    let is_shared = |op: &Op| op.order().is_some_and(Order::is_atomic);
    let shared = ops()
        .filter(|op| is_shared(op))
        .flat_map(Op::places)
        .flat_map(|place| values.cells_of(place))
        .collect_vec();
    let mut pending = ops()
        .filter(|op| is_seq_cst_write(op))
        .flat_map(Op::successors)
        .collect_vec();
    pending.extend(
        program
            .operations
            .iter()
            .filter(|it| it.role != Role::Join)
            .map(|it| it.entry),
    );
    let mut seen = Vec::new();
    while let Some(pc) = pending.pop() {
        let op = &program.code[pc].op;
        if is_shared(op) && op.order() != Some(Order::SeqCst)
            || matches!(op, Op::Cas { failure_order, .. } if *failure_order != Order::SeqCst)
        {
            return false;
        }
        if !seen.contains(&pc)
            && !matches!(
                op,
                Op::Fence {
                    order: Order::SeqCst,
                    ..
                }
            )
        {
            seen.push(pc);
            pending.extend(op.successors());
        }
    }
    weak.iter()
        .flat_map(|&place| values.cells_of(place))
        .all(|cell| !shared.contains(&cell))
}
