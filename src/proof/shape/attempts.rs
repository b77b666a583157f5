//! The search for a plan under which the fixpoint closes: the plain ones first, then those with a
//! tactic, then the best of all these with fine views.

use std::collections::VecDeque;
use std::sync::Arc;

use super::content::Content;
use super::facts::Facts;
use super::layout::{Layout, Shape};
use super::plan::{Choice, Guesses, Plan, Tactic};
use crate::ir::{Adt, Type};
use crate::limits::{Limits, Stop};
use crate::proof::client::Client;
use crate::proof::fixpoint::{Fixpoint, Status};
use crate::proof::value::Value;
use crate::verdict::{Alarm, Effort, Kind};

/// How many of the plans that got furthest are tried again with fine views.
const SECOND_CHANCES: usize = 3;

pub(in crate::proof) enum Outcome<'s, 'a> {
    Closed(&'s Fixpoint<Plan<'a>>),
    Paused,
    Failed(Alarm),
    Stopped(Stop),
}

pub(in crate::proof) struct Attempts<'a> {
    facts: Arc<Facts<'a>>,
    shapes: Vec<Shape>,
    guesses: Guesses,
    waiting: VecDeque<Choice<'a>>,
    running: Option<(Choice<'a>, Fixpoint<Plan<'a>>)>,
    /// The coarse plans that have failed, with the number of views that each had.
    failed: Vec<(usize, Choice<'a>)>,
    /// The alarm of the plan that got furthest.
    alarm: Option<Alarm>,
    #[cfg(test)]
    pub(super) tampering: crate::proof::Tampering,
}

impl<'a> Attempts<'a> {
    pub(in crate::proof) fn new(facts: Arc<Facts<'a>>, client: Option<Client<'a>>) -> Self {
        let shapes = Shape::candidates(facts.program, &facts.usage, &facts.writes);
        let mut waiting = VecDeque::new();
        for (at, shape) in shapes.iter().enumerate() {
            let layout = Arc::new(Layout::new(&facts, shape, client.as_ref(), false));
            let contents: Vec<Option<Content>> = match facts.adt {
                Adt::None => vec![None],
                _ => Content::candidates(&facts, &layout)
                    .into_iter()
                    .map(Some)
                    .collect(),
            };
            waiting.extend(contents.into_iter().map(|content| Choice {
                shape: at,
                layout: layout.clone(),
                content,
                client: client.clone(),
                tactic: Tactic::Plain,
                fine: false,
            }));
        }
        if client.is_none() {
            let with_tactics: Vec<Choice<'a>> = waiting.iter().flat_map(with_each_tactic).collect();
            waiting.extend(with_tactics);
        }
        Self {
            guesses: Guesses::new(facts.program),
            facts,
            shapes,
            waiting,
            running: None,
            failed: Vec::new(),
            alarm: None,
            #[cfg(test)]
            tampering: crate::proof::Tampering::default(),
        }
    }

    pub(in crate::proof) fn has_stumbled(&self) -> bool {
        // A wrong reading of the content fails sooner than this.
        const FAR: usize = 200;
        self.alarm
            .as_ref()
            .is_some_and(|alarm| alarm.effort.views > FAR)
    }

    pub(in crate::proof) fn effort(&self) -> Effort {
        let failed = self.alarm.as_ref().map(|alarm| alarm.effort);
        self.running
            .as_ref()
            .map(|running| running.1.effort())
            .or(failed)
            .unwrap_or_default()
    }

    pub(in crate::proof) fn advance(&mut self, mut work: u64, limits: &Limits) -> Outcome<'_, 'a> {
        loop {
            let Some((choice, mut fixpoint)) = self.running.take().or_else(|| self.next()) else {
                return Outcome::Failed(self.alarm.take().unwrap_or_else(no_content));
            };
            let done = fixpoint.work();
            let alarm = match fixpoint.advance(work, limits) {
                Status::Failed(alarm) => alarm,
                status => {
                    let (_, fixpoint) = self.running.insert((choice, fixpoint));
                    return match status {
                        Status::Closed => Outcome::Closed(fixpoint),
                        Status::Stopped(stop) => Outcome::Stopped(stop),
                        _ => Outcome::Paused,
                    };
                }
            };
            work = work.saturating_sub(fixpoint.work() - done);
            match fixpoint.domain().revised_guesses() {
                Some(guesses) => {
                    self.guesses = guesses;
                    self.waiting.push_front(choice);
                }
                None => self.give_up(choice, alarm),
            }
            // A plan that fails in `init` has never looked at the limits.
            if let Err(stop) = limits.check(0) {
                return Outcome::Stopped(stop);
            }
        }
    }

    fn next(&mut self) -> Option<(Choice<'a>, Fixpoint<Plan<'a>>)> {
        if self.waiting.is_empty() {
            self.refine();
        }
        let choice = self.waiting.pop_front()?;
        let plan = Plan::new(self.facts.clone(), choice.clone(), self.guesses.clone());
        #[cfg(test)]
        let plan = plan.tampered(self.tampering);
        Some((choice, Fixpoint::new(plan)))
    }

    fn give_up(&mut self, choice: Choice<'a>, alarm: Alarm) {
        let views = alarm.effort.views;
        let is_plain = choice.tactic == Tactic::Plain;
        if !choice.fine {
            self.failed.push((views, choice));
        }
        // That a tactic does not fit says nothing about the program.
        if self
            .alarm
            .as_ref()
            .is_none_or(|best| is_plain && views > best.effort.views)
        {
            self.alarm = Some(alarm);
        }
    }

    fn refine(&mut self) {
        let facts = &*self.facts;
        self.failed
            .sort_by_key(|failed| std::cmp::Reverse(failed.0));
        for (_, choice) in self.failed.drain(..).take(SECOND_CHANCES) {
            // Its attributes have the same bits as before, so the content still fits.
            let shape = &self.shapes[choice.shape];
            let layout = Layout::new(facts, shape, choice.client.as_ref(), true);
            self.waiting.push_back(Choice {
                layout: Arc::new(layout),
                fine: true,
                ..choice
            });
        }
    }
}

fn with_each_tactic<'a>(plain: &Choice<'a>) -> Vec<Choice<'a>> {
    const MAX_TACTICS: usize = 6;
    let slots = plain.layout.slots.iter().enumerate().filter(|&(at, slot)| {
        slot.written.at_all && plain.content.is_none_or(|content| !content.uses(at))
    });
    let tactics = slots.filter_map(|(at, slot)| match slot.ty {
        Type::Bool | Type::Int
            if slot.written.is_reset() && slot.written.is_owning(Value::Int(1)) =>
        {
            Some(Tactic::Sections(at))
        }
        Type::Pointer => Some(Tactic::Hint(at)),
        _ => None,
    });
    tactics
        .take(MAX_TACTICS)
        .map(|tactic| Choice {
            tactic,
            ..plain.clone()
        })
        .collect()
}

fn no_content() -> Alarm {
    Alarm::new(
        Kind::Unsupported,
        "no shared variable leads to a list, so the proof cannot tell what the content is",
    )
}
