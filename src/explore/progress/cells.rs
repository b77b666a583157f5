//! Memory in the analysis of all futures: a cell has the set of values that it may ever hold.

use itertools::Itertools;

use super::vague::{FIRST_SUMMARY, Lost, Vague, is_summary};
use super::value_sets::{Config, Futures};
use crate::explore::machine::{Location, Origin};
use crate::explore::value::{ObjectId, Value};
use crate::ir::{Allocation, Arithmetic, CasWord, Comparison, Op, Operand, Pc, Place, Word};

impl Futures<'_, '_> {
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

    pub(super) fn read(&mut self, config: &Config, place: Place) -> Result<Vec<Vague>, Lost> {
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

    pub(super) fn write(
        &mut self,
        config: &Config,
        place: Place,
        value: Vague,
    ) -> Result<(), Lost> {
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

    pub(super) fn update(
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

    pub(super) fn cas(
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
    pub(super) fn allocate(&mut self, pc: Pc, allocation: Allocation) -> Result<Vec<Vague>, Lost> {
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
