//! All the proofs that one verdict needs, in turn.

use super::fixpoint::Fixpoint;
use super::model::Model;
use super::plan::{Goal, Plan};
use super::reduce::{self, Reduced};
use super::search::{Maker, Outcome, Search};
use super::{findings, paper};
use crate::ir::Problem;
use crate::limits::{Limits, Stop};
use crate::verdict::{Alarm, Effort, Proof, Reuse};

#[derive(Debug)]
pub(crate) enum Progress {
    Paused,
    Proved(Proof),
    Failed(Alarm),
    Stopped(Stop),
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Settings {
    pub(crate) route: Option<Reuse>,
    pub(crate) budget: u64,
    pub(crate) wants_dump: bool,
}

pub(crate) struct Prover<'a> {
    search: Search<'a>,
    settings: Settings,
}

fn goal<'a>(problem: Problem<'a>, reduced: Reduced) -> Vec<Goal<'a>> {
    let Reduced { program, hints, conditions } = reduced.sliced(problem.options.memory);
    let model = Model::new(program, hints, problem.options.slots).ok();
    model.map(|model| Goal { conditions, ..Goal::new(model, problem.scheme, problem.options) }).into_iter().collect()
}

impl<'a> Prover<'a> {
    pub(crate) fn new(problem: Problem<'a>, settings: Settings) -> Self {
        let makers: Vec<(u32, Maker)> = vec![
            (0, Box::new(move || goal(problem, reduce::prepare(problem)))),
            (1, Box::new(move || goal(problem, reduce::prepare(problem).with_size()))),
        ];
        Self { search: Search::new(makers, settings.budget, settings.wants_dump), settings }
    }

    pub(crate) fn advance(&mut self, mut work: u64, limits: &Limits) -> Progress {
        match self.search.advance(&mut work, limits) {
            Outcome::Closed(fixpoint) => self.conclude(&fixpoint),
            Outcome::Paused => Progress::Paused,
            Outcome::Stopped(stop) => Progress::Stopped(stop),
            Outcome::Failed(failure) => Progress::Failed(failure.alarm),
        }
    }

    fn conclude(&self, fixpoint: &Fixpoint<Plan<'a>>) -> Progress {
        let (plan, mut effort) = (fixpoint.domain(), fixpoint.effort());
        let mut reuse = Reuse::All;
        if !plan.goal.adt.is_keyed() && paper::check(fixpoint, &mut effort).is_ok() {
            reuse = Reuse::One;
        }
        Progress::Proved(Proof { reuse: Some(reuse), effort, linearization_points: findings::linearization_points(plan), ..Proof::default() })
    }

    pub(crate) fn has_stumbled(&self) -> bool {
        self.search.stumble().is_some()
    }

    pub(crate) fn effort(&self) -> Effort {
        self.search.effort()
    }
}
