//! The part of a declaration that names one thing and derives its type.

use std::rc::Rc;

use super::Parser;
use super::attribute::Attributes;
use super::specifier::qualifier;
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::{Extent, is_name};
use crate::front::c::tree::Expr;
use crate::front::c::types::{Kind, Length, MAX_DEPTH, Prototype, Qualifiers, Ty};

#[derive(Debug)]
pub(super) struct Declarator {
    /// The token of its name.
    pub(super) name: Option<u32>,
    pub(super) ty: Ty,
    pub(super) attributes: Attributes,
    /// For a function, the token that names each parameter.
    pub(super) parameters: Vec<Option<u32>>,
    /// For an array of variable length.
    pub(super) length: Option<Expr>,
}

enum Derivation {
    Pointer(Qualifiers),
    Array(Length, Option<Expr>),
    Function(Vec<(Option<u32>, Ty)>, bool),
}

impl Parser<'_, '_> {
    /// The name is optional. `shared` are the attributes among the specifiers.
    pub(super) fn declarator(&mut self, base: Ty, shared: &Attributes) -> Result<Declarator> {
        self.any_declarator(base, shared, false)
    }

    fn any_declarator(
        &mut self,
        base: Ty,
        shared: &Attributes,
        is_parameter: bool,
    ) -> Result<Declarator> {
        let first = self.at;
        let mut it = Declarator {
            name: None,
            ty: base,
            attributes: shared.clone(),
            parameters: Vec::new(),
            length: None,
        };
        let derivations = self.derivations(&mut it, is_parameter)?;
        if matches!(self.peek(), "asm" | "__asm" | "__asm__") {
            self.at += 1;
            it.attributes.symbol = Some(self.bracketed_text()?);
        }
        self.attributes(&mut it.attributes)?;
        it.ty = self.adjusted(base, &it.attributes);
        for derivation in derivations {
            self.derive(&mut it, derivation, self.since(first))?;
        }
        Ok(it)
    }

    /// In the order in which they apply to the base type.
    fn derivations(&mut self, it: &mut Declarator, is_parameter: bool) -> Result<Vec<Derivation>> {
        let mut derivations = Vec::new();
        self.attributes(&mut it.attributes)?;
        while self.eat("*") {
            let mut qualifiers = Qualifiers::empty();
            self.attributes(&mut it.attributes)?;
            while let Some(qualifier) = qualifier(self.peek()) {
                qualifiers |= qualifier;
                self.at += 1;
                self.attributes(&mut it.attributes)?;
            }
            derivations.push(Derivation::Pointer(qualifiers));
        }
        let mut inner = Vec::new();
        let opens_parameters =
            self.look(1) == ")" || self.starts_type(1) && !self.look(1).starts_with("__attr");
        if self.peek() == "(" && !opens_parameters {
            self.at += 1;
            inner = self.nested(|this| this.derivations(it, is_parameter))?;
            self.attributes(&mut it.attributes)?;
            self.expect(")")?;
        } else if is_name(self.peek()) && !matches!(self.peek(), "__asm" | "__asm__") {
            it.name = Some(self.at);
            self.at += 1;
        }
        let first_suffix = derivations.len();
        loop {
            if self.peek() == "[" && self.at_attribute() {
                self.attributes(&mut it.attributes)?;
            } else if self.eat("[") {
                derivations.push(self.array_length(is_parameter)?);
            } else if self.eat("(") {
                derivations.push(self.nested(Self::parameters)?);
            } else {
                break;
            }
        }
        derivations[first_suffix..].reverse();
        derivations.extend(inner);
        Ok(derivations)
    }

    fn array_length(&mut self, is_parameter: bool) -> Result<Derivation> {
        let first = self.at;
        if self.eat("]") {
            return Ok(Derivation::Array(Length::Unknown, None));
        }
        let length = match self
            .assignment()
            .and_then(|it| self.converted(it, Ty::LONG))
        {
            // It may have `static`, qualifiers or the name of another parameter.
            Err(Fault::Invalid(_)) if is_parameter => {
                self.at = first;
                self.skip_to(&["]"])?;
                None
            }
            length => Some(length?),
        };
        self.expect("]")?;
        let Some(number) = length.as_ref().and_then(Expr::number) else {
            return Ok(Derivation::Array(Length::Variable, length));
        };
        match i32::try_from(number) {
            Ok(number @ 0..) => Ok(Derivation::Array(Length::Fixed(number as u32), None)),
            _ if number < 0 => Err(Fault::invalid(self.since(first), "the length is negative")),
            _ => Err(Fault::unsupported(
                self.since(first),
                "an array of over 2 GiB",
            )),
        }
    }

    fn parameters(&mut self) -> Result<Derivation> {
        let mut parameters = Vec::new();
        if self.eat(")") {
            return Ok(Derivation::Function(parameters, true));
        }
        loop {
            if self.eat("...") {
                self.expect(")")?;
                return Ok(Derivation::Function(parameters, true));
            }
            // A definition in the old style lists only names here.
            if is_name(self.peek()) && !self.starts_type(0) && matches!(self.look(1), "," | ")") {
                parameters.push((Some(self.at), Ty::INT));
                self.at += 1;
            } else {
                let specifiers = self.specifiers()?;
                let base = specifiers.ty.ok_or_else(|| self.expected("a type"))?;
                let it = self.any_declarator(base, &specifiers.attributes, true)?;
                if !it.ty.is_void() {
                    parameters.push((it.name, self.parameter_type(it.ty)));
                }
            }
            if !self.eat(",") {
                self.expect(")")?;
                return Ok(Derivation::Function(parameters, false));
            }
        }
    }

    pub(super) fn parameter_type(&mut self, ty: Ty) -> Ty {
        match self.code.types.array(ty) {
            Some((element, _)) => self.types().pointer(element),
            None if self.code.types.prototype(ty).is_some() => self.types().pointer(ty),
            None => ty,
        }
    }

    fn derive(&mut self, it: &mut Declarator, derivation: Derivation, at: Extent) -> Result<()> {
        it.length = None;
        it.ty = match derivation {
            Derivation::Pointer(qualifiers) => self.types().pointer(it.ty).qualified(qualifiers),
            Derivation::Array(length, variable) => {
                let is_variable =
                    matches!(self.code.types.array(it.ty), Some((_, Length::Variable)));
                match (self.code.types.size(it.ty), length) {
                    (None, _) if !is_variable => return Err(self.incomplete(it.ty, at)),
                    (Some(size), Length::Fixed(length))
                        if u64::from(size) * u64::from(length) > i32::MAX as u64 =>
                    {
                        return Err(Fault::unsupported(at, "an array of over 2 GiB"));
                    }
                    _ => it.length = variable,
                }
                let array = self.types().add(Kind::Array(it.ty.unqualified(), length));
                array.qualified(it.ty.qualifiers)
            }
            Derivation::Function(parameters, takes_more) => {
                it.parameters = parameters.iter().map(|parameter| parameter.0).collect();
                self.types().add(Kind::Function(Rc::new(Prototype {
                    result: it.ty.unqualified(),
                    parameters: parameters.iter().map(|parameter| parameter.1).collect(),
                    takes_more,
                })))
            }
        };
        self.within_depth(it.ty, at).map(drop)
    }

    pub(super) fn within_depth(&self, ty: Ty, at: Extent) -> Result<Ty> {
        if self.code.types.depth(ty) > MAX_DEPTH {
            return Err(Fault::too_deep(at));
        }
        Ok(ty)
    }
}
