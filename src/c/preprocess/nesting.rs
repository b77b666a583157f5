//! Refuses, before parsing, what would overflow the parser's stack or make it backtrack for ever.
//!
//! The parser recurses on brackets, and also on chains that have none: `!!x`, `a = b = c`,
//! `else if`. It remembers bracketed expressions, at the price of a copy for each level, but reads
//! a bracketed type several times over, so its time is exponential in the nesting of types.

use super::token::{Kind, Token};
use crate::c::{MAX_NESTING, too_deep};
use crate::collections::Set;
use crate::source::Diagnostic;

/// The most operators and `else` branches around any token.
const MAX_CHAIN: usize = 2_000;
/// A bound on the tokens that the parser reads again or copies.
const MAX_REPEATED: usize = 4_000_000;
/// How often the parser may read a bracket that is part of a type, for each time around it.
const TYPE_READINGS: usize = 6;

const TYPE_WORDS: &str = "\
void char short int long float double signed unsigned struct union enum const volatile restrict \
register typeof _Atomic _Bool _Complex";

/// What is known inside one pair of brackets.
#[derive(Default)]
struct Level {
    /// Statements that are open here without braces, and prefix operators in a row.
    nested: usize,
    operators: usize,
    /// Keywords, labels and `?` since the last complete statement.
    links: usize,
    in_type: bool,
    /// Sums over the levels around this one.
    outer_nesting: usize,
    outer_chain: usize,
    copies: usize,
    readings: usize,
}

pub(super) fn check(
    tokens: &[&Token],
    is_standard_type: impl Fn(&str) -> bool,
) -> Result<(), Diagnostic> {
    let mut type_words: Set<&str> = TYPE_WORDS.split(' ').collect();
    let mut outer: Vec<(Level, &Token)> = Vec::new();
    let mut level = Level {
        readings: 1,
        ..Level::default()
    };
    let (mut prefixes, mut repeated) = (0, 0);
    let mut typedef_depth = None;
    for (index, &token) in tokens.iter().enumerate() {
        let text_at = |index: usize| tokens.get(index).map_or("", |token| &*token.text);
        let (previous, next) = (text_at(index.wrapping_sub(1)), text_at(index + 1));
        let is_prefix = matches!(
            &*token.text,
            "!" | "~" | "-" | "+" | "*" | "&" | "++" | "--"
        );
        prefixes = if is_prefix { prefixes + 1 } else { 0 };
        match &*token.text {
            "(" | "[" | "{" => {
                let is_record = |word| matches!(word, "struct" | "union");
                let opens_type = match &*token.text {
                    "(" => {
                        type_words.contains(next)
                            || is_standard_type(next)
                            || next.starts_with("__typeof")
                            || previous.contains("typeof")
                    }
                    "[" => level.in_type,
                    _ => false,
                };
                let opens_record = token.is("{")
                    && (is_record(previous) || is_record(text_at(index.wrapping_sub(2))));
                let factor = if opens_type {
                    TYPE_READINGS
                } else {
                    1 + usize::from(opens_record)
                };
                level.operators += 1;
                let inner = Level {
                    in_type: opens_type || (level.in_type && token.is("(")),
                    outer_nesting: level.outer_nesting + level.nested.max(1),
                    outer_chain: level.outer_chain + level.operators + level.links,
                    copies: level.copies + usize::from(!token.is("{")),
                    readings: level.readings * factor,
                    ..Level::default()
                };
                outer.push((std::mem::replace(&mut level, inner), token));
            }
            ")" | "]" | "}" => {
                let pairs = |open: &Token| {
                    ["()", "[]", "{}"]
                        .iter()
                        .any(|pair| pair.starts_with(&*open.text) && pair.ends_with(&*token.text))
                };
                let Some((around, _)) = outer.pop().filter(|(_, open)| pairs(open)) else {
                    let message = format!("this `{}` closes nothing", token.text);
                    return Err(Diagnostic::at(token.span, message));
                };
                level = around;
                // After `(T){..}` comes an operator, and the expression goes on.
                let starts_statement =
                    next.starts_with(|c: char| c.is_alphabetic() || "_{".contains(c));
                if token.is("}") && starts_statement {
                    level.end_statement(next);
                }
            }
            ";" => {
                typedef_depth.take_if(|depth| *depth == outer.len());
                level.end_statement(next);
            }
            "," => level.operators = 0,
            "typedef" => typedef_depth = typedef_depth.or(Some(outer.len())),
            "if" | "while" | "for" | "do" | "switch" => {
                level.nested += 1;
                level.links += 1;
            }
            "?" | ":" => level.links += 1,
            _ if token.kind == Kind::Punctuator || token.is("sizeof") => level.operators += 1,
            // Too many names only make the estimate more cautious.
            name if typedef_depth.is_some() && token.kind == Kind::Name => {
                type_words.insert(name);
            }
            _ => {}
        }
        if level.outer_nesting + level.nested.saturating_sub(1) + prefixes > MAX_NESTING {
            return Err(too_deep(token.span));
        }
        if level.outer_chain + level.operators + level.links > MAX_CHAIN {
            let message = "this chain of operators or branches is over 2,000 long";
            return Err(Diagnostic::at(token.span, message).with_help("split it into statements"));
        }
        repeated += level.readings - 1 + level.copies;
        if repeated > MAX_REPEATED {
            let message = "types and brackets are nested too deeply to parse in good time";
            return Err(Diagnostic::at(token.span, message)
                .with_help("name the inner parts with `typedef` or variables"));
        }
    }
    match outer.last() {
        Some((_, open)) => Err(Diagnostic::at(
            open.span,
            format!("this `{}` is never closed", open.text),
        )),
        None => Ok(()),
    }
}

impl Level {
    fn end_statement(&mut self, next: &str) {
        self.nested = 0;
        self.operators = 0;
        if !matches!(next, "else" | "while") {
            self.links = 0;
        }
    }
}
