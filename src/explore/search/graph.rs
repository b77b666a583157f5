//! The moves between the states of a search, kept to find those from which no call returns.
//!
//! The calls of a scope are counted, so no cycle contains a return. A cycle is thus a candidate
//! against lock-freedom, and a component that no move leaves is a candidate for a deadlock.

use std::ops::Range;

use super::visited::Visit;

/// Marks an edge on which a weak exchange fails for no reason.
const SPURIOUS: u32 = 1 << 31;

const UNVISITED: u32 = 0;
const FINISHED: u32 = u32::MAX;

bitflags::bitflags! {
    #[derive(Clone, Copy, Default)]
    pub(super) struct Traits: u8 {
        /// Some call is running.
        const BUSY = 1;
        /// A thread runs `init`, or is inside an atomic block.
        const EXCLUSIVE = 2;
        /// Some move from it has not been followed.
        const OPEN = 4;
        /// A thread waits at a lock or at an atomic block.
        const WAITS = 8;
    }
}

#[derive(Clone, Default)]
struct Node {
    visit: Visit,
    edges: Range<u32>,
    traits: Traits,
}

#[derive(Default)]
pub(super) struct Graph {
    /// By the number of the state.
    nodes: Vec<Node>,
    edges: Vec<u32>,
    /// Where the edges of the state that is being expanded start.
    first_edge: u32,
}

impl Graph {
    pub(super) fn add_edge(&mut self, to: u32, is_spurious: bool) {
        self.edges.push(to | if is_spurious { SPURIOUS } else { 0 });
    }

    /// The edges since the last call are this state's.
    pub(super) fn add_node(&mut self, number: u32, visit: Visit, traits: Traits) {
        let edges = self.first_edge..self.edges.len() as u32;
        self.first_edge = edges.end;
        let number = number as usize;
        self.nodes
            .resize(self.nodes.len().max(number + 1), Node::default());
        self.nodes[number] = Node {
            visit,
            edges,
            traits,
        };
    }

    fn edges(&self, node: u32) -> &[u32] {
        let range = &self.nodes[node as usize].edges;
        &self.edges[range.start as usize..range.end as usize]
    }

    fn has(&self, node: u32, traits: Traits) -> bool {
        self.nodes[node as usize].traits.intersects(traits)
    }

    /// Visits the strongly connected components, each after those that it reaches (Tarjan, 1972).
    fn components(&self, follows_spurious: bool, mut visit: impl FnMut(&[u32])) {
        let mut index = vec![UNVISITED; self.nodes.len()];
        let (mut open, mut count) = (Vec::new(), 0);
        // A node, its next edge, the least index that it reaches, and its place among the open ones.
        let mut path: Vec<(u32, usize, u32, usize)> = Vec::new();
        for root in 0..self.nodes.len() as u32 {
            let mut entering = (index[root as usize] == UNVISITED).then_some(root);
            loop {
                if let Some(node) = entering.take() {
                    count += 1;
                    index[node as usize] = count;
                    path.push((node, 0, count, open.len()));
                    open.push(node);
                }
                let Some((node, next, low, _)) = path.last_mut() else {
                    break;
                };
                if let Some(&edge) = self.edges(*node).get(*next) {
                    *next += 1;
                    match index[(edge & !SPURIOUS) as usize] {
                        _ if edge & SPURIOUS != 0 && !follows_spurious => {}
                        UNVISITED => entering = Some(edge & !SPURIOUS),
                        seen => *low = seen.min(*low),
                    }
                } else if let Some((node, _, low, start)) = path.pop() {
                    if let Some(parent) = path.last_mut() {
                        parent.2 = parent.2.min(low);
                    }
                    if low == index[node as usize] {
                        visit(&open[start..]);
                        open.drain(start..)
                            .for_each(|it| index[it as usize] = FINISHED);
                    }
                }
            }
        }
    }

    /// A state of each component that has a running call, and that no move leaves.
    pub(super) fn traps(&self) -> Vec<Visit> {
        // A state is real unless it lies in an atomic block that cannot end, and so does not happen.
        let mut is_real = vec![false; self.nodes.len()];
        let mut traps = Vec::new();
        self.components(true, |members| {
            let mut edges = members.iter().flat_map(|&it| self.edges(it));
            let is_left = edges.any(|edge| is_real[(edge & !SPURIOUS) as usize])
                || members.iter().any(|&it| self.has(it, Traits::OPEN));
            let visible = members.iter().find(|&&it| !self.has(it, Traits::EXCLUSIVE));
            for &member in members {
                is_real[member as usize] = is_left || visible.is_some();
            }
            let trap = visible.filter(|&&it| !is_left && self.has(it, Traits::BUSY));
            traps.extend(trap.map(|&it| self.nodes[it as usize].visit));
        });
        traps
    }

    /// The states in which a thread waits, and one of each cycle.
    pub(super) fn cycles(&self) -> Vec<Visit> {
        let mut found = Vec::new();
        self.components(false, |members| {
            let is_cycle = members.len() > 1 || self.edges(members[0]).contains(&members[0]);
            let mut visible = members
                .iter()
                .filter(|&&it| !self.has(it, Traits::EXCLUSIVE));
            let member = visible.find(|&&it| is_cycle || self.has(it, Traits::WAITS));
            found.extend(member.map(|&it| self.nodes[it as usize].visit));
        });
        found
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.nodes[..]) + size_of_val(&self.edges[..])
    }
}
