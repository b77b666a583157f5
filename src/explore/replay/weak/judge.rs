//! The verdict on a finished execution under a weak memory, and its story.

use itertools::Itertools;

use super::Weak;
use super::axioms::{Deed, Event, Graph, HappensBefore};
use super::promise::{Breach, Protection};
use crate::explore::replay::{End, Fault, Replay, reject, require};
use crate::verdict::{Kind, Stage};

/// The graph's relations grow with the square of its events, and their closures with the cube.
const MAX_EVENTS: usize = 1_500;

/// A cause names at most so many stale reads.
const MAX_STALE: usize = 2;

/// What is wrong with a graph, beyond what its threads have run into.
#[derive(Clone, Copy)]
pub(super) enum Flaw {
    Race(usize, usize),
    Breach(Breach),
}

impl Replay<'_> {
    /// Completes the graph: buffered stores come last, and a structure gets the scheme's edges.
    fn finished_graph(&self, weak: &Weak) -> Result<Graph, End> {
        let mut graph = weak.graph.clone();
        require(
            graph.events.len() <= MAX_EVENTS,
            "it is too long to check against the axioms",
        )?;
        for &(write, _) in weak.buffers.values().flatten() {
            graph
                .writes
                .entry(graph.events[write].cell().unwrap_or_default())
                .or_default()
                .push(write);
        }
        let is_kept = self.is_implementation() || graph.rely_on_promise(&self.reclaimed(weak));
        require(is_kept, "the scheme would have to break its promise")?;
        Ok(graph)
    }

    /// Orders the calls by happens-before, in place of the order of the run.
    pub(in crate::explore::replay) fn order_history(&mut self) -> Result<(), End> {
        let Some(weak) = &self.weak else {
            return Ok(());
        };
        let order = self.finished_graph(weak)?.happens_before();
        for (call, &(invocation, _)) in self.history.iter_mut().zip(&weak.calls) {
            call.after = vec![0; self.world.threads.len()];
            for returned in weak
                .calls
                .iter()
                .filter_map(|it| it.1)
                .filter(|&it| order.holds(it, invocation))
            {
                call.after[weak.graph.events[returned].thread.unwrap_or(0)] += 1;
            }
        }
        Ok(())
    }

    /// Checks the axioms, and finds the fault if no thread has run into one.
    pub(in crate::explore::replay) fn judge(&mut self, ran: Result<(), End>) -> Result<(), End> {
        let fault = match ran {
            Ok(()) => None,
            Err(End::Broken(fault)) => Some(fault),
            Err(refused) => return Err(refused),
        };
        let Some(mut weak) = self.weak.take() else {
            return fault.map_or(Ok(()), |fault| Err(End::Broken(fault)));
        };
        weak.graph = self.finished_graph(&weak)?;
        let order = weak.graph.happens_before();
        require(
            weak.graph.is_consistent(&order),
            "the axioms of the memory model forbid it",
        )?;
        let flaw = self.flaw(&weak, &order, fault.is_some() && weak.forbidden.is_none());
        let stale = self.tell_stale_reads(&weak);
        let mut fault = match (flaw, fault) {
            (Some(Flaw::Race(first, second)), _) => self.of_race(&weak.graph, first, second),
            (_, Some(fault)) => fault,
            (Some(Flaw::Breach(breach)), None) => self.of_breach(&weak.graph, &breach),
            (None, None) => return reject("it breaks nothing"),
        };
        let blames_node = matches!(
            fault.kind,
            Kind::UseAfterFree | Kind::DoubleRetire | Kind::Leak
        );
        if let Some(stale) = stale.filter(|_| fault.cause.is_none() && !blames_node) {
            fault.cause = Some(format!(
                "{stale}, which {} allows.",
                weak.graph.memory.title()
            ));
        }
        self.advice.extend(super::repair::advice(
            &weak.graph,
            flaw,
            self.is_implementation(),
            |it| self.deed_in_words(it),
        ));
        Err(End::Broken(fault))
    }

    /// A race explains more than what a thread runs into after it.
    fn flaw(&self, weak: &Weak, order: &HappensBefore, has_other_fault: bool) -> Option<Flaw> {
        let race = weak
            .graph
            .race(order)
            .map(|(first, second)| Flaw::Race(first, second));
        let looks_for_breach = !has_other_fault && self.is_implementation();
        let breach = || looks_for_breach.then(|| weak.breach(&self.reclaimed(weak), order))?;
        race.or_else(|| breach().map(Flaw::Breach))
    }

    fn step_of(&self, event: &Event) -> usize {
        event.step.min(self.last())
    }

    /// As in "load of top in step 7".
    fn deed_in_words(&self, event: &Event) -> String {
        let place = |((object, _), offset)| {
            self.world
                .place_name(super::Location { object, offset }, None)
        };
        let deed = match event.deed {
            Deed::Read(cell, _) | Deed::Write(cell, _) if event.is_locked => {
                format!("update of {}", place(cell))
            }
            Deed::Read(cell, _) => format!("load of {}", place(cell)),
            Deed::Write(cell, _) => format!("store to {}", place(cell)),
            Deed::Fence => "fence".to_owned(),
            Deed::Overwrite((object, life)) if self.is_free_step(event, object) => {
                format!("free of {}", self.world.name(object, life))
            }
            Deed::Overwrite((object, life)) => {
                format!("allocation of {}", self.world.name(object, life))
            }
            Deed::Departure | Deed::Arrival => "call or return".to_owned(),
        };
        format!("{deed} in step {}", self.step_of(event) + 1)
    }

    fn is_free_step(&self, event: &Event, object: usize) -> bool {
        self.world.objects[object]
            .stages
            .contains(&(Stage::Freed, event.step))
    }

    fn with_owner(&self, event: &Event) -> String {
        let owner = event
            .thread
            .map_or("the reclaimer".to_owned(), |it| format!("T{it}"));
        format!("{owner}'s {}", self.deed_in_words(event))
    }

    /// Marks each stale read in the trace, and returns the last few in words.
    fn tell_stale_reads(&mut self, weak: &Weak) -> Option<String> {
        let mut told = Vec::new();
        for (read, write) in weak
            .stale
            .iter()
            .map(|it| (weak.graph.events[it.0], weak.graph.events[it.1]))
        {
            let (step, missed) = (self.step_of(&read), self.step_of(&write));
            if read.span.is_some() && self.steps[step].missed.replace(missed).is_none() {
                let store = self.cite(missed, "a later load misses this store");
                self.cite(step, &format!("stale: it misses the store in {store}"));
                told.push(format!(
                    "{} misses {}",
                    self.with_owner(&read),
                    self.with_owner(&write)
                ));
            }
        }
        let last = &told[told.len().saturating_sub(MAX_STALE)..];
        (!last.is_empty()).then(|| last.iter().join(", and "))
    }

    fn of_race(&mut self, graph: &Graph, first: usize, second: usize) -> Fault {
        let [first, second] = [first, second].map(|it| graph.events[it]);
        let (earlier, later) = (self.step_of(&first), self.step_of(&second));
        self.cite(
            earlier,
            "this does not happen before the access that races with it",
        );
        self.cite(later, &format!("races with step {}", earlier + 1));
        self.span = self.steps[later].span;
        let [one, other] = [first, second].map(|it| self.with_owner(&it));
        let which = match (first.order.is_atomic(), second.order.is_atomic()) {
            (false, false) => "neither is atomic",
            (true, _) => "the second is not atomic",
            (_, true) => "the first is not atomic",
        };
        Fault {
            kind: Kind::DataRace,
            message: format!("{other} races with {one}"),
            culprit: None,
            cause: Some(format!(
                "Nothing makes {one} happen before {other}, and {which}."
            )),
        }
    }

    fn of_breach(&mut self, graph: &Graph, breach: &Breach) -> Fault {
        let [retire, free] = [breach.retire, breach.free].map(|it| self.step_of(&graph.events[it]));
        let node = self.world.node_of(breach.address.into());
        let name = node.map_or("what was unlinked".to_owned(), |it| {
            self.world.current_name(it)
        });
        let (freer, retirer) = (self.who(free), self.who(retire));
        let freed = self.cite(free, "the scheme forbids this free");
        let cause = match breach.protection {
            None => {
                let retired = self.cite(retire, "this does not happen before the free");
                format!(
                    "{retirer}'s retire in {retired} does not happen before {freer} frees {name} in {freed}."
                )
            }
            Some(Protection { start, end }) => {
                let start = self.step_of(&graph.events[start]);
                let who = self.who(start);
                match end
                    .filter(|&end| end < breach.free)
                    .map(|end| self.step_of(&graph.events[end]))
                {
                    Some(end) => {
                        let ended = self.cite(end, "the protection ends, but not before the free");
                        format!(
                            "The end of {who}'s protection in {ended} does not happen before {freer} frees {name} in \
                             {freed}, so {who}'s accesses may race with the free."
                        )
                    }
                    None => {
                        let started = self.cite(start, "later loads may still find the node");
                        format!(
                            "After {started}, {who} can still miss that {retirer} had unlinked {name} before step {}, so \
                             its protection counts, and {freer} frees the node in {freed} all the same.",
                            retire + 1
                        )
                    }
                }
            }
        };
        self.span = self.steps[free].span;
        let call = self.steps[free]
            .call
            .map_or("", |call| &self.calls[call].text);
        Fault {
            kind: Kind::ForbiddenFree,
            message: format!("{call} frees {name}, which the scheme forbids"),
            culprit: None,
            cause: Some(cause),
        }
    }
}
