//! Linearizability of one history, by trying the orders of its calls.

use crate::collections::Set;
use crate::explore::value::Value;
use crate::ir::{Adt, Role};

#[derive(Clone, Debug)]
pub(super) struct Call {
    pub(super) role: Role,
    pub(super) argument: Option<Value>,
    pub(super) result: Option<Value>,
    pub(super) invoked: usize,
    pub(super) returned: Option<usize>,
}

fn perform(adt: Adt, content: &mut Vec<Value>, call: &Call) -> Option<Value> {
    let position = content
        .iter()
        .position(|&value| Some(value) == call.argument);
    match (call.role, position) {
        (Role::Put, _) | (Role::Add, None) => content.extend(call.argument),
        (Role::Take, _) if content.is_empty() => return Some(Value::Empty),
        (Role::Take, _) if adt == Adt::Queue => return Some(content.remove(0)),
        (Role::Take, _) => return content.pop(),
        (Role::Remove, Some(at)) => drop(content.remove(at)),
        _ => {}
    }
    match call.role {
        Role::Put => None,
        Role::Add => Some(Value::Int(position.is_none().into())),
        _ => Some(Value::Int(position.is_some().into())),
    }
}

pub(super) fn is_linearizable(adt: Adt, calls: &[Call]) -> bool {
    let mut seen = Set::default();
    let mut pending = vec![(vec![false; calls.len()], Vec::new())];
    while let Some((placed, content)) = pending.pop() {
        let open = || (0..calls.len()).filter(|&at| !placed[at]);
        let Some(first_return) = open().filter_map(|at| calls[at].returned).min() else {
            return true;
        };
        for at in open().filter(|&at| calls[at].invoked <= first_return) {
            let mut next = (placed.clone(), content.clone());
            next.0[at] = true;
            let result = perform(adt, &mut next.1, &calls[at]);
            if (calls[at].returned.is_none() || result == calls[at].result)
                && seen.insert(next.clone())
            {
                pending.push(next);
            }
        }
    }
    false
}

/// The results with which call `last` would have left the history linearizable.
pub(super) fn possible_results(adt: Adt, calls: &[Call], last: usize) -> Vec<Value> {
    let mut candidates = vec![Value::Int(0), Value::Int(1)];
    if calls[last].role == Role::Take {
        candidates = calls
            .iter()
            .filter_map(|call| call.argument)
            .chain([Value::Empty])
            .collect();
    }
    candidates.retain(|&result| {
        let mut calls = calls.to_vec();
        calls[last].result = Some(result);
        is_linearizable(adt, &calls)
    });
    candidates
}

#[cfg(test)]
mod tests {
    use super::*;

    fn call(role: Role, value: i32, invoked: usize, returned: usize) -> Call {
        let value = Some(Value::Data(value));
        let (argument, result) = if role == Role::Put {
            (value, None)
        } else {
            (None, value)
        };
        Call {
            role,
            argument,
            result,
            invoked,
            returned: Some(returned),
        }
    }

    #[test]
    fn calls_that_overlap_may_swap_and_others_may_not() {
        let history = |first_returns| {
            [
                call(Role::Put, 1, 0, first_returns),
                call(Role::Put, 2, 2, 3),
                call(Role::Take, 2, 5, 6),
            ]
        };
        assert!(is_linearizable(Adt::Queue, &history(4)));
        assert!(!is_linearizable(Adt::Queue, &history(1)));
        assert!(is_linearizable(Adt::Stack, &history(1)));
        assert_eq!(
            possible_results(Adt::Queue, &history(1), 2),
            [Value::Data(1)]
        );
    }
}
