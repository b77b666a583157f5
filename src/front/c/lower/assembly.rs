//! Inline assembly: its operands, its registers, and the text of its instructions.

use super::Lowering;
use super::access::{Location, Storage};
use super::value::{Scalar, Value};
use crate::collections::Map;
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::{Extent, literal};
use crate::front::c::tree::{Assembly, AssemblyOperand};
use crate::front::c::types::Ty;
use crate::ir::{Operand, Type, Word};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Register {
    /// `a`, `b`, `c`, `d`, `S` or `D`, as constraints name them.
    Named(char),
    /// Whichever the compiler gives to that operand.
    Chosen(usize),
}

/// An operand of an instruction.
#[derive(Clone, Copy, Debug)]
pub(super) enum Spot {
    /// With the bytes that its name or its type gives.
    Register(Register, u16),
    Memory(Scalar, Option<Word>),
    Immediate(i64),
    /// The top of the stack, to which a locked instruction adds zero to make a fence.
    Stack,
}

#[derive(Debug)]
pub(super) struct Instruction<'t> {
    pub(super) is_locked: bool,
    pub(super) name: String,
    pub(super) operands: Vec<&'t str>,
}

#[derive(Default)]
pub(super) struct Machine {
    /// What the low bytes of each register hold. The rest is not known.
    pub(super) registers: Map<Register, (Scalar, Word)>,
    /// The registers that an instruction has changed.
    written: Vec<Register>,
    /// By the letter of the condition: `z` or `c`.
    pub(super) flags: Map<char, Operand>,
    /// The last result, from which the zero and sign flags follow if they are not among those.
    pub(super) result: Option<(Operand, Word)>,
    /// For each operand of the statement, its name and where it is.
    operands: Vec<(String, Spot)>,
}

impl Machine {
    pub(super) fn write(&mut self, register: Register, held: (Scalar, Word)) {
        self.written.push(register);
        self.registers.insert(register, held);
    }

    /// Whether the compiler has been told of each register that was changed.
    fn keeps_its_word(&self, assembly: &Assembly) -> bool {
        let outputs =
            std::iter::zip(&assembly.operands, &self.operands).filter(|it| it.0.is_output);
        let outputs = outputs.filter_map(|(_, (_, spot))| match spot {
            Spot::Register(register, _) => Some(*register),
            _ => None,
        });
        let clobbers = assembly
            .clobbers
            .iter()
            .filter_map(|it| register_named(it.trim_start_matches('%')));
        let declared: Vec<Register> = outputs.chain(clobbers.map(|it| it.0)).collect();
        self.written.iter().all(|it| declared.contains(it))
    }

    pub(super) fn forget_flags(&mut self) {
        self.flags.clear();
        self.result = None;
    }

    pub(super) fn set_result(&mut self, result: Operand, word: Word) {
        self.flags.clear();
        self.result = Some((result, word));
    }
}

fn register_named(name: &str) -> Option<(Register, u16)> {
    let (core, bytes) = match name.as_bytes() {
        [b'r', _, _] => (&name[1..], 8),
        [b'e', _, _] => (&name[1..], 4),
        [_, b'l'] => (name, 1),
        _ => (name, 2),
    };
    let letter = match core {
        "ax" | "bx" | "cx" | "dx" | "al" | "bl" | "cl" | "dl" => core.chars().next()?,
        "si" => 'S',
        "di" => 'D',
        _ => return None,
    };
    Some((Register::Named(letter), bytes))
}

fn instructions(text: &str) -> Vec<Instruction<'_>> {
    let (mut instructions, mut is_locked) = (Vec::new(), false);
    for line in text
        .split(['\n', ';'])
        .map(|it| it.split('#').next().unwrap_or_default())
    {
        let mut rest = line.trim();
        while let Some(word) = rest.split_whitespace().next() {
            rest = rest[word.len()..].trim_start();
            if word.eq_ignore_ascii_case("lock") {
                is_locked = true;
                continue;
            }
            let operands = rest
                .split(',')
                .map(str::trim)
                .filter(|it| !it.is_empty())
                .collect();
            instructions.push(Instruction {
                is_locked: std::mem::take(&mut is_locked),
                name: word.to_ascii_lowercase(),
                operands,
            });
            break;
        }
    }
    instructions
}

fn number(text: &str) -> Option<i64> {
    let (sign, digits) = text.strip_prefix('-').map_or((1, text), |it| (-1, it));
    Some((literal::integer(digits)?.value as i64).wrapping_mul(sign))
}

impl Lowering<'_, '_> {
    pub(super) fn assembly(&mut self, assembly: &Assembly, at: Extent) -> Result<()> {
        let operands = &assembly.operands;
        let evaluated = self.unsequenced(at, &vec![false; operands.len()], |this, position| {
            this.assembly_operand(&operands[position])
        })?;
        let mut machine = Machine::default();
        for (position, (operand, (location, value))) in
            std::iter::zip(operands, &evaluated).enumerate()
        {
            let spot = self.spot(operands, position, location)?;
            if let (Some(value), Spot::Register(register, _)) = (value, spot) {
                let (scalar, word) = (
                    self.scalar(value, operand.expr.ty, at)?,
                    self.word(operand.expr.ty, at)?,
                );
                machine.registers.insert(register, (scalar, word));
            }
            machine.operands.push((operand.name.clone(), spot));
        }
        self.indivisible(at, |this| {
            let instructions = instructions(&assembly.text);
            if instructions.is_empty()
                && operands
                    .iter()
                    .any(|it| it.is_memory && it.constraint.starts_with('='))
            {
                return Err(Fault::unsupported(
                    at,
                    "an output in memory that no instruction writes",
                ));
            }
            instructions
                .iter()
                .try_for_each(|it| this.instruction(&mut machine, it, at))?;
            if !instructions.is_empty() {
                let condition = "each `asm` statement has the `volatile`, the `&` and the `memory` clobber that it needs";
                this.builder.add_condition(condition.to_owned());
            }
            if !machine.keeps_its_word(assembly) {
                // The compiler may go on using the old value, or may not.
                let condition = "the compiler reuses no register that assembly changes without naming it as an output or a clobber";
                this.builder.add_condition(condition.to_owned());
            }
            for (position, (operand, (location, _))) in
                std::iter::zip(operands, &evaluated).enumerate()
            {
                if operand.is_output && !operand.is_memory {
                    let value = this.output(&machine, operand, position, at)?;
                    this.write(location, value)?;
                }
            }
            Ok(())
        })
    }

    /// Its place, and its value if that goes into a register.
    fn assembly_operand(&mut self, operand: &AssemblyOperand) -> Result<(Location, Option<Value>)> {
        let location = self.location(&operand.expr)?;
        let is_read =
            !operand.is_memory && (!operand.is_output || operand.constraint.contains('+'));
        let value = is_read.then(|| self.read(&location)).transpose()?;
        Ok((location, value))
    }

    fn spot(
        &mut self,
        operands: &[AssemblyOperand],
        position: usize,
        location: &Location,
    ) -> Result<Spot> {
        let (operand, word) = (&operands[position], self.types().word(location.ty));
        if let (true, Storage::Memory(pointer)) = (operand.is_memory, &location.storage) {
            return Ok(Spot::Memory(self.settled(*pointer, location.at), word));
        }
        let letters = |at: usize| {
            operands[at]
                .constraint
                .trim_start_matches(['=', '+', '&', '%'])
        };
        let by_name = || {
            operands
                .iter()
                .position(|it| format!("[{}]", it.name) == letters(position))
        };
        let owner = letters(position)
            .parse()
            .ok()
            .or_else(by_name)
            .filter(|it| *it < operands.len())
            .unwrap_or(position);
        let register = match letters(owner) {
            "A" => return Err(Fault::unsupported(location.at, "the constraint `A`")),
            name @ ("a" | "b" | "c" | "d" | "S" | "D") => {
                Register::Named(name.chars().next().unwrap_or('a'))
            }
            _ => Register::Chosen(owner),
        };
        Ok(Spot::Register(
            register,
            self.word(location.ty, location.at)?.bytes,
        ))
    }

    fn output(
        &mut self,
        machine: &Machine,
        operand: &AssemblyOperand,
        position: usize,
        at: Extent,
    ) -> Result<Value> {
        let ty = operand.expr.ty;
        if let Some((_, condition)) = operand.constraint.split_once("@cc") {
            return self.flag(machine, condition, at).map(Value::of);
        }
        let (spot, word) = (machine.operands[position].1, self.word(ty, at)?);
        let scalar = self.fetch_register(machine, spot, word, at)?;
        let is_truth = scalar.operand.number().is_some()
            || scalar
                .operand
                .local()
                .is_some_and(|it| self.builder.program().locals[it].ty == Type::Bool);
        if ty.is_bool() && !is_truth {
            let byte = self.source.code.types.integer(word);
            return self.cast(Value::Scalar(scalar), byte, Ty::BOOL, at);
        }
        Ok(Value::Scalar(scalar))
    }

    /// The low bytes of a register, as a number of that word.
    pub(super) fn fetch_register(
        &mut self,
        machine: &Machine,
        spot: Spot,
        word: Word,
        at: Extent,
    ) -> Result<Scalar> {
        let held = match spot {
            Spot::Register(register, _) => machine.registers.get(&register),
            _ => None,
        };
        match held {
            Some(&(scalar, held)) if held.bytes == 8 && word.bytes == 8 => Ok(scalar),
            // A constant input may have become an immediate, which the instruction extends.
            Some(&(scalar, held))
                if held.bytes >= word.bytes
                    || scalar
                        .constant()
                        .is_some_and(|it| it.number().is_some_and(|it| it >= 0)) =>
            {
                let operand = self.sum(scalar, at);
                Ok(self
                    .convert(operand, scalar.fits.unwrap_or(held), word, at)
                    .into())
            }
            _ => Err(Fault::unsupported(
                at,
                "assembly that uses bytes of a register which it has not set",
            )),
        }
    }

    /// What an operand's text in an instruction means.
    pub(super) fn parse_spot(&mut self, machine: &Machine, text: &str, at: Extent) -> Result<Spot> {
        let unknown = || Fault::unsupported(at, &format!("the assembly operand `{text}`"));
        if let Some((offset, inner)) = text.strip_suffix(')').and_then(|it| it.split_once('(')) {
            if matches!(inner, "%%rsp" | "%%esp") {
                return Ok(Spot::Stack);
            }
            let offset = if offset.is_empty() {
                Some(0)
            } else {
                number(offset)
            }
            .ok_or_else(unknown)?;
            let base = self
                .parse_spot(machine, inner, at)
                .and_then(|it| self.fetch_register(machine, it, Word::ADDRESS, at))?;
            let base = self.settled(base, at);
            return Ok(Spot::Memory(self.moved(base, offset, at), None));
        }
        if let Some(digits) = text.strip_prefix('$') {
            return number(digits).map(Spot::Immediate).ok_or_else(unknown);
        }
        if let Some(name) = text.strip_prefix("%%") {
            return register_named(name)
                .map(|(register, bytes)| Spot::Register(register, bytes))
                .ok_or_else(unknown);
        }
        let reference = text.strip_prefix('%').ok_or_else(unknown)?;
        let sized = [('b', 1), ('w', 2), ('k', 4), ('q', 8)]
            .into_iter()
            .find_map(|(letter, bytes)| Some((reference.strip_prefix(letter)?, bytes)));
        let reference = sized.map_or(reference, |it| it.0);
        let by_name = || {
            machine
                .operands
                .iter()
                .position(|it| format!("[{}]", it.0) == reference)
        };
        let (_, spot) = reference
            .parse()
            .ok()
            .or_else(by_name)
            .and_then(|it: usize| machine.operands.get(it))
            .ok_or_else(unknown)?;
        Ok(match (*spot, sized) {
            (Spot::Register(register, _), Some((_, bytes))) => Spot::Register(register, bytes),
            (spot, _) => spot,
        })
    }
}
