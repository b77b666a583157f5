//! Finds where tokens start and end, in preprocessed text and in source text.

use std::borrow::Cow;

/// The end of the token that starts at `start`, where there is no space. A character that starts no
/// token is one by itself.
pub(super) fn token_end(text: &str, start: usize) -> usize {
    let rest = &text[start..];
    let length = match rest.as_bytes() {
        [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => number_length(rest.as_bytes()),
        [b'"' | b'\'', ..] => quoted_length(rest.as_bytes()).unwrap_or(1),
        [b'.', b'.', b'.', ..] | [b'<', b'<', b'=', ..] | [b'>', b'>', b'=', ..] => 3,
        [b'-', b'>', ..] => 2,
        [
            first @ (b'+' | b'-' | b'<' | b'>' | b'&' | b'|'),
            second,
            ..,
        ] if first == second => 2,
        [first, b'=', ..] if b"+-*/%&|^<>=!".contains(first) => 2,
        _ => match name_length(rest) {
            0 => rest.chars().next().map_or(1, char::len_utf8),
            length if matches!(&rest[..length], "L" | "u" | "U" | "u8") => {
                length + quoted_length(&rest.as_bytes()[length..]).unwrap_or(0)
            }
            length => length,
        },
    };
    start + length
}

fn name_length(text: &str) -> usize {
    let continues = |(at, character): &(usize, char)| match character {
        '_' | '$' => true,
        // GCC writes other letters as universal character names.
        '\\' => text[at + 1..].starts_with(['u', 'U']),
        _ => character.is_alphanumeric(),
    };
    let end = text.char_indices().find(|it| !continues(it));
    end.map_or(text.len(), |(at, _)| at)
}

fn number_length(bytes: &[u8]) -> usize {
    let continues = |pair: &&[u8]| match pair[1] {
        b'+' | b'-' => b"eEpP".contains(&pair[0]),
        next => next.is_ascii_alphanumeric() || b"._'".contains(&next),
    };
    1 + bytes.windows(2).take_while(continues).count()
}

/// `None` unless a quote opens here and closes on the same line.
fn quoted_length(bytes: &[u8]) -> Option<usize> {
    let quote = *bytes.first().filter(|it| b"\"'".contains(it))?;
    let mut at = 1;
    loop {
        match *bytes.get(at)? {
            b'\n' => return None,
            b'\\' => at += 2,
            byte if byte == quote => return Some(at + 1),
            _ => at += 1,
        }
    }
}

pub(crate) fn is_name(token: &str) -> bool {
    !token.starts_with(|it: char| it.is_ascii_digit())
        && !token.is_empty()
        && name_length(token) == token.len()
}

/// The tokens of text that may still hold comments and continued lines.
pub(crate) fn source_tokens(text: &str) -> Vec<(u32, u32)> {
    let (mut tokens, mut at) = (Vec::new(), 0);
    while at < text.len() {
        let past = |end: &str| text[at + 2..].find(end).map(|it| at + 2 + it + end.len());
        at = match text.as_bytes()[at..] {
            [b'/', b'/', ..] => past("\n").unwrap_or(text.len()),
            [b'/', b'*', ..] => past("*/").unwrap_or(text.len()),
            [b'\0'..=b' ', ..] | [b'\\', b'\n', ..] => at + 1,
            _ => {
                let end = token_end(text, at);
                tokens.push((at as u32, end as u32));
                end
            }
        };
    }
    tokens
}

/// A line such as `# 12 "queue.h" 1 3`, which says where the next one comes from.
#[derive(Debug)]
pub(crate) struct Marker<'a> {
    pub(crate) line: u32,
    pub(crate) name: Cow<'a, str>,
    /// An `#include` has led here.
    pub(crate) enters: bool,
    pub(crate) is_system: bool,
}

impl<'a> Marker<'a> {
    pub(crate) fn parse(line: &'a str) -> Option<Self> {
        let (number, rest) = line.strip_prefix("# ")?.split_once(' ')?;
        let (quoted, flags) = rest.split_at(quoted_length(rest.as_bytes())?);
        let name = if quoted.contains('\\') {
            let bytes = super::literal::bytes(quoted)?;
            Cow::Owned(String::from_utf8_lossy(&bytes).into_owned())
        } else {
            Cow::Borrowed(&quoted[1..quoted.len() - 1])
        };
        Some(Self {
            line: number.parse().ok()?,
            name,
            enters: flags.contains('1'),
            is_system: flags.contains('3'),
        })
    }
}
