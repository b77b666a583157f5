//! The tokens of a `.prog` file.

use logos::{Lexer, Logos};

use super::tree::too_deep;
use crate::source::{Diagnostic, FileId, MAX_NESTING, Span, lookalike, unexpected_character};

/// Four times the limit on statements, as a `for` has two semicolons and a brace of its own.
const MAX_STATEMENT_ENDS: usize = 400_000;
/// Bounds the parser's stack, which grows before the tree can tell that it is too deep.
const MAX_TOKENS_PER_STATEMENT: usize = 20_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Logos)]
#[logos(error = Fault)]
#[logos(skip r"[ \t\n\f\v]+")]
#[logos(skip(r"//[^\n]*", allow_greedy = true))]
#[logos(skip(r"/\*", skip_block_comment))]
#[rustfmt::skip]
pub(crate) enum Token {
    #[regex("[A-Za-z_][A-Za-z0-9_]*")] Name,
    #[regex("[0-9][A-Za-z0-9_.]*")] Number,

    #[token("struct")] Struct,
    #[token("enum")] Enum,
    #[token("typedef")] Typedef,
    #[token("shared")] Shared,
    #[token("threadlocal")] #[token("thread_local")] #[token("_Thread_local")] ThreadLocal,
    #[token("atomic")] Atomic,
    #[token("const")] #[token("constexpr")] Const,
    #[token("volatile")] #[token("inline")] Decoration,
    #[token("static")] Static,
    #[token("if")] If,
    #[token("else")] Else,
    #[token("while")] While,
    #[token("do")] Do,
    #[token("for")] For,
    #[token("break")] Break,
    #[token("continue")] Continue,
    #[token("return")] Return,
    #[token("new")] New,
    #[token("delete")] Delete,

    #[token("{")] OpenBrace,
    #[token("}")] CloseBrace,
    #[token("(")] OpenParen,
    #[token(")")] CloseParen,
    #[token("[")] OpenSquare,
    #[token("]")] CloseSquare,
    #[token(",")] Comma,
    #[token(";")] Semicolon,
    #[token(":")] Colon,
    #[token("::")] Scope,
    #[token("?")] Question,
    #[token(".")] Dot,
    #[token("->")] Arrow,
    #[token("=")] Assign,
    #[token("+=")] PlusAssign,
    #[token("-=")] MinusAssign,
    #[token("*=")] StarAssign,
    #[token("/=")] SlashAssign,
    #[token("%=")] PercentAssign,
    #[token("++")] Increment,
    #[token("--")] Decrement,
    #[token("==")] Equal,
    #[token("!=")] NotEqual,
    #[token("<")] Less,
    #[token("<=")] LessOrEqual,
    #[token(">")] Greater,
    #[token(">=")] GreaterOrEqual,
    #[token("&&")] And,
    #[token("||")] Or,
    #[token("!")] Not,
    #[token("&")] Ampersand,
    #[token("+")] Plus,
    #[token("-")] Minus,
    #[token("*")] Star,
    #[token("/")] Slash,
    #[token("%")] Percent,

    // Only their neighbours tell these apart from other tokens.
    /// The `*` that is any truth value.
    Choice,
    /// The `(` of a cast.
    OpenCast,
    /// `List` before `<`.
    List,
    /// `static_cast` or `reinterpret_cast`.
    NamedCast,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Fault {
    #[default]
    Stray,
    OpenComment,
}

/// A token and the bytes that it covers.
#[derive(Clone, Copy, Debug)]
pub(super) struct Lexeme {
    pub(super) token: Token,
    pub(super) start: u32,
    pub(super) end: u32,
}

impl Lexeme {
    pub(super) fn text(self, text: &str) -> &str {
        &text[self.start as usize..self.end as usize]
    }

    pub(super) fn span(self, file: FileId) -> Span {
        let Self { start, end, .. } = self;
        Span { file, start, end }
    }
}

fn skip_block_comment(lexer: &mut Lexer<Token>) -> Result<(), Fault> {
    let length = lexer.remainder().find("*/").ok_or(Fault::OpenComment)?;
    lexer.bump(length + "*/".len());
    Ok(())
}

/// Splits the text into tokens, and refuses early what is far past the limits.
pub(super) fn lex(text: &str, file: FileId) -> Result<Vec<Lexeme>, Diagnostic> {
    let mut lexemes = Vec::new();
    let (mut braces, mut parens) = (0_usize, 0_usize);
    let (mut statement_ends, mut statement_length) = (0, 0);
    for (token, range) in Token::lexer(text).spanned() {
        let (start, end) = (range.start as u32, range.end as u32);
        let span = Span { file, start, end };
        let token = token.map_err(|fault| match fault {
            Fault::Stray => stray(text, span),
            Fault::OpenComment => {
                Diagnostic::at(span, "this comment is never closed").with_help("end it with `*/`")
            }
        })?;
        statement_length += 1;
        match token {
            Token::OpenBrace => braces += 1,
            Token::CloseBrace => braces = braces.saturating_sub(1),
            Token::OpenParen => parens += 1,
            Token::CloseParen => parens = parens.saturating_sub(1),
            _ => {}
        }
        if matches!(token, Token::Semicolon | Token::OpenBrace) {
            (statement_ends, statement_length) = (statement_ends + 1, 0);
        }
        // The braces of a function, and the brackets of an `if` or a call, are not nested yet.
        if braces.max(parens) > MAX_NESTING + 1 {
            return Err(too_deep(span));
        }
        if statement_length > MAX_TOKENS_PER_STATEMENT {
            let message = "this statement is nested over 200 deep, or has over 20,000 tokens";
            return Err(Diagnostic::at(span, message));
        }
        if statement_ends > MAX_STATEMENT_ENDS {
            return Err(Diagnostic::at(
                span,
                "the program has over 100,000 statements",
            ));
        }
        lexemes.push(Lexeme { token, start, end });
    }
    Ok(lexemes)
}

/// The error for the character at which `at` starts.
fn stray(text: &str, at: Span) -> Diagnostic {
    let character = text[at.start as usize..].chars().next().unwrap_or(' ');
    let end = at.start + character.len_utf8() as u32;
    let error = Diagnostic::at(Span { end, ..at }, unexpected_character(character));
    let help = match character {
        '#' => "there is no preprocessor: write `const int N = 2;`, or name the file `.c`",
        '"' | '\'' => "there are no strings or characters",
        '“' | '”' | '‘' | '’' => {
            "it is a smart quote, and there are no strings or characters"
        }
        '|' | '^' | '~' => "there are no operators on bits: a mark is a `bool` field",
        '@' | '$' | '§' | '\\' => "if it is markup from a LaTeX listing, remove it",
        '!'..='~' => return error,
        _ => lookalike(character)
            .unwrap_or("outside comments, a program is written in printable ASCII"),
    };
    error.with_help(help)
}

/// The value of a [`Token::Number`].
pub(super) fn number(digits: &str, span: Span) -> Result<i32, Diagnostic> {
    let value = match digits.strip_prefix("0x") {
        Some(hexadecimal) => i32::from_str_radix(hexadecimal, 16).ok(),
        // C reads `010` as eight.
        None if digits.len() > 1 && digits.starts_with('0') => None,
        None => digits.parse().ok(),
    };
    let message = "expected a whole number that fits in an `int`, with no leading zero or suffix";
    value.ok_or_else(|| Diagnostic::at(span, message))
}
