//! Loads, stores, exchanges and locks.

use smallvec::SmallVec;

use super::state::HeldLock;
use super::step::Run;
use super::{Code, Excess, Halt, Lesson, Life, Location, Origin, Wait};
use crate::explore::value::{Value, offset_of};
use crate::ir::{Arithmetic, CasWord, Comparison, Local, LockMode, Operand, Pc, Place, Word};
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

/// What a lock's place holds while a writer has it. Otherwise it counts the readers.
const WRITER: i64 = -1;

impl Run<'_, '_> {
    /// Checks an access. Nothing can go wrong with it afterwards.
    fn locate(&self, place: Place, reads: bool, writes: bool) -> Result<Target, Halt> {
        let (id, displacement) = match self.defined(place.base)? {
            Value::Pointer(id, displacement) => (id, displacement),
            Value::Int(_) => return Err(Halt::Violation(Kind::NullDereference)),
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

    fn write(&mut self, target: Target, value: Value) -> Result<(), Halt> {
        let heap = &mut self.state.heap;
        if let Some(pointee) = value
            .object()
            .filter(|_| !heap.is_private(target.at.object))
        {
            heap.publish(pointee);
        }
        Ok(heap.write(target.at, target.word.bytes, target.blank, value)?)
    }

    pub(super) fn load(&mut self, words: &[(Local, Place)]) -> Result<(), Halt> {
        let mut values = SmallVec::<[Value; 2]>::new();
        for &(_, place) in words {
            values.push(
                self.locate(place, true, false)?
                    .latest
                    .convert(place.word)?,
            );
        }
        for (&(to, _), value) in words.iter().zip(values) {
            self.put(to, value);
        }
        Ok(())
    }

    pub(super) fn store(&mut self, words: &[(Place, Operand)]) -> Result<(), Halt> {
        let mut stores = SmallVec::<[(Target, Value); 2]>::new();
        for &(place, value) in words {
            let target = self.locate(place, false, true)?;
            stores.push((target, self.value(value).convert(place.word)?));
        }
        (stores.into_iter()).try_for_each(|(target, value)| self.write(target, value))
    }

    pub(super) fn cas(&mut self, words: &[CasWord], weak: bool) -> Result<bool, Halt> {
        let mut targets = Targets::new();
        let mut news = SmallVec::<[Value; 2]>::new();
        for word in words {
            targets.push(self.locate(word.place, true, true)?);
            news.push(self.value(word.new).convert(word.place.word)?);
        }
        let mut succeeds = true;
        for (word, target) in words.iter().zip(&mut targets) {
            target.latest = target.latest.convert(target.word)?;
            if target.latest == Value::Undefined {
                return Err(Halt::Violation(Kind::Uninitialized));
            }
            let expected = self.defined(word.expected)?.convert(target.word)?;
            succeeds &= self.compare(Comparison::Equal, target.latest, expected)?;
        }
        succeeds = succeeds && !self.fails_spuriously(weak);
        for ((word, target), new) in words.iter().zip(targets).zip(news) {
            match word.found {
                _ if succeeds => self.write(target, new)?,
                Some(found) => self.put(found, target.latest),
                None => {}
            }
        }
        Ok(succeeds)
    }

    fn fails_spuriously(&mut self, weak: bool) -> bool {
        let fails = weak && self.choices.pick_rarely(2) == 1;
        if fails {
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
    ) -> Result<Value, Halt> {
        let target = self.locate(place, true, true)?;
        let old = target.latest.convert(place.word)?;
        let mut new = operand;
        if let Some(op) = op {
            let apply = |left, right| op.apply_wrapping(place.word, left, right);
            new = old.compute(op, operand, apply)?;
            self.watch_growth(pc, op, new)?;
        }
        self.write(target, new.convert(place.word)?)?;
        Ok(old)
    }

    /// The place of a lock, and what it holds.
    fn locate_lock(&self, place: Place) -> Result<(Target, i64), Halt> {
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
            return Ok(false);
        } else if taken > super::MAX_THREADS as i64 {
            return Err(Halt::Gap(Excess::Growth));
        }
        self.write(target, Value::Int(taken))?;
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
        self.write(target, Value::Int((count - 1).max(0)))
    }
}
