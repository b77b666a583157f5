//! Calls that run alone and make the plainest choices, for experiments on a program.

use std::rc::Rc;

use super::machine::{
    Actor, Assumptions, Choices, Code, Halt, Machine, Membership, Scope, Setting, State,
};
use super::value::Value;
use crate::spec::Change;
use crate::verdict::Kind;

/// A call that takes more steps is taken to wait.
const MAX_STEPS: usize = 2_000;

/// An experiment starts again at most so often, each time with less assumed about the program.
const MAX_LESSONS: usize = 200;

/// Tables of threads are looked for up to this size.
const MAX_TABLE: usize = 8;

/// Why a call has not returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stall {
    Waits,
    Fails(Kind),
    /// The explorer cannot follow it.
    Unknown,
}

/// The code and the value with which a call has returned.
pub(super) type Returned = (Option<Value>, Option<Value>);

pub(super) struct Solo<'a> {
    machine: Machine<'a>,
    state: State,
    /// The assumptions have changed, so the experiment is void.
    has_learnt: bool,
}

impl<'a> Solo<'a> {
    /// Runs `init`, and then the experiment. `None` if that is not possible.
    pub(super) fn experiment<T>(
        code: &Rc<Code<'a>>,
        threads: usize,
        assumptions: &mut Assumptions,
        experiment: impl Fn(&mut Self) -> T,
    ) -> Option<T> {
        for _ in 0..MAX_LESSONS {
            let setting = Setting::new(Scope::endless(threads).ignoring_results(), assumptions);
            let mut machine = Machine::new(code, setting).ok()?;
            machine.reads_results = false;
            let mut solo = Self {
                state: machine.start(),
                machine,
                has_learnt: false,
            };
            let started = solo.finish(Actor::Runner(threads as u8), &[]);
            let result = started.ok().map(|_| experiment(&mut solo));
            *assumptions = solo.machine.setting.assumptions;
            if !solo.has_learnt {
                return result;
            }
        }
        None
    }

    fn finish(&mut self, first: Actor, picks: &[u32]) -> Result<Returned, Stall> {
        let thread = first.thread().ok_or(Stall::Unknown)?;
        let mut next = (first, picks);
        if self.has_learnt {
            return Err(Stall::Unknown);
        }
        for _ in 0..MAX_STEPS {
            match self
                .machine
                .step(&mut self.state, next.0, &mut Choices::following(next.1))
            {
                // A wait for a signal that has timed out is a wait all the same.
                Ok(())
                    if self.machine.report.has_chosen
                        && self.machine.code.program.awaits_signals =>
                {
                    return Err(Stall::Waits);
                }
                Ok(()) => next = (Actor::Runner(thread), &[]),
                Err(Halt::Blocked(_)) => return Err(Stall::Waits),
                Err(Halt::Violation(kind)) => return Err(Stall::Fails(kind)),
                Err(Halt::Gap(_)) => return Err(Stall::Unknown),
                Err(Halt::Learnt(lesson)) => {
                    self.machine.setting.assumptions.learn(lesson);
                    self.has_learnt = true;
                    return Err(Stall::Unknown);
                }
            }
            if let Some(returned) = self.machine.report.returned {
                return Ok(returned);
            }
        }
        Err(Stall::Waits)
    }

    /// The key, if there is one, is the least that is in use. A new thread calls `join` first.
    pub(super) fn call(&mut self, thread: usize, operation: usize) -> Result<Returned, Stall> {
        let code = Rc::clone(&self.machine.code);
        if code.join.is_some() && self.state.threads[thread].membership == Membership::New {
            self.finish(Actor::Runner(thread as u8), &[])?;
        }
        let position = code.calls.iter().position(|&it| it == operation);
        let pick = [position.ok_or(Stall::Unknown)? as u32];
        self.finish(
            Actor::Caller(thread as u8),
            if code.calls.len() > 1 { &pick } else { &[] },
        )
    }
}

/// The size of the table in which threads register, if there is one: that many threads can each call
/// every operation, and one more waits or fails, although an earlier thread could make its calls.
pub(super) fn table_size(code: &Rc<Code<'_>>, assumptions: &mut Assumptions) -> Option<usize> {
    if code.thread_locals == 0 && code.join.is_none() {
        return None;
    }
    let operations = &code.program.operations;
    let mut calls = code.calls.clone();
    calls.sort_by_key(|&it| !operations[it].role.method().may(Change::Insert));
    let inserts = calls
        .first()
        .copied()
        .filter(|&it| operations[it].role.method().may(Change::Insert));
    // An insertion before each call keeps a removal from waiting for an element.
    let round = |solo: &mut Solo<'_>, thread| {
        let mut all = calls.iter().flat_map(|&it| inserts.into_iter().chain([it]));
        all.try_for_each(|operation| solo.call(thread, operation).map(drop))
    };
    let first_to_stall = |solo: &mut Solo<'_>| {
        (0..=MAX_TABLE).find_map(|thread| round(solo, thread).err().map(|stall| (thread, stall)))
    };
    let (size, stall) = Solo::experiment(code, MAX_TABLE + 1, assumptions, first_to_stall)??;
    let old_thread_goes_on =
        |solo: &mut Solo<'_>| (0..=size).all(|it| round(solo, it % size).is_ok());
    let is_full = size >= 2
        && matches!(
            stall,
            Stall::Waits | Stall::Fails(Kind::Assertion | Kind::NullDereference)
        )
        && Solo::experiment(code, size, assumptions, old_thread_goes_on)?;
    is_full.then_some(size)
}
