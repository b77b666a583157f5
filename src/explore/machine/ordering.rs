//! How a thread's accesses and calls go through the memory model.

use smallvec::SmallVec;

use super::access::Target;
use super::heap::{Cell, Heap};
use super::memory::{Access, Model, Race, Source, Sources, Weak};
use super::step::Run;
use super::{Excess, Halt};
use crate::explore::history::{Answer, Call};
use crate::explore::value::Value;
use crate::ir::{Operation, Order, Role};
use crate::verdict::Kind;

/// What each word of an instruction reads.
pub(super) type Reading = SmallVec<[Source; 2]>;

impl From<Race> for Halt {
    fn from(_: Race) -> Self {
        Self::Violation(Kind::DataRace)
    }
}

fn groups_of(operation: &Operation) -> impl Iterator<Item = usize> {
    (0..u32::BITS as usize).filter(|group| operation.groups >> group & 1 == 1)
}

impl Run<'_, '_> {
    /// `None` under sequential consistency, and in `init`, which happens before all else.
    #[inline]
    pub(super) fn weak(&mut self) -> Option<(&'static dyn Model, &mut Weak, &mut Heap)> {
        let model = self
            .machine
            .model
            .filter(|_| self.thread != self.state.init_thread())?;
        Some((model, self.state.weak.as_deref_mut()?, &mut self.state.heap))
    }

    fn access(&self, target: &Target, order: Order, is_wide: bool) -> Access {
        let facts = self.state.threads[self.thread]
            .pc
            .map(|pc| self.code.facts[pc]);
        Access {
            thread: self.thread,
            cell: Cell {
                object: target.at.object,
                bytes: target.word.bytes,
                offset: target.at.offset,
                value: target.latest,
            },
            blank: target.blank,
            order,
            is_wide,
            may_race: facts.is_some_and(|it| it.may_race),
            heads_sequence: facts.is_some_and(|it| it.heads_sequence),
        }
    }

    /// One of `count` alternatives, of which all but the first use up the budget for stale accesses.
    fn choose_stale(&mut self, count: usize) -> usize {
        let Some(left) = self.state.weak.as_mut().map(|weak| &mut weak.stale_left) else {
            return 0;
        };
        let pick = self
            .choices
            .pick_rarely(if *left == Some(0) { 1 } else { count });
        *left = left.map(|it| it - u8::from(pick > 0));
        pick
    }

    /// Chooses the stores that an instruction reads, among those that `suits` accepts if they are stale.
    pub(super) fn choose_sources(
        &mut self,
        targets: &[Target],
        order: Order,
        suits: impl Fn(&Reading) -> bool,
    ) -> Reading {
        let Some((model, weak)) = self.weak().map(|it| it.0).zip(self.state.weak.as_deref()) else {
            return targets.iter().map(|it| Source::latest(it.latest)).collect();
        };
        let is_wide = targets.len() > 1;
        let sources = |target| model.sources(weak, &self.access(target, order, is_wide));
        let all: SmallVec<[Sources; 2]> = targets.iter().map(sources).collect();
        // Words that are read at once come from one store, which is known only if all stores wrote all.
        let alike = |it: &Sources| {
            it.iter()
                .map(|it| (it.behind, it.is_wide))
                .eq(all[0].iter().map(|it| (it.behind, true)))
        };
        let mut count = all[0].len();
        if is_wide && all.iter().any(|it| it.len() > 1) && !all.iter().all(alike) {
            self.machine
                .note_gap((self.state.threads[self.thread].pc, Excess::Staleness));
            count = 1;
        }
        let reading = |age: usize| all.iter().map(|it| it[age]).collect::<Reading>();
        let ages: SmallVec<[usize; 4]> = (0..count)
            .filter(|&age| age == 0 || suits(&reading(age)))
            .collect();
        let chosen = reading(ages[self.choose_stale(ages.len())]);
        self.behind = chosen[0].behind;
        chosen
    }

    /// The instruction reads what it has chosen. `updates` says that it goes on to write.
    pub(super) fn commit_reads(
        &mut self,
        targets: &[Target],
        reading: &[Source],
        order: Order,
        updates: bool,
    ) -> Result<(), Halt> {
        if self.machine.model.is_none() {
            return Ok(());
        }
        for (target, &source) in targets.iter().zip(reading) {
            let access = self.access(target, order, targets.len() > 1);
            if let Some((model, weak, _)) = self.weak() {
                model.read(weak, &access, source, updates)?;
            }
        }
        Ok(())
    }

    /// Chooses where a store that reads nothing goes, and returns its age.
    pub(super) fn place(&mut self, access: &Access) -> usize {
        let is_private = self.state.heap.is_private(access.cell.object);
        let Some((model, weak, _)) = self.weak() else {
            return 0;
        };
        let placements = model.placements(weak, access);
        // To hold back a store that nobody can see is to hold back the one that publishes it.
        let is_moot = is_private && !model.has_races() || access.is_wide;
        let (age, behind) =
            placements[self.choose_stale(if is_moot { 1 } else { placements.len() })];
        self.behind = behind;
        age
    }

    /// `read` is the store that an update has read.
    pub(super) fn write(
        &mut self,
        target: &Target,
        value: Value,
        order: Order,
        read: Option<Source>,
        is_wide: bool,
    ) -> Result<(), Halt> {
        if let Some(pointee) = value
            .object()
            .filter(|_| !self.state.heap.is_private(target.at.object))
        {
            self.state.heap.publish(pointee);
        }
        if self.machine.model.is_some() {
            let access = self.access(target, order, is_wide);
            let age = read.map_or_else(|| self.place(&access), |source| source.age);
            if let Some((model, weak, _)) = self.weak()
                && !model.write(weak, &access, value, age, read.is_some())?
            {
                return Ok(());
            }
        }
        Ok((self.state.heap).write(target.at, target.word.bytes, target.blank, value)?)
    }

    pub(super) fn drain(&mut self) {
        let thread = self.thread;
        self.weak()
            .into_iter()
            .for_each(|(model, weak, heap)| model.drain(weak, heap, thread));
    }

    pub(super) fn fence(&mut self, order: Order) {
        let thread = self.thread;
        self.weak()
            .into_iter()
            .for_each(|(model, weak, heap)| model.fence(weak, heap, thread, order));
    }

    /// Orders an invocation after the returns that the client waits for, and returns their threads.
    pub(super) fn order_call(&mut self, operation: &Operation, call: Call) -> Result<u32, Halt> {
        let (thread, scope) = (self.thread, self.machine.setting.scope);
        let (checks_results, mut after) = (self.machine.checks_results(), 0);
        let Some(weak) = self.state.weak.as_deref() else {
            return Ok(after);
        };
        let mut clock = weak.threads[thread].now;
        groups_of(operation).for_each(|group| clock.join(&weak.groups[group]));
        for (other, views) in weak
            .threads
            .iter()
            .enumerate()
            .filter(|_| scope.client_orders_calls)
        {
            if clock.returns[other] < views.returned.returns[other] && self.choices.pick(2) == 1 {
                clock.join(&views.returned);
                after |= 1 << other;
            }
        }
        if clock != weak.threads[thread].now {
            clock.stamps[thread] = 0;
            self.acquire(clock);
        }
        if let Some((_, weak, _)) = self.weak().filter(|_| checks_results) {
            weak.calls.invoke(thread, call, clock.returns)?;
        }
        Ok(after)
    }

    pub(super) fn order_return(
        &mut self,
        operation: &Operation,
        answer: Answer,
    ) -> Result<(), Halt> {
        if operation.role == Role::Join && self.code.has_seq_cst_client {
            self.fence(Order::SeqCst);
        }
        let (thread, problem) = (self.thread, self.code.problem);
        let checks_results = self.machine.checks_results();
        let is_awaited = checks_results && self.machine.setting.scope.client_orders_calls;
        let Some(weak) = self.state.weak.as_deref_mut() else {
            return Ok(());
        };
        if checks_results {
            weak.threads[thread].now.returns[thread] += 1;
            weak.calls.finish(thread, answer);
            let (adt, spurious_empty) = (problem.program.adt(), problem.options.spurious_empty);
            if !weak
                .calls
                .is_linearizable(adt, spurious_empty, &mut self.machine.effort)?
            {
                return Err(Halt::Violation(Kind::NotLinearizable));
            }
        }
        if is_awaited || operation.groups != 0 {
            let clock = weak.release(thread);
            groups_of(operation).for_each(|group| weak.groups[group] = clock);
            weak.threads[thread].returned = if is_awaited {
                clock
            } else {
                Default::default()
            };
        }
        Ok(())
    }
}
