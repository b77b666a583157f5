//! The instructions that libraries build their atomic operations from.
//!
//! x86 gives a load the order acquire, and a store release. A locked instruction is `seq_cst` and a
//! full barrier. Without `lock`, an instruction reads in one step and writes in another.

use super::Lowering;
use super::assembly::{Instruction, Machine, Register, Spot};
use super::value::{Scalar, Value};
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::Extent;
use crate::front::c::types::Ty;
use crate::ir::{Arithmetic, Comparison, Constant, Operand, Order, Word};

const ACCUMULATOR: Spot = Spot::Register(Register::Named('a'), 8);

#[rustfmt::skip]
const SIZED: [&str; 15] = [
    "mov", "xchg", "xadd", "cmpxchg", "inc", "dec", "add", "sub", "and", "or", "xor", "not", "bts",
    "btr", "btc",
];

/// One instruction with its operands found.
pub(super) struct Step {
    pub(super) is_locked: bool,
    pub(super) word: Word,
    /// An integer type of that word.
    pub(super) ty: Ty,
    pub(super) at: Extent,
}

fn suffix_bytes(suffix: &str) -> Option<u16> {
    ["b", "w", "l", "q"]
        .iter()
        .position(|it| *it == suffix)
        .map(|at| 1 << at)
}

impl Lowering<'_, '_> {
    pub(super) fn instruction(
        &mut self,
        machine: &mut Machine,
        it: &Instruction,
        at: Extent,
    ) -> Result<()> {
        let name = it.name.as_str();
        let unknown = || Fault::unsupported(at, &format!("the assembly instruction `{name}`"));
        match (name, &it.operands[..]) {
            ("pause" | "nop" | "yield" | "isb" | "rep", []) | ("rep", ["nop"]) => return Ok(()),
            _ if name.starts_with("prefetch") => return Ok(()),
            ("mfence", []) | ("dmb", ["ish" | "sy"]) => _ = self.fence(Order::SeqCst, at),
            ("lfence", []) | ("dmb", ["ishld"]) => _ = self.fence(Order::Acquire, at),
            ("sfence", []) => _ = self.fence(Order::Release, at),
            _ if !self.source.code.target.is_x86 => return Err(unknown()),
            ("rdtsc" | "rdtscp", []) => {
                for letter in ['a', 'd', 'c'].into_iter().take(name.len() - 3) {
                    let number = self.any_number(0, u32::MAX.into(), at);
                    machine.write(Register::Named(letter), (number.into(), Word::ADDRESS));
                }
            }
            _ => {
                let spots = it
                    .operands
                    .iter()
                    .map(|text| self.parse_spot(machine, text, at))
                    .collect::<Result<Vec<_>>>()?;
                return self
                    .data_instruction(machine, it, &spots, at)?
                    .ok_or_else(unknown);
            }
        }
        Ok(())
    }

    /// `None` if it is not known.
    fn data_instruction(
        &mut self,
        machine: &mut Machine,
        it: &Instruction,
        spots: &[Spot],
        at: Extent,
    ) -> Result<Option<()>> {
        let (name, is_locked) = (it.name.as_str(), it.is_locked);
        match (name, spots) {
            (_, [Spot::Immediate(0), Spot::Stack])
                if is_locked && (name.starts_with("add") || name.starts_with("or")) =>
            {
                machine.forget_flags();
                self.fence(Order::SeqCst, at);
                return Ok(Some(()));
            }
            ("cmpxchg8b" | "cmpxchg16b", &[Spot::Memory(pointer, _)]) => {
                let step = self.step(
                    Word::unsigned(if name == "cmpxchg8b" { 8 } else { 16 }),
                    is_locked,
                    at,
                );
                return self.double_exchange(machine, pointer, &step).map(Some);
            }
            (_, &[target]) if name.starts_with("set") => {
                let (flag, step) = (
                    self.flag(machine, &name[3..], at)?,
                    self.step(Word::unsigned(1), false, at),
                );
                return self.put(machine, target, flag.into(), &step).map(Some);
            }
            (_, &[source, target]) if name.starts_with("movz") && name.len() == 6 => {
                let Some(sizes) = suffix_bytes(&name[4..5]).zip(suffix_bytes(&name[5..])) else {
                    return Ok(None);
                };
                let [from, to] =
                    [sizes.0, sizes.1].map(|bytes| self.step(Word::unsigned(bytes), false, at));
                let value = self.get(machine, source, &from)?;
                return self.put(machine, target, value, &to).map(Some);
            }
            _ => {}
        }
        let sized = SIZED
            .iter()
            .find_map(|base| match name.strip_prefix(base)? {
                "" => Some((*base, None)),
                suffix => Some((*base, Some(suffix_bytes(suffix)?))),
            });
        let register_bytes = spots.iter().rev().find_map(|spot| match spot {
            Spot::Register(_, bytes) => Some(*bytes),
            _ => None,
        });
        let Some((base, Some(bytes))) = sized.map(|(base, bytes)| (base, bytes.or(register_bytes)))
        else {
            return Ok(None);
        };
        // The signedness of the variable, so that its other accesses agree with this one.
        let typed = spots.iter().find_map(|spot| match spot {
            Spot::Memory(_, word) => word.filter(|word| word.bytes == bytes),
            _ => None,
        });
        let step = self.step(
            typed.unwrap_or(Word::unsigned(bytes)),
            is_locked || base == "xchg",
            at,
        );
        self.sized_instruction(machine, base, spots, &step)
    }

    pub(super) fn step(&mut self, word: Word, is_locked: bool, at: Extent) -> Step {
        Step {
            is_locked,
            word,
            ty: self.source.code.types.integer(word),
            at,
        }
    }

    fn sized_instruction(
        &mut self,
        machine: &mut Machine,
        name: &str,
        spots: &[Spot],
        step: &Step,
    ) -> Result<Option<()>> {
        use Arithmetic::{Add, And, Or, Subtract, Xor};
        let (word, at) = (step.word, step.at);
        match (name, spots) {
            ("mov", &[source, target]) => {
                let value = self.get(machine, source, step)?;
                self.put(machine, target, value, step)?;
            }
            (
                "xchg",
                &[register @ Spot::Register(..), other] | &[other, register @ Spot::Register(..)],
            ) => {
                let value = self.get(machine, register, step)?;
                let (old, _) = self.change(machine, other, None, value, step)?;
                self.put(machine, register, old.into(), step)?;
            }
            ("cmpxchg", &[source, Spot::Memory(pointer, _)]) => {
                let (expected, new) = (
                    self.get(machine, ACCUMULATOR, step)?,
                    self.get(machine, source, step)?,
                );
                let found = self.compare_exchange(
                    machine,
                    pointer,
                    Value::Scalar(expected),
                    Value::Scalar(new),
                    step,
                )?;
                let found = self.scalar(&found, step.ty, at)?;
                machine.write(Register::Named('a'), (found, word));
            }
            ("xor" | "sub", &[Spot::Register(first, _), target @ Spot::Register(second, _)])
                if first == second =>
            {
                machine.forget_flags();
                self.put(machine, target, 0.into(), step)?;
            }
            ("xadd" | "add" | "sub" | "and" | "or" | "xor", &[source, target]) => {
                let op = [("sub", Subtract), ("and", And), ("or", Or), ("xor", Xor)]
                    .into_iter()
                    .find(|it| it.0 == name)
                    .map_or(Add, |it| it.1);
                let amount = self.get(machine, source, step)?;
                let (old, new) = self.change(machine, target, Some(op), amount, step)?;
                machine.set_result(new, word);
                if name == "xadd" {
                    self.put(machine, source, old.into(), step)?;
                }
            }
            ("inc" | "dec", &[target]) => {
                let (_, new) = self.change(
                    machine,
                    target,
                    Some(if name == "inc" { Add } else { Subtract }),
                    1.into(),
                    step,
                )?;
                machine.set_result(new, word);
            }
            ("not", &[target]) => {
                _ = self.change(machine, target, Some(Xor), word.wrap(-1).into(), step)?
            }
            ("bts" | "btr" | "btc", &[source, target]) => {
                let bit = self.get(machine, source, step).map(|it| self.sum(it, at))?;
                let (is_inside, is_outside) = (self.builder.label(), self.builder.label());
                self.branch(
                    at,
                    Comparison::Below,
                    bit,
                    i64::from(word.bits()).into(),
                    is_inside,
                    is_outside,
                );
                self.place(at, is_outside);
                self.refuse(
                    Fault::unsupported(at, "a bit outside the operand"),
                    bit.number().is_some(),
                )?;
                self.place(at, is_inside);
                let mask = self.compute(Arithmetic::ShiftLeft, word, 1.into(), bit, at);
                let (op, operand) = match name {
                    "btr" => (And, self.compute(Xor, word, mask, word.wrap(-1).into(), at)),
                    _ => (if name == "bts" { Or } else { Xor }, mask),
                };
                let (old, _) = self.change(machine, target, Some(op), operand.into(), step)?;
                let was_set = Value::of(self.compute(And, word, old, mask, at));
                let carry = self.cast(was_set, step.ty, Ty::BOOL, at)?;
                machine.forget_flags();
                machine
                    .flags
                    .insert('c', self.operand(&carry, Ty::BOOL, at)?);
            }
            _ => return Ok(None),
        }
        Ok(Some(()))
    }

    fn get(&mut self, machine: &Machine, spot: Spot, step: &Step) -> Result<Scalar> {
        match spot {
            Spot::Immediate(number) => Ok(step.word.wrap(number).into()),
            Spot::Memory(pointer, _) => {
                let value =
                    self.read_with(&self.pointed_to(pointer, step.ty, step.at), Order::Acquire)?;
                self.scalar(&value, step.ty, step.at)
            }
            _ => self.fetch_register(machine, spot, step.word, step.at),
        }
    }

    fn put(&mut self, machine: &mut Machine, spot: Spot, value: Scalar, step: &Step) -> Result<()> {
        match spot {
            Spot::Memory(pointer, _) => self
                .write_with(
                    &self.pointed_to(pointer, step.ty, step.at),
                    Value::Scalar(value),
                    Order::Release,
                )
                .map(drop),
            Spot::Register(register, _) => {
                // A write of four bytes clears the rest, and a shorter one keeps it.
                let zeroed = machine
                    .registers
                    .get(&register)
                    .filter(|it| it.0.constant() == Some(Constant::NULL))
                    .map(|it| it.1.bytes);
                let known = if step.word.bytes == 4 {
                    8
                } else {
                    zeroed.unwrap_or(0).max(step.word.bytes)
                };
                let held = match known > step.word.bytes && !step.word.signed {
                    true => (
                        Scalar {
                            fits: Some(step.word),
                            ..value
                        },
                        Word::unsigned(known),
                    ),
                    false => (value, step.word),
                };
                machine.write(register, held);
                Ok(())
            }
            Spot::Immediate(_) | Spot::Stack => Err(Fault::unsupported(
                step.at,
                "assembly that writes to this operand",
            )),
        }
    }

    /// Reads, changes and writes an operand. Gives its old value and its new one.
    fn change(
        &mut self,
        machine: &mut Machine,
        target: Spot,
        op: Option<Arithmetic>,
        amount: Scalar,
        step: &Step,
    ) -> Result<(Operand, Operand)> {
        let (ty, at) = (step.ty, step.at);
        if let (Spot::Memory(pointer, _), true) = (target, step.is_locked) {
            self.barrier(true, at);
            let (old, new) =
                self.update(pointer, ty, op, Value::Scalar(amount), Order::SeqCst, at)?;
            self.barrier(true, at);
            return Ok((self.operand(&old, ty, at)?, self.operand(&new, ty, at)?));
        }
        let (old, amount) = (
            self.get(machine, target, step).map(|it| self.sum(it, at))?,
            self.sum(amount, at),
        );
        let bits = op.map_or(amount, |op| {
            self.compute(op, Word::ADDRESS, old, amount, at)
        });
        let new = self.convert(bits, Word::ADDRESS, step.word, at);
        self.put(machine, target, new.into(), step)?;
        Ok((old, new))
    }

    pub(super) fn flag(
        &mut self,
        machine: &Machine,
        condition: &str,
        at: Extent,
    ) -> Result<Operand> {
        let (is_negated, letter) = match condition.strip_prefix('n').unwrap_or(condition) {
            "z" | "e" => (condition.starts_with('n'), 'z'),
            "c" | "b" => (condition.starts_with('n'), 'c'),
            "s" => (condition.starts_with('n'), 's'),
            _ => (false, ' '),
        };
        let (test, left, right) = match (machine.flags.get(&letter), machine.result, letter) {
            (Some(&flag), ..) if !is_negated => return Ok(flag),
            (Some(&flag), ..) => (Comparison::Equal, flag, 1),
            (None, Some((result, _)), 'z') => (Comparison::Equal, result, 0),
            (None, Some((result, word)), 's') => (
                Comparison::Less,
                self.convert(result, word, Word::signed(word.bytes), at),
                0,
            ),
            _ => {
                return Err(Fault::unsupported(
                    at,
                    &format!("the condition `{condition}` after this assembly"),
                ));
            }
        };
        let truth = self.truth(at, |this, yes, no| {
            let (yes, no) = if is_negated { (no, yes) } else { (yes, no) };
            this.branch(at, test, left, right.into(), yes, no);
            Ok(())
        })?;
        self.operand(&truth, Ty::BOOL, at)
    }
}
