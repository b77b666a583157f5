//! Parses C and checks its types, in one pass by recursive descent.
//!
//! The declarations of a unit are read at once, but bodies and initialisers are skipped by their
//! brackets until they are needed. What compilers accept with a warning is accepted.

mod assembly;
mod attribute;
mod builtin;
mod convert;
mod declaration;
mod declarator;
mod expression;
mod initializer;
mod operator;
mod primary;
mod specifier;
mod statement;
mod tagged;

use std::ops::Range;
use std::rc::Rc;

use super::entities::{Binding, Code, Definition, EntityId, Names};
use super::fault::{Fault, Result};
use super::tokens::{Extent, Home, is_name};
use super::tree::{BlockId, Body, Initializer, LabelId};
use super::types::{Ty, Types};
use crate::collections::Map;
use crate::source::{MAX_NESTING, lookalike, suggest, unexpected_character};

/// What a token of a body costs in memory once it is parsed, roughly.
const BYTES_PER_TOKEN: usize = 100;

struct Parser<'a, 'c> {
    code: &'c mut Code<'a>,
    unit: usize,
    start: u32,
    at: u32,
    end: u32,
    /// The open scopes inside the file's, outermost first.
    scopes: Vec<Names<'a>>,
    depth: usize,
    steps: u32,
    function: Option<Function<'a>>,
}

/// The function whose body is being parsed.
struct Function<'a> {
    id: EntityId,
    result: Ty,
    body: Body,
    block: BlockId,
    /// The function's labels, then those of each open `__label__`.
    labels: Vec<Map<&'a str, LabelId>>,
    placed_labels: usize,
    /// The token that names the target of each `goto`.
    jumps: Vec<(LabelId, u32)>,
    switches: Vec<statement::Cases>,
    loops: usize,
}

impl<'a> Code<'a> {
    /// Reads the declarations of one more unit, which has those ranges of tokens.
    pub(super) fn add_unit(&mut self, parts: [Range<u32>; 2]) -> Result<()> {
        self.units.push(Names::default());
        let unit = self.units.len() - 1;
        for tokens in parts {
            let mut parser = Parser::new(self, unit, tokens);
            while parser.at < parser.end {
                parser.top_level()?;
            }
        }
        Ok(())
    }

    /// The body of a function that has one.
    pub(super) fn body(&mut self, id: EntityId) -> Result<Rc<Body>> {
        let entity = &self.entities[id];
        let Some(Definition::Function {
            parameters,
            tokens,
            parsed,
        }) = entity.definition.clone()
        else {
            unreachable!("only a function with a body is parsed");
        };
        if let Some(body) = parsed {
            return Ok(body);
        }
        let unit = entity.unit;
        let body = Rc::new(Parser::new(self, unit, tokens).function_body(id, &parameters)?);
        if let Some(Definition::Function { parsed, .. }) = &mut self.entities[id].definition {
            *parsed = Some(body.clone());
        }
        Ok(body)
    }

    /// A variable's initialiser. Parsing it gives an array its length, if that was left out.
    pub(super) fn initializer(&mut self, id: EntityId) -> Result<Rc<Initializer>> {
        self.initializer_within(id, 0)
    }

    /// `depth` is that of the parser which needs it.
    fn initializer_within(&mut self, id: EntityId, depth: usize) -> Result<Rc<Initializer>> {
        let entity = &self.entities[id];
        let tokens = match &entity.definition {
            Some(Definition::Value {
                parsed: Some(it), ..
            }) => return Ok(it.clone()),
            Some(Definition::Value { tokens, .. }) => tokens.clone(),
            _ => return Ok(Rc::default()),
        };
        let (unit, mut ty) = (entity.unit, entity.ty);
        // An initialiser may name its own variable, which must not start this again.
        let unparsed = self.entities[id].definition.replace(Definition::Zero);
        let mut parser = Parser::new(self, unit, tokens.clone());
        parser.depth = depth + 1;
        let pieces = parser.initializer(&mut ty).and_then(|pieces| {
            (parser.at == parser.end)
                .then_some(pieces)
                .ok_or_else(|| parser.expected("`;`"))
        });
        self.entities[id].definition = unparsed;
        let pieces = Rc::new(pieces?);
        let parsed = Some(pieces.clone());
        self.entities[id].ty = ty;
        self.entities[id].definition = Some(Definition::Value { tokens, parsed });
        Ok(pieces)
    }

    /// The first declaration of the user's that could not be parsed.
    pub(super) fn first_broken(&self) -> Option<Fault> {
        let is_own = |it: &&(Range<u32>, Fault)| self.tokens.home(it.0.start) != Home::System;
        self.broken.iter().find(is_own).map(|it| it.1.clone())
    }

    /// The error of a declaration that could not be parsed, and that may have declared `name`.
    pub(super) fn broken_with(&self, name: &str) -> Option<Fault> {
        let names = |it: &&(Range<u32>, Fault)| it.0.clone().any(|at| self.tokens.text(at) == name);
        self.broken.iter().find(names).map(|it| it.1.clone())
    }
}

impl<'a, 'c> Parser<'a, 'c> {
    fn new(code: &'c mut Code<'a>, unit: usize, tokens: Range<u32>) -> Self {
        Self {
            code,
            unit,
            start: tokens.start,
            at: tokens.start,
            end: tokens.end,
            scopes: Vec::new(),
            depth: 0,
            steps: 0,
            function: None,
        }
    }

    fn types(&mut self) -> &mut Types {
        &mut self.code.types
    }

    /// Empty at the end.
    fn look(&self, ahead: u32) -> &'a str {
        let at = self.at + ahead;
        if at < self.end {
            self.code.tokens.text(at)
        } else {
            ""
        }
    }

    fn peek(&self) -> &'a str {
        self.look(0)
    }

    fn next(&mut self) -> &'a str {
        let token = self.peek();
        self.at = self.end.min(self.at + 1);
        token
    }

    fn eat(&mut self, token: &str) -> bool {
        let found = self.peek() == token;
        self.at += u32::from(found);
        found
    }

    fn expect(&mut self, token: &str) -> Result<()> {
        if self.eat(token) {
            return Ok(());
        }
        let mut error = self.expected(&format!("`{token}`"));
        // A missing semicolon belongs to the line before.
        if let (";", Fault::Invalid(complaint)) = (token, &mut error)
            && complaint.message.starts_with("expected")
        {
            complaint.at = Extent::at(self.at.saturating_sub(1));
            complaint.message = complaint.message.replacen(',', " after this,", 1);
        }
        Err(error)
    }

    fn name(&mut self) -> Result<&'a str> {
        if is_name(self.peek()) {
            return Ok(self.next());
        }
        Err(self.expected("a name"))
    }

    fn here(&self) -> Extent {
        Extent::at(self.at.min(self.end.saturating_sub(1)))
    }

    /// From `first` to the last token that was read.
    fn since(&self, first: u32) -> Extent {
        let last = self.at.saturating_sub(1).max(first);
        Extent { first, last }
    }

    fn expected(&self, what: &str) -> Fault {
        let (found, at) = (self.peek(), self.here());
        let Some(first) = found.chars().next() else {
            return Fault::invalid(at, format!("expected {what}, but the text ends"));
        };
        if let Some(help) = lookalike(first) {
            return Fault::invalid(at, unexpected_character(first)).with_help(help);
        }
        let error = Fault::invalid(at, format!("expected {what}, found `{found}`"));
        if found == ":" && self.look(1) == ":" || found == "<" && self.at > 0 {
            return error.with_help("if this is C++, tmr cannot read it");
        }
        error
    }

    /// Runs one level of the descent.
    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        // A function's braces and a statement's brackets are not nested yet.
        if self.depth > MAX_NESTING + 3 {
            return Err(Fault::too_deep(self.here()));
        }
        self.step()?;
        self.depth += 1;
        let result = parse(self);
        self.depth -= 1;
        result
    }

    fn step(&mut self) -> Result<()> {
        self.steps = self.steps.wrapping_add(1);
        if self.steps.is_multiple_of(1024) {
            let parsed = self.function.as_ref().map_or(0, |_| self.at - self.start);
            let bytes = self.code.tokens.bytes() + parsed as usize * BYTES_PER_TOKEN;
            self.code.limits.check(bytes)?;
        }
        Ok(())
    }

    /// Skips tokens until one of `stops` comes outside brackets.
    fn skip_to(&mut self, stops: &[&str]) -> Result<()> {
        let mut open = Vec::new();
        while !open.is_empty() || !stops.contains(&self.peek()) {
            match self.peek() {
                "(" | "[" | "{" if open.len() > 10 * MAX_NESTING => {
                    return Err(Fault::too_deep(self.here()));
                }
                "(" | "[" | "{" => open.push(self.at),
                ")" | "]" | "}" if open.pop().is_some() => {}
                "" if !open.is_empty() => {
                    let message =
                        format!("this `{}` is never closed", self.code.tokens.text(open[0]));
                    return Err(Fault::invalid(Extent::at(open[0]), message));
                }
                ")" | "]" | "}" | "" => return Err(self.expected(&format!("`{}`", stops[0]))),
                _ => {}
            }
            self.at += 1;
            self.step()?;
        }
        Ok(())
    }

    /// Skips `( ... )`.
    fn skip_brackets(&mut self) -> Result<()> {
        self.expect("(")?;
        self.skip_to(&[")"])?;
        self.expect(")")
    }

    fn visible(&self) -> impl Iterator<Item = &Names<'a>> {
        self.scopes
            .iter()
            .rev()
            .chain([&self.code.units[self.unit]])
    }

    fn innermost(&mut self) -> &mut Names<'a> {
        (self.scopes.last_mut()).unwrap_or(&mut self.code.units[self.unit])
    }

    fn lookup(&self, name: &str) -> Option<Binding> {
        self.visible()
            .find_map(|names| names.ordinary.get(name).copied())
    }

    fn unknown(&self, what: &str, token: u32) -> Fault {
        let name = self.code.tokens.text(token);
        let error = Fault::invalid(Extent::at(token), format!("unknown {what} `{name}`"));
        // Each lookup among the broken declarations takes as long as they are.
        if self.function.is_some()
            && let Some(cause) = self.code.broken_with(name)
        {
            return cause;
        }
        if matches!(
            name,
            "class" | "template" | "namespace" | "using" | "std" | "new"
        ) {
            return error.with_help("if this is C++, tmr cannot read it");
        }
        if matches!(name, "data_t" | "EMPTY" | "MIN_VAL" | "MAX_VAL") {
            return error.with_help("add `#include \"tmr.h\"`");
        }
        let known = self
            .visible()
            .flat_map(|names| names.ordinary.keys().copied());
        match suggest(name, known.filter(|_| self.code.broken.len() < 20)) {
            Some(nearest) => error.with_help(format!("did you mean `{nearest}`?")),
            None => error,
        }
    }
}
