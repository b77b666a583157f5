//! The heap as a drawing: a row of nodes, their links above, and the variables that name them below.

use itertools::Itertools;
use maud::{Markup, html};

use super::{thread, tracks};
use crate::verdict::{Binding, Heap, HeapNode, Kind, NodeState, Trace};

const MARGIN: usize = 8;
const PADDING: usize = 8;
const TITLE_HEIGHT: usize = 24;
const ROW_HEIGHT: usize = 18;
const TAG_HEIGHT: usize = 20;

/// The room for one character of the drawing's font, rounded up.
const CHARACTER: usize = 8;

/// The distance between two links that run side by side.
const TRACK: usize = 8;

/// The room for an arrow's head.
const HEAD: usize = 8;

/// A longer name or value loses its middle. Its end tells `hazard[0]` from `hazard[1]`.
const MAX_CHARACTERS: usize = 26;

/// Places that hold for all steps of a trace, so that nothing jumps from one to the next.
pub(super) struct Layout<'a> {
    trace: &'a Trace,
    /// For each address.
    columns: Vec<usize>,
    /// For each column.
    boxes: Vec<Extent>,
    /// The top of the nodes. Above it run the links that pass over others.
    sky: usize,
    node_height: usize,
    tags: usize,
}

#[derive(Clone, Copy, Default)]
struct Extent {
    left: usize,
    width: usize,
}

/// A pointer in a field. Both ends are addresses.
#[derive(Clone, Copy)]
struct Link {
    from: usize,
    row: usize,
    to: usize,
}

impl<'a> Layout<'a> {
    pub(super) fn new(trace: &'a Trace) -> Self {
        let heaps = || trace.steps.iter().map(|step| &step.heap);
        let addresses = heaps().map(|heap| heap.nodes.len()).max().unwrap_or(0);
        let mut targets = vec![Vec::new(); addresses];
        for link in heaps().flat_map(links).unique_by(|it| (it.from, it.to)) {
            targets[link.from].push(link.to);
        }
        let mut layout = Self {
            trace,
            columns: columns(&targets),
            boxes: vec![Extent::default(); addresses],
            sky: MARGIN,
            node_height: 0,
            tags: 0,
        };
        let (mut fields, mut risers) = (1, vec![0; addresses]);
        for heap in heaps() {
            let (arcs, tracks) = layout.arcs(heap);
            layout.sky = layout
                .sky
                .max(MARGIN + HEAD + (tracks::count(&tracks) + 1) * TRACK);
            for (address, node) in heap.nodes.iter().enumerate() {
                let column = layout.columns[address];
                let arrivals = arcs.iter().filter(|arc| arc.to == address).count();
                let width = (characters(heap, address) * CHARACTER).max(arrivals * 2 * TRACK);
                layout.boxes[column].width = layout.boxes[column].width.max(width + 2 * PADDING);
                let leaving = arcs.iter().filter(|arc| arc.from == address).count();
                risers[column] = risers[column].max(leaving);
                fields = fields.max(node.fields.len());
                layout.tags = layout.tags.max(pointers_to(heap, address).count());
            }
        }
        let mut left = MARGIN;
        for (extent, risers) in layout.boxes.iter_mut().zip(risers) {
            extent.left = left;
            left += extent.width + (risers.max(1) + 2) * TRACK + HEAD;
        }
        layout.node_height = TITLE_HEIGHT + fields * ROW_HEIGHT + 4;
        layout.boxes.push(Extent { left, width: 0 });
        layout
    }

    fn extent(&self, address: usize) -> Extent {
        self.boxes[self.columns[address]]
    }

    fn is_straight(&self, link: &Link) -> bool {
        self.columns[link.to] == self.columns[link.from] + 1
    }

    /// The links that pass over the nodes, and the track of each.
    fn arcs(&self, heap: &Heap) -> (Vec<Link>, Vec<usize>) {
        let arcs: Vec<Link> = links(heap).filter(|it| !self.is_straight(it)).collect();
        // A link rises in the gap to the right of its node, and comes down on its target.
        let stretch = |arc: &Link| (2 * self.columns[arc.from] + 1, 2 * self.columns[arc.to]);
        let tracks = tracks::assign(&arcs.iter().map(stretch).collect_vec());
        (arcs, tracks)
    }

    /// The heap after the step with that index.
    pub(super) fn draw(&self, step: usize) -> Markup {
        let heap = &self.trace.steps[step].heap;
        let width = self.boxes[self.columns.len()].left - HEAD;
        let height = self.sky + self.node_height + 16 + self.tags * TAG_HEIGHT;
        html! {
            svg viewBox={ "0 0 " (width) " " (height) } style={ "--width: " (width) "px" }
                role="img" aria-label="The heap" {
                @for address in 0..heap.nodes.len() {
                    g transform={ "translate(" (self.extent(address).left) " " (self.sky) ")" } {
                        (self.tags(heap, address))
                        (self.node(step, address))
                    }
                }
                (self.links(heap))
            }
        }
    }

    fn node(&self, step: usize, address: usize) -> Markup {
        let node = &self.trace.steps[step].heap.nodes[address];
        let is_name = |it: char| it.is_alphanumeric() || it == '\'';
        let mut words = self.trace.steps[step].text.split(|it| !is_name(it));
        let is_touched = words.contains(node.name.as_str());
        let is_last = step + 1 == self.trace.steps.len();
        let is_lost = is_touched && is_last && self.trace.kind == Kind::Leak && is_live(node);
        let state = if is_lost { "lost" } else { node.state.name() };
        let (width, height) = (self.extent(address).width, self.node_height);
        html! {
            g.node.(state).protected[node.protected].touched[is_touched] {
                title { (node.name) ": " (state) @if node.protected { ", protected" } }
                @if node.protected {
                    rect.shield x="-4" y="-4" width=(width + 8) height=(height + 8) rx="11" {}
                }
                rect.body width=(width) height=(height) rx="8" {}
                text.name x=(PADDING) y="17" { (node.name) }
                text.phase x=(width - PADDING) y="17" { (state) }
                @if node.state == NodeState::Freed {
                    @let middle = (TITLE_HEIGHT + height) / 2 - 2;
                    path.cross d={ "M" (width / 2 - 6) " " (middle - 6) "l12 12m0 -12l-12 12" } {}
                }
                @for (row, field) in node.fields.iter().enumerate() {
                    text.field x=(PADDING) y=(row_middle(row) + 4) { (clip(&field.name)) }
                    text.value x=(width - PADDING) y=(row_middle(row) + 4) { (value(field)) }
                }
            }
        }
    }

    fn tags(&self, heap: &Heap, address: usize) -> Markup {
        let width = self.extent(address).width;
        html! {
            @for (index, (class, label)) in pointers_to(heap, address).enumerate() {
                @let top = self.node_height + 13 + index * TAG_HEIGHT;
                g.tag.(class) {
                    @if index == 0 { path d={ "M" (width / 2) " " (top - 7) "l6 8h-12z" } {} }
                    rect y=(top) width=(width) height=(TAG_HEIGHT - 2) rx="9" {}
                    text x=(width / 2) y=(top + 13) { (label) }
                }
            }
        }
    }

    /// Straight to the next column, and otherwise over the top. There each link has its own way up,
    /// across and down, so that two never look like one.
    fn links(&self, heap: &Heap) -> Markup {
        let start = |link: &Link| {
            let from = self.extent(link.from);
            (from.left + from.width, self.sky + row_middle(link.row))
        };
        let arrow = |link: &Link, shaft: String, head: String| {
            let (x, y) = start(link);
            html! {
                g.link.dangling[heap.nodes[link.to].state == NodeState::Freed] {
                    path.shaft d={ "M" (x) " " (y) (shaft) } {}
                    path.head d=(head) {}
                    circle.head cx=(x) cy=(y) r="3" {}
                }
            }
        };
        let straight = links(heap).filter(|it| self.is_straight(it)).map(|link| {
            let (end, y) = (self.extent(link.to).left - HEAD, start(&link).1);
            arrow(&link, format!("H{end}"), format!("M{end} {y}v-4l8 4l-8 4z"))
        });
        let (arcs, tracks) = self.arcs(heap);
        let over = arcs.iter().enumerate().map(|(index, arc)| {
            let earlier = arcs[..index]
                .iter()
                .filter(|it| it.from == arc.from)
                .count();
            let rise = start(arc).0 + (earlier + 1) * TRACK + 2;
            // From left to right in this order, the links that end on one node do not cross.
            let order = |index: usize| match self.columns[arcs[index].from] < self.columns[arc.to] {
                true => tracks[index],
                false => usize::MAX - tracks[index],
            };
            let arrivals = (0..arcs.len()).filter(|&it| arcs[it].to == arc.to);
            let place = (arrivals.clone()).filter(|&it| order(it) < order(index));
            let to = self.extent(arc.to);
            let end = to.left + to.width * (place.count() + 1) / (arrivals.count() + 1);
            let tip = self.sky - HEAD;
            let level = tip - (tracks[index] + 1) * TRACK;
            let shaft = format!("H{rise}V{level}H{end}V{tip}");
            arrow(arc, shaft, format!("M{end} {tip}h-4l4 8l4 -8z"))
        });
        html! { @for link in straight.chain(over) { (link) } }
    }
}

/// What the looks of the trace's nodes mean.
pub(super) fn legend(trace: &Trace) -> Markup {
    let nodes = || trace.steps.iter().flat_map(|step| &step.heap.nodes);
    let states = nodes().map(|node| node.state.name()).unique();
    let protected = nodes().any(|node| node.protected).then_some("protected");
    html! {
        p.legend { @for state in states.chain(protected) { span { i.(state) {} (state) } } }
    }
}

fn is_live(node: &HeapNode) -> bool {
    use NodeState::{Private, Shared, Unlinked};
    matches!(node.state, Private | Shared | Unlinked)
}

fn links(heap: &Heap) -> impl Iterator<Item = Link> {
    heap.nodes.iter().enumerate().flat_map(|(from, node)| {
        let fields = node.fields.iter().enumerate();
        fields.flat_map(move |(row, field)| {
            field.targets.iter().map(move |&to| Link { from, row, to })
        })
    })
}

/// The length of the longest line in a node or below it.
fn characters(heap: &Heap, address: usize) -> usize {
    let node = &heap.nodes[address];
    let length = |text: &str| text.chars().count();
    let rows = (node.fields.iter()).map(|it| length(&clip(&it.name)) + 1 + length(&value(it)));
    let tags = pointers_to(heap, address).map(|(_, label)| length(&label));
    let title = length(&node.name) + node.state.name().len();
    rows.chain(tags).fold(title, usize::max)
}

fn row_middle(row: usize) -> usize {
    TITLE_HEIGHT + row * ROW_HEIGHT + ROW_HEIGHT / 2
}

fn value(field: &Binding) -> String {
    match field.value.as_str() {
        "undefined" => "?".to_owned(),
        value => clip(value),
    }
}

fn clip(text: &str) -> String {
    let length = text.chars().count();
    if length <= MAX_CHARACTERS {
        return text.to_owned();
    }
    let head = text.chars().take(MAX_CHARACTERS / 2 - 1);
    let tail = text.chars().skip(length - MAX_CHARACTERS / 2);
    head.chain(['…']).chain(tail).collect()
}

/// The variables that point to an address, each with its colour and its label.
fn pointers_to(heap: &Heap, address: usize) -> impl Iterator<Item = (String, String)> {
    let points = move |binding: &&Binding| binding.targets.contains(&address);
    let shared = heap.shared.iter().filter(points);
    let shared = shared.map(|binding| ("global".to_owned(), clip(&binding.name)));
    let threads = (0..).map(Some).zip(&heap.locals);
    shared.chain(threads.flat_map(move |(owner, locals)| {
        let label = move |it: &Binding| format!("{} {}", thread::name(owner), clip(&it.name));
        (locals.iter().filter(points)).map(move |it| (thread::class(owner), label(it)))
    }))
}

/// A column for each address, such that links point to the right unless they form a cycle.
fn columns(links: &[Vec<usize>]) -> Vec<usize> {
    let mut waiting: Vec<usize> = (0..links.len()).collect();
    let mut columns = vec![0; links.len()];
    let mut sources = vec![0; links.len()];
    let others = |from: usize| links[from].iter().filter(move |&&to| to != from);
    for &to in (0..links.len()).flat_map(others) {
        sources[to] += 1;
    }
    for column in 0..links.len() {
        let next = waiting.iter().position(|&it| sources[it] == 0).unwrap_or(0);
        let address = waiting.remove(next);
        columns[address] = column;
        others(address).for_each(|&to| sources[to] -= 1);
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

    #[test]
    fn a_long_name_keeps_its_index() {
        let name = clip("the_hazard_pointers_of_this_thread[1]");
        assert_eq!(name, "the_hazard_p…his_thread[1]");
    }
}
