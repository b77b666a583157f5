//! Statements, and the bodies of functions.

use super::{Function, Parser};
use crate::collections::Map;
use crate::front::c::entities::{EntityId, Names};
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::{Extent, is_name};
use crate::front::c::tree::{
    Block, Body, Expr, LabelId, Loop, Scope, Statement, StatementKind, Switch,
};
use crate::front::c::types::Ty;

/// The labels of an open `switch`.
pub(super) struct Cases {
    ty: Ty,
    ranges: Vec<(i128, i128, LabelId)>,
    default: Option<LabelId>,
}

impl<'a> Parser<'a, '_> {
    pub(super) fn function(&mut self) -> &mut Function<'a> {
        self.function
            .as_mut()
            .expect("statements stand in functions")
    }

    pub(super) fn function_body(&mut self, id: EntityId, names: &[Option<u32>]) -> Result<Body> {
        let prototype = self.code.types.prototype(self.code.entities[id].ty);
        let prototype = prototype.expect("only a function has a body");
        let mut body = Body::default();
        self.function = Some(Function {
            id,
            result: prototype.result,
            block: body.blocks.push(Scope::default()),
            body,
            labels: vec![Map::default()],
            placed_labels: 0,
            jumps: Vec::new(),
            switches: Vec::new(),
            loops: 0,
        });
        self.scopes.push(Names::default());
        for (name, &ty) in std::iter::zip(names, &prototype.parameters) {
            if self.code.types.size(ty).is_none() {
                return Err(self.incomplete(ty, self.code.entities[id].at));
            }
            let variable = self.add_variable(name.map_or("", |it| self.code.tokens.text(it)), ty);
            self.function().body.parameters.push(variable);
        }
        let block = self.compound()?;
        let Function {
            mut body, jumps, ..
        } = self.function.take().expect("it was set above");
        if let Some(&(_, name)) = jumps.iter().find(|jump| body.labels[jump.0].is_none()) {
            let message = format!("there is no label `{}`", self.code.tokens.text(name));
            return Err(Fault::invalid(Extent::at(name), message));
        }
        body.statements.push(Statement {
            kind: StatementKind::Block(block),
            at: self.here(),
            has_label: true,
        });
        Ok(body)
    }

    fn block(
        &mut self,
        fill: impl FnOnce(&mut Self, &mut Vec<Statement>) -> Result<()>,
    ) -> Result<Block> {
        let function = self.function();
        let (parent, placed, label_scopes) = (
            function.block,
            function.placed_labels,
            function.labels.len(),
        );
        let id = function.body.blocks.push(Scope {
            parent: Some(parent),
            ..Scope::default()
        });
        function.block = id;
        self.scopes.push(Names::default());
        let mut statements = Vec::new();
        self.nested(|this| fill(this, &mut statements))?;
        self.scopes.pop();
        let function = self.function();
        function.block = parent;
        function.labels.truncate(label_scopes);
        function.body.blocks[id].has_label = function.placed_labels > placed;
        Ok(Block { id, statements })
    }

    pub(super) fn compound(&mut self) -> Result<Block> {
        self.expect("{")?;
        self.block(|this, statements| {
            while !this.eat("}") {
                this.statement(statements)?;
            }
            Ok(())
        })
    }

    /// The body of an `if`, a loop or a `switch`.
    fn substatement(&mut self) -> Result<Block> {
        if self.peek() == "{" {
            self.compound()
        } else {
            self.block(Self::statement)
        }
    }

    fn starts_declaration(&self) -> bool {
        let mut ahead = 0;
        while self.look(ahead) == "__extension__" {
            ahead += 1;
        }
        let is_unknown_type =
            is_name(self.peek()) && is_name(self.look(1)) && self.lookup(self.peek()).is_none();
        let is_keyword = matches!(
            self.peek(),
            "return"
                | "goto"
                | "do"
                | "else"
                | "sizeof"
                | "asm"
                | "__asm"
                | "__asm__"
                | "__extension__"
        );
        self.starts_type(ahead)
            || is_unknown_type && !is_keyword
            || self.at_attribute()
            || matches!(self.peek(), "_Static_assert" | "static_assert")
    }

    /// A statement with its labels, or a declaration.
    fn statement(&mut self, statements: &mut Vec<Statement>) -> Result<()> {
        self.step()?;
        while self.label(statements)? {}
        let (first, placed) = (self.at, self.function().placed_labels);
        if self.at_attribute() {
            self.skip_attributes()?;
            if self.eat(";") {
                return Ok(());
            }
            self.at = first;
        }
        let kind = match self.peek() {
            "}" if statements
                .last()
                .is_some_and(|it| matches!(it.kind, StatementKind::Label(_))) =>
            {
                return Ok(());
            }
            "__label__" => return self.local_labels(),
            _ if self.starts_declaration() => return self.declaration(statements),
            "{" => StatementKind::Block(self.compound()?),
            "if" => self.if_statement()?,
            "for" => StatementKind::Block(self.block(Self::for_statement)?),
            "while" | "do" => self.while_statement()?,
            "switch" => self.switch_statement()?,
            ";" => return self.expect(";"),
            _ => {
                let kind = self.simple_statement()?;
                let at = self.since(first);
                self.expect(";")?;
                statements.push(Statement {
                    kind,
                    at,
                    has_label: false,
                });
                return Ok(());
            }
        };
        let (at, has_label) = (Extent::at(first), self.function().placed_labels > placed);
        statements.push(Statement {
            kind,
            at,
            has_label,
        });
        Ok(())
    }

    fn simple_statement(&mut self) -> Result<StatementKind> {
        let (first, keyword) = (self.at, self.next());
        let function = self.function();
        let (in_loop, in_switch) = (function.loops > 0, !function.switches.is_empty());
        Ok(match keyword {
            "break" if in_loop || in_switch => StatementKind::Break,
            "continue" if in_loop => StatementKind::Continue,
            "break" | "continue" | "else" => {
                return Err(Fault::invalid(
                    Extent::at(first),
                    format!("this `{keyword}` belongs to nothing"),
                ));
            }
            "return" if self.peek() == ";" => StatementKind::Return(None),
            "return" => {
                let (value, result) = (self.expression()?, self.function().result);
                StatementKind::Return(Some(self.converted(value, result)?))
            }
            "goto" if self.eat("*") => {
                self.expression()?;
                StatementKind::Evaluate(self.unsupported(
                    "a computed `goto`",
                    Ty::VOID,
                    self.since(first),
                )?)
            }
            "goto" => {
                let (token, label) = (self.at, self.name().map(|name| self.label_named(name))?);
                self.function().jumps.push((label, token));
                StatementKind::Goto(label)
            }
            "asm" | "__asm" | "__asm__" if self.lookup(keyword).is_none() => self.assembly()?,
            _ => {
                self.at = first;
                StatementKind::Evaluate(self.expression().and_then(|it| self.value(it))?)
            }
        })
    }

    fn label_named(&mut self, name: &'a str) -> LabelId {
        let Function { labels, body, .. } = self.function();
        let known = labels
            .iter()
            .rev()
            .find_map(|scope| scope.get(name).copied());
        known.unwrap_or_else(|| *labels[0].entry(name).or_insert(body.labels.push(None)))
    }

    fn local_labels(&mut self) -> Result<()> {
        let mut labels = Map::default();
        while self.next() != ";" {
            labels.insert(self.name()?, self.function().body.labels.push(None));
        }
        self.function().labels.push(labels);
        Ok(())
    }

    /// Tells whether there was one.
    fn label(&mut self, statements: &mut Vec<Statement>) -> Result<bool> {
        let (first, name) = (self.at, self.peek());
        let label = match name {
            "case" | "default" => self.case()?,
            _ if is_name(name) && self.look(1) == ":" && self.look(2) != ":" => {
                self.at += 1;
                self.label_named(name)
            }
            _ => return Ok(false),
        };
        self.expect(":")?;
        let function = self.function();
        function.placed_labels += 1;
        if function.body.labels[label]
            .replace(function.block)
            .is_some()
        {
            return Err(Fault::invalid(
                Extent::at(first),
                format!("the label `{name}` is defined twice"),
            ));
        }
        statements.push(Statement {
            kind: StatementKind::Label(label),
            at: self.since(first),
            has_label: true,
        });
        Ok(true)
    }

    fn case(&mut self) -> Result<LabelId> {
        let (at, is_default) = (self.here(), self.next() == "default");
        let ty = self.function().switches.last().map(|cases| cases.ty);
        let ty = ty.ok_or_else(|| Fault::invalid(at, "this is not in a `switch`"))?;
        let bound = |this: &mut Self| {
            let value = this.conditional().and_then(|it| this.converted(it, ty))?;
            this.as_constant(&value)
        };
        let low = (!is_default).then(|| bound(self)).transpose()?;
        let high = self.eat("...").then(|| bound(self)).transpose()?;
        let function = self.function();
        let label = function.body.labels.push(None);
        if let Some(cases) = function.switches.last_mut() {
            match low {
                Some(low) => cases.ranges.push((low, high.unwrap_or(low), label)),
                None => cases.default = Some(label),
            }
        }
        Ok(label)
    }

    fn bracketed_test(&mut self) -> Result<Expr> {
        self.expect("(")?;
        let test = self.expression().and_then(|it| self.condition(it))?;
        self.expect(")")?;
        Ok(test)
    }

    fn if_statement(&mut self) -> Result<StatementKind> {
        let mut arms = Vec::new();
        while self.eat("if") {
            arms.push((self.bracketed_test()?, self.substatement()?));
            if !self.eat("else") {
                return Ok(StatementKind::If(arms, None));
            }
        }
        Ok(StatementKind::If(arms, Some(self.substatement()?)))
    }

    fn loop_body(&mut self) -> Result<Block> {
        self.function().loops += 1;
        let body = self.substatement()?;
        self.function().loops -= 1;
        Ok(body)
    }

    fn while_statement(&mut self) -> Result<StatementKind> {
        let tests_first = self.next() == "while";
        let (test, body) = if tests_first {
            (self.bracketed_test()?, self.loop_body()?)
        } else {
            let body = self.loop_body()?;
            self.expect("while")?;
            let test = self.bracketed_test()?;
            self.expect(";")?;
            (test, body)
        };
        let (test, step) = (Some(test), None);
        Ok(StatementKind::Loop(Box::new(Loop {
            test,
            tests_first,
            step,
            body,
        })))
    }

    fn for_statement(&mut self, statements: &mut Vec<Statement>) -> Result<()> {
        let (at, placed) = (self.here(), self.function().placed_labels);
        self.at += 1;
        self.expect("(")?;
        self.statement(statements)?;
        let test = (self.peek() != ";")
            .then(|| self.expression().and_then(|it| self.condition(it)))
            .transpose()?;
        self.expect(";")?;
        let step = (self.peek() != ")")
            .then(|| self.expression().and_then(|it| self.value(it)))
            .transpose()?;
        self.expect(")")?;
        let (body, tests_first) = (self.loop_body()?, true);
        let kind = StatementKind::Loop(Box::new(Loop {
            test,
            tests_first,
            step,
            body,
        }));
        let has_label = self.function().placed_labels > placed;
        statements.push(Statement {
            kind,
            at,
            has_label,
        });
        Ok(())
    }

    fn switch_statement(&mut self) -> Result<StatementKind> {
        self.at += 1;
        let value = self.bracketed_test().and_then(|it| self.promoted(it))?;
        self.function().switches.push(Cases {
            ty: value.ty,
            ranges: Vec::new(),
            default: None,
        });
        let body = self.substatement()?;
        let Cases {
            ranges, default, ..
        } = self.function().switches.pop().expect("it was pushed above");
        Ok(StatementKind::Switch(Box::new(Switch {
            value,
            cases: ranges,
            default,
            body,
        })))
    }
}
