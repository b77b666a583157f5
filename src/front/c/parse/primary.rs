//! Names, constants, strings and brackets.

use std::rc::Rc;

use super::Parser;
use crate::front::c::entities::{Binding, Traits};
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::{Extent, is_name, literal};
use crate::front::c::tree::{Expr, ExprKind, StatementKind};
use crate::front::c::types::{Kind, Length, Prototype, Ty};
use crate::ir::Word;

/// Compilers know what these return even with no declaration.
#[rustfmt::skip]
const YIELD_POINTERS: [&str; 9] = [
    "malloc", "calloc", "realloc", "aligned_alloc", "alloca", "memcpy", "memmove", "memset",
    "__builtin_assume_aligned",
];

/// These keep their prefix: without it, the name is free for a function of the user's.
#[rustfmt::skip]
const ONLY_BUILT_IN: [&str; 5] = ["assume", "assume_aligned", "prefetch", "trap", "unreachable"];

impl Parser<'_, '_> {
    pub(super) fn primary(&mut self) -> Result<Expr> {
        let (first, token) = (self.at, self.peek());
        if token.len() > 1 && token.ends_with('"') {
            return self.string();
        }
        if self.eat("(") {
            let inner = if self.peek() == "{" {
                self.nested(Self::statement_expression)?
            } else {
                self.nested(Self::expression)?
            };
            self.expect(")")?;
            return Ok(Expr {
                at: self.since(first),
                ..inner
            });
        }
        if token
            .trim_start_matches('.')
            .starts_with(|it: char| it.is_ascii_digit())
        {
            self.at += 1;
            return self.numeral(token, Extent::at(first));
        }
        if token.len() > 2 && token.ends_with('\'') {
            self.at += 1;
            return self.character(token, Extent::at(first));
        }
        if !is_name(token) || self.starts_type(0) {
            return Err(self.expected("an expression"));
        }
        self.at += 1;
        if (token.starts_with("__") || token == "_Generic")
            && self.peek() == "("
            && let Some(builtin) = self.nested(|this| this.builtin(token, first))?
        {
            return Ok(builtin);
        }
        self.named(first)
    }

    /// What the name at that token means.
    pub(super) fn named(&mut self, token: u32) -> Result<Expr> {
        let (name, at) = (self.code.tokens.text(token), Extent::at(token));
        let is_call = self.code.tokens.text(token + 1) == "(";
        let plain = name.strip_prefix("__builtin_");
        let plain = plain
            .filter(|it| !ONLY_BUILT_IN.contains(it))
            .unwrap_or(name);
        let id = match self.lookup(name) {
            Some(Binding::Constant(value, ty)) => return Ok(self.number(value, ty, at)),
            Some(Binding::Variable(id)) => {
                let ty = self.function().body.variables[id].ty;
                return self.node(ExprKind::Variable(id), ty, at);
            }
            Some(Binding::Entity(id)) => id,
            None if is_call && !matches!(name, "if" | "while" | "for" | "switch" | "return") => {
                if let Some(cause) = self
                    .function
                    .as_ref()
                    .and_then(|_| self.code.broken_with(name))
                {
                    return Err(cause);
                }
                let prototype = Prototype {
                    result: if YIELD_POINTERS.contains(&plain) {
                        Ty::ADDRESS
                    } else {
                        Ty::INT
                    },
                    parameters: Vec::new(),
                    takes_more: true,
                };
                let ty = self.types().add(Kind::Function(Rc::new(prototype)));
                let id = self.add_entity(plain, at, ty, Traits::empty());
                self.code.units[self.unit]
                    .ordinary
                    .insert(name, Binding::Entity(id));
                id
            }
            _ => return self.predefined(name, token),
        };
        if matches!(
            self.code.types.array(self.code.entities[id].ty),
            Some((_, Length::Unknown))
        ) {
            let depth = self.depth;
            self.code.initializer_within(id, depth)?;
        }
        self.node(ExprKind::Entity(id), self.code.entities[id].ty, at)
    }

    fn predefined(&mut self, name: &str, token: u32) -> Result<Expr> {
        let at = Extent::at(token);
        match (name, &self.function) {
            ("__func__" | "__FUNCTION__" | "__PRETTY_FUNCTION__", Some(function)) => {
                let name = self.code.entities[function.id].name.clone();
                self.text_node(name.into_bytes(), at)
            }
            ("true" | "false", _) if self.code.target.is_c23 => {
                Ok(self.number((name == "true").into(), Ty::BOOL, at))
            }
            ("nullptr", _) if self.code.target.is_c23 => Ok(self.number(0, Ty::ADDRESS, at)),
            _ => Err(self.unknown("name", token)),
        }
    }

    fn numeral(&mut self, token: &str, at: Extent) -> Result<Expr> {
        let Some(it) = literal::integer(token) else {
            let digits = token.trim_end_matches(['f', 'F']);
            let is_single = digits.len() < token.len();
            let ty = self.types().add(Kind::Float(if is_single { 4 } else { 8 }));
            let number = if is_single {
                digits.parse::<f32>().map(f64::from)
            } else {
                digits.parse()
            };
            return match number {
                _ if !token.contains(['.', 'e', 'E', 'p', 'P']) => Err(Fault::invalid(
                    at,
                    "this is not a number of at most 64 bits",
                )),
                Ok(number) => self.node(ExprKind::Float(number), ty, at),
                Err(_) => self.unsupported("this floating-point constant", ty, at),
            };
        };
        let words = [
            Word::signed(4),
            Word::unsigned(4),
            Word::LONG,
            Word::ADDRESS,
        ];
        let fits = |word: &Word| {
            let is_allowed = if word.signed {
                !it.is_unsigned
            } else {
                it.is_unsigned || !it.is_decimal
            };
            is_allowed
                && (word.bytes == 8 || it.longs == 0)
                && u128::from(it.value) < 1 << (word.bits() - u32::from(word.signed))
        };
        let word = words.into_iter().find(fits);
        // GCC and Clang give such a number different types.
        let word = word.ok_or_else(|| {
            Fault::unsupported(at, "a decimal number above `LONG_MAX` with no `u`")
        })?;
        let ty = self.types().add(Kind::Integer(word, it.longs == 2));
        Ok(self.number(it.value.into(), ty, at))
    }

    fn character(&mut self, token: &str, at: Extent) -> Result<Expr> {
        match literal::bytes(token).as_deref() {
            Some(&[byte]) if self.code.target.char_is_signed => {
                Ok(self.number((byte as i8).into(), Ty::INT, at))
            }
            Some(bytes @ [_, ..]) if bytes.len() <= 4 => {
                let value = bytes
                    .iter()
                    .fold(0_i32, |value, byte| value << 8 | i32::from(*byte));
                Ok(self.number(value.into(), Ty::INT, at))
            }
            _ => self.unsupported("a wide character", Ty::INT, at),
        }
    }

    /// Adjacent strings. `None` if one is wide.
    fn string_bytes(&mut self) -> Option<Vec<u8>> {
        let mut bytes = Some(Vec::new());
        while self.peek().len() > 1 && self.peek().ends_with('"') {
            match (&mut bytes, literal::bytes(self.next())) {
                (Some(bytes), Some(more)) => bytes.extend(more),
                _ => bytes = None,
            }
        }
        bytes
    }

    pub(super) fn text(&mut self) -> Result<String> {
        let first = self.at;
        let bytes = self.string_bytes().filter(|_| self.at > first);
        Ok(String::from_utf8_lossy(&bytes.ok_or_else(|| self.expected("a string"))?).into_owned())
    }

    fn string(&mut self) -> Result<Expr> {
        let first = self.at;
        match self.string_bytes() {
            Some(bytes) => self.text_node(bytes, self.since(first)),
            None => self.unsupported("a wide string", Ty::ADDRESS, self.since(first)),
        }
    }

    fn text_node(&mut self, mut bytes: Vec<u8>, at: Extent) -> Result<Expr> {
        bytes.push(0);
        let element = self.char_type();
        let ty = self
            .types()
            .add(Kind::Array(element, Length::Fixed(bytes.len() as u32)));
        self.node(ExprKind::Text(bytes), ty, at)
    }

    fn statement_expression(&mut self) -> Result<Expr> {
        let first = self.at;
        if self.function.is_none() {
            return Err(Fault::invalid(
                self.here(),
                "statements belong in a function",
            ));
        }
        let block = self.compound()?;
        let ty = match block.statements.last().map(|last| &last.kind) {
            Some(StatementKind::Evaluate(last)) => last.ty,
            _ => Ty::VOID,
        };
        self.node(ExprKind::Statements(block), ty, self.since(first))
    }
}
