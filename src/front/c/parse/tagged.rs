//! The definitions of structs, unions and enums.

use super::Parser;
use super::attribute::Attributes;
use crate::front::c::entities::Binding;
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::{Extent, is_name};
use crate::front::c::types::{Length, Member, Ty};
use crate::ir::Word;

impl<'a> Parser<'a, '_> {
    fn tag(&mut self, attributes: &mut Attributes) -> Result<&'a str> {
        self.attributes(attributes)?;
        if is_name(self.peek()) || !matches!(self.peek(), "{" | ":") {
            return self.name();
        }
        Ok("")
    }

    fn tagged(&self, tag: &str) -> Option<Ty> {
        self.visible()
            .find_map(|names| names.tags.get(tag).copied())
    }

    pub(super) fn record_type(&mut self, is_union: bool) -> Result<Ty> {
        let (first, mut attributes) = (self.at - 1, Attributes::default());
        let tag = self.tag(&mut attributes)?;
        let known = match self.peek() {
            "{" | ";" => self.innermost().tags.get(tag).copied(),
            _ => self.tagged(tag),
        };
        let ty = known.unwrap_or_else(|| self.types().add_record(tag, is_union));
        if known.is_none() && !tag.is_empty() {
            self.innermost().tags.insert(tag, ty);
        }
        let at = self.since(first);
        if !self.eat("{") {
            return Ok(ty);
        }
        let mut members = Vec::new();
        while !self.eat("}") {
            self.members(&mut members)?;
        }
        if self.code.types.size(ty).is_some() {
            return Err(Fault::invalid(at, format!("`{tag}` is defined twice")));
        }
        let limit = self.code.tokens.packing(self.at - 1);
        self.attributes(&mut attributes)?;
        let types = self.types();
        let complete = types.complete(ty, members, attributes.packing, limit);
        complete.ok_or_else(|| Fault::unsupported(at, "a struct of over 2 GiB"))?;
        if let Some(record) = types.record_mut(ty) {
            record.is_transparent = attributes.is_transparent;
        }
        self.within_depth(ty, at)
    }

    fn members(&mut self, members: &mut Vec<Member>) -> Result<()> {
        if self.eat(";") || self.static_assertion()? {
            return Ok(());
        }
        let specifiers = self.specifiers()?;
        let base = specifiers.ty.ok_or_else(|| self.expected("a type"))?;
        loop {
            let first = self.at;
            let mut it = self.declarator(base, &specifiers.attributes)?;
            let width = self.eat(":").then(|| self.bit_width(it.ty)).transpose()?;
            self.attributes(&mut it.attributes)?;
            let types = &self.code.types;
            let is_flexible = matches!(types.array(it.ty), Some((_, Length::Unknown)));
            if types.size(it.ty).is_none() && !is_flexible {
                return Err(self.incomplete(it.ty, self.since(first)));
            }
            let is_anonymous = types
                .record(it.ty)
                .is_some_and(|record| record.name.is_empty());
            if it.name.is_none() && width.is_none() && !is_anonymous {
                // With `-fms-extensions` this is a field, and otherwise it declares a tag at most.
                if types.record(it.ty).is_some() && self.code.tokens.text(first - 1) != "}" {
                    return Err(Fault::unsupported(
                        Extent::at(first - 1),
                        "a field with no name",
                    ));
                }
            } else {
                members.push(Member {
                    name: it
                        .name
                        .map_or("", |name| self.code.tokens.text(name))
                        .to_owned(),
                    ty: it.ty,
                    width,
                    packing: it.attributes.packing,
                });
            }
            if !self.eat(",") {
                return if self.peek() == "}" {
                    Ok(())
                } else {
                    self.expect(";")
                };
            }
        }
    }

    fn bit_width(&mut self, ty: Ty) -> Result<u32> {
        let at = self.here();
        let width = u32::try_from(self.constant()?).ok();
        let word = self
            .code
            .types
            .word(ty)
            .filter(|_| self.code.types.is_integer(ty));
        let width = width.filter(|width| word.is_some_and(|word| *width <= word.bits()));
        width.ok_or_else(|| Fault::invalid(at, "a bit field must fit in its integer type"))
    }

    pub(super) fn incomplete(&self, ty: Ty, at: Extent) -> Fault {
        let name = self.code.types.name(ty);
        if matches!(self.code.types.array(ty), Some((_, Length::Variable))) {
            return Fault::unsupported(at, "this use of an array of variable length");
        }
        let cause = self
            .function
            .as_ref()
            .and_then(|_| self.code.broken_with(&name));
        cause.unwrap_or_else(|| Fault::invalid(at, format!("the type `{name}` is incomplete here")))
    }

    /// An enum is the integer type that it is compatible with.
    pub(super) fn enum_type(&mut self) -> Result<Ty> {
        let mut attributes = Attributes::default();
        let tag = self.tag(&mut attributes)?;
        let has_base = self.peek() == ":" && self.starts_type(1);
        let base = (has_base && self.eat(":"))
            .then(|| self.type_name())
            .transpose()?;
        if !self.eat("{") {
            let known = self.tagged(tag).or(base);
            return Ok(known.unwrap_or_else(|| self.types().integer(Word::unsigned(4))));
        }
        let mut constants: Vec<(&str, i128)> = Vec::new();
        while !self.eat("}") {
            let name = self.name()?;
            self.skip_attributes()?;
            let mut value = constants.last().map_or(0, |last| last.1.wrapping_add(1));
            let mut ty = Ty::LONG;
            if self.eat("=") {
                let given = self.conditional()?;
                (value, ty) = (self.as_constant(&given)?, given.ty);
            }
            let ty = base.unwrap_or(if i32::try_from(value).is_ok() {
                Ty::INT
            } else {
                ty
            });
            self.innermost()
                .ordinary
                .insert(name, Binding::Constant(value, ty));
            constants.push((name, value));
            if self.peek() != "}" {
                self.expect(",")?;
            }
            self.step()?;
        }
        self.attributes(&mut attributes)?;
        let is_short = attributes.packing.is_packed || self.code.target.has_short_enums;
        let ty = base.unwrap_or_else(|| self.types().integer(enum_word(&constants, is_short)));
        let ty = self.adjusted(ty, &attributes);
        for (name, value) in constants {
            if i32::try_from(value).is_err() {
                self.innermost()
                    .ordinary
                    .insert(name, Binding::Constant(value, ty));
            }
        }
        if !tag.is_empty() {
            self.innermost().tags.insert(tag, ty);
        }
        Ok(ty)
    }
}

fn enum_word(constants: &[(&str, i128)], is_short: bool) -> Word {
    let signed = constants.iter().any(|it| it.1 < 0);
    let sizes: &[u16] = if is_short { &[1, 2, 4] } else { &[4] };
    let fits = |word: &Word| {
        let (least, greatest) = word.range();
        constants
            .iter()
            .all(|it| (least.into()..=greatest.into()).contains(&it.1))
    };
    let mut words = sizes.iter().map(|&bytes| Word { bytes, signed });
    words.find(fits).unwrap_or(Word { bytes: 8, signed })
}
