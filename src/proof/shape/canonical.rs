//! Brings a view into its normal form, by forgetting what the thread will not need.

use smallvec::SmallVec;

use super::content::End;
use super::heap::{CAPACITY, Heap, Kind, Link, Node, NodeSet, Target};
use super::label::{
    CLASSES, CLIENT, EXPOSED, FREED, LIFE, Label, Lengths, REBORN, RETIRED, SAME, TO_LOST, TO_NULL,
    TO_UNDEFINED, UNCLAIMED,
};
use super::plan::{Checked, Plan};
use super::pool::Pool;
use super::view::View;
use crate::ir::Adt;
use crate::proof::fate::{DISPOSED, FOLLOWED, Fate, KEPT, PUBLISHED};
use crate::proof::fixpoint::Obstacle;
use crate::proof::value::{Colour, Id, Value};
use crate::verdict;

const MAX_NODES: usize = 20;

/// How the nodes of a view matter to its thread.
struct Roles {
    fate: [Fate; CAPACITY],
    named: NodeSet,
    linked: NodeSet,
    /// The unlinked nodes that stay in the graph, and those of them that keep their exact link.
    kept: NodeSet,
    exact: NodeSet,
    pinned: NodeSet,
}

impl Plan<'_> {
    pub(super) fn canonicalise(&self, view: &mut View) -> Checked<()> {
        let mut roles = self.roles(view);
        if roles.linked.iter().count() < view.heap.nodes.len() {
            keep_unlinked(&mut view.heap, &mut roles);
            self.pin_unlinked(&view.heap, &mut roles);
            self.loosen(view, &roles);
        } else if !self.has_hint() {
            view.pool = Pool::default();
        }
        self.pin_for_content(view, &mut roles);
        let roots: NodeSet = view.heap.roots().collect();
        for id in (roles.linked | roles.kept).iter() {
            self.tidy(view, id, &roles, roots);
        }

        let names = view
            .heap
            .compact(roles.pinned, view.locals.nodes().chain(view.call.offer));
        view.locals
            .values_mut()
            .for_each(|value| names.apply(value));
        view.call.offer = view.call.offer.map(|id| names.of(id));
        let counts_links = self.facts.adt == Adt::Queue || self.fine;
        for node in &mut view.heap.nodes {
            if node.link.lengths.is_long() {
                node.link.inner.may |= self.layout.unowned & !UNCLAIMED;
                if !counts_links {
                    node.link.lengths = node.link.lengths.coarse();
                }
            }
        }
        if self.facts.frees && !view.sees_freed() {
            view.labels_mut().for_each(|label| label.may &= !REBORN);
        }
        if self.facts.is_sequence() {
            recolour(view);
        }
        if view.heap.nodes.len() <= MAX_NODES {
            return Ok(());
        }
        Err(Obstacle {
            kind: verdict::Kind::Unsupported,
            span: view.pc.map(|pc| self.facts.program.code[pc].span),
            message: format!("a thread needs to tell more than {MAX_NODES} nodes apart here"),
        })
    }

    /// Drops the dead locals too.
    fn roles(&self, view: &mut View) -> Roles {
        let fates = self.facts.usage.at(view.pc);
        let mut fate = [0; CAPACITY];
        let mut named: NodeSet = view.call.offer.into_iter().collect();
        view.locals.0.retain(|&mut (local, value)| {
            let its_fate = fates.of(local);
            if let Value::Node(id) = value
                && its_fate != 0
            {
                named.insert(id);
                fate[usize::from(id)] |= its_fate;
            }
            its_fate != 0 && value != Value::Unknown
        });
        let (linked, anchors) = view.heap.linked_and_anchors();
        Roles {
            fate,
            named,
            linked,
            kept: named - linked,
            exact: NodeSet::default(),
            pinned: anchors | named,
        }
    }

    /// Only an implementation folds private nodes, and not those that hold a tracked address.
    fn pin_unlinked(&self, heap: &Heap, roles: &mut Roles) {
        roles.pinned |= roles.kept - roles.exact;
        let mut entered = roles.linked;
        for id in roles.exact.iter() {
            let node = &heap[id];
            if node.kind == Kind::Private
                && (self.client.is_none() || node.label.may(self.layout.tracked_addresses))
            {
                roles.pinned.insert(id);
            }
            if let Target::Node(next) = node.link.to
                && (!entered.insert(next) || heap[next].kind != node.kind)
            {
                roles.pinned.insert(next);
            }
        }
    }

    /// Makes the links of the other unlinked nodes loose, and pools what they may lead to.
    fn loosen(&self, view: &mut View, roles: &Roles) {
        let View { heap, pool, .. } = view;
        let loosened = roles.kept - roles.exact;
        let followed: NodeSet = (loosened.iter())
            .filter(|&id| roles.fate[usize::from(id)] & FOLLOWED != 0 && is_walkable(heap, id))
            .collect();
        let is_vague = |id: Id| heap[id].kind == Kind::Vague;
        // Such a link is loose again once the claim goes, even if its target may be freed.
        let leads_to_vague = |id: Id| {
            heap[id].kind == Kind::Published && heap[id].link.to.node().is_some_and(is_vague)
        };
        let wanders = self.has_hint()
            || roles.exact.iter().any(leads_to_vague)
            || followed
                .iter()
                .any(|id| self.successors(heap, heap[id].link) & CLASSES != 0)
            || loosened
                .iter()
                .any(|id| is_vague(id) && !heap[id].label.may(FREED));
        let unlinked = heap.ids().collect::<NodeSet>() - roles.linked;
        let mut reachable = followed;
        if wanders {
            reachable = expose(heap, unlinked, followed);
            for id in (unlinked - roles.exact).iter() {
                let link = heap[id].link;
                if reachable.has(id) && !roles.kept.has(id) {
                    let successors = if is_walkable(heap, id) {
                        self.successors(heap, link)
                    } else {
                        TO_LOST
                    };
                    self.pool(pool, heap[id].label, successors);
                }
                if has_exposed_segment(heap, id) {
                    let rest = link.narrowed(link.lengths.minus(Lengths::ANY), link.inner);
                    self.pool(pool, link.inner, self.successors(heap, rest));
                }
            }
        } else {
            *pool = Pool::default();
            for id in roles.kept.iter() {
                heap[id].label.may &= !EXPOSED;
                heap[id].link.inner.may &= !EXPOSED;
            }
        }
        // The classes of a successor are read before any label is weakened.
        for id in loosened.iter() {
            heap[id].link = if reachable.has(id) && is_walkable(heap, id) {
                Link::loose(self.successors(heap, heap[id].link))
            } else {
                Link::LOST
            };
        }
    }

    pub(super) fn pool(&self, pool: &mut Pool, mut label: Label, mut successors: u64) {
        label.may |= self.layout.unowned | EXPOSED;
        self.age_unattended(&mut label);
        if label.may(FREED) {
            label.may |= self.layout.groups | REBORN;
            successors = TO_LOST;
        }
        pool.add(label, successors, self.is_set());
    }

    /// What a read of the link may yield.
    pub(super) fn successors(&self, heap: &Heap, link: Link) -> u64 {
        let end = match link.to {
            Target::Loose => return link.inner.may,
            _ if !link.lengths.meets(Lengths::ONE) => 0,
            Target::Node(id) => heap[id].label.classes(),
            Target::Null => TO_NULL,
            Target::Undefined => TO_UNDEFINED,
            Target::Lost => TO_LOST,
        };
        let successors = end | link.inner.classes();
        if self.fixed_data || successors & CLASSES == 0 {
            successors
        } else {
            successors | CLASSES
        }
    }

    /// Pins a sentinel at the end, the viewer's key while it matters, and the node that it took.
    fn pin_for_content(&self, view: &View, roles: &mut Roles) {
        let heap = &view.heap;
        let needs_last = self
            .content
            .is_some_and(|content| content.end == End::BeforeLast);
        for id in roles.linked.iter() {
            let node = &heap[id];
            if node.link.to.node().is_none()
                && !node.link.lengths.is_long()
                && (needs_last || !node.label.may(CLIENT))
            {
                roles.pinned.insert(id);
            }
        }
        if let Some(content) = &self.content
            && self.is_set()
            && view.call.is_watching()
        {
            let mut chain = heap.chain(heap.shared[content.root].node());
            roles.pinned |= chain
                .find(|&id| heap[id].label.classes() == SAME)
                .into_iter()
                .collect();
        }
        let value = view.call.value;
        if value != 0 && view.locals.0.iter().all(|entry| entry.1.colour() != value) {
            roles.pinned |= heap
                .ids()
                .find(|&id| heap[id].colour == value)
                .into_iter()
                .collect();
        }
    }

    /// Weakens what is not worth a view of its own, and signs what is.
    fn tidy(&self, view: &mut View, id: Id, roles: &Roles, roots: NodeSet) {
        let layout = &*self.layout;
        let (is_linked, is_named) = (roles.linked.has(id), roles.named.has(id));
        let is_successor = !roots.has(id)
            || view
                .heap
                .nodes
                .iter()
                .any(|node| node.link.to == Target::Node(id));
        let node = &mut view.heap[id];
        if is_linked {
            // No link has led to a head that has always been one, so no loose link does.
            if is_successor || self.has_hint() {
                node.label.may |= EXPOSED;
            }
            if node.link.lengths.is_long() {
                node.link.inner.may |= EXPOSED | UNCLAIMED;
            }
            if roles.fate[usize::from(id)] & DISPOSED == 0 {
                node.label.may |= UNCLAIMED;
            }
        } else if node.label.may(FREED) {
            node.label.may |= layout.groups & !LIFE | layout.unowned;
            node.colour = 0;
        }
        if !is_named && !roots.has(id) && node.kind != Kind::Private {
            node.label.may |= layout.unowned & !UNCLAIMED;
        }
        let may = node.label.may;
        let mut signed = may & (FREED | layout.unowned);
        if let Some(content) = &self.content {
            if self.is_set() && view.call.is_watching() {
                if may & CLASSES == SAME {
                    signed |= may & (SAME | content.mark.map_or(0, |mark| mark.mask));
                } else if !is_linked && !view.call.seen_out {
                    signed |= may & CLASSES;
                }
            }
            if let Some(offer) = layout.offer.as_ref().filter(|_| content.allows_offers()) {
                signed |= may & offer.mask();
            }
        }
        if node.kind == Kind::Private {
            signed |= may & layout.tracked_addresses;
        }
        if self.fine && (is_named || roots.has(id)) {
            signed |= may
                & layout.groups
                & !LIFE
                & if is_named && self.is_set() {
                    !0
                } else {
                    !CLASSES
                };
            if is_named {
                signed ^= (may & RETIRED) ^ node.label.watch.wrapping_mul(0x2545_F491_4F6C_DD1D);
            }
        }
        node.sign(signed);
    }
}

fn is_walkable(heap: &Heap, id: Id) -> bool {
    heap[id].kind == Kind::Published && !heap[id].label.may(FREED)
}

/// A loose link may lead into a segment whatever the node before it is.
fn has_exposed_segment(heap: &Heap, id: Id) -> bool {
    let Node { kind, link, .. } = heap[id];
    kind == Kind::Published && link.lengths.is_long() && link.inner.may(EXPOSED)
}

/// Exposes all that lies behind the `followed` nodes and behind what is exposed already. Gives the
/// unlinked nodes that the thread may reach.
fn expose(heap: &mut Heap, unlinked: NodeSet, followed: NodeSet) -> NodeSet {
    let is_exposed = |&id: &Id| heap[id].kind == Kind::Published && heap[id].label.may(EXPOSED);
    let mut reachable = followed | unlinked.iter().filter(is_exposed).collect();
    let mut pending: SmallVec<[Id; 16]> = unlinked.iter().collect();
    while let Some(id) = pending.pop() {
        let is_passed = reachable.has(id) && is_walkable(heap, id);
        if is_passed && heap[id].link.lengths.is_long() {
            heap[id].link.inner.may |= EXPOSED;
        }
        if (is_passed || has_exposed_segment(heap, id))
            && let Target::Node(next) = heap[id].link.to
            && heap[next].kind == Kind::Published
        {
            heap[next].label.may |= EXPOSED;
            pending.extend((unlinked.has(next) && reachable.insert(next)).then_some(next));
        }
    }
    reachable
}

/// An unlinked node keeps its exact link while it is the thread's own and the link may be used.
fn keep_unlinked(heap: &mut Heap, roles: &mut Roles) {
    let mut pending: SmallVec<[Id; 16]> = roles.kept.iter().collect();
    while let Some(id) = pending.pop() {
        let fate = roles.fate[usize::from(id)];
        let node = &mut heap[id];
        if fate & (DISPOSED | KEPT) == 0 || node.label.may(RETIRED) {
            node.label.may |= UNCLAIMED;
        }
        let is_own = node.kind == Kind::Private || !node.label.may(UNCLAIMED);
        if !is_own || fate & (FOLLOWED | PUBLISHED) == 0 || !node.link.to.is_exact() {
            continue;
        }
        roles.exact.insert(id);
        if let Target::Node(next) = node.link.to
            && !roles.linked.has(next)
        {
            let known = &mut roles.fate[usize::from(next)];
            if roles.kept.insert(next) || fate & !*known != 0 {
                *known |= fate;
                pending.push(next);
            }
        }
    }
}

/// Numbers the colours in the order of the variables, and drops those that no variable has.
fn recolour(view: &mut View) {
    let mut used: SmallVec<[Colour; 8]> = SmallVec::new();
    let variables = view.locals.values_mut().chain(&mut view.heap.shared);
    let colours = variables.filter_map(|value| match value {
        Value::Data { colour, .. } => Some(colour),
        _ => None,
    });
    for colour in std::iter::once(&mut view.call.value)
        .chain(colours)
        .filter(|colour| **colour != 0)
    {
        if !used.contains(colour) {
            used.push(*colour);
        }
        *colour = renumbered(&used, *colour);
    }
    for node in &mut view.heap.nodes {
        node.colour = renumbered(&used, node.colour);
    }
}

fn renumbered(used: &[Colour], colour: Colour) -> Colour {
    used.iter()
        .position(|&other| other == colour)
        .map_or(0, |at| at as Colour + 1)
}
