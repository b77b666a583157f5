//! Shape graphs: a few nodes, and edges that stand for list segments.
//!
//! A node is an *object*, which one `new` made. It keeps its fields when it is freed, and a reused
//! address is another node. So all threads agree on the shape, whatever each of them protects.

use std::hash::{BuildHasher, Hash, Hasher};
use std::ops::{BitAnd, BitOr, BitOrAssign, Index, IndexMut, Sub};

use smallvec::SmallVec;

use super::label::{Label, Lengths, each_bit};
use crate::proof::value::{Colour, Id, Value};

/// No heap ever has more nodes, even in the middle of a step.
pub(super) const CAPACITY: usize = 64;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct NodeSet(u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Target {
    Node(Id),
    Null,
    Undefined,
    /// Some exposed node, in the graph or in the pool. The link's label has its classes.
    Loose,
    /// Anything.
    Lost,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Link {
    pub(super) to: Target,
    pub(super) lengths: Lengths,
    /// Covers the nodes inside the edge, and is empty if there are none.
    pub(super) inner: Label,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    /// No other thread has had a pointer to it.
    Private,
    Published,
    /// Another name for some published node, which is looked for only when it matters.
    Vague,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Node {
    pub(super) label: Label,
    pub(super) link: Link,
    pub(super) kind: Kind,
    pub(super) colour: Colour,
    /// A digest of the parts of the label that must not be blurred by a join.
    pub(super) signature: u16,
}

pub(super) type Nodes = SmallVec<[Node; 10]>;

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Heap {
    pub(super) shared: SmallVec<[Value; 4]>,
    /// The shared variables that the viewer holds as locks, a bit each.
    pub(super) held: u64,
    pub(super) nodes: Nodes,
}

/// The new index of each node after [`Heap::compact`].
pub(super) struct Renaming([Id; CAPACITY]);

impl NodeSet {
    pub(super) fn has(self, id: Id) -> bool {
        self.0 >> id & 1 != 0
    }

    /// Says whether it is new.
    pub(super) fn insert(&mut self, id: Id) -> bool {
        let new = !self.has(id);
        self.0 |= 1 << id;
        new
    }

    pub(super) fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub(super) fn iter(self) -> impl Iterator<Item = Id> {
        each_bit(self.0).map(|bit| bit.trailing_zeros() as Id)
    }
}

impl FromIterator<Id> for NodeSet {
    fn from_iter<I: IntoIterator<Item = Id>>(ids: I) -> Self {
        Self(ids.into_iter().fold(0, |set, id| set | 1 << id))
    }
}

impl BitOr for NodeSet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for NodeSet {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl BitAnd for NodeSet {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for NodeSet {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl Target {
    pub(super) fn node(self) -> Option<Id> {
        match self {
            Self::Node(id) => Some(id),
            _ => None,
        }
    }

    pub(super) fn is_exact(self) -> bool {
        !matches!(self, Self::Loose | Self::Lost)
    }

    pub(super) fn value(self) -> Value {
        match self {
            Self::Node(id) => Value::Node(id),
            Self::Null => Value::Null,
            Self::Undefined => Value::Undefined,
            Self::Loose | Self::Lost => Value::Unknown,
        }
    }

    pub(super) fn of(value: Value) -> Self {
        match value {
            Value::Node(id) => Self::Node(id),
            Value::Null => Self::Null,
            Value::Undefined => Self::Undefined,
            _ => Self::Lost,
        }
    }
}

impl Link {
    pub(super) const LOST: Self = Self::direct(Target::Lost);

    pub(super) const fn direct(to: Target) -> Self {
        Self {
            to,
            lengths: Lengths::ONE,
            inner: Label::NONE,
        }
    }

    pub(super) fn loose(successors: u64) -> Self {
        let mut link = Self::direct(Target::Loose);
        link.inner.may = successors;
        link
    }

    /// The same edge, with only these lengths and this label inside.
    pub(super) fn narrowed(self, lengths: Lengths, inner: Label) -> Self {
        Self {
            to: self.to,
            lengths,
            inner: if lengths.is_long() {
                inner
            } else {
                Label::NONE
            },
        }
    }
}

impl Node {
    pub(super) fn new(kind: Kind, label: Label, link: Link) -> Self {
        Self {
            label,
            link,
            kind,
            colour: 0,
            signature: 0,
        }
    }

    pub(super) fn sign(&mut self, bits: u64) {
        self.signature = (bits.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 48) as u16;
    }

    fn key(&self) -> u64 {
        let to = match self.link.to {
            Target::Node(id) => u64::from(id),
            Target::Null => 252,
            Target::Undefined => 253,
            Target::Loose => 254,
            Target::Lost => 255,
        };
        to | (self.kind as u64) << 8
            | u64::from(self.colour) << 16
            | u64::from(self.signature) << 24
    }
}

impl Renaming {
    const DROPPED: Id = Id::MAX;

    pub(super) fn of(&self, id: Id) -> Id {
        debug_assert_ne!(self.0[usize::from(id)], Self::DROPPED);
        self.0[usize::from(id)]
    }

    pub(super) fn apply(&self, value: &mut Value) {
        if let Value::Node(id) = value {
            *id = self.of(*id);
        }
    }
}

impl Clone for Heap {
    /// The derived one copies node by node.
    fn clone(&self) -> Self {
        Self {
            shared: SmallVec::from_slice(&self.shared),
            held: self.held,
            nodes: SmallVec::from_slice(&self.nodes),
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
    pub(super) fn ids(&self) -> impl Iterator<Item = Id> + use<> {
        0..self.nodes.len() as Id
    }

    pub(super) fn add(&mut self, node: Node) -> Id {
        assert!(self.nodes.len() < CAPACITY, "a heap has too many nodes");
        self.nodes.push(node);
        (self.nodes.len() - 1) as Id
    }

    /// Makes a node of the one that lies inside the edge from `from`, at a distance in `first`.
    pub(super) fn split(&mut self, from: Id, first: Lengths) -> Id {
        let link = self[from].link;
        let first = first & link.lengths.shorter();
        debug_assert_ne!(first, Lengths::NONE);
        let rest = link.narrowed(link.lengths.minus(first), link.inner);
        let id = self.add(Node::new(self[from].kind, link.inner, rest));
        self[from].link = link.narrowed(first, link.inner);
        self[from].link.to = Target::Node(id);
        id
    }

    /// The targets of the shared variables.
    pub(super) fn roots(&self) -> impl Iterator<Item = Id> + '_ {
        self.shared.iter().filter_map(|value| value.node())
    }

    /// The nodes that exact links lead through from `first`, each once.
    pub(super) fn chain(&self, first: Option<Id>) -> impl Iterator<Item = Id> + '_ {
        let mut seen = NodeSet::default();
        std::iter::successors(first, |&id| self[id].link.to.node())
            .take_while(move |&id| seen.insert(id))
    }

    /// The nodes that shared variables reach, and among them the *anchors*: their targets, and the
    /// nodes where lists join.
    pub(super) fn linked_and_anchors(&self) -> (NodeSet, NodeSet) {
        let nodes = &self.nodes[..];
        let (mut linked, mut anchors) = (NodeSet::default(), NodeSet::default());
        for root in self.roots() {
            anchors.insert(root);
            let mut at = Some(root);
            while let Some(id) = at {
                if !linked.insert(id) {
                    anchors.insert(id);
                    break;
                }
                at = nodes[usize::from(id)].link.to.node();
            }
        }
        (linked, anchors)
    }

    pub(super) fn linked(&self) -> NodeSet {
        self.linked_and_anchors().0
    }

    /// A digest of the shared variables and of how the anchors are connected, which
    /// is the same in every view of a state.
    pub(super) fn skeleton(&self) -> u64 {
        let anchors = self.linked_and_anchors().1;
        let mut order: SmallVec<[Id; 8]> = SmallVec::new();
        let mut hasher = crate::collections::Hasher.build_hasher();
        for value in &self.shared {
            if !matches!(value, Value::Node(_) | Value::Data { .. }) {
                value.hash(&mut hasher);
            }
            let mut at = value.node();
            while let Some(id) = at {
                if anchors.has(id) {
                    let seen = order.iter().position(|&other| other == id);
                    seen.hash(&mut hasher);
                    if seen.is_some() {
                        break;
                    }
                    order.push(id);
                }
                at = self[id].link.to.node();
            }
            hasher.write_u8(u8::MAX);
        }
        hasher.finish()
    }

    /// Keeps the `pinned` nodes that the shared variables or `others` reach, in that order, and
    /// folds the rest into edges. A node with two predecessors must be pinned.
    pub(super) fn compact(
        &mut self,
        pinned: NodeSet,
        others: impl Iterator<Item = Id>,
    ) -> Renaming {
        let old = &self.nodes[..];
        let mut names = Renaming([Renaming::DROPPED; CAPACITY]);
        let mut nodes = Nodes::new();
        for root in self.roots().chain(others) {
            let mut at = Some(root);
            while let Some(id) = at
                && names.0[usize::from(id)] == Renaming::DROPPED
            {
                names.0[usize::from(id)] = nodes.len() as Id;
                let mut node = old[usize::from(id)];
                while let Target::Node(next) = node.link.to
                    && !pinned.has(next)
                {
                    let next = &old[usize::from(next)];
                    node.link = Link {
                        to: next.link.to,
                        lengths: node.link.lengths.plus(next.link.lengths),
                        inner: node.link.inner | next.label | next.link.inner,
                    };
                }
                at = node.link.to.node();
                nodes.push(node);
            }
        }
        for node in &mut nodes {
            if let Target::Node(id) = &mut node.link.to {
                *id = names.of(*id);
            }
        }
        self.shared.iter_mut().for_each(|value| names.apply(value));
        self.nodes = nodes;
        names
    }

    /// The labels of the nodes and of the segments.
    pub(super) fn labels_mut(&mut self) -> impl Iterator<Item = &mut Label> {
        self.nodes.iter_mut().flat_map(|node| {
            let inner = node.link.lengths.is_long().then_some(&mut node.link.inner);
            std::iter::once(&mut node.label).chain(inner)
        })
    }

    pub(super) fn hash_key(&self, hasher: &mut impl Hasher) {
        self.shared.iter().for_each(|value| value.hash(hasher));
        hasher.write_u64(self.held);
        self.nodes
            .iter()
            .for_each(|node| hasher.write_u64(node.key()));
    }

    pub(super) fn same_key(&self, other: &Self) -> bool {
        self.held == other.held
            && self.shared == other.shared
            && self.nodes.len() == other.nodes.len()
            && self
                .pairs(other)
                .all(|(ours, theirs)| ours.key() == theirs.key())
    }

    pub(super) fn covers(&self, other: &Self) -> bool {
        self.pairs(other).all(|(ours, theirs)| {
            ours.label.covers(theirs.label)
                && ours.link.inner.covers(theirs.link.inner)
                && ours.link.lengths.covers(theirs.link.lengths)
        })
    }

    pub(super) fn join(&mut self, other: &Self) {
        for (ours, theirs) in self.nodes.iter_mut().zip(&other.nodes) {
            ours.label = ours.label | theirs.label;
            ours.link.inner = ours.link.inner | theirs.link.inner;
            ours.link.lengths = ours.link.lengths | theirs.link.lengths;
        }
    }

    /// What it takes outside its own struct.
    pub(super) fn spilled_bytes(&self) -> usize {
        usize::from(self.nodes.spilled()) * self.nodes.capacity() * size_of::<Node>()
    }

    fn pairs<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = (&'a Node, &'a Node)> {
        self.nodes.iter().zip(&other.nodes)
    }
}
