//! Expressions that yield a value. Operands are evaluated from left to right.

use super::place::{Cell, Location, Shape, whole_node};
use super::scope::Frame;
use super::types::{Pointee, Ty};
use super::{Lowering, Result, constant};
use crate::ir::{Allocation, Constant, Local, Op, Operand, Word};
use crate::source::{Diagnostic, Span};
use crate::syntax::prog::tree::{Expr, ExprKind, Initializer, Name, Operator, TypeName, Variable};

/// A constant, or a temporary that nothing writes again: later operands cannot change it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Value<'a> {
    pub(super) operand: Operand,
    pub(super) ty: Ty<'a>,
}

impl<'a> Value<'a> {
    pub(super) const VOID: Self = Self {
        operand: Operand::Constant(Constant::Undefined),
        ty: Ty::Void,
    };

    pub(super) fn new(operand: impl Into<Operand>, ty: Ty<'a>) -> Self {
        let operand = operand.into();
        Self { operand, ty }
    }
}

impl<'a> Lowering<'a> {
    pub(super) fn temporary(&mut self, ty: Ty) -> Local {
        self.builder.temporary(self.declarations.ir_type(ty))
    }

    pub(super) fn in_local(&mut self, value: Value, span: Span) -> Local {
        value.operand.local().unwrap_or_else(|| {
            let local = self.temporary(value.ty);
            self.builder.assign(span, local, value.operand);
            local
        })
    }

    pub(super) fn value_as(&mut self, expr: &'a Expr<'a>, ty: Ty<'a>) -> Result<Operand> {
        let value = self.value(expr)?;
        self.convert(value, ty, expr.span)
    }

    pub(super) fn value(&mut self, expr: &'a Expr<'a>) -> Result<Value<'a>> {
        let span = expr.span;
        let number = |number| Value::new(Constant::Int(number), Ty::Int);
        self.nested(span, |this| match &*expr.kind {
            ExprKind::Number(value) => Ok(number((*value).into())),
            ExprKind::Name(name) => this.named_value(name, span),
            ExprKind::Scoped(scope, name) => this.enumerator(*scope, *name),
            ExprKind::Arrow(..) | ExprKind::Dot(..) | ExprKind::Index(..) => {
                let location = this.location(expr)?;
                this.read(location, span)
            }
            ExprKind::Call(name, arguments) if name.text != "CAS" => {
                this.call(*name, arguments, span)
            }
            ExprKind::Method(list, name, arguments) if name.text != "contains" => {
                this.update_list(list, *name, arguments, span)
            }
            ExprKind::Call(..)
            | ExprKind::Method(..)
            | ExprKind::Choice
            | ExprKind::Not(_)
            | ExprKind::Compare(..)
            | ExprKind::And(..)
            | ExprKind::Or(..) => this.truth_value(span, |it, yes, no| it.condition(expr, yes, no)),
            ExprKind::New(name, arguments) => this.allocate(*name, arguments, span),
            ExprKind::EmptyList(ty) => this.empty_list(ty, span),
            ExprKind::Cast(ty, operand) => this.cast(ty, operand),
            ExprKind::Negate(operand) => {
                let right = this.value_as(operand, Ty::Int)?;
                Ok(this.compute(Operator::Subtract, number(0).operand, right, span))
            }
            ExprKind::Arithmetic(operator, left, right) => {
                let left = this.value_as(left, Ty::Int)?;
                let right = this.value_as(right, Ty::Int)?;
                Ok(this.compute(*operator, left, right, span))
            }
            ExprKind::Conditional(test, yes, no) => this.conditional(test, yes, no, span),
            ExprKind::Assign(None, target, value) => this.assignment(target, value, span),
            ExprKind::Assign(Some(operator), target, value) => {
                Ok(this.update(target, *operator, Some(value), span)?.1)
            }
            ExprKind::Step {
                operator,
                target,
                yields_old,
            } => {
                let (old, new) = this.update(target, *operator, None, span)?;
                Ok(if *yields_old { old } else { new })
            }
            ExprKind::Dereference(_) => Err(whole_node(span)),
            ExprKind::AddressOf(_) => Err(Diagnostic::at(
                span,
                "`&` only marks the place of a `CAS`",
            )
            .with_help(
                "a helper takes a place by reference, as `Node*& place`, with no `&` in the call",
            )),
            ExprKind::Tuple(_) => Err(Diagnostic::at(
                span,
                "only `CAS` takes words in `<` and `>`",
            )),
        })
    }

    fn named_value(&mut self, name: &str, span: Span) -> Result<Value<'a>> {
        if let Some(location) = self.variable(name, span)? {
            return self.read(location, span);
        }
        match self.declarations.constant(name) {
            Some((constant, ty)) => Ok(Value::new(constant, ty)),
            None => Err(self.unknown_variable(name, span)),
        }
    }

    fn enumerator(&self, scope: Name<'a>, name: Name) -> Result<Value<'a>> {
        let ty = self.declarations.resolve(&TypeName::plain(scope))?;
        match self.declarations.constant(name.text) {
            Some((constant, Ty::Int)) if ty == Ty::Int => Ok(Value::new(constant, ty)),
            _ => Err(Diagnostic::at(
                scope.span.to(name.span),
                "this is no value of an enum",
            )),
        }
    }

    fn empty_list(&mut self, ty: &TypeName<'a>, span: Span) -> Result<Value<'a>> {
        let ty = self.declarations.resolve(ty)?;
        let list = self.temporary(ty);
        self.builder.reset(span, list);
        Ok(Value::new(list, ty))
    }

    fn cast(&mut self, ty: &TypeName<'a>, operand: &'a Expr<'a>) -> Result<Value<'a>> {
        self.declarations.refuse_reference(ty)?;
        match self.declarations.resolve_or_void(ty)? {
            Ty::Void => self.value(operand).map(|_| Value::VOID),
            ty => Ok(Value::new(self.value_as(operand, ty)?, ty)),
        }
    }

    fn compute(
        &mut self,
        operator: Operator,
        left: Operand,
        right: Operand,
        span: Span,
    ) -> Value<'a> {
        let op = constant::arithmetic(operator);
        // Folded here already, so that `a[N - 1]` needs no chain of branches.
        let numbers = left.number().zip(right.number());
        if let Some(number) = numbers.and_then(|(left, right)| op.apply(Word::LONG, left, right)) {
            return Value::new(number, Ty::Int);
        }
        let to = self.temporary(Ty::Int);
        self.builder.emit(span, |next| Op::Compute {
            to,
            op,
            word: Word::LONG,
            left,
            right,
            next,
        });
        Value::new(to, Ty::Int)
    }

    fn conditional(
        &mut self,
        test: &'a Expr<'a>,
        yes: &'a Expr<'a>,
        no: &'a Expr<'a>,
        span: Span,
    ) -> Result<Value<'a>> {
        let [start_yes, start_no, end_yes, end_no, after] = self.labels();
        self.condition(test, start_yes, start_no)?;
        let mut arm = |expr, start, end| {
            self.builder.place(span, start);
            let value = self.value(expr)?;
            self.builder.goto(span, end);
            Ok((value, end))
        };
        // The type is known only after both arms, so their results are stored later.
        let arms @ [(first, _), (second, _)] =
            [arm(yes, start_yes, end_yes)?, arm(no, start_no, end_no)?];
        let ty = self.common_type(first, second);
        let ty = ty.ok_or_else(|| self.mismatch(second.ty, first.ty, no.span))?;
        let result = self.temporary(ty);
        for (value, end) in arms {
            self.builder.place(span, end);
            if ty != Ty::Void {
                let value = self.convert(value, ty, span)?;
                self.builder.assign(span, result, value);
            }
            self.builder.goto(span, after);
        }
        self.builder.place(span, after);
        Ok(match ty {
            Ty::Null => Value::new(Constant::NULL, ty),
            _ => Value::new(result, ty),
        })
    }

    /// The path to the target, then the right side, then the write.
    fn assignment(
        &mut self,
        target: &'a Expr<'a>,
        value: &'a Expr<'a>,
        span: Span,
    ) -> Result<Value<'a>> {
        let location = self.location(target)?;
        let value = self.value_as(value, location.ty)?;
        self.write(location, value, span)?;
        Ok(Value::new(value, location.ty))
    }

    /// `target += amount` and the like, with 1 for no amount. Yields the old and the new value.
    fn update(
        &mut self,
        target: &'a Expr<'a>,
        operator: Operator,
        amount: Option<&'a Expr<'a>>,
        span: Span,
    ) -> Result<(Value<'a>, Value<'a>)> {
        let location = self.location(target)?;
        if !matches!(location.ty, Ty::Int | Ty::Unknown) {
            return Err(self.mismatch(location.ty, Ty::Int, target.span));
        }
        let old = self.read(location, target.span)?;
        let amount = match amount {
            Some(amount) => self.value_as(amount, Ty::Int)?,
            None => Constant::Int(1).into(),
        };
        let new = self.compute(operator, old.operand, amount, span);
        self.write(location, new.operand, span)?;
        Ok((old, new))
    }

    fn allocate(&mut self, name: Name<'a>, arguments: &[Expr], span: Span) -> Result<Value<'a>> {
        let index = self.declarations.struct_named(name)?;
        if let Some(first) = arguments.first() {
            let help = format!("write `new {}()`, then assign its fields", name.text);
            return Err(Diagnostic::at(first.span, "structs have no constructors").with_help(help));
        }
        let ty = Ty::Pointer(Pointee::Struct(index));
        let (to, layout) = (self.temporary(ty), self.layouts[index]);
        let allocation = Allocation {
            bytes: i64::from(self.builder.program().layouts[layout].bytes).into(),
            zeroed: false,
            automatic: false,
            layout: Some(layout),
        };
        self.builder.emit(span, |next| Op::New {
            to,
            allocation,
            next,
        });

        let fields = self.declarations.structs[index].fields;
        self.builder.count_work(span, fields.len())?;
        // An initialiser does not see the locals of the function that allocates.
        self.frames.push(Frame::default());
        for field in fields.iter().filter(|field| field.initializer.is_some()) {
            let member = self.fields[&(index, field.name.text)];
            let first = member
                .first
                .expect("an allocated struct is not the client's");
            let location = Location {
                cell: Cell::field(to, first),
                shape: member.shape,
                ty: member.ty,
            };
            self.initialize(location, field, span)?;
        }
        self.frames.pop();
        Ok(Value::new(to, ty))
    }

    /// Runs the initialiser of `variable`. As in C, braces fill what they leave out with zero.
    pub(super) fn initialize(
        &mut self,
        location: Location<'a>,
        variable: &'a Variable<'a>,
        span: Span,
    ) -> Result<()> {
        let values = initial_values(variable, location.shape)?;
        for offset in 0..location.shape.words() {
            let value = match values.get(offset) {
                Some(value) => self.value_as(value, location.ty)?,
                // A list is empty at first.
                None if matches!(location.ty, Ty::List(_)) => continue,
                None => super::function::zero(location.ty).into(),
            };
            self.write(location.word(offset), value, span)?;
        }
        self.builder.count_work(span, 0)
    }
}

/// The values of an initialiser, if they fit the variable.
pub(super) fn initial_values<'a>(
    variable: &'a Variable<'a>,
    shape: Shape,
) -> Result<&'a [Expr<'a>]> {
    if let (Some(Initializer::Value(value)), Shape::Array { .. }) = (&variable.initializer, shape) {
        return Err(Diagnostic::at(
            value.span,
            "the values of an array stand in `{` and `}`",
        ));
    }
    let values = variable.initial_values();
    match values.get(shape.words()) {
        Some(extra) => {
            let message = format!("`{}` has no room for this value", variable.name.text);
            Err(Diagnostic::at(extra.span, message))
        }
        None => Ok(values),
    }
}
