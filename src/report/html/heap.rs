//! The heap as a drawing: a row of nodes, their links above, and the variables that name them below.

use maud::{Markup, html};

use super::execution::thread_class;
use crate::verdict::{Binding, Heap, HeapNode, NodeState, Trace};

const MARGIN: usize = 10;
const NODE_WIDTH: usize = 116;
const GAP: usize = 38;
const TITLE_HEIGHT: usize = 26;
const ROW_HEIGHT: usize = 19;
const TAG_HEIGHT: usize = 21;

/// The space above the nodes, for the links that pass over others.
const SKY: usize = 44;

/// The characters of a name or a value that fit into half a node.
const HALF_NODE: usize = 7;

/// Places that hold for all steps of a trace, so that nothing jumps from one to the next.
pub(super) struct Layout {
    /// For each address.
    columns: Vec<usize>,
    node_height: usize,
    tags: usize,
}

impl Layout {
    pub(super) fn new(trace: &Trace) -> Self {
        let heaps = || trace.steps.iter().map(|step| &step.heap);
        let addresses = heaps().map(|heap| heap.nodes.len()).max().unwrap_or(0);
        let mut links = vec![Vec::new(); addresses];
        let (mut fields, mut tags) = (0, 0);
        for heap in heaps() {
            for (address, node) in heap.nodes.iter().enumerate() {
                links[address].extend(node.fields.iter().flat_map(|field| &field.targets));
                fields = fields.max(node.fields.len());
                tags = tags.max(pointers_to(heap, address).count());
            }
        }
        Self {
            columns: columns(&links),
            node_height: TITLE_HEIGHT + fields.max(1) * ROW_HEIGHT + 4,
            tags,
        }
    }

    fn left(&self, address: usize) -> usize {
        MARGIN + self.columns[address] * (NODE_WIDTH + GAP)
    }

    pub(super) fn draw(&self, heap: &Heap) -> Markup {
        let width = MARGIN + self.columns.len().max(1) * (NODE_WIDTH + GAP);
        let height = SKY + self.node_height + 16 + self.tags * TAG_HEIGHT;
        let style = format!(
            "max-width: {}px; min-width: {}px",
            width * 9 / 8,
            width * 5 / 8
        );
        html! {
            svg viewBox={ "0 0 " (width) " " (height) } style=(style) role="img" aria-label="The heap" {
                @for (address, node) in heap.nodes.iter().enumerate() {
                    g transform={ "translate(" (self.left(address)) " " (SKY) ")" } {
                        (self.tags(heap, address))
                        (self.node(node))
                    }
                }
                @for (address, node) in heap.nodes.iter().enumerate() {
                    @for (row, field) in node.fields.iter().enumerate() {
                        @for &target in &field.targets {
                            (self.link(address, row, target, heap.nodes[target].state))
                        }
                    }
                }
            }
        }
    }

    fn node(&self, node: &HeapNode) -> Markup {
        let (state, right) = (node.state.name(), NODE_WIDTH - 9);
        let protection = if node.protected { ", protected" } else { "" };
        html! {
            g.node.(state).protected[node.protected] {
                title { (node.name) ": " (state) (protection) }
                @if node.protected {
                    rect.shield x="-5" y="-5" width=(NODE_WIDTH + 10) height=(self.node_height + 10) rx="12" {}
                }
                rect.body width=(NODE_WIDTH) height=(self.node_height) rx="8" {}
                text.name x="9" y="18" { (node.name) }
                text.state x=(right) y="18" { (state) }
                @if node.state == NodeState::Freed {
                    @let middle = (TITLE_HEIGHT + self.node_height) / 2 - 2;
                    path.cross d={ "M" (NODE_WIDTH / 2 - 7) " " (middle - 7) "l14 14m0 -14l-14 14" } {}
                }
                @for (row, field) in node.fields.iter().enumerate() {
                    text.field x="9" y=(row_middle(row) + 4) { (clip(&field.name, HALF_NODE)) }
                    text.value x=(right) y=(row_middle(row) + 4) {
                        @if field.value == "undefined" { "?" } @else { (clip(&field.value, HALF_NODE)) }
                    }
                }
            }
        }
    }

    fn tags(&self, heap: &Heap, address: usize) -> Markup {
        let middle = NODE_WIDTH / 2;
        html! {
            @for (index, (class, label)) in pointers_to(heap, address).enumerate() {
                @let top = self.node_height + 14 + index * TAG_HEIGHT;
                g.tag.(class) {
                    @if index == 0 { path d={ "M" (middle) " " (top - 7) "l6 8h-12z" } {} }
                    rect x="4" y=(top) width=(NODE_WIDTH - 8) height=(TAG_HEIGHT - 3) rx="9" {}
                    text x=(middle) y=(top + 13) { (clip(&label, 2 * HALF_NODE)) }
                }
            }
        }
    }

    /// Straight to the next column, and otherwise over the top.
    fn link(&self, from: usize, row: usize, to: usize, target: NodeState) -> Markup {
        let (x, y) = (self.left(from) + NODE_WIDTH, SKY + row_middle(row));
        let (line, head) = if self.columns[to] == self.columns[from] + 1 {
            let end = self.left(to) - 8;
            (
                format!("M{x} {y}H{end}"),
                format!("M{end} {y}v-4l8 4l-8 4z"),
            )
        } else {
            let is_forward = self.columns[to] > self.columns[from];
            let distance = self.columns[to].abs_diff(self.columns[from]).min(4);
            let lane = SKY - 20 - 5 * distance;
            let end = self.left(to) + if is_forward { 28 } else { NODE_WIDTH - 28 };
            let (bend, before_end) = if is_forward {
                (6, end - 6)
            } else {
                (-6, end + 6)
            };
            let (below_lane, tip) = (lane + 6, SKY - 8);
            let line = format!(
                "M{x} {y}h8q6 0 6 -6V{below_lane}q0 -6 {bend} -6H{before_end}q{bend} 0 {bend} 6V{tip}"
            );
            (line, format!("M{end} {tip}h-4l4 8l4 -8z"))
        };
        html! {
            g.link.dangling[target == NodeState::Freed] {
                path.shaft d=(line) {}
                path.head d=(head) {}
                circle.head cx=(x) cy=(y) r="3" {}
            }
        }
    }
}

pub(super) fn legend() -> Markup {
    use NodeState::{Freed, Private, Retired, Shared, Unlinked};
    let states = [Private, Shared, Unlinked, Retired, Freed].map(NodeState::name);
    html! {
        p.legend {
            @for state in states.into_iter().chain(["protected"]) { span { i.node.(state) {} (state) } }
        }
    }
}

fn row_middle(row: usize) -> usize {
    TITLE_HEIGHT + row * ROW_HEIGHT + ROW_HEIGHT / 2
}

fn clip(text: &str, length: usize) -> String {
    if text.chars().count() <= length {
        text.to_owned()
    } else {
        text.chars().take(length - 1).chain(['…']).collect()
    }
}

/// The variables that point to an address, each with its colour and its label.
fn pointers_to(heap: &Heap, address: usize) -> impl Iterator<Item = (String, String)> {
    let points = move |binding: &&Binding| binding.targets.contains(&address);
    let shared = heap.shared.iter().filter(points);
    let shared = shared.map(|binding| ("global".to_owned(), binding.name.clone()));
    let locals = heap
        .locals
        .iter()
        .enumerate()
        .flat_map(move |(thread, locals)| {
            locals
                .iter()
                .filter(points)
                .map(move |binding| match thread {
                    0 => (thread_class(Some(0)), binding.name.clone()),
                    _ => (
                        thread_class(Some(thread)),
                        format!("T{thread} {}", binding.name),
                    ),
                })
        });
    shared.chain(locals)
}

/// A column for each address, such that links point to the right unless they form a cycle.
fn columns(links: &[Vec<usize>]) -> Vec<usize> {
    let mut waiting: Vec<usize> = (0..links.len()).collect();
    let mut columns = vec![0; links.len()];
    for column in 0..links.len() {
        let is_source =
            |to: &usize| !(waiting.iter()).any(|from| from != to && links[*from].contains(to));
        let next = waiting.iter().position(is_source).unwrap_or(0);
        columns[waiting.remove(next)] = column;
    }
    columns
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stack_is_drawn_from_its_top_and_a_cycle_still_gets_distinct_columns() {
        assert_eq!(columns(&[vec![], vec![0], vec![1]]), [2, 1, 0]);
        assert_eq!(columns(&[vec![1], vec![0, 1], vec![]]), [1, 2, 0]);
    }
}
