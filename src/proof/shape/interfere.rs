//! Applies an effect to a view, in every way in which both can describe one heap.

use super::effect::{self, Change, Effect};
use super::heap::{Heap, Kind, Link, Node, NodeSet, Target};
use super::label::{
    CLASSES, EXPOSED, FREED, LIFE, Label, Lengths, REBORN, RETIRED, TO_LOST, UNCLAIMED,
};
use super::log::Disposal;
use super::plan::{Checked, Plan};
use super::view::View;
use crate::proof::value::{Id, Value};

const UNMATCHED: Id = Id::MAX;

/// The view's node for each node of the effect.
type Names = [Id; effect::MAX_NODES];

struct Matching<'a, 'p, F> {
    plan: &'a Plan<'p>,
    view: &'a View,
    effect: &'a Effect,
    anchors: NodeSet,
    visit: F,
}

impl Plan<'_> {
    /// Visits the views after the effect, which are not yet in normal form.
    pub(super) fn apply(
        &self,
        view: &View,
        effect: &Effect,
        visit: impl FnMut(&mut View) -> Checked<()>,
    ) -> Checked<()> {
        if view.heap.held & effect.before.held != 0 {
            return Ok(());
        }
        let mut names = [UNMATCHED; effect::MAX_NODES];
        for (&ours, &theirs) in view.heap.shared.iter().zip(&effect.before.shared) {
            let fits = match (ours, theirs) {
                (Value::Node(ours), Value::Node(theirs)) => {
                    let known = std::mem::replace(&mut names[usize::from(theirs)], ours);
                    (known == UNMATCHED || known == ours)
                        && self
                            .meet(view.heap[ours].label, effect.before[theirs].label)
                            .is_some()
                }
                (Value::Node(_), _) | (_, Value::Node(_)) => false,
                _ => ours.may_equal(theirs),
            };
            if !fits {
                return Ok(());
            }
        }
        let mut heap = view.heap.clone();
        for root in effect.before.roots() {
            let label = &mut heap[names[usize::from(root)]].label;
            *label = self
                .meet(*label, effect.before[root].label)
                .unwrap_or(*label);
        }
        let anchors = view.heap.linked_and_anchors().1;
        Matching {
            plan: self,
            view,
            effect,
            anchors,
            visit,
        }
        .node(&mut heap, names, 0)
    }

    /// What the viewer knows of a node once it knows that the actor's label fits it too.
    fn meet(&self, ours: Label, theirs: Label) -> Option<Label> {
        let layout = &*self.layout;
        let both_own = !(ours.may | theirs.may) & layout.unowned != 0;
        let mut met = Label {
            may: ours.may & (theirs.may | layout.flags()),
            watch: ours.watch,
        };
        if both_own || !layout.is_possible(met.may) {
            return None;
        }
        if (met.may ^ ours.may) & LIFE != 0 {
            self.facts.watcher.restrict(&mut met);
        }
        Some(met)
    }
}

impl<F: FnMut(&mut View) -> Checked<()>> Matching<'_, '_, F> {
    /// Matches the effect's nodes from `at` on. It may spoil `heap`.
    fn node(&mut self, heap: &mut Heap, names: Names, at: Id) -> Checked<()> {
        if at < self.effect.linked {
            self.edge(heap, names, at)
        } else if usize::from(at) < self.effect.before.nodes.len() {
            self.unlinked(heap, names, at)
        } else {
            self.write(std::mem::take(heap), names)
        }
    }

    /// Lays the edge that leaves the linked node `at` over the view's edges.
    fn edge(&mut self, heap: &mut Heap, mut names: Names, at: Id) -> Checked<()> {
        let (plan, effect) = (self.plan, self.effect);
        let wanted = effect.before[at].link;
        let floating = wanted.to.node().filter(|&end| !effect.anchors.has(end));
        let (mut from, mut remaining) = (names[usize::from(at)], wanted.lengths);
        loop {
            let link = heap[from].link;
            let inner = (link.lengths.is_long() && remaining.is_long())
                .then(|| plan.meet(link.inner, wanted.inner))
                .flatten();
            let passable = if inner.is_some() {
                Lengths::ANY
            } else {
                Lengths::ONE
            };
            let inner = inner.unwrap_or(Label::NONE);

            let first = remaining & link.lengths.shorter() & passable;
            if let Some(end) = floating
                && first != Lengths::NONE
                && let Some(label) = plan.meet(link.inner, effect.before[end].label)
            {
                let mut heap = heap.clone();
                let node = heap.split(from, first);
                heap[from].link = heap[from].link.narrowed(first, inner);
                heap[node].label = label;
                names[usize::from(end)] = node;
                self.node(&mut heap, names, at + 1)?;
            }

            let whole = remaining & link.lengths & passable;
            let next = link.to.node().filter(|&next| !self.anchors.has(next));
            let Some(next) = next else {
                // The view's edge ends at an anchor or at nothing, so the effect's must too.
                if whole == Lengths::NONE
                    || floating.is_some()
                    || !self.bind(heap, &mut names, link.to, wanted.to)
                {
                    return Ok(());
                }
                heap[from].link = link.narrowed(whole, inner);
                return self.node(heap, names, at + 1);
            };
            if let Some(end) = floating
                && whole != Lengths::NONE
                && let Some(label) = plan.meet(heap[next].label, effect.before[end].label)
            {
                let mut heap = heap.clone();
                heap[from].link = link.narrowed(whole, inner);
                heap[next].label = label;
                names[usize::from(end)] = next;
                self.node(&mut heap, names, at + 1)?;
            }

            let passed = remaining.shorter() & link.lengths & passable;
            let label = (passed != Lengths::NONE)
                .then(|| plan.meet(heap[next].label, wanted.inner))
                .flatten();
            let Some(label) = label else { return Ok(()) };
            heap[from].link = link.narrowed(passed, inner);
            heap[next].label = label;
            (from, remaining) = (next, remaining.minus(passed));
        }
    }

    /// Identifies the ends of two edges, which are anchors or no nodes.
    fn bind(&self, heap: &mut Heap, names: &mut Names, ours: Target, theirs: Target) -> bool {
        let (Target::Node(ours), Target::Node(theirs)) = (ours, theirs) else {
            return ours == theirs;
        };
        let known = std::mem::replace(&mut names[usize::from(theirs)], ours);
        let met = self
            .plan
            .meet(heap[ours].label, self.effect.before[theirs].label);
        heap[ours].label = met.unwrap_or(heap[ours].label);
        met.is_some() && (known == UNMATCHED || known == ours)
    }

    /// An unlinked node of the effect is one of the view's, lies in a segment, or has no name.
    fn unlinked(&mut self, heap: &mut Heap, mut names: Names, at: Id) -> Checked<()> {
        let theirs = &self.effect.before[at];
        if theirs.kind == Kind::Published {
            let linked = heap.linked();
            for id in heap.ids().filter(|&id| !linked.has(id)) {
                let ours = heap[id];
                if ours.kind != Kind::Published {
                    continue;
                }
                if !names[..usize::from(at)].contains(&id)
                    && let Some(label) = self.plan.meet(ours.label, theirs.label)
                {
                    let mut heap = heap.clone();
                    heap[id].label = label;
                    names[usize::from(at)] = id;
                    self.node(&mut heap, names, at + 1)?;
                }
                if ours.link.lengths.is_long()
                    && let Some(label) = self.plan.meet(ours.link.inner, theirs.label)
                {
                    let mut heap = heap.clone();
                    let node = heap.split(id, Lengths::ANY);
                    heap[node].label = label;
                    names[usize::from(at)] = node;
                    self.node(&mut heap, names, at + 1)?;
                }
            }
        }
        names[usize::from(at)] = UNMATCHED;
        self.node(heap, names, at + 1)
    }

    fn write(&mut self, mut heap: Heap, mut names: Names) -> Checked<()> {
        let (plan, effect) = (self.plan, self.effect);
        let watcher = &plan.facts.watcher;
        let was_linked = if effect.claims_unlinked {
            heap.linked()
        } else {
            NodeSet::default()
        };
        let mut strangers = NodeSet::default();
        for id in effect.linked..effect.before.nodes.len() as Id {
            if names[usize::from(id)] == UNMATCHED {
                let may = effect.before[id].label.may & !(EXPOSED | REBORN) | plan.layout.unowned;
                let mut label = Label {
                    may,
                    watch: self.view.anywhere,
                };
                watcher.restrict(&mut label);
                if !plan.facts.frees {
                    label.may &= !FREED;
                }
                names[usize::from(id)] = heap.add(Node::new(Kind::Published, label, Link::LOST));
                strangers.insert(id);
            }
        }
        let rename = |target: Target| {
            target
                .node()
                .map_or(target, |id| Target::Node(names[usize::from(id)]))
        };
        for id in effect.linked..effect.before.nodes.len() as Id {
            let to = effect.before[id].link.to;
            if to.is_exact() {
                relink(&mut heap, names[usize::from(id)], rename(to));
            }
        }
        let mut view = View {
            heap,
            locals: self.view.locals.clone(),
            ..*self.view
        };
        for &(slot, value) in &effect.shared {
            view.heap.shared[slot] = value
                .node()
                .map_or(value, |id| Value::Node(names[usize::from(id)]));
            view.heap.held &= !(1 << slot);
        }
        for change in &effect.changes {
            if let Some(to) = change.link {
                relink(&mut view.heap, names[usize::from(change.node)], rename(to));
            }
            let node = &mut view.heap[names[usize::from(change.node)]];
            node.label.set(change.mask, change.bits);
            if change.mask & CLASSES != 0 {
                node.colour = 0;
            }
            match change.disposal {
                None => {}
                Some(Disposal::Retire) => {
                    node.label.set(LIFE, RETIRED);
                    node.label.watch = watcher.foreign_retire(node.label.watch);
                    watcher.age(&mut node.label);
                }
                Some(Disposal::Delete) => plan.delete(&mut view, names[usize::from(change.node)]),
            }
        }
        if self.view.pool.may() != 0 {
            for change in effect
                .changes
                .iter()
                .filter(|change| strangers.has(change.node))
            {
                self.write_to_pool(&mut view, change, &names);
            }
        }
        self.expose_returning(&mut view, strangers, &names);
        if effect.claims_unlinked {
            for id in (was_linked - view.heap.linked()).iter() {
                let node = &mut view.heap[id];
                node.label.may |= UNCLAIMED;
                if node.link.lengths.is_long() {
                    node.link.inner.may |= UNCLAIMED;
                }
            }
        }
        if plan.facts.frees && !strangers.is_empty() {
            self.mark_rebirths(&mut view, strangers, &names);
        }
        (self.visit)(&mut view)
    }

    /// An old node that comes back into the graph may be one to which a loose link leads. The
    /// others are forgotten again, and the pool still stands for them.
    fn expose_returning(&self, view: &mut View, strangers: NodeSet, names: &Names) {
        for id in strangers.iter() {
            let node = names[usize::from(id)];
            if self.effect.before[id].kind == Kind::Published && is_target(&view.heap, node) {
                view.heap[node].label.may |= EXPOSED;
            }
        }
    }

    /// A node with no name in the view may be in its pool.
    fn write_to_pool(&self, view: &mut View, change: &Change, names: &Names) {
        let written = names[usize::from(change.node)];
        let link = view.heap[written].link;
        let successors = change.link.map(|_| match link.to {
            Target::Node(next) if next != written && !view.heap.linked().has(next) => TO_LOST,
            _ => self.plan.successors(&view.heap, link),
        });
        if let Some(Target::Node(next)) = change.link {
            view.heap[names[usize::from(next)]].label.may |= EXPOSED;
        }
        for pooled in self.view.pool.entries() {
            if let Some(mut label) = self
                .plan
                .meet(pooled.label, self.effect.before[change.node].label)
            {
                label.set(change.mask, change.bits);
                self.plan.pool(
                    &mut view.pool,
                    label,
                    successors.unwrap_or(pooled.successors),
                );
            }
        }
    }

    /// A new node may have the address of any freed one, and any node that of a stranger.
    fn mark_rebirths(&self, view: &mut View, strangers: NodeSet, names: &Names) {
        #[cfg(test)]
        if self.plan.tampering.no_reuse {
            return;
        }
        let before = &self.effect.before;
        let rebirth = view.rebirth();
        for id in strangers.iter() {
            view.heap[names[usize::from(id)]].label.may |= rebirth;
        }
        // A stranger that the step does not link in, or make a successor, is forgotten again.
        let stays = |id: Id| is_target(&view.heap, names[usize::from(id)]);
        let is_old_and_freed = |id: Id| {
            view.heap[names[usize::from(id)]].label.may(FREED) && before[id].label.may(FREED)
        };
        if strangers.iter().any(|id| is_old_and_freed(id) && stays(id)) {
            view.labels_mut().for_each(|label| label.may |= REBORN);
        }
    }
}

/// Whether a shared variable or a link leads to the node.
fn is_target(heap: &Heap, id: Id) -> bool {
    heap.roots().any(|root| root == id)
        || (heap.nodes.iter()).any(|node| node.link.to == Target::Node(id))
}

/// Overwrites a link. A segment that it cuts off gets a node, so that the normal form can pool it.
fn relink(heap: &mut Heap, id: Id, to: Target) {
    if heap[id].link.lengths.is_long() {
        heap.split(id, Lengths::ONE);
    }
    heap[id].link = Link::direct(to);
}
