//! Arithmetic on numbers, pointers and symbols.

use smallvec::{SmallVec, smallvec};

use super::{Flow, Run, Sink, Stepper};
use crate::ir::{Arithmetic, Word};
use crate::proof::domain::{Bounds, Symbol, UNBOUNDED, Value};
use crate::proof::model::{global_at, modulus_of, moved_pointer};
use crate::proof::notes::Note;
use crate::verdict::Kind;

pub(super) type Values = SmallVec<[Value; 2]>;

/// A number that moves by no more than this at a time is a counter.
const MAX_STRIDE: i64 = 16;

/// The most elements of an array, or remainders of a division, that are told apart.
const MAX_CASES: i64 = 64;

/// Differences of symbols are told apart up to this.
const NEAR: i64 = 2;

/// A value as a symbol and a distance from it.
pub(super) fn as_symbol(value: Value) -> Option<(Symbol, i64)> {
    match value {
        Value::Number(symbol) => Some((symbol, 0)),
        Value::Int(number) => Some((0, number)),
        _ => None,
    }
}

fn range_of(bounds: &Bounds, (symbol, distance): (Symbol, i64)) -> (i128, i128) {
    let (low, high) = bounds.range(symbol);
    let low = if low == -UNBOUNDED { i64::MIN } else { low };
    (
        i128::from(low) + i128::from(distance),
        i128::from(high) + i128::from(distance),
    )
}

/// The range of a result, where both operands are read as signed and nothing overflows.
fn result_range(
    op: Arithmetic,
    (a, b): (i128, i128),
    (c, d): (i128, i128),
) -> Option<(i128, i128)> {
    let is_natural = a >= 0 && c >= 0;
    Some(match op {
        Arithmetic::Add => (a + c, b + d),
        Arithmetic::Subtract => (a - d, b - c),
        Arithmetic::Multiply => {
            let corners = [a * c, a * d, b * c, b * d];
            (*corners.iter().min()?, *corners.iter().max()?)
        }
        Arithmetic::Divide if is_natural => (a / d.max(1), b / c.max(1)),
        Arithmetic::Remainder if is_natural => (0, b.min(d - 1)),
        Arithmetic::And if is_natural => (0, b.min(d)),
        Arithmetic::And if c >= 0 => (0, d),
        Arithmetic::ShiftRight if is_natural && d < 64 => (a >> d, b >> c),
        Arithmetic::ShiftLeft if is_natural && d < 63 => (a << c, b << d),
        _ => return None,
    })
}

impl<S: Sink> Stepper<'_, S> {
    /// The possible results. A read-modify-write `wraps` even if it is signed.
    pub(super) fn compute(
        &mut self,
        run: &mut Run,
        op: Arithmetic,
        word: Word,
        operands: (Value, Value),
        wraps: bool,
    ) -> Flow<Values> {
        let divisor = as_symbol(operands.1).map(|it| range_of(&run.view.heap.bounds, it));
        if op.may_trap(None) && divisor.is_none_or(|(low, high)| low <= 0 && 0 <= high) {
            return Err(self.alarm(run, Kind::Assertion, "this may divide by zero"));
        }
        let commutes = matches!(
            op,
            Arithmetic::Add | Arithmetic::And | Arithmetic::Or | Arithmetic::Xor
        );
        let result = match operands {
            (Value::Undefined, _) | (_, Value::Undefined) => Value::Undefined,
            (Value::Int(left), Value::Int(right)) => {
                let result = if wraps {
                    op.apply_wrapping(word, left, right)
                } else {
                    op.apply(word, left, right)
                };
                let result =
                    result.ok_or_else(|| self.alarm(run, Kind::Assertion, "this may overflow"))?;
                // The addresses of globals are made up, so none may be had from anything but itself.
                let global = |number: i64| global_at(number).map(|it| it.0);
                if global(result).is_none_or(|it| [global(left), global(right)].contains(&Some(it)))
                {
                    Value::Int(result)
                } else {
                    Value::Unknown
                }
            }
            (Value::Node(..), Value::Int(_)) | (Value::Int(_), Value::Node(..))
                if word.bytes == 8 =>
            {
                let moved = match operands {
                    (Value::Node(id, offset), Value::Int(number)) => Some((id, offset, number)),
                    (Value::Int(number), Value::Node(id, offset)) if commutes => {
                        Some((id, offset, number))
                    }
                    _ => None,
                };
                let moved = moved.and_then(|(id, offset, number)| {
                    Some((id, moved_pointer(op, offset, number)?))
                });
                moved.map_or(Value::Unknown, |(id, it)| {
                    it.map_or_else(Value::Int, |offset| Value::Node(id, offset))
                })
            }
            (address @ Value::Key(..), Value::Int(number))
                if self.plan.model().hints.has_addresses && word.bytes == 8 =>
            {
                match moved_pointer(op, 0, number) {
                    Some(Ok(0)) => address,
                    Some(Err(tag)) => Value::Int(tag),
                    _ => Value::Unknown,
                }
            }
            (left, right) => match as_symbol(left).zip(as_symbol(right)) {
                Some((left, right)) => {
                    return self.compute_symbols(run, op, word, (left, right), wraps);
                }
                None if word.signed
                    && !wraps
                    && !matches!(op, Arithmetic::And | Arithmetic::Or | Arithmetic::Xor) =>
                {
                    return Err(self.unsupported(run, "the proof does not compute with this value"));
                }
                None => Value::Unknown,
            },
        };
        Ok(smallvec![result])
    }

    /// Splits the run so that `left - right` is exact, or else is further from zero than `near`.
    pub(super) fn split_by_difference(
        &mut self,
        run: &mut Run,
        left: Symbol,
        right: Symbol,
        near: i64,
    ) -> Flow {
        let cases = (-near..=near)
            .map(|it| (it, it))
            .chain([(-UNBOUNDED, -near - 1), (near + 1, UNBOUNDED)]);
        let bounds = &run.view.heap.bounds;
        let is_possible = |&(low, high): &(i64, i64)| {
            bounds.allows(left, right, high) && bounds.allows(right, left, -low)
        };
        let cases: SmallVec<[_; 9]> = cases.filter(is_possible).collect();
        self.split(run, cases, |view, (low, high)| {
            view.heap.bounds.require_between(left, right, low, high)
        })
    }

    fn compute_symbols(
        &mut self,
        run: &mut Run,
        op: Arithmetic,
        word: Word,
        (mut left, mut right): ((Symbol, i64), (Symbol, i64)),
        wraps: bool,
    ) -> Flow<Values> {
        if op == Arithmetic::Add && left.0 == 0 {
            std::mem::swap(&mut left, &mut right);
        }
        if op == Arithmetic::Subtract && left.0 != 0 && right.0 != 0 {
            self.split_by_difference(run, left.0, right.0, NEAR)?;
        }
        if let (Some(modulus), 0) = (modulus_of(op, right.1), right.0)
            && left.0 != 0
            && run.view.heap.bounds.range(left.0).0 >= 0
            && let Some(remainder) = self.remainder(run, left.0, modulus)?
        {
            return Ok(smallvec![Value::Int(remainder)]);
        }
        let bounds = &mut run.view.heap.bounds;
        let ranges = (range_of(bounds, left), range_of(bounds, right));
        let exact = Some(ranges.1.0)
            .filter(|&low| low == ranges.1.1)
            .and_then(|it| i64::try_from(it).ok());
        let step = match op {
            Arithmetic::Add => exact,
            Arithmetic::Subtract => exact.and_then(i64::checked_neg),
            _ => None,
        };
        // The machine adds a small negative number as a large unsigned one.
        let step = step
            .map(|it| Word::signed(word.bytes).wrap(it))
            .filter(|it| it.abs_diff(0) <= MAX_STRIDE as u64);
        if let Some(step) = step.filter(|_| left.0 != 0) {
            let symbol = bounds.add(left.0, step, step);
            return self
                .counted(run, symbol, word, wraps)
                .map(|value| smallvec![value]);
        }
        let is_shift = matches!(op, Arithmetic::ShiftLeft | Arithmetic::ShiftRight);
        if is_shift && (ranges.1.0 < 0 || ranges.1.1 >= word.bits().into()) {
            return Err(self.alarm(run, Kind::Assertion, "this may shift by too many bits"));
        }
        if let (Arithmetic::Remainder, Some(modulus @ 1..=MAX_CASES)) = (op, exact) {
            let least = if word.signed && ranges.0.0 < 0 {
                1 - modulus
            } else {
                0
            };
            return Ok((least..modulus).map(Value::Int).collect());
        }
        let (least, most) = word.range();
        let range = match op {
            Arithmetic::Subtract if left.0 != 0 && right.0 != 0 => {
                let (below, above) = (bounds.most(right.0, left.0), bounds.most(left.0, right.0));
                let may_wrap = below.max(above) == UNBOUNDED && ranges.0.0.min(ranges.1.0) < 0;
                if may_wrap && word.bytes == 8 && word.signed && !wraps {
                    self.plan.notes.add(run.pc, Note::WideCounter);
                }
                Some((-i128::from(below), above.into()))
                    .filter(|_| !may_wrap || word.signed && !wraps)
            }
            _ => result_range(op, ranges.0, ranges.1),
        };
        let fitting = range.filter(|&(low, high)| i128::from(least) <= low && high <= most.into());
        let may_overflow = matches!(
            op,
            Arithmetic::Add | Arithmetic::Subtract | Arithmetic::Multiply
        ) || op.may_trap(None) && ranges.1.0 < 0;
        if fitting.is_none() && word.signed && !wraps && may_overflow {
            return Err(self.alarm(run, Kind::Assertion, "this may overflow"));
        }
        Ok(smallvec![
            match fitting.map_or((least, most), |(low, high)| (low as i64, high as i64)) {
                (low, high) if low == high => Value::Int(low),
                (low, high) => Value::Number(bounds.add(0, low, high)),
            }
        ])
    }

    /// A counter that has just moved, which may have left the range of its type.
    fn counted(&self, run: &mut Run, symbol: Symbol, word: Word, wraps: bool) -> Flow<Value> {
        let ((least, most), (low, high)) = (word.range(), run.view.heap.bounds.range(symbol));
        if word.bytes == 8 {
            if high == UNBOUNDED || low == -UNBOUNDED {
                self.plan.notes.add(run.pc, Note::WideCounter);
            }
            return Ok(Value::Number(symbol));
        }
        if least <= low && high <= most {
            return Ok(Value::Number(symbol));
        }
        let size = self.plan.size_symbol(&run.view.heap);
        let bounds = &mut run.view.heap.bounds;
        let counts_nodes = word.bytes == 4
            && least <= low
            && size.is_some_and(|size| bounds.most(symbol, size) <= MAX_STRIDE);
        // To go below zero is no slow wrapping round, but an everyday event.
        let is_trusted = !self.plan.strategy.wraps && (word.signed || low >= 0);
        if counts_nodes || is_trusted {
            self.plan.notes.add(
                run.pc,
                if counts_nodes {
                    Note::WideCounter
                } else {
                    Note::NarrowCounter
                },
            );
            return if bounds.require_between(symbol, 0, least, most) {
                Ok(Value::Number(symbol))
            } else {
                Err(super::Halt::Over)
            };
        }
        if word.signed && !wraps {
            return Err(self.alarm(run, Kind::Assertion, "this may overflow"));
        }
        Ok(Value::Number(bounds.add(0, least, most)))
    }

    pub(super) fn convert(&self, run: &mut Run, value: Value, word: Word) -> Value {
        let whole = |extension: crate::proof::model::Extension| {
            Some(extension.through(word)).filter(|it| it.is_whole())
        };
        match value {
            Value::Int(number) => Value::Int(word.wrap(number)),
            Value::Key(class, extension) => {
                whole(extension).map_or(Value::Unknown, |it| Value::Key(class, it))
            }
            Value::Data {
                colour,
                extension,
                witnessed,
            } => whole(extension).map_or(Value::Unknown, |extension| Value::Data {
                colour,
                extension,
                witnessed,
            }),
            Value::Node(..) if word.bytes < 8 => Value::Unknown,
            Value::Number(symbol) if word.bytes < 8 => {
                let ((least, most), (low, high)) =
                    (word.range(), run.view.heap.bounds.range(symbol));
                // C counts in `int`, and then cuts the result down to a narrow counter's type.
                let has_counted = least <= low && high <= most + MAX_STRIDE;
                match has_counted.then(|| self.counted(run, symbol, word, true)) {
                    Some(Ok(value)) => value,
                    _ => Value::Number(run.view.heap.bounds.add(0, least, most)),
                }
            }
            other => other,
        }
    }

    /// A number that is loaded as a `word`. Bounds may have been loosened since it was stored as one.
    pub(super) fn number_in_memory(
        &self,
        run: &mut Run,
        symbol: Symbol,
        stored: Option<Word>,
        word: Word,
    ) -> Flow<Value> {
        if let Some((least, most)) = stored.filter(|it| it.bytes < 8).map(Word::range)
            && !run.view.heap.bounds.require_between(symbol, 0, least, most)
        {
            return Err(super::Halt::Over);
        }
        Ok(self.convert(run, Value::Number(symbol), word))
    }

    /// Splits the run until the value is one number, if it has few.
    pub(super) fn exactly(&mut self, run: &mut Run, value: Value) -> Flow<Option<i64>> {
        let Value::Number(symbol) = value else {
            return Ok(value.int());
        };
        let (low, high) = run.view.heap.bounds.range(symbol);
        if high.saturating_sub(low) > MAX_CASES {
            return Ok(None);
        }
        self.split(run, low..=high, |view, it| {
            view.heap.bounds.require_between(symbol, 0, it, it)
        })?;
        Ok(Some(high))
    }

    pub(super) fn element(
        &mut self,
        run: &mut Run,
        (base, index): (Value, Value),
        stride: u32,
        end: Option<i64>,
    ) -> Flow<Value> {
        self.defined(run, index)?;
        let Some(index) = self.exactly(run, index)? else {
            return Err(self.unsupported(
                run,
                "the proof cannot tell which element of the array this is",
            ));
        };
        let distance = index
            .checked_mul(stride.into())
            .filter(|_| end.is_none_or(|end| (0..end).contains(&index)));
        let distance = distance
            .ok_or_else(|| self.alarm(run, Kind::Assertion, "this index may be out of range"))?;
        Ok(self.compute(
            run,
            Arithmetic::Add,
            Word::ADDRESS,
            (base, Value::Int(distance)),
            false,
        )?[0])
    }
}
