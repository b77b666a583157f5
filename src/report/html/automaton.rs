//! A scheme: a drawing of each observer, and the source that has its guards.

use maud::{Markup, html};

use super::listing;
use crate::observer::{EventKind, Observer, Scheme, StateId};
use crate::source::Sources;

/// A larger observer is clearer as text.
const MAX_STATES: usize = 8;

const STATE_WIDTH: i32 = 84;
const PITCH: i32 = 150;
const LANE: i32 = 24;

pub(super) fn scheme(sources: &Sources, scheme: &Scheme) -> Markup {
    // The first is the base observer, which has no source.
    let own = scheme.observers.get(1..).unwrap_or_default();
    html! {
        section.card.scheme {
            h2 { "The scheme " (scheme.name) }
            p {
                "Only a retired node may be freed."
                @if !own.is_empty() { " No free may lead an observer to a red state." }
            }
            @for observer in own.iter().filter(|observer| observer.states.len() <= MAX_STATES) {
                .drawing { (draw(scheme, observer)) }
            }
            @if let Some(observer) = own.first() {
                .listing { (listing::file(sources, observer.span.file, &[])) }
            }
        }
    }
}

/// All transitions from one column to another.
struct Arrow<'a> {
    from: i32,
    to: i32,
    events: Vec<&'a str>,
}

/// The states in the order in which a search from the initial one meets them, bad ones last.
fn order(observer: &Observer) -> Vec<StateId> {
    let mut order = vec![observer.initial];
    let mut next = 0;
    while let Some(&state) = order.get(next) {
        for transition in observer.transitions.iter().filter(|it| it.from == state) {
            if !order.contains(&transition.to) {
                order.push(transition.to);
            }
        }
        next += 1;
    }
    order.sort_by_key(|&state| observer.states[state].bad);
    order
}

fn arrows<'a>(scheme: &'a Scheme, observer: &Observer, order: &[StateId]) -> Vec<Arrow<'a>> {
    let columns = || (0..).zip(order.iter().copied());
    let pairs = columns().flat_map(|from| columns().map(move |to| (from, to)));
    let arrows = pairs.map(|((from, source), (to, target))| {
        let mut events = Vec::new();
        for transition in &observer.transitions {
            let event = match transition.on {
                EventKind::Call(call) => &scheme.calls[call].name,
                EventKind::Exit => "exit",
                EventKind::Free => "free",
            };
            if (transition.from, transition.to) == (source, target) && !events.contains(&event) {
                events.push(event);
            }
        }
        Arrow { from, to, events }
    });
    let mut arrows: Vec<Arrow> = arrows.filter(|arrow| !arrow.events.is_empty()).collect();
    arrows.sort_by_key(|arrow| arrow.from.abs_diff(arrow.to));
    arrows
}

/// The states stand in a row. An arrow to the next one is straight; each other has a lane of its
/// own, above the row if it leads forward and below if it leads back.
fn draw(scheme: &Scheme, observer: &Observer) -> Markup {
    let order = order(observer);
    let centre = |column: i32| column * PITCH + STATE_WIDTH / 2;
    let (mut above, mut below) = (0, 0);
    let mut drawn = Vec::new();
    for Arrow { from, to, events } in arrows(scheme, observer, &order) {
        let (shaft, head, x, y) = if to == from + 1 {
            let (start, end) = (
                centre(from) + STATE_WIDTH / 2,
                centre(to) - STATE_WIDTH / 2 - 8,
            );
            let head = format!("M{end} 0v-4l8 4l-8 4z");
            let y = if events.len() > 1 { -20 } else { -7 };
            (format!("M{start} 0H{end}"), head, (start + end) / 2 + 4, y)
        } else {
            let (side, lanes) = if to > from {
                (-1, &mut above)
            } else {
                (1, &mut below)
            };
            *lanes += 1;
            let (lane, edge, tip) = (side * (20 + *lanes * LANE), side * 15, side * 23);
            let (start, end) = (centre(from) + 30, centre(to) + 24 - (*lanes * 12).min(56));
            let head = format!("M{end} {tip}h-4L{end} {edge}l4 {}z", side * 8);
            let shaft = format!("M{start} {edge}V{lane}H{end}V{tip}");
            (shaft, head, i32::midpoint(start, end), lane - 6)
        };
        drawn.push(html! {
            g.link {
                path.shaft d=(shaft) {}
                path.head d=(head) {}
                text x=(x) y=(y) { (events.join(", ")) }
            }
        });
    }
    let width = order.len() as i32 * PITCH - (PITCH - STATE_WIDTH) + 20;
    let (top, bottom) = (36 + above * LANE, 26 + below * LANE);
    html! {
        svg viewBox={ "-10 " (-top) " " (width) " " (top + bottom) } style={ "max-width: " (width) "px" }
            role="img" aria-label={ "The observer " (observer.name) } {
            @for arrow in drawn { (arrow) }
            @for (column, &id) in (0..).zip(&order) {
                @let state = &observer.states[id];
                g.status.bad[state.bad].initial[id == observer.initial] {
                    rect x=(column * PITCH) y="-15" width=(STATE_WIDTH) height="30" rx="15" {}
                    text x=(centre(column)) y="4" { (state.name) }
                }
            }
        }
    }
}
