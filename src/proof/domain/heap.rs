//! Shape graphs: a few nodes, edges that stand for list segments, and summaries of what is inside.
//!
//! A node is an *object*, which one `new` made. It keeps its fields when it is freed, and a reused
//! address is another node. So all threads agree on the shape, whatever each of them protects.

use std::hash::Hasher;
use std::ops::{Index, IndexMut};

use smallvec::SmallVec;

use super::{Bounds, Label, Lengths};
use crate::proof::model::{Bits, NodeSet, SLOTS};

/// A node's index in its heap.
pub(in crate::proof) type Id = u8;

/// The node whose fields are the shared variables. Nothing points to it, so in a slot it is "none".
pub(in crate::proof) const GLOBALS: Id = 0;

/// No heap ever has more nodes, even in the middle of a step.
pub(in crate::proof) const CAPACITY: usize = 64;

/// Where an edge ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::proof) enum Target {
    Node(Id),
    /// At a constant, by its number in the model.
    End(u8),
    /// At a constant or some published node, as the label says.
    Loose,
    /// Anywhere, perhaps at a private node.
    Lost,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::proof) enum Kind {
    /// No other thread has had a pointer to it.
    Private,
    Published,
    /// Another name for some published node, which is looked for only when it matters.
    Floating,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::proof) struct Node {
    pub(in crate::proof) label: Label,
    /// The edge that starts with its link. The nodes inside have the same family and kind.
    pub(in crate::proof) to: Target,
    pub(in crate::proof) lengths: Lengths,
    pub(in crate::proof) kind: Kind,
    /// For each other pointer its target, for each value its colour, and for each number its
    /// symbol. Zero if that is not known.
    pub(in crate::proof) slots: [u8; SLOTS],
}

/// Nodes that are not floating are different objects.
#[derive(Debug, Default, PartialEq, Eq)]
pub(in crate::proof) struct Heap {
    pub(in crate::proof) nodes: Vec<Node>,
    /// Each node inside an edge, or in the pool, fits one of the summaries with that place.
    pub(in crate::proof) summaries: Vec<Label>,
    pub(in crate::proof) bounds: Bounds,
    /// Set by the normal form. Signatures are short and may collide, so what a join must never blur
    /// is here too.
    pub(in crate::proof) exact: Exact,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::proof) struct Exact {
    /// The bits of the shared variables that all views of a state agree on.
    pub(in crate::proof) shared: Bits,
    /// A digest of what the viewer owns, and of which of its copies of tags are current.
    pub(in crate::proof) digest: u64,
}

/// The slots of the shared variables whose lists every view knows.
pub(in crate::proof) type Roots = [u8];

impl Target {
    pub(in crate::proof) fn node(self) -> Option<Id> {
        match self {
            Self::Node(id) => Some(id),
            _ => None,
        }
    }

    pub(in crate::proof) fn is_exact(self) -> bool {
        matches!(self, Self::Node(_) | Self::End(_))
    }
}

impl Node {
    pub(in crate::proof) fn new(kind: Kind, label: Label, to: Target) -> Self {
        Self {
            label,
            to,
            lengths: Lengths::ONE,
            kind,
            slots: [0; SLOTS],
        }
    }

    /// All that two nodes must agree on to be joined.
    pub(in crate::proof) fn key(&self) -> (u64, u64, u32) {
        let to = match self.to {
            Target::Node(id) => u64::from(id),
            Target::End(end) => 256 | u64::from(end),
            Target::Loose => 512,
            Target::Lost => 513,
        };
        let [a, b, c, d, rest @ ..] = self.slots;
        let label = u64::from(self.label.signature) << 8 | u64::from(self.label.family);
        (
            to | (self.kind as u64) << 10 | label << 12,
            u64::from_le_bytes(rest),
            u32::from_le_bytes([a, b, c, d]),
        )
    }
}

/// A copy that can grow a little where it is.
pub(super) fn with_room<T: Copy>(items: &[T]) -> Vec<T> {
    let mut copy = Vec::with_capacity(items.len() + 4);
    copy.extend_from_slice(items);
    copy
}

impl Clone for Heap {
    /// Most copies soon get a few more nodes.
    fn clone(&self) -> Self {
        Self {
            nodes: with_room(&self.nodes),
            summaries: with_room(&self.summaries),
            bounds: self.bounds.clone(),
            exact: self.exact,
        }
    }
}

impl Index<Id> for Heap {
    type Output = Node;

    fn index(&self, id: Id) -> &Node {
        &self.nodes[usize::from(id)]
    }
}

impl IndexMut<Id> for Heap {
    fn index_mut(&mut self, id: Id) -> &mut Node {
        &mut self.nodes[usize::from(id)]
    }
}

impl Heap {
    /// All nodes but [`GLOBALS`].
    pub(in crate::proof) fn ids(&self) -> impl Iterator<Item = Id> + use<> {
        1..self.nodes.len() as Id
    }

    pub(in crate::proof) fn add(&mut self, node: Node) -> Id {
        assert!(self.nodes.len() < CAPACITY, "a heap has too many nodes");
        self.nodes.push(node);
        (self.nodes.len() - 1) as Id
    }

    /// The summaries of the edge from a node, or of the [`super::POOL`].
    pub(in crate::proof) fn inside(&self, place: Id) -> impl Iterator<Item = &Label> + Clone {
        self.summaries
            .iter()
            .filter(move |label| label.place == place)
    }

    pub(in crate::proof) fn inside_mut(&mut self, place: Id) -> impl Iterator<Item = &mut Label> {
        self.summaries
            .iter_mut()
            .filter(move |label| label.place == place)
    }

    /// The labels of all nodes but [`GLOBALS`], and the summaries.
    pub(in crate::proof) fn labels_mut(&mut self) -> impl Iterator<Item = &mut Label> {
        let nodes = self.nodes[1..].iter_mut().map(|node| &mut node.label);
        nodes.chain(&mut self.summaries)
    }

    pub(in crate::proof) fn labels(&self) -> impl Iterator<Item = &Label> {
        self.nodes[1..]
            .iter()
            .map(|node| &node.label)
            .chain(&self.summaries)
    }

    /// Keeps only these lengths of an edge.
    pub(in crate::proof) fn narrow(&mut self, id: Id, lengths: Lengths) {
        let was_long = self[id].lengths.is_long();
        self[id].lengths = lengths;
        if was_long && !lengths.is_long() {
            self.summaries.retain(|label| label.place != id);
        }
    }

    /// Makes a node of one that lies inside the edge from `from`, at a distance in `first`.
    pub(in crate::proof) fn split(&mut self, from: Id, first: Lengths, label: Label) -> Id {
        let Node {
            to, lengths, kind, ..
        } = self[from];
        let first = first & lengths.shorter();
        debug_assert_ne!(first, Lengths::NONE);
        let id = self.add(Node {
            lengths: lengths.minus(first),
            ..Node::new(kind, label, to)
        });
        for at in (0..self.summaries.len()).filter(|_| lengths.minus(first).is_long()) {
            if self.summaries[at].place == from {
                self.summaries.push(Label {
                    place: id,
                    ..self.summaries[at]
                });
            }
        }
        self.narrow(from, first);
        self[from].to = Target::Node(id);
        id
    }

    /// Overwrites a link. A segment that it cuts off gets a node, so that it can still be pooled.
    pub(in crate::proof) fn relink(&mut self, id: Id, to: Target) {
        if self[id].lengths.is_long() {
            let mut labels = self.inside(id).copied();
            let first = labels.next().unwrap_or(self[id].label);
            let label = labels.fold(first, |mut all, label| {
                all.join(&label);
                all
            });
            self.split(id, Lengths::ONE, label);
        }
        self[id].to = to;
    }

    pub(in crate::proof) fn root_nodes<'a>(
        &'a self,
        roots: &'a Roots,
    ) -> impl Iterator<Item = Id> + 'a {
        let targets = roots
            .iter()
            .map(|&slot| self[GLOBALS].slots[usize::from(slot)]);
        targets.filter(|&id| id != GLOBALS)
    }

    /// The nodes that exact links lead through from `first`, each once.
    pub(in crate::proof) fn chain(&self, first: Option<Id>) -> impl Iterator<Item = Id> + '_ {
        let mut seen = NodeSet::default();
        std::iter::successors(first, |&id| self[id].to.node())
            .take_while(move |&id| seen.insert(id))
    }

    pub(in crate::proof) fn has_cycle(&self) -> bool {
        self.ids()
            .any(|id| self.chain(self[id].to.node()).any(|other| other == id))
    }

    /// The nodes that the roots reach, and among them the *anchors*: the roots' targets, and the
    /// nodes where lists join.
    pub(in crate::proof) fn linked_and_anchors(&self, roots: &Roots) -> (NodeSet, NodeSet) {
        let nodes = &self.nodes[..];
        let (mut linked, mut anchors) = (NodeSet::default(), NodeSet::default());
        for root in self.root_nodes(roots) {
            anchors.insert(root);
            let mut at = Some(root);
            while let Some(id) = at {
                if !linked.insert(id) {
                    anchors.insert(id);
                    break;
                }
                at = nodes[usize::from(id)].to.node();
            }
        }
        (linked, anchors)
    }

    pub(in crate::proof) fn linked(&self, roots: &Roots) -> NodeSet {
        self.linked_and_anchors(roots).0
    }

    /// Hashes how the anchors are connected, which is the same in every view of a state.
    pub(in crate::proof) fn hash_skeleton(&self, roots: &Roots, hasher: &mut impl Hasher) {
        let anchors = self.linked_and_anchors(roots).1;
        let mut order: SmallVec<[Id; 8]> = SmallVec::new();
        for root in self.root_nodes(roots) {
            let mut at = Target::Node(root);
            while let Target::Node(id) = at {
                if anchors.has(id) {
                    let seen = order.iter().position(|&other| other == id);
                    hasher.write_usize(seen.map_or(0, |seen| seen + 1));
                    if seen.is_some() {
                        break;
                    }
                    order.push(id);
                }
                at = self[id].to;
            }
            hasher.write_u16(if let Target::End(end) = at {
                256 | u16::from(end)
            } else {
                512
            });
        }
    }

    /// Sorts the summaries, and joins those of equal rank.
    pub(in crate::proof) fn merge_summaries(&mut self) {
        if !self
            .summaries
            .is_sorted_by(|first, second| first.rank() < second.rank())
        {
            self.summaries.sort_by_key(Label::rank);
            self.summaries.dedup_by(|later, kept| {
                let is_same = later.rank() == kept.rank();
                if is_same {
                    kept.join(later);
                }
                is_same
            });
        }
    }

    pub(in crate::proof) fn hash_key(&self, hasher: &mut impl Hasher) {
        hasher.write_u64(self.exact.digest);
        for node in &self.nodes {
            let (head, later_slots, first_slots) = node.key();
            hasher.write_u64(head ^ later_slots.rotate_left(37) ^ u64::from(first_slots) << 32);
        }
    }

    pub(in crate::proof) fn same_key(&self, other: &Self) -> bool {
        self.nodes.len() == other.nodes.len()
            && self.exact == other.exact
            && self.bounds.symbols() == other.bounds.symbols()
            && std::iter::zip(&self.nodes, &other.nodes)
                .all(|(ours, theirs)| ours.key() == theirs.key())
    }

    /// Both must have the same key, and merged summaries.
    pub(in crate::proof) fn covers(&self, other: &Self) -> bool {
        let mut ours = self.summaries.iter();
        std::iter::zip(&self.nodes, &other.nodes).all(|(ours, theirs)| {
            ours.label.covers(&theirs.label) && ours.lengths.covers(theirs.lengths)
        }) && other.summaries.iter().all(|theirs| {
            let same = ours.find(|it| it.rank() == theirs.rank());
            same.is_some_and(|ours| ours.covers(theirs))
        }) && self.bounds.covers(&other.bounds)
    }

    pub(in crate::proof) fn join(&mut self, other: &Self) {
        for (ours, theirs) in self.nodes.iter_mut().zip(&other.nodes) {
            ours.label.join(&theirs.label);
            ours.lengths = ours.lengths | theirs.lengths;
        }
        self.summaries.extend_from_slice(&other.summaries);
        self.merge_summaries();
        self.bounds.join(&other.bounds);
    }

    /// What it takes outside its own struct.
    pub(in crate::proof) fn allocated_bytes(&self) -> usize {
        self.nodes.capacity() * size_of::<Node>()
            + self.summaries.capacity() * size_of::<Label>()
            + self.bounds.bytes()
    }
}
