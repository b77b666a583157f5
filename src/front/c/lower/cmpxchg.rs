//! x86's compare-and-exchange instructions.

use super::Lowering;
use super::assembly::{Machine, Register, Spot};
use super::exchange::Exchange;
use super::value::{Scalar, Value};
use super::x86::Step;
use crate::front::c::fault::Result;
use crate::front::c::tree::Relation;
use crate::front::c::types::Cell;
use crate::ir::{Order, Type, Word};

impl Lowering<'_, '_> {
    /// Sets the zero flag, and gives what the memory held.
    pub(super) fn compare_exchange(
        &mut self,
        machine: &mut Machine,
        pointer: Scalar,
        expected: Value,
        new: Value,
        step: &Step,
    ) -> Result<Value> {
        let (ty, at, [success, failure, set, cleared]) = (step.ty, step.at, self.labels());
        let (location, flag) = (
            self.pointed_to(pointer, ty, at),
            self.builder.temporary(Type::Bool),
        );
        self.barrier(step.is_locked, at);
        let found = if step.is_locked {
            self.exchange(
                pointer,
                ty,
                (&expected, &new),
                Exchange::STRONGEST,
                at,
                (success, failure),
            )?
        } else {
            let found = self.read_with(&location, Order::Acquire)?;
            self.compare(
                Relation::Equal,
                &found,
                &expected,
                ty,
                at,
                (success, failure),
            )?;
            found
        };
        for (label, truth, written, next) in
            [(success, 1, &new, set), (failure, 0, &found, cleared)]
        {
            self.place(at, label);
            // The processor writes in either case: on failure, what it has read.
            if !step.is_locked {
                self.write_with(&location, written.clone(), Order::Release)?;
            }
            self.assign(at, flag, truth.into());
            self.goto(at, next);
        }
        let found = self.either(expected, found, ty, at, (set, cleared))?;
        self.barrier(step.is_locked, at);
        machine.forget_flags();
        machine.flags.insert('z', flag.into());
        Ok(found)
    }

    /// Compares with `d:a`, and writes `c:b`.
    pub(super) fn double_exchange(
        &mut self,
        machine: &mut Machine,
        pointer: Scalar,
        step: &Step,
    ) -> Result<()> {
        let (half, at) = (Word::unsigned(step.word.bytes / 2), step.at);
        let cells = [0, half.bytes.into()].map(|offset| Cell::new(offset, half, Type::Int));
        let mut pair = |letters: [char; 2]| {
            let parts = std::iter::zip(cells, letters).map(|(cell, letter)| {
                let scalar = self.fetch_register(
                    machine,
                    Spot::Register(Register::Named(letter), half.bytes),
                    half,
                    at,
                )?;
                Ok((cell, self.sum(scalar, at)))
            });
            parts.collect::<Result<_>>().map(Value::Parts)
        };
        let (expected, new) = (pair(['a', 'd'])?, pair(['b', 'c'])?);
        let found = self.compare_exchange(machine, pointer, expected, new, step)?;
        for (letter, operand) in
            std::iter::zip(['a', 'd'], self.reshape(&found, step.ty, &cells, at)?)
        {
            machine.write(Register::Named(letter), (operand.into(), half));
        }
        Ok(())
    }
}
