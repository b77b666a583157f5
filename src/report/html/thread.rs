//! The one name and the one colour that a thread has throughout the page.

use maud::{Markup, html};

/// The colours that the style sheet has for threads.
const COLOURS: usize = 4;

pub(super) fn name(thread: Option<usize>) -> String {
    match thread {
        None => "reclaimer".to_owned(),
        Some(0) => "init".to_owned(),
        Some(number) => format!("T{number}"),
    }
}

pub(super) fn class(thread: Option<usize>) -> String {
    match thread {
        None | Some(0) => name(thread),
        Some(number) => format!("t{}", (number - 1) % COLOURS + 1),
    }
}

pub(super) fn chip(thread: Option<usize>) -> Markup {
    html! { span.chip.(class(thread)) { (name(thread)) } }
}
