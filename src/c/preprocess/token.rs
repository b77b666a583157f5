//! Preprocessing tokens.

use std::rc::Rc;

use crate::source::{Diagnostic, FileId, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Name,
    Number,
    /// A string or a character constant.
    Quoted,
    Punctuator,
    /// No part of C. It is an error only if it survives preprocessing.
    Stray,
}

#[derive(Clone, Debug)]
pub(super) struct Token {
    pub(super) kind: Kind,
    pub(super) text: Rc<str>,
    /// For a token from a macro's body, the place where the macro is used.
    pub(super) span: Span,
    pub(super) starts_line: bool,
    pub(super) follows_space: bool,
    /// It named a macro inside that macro's own expansion, so it never expands.
    pub(super) frozen: bool,
}

impl Token {
    pub(super) fn new(kind: Kind, text: &str, span: Span) -> Self {
        Self {
            kind,
            text: text.into(),
            span,
            starts_line: false,
            follows_space: true,
            frozen: false,
        }
    }

    pub(super) fn is(&self, text: &str) -> bool {
        *self.text == *text
    }
}

const LONG_PUNCTUATORS: [&str; 23] = [
    "...", "<<=", ">>=", "->", "++", "--", "<<", ">>", "<=", ">=", "==", "!=", "&&", "||", "*=",
    "/=", "%=", "+=", "-=", "&=", "^=", "|=", "##",
];

/// Text whose continued lines are joined, with the way back to the original offsets.
struct Spliced {
    text: String,
    /// For each removed line break, its offset in `text` and the bytes removed so far.
    removed: Vec<(usize, usize)>,
}

impl Spliced {
    fn new(original: &str) -> Self {
        let mut text = String::with_capacity(original.len());
        let mut removed = Vec::new();
        let mut consumed = 0;
        for line in original.split_inclusive('\n') {
            consumed += line.len();
            match line.trim_end().strip_suffix('\\') {
                Some(start) => {
                    text.push_str(start);
                    removed.push((text.len(), consumed - text.len()));
                }
                None => text.push_str(line),
            }
        }
        Self { text, removed }
    }

    fn span(&self, file: FileId, start: usize, end: usize) -> Span {
        let shift = |offset: usize| {
            let earlier = self.removed.partition_point(|&(at, _)| at <= offset);
            earlier.checked_sub(1).map_or(0, |i| self.removed[i].1)
        };
        Span {
            file,
            start: (start + shift(start)) as u32,
            end: (end + shift(end - 1)) as u32,
        }
    }
}

pub(super) fn tokenize(text: &str, file: FileId) -> Result<Vec<Token>, Diagnostic> {
    let spliced = Spliced::new(text);
    let mut tokens = Vec::new();
    let (mut at, mut starts_line, mut follows_space) = (0, true, true);
    while let Some(first) = spliced.text[at..].chars().next() {
        let rest = &spliced.text[at..];
        if first.is_whitespace() {
            starts_line |= first == '\n';
            at += first.len_utf8();
        } else if rest.starts_with("//") {
            at += rest.find('\n').unwrap_or(rest.len());
        } else if let Some(comment) = rest.strip_prefix("/*") {
            let Some(length) = comment.find("*/") else {
                let span = spliced.span(file, at, at + 2);
                return Err(Diagnostic::at(span, "this comment is never closed"));
            };
            at += length + 4;
        } else {
            let (kind, length) = first_token(rest);
            tokens.push(Token {
                starts_line,
                follows_space,
                ..Token::new(kind, &rest[..length], spliced.span(file, at, at + length))
            });
            at += length;
            (starts_line, follows_space) = (false, false);
            continue;
        }
        follows_space = true;
    }
    Ok(tokens)
}

/// The kind and length of the token with which `text` starts.
pub(super) fn first_token(text: &str) -> (Kind, usize) {
    let in_name = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_';
    let bytes = text.as_bytes();
    match bytes {
        [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => {
            let continues = |pair: &&[u8]| match pair {
                [b'e' | b'E' | b'p' | b'P', b'+' | b'-'] | [_, b'.'] => true,
                _ => in_name(pair[1]),
            };
            let length = 1 + bytes.windows(2).take_while(continues).count();
            (Kind::Number, length)
        }
        [b'"' | b'\'', ..] => quoted(bytes, 0),
        [b'L' | b'u' | b'U', b'"' | b'\'', ..] => quoted(bytes, 1),
        [b'u', b'8', b'"', ..] => quoted(bytes, 2),
        [first, ..] if in_name(*first) => {
            let length = bytes.iter().take_while(|&&byte| in_name(byte)).count();
            (Kind::Name, length)
        }
        [first, ..] if b"[](){}.&*+-~!/%<>^|?:;=,#".contains(first) => {
            let long = LONG_PUNCTUATORS.iter().find(|p| text.starts_with(**p));
            (Kind::Punctuator, long.map_or(1, |long| long.len()))
        }
        _ => (Kind::Stray, text.chars().next().map_or(0, char::len_utf8)),
    }
}

/// A quote that is never closed makes the rest of its line one stray token.
fn quoted(bytes: &[u8], opening: usize) -> (Kind, usize) {
    let mut escaped = false;
    for (at, &byte) in bytes.iter().enumerate().skip(opening + 1) {
        if byte == b'\n' {
            return (Kind::Stray, at);
        } else if byte == bytes[opening] && !escaped {
            return (Kind::Quoted, at + 1);
        }
        escaped = byte == b'\\' && !escaped;
    }
    (Kind::Stray, bytes.len())
}

/// The tokens as they were written, with single spaces.
pub(super) fn spelling(tokens: &[Token]) -> String {
    let mut text = String::new();
    for token in tokens {
        if token.follows_space && !text.is_empty() {
            text.push(' ');
        }
        text.push_str(&token.text);
    }
    text
}
