//! Finds races. Two accesses that nothing orders are next to each other in some thread's order, so
//! the effect of one meets a view that stands at the other.

use smallvec::SmallVec;

use super::{Lesson, Mode, Policy};
use crate::ir::{Op, Order, Pc};
use crate::proof::domain::{Effect, Heap, Id, Kind, Names, View};
use crate::proof::model::{FieldId, Sort};
use crate::proof::plan::Plan;

pub(in crate::proof) struct Race {
    pub(in crate::proof) pc: Pc,
    pub(in crate::proof) field: FieldId,
    pub(in crate::proof) lesson: Option<Lesson>,
}

/// Which writes an access must not meet.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Rivals {
    Plain,
    /// All but those with `seq_cst`.
    Weak,
    All,
}

/// The access with which the step from `pc` starts.
fn next_access(plan: &Plan, pc: Pc) -> Pc {
    let code = &plan.model().program.code;
    match code[pc].op {
        Op::Goto { next } if code[next].atomic => next,
        _ => pc,
    }
}

fn rivals(plan: &Plan, pc: Pc) -> Option<Rivals> {
    let memory = &plan.strategy.memory;
    let is_race_free = memory.mode == Mode::RaceFree;
    let is_lagging = plan
        .model()
        .hints
        .lagging
        .contains(&plan.model().program.code[pc].span);
    Some(match plan.model().program.code[pc].op {
        Op::Load { order, .. } => match memory.policy(pc, order, true) {
            Policy::Unraced => Rivals::All,
            Policy::Fresh if is_race_free => Rivals::Weak,
            _ => Rivals::Plain,
        },
        Op::Store {
            order: Order::SeqCst,
            ..
        } if is_race_free && !is_lagging => Rivals::Weak,
        Op::Store { .. } | Op::Unlock { .. } => Rivals::All,
        Op::Cas { order, .. } | Op::Update { order, .. }
            if memory.effective(order) == Order::Plain =>
        {
            Rivals::All
        }
        Op::Cas { .. } | Op::Update { .. } | Op::Lock { .. } => Rivals::Plain,
        _ => return None,
    })
}

/// The fields that the next step from `pc` accesses, and for which a race must be looked for.
fn exposed(plan: &Plan, view: &View, pc: Pc) -> SmallVec<[(Id, FieldId); 2]> {
    let (model, pc) = (plan.model(), next_access(plan, pc));
    let Some(rivals) = rivals(plan, pc).filter(|_| plan.strategy.memory.finds_races()) else {
        return SmallVec::new();
    };
    let is_exposed = |&(node, field): &(Id, FieldId)| {
        let (it, is_plain) = (&model.fields[field], plan.is_plain(field));
        view.heap[node].kind != Kind::Private
            && plan.strategy.mutable.has(field)
            && !it.is_ghost
            && (is_plain || it.sort != Sort::Ignored)
            && match rivals {
                Rivals::Plain => is_plain,
                Rivals::Weak => model.weakly_written.has(field),
                Rivals::All => true,
            }
    };
    let places = model.program.code[pc].op.places().into_iter();
    places
        .filter_map(|place| plan.find(view, place))
        .filter(is_exposed)
        .collect()
}

/// Whether a view must stand at `pc`, so that [`race`] sees the access.
pub(in crate::proof) fn may_race(plan: &Plan, view: &View, pc: Pc) -> bool {
    !exposed(plan, view, pc).is_empty()
}

/// `heap` is the view's, with the effect laid over it.
pub(in crate::proof) fn race(
    plan: &Plan,
    view: &View,
    effect: &Effect,
    (heap, names): (&Heap, &Names),
) -> Option<Race> {
    let pc = view.pc?;
    let (_, field) = exposed(plan, view, pc).into_iter().find(|&(node, field)| {
        let is_rival = match rivals(plan, next_access(plan, pc)) {
            Some(Rivals::Plain) => effect.writes.plain.has(field),
            Some(Rivals::Weak) => effect.writes.weak.has(field),
            _ => true,
        };
        is_rival
            && effect
                .changes
                .iter()
                .filter(|it| it.fields.has(field))
                .any(|change| {
                    let (theirs, written) =
                        (&effect.before[change.node], names[usize::from(change.node)]);
                    match (theirs.kind, heap[node].kind) {
                        (Kind::Floating, _) => heap[node].label.fits(&theirs.label, plan.model()),
                        (_, Kind::Floating) => {
                            heap[node].label.fits(&heap[written].label, plan.model())
                        }
                        _ => written == node,
                    }
                })
    })?;
    let pc = next_access(plan, pc);
    let lesson = match plan.model().program.code[pc].op {
        Op::Load { order, .. } if !effect.writes.plain.has(field) => {
            plan.strategy.memory.next_policy(pc, order, true)
        }
        _ => None,
    };
    Some(Race { pc, field, lesson })
}
