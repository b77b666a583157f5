//! Words the parser's errors, and finds their likely cause.

use lalrpop_util::ParseError;

use super::token::{Lexeme, Token};
use crate::source::{Diagnostic, FileId, Span, suggest};

const KEYWORDS: [&str; 13] = [
    "struct",
    "enum",
    "shared",
    "threadlocal",
    "atomic",
    "if",
    "else",
    "while",
    "for",
    "return",
    "new",
    "delete",
    "typedef",
];

pub(super) fn explain(
    error: ParseError<u32, Token, Diagnostic>,
    text: &str,
    file: FileId,
    lexemes: &[Lexeme],
) -> Diagnostic {
    let (at, expected) = match error {
        ParseError::User { error } => return error,
        ParseError::UnrecognizedToken { token, expected } => (token.0, expected),
        ParseError::UnrecognizedEof { expected, .. } => (u32::MAX, expected),
        ParseError::ExtraToken { token: (at, ..) } | ParseError::InvalidToken { location: at } => {
            (at, Vec::new())
        }
    };
    let (before, rest) = lexemes.split_at(lexemes.partition_point(|lexeme| lexeme.start < at));
    let failure = Failure {
        text,
        file,
        before,
        expected: expected.iter().map(|it| it.trim_matches('"')).collect(),
    };
    match rest.first() {
        Some(&found) => failure.at_token(found),
        None => failure.at_end(),
    }
}

struct Failure<'a> {
    text: &'a str,
    file: FileId,
    /// The tokens that the parser has accepted.
    before: &'a [Lexeme],
    expected: Vec<&'a str>,
}

impl Failure<'_> {
    fn at_token(&self, found: Lexeme) -> Diagnostic {
        if let Some(error) = self
            .missing_semicolon(found)
            .or_else(|| self.misspelt_keyword())
        {
            return error;
        }
        let word = found.text(self.text);
        let message = format!("expected {}, found `{word}`", self.expectation());
        let error = Diagnostic::at(found.span(self.file), message);
        let previous = self.before.last().map(|previous| previous.token);
        let open = self.open_brackets();
        let help = match found.token {
            Token::CloseBrace if open.is_empty() => "this `}` closes nothing",
            Token::Ampersand if self.expects("&&") => "there are no operators on bits: write `&&`",
            Token::OpenSquare if previous == Some(Token::CloseSquare) => {
                "an array has one dimension"
            }
            Token::CloseSquare if previous == Some(Token::OpenSquare) => {
                "an array needs its length, and cannot be a parameter"
            }
            Token::Less if previous == Some(Token::Name) => "the only generic type is `List<T*>`",
            Token::Shared | Token::ThreadLocal | Token::Typedef if !open.is_empty() => {
                "this belongs at the top level: is a `}` missing above?"
            }
            Token::OpenParen if previous == Some(Token::Name) && self.expects("=") => {
                "functions are defined at the top level, and structs have no constructors or \
                 methods: is a `}` missing above?"
            }
            _ if open.is_empty() && self.expects("typedef") => {
                "statements belong in a function: is there a `}` too many above?"
            }
            _ if KEYWORDS.contains(&word) && self.expects("name") && !self.expects("number") => {
                "a keyword cannot be a name"
            }
            _ => return error,
        };
        error.with_help(help)
    }

    fn at_end(&self) -> Diagnostic {
        if let Some(open) = self.open_brackets().last() {
            let message = format!("this `{}` is never closed", open.text(self.text));
            return Diagnostic::at(open.span(self.file), message);
        }
        let message = format!("expected {}, but the file ends", self.expectation());
        Diagnostic {
            span: self.before.last().map(|last| last.span(self.file)),
            ..Diagnostic::new(message)
        }
    }

    fn expects(&self, token: &str) -> bool {
        self.expected.contains(&token)
    }

    fn missing_semicolon(&self, found: Lexeme) -> Option<Diagnostic> {
        let is_on_new_line = |previous: &Lexeme, next: &Lexeme| {
            self.text[previous.end as usize..next.start as usize].contains('\n')
        };
        let last = match self.before {
            // `leaveQ` and the first name of the next line have been read as a declaration.
            [.., first, second]
                if (first.token, second.token) == (Token::Name, Token::Name)
                    && is_on_new_line(first, second) =>
            {
                first
            }
            [.., last] if is_on_new_line(last, &found) || found.token == Token::CloseBrace => last,
            _ => return None,
        };
        let ends_statement = !matches!(
            last.token,
            Token::Semicolon | Token::OpenBrace | Token::CloseBrace
        );
        (ends_statement && self.expects(";") && !self.expects("if")).then(|| {
            let span = Span {
                start: last.end,
                ..last.span(self.file)
            };
            Diagnostic::at(span, "expected `;` at the end of this statement")
        })
    }

    /// A statement that fails soon after a first word which is nearly a keyword.
    fn misspelt_keyword(&self) -> Option<Diagnostic> {
        let ends = |it: &Lexeme| {
            matches!(
                it.token,
                Token::Semicolon | Token::OpenBrace | Token::CloseBrace
            )
        };
        let statement = self.before.rsplit(ends).next()?;
        let first = statement.first().filter(|it| it.token == Token::Name)?;
        let word = first.text(self.text);
        let is_call = statement
            .get(1)
            .is_some_and(|it| it.token == Token::OpenParen);
        let keyword = match statement {
            [.., last] if is_call && last.token == Token::CloseParen => {
                suggest(word, ["if", "while", "for"])
            }
            [_] => suggest(word, ["atomic", "else"]),
            [_, second] if second.token == Token::Name => suggest(word, KEYWORDS),
            _ => None,
        }?;
        // Short words are near each other by chance.
        (strsim::osa_distance(&word.to_lowercase(), keyword) <= 1).then(|| {
            Diagnostic::at(first.span(self.file), format!("unknown keyword `{word}`"))
                .with_help(format!("did you mean `{keyword}`?"))
        })
    }

    fn open_brackets(&self) -> Vec<Lexeme> {
        let mut open = Vec::new();
        for &lexeme in self.before {
            match lexeme.token {
                Token::OpenBrace | Token::OpenParen | Token::OpenCast | Token::OpenSquare => {
                    open.push(lexeme);
                }
                Token::CloseBrace | Token::CloseParen | Token::CloseSquare => _ = open.pop(),
                _ => {}
            }
        }
        open
    }

    /// What the parser expects, as a kind of phrase where it has many choices.
    fn expectation(&self) -> String {
        let phrases = [
            ("typedef", "a declaration"),
            ("if", "a statement"),
            ("new", "an expression"),
        ];
        if let Some((_, phrase)) = phrases.iter().find(|(token, _)| self.expects(token)) {
            return (*phrase).to_owned();
        }
        if self.expects("list") {
            return "a type".to_owned();
        }
        let mut tokens = self.expected.clone();
        if self.expects("->") || self.expects("&&") {
            // An operator may always follow an operand, but is seldom what is missing.
            tokens.retain(|token| [")", "]", "}", ";", ",", ":"].contains(token));
        } else if self.expects("name") {
            tokens.retain(|token| !["*", "&"].contains(token));
        }
        let mut words: Vec<_> = tokens
            .iter()
            .map(|&token| match token {
                "name" | "number" => format!("a {token}"),
                _ => format!("`{token}`"),
            })
            .collect();
        match words.pop() {
            None => "an operator".to_owned(),
            Some(last) if words.is_empty() => last,
            Some(last) => format!("{} or {last}", words.join(", ")),
        }
    }
}
