//! Works out from a replayed execution why it goes wrong.

use super::world::Word;
use super::{Fault, Replay, sequential};
use crate::ir::Type;
use crate::verdict::{Kind, NodeLife, NodeState, Stage, Trace};

impl Replay<'_> {
    pub(super) fn conclude(mut self, fault: &Fault) -> Trace {
        let culprit = fault
            .culprit
            .and_then(|word| self.world.cell_of(word.value));
        let aba = (0..self.notes.len())
            .rev()
            .find_map(|step| Some((step, self.notes[step].fooled?)));
        let (guilty, cause) = match (aba, culprit) {
            (Some((step, cell)), _) => (Some(cell), self.of_aba(step, cell)),
            (None, Some(cell)) if fault.kind == Kind::UseAfterFree => {
                (culprit, self.of_use_after_free(cell))
            }
            (None, Some(cell)) if fault.kind == Kind::DoubleRetire => {
                (culprit, self.of_double_retire(cell))
            }
            (None, Some(cell)) => (culprit, self.of_forbidden_free(cell)),
            (None, None) => (None, self.of_other(fault)),
        };
        let guilty = guilty.map(|node| NodeLife {
            name: self.world.cell_name(node, 0),
            stages: self.world.cells[node].stages.clone(),
        });
        let mut message = fault.message.clone();
        if fault.kind == Kind::NotLinearizable {
            message.push_str(", which no order of the calls explains");
        }
        Trace {
            kind: fault.kind,
            message,
            span: Some(self.span),
            threads: self.world.threads.len() - 1,
            calls: self.calls,
            steps: self.steps,
            guilty,
            cause,
        }
    }

    fn who(&self, step: usize) -> String {
        match self.steps[step].thread {
            None => "the reclaimer".to_owned(),
            Some(0) => "init".to_owned(),
            Some(thread) => format!("T{thread}"),
        }
    }

    fn last(&self) -> usize {
        self.steps.len() - 1
    }

    /// Marks a step that the cause refers to, and returns the reference.
    fn cite(&mut self, step: usize, remark: &str) -> String {
        self.steps[step].remark = Some(remark.to_owned());
        format!("step {}", step + 1)
    }

    fn of_aba(&mut self, step: usize, cell: usize) -> String {
        let at = self.cite(step, "fooled: the same address, but another node");
        let (who, node) = (self.who(step), self.world.cell_name(cell, 0));
        format!(
            "An ABA: {node} was freed and its address reused while {who} held a pointer to it, so the comparison in {at} took the new node for the old one."
        )
    }

    fn of_use_after_free(&mut self, cell: usize) -> String {
        let (user, node) = (self.who(self.last()), self.world.current_name(cell));
        let Some(freed) = self.last_stage(cell, Stage::Freed) else {
            return format!("{user} follows a pointer to {node}, which was never allocated.");
        };
        let free = self.cite(freed, "from here on, pointers to it dangle");
        let retired = self
            .last_stage(cell, Stage::Retired)
            .filter(|_| self.steps[freed].thread.is_none());
        let Some(retired) = retired else {
            return format!(
                "{} deleted {node} in {free}, while {user} could still reach it.",
                self.who(freed)
            );
        };
        let retirer = self.who(retired);
        let retire = self.cite(retired, "the scheme may free it once nothing protects it");
        let own: Vec<usize> = (1..self.last())
            .filter(|&step| self.steps[step].thread == Some(self.thread))
            .collect();
        let guards = |step: usize| {
            self.notes[step]
                .guards
                .get(cell)
                .is_some_and(|it| it.contains(&Some(self.thread)))
        };
        let call = self.calls[self.world.threads[self.thread].call].invoked;
        // The return of a call that names the node may come late, though its invocation did not.
        let names = |step: usize| self.notes[step].named.contains(&cell);
        let returns =
            |pair: &[usize]| names(pair[0]) && self.steps[pair[0]].span == self.steps[pair[1]].span;
        let late = own
            .windows(2)
            .find(|pair| pair[1] > retired && pair[1] > call && (names(pair[1]) || returns(pair)))
            .map(|pair| &pair[1]);
        let lost = own
            .iter()
            .rfind(|&&step| step > call && step <= freed && guards(step - 1) && !guards(step));
        match (lost.copied(), late.copied()) {
            (Some(step), _) => {
                let text = self.steps[step].text.clone();
                let at = self.cite(step, "ends the protection");
                format!(
                    "{user} gave up its protection of {node} with {text} in {at}, and used the node afterwards."
                )
            }
            (_, Some(step)) => {
                let text = self.steps[step].text.clone();
                let (text, came) = text
                    .strip_suffix(" returns")
                    .map_or((&text[..], "came"), |call| (call, "returned only"));
                let at = self.cite(step, "too late: the node is already retired");
                format!(
                    "{user}'s {text} {came} in {at}, after {retirer} had retired {node} in {retire}, so it did not keep the node from being freed."
                )
            }
            _ => format!(
                "Nothing of {user}'s protected {node} when {retirer} retired it in {retire}, so the scheme could free it before {user} used it."
            ),
        }
    }

    fn of_double_retire(&mut self, cell: usize) -> String {
        let (second, node) = (self.who(self.last()), self.world.current_name(cell));
        let stages = self.world.cells[cell].stages.iter();
        let mut disposals = stages.filter(|it| matches!(it.0, Stage::Retired | Stage::Freed));
        let Some(&(stage, step)) = disposals.rfind(|it| self.steps[it.1].thread.is_some()) else {
            return format!("{second} disposes of {node}, which was never allocated.");
        };
        let at = self.cite(step, "the first time");
        format!(
            "{} had already {} {node} in {at}, and nothing kept {second} from disposing of it again.",
            self.who(step),
            stage.name()
        )
    }

    fn of_forbidden_free(&mut self, cell: usize) -> String {
        let (who, name) = (self.who(self.last()), self.world.current_name(cell));
        let (state, address) = (self.world.cells[cell].state, self.world.cells[cell].address);
        if let (NodeState::Freed, Some(freed)) = (state, self.last_stage(cell, Stage::Freed)) {
            return format!(
                "{name} was freed in {}, and has not been retired since.",
                self.cite(freed, "the first time")
            );
        }
        let objections = self.watchers.objections(&[], address.into());
        let Some(objection) = objections.first().filter(|_| state == NodeState::Retired) else {
            return format!("{who} frees {name}, which nobody has retired.");
        };
        let observer = &objection.observer.name;
        match objection
            .since
            .map(|event| self.event_steps[event].min(self.last()))
        {
            None => format!("The observer {observer} forbids this free from the start."),
            Some(step) => {
                let call = self.steps[step]
                    .call
                    .map_or(self.steps[step].text.clone(), |call| {
                        self.calls[call].text.clone()
                    });
                let at = self.cite(step, "from here on, the observer watches");
                format!(
                    "{}'s {call} in {at} is still in force, so the observer {observer} forbids {who} to free {name}.",
                    self.who(step)
                )
            }
        }
    }

    /// The last write that replaced a value which another thread had written after the writer's read.
    fn lost_update(&mut self) -> Option<String> {
        let (step, location, other) = (0..self.steps.len()).rev().find_map(|step| {
            let &(location, other) = self.notes[step].wrote.first()?;
            let is_read = |&read: &usize| {
                self.steps[read].call == self.steps[step].call
                    && self.notes[read].read == Some(location)
            };
            let (read, other) = ((0..step).rfind(is_read)?, other?);
            let is_blind = !self.steps[step].text.starts_with("CAS");
            (is_blind && other > read && self.steps[other].thread != self.steps[step].thread)
                .then_some((step, location, other))
        })?;
        let (lost, at) = (
            self.cite(other, "this write is lost"),
            self.cite(step, "relies on a stale read"),
        );
        let place = self.world.location_name(location);
        Some(format!(
            "{} overwrote {place} in {at} without seeing that {} had changed it in {lost}.",
            self.who(step),
            self.who(other)
        ))
    }

    fn of_other(&mut self, fault: &Fault) -> String {
        let who = self.who(self.last());
        let source = fault
            .culprit
            .and_then(|word| Some((word.origin?, self.notes[word.origin?].read?)));
        match (fault.kind, source) {
            (Kind::NullDereference, Some((step, location))) => {
                let (at, place) = (
                    self.cite(step, "the pointer is null"),
                    self.world.location_name(location),
                );
                format!("{who} read NULL from {place} in {at}, and followed it.")
            }
            (Kind::NullDereference, None) => {
                format!("{who} followed a pointer that it had not set to a node.")
            }
            (Kind::Uninitialized, Some((step, location))) => {
                let (at, place) = (
                    self.cite(step, "not yet given a value"),
                    self.world.location_name(location),
                );
                format!("{who} read {place} in {at}, before anything had given it a value.")
            }
            (Kind::Uninitialized, None) => format!("Nothing gave it a value before {who} used it."),
            (Kind::NotLinearizable, _) => {
                self.lost_update().unwrap_or_else(|| self.of_wrong_result())
            }
            _ => (self.lost_update())
                .unwrap_or_else(|| format!("The values that {who} has read make the check fail.")),
        }
    }

    fn of_wrong_result(&self) -> String {
        let call = self.world.threads[self.thread].call;
        let last = self
            .history
            .iter()
            .take_while(|entry| entry.0 != call)
            .count();
        let results = sequential::possible_results(self.adt(), &self.sequential_calls(), last);
        let results: Vec<_> = results
            .into_iter()
            .map(|it| self.world.show(Word::from(it), Type::Bool))
            .collect();
        let (who, text) = (self.who(self.last()), &self.calls[call].text);
        format!(
            "In every order of the calls that fits their timing and the other results, {who}'s {text} returns {}.",
            results.join(" or ")
        )
    }
}
