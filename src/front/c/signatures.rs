//! The user's functions, in the terms that the interface is found in.

use index_vec::IndexVec;
use itertools::Itertools;

use super::entities::{Code, Definition, EntityId, Mentions, Traits};
use super::tokens::Home;
use super::types::{Kind, Qualifiers, Ty};
use crate::collections::{Map, Set};
use crate::front::Client;
use crate::front::signature::{
    self, Function, FunctionId, Library, Parameter, Record, RecordId, Shape, Visibility,
};
use crate::ir::Word;
use crate::limits::Stop;

/// How far the shape of a pointer or a function is followed.
const MAX_DEPTH: usize = 4;

pub(super) struct Signatures {
    pub(super) library: Library,
    /// What its numbers stand for.
    pub(super) functions: IndexVec<FunctionId, EntityId>,
    pub(super) records: IndexVec<RecordId, Ty>,
    /// The functions whose address is taken, other than by `main` and what only it reaches.
    pub(super) addressed: Vec<EntityId>,
}

struct Describer<'c, 'a> {
    code: &'c Code<'a>,
    numbers: Map<EntityId, FunctionId>,
    mentions: Map<EntityId, Mentions>,
    /// What other files reach without its name: by an alias, or through a public variable.
    exported: Set<EntityId>,
    records: IndexVec<RecordId, Ty>,
    /// Each unit has its own copy of a struct, so they are told apart by name.
    named_records: Map<&'c str, RecordId>,
}

pub(super) fn describe(code: &Code, client: &Client) -> Result<Signatures, Stop> {
    let is_named =
        |name: &String| client.only.contains(name) || client.names.iter().any(|it| it.0 == *name);
    let is_own = |id: &EntityId| {
        let entity = &code.entities[*id];
        code.has_body(*id)
            && code.resolve(*id) == *id
            && !entity.is(Traits::CONSTRUCTOR)
            && (code.home(*id) != Home::System || is_named(&entity.name))
    };
    // Each unit has a copy of a header's functions. The first stands for all.
    let identity = |id: &EntityId| {
        (
            &code.entities[*id].name,
            (code.home(*id) == Home::Unit).then_some(*id),
        )
    };
    let own: Vec<EntityId> = code
        .entities
        .indices()
        .filter(is_own)
        .sorted_by_key(|id| code.entities[*id].at.first)
        .collect();
    let functions: IndexVec<FunctionId, EntityId> =
        own.iter().copied().unique_by(identity).collect();
    let first: Map<_, FunctionId> = functions
        .iter_enumerated()
        .map(|(number, id)| (identity(id), number))
        .collect();
    let mut describer = Describer {
        code,
        numbers: own.iter().map(|id| (*id, first[&identity(id)])).collect(),
        mentions: Map::default(),
        exported: Set::default(),
        records: IndexVec::new(),
        named_records: Map::default(),
    };
    describer.find_exported();
    let mut library = Library {
        follows_c: true,
        ..Library::default()
    };
    for &id in &functions {
        code.limits.check(code.tokens.bytes())?;
        library.functions.push(describer.function(id));
    }
    while let Some(&ty) = describer.records.get(library.records.next_idx()) {
        library.records.push(describer.record(ty));
    }
    let constructors = code
        .entities
        .indices()
        .filter(|id| code.entities[*id].is(Traits::CONSTRUCTOR));
    let roots = own
        .iter()
        .copied()
        .chain(constructors)
        .filter(|id| code.entities[*id].name != "main");
    let addressed = describer.addressed(roots.collect());
    Ok(Signatures {
        library,
        functions,
        records: describer.records,
        addressed,
    })
}

impl<'c> Describer<'c, '_> {
    fn mentions(&mut self, id: EntityId) -> &Mentions {
        self.mentions
            .entry(id)
            .or_insert_with(|| self.code.mentions(id))
    }

    fn find_exported(&mut self) {
        let code = self.code;
        let is_public = |id: &EntityId| {
            !code.entities[*id].is(Traits::STATIC) && code.home(*id) != Home::System
        };
        let public = code
            .entities
            .indices()
            .filter(is_public)
            .map(|id| code.resolve(id));
        self.exported = self
            .through_variables(public.collect())
            .into_iter()
            .collect();
    }

    /// These, and what the initialisers of the variables among them name, and so on.
    fn through_variables(&mut self, mut found: Vec<EntityId>) -> Vec<EntityId> {
        let (mut seen, mut next) = (found.iter().copied().collect::<Set<_>>(), 0);
        while let Some(&id) = found.get(next) {
            if !self.code.is_function(id) {
                found.extend(
                    self.mentions(id)
                        .other
                        .iter()
                        .filter(|it| seen.insert(**it)),
                );
            }
            next += 1;
        }
        found
    }

    fn addressed(&mut self, mut pending: Vec<EntityId>) -> Vec<EntityId> {
        let (code, mut seen, mut addressed) = (
            self.code,
            pending.iter().copied().collect::<Set<_>>(),
            Vec::new(),
        );
        while let Some(id) = pending.pop() {
            let Mentions { called, other } = self.mentions(id);
            addressed.extend(other.iter().filter(|it| code.is_function(**it)));
            pending.extend(called.iter().chain(other).filter(|it| seen.insert(**it)));
        }
        addressed.into_iter().sorted().dedup().collect()
    }

    fn function(&mut self, id: EntityId) -> Function {
        let (code, entity) = (self.code, &self.code.entities[id]);
        let (Some(prototype), Some(Definition::Function { parameters, .. })) =
            (code.types.prototype(entity.ty), &entity.definition)
        else {
            unreachable!("only functions with bodies are described");
        };
        let parameters = std::iter::zip(parameters, &prototype.parameters).map(|(name, ty)| {
            let union = code
                .types
                .record(*ty)
                .filter(|it| it.is_transparent && !it.fields.is_empty());
            let types = union.map_or(vec![*ty], |it| {
                it.fields.iter().map(|field| field.ty).collect()
            });
            Parameter {
                name: name.map_or("", |it| code.tokens.text(it)).to_owned(),
                shapes: types.into_iter().map(|ty| self.shape(ty, 0)).collect(),
            }
        });
        let parameters = parameters.collect();
        let Mentions { called, other } = self.mentions(id);
        let (called, other) = (called.clone(), other.clone());
        let other = self.through_variables(other);
        let is_shared = |it: &&EntityId| {
            let entity = &code.entities[**it];
            !code.is_function(**it)
                && entity.definition.is_some()
                && !entity.is(Traits::THREAD_LOCAL)
                && !entity.ty.is(Qualifiers::CONST)
        };
        let variables = other
            .iter()
            .filter(is_shared)
            .map(|it| it.index())
            .collect();
        let numbers = |ids: Vec<EntityId>| {
            ids.iter()
                .filter_map(|it| self.numbers.get(it).copied())
                .collect()
        };
        let (calls, mentions) = (numbers(called), numbers(other));
        Function {
            name: entity.name.clone(),
            parameters,
            result: self.shape(prototype.result, 0),
            home: match (entity.unit, code.home(id)) {
                (0, Home::Unit) => signature::Home::Main,
                (0, _) => signature::Home::Header,
                _ => signature::Home::Linked,
            },
            visibility: match (
                entity.is(Traits::STATIC) && !self.exported.contains(&id),
                entity.is(Traits::INLINE) || code.home(id) != Home::Unit,
            ) {
                (false, _) => Visibility::Public,
                (true, true) => Visibility::Copied,
                (true, false) => Visibility::Private,
            },
            calls,
            mentions,
            variables,
        }
    }

    fn shape(&mut self, ty: Ty, depth: usize) -> Shape {
        let types = &self.code.types;
        match *types.kind(ty) {
            Kind::Void => Shape::Void,
            Kind::Bool => Shape::Bool,
            Kind::Integer(word, _) if ty.is_data => Shape::Data(word),
            Kind::Integer(word, _) => Shape::Integer(word),
            // A value may be a floating-point number, as long as it is only copied.
            Kind::Float(bytes @ ..=8) => Shape::Integer(Word::unsigned(bytes)),
            Kind::Record(record) => Shape::Record(self.record_id(ty, &types.records[record].name)),
            _ if depth == MAX_DEPTH => Shape::Other,
            Kind::Pointer(pointee) => Shape::Pointer(Box::new(self.shape(pointee, depth + 1))),
            Kind::Function(ref prototype) => {
                let parameters = prototype
                    .parameters
                    .iter()
                    .take(8)
                    .map(|ty| self.shape(*ty, depth + 1))
                    .collect();
                Shape::Function(
                    parameters,
                    Box::new(self.shape(prototype.result, depth + 1)),
                )
            }
            _ => Shape::Other,
        }
    }

    fn record_id(&mut self, ty: Ty, name: &'c str) -> RecordId {
        if let Some(&known) = self.named_records.get(name) {
            return known;
        }
        // The struct may be opaque in this unit, and complete in another.
        let types = &self.code.types;
        let complete = || {
            types
                .complete_namesake(name)
                .filter(|_| types.size(ty).is_none())
        };
        let id = self.records.push(complete().unwrap_or(ty).unqualified());
        if !name.is_empty() {
            self.named_records.insert(name, id);
        }
        id
    }

    fn record(&mut self, ty: Ty) -> Record {
        let record = self
            .code
            .types
            .record(ty)
            .expect("only records are numbered");
        let fields = record.fields.iter().filter(|_| !record.is_lock);
        let element = |ty: Ty| {
            self.code
                .types
                .array(ty)
                .map(|it| it.0)
                .filter(|it| self.code.types.pointee(*it).is_some())
                .unwrap_or(ty)
        };
        let fields: Vec<_> = fields
            .map(|field| (field.offset as i32, element(field.ty)))
            .collect();
        Record {
            name: record.name.clone(),
            bytes: record.bytes,
            fields: fields
                .into_iter()
                .map(|(offset, ty)| (offset, self.shape(ty, MAX_DEPTH - 1)))
                .collect(),
        }
    }
}
