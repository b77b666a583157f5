//! Reads, writes and comparisons, with the checks that the records stay one growing list.

use smallvec::{SmallVec, smallvec};

use super::interfere::grown;
use super::state::{Fields, Growth, MINE, Pointer, Position, Rank, Record};
use super::step::{Run, Runs, one_each};
use super::{Field, Pairs};
use crate::ir::{Comparison, Local, Place, Type};
use crate::proof::client::extended;
use crate::proof::value::{EITHER, Outcomes, Refusal, Value, exactly};
use crate::verdict::Kind;

pub(super) const OUTSIDE: Refusal = (
    Kind::Unsupported,
    "this does more to the records than to add one for the thread",
);

/// The ways in which an adopted record's fields may stand.
const MAX_ADOPTIONS: usize = 1024;

type Values = SmallVec<[Value; 4]>;

impl Pairs<'_> {
    pub(super) fn check_access(run: &Run, place: Place) -> Result<(), Refusal> {
        match place
            .base()
            .map(|base| run.thread.locals.get(base).defined())
            .transpose()?
        {
            None | Some(Value::Node(_)) => Ok(()),
            Some(Value::Null) => Err((Kind::NullDereference, "this pointer may be NULL")),
            Some(_) => Err(OUTSIDE),
        }
    }

    /// The access must have been checked.
    pub(super) fn load(&self, run: &Run, place: Place) -> Values {
        let (base, field) = match place {
            Place::Shared(id) => {
                let value = self.shared[id].map_or(Value::Unknown, |slot| run.world.shared[slot]);
                return match Pointer::of(value) {
                    Some(Pointer {
                        position: Position::Reaches,
                        rank,
                    }) => [Position::Before, Position::At]
                        .into_iter()
                        .map(|position| Pointer::value(position, rank))
                        .collect(),
                    _ => smallvec![value],
                };
            }
            Place::Field(base, field) => (run.thread.locals.get(base), self.fields[field]),
        };
        match (field, run.thread.record) {
            (Field::Untracked, _) => smallvec![Value::Unknown],
            (Field::Link, Record::Private { link, .. }) if base == MINE => smallvec![link],
            (Field::Link, _) => {
                let later = |position| Pointer::value(position, Rank::Later);
                let successors =
                    |value: Value| match Pointer::of(value).map(|pointer| pointer.position) {
                        Some(Position::Before) => [later(Position::Before), later(Position::At)],
                        _ => [later(Position::After), Value::Null],
                    };
                Self::as_others_see_it(run, base)
                    .into_iter()
                    .flat_map(successors)
                    .collect()
            }
            (Field::Packed(at), Record::Private { fields, .. } | Record::Published(fields))
                if run.is_own(base) =>
            {
                fields.values(at, self.packed[at], self.client.addresses)
            }
            (Field::Packed(at), _) => match run.world.peer.record.filter(|_| is_peers(base)) {
                Some(fields) => fields.values(at, self.packed[at], self.client.addresses),
                None => self.any_value(run, at),
            },
        }
    }

    /// The access must have been checked.
    pub(super) fn store(
        &self,
        mut run: Box<Run>,
        place: Place,
        value: Value,
    ) -> Result<Runs, Refusal> {
        let (local, field) = match place {
            Place::Shared(id) => {
                return self.shared[id].map_or(Ok(smallvec![run.clone()]), |slot| {
                    self.store_shared(run, slot, value)
                });
            }
            Place::Field(local, field) => (local, self.fields[field]),
        };
        let base = run.thread.locals.get(local);
        let is_own = run.is_own(base);
        match (field, &mut run.thread.record) {
            (Field::Untracked, _) => Ok(smallvec![run]),
            (Field::Link, Record::Private { link, .. }) if base == MINE => {
                *link = value;
                Ok(smallvec![run])
            }
            (
                Field::Link,
                Record::Private {
                    link: Value::Null, ..
                },
            ) if self.may_append && value == MINE && run.last == Some(local) => {
                self.publish(run, Growth::Append)
            }
            (Field::Link, _) => Err(OUTSIDE),
            (Field::Packed(at), Record::None) if !is_peers(base) => {
                let adopted = self.adopt(run, local)?.into_iter();
                adopted.map(|run| self.store_own(run, at, value)).collect()
            }
            (Field::Packed(at), _) if is_own => Ok(smallvec![self.store_own(run, at, value)?]),
            (Field::Packed(_), _) => Err(OUTSIDE),
        }
    }

    pub(super) fn compare(
        run: &Run,
        test: Comparison,
        left: Value,
        right: Value,
    ) -> Result<Outcomes, Refusal> {
        let (Value::Node(_), Value::Node(_)) = (left, right) else {
            return left.compare(test, right);
        };
        Ok(match (Pointer::of(left), Pointer::of(right)) {
            (None, None) => exactly(true),
            (Some(other), None) | (None, Some(other)) => match run.thread.record {
                Record::Published(_) if run.thread.is_peer => {
                    exactly(other.position == Position::At)
                }
                Record::Published(_) if other.position != Position::At => EITHER,
                _ => exactly(false),
            },
            (Some(left), Some(right)) => match (left.rank, right.rank) {
                _ if left.position != right.position => exactly(false),
                (Rank::First, Rank::Later) | (Rank::Later, Rank::First) => exactly(false),
                (Rank::First, Rank::First) => exactly(true),
                _ if left.position == Position::At => exactly(true),
                _ => EITHER,
            },
        })
    }

    /// What a field of some record other than the peer's may hold.
    fn any_value(&self, run: &Run, at: usize) -> Values {
        let mut values: Values = match self.packed[at] {
            Type::Address => (0..self.client.addresses as u8)
                .map(Value::Address)
                .chain([Value::Null, Value::Foreign])
                .collect(),
            Type::Bool => (0..=1).map(Value::Int).collect(),
            _ => (0..=self.largest_number).map(Value::Int).collect(),
        };
        values.extend((run.world.blank >> at & 1 != 0).then_some(Value::Undefined));
        values
    }

    /// The value, with the thread's own published record as a place in the list.
    fn as_others_see_it(run: &Run, value: Value) -> Values {
        let positions: &[Position] = match run.world.peer.record {
            _ if value != MINE => return smallvec![value],
            _ if run.thread.is_peer => &[Position::At],
            Some(_) => &[Position::Before, Position::After],
            None => &[Position::After],
        };
        positions
            .iter()
            .map(|&position| Pointer::value(position, Rank::Either))
            .collect()
    }

    fn store_shared(&self, run: Box<Run>, slot: usize, value: Value) -> Result<Runs, Refusal> {
        let (runs, values) = match (value, run.thread.record) {
            (MINE, Record::Private { link, .. }) => {
                let position = match Pointer::of(link) {
                    Some(first) if first.rank != Rank::First => return Err(OUTSIDE),
                    None if link != Value::Null || run.world.has_records => return Err(OUTSIDE),
                    _ if run.thread.is_peer || run.world.peer.record.is_some() => Position::Reaches,
                    _ => Position::After,
                };
                (
                    self.publish(run, Growth::Push)?,
                    smallvec![Pointer::value(position, Rank::First)],
                )
            }
            (Value::Unknown | Value::AnyInt | Value::Data { .. }, _) => return Err(OUTSIDE),
            _ => {
                let values = Self::as_others_see_it(&run, value);
                (smallvec![run], values)
            }
        };
        let written = self.slots[slot].1;
        let write = |(mut run, value): (Box<Run>, Value)| {
            if std::mem::replace(&mut run.world.shared[slot], value) != value {
                run.write(slot, written.is_reset() && written.is_owning(value));
            }
            run
        };
        Ok(runs
            .into_iter()
            .flat_map(|run| one_each(run, values.clone()).map(write))
            .collect())
    }

    fn store_own(&self, mut run: Box<Run>, at: usize, value: Value) -> Result<Box<Run>, Refusal> {
        let (Record::Private { fields, .. } | Record::Published(fields)) = &mut run.thread.record
        else {
            return Err(OUTSIDE);
        };
        *fields = fields
            .with(at, self.packed[at], value, self.largest_number)
            .ok_or(OUTSIDE)?;
        if let Record::Published(fields) = run.thread.record {
            run.world.blank |= fields.blanks(self.packed.len());
        }
        Ok(run)
    }

    fn publish(&self, mut run: Box<Run>, growth: Growth) -> Result<Runs, Refusal> {
        let Record::Private { fields, .. } = run.thread.record else {
            return Err(OUTSIDE);
        };
        run.world.blank |= fields.blanks(self.packed.len());
        run.world.has_records = true;
        Ok(Self::own(run, fields, growth))
    }

    /// A thread that has no record makes its own the one that it first writes to.
    fn adopt(&self, mut run: Box<Run>, base: Local) -> Result<Runs, Refusal> {
        let mut rows: Vec<Vec<Value>> = vec![Vec::new()];
        for at in 0..self.packed.len() {
            let values = self
                .any_value(&run, at)
                .into_iter()
                .filter(|&value| value != Value::Foreign);
            rows = extended(&rows, |_| values.clone().collect());
            if rows.len() > MAX_ADOPTIONS {
                return Err(OUTSIDE);
            }
        }
        run.thread.locals.set(base, MINE);
        let mut runs = Runs::new();
        for row in rows {
            let pack = |fields: Fields, (at, value)| {
                fields.with(at, self.packed[at], value, self.largest_number)
            };
            let fields = row
                .into_iter()
                .enumerate()
                .try_fold(Fields::default(), pack)
                .ok_or(OUTSIDE)?;
            runs.extend(Self::own(run.clone(), fields, Growth::Adopt));
        }
        Ok(runs)
    }

    fn own(mut run: Box<Run>, fields: Fields, growth: Growth) -> Runs {
        run.thread.record = Record::Published(fields);
        run.growth = Some(growth);
        run.last = None;
        let by_peer = run.thread.is_peer;
        let mut runs = grown(run, growth, by_peer, |run, at| {
            run.thread
                .locals
                .values_mut()
                .chain(&mut run.world.shared)
                .nth(at)
        });
        if growth == Growth::Adopt && by_peer {
            for value in runs.iter_mut().flat_map(|run| &mut run.world.shared) {
                if Pointer::of(*value).is_some_and(|pointer| pointer.rank == Rank::First) {
                    *value = Pointer::value(Position::Reaches, Rank::First);
                }
            }
        }
        runs.into()
    }
}

fn is_peers(pointer: Value) -> bool {
    Pointer::of(pointer).is_some_and(|pointer| pointer.position == Position::At)
}

impl Run {
    fn is_own(&self, pointer: Value) -> bool {
        pointer == MINE || self.thread.is_peer && is_peers(pointer)
    }
}
