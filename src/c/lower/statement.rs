//! Statements.

use lang_c::ast::{
    AsmStatement, BlockItem, Expression, ForInitializer, Label, LabeledStatement, Statement,
    SwitchStatement,
};
use lang_c::span::Node;

use super::value::{Form, Value};
use super::{Lowering, Result, refuse};
use crate::collections::Map;
use crate::ir::{Comparison, Pc};
use crate::source::{Diagnostic, Span};

/// Instructions that do nothing under sequential consistency.
const IDLE_ASSEMBLY: [&str; 9] = [
    "", "pause", "nop", "rep", "yield", "mfence", "lfence", "sfence", "isb",
];

impl<'a> Lowering<'a> {
    /// Only a limit ends the walk. Any other error is kept for the end of the pass.
    pub(super) fn statement(&mut self, statement: &'a Node<Statement>) -> Result<()> {
        let span = self.span(statement);
        let result = self.nested(span, 1, |lowering| {
            lowering.scoped(|lowering| lowering.bare_statement(statement, span))
        });
        self.defer(result)
    }

    pub(super) fn defer(&mut self, result: Result<()>) -> Result<()> {
        match result {
            Err(error) if !self.pass.is_exhausted => {
                self.pass.error = self.pass.error.take().or(Some(error))
            }
            other => other?,
        }
        Ok(())
    }

    /// A block in brackets, whose value is that of its last statement.
    pub(super) fn block_value(&mut self, block: &'a Node<Statement>) -> Result<Value> {
        let Statement::Compound(items) = &block.node else {
            return self.statement(block).map(|()| Value::VOID);
        };
        self.scoped(|lowering| match items.split_last() {
            Some((
                Node {
                    node:
                        BlockItem::Statement(Node {
                            node: Statement::Expression(Some(last)),
                            ..
                        }),
                    ..
                },
                rest,
            )) => {
                lowering.items(rest)?;
                lowering.expression(last)
            }
            _ => lowering.items(items).map(|()| Value::VOID),
        })
    }

    fn scoped<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> T {
        self.frame().scopes.push(Map::default());
        let result = lower(self);
        self.frame().scopes.pop();
        result
    }

    fn items(&mut self, items: &'a [Node<BlockItem>]) -> Result<()> {
        items.iter().try_for_each(|item| match &item.node {
            BlockItem::Statement(statement) => self.statement(statement),
            BlockItem::Declaration(declaration) => {
                let result = self.nested(self.span(declaration), 1, |lowering| {
                    lowering.declaration(declaration)
                });
                self.defer(result)
            }
            BlockItem::StaticAssert(_) => Ok(()),
        })
    }

    fn bare_statement(&mut self, statement: &'a Node<Statement>, span: Span) -> Result<()> {
        match &statement.node {
            Statement::Compound(items) => self.items(items)?,
            Statement::Expression(expression) => drop(
                expression
                    .as_ref()
                    .map(|it| self.expression(it))
                    .transpose()?,
            ),
            Statement::If(choice) => {
                let [yes, no, done] = self.labels();
                self.jump(Some(&choice.node.condition), yes, no, span)?;
                self.pass.builder.place(span, yes);
                self.statement(&choice.node.then_statement)?;
                self.pass.builder.goto(span, done);
                self.pass.builder.place(span, no);
                choice
                    .node
                    .else_statement
                    .iter()
                    .try_for_each(|otherwise| self.statement(otherwise))?;
                self.pass.builder.place(span, done);
            }
            Statement::While(it) => self.repeat(
                Some(&it.node.expression),
                &it.node.statement,
                None,
                true,
                span,
            )?,
            Statement::DoWhile(it) => self.repeat(
                Some(&it.node.expression),
                &it.node.statement,
                None,
                false,
                span,
            )?,
            Statement::For(it) => {
                match &it.node.initializer.node {
                    ForInitializer::Expression(first) => drop(self.expression(first)?),
                    ForInitializer::Declaration(first) => self.declaration(first)?,
                    ForInitializer::Empty | ForInitializer::StaticAssert(_) => {}
                }
                self.repeat(
                    it.node.condition.as_deref(),
                    &it.node.statement,
                    it.node.step.as_deref(),
                    true,
                    span,
                )?;
            }
            Statement::Switch(switch) => self.switch(&switch.node, span)?,
            Statement::Labeled(labeled) => self.labeled(&labeled.node, span)?,
            Statement::Goto(name) => {
                let label = self.named_label(&name.node.name, span).0;
                self.pass.builder.goto(span, label);
            }
            Statement::Break | Statement::Continue => {
                let frame = self.frame();
                let targets = if matches!(statement.node, Statement::Break) {
                    &frame.breaks
                } else {
                    &frame.continues
                };
                let target = *targets
                    .last()
                    .ok_or_else(|| Diagnostic::at(span, "this is not inside a loop"))?;
                self.pass.builder.goto(span, target);
            }
            Statement::Return(value) => self.leave(value.as_deref(), span)?,
            Statement::Asm(assembly) => {
                let (template, has_outputs) = match &assembly.node {
                    AsmStatement::GnuBasic(template) => (template, false),
                    AsmStatement::GnuExtended(it) => (&it.template, !it.outputs.is_empty()),
                };
                let text = template
                    .node
                    .concat()
                    .replace("\\n", " ")
                    .replace("\\t", " ");
                if has_outputs
                    || !text
                        .split(['"', ';', ' '])
                        .all(|word| IDLE_ASSEMBLY.contains(&word))
                {
                    return refuse(
                        span,
                        "assembly",
                        "use `<stdatomic.h>` or the `__atomic` built-ins",
                    );
                }
            }
        }
        Ok(())
    }

    /// An error in a condition must not hide what the statements under it teach.
    fn jump(
        &mut self,
        test: Option<&'a Node<Expression>>,
        yes: Pc,
        no: Pc,
        span: Span,
    ) -> Result<()> {
        let result = test.map_or(Ok(()), |test| self.condition(test, yes, no).map(drop));
        self.pass.builder.goto(span, yes);
        self.defer(result)
    }

    fn repeat(
        &mut self,
        test: Option<&'a Node<Expression>>,
        body: &'a Node<Statement>,
        step: Option<&'a Node<Expression>>,
        tests_first: bool,
        span: Span,
    ) -> Result<()> {
        let [head, start, again, done] = self.labels();
        self.pass
            .builder
            .goto(span, if tests_first { head } else { start });
        self.pass.builder.place(span, head);
        self.jump(test, start, done, span)?;
        self.pass.builder.place(span, start);
        self.frame().breaks.push(done);
        self.frame().continues.push(again);
        self.statement(body)?;
        self.frame().breaks.pop();
        self.frame().continues.pop();
        self.pass.builder.place(span, again);
        step.map(|step| self.expression(step)).transpose()?;
        self.pass.builder.goto(span, head);
        self.pass.builder.place(span, done);
        Ok(())
    }

    fn switch(&mut self, switch: &'a SwitchStatement, span: Span) -> Result<()> {
        let value = self.expression(&switch.expression)?;
        let [dispatch, done] = self.labels();
        self.pass.builder.goto(span, dispatch);
        self.frame().breaks.push(done);
        self.frame().cases.push(Vec::new());
        self.statement(&switch.statement)?;
        self.frame().breaks.pop();
        let cases = self.frame().cases.pop().unwrap_or_default();
        self.pass.builder.goto(span, done);
        self.pass.builder.place(span, dispatch);
        for (number, label) in cases.iter().filter_map(|case| Some((case.0?, case.1))) {
            let [next] = self.labels();
            self.compare(
                Comparison::Equal,
                &value,
                &Value::number(number),
                (label, next),
                span,
            )?;
            self.pass.builder.place(span, next);
        }
        self.pass.builder.goto(
            span,
            cases
                .iter()
                .find(|case| case.0.is_none())
                .map_or(done, |case| case.1),
        );
        self.pass.builder.place(span, done);
        Ok(())
    }

    fn labeled(&mut self, labeled: &'a LabeledStatement, span: Span) -> Result<()> {
        let case = match &labeled.label.node {
            Label::Identifier(name) => {
                let (label, is_placed, _) = self.named_label(&name.node.name, span);
                let (label, was_placed) = (*label, std::mem::replace(is_placed, true));
                if was_placed {
                    return Err(Diagnostic::at(
                        span,
                        format!("the label `{}` is defined twice", name.node.name),
                    ));
                }
                self.pass.builder.place(span, label);
                return self.statement(&labeled.statement);
            }
            Label::Case(number) => Some(self.constant(number)?),
            Label::Default => None,
            Label::CaseRange(_) => return refuse(span, "a range of cases", "list them"),
        };
        let [label] = self.labels();
        self.frame()
            .cases
            .last_mut()
            .ok_or_else(|| Diagnostic::at(span, "this is not inside a `switch`"))?
            .push((case, label));
        self.pass.builder.place(span, label);
        self.statement(&labeled.statement)
    }

    fn named_label(&mut self, name: &'a str, span: Span) -> &mut (Pc, bool, Span) {
        let [label] = self.labels();
        self.frame()
            .labels
            .entry(name)
            .or_insert((label, false, span))
    }

    fn leave(&mut self, value: Option<&'a Node<Expression>>, span: Span) -> Result<()> {
        let (exit, result) = self
            .frame()
            .exit
            .ok_or_else(|| Diagnostic::at(span, "this is not inside a function"))?;
        if let Some(value) = value {
            let (value, result) = (self.expression(value)?, self.object(result));
            // Only the client's own call has one frame below it.
            let is_to_client = self.pass.frames.len() == 2;
            if let (Form::Number(number), Some(function), true) =
                (&value.form, self.frame().function, is_to_client)
            {
                self.pass.has_learnt |= self.lessons.statuses.insert((function, *number));
            }
            if result.ty != super::types::Type::Void {
                self.store(&result, value, span)?;
            }
        }
        if self.pass.frames.len() == 2 {
            self.pass.returns.push((span, self.pass.builder.label()));
            self.pass
                .builder
                .goto(span, self.pass.returns[self.pass.returns.len() - 1].1);
        } else {
            self.pass.builder.goto(span, exit);
        }
        Ok(())
    }
}
