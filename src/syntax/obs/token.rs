//! The tokens of an `.obs` file.

use std::ops::Range;

use logos::{Lexer, Logos};

const MAX_NESTING: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Logos)]
#[logos(error = Fault)]
#[logos(skip r"[ \t\n\r\f\v\u{a0}]+")]
#[logos(skip(r"//[^\n]*", allow_greedy = true))]
#[logos(skip(r"/\*", skip_block_comment))]
pub(crate) enum Token<'s> {
    #[regex("[A-Za-z_][A-Za-z0-9_]*")]
    Name(&'s str),
    #[regex("-?[0-9][A-Za-z0-9_]*", number)]
    Number(i32),
    #[token("observer")]
    Observer,
    #[token("calls")]
    Calls,
    #[token("track")]
    Track,
    #[token("initial")]
    Initial,
    #[token("bad")]
    Bad,
    #[token("on")]
    On,
    #[token("if")]
    If,
    #[token("nests")]
    Nests,
    #[token("waits")]
    Waits,
    #[token("defers")]
    Defers,
    #[token("recycles")]
    Recycles,
    #[token("optimistic")]
    Optimistic,
    #[token("starts")]
    Starts,
    #[token("allocates")]
    Allocates,
    #[token("reads")]
    Reads,
    #[token("scans")]
    Scans,
    #[token("interrupts")]
    Interrupts,
    #[token("{")]
    OpenBrace,
    #[token("}")]
    CloseBrace,
    #[token("(")]
    OpenParen,
    #[token(")")]
    CloseParen,
    #[token(",")]
    Comma,
    #[token(";")]
    Semicolon,
    #[token("->")]
    Arrow,
    #[token("==")]
    Equal,
    #[token("!=")]
    NotEqual,
    #[token("&&")]
    And,
    #[token("||")]
    Or,
    #[token("!")]
    Not,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Fault {
    #[default]
    #[error("unexpected character")]
    Stray,
    #[error("this comment is never closed")]
    OpenComment,
    #[error("expected a decimal number that fits in 32 bits, with no leading zero")]
    Number,
    #[error("this guard is nested over {MAX_NESTING} deep")]
    TooDeep,
}

#[derive(Debug)]
pub(crate) struct LexError {
    pub(crate) fault: Fault,
    pub(crate) range: Range<u32>,
}

fn skip_block_comment<'s>(lexer: &mut Lexer<'s, Token<'s>>) -> Result<(), Fault> {
    let length = lexer.remainder().find("*/").ok_or(Fault::OpenComment)?;
    lexer.bump(length + "*/".len());
    Ok(())
}

fn number<'s>(lexer: &Lexer<'s, Token<'s>>) -> Result<i32, Fault> {
    let digits = lexer.slice().trim_start_matches('-');
    // C reads `010` as eight.
    if digits.len() > 1 && digits.starts_with('0') {
        return Err(Fault::Number);
    }
    lexer.slice().parse().map_err(|_| Fault::Number)
}

/// The tokens with their places. Refuses deep nesting, which would overflow later passes' stack.
pub(super) fn tokens(text: &str) -> impl Iterator<Item = Result<(u32, Token<'_>, u32), LexError>> {
    let (mut brackets, mut negations) = (0_usize, 0);
    Token::lexer(text).spanned().map(move |(token, range)| {
        let (start, end) = (range.start as u32, range.end as u32);
        let error = |fault| LexError {
            fault,
            range: start..end,
        };
        let token = token.map_err(error)?;
        negations = if token == Token::Not {
            negations + 1
        } else {
            0
        };
        match token {
            Token::OpenParen => brackets += 1,
            Token::CloseParen => brackets = brackets.saturating_sub(1),
            _ => {}
        }
        if brackets + negations > MAX_NESTING {
            return Err(error(Fault::TooDeep));
        }
        Ok((start, token, end))
    })
}
