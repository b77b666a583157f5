//! Bit fields.

use super::Lowering;
use super::access::Location;
use super::value::{Scalar, Value};
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::Extent;
use crate::front::c::types::{Bits, Cell, Ty};
use crate::ir::{Arithmetic, Operand, Order, Type, Word};

impl Lowering<'_, '_> {
    pub(super) fn bit_cell(&self, ty: Ty, bits: &Bits, at: Extent) -> Result<Cell> {
        if !bits.is_separate {
            return Err(
                Fault::unsupported(at, "a bit field that shares a byte with another")
                    .with_help("give each field a whole type, or use masks"),
            );
        }
        let word = Word {
            bytes: bits.width.div_ceil(8) as u16,
            ..self.word(ty, at)?
        };
        Ok(Cell::new(0, word, self.types().shown_as(ty)))
    }

    /// The value that a bit field of that width holds.
    pub(super) fn truncated(
        &mut self,
        value: Operand,
        word: Word,
        width: u32,
        at: Extent,
    ) -> Operand {
        let is_truth = value
            .local()
            .is_some_and(|it| self.builder.program().locals[it].ty == Type::Bool);
        if width >= word.bits() || is_truth && !word.signed {
            return value;
        }
        if !word.signed {
            return self.compute(
                Arithmetic::And,
                Word::ADDRESS,
                value,
                ((1 << width) - 1).into(),
                at,
            );
        }
        let spare = i64::from(64 - width).into();
        let high = self.compute(Arithmetic::ShiftLeft, Word::LONG, value, spare, at);
        self.compute(Arithmetic::ShiftRight, Word::LONG, high, spare, at)
    }

    /// Adjacent bit fields are one location, so a write reads the others and writes them back.
    pub(super) fn write_bits(
        &mut self,
        pointer: Scalar,
        location: &Location,
        bits: &Bits,
        value: &Value,
        order: Order,
    ) -> Result<Value> {
        let &Location { ty, at, .. } = location;
        let (cell, operand) = (self.bit_cell(ty, bits, at)?, self.operand(value, ty, at)?);
        let operand = self.truncated(operand, self.word(ty, at)?, bits.width, at);
        let start = self.moved(pointer, bits.run.start.into(), at);
        let run = self
            .typed_cells(start.within, bits.run.len() as i32)
            .unwrap_or_default();
        let run = self.whole_cells(run, bits.run.len() as u32, at)?;
        let own = [(
            Cell {
                offset: -bits.run.start,
                ..cell
            },
            operand,
        )];
        let (ours, others): (Vec<Cell>, Vec<Cell>) = run
            .into_iter()
            .partition(|it| it.offset >= own[0].0.offset && it.end() <= own[0].0.end());
        if ours.is_empty() {
            return Err(Fault::unsupported(
                at,
                "writing a part of a pointer or of a number",
            ));
        }
        let mut parts = self.load(start, &others, order, true, at)?;
        for cell in ours {
            parts.push((cell, self.extract(&own, &cell, at)?));
        }
        self.store(start, &parts, order, true, at)?;
        Ok(Value::of(operand))
    }
}
