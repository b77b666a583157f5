//! The proof of a structure, with the reductions that may help it.

use super::{Closed, Proved, Prover, only_sc, unsupported};
use crate::proof::clock::{Clock, Failure};
use crate::proof::model::Sort;
use crate::proof::notes::Note;
use crate::proof::reduce::Reduced;
use crate::proof::search::{Maker, TACTIC};
use crate::proof::strategy::{Details, Precision, Strategy};
use crate::proof::weak::{self, Mode};
use crate::proof::{findings, paper};
use crate::spec::Adt;
use crate::verdict::{Alarm, Effort, Reuse};

impl<'a> Prover<'a> {
    pub(super) fn structure(&self, clock: &mut Clock) -> Result<Proved, Failure> {
        let goal = self
            .goal(self.prepared.clone(), Mode::Sc)
            .map_err(unsupported)?;
        let counts = goal.adt != Adt::None
            && goal
                .model
                .fields_of(0)
                .any(|it| it.1.sort == Sort::Number && !it.1.is_tag);
        let with_size = || self.goal(self.prepared.clone().with_size(), Mode::Sc).ok();
        let mut makers: Vec<(u32, Maker)> = Vec::new();
        makers.extend(counts.then(|| (1, Box::new(|| with_size().into_iter().collect()) as Maker)));
        let mut offer =
            |rank: u32, is_likely: bool, reduce: Box<dyn FnOnce(Reduced) -> Option<Reduced>>| {
                let make = move || {
                    let goal =
                        reduce(self.prepared.clone()).and_then(|it| self.goal(it, Mode::Sc).ok());
                    goal.into_iter().collect()
                };
                makers.extend(is_likely.then(|| (rank, Box::new(make) as Maker)));
            };
        // A ghost pointer may keep a node in reach that the program has lost.
        let allows_ghost_pointers = !goal.options.checks.leaks;
        offer(
            1,
            allows_ghost_pointers,
            Box::new(Reduced::with_early_links),
        );
        offer(
            1,
            goal.adt != Adt::None && allows_ghost_pointers,
            Box::new(Reduced::with_boxes_inside),
        );
        offer(1, allows_ghost_pointers, Box::new(Reduced::with_baton));
        offer(
            1,
            goal.adt == Adt::Queue && goal.model.fields_of(0).any(|it| it.1.is_lock),
            Box::new(|it| Some(it.with_pauses())),
        );
        let doubly_linked = goal
            .model
            .families
            .iter()
            .find(|it| it.recursive.iter().count() == 2);
        let offsets: Vec<i64> = doubly_linked
            .iter()
            .flat_map(|it| it.recursive.iter())
            .map(|it| goal.model.fields[it].offset)
            .collect();
        for &offset in offsets.iter().rev() {
            offer(2, true, Box::new(move |it| Some(it.with_back_link(offset))));
        }
        offer(
            TACTIC - 1,
            goal.adt.is_sequence(),
            Box::new(|it| Some(it.with_requests())),
        );
        let mut closed = self.search().among(goal, makers).run(clock)?;
        if !self.problem.options.no_wrap
            && closed
                .domain()
                .notes
                .all(Note::NarrowCounter)
                .next()
                .is_some()
        {
            closed = self.without_wrapping(
                &closed,
                with_size().filter(|_| counts && closed.domain().size_field().is_none()),
                clock,
            )?;
        }
        let plan = closed.domain();
        let weak = self.under_weak_memory(plan.model(), clock, |mode, clock| {
            let hints = &plan.model().hints;
            if let Some(subject) = hints.only_sc {
                return Err(only_sc(subject));
            }
            if hints.has_packed_tags && matches!(mode, Mode::Causal | Mode::CausalTso) {
                return Err(unsupported("the proof follows a tag in a pointer only where all accesses to it are seq_cst"));
            }
            let strategy = Strategy {
                memory: weak::Argument::new(mode),
                ..plan.strategy.clone()
            };
            let closed = self
                .search()
                .bounded_by(closed.work())
                .resuming(plan.goal.clone(), strategy)
                .run(clock)?;
            findings::check_causal_order(closed.domain())?;
            Ok(closed)
        })?;
        let closed = weak.unwrap_or(closed);
        let mut proof = findings::proof(&closed)?;
        proof.reuse = Some(self.route(&closed, &mut proof.effort)?);
        proof.obligations = findings::obligations(self.problem, proof.reuse);
        let (proved, checks) = (
            self.with_progress(proof, &closed, clock)?,
            self.problem.options.checks,
        );
        if proved.livelock.is_none() && (proved.deadlock.is_none() || !checks.deadlock) {
            return Ok(proved);
        }
        // Progress may rest on how flags go together, which safety did not need.
        let plan = closed.domain();
        let flags = plan
            .model()
            .fields
            .iter_enumerated()
            .filter(|it| it.1.sort == Sort::Small);
        let mut strategy = Strategy {
            memory: weak::Argument::default(),
            ..plan.strategy.clone()
        };
        strategy.precision.join(Precision {
            fields: flags.map(|it| it.0).collect(),
            details: Details::NEIGHBOURS,
        });
        match self
            .search()
            .bounded_by(closed.work())
            .resuming(plan.goal.clone(), strategy)
            .run(clock)
        {
            Ok(finer) => self.with_progress(proved.proof, &finer, clock),
            Err(Failure::Alarm(_)) => Ok(proved),
            Err(other) => Err(other),
        }
    }

    /// The fixpoint covers all reuse, so it is a proof as it stands. The paper's route asks for more.
    fn route(&self, closed: &Closed, effort: &mut Effort) -> Result<Reuse, Failure> {
        let goal = &closed.domain().goal;
        let is_open = goal.adt.is_keyed() || goal.scheme.recycles;
        if self
            .settings
            .route
            .unwrap_or(if is_open { Reuse::All } else { Reuse::One })
            == Reuse::All
        {
            return Ok(Reuse::All);
        }
        match paper::check(closed, effort) {
            Ok(()) => Ok(Reuse::One),
            Err(alarm) if self.settings.route.is_some() => Err(Failure::Alarm(Box::new(Alarm {
                effort: *effort,
                ..*alarm
            }))),
            Err(_) => Ok(Reuse::All),
        }
    }
}
