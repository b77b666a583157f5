//! What text picks up when it is copied from a web page, a paper or a word processor.

use super::{Diagnostic, FileId, Sources, Span};

pub(crate) fn unexpected_character(character: char) -> String {
    match character {
        char::REPLACEMENT_CHARACTER => "these bytes are not valid text".to_owned(),
        '!'..='~' => format!("unexpected character `{character}`"),
        _ => format!("unexpected character U+{:04X}", u32::from(character)),
    }
}

/// What to do about a character that has taken the place of a plain one.
pub(crate) fn lookalike(character: char) -> Option<&'static str> {
    Some(match character {
        '“' | '”' | '„' => "it is a smart quote: write `\"`",
        '‘' | '’' => "it is a smart quote: write `'`",
        '−' | '–' | '—' | '‐' | '‑' => "it is a dash that only looks like `-`",
        '∗' | '⋆' => "it only looks like `*`",
        '→' => "write `->`",
        '≠' => "write `!=`",
        '≤' => "write `<=`",
        '≥' => "write `>=`",
        '⟨' | '⟩' => "write `<` and `>`",
        'ﬀ'..='ﬄ' => "it is a ligature from a PDF: type its letters",
        '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' => {
            "it is invisible: delete it"
        }
        char::REPLACEMENT_CHARACTER | '\0' => "save the file as UTF-8 text",
        _ => return None,
    })
}

/// The error for a file in which most lines start with their number.
pub(crate) fn line_numbers(sources: &Sources, file: FileId) -> Option<Diagnostic> {
    const LINES_READ: u32 = 40;
    let lines = (1..=LINES_READ).map_while(|number| sources.whole_line(file, number));
    let lines: Vec<Span> = lines.filter(|line| line.start < line.end).collect();
    let numbered = lines.iter().filter_map(|&line| {
        let text = sources.text(line);
        let digits = text.bytes().take_while(u8::is_ascii_digit).count();
        let end = line.start + digits as u32;
        let number: u32 = text[..digits].parse().ok()?;
        (!text[digits..].starts_with(',')).then_some((number, Span { end, ..line }))
    });
    let numbered: Vec<_> = numbered.collect();
    let rises = numbered.is_sorted_by(|first, second| first.0 < second.0);
    (rises && numbered.len() >= 3 && numbered.len() * 2 >= lines.len()).then(|| {
        Diagnostic::at(numbered[0].1, "the lines start with line numbers")
            .with_help("they were pasted with the code: remove them")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_numbered(text: &str) -> bool {
        let mut sources = Sources::default();
        let file = sources.add("f", text.as_bytes()).unwrap();
        line_numbers(&sources, file).is_some()
    }

    #[test]
    fn line_numbers_are_told_from_a_table() {
        assert!(is_numbered(" 9 int a;\n10\n11: int b;\n"));
        assert!(!is_numbered("int a[] = {\n1,\n2,\n3,\n};"));
    }
}
