//! The passes of the paper's route: elision support, no racy call, and no harmful ABA.
//!
//! The fixpoint covers all reuse, so it is a proof as it stands. These ask for more.

use std::time::Instant;

use super::domain::{Invariant, Kind as NodeKind, Label, Value, View};
use super::fixpoint::{Fixpoint, Obstacle};
use super::model::Uses;
use super::plan::Plan;
use super::step::{Flow, Fooled, Run, Runs, Sink, Stepper};
use crate::collections::Map;
use crate::ir::{Op, Operand, Pc};
use crate::observer::elision::{self, Support};
use crate::observer::{CallId, racy};
use crate::verdict::{Alarm, Effort, Kind};

/// The instructions that a retry may take on all its paths.
const MAX_RETRY: usize = 2_000;

pub(super) fn check(fixpoint: &Fixpoint<Plan<'_>>, effort: &mut Effort) -> Result<(), Box<Alarm>> {
    let plan = fixpoint.domain();
    let scheme = plan.goal.scheme;
    if !elision::is_supported(scheme) {
        let support = elision::check(scheme);
        let kind = if matches!(support, Support::Broken(_)) {
            Kind::Elision
        } else {
            Kind::Unsupported
        };
        return Err(Box::new(Alarm::new(kind, support.explain(scheme))));
    }
    let start = Instant::now();
    let invariant = fixpoint.invariant();
    let mut passes = Passes {
        plan,
        invariant,
        races: Map::default(),
        abas: 0,
    };
    let mut views = fixpoint
        .views()
        .iter()
        .enumerate()
        .filter(|_| plan.goal.frees);
    let failure = views.find_map(|(at, view)| {
        Some((
            at,
            Stepper::new(plan, &mut passes).transactions(view).err()?,
        ))
    });
    (effort.abas, effort.aba_time) = (passes.abas, start.elapsed());
    failure.map_or(Ok(()), |(at, obstacle)| {
        Err(Box::new(fixpoint.alarm_at(at, obstacle).alarm))
    })
}

struct Passes<'a> {
    plan: &'a Plan<'a>,
    invariant: &'a Invariant,
    races: Map<(CallId, Vec<bool>), bool>,
    /// How many fooled comparisons it has examined.
    abas: usize,
}

/// Takes nothing.
pub(super) struct Quiet<'a>(pub(super) &'a Invariant);

impl Sink for Quiet<'_> {
    fn view(&mut self, _: &View) {}

    fn invariant(&mut self) -> &Invariant {
        self.0
    }

    fn wants_views(&self) -> bool {
        false
    }
}

impl Passes<'_> {
    fn successors(&self, run: Box<Run>) -> Result<Runs, Obstacle> {
        let mut quiet = Quiet(self.invariant);
        let mut stepper = Stepper::new(self.plan, &mut quiet);
        stepper.single_step(run)?;
        Ok(stepper.pending)
    }

    fn check_call(
        &mut self,
        run: &Run,
        call: CallId,
        arguments: &[Operand],
    ) -> Result<(), Obstacle> {
        let is_invalid = |&argument: &Operand| {
            run.view
                .locals
                .eval(argument)
                .node()
                .is_some_and(|id| run.view.heap[id].label.may_be_freed())
        };
        let key = (call, arguments.iter().map(is_invalid).collect());
        let scheme = self.plan.goal.scheme;
        if *self
            .races
            .entry(key)
            .or_insert_with_key(|(call, invalid)| racy::may_race(scheme, *call, invalid))
        {
            return Err(self.plan.obstacle(
                Kind::PointerRace,
                run.pc,
                "this call may be racy: its pointer may be invalid",
            ));
        }
        Ok(())
    }

    fn check_comparison(&mut self, run: &Run, unequal: Pc) -> Result<(), Obstacle> {
        let mut probe = Box::new(run.clone());
        probe.fooled = Some(Vec::new());
        for outcome in self
            .successors(probe)?
            .iter()
            .filter(|outcome| outcome.pc != unequal)
        {
            for fooled in outcome.fooled.iter().flatten() {
                self.abas += 1;
                if !self.retry_catches_up(fooled, run.pc, unequal) {
                    let message = "a reused address may fool this comparison, and a retry would not end up the same";
                    return Err(self.plan.obstacle(Kind::HarmfulAba, run.pc, message));
                }
            }
        }
        Ok(())
    }

    /// Whether a thread that was not fooled, running alone and changing nothing, must come back to
    /// the comparison in the state of the one that was.
    fn retry_catches_up(&self, fooled: &Fooled, comparison: Pc, unequal: Pc) -> bool {
        let model = self.plan.model();
        let mut goal = fooled.honest.clone();
        goal.inherit(model, fooled.stale, fooled.valid);
        let mut honest = Run::new(self.plan, fooled.honest.clone(), unequal);
        for found in model.program.code[comparison].op.overwrites(1) {
            let offset = honest.view.locals.values().find_map(|it| match it {
                Value::Node(id, offset) if id == fooled.stale => Some(offset),
                _ => None,
            });
            honest
                .view
                .locals
                .set(found, Value::Node(fooled.valid, offset.unwrap_or(0)));
        }
        let mut pending = vec![honest];
        for _ in 0..MAX_RETRY {
            let Some(run) = pending.pop() else {
                return true;
            };
            let goes_on = match model.program.code[run.pc].op {
                _ if !run.log.is_empty() || run.is_crowded() => false,
                _ if run.pc == comparison => self.is_as_good(&run.view, &goal, comparison),
                Op::Return { .. } | Op::New { .. } | Op::Block => false,
                _ => self
                    .successors(run)
                    .map(|runs| pending.extend(runs))
                    .is_ok(),
            };
            if !goes_on {
                return false;
            }
        }
        false
    }

    /// The same live variables and private nodes, and at least the same frees allowed.
    fn is_as_good(&self, retried: &View, goal: &View, pc: Pc) -> bool {
        let live = self.plan.model().future.at(Some(pc));
        live.locals().all(
            |local| match (retried.locals.get(local), goal.locals.get(local)) {
                (Value::Data { .. }, Value::Data { .. }) => true,
                (ours, theirs @ Value::Node(id, _)) if ours == theirs => {
                    let (ours, theirs) = (&retried.heap[id], &goal.heap[id]);
                    let (more, less) = (ours.label.protection, theirs.label.protection);
                    let link_matters = ours.kind == NodeKind::Private
                        && live.of(local).intersects(Uses::LINK_READ | Uses::PUBLISHED);
                    less.in_use & !more.in_use | less.retired & !more.retired == 0
                        && (!link_matters || ours.to == theirs.to)
                }
                (ours, theirs) => ours == theirs,
            },
        )
    }
}

impl Sink for Passes<'_> {
    fn view(&mut self, _: &View) {}

    fn invariant(&mut self) -> &Invariant {
        self.invariant
    }

    fn wants_views(&self) -> bool {
        false
    }

    fn inspect(&mut self, run: &mut Run) -> Flow {
        match &self.plan.model().program.code[run.pc].op {
            Op::Invoke {
                call, arguments, ..
            } => Ok(self.check_call(run, *call, arguments)?),
            Op::Branch { no: unequal, .. }
            | Op::Cas {
                failure: unequal, ..
            } if run.view.heap.labels().any(Label::may_be_freed) => {
                Ok(self.check_comparison(run, *unequal)?)
            }
            _ => Ok(()),
        }
    }
}
