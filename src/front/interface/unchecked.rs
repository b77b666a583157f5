//! Whatever an operation hands back that the client does not look at is a condition of the verdict.

use itertools::Itertools;

use super::select::inserts;
use super::{Datum, Finder, Pass, Result, Yield};
use crate::front::signature::Shape;
use crate::spec::{Adt, OTHER};

impl Finder<'_> {
    pub(super) fn note_unchecked(&mut self) -> Result<()> {
        if self.adt() == Adt::None {
            return Ok(());
        }
        let operations = self
            .interface
            .operations
            .iter()
            .map(|it| (it.call.clone(), it.role.method()));
        let (others, named): (Vec<_>, Vec<_>) = operations.partition(|it| *it.1 == OTHER);
        if !others.is_empty() {
            let list = self.list(others.iter().map(|it| it.0.function));
            self.condition(format!("{list} need only be safe and leave the content alone; `--name` makes a function an operation"));
        }
        for (call, method) in named {
            let (function, usage) = (self.function(call.function), self.usage(call.function)?);
            let is_ignored = |&at: &usize| {
                matches!(call.passes[at], Pass::Buffer { .. })
                    && !usage.parameters[at].writes.is_empty()
            };
            let outs = (0..call.passes.len()).filter(is_ignored);
            let mut results = outs
                .map(|at| format!("writes to `{}`", function.parameters[at].name))
                .collect_vec();
            results.extend(
                (call.result == Yield::Nothing && function.result != Shape::Void)
                    .then(|| "returns".to_owned()),
            );
            for result in results {
                self.condition(format!("what `{}` {result} is not checked", function.name));
            }
            if self.adt() == Adt::Set && inserts(method) && call.datum(Datum::Value).is_some() {
                self.condition(format!("the values that `{}` takes are not checked, since no operation is seen to hand one back", function.name));
            }
        }
        Ok(())
    }
}
