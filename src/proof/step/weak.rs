//! What each access must show under a weak memory model, and what it synchronises with.

use itertools::Itertools;
use smallvec::{SmallVec, smallvec};

use super::access::{Location, plain_value};
use super::{Flow, Halt, Run, Sink, Stepper};
use crate::ir::{Arithmetic, Local, Op, Order, Pc, Word};
use crate::proof::domain::{Flags, GLOBALS, Id, Kind, Node, Value, View};
use crate::proof::model::{Atom, Bits, CLIENT_ACCESS, FieldId, FieldSet, Filter, Sort, Uses};
use crate::proof::strategy;
use crate::proof::weak::{Lesson, Mode, Policy};
use crate::spec::Adt;
use crate::verdict::Kind as Obligation;

/// The local that a word is read into, if it is used.
pub(super) type Targets = [Option<(Local, Word)>];

impl<S: Sink> Stepper<'_, S> {
    fn mode(&self, run: &Run) -> Mode {
        let is_init = self.plan.model().operation_at(run.pc).is_none();
        if is_init {
            Mode::Sc
        } else {
            self.plan.strategy.memory.mode
        }
    }

    fn is_ordering(&self, run: &Run) -> bool {
        !matches!(self.mode(run), Mode::Sc | Mode::Fenced)
    }

    fn learn(&self, run: &Run, lesson: Lesson) -> Halt {
        self.refute(run, strategy::Lesson::Memory(lesson))
    }

    fn unordered(&self, run: &Run, message: &'static str) -> Halt {
        let is_c11 = self.mode(run) != Mode::CausalTso && self.is_ordering(run);
        self.alarm(
            run,
            if is_c11 {
                Obligation::DataRace
            } else {
                Obligation::Unsupported
            },
            message,
        )
    }

    /// Whether other threads write the field, and what it holds can matter.
    fn is_contended(&self, run: &Run, at: Location) -> bool {
        let field = &self.plan.model().fields[at.field];
        run.view.heap[at.node].kind != Kind::Private
            && self.plan.strategy.mutable.has(at.field)
            && !field.is_ghost
            && (field.sort != Sort::Ignored || self.plan.is_plain(at.field))
    }

    /// Whether the field's latest write surely happens before the thread.
    fn has_seen(&self, run: &Run, at: Location) -> bool {
        match at.node {
            GLOBALS => {
                !run.view.synchronisation.unseen.has(at.field)
                    && self.plan.strategy.section_lock != Some(at.field)
            }
            node => {
                let (label, field) = (
                    &run.view.heap[node].label,
                    &self.plan.model().fields[at.field],
                );
                let is_unwritten =
                    !field.group.is_empty() && label.must(field.group, field.pristine);
                !label.flags.contains(Flags::UNSEEN)
                    && (is_unwritten || !label.flags.contains(Flags::UNSEEN_WRITE))
            }
        }
    }

    /// Notes that the thread has read the field's latest write, and whether that happens before it.
    fn mark_read(&self, run: &mut Run, at: Location, is_seen: bool) {
        let only = FieldSet::from_iter([at.field]);
        if at.node == GLOBALS {
            run.view.synchronisation.unread -= only;
            run.view.synchronisation.unseen -= if is_seen { only } else { FieldSet::default() };
            return;
        }
        // A node has one flag for all its fields.
        let mut fields = self
            .plan
            .model()
            .fields_of(run.view.heap[at.node].label.family);
        if fields.all(|(field, _)| {
            field == at.field || !self.is_contended(run, Location { field, ..at })
        }) {
            run.view.heap[at.node].label.flags -= if is_seen {
                Flags::UNREAD | Flags::UNSEEN_WRITE
            } else {
                Flags::UNREAD
            };
        }
    }

    /// Notes an event that a relaxed write would not pass on, unless it goes to the same variable.
    pub(super) fn mark_unreleased(&self, run: &mut Run, at: Option<Location>) {
        let spared = at.filter(|at| at.node == GLOBALS).map(|at| at.field);
        run.view.synchronisation.unreleased |= FieldSet::ALL - spared.into_iter().collect();
    }

    /// Any read must happen before a later plain write, and that of a private node before what the
    /// node's next owner does.
    fn mark_racing_read(&self, run: &mut Run, at: Location) {
        let is_exposed = self.plan.is_plain(at.field) && self.is_contended(run, at)
            || run.view.heap[at.node].kind == Kind::Private;
        if is_exposed && !self.plan.model().fields[at.field].is_ghost {
            self.mark_unreleased(run, None);
        }
    }

    /// Takes in the write that a read has read from.
    fn read_from(&self, run: &mut Run, at: Location, order: Order) {
        let (only, is_global) = (FieldSet::from_iter([at.field]), at.node == GLOBALS);
        if order.acquires() {
            run.view.synchronisation.sources -= if is_global { only } else { FieldSet::default() };
        } else {
            run.view.synchronisation.sources |= only;
            run.view
                .heap
                .labels_mut()
                .for_each(|label| label.flags |= Flags::UNCOVERED);
        }
        self.mark_read(run, at, order.acquires());
        self.mark_unreleased(run, Some(at));
    }

    /// A clean thread has synchronised with the initialisation of each node that it has a pointer to.
    pub(super) fn see_named_nodes(&self, run: &mut Run) {
        if self.is_ordering(run) && run.view.synchronisation.is_clean() {
            for node in run.view.locals.nodes() {
                let flags = &mut run.view.heap[node].label.flags;
                flags.set(Flags::UNSEEN, flags.contains(Flags::UNSEEN | Flags::WILD));
            }
        }
    }

    /// Checks any access to a node: it comes after the node's initialisation, and before its free.
    fn order_access(&self, run: &mut Run, node: Id) -> Flow {
        let (plan, it) = (self.plan, run.view.heap[node]);
        if node == GLOBALS || it.kind == Kind::Private {
            return Ok(());
        }
        if it.label.flags.contains(Flags::UNSEEN) && !run.view.synchronisation.is_clean() {
            return Err(self.stale(
                run,
                "the thread may not have acquired this node's initialisation",
            ));
        }
        if plan.goal.frees && !plan.is_guarded(&it.label) {
            if !plan.strategy.memory.has_bare_accesses {
                return Err(self.learn(run, Lesson::BareAccess));
            }
            self.mark_unreleased(run, None);
        }
        Ok(())
    }

    fn stale(&self, run: &Run, message: &'static str) -> Halt {
        match self.blame(run) {
            Some(lesson) => self.learn(run, lesson),
            None => self.unordered(run, message),
        }
    }

    /// The thread is not clean, which may be the fault of reads whose values need not be real.
    fn blame(&self, run: &Run) -> Option<Lesson> {
        let (model, memory) = (self.plan.model(), &self.plan.strategy.memory);
        let is_culprit = |&pc: &Pc| {
            let op = &model.program.code[pc].op;
            let (order, next, is_load) = match *op {
                Op::Load { order, next, .. } => (order, next, true),
                Op::Cas {
                    failure_order,
                    failure,
                    ..
                } => (failure_order, failure, false),
                _ => return false,
            };
            let is_accessed = |local: &Local| {
                model
                    .future
                    .at(Some(next))
                    .of(*local)
                    .contains(Uses::ACCESSED)
            };
            let is_fenced =
                matches!(model.program.code[next].op, Op::Fence { order, .. } if order.acquires());
            !is_fenced
                && !(model.accessed[pc] & run.view.synchronisation.sources).is_empty()
                && !memory.effective(order).acquires()
                && memory.policy(pc, order, is_load) == Policy::Fresh
                && !op.overwrites(1).iter().any(is_accessed)
        };
        let culprits: Vec<Pc> = model.program.code.indices().filter(is_culprit).collect();
        let in_this_call = |pc: &Pc| {
            model.operation_at(*pc).map(|it| it.entry)
                == model.operation_at(run.pc).map(|it| it.entry)
        };
        let nearest: Vec<Pc> = culprits.iter().copied().filter(in_this_call).collect();
        let chosen = [nearest, culprits].into_iter().find(|it| !it.is_empty())?;
        Some(Lesson::Policy(chosen, Policy::Arbitrary))
    }

    /// Whether an exchange that succeeds counts as another thread's, while it fails for this one. It
    /// does if it is not acquired, its outcome is ignored, and its effect can meet its own thread.
    pub(super) fn is_detached(
        &self,
        run: &Run,
        locations: &[Location],
        values: &[Value],
    ) -> Flow<bool> {
        let (plan, heap) = (self.plan, &run.view.heap);
        let (
            &Op::Cas {
                ref words,
                order,
                failure_order,
                success,
                failure,
                ..
            },
            &[at],
        ) = (self.op(run), locations)
        else {
            return Ok(false);
        };
        let is_personal = |node: &Node| {
            let owners = plan.model().family(node.label.family).owners
                - Bits::CLAIMED.when(node.label.family == 0);
            node.kind != Kind::Private && !node.label.bits.surely(owners).is_empty()
        };
        let is_ignored = success == failure && words[0].found.is_none();
        let is_detached = self.mode(run) == Mode::Causal
            && is_ignored
            && !order.acquires()
            && at.node == GLOBALS
            && !self.has_seen(run, at)
            && run.log.is_empty()
            && plan.strategy.tickets.is_none()
            && !plan.model().program.code[run.pc].atomic
            && values[0]
                .node()
                .is_none_or(|it| heap[it].kind != Kind::Private)
            && !heap.nodes.iter().any(is_personal);
        if is_detached && self.policy(run, locations, failure_order) != Policy::Arbitrary {
            return Err(self.learn(run, Lesson::Policy(vec![run.pc], Policy::Arbitrary)));
        }
        Ok(is_detached)
    }

    /// Announces the write of such an exchange. The thread itself goes on as after a failure.
    pub(super) fn end_detached(&mut self, run: &mut Run, next: Pc) -> Flow {
        let done = run.view.call.done;
        self.commit(run, Some(next))?;
        if run.view.call.done == done {
            return Err(Halt::Over);
        }
        Err(self.unordered(
            run,
            "this changes the content, and does not acquire the last change",
        ))
    }

    fn policy(&self, run: &Run, locations: &[Location], order: Order) -> Policy {
        let (memory, is_load) = (
            &self.plan.strategy.memory,
            matches!(self.op(run), Op::Load { .. }),
        );
        let is_weak = locations
            .iter()
            .any(|at| self.plan.model().weakly_written.has(at.field));
        match memory.mode {
            Mode::RaceFree if !is_load && is_weak => Policy::Arbitrary,
            _ => memory.policy(run.pc, order, is_load),
        }
    }

    /// The values that a read may yield without reading from any write that the view knows of.
    fn spurious_values(
        &self,
        run: &mut Run,
        at: Location,
        atoms: Bits,
        word: Word,
    ) -> Flow<SmallVec<[Value; 4]>> {
        let field = &self.plan.model().fields[at.field];
        let mut values = SmallVec::new();
        for atom in (atoms & field.group).each().map(|bit| field.atom(bit)) {
            values.push(match atom {
                Atom::Undefined if !run.view.heap[at.node].label.may(field.bit(atom)) => continue,
                Atom::Node(offset) => {
                    let node = self.floating(run, field.target, Filter::ANY)?;
                    let label = &mut run.view.heap[node].label;
                    label.flags = Flags::all();
                    label.protection = run.view.anywhere;
                    Value::Node(node, offset)
                }
                Atom::Number(_) if values.iter().any(|it| matches!(it, Value::Number(_))) => {
                    continue;
                }
                Atom::Number(_) => {
                    Value::Number(run.view.heap.bounds.add(0, word.range().0, word.range().1))
                }
                Atom::Undefined => Value::Unknown,
                _ => plain_value(field, atom, word),
            });
        }
        Ok(values)
    }

    /// Sets aside the runs in which a read takes no part in the order of writes, and says whether it
    /// may also read the latest write.
    pub(super) fn read_spuriously(
        &mut self,
        run: &Run,
        locations: &[Location],
        targets: &Targets,
        order: Order,
        next: Pc,
    ) -> Flow<bool> {
        if !self.is_ordering(run) || !locations.iter().any(|&at| self.is_contended(run, at)) {
            return Ok(true);
        }
        let policy = self.policy(run, locations, order);
        let atoms = match (policy, locations) {
            (Policy::Arbitrary, _) => !Bits::NONE,
            // Such a write can be read before all that precedes it has come in the thread's order.
            (Policy::Fresh, &[at]) if self.plan.model().fields[at.field].sort == Sort::Small => {
                self.plan.strategy.memory.incomplete(at.field)
            }
            _ => Bits::NONE,
        };
        let mut runs: SmallVec<[Box<Run>; 4]> = if atoms.is_empty() {
            SmallVec::new()
        } else {
            smallvec![run.fork()]
        };
        for (&at, target) in locations.iter().zip(targets) {
            for mut other in std::mem::take(&mut runs) {
                self.order_access(&mut other, at.node)?;
                // Whatever it yields, it must come after each plain write that is already made.
                if self.plan.is_plain(at.field)
                    && self.is_contended(run, at)
                    && !self.has_seen(run, at)
                    && !run.view.synchronisation.is_clean()
                {
                    return Err(self.stale(
                        run,
                        "an earlier write to this may not happen before the read",
                    ));
                }
                self.mark_racing_read(&mut other, at);
                let Some((to, word)) = *target else {
                    runs.push(other);
                    continue;
                };
                for value in self.spurious_values(&mut other, at, atoms, word)? {
                    let mut with_value = other.fork();
                    with_value.view.locals.set(to, value);
                    runs.push(with_value);
                }
            }
        }
        for mut other in runs {
            other.go(next);
            other.is_spurious = true;
            self.pending.push(other);
        }
        Ok(policy != Policy::Arbitrary)
    }

    /// The atoms of a field on which a read-modify-write that changes nothing orders nothing.
    fn idle_atoms(&self, field: FieldId, order: Order) -> Bits {
        let is_weak = order != Order::SeqCst || self.plan.model().weakly_written.has(field);
        let memory = &self.plan.strategy.memory;
        if memory.mode == Mode::RaceFree && is_weak {
            !Bits::NONE
        } else {
            memory.incomplete(field)
        }
    }

    /// An exchange that finds its own operand changes nothing, as with a lock that is taken.
    pub(super) fn update_out_of_order(
        &mut self,
        run: &Run,
        at: Location,
        old: Local,
        operand: Option<Value>,
        order: Order,
        next: Pc,
    ) {
        let field = &self.plan.model().fields[at.field];
        if let Some(value @ Value::Int(number)) =
            operand.filter(|_| self.is_ordering(run) && self.is_contended(run, at))
            && field.sort == Sort::Small
            && self
                .idle_atoms(at.field, order)
                .meets(field.bit(Atom::Int(number)))
        {
            let mut other = run.fork();
            self.mark_racing_read(&mut other, at);
            if at.node != GLOBALS {
                self.mark_unreleased(&mut other, None);
            }
            other.assign(old, value, next);
            other.is_spurious = true;
            self.pending.push(other);
        }
    }

    pub(super) fn order_read(
        &mut self,
        run: &mut Run,
        locations: &[Location],
        order: Order,
    ) -> Flow {
        let memory = &self.plan.strategy.memory;
        let is_contended = |at: &Location| {
            self.is_contended(run, *at) && self.plan.model().fields[at.field].sort != Sort::Ignored
        };
        let is_load = matches!(self.op(run), Op::Load { .. });
        if self.mode(run) == Mode::Fenced
            && is_load
            && run.view.synchronisation.is_buffered
            && locations.iter().any(is_contended)
        {
            return Err(self.unordered(
                run,
                "this load may pass a store that is still in the thread's buffer",
            ));
        }
        if !self.is_ordering(run) {
            run.view.synchronisation.is_buffered &= is_load;
            return Ok(());
        }
        let escalate = |run: &Run, message| match memory.next_policy(run.pc, order, is_load) {
            Some(lesson) => self.learn(run, lesson),
            None => self.stale(run, message),
        };
        let (policy, own) = (
            self.policy(run, locations, order),
            locations.iter().map(|at| at.field).collect::<FieldSet>(),
        );
        for &at in locations {
            self.order_access(run, at.node)?;
            self.mark_racing_read(run, at);
            if !self.is_contended(run, at) {
                continue;
            }
            let (field, sources) = (
                &self.plan.model().fields[at.field],
                run.view.synchronisation.sources,
            );
            let is_seen = self.has_seen(run, at);
            if policy == Policy::Unraced {
                if !is_seen && !sources.is_empty() {
                    return Err(escalate(
                        run,
                        "an earlier write to this may not happen before the read",
                    ));
                }
                self.mark_unreleased(run, None);
            } else if !is_seen {
                if !(sources
                    - if at.node == GLOBALS {
                        own
                    } else {
                        FieldSet::default()
                    })
                .is_empty()
                {
                    return Err(self.stale(
                        run,
                        "this may read an older value than an earlier relaxed read implies",
                    ));
                }
                let (atoms, incomplete) = (
                    run.view.heap[at.node].label.bits & field.group,
                    memory.incomplete(at.field),
                );
                match atoms.meets(incomplete) {
                    true if field.sort == Sort::Small
                        && locations.len() == 1
                        && incomplete.covers(atoms) =>
                    {
                        return Err(Halt::Over);
                    }
                    true if field.sort == Sort::Small && locations.len() == 1 => {
                        run.view.heap[at.node].label.bits -= incomplete
                    }
                    true => {
                        return Err(escalate(
                            run,
                            "this may read a write that does not release what precedes it",
                        ));
                    }
                    false => {}
                }
                self.read_from(run, at, memory.effective(order));
            } else if at.node == GLOBALS
                && memory.effective(order).acquires()
                && !run.view.heap[GLOBALS]
                    .label
                    .may(memory.incomplete(at.field))
            {
                // The latest write continues the release sequence of each that the thread has read.
                run.view.synchronisation.sources -= FieldSet::from_iter([at.field]);
            }
        }
        Ok(())
    }

    /// Whether a write is an effect even if it changes nothing, because it may race.
    pub(super) fn is_seen(&self, field: FieldId, order: Order, is_update: bool) -> bool {
        let (it, memory) = (&self.plan.model().fields[field], &self.plan.strategy.memory);
        let is_raced = self.plan.is_plain(field) || memory.effective(order) == Order::Plain;
        // Even an update that changes nothing may come before a weaker store that is already made.
        let is_ordered = is_update
            && !(memory.mode == Mode::RaceFree && self.plan.model().weakly_written.has(field));
        memory.finds_races()
            && !it.is_ghost
            && (is_raced || !is_ordered && it.sort != Sort::Ignored)
    }

    pub(super) fn order_before_write(
        &mut self,
        run: &mut Run,
        locations: &[Location],
        values: &[Value],
        order: Order,
        is_update: bool,
    ) -> Flow {
        if !self.is_ordering(run) {
            return Ok(());
        }
        let memory = &self.plan.strategy.memory;
        for (&at, &value) in locations.iter().zip(values) {
            self.order_access(run, at.node)?;
            let is_shared = run.view.heap[at.node].kind != Kind::Private;
            let field = &self.plan.model().fields[at.field];
            if !is_shared
                || field.is_ghost
                || field.sort == Sort::Ignored && !self.plan.is_plain(at.field) && order.is_atomic()
            {
                continue;
            }
            let (is_seen, atoms) = (
                self.has_seen(run, at),
                run.view.heap[at.node].label.bits & field.group,
            );
            let is_idle = is_update
                && field.sort == Sort::Small
                && value
                    .int()
                    .is_some_and(|it| atoms == field.bit(Atom::Int(it)));
            // Only then does a run that orders nothing stand for it.
            let is_exchange = match *self.op(run) {
                Op::Update { op: None, .. } => true,
                Op::Update {
                    op: Some(Arithmetic::Or),
                    operand,
                    ..
                } => operand.number() == value.int(),
                _ => false,
            };
            let may_race = self.plan.is_plain(at.field);
            if is_idle && is_exchange && !may_race && self.idle_atoms(at.field, order).meets(atoms)
            {
                return Err(Halt::Over);
            }
            if is_update && !is_seen {
                self.order_update(run, at)?;
                if atoms.meets(memory.incomplete(at.field))
                    || memory.mode == Mode::RaceFree && !order.acquires()
                {
                    return Err(self.unordered(
                        run,
                        "this may continue from a write that does not release what precedes it",
                    ));
                }
                self.read_from(run, at, memory.effective(order));
            }
            let is_ordered = (is_update || is_seen)
                && !self.plan.is_plain(at.field)
                && memory.effective(order).is_atomic();
            if !is_ordered && !run.view.synchronisation.is_clean() {
                return Err(self.stale(
                    run,
                    "an earlier access to this may not happen before the write",
                ));
            }
        }
        Ok(())
    }

    /// A thread that is not clean may miss writes that come before in its order. Its update may then come
    /// before a store, and its CAS may fail on an older value.
    fn order_update(&self, run: &Run, at: Location) -> Flow {
        let own = Some(at.field).filter(|_| at.node == GLOBALS);
        if (run.view.synchronisation.sources - own.into_iter().collect()).is_empty() {
            return Ok(());
        }
        match *self.op(run) {
            _ if self.plan.model().stored.has(at.field) => Err(self.stale(
                run,
                "this may come before a store that an earlier relaxed read implies",
            )),
            Op::Cas { failure_order, .. }
                if self.policy(run, &[at], failure_order) != Policy::Arbitrary =>
            {
                Err(self.learn(run, Lesson::Policy(vec![run.pc], Policy::Arbitrary)))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn order_after_write(
        &mut self,
        run: &mut Run,
        locations: &[Location],
        order: Order,
        (is_update, has_changed): (bool, bool),
    ) -> Flow {
        let (model, memory) = (self.plan.model(), &self.plan.strategy.memory);
        let shared: SmallVec<[Location; 2]> = locations
            .iter()
            .copied()
            .filter(|&at| self.is_contended(run, at))
            .collect();
        // The turn of a single caller is no instruction of the machine's.
        let instruction = &model.program.code[run.pc];
        let is_turn =
            instruction.ghost && matches!(instruction.op, Op::Lock { .. } | Op::Unlock { .. });
        if self.mode(run) == Mode::Fenced && !is_turn {
            let is_real = locations.iter().any(|at| !model.fields[at.field].is_ghost);
            let synchronisation = &mut run.view.synchronisation;
            let drains = is_real && (is_update || order == Order::SeqCst);
            synchronisation.is_buffered =
                !drains && (synchronisation.is_buffered || !shared.is_empty());
        }
        if !self.is_ordering(run) {
            return Ok(());
        }
        let order = memory.effective(order);
        // An update continues the release sequence that the thread has read, unless a store of its own
        // has ended that.
        let may_be_cut =
            |field: FieldId| model.stored.has(field) && !memory.incomplete(field).is_empty();
        let own: FieldSet = shared
            .iter()
            .filter(|at| at.node == GLOBALS && is_update && !may_be_cut(at.field))
            .map(|at| at.field)
            .collect();
        let synchronisation = run.view.synchronisation;
        for &at in &shared {
            let field = &model.fields[at.field];
            let is_covered = at.node != GLOBALS
                && !run.view.heap[at.node]
                    .label
                    .flags
                    .contains(Flags::UNCOVERED);
            let is_complete = match order {
                Order::Plain => false,
                _ if order.releases() => (synchronisation.sources - own).is_empty() || is_covered,
                // The write itself does not happen before its reader's plain access.
                _ if self.plan.is_plain(at.field) => false,
                _ if own.has(at.field) => !synchronisation.unreleased.has(at.field),
                _ => synchronisation.unreleased.is_empty(),
            };
            // Views count an epoch from the shared one, so its number says nothing of which write it is.
            let is_relative = model
                .cycle
                .as_ref()
                .is_some_and(|it| it.fields.has(at.field));
            let atoms = if field.sort == Sort::Small && !is_relative {
                run.view.heap[at.node].label.bits & field.group
            } else {
                field.group
            };
            // In one interleaving of all threads, even an update that changes nothing has its place.
            let is_read_from = has_changed || !is_update || memory.mode == Mode::RaceFree;
            if !is_complete && is_read_from && !memory.incomplete(at.field).covers(atoms) {
                let lessons = self.blame(run).filter(|_| order.releases()).into_iter();
                let lessons = lessons.chain([Lesson::Incomplete(at.field, atoms)]);
                return Err(self.refute(
                    run,
                    strategy::Lesson::OneOf(lessons.map(strategy::Lesson::Memory).collect()),
                ));
            }
            for node in run
                .log
                .fresh
                .iter()
                .filter(|_| is_complete && own.has(at.field))
            {
                run.view.heap[node].label.flags -= Flags::UNCOVERED;
            }
            if order == Order::Plain && !self.plan.is_plain(at.field)
                || order != Order::SeqCst && !model.weakly_written.has(at.field)
            {
                return Err(self.unordered(
                    run,
                    "the proof has taken this for a write to a private node",
                ));
            }
            let only = FieldSet::from_iter([at.field]);
            run.writes.weak |= if order == Order::SeqCst {
                FieldSet::default()
            } else {
                only
            };
            run.writes.plain |= if order == Order::Plain {
                only
            } else {
                FieldSet::default()
            };
            if has_changed || !is_update {
                self.mark_read(run, at, true);
            }
        }
        // The words of one access are one location.
        let spared: FieldSet = shared
            .iter()
            .filter(|at| at.node == GLOBALS)
            .map(|at| at.field)
            .collect();
        let is_statistic = locations
            .iter()
            .all(|at| model.fields[at.field].sort == Sort::Ignored && at.node == GLOBALS)
            && shared.is_empty();
        if !is_statistic {
            run.view.synchronisation.unreleased |= FieldSet::ALL - spared;
        }
        if order.releases() && (synchronisation.sources - own).is_empty() {
            run.view.synchronisation.unreleased -= spared;
        }
        self.see_named_nodes(run);
        Ok(())
    }

    /// An attempt to take a lock accesses its node, even if it fails.
    pub(super) fn order_attempt(&self, run: &mut Run, at: Location) -> Flow {
        match self.is_ordering(run) {
            true => self.order_access(run, at.node),
            false => Ok(()),
        }
    }

    /// A reader of a lock acquires it, and releases it to the next writer.
    pub(super) fn order_lock(&mut self, run: &mut Run, at: Location) -> Flow {
        run.view.synchronisation.is_buffered = false;
        if !self.is_ordering(run) {
            return Ok(());
        }
        self.order_access(run, at.node)?;
        let field = &self.plan.model().fields[at.field];
        if !run.view.synchronisation.is_clean()
            || self
                .plan
                .strategy
                .memory
                .incomplete(at.field)
                .meets(field.bit(Atom::Int(0)))
        {
            return Err(self.stale(run, "this lock may not pass on all that precedes it"));
        }
        self.mark_unreleased(run, None);
        Ok(())
    }

    pub(super) fn fence(&self, run: &mut Run, order: Order) {
        run.view.synchronisation.is_buffered &= order != Order::SeqCst;
        if !self.is_ordering(run) {
            return;
        }
        if order == CLIENT_ACCESS {
            run.view.synchronisation.unreleased = FieldSet::ALL;
        }
        if order.acquires() {
            let synchronisation = &mut run.view.synchronisation;
            synchronisation.sources = FieldSet::default();
            synchronisation.unseen &= synchronisation.unread;
            for label in run
                .view
                .heap
                .labels_mut()
                .filter(|label| !label.flags.contains(Flags::UNREAD))
            {
                label.flags -= Flags::UNSEEN_WRITE;
            }
            self.see_named_nodes(run);
        }
        let synchronisation = &mut run.view.synchronisation;
        if order.releases() && synchronisation.is_clean() {
            synchronisation.unreleased = FieldSet::default();
        }
    }

    /// The end of each protection that the thread has heard of must happen before its free.
    pub(super) fn order_foreign_free(&self, run: &Run) -> Flow {
        match self.is_ordering(run) && !run.view.synchronisation.is_clean() {
            true => Err(self.stale(
                run,
                "the end of a protection may not happen before this free",
            )),
            false => Ok(()),
        }
    }

    /// Whether threads write only one shared variable, so that coherence orders all writes.
    fn is_coherent(&self) -> bool {
        let written = self
            .plan
            .strategy
            .mutable
            .iter()
            .map(|it| &self.plan.model().fields[it]);
        let written = written.filter(|it| !it.is_ghost && it.sort != Sort::Ignored);
        written.exactly_one().is_ok_and(|it| it.family == 0)
    }

    /// The client may order another thread's call after this one, which must then see all that this one has.
    pub(super) fn order_return(&self, run: &Run) -> Flow {
        let is_at_risk = self.mode(run) == Mode::Causal && self.plan.goal.adt != Adt::None;
        match is_at_risk && !run.view.synchronisation.is_clean() && !self.is_coherent() {
            true => Err(self.stale(
                run,
                "the result may rest on a write that the thread has not acquired",
            )),
            false => Ok(()),
        }
    }

    /// The client may have ordered other calls before this one, which no earlier fence has released.
    pub(super) fn order_invocation(&self, view: &mut View) {
        let is_causal = self.plan.strategy.memory.mode == Mode::Causal;
        if is_causal && self.plan.goal.adt != Adt::None && !self.is_coherent() {
            view.synchronisation.unreleased = FieldSet::ALL;
        }
    }

    /// A free is a write. The unlinking, and each access that the scheme does not guard, must happen
    /// before it.
    pub(super) fn order_disposal(&self, run: &mut Run, node: Id) -> Flow {
        let (it, plan) = (&run.view.heap[node], self.plan);
        // With one variable to write, coherence alone shows each thread the unlinking.
        let is_at_risk = !self.is_coherent()
            || it.label.flags.contains(Flags::UNSEEN)
            || plan.strategy.memory.has_bare_accesses;
        let is_freed = self.plan.goal.frees || self.plan.goal.scheme.recycles;
        if self.is_ordering(run)
            && is_freed
            && it.kind != Kind::Private
            && is_at_risk
            && !run.view.synchronisation.is_clean()
        {
            return Err(self.stale(
                run,
                "an earlier access to this node may not happen before its free",
            ));
        }
        Ok(())
    }
}
