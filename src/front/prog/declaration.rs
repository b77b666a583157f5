//! The types, constants and functions of a file. They are known everywhere in it.

use super::types::{Pointee, Ty};
use super::usage::Usage;
use super::{Result, constant, primitive};
use crate::collections::{Map, Set};
use crate::front::Request;
use crate::ir::{Constant, Type};
use crate::source::{Diagnostic, Span};
use crate::syntax::prog::tree::{
    Enumerator, Expr, Function, Initializer, Item, Name, Qualifier, TypeName, Variable,
};

#[derive(Debug)]
pub(super) struct Declarations<'a> {
    pub(super) structs: Vec<Struct<'a>>,
    pub(super) functions: Vec<&'a Function<'a>>,
    pub(super) function_indices: Map<&'a str, usize>,
    pub(super) constants: Map<&'a str, (Constant, Ty<'a>)>,
    types: Map<&'a str, Named<'a>>,
    is_implementation: bool,
}

#[derive(Debug)]
pub(super) struct Struct<'a> {
    pub(super) name: Name<'a>,
    pub(super) fields: &'a [Variable<'a>],
    allocated: bool,
}

/// What the name of a type stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Named<'a> {
    Value(Ty<'a>),
    /// What only a pointer can refer to.
    Pointee(Pointee<'a>),
}

const BUILTIN_TYPES: [(&str, Named); 4] = [
    ("void", Named::Pointee(Pointee::Void)),
    ("bool", Named::Value(Ty::Bool)),
    ("int", Named::Value(Ty::Int)),
    ("data_t", Named::Value(Ty::Data)),
];

const BUILTIN_CONSTANTS: [(&str, (Constant, Ty)); 7] = [
    ("NULL", (Constant::NULL, Ty::Null)),
    ("nullptr", (Constant::NULL, Ty::Null)),
    ("true", (Constant::Int(1), Ty::Bool)),
    ("false", (Constant::Int(0), Ty::Bool)),
    ("EMPTY", (Constant::EMPTY, Ty::Data)),
    ("MIN_VAL", (Constant::MIN_VAL, Ty::Data)),
    ("MAX_VAL", (Constant::MAX_VAL, Ty::Data)),
];

/// Refuses to declare a name that the language has given a meaning.
pub(super) fn check_not_builtin(name: Name) -> Result<()> {
    let is_builtin = BUILTIN_TYPES.iter().any(|(it, _)| *it == name.text)
        || BUILTIN_CONSTANTS.iter().any(|(it, _)| *it == name.text)
        || primitive::NAMES.contains(&name.text);
    if is_builtin {
        let message = format!("`{}` is built in, so it cannot be declared", name.text);
        return Err(Diagnostic::at(name.span, message));
    }
    Ok(())
}

pub(super) fn declared_twice(name: Name) -> Diagnostic {
    Diagnostic::at(name.span, format!("`{}` is declared twice", name.text))
}

fn declare<'a, T>(table: &mut Map<&'a str, T>, name: Name<'a>, meaning: T) -> Result<()> {
    check_not_builtin(name)?;
    match table.insert(name.text, meaning) {
        Some(_) => Err(declared_twice(name)),
        None => Ok(()),
    }
}

pub(super) fn has(qualifiers: &[(Qualifier, Span)], wanted: Qualifier) -> Option<Span> {
    let found = qualifiers.iter().find(|(it, _)| *it == wanted);
    found.map(|&(_, span)| span)
}

/// The value of a top-level variable that is a name for a constant, as `const int N = 2` is.
pub(super) fn constant_value<'a>(
    qualifiers: &[(Qualifier, Span)],
    variable: &'a Variable<'a>,
) -> Option<&'a Expr<'a>> {
    let is_scalar = variable.ty.stars == 0 && variable.length.is_none();
    match &variable.initializer {
        Some(Initializer::Value(value)) if is_scalar => {
            has(qualifiers, Qualifier::Const).map(|_| value)
        }
        _ => None,
    }
}

/// The parameters, of which `(void)` has none.
pub(super) fn parameters<'a>(function: &'a Function<'a>) -> &'a [Variable<'a>] {
    match &function.parameters[..] {
        [only] if only.ty.name.text == "void" && only.span == only.ty.name.span => &[],
        all => all,
    }
}

impl<'a> Declarations<'a> {
    pub(super) fn new(items: &'a [Item<'a>], usage: &Usage, request: &Request) -> Result<Self> {
        let mut this = Self {
            structs: Vec::new(),
            functions: Vec::new(),
            function_indices: Map::default(),
            constants: BUILTIN_CONSTANTS.into_iter().collect(),
            types: BUILTIN_TYPES.into_iter().collect(),
            is_implementation: request.is_implementation(),
        };
        for item in items {
            match item {
                Item::Struct(name, fields) => this.add_struct(*name, fields)?,
                Item::Enum(Some(name), _) => {
                    declare(&mut this.types, *name, Named::Value(Ty::Int))?
                }
                Item::Function(function) => this.add_function(function)?,
                _ => {}
            }
        }
        // These refer to earlier ones of their kind, so they are read in order.
        for item in items {
            match item {
                Item::Typedef(name, ty) => this.add_typedef(*name, ty)?,
                Item::Enum(_, enumerators) => this.add_enumerators(enumerators)?,
                Item::Variables(qualifiers, variables) => {
                    for variable in variables {
                        if let Some(value) = constant_value(qualifiers, variable) {
                            this.add_constant(variable, value)?;
                        }
                    }
                }
                _ => {}
            }
        }
        for name in &usage.allocated {
            if let Some(&Named::Pointee(Pointee::Struct(index))) = this.types.get(*name) {
                this.structs[index].allocated = true;
            }
        }
        Ok(this)
    }

    fn add_struct(&mut self, name: Name<'a>, fields: &'a [Variable<'a>]) -> Result<()> {
        let pointee = Pointee::Struct(self.structs.len());
        let mut names = Set::default();
        if let Some(again) = fields.iter().find(|field| !names.insert(field.name.text)) {
            return Err(declared_twice(again.name));
        }
        self.structs.push(Struct {
            name,
            fields,
            allocated: false,
        });
        declare(&mut self.types, name, Named::Pointee(pointee))
    }

    fn add_function(&mut self, function: &'a Function<'a>) -> Result<()> {
        let name = function.name;
        for qualifier in [Qualifier::Shared, Qualifier::ThreadLocal] {
            if let Some(span) = has(&function.qualifiers, qualifier) {
                return Err(Diagnostic::at(
                    span,
                    "this is for variables, not for a function",
                ));
            }
        }
        if function.result.is_none() && name.text != "init" {
            let message = format!("`{}` needs a result type, such as `void`", name.text);
            return Err(Diagnostic::at(name.span, message).suggesting(name.text, ["init"]));
        }
        self.functions.push(function);
        declare(&mut self.function_indices, name, self.functions.len() - 1)
    }

    fn add_typedef(&mut self, name: Name<'a>, ty: &TypeName<'a>) -> Result<()> {
        self.refuse_reference(ty)?;
        let meaning = match (ty.list, ty.stars) {
            (None, 0) => self.named(ty.name, true)?,
            _ => Named::Value(self.resolve(ty)?),
        };
        // As in `typedef struct Node Node;`.
        if self.types.get(name.text) == Some(&meaning) {
            return Ok(());
        }
        declare(&mut self.types, name, meaning)
    }

    fn add_enumerators(&mut self, enumerators: &'a [Enumerator<'a>]) -> Result<()> {
        let mut next = Some(0);
        for Enumerator { name, value } in enumerators {
            let value = match value {
                Some(value) => constant::integer(value, &|name| self.constant(name))?,
                None => next.ok_or_else(|| Diagnostic::at(name.span, "the value overflows"))?,
            };
            declare(
                &mut self.constants,
                *name,
                (Constant::Int(value.into()), Ty::Int),
            )?;
            next = value.checked_add(1);
        }
        Ok(())
    }

    fn add_constant(&mut self, variable: &Variable<'a>, value: &Expr) -> Result<()> {
        let ty = self.resolve(&variable.ty)?;
        let value = constant::of_type(value, ty, &|name| self.constant(name)).ok_or_else(|| {
            let message = format!("expected a constant that is {}", self.describe(ty));
            Diagnostic::at(value.span, message)
        })?;
        declare(&mut self.constants, variable.name, (value, ty))
    }

    pub(super) fn constant(&self, name: &str) -> Option<(Constant, Ty<'a>)> {
        self.constants.get(name).copied()
    }

    pub(super) fn result(&self, function: &Function<'a>) -> Result<Ty<'a>> {
        let Some(result) = &function.result else {
            return Ok(Ty::Void);
        };
        self.refuse_reference(result)?;
        self.resolve_or_void(result)
    }

    pub(super) fn refuse_reference(&self, ty: &TypeName) -> Result<()> {
        if ty.reference {
            let message = "only a parameter or a local can be a reference";
            return Err(Diagnostic::at(ty.name.span, message));
        }
        Ok(())
    }

    /// The type of a variable.
    pub(super) fn resolve(&self, ty: &TypeName<'a>) -> Result<Ty<'a>> {
        match self.resolve_or_void(ty)? {
            Ty::Void => Err(Diagnostic::at(ty.name.span, "a variable cannot be `void`")),
            resolved => Ok(resolved),
        }
    }

    pub(super) fn resolve_or_void(&self, ty: &TypeName<'a>) -> Result<Ty<'a>> {
        let Some(stars) = ty.list else {
            return self.with_stars(ty.name, ty.stars);
        };
        match (self.with_stars(ty.name, stars)?, ty.stars) {
            (Ty::Pointer(pointee), 0) => Ok(Ty::List(pointee)),
            (_, 0) => Err(Diagnostic::at(ty.name.span, "a list holds pointers")),
            _ => Err(pointer_to_value(ty.name)),
        }
    }

    fn with_stars(&self, name: Name<'a>, stars: usize) -> Result<Ty<'a>> {
        match (self.named(name, stars > 0)?, stars) {
            (Named::Value(ty), 0) => Ok(ty),
            (Named::Pointee(Pointee::Void), 0) => Ok(Ty::Void),
            (Named::Pointee(_), 0) => {
                let message = "a struct is only used through a pointer";
                let help = format!("write `{0}*`, and allocate with `new {0}()`", name.text);
                Err(Diagnostic::at(name.span, message).with_help(help))
            }
            (Named::Pointee(pointee), 1) => Ok(Ty::Pointer(pointee)),
            _ => Err(pointer_to_value(name)),
        }
    }

    fn named(&self, name: Name<'a>, may_be_client: bool) -> Result<Named<'a>> {
        match self.types.get(name.text) {
            Some(named) => Ok(*named),
            None if may_be_client && self.is_implementation => {
                Ok(Named::Pointee(Pointee::Undeclared(name.text)))
            }
            None => Err(
                Diagnostic::at(name.span, format!("unknown type `{}`", name.text))
                    .with_help(
                        "the types are `bool`, `int`, `data_t`, enums, pointers and `List<T*>`",
                    )
                    .suggesting(name.text, self.type_names()),
            ),
        }
    }

    /// The index of the struct after a `new`.
    pub(super) fn struct_named(&self, name: Name<'a>) -> Result<usize> {
        match self.named(name, false)? {
            Named::Pointee(Pointee::Struct(index)) => Ok(index),
            _ => Err(Diagnostic::at(
                name.span,
                format!("`{}` is not a struct", name.text),
            )),
        }
    }

    pub(super) fn type_names(&self) -> impl Iterator<Item = &'a str> {
        self.types.keys().copied()
    }

    /// Whether a pointer to this is a client's address: an implementation allocates none of those.
    pub(super) fn is_client(&self, pointee: Pointee) -> bool {
        self.is_implementation
            && !matches!(pointee, Pointee::Struct(index) if self.structs[index].allocated)
    }

    pub(super) fn ir_type(&self, ty: Ty) -> Type {
        match ty {
            Ty::Pointer(_) | Ty::Null => Type::Pointer,
            Ty::Bool => Type::Bool,
            Ty::Int | Ty::Void | Ty::Unknown => Type::Int,
            Ty::Data => Type::Data,
            Ty::List(_) => Type::List,
        }
    }

    /// The type in words, for a message.
    pub(super) fn describe(&self, ty: Ty) -> String {
        let name = |pointee| match pointee {
            Pointee::Void => "void",
            Pointee::Struct(index) => self.structs[index].name.text,
            Pointee::Undeclared(name) => name,
        };
        match ty {
            Ty::Void => "no value".to_owned(),
            Ty::Null => "`NULL`".to_owned(),
            Ty::Bool => "`bool`".to_owned(),
            Ty::Int => "`int`".to_owned(),
            Ty::Data => "`data_t`".to_owned(),
            Ty::Pointer(pointee) => format!("`{}*`", name(pointee)),
            Ty::List(pointee) => format!("`List<{}*>`", name(pointee)),
            Ty::Unknown => "a field of the client's".to_owned(),
        }
    }
}

fn pointer_to_value(name: Name) -> Diagnostic {
    Diagnostic::at(name.span, "a pointer can only point to a struct")
        .with_help("to pass a variable or a field, take a reference such as `Node*& place`")
}
