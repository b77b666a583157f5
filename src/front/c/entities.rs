//! The functions and the static variables of all units, and how they link.

use std::ops::Range;
use std::rc::Rc;

use index_vec::IndexVec;

use super::fault::{Fault, Result};
use super::tokens::{Extent, Home, Target, Tokens, is_name};
use super::tree::{Body, Initializer, VariableId};
use super::types::{Ty, Types};
use crate::collections::{Map, Set};
use crate::limits::Limits;

index_vec::define_index_type! {
    pub(crate) struct EntityId = u32;
}

/// A function, or a variable that outlives calls, as one unit declares it.
#[derive(Debug)]
pub(super) struct Entity {
    pub(super) name: String,
    /// Its name in its definition, or else in its first declaration.
    pub(super) at: Extent,
    pub(super) unit: usize,
    pub(super) ty: Ty,
    pub(super) traits: Traits,
    /// The name that the linker looks for, if an `asm` label or an alias gives one.
    pub(super) symbol: Option<String>,
    pub(super) definition: Option<Definition>,
}

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub(super) struct Traits: u8 {
        const STATIC = 1;
        const THREAD_LOCAL = 2;
        const INLINE = 4;
        const WEAK = 8;
        const CONSTRUCTOR = 16;
    }
}

/// Bodies and initialisers are only parsed once they are needed.
#[derive(Clone, Debug)]
pub(super) enum Definition {
    /// A variable with no initialiser.
    Zero,
    Value {
        tokens: Range<u32>,
        parsed: Option<Rc<Initializer>>,
    },
    Function {
        /// The token that names each parameter.
        parameters: Vec<Option<u32>>,
        tokens: Range<u32>,
        parsed: Option<Rc<Body>>,
    },
}

/// What a name means.
#[derive(Clone, Copy, Debug)]
pub(super) enum Binding {
    Type(Ty),
    Constant(i128, Ty),
    Entity(EntityId),
    Variable(VariableId),
}

#[derive(Debug, Default)]
pub(super) struct Names<'a> {
    pub(super) ordinary: Map<&'a str, Binding>,
    pub(super) tags: Map<&'a str, Ty>,
}

/// All that the units declare.
pub(super) struct Code<'a> {
    pub(super) tokens: &'a Tokens<'a>,
    pub(super) target: Target,
    pub(super) limits: &'a Limits,
    pub(super) types: Types,
    pub(super) entities: IndexVec<EntityId, Entity>,
    /// The file scope of each unit.
    pub(super) units: Vec<Names<'a>>,
    /// The declarations that could not be parsed. Each matters only if one of its names is used.
    pub(super) broken: Vec<(Range<u32>, Fault)>,
    external: Map<String, EntityId>,
}

/// The entities that a body or an initialiser names, by its tokens alone. A local of the same name
/// may hide one.
#[derive(Debug, Default)]
pub(super) struct Mentions {
    pub(super) called: Vec<EntityId>,
    pub(super) other: Vec<EntityId>,
}

impl Entity {
    pub(super) fn is(&self, traits: Traits) -> bool {
        self.traits.contains(traits)
    }

    /// Of two definitions of one name, the linker takes the stronger.
    fn strength(&self) -> u8 {
        match self.definition {
            None => 0,
            Some(_) if self.is(Traits::INLINE) => 1,
            Some(_) if self.is(Traits::WEAK) => 2,
            Some(Definition::Zero) => 3,
            Some(_) => 4,
        }
    }
}

impl<'a> Code<'a> {
    pub(super) fn new(tokens: &'a Tokens<'a>, target: Target, limits: &'a Limits) -> Self {
        Self {
            tokens,
            target,
            limits,
            types: Types::default(),
            entities: IndexVec::new(),
            units: Vec::new(),
            broken: Vec::new(),
            external: Map::default(),
        }
    }

    pub(super) fn link(&mut self) -> Result<()> {
        for (id, entity) in self.entities.iter_enumerated() {
            if entity.is(Traits::STATIC) || entity.definition.is_none() {
                continue;
            }
            let symbol = entity.symbol.as_ref().unwrap_or(&entity.name);
            let chosen = self.external.entry(symbol.clone()).or_insert(id);
            let rival = self.entities[*chosen].strength();
            if *chosen != id && (rival, entity.strength()) == (4, 4) && entity.name != "main" {
                let message = format!("`{}` is defined in two of the files", entity.name);
                return Err(Fault::invalid(entity.at, message));
            }
            // The optimiser decides which of the two a call reaches.
            let is_inline = |it: &Entity| {
                it.is(Traits::INLINE) && self.tokens.home(it.at.first) != Home::System
            };
            if is_inline(entity) && rival == 4
                || is_inline(&self.entities[*chosen]) && entity.strength() == 4
            {
                let what = format!(
                    "a second definition of the inline function `{}`",
                    entity.name
                );
                return Err(Fault::unsupported(entity.at, &what));
            }
            if entity.strength() > rival {
                *chosen = id;
            }
        }
        Ok(())
    }

    /// The definition that a use of `id` reaches. With none, it is `id` itself.
    pub(super) fn resolve(&self, id: EntityId) -> EntityId {
        let entity = &self.entities[id];
        let is_own = entity.traits.intersects(Traits::STATIC | Traits::INLINE);
        if is_own && entity.definition.is_some() {
            return id;
        }
        let symbol = entity.symbol.as_ref().unwrap_or(&entity.name);
        let in_unit = match self.units[entity.unit].ordinary.get(symbol.as_str()) {
            Some(&Binding::Entity(it)) if self.entities[it].is(Traits::STATIC) => Some(it),
            _ => None,
        };
        in_unit.or(self.external.get(symbol).copied()).unwrap_or(id)
    }

    pub(super) fn home(&self, id: EntityId) -> Home {
        self.tokens.home(self.entities[id].at.first)
    }

    pub(super) fn is_function(&self, id: EntityId) -> bool {
        self.types.prototype(self.entities[id].ty).is_some()
    }

    pub(super) fn has_body(&self, id: EntityId) -> bool {
        matches!(
            self.entities[id].definition,
            Some(Definition::Function { .. })
        )
    }

    pub(super) fn mentions(&self, id: EntityId) -> Mentions {
        let entity = &self.entities[id];
        let Some(Definition::Value { tokens, .. } | Definition::Function { tokens, .. }) =
            &entity.definition
        else {
            return Mentions::default();
        };
        let (mut mentions, mut seen) = (Mentions::default(), Set::default());
        let (tokens, unit) = (tokens.clone(), entity.unit);
        for at in tokens {
            let text = |at| self.tokens.text(at);
            if !is_name(text(at)) || matches!(text(at - 1), "." | "->" | "struct" | "union") {
                continue;
            }
            let is_call = text(at + 1) == "(";
            let found = match self.units[unit].ordinary.get(text(at)) {
                Some(&Binding::Entity(found)) => self.resolve(found),
                None if is_call => match self.external.get(text(at)) {
                    Some(&found) => found,
                    None => continue,
                },
                _ => continue,
            };
            if seen.insert((found, is_call)) {
                if is_call && self.is_function(found) {
                    mentions.called.push(found);
                } else {
                    mentions.other.push(found);
                }
            }
        }
        mentions
    }

    /// The names that the user's functions call, and that no unit defines.
    pub(super) fn undefined_calls(&self) -> Set<&'a str> {
        let mut names = Set::default();
        for (id, entity) in self.entities.iter_enumerated() {
            let Some(Definition::Function { tokens, .. } | Definition::Value { tokens, .. }) =
                &entity.definition
            else {
                continue;
            };
            if self.home(id) == Home::System {
                continue;
            }
            for at in tokens.clone() {
                let name = self.tokens.text(at);
                if !is_name(name) || matches!(self.tokens.text(at - 1), "." | "->") {
                    continue;
                }
                let is_undefined = match self.units[entity.unit].ordinary.get(name) {
                    Some(&Binding::Entity(it)) => {
                        self.is_function(it) && !self.has_body(self.resolve(it))
                    }
                    None => self.tokens.text(at + 1) == "(" && !self.external.contains_key(name),
                    Some(_) => false,
                };
                if is_undefined {
                    names.insert(name);
                }
            }
        }
        names
    }
}
