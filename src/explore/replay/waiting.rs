//! The end of an execution in which a call does not return: its last steps, their check, and who
//! waits for what.

use std::collections::BTreeMap;

use itertools::Itertools;

use super::world::{Location, Word};
use super::{End, Fault, Replay, reject, require};
use crate::explore::script::{Ending, Spin};
use crate::ir::{LockMode, Op, Type};
use crate::verdict::Kind;

/// A cause names at most so many places that a loop reads.
const MAX_PLACES: usize = 2;

impl Replay<'_> {
    /// Runs the ending, if the script has one. `checks_rounds` demands that each round leads back to
    /// its start, which a counter that nothing depends on would spoil.
    pub(super) fn run_ending(&mut self, ending: &Ending, checks_rounds: bool) -> Result<(), End> {
        let (kind, spins) = match ending {
            Ending::Fault => return Ok(()),
            Ending::Cycle(spin) => (Kind::NotLockFree, std::slice::from_ref(spin)),
            Ending::Deadlock(spins) => (Kind::Deadlock, &spins[..]),
        };
        let mut waits = Vec::new();
        for spin in spins {
            spin.approach.iter().try_for_each(|it| self.perform(it))?;
            self.cycle.get_or_insert(self.steps.len());
            waits.push(match spin.blocked {
                Some(thread) => self.attempt(spin, thread)?,
                None => self.go_round(spin, checks_rounds)?,
            });
        }
        let call = &self.calls[self.world.threads[self.thread].call].text;
        let waits = waits.join("; ");
        let (message, cause) = match kind {
            Kind::Deadlock => (
                format!("{call} can never return"),
                format!("{waits}; and no thread, old or new, can change that."),
            ),
            _ => (
                format!("{call} can run for ever while no call returns"),
                format!("{waits}, and no call returns for as long as no other thread runs."),
            ),
        };
        Err(End::Broken(Fault {
            kind,
            message,
            culprit: None,
            cause: Some(cause),
        }))
    }

    fn go_round(&mut self, spin: &Spin, is_checked: bool) -> Result<String, End> {
        let (start, before) = (self.steps.len(), self.signature());
        spin.round.iter().try_for_each(|it| self.perform(it))?;
        require(
            !is_checked || self.signature() == before,
            "a round does not lead back to its start",
        )?;
        let threads = (start..self.steps.len()).filter_map(|it| self.steps[it].thread);
        let threads = threads
            .sorted()
            .dedup()
            .map(|it| format!("T{it}"))
            .collect_vec();
        if threads.len() > 1 {
            return Ok(format!(
                "{} make each other start again",
                threads.join(" and ")
            ));
        }
        let places = self.awaited(start);
        if self.steps.len() == start {
            self.show_step("goes round its loop".to_owned());
            self.draw();
        }
        Ok(match places.is_empty() {
            true => format!(
                "T{} loops without reading anything that could end the loop",
                self.thread
            ),
            false => format!("T{} spins on {places}", self.thread),
        })
    }

    /// The places that the thread has read from that step on, with who wrote them. The last read is
    /// the likeliest to decide, and one that only `init` has written the least.
    fn awaited(&mut self, start: usize) -> String {
        let reads = self.notes[start..].iter().rev().flat_map(|note| &note.read);
        let changer = |at: &Location| {
            let changes = |step: &usize| {
                (self.notes[*step].wrote.iter())
                    .any(|it| it.at == *at && it.old.bits != it.new.bits)
            };
            (0..start)
                .rfind(changes)
                .filter(|&step| self.steps[step].thread != Some(0))
        };
        let places = reads
            .unique()
            .map(|at| (*at, changer(at)))
            .sorted_by_key(|it| it.1.is_none());
        let describe = |(at, step): (Location, Option<usize>)| {
            let place = self.world.place_name(at, None);
            let value = self.world.show(
                self.world.peek(at),
                self.world.type_at(at).unwrap_or(Type::Int),
            );
            match step {
                Some(step) => {
                    let cited = self.cite(step, "a thread waits for this to change");
                    format!(
                        "{place}, which {} set to {value} in {cited}",
                        self.who(step)
                    )
                }
                None => format!("{place}, which is {value}"),
            }
        };
        places.take(MAX_PLACES).map(describe).join(", and on ")
    }

    /// The thread tries its next step, and must find that it has to wait. Nothing of the try stays.
    fn attempt(&mut self, spin: &Spin, name: usize) -> Result<String, End> {
        let (start, before) = (self.steps.len(), self.world.clone());
        spin.round.iter().try_for_each(|it| self.perform(it))?;
        let thread = self
            .number_of(name)
            .and_then(|it| Some((it, self.world.threads[it].pc?)));
        let Some((thread, pc)) = thread else {
            return reject("an idle thread waits");
        };
        let instruction = &self.problem.program.code[pc];
        (self.thread, self.span) = (thread, instruction.span);
        let (text, wait) = match instruction.op {
            Op::Lock {
                place,
                mode,
                busy: None,
                ..
            } => {
                let (target, count) = self.locate_lock(place, "locks")?;
                require(
                    count < 0 || count > 0 && mode == LockMode::Exclusive,
                    "a thread waits for a free lock",
                )?;
                let text = format!("waits for {}", self.name_of(target));
                (text.clone(), text + &self.holder(target.at))
            }
            Op::Exit { .. } => ("waits for a grace period".to_owned(), self.open_section()?),
            Op::Block if instruction.atomic => {
                let text = "waits: the atomic block cannot end, so it does not happen".to_owned();
                match self.awaited(start) {
                    places if places.is_empty() => (text, "waits at an atomic block".to_owned()),
                    places => (text, format!("waits at an atomic block on {places}")),
                }
            }
            _ => return reject("a thread that is said to wait can go on"),
        };
        self.world = before;
        self.show_step(text);
        self.draw();
        Ok(format!("T{thread} {wait}"))
    }

    fn holder(&mut self, lock: Location) -> String {
        let threads = self.world.threads.iter().enumerate();
        let mut held = threads.flat_map(|(at, it)| it.locks.iter().map(move |held| (at, *held)));
        let Some((holder, (_, step))) = held.find(|it| it.1.0 == lock) else {
            return ", which is locked".to_owned();
        };
        let step = step.min(self.last());
        let at = self.cite(step, "the lock is still held at the end");
        match holder == self.thread {
            true => format!(", which it has held itself since {at}"),
            false => format!(", which {} has held since {at}", self.who(step)),
        }
    }

    fn open_section(&mut self) -> Result<String, End> {
        let dummy = self.world.threads[self.thread].awaits;
        let objections = dummy.map(|dummy| self.watchers.objections(&[], dummy));
        let Some(objection) = objections.as_ref().and_then(|all| all.first()) else {
            return reject("a thread waits for a grace period that is over");
        };
        Ok(
            match objection
                .since
                .map(|event| self.event_steps[event].min(self.last()))
            {
                Some(step) => {
                    let at = self.cite(step, "the section is still open at the end");
                    format!(
                        "waits for the end of the section that {} opened in {at}",
                        self.who(step)
                    )
                }
                None => "waits for a grace period that the scheme does not let end".to_owned(),
            },
        )
    }

    /// All that decides how the execution can go on, with nodes numbered as a walk meets them.
    fn signature(&self) -> Vec<String> {
        let world = &self.world;
        let mut order: Vec<usize> = (0..world.program.globals.len()).collect();
        let mut names: BTreeMap<usize, usize> = order.iter().map(|&it| (it, it)).collect();
        let mut describe = |word: Word, order: &mut Vec<usize>| match world.target(word) {
            None => format!("{:?}", word.bits),
            Some((object, offset)) => {
                let name = *names.entry(object).or_insert_with(|| {
                    order.push(object);
                    order.len() - 1
                });
                format!("{name}{offset:+} {:?}", word.bits.map(|bits| bits >> 48))
            }
        };
        let mut parts = Vec::new();
        for thread in &world.threads {
            parts.push(format!("{:?} {}", thread.pc, thread.call));
            for (local, words) in world.live_locals(thread, &self.liveness) {
                let is_read = thread.pc.is_none_or(|pc| self.liveness.is_live(pc, local));
                let words = words
                    .iter()
                    .filter(|_| is_read)
                    .sorted_by_key(|word| word.bits);
                parts.push(words.map(|&word| describe(word, &mut order)).join(" "));
            }
        }
        let mut done = 0;
        while let Some(&index) = order.get(done) {
            let object = &world.objects[index];
            parts.push(format!("{}", object.state.is_live()));
            let blank = object.zeroed.then_some(0);
            for (offset, cell) in object.cells.iter().filter(|cell| cell.1.1.bits != blank) {
                parts.push(format!("{offset}: {}", describe(cell.1, &mut order)));
            }
            done += 1;
        }
        parts
    }
}
