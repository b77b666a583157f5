//! The passes of the paper's route: no racy call, and no harmful ABA.

use super::effect::Effect;
use super::heap::Kind as NodeKind;
use super::label::FREED;
use super::plan::{Checked, Plan};
use super::step::{Fooled, Run, Sink};
use super::view::View;
use crate::collections::Map;
use crate::ir::{Op, Operand, Pc};
use crate::observer::{CallId, racy};
use crate::proof::value::Value;
use crate::verdict::Kind;

/// The instructions that a retry may take on all its paths.
const MAX_RETRY: usize = 2_000;

pub(super) struct Passes<'a, 'p> {
    plan: &'a Plan<'p>,
    races: Map<(CallId, Vec<bool>), bool>,
    /// How many fooled comparisons it has examined.
    pub(super) abas: usize,
}

impl<'a, 'p> Passes<'a, 'p> {
    pub(super) fn new(plan: &'a Plan<'p>) -> Self {
        Self {
            plan,
            races: Map::default(),
            abas: 0,
        }
    }

    pub(super) fn check(&mut self, view: &View) -> Checked<()> {
        self.plan.transactions(view, self)
    }

    fn check_call(&mut self, run: &Run, call: CallId, arguments: &[Operand]) -> Checked<()> {
        let is_invalid = |&argument: &Operand| match run.view.locals.eval(argument) {
            Value::Node(id) => run.view.heap[id].label.may(FREED),
            value => value == Value::Opaque,
        };
        let invalid: Vec<bool> = arguments.iter().map(is_invalid).collect();
        let scheme = self.plan.facts.scheme;
        let races = self
            .races
            .entry((call, invalid))
            .or_insert_with_key(|(call, invalid)| racy::may_race(scheme, *call, invalid));
        if *races {
            return Err(self.plan.obstacle(
                Kind::PointerRace,
                run.pc,
                "this call may be racy: its pointer may be invalid",
            ));
        }
        Ok(())
    }

    fn check_comparison(&mut self, run: &Run, unequal: Pc) -> Checked<()> {
        let mut probe = Box::new(run.clone());
        probe.fooled = Some(Vec::new());
        let mut outcomes = Vec::new();
        self.plan.execute(probe, &mut outcomes)?;
        for outcome in outcomes.iter().filter(|outcome| outcome.pc != unequal) {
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
        let mut goal = fooled.honest.clone();
        goal.heap[fooled.valid].label.watch &= goal.heap[fooled.stale].label.watch;
        goal.redirect_own(fooled.stale, fooled.valid);
        let mut pending = vec![Run::new(fooled.honest.clone(), unequal)];
        for _ in 0..MAX_RETRY {
            let Some(run) = pending.pop() else {
                return true;
            };
            let goes_on = match self.plan.facts.program.code[run.pc].op {
                _ if !run.log.is_empty() || run.is_crowded() => false,
                _ if run.pc == comparison => self.is_as_good(&run.view, &goal, comparison),
                Op::Return { .. } | Op::New { .. } | Op::Block => false,
                _ => self.plan.execute(run, &mut pending).is_ok(),
            };
            if !goes_on {
                return false;
            }
        }
        false
    }

    /// The same live variables and private nodes, and at least the same frees allowed.
    fn is_as_good(&self, retried: &View, goal: &View, pc: Pc) -> bool {
        let same_locals = self.plan.facts.usage.at(Some(pc)).locals().all(|local| {
            let (ours, theirs) = (retried.locals.get(local), goal.locals.get(local));
            ours == theirs
                || matches!(ours, Value::Data { .. }) && ours.impersonal() == theirs.impersonal()
        });
        let fates = self.plan.facts.usage.at(Some(pc));
        let mut named = goal
            .locals
            .0
            .iter()
            .filter_map(|&(local, value)| Some((fates.of(local), value.node()?)));
        same_locals
            && named.all(|(fate, id)| {
                let (ours, theirs) = (&retried.heap[id], &goal.heap[id]);
                let link_matters = ours.kind == NodeKind::Private
                    && fate & (crate::proof::fate::FOLLOWED | crate::proof::fate::PUBLISHED) != 0;
                fate == 0
                    || theirs.label.watch & !ours.label.watch == 0
                        && (!link_matters || ours.link == theirs.link)
            })
    }
}

impl Sink for Passes<'_, '_> {
    fn view(&mut self, _: &View) {}

    fn effect(&mut self, _: &Effect) {}

    fn wants_views(&self) -> bool {
        false
    }

    fn inspect(&mut self, run: &Run) -> Checked<()> {
        match &self.plan.facts.program.code[run.pc].op {
            Op::Invoke {
                call, arguments, ..
            } => self.check_call(run, *call, arguments),
            Op::Branch { no: unequal, .. }
            | Op::Cas {
                failure: unequal, ..
            } if run.view.sees_freed() => self.check_comparison(run, *unequal),
            _ => Ok(()),
        }
    }
}
