//! Follows threads that run alone, each to the end of its call.

use super::{Gap, Help, Runs};
use crate::ir::{Op, Operation, Pc};
use crate::proof::domain::{Effect, Invariant, View};
use crate::proof::fixpoint::{Domain, Fixpoint, Obstacle, Output, Status};
use crate::proof::notes::Note;
use crate::proof::plan::Plan;
use crate::proof::step::{Sink, Stepper};
use crate::source::Span;
use crate::verdict::Kind;

struct Solo<'a> {
    /// Its notes are those of these threads alone.
    plan: Plan<'a>,
    invariant: &'a Invariant,
    starts: &'a [View],
    /// What those that stand between calls invoke, if anything.
    operation: Option<&'a Operation>,
}

/// What comes of calls that all return.
pub(super) struct Returns {
    /// The threads after their calls.
    pub(super) views: Vec<View>,
    /// Some call may stop at an `assume` instead, or wait for its turn.
    pub(super) may_stop: bool,
    pub(super) may_change_nothing: bool,
}

impl Runs<'_> {
    /// `None` unless each of these threads, alone, gets to the end of its call.
    pub(super) fn alone(
        &self,
        starts: &[View],
        operation: Option<&Operation>,
    ) -> Result<Option<Returns>, Gap> {
        let mut fixpoint = Fixpoint::new(Solo {
            plan: self.plain_plan(),
            invariant: self.invariant,
            starts,
            operation,
        });
        match fixpoint.advance(self.budget, self.limits) {
            Status::Closed => {}
            Status::Stopped(stop) => return Err(Gap::Stopped(stop)),
            Status::Paused | Status::Failed(_) => return Ok(None),
        }
        let (plan, views) = (&fixpoint.domain().plan, fixpoint.views());
        let (idle, running): (Vec<View>, Vec<View>) =
            views.iter().cloned().partition(|it| it.pc.is_none());
        let runs = Runs {
            plan,
            views: &running,
            first_calls: operation.map(|it| (it, starts)),
            ..*self
        };
        let stops = |pc: Pc| {
            matches!(
                plan.model().program.code[pc].op,
                Op::Block | Op::Lock { .. }
            )
        };
        match runs.end(Kind::Deadlock, Help::None) {
            Ok(()) => Ok(Some(Returns {
                views: idle,
                may_stop: plan.notes.all(Note::Reached).any(stops),
                may_change_nothing: plan.notes.all(Note::ReturnsUnchanged).next().is_some(),
            })),
            Err(Gap::Obstacle(_)) => Ok(None),
            Err(stopped) => Err(stopped),
        }
    }
}

struct Relay<'a, 'b, 'c> {
    invariant: &'a Invariant,
    out: &'c mut Output<'b, Solo<'a>>,
}

impl Sink for Relay<'_, '_, '_> {
    fn view(&mut self, view: &View) {
        self.out.view(view);
    }

    fn invariant(&mut self) -> &Invariant {
        self.invariant
    }
}

impl Domain for Solo<'_> {
    type View = View;
    type Effect = Effect;
    type Invariant = Invariant;

    fn start(&self, out: &mut Output<Self>) -> Result<(), Obstacle> {
        let mut relay = Relay {
            invariant: self.invariant,
            out,
        };
        for view in self.starts {
            match (view.pc, self.operation) {
                (Some(_), _) => relay.view(view),
                (None, Some(operation)) => {
                    Stepper::new(&self.plan, &mut relay).call(view, operation)?
                }
                (None, None) => {}
            }
        }
        Ok(())
    }

    fn step(&self, view: &View, out: &mut Output<Self>) -> Result<(), Obstacle> {
        match view.pc {
            Some(_) => Stepper::new(
                &self.plan,
                &mut Relay {
                    invariant: self.invariant,
                    out,
                },
            )
            .transactions(view),
            None => Ok(()),
        }
    }

    fn interfere(&self, _: &View, _: &Effect, _: &mut Output<Self>) -> Result<(), Obstacle> {
        Ok(())
    }

    fn view_skeleton(&self, _: &View) -> u64 {
        0
    }

    fn effect_skeleton(&self, _: &Effect) -> u64 {
        0
    }

    fn view_span(&self, _: &View) -> Option<Span> {
        None
    }

    fn effect_span(&self, _: &Effect) -> Option<Span> {
        None
    }
}
