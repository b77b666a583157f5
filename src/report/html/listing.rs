//! Source files with line numbers, colours, and notes beside their lines.

use maud::{Markup, html};

use crate::source::{FileId, Sources, Span};
use crate::verdict::Context;

/// The words of programs, C and observers that stand out.
const KEYWORDS: &str = "CAS assert assume atomic bad break calls continue delete do else enum for \
    goto if initial new observer on return shared static struct threadlocal track typedef while";

pub(super) struct Note {
    pub(super) span: Span,
    pub(super) class: &'static str,
    pub(super) text: String,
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
    let mut files: Vec<FileId> = spans.map(|span| span.file).chain(context.program).collect();
    files.sort_unstable();
    files.dedup();
    html! {
        .listing {
            @for &id in &files {
                @if files.len() > 1 { h2 { (context.sources.file(id).name) } }
                (file(&context.sources, id, notes))
            }
        }
    }
}

pub(super) fn file(sources: &Sources, id: FileId, notes: &[Note]) -> Markup {
    let mut in_comment = false;
    let lines = (1..).zip(sources.file(id).text.lines()).map(|(number, text)| {
        let is_here = |note: &&Note| note.span.file == id && sources.line(note.span) == number;
        let notes: Vec<&Note> = notes.iter().filter(is_here).collect();
        html! {
            .line.(notes.first().map_or("", |note| note.class)) data-line={ (id.index()) ":" (number) } {
                span.threads {}
                span.number { (number) }
                span.text {
                    code {
                        @for (class, token) in tokens(text, &mut in_comment) {
                            @if let Some(class) = class { span.(class) { (token) } } @else { (token) }
                        }
                    }
                    @for note in notes { span.note.(note.class) { (note.text) } }
                }
            }
        }
    });
    html! { @for line in lines { (line) } }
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
