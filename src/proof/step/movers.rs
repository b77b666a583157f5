//! Where a transaction ends.

use super::{Flow, Halt, Run, Sink, Stepper};
use crate::ir::{Op, Pc, Place};
use crate::observer::RETIRE;
use crate::proof::domain::{Kind, Value, is_ghost};
use crate::proof::fixpoint::{Fact, key_hash};
use crate::proof::model::Sort;
use crate::proof::notes::Note;
use crate::proof::watch::Mover;
use crate::proof::weak::may_race;

/// After this many instructions for one view, transactions end as soon as they may.
const FUSED_INSTRUCTIONS: usize = 2_000;

/// A walk that counts makes a new symbol in each round. With this many, it is a loop like any other.
const FUSED_SYMBOLS: usize = 8;

impl<S: Sink> Stepper<'_, S> {
    /// Whether the transaction ends before the run's next instruction.
    pub(super) fn ends_before(&mut self, run: &mut Run) -> Flow<bool> {
        let (pc, model) = (run.pc, self.plan.model());
        let is_init = model.operation_at(pc).is_none();
        let is_atomic = model.program.code[pc].atomic || self.plan.is_in_section(&run.view.heap);
        let mut is_long = self.count > FUSED_INSTRUCTIONS;
        let may_pause = model.is_loop_head[pc]
            && !model.program.code[pc].atomic
            && self.plan.pause_field().is_some();
        if model.is_loop_head[pc] {
            let must_go_on = is_init || is_atomic && !run.log.is_empty() && !may_pause;
            is_long |= self.pass_loop_head(run, must_go_on)?;
        }
        // No other thread sees a view inside an atomic block, so nothing may have been written yet.
        if is_init || is_atomic || is_long {
            return Ok(!is_init && is_long && (!is_atomic || run.log.is_empty() || may_pause));
        }
        let mover = self.mover(run);
        // A race shows when an effect meets a view that stands at the access.
        if mover == Mover::NEITHER && run.has_moved && may_race(self.plan, &run.view, pc) {
            return Ok(true);
        }
        // A leak shows only in a view, and a step that waits for ever leads to none.
        let may_wait =
            matches!(self.op(run), Op::Goto { .. } | Op::Lock { .. }) && mover == Mover::NEITHER;
        if may_wait && run.has_moved && self.plan.goal.options.checks.leaks {
            return Ok(true);
        }
        if run.pivot.is_some() && !mover.left {
            return Ok(true);
        }
        if !mover.right {
            run.pivot.get_or_insert(pc);
        }
        Ok(false)
    }

    /// Says whether the run has come round to here with the same small numbers. Ends it if another run
    /// has been in its state, and is as sure to end its transaction.
    fn pass_loop_head(&mut self, run: &mut Run, must_go_on: bool) -> Flow<bool> {
        let model = self.plan.model();
        let (live, instruction) = (model.future.at(Some(run.pc)), &model.program.code[run.pc]);
        run.view
            .locals
            .0
            .retain(|entry| !live.of(entry.0).is_empty() || is_ghost(entry.0));
        let digest = run
            .view
            .locals
            .values()
            .filter_map(Value::int)
            .fold(0_u16, |all, it| {
                all.wrapping_mul(31).wrapping_add(it as u16)
            });
        // A loop over a finite list has a way out from wherever it comes round to.
        let walks = || {
            model
                .hints
                .list_walks
                .iter()
                .filter(|it| it.span == instruction.span)
        };
        let is_finite = instruction.ghost
            && walks().next().is_some()
            && walks().all(|it| it.is_finite)
            && run.view.heap.bounds.symbols() < FUSED_SYMBOLS;
        let is_again = run.loop_heads.contains(&(run.pc, digest));
        // To end here, and not at the next access, lets all ways into the loop share their views.
        if (is_again
            || run.pivot.is_some()
                && run.has_moved
                && !is_finite
                && !instruction.atomic
                && model.reads_in_loop[run.pc])
            && !must_go_on
        {
            return Ok(true);
        }
        let is_repeated = is_finite || run.loop_heads.iter().any(|it| it.0 == run.pc);
        run.loop_heads
            .extend((!is_again && !is_finite).then_some((run.pc, digest)));
        // With nothing written, a run that goes round for ever matters only to progress.
        let may_be_lost = must_go_on || model.hints.is_only_safety && run.log.is_empty();
        let is_same = |other: &Run| {
            (
                other.pc,
                &other.log,
                other.writes,
                other.pivot.is_some(),
                other.rounds,
            ) == (
                run.pc,
                &run.log,
                run.writes,
                run.pivot.is_some(),
                run.rounds,
            ) && (may_be_lost || other.loop_heads == run.loop_heads)
                && other.is_spurious == run.is_spurious
                && other.view.same_key(&run.view)
                && other.view.heap == run.view.heap
                && other.view.anywhere == run.view.anywhere
                && other.view.synchronisation == run.view.synchronisation
        };
        if is_repeated {
            let hash = key_hash(&run.view) ^ run.pc.index() as u64;
            if self
                .looping
                .iter()
                .any(|other| other.0 == hash && is_same(&other.1))
            {
                if must_go_on && !is_finite && model.operation_at(run.pc).is_some() {
                    self.plan.notes.add(run.pc, Note::Spins);
                    self.require_end(run)?;
                }
                return Err(Halt::Over);
            }
            self.looping.push((hash, run.fork()));
        }
        Ok(false)
    }

    fn mover(&self, run: &Run) -> Mover {
        let (goal, code) = (&*self.plan.goal, &self.plan.model().program.code);
        match &code[run.pc].op {
            Op::Goto { next } if code[*next].atomic => Mover::NEITHER,
            Op::Load { words, .. } => self.mover_of_all(run, words.iter().map(|it| it.1), false),
            Op::Store { words, .. } => self.mover_of_all(run, words.iter().map(|it| it.0), true),
            Op::Update { place, .. } => self.mover_of_all(run, [*place].into_iter(), true),
            Op::Cas { .. } | Op::Lock { .. } | Op::Unlock { .. } => Mover::NEITHER,
            Op::New { .. } if goal.scheme.recycles => Mover::NEITHER,
            // An earlier free only adds errors and reuse, unless it is a pool's, which others read.
            Op::Delete { .. } | Op::Invoke { call: RETIRE, .. } if goal.scheme.recycles => {
                Mover::NEITHER
            }
            Op::Delete { .. } => Mover::LEFT,
            Op::Invoke { call, .. } if goal.scheme.waits.contains(call) => {
                let [own, retire] = [*call, RETIRE].map(|it| goal.watcher.movers[it].0);
                Mover {
                    left: own.left && retire.left,
                    right: false,
                }
            }
            Op::Invoke { call, .. } => goal.watcher.movers[*call].0,
            Op::Exit { .. } => self.mover_of_exit(run.pc),
            _ => Mover::BOTH,
        }
    }

    fn mover_of_exit(&self, pc: Pc) -> Mover {
        let goal = &self.plan.goal;
        goal.model.calls_before[&pc]
            .iter()
            .fold(Mover::BOTH, |all, &call| {
                let mover = goal.watcher.movers[call].1;
                Mover {
                    left: all.left && mover.left,
                    right: all.right && mover.right,
                }
            })
    }

    fn mover_of_all(&self, run: &Run, places: impl Iterator<Item = Place>, writes: bool) -> Mover {
        places
            .map(|place| self.mover_of_access(run, place, writes))
            .fold(Mover::BOTH, |all, it| Mover {
                left: all.left && it.left,
                right: all.right && it.right,
            })
    }

    fn mover_of_access(&self, run: &Run, place: Place, writes: bool) -> Mover {
        let plan = self.plan;
        let Some((id, field)) = self.find(run, place) else {
            return Mover::NEITHER;
        };
        let node = &run.view.heap[id];
        if node.kind == Kind::Private {
            return Mover::BOTH;
        }
        // Other threads only read a record, and take one that is not tracked to hold anything.
        let is_record =
            plan.masks(node.label.family).record_mark.is_some() && !plan.strategy.links.has(field);
        let is_unheard = || {
            plan.is_own_record(&node.label)
                && plan.is_blurrable(field)
                && !plan.strategy.memory.finds_races()
        };
        if is_record
            && node.label.is_claimed()
            && !plan.strategy.shares_records
            && !plan.goal.frees_records
            && (!writes || is_unheard())
        {
            return Mover::BOTH;
        }
        let is_ignored =
            plan.model().fields[field].sort == Sort::Ignored && !plan.strategy.memory.finds_races();
        // Writing one of several links changes how the others are held.
        let is_link = plan.has_several_links(node.label.family) && plan.strategy.links.has(field);
        let is_steady = !plan.strategy.mutable.has(field)
            || plan.strategy.links.has(field)
                && !plan.strategy.relinks_records
                && plan.is_marked_record(&node.label)
            || plan.is_blurred(&node.label, field)
                && matches!(self.op(run), Op::Load { words, .. } if words.len() == 1);
        if !is_ignored && (writes || is_link || !is_steady) {
            return Mover::NEITHER;
        }
        // The value is the same at any time, but the node may be freed by a later one.
        let is_global = matches!(run.view.locals.eval(place.base), Value::Int(_));
        if is_global || !plan.goal.frees || plan.is_guarded(&node.label) {
            Mover::BOTH
        } else {
            Mover::RIGHT
        }
    }
}
