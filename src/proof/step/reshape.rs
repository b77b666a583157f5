//! Notes what a step does to the lengths of lists, for the proofs of progress.

use super::Run;
use crate::ir::Pc;
use crate::proof::domain::{Disposal, GLOBALS, Heap, Id, Target};
use crate::proof::model::FieldId;
use crate::proof::notes::Note;
use crate::proof::plan::Plan;

/// `before` is the heap before the step, whose first write is `at`.
pub(super) fn note_reshaping(plan: &Plan, run: &Run, before: &Heap, at: Pc) {
    let (after, model) = (&run.view.heap, plan.model());
    let (was_linked, linked) = (before.linked(&plan.roots), after.linked(&plan.roots));
    let skips = |old: Option<Id>, new: Option<Id>| {
        old.is_some() && (new.is_none() || before.chain(old).skip(1).any(|id| Some(id) == new))
    };
    let dangles = |id: Id| !linked.has(id) && !matches!(after[id].to, Target::End(_));
    let (mut shortens, mut lengthens) = (false, !run.log.fresh.is_empty());
    let mut tangles = run.log.fresh.iter().any(dangles);
    for entry in &run.log.entries {
        let (old, new) = (&before[entry.node], &after[entry.node]);
        let target = |slots: &[u8], root: FieldId| {
            Some(slots[model.fields[root].slot]).filter(|&id| id != GLOBALS)
        };
        let roots = (entry.fields & plan.strategy.roots)
            .iter()
            .map(|root| (target(&old.slots, root), target(&new.slots, root)));
        for (old, new) in roots.chain(
            (entry.is_relinked && was_linked.has(entry.node))
                .then(|| (old.to.node(), new.to.node())),
        ) {
            shortens |= skips(old, new);
            lengthens |= !skips(old, new) && old != new;
        }
        tangles |= entry.is_relinked && dangles(entry.node);
        // Each node is retired once, unless a pool hands it out again.
        shortens |= entry.disposal.is_some();
        lengthens |= entry.disposal == Some(Disposal::Revive);
    }
    for (note, holds) in [
        (Note::Writes, true),
        (Note::Disturbs, !shortens),
        (Note::Lengthens, lengthens),
        (Note::Tangles, tangles),
    ] {
        if holds {
            plan.notes.add(at, note);
        }
    }
}
