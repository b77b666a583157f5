//! Reading a link, and finding out which node a vague pointer means.

use smallvec::smallvec;

use super::{Forks, Run};
use crate::proof::shape::heap::{Kind, Link, Node, Target};
use crate::proof::shape::label::{
    CLASSES, EXPOSED, FREED, LIFE, Label, Lengths, REBORN, TO_LOST, TO_NULL, TO_UNDEFINED,
};
use crate::proof::shape::order::narrow;
use crate::proof::shape::plan::{Checked, Plan};
use crate::proof::value::{Id, Value};
use crate::verdict;

impl Plan<'_> {
    /// In each case, the node's link has become one of length one.
    pub(super) fn follow(&self, run: Box<Run>, id: Id) -> Forks<Value> {
        let link = run.view.heap[id].link;
        if link.to != Target::Loose {
            return self.shorten(run, id);
        }
        let mut forks = Forks::new();
        let mut add = |mut run: Box<Run>, to: Target| {
            run.view.heap[id].link = Link::direct(to);
            forks.push((run, to.value()));
        };
        for (bit, to) in [
            (TO_NULL, Target::Null),
            (TO_UNDEFINED, Target::Undefined),
            (TO_LOST, Target::Lost),
        ] {
            if link.inner.may(bit) {
                add(run.fork(), to);
            }
        }
        if let Some(label) = self.vague_label(&run, link.inner.classes()) {
            let mut run = run;
            let vague = run.view.heap.add(Node::new(Kind::Vague, label, Link::LOST));
            add(run, Target::Node(vague));
        }
        forks
    }

    /// A hint may name any node that was ever linked, also one that this step has linked.
    pub(super) fn read_hint(&self, mut run: Box<Run>) -> Forks<Value> {
        for id in run.log.fresh.iter() {
            run.view.heap[id].label.may |= EXPOSED;
        }
        let Some(label) = self.vague_label(&run, CLASSES) else {
            return smallvec![(run, Value::Unknown)];
        };
        let vague = run.view.heap.add(Node::new(Kind::Vague, label, Link::LOST));
        smallvec![(run, Value::Node(vague))]
    }

    /// Splits the first node off the edge, if it has one inside.
    pub(super) fn shorten(&self, mut run: Box<Run>, id: Id) -> Forks<Value> {
        let link = run.view.heap[id].link;
        if !link.lengths.is_long() {
            return smallvec![(run, link.to.value())];
        }
        let mut forks = Forks::new();
        if link.lengths.meets(Lengths::ONE) {
            let mut run = run.fork();
            run.view.heap[id].link = Link::direct(link.to);
            forks.push((run, link.to.value()));
        }
        let first = run.view.heap.split(id, Lengths::ONE);
        forks.push((run, Value::Node(first)));
        forks
    }

    /// The nodes that `id` may be. It must not be freed if it is vague.
    pub(super) fn resolve(&self, run: Box<Run>, id: Id) -> Forks<Id> {
        let heap = &run.view.heap;
        if heap[id].kind != Kind::Vague {
            return smallvec![(run, id)];
        }
        let mut forks = Forks::new();
        let mut consider = |label: Label, find: &dyn Fn(&mut Run) -> Id| {
            if label.may(EXPOSED) && self.same_node(label, heap[id].label).is_some() {
                let mut run = run.fork();
                let node = find(&mut run);
                forks.extend(self.identify(&mut run, id, node).then_some((run, node)));
            }
        };
        for other in heap
            .ids()
            .filter(|&other| heap[other].kind == Kind::Published)
        {
            consider(heap[other].label, &|_| other);
            if heap[other].link.lengths.is_long() {
                consider(heap[other].link.inner, &|run| {
                    run.view.heap.split(other, Lengths::ANY)
                });
            }
        }
        for pooled in run.view.pool.entries() {
            let node = Node::new(
                Kind::Published,
                pooled.label,
                Link::loose(pooled.successors),
            );
            consider(pooled.label, &|run| run.view.heap.add(node));
        }
        forks
    }

    /// Makes `vague` a name for `node`, if it can be one.
    pub(super) fn identify(&self, run: &mut Run, vague: Id, node: Id) -> bool {
        let Some(label) = self.same_node(run.view.heap[node].label, run.view.heap[vague].label)
        else {
            return false;
        };
        run.view.heap[node].label = label;
        run.view.redirect(vague, node);
        self.learn_order(run)
    }

    /// Draws what follows from the order of keys, unless the step may have disturbed it.
    pub(super) fn learn_order(&self, run: &mut Run) -> bool {
        match &self.content {
            Some(content) if self.is_set() && run.log.is_empty() => {
                narrow(content, &mut run.view.heap)
            }
            _ => true,
        }
    }

    /// Publishes the node and the private nodes behind it. None of them stays vague.
    pub(super) fn publish(&self, mut run: Box<Run>, value: Value) -> Checked<Forks<Value>> {
        let mut at = value.node();
        while let Some(id) = at {
            let node = &mut run.view.heap[id];
            match node.kind {
                Kind::Published => break,
                Kind::Private if node.link.lengths.is_long() => {
                    let message =
                        "this publishes a whole list at once, which the proof cannot follow";
                    return Err(self.obstacle(verdict::Kind::Unsupported, run.pc, message));
                }
                Kind::Private => {
                    node.kind = Kind::Published;
                    at = node.link.to.node();
                    run.log.fresh.insert(id);
                }
                Kind::Vague if node.label.may(FREED) => {
                    let message = "this may publish a pointer to a freed node";
                    return Err(self.obstacle(verdict::Kind::UseAfterFree, run.pc, message));
                }
                Kind::Vague => {
                    let stored = |node: Id| {
                        if value == Value::Node(id) {
                            Value::Node(node)
                        } else {
                            value
                        }
                    };
                    return Ok(self
                        .resolve(run, id)
                        .into_iter()
                        .map(|(run, node)| (run, stored(node)))
                        .collect());
                }
            }
        }
        Ok(smallvec![(run, value)])
    }

    /// The label of a node that a vague pointer is known to mean.
    fn same_node(&self, node: Label, vague: Label) -> Option<Label> {
        let mut met = Label {
            may: node.may & (vague.may | !(CLASSES | LIFE)),
            watch: node.watch & vague.watch,
        };
        self.facts.watcher.age(&mut met);
        (self.layout.is_possible(met.may) && self.facts.watcher.is_possible(met.watch))
            .then_some(met)
    }

    /// Covers every exposed node with one of the classes, now and after any step of another thread.
    fn vague_label(&self, run: &Run, classes: u64) -> Option<Label> {
        let published = run
            .view
            .heap
            .nodes
            .iter()
            .filter(|node| node.kind == Kind::Published);
        let in_graph = published.flat_map(|node| {
            [
                Some(node.label),
                node.link.lengths.is_long().then_some(node.link.inner),
            ]
        });
        let candidates = in_graph
            .flatten()
            .chain(run.view.pool.entries().map(|pooled| pooled.label));
        let mut label = candidates
            .filter(|label| label.may(EXPOSED) && label.may(classes))
            .reduce(|all, one| all | one)?;
        let classes = if self.fixed_data {
            label.may & classes
        } else {
            CLASSES
        };
        label.may = classes
            | label.may & (LIFE | REBORN)
            | self.layout.groups & !(CLASSES | LIFE)
            | self.layout.unowned;
        self.age_unattended(&mut label);
        Some(label)
    }
}
