//! Statements. Those that no path leads to are left out.

use super::Lowering;
use super::value::Value;
use crate::front::c::fault::Result;
use crate::front::c::tokens::Extent;
use crate::front::c::tree::{Block, Expr, Loop, Relation, Statement, StatementKind, Switch};
use crate::front::c::types::Ty;
use crate::ir::Pc;

impl Lowering<'_, '_> {
    pub(super) fn statements(&mut self, statements: &[Statement]) -> Result<()> {
        for statement in statements {
            if self.builder.is_reachable() || statement.has_label {
                self.count(statement.at, 1, 0)?;
                self.nested(statement.at, |this| this.statement(statement))
                    .or_else(|fault| self.refuse(fault, true))?;
            }
        }
        Ok(())
    }

    /// Runs `lower` inside the block.
    fn within<T>(
        &mut self,
        block: &Block,
        at: Extent,
        lower: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.cross(Some(block.id), at)?;
        let outer = self.frame_mut().block.replace(block.id);
        let result = lower(self);
        let crossed = self.cross(outer, at);
        self.frame_mut().block = outer;
        crossed.and(result)
    }

    fn block(&mut self, block: &Block, at: Extent) -> Result<()> {
        self.within(block, at, |this| this.statements(&block.statements))
    }

    /// The value of a statement expression.
    pub(super) fn block_value(
        &mut self,
        block: &Block,
        is_used: bool,
        at: Extent,
    ) -> Result<Value> {
        let [
            before @ ..,
            Statement {
                kind: StatementKind::Evaluate(last),
                ..
            },
        ] = &block.statements[..]
        else {
            return self.block(block, at).map(|()| Value::VOID);
        };
        self.within(block, at, |this| {
            this.statements(before)?;
            if this.builder.is_reachable() {
                this.evaluate(last, is_used)
            } else {
                Ok(this.unknown(last.ty))
            }
        })
    }

    fn statement(&mut self, statement: &Statement) -> Result<()> {
        let at = statement.at;
        match &statement.kind {
            StatementKind::Evaluate(expr) => self.evaluate(expr, false).map(drop)?,
            StatementKind::Declare(id, pieces) => self.declare(*id, pieces.as_ref(), at)?,
            StatementKind::Reserve(id, size) => {
                let bytes = self.scalar_value(size).map(|it| self.sum(it, at))?;
                self.reserve(*id, bytes, at);
            }
            StatementKind::Block(block) => self.block(block, at)?,
            StatementKind::If(arms, otherwise) => self.choose(arms, otherwise.as_ref(), at)?,
            StatementKind::Loop(it) => self.repeat(it, statement)?,
            StatementKind::Switch(switch) => self.switch(switch, at)?,
            StatementKind::Label(label) => {
                let target = self.label(*label);
                self.frame_mut().labels[*label] = Some((target, Some(at)));
                self.place(at, target);
                // Only its `switch` leads to a `case`.
                if !matches!(self.source.code.tokens.text(at.first), "case" | "default") {
                    self.builder.expect_jumps();
                }
            }
            StatementKind::Goto(label) => self.jump(*label, at)?,
            StatementKind::Break | StatementKind::Continue => {
                let frame = self.frame();
                let targets = if matches!(statement.kind, StatementKind::Break) {
                    &frame.breaks
                } else {
                    &frame.continues
                };
                let &(target, block) = targets.last().expect("the parser has found its loop");
                self.cross(block, at)?;
                self.goto(at, target);
            }
            StatementKind::Return(result) => {
                let value = result
                    .as_ref()
                    .map(|it| self.evaluate(it, !it.ty.is_void()))
                    .transpose()?;
                self.leave(value.unwrap_or(Value::VOID), at)?;
            }
            StatementKind::Assembly(assembly) => self.assembly(assembly, at)?,
        }
        Ok(())
    }

    pub(super) fn leave(&mut self, value: Value, at: Extent) -> Result<()> {
        self.cross(None, at)?;
        let (label, value) = self.way(value, at);
        self.frame_mut().exits.push((label, value, at));
        Ok(())
    }

    /// A test that no path leads to is left out.
    fn test_if_reachable(&mut self, test: &Expr, yes: Pc, no: Pc) -> Result<()> {
        if self.builder.is_reachable() {
            self.condition(test, yes, no)
        } else {
            Ok(())
        }
    }

    fn choose(
        &mut self,
        arms: &[(Expr, Block)],
        otherwise: Option<&Block>,
        at: Extent,
    ) -> Result<()> {
        let after = self.builder.label();
        for (test, block) in arms {
            let [yes, no] = self.labels();
            self.test_if_reachable(test, yes, no)?;
            self.place(at, yes);
            self.block(block, at)?;
            self.goto(at, after);
            self.place(at, no);
        }
        if let Some(block) = otherwise {
            self.block(block, at)?;
        }
        self.place(at, after);
        Ok(())
    }

    fn repeat(&mut self, it: &Loop, statement: &Statement) -> Result<()> {
        let (at, [body, next_round, after]) = (statement.at, self.labels());
        // `do ... while (0)` is how a macro makes one statement, and is no loop.
        let is_once = !it.tests_first
            && it
                .test
                .as_ref()
                .is_some_and(|test| test.number() == Some(0));
        if statement.has_label && !is_once {
            self.builder.expect_jumps();
        }
        let head = if is_once { after } else { self.loop_head(at) };
        let (block, first_test) = (
            self.frame().block,
            it.test.as_ref().filter(|_| it.tests_first),
        );
        if let Some(test) = first_test {
            self.test_if_reachable(test, body, after)?;
        }
        self.place(at, body);
        self.frame_mut().breaks.push((after, block));
        self.frame_mut().continues.push((next_round, block));
        let lowered = self.block(&it.body, at);
        self.frame_mut().breaks.pop();
        self.frame_mut().continues.pop();
        lowered?;
        self.place(at, next_round);
        if let Some(step) = it.step.as_ref().filter(|_| self.builder.is_reachable()) {
            self.evaluate(step, false)?;
        }
        match it.test.as_ref().filter(|_| !it.tests_first) {
            Some(test) => self.test_if_reachable(test, head, after)?,
            None => self.goto(at, head),
        }
        self.place(at, after);
        Ok(())
    }

    fn switch(&mut self, switch: &Switch, at: Extent) -> Result<()> {
        let (ty, after) = (switch.value.ty, self.builder.label());
        self.word(ty, at)?;
        let value = if self.builder.is_reachable() {
            self.value(&switch.value)?
        } else {
            self.unknown(Ty::INT)
        };
        for &(low, high, label) in &switch.cases {
            let ([yes, not_below, no], [low, high]) =
                (self.labels(), [low, high].map(|it| Value::of(it as i64)));
            if low.number() == high.number() {
                self.compare(Relation::Equal, &value, &low, ty, at, (yes, no))?;
            } else {
                self.compare(Relation::Less, &value, &low, ty, at, (no, not_below))?;
                self.place(at, not_below);
                self.compare(Relation::Greater, &value, &high, ty, at, (no, yes))?;
            }
            self.place(at, yes);
            self.jump(label, at)?;
            self.place(at, no);
            self.count(at, 0, 1)?;
        }
        match switch.default {
            Some(label) => self.jump(label, at)?,
            None => self.goto(at, after),
        }
        let block = self.frame().block;
        self.frame_mut().breaks.push((after, block));
        let lowered = self.block(&switch.body, at);
        self.frame_mut().breaks.pop();
        self.place(at, after);
        lowered
    }
}
