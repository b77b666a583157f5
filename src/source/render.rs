//! Diagnostics as text for a terminal.

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};

use super::{Diagnostic, Sources, Span};

/// The most characters that are quoted of a line before, within and after the marked part.
const MAX_QUOTED: usize = 120;
/// The most characters of one word of a message, which may be a name of any length.
const MAX_WORD: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Severity {
    Error,
    Warning,
}

/// The message, the source line with a caret, and the help, with no final newline. It holds colour
/// codes, which `anstream` strips where they are not wanted.
pub(crate) fn render(sources: &Sources, diagnostic: &Diagnostic, severity: Severity) -> String {
    let level = match severity {
        Severity::Error => Level::ERROR,
        Severity::Warning => Level::WARNING,
    };
    let mut group = Group::with_title(level.primary_title(sentence(&diagnostic.message)));
    if let Some(span) = diagnostic.span {
        let line = sources.line(span) as usize;
        let (before, marked, after) = split_line(sources, span);
        let origin = Origin::path(printable(&sources.file(span.file).name))
            .line(line)
            .char_column(before.chars().count() + 1);
        let (before, marked) = (
            printable(&tail(before)),
            printable(&head(marked, MAX_QUOTED)),
        );
        let range = before.len()..before.len() + marked.len();
        let quoted = before + &marked + &printable(&head(after, MAX_QUOTED));
        let snippet = Snippet::source(quoted)
            .line_start(line)
            .annotation(AnnotationKind::Primary.span(range));
        group = group.element(origin).element(snippet);
    }
    if let Some(help) = &diagnostic.help {
        group = group.element(Level::HELP.message(sentence(help)));
    }
    // The origin gives the true column of a line that was cut. The snippet after it has no path,
    // for which the renderer still draws a line that holds nothing but its mark.
    let text = Renderer::styled().render(&[group]);
    let is_bare_mark = |line: &str| anstream::adapter::strip_str(line).to_string().trim() == ":::";
    let lines: Vec<&str> = text.lines().filter(|line| !is_bare_mark(line)).collect();
    lines.join("\n")
}

/// Users' text with a visible stand-in for each character that could steer a terminal or reorder a
/// line. Tabs stay; line breaks do not.
pub(crate) fn printable(text: &str) -> String {
    const CONTROL_PICTURES: u32 = 0x2400;
    let visible = |character| match character {
        '\t' => Some(character),
        '\0'..='\x1f' => char::from_u32(CONTROL_PICTURES + u32::from(character)),
        '\x7f'..='\u{9f}'
        | '\u{ad}'
        | '\u{61c}'
        | '\u{200b}'..='\u{200f}'
        | '\u{2028}'..='\u{202e}'
        | '\u{2060}'..='\u{2069}'
        | '\u{feff}' => None,
        _ => Some(character),
    };
    text.chars()
        .map(|character| visible(character).unwrap_or(char::REPLACEMENT_CHARACTER))
        .collect()
}

/// The line on which `span` starts: the parts before, within and after the span.
fn split_line(sources: &Sources, span: Span) -> (&str, &str, &str) {
    let text = &sources.file(span.file).text;
    let (before, rest) = text.split_at(boundary(text, span.start as usize));
    let before = before.rsplit('\n').next().unwrap_or_default();
    let rest = rest.split('\n').next().unwrap_or_default();
    let length = span.end.saturating_sub(span.start) as usize;
    let (marked, after) = rest.split_at(boundary(rest, length));
    (before, marked, after)
}

/// The last place in `text`, up to `at`, that splits no character.
fn boundary(text: &str, at: usize) -> usize {
    let mut places = 0..=at.min(text.len());
    places.rfind(|&at| text.is_char_boundary(at)).unwrap_or(0)
}

fn sentence(text: &str) -> String {
    let words: Vec<_> = text.split(' ').map(|word| head(word, MAX_WORD)).collect();
    printable(&words.join(" "))
}

fn head(text: &str, characters: usize) -> String {
    match text.char_indices().nth(characters) {
        Some((cut, _)) => format!("{}...", &text[..cut]),
        None => text.to_owned(),
    }
}

fn tail(text: &str) -> String {
    match text.char_indices().nth_back(MAX_QUOTED) {
        Some((cut, _)) => format!("...{}", &text[cut..]),
        None => text.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rendered(name: &str, text: &str, start: u32, end: u32) -> String {
        let mut sources = Sources::default();
        let file = sources.add(name, text.as_bytes()).unwrap();
        let diagnostic = Diagnostic::at(Span { file, start, end }, text).with_help(text);
        render(&sources, &diagnostic, Severity::Error)
    }

    #[test]
    fn control_characters_never_reach_the_terminal() {
        let hostile = "a \x1b]0;title\x07 \u{9b}2J \u{202e} \x08";
        let text = rendered(hostile, hostile, 0, 1);
        assert!(!text.contains("\x1b]") && !text.contains(['\x07', '\x08', '\u{9b}', '\u{202e}']));
        assert_eq!(text.matches("␛]0;title␇").count(), 4);
    }

    #[test]
    fn a_huge_line_is_cut_but_keeps_its_column() {
        let text = rendered("f", &"x".repeat(1 << 20), 500_000, 900_000);
        assert!(text.len() < 2000 && text.contains("f:1:500001"), "{text}");
    }

    #[test]
    fn a_snippet_names_its_file_once() {
        let text = anstream::adapter::strip_str(&rendered("f", "a b", 2, 3)).to_string();
        let expected = "error: a b\n --> f:1:3\n  |\n1 | a b\n  |   ^\n  |\n  = help: a b";
        assert_eq!(text, expected);
    }

    #[test]
    fn any_span_can_be_shown() {
        let text = "é\t漢\n\nb";
        for start in 0..12 {
            for end in 0..12 {
                assert!(rendered("f", text, start, end).contains("f:"));
            }
        }
    }
}
