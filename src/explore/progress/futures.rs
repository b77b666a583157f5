//! What each instruction may do in some future of a state. One that fails ends its path, since its
//! call then does not return.

use itertools::Itertools;

use super::vague::{FIRST_SUMMARY, Lost, Vague, is_summary};
use super::value_sets::{Config, Futures};
use crate::explore::machine::{Location, Origin};
use crate::explore::value::{ObjectId, Value, offset_of};
use crate::ir::{
    Allocation, Arithmetic, CasWord, Comparison, Local, LockMode, Op, Operand, Pc, Place, Word,
};
use crate::observer::RETIRE;

/// An index that is not known exactly is followed into an array of up to so many elements.
const MAX_INDICES: i64 = 256;

impl Config {
    fn value(&self, operand: Operand) -> Vague {
        match operand {
            Operand::Local(local) => self.registers[local.index()],
            Operand::Constant(constant) => Value::from(constant).into(),
        }
    }

    fn with(&self, local: Local, value: Vague) -> Self {
        let mut config = self.clone();
        config.registers[local.index()] = value;
        config
    }

    fn bit(&self) -> u32 {
        self.thread.map_or(0, |thread| 1 << thread)
    }

    /// `None` if the access fails.
    fn locate(&self, place: Place) -> Result<Option<Location>, Lost> {
        match self.value(place.base) {
            Vague::Exact(Value::Pointer(object, displacement)) => Ok(Some(Location {
                object,
                offset: (offset_of(displacement) as i32).wrapping_add(place.offset),
            })),
            Vague::Exact(Value::Int(_) | Value::Undefined) => Ok(None),
            _ => Err(Lost),
        }
    }
}

impl Futures<'_, '_> {
    pub(super) fn execute(&mut self, pc: Pc, config: Config) -> Result<(), Lost> {
        let instruction = &self.code.program.code[pc];
        let op = &instruction.op;
        // The ways out, if the registers stay as they are.
        let mut ways = [true; 2];
        let results = match *op {
            Op::Assign { to, value, .. } => Some((to, vec![config.value(value)])),
            Op::Convert {
                to, word, value, ..
            } => Some((to, vec![config.value(value).convert(word)?])),
            Op::Compute {
                to,
                op,
                word,
                left,
                right,
                ..
            } => {
                let result =
                    config
                        .value(left)
                        .compute(op, word, config.value(right), self.horizon)?;
                Some((to, Vec::from_iter(result)))
            }
            Op::Element {
                to,
                base,
                index,
                stride,
                length,
                ..
            } => Some((
                to,
                elements(config.value(base), config.value(index), stride, length)?,
            )),
            Op::Arbitrary { to, .. } => Some((to, vec![Vague::AnyNumber])),
            Op::New { to, allocation, .. } => Some((to, self.allocate(pc, allocation)?)),
            Op::Update {
                old,
                place,
                op,
                operand,
                ..
            } => Some((old, self.update(&config, place, op, operand)?)),
            Op::Load {
                ref words, next, ..
            } => {
                let values: Vec<_> = words
                    .iter()
                    .map(|word| self.read(&config, word.1))
                    .try_collect()?;
                self.assign_each(&config, words.iter().map(|word| word.0).zip(values), next);
                return Ok(());
            }
            Op::Cas {
                ref words,
                weak,
                success,
                failure,
                ..
            } => {
                return self.cas(&config, words, weak, [success, failure]);
            }
            Op::ListTake { to, some, none, .. } => {
                self.assign_each(
                    &config,
                    [(to, self.list_elements.clone())].into_iter(),
                    some,
                );
                self.go(config.with(to, Vague::UNDEFINED), Some(none));
                return Ok(());
            }
            Op::Return { .. } => {
                self.waiting &= !config.bit();
                self.go(config, None);
                return Ok(());
            }
            _ => {
                ways = self.act(&config, op, instruction.atomic)?;
                None
            }
        };
        for (next, _) in op.successors().zip(ways).filter(|way| way.1) {
            match results.clone() {
                Some(result) => self.assign_each(&config, [result].into_iter(), next),
                None => self.go(config.clone(), Some(next)),
            }
        }
        Ok(())
    }

    /// An instruction that writes no register. Tells which of its ways out it may take.
    fn act(&mut self, config: &Config, op: &Op, is_atomic: bool) -> Result<[bool; 2], Lost> {
        match *op {
            Op::Branch {
                test, left, right, ..
            } => return Ok(config.value(left).compare(test, config.value(right))),
            Op::Store { ref words, .. } => {
                for &(place, value) in words {
                    self.write(config, place, config.value(value))?;
                }
            }
            Op::Lock { place, mode, .. } => {
                let at = self.locate_lock(config, place)?;
                let blocks = |(index, lock): (usize, &crate::explore::machine::HeldLock)| {
                    let conflicts = mode == LockMode::Exclusive || lock.mode == LockMode::Exclusive;
                    Some(lock.at) == at && conflicts && !self.released.contains(&index)
                };
                let is_kept = self.state.locks.iter().enumerate().any(blocks);
                let may_vanish = at.is_some_and(|at| self.may_be_reset(at));
                return Ok([at.is_some() && (!is_kept || may_vanish), true]);
            }
            Op::Unlock { place, .. } => {
                let at = self.locate_lock(config, place)?;
                for (index, lock) in self.state.locks.iter().enumerate() {
                    if Some(lock.at) == at && Some(lock.thread) == config.thread {
                        self.changed |= self.released.insert(index);
                    }
                }
            }
            Op::Delete { pointer, .. } => {
                self.allow(config.value(pointer), |fate| &mut fate.deleted)
            }
            Op::Invoke {
                call,
                ref arguments,
                ..
            } => {
                if call == RETIRE {
                    self.allow(config.value(arguments[0]), |fate| &mut fate.retired);
                }
                self.note_call(config);
            }
            Op::Exit { .. } => {
                // Until it has passed this, a thread is still in the call that it was in.
                let is_first = self.callers & config.bit() == 0;
                let thread = config
                    .thread
                    .filter(|_| is_first)
                    .map(|at| self.state.threads[usize::from(at)]);
                if thread
                    .and_then(|it| it.awaits)
                    .is_some_and(|dummy| !self.may_be_freed(dummy))
                {
                    return Ok([false; 2]);
                }
                self.note_call(config);
            }
            Op::ListAdd { element, .. } => match config.value(element) {
                Vague::UNDEFINED => return Err(Lost),
                known if self.list_elements.contains(&known) => {}
                new => {
                    self.list_elements.push(new);
                    self.changed = true;
                }
            },
            Op::Block if !is_atomic => self.waiting &= !config.bit(),
            Op::Unsupported { .. } => return Err(Lost),
            _ => {}
        }
        Ok([true; 2])
    }

    fn locate_lock(&mut self, config: &Config, place: Place) -> Result<Option<Location>, Lost> {
        let at = config.locate(place)?;
        self.changed |= at.is_some_and(|at| self.locks.insert(at));
        Ok(at)
    }

    fn note_call(&mut self, config: &Config) {
        self.changed |= config.bit() & !self.callers != 0;
        self.callers |= config.bit();
    }

    /// Whether a lock may be freed by other means than an unlock: by a store, or with its object.
    fn may_be_reset(&self, at: Location) -> bool {
        let is_reused = self
            .objects
            .get(at.object.index())
            .is_some_and(|it| it.zeroed || it.wiped);
        is_reused || self.cells.get(&at).is_some_and(|cell| cell.1.len() > 1)
    }

    /// Goes on with each combination of values.
    fn assign_each(
        &mut self,
        config: &Config,
        choices: impl Iterator<Item = (Local, Vec<Vague>)>,
        next: Pc,
    ) {
        let mut configs = vec![config.clone()];
        for (local, values) in choices {
            let combinations = configs.iter().cartesian_product(values);
            configs = combinations
                .map(|(config, value)| config.with(local, value))
                .collect();
        }
        configs
            .into_iter()
            .for_each(|config| self.go(config, Some(next)));
    }

    /// What a cell holds without having been written, now or after an allocation.
    fn blanks(&self, at: Location, is_written_now: bool) -> Vec<Vague> {
        let program = &self.code.program;
        let blank = |zeroed| {
            if zeroed {
                Vague::number(0)
            } else {
                Vague::UNDEFINED
            }
        };
        if let Some(global) = at.object.global() {
            return Vec::from_iter(
                (!is_written_now).then(|| blank(program.globals[global].zeroed)),
            );
        } else if is_summary(at.object) {
            let site = (at.object.0 - FIRST_SUMMARY)
                .checked_sub(1)
                .map(|it| self.sites[usize::from(it)]);
            let is_zeroed = |pc: Pc| matches!(program.code[pc].op, Op::New { allocation, .. } if allocation.zeroed);
            return vec![blank(
                self.code.problem.scheme.recycles || site.is_some_and(is_zeroed),
            )];
        }
        let (object, fate) = (
            self.state.heap.objects[at.object.index()],
            self.objects[at.object.index()],
        );
        let blanks = [
            (!is_written_now, object.zeroed),
            (fate.zeroed, true),
            (fate.wiped, false),
        ];
        blanks
            .into_iter()
            .filter(|it| it.0)
            .map(|it| blank(it.1))
            .collect()
    }

    /// Cells that overlap in part would let a store change what another cell holds.
    fn check_size(&self, at: Location, word: Word) -> Result<(), Lost> {
        let overlaps = |(other, cell): (&Location, &(u16, _))| {
            other.object == at.object
                && other.offset < at.offset + i32::from(word.bytes)
                && at.offset < other.offset + i32::from(cell.0)
        };
        match self.cells.get(&at) {
            Some(cell) if cell.0 == word.bytes => Ok(()),
            None if !self.cells.iter().any(overlaps) => Ok(()),
            _ => Err(Lost),
        }
    }

    fn read(&mut self, config: &Config, place: Place) -> Result<Vec<Vague>, Lost> {
        let Some(at) = config.locate(place)? else {
            return Ok(Vec::new());
        };
        self.check_size(at, place.word)?;
        let is_written_now = self
            .state
            .heap
            .cells
            .iter()
            .any(|cell| cell.location() == at);
        let mut blanks = self.blanks(at, is_written_now);
        blanks.extend(self.locks.contains(&at).then_some(Vague::AnyNumber));
        let written = &self
            .cells
            .entry(at)
            .or_insert((place.word.bytes, Vec::new()))
            .1;
        // A summary may mix objects of several types, in which a pointer meets a narrow load.
        Ok((written.iter().chain(&blanks))
            .map(|it| it.convert(place.word).unwrap_or(Vague::AnyNumber))
            .collect())
    }

    fn write(&mut self, config: &Config, place: Place, value: Vague) -> Result<(), Lost> {
        if let Some(at) = config.locate(place)? {
            self.check_size(at, place.word)?;
            let value = value.convert(place.word)?;
            let values = &mut self
                .cells
                .entry(at)
                .or_insert((place.word.bytes, Vec::new()))
                .1;
            if !values.contains(&value) {
                values.push(value);
                self.changed = true;
            }
        }
        Ok(())
    }

    fn update(
        &mut self,
        config: &Config,
        place: Place,
        op: Option<Arithmetic>,
        operand: Operand,
    ) -> Result<Vec<Vague>, Lost> {
        let (olds, operand) = (self.read(config, place)?, config.value(operand));
        for &old in &olds {
            let new = op.map_or(Ok(Some(operand)), |op| {
                old.compute(op, place.word, operand, self.horizon)
            })?;
            new.map(|new| self.write(config, place, new)).transpose()?;
        }
        Ok(olds)
    }

    fn cas(
        &mut self,
        config: &Config,
        words: &[CasWord],
        weak: bool,
        ways: [Pc; 2],
    ) -> Result<(), Lost> {
        let (mut may_succeed, mut may_fail, mut founds) = (true, weak, Vec::new());
        for word in words {
            let expected = config.value(word.expected).convert(word.place.word)?;
            let mut values = self.read(config, word.place)?;
            let outcomes = |it: &Vague| it.compare(Comparison::Equal, expected);
            may_succeed &= values.iter().any(|it| outcomes(it)[0]);
            may_fail |= values.iter().any(|it| outcomes(it)[1]);
            values.retain(|it| weak || words.len() > 1 || outcomes(it)[1]);
            founds.extend(word.found.map(|found| (found, values)));
        }
        if may_succeed {
            for word in words {
                self.write(config, word.place, config.value(word.new))?;
            }
            self.go(config.clone(), Some(ways[0]));
        }
        if may_fail {
            self.assign_each(config, founds.into_iter(), ways[1]);
        }
        Ok(())
    }

    /// The summary of the instruction, and each object of the state that may be free.
    fn allocate(&mut self, pc: Pc, allocation: Allocation) -> Result<Vec<Vague>, Lost> {
        if !self.sites.contains(&pc) {
            self.sites.push(pc);
        }
        let site = self.sites.iter().take_while(|&&site| site != pc).count() + 1;
        let site = u16::try_from(site)
            .ok()
            .filter(|&it| it < FIRST_SUMMARY)
            .ok_or(Lost)?;
        let origin = if allocation.automatic {
            Origin::Automatic
        } else {
            Origin::Node
        };
        let known = self.state.heap.ids_where(|it| it.origin == origin);
        let pointer = |id| Vague::Exact(Value::Pointer(id, 0));
        let mut pointers = known
            .filter(|&id| self.may_be_freed(id))
            .map(pointer)
            .collect_vec();
        for &reused in &pointers {
            match allocation.zeroed {
                true => self.allow(reused, |fate| &mut fate.zeroed),
                false => self.allow(reused, |fate| &mut fate.wiped),
            }
        }
        pointers.push(pointer(ObjectId(FIRST_SUMMARY + site)));
        Ok(pointers)
    }
}

fn elements(
    base: Vague,
    index: Vague,
    stride: u32,
    length: Option<u32>,
) -> Result<Vec<Vague>, Lost> {
    let Some((mut low, mut high)) = index.range() else {
        return Ok(Vec::new());
    };
    if let Some(length) = length {
        (low, high) = (low.max(0), high.min(length.into()));
    }
    if high.saturating_sub(low) > MAX_INDICES {
        return Err(Lost);
    }
    let element = |index: i64| {
        let distance = Vague::number(index.wrapping_mul(stride.into()));
        base.compute(Arithmetic::Add, Word::ADDRESS, distance, 0)
    };
    (low..=high).map(element).flatten_ok().collect()
}
