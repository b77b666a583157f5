//! What each instruction does to a state. One that is blocked or meets a gap does nothing.

use super::step::Run;
use super::{Excess, Halt, Lesson, Wait};
use crate::explore::value::{List, ObjectId, Undecided, Value, offset_of};
use crate::ir::{Arithmetic, Comparison, Local, Op, Operand, Pc};
use crate::verdict::Kind;

/// A number strays if it is this far beyond the program's constants, and so does such an offset.
const STRAY_MARGIN: u64 = 8;
const STRAY_OFFSET: u64 = 1 << 20;

/// Of a larger range of arbitrary numbers, the search tries the first few and the last.
const MAX_ARBITRARY: usize = 8;
const SAMPLED_ARBITRARY: usize = 5;

impl From<Undecided> for Halt {
    fn from(undecided: Undecided) -> Self {
        match undecided {
            Undecided::Traps => Self::Violation(Kind::Assertion),
            Undecided::Address | Undecided::AddressOrder(..) => {
                Self::Gap(Excess::AddressArithmetic)
            }
            Undecided::DataOrder => Self::Learnt(Lesson::ValuesAreOrdered),
            Undecided::DataNumber(0.., _) => Self::Learnt(Lesson::KeysAreComputed),
            Undecided::DataNumber(_, constant) => Self::Learnt(Lesson::ValuesAreComputed(constant)),
        }
    }
}

impl Run<'_, '_> {
    /// Runs one instruction, and returns the next, or `None` at the end of the call.
    pub(super) fn execute(&mut self, pc: Pc) -> Result<Option<Pc>, Halt> {
        let either = |condition, yes, no| if condition { yes } else { no };
        let next = match self.code.program.code[pc].op {
            Op::Goto { next } => next,
            Op::Fence { order, next } => {
                self.fence(order);
                next
            }
            Op::Assign { to, value, next } => self.set(to, self.value(value), next),
            Op::Compute {
                to,
                op,
                word,
                left,
                right,
                next,
            } => {
                let apply = |left, right| op.apply(word, left, right);
                let result = self.value(left).compute(op, self.value(right), apply)?;
                self.watch_growth(pc, op, result)?;
                self.set(to, result, next)
            }
            Op::Convert {
                to,
                word,
                value,
                next,
            } => self.set(to, self.value(value).convert(word)?, next),
            Op::Element {
                to,
                base,
                index,
                stride,
                length,
                may_be_end,
                next,
            } => {
                let count = length.map(|length| i64::from(length) + i64::from(may_be_end));
                self.set(to, self.element(base, index, stride, count)?, next)
            }
            Op::Arbitrary {
                to,
                low,
                high,
                next,
            } => {
                let number = self.arbitrary(pc, low, high);
                self.pick = Some(number);
                self.set(to, number, next)
            }
            Op::Load {
                ref words,
                order,
                next,
            } => self.load(words, order).map(|()| next)?,
            Op::Store {
                ref words,
                order,
                next,
            } => self.store(words, order).map(|()| next)?,
            Op::Cas {
                ref words,
                order,
                failure_order,
                weak,
                success,
                failure,
            } => either(
                self.cas(words, [order, failure_order], weak)?,
                success,
                failure,
            ),
            Op::Update {
                old,
                place,
                op,
                operand,
                order,
                next,
            } => {
                let found = self.update(pc, place, op, self.value(operand), order)?;
                self.set(old, found, next)
            }
            Op::Lock {
                place,
                mode,
                weak,
                next,
                busy,
            } => match self.lock(place, mode, weak && busy.is_some(), busy.is_none())? {
                true => next,
                false => busy.ok_or(Halt::Blocked(Wait::Lock))?,
            },
            Op::Unlock { place, next } => self.unlock(place).map(|()| next)?,
            Op::New {
                to,
                allocation,
                next,
            } => {
                let address = Value::Pointer(self.allocate(pc, allocation)?, 0);
                self.pick = Some(address);
                self.set(to, address, next)
            }
            Op::Delete { pointer, next } => self.delete(self.defined(pointer)?).map(|()| next)?,
            Op::Branch {
                test,
                left,
                right,
                yes,
                no,
            } => {
                let (left, right) = (self.defined(left)?, self.defined(right)?);
                either(self.compare(test, left, right)?, yes, no)
            }
            Op::Choose { yes, no } => {
                let holds = self.choices.pick(2) == 1;
                self.machine.report.has_chosen = true;
                self.pick = Some(Value::Int(holds.into()));
                either(holds, yes, no)
            }
            Op::Invoke {
                call,
                ref arguments,
                next,
            } => self.invoke_scheme(call, arguments).map(|()| next)?,
            Op::Exit { next } => self.exit().map(|()| next)?,
            Op::ListAdd {
                list,
                element,
                next,
            } => {
                let element = match self.value(element) {
                    Value::Undefined => self.any_address()?,
                    element => element,
                };
                let longer = self.list(list).with(singleton(element)?);
                self.set(list, Value::List(longer), next)
            }
            Op::ListRemove {
                list,
                element,
                next,
            } => {
                let shorter = self.list(list).without(singleton(self.defined(element)?)?);
                self.set(list, Value::List(shorter), next)
            }
            Op::ListClear { list, next } => self.set(list, Value::List(List::default()), next),
            Op::ListContains {
                list,
                element,
                yes,
                no,
            } => {
                let element = singleton(self.defined(element)?)?;
                either(self.list(list).meets(element), yes, no)
            }
            Op::ListTake {
                list,
                to,
                some,
                none,
            } => {
                let all = self.list(list);
                let element = all.iter().nth(self.choices.pick(all.len().max(1)));
                self.pick = element;
                let rest = all.without(element.and_then(List::of).unwrap_or_default());
                self.put(list, Value::List(rest));
                let next = either(element.is_some(), some, none);
                self.set(to, element.unwrap_or_default(), next)
            }
            Op::Return { code, value } => {
                let [code, value] = [code, value].map(|it| it.map(|it| self.value(it)));
                return self.finish_operation(code, value).map(|()| None);
            }
            Op::Block => return Err(Halt::Blocked(Wait::Assumption)),
            Op::Fail { .. } => return Err(Halt::Violation(Kind::Assertion)),
            Op::Unsupported { .. } | Op::Ask { .. } => return Err(Halt::Gap(Excess::Unsupported)),
        };
        Ok(Some(next))
    }

    #[inline]
    pub(super) fn value(&self, operand: Operand) -> Value {
        match operand {
            Operand::Local(local) => self.state.registers[self.frame + local.index()],
            Operand::Constant(constant) => constant.into(),
        }
    }

    pub(super) fn defined(&self, operand: Operand) -> Result<Value, Halt> {
        match self.value(operand) {
            Value::Undefined => Err(Halt::Violation(Kind::Uninitialized)),
            value => Ok(value),
        }
    }

    fn list(&self, local: Local) -> List {
        match self.value(local.into()) {
            Value::List(list) => list,
            _ => List::default(),
        }
    }

    pub(super) fn put(&mut self, local: Local, value: Value) {
        self.state.registers[self.frame + local.index()] = value;
    }

    fn set(&mut self, local: Local, value: Value, next: Pc) -> Pc {
        self.put(local, value);
        next
    }

    pub(super) fn watch_growth(
        &mut self,
        pc: Pc,
        op: Arithmetic,
        result: Value,
    ) -> Result<(), Halt> {
        use Arithmetic::{Add, Multiply, ShiftLeft, Subtract};
        let is_far = match result {
            Value::Int(number) => number.unsigned_abs() > self.code.horizon + STRAY_MARGIN,
            Value::Pointer(_, displacement) => displacement.unsigned_abs() > STRAY_OFFSET,
            _ => false,
        };
        let grows = matches!(op, Add | Subtract | Multiply | ShiftLeft);
        match is_far && grows && self.code.facts[pc].is_in_loop {
            true => self.stray(),
            false => Ok(()),
        }
    }

    /// `count` is the number of valid indices, if that is known.
    fn element(
        &self,
        base: Operand,
        index: Operand,
        stride: u32,
        count: Option<i64>,
    ) -> Result<Value, Halt> {
        let index = match self.defined(index)? {
            Value::Int(index) => index,
            Value::Data(token) => return Err(Undecided::DataNumber(token, None).into()),
            _ => return Err(Undecided::Address.into()),
        };
        if count.is_some_and(|count| !(0..count).contains(&index)) {
            return Err(Halt::Violation(Kind::Assertion));
        }
        let distance = index.wrapping_mul(stride.into());
        if distance != offset_of(distance) {
            return Err(Undecided::Address.into());
        }
        let add = |left: i64, right| Some(left.wrapping_add(right));
        Ok((self.value(base)).compute(Arithmetic::Add, Value::Int(distance), add)?)
    }

    fn arbitrary(&mut self, pc: Pc, low: i64, high: i64) -> Value {
        let width = usize::try_from(high.abs_diff(low)).unwrap_or(usize::MAX);
        if width < MAX_ARBITRARY {
            return Value::Int(low + self.choices.pick(width + 1) as i64);
        }
        self.machine.note_gap((Some(pc), Excess::SampledNumbers));
        let first = 0.clamp(low, high - SAMPLED_ARBITRARY as i64);
        Value::Int(match self.choices.pick(SAMPLED_ARBITRARY) {
            last if last + 1 == SAMPLED_ARBITRARY => high,
            pick => first + pick as i64,
        })
    }

    pub(super) fn compare(
        &mut self,
        test: Comparison,
        left: Value,
        right: Value,
    ) -> Result<bool, Halt> {
        match left.compare(test, right) {
            Err(Undecided::AddressOrder(first, second)) => Ok(self.lies_below(first, second)),
            // Ordered values are symbols like keys, so the lesson must say which constant they met.
            Err(Undecided::DataNumber(_, constant)) if !self.code.program.adt().is_keyed() => {
                Err(Halt::Learnt(Lesson::ValuesAreComputed(constant)))
            }
            decided => Ok(decided?),
        }
    }

    /// The order of two objects is chosen when it is first asked for.
    fn lies_below(&mut self, first: ObjectId, second: ObjectId) -> bool {
        let below = &mut self.state.below;
        if let Some(&(low, _)) =
            (below.iter()).find(|&&it| it == (first, second) || it == (second, first))
        {
            return low == first;
        }
        let holds = self.choices.pick(2) == 0;
        let (low, high) = if holds {
            (first, second)
        } else {
            (second, first)
        };
        let lows = below.iter().filter(|it| it.1 == low).map(|it| it.0);
        let highs = below.iter().filter(|it| it.0 == high).map(|it| it.1);
        let pairs: Vec<_> = itertools::iproduct!(lows.chain([low]), highs.chain([high])).collect();
        below.extend(pairs);
        below.sort_unstable();
        below.dedup();
        if let Some(recorder) = &mut self.machine.recorder {
            recorder.order(low, high);
        }
        holds
    }
}

fn singleton(element: Value) -> Result<List, Halt> {
    List::of(element).ok_or(Halt::Gap(Excess::Addresses))
}
