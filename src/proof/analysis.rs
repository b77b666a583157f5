//! A plan as a domain of the fixpoint.

use std::hash::{BuildHasher, Hasher};

use super::domain::{
    Clash, Effect, GLOBALS, Heap, Invariant, Kind as NodeKind, Names, View, absorbs, apply,
    matches, may_meet, meet_slots, rival_tickets,
};
use super::fixpoint::{Domain, Obstacle, Output};
use super::model::{Bits, Sort};
use super::plan::Plan;
use super::step::{Sink, Stepper, emit};
use super::strategy::Lesson;
use super::weak::{self, Mode, Race};
use crate::source::Span;
use crate::verdict::Kind;

/// The skeleton of a view inside an atomic block. No effect has it.
pub(super) const UNDISTURBED: u64 = 0;

impl Sink for Output<'_, Plan<'_>> {
    fn view(&mut self, view: &View) {
        Output::view(self, view);
    }

    fn effect(&mut self, effect: &Effect) {
        Output::effect(self, effect);
    }

    fn invariant(&mut self) -> &Invariant {
        self.consult()
    }

    fn contribution(&mut self) -> Option<&mut Invariant> {
        Some(Output::contribution(self))
    }
}

pub(super) fn skeleton(plan: &Plan, heap: &Heap) -> u64 {
    let mut hasher = crate::collections::Hasher.build_hasher();
    hasher.write_u64((heap[GLOBALS].label.bits & plan.skeleton).digest());
    heap.hash_skeleton(&plan.roots, &mut hasher);
    hasher.finish() | 1
}

/// Any thread may be the tracked one. So a move of the shared variables can hit the viewer only if it
/// can hit a tracked thread whose record is like the viewer's. That keeps an epoch from wrapping
/// round a thread that holds it back.
fn is_permitted(plan: &Plan, view: &View, effect: &Effect, out: &mut Output<Plan>) -> bool {
    let Some(change) = effect.shared_move else {
        return true;
    };
    let shared = view
        .heap
        .nodes
        .iter()
        .filter(|node| node.kind != NodeKind::Private);
    let Ok(own) = itertools::Itertools::exactly_one(
        shared
            .map(|node| &node.label)
            .filter(|it| plan.is_own_record(it)),
    ) else {
        return true;
    };
    let groups = || {
        plan.model().fields_of(own.family).filter(|it| {
            it.1.sort == Sort::Small && plan.masks(own.family).record_mark != Some(it.0)
        })
    };
    let is_like = |record: Bits| groups().all(|(_, field)| (record & own.bits).meets(field.group));
    out.consult()
        .permits
        .iter()
        .any(|permit| permit.0 == change && is_like(permit.1))
}

fn is_unnoticed(plan: &Plan, view: &View, effect: &Effect) -> bool {
    let is_watched = || {
        let mut shared = effect.changes.iter().filter(|it| it.node == GLOBALS);
        let known = view.synchronisation.unseen & view.synchronisation.unread;
        shared.any(|it| !(it.fields - known).is_empty())
            || view.pc.is_some_and(|pc| weak::may_race(plan, view, pc))
    };
    absorbs(plan, &view.heap, effect) && !(plan.strategy.memory.finds_races() && is_watched())
}

fn race_obstacle(plan: &Plan, Race { pc, field, lesson }: Race) -> Obstacle {
    let name = &plan.model().fields[field].name;
    let (kind, message) = match plan.strategy.memory.mode {
        Mode::CausalTso => (
            Kind::Unsupported,
            format!("another thread may write `{name}` at the same time"),
        ),
        _ => (
            Kind::DataRace,
            format!(
                "another thread may write `{name}`, with nothing to order that with this access"
            ),
        ),
    };
    Obstacle {
        lesson: lesson.map(Lesson::Memory),
        ..plan.obstacle(kind, pc, message)
    }
}

/// Hands over the views after an effect that has been laid over `view` as `heap`.
pub(super) fn after_effect(
    plan: &Plan,
    view: &View,
    effect: &Effect,
    (mut heap, names): (Heap, &Names),
    sink: &mut impl Sink,
) -> Result<(), Obstacle> {
    let Some(symbols) = meet_slots(plan, &mut heap, effect, names) else {
        return Ok(());
    };
    let mut heaps: smallvec::SmallVec<[Heap; 1]> = smallvec::smallvec![heap];
    if let Some((ours, theirs)) = rival_tickets(view, effect, &symbols) {
        heaps.push(heaps[0].clone());
        let mut sides = [(ours, theirs), (theirs, ours)].into_iter();
        heaps.retain(|heap| {
            sides
                .next()
                .is_some_and(|(less, more)| heap.bounds.require(less, more, -1))
        });
    }
    for heap in heaps {
        if let Some(race) = weak::race(plan, view, effect, (&heap, names)) {
            return Err(Obstacle {
                lost: view.lost,
                ..race_obstacle(plan, race)
            });
        }
        let mut after = View {
            heap,
            locals: view.locals.clone(),
            ..*view
        };
        apply(plan, &mut after, effect, (names, &symbols)).map_err(|clash| match clash {
            Clash::OverlappingLists => plan.obstacle(
                Kind::Unsupported,
                effect.pc,
                "this links in a list of which another thread may hold a part",
            ),
            Clash::LostDuty => plan.obstacle(
                Kind::Leak,
                effect.pc,
                "the proof cannot tell who is to retire the nodes that this unlinks",
            ),
        })?;
        if let Some(change) = effect
            .changes
            .first()
            .filter(|it| it.node == GLOBALS && plan.strategy.memory.finds_races())
        {
            after.synchronisation.unseen |= change.fields;
            after.synchronisation.unread |= change.fields;
        }
        // The call overlaps another one.
        after.call.awaits_absent &= !plan.may_miss(view.pc);
        emit(plan, &mut after, None, sink)?;
    }
    Ok(())
}

impl Domain for Plan<'_> {
    type View = View;
    type Effect = Effect;
    type Invariant = Invariant;

    fn start(&self, out: &mut Output<Self>) -> Result<(), Obstacle> {
        Stepper::new(self, out).initialise()
    }

    fn step(&self, view: &View, out: &mut Output<Self>) -> Result<(), Obstacle> {
        Stepper::new(self, out).transactions(view)
    }

    fn interfere(
        &self,
        view: &View,
        effect: &Effect,
        out: &mut Output<Self>,
    ) -> Result<(), Obstacle> {
        if !may_meet(self, &view.heap, effect)
            || is_unnoticed(self, view, effect)
            || !is_permitted(self, view, effect, out)
        {
            return Ok(());
        }
        matches(self, view, effect, |heap, names| {
            after_effect(self, view, effect, (heap, names), out)
        })
    }

    fn view_skeleton(&self, view: &View) -> u64 {
        if self.is_between_steps(view) {
            skeleton(self, &view.heap)
        } else {
            UNDISTURBED
        }
    }

    fn effect_skeleton(&self, effect: &Effect) -> u64 {
        skeleton(self, &effect.before)
    }

    fn view_span(&self, view: &View) -> Option<Span> {
        view.pc.map(|pc| self.model().program.code[pc].span)
    }

    fn effect_span(&self, effect: &Effect) -> Option<Span> {
        Some(self.model().program.code[effect.pc].span)
    }
}
