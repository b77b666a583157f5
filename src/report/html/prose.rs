//! The sentences of a result, which are written for a terminal, as markup.

use maud::{Markup, html};

use crate::source::printable;

/// What stands between backticks becomes code.
pub(super) fn plain(text: &str) -> Markup {
    linked(text, 0)
}

/// As [`plain`], and each `step N` of a trace with that many `steps` becomes a button that shows it.
pub(super) fn linked(text: &str, steps: usize) -> Markup {
    let text = printable(text);
    let mut rest = text.as_str();
    let mut pieces = Vec::new();
    while let Some((before, tail)) = rest.split_once('`')
        && let Some((code, after)) = tail.split_once('`')
    {
        pieces.push(html! { (with_buttons(before, steps)) code { (code) } });
        rest = after;
    }
    html! { @for piece in pieces { (piece) } (with_buttons(rest, steps)) }
}

/// A button that shows the step with that index.
pub(super) fn step(index: usize) -> Markup {
    html! { button.reference data-step=(index) { "step " (index + 1) } }
}

fn with_buttons(text: &str, steps: usize) -> Markup {
    let mut pieces = text.split("step ");
    html! {
        (pieces.next().unwrap_or_default())
        @for piece in pieces {
            @let after = piece.trim_start_matches(|it: char| it.is_ascii_digit());
            @let number = piece[..piece.len() - after.len()].parse::<usize>().ok();
            @match number.filter(|number| (1..=steps).contains(number)) {
                Some(number) => { (step(number - 1)) (after) }
                None => { "step " (piece) }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_pair_of_backticks_makes_code_and_its_content_stays_text() {
        let markup = plain("`<a>` or ` <b>").into_string();
        assert_eq!(markup, "<code>&lt;a&gt;</code> or ` &lt;b&gt;");
    }

    #[test]
    fn only_a_step_of_the_trace_becomes_a_button() {
        let markup = linked("step 0, step 2, step 3, `step 1`, a step on", 2).into_string();
        let button = step(1).into_string();
        let expected = format!("step 0, {button}, step 3, <code>step 1</code>, a step on");
        assert_eq!(markup, expected);
    }
}
