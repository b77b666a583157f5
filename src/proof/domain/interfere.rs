//! Lays an effect over a view, in every way in which both can describe one heap.

use super::{
    Effect, GLOBALS, Heap, Id, Kind, Label, Lengths, MAX_EFFECT_NODES, Spot, Target, View,
    materialise, spots, stranger,
};
use crate::proof::model::{Bits, NodeSet};
use crate::proof::plan::Plan;

/// The view's node for each node of the effect. [`GLOBALS`] for a floating one.
pub(in crate::proof) type Names = [Id; MAX_EFFECT_NODES];

struct Matching<'a, F> {
    plan: &'a Plan<'a>,
    view: &'a View,
    effect: &'a Effect,
    anchors: NodeSet,
    visit: F,
}

/// Whether the shared variables, and the nodes that the roots point to, may be the same in both.
pub(in crate::proof) fn may_meet(plan: &Plan, ours: &Heap, effect: &Effect) -> bool {
    let (model, ours, theirs) = (plan.model(), &ours.nodes[..], &effect.before.nodes[..]);
    ours[0].label.fits(&theirs[0].label, model)
        && plan.roots.iter().all(|&slot| {
            let [our, their] =
                [ours, theirs].map(|it| &it[usize::from(it[0].slots[usize::from(slot)])].label);
            our.fits(their, model)
        })
}

/// Visits each heap that both describe, with a name for each node of the effect.
pub(in crate::proof) fn matches<E>(
    plan: &Plan,
    view: &View,
    effect: &Effect,
    visit: impl FnMut(Heap, &Names) -> Result<(), E>,
) -> Result<(), E> {
    let (model, ours, theirs) = (plan.model(), &view.heap, &effect.before);
    let mut names = [GLOBALS; MAX_EFFECT_NODES];
    if !may_meet(plan, ours, effect) {
        return Ok(());
    }
    for &slot in &plan.roots {
        let (our, their) = (
            ours[GLOBALS].slots[usize::from(slot)],
            theirs[GLOBALS].slots[usize::from(slot)],
        );
        let known = std::mem::replace(&mut names[usize::from(their)], our);
        if known != GLOBALS && known != our {
            return Ok(());
        }
    }
    let mut heap = ours.clone();
    for root in theirs.root_nodes(&plan.roots).chain([GLOBALS]) {
        let label = &mut heap[names[usize::from(root)]].label;
        *label = label.meet(&theirs[root].label, model).unwrap_or(*label);
    }
    let anchors = ours.linked_and_anchors(&plan.roots).1;
    Matching {
        plan,
        view,
        effect,
        anchors,
        visit,
    }
    .node(heap, names, 1)
}

impl<E, F: FnMut(Heap, &Names) -> Result<(), E>> Matching<'_, F> {
    /// Matches the effect's nodes from `at` on.
    fn node(&mut self, heap: Heap, names: Names, at: Id) -> Result<(), E> {
        if at <= self.effect.linked {
            self.edge(heap, names, at)
        } else if usize::from(at) < self.effect.before.nodes.len() {
            self.unlinked(heap, names, at)
        } else {
            (self.visit)(heap, &names)
        }
    }

    /// What holds of a node of the view that lies inside the effect's edge from `at`.
    fn meet_inside(&self, label: &Label, at: Id) -> Option<Label> {
        let met = self
            .effect
            .before
            .inside(at)
            .filter_map(|theirs| label.meet(theirs, self.plan.model()));
        met.reduce(|mut all, label| {
            all.join(&label);
            all
        })
    }

    /// Learns that the view's edge from `from` has these lengths, and lies inside the effect's.
    fn overlay(&self, heap: &mut Heap, from: Id, lengths: Lengths, at: Id) {
        heap.narrow(from, lengths);
        if lengths.is_long() {
            heap.summaries.retain_mut(|label| {
                label.place != from
                    || self
                        .meet_inside(label, at)
                        .map(|met| *label = met)
                        .is_some()
            });
        }
    }

    /// Lays the edge that leaves the linked node `at` over the view's edges.
    fn edge(&mut self, mut heap: Heap, mut names: Names, at: Id) -> Result<(), E> {
        let (model, theirs) = (self.plan.model(), &self.effect.before);
        let wanted = theirs[at];
        let free_end = wanted
            .to
            .node()
            .filter(|&end| !self.effect.anchors.has(end));
        let (mut from, mut remaining) = (names[usize::from(at)], wanted.lengths);
        loop {
            let (to, lengths) = (heap[from].to, heap[from].lengths);
            let fits_inside = |ours: &Label| theirs.inside(at).any(|label| ours.fits(label, model));
            let is_passable =
                lengths.is_long() && remaining.is_long() && heap.inside(from).any(fits_inside);
            let passable = if is_passable {
                Lengths::ANY
            } else {
                Lengths::ONE
            };

            let first = remaining & lengths.shorter() & passable;
            if let Some(end) = free_end.filter(|_| first != Lengths::NONE) {
                for label in heap
                    .inside(from)
                    .filter_map(|it| it.meet(&theirs[end].label, model))
                {
                    let mut heap = heap.clone();
                    names[usize::from(end)] = heap.split(from, first, label);
                    self.overlay(&mut heap, from, first, at);
                    self.node(heap, names, at + 1)?;
                }
            }

            let whole = remaining & lengths & passable;
            let Some(next) = to.node().filter(|&next| !self.anchors.has(next)) else {
                // The view's edge ends at an anchor or at a constant, so the effect's must too.
                if whole == Lengths::NONE
                    || free_end.is_some()
                    || !self.bind(&mut heap, &mut names, to, wanted.to)
                {
                    return Ok(());
                }
                self.overlay(&mut heap, from, whole, at);
                return self.node(heap, names, at + 1);
            };
            let passed = remaining.shorter() & lengths & passable;
            let inner = (passed != Lengths::NONE)
                .then(|| self.meet_inside(&heap[next].label, at))
                .flatten();
            if let Some(end) = free_end.filter(|_| whole != Lengths::NONE)
                && let Some(label) = heap[next].label.meet(&theirs[end].label, model)
            {
                let mut heap = if inner.is_some() {
                    heap.clone()
                } else {
                    std::mem::take(&mut heap)
                };
                self.overlay(&mut heap, from, whole, at);
                heap[next].label = label;
                names[usize::from(end)] = next;
                self.node(heap, names, at + 1)?;
            }
            let Some(label) = inner else { return Ok(()) };
            self.overlay(&mut heap, from, passed, at);
            heap[next].label = label;
            (from, remaining) = (next, remaining.minus(passed));
        }
    }

    /// Identifies the ends of two edges, which are anchors or constants.
    fn bind(&self, heap: &mut Heap, names: &mut Names, ours: Target, theirs: Target) -> bool {
        let (Target::Node(ours), Target::Node(theirs)) = (ours, theirs) else {
            return ours == theirs;
        };
        let known = std::mem::replace(&mut names[usize::from(theirs)], ours);
        let met = heap[ours]
            .label
            .meet(&self.effect.before[theirs].label, self.plan.model());
        heap[ours].label = met.unwrap_or(heap[ours].label);
        met.is_some() && (known == GLOBALS || known == ours)
    }

    /// An unlinked node of the effect is one of the view's, lies in a segment or in the pool, or is
    /// a stranger.
    fn unlinked(&mut self, mut heap: Heap, mut names: Names, at: Id) -> Result<(), E> {
        let theirs = &self.effect.before[at];
        if theirs.kind == Kind::Published {
            let linked = heap.linked(&self.plan.roots);
            let taken = linked | names[..usize::from(at)].iter().copied().collect();
            for spot in spots(&heap, self.plan.model(), &theirs.label, (taken, linked)) {
                let mut heap = heap.clone();
                names[usize::from(at)] = materialise(&mut heap, self.plan, spot);
                self.node(heap, names, at + 1)?;
            }
        }
        names[usize::from(at)] = GLOBALS;
        if theirs.kind != Kind::Floating {
            let mut label = stranger(self.plan, self.view, theirs.label);
            label.bits -= Bits::AHEAD.when(theirs.kind == Kind::Private && self.plan.marks_ahead());
            names[usize::from(at)] = materialise(&mut heap, self.plan, Spot::Outside(label));
        }
        self.node(heap, names, at + 1)
    }
}
