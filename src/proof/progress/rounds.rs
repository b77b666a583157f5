//! Follows a thread round a loop, once the effects that cease have done so.

use std::cell::Cell;
use std::hash::Hasher;
use std::sync::Mutex;

use super::loops::Edges;
use super::{Gap, Stall};
use crate::ir::Pc;
use crate::proof::analysis::after_effect;
use crate::proof::domain::{Effect, Invariant, View, matches};
use crate::proof::fixpoint::{Domain, Fact, Fixpoint, Obstacle, Output, Status};
use crate::proof::step::{Flow, Halt, Run, Sink, Stepper};
use crate::source::Span;

/// A view, and how often its thread has left the head of the loop.
#[derive(Clone)]
struct Counted(u8, View);

struct Rounds<'a> {
    stall: &'a Stall<'a>,
    body: &'a Edges,
    head: Pc,
    /// The rounds in which the thread may still act on what it saw earlier.
    stale: u8,
    later: Mutex<Edges>,
}

struct Follower<'a, 'b, 'c> {
    domain: &'c Rounds<'a>,
    out: &'c mut Output<'b, Rounds<'a>>,
    /// At the start of the step.
    rounds: u8,
    /// At its end, unless the thread has left the loop.
    outcome: Option<u8>,
}

/// The edges of the loop that a thread may take after it has gone round `stale` times.
pub(super) fn edges_after(
    stall: &Stall,
    (body, head): (&Edges, Pc),
    stale: u8,
    budget: &Cell<u64>,
) -> Result<Edges, Gap> {
    let mut fixpoint = Fixpoint::new(Rounds {
        stall,
        body,
        head,
        stale,
        later: Mutex::default(),
    });
    let status = fixpoint.advance(budget.get(), stall.limits);
    budget.set(budget.get().saturating_sub(fixpoint.work()));
    match status {
        Status::Closed => Ok(fixpoint
            .domain()
            .later
            .lock()
            .expect("no worker panics with the lock")
            .clone()),
        Status::Stopped(stop) => Err(Gap::Stopped(stop)),
        Status::Paused | Status::Failed(_) => Err(Gap::at(
            stall,
            head,
            "the proof cannot follow a thread round this loop",
        )),
    }
}

impl Follower<'_, '_, '_> {
    fn follow(&self, run: &mut Run) -> Flow {
        let domain = self.domain;
        run.rounds = run.rounds.max(self.rounds);
        if run.is_spurious
            || run.log.at.is_some_and(|pc| {
                domain.stall.ceased.contains(&pc)
                    && !domain.stall.plan.model().program.code[run.pc].atomic
            })
        {
            return Err(Halt::Over);
        }
        if let Some(from) = run.previous.take() {
            domain
                .body
                .contains(&(from, run.pc))
                .then_some(())
                .ok_or(Halt::Over)?;
            run.rounds = (run.rounds + u8::from(from == domain.head)).min(domain.stale + 1);
            if run.rounds > domain.stale {
                domain
                    .later
                    .lock()
                    .expect("no worker panics with the lock")
                    .insert((from, run.pc));
            }
        }
        Ok(())
    }
}

impl Sink for Follower<'_, '_, '_> {
    fn view(&mut self, view: &View) {
        self.outcome
            .inspect(|&rounds| self.out.view(&Counted(rounds, view.clone())));
    }

    fn invariant(&mut self) -> &Invariant {
        self.domain.stall.invariant
    }

    fn wants_views(&self) -> bool {
        self.outcome.is_some()
    }

    fn inspect(&mut self, run: &mut Run) -> Flow {
        self.follow(run)?;
        self.domain.stall.let_holders_finish(run)
    }

    fn finish(&mut self, run: &mut Run) {
        self.outcome = self.follow(run).ok().map(|()| run.rounds);
    }
}

impl Domain for Rounds<'_> {
    type View = Counted;
    type Effect = Effect;
    type Invariant = Invariant;

    fn start(&self, out: &mut Output<Self>) -> Result<(), Obstacle> {
        let is_inside = |view: &&View| {
            view.pc.is_some_and(|pc| {
                self.body
                    .range((pc, Pc::new(0))..)
                    .next()
                    .is_some_and(|edge| edge.0 == pc)
            })
        };
        self.stall
            .views
            .iter()
            .filter(is_inside)
            .for_each(|view| out.view(&Counted(0, view.clone())));
        self.stall
            .effects
            .iter()
            .for_each(|effect| out.effect(effect));
        Ok(())
    }

    fn step(
        &self,
        Counted(rounds, view): &Counted,
        out: &mut Output<Self>,
    ) -> Result<(), Obstacle> {
        Stepper::new(
            &self.stall.plan,
            &mut Follower {
                domain: self,
                out,
                rounds: *rounds,
                outcome: None,
            },
        )
        .transactions(view)
    }

    fn interfere(
        &self,
        Counted(rounds, view): &Counted,
        effect: &Effect,
        out: &mut Output<Self>,
    ) -> Result<(), Obstacle> {
        // The views that the loop starts from are closed under all effects already.
        if *rounds == 0 {
            return Ok(());
        }
        let (plan, mut sink) = (
            &self.stall.plan,
            Follower {
                domain: self,
                out,
                rounds: *rounds,
                outcome: Some(*rounds),
            },
        );
        matches(plan, view, effect, |heap, names| {
            after_effect(plan, view, effect, (heap, names), &mut sink)
        })
    }

    fn view_skeleton(&self, view: &Counted) -> u64 {
        self.stall.plan.view_skeleton(&view.1)
    }

    fn effect_skeleton(&self, effect: &Effect) -> u64 {
        self.stall.plan.effect_skeleton(effect)
    }

    fn view_span(&self, _: &Counted) -> Option<Span> {
        None
    }

    fn effect_span(&self, _: &Effect) -> Option<Span> {
        None
    }
}

impl Fact for Counted {
    fn hash_key(&self, hasher: &mut impl Hasher) {
        hasher.write_u8(self.0);
        self.1.hash_key(hasher);
    }

    fn same_key(&self, other: &Self) -> bool {
        self.0 == other.0 && self.1.same_key(&other.1)
    }

    fn covers(&self, other: &Self) -> bool {
        self.1.covers(&other.1)
    }

    fn join(&mut self, other: &Self) {
        self.1.join(&other.1);
    }

    fn bytes(&self) -> usize {
        self.1.bytes()
    }
}
