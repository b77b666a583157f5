//! The most general client: any operation, with any arguments that the program can tell apart.

use smallvec::SmallVec;

use super::state::Membership;
use super::step::Run;
use super::{Actor, DataUse, Excess, Halt, first_value};
use crate::explore::monitor::Mover;
use crate::explore::script::Action;
use crate::explore::value::Value;
use crate::ir::{Role, Type};
use crate::observer::{CallId, RETIRE};
use crate::verdict::Kind;

/// The distance between neighbouring keys at first. Later keys halve it.
const KEY_SPACING: i64 = 1 << 24;

/// How many more addresses may be in use than the text of the calls so far accounts for.
const SPARE_ADDRESSES: u32 = 4;

impl Run<'_, '_> {
    pub(super) fn role(&self) -> Option<Role> {
        let operation = self.state.threads[self.thread].operation?;
        Some(self.machine.program.operations[operation as usize].role)
    }

    /// The declared call that the running operation implements.
    pub(super) fn event(&self) -> Option<CallId> {
        self.role()?.event(self.machine.code.problem.scheme)
    }

    /// Starts a call, and says how its invocation moves.
    pub(super) fn invoke_operation(&mut self, actor: Actor) -> Result<Mover, Halt> {
        let program = self.machine.program;
        let index = self.choose_operation(actor).ok_or(Halt::Blocked)?;
        let operation = &program.operations[index];
        let addresses = self.machine.code.allocations[index] + operation.parameters.len() as u32;
        self.state.cells.allowance += addresses;

        let mut arguments = SmallVec::new();
        for &parameter in &operation.parameters {
            let argument = self.choose_argument(operation.role, program.locals[parameter].ty)?;
            self.set(parameter, argument);
            arguments.push(argument);
        }
        let thread = &mut self.state.threads[self.thread];
        thread.pc = Some(operation.entry);
        thread.operation = Some(index as u32);

        // A call that starts later has fewer linearizations, and a later `part` protects for longer.
        let mut mover = Mover::RIGHT;
        if let Some(call) = operation.role.event(self.machine.code.problem.scheme) {
            self.invoke(call, &arguments)?;
            mover = self.machine.monitor.laws.invocations[call];
        }
        let thread = &mut self.state.threads[self.thread];
        match operation.role {
            Role::Join => thread.membership = Membership::Joined,
            Role::Part => {
                thread.membership = Membership::Gone;
                self.machine
                    .monitor
                    .dismiss(&mut self.state.observers, self.thread);
            }
            Role::Declared(_) => {}
            role => {
                if let Some(histories) = &mut self.machine.histories {
                    let history = &mut self.state.client.history;
                    *history = histories
                        .call(*history, self.thread, role, arguments.first().copied())
                        .map_err(|_| Halt::Gap(None, Excess::Linearizations))?;
                }
            }
        }
        if let Some(record) = &mut self.state.record {
            record.actions.push(Action::Call {
                thread: self.thread,
                operation: index,
                arguments,
            });
        }
        Ok(mover)
    }

    fn choose_operation(&mut self, actor: Actor) -> Option<usize> {
        let code = &self.machine.code;
        let thread = &mut self.state.threads[self.thread];
        match (actor, thread.membership) {
            (Actor::Caller(_), _) => {
                for left in [&mut thread.calls_left, &mut self.state.client.calls_left] {
                    *left = left.map(|calls| calls - 1);
                }
                code.calls
                    .get(self.choices.pick(code.calls.len().max(1)))
                    .copied()
            }
            (_, Membership::Outside) => code.join,
            _ => code.part,
        }
    }

    fn choose_argument(&mut self, role: Role, ty: Type) -> Result<Value, Halt> {
        match ty {
            Type::Data if self.machine.code.data_use == DataUse::Compared => self.choose_key(),
            Type::Data => {
                self.state.client.last_value += 1;
                Ok(Value::Data(self.state.client.last_value))
            }
            Type::Bool => Ok(Value::Int(self.choices.pick(2) as i32)),
            Type::Int => match self.machine.code.problem.slots {
                0 => Err(Halt::Blocked),
                slots => Ok(Value::Int(self.choices.pick(slots) as i32)),
            },
            Type::Address => self.choose_address(role == Role::Declared(RETIRE)),
            Type::Pointer | Type::List => Err(Halt::Gap(None, Excess::Unsupported)),
        }
    }

    /// A key that is in use, or one in any of the gaps between them.
    fn choose_key(&mut self) -> Result<Value, Halt> {
        let keys = &mut self.state.values;
        let has_room = self
            .machine
            .scope
            .variety
            .is_none_or(|most| keys.len() < most);
        let pick = self
            .choices
            .pick(keys.len() + if has_room { keys.len() + 1 } else { 0 });
        let Some(gap) = pick.checked_sub(keys.len()) else {
            return Ok(Value::Data(keys[pick]));
        };
        let at = keys.len() - gap;
        let below = at.checked_sub(1).map(|at| i64::from(keys[at]));
        let key = match (below, keys.get(at).copied().map(i64::from)) {
            (None, None) => 0,
            (Some(below), None) => below + KEY_SPACING,
            (None, Some(above)) => above - KEY_SPACING,
            (Some(below), Some(above)) => below.midpoint(above),
        };
        let key = i32::try_from(key).ok().filter(|key| !keys.contains(key));
        let key = key.ok_or(Halt::Gap(None, Excess::Values))?;
        keys.insert(at, key);
        Ok(Value::Data(key))
    }

    /// An address that is in use, a fresh one, or `NULL`.
    fn choose_address(&mut self, to_retire: bool) -> Result<Value, Halt> {
        let cells = self.state.cells;
        let in_use = cells.client.and(cells.relevant);
        let known = if to_retire {
            in_use.without(cells.retired)
        } else {
            in_use
        };
        let has_room = self
            .machine
            .scope
            .variety
            .is_none_or(|most| in_use.len() < most);
        let width = known.len() + usize::from(has_room) + usize::from(!to_retire);
        if width == 0 {
            return Err(Halt::Blocked);
        }
        let pick = self.choices.pick(width);
        if let Some(address) = known.iter().nth(pick) {
            Ok(Value::Address(address))
        } else if has_room && pick == known.len() {
            let address = self.fresh_address()?;
            self.state.cells.client.insert(address);
            Ok(Value::Address(address))
        } else {
            Ok(Value::Null)
        }
    }

    pub(super) fn finish_operation(&mut self, result: Option<Value>) -> Result<(), Halt> {
        if self.event().is_some() {
            self.exit();
        }
        match (self.role(), &mut self.machine.histories) {
            (None, _) => {
                self.state.cells.allowance = u32::from(self.state.cells.count) + SPARE_ADDRESSES
            }
            (Some(Role::Declared(_) | Role::Join | Role::Part), _) => {}
            (Some(role), Some(histories)) => {
                let history = &mut self.state.client.history;
                let result = result.filter(|_| role != Role::Put);
                *history = (histories.finish(*history, self.thread, result))
                    .ok_or(Halt::Violation(Kind::NotLinearizable))?;
            }
            (Some(_), None) => {}
        }
        let locals = &self.machine.program.locals;
        for (word, variable) in self.state.words[self.frame..].iter_mut().zip(locals) {
            if variable.initial.is_none() {
                *word = first_value(variable);
            }
        }
        let thread = &mut self.state.threads[self.thread];
        thread.operation = None;
        thread.strays = 0;
        Ok(())
    }
}
