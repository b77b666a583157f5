//! The lives of nodes: allocation, the calls of the scheme, and frees.

use itertools::Itertools;

use super::world::{Sort, Word};
use super::{End, Replay, reject, require};
use crate::explore::script::{Node, Pick};
use crate::ir::{Allocation, Operand, Type};
use crate::observer::{self, CallId, Datum, Event, EventKind, NULL, RETIRE};
use crate::verdict::{Kind, NodeState, Stage};

/// The dummy addresses of grace periods count up from here.
const FIRST_DUMMY: i64 = 1 << 50;

impl Replay<'_> {
    pub(super) fn node_or_new(&mut self, node: Node, sort: Sort) -> usize {
        self.world.node(node).unwrap_or_else(|| {
            let object = self.world.add_node(node, sort);
            let address = self.world.objects[object].address;
            self.watchers.introduce(observer::Sort::Ptr, address);
            if sort != Sort::Client {
                self.world.objects[object].state = NodeState::Freed;
            }
            object
        })
    }

    fn enter_stage(&mut self, object: usize, stage: Stage, state: NodeState) {
        let object = &mut self.world.objects[object];
        object.stages.push((stage, self.steps.len()));
        object.state = state;
    }

    pub(super) fn last_stage(&self, object: usize, stage: Stage) -> Option<usize> {
        let mut stages = self.world.objects[object].stages.iter();
        stages.rfind(|it| it.0 == stage).map(|it| it.1)
    }

    /// Returns the node's address, and the step in words.
    pub(super) fn allocate(
        &mut self,
        allocation: Allocation,
        pick: Option<Pick>,
    ) -> Result<(Word, String), End> {
        let bytes = self.defined(allocation.bytes, "allocates")?;
        let Some(Pick::Node(node)) = pick else {
            return reject("a `new` has no address");
        };
        let sort = if allocation.automatic {
            Sort::Automatic
        } else {
            Sort::Node
        };
        let at = self.node_or_new(node, sort);
        let old_name = self.world.current_name(at);
        let object = &mut self.world.objects[at];
        require(
            matches!(object.state, NodeState::Freed | NodeState::Pooled),
            "a `new` yields an address that is in use",
        )?;
        let (is_reused, is_pooled) = (!object.stages.is_empty(), object.state == NodeState::Pooled);
        if allocation.zeroed {
            object.cells.clear();
        }
        object.generation += usize::from(is_reused);
        object.zeroed = allocation.zeroed || self.problem.scheme.recycles && sort == Sort::Node;
        (object.bytes, object.layout) = (bytes, allocation.layout);
        let stage = if is_reused {
            Stage::Reused
        } else {
            Stage::Allocated
        };
        self.enter_stage(at, stage, NodeState::Private);
        self.note_allocation(at, allocation.zeroed || is_reused && !is_pooled);
        let name = self.world.current_name(at);
        let text = match (is_reused, is_pooled) {
            (true, true) => format!("allocates {name}, which is {old_name} from the pool"),
            (true, false) => format!("allocates {name}, at the address of {old_name}"),
            _ => format!("allocates {name}"),
        };
        Ok((self.world.pointer_to(at), text))
    }

    /// The client of an implementation passes an address, which it has allocated anew if it was freed.
    pub(super) fn reallocate_for_client(&mut self, pointer: Word) -> Result<(), End> {
        let Some(object) = self.world.node_of(pointer) else {
            return reject("the client retires no address");
        };
        let state = std::mem::replace(&mut self.world.objects[object].state, NodeState::Shared);
        self.note_allocation(object, false);
        require(state != NodeState::Retired, "the client retires twice")
    }

    /// The node that a `delete` or a `retire` is given, unless that is `NULL`.
    fn disposable(&mut self, pointer: Word, verb: &str) -> Result<Option<usize>, End> {
        let node = self.world.node_of(pointer);
        match node.filter(|&it| pointer.bits == Some(self.world.objects[it].address)) {
            None if pointer.bits != Some(0) => {
                let shown = self.world.show(pointer, Type::Pointer);
                let text = format!("{verb} {shown}, which no allocation has yielded");
                self.fail(Kind::Assertion, text, None)
            }
            node => Ok(node),
        }
    }

    fn require_live(&mut self, object: usize, verb: &str, pointer: Word) -> Result<(), End> {
        let state = self.world.objects[object].state;
        if state.is_live() {
            return Ok(());
        }
        let name = self.world.current_name(object);
        let text = format!("{verb} {name}, which is already {}", state.name());
        self.fail(Kind::DoubleRetire, text, Some(pointer))
    }

    /// Frees a node, or puts it in the pool, and says so.
    fn release(&mut self, object: usize, verb: &str) -> String {
        self.note_free(object);
        let name = self.world.current_name(object);
        if self.problem.scheme.recycles && self.world.objects[object].sort == Sort::Node {
            self.enter_stage(object, Stage::Pooled, NodeState::Pooled);
            return format!("puts {name} in the pool");
        }
        self.enter_stage(object, Stage::Freed, NodeState::Freed);
        self.world.objects[object].cells.clear();
        for thread in &mut self.world.threads {
            thread.locks.retain(|lock| lock.0.object != object);
        }
        self.world.update_reachability(self.steps.len());
        format!("{verb} {name}")
    }

    pub(super) fn delete(&mut self, pointer: Operand) -> Result<(), End> {
        self.defined(pointer, "deletes")?;
        let pointer = self.word(pointer);
        let Some(object) = self.disposable(pointer, "deletes")? else {
            return Ok(());
        };
        let sort = self.world.objects[object].sort;
        if sort == Sort::Client {
            if !self.may_free(object) {
                let name = self.world.current_name(object);
                self.note_forbidden_free(self.world.objects[object].address);
                let text = format!("frees {name}, which the scheme forbids");
                return self.fail(Kind::ForbiddenFree, text, Some(pointer));
            }
            self.announce(EventKind::Free, vec![self.world.objects[object].address])?;
        } else {
            self.require_live(object, "deletes", pointer)?;
        }
        let verb = match sort {
            Sort::Automatic => "ends the life of",
            Sort::Client => "frees",
            _ => "deletes",
        };
        let text = self.release(object, verb);
        if sort != Sort::Automatic || !self.is_ghost {
            self.show_step(text);
        }
        Ok(())
    }

    fn may_free(&self, object: usize) -> bool {
        let object = &self.world.objects[object];
        object.state == NodeState::Retired
            && self.watchers.objections(&[], object.address).is_empty()
    }

    pub(super) fn reclaim(&mut self, node: Node) -> Result<(), End> {
        let Some(object) = self.world.node(node).filter(|&it| self.may_free(it)) else {
            return reject("the scheme forbids one of its frees");
        };
        if let Some(retired) = self.last_stage(object, Stage::Retired) {
            self.span = self.steps[retired].span;
        }
        self.announce(EventKind::Free, vec![self.world.objects[object].address])?;
        let text = self.release(object, "frees");
        self.show_step(text);
        self.draw();
        if let Some(step) = self.steps.last_mut() {
            (step.thread, step.call) = (None, None);
        }
        Ok(())
    }

    fn announce(&mut self, kind: EventKind, data: Vec<Datum>) -> Result<(), End> {
        self.note_smr_event(kind, &data)?;
        self.event_steps.push(self.steps.len());
        self.watchers.observe(Event { kind, data });
        Ok(())
    }

    /// Ends the grace periods that are over. Those of an implementation end when it says so.
    fn end_grace_periods(&mut self) -> Result<(), End> {
        for thread in 0..self.world.threads.len() {
            if let Some(dummy) = self.world.threads[thread].awaits
                && !self.is_implementation()
                && self.watchers.objections(&[], dummy).is_empty()
            {
                self.as_scheme(|this| {
                    this.end_grace_period(thread, dummy)
                        .map(|()| this.note_grace_period(thread))
                })?;
            }
        }
        Ok(())
    }

    fn end_grace_period(&mut self, thread: usize, dummy: Datum) -> Result<(), End> {
        self.world.threads[thread].awaits = None;
        self.announce(EventKind::Free, vec![dummy])
    }

    /// The threads whose protection keeps the scheme from freeing an object, or would if it were
    /// retired. `None` stands for a protection that is no thread's.
    pub(super) fn guards(&self, object: usize) -> Vec<Option<usize>> {
        let object = &self.world.objects[object];
        let retire = Event {
            kind: EventKind::Call(RETIRE),
            data: vec![Datum::MAX, object.address],
        };
        let first = match (object.sort, object.state) {
            (Sort::Global(_) | Sort::Automatic, _) | (_, NodeState::Freed | NodeState::Pooled) => {
                return Vec::new();
            }
            (_, NodeState::Retired) => None,
            _ => Some(retire),
        };
        // An observer that forbids the free from the start, whatever any thread does, protects nothing.
        (self
            .watchers
            .objections(first.as_slice(), object.address)
            .iter())
        .filter(|it| it.thread.is_some() || it.since.is_some())
        .map(|it| self.number_of(it.thread?))
        .collect()
    }

    fn would_be_guarded(&self, object: usize) -> bool {
        let address = self.world.objects[object].address;
        let retire = Event {
            kind: EventKind::Call(RETIRE),
            data: vec![Datum::MAX, address],
        };
        !self.watchers.objections(&[retire], address).is_empty()
    }

    /// A data structure invokes an SMR call.
    pub(super) fn invoke_scheme(&mut self, call: CallId, operands: &[Operand]) -> Result<(), End> {
        let declared = &self.problem.scheme.calls[call];
        let mut arguments = operands.iter().map(|&it| self.word(it)).collect_vec();
        for (&operand, word) in operands.iter().zip(&mut arguments) {
            match word.bits {
                None if self.problem.scheme.takes_undefined(call) => *word = 0.into(),
                _ => _ = self.defined(operand, &format!("calls {} with", declared.name))?,
            }
        }
        let show = |(&word, sort): (&Word, &observer::Sort)| match sort {
            observer::Sort::Ptr => self.world.show(word, Type::Pointer),
            _ => self.world.show(word, Type::Int),
        };
        let shown = arguments
            .iter()
            .zip(&declared.parameters)
            .map(show)
            .join(", ");
        let text = format!("{}({shown})", declared.name);
        let is_freed = |it: usize| self.world.objects[it].state == NodeState::Freed;
        let loaded = self
            .problem
            .scheme
            .reads
            .filter(|&it| it == call)
            .and_then(|_| self.world.node_of(arguments[0]));
        let freed = loaded.filter(|&it| is_freed(it));
        if freed.is_some() && !self.is_implementation() {
            arguments[0] = 0.into();
        }
        self.invoke(call, &arguments)?;
        if let Some(node) =
            freed.filter(|&it| self.is_implementation() && self.would_be_guarded(it))
        {
            let text = format!("returns {}, which is freed", self.world.current_name(node));
            return self.fail(Kind::UseAfterFree, text, Some(arguments[0]));
        }
        if let Some(running) = &mut self.world.threads[self.thread].smr_call {
            running.0.clone_from(&text);
        }
        match call {
            RETIRE if arguments[0].bits == Some(0) => {}
            RETIRE => self.show_step(text),
            _ => self.tell(text),
        }
        Ok(())
    }

    /// The invocation of an SMR call, by a data structure or by the client of an implementation.
    pub(super) fn invoke(&mut self, call: CallId, arguments: &[Word]) -> Result<(), End> {
        let scheme = self.problem.scheme;
        let caller = self.names[self.thread] as Datum;
        let mut data = vec![caller];
        for (argument, &sort) in arguments.iter().zip(&scheme.calls[call].parameters) {
            self.note.named.extend(self.world.node_of(*argument));
            data.push(match (sort, argument.bits.unwrap_or(0)) {
                (observer::Sort::Ptr, 0) => NULL,
                (_, datum) => {
                    self.watchers.introduce(sort, datum);
                    datum
                }
            });
        }
        let mut is_event = self.is_outermost(call)?;
        if call == RETIRE {
            let node = self.disposable(arguments[0], "retires")?;
            is_event = node.is_some();
            if let Some(object) = node {
                if self.world.objects[object].sort == Sort::Automatic {
                    let text = format!("retires the variable {}", self.world.current_name(object));
                    return self.fail(Kind::Assertion, text, None);
                }
                self.require_live(object, "retires", arguments[0])?;
                self.enter_stage(object, Stage::Retired, NodeState::Retired);
            }
        }
        self.world.threads[self.thread].smr_call = Some((String::new(), is_event));
        if is_event && scheme.waits.contains(&call) {
            let dummy = FIRST_DUMMY + self.event_steps.len() as i64;
            self.watchers.introduce(observer::Sort::Ptr, dummy);
            self.announce(EventKind::Call(RETIRE), vec![caller, dummy])?;
            self.world.threads[self.thread].awaits = Some(dummy);
        }
        if is_event {
            self.announce(EventKind::Call(call), data)?;
            self.end_grace_periods()?;
        }
        Ok(())
    }

    fn is_outermost(&mut self, call: CallId) -> Result<bool, End> {
        let scheme = self.problem.scheme;
        let mut nests = scheme.nests.iter();
        let Some(&(open, _)) = nests.find(|pair| pair.0 == call || pair.1 == call) else {
            return Ok(true);
        };
        let depth = self.world.threads[self.thread]
            .depths
            .entry(open)
            .or_default();
        if call == open {
            *depth += 1;
            return Ok(*depth == 1);
        } else if *depth == 0 {
            let text = format!("calls {} outside any section", scheme.calls[call].name);
            return self.fail(Kind::Assertion, text, None);
        }
        *depth -= 1;
        Ok(*depth == 0)
    }

    /// The return of an SMR call, if one is running. Yields the call in words if that is an event.
    pub(super) fn exit(&mut self) -> Result<Option<String>, End> {
        if let Some(dummy) = self.world.threads[self.thread].awaits {
            require(
                self.is_implementation(),
                "a call returns before its grace period is over",
            )?;
            if !self.watchers.objections(&[], dummy).is_empty() {
                self.note_forbidden_free(dummy);
                let text = "returns before its grace period is over".to_owned();
                return self.fail(Kind::ForbiddenFree, text, Some(dummy.into()));
            }
            self.end_grace_period(self.thread, dummy)?;
        }
        self.note_wake_up();
        let running = self.world.threads[self.thread].smr_call.take();
        let Some((text, true)) = running else {
            return Ok(None);
        };
        self.announce(EventKind::Exit, vec![self.names[self.thread] as Datum])?;
        self.end_grace_periods()?;
        Ok(Some(text))
    }
}
