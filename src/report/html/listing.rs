//! Source files with line numbers, colours, and notes beside their lines.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use itertools::Itertools;
use maud::{Markup, html};

use super::prose;
use crate::source::{FileId, Sources, Span, printable};
use crate::verdict::{Context, Outcome, Verdict};

/// The lines that an excerpt shows on each side of its own.
const EXCERPT_LINES: u32 = 3;

/// The words of programs, C and observers that stand out.
const KEYWORDS: &str = "CAS assert assume atomic bad break calls continue delete do else enum for \
    goto if initial new observer on return shared static struct threadlocal track typedef while";

/// What the listing says beside a line. The first note of a line gives it its colour.
pub(super) struct Note {
    span: Span,
    class: &'static str,
    text: Markup,
}

pub(super) fn notes(outcome: &Outcome) -> Vec<Note> {
    let note = |span, class, text| Note { span, class, text };
    let verdict = &outcome.verdict;
    let mut notes = Vec::new();
    for point in (verdict.proof().iter()).flat_map(|it| &it.linearization_points) {
        let call = format!("{} {}", point.operation, point.case);
        let text = html! { "linearizes: " (call.trim_end()) };
        notes.push(note(point.span, "point", text));
    }
    if let Some((span, kind)) = verdict.span().zip(verdict.kind()) {
        let is_doubt = matches!(verdict, Verdict::Unknown(_));
        let class = if is_doubt { "doubt" } else { "fault" };
        notes.push(note(span, class, html! { (kind.name()) }));
    }
    for (index, step) in verdict.trace().iter().flat_map(|it| &it.steps).enumerate() {
        if step.remark.is_some() {
            notes.push(note(step.span, "cited", prose::step(index)));
        }
    }
    for warning in &outcome.context.warnings {
        notes
            .extend((warning.span).map(|span| note(span, "doubt", prose::plain(&warning.message))));
    }
    notes
}

/// What a line is called in the page, so that a step can point to it.
pub(super) fn anchor(sources: &Sources, span: Span) -> String {
    format!("{}:{}", span.file.index(), sources.line(span))
}

/// The program's file, and each other one that a note or one of the `visited` spans is in.
pub(super) fn program(
    context: &Context,
    notes: &[Note],
    visited: impl IntoIterator<Item = Span>,
) -> Markup {
    let spans = notes.iter().map(|note| note.span).chain(visited);
    let spans = spans.map(|span| span.file);
    let files: Vec<FileId> = spans.chain(context.program).sorted().dedup().collect();
    html! {
        .listing {
            @for &id in &files {
                @if files.len() > 1 { h2 { (printable(&context.sources.file(id).name)) } }
                (lines(&context.sources, id, 1..=u32::MAX, notes))
            }
        }
    }
}

pub(super) fn file(sources: &Sources, id: FileId) -> Markup {
    html! { .listing { (lines(sources, id, 1..=u32::MAX, &[])) } }
}

/// The line of an error, and those around it.
pub(super) fn excerpt(sources: &Sources, span: Span) -> Markup {
    let line = sources.line(span);
    let shown = line.saturating_sub(EXCERPT_LINES)..=line + EXCERPT_LINES;
    let note = Note {
        span,
        class: "fault",
        text: html! { "error" },
    };
    html! { .listing { (lines(sources, span.file, shown, &[note])) } }
}

fn lines(sources: &Sources, id: FileId, shown: RangeInclusive<u32>, notes: &[Note]) -> Markup {
    let mut by_line: BTreeMap<u32, Vec<&Note>> = BTreeMap::new();
    for note in notes.iter().filter(|note| note.span.file == id) {
        by_line
            .entry(sources.line(note.span))
            .or_default()
            .push(note);
    }
    // An error at the end of a file is on the empty line after its last line break.
    let text = &sources.file(id).text;
    let after_last = text.lines().count() as u32 + 1;
    let texts = (text.lines()).chain(by_line.contains_key(&after_last).then_some(""));
    let mut in_comment = false;
    html! {
        @for (number, text) in (1..=*shown.end()).zip(texts) {
            @let text = printable(text);
            @let tokens = tokens(&text, &mut in_comment);
            @let notes = by_line.get(&number).map_or(&[][..], Vec::as_slice);
            @if shown.contains(&number) {
                .line.(notes.first().map_or("", |note| note.class)) data-line={ (id.index()) ":" (number) } {
                    span.threads {}
                    span.number { (number) }
                    span.text {
                        code {
                            @for (class, token) in tokens {
                                @if let Some(class) = class { span.(class) { (token) } } @else { (token) }
                            }
                        }
                        @for note in notes { span.note.(note.class) { (note.text) } }
                    }
                }
            }
        }
    }
}

/// Cuts a line into pieces that add up to it, each with its class if it has one.
fn tokens<'a>(mut rest: &'a str, in_comment: &mut bool) -> Vec<(Option<&'static str>, &'a str)> {
    let is_word = |character: char| character.is_alphanumeric() || character == '_';
    let mut tokens = Vec::new();
    while let Some(first) = rest.chars().next() {
        let (class, length) = if *in_comment {
            let end = rest.find("*/");
            *in_comment = end.is_none();
            (Some("comment"), end.map_or(rest.len(), |end| end + 2))
        } else if rest.starts_with("/*") {
            *in_comment = true;
            (Some("comment"), 2)
        } else if rest.starts_with("//") {
            (Some("comment"), rest.len())
        } else if is_word(first) {
            let length = rest.find(|it| !is_word(it)).unwrap_or(rest.len());
            let is_keyword = KEYWORDS.split(' ').any(|word| word == &rest[..length]);
            (is_keyword.then_some("keyword"), length)
        } else {
            (None, first.len_utf8())
        };
        let (token, after) = rest.split_at(length);
        tokens.push((class, token));
        rest = after;
    }
    tokens
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_comment_runs_over_lines_and_hides_keywords() {
        let mut in_comment = false;
        let first = tokens("if é/*/ while", &mut in_comment);
        let second = tokens("do */do", &mut in_comment);
        let (keyword, comment) = (Some("keyword"), Some("comment"));
        let expected = [
            (keyword, "if"),
            (None, " "),
            (None, "é"),
            (comment, "/*"),
            (comment, "/ while"),
        ];
        assert_eq!(first, expected);
        assert_eq!(second, [(comment, "do */"), (keyword, "do")]);
    }
}
