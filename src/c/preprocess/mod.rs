//! The preprocessor: from a file and its headers to one [`Unit`] of plain C.

mod condition;
mod headers;
mod macros;
mod nesting;
#[cfg(test)]
mod tests;
mod token;
mod unit;

use std::io;
use std::path::{Component, Path, PathBuf};
use std::rc::Rc;

use self::macros::Macros;
use self::token::{Kind, Token, spelling, tokenize};
pub(crate) use self::unit::Unit;
use super::{MAX_NESTING, too_deep};
use crate::collections::{Map, Set};
use crate::source::{Diagnostic, FileId, Sources, Span};

/// Gives the bytes of an included file.
pub(crate) type Reader<'a> = dyn FnMut(&Path) -> io::Result<Vec<u8>> + 'a;

type Tokenized = (FileId, Rc<[Token]>);

const MAX_INCLUDES: usize = 10_000;
/// The most text that a file and its headers may have, counting a header each time it is included.
const MAX_TEXT: usize = 16 << 20;

/// Preprocesses `file`. Headers are sought beside the file that includes them, then beside `file`.
pub(crate) fn preprocess(
    sources: &mut Sources,
    file: FileId,
    read: &mut Reader,
) -> Result<Unit, Diagnostic> {
    let tokens: Rc<[Token]> = tokenize(&sources.file(file).text, file)?.into();
    let path = normalized(Path::new(&sources.file(file).name));
    let mut preprocessor = Preprocessor {
        sources,
        read,
        main: file,
        macros: Macros::default(),
        files: Map::from_iter([(path, (file, tokens.clone()))]),
        once: Set::default(),
        known: Set::default(),
        open: Vec::new(),
        includes: 0,
        text: 0,
        output: Vec::new(),
        readings: Vec::new(),
    };
    preprocessor.define_all(headers::PREDEFINED)?;
    preprocessor.file(file, &tokens)?;
    Unit::new(file, &preprocessor.output, preprocessor.readings)
}

struct Preprocessor<'a, 'r> {
    sources: &'a mut Sources,
    read: &'a mut Reader<'r>,
    main: FileId,
    macros: Macros,
    files: Map<PathBuf, Tokenized>,
    /// Files with `#pragma once`.
    once: Set<FileId>,
    /// The standard headers seen so far.
    known: Set<String>,
    /// The chain of files being read.
    open: Vec<FileId>,
    includes: usize,
    text: usize,
    output: Vec<Token>,
    readings: Vec<String>,
}

/// An `#if` that is not closed yet.
struct Conditional {
    span: Span,
    active: bool,
    /// No later branch may be taken.
    decided: bool,
    had_else: bool,
}

impl Preprocessor<'_, '_> {
    fn define_all(&mut self, lines: &str) -> Result<(), Diagnostic> {
        let tokens = tokenize(lines, self.main)?;
        tokens
            .chunk_by(|_, next| !next.starts_line)
            .try_for_each(|line| self.macros.define(line, line[0].span))
    }

    fn file(&mut self, file: FileId, mut tokens: &[Token]) -> Result<(), Diagnostic> {
        let starts_directive = |token: &Token| token.starts_line && token.is("#");
        let mut conditionals: Vec<Conditional> = Vec::new();
        self.open.push(file);
        while let Some((first, rest)) = tokens.split_first() {
            let active = conditionals.last().is_none_or(|inner| inner.active);
            let length = if starts_directive(first) {
                let length = rest.iter().take_while(|token| !token.starts_line).count();
                if let Some((name, line)) = rest[..length].split_first()
                    && !self.conditional(name, line, &mut conditionals)?
                    && active
                {
                    self.directive(name, line)?;
                }
                length + 1
            } else {
                let length = tokens.iter().take_while(|t| !starts_directive(t)).count();
                if active {
                    let expanded = self.macros.expand(&tokens[..length], self.sources)?;
                    self.output.extend(expanded);
                }
                length
            };
            tokens = &tokens[length..];
        }
        self.open.pop();
        match conditionals.last() {
            Some(open) => Err(Diagnostic::at(open.span, "this `#if` has no `#endif`")),
            None => Ok(()),
        }
    }

    /// Handles `#if` and its relatives, and says whether the directive was one of them.
    fn conditional(
        &mut self,
        name: &Token,
        line: &[Token],
        open: &mut Vec<Conditional>,
    ) -> Result<bool, Diagnostic> {
        match &*name.text {
            "if" | "ifdef" | "ifndef" => {
                if open.len() == MAX_NESTING {
                    return Err(too_deep(name.span));
                }
                let outer = open.last().is_none_or(|outer| outer.active);
                let active = outer && self.holds(name, line)?;
                open.push(Conditional {
                    span: name.span,
                    active,
                    decided: active || !outer,
                    had_else: false,
                });
            }
            "elif" | "elifdef" | "elifndef" | "else" | "endif" => {
                let closes = name.is("endif");
                let Some(mut inner) = open.pop().filter(|inner| closes || !inner.had_else) else {
                    let message = format!("this `#{}` belongs to no `#if`", name.text);
                    return Err(Diagnostic::at(name.span, message));
                };
                if !closes {
                    inner.had_else = name.is("else");
                    inner.active = !inner.decided && (inner.had_else || self.holds(name, line)?);
                    inner.decided |= inner.active;
                    open.push(inner);
                }
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn holds(&mut self, directive: &Token, line: &[Token]) -> Result<bool, Diagnostic> {
        if directive.text.ends_with("def") {
            let defined = self.macros.is_defined(macro_name(directive, line)?);
            return Ok(defined != directive.text.ends_with("ndef"));
        }
        let line = self.resolve_queries(line)?;
        let line = self.macros.expand(&line, self.sources)?;
        condition::holds(&self.resolve_queries(&line)?, directive.span)
    }

    /// Replaces each `defined` and `__has_include` by its answer.
    fn resolve_queries(&mut self, mut line: &[Token]) -> Result<Vec<Token>, Diagnostic> {
        let mut resolved = Vec::new();
        while let Some((token, rest)) = line.split_first() {
            let answer;
            (answer, line) = match rest {
                [open, name, close, after @ ..]
                    if token.is("defined") && open.is("(") && close.is(")") =>
                {
                    (self.macros.is_defined(&name.text), after)
                }
                [_, after @ ..] if token.is("defined") => {
                    (self.macros.is_defined(macro_name(token, rest)?), after)
                }
                [open, inside @ ..] if token.is("__has_include") && open.is("(") => {
                    let length = inside.iter().take_while(|t| !t.is(")")).count();
                    let (name, _) = header_name(&inside[..length], token.span)?;
                    let found = headers::macros(&name, false).is_some()
                        || self.find(&name, token.span)?.is_some();
                    (found, inside.get(length + 1..).unwrap_or_default())
                }
                _ => {
                    resolved.push(token.clone());
                    line = rest;
                    continue;
                }
            };
            let digit = if answer { "1" } else { "0" };
            resolved.push(Token::new(Kind::Number, digit, token.span));
        }
        Ok(resolved)
    }

    fn directive(&mut self, name: &Token, line: &[Token]) -> Result<(), Diagnostic> {
        match &*name.text {
            "define" => return self.macros.define(line, name.span),
            "include" => return self.include(line, name.span),
            "undef" => self.macros.undefine(macro_name(name, line)?),
            "pragma" => match line.first().map(|word| &*word.text) {
                Some("once") => {
                    self.once.insert(name.span.file);
                }
                Some(word @ ("push_macro" | "pop_macro" | "omp")) => {
                    let message = format!("`#pragma {word}` is not supported");
                    return Err(Diagnostic::at(name.span, message)
                        .with_help("write what it does with `#define`, `#undef` or atomics"));
                }
                _ => {}
            },
            "error" => {
                let message = format!("`#error` is reached: {}", spelling(line));
                return Err(Diagnostic::at(name.span, message));
            }
            "warning" | "line" | "ident" => {}
            // The line markers of text that was preprocessed before.
            _ if name.kind == Kind::Number => {}
            other => {
                let message = format!("unknown directive `#{other}`");
                return Err(Diagnostic::at(name.span, message));
            }
        }
        Ok(())
    }

    fn include(&mut self, line: &[Token], span: Span) -> Result<(), Diagnostic> {
        let (name, local) = match line.first() {
            Some(first) if first.kind == Kind::Name => {
                header_name(&self.macros.expand(line, self.sources)?, span)?
            }
            _ => header_name(line, span)?,
        };
        if headers::is_cplusplus(&name) {
            let message = format!("`{name}` is a C++ header, and C++ is not supported");
            return Err(Diagnostic::at(span, message).with_help(unit::INSTEAD_OF_CPLUSPLUS));
        }
        let known = headers::macros(&name, self.macros.is_defined("NDEBUG"));
        let may_be_a_file = known.is_none() || (local && !headers::is_tmr(&name));
        if may_be_a_file && let Some((file, tokens)) = self.find(&name, span)? {
            return self.include_file(file, &tokens, span);
        }
        if known.is_none() && local {
            return Err(Diagnostic::at(span, format!("cannot find `{name}`"))
                .with_help("put it beside this file, or give its path from here"));
        }
        if self.known.is_empty() {
            self.define_all(headers::COMMON)?;
        }
        // Only `assert.h` means something new each time.
        if self.known.insert(name.clone()) || name == "assert.h" {
            match known {
                Some(lists) => lists.iter().try_for_each(|list| self.define_all(list))?,
                None => self
                    .readings
                    .push(format!("the unknown header `<{name}>` is read as empty")),
            }
        }
        Ok(())
    }

    fn include_file(&mut self, file: FileId, tokens: &[Token], at: Span) -> Result<(), Diagnostic> {
        if self.once.contains(&file) {
            return Ok(());
        }
        let header = self.sources.file(file);
        // A guarded header may well be entered a second time, but it then includes nothing.
        if self.open.iter().filter(|&&open| open == file).count() > 2 {
            let message = format!("`{}` includes itself, in a cycle", header.name);
            return Err(
                Diagnostic::at(at, message).with_help("add an include guard or `#pragma once`")
            );
        }
        if self.open.len() > MAX_NESTING {
            return Err(too_deep(at));
        }
        self.text += header.text.len();
        if self.text > MAX_TEXT {
            return Err(Diagnostic::at(at, "the included text is over 16 MiB"));
        }
        self.file(file, tokens)
    }

    fn find(&mut self, name: &str, at: Span) -> Result<Option<Tokenized>, Diagnostic> {
        self.includes += 1;
        if self.includes > MAX_INCLUDES {
            return Err(Diagnostic::at(at, "there are over 10,000 inclusions"));
        }
        for beside in [at.file, self.main] {
            let includer = Path::new(&self.sources.file(beside).name);
            let path = includer.parent().unwrap_or(includer).join(name);
            let key = normalized(&path);
            if let Some(found) = self.files.get(&key) {
                return Ok(Some(found.clone()));
            }
            let bytes = match (self.read)(&path) {
                Ok(bytes) => bytes,
                Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
                Err(error) => {
                    return Err(Diagnostic::at(at, format!("cannot read `{name}`: {error}")));
                }
            };
            let added = self.sources.add(&path.to_string_lossy(), &bytes);
            let file = added.map_err(|error| Diagnostic {
                span: error.span.or(Some(at)),
                ..error
            })?;
            let found = (file, tokenize(&self.sources.file(file).text, file)?.into());
            return Ok(Some(self.files.entry(key).or_insert(found).clone()));
        }
        Ok(None)
    }
}

fn macro_name<'a>(directive: &Token, line: &'a [Token]) -> Result<&'a str, Diagnostic> {
    match line.first() {
        Some(name) if name.kind == Kind::Name => Ok(&name.text),
        _ => Err(Diagnostic::at(
            directive.span,
            format!("`{}` needs the name of a macro", directive.text),
        )),
    }
}

/// The name, and whether it stands in quotes.
fn header_name(tokens: &[Token], directive: Span) -> Result<(String, bool), Diagnostic> {
    let text = spelling(tokens);
    let between = |open, close| text.strip_prefix(open)?.strip_suffix(close);
    match (between('"', '"'), between('<', '>')) {
        (Some(name), _) => Ok((name.to_owned(), true)),
        (_, Some(name)) => Ok((name.to_owned(), false)),
        _ => Err(Diagnostic::at(directive, "expected `\"file\"` or `<file>`")),
    }
}

/// Resolves `.` and `..`, so that a file is recognised under any of its names.
fn normalized(path: &Path) -> PathBuf {
    let mut result = PathBuf::new();
    for part in path.components() {
        match part {
            Component::CurDir => {}
            Component::ParentDir if result.file_name().is_some() => {
                result.pop();
            }
            _ => result.push(part),
        }
    }
    result
}
