//! The functions of a file, in the terms that the interface is found in.

use super::Result;
use super::declaration::{Declarations, parameters};
use super::place::WORD;
use super::types::{Pointee, Ty};
use super::usage::Usage;
use crate::collections::{Map, Set};
use crate::front::signature::{
    Function, FunctionId, Home, Library, Parameter, Record, RecordId, Shape, Visibility,
};
use crate::ir::{Layout, Word};
use crate::source::Diagnostic;
use crate::syntax::prog::tree::{self, Item, TypeName};

impl<'a> Declarations<'a> {
    /// Functions and structs keep their numbers. `layouts` has that of each struct.
    pub(super) fn library<'l>(
        &self,
        items: &[Item<'a>],
        layouts: impl Iterator<Item = &'l Layout>,
    ) -> Result<Library> {
        let variables = items.iter().flat_map(|item| match item {
            Item::Variables(_, variables) => &variables[..],
            _ => &[],
        });
        let variables: Map<&str, usize> = variables
            .map(|it| it.name.text)
            .filter(|it| self.constant(it).is_none())
            .zip(0..)
            .collect();
        let mut library = Library::default();
        for function in &self.functions {
            library
                .functions
                .push(self.signature(function, &variables)?);
        }
        for (declared, layout) in std::iter::zip(&self.structs, layouts) {
            // Only the links matter, and not where they are.
            let fields = declared
                .fields
                .iter()
                .map(|field| Ok((0, self.shape(&field.ty)?)));
            library.records.push(Record {
                name: declared.name.text.to_owned(),
                bytes: Some(layout.bytes.max(WORD as u32)),
                fields: fields.collect::<Result<_>>()?,
            });
        }
        Ok(library)
    }

    fn signature(
        &self,
        function: &'a tree::Function<'a>,
        variables: &Map<&str, usize>,
    ) -> Result<Function> {
        let name = function.name;
        if name.text == "init"
            && (!parameters(function).is_empty() || self.result(function)? != Ty::Void)
        {
            return Err(Diagnostic::at(
                name.span,
                "the type of `init` must be `void init()`",
            ));
        }
        let usage = Usage::of_function(function);
        let functions = |names: &Set<&str>| {
            let mut found: Vec<_> = names
                .iter()
                .filter_map(|it| self.function_indices.get(it))
                .map(|it| FunctionId::new(*it))
                .collect();
            found.sort_unstable();
            found
        };
        let parameters = parameters(function).iter().map(|it| {
            self.resolve(&it.ty)?;
            Ok(Parameter {
                name: it.name.text.to_owned(),
                shapes: vec![self.shape(&it.ty)?],
            })
        });
        self.result(function)?;
        Ok(Function {
            name: name.text.to_owned(),
            parameters: parameters.collect::<Result<_>>()?,
            result: function
                .result
                .as_ref()
                .map_or(Ok(Shape::Void), |ty| self.shape(ty))?,
            home: Home::Main,
            visibility: Visibility::Public,
            calls: functions(&usage.called),
            mentions: functions(&usage.named),
            variables: usage
                .named
                .iter()
                .filter_map(|it| variables.get(it).copied())
                .collect(),
        })
    }

    /// A reference is a pointer to its place.
    fn shape(&self, ty: &TypeName<'a>) -> Result<Shape> {
        let shape = match self.resolve_or_void(ty)? {
            Ty::Void => Shape::Void,
            Ty::Bool => Shape::Bool,
            Ty::Int => Shape::Integer(Word::LONG),
            Ty::Data => Shape::Data(Word::LONG),
            Ty::Pointer(pointee @ Pointee::Struct(index)) if !self.is_client(pointee) => {
                Shape::Pointer(Box::new(Shape::Record(RecordId::new(index))))
            }
            Ty::Pointer(_) | Ty::Null => Shape::Pointer(Box::new(Shape::Void)),
            Ty::List(_) | Ty::Unknown => return Ok(Shape::Other),
        };
        Ok(if ty.reference {
            Shape::Pointer(Box::new(shape))
        } else {
            shape
        })
    }
}
