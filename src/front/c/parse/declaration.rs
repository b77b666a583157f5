//! Declarations, at the top level and in blocks.

use std::rc::Rc;

use super::Parser;
use super::declarator::Declarator;
use super::specifier::Specifiers;
use crate::front::c::entities::{Binding, Definition, Entity, EntityId, Traits};
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::{Extent, Home};
use crate::front::c::tree::{ExprKind, Piece, Statement, StatementKind, Variable, VariableId};
use crate::front::c::types::{Kind, Length, Prototype, Ty};
use crate::ir::Arithmetic;

const LOCK_TYPES: [&str; 6] = [
    "sem_t",
    "pthread_mutex_t",
    "pthread_rwlock_t",
    "pthread_cond_t",
    "mtx_t",
    "cnd_t",
];

/// Past this many declarations that cannot be parsed, the text is not C.
const MAX_BROKEN: usize = 20_000;

impl<'a> Parser<'a, '_> {
    /// One declaration or definition. One that cannot be parsed is set aside, unless it may define
    /// one of the operations, which must never go unseen.
    pub(super) fn top_level(&mut self) -> Result<()> {
        let first = self.at;
        self.step()?;
        let fault = match self.declaration(&mut Vec::new()) {
            Ok(()) => return Ok(()),
            Err(stopped @ Fault::Stopped(_)) => return Err(stopped),
            Err(fault) => fault,
        };
        self.at = first;
        let defines_function = match self.skip_declaration() {
            Err(stopped @ Fault::Stopped(_)) => return Err(stopped),
            Err(_) => return Err(fault),
            Ok(defines_function) => defines_function,
        };
        let is_own = self.code.tokens.home(self.at - 1) != Home::System;
        if defines_function && is_own || self.code.broken.len() > MAX_BROKEN {
            return Err(self.code.first_broken().unwrap_or(fault));
        }
        self.code.broken.push((first..self.at, fault));
        Ok(())
    }

    /// Tells whether it had the look of a function's definition.
    fn skip_declaration(&mut self) -> Result<bool> {
        let (mut follows_parameters, mut has_value) = (false, false);
        loop {
            if self.at_attribute() && self.peek() != "[" {
                self.at += 1;
                self.skip_brackets()?;
                continue;
            }
            match self.next() {
                ";" | "" => return Ok(false),
                "(" => {
                    self.skip_to(&[")"])?;
                    self.at += 1;
                    follows_parameters = true;
                }
                "{" => {
                    self.skip_to(&["}"])?;
                    self.at += 1;
                    if follows_parameters && !has_value {
                        return Ok(true);
                    }
                }
                "struct" | "union" | "enum" => follows_parameters = false,
                token => has_value |= token == "=",
            }
        }
    }

    pub(super) fn static_assertion(&mut self) -> Result<bool> {
        if !matches!(self.peek(), "_Static_assert" | "static_assert") {
            return Ok(false);
        }
        self.at += 1;
        self.skip_brackets()?;
        self.expect(";")?;
        Ok(true)
    }

    /// In a block, what the declaration does goes to `statements`.
    pub(super) fn declaration(&mut self, statements: &mut Vec<Statement>) -> Result<()> {
        while self.eat("__extension__") {}
        if self.eat(";") || self.static_assertion()? {
            return Ok(());
        }
        if matches!(self.peek(), "asm" | "__asm" | "__asm__") {
            self.skip_to(&[";"])?;
            return self.expect(";");
        }
        let specifiers = self.specifiers()?;
        if self.eat(";") {
            return Ok(());
        }
        loop {
            let it = self.declarator(specifiers.ty.unwrap_or(Ty::INT), &specifiers.attributes)?;
            let name = it.name.ok_or_else(|| self.expected("a name"))?;
            let is_function = self.code.types.prototype(it.ty).is_some();
            let is_static = it.attributes.traits.contains(Traits::STATIC);
            if specifiers.is_typedef {
                self.typedef(name, &it)?;
            } else if is_function
                && (self.peek() == "{" || self.starts_type(0) && !it.parameters.is_empty())
            {
                return self.function_definition(name, it);
            } else if self.function.is_none() || is_function || specifiers.is_extern {
                self.linked(name, &it, &specifiers)?;
            } else if is_static {
                self.static_local(name, &it, &specifiers)?;
            } else {
                let kind = self.local(name, it, &specifiers)?;
                let (at, has_label) = (self.since(name), false);
                statements.push(Statement {
                    kind,
                    at,
                    has_label,
                });
            }
            if !self.eat(",") {
                return self.expect(";");
            }
        }
    }

    fn typedef(&mut self, name: u32, it: &Declarator) -> Result<()> {
        if it.length.is_some() {
            return Err(self.incomplete(it.ty, Extent::at(name)));
        }
        let is_system = self.code.tokens.home(name) == Home::System;
        let (name, mut ty) = (self.code.tokens.text(name), it.ty);
        if it.attributes.packing.at_least > 0 {
            ty.alignment = Some(it.attributes.packing.at_least.ilog2() as u8);
        }
        if let Some(record) = self.types().record_mut(ty) {
            record.is_transparent |= it.attributes.is_transparent;
            record.is_lock |= is_system && LOCK_TYPES.contains(&name);
            if record.name.is_empty() {
                name.clone_into(&mut record.name);
            }
        }
        self.innermost().ordinary.insert(name, Binding::Type(ty));
        Ok(())
    }

    pub(super) fn add_entity(
        &mut self,
        name: &str,
        at: Extent,
        ty: Ty,
        traits: Traits,
    ) -> EntityId {
        self.code.entities.push(Entity {
            name: name.to_owned(),
            at,
            unit: self.unit,
            ty,
            traits,
            symbol: None,
            definition: None,
        })
    }

    /// Declares a function or a variable that has linkage, or declares it again.
    fn redeclare(&mut self, name: u32, it: &Declarator) -> EntityId {
        let text = self.code.tokens.text(name);
        let id = match self.code.units[self.unit].ordinary.get(text) {
            Some(&Binding::Entity(id)) => id,
            _ => self.add_entity(text, Extent::at(name), it.ty, Traits::empty()),
        };
        let types = &self.code.types;
        let says_less = matches!(types.array(it.ty), Some((_, Length::Unknown)))
            || types
                .prototype(it.ty)
                .is_some_and(|it| it.takes_more && it.parameters.is_empty());
        let entity = &mut self.code.entities[id];
        if !says_less && entity.definition.is_none() {
            entity.ty = it.ty;
        }
        entity.traits |= it.attributes.traits;
        entity.symbol = it.attributes.symbol.clone().or(entity.symbol.take());
        self.innermost().ordinary.insert(text, Binding::Entity(id));
        id
    }

    fn define(&mut self, id: EntityId, name: u32, definition: Definition) -> Result<()> {
        let entity = &mut self.code.entities[id];
        match (&entity.definition, &definition) {
            (Some(_), Definition::Zero) => return Ok(()),
            (None | Some(Definition::Zero), _) => {}
            // GCC lets a function replace its `extern inline` version.
            _ if entity.is(Traits::INLINE) && !entity.is(Traits::STATIC) => {}
            _ => {
                let message = format!("`{}` is defined twice", entity.name);
                return Err(Fault::invalid(Extent::at(name), message));
            }
        }
        (entity.at, entity.definition) = (Extent::at(name), Some(definition));
        Ok(())
    }

    fn linked(&mut self, name: u32, it: &Declarator, specifiers: &Specifiers) -> Result<()> {
        if specifiers.ty.is_none() {
            return Err(Fault::unsupported(
                Extent::at(name),
                "an inferred type for a static variable",
            ));
        }
        let id = self.redeclare(name, it);
        if self.eat("=") {
            let start = self.at;
            self.skip_to(&[";", ","])?;
            let (tokens, parsed) = (start..self.at, None);
            self.define(id, name, Definition::Value { tokens, parsed })
        } else if specifiers.is_extern || self.code.is_function(id) {
            Ok(())
        } else {
            self.define(id, name, Definition::Zero)
        }
    }

    fn function_definition(&mut self, name: u32, mut it: Declarator) -> Result<()> {
        if self.function.is_some() {
            return Err(
                Fault::unsupported(Extent::at(name), "a function inside another")
                    .with_help("is a `}` missing above?"),
            );
        }
        let prototype = self.code.types.prototype(it.ty);
        let mut prototype = Prototype::clone(&prototype.expect("it declares a function"));
        // In the old style, the parameters are declared before the body.
        while self.peek() != "{" {
            let specifiers = self.specifiers()?;
            while !self.eat(";") {
                let declared =
                    self.declarator(specifiers.ty.unwrap_or(Ty::INT), &specifiers.attributes)?;
                let text = |name: Option<u32>| name.map(|name| self.code.tokens.text(name));
                let position = it
                    .parameters
                    .iter()
                    .position(|it| text(*it) == text(declared.name));
                let position = position
                    .filter(|_| declared.name.is_some())
                    .ok_or_else(|| self.expected("`{`"))?;
                prototype.parameters[position] = self.parameter_type(declared.ty);
                self.eat(",");
            }
        }
        it.ty = self.types().add(Kind::Function(Rc::new(prototype)));
        let id = self.redeclare(name, &it);
        let start = self.at;
        self.at += 1;
        self.skip_to(&["}"]).map_err(|fault| match fault {
            Fault::Invalid(_) if self.peek().is_empty() => {
                Fault::invalid(Extent::at(start), "this `{` is never closed")
            }
            fault => fault,
        })?;
        self.at += 1;
        let definition = Definition::Function {
            parameters: it.parameters,
            tokens: start..self.at,
            parsed: None,
        };
        self.define(id, name, definition)?;
        self.code.entities[id].ty = it.ty;
        Ok(())
    }

    fn static_local(&mut self, name: u32, it: &Declarator, specifiers: &Specifiers) -> Result<()> {
        let (text, at) = (self.code.tokens.text(name), Extent::at(name));
        if specifiers.ty.is_none() {
            return Err(Fault::unsupported(
                at,
                "an inferred type for a static variable",
            ));
        }
        let id = self.add_entity(text, at, it.ty, it.attributes.traits);
        self.innermost().ordinary.insert(text, Binding::Entity(id));
        let mut ty = it.ty;
        let pieces = if self.eat("=") {
            self.initializer(&mut ty)?
        } else {
            Vec::new()
        };
        self.define_parsed(id, ty, pieces);
        Ok(())
    }

    pub(super) fn define_parsed(&mut self, id: EntityId, ty: Ty, pieces: Vec<Piece>) {
        let (tokens, parsed) = (self.at..self.at, Some(Rc::new(pieces)));
        self.code.entities[id].ty = ty;
        self.code.entities[id].definition = Some(Definition::Value { tokens, parsed });
    }

    pub(super) fn add_variable(&mut self, name: &'a str, ty: Ty) -> VariableId {
        let function = self.function();
        let id = function.body.variables.push(Variable {
            name: name.to_owned(),
            ty,
            block: function.block,
            is_assigned: false,
            is_addressed: false,
            cleanup: None,
        });
        function.body.blocks[function.block].variables.push(id);
        self.innermost()
            .ordinary
            .insert(name, Binding::Variable(id));
        id
    }

    fn local(
        &mut self,
        name: u32,
        it: Declarator,
        specifiers: &Specifiers,
    ) -> Result<StatementKind> {
        let (text, at, mut ty) = (self.code.tokens.text(name), Extent::at(name), it.ty);
        if it.attributes.symbol.is_some() {
            return Err(Fault::unsupported(at, "a variable in a named register"));
        }
        let (id, pieces) = if specifiers.ty.is_none() {
            self.expect("=")?;
            let value = self.assignment().and_then(|it| self.value(it))?;
            ty = value.ty.qualified(specifiers.qualifiers);
            (self.add_variable(text, ty), Some(vec![Piece::whole(value)]))
        } else {
            let id = self.add_variable(text, ty);
            (
                id,
                self.eat("=")
                    .then(|| self.initializer(&mut ty))
                    .transpose()?,
            )
        };
        self.function().body.variables[id].ty = ty;
        if let Some(function) = it.attributes.cleanup {
            let variable = self.node(ExprKind::Variable(id), ty, at)?;
            let (callee, address) = (self.named(function)?, self.address(variable, at)?);
            let call = self.call(callee, vec![address], at)?;
            self.function().body.variables[id].cleanup = Some(call);
        }
        let element = self
            .code
            .types
            .array(ty)
            .and_then(|it| self.code.types.size(it.0));
        if let (Some(length), Some(element)) = (it.length, element) {
            let size = self.number(element.into(), Ty::LONG, at);
            return Ok(StatementKind::Reserve(
                id,
                self.arithmetic(Arithmetic::Multiply, length, size, at)?,
            ));
        }
        match self.code.types.size(ty).filter(|_| !ty.is_void()) {
            Some(_) => Ok(StatementKind::Declare(id, pieces)),
            None => Err(self.incomplete(ty, at)),
        }
    }
}
