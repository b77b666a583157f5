//! What each instruction may do in some future of a state. One that fails ends its path, since its
//! call then does not return.

use itertools::Itertools;

use super::vague::{Lost, Vague};
use super::value_sets::{Config, Futures};
use crate::explore::machine::{HeldLock, Location};
use crate::explore::value::{Value, offset_of};
use crate::ir::{Arithmetic, Local, LockMode, Op, Operand, Pc, Place, Word};
use crate::observer::RETIRE;

/// An index that is not known exactly is followed into an array of up to so many elements.
const MAX_INDICES: i64 = 256;

impl Config {
    pub(super) fn value(&self, operand: Operand) -> Vague {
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
    pub(super) fn locate(&self, place: Place) -> Result<Option<Location>, Lost> {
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
                let blocks = |(index, lock): (usize, &HeldLock)| {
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
    pub(super) fn assign_each(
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
