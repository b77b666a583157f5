//! A scheme: a drawing of each observer, and the source that has its guards.
//!
//! The states stand in a column, so that any number of them fit a narrow window at full size. Labels
//! stay within the column and lines outside of it, so no line crosses a label.

use std::collections::BTreeMap;

use itertools::Itertools;
use maud::{Markup, html};

use super::{listing, tracks};
use crate::observer::{EventKind, Observer, Scheme, StateId};
use crate::source::{Sources, printable};
use crate::verdict::Objector;

/// Nobody could follow the lines of a larger observer, and finding their tracks would take long.
const MAX_STATES: usize = 200;

const CHARACTER: usize = 7;
const PADDING: usize = 10;
const TITLE_HEIGHT: usize = 26;
const ROW_HEIGHT: usize = 17;

/// Between two states, for the arrow from one to the next.
const GAP: usize = 28;

/// The distance between two lines that run side by side.
const TRACK: usize = 10;

/// Between the states and the nearest track, for an arrow's head.
const HEAD: usize = 18;

/// `objector` is what forbids the free of a counterexample.
pub(super) fn scheme(sources: &Sources, scheme: &Scheme, objector: Option<&Objector>) -> Markup {
    // The first is the base observer, which has no source, and is shown only where it matters.
    let Some((base, own)) = scheme.observers.split_first() else {
        return html! {};
    };
    let objects = |observer: &Observer| objector.filter(|it| it.observer == observer.name);
    let shown = objects(base).map(|_| base).into_iter().chain(own);
    html! {
        section.card.scheme {
            h2 { "The scheme " (printable(&scheme.name)) }
            p {
                @if scheme.recycles {
                    "A retired or deleted node goes to a pool, and keeps its fields."
                } @else {
                    "Only a retired node may be freed."
                }
                @if !own.is_empty() { " No free may lead an observer to a red state." }
            }
            @if let Some(Objector { observer, state }) = objector {
                p.objection {
                    "The observer " code { (observer) } " is in its state " code { (state) } ", and forbids the free."
                }
            }
            .observers {
                @for observer in shown {
                    figure {
                        figcaption { "The observer " b { (observer.name) } }
                        @if observer.states.len() <= MAX_STATES {
                            .drawing { (Drawing::new(scheme, observer).draw(objects(observer))) }
                        } @else {
                            p { "It has too many states to draw." }
                        }
                    }
                }
            }
            @if let Some(observer) = own.first() { (listing::file(sources, observer.span.file)) }
        }
    }
}

/// A state, and the arrows that leave it.
struct Block {
    state: StateId,
    top: usize,
    /// The events that lead to the state below.
    down: Option<String>,
    /// The place of each other target in the column, and a label that names it and the events.
    rows: Vec<(usize, String)>,
}

impl Block {
    fn height(&self) -> usize {
        TITLE_HEIGHT + self.rows.len() * ROW_HEIGHT + self.rows.len().min(1) * 4
    }

    fn row_middle(&self, row: usize) -> usize {
        self.top + TITLE_HEIGHT + row * ROW_HEIGHT + ROW_HEIGHT / 2
    }
}

/// The one line on which all arrows from one side reach a state.
struct Trunk {
    target: usize,
    /// The heights of the rows that join it.
    starts: Vec<usize>,
    track: usize,
}

struct Drawing<'a> {
    observer: &'a Observer,
    blocks: Vec<Block>,
}

/// The initial state, the others in the order in which the source first leads to them, bad ones last.
fn order(observer: &Observer) -> Vec<StateId> {
    let targets = observer.transitions.iter().map(|it| it.to);
    let all = [observer.initial].into_iter().chain(targets);
    let all = all.chain(observer.states.indices()).unique();
    all.sorted_by_key(|&it| observer.states[it].bad).collect()
}

impl<'a> Drawing<'a> {
    fn new(scheme: &Scheme, observer: &'a Observer) -> Self {
        let order = order(observer);
        let places: BTreeMap<StateId, usize> = order.iter().copied().zip(0..).collect();
        let mut arrows = vec![BTreeMap::<usize, Vec<&str>>::new(); order.len()];
        for transition in &observer.transitions {
            let event = match transition.on {
                EventKind::Call(call) => &scheme.calls[call].name,
                EventKind::Exit => "exit",
                EventKind::Free => "free",
            };
            let events = arrows[places[&transition.from]].entry(places[&transition.to]);
            events.or_default().push(event);
        }
        let (mut blocks, mut top) = (Vec::new(), GAP / 2 + 2);
        let label = |events: Vec<&str>| events.into_iter().unique().join(", ");
        for (place, mut arrows) in arrows.into_iter().enumerate() {
            let down = arrows.remove(&(place + 1)).map(label);
            let rows = arrows.into_iter().map(|(target, events)| {
                let name = &observer.states[order[target]].name;
                (target, format!("{} → {name}", label(events)))
            });
            let block = Block {
                state: order[place],
                top,
                down,
                rows: rows.collect(),
            };
            top += block.height() + GAP;
            blocks.push(block);
        }
        Self { observer, blocks }
    }

    fn entry(&self, target: usize) -> usize {
        self.blocks[target].top + TITLE_HEIGHT / 2
    }

    /// Those of the arrows that lead down, or of the others.
    fn trunks(&self, lead_down: bool) -> Vec<Trunk> {
        let mut starts: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        for (place, block) in self.blocks.iter().enumerate() {
            for (row, &(target, _)) in block.rows.iter().enumerate() {
                if (target > place) == lead_down {
                    starts
                        .entry(target)
                        .or_default()
                        .push(block.row_middle(row));
                }
            }
        }
        let stretches = starts.iter().map(|(&target, starts)| {
            let furthest = if lead_down { 0 } else { starts.len() - 1 };
            (starts[furthest], self.entry(target))
        });
        let tracks = tracks::assign(&stretches.collect_vec());
        let trunk = |((target, starts), track)| Trunk {
            target,
            starts,
            track,
        };
        starts.into_iter().zip(tracks).map(trunk).collect()
    }

    fn column_width(&self) -> usize {
        let lengths = self.blocks.iter().flat_map(|block| {
            let name = self.observer.states[block.state].name.len() * 5 / 4;
            let down = block.down.iter().map(|label| label.len() + 3);
            let rows = block.rows.iter().map(|row| row.1.chars().count());
            rows.chain(down).chain([name])
        });
        lengths.max().unwrap_or(0) * CHARACTER + 2 * PADDING
    }

    /// Arrows that lead up run on the left of the column, and those that lead down on its right.
    fn draw(&self, objector: Option<&Objector>) -> Markup {
        let (up, down) = (self.trunks(false), self.trunks(true));
        let room = |trunks: &[Trunk]| {
            let tracks = trunks.iter().map(|trunk| HEAD + trunk.track * TRACK);
            tracks.max().unwrap_or(0) + 4
        };
        let left = room(&up);
        let right = left + self.column_width();
        let width = right + room(&down);
        let height = self.blocks.last().map_or(0, |it| it.top + it.height()) + 4;
        html! {
            svg viewBox={ "0 0 " (width) " " (height) } style={ "--width: " (width) "px" }
                role="img" aria-label={ "The observer " (self.observer.name) } {
                @for trunk in &up { (self.trunk(trunk, left, left - HEAD - trunk.track * TRACK)) }
                @for trunk in &down { (self.trunk(trunk, right, right + HEAD + trunk.track * TRACK)) }
                @for block in &self.blocks { (self.block(block, left, right - left, objector)) }
            }
        }
    }

    /// `edge` is the side of the column, and `x` the place of the trunk.
    fn trunk(&self, trunk: &Trunk, edge: usize, x: usize) -> Markup {
        let y = self.entry(trunk.target);
        let (base, length) = if x < edge {
            (edge - 8, 8)
        } else {
            (edge + 8, -8)
        };
        let is_bad = self.observer.states[self.blocks[trunk.target].state].bad;
        html! {
            g.link.bad[is_bad] {
                @for start in &trunk.starts {
                    path.shaft d={ "M" (edge) " " (start) "H" (x) "V" (y) "H" (base) } {}
                    circle.head cx=(x) cy=(start) r="2.5" {}
                }
                path.head d={ "M" (base) " " (y) "v-4l" (length) " 4l" (-length) " 4z" } {}
            }
        }
    }

    fn block(
        &self,
        block: &Block,
        left: usize,
        width: usize,
        objector: Option<&Objector>,
    ) -> Markup {
        let state = &self.observer.states[block.state];
        let is_initial = block.state == self.observer.initial;
        let objects = objector.is_some_and(|it| it.state == state.name);
        let (x, bottom) = (left + PADDING + 6, block.top + block.height());
        let arrow = |from: usize, to: usize| {
            html! {
                path.shaft d={ "M" (x) " " (from) "V" (to - 8) } {}
                path.head d={ "M" (x) " " (to - 8) "h-4l4 8l4 -8z" } {}
            }
        };
        html! {
            @if is_initial { g.link { (arrow(block.top - GAP / 2, block.top)) } }
            g.status.bad[state.bad].initial[is_initial].objecting[objects] {
                rect x=(left) y=(block.top) width=(width) height=(block.height()) rx="12" {}
                text.name x=(left + PADDING) y=(block.top + 17) { (state.name) }
                @for (row, (_, label)) in block.rows.iter().enumerate() {
                    text.event x=(left + PADDING) y=(block.row_middle(row) + 4) { (label) }
                }
            }
            @if let Some(label) = &block.down {
                g.link {
                    (arrow(bottom, bottom + GAP))
                    text.event x=(x + PADDING) y=(bottom + GAP / 2 + 4) { (label) }
                }
            }
        }
    }
}
