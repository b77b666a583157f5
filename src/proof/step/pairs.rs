//! Which flags a linked node and its successor can have together (Abdulla, Jonsson and Trinh, 2018).
//!
//! The invariant lists each such pair. A step adds those that it makes, and learns of a successor from
//! it before it writes a flag.

use smallvec::SmallVec;

use super::access::Location;
use super::{Flow, Halt, Run, Sink, Stepper};
use crate::proof::domain::{Heap, Id, Label, Lengths, Pair};
use crate::proof::model::{Bits, NodeSet};
use crate::proof::plan::Plan;

/// Each way to choose one value for each flag of a label.
fn states(plan: &Plan, label: &Label) -> Vec<Bits> {
    let flags = plan.masks(label.family).paired.iter();
    flags.fold(vec![Bits::NONE], |states, &group| {
        let extended = states
            .iter()
            .flat_map(|&state| (label.bits & group).each().map(move |it| state | it));
        extended.collect()
    })
}

/// A label, with its node unless it is a summary.
type End<'a> = (Option<Id>, &'a Label);

/// All the neighbours along the edge from a node.
fn neighbours(heap: &Heap, id: Id) -> SmallVec<[(End<'_>, End<'_>); 4]> {
    let node = &heap[id];
    let (first, last) = (
        (Some(id), &node.label),
        node.to.node().map(|it| (Some(it), &heap[it].label)),
    );
    let mut pairs = SmallVec::new();
    pairs.extend(
        last.filter(|_| node.lengths.meets(Lengths::ONE))
            .map(|last| (first, last)),
    );
    for inner in heap.inside(id).map(|it| (None, it)) {
        pairs.push((first, inner));
        pairs.extend(
            heap.inside(id)
                .map(|it| (None, it))
                .chain(last)
                .map(|next| (inner, next)),
        );
    }
    pairs
}

impl<S: Sink> Stepper<'_, S> {
    /// Splits the run until the successor has a name, and keeps only the flags that it can have.
    pub(super) fn learn_from_pairs(&mut self, run: &mut Run, at: Location) -> Flow {
        let (plan, label) = (self.plan, run.view.heap[at.node].label);
        let flags = &plan.masks(label.family).paired;
        let link = plan.links(&label).iter().next();
        // The invariant holds between steps.
        let Some(link) = link.filter(|_| {
            flags.contains(&plan.model().fields[at.field].group)
                && run.log.is_empty()
                && plan.model().operation_at(run.pc).is_some()
                && run.view.heap.linked(&plan.roots).has(at.node)
        }) else {
            return Ok(());
        };
        self.shorten(run, at.node, link, false)?;
        let Some(next) = run.view.heap[at.node].to.node() else {
            return Ok(());
        };
        let successor = &mut run.view.heap[next].label;
        let fits = |pair: &&Pair| {
            pair.0 == label.family && label.bits.covers(pair.1) && successor.bits.covers(pair.2)
        };
        let allowed = self
            .sink
            .invariant()
            .pairs
            .iter()
            .filter(fits)
            .fold(Bits::NONE, |all, it| all | it.2);
        flags
            .iter()
            .for_each(|&group| successor.bits -= group - allowed);
        if allowed.is_empty() {
            Err(Halt::Over)
        } else {
            Ok(())
        }
    }

    /// Adds the pairs that the step has made. `was_linked` are the nodes that were linked `before` it.
    pub(super) fn describe_pairs(&mut self, run: &Run, before: &Heap, was_linked: NodeSet) {
        let (plan, after) = (self.plan, &run.view.heap);
        let mut made: Vec<Pair> = Vec::new();
        for id in after.linked(&plan.roots).iter() {
            let family = after[id].label.family;
            let flags = plan
                .masks(family)
                .paired
                .iter()
                .fold(Bits::NONE, |all, &it| all | it);
            let is_new = !was_linked.has(id) || run.log.of(id).is_some_and(|it| it.is_relinked);
            let written = |end: End| {
                end.0
                    .and_then(|id| run.log.of(id))
                    .map_or(Bits::NONE, |it| it.mask & flags)
            };
            for (first, second) in neighbours(after, id)
                .into_iter()
                .filter(|_| !flags.is_empty())
            {
                if !is_new && (written(first) | written(second)).is_empty() {
                    continue;
                }
                let old =
                    |end: End| end.0.map_or(Bits::NONE, |id| before[id].label.bits) & written(end);
                let known = if is_new {
                    &[][..]
                } else {
                    &self.sink.invariant().pairs[..]
                };
                let was = |end: End, state: Bits, earlier: Bits| {
                    ((state - written(end)) | old(end)).covers(earlier)
                };
                let pairs = itertools::iproduct!(states(plan, first.1), states(plan, second.1));
                made.extend(pairs.map(|it| (family, it.0, it.1)).filter(|pair| {
                    is_new
                        || known.iter().any(|it| {
                            it.0 == family && was(first, pair.1, it.1) && was(second, pair.2, it.2)
                        })
                }));
            }
        }
        if let Some(invariant) = self.sink.contribution() {
            made.into_iter()
                .for_each(|pair| _ = invariant.add_pair(pair));
        }
    }
}
