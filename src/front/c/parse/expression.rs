//! The grammar of expressions, from the comma down to the postfix operators.

use super::Parser;
use super::convert::is_wide_bit_field;
use crate::front::c::entities::Traits;
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::Extent;
use crate::front::c::tree::{Expr, ExprKind, Relation};
use crate::front::c::types::{Kind, Length, Qualifiers, Ty};
use crate::ir::Arithmetic;
use crate::source::suggest;

#[derive(Clone, Copy)]
enum Binary {
    Arithmetic(Arithmetic),
    Relation(Relation),
    And,
    Or,
}

/// With its precedence.
fn binary_operator(sign: &str) -> Option<(Binary, u8)> {
    Some(match sign {
        "||" => (Binary::Or, 1),
        "&&" => (Binary::And, 2),
        "|" => (Binary::Arithmetic(Arithmetic::Or), 3),
        "^" => (Binary::Arithmetic(Arithmetic::Xor), 4),
        "&" => (Binary::Arithmetic(Arithmetic::And), 5),
        "==" => (Binary::Relation(Relation::Equal), 6),
        "!=" => (Binary::Relation(Relation::NotEqual), 6),
        "<" => (Binary::Relation(Relation::Less), 7),
        "<=" => (Binary::Relation(Relation::LessOrEqual), 7),
        ">" => (Binary::Relation(Relation::Greater), 7),
        ">=" => (Binary::Relation(Relation::GreaterOrEqual), 7),
        "<<" => (Binary::Arithmetic(Arithmetic::ShiftLeft), 8),
        ">>" => (Binary::Arithmetic(Arithmetic::ShiftRight), 8),
        "+" => (Binary::Arithmetic(Arithmetic::Add), 9),
        "-" => (Binary::Arithmetic(Arithmetic::Subtract), 9),
        "*" => (Binary::Arithmetic(Arithmetic::Multiply), 10),
        "/" => (Binary::Arithmetic(Arithmetic::Divide), 10),
        "%" => (Binary::Arithmetic(Arithmetic::Remainder), 10),
        _ => return None,
    })
}

impl Parser<'_, '_> {
    pub(super) fn expression(&mut self) -> Result<Expr> {
        let first = self.at;
        let mut expr = self.assignment()?;
        while self.eat(",") {
            let next = self.assignment()?;
            let (before, next) = (self.value(expr)?, self.value(next)?);
            let ty = next.ty;
            expr = self.node(ExprKind::Sequence(before, next), ty, self.since(first))?;
        }
        Ok(expr)
    }

    pub(super) fn assignment(&mut self) -> Result<Expr> {
        let first = self.at;
        let target = self.conditional()?;
        let op = match self
            .peek()
            .strip_suffix('=')
            .map(|sign| (sign, binary_operator(sign)))
        {
            Some(("", _)) => None,
            Some((_, Some((Binary::Arithmetic(op), _)))) => Some(op),
            _ => return Ok(target),
        };
        self.at += 1;
        let value = self.nested(Self::assignment)?;
        match op {
            None => self.assign(target, value, self.since(first)),
            Some(op) => self.modify(op, target, value, false, self.since(first)),
        }
    }

    pub(super) fn conditional(&mut self) -> Result<Expr> {
        let first = self.at;
        let test = self.binary(1)?;
        if !self.eat("?") {
            return Ok(test);
        }
        let yes = (self.peek() != ":")
            .then(|| self.nested(Self::expression))
            .transpose()?;
        self.expect(":")?;
        let (no, at) = (self.nested(Self::conditional)?, self.since(first));
        if let Some(yes) = yes.or_else(|| test.number().map(|_| test.clone())) {
            return self.choice(test, yes, no, at);
        }
        // With its middle left out, it yields what it has tested.
        let test = self.value(test)?;
        let held = self.node(ExprKind::Held, test.ty, test.at)?;
        let choice = self.choice(held.clone(), held, no, at)?;
        let ty = choice.ty;
        self.node(ExprKind::Let(test, choice), ty, at)
    }

    fn binary(&mut self, weakest: u8) -> Result<Expr> {
        let first = self.at;
        let mut left = self.unary()?;
        while let Some((operator, precedence)) =
            binary_operator(self.peek()).filter(|it| it.1 >= weakest)
        {
            self.at += 1;
            self.step()?;
            let (right, at) = (self.binary(precedence + 1)?, self.since(first));
            left = match operator {
                Binary::Arithmetic(op) => self.arithmetic(op, left, right, at)?,
                Binary::Relation(relation) => self.comparison(relation, left, right, at)?,
                Binary::And => self.logical(true, left, right, at)?,
                Binary::Or => self.logical(false, left, right, at)?,
            };
        }
        Ok(left)
    }

    /// Also a cast.
    fn unary(&mut self) -> Result<Expr> {
        while self.eat("__extension__") {}
        let (first, sign) = (self.at, self.peek());
        match sign {
            "(" if self.starts_type(1) => return self.nested(Self::after_type),
            "sizeof" | "_Alignof" | "__alignof" | "__alignof__" => {
                return self.nested(Self::measure);
            }
            "alignof" if self.lookup(sign).is_none() => return self.nested(Self::measure),
            "&&" => {
                self.at += 1;
                self.name()?;
                return self.unsupported("the address of a label", Ty::ADDRESS, self.since(first));
            }
            "+" | "-" | "~" | "!" | "*" | "&" | "++" | "--" => self.at += 1,
            _ => {
                let primary = self.primary()?;
                return self.postfix(primary, first);
            }
        }
        let (operand, at) = (self.nested(Self::unary)?, self.since(first));
        match sign {
            "*" => self.dereference(operand, at),
            "&" => self.address(operand, at),
            "++" | "--" => self.increment(sign, operand, false, at),
            _ => self.unary_operator(sign, operand, at),
        }
    }

    fn increment(
        &mut self,
        sign: &str,
        target: Expr,
        yields_old: bool,
        at: Extent,
    ) -> Result<Expr> {
        let op = if sign == "++" {
            Arithmetic::Add
        } else {
            Arithmetic::Subtract
        };
        self.modify(op, target, self.number(1, Ty::INT, at), yields_old, at)
    }

    /// A cast or a compound literal.
    fn after_type(&mut self) -> Result<Expr> {
        let first = self.at;
        let ty = self.bracketed_type()?;
        if self.peek() == "{" {
            return self.literal(ty, first);
        }
        let mut operand = self.unary().and_then(|it| self.value(it))?;
        // Even a cast to its own type ends a bit field's narrowness.
        if is_wide_bit_field(&operand) {
            let (own, at) = (operand.ty, operand.at);
            operand = self.node(ExprKind::Convert(operand), own, at)?;
        }
        self.cast(operand, ty, self.since(first))
    }

    fn bracketed_type(&mut self) -> Result<Ty> {
        self.expect("(")?;
        let ty = self.type_name()?;
        self.expect(")")?;
        Ok(ty)
    }

    fn literal(&mut self, mut ty: Ty, first: u32) -> Result<Expr> {
        let (pieces, at) = (self.initializer(&mut ty)?, self.since(first));
        if self.code.types.size(ty).is_none() {
            return Err(self.incomplete(ty, at));
        }
        let kind = if self.function.is_some() {
            ExprKind::Literal(self.add_variable("", ty), pieces)
        } else {
            let id = self.add_entity("literal", at, ty, Traits::STATIC);
            self.define_parsed(id, ty, pieces);
            ExprKind::Entity(id)
        };
        let literal = self.node(kind, ty, at)?;
        self.postfix(literal, first)
    }

    /// `sizeof` or `_Alignof`.
    fn measure(&mut self) -> Result<Expr> {
        let (first, is_size) = (self.at, self.next() == "sizeof");
        let ty = if self.peek() == "(" && self.starts_type(1) {
            let ty = self.bracketed_type()?;
            if self.peek() == "{" {
                self.literal(ty, first)?.ty
            } else {
                ty
            }
        } else {
            let operand = self.unary()?;
            if !is_size
                && matches!(
                    *operand.kind,
                    ExprKind::Variable(_) | ExprKind::Entity(_) | ExprKind::Field(..)
                )
            {
                // Attributes of the declaration count here, which types do not carry.
                return self.unsupported(
                    "the alignment of a variable or field",
                    Ty::SIZE,
                    self.since(first),
                );
            }
            operand.ty
        };
        let (types, at) = (&self.code.types, self.since(first));
        match types.size(ty) {
            Some(size) if is_size => {
                self.node(ExprKind::Number(size.into(), Some(ty)), Ty::SIZE, at)
            }
            Some(_) => Ok(self.number(types.alignment(ty).into(), Ty::SIZE, at)),
            None if matches!(types.array(ty), Some((_, Length::Variable))) => {
                self.unsupported("the size of an array of variable length", Ty::SIZE, at)
            }
            None => Err(self.incomplete(ty, at)),
        }
    }

    fn dereference(&mut self, pointer: Expr, at: Extent) -> Result<Expr> {
        let pointer = self.value(pointer)?;
        let ty = self.code.types.pointee(pointer.ty);
        let ty = ty.ok_or_else(|| Fault::invalid(pointer.at, "expected a pointer"))?;
        self.node(ExprKind::Dereference(pointer), ty, at)
    }

    fn postfix(&mut self, mut expr: Expr, first: u32) -> Result<Expr> {
        loop {
            self.step()?;
            expr = match self.peek() {
                "[" | "(" | "." | "->" | "++" | "--" => self.postfix_operator(expr, first)?,
                _ => return Ok(expr),
            };
        }
    }

    fn postfix_operator(&mut self, expr: Expr, first: u32) -> Result<Expr> {
        match self.next() {
            "[" => {
                let index = self.nested(Self::expression)?;
                self.expect("]")?;
                self.subscript(expr, index, self.since(first))
            }
            "(" => {
                let arguments = self.arguments()?;
                self.call(expr, arguments, self.since(first))
            }
            "." => self.field(expr, first),
            "->" => {
                let whole = self.dereference(expr, self.since(first))?;
                self.field(whole, first)
            }
            sign => self.increment(sign, expr, true, self.since(first)),
        }
    }

    pub(super) fn subscript(&mut self, array: Expr, index: Expr, at: Extent) -> Result<Expr> {
        match self.code.types.kind(array.ty) {
            Kind::Opaque(..) => return self.unsupported("an element of a vector", Ty::INT, at),
            Kind::Array(..) => _ = self.types().indexed.insert(array.ty.id),
            _ => {}
        }
        let element = self.arithmetic(Arithmetic::Add, array, index, at)?;
        self.dereference(element, at)
    }

    /// What follows the `(` of a call.
    pub(super) fn arguments(&mut self) -> Result<Vec<Expr>> {
        let mut arguments = Vec::new();
        while !self.eat(")") {
            if !arguments.is_empty() && !self.eat(",") {
                return Err(self.expected("`,` or `)`"));
            }
            arguments.push(self.nested(Self::assignment)?);
        }
        Ok(arguments)
    }

    pub(super) fn call(&mut self, callee: Expr, arguments: Vec<Expr>, at: Extent) -> Result<Expr> {
        let callee = self.value(callee)?;
        let types = &self.code.types;
        let prototype = types.pointee(callee.ty).and_then(|it| types.prototype(it));
        let prototype =
            prototype.ok_or_else(|| Fault::invalid(callee.at, "this is not a function"))?;
        let (wanted, given) = (prototype.parameters.len(), arguments.len());
        if given < wanted || given > wanted && !prototype.takes_more {
            let plural = if wanted == 1 { "" } else { "s" };
            return Err(Fault::invalid(
                at,
                format!("the function takes {wanted} argument{plural}, not {given}"),
            ));
        }
        let passed = arguments
            .into_iter()
            .enumerate()
            .map(
                |(position, argument)| match prototype.parameters.get(position) {
                    Some(&ty) => self.converted(argument, ty),
                    None => self.promoted(argument),
                },
            );
        let passed = passed.collect::<Result<_>>()?;
        self.node(ExprKind::Call(callee, passed), prototype.result, at)
    }

    /// Reads the name of a field of `ty`.
    pub(super) fn field_path(&mut self, ty: Ty) -> Result<Vec<usize>> {
        let (at, name, types) = (self.here(), self.name()?, &self.code.types);
        let Some(record) = types.record(ty) else {
            let error = Fault::invalid(at, format!("`{}` has no fields", types.name(ty)));
            return Err(if types.pointee(ty).is_some() {
                error.with_help(format!("write `->{name}`"))
            } else {
                error
            });
        };
        if record.bytes.is_none() {
            return Err(self.incomplete(ty, at));
        }
        types.path_to_field(ty, name).ok_or_else(|| {
            let error = Fault::invalid(at, format!("`{}` has no field `{name}`", types.name(ty)));
            match suggest(name, record.fields.iter().map(|field| field.name.as_str())) {
                Some(nearest) => error.with_help(format!("did you mean `{nearest}`?")),
                None => error,
            }
        })
    }

    pub(super) fn field(&mut self, mut whole: Expr, first: u32) -> Result<Expr> {
        for position in self.field_path(whole.ty)? {
            let record = self
                .code
                .types
                .record(whole.ty)
                .expect("a path leads through records");
            let field = &record.fields[position];
            let inherited = whole.ty.qualifiers - Qualifiers::ATOMIC;
            let ty = field.ty.qualified(inherited);
            let kind = ExprKind::Field(whole, field.offset, field.bits.clone());
            whole = self.node(kind, ty, self.since(first))?;
        }
        Ok(whole)
    }
}
