//! How the client reads what a function returns.

use super::Reply;

/// The meaning of an operation's results.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Codes {
    /// It returns nothing that tells: any reply but [`Reply::Failed`] that fits the call will do,
    /// and for an insertion into a sequence only [`Reply::Yes`].
    Silent,
    /// It returns a value, which is the reply [`Reply::Yes`] unless it is one of these numbers.
    /// For `put` and `add` it is the other way round, since they yield a value with `No`.
    Value(Vec<(i64, Reply)>),
    /// It returns a code. One that is not listed is `Yes` if positive, `No` if zero, and `Failed`
    /// if negative, so the list of a `bool` is empty.
    Code(Vec<(i64, Reply)>),
}

impl super::Method {
    /// The cases that agree with a result. `number` is the code, or else the returned value unless
    /// that is a client's.
    pub(crate) fn cases_for(
        &self,
        codes: &Codes,
        number: Option<i64>,
    ) -> impl Iterator<Item = &'static super::Case> + use<> {
        let listed = |list: &[(i64, Reply)]| {
            let entry = list.iter().find(|entry| Some(entry.0) == number);
            entry.map(|entry| entry.1)
        };
        let yields_with = self.cases.iter().find(|case| case.yields);
        let reply = match codes {
            Codes::Silent => None,
            Codes::Value(list) => {
                listed(list).or(Some(yields_with.map_or(Reply::Yes, |case| case.reply)))
            }
            Codes::Code(list) => listed(list).or(Some(match number.map(i64::signum) {
                Some(0) => Reply::No,
                Some(-1) => Reply::Failed,
                _ => Reply::Yes,
            })),
        };
        self.cases.iter().filter(move |case| match reply {
            Some(reply) => case.reply == reply,
            None => case.reply == Reply::Yes || case.when != super::When::Always,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::super::{ADD, Change, POP, PUSH};
    use super::*;

    fn changes(method: &super::super::Method, codes: &Codes, number: Option<i64>) -> Vec<Change> {
        let cases = method.cases_for(codes, number);
        cases.map(|case| case.change).collect()
    }

    #[test]
    fn a_push_that_returns_nothing_must_insert() {
        assert_eq!(changes(&PUSH, &Codes::Silent, None), [Change::Insert]);
    }

    #[test]
    fn an_add_that_returns_nothing_inserts_or_finds_its_key() {
        let expected = [Change::Insert, Change::Nothing];
        assert_eq!(changes(&ADD, &Codes::Silent, None), expected);
    }

    #[test]
    fn a_number_that_is_not_listed_is_a_value_and_no_excuse() {
        let codes = Codes::Value(vec![(0, Reply::No)]);
        assert_eq!(changes(&POP, &codes, Some(0)), [Change::Nothing]);
        assert_eq!(changes(&POP, &codes, Some(-1)), [Change::Remove]);
    }
}
