//! The values of the analysis of all futures: those of a state, and some that stand for many.

use crate::explore::value::{ObjectId, Undecided, Value};
use crate::ir::{Arithmetic, Comparison, Word};

/// The objects from this slot on each stand for all that one instruction will ever allocate.
pub(super) const FIRST_SUMMARY: u16 = 1 << 14;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Vague {
    Exact(Value),
    /// A counter that only grows. Like every counter of 32 bits or more, it is taken not to wrap.
    AtLeast(i64),
    /// Any number, or any value of the client's.
    AnyNumber,
}

/// The analysis cannot follow the program.
pub(super) struct Lost;

pub(super) fn is_summary(id: ObjectId) -> bool {
    id.slot()
        .is_some_and(|slot| slot >= usize::from(FIRST_SUMMARY))
}

impl From<Value> for Vague {
    fn from(value: Value) -> Self {
        match value {
            // The analysis knows of lists only what any of them may hold.
            Value::List(_) => Self::UNDEFINED,
            _ => Self::Exact(value),
        }
    }
}

impl Vague {
    pub(super) const UNDEFINED: Self = Self::Exact(Value::Undefined);

    pub(super) fn number(number: i64) -> Self {
        Self::Exact(Value::Int(number))
    }

    /// The least and the greatest number that it may be, if it is no address.
    pub(super) fn range(self) -> Option<(i64, i64)> {
        match self {
            Self::Exact(Value::Data(_)) => Some((1, i64::MAX)),
            Self::Exact(value) => value.number().map(|number| (number, number)),
            Self::AtLeast(least) => Some((least, i64::MAX)),
            Self::AnyNumber => Some((i64::MIN, i64::MAX)),
        }
    }

    pub(super) fn convert(self, word: Word) -> Result<Self, Lost> {
        match self {
            Self::Exact(value) => value.convert(word).map(Self::Exact).map_err(|_| Lost),
            Self::AtLeast(least) if word.bytes >= 4 && word.wrap(least) == least => Ok(self),
            _ => Ok(Self::AnyNumber),
        }
    }

    /// `None` if it fails. A number beyond `horizon` loses its exact value, so that there are few.
    pub(super) fn compute(
        self,
        op: Arithmetic,
        word: Word,
        right: Self,
        horizon: u64,
    ) -> Result<Option<Self>, Lost> {
        let grows =
            op == Arithmetic::Add && word.bytes >= 4 && right.range().is_some_and(|it| it.0 >= 0);
        Ok(Some(match (self, right) {
            (Self::UNDEFINED, _) | (_, Self::UNDEFINED) => Self::UNDEFINED,
            (Self::Exact(Value::Pointer(..)), Self::Exact(Value::Pointer(..))) => return Err(Lost),
            (Self::Exact(left), Self::Exact(right)) => {
                let apply = |left, right| {
                    (op.apply(word, left, right)).or(op.apply_wrapping(word, left, right))
                };
                match left.compute(op, right, apply) {
                    Ok(Value::Int(number)) if number.unsigned_abs() <= horizon => {
                        Self::number(number)
                    }
                    Ok(Value::Int(1..)) if grows => Self::AtLeast(horizon as i64),
                    Ok(Value::Int(_)) => Self::AnyNumber,
                    Ok(value) => Self::Exact(value),
                    Err(Undecided::Traps) => return Ok(None),
                    Err(Undecided::DataNumber(..))
                        if left.object().or(right.object()).is_none() =>
                    {
                        Self::AnyNumber
                    }
                    Err(_) => return Err(Lost),
                }
            }
            (Self::AtLeast(_), _) if grows => self,
            _ if self.range().and(right.range()).is_some() => Self::AnyNumber,
            _ => return Err(Lost),
        }))
    }

    /// Whether the comparison may hold, and whether it may not. An undefined value does neither.
    pub(super) fn compare(self, test: Comparison, right: Self) -> [bool; 2] {
        match (self, right, self.range().zip(right.range())) {
            (Self::UNDEFINED, ..) | (_, Self::UNDEFINED, _) => [false; 2],
            (Self::Exact(left), Self::Exact(right), _)
                if left.object() == right.object() && left.object().is_some_and(is_summary) =>
            {
                [true; 2]
            }
            (Self::Exact(left), Self::Exact(right), _) => {
                (left.compare(test, right)).map_or([true; 2], |holds| [holds, !holds])
            }
            (.., Some((left, right))) => match test {
                Comparison::Equal => [left.0 <= right.1 && right.0 <= left.1, true],
                Comparison::Below if left.0.min(right.0) < 0 => [true; 2],
                Comparison::Less | Comparison::Below => [left.0 < right.1, left.1 >= right.0],
            },
            _ => [true; 2],
        }
    }
}
