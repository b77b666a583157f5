//! Numbers among the client's values, which the IR knows only as `EMPTY`, `MIN_VAL` and `MAX_VAL`.

use super::value::{Form, Value, misuse};
use super::{Lowering, Result, refuse};
use crate::c::integer::IntType;
use crate::ir::{Constant, Operand};
use crate::source::{Diagnostic, Span};

/// In their order, which is that of the numbers in `tmr.h`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Sentinel {
    Empty,
    Min,
    Max,
}

impl Sentinel {
    pub(super) fn in_header(self) -> i128 {
        match self {
            Self::Empty => IntType::INT.min(),
            Self::Min => IntType::INT.min() + 1,
            Self::Max => IntType::INT.max(),
        }
    }
}

impl Lowering<'_> {
    /// A number among the client's values is a sentinel, or stands for `EMPTY`. If it is only
    /// stored, as in a dummy node, it counts as undefined.
    pub(super) fn data(
        &mut self,
        value: &Value,
        is_significant: bool,
        span: Span,
    ) -> Result<Operand> {
        let number = match value.form {
            Form::Data(data) => return Ok(data),
            Form::Number(number) => number,
            ref form => return misuse(span, form, "a client's value"),
        };
        let shown = if number == 0 && value.ty.pointee().is_some() {
            "NULL".to_owned()
        } else {
            number.to_string()
        };
        let Some(sentinel) = self.sentinel_for(number, is_significant, span)? else {
            self.pass.builder.add_reading(format!(
                "the {shown} that is stored in place of a client's value counts as undefined"
            ));
            return Ok(Constant::Undefined.into());
        };
        let meaning = match sentinel {
            Sentinel::Max => "is above every client's key",
            _ if self.is_set() => "is below every client's key",
            _ => "stands for empty, and is never a client's value",
        };
        self.pass.builder.add_reading(format!("{shown} {meaning}"));
        if self.is_set() && sentinel == Sentinel::Empty && !self.stands_for(sentinel, number) {
            let message =
                format!("{shown} is read as a sentinel, so the result covers only keys above it");
            self.pass.builder.warn(Diagnostic::at(span, message));
        }
        self.sentinel(sentinel, number, span)
    }

    /// Lets `sentinel` stand for `number`, if it then compares with the others as the numbers do.
    pub(super) fn sentinel(
        &mut self,
        sentinel: Sentinel,
        number: i128,
        span: Span,
    ) -> Result<Operand> {
        let is_set = self.is_set();
        let clashes = |&&(other, its_number): &&(Sentinel, i128)| {
            let (ours, theirs) = (sentinel.cmp(&other), number.cmp(&its_number));
            ours != theirs && (is_set || ours.is_eq() || theirs.is_eq())
        };
        if let Some((_, other)) = self.pass.sentinels.iter().find(clashes) {
            let what = format!("using both {other} and {number} as special values in this way");
            return refuse(
                span,
                what,
                "use one number for empty, or for each end of the keys",
            );
        }
        if !self.stands_for(sentinel, number) {
            self.pass.sentinels.push((sentinel, number));
        }
        Ok(Operand::from(match sentinel {
            Sentinel::Empty => Constant::Empty,
            Sentinel::Min => Constant::Min,
            Sentinel::Max => Constant::Max,
        }))
    }

    fn stands_for(&self, sentinel: Sentinel, number: i128) -> bool {
        self.pass.sentinels.contains(&(sentinel, number))
    }

    fn sentinel_for(
        &mut self,
        number: i128,
        is_significant: bool,
        span: Span,
    ) -> Result<Option<Sentinel>> {
        if self.is_set() && number >= IntType::INT.max() {
            return Ok(Some(Sentinel::Max));
        }
        if self.is_set() && number <= IntType::INT.min() {
            return Ok(Some(Sentinel::Min));
        }
        match self.lessons.empty {
            Some(empty) if empty == number => {}
            _ if !is_significant => return Ok(None),
            Some(_) => {
                let what = "a second special number among the client's values";
                return refuse(span, what, "use one, such as `EMPTY`");
            }
            None if self.is_set() && number > 0 => {
                let what = format!("the key {number}, which a client may pass too,");
                return refuse(span, what, "give sentinels `INT_MIN` and `INT_MAX`");
            }
            None => (self.lessons.empty, self.pass.has_learnt) = (Some(number), true),
        }
        Ok(Some(Sentinel::Empty))
    }
}
