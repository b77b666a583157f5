//! The proof of a data structure, and the two routes for reuse.

use std::sync::Arc;
use std::time::Instant;

use super::aba::Passes;
use super::attempts::{Attempts, Outcome};
use super::facts::Facts;
use super::plan::Plan;
use crate::ir::{Adt, Program};
use crate::limits::Limits;
use crate::observer::Scheme;
use crate::observer::elision::{self, Support};
use crate::proof::fixpoint::Fixpoint;
use crate::proof::{Progress, Prover};
use crate::verdict::{Alarm, Effort, Kind, Reuse};

/// Proves a data structure, on the given route if there is one.
pub(crate) fn structure_prover<'a>(
    program: &'a Program,
    scheme: &'a Scheme,
    route: Option<Reuse>,
) -> Box<dyn Prover + 'a> {
    let attempts = Attempts::new(Arc::new(Facts::new(program, scheme)), None);
    Box::new(StructureProver {
        attempts,
        scheme,
        route,
    })
}

#[cfg(test)]
pub(crate) fn tampered_prover<'a>(
    program: &'a Program,
    scheme: &'a Scheme,
    tampering: crate::proof::Tampering,
) -> Box<dyn Prover + 'a> {
    let mut attempts = Attempts::new(
        Arc::new(Facts::new(program, scheme).tampered(tampering)),
        None,
    );
    attempts.tampering = tampering;
    Box::new(StructureProver {
        attempts,
        scheme,
        route: Some(Reuse::All),
    })
}

struct StructureProver<'a> {
    attempts: Attempts<'a>,
    scheme: &'a Scheme,
    route: Option<Reuse>,
}

impl Prover for StructureProver<'_> {
    fn advance(&mut self, work: u64, limits: &Limits) -> Progress {
        match self.attempts.advance(work, limits) {
            Outcome::Closed(fixpoint) => conclude(fixpoint, self.route),
            Outcome::Paused => Progress::Paused,
            Outcome::Stopped(stop) => Progress::Stopped(stop),
            Outcome::Failed(alarm) => match elision::check(self.scheme) {
                support @ Support::Broken(_) => {
                    let direct = format!("The direct route fails too: {}", alarm.message);
                    let message = format!("{}\n{direct}", support.explain(self.scheme));
                    Progress::Failed(Alarm {
                        kind: Kind::Elision,
                        message,
                        ..alarm
                    })
                }
                _ => Progress::Failed(alarm),
            },
        }
    }

    fn has_stumbled(&self) -> bool {
        self.attempts.has_stumbled()
    }

    fn effort(&self) -> Effort {
        self.attempts.effort()
    }
}

/// The fixpoint covers all reuse, so it is a proof as it stands. The paper's route asks for more.
fn conclude(fixpoint: &Fixpoint<Plan<'_>>, route: Option<Reuse>) -> Progress {
    let plan = fixpoint.domain();
    let mut effort = fixpoint.effort();
    let mut reuse = route.unwrap_or(if plan.facts.adt == Adt::Set {
        Reuse::All
    } else {
        Reuse::One
    });
    if reuse == Reuse::One {
        match paper_passes(fixpoint, &mut effort) {
            Ok(()) => {}
            Err(alarm) if route.is_some() => return Progress::Failed(Alarm { effort, ..*alarm }),
            Err(_) => reuse = Reuse::All,
        }
    }
    Progress::Proved(crate::verdict::Proof {
        effort,
        ..plan.proof(reuse)
    })
}

fn paper_passes(fixpoint: &Fixpoint<Plan<'_>>, effort: &mut Effort) -> Result<(), Box<Alarm>> {
    let plan = fixpoint.domain();
    let scheme = plan.facts.scheme;
    if !elision::is_supported(scheme) {
        let support = elision::check(scheme);
        let kind = if matches!(support, Support::Broken(_)) {
            Kind::Elision
        } else {
            Kind::Unsupported
        };
        return Err(Box::new(Alarm::new(kind, support.explain(scheme))));
    }
    if !plan.facts.frees {
        return Ok(());
    }
    let start = Instant::now();
    let mut passes = Passes::new(plan);
    let mut views = fixpoint.views().iter().enumerate();
    let failure = views.find_map(|(at, view)| {
        passes
            .check(view)
            .err()
            .map(|obstacle| fixpoint.alarm_at(at, obstacle))
    });
    effort.abas = passes.abas;
    effort.aba_time = start.elapsed();
    failure.map_or(Ok(()), |alarm| Err(Box::new(alarm)))
}
