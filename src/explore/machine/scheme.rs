//! The events of the reclamation scheme: calls, their returns, and frees.

use smallvec::{SmallVec, smallvec};

use super::step::Run;
use super::{Choices, Excess, Halt, Lesson, Life, Machine, Origin, State, Wait};
use crate::explore::monitor::Datum;
use crate::explore::script::Action;
use crate::explore::value::{ObjectId, Undecided, Value};
use crate::ir::Operand;
use crate::observer::{CallId, EventKind, RETIRE, Sort};
use crate::verdict::Kind;

/// The deepest that sections nest.
const MAX_DEPTH: u8 = 16;

impl Machine<'_> {
    pub(super) fn reclaimer_has_work(&self, state: &State) -> bool {
        !self.frees_eagerly && self.reclaimable(state).next().is_some()
    }

    /// The retired objects that it is for the scheme to free.
    fn reclaimable<'s>(&self, state: &'s State) -> impl Iterator<Item = ObjectId> + use<'s> {
        let is_structure = !self.code.is_implementation();
        (state.heap).ids_where(move |it| it.life == Life::Retired && is_structure)
    }

    /// The move of the reclaimer.
    pub(super) fn reclaim(&mut self, state: &mut State, choices: &mut Choices) -> Result<(), Halt> {
        let pick = choices.pick(self.reclaimable(state).count().max(1));
        let retired = self.reclaimable(state).nth(pick);
        match retired {
            Some(id) if self.try_free(state, id)? => Ok(()),
            _ => Err(Halt::Blocked(Wait::Assumption)),
        }
    }

    /// Frees all that may be freed, if frees are eager. One pass is enough, since they are inert.
    pub(super) fn free_all(&mut self, state: &mut State) -> Result<(), Halt> {
        for id in state.heap.ids() {
            if self.frees_eagerly && state.heap.objects[id.index()].life == Life::Retired {
                self.try_free(state, id)?;
            }
        }
        Ok(())
    }

    /// The scheme frees a retired address, if it may.
    fn try_free(&mut self, state: &mut State, id: ObjectId) -> Result<bool, Halt> {
        let Some(clock) = self.clock_of_free(state, id) else {
            return Ok(false);
        };
        if !self.announce_free(state, id)? {
            return Ok(false);
        }
        let is_node = state.heap.objects[id.index()].origin == Origin::Node;
        let released = self.release(state, id, clock);
        self.record(state, |recorder| {
            is_node.then(|| Action::Free(recorder.node(id)))
        });
        released.map(|()| true)
    }

    /// Tells the observers of a free, unless they forbid it.
    fn announce_free(&mut self, state: &mut State, id: ObjectId) -> Result<bool, Halt> {
        self.effort += 3;
        let address = self.monitor.mention(&mut state.watched, id)?;
        let is_allowed = self.monitor.objectors(&state.watched, address, None) == 0;
        if is_allowed && !self.code.laws.frees_are_inert {
            (self.monitor).observe(
                &mut state.watched,
                EventKind::Free,
                &[Datum::Address(address)],
            );
        }
        Ok(is_allowed)
    }
}

impl Run<'_, '_> {
    pub(super) fn settle(&mut self) -> Result<(), Halt> {
        self.unsettled = false;
        self.machine.free_all(self.state)
    }

    /// An event of this thread.
    fn announce(&mut self, kind: EventKind, data: &[Datum]) -> Result<(), Halt> {
        self.machine.effort += 4 + self.state.watched.addresses.len() as u64 / 2;
        self.unsettled = true;
        if self.machine.model.is_none() {
            self.machine
                .monitor
                .observe(&mut self.state.watched, kind, data);
            return Ok(());
        }
        self.machine.effort += 8 * self.state.heap.objects.len() as u64;
        let protected = self.protected();
        self.machine
            .monitor
            .observe(&mut self.state.watched, kind, data);
        self.note_ends(protected);
        self.catch_up()
    }

    /// An implementation frees an address of the client's, or ends a wait for a grace period.
    pub(super) fn free_for_client(&mut self, id: ObjectId) -> Result<(), Halt> {
        if self.state.heap.objects[id.index()].life != Life::Retired
            || !self.has_acquired_ends(id)
            || !self.machine.announce_free(self.state, id)?
        {
            return Err(Halt::Violation(Kind::ForbiddenFree));
        }
        self.machine.report.freed_for_client |=
            self.state.heap.objects[id.index()].origin == Origin::Client;
        let clock = self.release_clock();
        self.machine.release(self.state, id, clock)
    }

    /// A data structure invokes an SMR call.
    pub(super) fn invoke_scheme(
        &mut self,
        call: CallId,
        arguments: &[Operand],
    ) -> Result<(), Halt> {
        let scheme = self.code.problem.scheme;
        let defined = |&argument: &Operand| match self.value(argument) {
            Value::Undefined if scheme.takes_undefined(call) => Ok(Value::NULL),
            _ => self.defined(argument),
        };
        let mut arguments: SmallVec<[Value; 3]> =
            arguments.iter().map(defined).collect::<Result<_, _>>()?;
        let is_freed = |id: &ObjectId| {
            self.state
                .heap
                .object(*id)
                .is_some_and(|it| it.life == Life::Free)
        };
        let loaded = scheme
            .reads
            .filter(|&it| it == call)
            .and_then(|_| arguments[0].object());
        match loaded.filter(is_freed) {
            // The client has had it in its place, so it was live at the load.
            Some(id) if self.code.is_implementation() => {
                self.invoke(call, &arguments)?;
                match self
                    .machine
                    .monitor
                    .protectors(&self.state.watched, Some(id), false)
                {
                    0 => Ok(()),
                    _ => Err(Halt::Violation(Kind::UseAfterFree)),
                }
            }
            Some(_) => {
                arguments[0] = Value::NULL;
                self.invoke(call, &arguments)
            }
            None => self.invoke(call, &arguments),
        }
    }

    /// The invocation of an SMR call, by a data structure or by the client of an implementation.
    pub(super) fn invoke(&mut self, call: CallId, arguments: &[Value]) -> Result<(), Halt> {
        let scheme = self.code.problem.scheme;
        let retired = match call {
            RETIRE => self.disposable(arguments[0])?,
            _ => None,
        };
        let mut data: SmallVec<[Datum; 4]> = smallvec![Datum::Thread(self.thread)];
        for (&argument, &sort) in arguments.iter().zip(&scheme.calls[call].parameters) {
            data.push(self.datum(argument, sort)?);
        }
        if call == RETIRE && retired.is_none() || !self.is_outermost(call)? {
            return Ok(());
        }
        if scheme.waits.contains(&call) {
            let dummy = self.fresh(Origin::Grace, Life::Live)?;
            let address = self
                .machine
                .monitor
                .mention(&mut self.state.watched, dummy)?;
            self.retire(dummy, &[data[0], Datum::Address(address)])?;
            self.state.threads[self.thread].awaits = Some(dummy);
        }
        self.state.threads[self.thread].in_call = Some(call);
        match retired {
            Some(id) => self.retire(id, &data),
            None => self.announce(EventKind::Call(call), &data),
        }
    }

    fn retire(&mut self, id: ObjectId, data: &[Datum]) -> Result<(), Halt> {
        self.state.heap.publish(id);
        let object = &mut self.state.heap.objects[id.index()];
        match (object.origin, object.life) {
            (Origin::Automatic, _) => return Err(Halt::Violation(Kind::Assertion)),
            (_, Life::Live) | (Origin::Client, _) => object.life = Life::Retired,
            _ => return Err(Halt::Violation(Kind::DoubleRetire)),
        }
        self.note_retire(id)?;
        self.announce(EventKind::Call(RETIRE), data)
    }

    fn datum(&mut self, argument: Value, sort: Sort) -> Result<Datum, Halt> {
        Ok(match (sort, argument) {
            (Sort::Ptr, Value::NULL) => Datum::Null,
            (Sort::Ptr, Value::Pointer(id, 0)) => {
                Datum::Address(self.machine.monitor.mention(&mut self.state.watched, id)?)
            }
            (Sort::Ptr, _) => Datum::Stray,
            (_, Value::Int(number)) => {
                let known = self
                    .machine
                    .setting
                    .assumptions
                    .integers
                    .binary_search(&number);
                Datum::Int(known.map_err(|_| Halt::Learnt(Lesson::Integer(number)))?)
            }
            (_, Value::Data(token)) => return Err(Undecided::DataNumber(token, None).into()),
            _ => return Err(Undecided::Address.into()),
        })
    }

    /// Counts a call that opens or closes a section, and tells whether the call is an event.
    fn is_outermost(&mut self, call: CallId) -> Result<bool, Halt> {
        let nests = &self.code.problem.scheme.nests;
        for (depth, &(open, close)) in self.state.threads[self.thread].depths.iter_mut().zip(nests)
        {
            if call == open && *depth == MAX_DEPTH {
                return Err(Halt::Gap(Excess::Growth));
            } else if call == open {
                *depth += 1;
                return Ok(*depth == 1);
            } else if call == close {
                *depth = depth
                    .checked_sub(1)
                    .ok_or(Halt::Violation(Kind::Assertion))?;
                return Ok(*depth == 0);
            }
        }
        Ok(true)
    }

    /// The return of an SMR call.
    pub(super) fn exit(&mut self) -> Result<(), Halt> {
        if let Some(dummy) = self.state.threads[self.thread].awaits {
            if self.code.is_implementation() {
                self.free_for_client(dummy)?;
            } else if self.state.heap.objects[dummy.index()].life == Life::Retired {
                return Err(Halt::Blocked(Wait::GracePeriod));
            } else {
                self.note_allocation(dummy, false);
            }
            self.state.threads[self.thread].awaits = None;
        }
        if self.state.threads[self.thread].in_call.take().is_some() {
            self.announce(EventKind::Exit, &[Datum::Thread(self.thread)])?;
        }
        Ok(())
    }
}
