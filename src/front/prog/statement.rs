//! Statements.

use super::place::{Cell, Location, Shape};
use super::scope::{Exit, LoopLabels};
use super::types::Ty;
use super::{Lowering, Result};
use crate::ir::{Op, Pc};
use crate::source::{Diagnostic, Span};
use crate::syntax::prog::tree::{
    Expr, ExprKind, Initializer, Loop, Name, Statement, StatementKind, TypeName, Variable,
};

/// Whether, by its text alone, a statement may go on to the next one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flow {
    GoesOn,
    Leaves,
}

impl<'a> Lowering<'a> {
    pub(super) fn statements(&mut self, statements: &'a [Statement<'a>]) -> Result<Flow> {
        let (mut flow, mut warned) = (Flow::GoesOn, false);
        for statement in statements {
            if flow == Flow::Leaves && !warned && !is_filler(statement) {
                self.builder.warn(unreachable(statement.span));
                warned = true;
            }
            if self.statement(statement)? == Flow::Leaves {
                flow = Flow::Leaves;
            }
        }
        Ok(flow)
    }

    fn statement(&mut self, statement: &'a Statement<'a>) -> Result<Flow> {
        let span = statement.span;
        let is_block = matches!(*statement.kind, StatementKind::Block(_));
        self.builder
            .count_statements(span, usize::from(!is_block))?;
        self.nested(span, |this| match &*statement.kind {
            StatementKind::Declare(variables) => {
                variables
                    .iter()
                    .try_for_each(|variable| this.declare(variable))?;
                Ok(Flow::GoesOn)
            }
            StatementKind::Evaluate(exprs) => {
                exprs.iter().try_for_each(|expr| this.evaluate(expr))?;
                Ok(Flow::GoesOn)
            }
            StatementKind::Delete(pointer) => {
                let pointer = this.any_pointer(pointer)?;
                this.builder.emit(span, |next| Op::Delete { pointer, next });
                Ok(Flow::GoesOn)
            }
            StatementKind::Block(body) => this.in_block(|it| it.statements(body)),
            StatementKind::Atomic(body) => {
                this.builder.begin_atomic(span);
                let flow = this.in_block(|it| it.statements(body));
                this.builder.end_atomic(span);
                flow
            }
            StatementKind::If(test, then, otherwise) => this.branch(test, then, otherwise.as_ref()),
            StatementKind::Loop(it) => this.in_block(|this| this.repeat(it, span)),
            StatementKind::ForEach(element, list, body) => {
                this.in_block(|this| this.for_each(element, list, body))
            }
            StatementKind::Break => this.leave_round("break", span),
            StatementKind::Continue => this.leave_round("continue", span),
            StatementKind::Return(value) => this.leave_function(value.as_ref(), span),
        })
    }

    /// The body of an `if` or a loop, which is a block even with no braces.
    fn body(&mut self, body: &'a Statement<'a>) -> Result<Flow> {
        match &*body.kind {
            StatementKind::Block(statements) => self.in_block(|it| it.statements(statements)),
            _ => self.in_block(|it| it.statement(body)),
        }
    }

    fn evaluate(&mut self, expr: &'a Expr<'a>) -> Result<()> {
        let ExprKind::Name(text) = *expr.kind else {
            return self.value(expr).map(drop);
        };
        let name = Name {
            text,
            span: expr.span,
        };
        if self.callee(text).is_none() && self.variable(text, expr.span)?.is_some() {
            return Err(Diagnostic::at(expr.span, "this statement does nothing"));
        }
        self.call(name, &[], expr.span).map(drop)
    }

    pub(super) fn new_local(
        &mut self,
        name: Name,
        ty: Ty<'a>,
        shape: Shape,
    ) -> Result<Location<'a>> {
        let first = self.lay_out(name, ty, shape, |builder, name, ty, _| {
            builder.add_local(name, ty)
        })?;
        Ok(Location {
            shape,
            ..Location::local(first, ty)
        })
    }

    /// The type of a local, or `None` for `auto`.
    fn declared_type(&self, ty: &TypeName<'a>) -> Result<Option<Ty<'a>>> {
        let is_auto = ty.name.text == "auto" && ty.list.is_none();
        (!is_auto)
            .then(|| self.declarations.resolve(ty))
            .transpose()
    }

    fn declare(&mut self, variable: &'a Variable<'a>) -> Result<()> {
        let Variable { name, span, .. } = *variable;
        let only_value = match (&variable.initializer, &variable.length) {
            (Some(Initializer::Value(value)), None) => Ok(value),
            _ => Err(span),
        };
        let only_value = |what| {
            only_value
                .map_err(|span| Diagnostic::at(span, format!("{what} needs `=` and one value")))
        };
        let ty = self.declared_type(&variable.ty)?;
        if variable.ty.reference {
            let location = self.refer(only_value("a reference")?, ty)?;
            return self.bind(name, location, true);
        }
        let Some(ty) = ty else {
            return self.declare_auto(name, only_value("`auto`")?, span);
        };
        let shape = self.shape(variable)?;
        let location = self.new_local(name, ty, shape)?;
        // As in C, the name is in scope in its own initialiser, where it is still undefined.
        self.bind(name, location, false)?;
        for offset in 0..shape.words() {
            if let Cell::Local(local) = location.word(offset).cell {
                self.builder.reset(span, local);
            }
        }
        match variable.initializer {
            Some(_) => self.initialize(location, variable, span),
            None => Ok(()),
        }
    }

    fn declare_auto(&mut self, name: Name<'a>, value: &'a Expr<'a>, span: Span) -> Result<()> {
        let value = self.value(value)?;
        if matches!(value.ty, Ty::Void | Ty::Null) {
            return Err(Diagnostic::at(
                span,
                "`auto` cannot tell the type of this variable",
            ));
        }
        let location = self.new_local(name, value.ty, Shape::Word)?;
        self.write(location, value.operand, span)?;
        self.bind(name, location, false)
    }

    fn branch(
        &mut self,
        test: &'a Expr<'a>,
        then: &'a Statement<'a>,
        otherwise: Option<&'a Statement<'a>>,
    ) -> Result<Flow> {
        let [yes, no, after] = self.labels();
        if otherwise.is_none() && is_empty(then) {
            let warning = Diagnostic::at(then.span, "this `;` is the whole body of the `if`");
            self.builder
                .warn(warning.with_help("remove it, or write `{}`"));
        }
        self.condition(test, yes, no)?;
        self.builder.place(test.span, yes);
        let first = self.body(then)?;
        self.builder.goto(test.span, after);
        self.builder.place(test.span, no);
        let second = otherwise.map_or(Ok(Flow::GoesOn), |body| self.body(body))?;
        self.builder.place(test.span, after);
        Ok(if first == second { first } else { Flow::GoesOn })
    }

    /// Lowers the parts in the order of the text, which decides what their names mean.
    fn repeat(&mut self, it: &'a Loop<'a>, span: Span) -> Result<Flow> {
        let [test, body, step, after] = self.labels();
        if let Some(start) = &it.start {
            self.statement(start)?;
        }
        let is_reached = self.builder.is_reachable();
        self.builder
            .goto(span, if it.tests_first { test } else { body });
        let place_ahead = |this: &mut Self, label| {
            this.builder.place(span, label);
            if is_reached {
                this.builder.expect_jumps();
            }
        };
        let round = |this: &mut Self| {
            this.builder.place(span, body);
            this.loop_body(&it.body, step, after)
        };
        let mut has_break = !it.tests_first && round(self)?;

        place_ahead(self, test);
        match &it.condition {
            Some(condition) => self.condition(condition, body, after)?,
            None => self.builder.goto(span, body),
        }
        place_ahead(self, step);
        if let Some(step) = &it.step {
            self.statement(step)?;
        }
        self.builder.goto(span, test);

        has_break |= it.tests_first && round(self)?;
        self.builder.place(span, after);
        let is_endless = it.condition.as_ref().is_none_or(is_true) && !has_break;
        Ok(if is_endless {
            Flow::Leaves
        } else {
            Flow::GoesOn
        })
    }

    fn for_each(
        &mut self,
        element: &'a Variable<'a>,
        list: &'a Expr<'a>,
        body: &'a Statement<'a>,
    ) -> Result<Flow> {
        let span = element.span.to(list.span);
        // A value is a copy already, so the loop may use it up.
        let snapshot = self.value(list)?;
        let Ty::List(pointee) = snapshot.ty else {
            let found = self.declarations.describe(snapshot.ty);
            return Err(Diagnostic::at(
                list.span,
                format!("expected a list, found {found}"),
            ));
        };
        if element.ty.reference {
            let message = "the loop runs over a snapshot, so its variable cannot be a reference";
            return Err(Diagnostic::at(element.span, message));
        }
        let taken = Ty::Pointer(pointee);
        let ty = self.declared_type(&element.ty)?.unwrap_or(taken);
        let (list, to) = (self.in_local(snapshot, span), self.temporary(taken));
        let [next_round, some, none] = self.labels();
        self.builder.place(span, next_round);
        self.builder.end(
            span,
            Op::ListTake {
                list,
                to,
                some,
                none,
            },
        );

        self.builder.place(span, some);
        let value = self.convert(super::expression::Value::new(to, taken), ty, span)?;
        let location = self.new_local(element.name, ty, Shape::Word)?;
        self.write(location, value, span)?;
        self.bind(element.name, location, false)?;
        self.loop_body(body, next_round, none)?;
        self.builder.place(span, none);
        Ok(Flow::GoesOn)
    }

    /// Lowers a loop's body and the jump to the next round. Tells whether it has a `break`.
    fn loop_body(&mut self, body: &'a Statement<'a>, next_round: Pc, after: Pc) -> Result<bool> {
        self.frame().loops.push(LoopLabels {
            next_round,
            after,
            has_break: false,
        });
        self.body(body)?;
        self.builder.goto(body.span, next_round);
        Ok(self.frame().loops.pop().is_some_and(|it| it.has_break))
    }

    fn leave_round(&mut self, keyword: &str, span: Span) -> Result<Flow> {
        let Some(labels) = self.frame().loops.last_mut() else {
            return Err(Diagnostic::at(
                span,
                format!("`{keyword}` is outside a loop"),
            ));
        };
        let is_break = keyword == "break";
        labels.has_break |= is_break;
        let target = if is_break {
            labels.after
        } else {
            labels.next_round
        };
        self.builder.goto(span, target);
        Ok(Flow::Leaves)
    }

    fn leave_function(&mut self, value: Option<&'a Expr<'a>>, span: Span) -> Result<Flow> {
        let exit = self.frame().exit.expect("statements stand in functions");
        let (Exit::Client(ty) | Exit::Caller { ty, .. }) = exit;
        let value = match (value, ty) {
            (None, Ty::Void) => None,
            (None, _) => return Err(self.mismatch(Ty::Void, ty, span)),
            (Some(value), Ty::Void) => match self.value(value)?.ty {
                Ty::Void => None,
                _ => {
                    return Err(Diagnostic::at(
                        value.span,
                        "a `void` function returns no value",
                    ));
                }
            },
            (Some(value), _) => Some(self.value_as(value, ty)?),
        };
        match exit {
            Exit::Client(_) => self.return_to_client(span, value),
            Exit::Caller { result, after, .. } => {
                if let Some(value) = value {
                    self.builder.assign(span, result, value);
                }
                self.builder.goto(span, after);
            }
        }
        Ok(Flow::Leaves)
    }
}

fn is_true(condition: &Expr) -> bool {
    matches!(
        *condition.kind,
        ExprKind::Name("true") | ExprKind::Number(1..)
    )
}

fn is_empty(statement: &Statement) -> bool {
    matches!(&*statement.kind, StatementKind::Evaluate(exprs) if exprs.is_empty())
}

/// What people write on purpose where no execution gets to.
fn is_filler(statement: &Statement) -> bool {
    match &*statement.kind {
        StatementKind::Return(_) | StatementKind::Break | StatementKind::Continue => true,
        StatementKind::Evaluate(exprs) => exprs
            .iter()
            .all(|it| matches!(&*it.kind, ExprKind::Call(name, _) if name.text == "assert")),
        _ => false,
    }
}

fn unreachable(span: Span) -> Diagnostic {
    Diagnostic::at(span, "this statement is never reached")
        .with_help("the statement before it always jumps away or loops for ever")
}
