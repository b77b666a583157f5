//! Settles what a token means where that takes more than the parser's one token of lookahead, and
//! drops the words of C that mean nothing here.

use super::token::{Lexeme, Token};
use crate::collections::Set;
use crate::source::{Diagnostic, FileId};

pub(super) fn settle(text: &str, file: FileId, raw: &[Lexeme]) -> Result<Vec<Lexeme>, Diagnostic> {
    let value_types = value_type_names(text, raw);
    let mut settled: Vec<Lexeme> = Vec::with_capacity(raw.len());
    let mut depth = 0_usize;
    for (position, &lexeme) in raw.iter().enumerate() {
        let rest = &raw[position + 1..];
        let previous = settled.last().map(|previous| previous.token);
        let next = rest.first().map(|next| next.token);
        let refuse = |(message, help): (&str, &str)| {
            Err(Diagnostic::at(lexeme.span(file), message).with_help(help))
        };
        match lexeme.token {
            Token::OpenBrace | Token::OpenParen => depth += 1,
            Token::CloseBrace | Token::CloseParen => depth = depth.saturating_sub(1),
            _ => {}
        }
        let token = match lexeme.token {
            Token::Decoration => continue,
            Token::Const
                if depth > 0 || ends_type(previous) || previous == Some(Token::Typedef) =>
            {
                continue;
            }
            Token::Static if depth == 0 => continue,
            Token::Static => {
                return refuse((
                    "only top-level variables outlive a call",
                    "move it to the top level",
                ));
            }
            Token::Star if !ends_type(previous) && next.is_some_and(follows_condition) => {
                Token::Choice
            }
            Token::OpenParen if may_cast(previous) && is_cast(text, rest, &value_types) => {
                Token::OpenCast
            }
            Token::Name => match (lexeme.text(text), next) {
                ("List", Some(Token::Less)) => Token::List,
                ("static_cast" | "reinterpret_cast", Some(Token::Less)) => Token::NamedCast,
                ("class", Some(Token::Name)) if previous == Some(Token::Enum) => continue,
                (word, Some(next)) => match foreign_construct(word, next) {
                    Some(refusal) => return refuse(refusal),
                    None => Token::Name,
                },
                (_, None) => Token::Name,
            },
            token => token,
        };
        settled.push(Lexeme { token, ..lexeme });
        // The paper's listings leave this semicolon out.
        if matches!(token, Token::Break | Token::Continue) && next == Some(Token::CloseBrace) {
            settled.push(Lexeme {
                token: Token::Semicolon,
                start: lexeme.end,
                end: lexeme.end,
            });
        }
    }
    Ok(settled)
}

fn ends_type(token: Option<Token>) -> bool {
    matches!(token, Some(Token::Name | Token::Star))
}

fn follows_condition(token: Token) -> bool {
    use Token::{And, CloseParen, Colon, Comma, Equal, NotEqual, Or, Question, Semicolon};
    matches!(
        token,
        CloseParen | Semicolon | Comma | Question | Colon | And | Or | Equal | NotEqual
    )
}

/// Whether a `(` after this token opens an expression, and not a call or a condition.
fn may_cast(previous: Option<Token>) -> bool {
    !matches!(
        previous,
        Some(Token::Name | Token::If | Token::While | Token::For)
    )
}

/// Whether `rest`, which follows a `(`, starts with a type and a `)`.
fn is_cast(text: &str, rest: &[Lexeme], value_types: &Set<&str>) -> bool {
    let is_word = |lexeme: &&Lexeme| {
        !matches!(
            lexeme.token,
            Token::Const | Token::Decoration | Token::Struct | Token::Enum
        )
    };
    let mut rest = rest.iter().filter(is_word).peekable();
    let Some(name) = rest.next().filter(|name| name.token == Token::Name) else {
        return false;
    };
    let stars = std::iter::from_fn(|| rest.next_if(|it| it.token == Token::Star)).count();
    let mut rest = rest.map(|lexeme| lexeme.token);
    let (close, operand) = (rest.next(), rest.next());
    let starts_operand = matches!(
        operand,
        Some(Token::Name | Token::Number | Token::OpenParen | Token::Not | Token::New)
    );
    close == Some(Token::CloseParen)
        && (stars > 0 || starts_operand && value_types.contains(name.text(text)))
}

/// The names that may be a whole type, with no `*`: built in, or of an enum or a `typedef`.
fn value_type_names<'s>(text: &'s str, raw: &[Lexeme]) -> Set<&'s str> {
    let mut names: Set<_> = ["void", "bool", "int", "data_t"].into_iter().collect();
    let (mut in_typedef, mut braces) = (false, 0_usize);
    for pair in raw.windows(2) {
        match (pair[0].token, pair[1].token) {
            (Token::Enum, Token::Name) => names.extend([pair[1].text(text)]),
            (Token::Typedef, _) => in_typedef = true,
            (Token::OpenBrace, _) => braces += 1,
            (Token::CloseBrace, _) => braces = braces.saturating_sub(1),
            (Token::Name, Token::Semicolon) if in_typedef && braces == 0 => {
                names.insert(pair[0].text(text));
                in_typedef = false;
            }
            _ => {}
        }
    }
    names
}

/// The cause and the help for a construct of C or C++ that programs do not have.
fn foreign_construct(word: &str, next: Token) -> Option<(&'static str, &'static str)> {
    Some(match (word, next) {
        ("goto", Token::Name) => (
            "there is no `goto`",
            "use a loop with `break` and `continue`",
        ),
        ("switch", Token::OpenParen) => ("there is no `switch`", "use `if` and `else if`"),
        ("sizeof", _) => ("there is no `sizeof`", "allocate a node with `new Node()`"),
        ("class" | "union" | "namespace", Token::Name) | ("template", Token::Less) => (
            "there are no classes, unions, namespaces or templates",
            "write a `struct` for the nodes, and top-level variables and functions",
        ),
        ("std", Token::Scope) | ("_Atomic", _) => (
            "there is no standard library",
            "every shared variable and field is atomic already: use `=` and `CAS(&place, old, new)`",
        ),
        ("unsigned" | "signed" | "long" | "short", Token::Name) => (
            "the only type of numbers is `int`",
            "write `int` for a small number, or `data_t` for a client's value",
        ),
        _ => return None,
    })
}
