//! Macro definition and expansion (C11 6.10.3).

use std::rc::Rc;

use super::token::{Kind, Token, first_token, spelling};
use crate::c::{MAX_NESTING, too_deep};
use crate::collections::{Map, Set};
use crate::source::{Diagnostic, Sources, Span};

/// How many tokens all expansions together may handle. A long token counts for several.
const MAX_WORK: usize = 1_000_000;

struct Macro {
    /// The position of each parameter, or `None` if the macro takes no brackets.
    parameters: Option<Map<Rc<str>, usize>>,
    variadic: bool,
    body: Vec<Token>,
}

enum Pending {
    Token(Token),
    /// The end of this macro's expansion, after which it may expand again.
    End(Rc<str>),
}

#[derive(Default)]
pub(super) struct Macros {
    defined: Map<Rc<str>, Rc<Macro>>,
    expanding: Set<Rc<str>>,
    work: usize,
    counter: u32,
}

impl Macros {
    pub(super) fn is_defined(&self, name: &str) -> bool {
        self.defined.contains_key(name) || matches!(name, "__LINE__" | "__FILE__" | "__COUNTER__")
    }

    pub(super) fn undefine(&mut self, name: &str) {
        self.defined.remove(name);
    }

    /// Takes what follows `#define`.
    pub(super) fn define(&mut self, line: &[Token], directive: Span) -> Result<(), Diagnostic> {
        let Some((name, rest)) = line.split_first().filter(|(t, _)| t.kind == Kind::Name) else {
            return Err(Diagnostic::at(directive, "`#define` needs a name"));
        };
        let definition = match rest.first() {
            Some(open) if open.is("(") && !open.follows_space => function_like(&rest[1..])
                .ok_or_else(|| {
                    let message = format!("the parameters of macro `{}` are malformed", name.text);
                    Diagnostic::at(name.span, message)
                })?,
            _ => Macro {
                parameters: None,
                variadic: false,
                body: rest.to_vec(),
            },
        };
        let ends = [definition.body.first(), definition.body.last()];
        if let Some(paste) = ends.into_iter().flatten().find(|token| token.is("##")) {
            let message = "`##` needs a token on each side";
            return Err(Diagnostic::at(paste.span, message));
        }
        self.defined.insert(name.text.clone(), Rc::new(definition));
        Ok(())
    }

    pub(super) fn expand(
        &mut self,
        tokens: &[Token],
        sources: &Sources,
    ) -> Result<Vec<Token>, Diagnostic> {
        self.expand_at(tokens, sources, 0)
    }

    fn expand_at(
        &mut self,
        tokens: &[Token],
        sources: &Sources,
        depth: usize,
    ) -> Result<Vec<Token>, Diagnostic> {
        let mut pending: Vec<_> = tokens.iter().rev().cloned().map(Pending::Token).collect();
        let mut output = Vec::with_capacity(tokens.len());
        while let Some(token) = self.next(&mut pending) {
            let expands = token.kind == Kind::Name && !token.frozen;
            let Some(definition) = self.defined.get(&token.text).filter(|_| expands).cloned()
            else {
                output.push(self.dynamic(token, sources));
                continue;
            };
            if depth > MAX_NESTING {
                return Err(too_deep(token.span));
            }
            let mut call = Call {
                name: &token,
                span: token.span,
                arguments: Vec::new(),
            };
            if definition.parameters.is_some() {
                match self.next(&mut pending) {
                    Some(open) if open.is("(") => {
                        self.collect_arguments(&definition, &mut call, &mut pending)?;
                    }
                    other => {
                        pending.extend(other.map(Pending::Token));
                        output.push(token);
                        continue;
                    }
                }
            }
            let expansion = self.substitute(&definition, &call, sources, depth)?;
            self.expanding.insert(token.text.clone());
            pending.push(Pending::End(token.text));
            pending.extend(expansion.into_iter().rev().map(Pending::Token));
        }
        Ok(output)
    }

    fn next(&mut self, pending: &mut Vec<Pending>) -> Option<Token> {
        loop {
            match pending.pop()? {
                Pending::End(name) => {
                    self.expanding.remove(&name);
                }
                Pending::Token(mut token) => {
                    token.frozen |= self.expanding.contains(&token.text);
                    return Some(token);
                }
            }
        }
    }

    /// Replaces the macros whose value depends on where they stand.
    fn dynamic(&mut self, token: Token, sources: &Sources) -> Token {
        let number = match &*token.text {
            "__LINE__" => sources.line(token.span),
            "__COUNTER__" => {
                self.counter += 1;
                self.counter - 1
            }
            "__FILE__" => return string(&sources.file(token.span.file).name, token.span),
            _ => return token,
        };
        Token::new(Kind::Number, &number.to_string(), token.span)
    }

    fn charge(&mut self, tokens: &[Token], call: &Call) -> Result<(), Diagnostic> {
        let weights = tokens.iter().map(|token| 1 + token.text.len() / 16);
        self.work += weights.sum::<usize>().max(1);
        if self.work > MAX_WORK {
            let message = "macros expand to over 1,000,000 tokens";
            return Err(Diagnostic::at(call.span, message)
                .with_help("look for macros that each use the next one several times"));
        }
        Ok(())
    }

    fn collect_arguments(
        &mut self,
        definition: &Macro,
        call: &mut Call,
        pending: &mut Vec<Pending>,
    ) -> Result<(), Diagnostic> {
        let wanted = definition.parameters.as_ref().map_or(0, Map::len);
        let name = &call.name.text;
        let mut current = Vec::new();
        let mut depth = 0;
        let close = loop {
            let Some(token) = self.next(pending) else {
                let message = format!("the arguments of macro `{name}` are never closed");
                return Err(Diagnostic::at(call.span, message)
                    .with_help("add the `)`, and keep directives out of a macro's arguments"));
            };
            let takes_the_rest = definition.variadic && call.arguments.len() + 1 == wanted;
            match &*token.text {
                ")" if depth == 0 => break token.span,
                "," if depth == 0 && !takes_the_rest => {
                    call.arguments.push(std::mem::take(&mut current));
                    continue;
                }
                "(" if depth == MAX_NESTING => return Err(too_deep(token.span)),
                "(" => depth += 1,
                ")" => depth -= 1,
                _ => {}
            }
            self.charge(std::slice::from_ref(&token), call)?;
            current.push(token);
        };
        if wanted > 0 || !current.is_empty() || !call.arguments.is_empty() {
            call.arguments.push(current);
        }
        if definition.variadic && call.arguments.len() + 1 == wanted {
            call.arguments.push(Vec::new());
        }
        if close.file == call.span.file {
            call.span.end = call.span.end.max(close.end);
        }
        let given = call.arguments.len();
        if given != wanted {
            let message = format!("macro `{name}` takes {wanted} arguments, but gets {given}");
            return Err(Diagnostic::at(call.span, message));
        }
        Ok(())
    }

    fn substitute(
        &mut self,
        definition: &Macro,
        call: &Call,
        sources: &Sources,
        depth: usize,
    ) -> Result<Vec<Token>, Diagnostic> {
        let position = |token: &Token| definition.parameters.as_ref()?.get(&token.text).copied();
        let is_rest = |index| definition.variadic && index + 1 == call.arguments.len();
        let mut expanded: Vec<Option<Vec<Token>>> = vec![None; call.arguments.len()];
        let mut output: Vec<Token> = Vec::new();
        let (mut pastes, mut left_is_empty) = (false, false);
        let mut body = definition.body.iter().peekable();
        self.charge(&[], call)?;
        while let Some(token) = body.next() {
            if token.is("##") {
                pastes = true;
                continue;
            }
            let stringified = body.peek().filter(|_| token.is("#"));
            let mut piece = if let Some(index) = stringified.and_then(|next| position(next)) {
                body.next();
                vec![string(&spelling(&call.arguments[index]), call.span)]
            } else if let Some(index) = position(token) {
                let argument = &call.arguments[index];
                if pastes && is_rest(index) && output.last().is_some_and(|last| last.is(",")) {
                    // GNU C: `, ## __VA_ARGS__` loses its comma if nothing follows.
                    output.truncate(output.len() - usize::from(argument.is_empty()));
                    pastes = false;
                    argument.clone()
                } else if pastes || body.peek().is_some_and(|next| next.is("##")) {
                    argument.clone()
                } else if let Some(done) = &expanded[index] {
                    done.clone()
                } else {
                    let done = self.expand_at(argument, sources, depth + 1)?;
                    expanded[index].insert(done).clone()
                }
            } else {
                vec![Token {
                    span: call.span,
                    ..token.clone()
                }]
            };
            if let Some(first) = piece.first_mut() {
                first.follows_space = token.follows_space;
                if let Some(left) = output.pop_if(|_| pastes && !left_is_empty) {
                    *first = paste(&left, first, call.span)?;
                }
            }
            self.charge(&piece, call)?;
            left_is_empty = piece.is_empty() && (left_is_empty || !pastes);
            pastes = false;
            output.append(&mut piece);
        }
        if let Some(first) = output.first_mut() {
            first.follows_space = call.name.follows_space;
        }
        Ok(output)
    }
}

/// One use of a macro.
struct Call<'a> {
    name: &'a Token,
    span: Span,
    arguments: Vec<Vec<Token>>,
}

/// Takes what follows the `(` of a definition.
fn function_like(tokens: &[Token]) -> Option<Macro> {
    let close = tokens.iter().position(|token| token.is(")"))?;
    let mut parameters = Map::default();
    let mut variadic = false;
    for parameter in tokens[..close].split(|t| t.is(",")).filter(|_| close > 0) {
        let name = match parameter {
            _ if variadic => return None,
            [dots] if dots.is("...") => "__VA_ARGS__".into(),
            [name] if name.kind == Kind::Name => name.text.clone(),
            [name, dots] if name.kind == Kind::Name && dots.is("...") => name.text.clone(),
            _ => return None,
        };
        variadic = parameter.last()?.is("...");
        if parameters.insert(name, parameters.len()).is_some() {
            return None;
        }
    }
    Some(Macro {
        parameters: Some(parameters),
        variadic,
        body: tokens[close + 1..].to_vec(),
    })
}

fn string(text: &str, span: Span) -> Token {
    let escaped = text.replace('\\', "\\\\").replace('"', "\\\"");
    Token::new(Kind::Quoted, &format!("\"{escaped}\""), span)
}

fn paste(left: &Token, right: &Token, span: Span) -> Result<Token, Diagnostic> {
    let text = format!("{}{}", left.text, right.text);
    match first_token(&text) {
        (kind, length) if length == text.len() => Ok(Token {
            follows_space: left.follows_space,
            ..Token::new(kind, &text, span)
        }),
        _ => Err(Diagnostic::at(
            span,
            format!("`##` makes `{text}`, which is not one token"),
        )),
    }
}
