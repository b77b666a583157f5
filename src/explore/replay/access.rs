//! Loads, stores, exchanges and locks, on real addresses.

use itertools::Itertools;

use super::world::{Location, Sort, Word};
use super::{End, Replay, Write, reject, require};
use crate::explore::script::Pick;
use crate::ir::{self, Arithmetic, CasWord, Local, LockMode, Operand, Order, Place, Type};
use crate::verdict::{Kind, NodeState};

/// What a lock's place holds while a writer has it. Otherwise it counts the readers.
const WRITER: i64 = -1;

/// Addresses this near to zero come from a null pointer.
const NULL_PAGE: u64 = 4096;

/// A place that has been checked.
#[derive(Clone, Copy)]
pub(super) struct Target {
    pub(super) at: Location,
    pub(super) place: Place,
}

impl Replay<'_> {
    fn member_name(&self, place: Place) -> Option<&str> {
        Some(&self.problem.program.members[place.member?].name)
    }

    pub(super) fn name_of(&self, target: Target) -> String {
        self.world
            .place_name(target.at, self.member_name(target.place))
    }

    fn shown(&self, target: Target, word: Word) -> String {
        let member = target
            .place
            .member
            .map(|it| self.problem.program.members[it].ty);
        let ty = self.world.type_at(target.at).or(member);
        self.world.show(word, ty.unwrap_or(Type::Int))
    }

    pub(super) fn locate(&mut self, place: Place, verb: &str) -> Result<Target, End> {
        let bits = self.defined(place.base, &format!("{verb} through"))?;
        let base = self.word(place.base);
        let pointer = self.world.show(base, Type::Pointer);
        let Some((index, start)) = self.world.target(base) else {
            let field = self.member_name(place).map(|name| format!("->{name}"));
            let text = match bits.unsigned_abs() < NULL_PAGE {
                true => format!("{verb} NULL{}", field.unwrap_or_default()),
                false => format!("{verb} memory at {pointer}, which is no address"),
            };
            return self.fail(Kind::NullDereference, text, Some(base));
        };
        let offset = start + i64::from(place.offset);
        let at = Location {
            object: index,
            offset: offset as i32,
        };
        let target = Target { at, place };
        let (object, size) = (&self.world.objects[index], i64::from(place.word.bytes));
        let node = self.world.current_name(index);
        let is_misaligned = matches!(size, 2 | 4 | 8)
            && start % size != 0
            && offset % size != 0
            && self.world.type_at(at).is_none();
        let (kind, text) = if object.state == NodeState::Freed {
            let text = format!("{verb} {}, but {node} is freed", self.name_of(target));
            (Kind::UseAfterFree, text)
        } else if bits >> 48 != 0 || is_misaligned {
            (
                Kind::Assertion,
                format!("{verb} memory at {pointer}, which still has its tag"),
            )
        } else if object.sort != Sort::Client && (offset < 0 || offset + size > object.bytes) {
            (
                Kind::Assertion,
                format!("{verb} outside {node}, at offset {offset}"),
            )
        } else {
            return Ok(target);
        };
        self.fail(kind, text, Some(base))
    }

    /// What the place holds for this instruction, and the write that put it there.
    fn find(&mut self, target: Target) -> Result<(Word, Option<usize>), End> {
        self.note.read.push(target.at);
        let (word, source) = self.source(target.at)?;
        Ok((self.passed(word, target), source))
    }

    /// The word after it has gone through the place in this step.
    fn passed(&self, word: Word, target: Target) -> Word {
        Word {
            bits: word.bits.map(|bits| target.place.word.wrap(bits)),
            origin: (!self.is_ghost).then_some(self.steps.len()),
            ..word
        }
    }

    /// Returns the word, and the event under a weak memory.
    fn read(
        &mut self,
        target: Target,
        order: Order,
        is_locked: bool,
    ) -> Result<(Word, Option<usize>), End> {
        let (word, source) = self.find(target)?;
        Ok((word, self.note_read(target.at, source, order, is_locked)))
    }

    /// Returns the write in words. `read` is the event of the other half of an update.
    fn write(
        &mut self,
        target: Target,
        word: Word,
        order: Order,
        read: Option<usize>,
    ) -> Result<String, End> {
        let (at, size, new) = (
            target.at,
            target.place.word.bytes,
            self.passed(word, target),
        );
        let text = format!("{} = {}", self.name_of(target), self.shown(target, new));
        if !self.note_write(at, size, new, order, read)? {
            return Ok(text + self.delay_in_words());
        }
        self.commit(at, size, new);
        Ok(text)
    }

    /// Makes a word the latest at its place.
    pub(super) fn commit(&mut self, at: Location, size: u16, new: Word) {
        let old = self.world.peek(at);
        self.note.wrote.push(Write { at, old, new });
        let cells = &mut self.world.objects[at.object].cells;
        cells.retain(|&offset, cell| {
            offset + i32::from(cell.0) <= at.offset || at.offset + i32::from(size) <= offset
        });
        cells.insert(at.offset, (size, new));
    }

    pub(super) fn load(&mut self, words: &[(Local, Place)], order: Order) -> Result<(), End> {
        if let [(to, place)] = words
            && self.problem.forgives_loads()
            && let Some(node) = self.world.node_of(self.word(place.base))
            && (
                self.world.objects[node].state,
                self.world.objects[node].sort,
            ) == (NodeState::Freed, Sort::Node)
        {
            self.set(*to, Word::default());
            self.tell(format!(
                "reads anything from {}, which is freed",
                self.world.current_name(node)
            ));
            return Ok(());
        }
        let targets: Vec<_> = words
            .iter()
            .map(|it| self.locate(it.1, "reads"))
            .try_collect()?;
        let mut texts = Vec::new();
        for (&(to, _), target) in words.iter().zip(targets) {
            let word = self.read(target, order, false)?.0;
            self.set(to, word);
            texts.push(format!(
                "{}: {}",
                self.name_of(target),
                self.shown(target, word)
            ));
        }
        self.tell(format!("reads {}", texts.join(", ")));
        Ok(())
    }

    pub(super) fn store(&mut self, words: &[(Place, Operand)], order: Order) -> Result<(), End> {
        let targets: Vec<_> = words
            .iter()
            .map(|it| self.locate(it.0, "writes"))
            .try_collect()?;
        let write = |(word, target): (&(Place, Operand), _)| {
            self.write(target, self.word(word.1), order, None)
        };
        let texts: Vec<_> = words.iter().zip(targets).map(write).try_collect()?;
        self.tell(format!("writes {}", texts.join(", ")));
        Ok(())
    }

    /// `orders` are those of a success and of a failure.
    pub(super) fn cas(
        &mut self,
        words: &[CasWord],
        orders: [Order; 2],
        weak: bool,
        pick: Option<Pick>,
    ) -> Result<bool, End> {
        let locate = |it: &CasWord| self.locate(it.place, "runs a CAS on");
        let targets: Vec<_> = words.iter().map(locate).try_collect()?;
        let (mut founds, mut mismatch, mut fooled) = (Vec::new(), None, None);
        for (word, &target) in words.iter().zip(&targets) {
            let (found, source) = self.find(target)?;
            let name = self.name_of(target);
            if found.bits.is_none() {
                self.note_read(target.at, source, orders[1], true);
                let text = format!("runs a CAS on {name}, which is undefined");
                return self.fail(Kind::Uninitialized, text, Some(found));
            }
            let expected = word
                .place
                .word
                .wrap(self.defined(word.expected, "runs a CAS that expects")?);
            let [actual, due] = [found, self.word(word.expected)].map(|it| self.shown(target, it));
            if found.bits != Some(expected) {
                mismatch.get_or_insert(format!("CAS fails: {name} is {actual}, not {due}"));
            } else if let Some(object) = self.is_fooled(found, self.word(word.expected)) {
                fooled = Some((object, format!("finds {due} equal to {actual} and ")));
            }
            founds.push((found, source));
        }
        if mismatch.is_none() && pick.is_some() {
            require(weak, "a strong CAS fails for no reason")?;
            mismatch = Some("CAS fails spuriously".to_owned());
        }
        let order = orders[usize::from(mismatch.is_some())];
        let read =
            |(target, found): (&Target, &(_, _))| self.note_read(target.at, found.1, order, true);
        let reads = targets.iter().zip(&founds).map(read).collect_vec();
        if let Some(text) = mismatch {
            for (word, (found, _)) in words.iter().zip(founds) {
                word.found.inspect(|&local| self.set(local, found));
            }
            self.tell(text);
            return Ok(false);
        }
        let write = |(word, target, read): (&CasWord, _, _)| {
            self.write(target, self.word(word.new), order, read)
        };
        let texts: Vec<_> = itertools::izip!(words, targets, reads)
            .map(write)
            .try_collect()?;
        let (object, finding) = fooled.unzip();
        (self.note.is_cas, self.note.fooled) = (true, object);
        self.tell(format!(
            "CAS {}sets {}",
            finding.unwrap_or_default(),
            texts.join(", ")
        ));
        Ok(true)
    }

    /// The object, if two equal pointers are to different lives of it.
    pub(super) fn is_fooled(&self, left: Word, right: Word) -> Option<usize> {
        (self.world.node_of(left)).filter(|_| left.generation != right.generation)
    }

    /// Returns what the place held.
    pub(super) fn update(
        &mut self,
        place: Place,
        op: Option<Arithmetic>,
        operand: Operand,
        order: Order,
    ) -> Result<Word, End> {
        let target = self.locate(place, "updates")?;
        let (old, read) = self.read(target, order, true)?;
        let new = match op {
            Some(op) => {
                let apply = |left, right| op.apply_wrapping(place.word, left, right);
                self.compute(op, old, self.word(operand), apply)?
            }
            None => self.word(operand),
        };
        let text = self.write(target, new, order, read)?;
        self.tell(format!(
            "sets {text}, and reads {}",
            self.shown(target, old)
        ));
        Ok(old)
    }

    /// The place of a lock, and what it holds.
    pub(super) fn locate_lock(&mut self, place: Place, verb: &str) -> Result<(Target, i64), End> {
        let target = self.locate(place, verb)?;
        let word = self.find(target)?.0;
        match word.bits {
            Some(bits) => Ok((target, ir::Word::signed(place.word.bytes).wrap(bits))),
            None => {
                let text = format!("{verb} {}, which is undefined", self.name_of(target));
                self.fail(Kind::Uninitialized, text, Some(word))
            }
        }
    }

    /// Tells whether the thread gets the lock. `way_out` says, if it has one, whether it is weak.
    pub(super) fn lock(
        &mut self,
        place: Place,
        mode: LockMode,
        way_out: Option<bool>,
        pick: Option<Pick>,
    ) -> Result<bool, End> {
        let (target, count) = self.locate_lock(place, "locks")?;
        let name = self.name_of(target);
        let (is_free, taken, manner) = match mode {
            LockMode::Exclusive => (count == 0, WRITER, ""),
            LockMode::Shared => (count >= 0, count + 1, " for reading"),
        };
        let text = match (is_free, pick, way_out) {
            (true, None, _) => {
                self.set_lock(target, taken, Order::Acquire)?;
                let held = (target.at, self.steps.len());
                self.world.threads[self.thread].locks.push(held);
                self.tell(format!("locks {name}{manner}"));
                return Ok(true);
            }
            (false, _, Some(_)) => format!("finds {name} locked"),
            (true, _, Some(true)) => format!("fails spuriously to lock {name}"),
            _ => return reject("a thread does not wait for a lock"),
        };
        self.read(target, Order::Relaxed, true)?;
        self.tell(text);
        Ok(false)
    }

    fn set_lock(&mut self, target: Target, count: i64, order: Order) -> Result<(), End> {
        let read = self.read(target, order, true)?.1;
        self.write(target, count.into(), order, read).map(drop)
    }

    pub(super) fn unlock(&mut self, place: Place) -> Result<(), End> {
        let (target, count) = self.locate_lock(place, "unlocks")?;
        let name = self.name_of(target);
        let locks = &mut self.world.threads[self.thread].locks;
        let Some(held) = locks.iter().position(|lock| lock.0 == target.at) else {
            let text = format!("unlocks {name}, which it does not hold");
            return self.fail(Kind::Assertion, text, None);
        };
        locks.remove(held);
        self.set_lock(target, (count - 1).max(0), Order::Release)?;
        self.tell(format!("unlocks {name}"));
        Ok(())
    }
}
