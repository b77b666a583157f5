//! The parser of `.obs` files.

mod token;
pub(crate) mod tree;

use lalrpop_util::{ParseError, lalrpop_mod};

use self::token::{Fault, LexError};
use crate::limits::Meter;
use crate::source::{Diagnostic, FileId, Span};

lalrpop_mod!(
    #[allow(clippy::all, clippy::pedantic, unreachable_pub)]
    grammar,
    "/obs.rs"
);

/// Parses the decoded text of `file`. If the `meter` stops, the result means nothing.
pub(crate) fn parse<'s>(
    text: &'s str,
    file: FileId,
    meter: &Meter,
) -> Result<Vec<tree::Entry<'s>>, Diagnostic> {
    let span = |start, end| Span { file, start, end };
    let slice = |start: u32, end: u32| &text[start as usize..end as usize];
    let mut last_ends = [0, 0];
    let tokens = token::tokens(text).take_while(|_| meter.tick());
    let tokens = tokens.inspect(|token| {
        if let Ok((_, _, end)) = token {
            last_ends = [last_ends[1], *end];
        }
    });
    let parsed = grammar::FileParser::new().parse(file, tokens);
    parsed.map_err(|error| match error {
        ParseError::User {
            error: LexError { fault, range },
        } => match fault {
            Fault::Stray => stray(text, span(range.start, range.start)),
            _ => Diagnostic::at(span(range.start, range.end), fault.to_string()),
        },
        ParseError::UnrecognizedToken {
            token: (start, _, end),
            expected,
        } => {
            let before = last_ends[0];
            if slice(before, start).contains('\n') && expected.iter().any(|it| it == "\";\"") {
                Diagnostic::at(span(before - 1, before), "expected `;` after this")
            } else {
                let (expected, found) = (alternatives(&expected), slice(start, end));
                Diagnostic::at(
                    span(start, end),
                    format!("expected {expected}, found `{found}`"),
                )
            }
        }
        ParseError::UnrecognizedEof { location, expected } => Diagnostic::at(
            span(location.saturating_sub(1), location),
            format!("expected {}, but the file ends", alternatives(&expected)),
        ),
        ParseError::InvalidToken { location: start }
        | ParseError::ExtraToken {
            token: (start, _, _),
        } => stray(text, span(start, start)),
    })
}

/// The error for the character at which `at` starts.
fn stray(text: &str, at: Span) -> Diagnostic {
    let character = text[at.start as usize..].chars().next().unwrap_or(' ');
    let end = at.start + character.len_utf8() as u32;
    let message = if character.is_ascii_graphic() {
        format!("unexpected character `{character}`")
    } else {
        format!("unexpected character U+{:04X}", u32::from(character))
    };
    let error = Diagnostic::at(Span { end, ..at }, message);
    match character {
        '=' | '<' | '>' | '≠' => error.with_help("guards compare with `==` and `!=` only"),
        '&' | '|' | '∧' | '∨' => error.with_help("guards are joined by `&&` and `||`"),
        '-' | '→' => error.with_help("a transition is written `from -> to on event(...)`"),
        '#' => error.with_help("comments start with `//`"),
        '*' => error.with_help("the type of an address is `ptr`"),
        _ => error,
    }
}

/// Words the parser's list of expected tokens.
fn alternatives(expected: &[String]) -> String {
    let tokens = || expected.iter().map(|token| token.trim_matches('"'));
    // Where a name may stand, so may every keyword.
    let takes_name = tokens().any(|token| token == "name");
    let mut words: Vec<String> = tokens()
        .filter_map(|token| match token {
            "name" | "number" => Some(format!("a {token}")),
            _ if takes_name && token.starts_with(char::is_alphabetic) => None,
            _ => Some(format!("`{token}`")),
        })
        .collect();
    let last = words.pop().unwrap_or_default();
    if words.is_empty() {
        last
    } else {
        format!("{} or {last}", words.join(", "))
    }
}
