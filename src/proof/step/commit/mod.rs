//! The end of a transaction: its writes are judged, and become an effect.

mod returns;

use super::access::Location;
use super::reshape::note_reshaping;
use super::{Flow, Halt, Run, Sink, Stepper};
use crate::ir::{Op, Pc};
use crate::proof::content::{self, Step};
use crate::proof::domain::{
    Call, Effect, GLOBALS, Heap, Id, Kind, MAX_EFFECT_NODES, Normalised, POOL, TICKET, Target,
    Value, View, depersonalise, is_member, loosened, loosened_inside, normalise, symbol_of,
};
use crate::proof::fixpoint::Obstacle;
use crate::proof::model::{Atom, Bits, FieldSet, NodeSet, Sort, Uses};
use crate::proof::notes::Note;
use crate::proof::plan::Plan;
use crate::proof::strategy::Details;
use crate::spec::Change;
use crate::verdict::Kind as Obligation;

const LEAK: &str = "a node that is neither retired nor deleted may be out of reach from here on";

/// Hands over the normal forms of a view that an effect, or a step that ends at `from`, has led to.
pub(in crate::proof) fn emit(
    plan: &Plan,
    view: &mut View,
    from: Option<Pc>,
    sink: &mut impl Sink,
) -> Result<(), Obstacle> {
    let is_keyed = content::takes_key(plan, view.pc);
    if let Some(pc) = view.pc.filter(|_| plan.model().hints.request.is_some()) {
        let noticed = content::notice_service(plan, view, plan.inserts_at(view.pc));
        noticed.map_err(|message| Obstacle {
            lost: view.lost,
            ..plan.obstacle(Obligation::NotLinearizable, pc, message)
        })?;
    }
    let mut hand_over = |view: &mut View| {
        if !content::agrees_with_size(plan, &mut view.heap) {
            return Ok(());
        }
        content::observe(plan, view, is_keyed, None);
        let (at, lost) = (
            view.pc.or(from).unwrap_or(plan.model().program.init),
            view.lost,
        );
        let (kind, message) = match normalise(plan, view) {
            Normalised::Done => {
                sink.view(view);
                return Ok(());
            }
            Normalised::Empty => return Ok(()),
            Normalised::TooLarge => (
                Obligation::Unsupported,
                "a thread needs to tell too many nodes apart here",
            ),
            Normalised::Leaks => (Obligation::Leak, LEAK),
        };
        Err(Obstacle {
            lost,
            ..plan.obstacle(kind, at, message)
        })
    };
    match &plan.strategy.reading {
        Some(reading) if plan.goal.adt.is_keyed() && (is_keyed || plan.strategy.shared_key) => {
            if view.call.is_watching() || plan.strategy.shared_key {
                content::settle(plan, reading, view, &mut hand_over)
            } else if content::learn_order(plan, &mut view.heap) {
                hand_over(view)
            } else {
                Ok(())
            }
        }
        _ => hand_over(view),
    }
}

impl<S: Sink> Stepper<'_, S> {
    /// Ends the run.
    pub(super) fn hand_over(&mut self, run: &mut Run) -> Flow {
        self.sink.finish(run);
        if self.sink.wants_views() {
            emit(self.plan, &mut run.view, Some(run.pc), self.sink)
                .map_err(|obstacle| Halt::Alarm(Box::new(obstacle)))?;
        }
        Err(Halt::Over)
    }

    /// Leaves the thread at `next`, or between calls.
    pub(super) fn commit(&mut self, run: &mut Run, next: Option<Pc>) -> Flow {
        let (plan, model) = (self.plan, self.plan.model());
        self.set_beacons(run)?;
        self.set_pause(run)?;
        self.close_linked(run)?;
        self.update_back_links(run, false)?;
        let is_keyed = content::takes_key(plan, Some(run.pc));
        if let Some(lock) = plan
            .strategy
            .section_lock
            .filter(|_| !plan.is_in_section(&run.view.heap))
        {
            let lock = &model.fields[lock];
            run.view.heap[GLOBALS]
                .label
                .bits
                .set(lock.group, lock.bit(Atom::Int(0)));
        }
        // A call with no view must not stay posted. The step's own writes may yet serve it.
        let is_over = next.is_none() || matches!(self.op(run), Op::Block);
        if is_over && run.log.is_empty() {
            self.withdraw(run)?;
        }
        if let Some(at) = run.log.at {
            let mut before = run.log.undo(&run.view.heap, model);
            self.check_foreign_links(run, &before)?;
            content::observe(plan, &mut run.view, is_keyed, Some(&before));
            let has_changed = self.linearize(run, &before, at)?;
            self.notice_service(run)?;
            if is_over {
                self.withdraw(run)?;
            }
            if has_changed || model.hints.request.is_some() {
                before = run.log.undo(&run.view.heap, model);
            }
            let ticket = run.view.locals.get(TICKET);
            self.draw_ticket(run, &before)?;
            let claims_unlinked = self.claim(run, &before, next);
            self.check_adrift(run, &before)?;
            self.describe_strangers(run, &before);
            if plan.keeps(Details::PAIRS) {
                self.describe_pairs(run, &before, before.linked(&plan.roots));
            }
            note_reshaping(plan, run, &before, at);
            let ticket = if let Value::Number(symbol) = ticket {
                symbol
            } else {
                0
            };
            if !self.is_silent(run)
                && let Some(effect) = Effect::new(plan, before, &run.view.heap, &run.log, ticket)
            {
                if effect.before.nodes.len() > MAX_EFFECT_NODES {
                    return Err(self.unsupported(
                        run,
                        "this step touches too many nodes for the proof to follow",
                    ));
                }
                self.announce(
                    run,
                    Effect {
                        claims_unlinked,
                        writes: run.writes,
                        ..effect
                    },
                );
            }
        }
        run.view.pc = next;
        if content::observe(plan, &mut run.view, is_keyed, None)
            && let Some(pivot) = run.pivot
        {
            plan.notes.add(pivot, Note::Observes);
        }
        Ok(())
    }

    fn announce(&mut self, run: &Run, effect: Effect) {
        let plan = self.plan;
        if let (Some(change), Some(invariant)) = (effect.shared_move, self.sink.contribution()) {
            for record in plan
                .tracked_records(&run.view.heap)
                .filter(|record| !record.is_claimed())
            {
                invariant.add_permit((change, record.bits));
            }
        }
        self.sink.effect(&effect);
    }

    /// Whether the step only writes to the thread's own record, of which no other view knows
    /// anything that it could change.
    fn is_silent(&self, run: &Run) -> bool {
        let (plan, heap) = (self.plan, &run.view.heap);
        run.log.fresh.is_empty()
            && run.log.entries.iter().all(|entry| {
                let label = &heap[entry.node].label;
                let masks = plan.masks(label.family);
                let written = entry.mask
                    - plan.model().family(label.family).owners
                    - plan.model().family(label.family).owners.partners();
                plan.is_own_record(label)
                    && masks
                        .record_mark
                        .is_some_and(|mark| !entry.fields.has(mark))
                    && entry.fields.iter().all(|field| {
                        matches!(plan.model().fields[field].sort, Sort::Small | Sort::Key)
                            && !plan.is_raced(field)
                            && (!plan.strategy.shares_records
                                || plan.model().fields[field].owner.is_empty())
                    })
                    && masks.blurred.covers(label.bits & written)
                    && entry.disposal.is_none()
            })
    }

    fn set_beacons(&mut self, run: &mut Run) -> Flow {
        let plan = self.plan;
        for id in run.view.heap.ids() {
            let Some(node) = Some(run.view.heap[id]).filter(|it| it.kind == Kind::Published) else {
                continue;
            };
            for &(bit, group, root) in &plan.masks(node.label.family).beacons {
                if node.label.may(bit) && (run.log.fresh.has(id) || run.log.wrote(id, group)) {
                    // The rule must come out the same for every state that the view stands for.
                    if !node.label.must(group, bit) {
                        return Err(self.unsupported(
                            run,
                            "the proof cannot tell whether this is a tracked node",
                        ));
                    }
                    let field = &plan.model().fields[root];
                    let Atom::Node(offset) = field.atom(field.pointers) else {
                        continue;
                    };
                    self.write(
                        run,
                        Location {
                            node: GLOBALS,
                            field: root,
                        },
                        Value::Node(id, offset),
                        false,
                    )?;
                }
            }
        }
        Ok(())
    }

    /// Every thread must know the exact shape of what the roots reach.
    fn close_linked(&mut self, run: &mut Run) -> Flow {
        if run.log.is_empty() {
            return Ok(());
        }
        let heap = &run.view.heap;
        let linked = heap.linked(&self.plan.roots);
        if let Some(floating) = linked.iter().find(|&id| heap[id].kind == Kind::Floating) {
            self.place(run, floating)?;
            return self.close_linked(run);
        }
        let is_lost =
            |id: Id| heap[id].to == Target::Lost && self.plan.may_lead_on(&heap[id].label);
        let loose = linked.iter().find(|&id| !heap[id].to.is_exact());
        if let Some(id) = loose.filter(|&id| !self.plan.may_lead_on(&heap[id].label))
            && let Some(field) = self.plan.links(&heap[id].label).iter().next()
        {
            let at = Location { node: id, field };
            self.focus(run, at)?;
            let atom = self.plan.model().fields[field].atom(run.view.heap[id].label.bits);
            run.view.heap[id].to = Target::End(self.plan.model().end_of(atom));
            return self.close_linked(run);
        }
        if loose.is_some() || run.log.fresh.iter().any(is_lost) {
            run.view.lost.details |= Details::LINKS | Details::OWNERS;
            return Err(self.unsupported(
                run,
                "this may link a node back in whose successors the proof has lost sight of",
            ));
        }
        Ok(())
    }

    /// A section could otherwise reach a node that another thread has claimed and still uses.
    fn check_foreign_links(&self, run: &Run, before: &Heap) -> Flow {
        let roots = &self.plan.roots;
        let is_foreign = |id| before[id].kind == Kind::Published && !before[id].label.is_claimed();
        match self.plan.strategy.section_lock {
            Some(_)
                if (run.view.heap.linked(roots) - before.linked(roots))
                    .iter()
                    .any(is_foreign) =>
            {
                Err(self.unguarded(run))
            }
            _ => Ok(()),
        }
    }

    /// Says whether the step is its call's linearization point.
    fn linearize(&mut self, run: &mut Run, before: &Heap, at: Pc) -> Flow<bool> {
        let (plan, model) = (self.plan, self.plan.model());
        let (Some(reading), Some(operation)) = (&plan.strategy.reading, model.operation_at(run.pc))
        else {
            return Ok(false);
        };
        let method = operation.role.method();
        let step = Step {
            plan,
            reading,
            before,
            after: &run.view.heap,
            log: &run.log,
            call: &run.view.call,
            method,
        };
        let fail = |run: &Run, message| {
            let mut lost = run.view.lost;
            lost.fields |= reading
                .mark
                .map(|mark| mark.0)
                .into_iter()
                .chain([reading.item])
                .collect();
            Halt::Alarm(Box::new(Obstacle {
                lost,
                ..plan.obstacle(Obligation::NotLinearizable, at, message)
            }))
        };
        let Some(outcome) = step.judge().map_err(|message| fail(run, message))? else {
            plan.notes.add(at, Note::Preserves);
            self.negotiate(run, method, at)?;
            return Ok(false);
        };
        let holds_argument = outcome.added.is_none_or(|it| step.holds_argument(it));
        if let Some(added) = outcome.added {
            self.mark_inserted(run, added.node)?;
        }
        if self.serve(run, before, &outcome)? {
            // One call may serve any number of others.
            plan.notes.add(at, Note::Preserves);
            plan.notes.add(at, Note::Serves);
            self.count(run, outcome.change)?;
            return Ok(true);
        }
        if !holds_argument {
            return Err(fail(
                run,
                "this write may put in a value other than the call's own",
            ));
        }
        self.withdraw(run)?;
        let fits = |case: &crate::spec::Case| {
            case.change == outcome.change
                && outcome.was_present.is_none_or(|it| case.when.holds(it))
        };
        if !method.cases.iter().any(fits) {
            return Err(fail(
                run,
                "this write may change the content in a way that its call does not",
            ));
        }
        if run.view.call.done.is_some() {
            return Err(fail(
                run,
                "this may be the call's second change to the content",
            ));
        }
        run.view.call = Call {
            done: Some((outcome.change, outcome.was_present)),
            ..Call::default()
        };
        if let Some(item) = outcome.taken.filter(|_| plan.goal.returns_value(operation))
            && let Some(field) = reading.value_of(item)
        {
            run.view.call.taken = match run
                .log
                .of(item.node)
                .is_some_and(|entry| entry.fields.has(field))
            {
                true => before[item.node].slots[model.fields[field].slot],
                false => self.colour_of(
                    run,
                    Location {
                        node: item.node,
                        field,
                    },
                ),
            };
        }
        plan.notes.add(at, Note::Changes);
        let is_held = |field: &crate::proof::model::Field| {
            field.is_lock
                && [before, &run.view.heap]
                    .iter()
                    .any(|it| !it[GLOBALS].label.bits.surely(field.owner).is_empty())
        };
        let held = model
            .fields_of(0)
            .filter(|it| is_held(it.1) || plan.strategy.section_lock == Some(it.0));
        plan.notes.hold_at_change(
            held.filter_map(|it| 1_u64.checked_shl(it.0.index() as u32))
                .sum(),
        );
        self.count(run, outcome.change)?;
        Ok(true)
    }

    /// Keeps the ghost counter equal to the length of the content.
    fn count(&mut self, run: &mut Run, change: Change) -> Flow {
        let Some(field) = self.plan.size_field() else {
            return Ok(());
        };
        let size = symbol_of(
            &mut run.view.heap,
            GLOBALS,
            &self.plan.model().fields[field],
        );
        let bounds = &mut run.view.heap.bounds;
        let size = match change {
            Change::Insert => bounds.add(size, 1, 1),
            Change::Remove => bounds.add(size, -1, -1),
            Change::Clear => bounds.add(0, 0, 0),
            Change::Nothing | Change::Overwrite => size,
        };
        self.write(
            run,
            Location {
                node: GLOBALS,
                field,
            },
            Value::Number(size),
            false,
        )
        .map(drop)
    }

    /// A step that raises the counter has the number from before to itself, if no step lowers it.
    fn draw_ticket(&self, run: &mut Run, before: &Heap) -> Flow {
        let written = self.plan.strategy.tickets.filter(|&it| {
            run.log
                .of(GLOBALS)
                .is_some_and(|entry| entry.fields.has(it))
        });
        let Some(slot) = written.map(|field| self.plan.model().fields[field].slot) else {
            return Ok(());
        };
        let (old, new) = (
            before[GLOBALS].slots[slot],
            run.view.heap[GLOBALS].slots[slot],
        );
        if old == 0 || new == 0 || run.view.heap.bounds.most(old, new) >= 0 {
            return Err(self.unsupported(run, "this may not raise the counter of tickets"));
        }
        run.view.locals.set(TICKET, Value::Number(old));
        Ok(())
    }

    /// Takes the claim on the nodes that the thread has cut off and may dispose of. Any rule would
    /// be sound, because the effect takes each claim from all other threads. Says whether it has
    /// claimed all that the step has unlinked.
    fn claim(&self, run: &mut Run, before: &Heap, next: Option<Pc>) -> bool {
        let (plan, model) = (self.plan, self.plan.model());
        let View { locals, heap, .. } = &mut run.view;
        let destined = |uses: Uses| -> NodeSet {
            let named = locals
                .0
                .iter()
                .filter(|entry| model.future.at(next).of(entry.0).intersects(uses));
            named
                .filter_map(|entry| entry.1.node())
                .filter(|&id| !heap[id].label.may(Bits::RETIRED))
                .collect()
        };
        let (disposed, kept) = (
            destined(Uses::DISPOSED),
            // A node on which calls are posted stays its thread's, whoever else writes to it.
            destined(if model.hints.has_copies {
                Uses::DISPOSED
            } else {
                Uses::DISPOSED | Uses::KEPT
            }),
        );
        let (was_linked, linked) = (before.linked(&plan.roots), heap.linked(&plan.roots));
        let unlinked = was_linked - linked;
        let mut overwritten = NodeSet::default();
        for entry in &run.log.entries {
            let roots = (entry.fields & plan.strategy.roots)
                .iter()
                .map(|root| entry.old.slots[model.fields[root].slot]);
            overwritten |= roots
                .chain(entry.old.to.node().filter(|_| entry.is_relinked))
                .collect();
        }
        let at = run.log.at.unwrap_or(run.pc);
        let claims_unlinked = !(unlinked & kept).is_empty()
            || unlinked.iter().any(|id| is_member(plan, &heap[id].label))
            || plan.goal.options.checks.leaks && !(unlinked - plan.adrift(before)).is_empty();
        for id in (overwritten & disposed & was_linked & linked).iter() {
            run.log
                .save((heap, model), id, (FieldSet::default(), Bits::CLAIM), at);
            heap[id].label.bits.set(Bits::CLAIM, Bits::CLAIMED);
        }
        for id in unlinked.iter().filter(|_| claims_unlinked) {
            heap[id].label.bits.set(Bits::CLAIM, Bits::CLAIMED);
            heap.inside_mut(id)
                .for_each(|label| label.bits.set(Bits::CLAIM, Bits::CLAIMED));
        }
        claims_unlinked
    }

    /// What the step leaves to the lagging root alone must have become its thread's duty.
    fn check_adrift(&self, run: &Run, before: &Heap) -> Flow {
        let heap = &run.view.heap;
        let is_owed = |id: Id| heap[id].label.is_claimed() && !heap[id].lengths.is_long();
        let mut left = (self.plan.adrift(heap) - self.plan.adrift(before)).iter();
        match left.all(is_owed) {
            true => Ok(()),
            false => Err(self.alarm(run, Obligation::Leak, LEAK)),
        }
    }

    /// Adds the unlinked nodes that the step has cut off, written or published to the invariant.
    fn describe_strangers(&mut self, run: &Run, before: &Heap) {
        let (plan, heap) = (self.plan, &run.view.heap);
        let Some(invariant) = self.sink.contribution().filter(|_| plan.strategy.strangers) else {
            return;
        };
        let written: NodeSet = run.log.entries.iter().map(|entry| entry.node).collect();
        let touched = before.linked(&plan.roots) | run.log.fresh | written;
        for id in (touched - heap.linked(&plan.roots))
            .iter()
            .filter(|&id| id != GLOBALS)
        {
            for mut label in loosened_inside(plan, heap, id).chain([loosened(plan, heap, id)]) {
                let owners = plan.model().family(label.family).owners;
                label.bits |= owners | owners.partners();
                label.place = POOL;
                plan.model()
                    .cycle
                    .iter()
                    .for_each(|it| it.blur(label.family, &mut label.bits));
                depersonalise(plan, &mut label);
                invariant.add_stranger(&label);
            }
        }
    }
}
