//! C's types, and how specifiers and declarators spell them.

use std::rc::Rc;

use lang_c::ast::{
    ArraySize, DeclarationSpecifier, Declarator, DeclaratorKind, DerivedDeclarator, EnumType,
    PointerQualifier, SpecifierQualifier, StructDeclaration, StructKind, StructType, TypeName,
    TypeOf, TypeQualifier, TypeSpecifier,
};
use lang_c::span::Node;

use super::{Lowering, Name, Result, refuse};
use crate::c::integer::IntType;

/// Longer arrays can only be padding.
const MAX_ARRAY: usize = 256;
const MAX_CELLS: usize = 1 << 20;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Type {
    Void,
    Bool,
    Int(IntType),
    Data,
    Pointer(Rc<Type>),
    Struct(usize),
    Array(Rc<Type>, usize),
    Atomic(Rc<Type>),
    /// With its result.
    Function(Rc<Type>),
    /// A type that may be declared but not used, with its description.
    Other(&'static str),
}

/// A struct. Its scalars are numbered in order, as *cells*.
#[derive(Debug, Default)]
pub(super) struct Record {
    pub(super) name: String,
    /// `None` until it is defined. An anonymous member has an empty name.
    pub(super) members: Option<Vec<Member>>,
    cells: usize,
    pub(super) is_union: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Member {
    pub(super) name: String,
    pub(super) ty: Type,
    pub(super) offset: usize,
}

pub(super) const LONG_ARRAY: &str = "an array whose length is not a small constant";

const UNION: &str = "a union of several types, such as a pointer with a version tag,";

pub(super) const INT: Type = Type::Int(IntType::INT);

impl Type {
    pub(super) fn pointer(self) -> Self {
        Self::Pointer(Rc::new(self))
    }

    /// Without `_Atomic`.
    pub(super) fn plain(&self) -> &Self {
        match self {
            Self::Atomic(inner) => inner.plain(),
            _ => self,
        }
    }

    pub(super) fn pointee(&self) -> Option<&Self> {
        match self.plain() {
            Self::Pointer(pointee) => Some(pointee),
            _ => None,
        }
    }

    /// The type that arithmetic sees.
    pub(super) fn integer(&self) -> IntType {
        match self.plain() {
            Self::Int(ty) => *ty,
            Self::Bool => IntType::new(1, false),
            Self::Pointer(_) => IntType::UNSIGNED_LONG,
            _ => IntType::INT,
        }
    }

    pub(super) fn is_aggregate(&self) -> bool {
        matches!(self.plain(), Self::Struct(_) | Self::Array(..))
    }
}

/// The name that a declarator declares.
pub(super) fn declared_name(declarator: &Node<Declarator>) -> &str {
    match &declarator.node.kind.node {
        DeclaratorKind::Abstract => "",
        DeclaratorKind::Identifier(name) => &name.node.name,
        DeclaratorKind::Declarator(inner) => declared_name(inner),
    }
}

impl<'a> Lowering<'a> {
    pub(super) fn cells_in(&self, ty: &Type) -> usize {
        match ty.plain() {
            Type::Struct(record) => self.records[*record].cells.max(1),
            Type::Array(element, length) => self
                .cells_in(element)
                .saturating_mul(*length)
                .clamp(1, MAX_CELLS),
            _ => 1,
        }
    }

    /// The type of the cell at `offset`, and the members and indices that lead to it.
    pub(super) fn cell_at(&self, ty: &Type, offset: usize) -> (Type, String) {
        let (step, inner, rest) = match ty.plain() {
            Type::Struct(record) => match self.records[*record]
                .members
                .iter()
                .flatten()
                .rfind(|member| member.offset <= offset)
            {
                Some(member) if member.name.is_empty() => {
                    (String::new(), &member.ty, offset - member.offset)
                }
                Some(member) => (
                    format!(".{}", member.name),
                    &member.ty,
                    offset - member.offset,
                ),
                None => return (Type::Other("a struct that is not defined"), String::new()),
            },
            Type::Array(element, _) => {
                let size = self.cells_in(element);
                (format!("[{}]", offset / size), &**element, offset % size)
            }
            plain => return (plain.clone(), String::new()),
        };
        let (ty, path) = self.cell_at(inner, rest);
        (ty, step + &path)
    }

    /// Looks inside anonymous members too.
    pub(super) fn member(&self, record: usize, name: &str) -> Option<Member> {
        (self.records[record].members.iter())
            .flatten()
            .find_map(|member| match member.ty.plain() {
                Type::Struct(inner) if member.name.is_empty() => {
                    self.member(*inner, name).map(|found| Member {
                        offset: member.offset + found.offset,
                        ..found
                    })
                }
                _ => (member.name == name).then(|| member.clone()),
            })
    }

    pub(super) fn type_name(&mut self, name: &'a Node<TypeName>) -> Result<Type> {
        let base = self.qualified(&name.node.specifiers)?;
        self.declared(base, name.node.declarator.as_ref())
    }

    pub(super) fn specified(
        &mut self,
        specifiers: &'a [Node<DeclarationSpecifier>],
    ) -> Result<Type> {
        let types = specifiers
            .iter()
            .filter_map(|specifier| match &specifier.node {
                DeclarationSpecifier::TypeSpecifier(ty) => Some(ty),
                _ => None,
            });
        let is_atomic = |specifier: &Node<_>| matches!(&specifier.node, DeclarationSpecifier::TypeQualifier(it) if it.node == TypeQualifier::Atomic);
        self.base_type(types, specifiers.iter().any(is_atomic))
    }

    /// Applies the pointers, arrays and functions of a declarator to the type before it.
    pub(super) fn declared(
        &mut self,
        mut ty: Type,
        declarator: Option<&'a Node<Declarator>>,
    ) -> Result<Type> {
        let Some(declarator) = declarator else {
            return Ok(ty);
        };
        let is_prefix = |part: &&Node<_>| {
            matches!(
                part.node,
                DerivedDeclarator::Pointer(_) | DerivedDeclarator::Block(_)
            )
        };
        let parts = &declarator.node.derived;
        for part in parts
            .iter()
            .filter(is_prefix)
            .chain(parts.iter().rev().filter(|part| !is_prefix(part)))
        {
            ty = match &part.node {
                DerivedDeclarator::Pointer(qualifiers) | DerivedDeclarator::Block(qualifiers) => {
                    let is_atomic = |it: &Node<_>| matches!(&it.node, PointerQualifier::TypeQualifier(it) if it.node == TypeQualifier::Atomic);
                    atomic_if(ty.pointer(), qualifiers.iter().any(is_atomic))
                }
                DerivedDeclarator::Array(array) => {
                    let length = match &array.node.size {
                        ArraySize::VariableExpression(size) | ArraySize::StaticExpression(size) => {
                            self.constant(size).ok()
                        }
                        _ => None,
                    };
                    match length.and_then(|length| usize::try_from(length).ok()) {
                        Some(length @ 1..=MAX_ARRAY) => Type::Array(Rc::new(ty), length),
                        _ => Type::Other(LONG_ARRAY),
                    }
                }
                DerivedDeclarator::Function(_) | DerivedDeclarator::KRFunction(_) => {
                    Type::Function(Rc::new(ty))
                }
            };
        }
        match &declarator.node.kind.node {
            DeclaratorKind::Declarator(inner) => self.declared(ty, Some(inner)),
            _ => Ok(ty),
        }
    }

    fn qualified(&mut self, specifiers: &'a [Node<SpecifierQualifier>]) -> Result<Type> {
        let types = specifiers
            .iter()
            .filter_map(|specifier| match &specifier.node {
                SpecifierQualifier::TypeSpecifier(ty) => Some(ty),
                _ => None,
            });
        let is_atomic = |specifier: &Node<_>| matches!(&specifier.node, SpecifierQualifier::TypeQualifier(it) if it.node == TypeQualifier::Atomic);
        self.base_type(types, specifiers.iter().any(is_atomic))
    }

    fn base_type(
        &mut self,
        specifiers: impl Iterator<Item = &'a Node<TypeSpecifier>>,
        is_atomic: bool,
    ) -> Result<Type> {
        let (mut integer, mut named) = (IntType::INT, None);
        for specifier in specifiers {
            match &specifier.node {
                TypeSpecifier::Int | TypeSpecifier::Signed => {}
                TypeSpecifier::Unsigned => integer.signed = false,
                TypeSpecifier::Char => integer.bits = 8,
                TypeSpecifier::Short => integer.bits = 16,
                TypeSpecifier::Long => integer.bits = 64,
                TypeSpecifier::Void => named = Some(Type::Void),
                TypeSpecifier::Bool => named = Some(Type::Bool),
                TypeSpecifier::Atomic(inner) => {
                    named = Some(atomic_if(self.type_name(inner)?, true))
                }
                TypeSpecifier::Struct(record) => named = Some(self.record(record)?),
                TypeSpecifier::Enum(enumeration) => integer.signed = self.enumerate(enumeration),
                TypeSpecifier::TypedefName(name) => {
                    named = Some(match self.look_up(&name.node.name) {
                        _ if name.node.name == "__tmr_data" => Type::Data,
                        Some(Name::Type(ty)) => ty.clone(),
                        _ => Type::Other("a type of the compiler's own"),
                    });
                }
                TypeSpecifier::TypeOf(of) => {
                    named = Some(match &of.node {
                        TypeOf::Type(name) => self.type_name(name)?,
                        TypeOf::Expression(expression) => self.type_of(expression)?,
                    });
                }
                _ => named = Some(Type::Other("a floating-point number")),
            }
        }
        Ok(atomic_if(named.unwrap_or(Type::Int(integer)), is_atomic))
    }

    fn record(&mut self, specifier: &'a Node<StructType>) -> Result<Type> {
        let StructType {
            kind,
            identifier,
            declarations,
        } = &specifier.node;
        let name = identifier.as_ref().map_or("", |name| &name.node.name);
        // Each definition inside a function is a type of its own.
        let is_local = declarations.is_some() && self.frame().function.is_some();
        let tag = if name.is_empty() || is_local {
            specifier.span.start.to_string()
        } else {
            name.to_owned()
        };
        let records = &mut self.records;
        let record = *self.tags.entry(tag).or_insert_with(|| {
            records.push(Record {
                name: name.to_owned(),
                ..Record::default()
            });
            records.len() - 1
        });
        if is_local
            && !name.is_empty()
            && *self.tags.entry(name.to_owned()).or_insert(record) != record
        {
            return refuse(
                self.span(specifier),
                format!("a second struct named `{name}`"),
                "rename it",
            );
        }
        let Some(declarations) = declarations
            .as_ref()
            .filter(|_| self.records[record].members.is_none())
        else {
            return Ok(self.type_of_record(record));
        };
        let (mut members, mut offset) = (Vec::new(), 0);
        for declaration in declarations {
            let StructDeclaration::Field(field) = &declaration.node else {
                continue;
            };
            let base = self.qualified(&field.node.specifiers)?;
            let mut named = Vec::new();
            for member in &field.node.declarators {
                let declarator = member.node.declarator.as_ref();
                let ty = match member.node.bit_width {
                    Some(_) => Type::Other("a bit field"),
                    None => self.declared(base.clone(), declarator)?,
                };
                named.push((declarator.map_or("", declared_name), ty));
            }
            for (name, mut ty) in if named.is_empty() {
                vec![("", base)]
            } else {
                named
            } {
                if self.is_incomplete(&ty) {
                    ty = Type::Other("a struct that is not defined");
                }
                let size = self.cells_in(&ty);
                members.push(Member {
                    name: name.to_owned(),
                    ty,
                    offset,
                });
                offset = (offset + size).min(MAX_CELLS);
            }
        }
        // A union of one scalar type is one cell with several names.
        if kind.node == StructKind::Union {
            let is_alias =
                |member: &Member| member.ty == members[0].ty && !member.ty.is_aggregate();
            // A typedef may have named the union already, so its contents must be refused too.
            if !members.iter().all(is_alias) {
                members = vec![Member {
                    name: String::new(),
                    ty: Type::Other(UNION),
                    offset: 0,
                }];
            }
            self.records[record].is_union = true;
            members.iter_mut().for_each(|member| member.offset = 0);
            offset = 1;
        }
        (self.records[record].members, self.records[record].cells) = (Some(members), offset);
        Ok(self.type_of_record(record))
    }

    fn type_of_record(&self, record: usize) -> Type {
        match self.records[record].members.as_deref() {
            Some([only]) if self.records[record].is_union && only.ty == Type::Other(UNION) => {
                only.ty.clone()
            }
            _ => Type::Struct(record),
        }
    }

    pub(super) fn is_incomplete(&self, ty: &Type) -> bool {
        match ty.plain() {
            Type::Struct(record) => self.records[*record].members.is_none(),
            Type::Array(element, _) => self.is_incomplete(element),
            _ => false,
        }
    }

    /// Says whether the type is signed, which it is if a value is negative. A name whose value
    /// cannot be worked out stays undeclared, and so do those after it.
    fn enumerate(&mut self, enumeration: &'a Node<EnumType>) -> bool {
        let tag = enumeration
            .node
            .identifier
            .as_ref()
            .map(|name| &name.node.name[..]);
        let mut is_signed = enumeration.node.enumerators.is_empty()
            && tag.is_some_and(|tag| self.signed_enums.contains(tag));
        let mut next = Some(0);
        for enumerator in &enumeration.node.enumerators {
            if let Some(value) = &enumerator.node.expression {
                next = self.constant(value).ok();
            }
            if let Some(value) = next {
                is_signed |= value < 0;
                self.bind(&enumerator.node.identifier.node.name, Name::Constant(value));
            }
            next = next.map(|value| value + 1);
        }
        self.signed_enums.extend(tag.filter(|_| is_signed));
        is_signed
    }
}

fn atomic_if(ty: Type, is_atomic: bool) -> Type {
    if is_atomic {
        Type::Atomic(Rc::new(ty))
    } else {
        ty
    }
}
