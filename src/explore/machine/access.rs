//! Loads, stores, exchanges and locks.

use itertools::Itertools;
use smallvec::SmallVec;

use super::memory::Source;
use super::ordering::Reading;
use super::state::HeldLock;
use super::step::Run;
use super::{Code, Excess, Halt, Lesson, Life, Location, Origin, Wait};
use crate::explore::value::{Undecided, Value, offset_of};
use crate::ir::{
    Arithmetic, CasWord, Comparison, Local, LockMode, Operand, Order, Pc, Place, Word,
};
use crate::verdict::Kind;

/// A place that an access may touch, and what it holds.
#[derive(Clone, Copy)]
pub(super) struct Target {
    pub(super) at: Location,
    pub(super) word: Word,
    /// What its object holds where it has not been written.
    pub(super) blank: Value,
    pub(super) latest: Value,
}

type Targets = SmallVec<[Target; 2]>;
type Values = SmallVec<[Value; 2]>;

fn converted(targets: &[Target], reading: &[Source]) -> Result<Values, Undecided> {
    (targets
        .iter()
        .zip(reading)
        .map(|(target, it)| it.value.convert(target.word)))
    .collect()
}

/// What a lock's place holds while a writer has it. Otherwise it counts the readers.
const WRITER: i64 = -1;

impl Run<'_, '_> {
    /// Checks an access. Nothing can go wrong with it afterwards.
    #[inline]
    fn locate(&self, place: Place, reads: bool, writes: bool) -> Result<Target, Halt> {
        let (id, displacement) = match self.defined(place.base)? {
            Value::Pointer(id, displacement) => (id, displacement),
            Value::Int(_) => return Err(Halt::Violation(Kind::NullDereference)),
            Value::Shifted(..) => return Err(Halt::Gap(Excess::AddressArithmetic)),
            _ => return Err(Halt::Gap(Excess::ClientMemory)),
        };
        let object = self.state.heap.object(id);
        let (bytes, class, blank) = match (object, id.global()) {
            (Some(object), _) => (object.bytes, object.class, object.blank()),
            (_, global) => {
                let global = global.expect("an object is allocated or global");
                let declared = &self.code.program.globals[global];
                let blank = if declared.zeroed {
                    Value::NULL
                } else {
                    Value::Undefined
                };
                (declared.bytes, Code::class_of_global(global), blank)
            }
        };
        let is_client = object.is_some_and(|object| object.origin == Origin::Client);
        match object.map(|object| (object.life, object.origin)) {
            Some((Life::Free, Origin::Node)) if self.code.problem.scheme.recycles => {}
            Some((Life::Free, _)) => return Err(Halt::Violation(Kind::UseAfterFree)),
            Some((Life::Live, Origin::Client))
                if self.code.problem.scheme.hooks.allocates.is_some() => {}
            Some((Life::Live, Origin::Client)) => return Err(Halt::Gap(Excess::ClientMemory)),
            _ => {}
        }
        let offset = offset_of(displacement) + i64::from(place.offset);
        let is_inside =
            is_client || offset >= 0 && offset + i64::from(place.word.bytes) <= bytes.into();
        if displacement != offset_of(displacement)
            || !is_inside
            || displacement & 7 != 0
                && self.is_misaligned(class, displacement, offset as i32, place.word)
        {
            return Err(Halt::Violation(Kind::Assertion));
        }
        let at = Location {
            object: id,
            offset: offset as i32,
        };
        let latest = self.state.heap.read(at, place.word.bytes, blank)?;
        if is_client && reads && latest == Value::Undefined {
            return Err(Halt::Gap(Excess::ClientMemory));
        }
        let setting = &self.machine.setting;
        if writes
            && setting.reductions.fusion
            && !setting.assumptions.is_mutable(class, at.offset)
            && !self.state.heap.is_private(id)
            && self.state.is_initialised()
        {
            return Err(Halt::Learnt(Lesson::Mutable(class, at.offset)));
        }
        Ok(Target {
            at,
            word: place.word,
            blank,
            latest,
        })
    }

    /// Whether the access goes through a pointer that still has a tag in its low bits. A packed
    /// struct has fields at odd offsets too, but its layout names them.
    fn is_misaligned(&self, class: u32, displacement: i64, offset: i32, word: Word) -> bool {
        let layout = self.code.layout_of_class(class);
        let size = i32::from(word.bytes);
        matches!(size, 2 | 4 | 8)
            && displacement as i32 % size != 0
            && offset % size != 0
            && layout.is_none_or(|it| self.code.program.layouts[it].cell_at(offset).is_none())
    }

    pub(super) fn load(&mut self, words: &[(Local, Place)], order: Order) -> Result<(), Halt> {
        if let [(to, place)] = words
            && self.code.problem.forgives_loads()
            && let Some(object) = self
                .value(place.base)
                .object()
                .and_then(|id| self.state.heap.object(id))
            && (object.life, object.origin) == (Life::Free, Origin::Node)
        {
            self.put(*to, Value::Undefined);
            return Ok(());
        }
        if let ([(to, place)], None) = (words, self.machine.model) {
            self.put(
                *to,
                self.locate(*place, true, false)?
                    .latest
                    .convert(place.word)?,
            );
            return Ok(());
        }
        let targets: Targets = words
            .iter()
            .map(|it| self.locate(it.1, true, false))
            .try_collect()?;
        let reading = self.choose_sources(&targets, order, |_| true);
        let values = converted(&targets, &reading)?;
        self.commit_reads(&targets, &reading, order, false)?;
        for (&(to, _), value) in words.iter().zip(values) {
            self.put(to, value);
        }
        Ok(())
    }

    pub(super) fn store(&mut self, words: &[(Place, Operand)], order: Order) -> Result<(), Halt> {
        let is_wide = words.len() > 1;
        if order == Order::SeqCst || is_wide && order.is_atomic() {
            self.drain();
        }
        let mut stores = SmallVec::<[(Target, Value); 2]>::new();
        for &(place, value) in words {
            let target = self.locate(place, false, true)?;
            stores.push((target, self.value(value).convert(place.word)?));
        }
        (stores.iter())
            .try_for_each(|(target, value)| self.write(target, *value, order, None, is_wide))
    }

    /// `orders` are those of a success and of a failure.
    pub(super) fn cas(
        &mut self,
        words: &[CasWord],
        orders: [Order; 2],
        weak: bool,
    ) -> Result<bool, Halt> {
        self.drain();
        let (mut targets, mut expected, mut news) = (Targets::new(), Values::new(), Values::new());
        for word in words {
            targets.push(self.locate(word.place, true, true)?);
            expected.push(self.defined(word.expected)?.convert(word.place.word)?);
            news.push(self.value(word.new).convert(word.place.word)?);
        }
        // A stale store serves a failure, or a success that can be placed right after it.
        let may_succeed_stale = orders[0] != Order::SeqCst || orders[1] == Order::SeqCst;
        let suits = |reading: &Reading| {
            converted(&targets, reading).is_ok_and(|found| found != expected)
                || may_succeed_stale && reading.iter().all(|it| !it.is_taken)
        };
        let reading = self.choose_sources(&targets, orders[1], suits);
        let found = converted(&targets, &reading)?;
        let mut succeeds = true;
        for (&found, &expected) in found.iter().zip(&expected) {
            if found == Value::Undefined {
                return Err(Halt::Violation(Kind::Uninitialized));
            }
            succeeds &= self.compare(Comparison::Equal, found, expected)?;
        }
        succeeds = succeeds && !self.fails_spuriously(weak);
        self.commit_reads(&targets, &reading, orders[usize::from(!succeeds)], succeeds)?;
        for (at, word) in words.iter().enumerate() {
            match word.found {
                _ if succeeds => self.write(
                    &targets[at],
                    news[at],
                    orders[0],
                    Some(reading[at]),
                    words.len() > 1,
                )?,
                Some(local) => self.put(local, found[at]),
                None => {}
            }
        }
        Ok(succeeds)
    }

    fn fails_spuriously(&mut self, weak: bool) -> bool {
        let weak = weak && !self.machine.setting.scope.stops_at_cas;
        let left = &mut self.state.client.preemptions_left;
        let fails = weak
            && 1 == if *left == Some(0) {
                self.choices.forced(0)
            } else {
                self.choices.pick_rarely(2)
            };
        if fails {
            *left = left.map(|it| it - 1);
            self.pick = Some(Value::Int(0));
            self.machine.report.failed_spuriously = true;
        }
        fails
    }

    /// Returns what the place held.
    pub(super) fn update(
        &mut self,
        pc: Pc,
        place: Place,
        op: Option<Arithmetic>,
        operand: Value,
        order: Order,
    ) -> Result<Value, Halt> {
        self.drain();
        let target = self.locate(place, true, true)?;
        let source = self.choose_sources(&[target], order, |it| !it[0].is_taken)[0];
        let old = source.value.convert(place.word)?;
        let mut new = operand;
        if let Some(op) = op {
            let apply = |left, right| op.apply_wrapping(place.word, left, right);
            new = old.compute(op, operand, apply)?;
            self.watch_growth(pc, op, new)?;
        }
        self.replace(target, source, new.convert(place.word)?, order)?;
        Ok(old)
    }

    /// Reads and writes in one step.
    fn replace(
        &mut self,
        target: Target,
        source: Source,
        new: Value,
        order: Order,
    ) -> Result<(), Halt> {
        self.commit_reads(&[target], &[source], order, true)?;
        self.write(&target, new, order, Some(source), false)
    }

    /// A lock is an update that always reads the latest store.
    fn set_lock(&mut self, target: Target, count: i64, order: Order) -> Result<(), Halt> {
        self.replace(
            target,
            Source::latest(target.latest),
            Value::Int(count),
            order,
        )?;
        self.weak()
            .into_iter()
            .for_each(|it| it.1.keep_only_latest(target.at));
        Ok(())
    }

    /// The place of a lock, and what it holds.
    fn locate_lock(&mut self, place: Place) -> Result<(Target, i64), Halt> {
        self.drain();
        let target = self.locate(place, true, true)?;
        match target.latest {
            Value::Int(count) => Ok((target, Word::signed(place.word.bytes).wrap(count))),
            Value::Undefined => Err(Halt::Violation(Kind::Uninitialized)),
            _ => Err(Halt::Gap(Excess::MixedSizes)),
        }
    }

    /// Tells whether the thread gets the lock.
    pub(super) fn lock(
        &mut self,
        place: Place,
        mode: LockMode,
        weak: bool,
        waits: bool,
    ) -> Result<bool, Halt> {
        let (target, count) = self.locate_lock(place)?;
        let (is_free, taken) = match mode {
            LockMode::Exclusive => (count == 0, WRITER),
            LockMode::Shared => (count >= 0, count + 1),
        };
        if !is_free && waits {
            return Err(Halt::Blocked(Wait::Lock));
        } else if !is_free || self.fails_spuriously(weak) {
            self.commit_reads(
                &[target],
                &[Source::latest(target.latest)],
                Order::Relaxed,
                false,
            )?;
            return Ok(false);
        } else if taken > super::MAX_THREADS as i64 {
            return Err(Halt::Gap(Excess::Growth));
        }
        self.set_lock(target, taken, Order::Acquire)?;
        self.state.locks.push(HeldLock {
            thread: self.thread as u8,
            at: target.at,
            mode,
        });
        Ok(true)
    }

    pub(super) fn unlock(&mut self, place: Place) -> Result<(), Halt> {
        let (target, count) = self.locate_lock(place)?;
        let is_held = |it: &HeldLock| usize::from(it.thread) == self.thread && it.at == target.at;
        let held = self.state.locks.iter().position(is_held);
        (self.state.locks).remove(held.ok_or(Halt::Violation(Kind::Assertion))?);
        self.set_lock(target, (count - 1).max(0), Order::Release)
    }
}
