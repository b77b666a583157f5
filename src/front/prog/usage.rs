//! What a file calls and allocates, by its text alone.

use crate::collections::Set;
use crate::syntax::prog::tree::{Expr, ExprKind, Function, Item, StatementKind, Variable};

#[derive(Debug, Default)]
pub(super) struct Usage<'a> {
    /// The names that are called from outside the function of that name.
    pub(super) called: Set<&'a str>,
    /// The names that follow a `new`.
    pub(super) allocated: Set<&'a str>,
    /// The names that stand for values.
    pub(super) named: Set<&'a str>,
}

impl<'a> Usage<'a> {
    pub(super) fn of(items: &[Item<'a>]) -> Self {
        let mut usage = Self::default();
        for item in items {
            match item {
                Item::Struct(_, variables) | Item::Variables(_, variables) => {
                    for value in variables.iter().flat_map(Variable::initial_values) {
                        usage.add_expr(value, "");
                    }
                }
                Item::Function(function) => usage.add_function(function),
                Item::Enum(..) | Item::Typedef(..) => {}
            }
        }
        usage
    }

    pub(super) fn of_function(function: &Function<'a>) -> Self {
        let mut usage = Self::default();
        usage.add_function(function);
        usage
    }

    fn add_function(&mut self, function: &Function<'a>) {
        for statement in &function.body {
            statement.walk(&mut |it| self.add_statement(&it.kind, function.name.text));
        }
    }

    fn add_statement(&mut self, statement: &StatementKind<'a>, caller: &str) {
        statement.for_each_expr(|expr| {
            match (statement, &*expr.kind) {
                // A call that has dropped its brackets.
                (StatementKind::Evaluate(_), ExprKind::Name(name)) => self.add_call(name, caller),
                _ => self.add_expr(expr, caller),
            }
        });
    }

    fn add_expr(&mut self, expr: &Expr<'a>, caller: &str) {
        expr.walk(&mut |expr| match *expr.kind {
            ExprKind::Call(name, _) => self.add_call(name.text, caller),
            ExprKind::Name(name) => _ = self.named.insert(name),
            ExprKind::New(name, _) => _ = self.allocated.insert(name.text),
            _ => {}
        });
    }

    fn add_call(&mut self, name: &'a str, caller: &str) {
        if name != caller {
            self.called.insert(name);
        }
    }
}
