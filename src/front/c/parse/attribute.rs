//! Attributes. Those that change no meaning are passed over.

use super::Parser;
use crate::front::c::entities::Traits;
use crate::front::c::fault::{Fault, Result};
use crate::front::c::types::{Kind, Packing, Ty};
use crate::ir::Word;

#[derive(Clone, Debug, Default)]
pub(super) struct Attributes {
    pub(super) packing: Packing,
    pub(super) traits: Traits,
    pub(super) is_transparent: bool,
    /// The bytes that `mode` gives an integer.
    mode: Option<u16>,
    vector_bytes: Option<u32>,
    /// The token that names the function.
    pub(super) cleanup: Option<u32>,
    pub(super) symbol: Option<String>,
}

impl Parser<'_, '_> {
    pub(super) fn at_attribute(&self) -> bool {
        matches!(self.peek(), "__attribute__" | "__attribute")
            || self.peek() == "[" && self.look(1) == "["
    }

    pub(super) fn attributes(&mut self, into: &mut Attributes) -> Result<()> {
        while self.at_attribute() {
            let close = if self.next() == "[" {
                "]"
            } else {
                self.expect("(")?;
                ")"
            };
            self.expect(if close == "]" { "[" } else { "(" })?;
            while !self.eat(close) {
                if !self.eat(",") {
                    self.attribute(into)?;
                }
            }
            self.expect(close)?;
        }
        Ok(())
    }

    pub(super) fn skip_attributes(&mut self) -> Result<()> {
        self.attributes(&mut Attributes::default())
    }

    fn attribute(&mut self, into: &mut Attributes) -> Result<()> {
        let at = self.here();
        let mut name = self.name()?;
        if self.eat(":") {
            self.expect(":")?;
            name = self.name()?;
        }
        let has_arguments = self.peek() == "(";
        match name.trim_matches('_') {
            "aligned" => {
                let bytes = if has_arguments { self.alignment()? } else { 16 };
                into.packing.at_least = into.packing.at_least.max(bytes);
                return Ok(());
            }
            "vector_size" | "ext_vector_type" | "neon_vector_type" => {
                into.vector_bytes = Some(self.alignment()?);
                return Ok(());
            }
            "mode" => {
                into.mode = Some(match self.look(1).trim_matches('_') {
                    "QI" | "byte" => 1,
                    "HI" => 2,
                    "SI" => 4,
                    "DI" | "word" | "pointer" | "unwind_word" => 8,
                    "TI" => 16,
                    _ => return Err(Fault::unsupported(at, "this `mode`")),
                });
            }
            "packed" => into.packing.is_packed = true,
            "transparent_union" => into.is_transparent = true,
            "weak" => into.traits |= Traits::WEAK,
            "constructor" => into.traits |= Traits::CONSTRUCTOR,
            "cleanup" => into.cleanup = Some(self.at + 1),
            "alias" | "weakref" if has_arguments => {
                into.symbol = Some(self.bracketed_text()?);
                return Ok(());
            }
            name @ ("ifunc" | "naked" | "overloadable" | "scalar_storage_order" | "ms_struct") => {
                return Err(Fault::unsupported(at, &format!("the attribute `{name}`")));
            }
            _ => {}
        }
        if has_arguments {
            self.skip_brackets()?;
        }
        Ok(())
    }

    pub(super) fn bracketed_text(&mut self) -> Result<String> {
        self.expect("(")?;
        let text = self.text()?;
        self.expect(")")?;
        Ok(text)
    }

    /// The argument of `aligned` or `_Alignas`.
    pub(super) fn alignment(&mut self) -> Result<u32> {
        let first = self.at;
        self.expect("(")?;
        let bytes = if self.starts_type(0) {
            let ty = self.type_name()?;
            self.code.types.alignment(ty).into()
        } else {
            self.constant()?
        };
        self.expect(")")?;
        let bytes = u32::try_from(bytes)
            .ok()
            .filter(|it| it.count_ones() <= 1 && *it < 1 << 29);
        bytes.ok_or_else(|| Fault::invalid(self.since(first), "expected a power of two"))
    }

    /// Applies `mode` and `vector_size`.
    pub(super) fn adjusted(&mut self, ty: Ty, attributes: &Attributes) -> Ty {
        let kind = match (
            self.code.types.kind(ty),
            attributes.vector_bytes,
            attributes.mode,
        ) {
            (Kind::Integer(..) | Kind::Float(_), Some(bytes), _) => {
                Kind::Opaque("vector", bytes, bytes.max(1))
            }
            (&Kind::Integer(word, _), None, Some(bytes)) => {
                Kind::Integer(Word { bytes, ..word }, false)
            }
            _ => return ty,
        };
        self.types().add(kind).qualified(ty.qualifiers)
    }
}
