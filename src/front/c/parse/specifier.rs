//! The words that a declaration starts with.

use super::Parser;
use super::attribute::Attributes;
use crate::front::c::entities::{Binding, Traits};
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::is_name;
use crate::front::c::types::{Kind, Qualifiers, Ty};
use crate::ir::Word;

#[derive(Clone, Debug, Default)]
pub(super) struct Specifiers {
    /// `None` if the initialiser gives the type.
    pub(super) ty: Option<Ty>,
    pub(super) qualifiers: Qualifiers,
    pub(super) is_typedef: bool,
    pub(super) is_extern: bool,
    pub(super) attributes: Attributes,
}

/// The words of an arithmetic type, which may come in any order.
#[derive(Default)]
struct Words<'a> {
    base: Option<&'a str>,
    signed: Option<bool>,
    longs: u8,
    is_short: bool,
    is_complex: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Keyword {
    Base,
    Modifier,
    Qualifier(Qualifiers),
    Trait(Traits),
    /// It says nothing that matters here.
    Idle,
    /// It needs code of its own.
    Special,
}

pub(super) fn qualifier(word: &str) -> Option<Qualifiers> {
    match word {
        "const" | "__const" | "__const__" => Some(Qualifiers::CONST),
        "volatile" | "__volatile" | "__volatile__" => Some(Qualifiers::VOLATILE),
        "_Atomic" => Some(Qualifiers::ATOMIC),
        "restrict" | "__restrict" | "__restrict__" | "_Nonnull" | "_Nullable"
        | "_Null_unspecified" => Some(Qualifiers::empty()),
        _ => None,
    }
}

impl<'a> Parser<'a, '_> {
    fn keyword(&self, word: &str) -> Option<Keyword> {
        Some(match word {
            "void" | "char" | "int" | "float" | "double" | "_Bool" | "__int128" => Keyword::Base,
            "short" | "long" | "signed" | "__signed" | "__signed__" | "unsigned" | "_Complex"
            | "__complex__" => Keyword::Modifier,
            "static" => Keyword::Trait(Traits::STATIC),
            "inline" | "__inline" | "__inline__" => Keyword::Trait(Traits::INLINE),
            "_Thread_local" | "__thread" => Keyword::Trait(Traits::THREAD_LOCAL),
            "register" | "_Noreturn" => Keyword::Idle,
            "typedef" | "extern" | "auto" | "__auto_type" | "struct" | "union" | "enum"
            | "_Alignas" | "__typeof" | "__typeof__" | "__typeof_unqual__" | "__tmr_data"
            | "__attribute__" | "__attribute" => Keyword::Special,
            // Older programs and other compilers may declare these themselves.
            "_Float16" | "__fp16" | "__bf16" | "_Float32" | "_Float64" | "_Float32x"
            | "_Float64x" | "_Float128" | "__float128" | "__float80" | "__int128_t"
            | "__uint128_t" | "__builtin_va_list" | "typeof" | "bool" | "thread_local"
            | "alignas" | "constexpr" | "typeof_unqual" => return self.soft_keyword(word),
            _ => Keyword::Qualifier(qualifier(word)?),
        })
    }

    fn soft_keyword(&self, word: &str) -> Option<Keyword> {
        let keyword = match word {
            _ if self.lookup(word).is_some() => return None,
            "typeof" => Keyword::Special,
            _ if word.starts_with('_') => Keyword::Base,
            _ if !self.code.target.is_c23 => return None,
            "bool" => Keyword::Base,
            "thread_local" => Keyword::Trait(Traits::THREAD_LOCAL),
            "constexpr" => Keyword::Qualifier(Qualifiers::CONST),
            _ => Keyword::Special,
        };
        Some(keyword)
    }

    /// Whether the token that far ahead starts a declaration or the name of a type.
    pub(super) fn starts_type(&self, ahead: u32) -> bool {
        let word = self.look(ahead);
        is_name(word)
            && (self.keyword(word).is_some() || matches!(self.lookup(word), Some(Binding::Type(_))))
    }

    pub(super) fn specifiers(&mut self) -> Result<Specifiers> {
        let (mut it, mut words) = (Specifiers::default(), Words::default());
        let (first, mut is_inferred) = (self.at, false);
        loop {
            self.attributes(&mut it.attributes)?;
            let word = self.peek();
            let has_type = it.ty.is_some() || words.base.is_some() || words.is_modified();
            match self.keyword(word) {
                _ if word == "__extension__" => {}
                // As in `typedef float _Float32`, for a compiler that lacks the type.
                Some(Keyword::Base) if words.base.is_some() && word.starts_with('_') => break,
                Some(Keyword::Base) if words.base.is_some() || it.ty.is_some() => {
                    return Err(self.expected("`;` or a name"));
                }
                Some(Keyword::Base) => words.base = Some(word),
                Some(Keyword::Modifier) => words.add(word),
                Some(Keyword::Qualifier(_)) if word == "_Atomic" && self.look(1) == "(" => {
                    self.at += 2;
                    it.ty = Some(self.type_name()?.qualified(Qualifiers::ATOMIC));
                    self.expect(")")?;
                    continue;
                }
                Some(Keyword::Qualifier(qualifier)) => it.qualifiers |= qualifier,
                Some(Keyword::Trait(traits)) => it.attributes.traits |= traits,
                Some(Keyword::Idle) => {}
                Some(Keyword::Special) => {
                    is_inferred |=
                        word == "__auto_type" || word == "auto" && self.code.target.is_c23;
                    self.special_specifier(&mut it, has_type)?;
                    continue;
                }
                None => match self.lookup(word) {
                    Some(Binding::Type(ty))
                        if !has_type && (!is_inferred || self.look(1) != "=") =>
                    {
                        it.ty = Some(ty)
                    }
                    _ => break,
                },
            }
            self.at += 1;
        }
        if it.ty.is_none() && (words.base.is_some() || words.is_modified()) {
            it.ty = Some(self.arithmetic_type(&words));
        } else if it.ty.is_none() && !is_inferred {
            // Old programs leave `int` out, but a name that another follows was meant as a type.
            let next = self.look(1);
            if is_name(self.peek())
                && (is_name(next) && !next.starts_with("__attr")
                    || !matches!(next, "(" | "=" | ";" | "," | "["))
            {
                return Err(self.unknown("type", self.at));
            }
            if self.at == first && next != "(" {
                return Err(self.expected("a declaration"));
            }
            it.ty = Some(Ty::INT);
        }
        it.ty = it.ty.map(|ty| ty.qualified(it.qualifiers));
        Ok(it)
    }

    fn special_specifier(&mut self, it: &mut Specifiers, has_type: bool) -> Result<()> {
        if has_type && matches!(self.peek(), "struct" | "union" | "enum") {
            return Err(self.expected("`;` or a name"));
        }
        match self.next() {
            "typedef" => it.is_typedef = true,
            "extern" => it.is_extern = true,
            "auto" | "__auto_type" => {}
            "struct" => it.ty = Some(self.nested(|this| this.record_type(false))?),
            "union" => it.ty = Some(self.nested(|this| this.record_type(true))?),
            "enum" => it.ty = Some(self.nested(Self::enum_type)?),
            "_Alignas" | "alignas" => {
                let least = &mut it.attributes.packing.at_least;
                *least = self.alignment()?.max(*least);
            }
            "__tmr_data" => {
                it.ty = Some(Ty {
                    is_data: true,
                    ..Ty::INT
                });
            }
            word => {
                self.expect("(")?;
                let ty = if self.starts_type(0) {
                    self.type_name()?
                } else {
                    self.expression()?.ty
                };
                it.ty = Some(if word.contains("unqual") {
                    ty.unqualified()
                } else {
                    ty
                });
                self.expect(")")?;
            }
        }
        Ok(())
    }

    fn arithmetic_type(&mut self, words: &Words) -> Ty {
        let integer = |bytes, is_twin| {
            let signed = words.signed.unwrap_or(true);
            Kind::Integer(Word { bytes, signed }, is_twin)
        };
        let kind = match words
            .base
            .unwrap_or(if words.is_complex { "double" } else { "int" })
        {
            "void" => Kind::Void,
            "_Bool" | "bool" => Kind::Bool,
            "char" if words.signed.is_none() => return self.char_type(),
            "char" => integer(1, false),
            "int" if words.is_short => integer(2, false),
            "int" if words.longs > 0 => integer(8, words.longs > 1),
            "int" => integer(4, false),
            "__int128" | "__int128_t" => integer(16, false),
            "__uint128_t" => Kind::Integer(Word::unsigned(16), false),
            "__builtin_va_list" if self.code.target.is_apple => Kind::Opaque("va_list", 8, 8),
            "__builtin_va_list" if self.code.target.is_x86 => Kind::Opaque("va_list", 24, 8),
            "__builtin_va_list" => Kind::Opaque("va_list", 32, 8),
            "double" if words.longs > 0 => Kind::Float(self.code.target.long_double_bytes),
            "_Float16" | "__fp16" | "__bf16" => Kind::Float(2),
            "float" | "_Float32" => Kind::Float(4),
            "double" | "_Float64" | "_Float32x" => Kind::Float(8),
            _ => Kind::Float(16),
        };
        let ty = self.types().add(kind);
        match self.code.types.size(ty).filter(|_| words.is_complex) {
            Some(part) => self.types().add(Kind::Opaque("_Complex", 2 * part, part)),
            None => ty,
        }
    }

    pub(super) fn char_type(&mut self) -> Ty {
        let signed = self.code.target.char_is_signed;
        self.types()
            .add(Kind::Integer(Word { bytes: 1, signed }, true))
    }

    pub(super) fn type_name(&mut self) -> Result<Ty> {
        self.nested(|this| {
            let at = this.here();
            let specifiers = this.specifiers()?;
            let base = specifiers
                .ty
                .ok_or_else(|| Fault::invalid(at, "expected a type"))?;
            let declarator = this.declarator(base, &specifiers.attributes)?;
            match declarator.name {
                Some(name) => {
                    this.at = name;
                    Err(this.expected("`)`"))
                }
                None => Ok(declarator.ty),
            }
        })
    }
}

impl Words<'_> {
    fn is_modified(&self) -> bool {
        self.signed.is_some() || self.longs > 0 || self.is_short || self.is_complex
    }

    fn add(&mut self, word: &str) {
        match word {
            "short" => self.is_short = true,
            "long" => self.longs = self.longs.saturating_add(1),
            "_Complex" | "__complex__" => self.is_complex = true,
            _ => self.signed = Some(word != "unsigned"),
        }
    }
}
