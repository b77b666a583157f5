//! A thread's own steps: one access that others can see, and the local work around it.
//!
//! Where permits are used, the steps of a thread end at the same places whether or not it is the
//! peer, because a permit compares the two.

use smallvec::{SmallVec, smallvec};

use super::memory::OUTSIDE;
use super::state::{Fields, Growth, Known, MINE, Pointer, Rank, Record, Step, Thread, View, World};
use super::{Field, Pairs};
use crate::collections::Set;
use crate::ir::{CasWord, Comparison, Local, Op, Pc, Place, Role};
use crate::proof::fixpoint::{Obstacle, Output};
use crate::proof::locals::Locals;
use crate::proof::notes::Note;
use crate::proof::value::{Refusal, Value};
use crate::proof::{arithmetic, lists};
use crate::verdict::Kind;

const MAX_INSTRUCTIONS: usize = 50_000;

/// A thread in the middle of a step.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Run {
    pub(super) thread: Thread,
    pub(super) world: World,
    pub(super) pc: Pc,
    /// Where it has made its visible access.
    pub(super) committed: Option<Pc>,
    written: u32,
    pub(super) growth: Option<Growth>,
    /// The local whose record this step has found to be the last.
    pub(super) last: Option<Local>,
    loop_heads: SmallVec<[Pc; 2]>,
}

/// Runs are boxed because they move at each instruction.
pub(super) type Runs = SmallVec<[Box<Run>; 4]>;

impl Run {
    pub(super) fn new(view: &View, pc: Pc) -> Box<Self> {
        Box::new(Self {
            thread: view.thread.clone(),
            world: view.world.clone(),
            pc,
            committed: None,
            written: 0,
            growth: None,
            last: None,
            loop_heads: SmallVec::new(),
        })
    }

    /// Notes a write of the thing with this number among those that can be held.
    pub(super) fn write(&mut self, thing: usize, holds: bool) {
        self.written |= 1 << thing;
        self.thread.held = self.thread.held & !(1 << thing) | u32::from(holds) << thing;
    }

    fn set(&mut self, local: Local, value: Value) {
        self.last = self.last.filter(|&last| last != local);
        self.thread.locals.set(local, value);
    }

    fn at(mut self: Box<Self>, pc: Pc) -> Box<Self> {
        self.pc = pc;
        self
    }
}

impl Pairs<'_> {
    pub(super) fn initialise(&self, out: &mut Output<Self>) -> Result<(), Obstacle> {
        let program = self.program;
        let mut view = View::default();
        view.world.observer = Some(self.client.observer.initial);
        view.world.shared = self
            .slots
            .iter()
            .map(|slot| Value::first(&program.shared[slot.0]))
            .collect();
        view.thread.locals = Locals::of_new_thread(program);
        view.thread.locals.enter(program, &self.usage, program.init);
        let mut pending: Runs = smallvec![Run::new(&view, program.init)];
        for count in 0.. {
            let Some(run) = pending.pop() else { break };
            let pc = run.pc;
            if matches!(program.code[pc].op, Op::Return { .. }) {
                self.start_threads(&run.world, out);
            }
            self.execute(run, count, &mut pending)
                .map_err(|refusal| self.obstacle(pc, refusal))?;
        }
        Ok(())
    }

    pub(super) fn transactions(&self, view: &View, out: &mut Output<Self>) -> Result<(), Obstacle> {
        let code = &self.program.code;
        let mut pending = Runs::new();
        match view.thread.pc {
            Some(pc) => pending.push(Run::new(view, pc)),
            None => self.serve(view, &mut pending, out)?,
        }
        let mut in_loops = Set::default();
        for count in 0.. {
            let Some(mut run) = pending.pop() else { break };
            let (pc, instruction) = (run.pc, &code[run.pc]);
            // An atomic block that never ends does not happen, and a loop over a list can always
            // end. So a turn of either that leads nowhere new can be left out.
            let takes = matches!(instruction.op, Op::ListTake { .. });
            if instruction.atomic || takes {
                if self.flow.is_loop_head[pc] && !in_loops.insert(run.clone()) {
                    continue;
                }
            } else if self.ends_before(&mut run) || matches!(instruction.op, Op::Block) {
                self.commit(view, run, Some(pc), out);
                continue;
            }
            let executed = match instruction.op {
                Op::Return { value } => self.return_to_client(view, run, value, out),
                _ => self.execute(run, count, &mut pending),
            };
            executed.map_err(|refusal| self.obstacle(pc, refusal))?;
        }
        Ok(())
    }

    /// Leaves the thread at `next`, or between calls.
    pub(super) fn commit(
        &self,
        from: &View,
        mut run: Box<Run>,
        next: Option<Pc>,
        out: &mut Output<Self>,
    ) {
        run.thread.pc = next;
        self.forget(&mut run.thread);
        if run.thread.is_peer {
            run.world.peer = self.summary(&run.thread);
        }
        self.announce(from, &run, out);
        let Run { thread, world, .. } = *run;
        out.view(&Known::View(View { thread, world }));
    }

    pub(super) fn announce(&self, from: &View, run: &Run, out: &mut Output<Self>) {
        if run.world == from.world && run.growth.is_none() && run.written == 0 {
            return;
        }
        let step = Step {
            before: from.world.clone(),
            after: run.world.clone(),
            by_peer: run.thread.is_peer,
            held: from.thread.held,
            written: run.written,
            growth: run.growth,
            pc: run.committed.unwrap_or(run.pc),
        };
        self.broadcast(step, out);
    }

    /// Drops the dead locals. Only the peer cares which addresses its record holds, and a thread
    /// that has its record no longer cares which is the first.
    pub(super) fn forget(&self, thread: &mut Thread) {
        let fates = self.usage.at(thread.pc);
        thread
            .locals
            .0
            .retain(|entry| fates.of(entry.0) != 0 && entry.1 != Value::Unknown);
        if let Record::Private { fields, .. } | Record::Published(fields) = &mut thread.record
            && !thread.is_peer
        {
            *fields = fields.blurred(&self.packed);
        }
        if matches!(thread.record, Record::Published(_)) {
            for value in thread.locals.values_mut() {
                *value = Pointer::of(*value).map_or(*value, |pointer| {
                    Pointer::value(pointer.position, Rank::Either)
                });
            }
        }
    }

    fn ends_before(&self, run: &mut Run) -> bool {
        let pc = run.pc;
        #[cfg(test)]
        if self.tampering.unfused && crate::proof::flow::is_access(self.program, &self.flow, pc) {
            return run.committed.replace(pc).is_some() || run.thread.pc != Some(pc);
        }
        if self.flow.is_loop_head[pc] {
            if run.loop_heads.contains(&pc) {
                return true;
            }
            run.loop_heads.push(pc);
        }
        let is_visible = self.flow.opens_atomic[pc]
            || match self.program.code[pc].op {
                Op::Load { from, .. } => self.is_visible(run, from, false),
                Op::Store { to, .. } => self.is_visible(run, to, true),
                Op::Cas { .. } => true,
                Op::Delete { pointer, .. } => {
                    !self.client.ignores_free(run.thread.locals.eval(pointer))
                }
                _ => false,
            };
        let ends = is_visible && run.committed.is_some();
        run.committed = run.committed.or(is_visible.then_some(pc));
        ends
    }

    fn is_visible(&self, run: &Run, place: Place, writes: bool) -> bool {
        match place {
            Place::Shared(id) => self.shared[id].is_some_and(|slot| self.slots[slot].1.at_all),
            Place::Field(base, field) => match (self.fields[field], run.thread.record) {
                (Field::Untracked, _) => false,
                (Field::Link, _) if !writes && !self.may_append => false,
                _ if run.thread.locals.get(base) != MINE => true,
                (_, Record::Private { .. }) => false,
                (field, _) => writes || field == Field::Link || self.is_parting(run),
            },
        }
    }

    /// Reading one's own record is local work because a view stands after it, and raises the alarm
    /// if another thread writes the record. No view stands after `part`.
    fn is_parting(&self, run: &Run) -> bool {
        self.flow.role(self.program, run.pc) == Role::Part
    }

    fn execute(&self, mut run: Box<Run>, count: usize, runs: &mut Runs) -> Result<(), Refusal> {
        if count > MAX_INSTRUCTIONS {
            return Err((
                Kind::Unsupported,
                "this step runs too long for the proof to follow",
            ));
        }
        self.notes.add(run.pc, Note::Reached);
        let op = &self.program.code[run.pc].op;
        let locals = &run.thread.locals;
        match *op {
            Op::Goto { next } => runs.push(run.at(next)),
            Op::Assign { to, value, next } => {
                run.set(to, locals.eval(value));
                runs.push(run.at(next));
            }
            Op::Compute { to, next, .. } => {
                let exact = self.largest_number + 1;
                let results =
                    arithmetic::compute(op, run.pc, locals, exact, &self.usage, &self.notes)?;
                for (mut run, result) in one_each(run, results) {
                    run.set(to, result);
                    runs.push(run.at(next));
                }
            }
            Op::Load { to, from, next } => {
                Self::check_access(&run, from)?;
                let values = self.load(&run, from);
                for (mut run, value) in one_each(run, values) {
                    self.note_read(&mut run, from, value);
                    run.set(to, value);
                    runs.push(run.at(next));
                }
            }
            Op::Store { to, value, next } => {
                Self::check_access(&run, to)?;
                let value = locals.eval(value);
                runs.extend(
                    self.store(run, to, value)?
                        .into_iter()
                        .map(|run| run.at(next)),
                );
            }
            Op::Cas {
                ref words,
                success,
                failure,
            } => self.cas(run, words, success, failure, runs)?,
            Op::New { to, next, .. } if !matches!(run.thread.record, Record::Published(_)) => {
                // An earlier record that was never published is given up.
                run.thread
                    .locals
                    .values_mut()
                    .filter(|value| **value == MINE)
                    .for_each(|value| *value = Value::Unknown);
                run.thread.record = Record::Private {
                    fields: Fields::default(),
                    link: Value::Undefined,
                };
                run.set(to, MINE);
                runs.push(run.at(next));
            }
            Op::Delete { pointer, next } => {
                let address = locals.eval(pointer).defined()?;
                runs.extend(self.free(run, address)?.into_iter().map(|run| run.at(next)));
            }
            Op::Branch {
                test,
                left,
                right,
                yes,
                no,
            } => {
                let (may_hold, may_fail) =
                    Self::compare(&run, test, locals.eval(left), locals.eval(right))?;
                runs.extend((may_hold && may_fail).then(|| run.clone().at(no)));
                runs.push(run.at(if may_hold { yes } else { no }));
            }
            Op::Choose { yes, no } => runs.extend([run.clone().at(no), run.at(yes)]),
            Op::ListAdd { .. }
            | Op::ListRemove { .. }
            | Op::ListClear { .. }
            | Op::ListContains { .. }
            | Op::ListTake { .. } => {
                let outcomes = lists::execute(op, locals, self.client.addresses, &self.usage)?;
                for (mut run, outcome) in one_each(run, outcomes) {
                    outcome.write(&mut run.thread.locals);
                    runs.push(run.at(outcome.next));
                }
            }
            Op::Return { .. } | Op::Block => {}
            Op::Fail { .. } => return Err((Kind::Assertion, "this assertion may fail")),
            Op::New { .. } | Op::Invoke { .. } | Op::Exit { .. } | Op::Unsupported { .. } => {
                return Err(OUTSIDE);
            }
        }
        Ok(())
    }

    fn note_read(&self, run: &mut Run, place: Place, value: Value) {
        if let Place::Field(base, field) = place
            && self.fields[field] == Field::Link
            && value == Value::Null
        {
            run.last = Some(base);
        }
    }

    fn cas(
        &self,
        run: Box<Run>,
        words: &[CasWord],
        success: Pc,
        failure: Pc,
        runs: &mut Runs,
    ) -> Result<(), Refusal> {
        let (mut equal, mut may_fail) = (Some(run.clone()), false);
        for word in words {
            Self::check_access(&run, word.place)?;
            let so_far = equal.take();
            for found in self.load(&run, word.place) {
                let outcomes = Self::compare(
                    &run,
                    Comparison::Equal,
                    found,
                    run.thread.locals.eval(word.expected),
                )?;
                may_fail |= outcomes.1;
                if outcomes.0 {
                    equal.clone_from(&so_far);
                    if let Some(run) = &mut equal {
                        self.note_read(run, word.place, found);
                    }
                }
            }
        }
        runs.extend(may_fail.then(|| run.at(failure)));
        let mut writers: Runs = equal.into_iter().collect();
        for word in words.iter().filter(|word| word.expected != word.new) {
            for run in std::mem::take(&mut writers) {
                let value = run.thread.locals.eval(word.new);
                writers.extend(self.store(run, word.place, value)?);
            }
        }
        runs.extend(writers.into_iter().map(|run| run.at(success)));
        Ok(())
    }
}

/// Pairs each case with a copy of the run, and the last with the run itself.
pub(super) fn one_each<T>(
    run: Box<Run>,
    cases: impl IntoIterator<Item = T, IntoIter: ExactSizeIterator>,
) -> impl Iterator<Item = (Box<Run>, T)> {
    let cases = cases.into_iter();
    std::iter::repeat_n(run, cases.len()).zip(cases)
}
