//! The most general client: any operation, with any arguments that the program can tell apart.

use smallvec::SmallVec;

use super::setting::DataUse;
use super::step::Run;
use super::{Actor, Code, Excess, Halt, Life, Membership, Origin, Wait};
use crate::explore::history::{Answer, Call};
use crate::explore::monitor::Mover;
use crate::explore::script::Action;
use crate::explore::value::{FIRST_ORDERED, Token, Value};
use crate::ir::{Argument, Operation, Role};
use crate::observer::RETIRE;
use crate::spec::{Adt, Change, Codes, METHODS};
use crate::verdict::Kind;

/// The first key, and the distance between neighbouring keys at first. Later keys halve it.
const MIDDLE_KEY: i64 = 1 << 30;
const KEY_SPACING: i64 = 1 << 24;

/// How many plain numbers the client tries, unless its scope allows fewer.
const NUMBERS: usize = 4;

/// The client of an implementation nests its sections this deep.
const MAX_CLIENT_DEPTH: u8 = 3;

const NO_SUCH_CALL: Halt = Halt::Blocked(Wait::Assumption);

impl Code<'_> {
    /// Whether the client of an implementation passes each new node to this function.
    pub(super) fn announces_nodes(&self, role: Role) -> bool {
        self.problem.scheme.hooks.allocates.map(Role::Declared) == Some(role)
    }

    /// Whether some operation gives the number a meaning of its own, so that it is no client's value.
    fn reserves(&self, number: i64) -> bool {
        self.program.operations.iter().any(|operation| {
            matches!(&operation.codes, Codes::Value(list) if list.iter().any(|it| it.0 == number))
        })
    }
}

impl<'r> Run<'r, '_> {
    fn operation(&self) -> Option<&'r Operation> {
        let index = self.state.threads[self.thread].operation?;
        Some(&self.code.program.operations[usize::from(index)])
    }

    /// Starts a call, and says how its invocation moves.
    pub(super) fn invoke_operation(&mut self, actor: Actor) -> Result<Mover, Halt> {
        let code = self.code;
        let index = self.choose_operation(actor).ok_or(NO_SUCH_CALL)?;
        let operation = &code.program.operations[index];
        if !self.may_call(operation) {
            return Err(NO_SUCH_CALL);
        }
        let method = operation.role.method();
        let mut call = Call {
            method: METHODS
                .iter()
                .take_while(|it| !std::ptr::eq(**it, method))
                .count() as u8,
            key: 0,
            value: 0,
        };
        let mut arguments = SmallVec::<[Value; 2]>::new();
        let mut event_data = SmallVec::<[Value; 2]>::new();
        for parameter in &operation.parameters {
            let argument = self.choose_argument(operation.role, parameter.argument)?;
            self.put(parameter.local, argument);
            arguments.push(argument);
            match parameter.argument {
                Argument::Key if method.takes_key => call.key = argument.token(),
                Argument::Value if method.takes_value && code.program.adt() != Adt::Set => {
                    call.value = argument.token();
                }
                Argument::Address | Argument::Null | Argument::Slot => event_data.push(argument),
                _ => {}
            }
        }
        let after = self.order_call(operation, call)?;
        if self.machine.setting.scope.takes_turns {
            self.state.threads[..self.thread]
                .iter_mut()
                .for_each(|it| it.calls_left = Some(0));
        }
        let thread = &mut self.state.threads[self.thread];
        (thread.pc, thread.operation) = (Some(operation.entry), Some(index as u16));
        thread.membership = Membership::Joined;

        let event = operation
            .role
            .event(code.problem.scheme)
            .filter(|_| code.is_implementation());
        let invoked = event.map_or(Ok(()), |call| self.invoke(call, &event_data));
        let (thread, behind) = (self.thread, std::mem::take(&mut self.behind));
        self.machine.record(self.state, |recorder| {
            let arguments = arguments.iter().map(|&it| recorder.pick(it)).collect();
            Some(Action::Call {
                thread,
                operation: index,
                arguments,
                after,
                behind,
            })
        });
        invoked?;
        if operation.role == Role::Part {
            self.state.threads[self.thread].membership = Membership::Gone;
            let protected = self.protected();
            (self.machine.monitor).dismiss(&mut self.state.watched, self.thread);
            self.note_ends(protected);
        }
        if let Some(histories) = &mut self.machine.histories {
            let history = &mut self.state.client.history;
            *history = histories.call(*history, self.thread, call)?;
        }
        // A call that starts later has fewer linearizations, and a later `part` protects for longer.
        Ok(event.map_or(Mover::RIGHT, |call| code.laws.invocations[call]))
    }

    fn choose_operation(&mut self, actor: Actor) -> Option<usize> {
        let code = self.code;
        let thread = &mut self.state.threads[self.thread];
        match (actor, thread.membership) {
            (Actor::Caller(_), _) => {
                for left in [&mut thread.calls_left, &mut self.state.client.calls_left] {
                    *left = left.map(|calls| calls - 1);
                }
                let pick = self.choices.pick(code.calls.len().max(1));
                code.calls.get(pick).copied()
            }
            (_, Membership::New) => code.join.or(code.part),
            _ => code.part,
        }
    }

    /// The client keeps to its `--single` groups, and closes only sections that it has opened.
    fn may_call(&self, operation: &Operation) -> bool {
        let operations = &self.code.program.operations;
        let mut running = self.state.threads.iter().filter_map(|it| it.operation);
        let depths = self.state.threads[self.thread].depths;
        let mut sections = self.code.problem.scheme.nests.iter().zip(depths);
        // A node is not retired before its announcement has returned.
        let is_in_the_way = |other: &Operation| {
            other.groups & operation.groups != 0
                || operation.role == Role::Declared(RETIRE) && self.code.announces_nodes(other.role)
        };
        running.all(|other| !is_in_the_way(&operations[usize::from(other)]))
            && sections.all(|(&(open, close), depth)| match operation.role {
                Role::Declared(call) if call == open => depth < MAX_CLIENT_DEPTH,
                Role::Declared(call) if call == close => depth > 0,
                _ => true,
            })
    }

    fn choose_argument(&mut self, role: Role, argument: Argument) -> Result<Value, Halt> {
        let assumptions = &self.machine.setting.assumptions;
        match argument {
            Argument::Key => self.choose_data(assumptions.keys),
            Argument::Value => self.choose_data(assumptions.values),
            Argument::Thread { .. } => Ok(Value::Int(self.thread as i64)),
            Argument::Null => Ok(Value::NULL),
            Argument::Address if self.code.announces_nodes(role) => self.choose_new_address(),
            Argument::Address => self.choose_address(role == Role::Declared(RETIRE)),
            Argument::Slot => match self.code.problem.options.slots {
                0 => Err(NO_SUCH_CALL),
                slots => Ok(Value::Int(self.choices.pick(slots) as i64)),
            },
        }
    }

    fn choose_data(&mut self, data_use: DataUse) -> Result<Value, Halt> {
        match data_use {
            DataUse::Copied => {
                // Each thread has its own series, so a value does not depend on the interleaving.
                let threads = self.state.threads.len();
                let passed = &mut self.state.threads[self.thread].values;
                *passed = passed.checked_add(1).ok_or(Halt::Gap(Excess::Keys))?;
                let number = usize::from(*passed) * threads + self.thread;
                Ok(Value::Data(-(number as Token)))
            }
            DataUse::Ordered => self.choose_key(),
            DataUse::Computed => {
                let setting = &self.machine.setting;
                let count = setting.scope.variety.unwrap_or(NUMBERS) as i64;
                let special = setting.assumptions.special_values.iter().copied();
                let numbers: SmallVec<[i64; 8]> = (1..=count)
                    .chain(special.filter(|&number| number > count))
                    .filter(|&number| !self.code.reserves(number))
                    .collect();
                let pick = numbers.get(self.choices.pick(numbers.len().max(1)));
                pick.map(|&number| Value::Int(number)).ok_or(NO_SUCH_CALL)
            }
        }
    }

    /// A key that is in use, or one in any of the gaps between them.
    fn choose_key(&mut self) -> Result<Value, Halt> {
        let keys = &mut self.state.keys;
        if let Some(count) = self.machine.setting.scope.fixed_keys {
            // There is a pick even for one key.
            let rank = self.choices.pick(usize::from(count) + 1);
            return Ok(Value::Data(FIRST_ORDERED + rank as Token));
        }
        let has_room = (self.machine.setting.scope.variety).is_none_or(|most| keys.len() < most);
        let gaps = if has_room { keys.len() + 1 } else { 0 };
        let pick = match keys.len() + gaps {
            1 => self.choices.forced(0),
            width => self.choices.pick(width),
        };
        let Some(gap) = pick.checked_sub(keys.len()) else {
            return Ok(Value::Data(keys[pick]));
        };
        let at = keys.len() - gap;
        let below = at.checked_sub(1).map(|at| i64::from(keys[at]));
        let key = match (below, keys.get(at).copied().map(i64::from)) {
            (None, None) => MIDDLE_KEY,
            (Some(below), None) => below + KEY_SPACING,
            (None, Some(above)) => above - KEY_SPACING,
            (Some(below), Some(above)) => below.midpoint(above),
        };
        let key = Token::try_from(key).ok();
        let key = key.filter(|key| *key >= FIRST_ORDERED && !keys.contains(key));
        let key = key.ok_or(Halt::Gap(Excess::Keys))?;
        keys.insert(at, key);
        Ok(Value::Data(key))
    }

    /// An address that has been freed, or a fresh one.
    fn choose_new_address(&mut self) -> Result<Value, Halt> {
        let freed = self.fresh_or_known(|it| it.origin == Origin::Client && it.life == Life::Free);
        let id = freed.map_or_else(|| self.fresh(Origin::Client, Life::Live), Ok)?;
        self.state.heap.objects[id.index()].life = Life::Live;
        Ok(Value::Pointer(id, 0))
    }

    /// An address that is in use, a fresh one, or `NULL`.
    fn choose_address(&mut self, to_retire: bool) -> Result<Value, Halt> {
        let heap = &self.state.heap;
        let in_use = || heap.ids_where(|it| it.origin == Origin::Client && it.life != Life::Vacant);
        // If the scheme hears of new nodes, the client has no others.
        let is_told = self.code.problem.scheme.hooks.allocates.is_some();
        let may_retire = |id: &_| {
            heap.object(*id)
                .is_some_and(|it| it.life == Life::Live || it.life == Life::Free && !is_told)
        };
        let known: SmallVec<[_; 8]> = in_use().filter(|id| !to_retire || may_retire(id)).collect();
        let variety = self.machine.setting.scope.variety;
        let has_room = !is_told && variety.is_none_or(|most| in_use().count() < most);
        let width = known.len() + usize::from(has_room) + usize::from(!to_retire);
        if width == 0 {
            return Err(NO_SUCH_CALL);
        }
        let pick = self.choices.pick(width);
        Ok(match known.get(pick) {
            Some(&id) => Value::Pointer(id, 0),
            None if has_room && pick == known.len() => {
                Value::Pointer(self.fresh(Origin::Client, Life::Live)?, 0)
            }
            None => Value::NULL,
        })
    }

    /// A question is a call that changes nothing. Unless it is the last call of all, it has to be a
    /// query, if the program has any.
    fn end_turn_after_question(&mut self, operation: &Operation, answer: Answer) {
        let method = operation.role.method();
        let mut cases =
            (method.cases.iter().enumerate()).filter(|it| answer.cases >> it.0 & 1 == 1);
        if matches!(operation.role, Role::Method(_))
            && cases.all(|it| it.1.change == Change::Nothing)
        {
            self.state.threads[self.thread].calls_left = Some(0);
            let has_query = self
                .code
                .program
                .operations
                .iter()
                .any(|it| it.role.method().is_query());
            if has_query && !method.is_query() {
                self.state.client.calls_left = Some(0);
            }
        }
    }

    pub(super) fn finish_operation(
        &mut self,
        code: Option<Value>,
        value: Option<Value>,
    ) -> Result<(), Halt> {
        self.exit()?;
        self.machine.report.returned = Some((code, value));
        if let Some(operation) = self.operation().filter(|_| self.machine.reads_results) {
            let answer = answer(operation, code, value)?;
            self.order_return(operation, answer)?;
            if let Some(histories) = &mut self.machine.histories {
                let history = &mut self.state.client.history;
                *history = (histories.finish(*history, self.thread, answer))
                    .ok_or(Halt::Violation(Kind::NotLinearizable))?;
            }
            if self.machine.setting.scope.takes_turns {
                self.end_turn_after_question(operation, answer);
            }
        }
        // A register may hold a local that the next call reads before it has written it.
        let first = &self.code.frame;
        let kept = self.code.thread_locals;
        for register in &mut self.state.registers[self.frame..][kept..first.len()] {
            *register = Value::Undefined;
        }
        let thread = &mut self.state.threads[self.thread];
        (thread.operation, thread.strays) = (None, 0);
        Ok(())
    }
}

/// What the client makes of a result.
fn answer(
    operation: &Operation,
    code: Option<Value>,
    value: Option<Value>,
) -> Result<Answer, Halt> {
    let method = operation.role.method();
    let told = code.or(value);
    let mut answer = Answer {
        cases: 0,
        value: None,
    };
    let mut yields = false;
    for case in method.cases_for(&operation.codes, told.and_then(Value::number)) {
        answer.cases |= 1
            << method
                .cases
                .iter()
                .take_while(|other| *other != case)
                .count();
        yields |= case.yields;
    }
    if told == Some(Value::Undefined) || yields && value == Some(Value::Undefined) {
        return Err(Halt::Violation(Kind::Uninitialized));
    }
    answer.value = value.filter(|_| yields).map(Value::token);
    Ok(answer)
}
