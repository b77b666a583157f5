//! What each instruction does to a state.

use smallvec::{SmallVec, smallvec};

use super::step::Run;
use super::{Excess, Halt};
use crate::explore::value::{Address, Addresses, List, MAX_ADDRESSES, Value};
use crate::ir::{Arithmetic, CasWord, Comparison, Local, Op, Operand, Pc, Place, Subject};
use crate::observer::{CallId, Datum, EventKind, NULL, RETIRE, Sort};
use crate::verdict::Kind;

/// An integer is a stray if it is this far beyond the program's constants. A call that computes
/// more than a few is taken to count without end.
const STRAY_MARGIN: u32 = 16;
const MAX_STRAYS: u8 = 8;

const UNSUPPORTED: Halt = Halt::Gap(None, Excess::Unsupported);

impl Run<'_, '_> {
    /// Runs one instruction, and returns the next, or `None` at the end of the call.
    pub(super) fn execute(&mut self, pc: Pc) -> Result<Option<Pc>, Halt> {
        let program = self.machine.program;
        let either = |condition, yes, no| if condition { yes } else { no };
        let next = match program.code[pc].op {
            Op::Goto { next } => next,
            Op::Assign { to, value, next } => {
                self.set(to, self.value(value));
                next
            }
            Op::Compute {
                to,
                op,
                left,
                right,
                next,
            } => {
                let result = self.compute(op, self.value(left), self.value(right))?;
                self.set(to, result);
                next
            }
            Op::Load { to, from, next } => {
                self.set(to, self.state.words[self.locate(from)?]);
                next
            }
            Op::Store { to, value, next } => {
                self.store(self.locate(to)?, self.value(value));
                next
            }
            Op::Cas {
                ref words,
                success,
                failure,
            } => either(self.cas(words)?, success, failure),
            Op::New { to, next, .. } => {
                let address = Value::Address(self.allocate()?);
                self.pick = Some(address);
                self.set(to, address);
                next
            }
            Op::Delete { pointer, next } => {
                if let Value::Address(address) = self.defined(pointer)? {
                    self.delete(address)?;
                }
                next
            }
            Op::Branch {
                test,
                left,
                right,
                yes,
                no,
            } => {
                let (left, right) = (self.defined(left)?, self.defined(right)?);
                match test {
                    Comparison::Equal => either(left == right, yes, no),
                    Comparison::Less => either(left < right, yes, no),
                }
            }
            Op::Choose { yes, no } => {
                let holds = self.choices.pick(2) == 1;
                self.pick = Some(Value::Int(holds.into()));
                either(holds, yes, no)
            }
            Op::Invoke {
                call,
                ref arguments,
                next,
            } => {
                let arguments = arguments.iter().map(|&argument| self.defined(argument));
                let arguments = arguments.collect::<Result<SmallVec<[Value; 3]>, _>>()?;
                if call == RETIRE && arguments[0] == Value::Null {
                    return Ok(program.code[next].op.successors().next());
                }
                self.invoke(call, &arguments)?;
                next
            }
            Op::Exit { next } => {
                self.exit();
                next
            }
            Op::ListAdd {
                list,
                element,
                next,
            } => {
                let element = match self.value(element) {
                    Value::Undefined => self.any_address()?,
                    element => element,
                };
                self.set(list, Value::List(self.list(list).with(element)));
                next
            }
            Op::ListRemove {
                list,
                element,
                next,
            } => {
                self.set(
                    list,
                    Value::List(self.list(list).without(self.defined(element)?)),
                );
                next
            }
            Op::ListClear { list, next } => {
                self.set(list, Value::List(List::default()));
                next
            }
            Op::ListContains {
                list,
                element,
                yes,
                no,
            } => either(self.list(list).contains(self.defined(element)?), yes, no),
            Op::ListTake {
                list,
                to,
                some,
                none,
            } => either(self.take(list, to), some, none),
            Op::Return { value } => {
                let result = value.map(|value| self.defined(value)).transpose()?;
                self.finish_operation(result)?;
                return Ok(None);
            }
            Op::Block => return Err(Halt::Blocked),
            Op::Fail { .. } => return Err(Halt::Violation(Kind::Assertion)),
            Op::Unsupported { .. } => return Err(UNSUPPORTED),
        };
        Ok(Some(next))
    }

    pub(super) fn value(&self, operand: Operand) -> Value {
        match operand {
            Operand::Local(local) => self.state.words[self.frame + local.index()],
            Operand::Constant(constant) => constant.into(),
        }
    }

    fn defined(&self, operand: Operand) -> Result<Value, Halt> {
        match self.value(operand) {
            Value::Undefined => Err(Halt::Violation(Kind::Uninitialized)),
            value => Ok(value),
        }
    }

    fn list(&self, local: Local) -> List {
        match self.value(Operand::Local(local)) {
            Value::List(list) => list,
            _ => List::default(),
        }
    }

    pub(super) fn set(&mut self, local: Local, value: Value) {
        self.state.words[self.frame + local.index()] = value;
    }

    fn take(&mut self, from: Local, to: Local) -> bool {
        let list = self.list(from);
        self.pick = list.iter().nth(self.choices.pick(list.len().max(1)));
        if let Some(element) = self.pick {
            self.set(from, Value::List(list.without(element)));
        }
        self.set(to, self.pick.unwrap_or(Value::Undefined));
        self.pick.is_some()
    }

    fn compute(&mut self, op: Arithmetic, left: Value, right: Value) -> Result<Value, Halt> {
        let result = match (left, right) {
            (Value::Undefined, _) | (_, Value::Undefined) if op.may_divide_by_zero(right.int()) => {
                None
            }
            (Value::Undefined, _) | (_, Value::Undefined) => return Ok(Value::Undefined),
            (Value::Int(left), Value::Int(right)) => op.apply(left, right),
            _ => return Err(UNSUPPORTED),
        };
        let result = result.ok_or(Halt::Violation(Kind::Assertion))?;
        if result.unsigned_abs() > self.machine.code.widest_constant + STRAY_MARGIN {
            let strays = &mut self.state.threads[self.thread].strays;
            *strays += 1;
            if *strays > MAX_STRAYS {
                return Err(Halt::Gap(None, Excess::Integers));
            }
        }
        Ok(Value::Int(result))
    }

    /// The index of a place among the state's words.
    fn locate(&self, place: Place) -> Result<usize, Halt> {
        let cells = &self.state.cells;
        match place {
            Place::Shared(shared) => Ok(shared.index()),
            Place::Field(base, field) => match self.defined(Operand::Local(base))? {
                Value::Null => Err(Halt::Violation(Kind::NullDereference)),
                Value::Address(at) if cells.free.contains(at) => {
                    Err(Halt::Violation(Kind::UseAfterFree))
                }
                Value::Address(at) if !cells.client.contains(at) => {
                    Ok(self.machine.field_at(at, field))
                }
                _ => Err(UNSUPPORTED),
            },
        }
    }

    fn store(&mut self, at: usize, value: Value) {
        if let Value::Address(address) = value {
            self.state.cells.private.remove(address);
        }
        self.state.words[at] = value;
    }

    fn cas(&mut self, words: &[CasWord]) -> Result<bool, Halt> {
        let places = words.iter().map(|word| self.locate(word.place));
        let places = places.collect::<Result<SmallVec<[usize; 2]>, _>>()?;
        let mut matches = true;
        for (word, &at) in words.iter().zip(&places) {
            if self.state.words[at] == Value::Undefined {
                return Err(Halt::Violation(Kind::Uninitialized));
            }
            matches &= self.state.words[at] == self.defined(word.expected)?;
        }
        if matches {
            for (word, &at) in words.iter().zip(&places) {
                self.store(at, self.value(word.new));
            }
        }
        Ok(matches)
    }

    /// One of `addresses`, or `None` for a fresh one.
    pub(super) fn known_or_fresh(&mut self, addresses: Addresses) -> Option<Address> {
        let pick = self.choices.pick(addresses.len() + 1);
        addresses.iter().nth(pick.checked_sub(1)?)
    }

    pub(super) fn fresh_address(&mut self) -> Result<Address, Halt> {
        let (address, state) = (self.state.cells.count, &mut *self.state);
        if address == MAX_ADDRESSES || state.cells.relevant.len() >= state.cells.allowance as usize
        {
            return Err(Halt::Gap(None, Excess::Addresses));
        }
        (self.machine.monitor).introduce(&mut state.observers, Sort::Ptr, address.into())?;
        state.cells.count += 1;
        state.cells.relevant.insert(address);
        state
            .words
            .resize(self.machine.fields_at(address).end, Value::Undefined);
        Ok(address)
    }

    fn allocate(&mut self) -> Result<Address, Halt> {
        let cells = self.state.cells;
        if let Some(address) = self.known_or_fresh(cells.free.and(cells.relevant)) {
            self.state.cells.free.remove(address);
            return Ok(address);
        }
        let address = self.fresh_address()?;
        self.state.cells.private.insert(address);
        Ok(address)
    }

    /// What an undefined address may be when it is added to a list.
    fn any_address(&mut self) -> Result<Value, Halt> {
        let cells = self.state.cells;
        let is_client = self.machine.program.subject == Subject::Implementation;
        let known = if is_client {
            cells.relevant.and(cells.client)
        } else {
            cells.relevant
        };
        let value = if self.choices.pick(2) == 0 {
            Value::Null
        } else if let Some(address) = self.known_or_fresh(known) {
            self.state.cells.private.remove(address);
            Value::Address(address)
        } else {
            let address = self.fresh_address()?;
            let cells = &mut self.state.cells;
            if is_client {
                &mut cells.client
            } else {
                &mut cells.free
            }
            .insert(address);
            Value::Address(address)
        };
        self.pick = Some(value);
        Ok(value)
    }

    fn delete(&mut self, address: Address) -> Result<(), Halt> {
        let cells = self.state.cells;
        if cells.client.contains(address) {
            let monitor = &mut self.machine.monitor;
            if !cells.retired.contains(address)
                || !monitor.allows_free(&self.state.observers, address)
            {
                return Err(Halt::Violation(Kind::ForbiddenFree));
            }
            self.machine
                .announce(self.state, EventKind::Free, &[address.into()]);
            self.state.cells.retired.remove(address);
        } else {
            self.require_live(address)?;
            self.machine.release(self.state, address);
        }
        Ok(())
    }

    fn require_live(&self, address: Address) -> Result<(), Halt> {
        let cells = &self.state.cells;
        if cells.retired.contains(address) || cells.free.contains(address) {
            return Err(Halt::Violation(Kind::DoubleRetire));
        }
        Ok(())
    }

    /// The invocation of an SMR call.
    pub(super) fn invoke(&mut self, call: CallId, arguments: &[Value]) -> Result<(), Halt> {
        let mut data: SmallVec<[Datum; 4]> = smallvec![self.thread as Datum];
        for &argument in arguments {
            data.push(match argument {
                Value::Null => NULL,
                Value::Address(address) => address.into(),
                Value::Int(number) => {
                    let observers = &mut self.state.observers;
                    self.machine
                        .monitor
                        .introduce(observers, Sort::Int, number.into())?;
                    number.into()
                }
                _ => return Err(UNSUPPORTED),
            });
        }
        if let (RETIRE, &[Value::Address(address)]) = (call, arguments) {
            self.require_live(address)?;
            self.state.cells.retired.insert(address);
            self.state.cells.private.remove(address);
        }
        self.machine
            .announce(self.state, EventKind::Call(call), &data);
        self.unsettled = true;
        Ok(())
    }

    /// The return of an SMR call.
    pub(super) fn exit(&mut self) {
        self.machine
            .announce(self.state, EventKind::Exit, &[self.thread as Datum]);
        self.unsettled = true;
    }
}
