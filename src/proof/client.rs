//! The most general client of an implementation, under one observer and one valuation.
//!
//! Threads and addresses are symmetric, so a valuation only says which tracked variables are equal.

use smallvec::{SmallVec, smallvec};

use super::value::{Refusal, Value};
use crate::ir::{Operation, Program, Role, Type};
use crate::observer::{Datum, EventKind, NULL, Observer, RETIRE, Scheme, Sort, StateId};
use crate::verdict::Kind;

/// Tracked threads and addresses are numbered from zero, and the others from here.
const UNTRACKED: Datum = 100;

const MAX_TRACKED: usize = 3;
const MAX_VALUATIONS: usize = 256;
const MAX_CALLS: usize = 4096;

pub(super) const NOT_RETIRED: Refusal = (
    Kind::ForbiddenFree,
    "this may free an address that is not retired",
);
pub(super) const FORBIDDEN: Refusal = (Kind::ForbiddenFree, "an observer may forbid this free");

#[derive(Clone, Debug)]
pub(super) struct Client<'a> {
    pub(super) observer: &'a Observer,
    pub(super) valuation: Vec<Datum>,
    /// How many distinct threads and addresses the valuation names.
    pub(super) threads: usize,
    pub(super) addresses: usize,
    pub(super) slots: u32,
}

/// Where a thread of an implementation stands with its client.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) enum Stage {
    /// It has not returned from `join`.
    Outside,
    #[default]
    Ready,
    /// The code of this operation has ended, and the observer has yet to hear of it.
    Returning(u16),
}

/// An event, with each way in which its untracked addresses may be equal.
pub(super) struct Happening {
    pub(super) kind: EventKind,
    patterns: SmallVec<[SmallVec<[Datum; 4]>; 1]>,
}

impl Stage {
    pub(super) fn first(program: &Program) -> Self {
        if program.has(Role::Join) {
            Self::Outside
        } else {
            Self::Ready
        }
    }

    /// Only a return from `part` differs from the others, so those share a stage.
    pub(super) fn returning(program: &Program, scheme: &Scheme, at: usize) -> Self {
        let parts = |operation: &Operation| operation.role == Role::Part;
        let is_alike = |other: &Operation| {
            other.role.event(scheme).is_some() && parts(other) == parts(&program.operations[at])
        };
        Self::Returning(program.operations.iter().position(is_alike).unwrap_or(at) as u16)
    }

    /// Whether a thread between calls may make this one.
    pub(super) fn allows(self, role: Role) -> bool {
        (role == Role::Join) == (self == Self::Outside)
    }
}

impl Happening {
    /// `thread` is the number of the tracked thread that makes a call or returns, if it is one.
    pub(super) fn new(kind: EventKind, thread: Option<usize>, arguments: &[Value]) -> Self {
        let caller =
            (kind != EventKind::Free).then(|| thread.map_or(UNTRACKED, |thread| thread as Datum));
        let mut patterns: SmallVec<[SmallVec<_>; 1]> = smallvec![caller.into_iter().collect()];
        let mut foreign = 0;
        for argument in arguments {
            let choices = match *argument {
                Value::Address(tracked) => tracked.into()..Datum::from(tracked) + 1,
                Value::Int(number) => number.into()..Datum::from(number) + 1,
                Value::Null => NULL..NULL + 1,
                _ => {
                    foreign += 1;
                    UNTRACKED..UNTRACKED + foreign
                }
            };
            for pattern in std::mem::take(&mut patterns) {
                patterns.extend(choices.clone().map(|datum| {
                    let mut longer = SmallVec::from_slice(&pattern);
                    longer.push(datum);
                    longer
                }));
            }
        }
        Self { kind, patterns }
    }
}

impl<'a> Client<'a> {
    /// Whether the valuation forbids nothing once this tracked thread parts.
    pub(super) fn ends_with(&self, thread: usize) -> bool {
        (self.observer.protectors()).any(|at| self.valuation[at] == thread as Datum)
    }

    /// Every valuation that could lead to a bad state. `None` if there are too many.
    pub(super) fn all(scheme: &'a Scheme, slots: u32) -> Option<Vec<Self>> {
        let mut clients = Vec::new();
        for observer in &scheme.observers[1..] {
            let sorts = observer.sorts();
            let mut numbers: Vec<Datum> = (0..slots.into()).chain(observer.literals()).collect();
            numbers.sort_unstable();
            numbers.dedup();
            let unnamed = numbers.last().map_or(0, |last| last + 1);
            let mut valuations = vec![Vec::new()];
            for &sort in &sorts {
                valuations = extended(&valuations, |known| {
                    let of_sort = known
                        .iter()
                        .zip(&sorts)
                        .filter(|entry| *entry.1 == sort)
                        .map(|entry| *entry.0);
                    match sort {
                        Sort::Int => numbers
                            .iter()
                            .copied()
                            .chain(unnamed..=unnamed + of_sort.count() as Datum)
                            .collect(),
                        _ => (0..=of_sort.max().map_or(0, |last| last + 1)).collect(),
                    }
                });
                if valuations.len() > MAX_VALUATIONS {
                    return None;
                }
            }
            let instances = valuations
                .into_iter()
                .map(|valuation| Self::new(observer, valuation, slots));
            clients.extend(instances.filter(|client| client.can_forbid(scheme)));
        }
        // Every valuation that tracks an address checks the base observer too.
        if clients.iter().all(|client| client.addresses == 0) {
            clients.push(Self::new(&scheme.observers[0], vec![0], slots));
        }
        let is_small = |client: &Self| {
            client.threads.max(client.addresses) <= MAX_TRACKED
                && i16::try_from(client.observer.states.len()).is_ok()
        };
        clients.iter().all(is_small).then_some(clients)
    }

    /// Each way to call an operation. The caller must leave out the retire of a retired address.
    pub(super) fn argument_lists(
        &self,
        program: &Program,
        operation: &Operation,
    ) -> Result<Vec<Vec<Value>>, Refusal> {
        let mut lists = vec![Vec::new()];
        for &parameter in &operation.parameters {
            let mut choices = match program.locals[parameter].ty {
                Type::Int => self.choices(Sort::Int),
                Type::Address => self.choices(Sort::Ptr),
                Type::Bool => vec![Value::Int(0), Value::Int(1)],
                _ => {
                    return Err((
                        Kind::Unsupported,
                        "the client has no value to pass for a parameter of this function",
                    ));
                }
            };
            choices
                .retain(|&value| value != Value::Null || operation.role != Role::Declared(RETIRE));
            if lists.len() * choices.len() > MAX_CALLS || choices.contains(&Value::Unknown) {
                return Err((
                    Kind::Unsupported,
                    "the client can call this function in too many ways",
                ));
            }
            lists = extended(&lists, |_| choices.clone());
        }
        Ok(lists)
    }

    /// Whether nobody can tell when the address is freed.
    pub(super) fn ignores_free(&self, address: Value) -> bool {
        address == Value::Null
            || address == Value::Foreign
                && self.ignores(&Happening::new(EventKind::Free, None, &[address]))
    }

    /// The values that the client may pass for a parameter.
    fn choices(&self, sort: Sort) -> Vec<Value> {
        match sort {
            Sort::Int => (0..self.slots as i32).map(Value::int).collect(),
            _ => (0..self.addresses as u8)
                .map(Value::Address)
                .chain([Value::Foreign, Value::Null])
                .collect(),
        }
    }

    pub(super) fn after(&self, state: StateId, event: &Happening) -> SmallVec<[StateId; 2]> {
        let mut next = SmallVec::new();
        for data in &event.patterns {
            self.observer
                .successors(state, event.kind, data, &self.valuation, |state| {
                    next.push(state)
                });
        }
        next.sort_unstable();
        next.dedup();
        next
    }

    /// Whether the event leaves every state alone.
    pub(super) fn ignores(&self, event: &Happening) -> bool {
        self.observer
            .states
            .indices()
            .all(|state| self.after(state, event)[..] == [state])
    }

    fn new(observer: &'a Observer, valuation: Vec<Datum>, slots: u32) -> Self {
        let distinct = |sort: Sort| {
            let data = valuation
                .iter()
                .zip(&observer.tracked)
                .filter(|entry| entry.1.sort == sort);
            data.map(|entry| *entry.0 as usize + 1).max().unwrap_or(0)
        };
        Self {
            observer,
            threads: distinct(Sort::Thread),
            addresses: distinct(Sort::Ptr),
            valuation,
            slots,
        }
    }

    /// Whether any sequence of events reaches a bad state. When in doubt, it does.
    fn can_forbid(&self, scheme: &Scheme) -> bool {
        const MAX_EVENTS: usize = 4096;
        let mut events = Vec::new();
        for kind in scheme.event_kinds() {
            let sorts = scheme.sorts(kind);
            let parameters = &sorts[usize::from(kind != EventKind::Free)..];
            let mut lists = vec![Vec::new()];
            for &sort in parameters {
                lists = extended(&lists, |_| self.choices(sort));
                if sort == Sort::Thread || lists.len() > MAX_EVENTS {
                    return true;
                }
            }
            for thread in (0..self.threads).map(Some).chain([None]) {
                events.extend(
                    lists
                        .iter()
                        .map(|arguments| Happening::new(kind, thread, arguments)),
                );
            }
        }
        let mut reached = vec![self.observer.initial];
        let mut at = 0;
        while let Some(&state) = reached.get(at) {
            at += 1;
            for next in events.iter().flat_map(|event| self.after(state, event)) {
                if !reached.contains(&next) {
                    reached.push(next);
                }
            }
        }
        reached.iter().any(|&state| self.observer.states[state].bad)
    }
}

/// Each list with each of its possible next elements.
pub(super) fn extended<T: Clone>(lists: &[Vec<T>], next: impl Fn(&[T]) -> Vec<T>) -> Vec<Vec<T>> {
    let longer = |list: &Vec<T>| {
        next(list)
            .into_iter()
            .map(|last| [&list[..], &[last]].concat())
            .collect::<Vec<_>>()
    };
    lists.iter().flat_map(longer).collect()
}
