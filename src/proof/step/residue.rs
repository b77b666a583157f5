//! Remainders of a growing counter, such as the `epoch % 3` that picks a bag.
//!
//! A ghost variable holds the remainder of how far the counter has moved since the start. That gives the
//! remainder of each number at a known distance from the counter.

use super::access::Location;
use super::{Flow, Run, Sink, Stepper};
use crate::proof::domain::{Bounds, GLOBALS, Symbol, UNBOUNDED, Value, symbol_of};
use crate::proof::model::{Atom, Field, FieldId, Possible, Residue};

/// A number is placed exactly if it is no further from the counter than this.
const NEAR: i64 = 3;

struct Counter<'a> {
    field: &'a Field,
    first: i64,
    ghost: FieldId,
    modulus: i64,
}

fn distance(bounds: &Bounds, from: Symbol, to: Symbol) -> Option<i64> {
    Some(bounds.most(to, from)).filter(|&it| it != UNBOUNDED && it == -bounds.most(from, to))
}

impl<'a, S: Sink> Stepper<'a, S> {
    fn counter(&self) -> Option<Counter<'a>> {
        let model = self.plan.model();
        let Residue {
            counter,
            modulus,
            ghost,
        } = model.hints.residue?;
        let field = &model.fields[model.field_at(0, counter)?];
        let Possible::Int(first) = model.first_value(field, None)? else {
            return None;
        };
        Some(Counter {
            field,
            first: first.rem_euclid(modulus),
            ghost: model.field_at(0, ghost)?,
            modulus,
        })
    }

    /// The remainder of a number that is `by` above the counter, if the view has one for the counter.
    fn residue_at(&self, run: &Run, counter: &Counter, by: i64) -> Option<i64> {
        let ghost = &self.plan.model().fields[counter.ghost];
        let bits = run.view.heap[GLOBALS].label.bits & ghost.group;
        match bits.is_single().then(|| ghost.atom(bits))? {
            Atom::Int(moved) => Some((counter.first + moved + by).rem_euclid(counter.modulus)),
            _ => None,
        }
    }

    /// The remainder of a number that is not below zero. `None` if it may be any.
    pub(super) fn remainder(
        &mut self,
        run: &mut Run,
        number: Symbol,
        modulus: i64,
    ) -> Flow<Option<i64>> {
        let Some(counter) = self.counter().filter(|it| it.modulus == modulus) else {
            return Ok(None);
        };
        let now = symbol_of(&mut run.view.heap, GLOBALS, counter.field);
        self.split_by_difference(run, number, now, NEAR)?;
        let by = distance(&run.view.heap.bounds, now, number);
        Ok(by.and_then(|by| self.residue_at(run, &counter, by % modulus)))
    }

    /// Moves the ghost along, if `value` is about to be written to the counter.
    pub(super) fn follow_residue(&mut self, run: &mut Run, at: Location, value: Value) -> Flow {
        let written = &self.plan.model().fields[at.field];
        let Some(counter) = self
            .counter()
            .filter(|it| at.node == GLOBALS && it.field.offset == written.offset)
        else {
            return Ok(());
        };
        let residue = match value {
            Value::Int(number) => Some(number.rem_euclid(counter.modulus)),
            Value::Number(new) => {
                let old = symbol_of(&mut run.view.heap, GLOBALS, counter.field);
                let by = distance(&run.view.heap.bounds, old, new);
                by.and_then(|by| self.residue_at(run, &counter, by % counter.modulus))
            }
            _ => None,
        };
        let Some(residue) = residue else {
            return Err(
                self.unsupported(run, "the proof cannot tell how far this moves the counter")
            );
        };
        let ghost = Location {
            node: GLOBALS,
            field: counter.ghost,
        };
        let moved = (residue - counter.first).rem_euclid(counter.modulus);
        self.write(run, ghost, Value::Int(moved), false).map(drop)
    }
}
