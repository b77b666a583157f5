//! Declarations and initialisers.

use std::hash::BuildHasher;

use lang_c::ast::{
    Declaration, DeclarationSpecifier, Declarator, DeclaratorKind, DerivedDeclarator, Designator,
    ExternalDeclaration, FunctionDefinition, Initializer, InitializerListItem,
    StorageClassSpecifier, TranslationUnit,
};
use lang_c::span::Node;

use super::cell::{Cell, Object, Root, Storage};
use super::place::Lvalue;
use super::types::{LONG_ARRAY, Type, declared_name};
use super::value::Value;
use super::{Function, Lowering, Name, Result, refuse};
use crate::collections::Hasher;
use crate::source::{Diagnostic, Span};

impl<'a> Lowering<'a> {
    pub(super) fn declare_top_level(&mut self, tree: &'a TranslationUnit) -> Result<()> {
        for item in &tree.0 {
            match &item.node {
                ExternalDeclaration::Declaration(declaration) => self.declaration(declaration)?,
                ExternalDeclaration::FunctionDefinition(definition) => self.define(definition)?,
                ExternalDeclaration::StaticAssert(_) => {}
            }
        }
        Ok(())
    }

    pub(super) fn declaration(&mut self, declaration: &'a Node<Declaration>) -> Result<()> {
        let Declaration {
            specifiers,
            declarators,
        } = &declaration.node;
        let has = |class: StorageClassSpecifier| {
            specifiers.iter().any(
                |it| matches!(&it.node, DeclarationSpecifier::StorageClass(it) if it.node == class),
            )
        };
        let base = self.specified(specifiers)?;
        let is_local = self.frame().function.is_some();
        for item in declarators {
            let (span, initializer) = (self.span(item), item.node.initializer.as_ref());
            let name = declared_name(&item.node.declarator);
            let ty = self.declared(base.clone(), Some(&item.node.declarator))?;
            if has(StorageClassSpecifier::Typedef) {
                if let Type::Struct(record) = ty
                    && self.records[record].name.is_empty()
                {
                    name.clone_into(&mut self.records[record].name);
                }
                self.bind(name, Name::Type(ty));
            } else if matches!(ty, Type::Function(_)) {
                self.bind(name, Name::Function);
            } else if is_local
                && ![
                    StorageClassSpecifier::Static,
                    StorageClassSpecifier::Extern,
                    StorageClassSpecifier::ThreadLocal,
                ]
                .into_iter()
                .any(has)
            {
                if ty == Type::Other(LONG_ARRAY) {
                    return refuse(span, LONG_ARRAY, "use a short array, or a linked list");
                }
                let key = self.automatic(name, ty, item.span.start, span);
                self.bind(name, Name::Object(key));
                if let Some(initializer) = initializer {
                    self.initialise(&self.object(key), initializer)?;
                }
            } else {
                let is_extern = has(StorageClassSpecifier::Extern);
                let key =
                    Hasher.hash_one((name, (is_local && !is_extern).then_some(item.span.start)));
                let mut object = Object {
                    name: name.to_owned(),
                    ty,
                    storage: Storage::Static,
                    depth: (0, 0),
                    initializer,
                };
                if has(StorageClassSpecifier::ThreadLocal) {
                    object = self.thread_local(object);
                }
                self.declare_static(key, object, is_extern && initializer.is_none());
                self.bind(name, Name::Object(key));
            }
        }
        Ok(())
    }

    /// A local of the running call, which is undefined from here on. `at` tells it from the others.
    pub(super) fn automatic(&mut self, name: &str, ty: Type, at: usize, span: Span) -> u64 {
        let key = Hasher.hash_one((self.frame().path, at, name));
        // A function's result, which is at 0, outlives its parameters.
        let depth = (
            self.pass.frames.len(),
            if at == 0 {
                0
            } else {
                self.frame().scopes.len()
            },
        );
        let object = Object {
            name: name.to_owned(),
            ty,
            storage: Storage::Automatic,
            depth,
            initializer: None,
        };
        self.lessons.objects.insert(key, object);
        let root = Root::Object(key);
        for offset in self.lessons.used.get(&root).cloned().unwrap_or_default() {
            self.undefine(Cell { root, offset }, span);
        }
        key
    }

    pub(super) fn initialise(
        &mut self,
        lvalue: &Lvalue,
        initializer: &'a Node<Initializer>,
    ) -> Result<()> {
        let span = self.span(initializer);
        match &initializer.node {
            Initializer::Expression(expression) => {
                let value = self.expression(expression)?;
                match value.form {
                    super::value::Form::Number(0) if lvalue.ty.is_aggregate() => {
                        self.zero(lvalue, span)
                    }
                    _ => self.store(lvalue, value, span).map(drop),
                }
            }
            Initializer::List(items) => self.nested(span, 0, |lowering| {
                lowering.initialise_list(lvalue, items, span)
            }),
        }
    }

    pub(super) fn initialise_list(
        &mut self,
        lvalue: &Lvalue,
        items: &'a [Node<InitializerListItem>],
        span: Span,
    ) -> Result<()> {
        self.zero(lvalue, span)?;
        if self.are_plain_zeros(items) {
            return Ok(());
        }
        let (members, is_union) = match lvalue.ty.plain() {
            Type::Struct(record) => {
                let record = &self.records[*record];
                (record.members.clone().unwrap_or_default(), record.is_union)
            }
            _ => (Vec::new(), false),
        };
        let mut at = 0;
        // After a number in place of a struct or an array, C goes on inside it.
        let mut is_inside = false;
        for item in items {
            let span = self.span(item);
            let position = match item
                .node
                .designation
                .iter()
                .map(|it| &it.node)
                .collect::<Vec<_>>()[..]
            {
                [] if is_inside => {
                    return refuse(
                        span,
                        "leaving out the braces of an inner initialiser",
                        "nest the braces",
                    );
                }
                [] => Some(at).filter(|&at| at == 0 || !is_union),
                [Designator::Member(name)] => members
                    .iter()
                    .position(|member| member.name == name.node.name),
                [Designator::Index(index)] => usize::try_from(self.constant(index)?).ok(),
                _ => return refuse(span, "a chain or range of designators", "nest the braces"),
            };
            let part = match (lvalue.ty.plain(), position) {
                (Type::Struct(_), Some(at)) if at < members.len() => Lvalue {
                    places: lvalue.places.clone().shifted(members[at].offset),
                    ty: members[at].ty.clone(),
                },
                (Type::Array(_, length), Some(at)) if at < *length => {
                    self.element(Some(lvalue.clone()), &Value::number(at as i128), span)?
                }
                (ty, Some(0)) if !ty.is_aggregate() => lvalue.clone(),
                _ => {
                    return Err(Diagnostic::at(
                        span,
                        "this initialiser has no field or element to go to",
                    ));
                }
            };
            self.initialise(&part, &item.node.initializer)?;
            is_inside = (part.ty.is_aggregate() || matches!(part.ty.plain(), Type::Other(_)))
                && self.number_in(&item.node.initializer).is_some();
            at = position.unwrap_or(at) + 1;
        }
        Ok(())
    }

    fn number_in(&mut self, initializer: &'a Node<Initializer>) -> Option<i128> {
        match &initializer.node {
            Initializer::Expression(value) => self.constant(value).ok(),
            Initializer::List(_) => None,
        }
    }

    /// Wherever they go, they change nothing.
    fn are_plain_zeros(&mut self, items: &'a [Node<InitializerListItem>]) -> bool {
        (items.iter()).all(|item| {
            item.node.designation.is_empty() && self.number_in(&item.node.initializer) == Some(0)
        })
    }

    /// Of several declarations of one variable, the one that defines it counts.
    fn declare_static(&mut self, key: u64, mut object: Object<'a>, is_only_declared: bool) {
        let known = self.lessons.objects.get(&key);
        if known.is_some_and(|known| is_only_declared || known.initializer.is_some()) {
            return;
        }
        if is_only_declared {
            object.ty = Type::Other("a variable that another file defines");
        }
        self.lessons.objects.insert(key, object);
    }

    fn thread_local(&mut self, object: Object<'a>) -> Object<'a> {
        let first = match object.initializer.map(|it| &it.node) {
            None => Some(0),
            Some(Initializer::Expression(value)) => self.constant(value).ok(),
            Some(Initializer::List(items)) => {
                let is_zero = |item: &'a Node<InitializerListItem>| {
                    self.number_in(&item.node.initializer) == Some(0)
                };
                items.iter().all(is_zero).then_some(0)
            }
        };
        Object {
            ty: if first.is_some() {
                object.ty
            } else {
                Type::Other("a thread-local that does not start as a plain number")
            },
            storage: Storage::ThreadLocal(first.unwrap_or(0)),
            ..object
        }
    }

    fn define(&mut self, definition: &'a Node<FunctionDefinition>) -> Result<()> {
        let FunctionDefinition {
            specifiers,
            declarator,
            ..
        } = &definition.node;
        let (name, span) = (declared_name(declarator), self.span(declarator));
        let base = self.specified(specifiers)?;
        let Type::Function(result) = self.declared(base, Some(declarator))? else {
            return Err(Diagnostic::at(span, "this has a body, but is no function"));
        };
        if self.functions.iter().any(|function| function.name == name) {
            return Err(Diagnostic::at(span, format!("`{name}` is defined twice")));
        }
        let mut parameters = Vec::new();
        for parameter in parameters_of(declarator) {
            let base = self.specified(&parameter.node.specifiers)?;
            let declarator = parameter.node.declarator.as_ref();
            let ty = match self.declared(base, declarator)? {
                Type::Void => continue,
                Type::Array(element, _) => Type::Pointer(element),
                ty => ty,
            };
            parameters.push((declarator.map_or("", declared_name), ty));
        }
        self.bind(name, Name::Function);
        self.functions.push(Function {
            name,
            span,
            result: Type::clone(&result),
            parameters,
            definition,
        });
        Ok(())
    }
}

/// Those of the function that the name itself is, and not of one that it returns.
fn parameters_of(declarator: &Node<Declarator>) -> &[Node<lang_c::ast::ParameterDeclaration>] {
    let inner = match &declarator.node.kind.node {
        DeclaratorKind::Declarator(inner) => parameters_of(inner),
        _ => &[],
    };
    let own = declarator
        .node
        .derived
        .iter()
        .find_map(|part| match &part.node {
            DerivedDeclarator::Function(function) => Some(&function.node.parameters[..]),
            _ => None,
        });
    if inner.is_empty() {
        own.unwrap_or_default()
    } else {
        inner
    }
}
