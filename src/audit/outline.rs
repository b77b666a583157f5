//! The functions and statements of a well-formed program, as ranges of its tokens.
//!
//! Edits are made to the text, so that a mutant keeps its comments and can be read and run.

use std::ops::Range;

/// A range of indices of tokens.
pub(super) type Tokens = Range<usize>;

/// Replaces these tokens by this text. An empty range inserts before its start.
pub(super) type Edit = (Tokens, String);

pub(super) struct Outline<'a> {
    text: &'a str,
    /// The bytes of each token.
    tokens: Vec<Range<usize>>,
    pub(super) functions: Vec<Function>,
    /// The declarations of the fields of each struct.
    pub(super) structs: Vec<Vec<Tokens>>,
    pub(super) declarations: Vec<Declaration<'a>>,
}

pub(super) struct Function {
    pub(super) tokens: Tokens,
    pub(super) name: usize,
    pub(super) body: Statement,
}

pub(super) struct Statement {
    pub(super) tokens: Tokens,
    pub(super) form: Form,
    /// What is between the brackets of an `if` or a `while`.
    pub(super) condition: Option<Tokens>,
    pub(super) children: Vec<Statement>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    Simple,
    Block,
    Atomic,
    If,
    While,
    DoWhile,
    For,
}

/// A variable, a parameter or a field.
pub(super) struct Declaration<'a> {
    pub(super) name: &'a str,
    /// As in `Node*` or `bool`.
    pub(super) ty: String,
    pub(super) token: usize,
    pub(super) is_field: bool,
    /// The index of the function to which it is local.
    pub(super) function: Option<usize>,
}

const PAIRS: [&str; 11] = [
    "->", "==", "!=", "<=", ">=", "&&", "||", "++", "--", "+=", "::",
];

fn is_word_character(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}

fn tokenize(text: &str) -> Vec<Range<usize>> {
    let mut tokens = Vec::new();
    let mut at = 0;
    while let Some(first) = text[at..].chars().next() {
        let rest = &text[at..];
        let through = |end: &str| rest.find(end).map_or(rest.len(), |i| i + end.len());
        let (length, is_token) = if rest.starts_with("//") {
            (through("\n"), false)
        } else if rest.starts_with("/*") {
            (through("*/"), false)
        } else if is_word_character(first) {
            let end = rest.find(|c| !is_word_character(c));
            (end.unwrap_or(rest.len()), true)
        } else if PAIRS.iter().any(|pair| rest.starts_with(pair)) {
            (2, true)
        } else {
            (first.len_utf8(), !first.is_whitespace())
        };
        if is_token {
            tokens.push(at..at + length);
        }
        at += length;
    }
    tokens
}

impl Statement {
    /// Itself and all the statements inside it, outermost first.
    pub(super) fn descendants(&self) -> Vec<&Self> {
        let inner = self.children.iter().flat_map(Self::descendants);
        std::iter::once(self).chain(inner).collect()
    }
}

impl<'a> Outline<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        let mut outline = Self {
            text,
            tokens: tokenize(text),
            functions: Vec::new(),
            structs: Vec::new(),
            declarations: Vec::new(),
        };
        let mut at = 0;
        while at < outline.tokens.len() {
            at = outline.read_item(at);
        }
        outline.declarations = outline.find_declarations();
        outline
    }

    /// The text of a token; empty past the end.
    pub(super) fn token(&self, index: usize) -> &'a str {
        let bytes = self.tokens.get(index);
        bytes.map_or("", |bytes| &self.text[bytes.clone()])
    }

    pub(super) fn token_count(&self) -> usize {
        self.tokens.len()
    }

    pub(super) fn is_name(&self, index: usize) -> bool {
        let starts_name = |c: char| c.is_ascii_alphabetic() || c == '_';
        self.token(index).starts_with(starts_name)
    }

    pub(super) fn text(&self, tokens: &Tokens) -> &'a str {
        &self.text[self.bytes(tokens)]
    }

    pub(super) fn line(&self, token: usize) -> usize {
        1 + self.text[..self.tokens[token].start].matches('\n').count()
    }

    fn bytes(&self, tokens: &Tokens) -> Range<usize> {
        let first = self.tokens.get(tokens.start);
        let start = first.map_or(self.text.len(), |token| token.start);
        if tokens.is_empty() {
            start..start
        } else {
            start..self.tokens[tokens.end - 1].end
        }
    }

    /// The text after edits that do not overlap.
    pub(super) fn edited(&self, mut edits: Vec<Edit>) -> String {
        edits.sort_by_key(|(tokens, _)| (tokens.start, tokens.end));
        let mut result = String::new();
        let mut copied = 0;
        for (tokens, replacement) in &edits {
            let bytes = self.bytes(tokens);
            result += &self.text[copied..bytes.start];
            result += replacement;
            copied = bytes.end;
        }
        result + &self.text[copied..]
    }

    /// The index of the bracket that closes the one at `open`.
    pub(super) fn closing(&self, open: usize) -> usize {
        let mut depth = 0;
        let closes = |&at: &usize| {
            match self.token(at) {
                "(" | "{" | "[" => depth += 1,
                ")" | "}" | "]" => depth -= 1,
                _ => {}
            }
            depth == 0
        };
        let closing = (open..self.tokens.len()).find(closes);
        closing.expect("brackets are balanced")
    }

    /// The parts between those separators that are in no bracket.
    pub(super) fn split(&self, tokens: &Tokens, separators: &[&str]) -> Vec<Tokens> {
        let mut parts = Vec::new();
        let (mut start, mut at) = (tokens.start, tokens.start);
        while at < tokens.end {
            if separators.contains(&self.token(at)) {
                parts.push(start..at);
                start = at + 1;
            } else if matches!(self.token(at), "(" | "{" | "[") {
                at = self.closing(at);
            }
            at += 1;
        }
        parts.push(start..tokens.end);
        parts
    }

    /// The declaration that the name at `token` refers to.
    pub(super) fn declaration_of(&self, token: usize) -> Option<&Declaration<'a>> {
        self.visible_at(token)
            .find(|declaration| declaration.name == self.token(token))
    }

    /// The fields if `token` follows an arrow, and otherwise the variables in scope, latest first.
    pub(super) fn visible_at(&self, token: usize) -> impl Iterator<Item = &Declaration<'a>> {
        let function = self.function_at(token);
        let is_field = token > 0 && self.token(token - 1) == "->";
        self.declarations.iter().rev().filter(move |it| {
            it.is_field == is_field
                && (it.function.is_none() || it.function == function && it.token <= token)
        })
    }

    fn function_at(&self, token: usize) -> Option<usize> {
        let mut functions = self.functions.iter();
        functions.position(|function| function.tokens.contains(&token))
    }

    fn find(&self, from: usize, wanted: &[&str]) -> usize {
        let found = (from..self.tokens.len()).find(|&at| wanted.contains(&self.token(at)));
        found.expect("the program is well formed")
    }

    /// Reads one top-level item, and returns where the next starts.
    fn read_item(&mut self, start: usize) -> usize {
        let first = self.find(start, &[";", "(", "{"]);
        match self.token(first) {
            "(" => {
                let body = self.statement(self.closing(first) + 1);
                let end = body.tokens.end;
                self.functions.push(Function {
                    tokens: start..end,
                    name: first - 1,
                    body,
                });
                end
            }
            "{" => {
                let close = self.closing(first);
                if self.token(start) == "struct" {
                    let mut fields = self.split(&(first + 1..close), &[";"]);
                    fields.pop();
                    self.structs.push(fields);
                }
                close + 1
            }
            _ => first + 1,
        }
    }

    fn statement(&self, start: usize) -> Statement {
        let brackets = |open: usize| open + 1..self.closing(open);
        let mut children = Vec::new();
        let mut child = |at: usize| {
            let statement = self.statement(at);
            let end = statement.tokens.end;
            children.push(statement);
            end
        };
        let (form, condition, end) = match self.token(start) {
            "{" => {
                let mut at = start + 1;
                while self.token(at) != "}" {
                    at = child(at);
                }
                (Form::Block, None, at + 1)
            }
            "atomic" => (Form::Atomic, None, child(start + 1)),
            "if" => {
                let condition = brackets(start + 1);
                let mut end = child(condition.end + 1);
                if self.token(end) == "else" {
                    end = child(end + 1);
                }
                (Form::If, Some(condition), end)
            }
            "while" => {
                let condition = brackets(start + 1);
                let end = child(condition.end + 1);
                (Form::While, Some(condition), end)
            }
            "do" => {
                let condition = brackets(child(start + 1) + 1);
                let end = condition.end + 2;
                (Form::DoWhile, Some(condition), end)
            }
            "for" => (Form::For, None, child(brackets(start + 1).end + 1)),
            _ => (Form::Simple, None, self.find(start, &[";"]) + 1),
        };
        Statement {
            tokens: start..end,
            form,
            condition,
            children,
        }
    }

    fn find_declarations(&self) -> Vec<Declaration<'a>> {
        let all = 0..self.tokens.len();
        let mut types = vec!["data_t", "bool", "int", "void", "List"];
        let named = all.clone().filter(|&at| {
            matches!(self.token(at), "struct" | "enum")
                || self.token(at + 1) == "*" && self.token(at).starts_with(char::is_uppercase)
        });
        types.extend(named.map(|at| match self.token(at) {
            "struct" | "enum" => self.token(at + 1),
            client_type => client_type,
        }));

        let mut declarations = Vec::new();
        for start in all.filter(|&at| types.contains(&self.token(at))) {
            let mut ty = self.token(start).to_owned();
            let mut at = start + 1;
            if ty == "List" {
                at = self.find(start, &[">"]) + 1;
            } else if self.token(at) == "*" {
                ty.push('*');
            }
            loop {
                while matches!(self.token(at), "*" | "&") {
                    at += 1;
                }
                let is_variable = self.is_name(at) && self.token(at + 1) != "(";
                if !is_variable || types.contains(&self.token(at)) {
                    break;
                }
                let mut fields = self.structs.iter().flatten();
                declarations.push(Declaration {
                    name: self.token(at),
                    ty: ty.clone(),
                    token: at,
                    is_field: fields.any(|field| field.contains(&at)),
                    function: self.function_at(at),
                });
                if self.token(at + 1) != "," {
                    break;
                }
                at += 2;
            }
        }
        declarations
    }
}
