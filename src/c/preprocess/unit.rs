//! Preprocessed text, and the way back from it to the user's files.

use lang_c::ast::TranslationUnit;
use lang_c::driver::{Config, SyntaxError, parse_preprocessed};

use super::token::{Kind, Token};
use super::{headers, nesting};
use crate::collections::Set;
use crate::source::{Diagnostic, FileId, Span};

pub(super) const INSTEAD_OF_CPLUSPLUS: &str =
    "write it in C11, with `struct`, `malloc` and `<stdatomic.h>`";

/// A C file after preprocessing.
#[derive(Debug)]
pub(crate) struct Unit {
    /// Definitions of the standard types in use, then the tokens, each followed by a space.
    text: String,
    /// Where each token starts in `text`, and where it came from.
    origins: Vec<(usize, Span)>,
    /// Where in `text` a `cleanup` attribute stood, the one kind that adds code to a function.
    cleanups: Vec<usize>,
    file: FileId,
    pub(in crate::c) readings: Vec<String>,
}

impl Unit {
    pub(super) fn new(
        file: FileId,
        tokens: &[Token],
        mut readings: Vec<String>,
    ) -> Result<Self, Diagnostic> {
        let mut kept: Vec<&Token> = Vec::with_capacity(tokens.len());
        let mut cleanups = Vec::new();
        let mut rest = tokens;
        while let Some(token) = rest.first() {
            let (ignored, after) = rest.split_at(decoration_length(rest));
            let has = |word: &str| ignored.iter().any(|t| t.text.trim_matches('_') == word);
            if has("cleanup") {
                cleanups.push(kept.len());
            } else if has("constructor") {
                let reading =
                    "a `constructor` attribute is ignored: only the init function runs first";
                readings.push(reading.to_owned());
            }
            rest = if ignored.is_empty() {
                check_token(token)?;
                kept.push(token);
                &rest[1..]
            } else {
                after
            };
        }
        nesting::check(&kept, |name| headers::standard_type(name).is_some())?;

        let mut text = String::from("typedef int __tmr_data; ");
        let mut seen = Set::default();
        for token in kept.iter().filter(|token| token.kind == Kind::Name) {
            if seen.insert(&token.text)
                && let Some(meaning) = headers::standard_type(&token.text)
            {
                text.extend(["typedef ", &meaning, " ", &token.text, "; "]);
            }
        }
        let mut origins = Vec::with_capacity(kept.len());
        for token in kept {
            origins.push((text.len(), token.span));
            text.extend([&token.text, " "]);
        }
        let offsets = cleanups.iter().filter_map(|&index| origins.get(index));
        Ok(Self {
            cleanups: offsets.map(|&(offset, _)| offset).collect(),
            text,
            origins,
            file,
            readings,
        })
    }

    /// The index of the token at or before `offset`.
    fn token_at(&self, offset: usize) -> usize {
        let after = self.origins.partition_point(|&(start, _)| start <= offset);
        after.saturating_sub(1)
    }

    /// The text of a token, or nothing past either end.
    fn token(&self, index: usize) -> &str {
        let start = |index: usize| self.origins.get(index).map_or(self.text.len(), |o| o.0);
        self.text[start(index)..start(index.saturating_add(1))].trim_end()
    }

    fn origin(&self, index: usize) -> Span {
        let nowhere = Span {
            file: self.file,
            start: 0,
            end: 0,
        };
        self.origins.get(index).map_or(nowhere, |&(_, span)| span)
    }

    /// The user's text behind a node of the tree.
    pub(in crate::c) fn span(&self, node: lang_c::span::Span) -> Span {
        let first = self.origin(self.token_at(node.start));
        let last = self.origin(self.token_at(node.end.saturating_sub(1)));
        if first.file != last.file {
            return first;
        }
        Span {
            start: first.start.min(last.start),
            end: first.end.max(last.end),
            ..first
        }
    }

    pub(in crate::c) fn has_cleanup(&self, node: lang_c::span::Span) -> bool {
        let first = self.cleanups.partition_point(|&at| at < node.start);
        self.cleanups.get(first).is_some_and(|&at| at < node.end)
    }

    /// The names that are called inside braces, and those that get a body.
    pub(in crate::c) fn called_and_defined(&self) -> (Vec<&str>, Set<&str>) {
        let (mut called, mut defined) = (Vec::new(), Set::default());
        let (mut depth, mut declared) = (0, "");
        for index in 0..self.origins.len() {
            let previous = self.token(index.wrapping_sub(1));
            match self.token(index) {
                "{" if depth == 0 && previous == ")" => {
                    defined.insert(declared);
                    depth += 1;
                }
                "(" => {
                    if depth == 0 {
                        declared = previous;
                    } else if previous.starts_with(|c: char| c.is_alphabetic() || c == '_') {
                        called.push(previous);
                    }
                    depth += 1;
                }
                "{" => depth += 1,
                ")" | "}" => depth -= 1,
                _ => {}
            }
        }
        (called, defined)
    }

    /// Needs a deep stack, and so does dropping the tree.
    pub(in crate::c) fn parse(&self) -> Result<TranslationUnit, Diagnostic> {
        match parse_preprocessed(&Config::with_clang(), self.text.clone()) {
            Ok(parse) => Ok(parse.unit),
            Err(error) => Err(self.explain(&error)),
        }
    }

    fn explain(&self, error: &SyntaxError) -> Diagnostic {
        let at = self.token_at(error.offset);
        let nearby = at.saturating_sub(3)..at + 3;
        if let Some(index) = nearby.into_iter().find(|&index| self.is_cplusplus(index)) {
            return Diagnostic::at(self.origin(index), "this is C++, which is not supported")
                .with_help(INSTEAD_OF_CPLUSPLUS);
        }
        if error.offset >= self.text.len() {
            return Diagnostic::at(self.origin(at), "the file ends too early");
        }
        let is_name = |index| {
            let text = self.token(index);
            text.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        };
        let starts_declaration = |index: usize| {
            let before = self.token(index.wrapping_sub(1));
            let qualifiers = ["static", "extern", "const", "volatile", "inline", "typedef"];
            matches!(before, "" | ";" | "{" | "}" | "(" | ",") || qualifiers.contains(&before)
        };
        let unknown_type = [at.wrapping_sub(1), at].into_iter().find(|&index| {
            let declares = || is_name(index + 1) || (index == at && self.token(at + 1) == "*");
            is_name(index)
                && starts_declaration(index)
                && !is_keyword(self.token(index))
                && declares()
        });
        if let Some(index) = unknown_type {
            let message = format!("unknown type `{}`", self.token(index));
            return Diagnostic::at(self.origin(index), message)
                .with_help("declare it with `typedef`, or include the header that does");
        }
        let found = self.token(at);
        match [";", ")", "]"]
            .iter()
            .find(|end| error.expected.contains(*end))
        {
            Some(end) if at > 0 => {
                let message = format!("expected `{end}` before `{found}`");
                Diagnostic::at(self.origin(at - 1), message)
            }
            _ => Diagnostic::at(self.origin(at), format!("unexpected `{found}`")),
        }
    }

    fn is_cplusplus(&self, index: usize) -> bool {
        let next = self.token(index + 1);
        let before_name = next.starts_with(char::is_alphabetic);
        match self.token(index) {
            "class" | "namespace" | "using" | "new" | "delete" | "constexpr" => before_name,
            "template" | "static_cast" | "reinterpret_cast" => next == "<",
            "public" | "private" | "std" => next == ":",
            "extern" => next == "\"C\"",
            _ => false,
        }
    }
}

fn is_keyword(word: &str) -> bool {
    let keywords = "char const do double else enum extern float goto inline int long return short \
                    signed static struct typedef union unsigned void volatile _Atomic _Bool";
    keywords.split(' ').any(|keyword| keyword == word)
}

fn check_token(token: &Token) -> Result<(), Diagnostic> {
    let message = match token.kind {
        Kind::Stray if token.text.contains(['"', '\'']) => "this quote is never closed".to_owned(),
        _ if token.kind == Kind::Stray || token.is("#") || token.is("##") => {
            format!("stray character `{}`", token.text.escape_default())
        }
        _ => return Ok(()),
    };
    Err(Diagnostic::at(token.span, message))
}

/// How many of the first tokens are an attribute, an alignment or the like, which we ignore.
fn decoration_length(tokens: &[Token]) -> usize {
    let second = tokens.get(1).map_or("", |token| &token.text);
    let (open, close) = match (&*tokens[0].text, second) {
        ("__extension__", _) => return 1,
        ("[", "[") => ("[", "]"),
        (
            "__attribute__" | "__attribute" | "__declspec" | "_Alignas" | "alignas" | "_Pragma"
            | "_Static_assert",
            "(",
        ) => ("(", ")"),
        _ => return 0,
    };
    let mut depth = 0;
    let end = tokens.iter().position(|token| {
        depth += i32::from(token.is(open)) - i32::from(token.is(close));
        depth == 0 && token.is(close)
    });
    // One that is never closed loses only its name, so that the bracket is reported.
    end.map_or(1, |end| end + 1)
}

#[cfg(test)]
impl Unit {
    pub(super) fn spelling(&self) -> &str {
        let start = self
            .origins
            .first()
            .map_or(self.text.len(), |first| first.0);
        self.text[start..].trim_end()
    }
}
