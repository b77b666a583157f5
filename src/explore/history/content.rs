//! The abstract content of a structure, and what the rows of the table of operations do to it.

use smallvec::SmallVec;

use crate::explore::value::Token;
use crate::spec::{Adt, Case, Change, METHODS, Method, When};

/// A call, with its arguments. Zero stands for one that it does not take.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Call {
    /// An index into [`METHODS`].
    pub(crate) method: u8,
    pub(crate) key: Token,
    pub(crate) value: Token,
}

/// What a call has told its client.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Answer {
    /// A bit for each case of the method that agrees with it.
    pub(crate) cases: u8,
    /// The value that it has handed back, if any.
    pub(crate) value: Option<Token>,
}

/// How a call has taken effect.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Effect {
    case: u8,
    pub(super) yielded: Option<Token>,
}

/// Keys and values: those of a sequence oldest first, and others in the order of their keys.
#[derive(Clone, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Content(pub(super) SmallVec<[(Token, Token); 4]>);

/// Whether a call can always go so, and leaves no trace if it does.
fn is_idle(case: &Case) -> bool {
    case.when == When::Always && case.change == Change::Nothing
}

impl Call {
    pub(crate) fn method(self) -> &'static Method {
        METHODS[usize::from(self.method)]
    }

    /// Whether the answer fits every content, so that the call needs no place in the order.
    /// `may_miss` says that it may report an empty structure spuriously.
    pub(super) fn needs_no_effect(self, answer: Answer, may_miss: bool) -> bool {
        let method = self.method();
        (method.cases.iter().enumerate()).any(|(at, case)| {
            answer.cases >> at & 1 == 1
                && (is_idle(case) || may_miss && case.may_be_spurious(method))
        })
    }
}

impl Effect {
    pub(super) fn explains(self, answer: Answer) -> bool {
        answer.cases >> self.case & 1 == 1
            && (answer.value.zip(self.yielded)).is_none_or(|(actual, due)| actual == due)
    }
}

impl Content {
    /// What the call may do to the content, but for the cases that leave no trace.
    pub(super) fn outcomes(&self, adt: Adt, call: Call) -> impl Iterator<Item = (Effect, Self)> {
        let (method, length) = (call.method(), self.0.len());
        let place = match adt {
            _ if method.takes_key => self.0.binary_search_by_key(&call.key, |entry| entry.0),
            _ if length == 0 => Err(0),
            Adt::Stack => Ok(length - 1),
            _ => Ok(0),
        };
        let cases = (0..).zip(method.cases);
        let fitting = cases.filter(move |(_, it)| !is_idle(it) && it.when.holds(place.is_ok()));
        fitting.map(move |(index, case)| {
            let mut after = self.clone();
            match (case.change, place) {
                (Change::Insert, Err(at)) => after.0.insert(at, (call.key, call.value)),
                (Change::Insert, Ok(_)) => after.0.push((call.key, call.value)),
                (Change::Overwrite, Ok(at)) => after.0[at].1 = call.value,
                (Change::Remove, Ok(at)) => drop(after.0.remove(at)),
                (Change::Clear, _) => after.0.clear(),
                _ => {}
            }
            let source = place.ok().filter(|_| case.yields && adt != Adt::Set);
            let effect = Effect {
                case: index,
                yielded: source.map(|at| self.0[at].1),
            };
            (effect, after)
        })
    }
}
