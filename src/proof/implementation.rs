//! The proof of an implementation: one fixpoint for each observer and valuation.

use std::sync::Arc;

use rayon::prelude::*;

use super::client::Client;
use super::fixpoint::{Domain, Fixpoint, Status};
use super::flow::Flow;
use super::notes::{Note, Notes};
use super::pairs::Pairs;
use super::shape::{Attempts, Facts, Outcome};
use super::{Progress, Prover, SAFETY};
use crate::ir::Program;
use crate::limits::Limits;
use crate::observer::Scheme;
use crate::source::Diagnostic;
use crate::verdict::{Alarm, Effort, Kind, Proof};

const SECOND_OPINION: u64 = 600_000;

/// How many valuations advance side by side. It is fixed, so that nothing depends on the jobs.
const GROUP: usize = 4;

/// Proves that an implementation obeys `scheme`, when clients use slots `0..slots`.
pub(crate) fn implementation_prover<'a>(
    program: &'a Program,
    scheme: &'a Scheme,
    slots: u32,
) -> Box<dyn Prover + 'a> {
    Box::new(ImplementationProver::new(program, scheme, slots))
}

enum Attempt<'a> {
    /// For the last few valuations that wait, in their order, with how the last turn of each ended.
    Pairs(Vec<(Fixpoint<Pairs<'a>>, Status)>),
    Shapes(Box<Attempts<'a>>),
}

struct ImplementationProver<'a> {
    program: &'a Program,
    scheme: &'a Scheme,
    /// The valuations that have no proof yet, the current one last. `None` if there are too many.
    waiting: Option<Vec<Client<'a>>>,
    running: Option<Attempt<'a>>,
    /// Whether the domain of pairs is still worth trying.
    tries_pairs: bool,
    /// A forbidden free that the pairs have found, and the work that the shapes may still spend on
    /// showing it to be a false alarm.
    doubted: Option<(Alarm, u64)>,
    closed: Effort,
    warnings: Vec<Diagnostic>,
}

impl<'a> ImplementationProver<'a> {
    fn new(program: &'a Program, scheme: &'a Scheme, slots: u32) -> Self {
        Self {
            program,
            scheme,
            waiting: Client::all(scheme, slots),
            running: None,
            tries_pairs: true,
            doubted: None,
            closed: Effort::default(),
            warnings: Vec::new(),
        }
    }

    fn begin(&self, waiting: &[Client<'a>], current: &Client<'a>) -> Attempt<'a> {
        let size = if self.tries_pairs { GROUP } else { 0 };
        let mut group: Vec<_> = (waiting.iter().rev().take(size))
            .map_while(|client| Pairs::new(self.program, self.scheme, client.clone()))
            .map(|pairs| (Fixpoint::new(pairs), Status::Paused))
            .collect();
        group.reverse();
        if group.is_empty() {
            let facts = Arc::new(Facts::new(self.program, self.scheme));
            Attempt::Shapes(Box::new(Attempts::new(facts, Some(current.clone()))))
        } else {
            Attempt::Pairs(group)
        }
    }

    /// Gives each open fixpoint a turn, and closes the valuations that are done, in their order.
    /// Says how the first one that is not done stands.
    fn advance_group(
        &mut self,
        group: &mut Vec<(Fixpoint<Pairs<'a>>, Status)>,
        work: u64,
        limits: &Limits,
    ) -> Status {
        let is_open = |status: &Status| matches!(status, Status::Paused);
        let open = group.iter().filter(|member| is_open(&member.1)).count();
        let share = work.div_ceil(open.max(1) as u64);
        (group.par_iter_mut().with_max_len(1))
            .filter(|member| is_open(&member.1))
            .for_each(|(fixpoint, status)| *status = fixpoint.advance(share, limits));
        while let Some((fixpoint, _)) = group.pop_if(|member| matches!(member.1, Status::Closed)) {
            self.close(&fixpoint, &fixpoint.domain().notes);
        }
        group.last_mut().map_or(Status::Closed, |member| {
            std::mem::replace(&mut member.1, Status::Paused)
        })
    }

    fn close<D: Domain>(&mut self, fixpoint: &Fixpoint<D>, notes: &Notes) {
        self.closed.views += fixpoint.views().len();
        self.closed.effects += fixpoint.effects().len();
        self.warnings = notes.warnings(self.program, &Flow::new(self.program));
        if notes.all(Note::Disposes).next().is_none() {
            self.warnings.push(Diagnostic::new(
                "no execution frees anything, so the implementation is safe but useless",
            ));
        }
        self.waiting.as_mut().map(Vec::pop);
    }

    fn proof(&mut self) -> Proof {
        let obligations = [
            "no free that the observers forbid",
            "no free of an address that is not retired",
        ];
        Proof {
            effort: self.closed,
            obligations: obligations
                .iter()
                .chain(&SAFETY)
                .map(|&phrase| phrase.to_owned())
                .collect(),
            warnings: std::mem::take(&mut self.warnings),
            ..Proof::default()
        }
    }
}

impl Prover for ImplementationProver<'_> {
    fn advance(&mut self, work: u64, limits: &Limits) -> Progress {
        loop {
            let Some(waiting) = &self.waiting else {
                let message =
                    "an observer tracks too many threads, addresses or numbers for a proof";
                return Progress::Failed(Alarm::new(Kind::Unsupported, message));
            };
            let Some(current) = waiting.last() else {
                return Progress::Proved(self.proof());
            };
            let running = self.running.take();
            let mut attempt = running.unwrap_or_else(|| self.begin(waiting, current));
            let allowance = self
                .doubted
                .as_ref()
                .map_or(work, |doubted| doubted.1.min(work));
            let progress = match &mut attempt {
                Attempt::Pairs(group) => match self.advance_group(group, work, limits) {
                    Status::Closed => continue,
                    Status::Failed(alarm) => {
                        self.tries_pairs = false;
                        self.doubted =
                            (alarm.kind == Kind::ForbiddenFree).then_some((alarm, SECOND_OPINION));
                        continue;
                    }
                    Status::Paused => Progress::Paused,
                    Status::Stopped(stop) => Progress::Stopped(stop),
                },
                Attempt::Shapes(attempts) => match attempts.advance(allowance, limits) {
                    Outcome::Closed(fixpoint) => {
                        self.close(fixpoint, &fixpoint.domain().notes);
                        continue;
                    }
                    Outcome::Failed(alarm) => Progress::Failed(alarm),
                    Outcome::Paused => Progress::Paused,
                    Outcome::Stopped(stop) => Progress::Stopped(stop),
                },
            };
            self.running = Some(attempt);
            return match (progress, self.doubted.take()) {
                (Progress::Paused, Some((alarm, left))) if left > allowance => {
                    self.doubted = Some((alarm, left - allowance));
                    Progress::Paused
                }
                (Progress::Paused | Progress::Failed(_), Some((alarm, _))) => {
                    Progress::Failed(alarm)
                }
                (progress, _) => progress,
            };
        }
    }

    fn has_stumbled(&self) -> bool {
        !self.tries_pairs
    }

    fn effort(&self) -> Effort {
        let running = match &self.running {
            Some(Attempt::Pairs(group)) => {
                (group.last().map(|member| member.0.effort())).unwrap_or_default()
            }
            Some(Attempt::Shapes(attempts)) => attempts.effort(),
            None => Effort::default(),
        };
        Effort {
            views: self.closed.views + running.views,
            effects: self.closed.effects + running.effects,
            ..running
        }
    }
}
