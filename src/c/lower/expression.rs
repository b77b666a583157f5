//! Expressions, evaluated left to right.

use lang_c::ast::{
    BinaryOperator, BinaryOperatorExpression, ConditionalExpression, Constant as Literal,
    Expression, IntegerBase, IntegerSize, UnaryOperator, UnaryOperatorExpression,
};
use lang_c::span::Node;

use super::operator::arithmetic;
use super::place::Lvalue;
use super::sentinel::Sentinel;
use super::types::Type;
use super::value::{Form, Value};
use super::{Lowering, Name, Result, refuse};
use crate::c::integer::{IntType, Operator, character};
use crate::source::{Diagnostic, Span};

impl<'a> Lowering<'a> {
    pub(super) fn expression(&mut self, expression: &'a Node<Expression>) -> Result<Value> {
        let span = self.span(expression);
        if let Some(lvalue) = self.lvalue(expression)? {
            return self.load(&lvalue, span);
        }
        self.nested(span, 0, |lowering| lowering.rvalue(expression, span))
    }

    pub(super) fn constant(&mut self, expression: &'a Node<Expression>) -> Result<i128> {
        let span = self.span(expression);
        match self
            .unevaluated(span, |lowering| lowering.expression(expression))?
            .form
        {
            Form::Number(number) => Ok(number),
            _ => Err(Diagnostic::at(span, "expected a constant number")),
        }
    }

    pub(super) fn type_of(&mut self, expression: &'a Node<Expression>) -> Result<Type> {
        self.unevaluated(self.span(expression), |lowering| {
            match lowering.lvalue(expression)? {
                Some(lvalue) => Ok(lvalue.ty),
                None => Ok(lowering.expression(expression)?.ty),
            }
        })
    }

    /// Reads, applies an operator and writes. Gives the old value and the new one.
    pub(super) fn update(
        &mut self,
        lvalue: &Lvalue,
        operator: Operator,
        right: &Value,
        is_atomic: bool,
        span: Span,
    ) -> Result<(Value, Value)> {
        self.as_one_step(is_atomic, span, |lowering| {
            let old = lowering.load(lvalue, span)?;
            let new = lowering.operate(operator, &old, right, span)?;
            Ok((old, lowering.store(lvalue, new, span)?))
        })
    }

    fn rvalue(&mut self, expression: &'a Node<Expression>, span: Span) -> Result<Value> {
        let size = |ty| Value {
            form: Form::Size(ty),
            ty: Type::Int(IntType::UNSIGNED_LONG),
        };
        Ok(match &expression.node {
            Expression::Identifier(name) => self.named(&name.node.name, span)?,
            Expression::Constant(constant) => literal(&constant.node, span)?,
            Expression::StringLiteral(_) => Value::opaque("a string"),
            Expression::SizeOfTy(of) => size(self.type_name(&of.node.0)?),
            Expression::SizeOfVal(of) => size(self.type_of(&of.node.0)?),
            Expression::AlignOf(_) | Expression::OffsetOf(_) => {
                Value::opaque("an offset or alignment")
            }
            Expression::Call(call) => self.call(call, span)?,
            Expression::Cast(cast) => {
                let ty = self.type_name(&cast.node.type_name)?;
                let value = self.expression(&cast.node.expression)?;
                self.convert(value, &ty, span)?
            }
            Expression::Comma(parts) => parts
                .iter()
                .try_fold(Value::VOID, |_, part| self.expression(part))?,
            Expression::Conditional(choice) => self.conditional(choice, span)?,
            Expression::UnaryOperator(unary)
                if unary.node.operator.node != UnaryOperator::Negate =>
            {
                self.unary(&unary.node, span)?
            }
            Expression::BinaryOperator(binary)
                if !super::condition::is_test(&binary.node.operator.node) =>
            {
                self.binary(&binary.node, span)?
            }
            Expression::UnaryOperator(_) | Expression::BinaryOperator(_) => self
                .truth_of(span, |lowering, yes, no| {
                    lowering.condition(expression, yes, no)
                })?,
            Expression::Statement(block) => self.block_value(block)?,
            Expression::GenericSelection(_) => {
                return refuse(span, "`_Generic`", "call the function for the type");
            }
            Expression::VaArg(_) => {
                return refuse(
                    span,
                    "a variable number of arguments",
                    "give the function fixed parameters",
                );
            }
            Expression::Member(_) | Expression::CompoundLiteral(_) => {
                unreachable!("these are lvalues")
            }
        })
    }

    fn macro_of_header(&mut self, sentinel: Sentinel, span: Span) -> Result<Value> {
        Ok(Value {
            form: Form::Data(self.sentinel(sentinel, sentinel.in_header(), span)?),
            ty: Type::Data,
        })
    }

    fn named(&mut self, name: &str, span: Span) -> Result<Value> {
        Ok(match (self.look_up(name), name) {
            (Some(Name::Constant(number)), _) => Value::number(*number),
            (Some(Name::Function), _) | (None, "free") => Value::opaque("a pointer to a function"),
            (_, "__tmr_empty") => self.macro_of_header(Sentinel::Empty, span)?,
            (_, "__tmr_min") => self.macro_of_header(Sentinel::Min, span)?,
            (_, "__tmr_max") => self.macro_of_header(Sentinel::Max, span)?,
            (_, "stderr" | "stdout" | "errno" | "__func__" | "__FUNCTION__") => {
                Value::opaque("a value of the C library's")
            }
            _ => {
                let known = self
                    .pass
                    .frames
                    .last()
                    .into_iter()
                    .flat_map(|frame| &frame.scopes)
                    .chain([&self.globals]);
                let mut known: Vec<&str> = known.flat_map(|scope| scope.keys().copied()).collect();
                known.sort_unstable();
                return Err(
                    Diagnostic::at(span, format!("unknown name `{name}`")).suggesting(name, known)
                );
            }
        })
    }

    fn unary(&mut self, unary: &'a UnaryOperatorExpression, span: Span) -> Result<Value> {
        use UnaryOperator::{
            Address, Complement, Minus, PostDecrement, PostIncrement, PreDecrement, PreIncrement,
        };
        let operator = &unary.operator.node;
        if let PreIncrement | PostIncrement | PreDecrement | PostDecrement = operator {
            let lvalue = self.required_lvalue(&unary.operand)?;
            let step = if matches!(operator, PreIncrement | PostIncrement) {
                Operator::Add
            } else {
                Operator::Subtract
            };
            let (old, new) = self.update(
                &lvalue,
                step,
                &Value::number(1),
                matches!(lvalue.ty, Type::Atomic(_)),
                span,
            )?;
            return Ok(if matches!(operator, PreIncrement | PreDecrement) {
                new
            } else {
                old
            });
        }
        if *operator == Address {
            return self.lvalue(&unary.operand)?.map_or_else(
                || self.expression(&unary.operand),
                |lvalue| Ok(Self::address_of(lvalue)),
            );
        }
        let value = self.expression(&unary.operand)?;
        match operator {
            Minus => self.operate(Operator::Subtract, &Value::number(0), &value, span),
            Complement => self.operate(Operator::Subtract, &Value::number(-1), &value, span),
            _ => Ok(value),
        }
    }

    fn binary(&mut self, binary: &'a BinaryOperatorExpression, span: Span) -> Result<Value> {
        let Some((operator, assigns)) = arithmetic(&binary.operator.node) else {
            debug_assert_eq!(binary.operator.node, BinaryOperator::Assign);
            if matches!(&binary.lhs.node, Expression::Identifier(name) if name.node.name == "errno" && self.look_up("errno").is_none())
            {
                return self.expression(&binary.rhs);
            }
            let lvalue = self.required_lvalue(&binary.lhs)?;
            let value = self.expression(&binary.rhs)?;
            return self.store(&lvalue, value, span);
        };
        if assigns {
            let lvalue = self.required_lvalue(&binary.lhs)?;
            let right = self.expression(&binary.rhs)?;
            return Ok(self
                .update(
                    &lvalue,
                    operator,
                    &right,
                    matches!(lvalue.ty, Type::Atomic(_)),
                    span,
                )?
                .1);
        }
        let (left, right) = (self.expression(&binary.lhs)?, self.expression(&binary.rhs)?);
        self.operate(operator, &left, &right, span)
    }

    fn conditional(
        &mut self,
        choice: &'a Node<ConditionalExpression>,
        span: Span,
    ) -> Result<Value> {
        let ConditionalExpression {
            condition,
            then_expression,
            else_expression,
        } = &choice.node;
        let [yes, no, done] = self.labels();
        if let Some(holds) = self.condition(condition, yes, no)? {
            self.pass.builder.place(span, if holds { yes } else { no });
            return self.expression(if holds {
                then_expression
            } else {
                else_expression
            });
        }
        let (mut result, mut ty) = (None, Type::Void);
        for (label, branch) in [(yes, then_expression), (no, else_expression)] {
            self.pass.builder.place(span, label);
            let value = self.expression(branch)?;
            ty = match (&ty, &value.ty) {
                (Type::Int(first), Type::Int(second)) => Type::Int(first.common(*second)),
                (Type::Data, _) | (Type::Pointer(_), Type::Int(_)) => ty,
                (Type::Pointer(_), Type::Pointer(second)) if **second == Type::Void => ty,
                (_, Type::Bool) => super::types::INT,
                _ => value.ty.clone(),
            };
            if value.ty != Type::Void {
                let wide = if matches!(ty, Type::Int(_)) {
                    Type::Int(IntType::LONG)
                } else {
                    ty.clone()
                };
                let key = *result.get_or_insert_with(|| {
                    self.automatic(
                        "",
                        wide,
                        then_expression.span.start ^ choice.span.end << 32,
                        span,
                    )
                });
                self.store(&self.object(key), value, span)?;
            }
            self.pass.builder.goto(span, done);
        }
        self.pass.builder.place(span, done);
        let Some(key) = result else {
            return Ok(Value::VOID);
        };
        Ok(Value {
            ty,
            ..self.load(&self.object(key), span)?
        })
    }
}

fn literal(literal: &Literal, span: Span) -> Result<Value> {
    let integer = match literal {
        Literal::Integer(integer) => integer,
        Literal::Character(text) => {
            return Ok(character(text).map_or(Value::opaque("a character"), Value::number));
        }
        Literal::Float(_) => return Ok(Value::opaque("a floating-point number")),
    };
    let radix = match integer.base {
        IntegerBase::Binary => 2,
        IntegerBase::Octal => 8,
        IntegerBase::Decimal => 10,
        IntegerBase::Hexadecimal => 16,
    };
    let typed = |number| {
        IntType::of_literal(
            number,
            radix == 10,
            integer.suffix.unsigned,
            integer.suffix.size != IntegerSize::Int,
        )
        .map(|ty| (number, ty))
    };
    let (number, ty) = i128::from_str_radix(&integer.number, radix)
        .ok()
        .and_then(typed)
        .ok_or_else(|| Diagnostic::at(span, "this number is too large"))?;
    Ok(Value {
        form: Form::Number(number),
        ty: Type::Int(ty),
    })
}
