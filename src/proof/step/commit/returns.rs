//! The end of a call, or of `init`.

use super::LEAK;
use crate::ir::Operand;
use crate::proof::content::{self};
use crate::proof::domain::{
    Call, Flags, GLOBALS, Heap, Label, POOL, TICKET, UNBOUNDED, Value, View, leaks, without_order,
};
use crate::proof::model::{Atom, Bits, Filter, NodeSet};
use crate::proof::notes::Note;
use crate::proof::step::{Flow, Halt, Run, Sink, Stepper, thread_locals};
use crate::proof::strategy::Details;
use crate::spec::Codes;
use crate::verdict::Kind as Obligation;

impl<S: Sink> Stepper<'_, S> {
    pub(in crate::proof::step) fn finish_call(
        &mut self,
        run: &mut Run,
        code: Option<Operand>,
        value: Option<Operand>,
    ) -> Flow {
        let (plan, pc) = (self.plan, run.pc);
        let Some(operation) = plan.model().operation_at(pc) else {
            return self.finish_init(run);
        };
        let code = code
            .map(|it| self.defined(run, run.view.locals.eval(it)))
            .transpose()?;
        let number = self.sign_of_code(run, code, &operation.codes)?;
        self.order_return(run)?;
        self.commit(run, None)?;
        let value = value.map(|it| run.view.locals.eval(it));
        if let Some(value) = value.filter(|_| code.is_none()) {
            self.defined(run, value)?;
        }
        if plan.strategy.reading.is_some() && !run.view.call.has_other_key {
            let number = if code.is_some() {
                number
            } else {
                value.and_then(Value::int)
            };
            let method = operation.role.method();
            let is_intact = value.is_none_or(|it| !matches!(it, Value::Data { extension, .. } if Some(extension) != plan.goal.value_extension));
            let fits = |case: &crate::spec::Case| {
                run.view.call.fits(case, value) && (is_intact || !case.yields)
            };
            if !method.cases_for(&operation.codes, number).any(fits) {
                run.view.lost.details |= Details::VALUES;
                return Err(self.alarm(
                    run,
                    Obligation::NotLinearizable,
                    content::complaint(&run.view.call, method),
                ));
            }
            if run.view.call.done.is_none() {
                plan.notes.add(pc, Note::ReturnsUnchanged);
            }
        }
        self.note_kept_locks(run);
        if plan.model().is_last_call(pc) {
            self.check_last_duties(run)?;
            return Err(Halt::Over);
        }
        self.forget_call(&mut run.view);
        self.hand_over(run)
    }

    pub(in crate::proof::step) fn note_kept_locks(&self, run: &Run) {
        run.view.heap.nodes.iter().for_each(|node| {
            self.plan
                .notes
                .keep_locks(self.plan.held_locks(&node.label))
        });
    }

    /// A thread that ends must leave no node behind that it was to retire.
    fn check_last_duties(&self, run: &Run) -> Flow {
        let heap = &run.view.heap;
        let left = heap.ids().collect::<NodeSet>() - heap.linked(&self.plan.keepers);
        match self.plan.goal.options.checks.leaks
            && (leaks(heap, left, left) || heap.inside(POOL).any(Label::is_duty))
        {
            true => Err(self.alarm(run, Obligation::Leak, LEAK)),
            false => Ok(()),
        }
    }

    /// Splits the run until its code is one that is listed, or stands for its sign.
    fn sign_of_code(
        &mut self,
        run: &mut Run,
        code: Option<Value>,
        codes: &Codes,
    ) -> Flow<Option<i64>> {
        let (Some(Value::Number(symbol)), Codes::Code(listed)) = (code, codes) else {
            return match code {
                Some(Value::Int(_)) | None => Ok(code.and_then(Value::int)),
                _ if *codes == Codes::Silent => Ok(None),
                _ => Err(self.unsupported(run, "the proof cannot tell what this result means")),
            };
        };
        let mut cuts: Vec<i64> = listed
            .iter()
            .map(|it| it.0)
            .chain([0])
            .flat_map(|it| [it, it.saturating_add(1)])
            .collect();
        cuts.extend([-UNBOUNDED, UNBOUNDED]);
        cuts.sort_unstable();
        cuts.dedup();
        let (low, high) = run.view.heap.bounds.range(symbol);
        let ranges = cuts
            .windows(2)
            .map(|it| (it[0], if it[1] == UNBOUNDED { it[1] } else { it[1] - 1 }));
        let ranges: Vec<_> = ranges.filter(|it| it.0 <= high && low <= it.1).collect();
        self.split(run, ranges, |view, (low, high)| {
            view.heap.bounds.require_between(symbol, 0, low, high)
        })?;
        Ok(Some(run.view.heap.bounds.range(symbol).0))
    }

    /// Keys and values mean nothing to the next call.
    fn forget_call(&self, view: &mut View) {
        let plan = self.plan;
        view.call = Call::default();
        let live = plan.model().future.at(None);
        view.locals
            .0
            .retain(|entry| !live.of(entry.0).is_empty() || entry.0 == TICKET);
        // A flag that outlasts its call is no lock, and no reason to keep its node in sight.
        let named: NodeSet = view.locals.nodes().collect();
        for id in view.heap.ids().filter(|&id| !named.has(id)) {
            let label = &mut view.heap[id].label;
            let locks = plan.masks(label.family).locks;
            label.bits |= locks | locks.partners();
        }
        for value in view.locals.values_mut() {
            match value {
                Value::Data { witnessed, .. } => *witnessed = false,
                Value::Key(..) if !plan.strategy.shared_key => *value = Value::Unknown,
                _ => {}
            }
        }
        for label in view
            .heap
            .nodes
            .iter_mut()
            .map(|node| &mut node.label)
            .chain(&mut view.heap.summaries)
        {
            label.bits = without_order(plan, label.family, label.bits);
            label.flags |= Flags::UNWITNESSED;
            if plan.goal.adt.is_keyed() && label.successor != Filter::NONE {
                label.successor |= (!(Bits::AGE | Bits::SIDE)).filter();
            }
        }
    }

    fn finish_init(&mut self, run: &mut Run) -> Flow {
        let plan = self.plan;
        run.log.at.get_or_insert(run.pc);
        self.set_beacons(run)?;
        self.close_linked(run)?;
        self.update_back_links(run, true)?;
        if let Some(reading) = &plan.strategy.reading
            && reading.is_filled(&reading.items(plan, &run.view.heap), &run.view.heap)
                != Some(false)
        {
            return Err(self.alarm(
                run,
                Obligation::NotLinearizable,
                "the proof finds no reading of the heap under which it starts empty",
            ));
        }
        let globals = run.view.heap[GLOBALS].label.bits;
        let is_unclear = plan
            .model()
            .fields_of(0)
            .any(|it| plan.skeleton.meets(it.1.group) && !(globals & it.1.group).is_single());
        let lock = plan
            .strategy
            .section_lock
            .map(|it| &plan.model().fields[it]);
        if is_unclear
            || !plan.are_heads_apart(&run.view.heap)
            || lock.is_some_and(|it| !globals.meets(it.bit(Atom::Int(0))))
        {
            return Err(self.unsupported(
                run,
                "the proof cannot tell what the shared variables hold after `init`",
            ));
        }
        self.note_kept_locks(run);
        self.check_last_duties(run)?;
        if run.view.heap.has_cycle() {
            plan.notes.add(run.pc, Note::Tangles);
        }
        let mut nothing = Heap {
            nodes: run.view.heap.nodes[..1].into(),
            ..Heap::default()
        };
        nothing[GLOBALS].slots = Default::default();
        self.describe_strangers(run, &nothing);
        if plan.keeps(Details::PAIRS) {
            self.describe_pairs(run, &run.view.heap, NodeSet::default());
        }
        // The threads that follow have protected nothing, own nothing, and see all that `init` did.
        let view = &mut run.view;
        (view.pc, view.locals, view.anywhere) =
            (None, thread_locals(plan), plan.goal.watcher.initial());
        view.synchronisation = Default::default();
        let forget = |label: &mut Label| {
            let family = plan.model().family(label.family);
            let readers = plan
                .model()
                .fields_of(label.family)
                .fold(Bits::NONE, |all, it| all | it.1.reader);
            label.bits =
                (label.bits | family.owners | (family.owners | readers).partners()) - readers;
        };
        forget(&mut view.heap[GLOBALS].label);
        for label in view.heap.labels_mut() {
            forget(label);
            label.enter_sight(plan, view.anywhere);
            if plan.strategy.memory.is_weak() {
                label.flags -= Flags::UNSYNCHRONISED;
            }
        }
        self.hand_over(run)
    }
}
