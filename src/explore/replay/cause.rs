//! Works out from a replayed execution why it goes wrong.

use itertools::Itertools;

use super::{Fault, Replay};
use crate::ir::Type;
use crate::verdict::{Kind, NodeLife, NodeState, Objector, Stage, Trace};

impl Replay<'_> {
    pub(super) fn conclude(mut self, fault: &Fault) -> Trace {
        let culprit = fault.culprit.and_then(|word| self.world.node_of(word));
        let mut objector = None;
        let (guilty, cause) = match (fault.kind, culprit) {
            (Kind::ForbiddenFree, _) => {
                let address = fault.culprit.and_then(|word| word.bits).unwrap_or(0);
                objector = fault.culprit.and_then(|_| self.objector(address));
                (
                    culprit,
                    fault
                        .cause
                        .clone()
                        .unwrap_or_else(|| self.of_forbidden_free(address)),
                )
            }
            _ if fault.cause.is_some() => (None, fault.cause.clone().unwrap_or_default()),
            (Kind::Leak, Some(node)) => (culprit, self.of_leak(node)),
            _ => match (self.of_aba(), fault.kind, culprit) {
                (Some((node, cause)), ..) => (Some(node), cause),
                (_, Kind::UseAfterFree, Some(node)) => (culprit, self.of_use_after_free(node)),
                (_, Kind::DoubleRetire, Some(node)) => (culprit, self.of_double_retire(node)),
                _ => (None, self.of_other(fault)),
            },
        };
        let guilty = guilty.map(|node| NodeLife {
            name: self.world.name(node, 0),
            stages: self.world.objects[node].stages.clone(),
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
            cycle: self.cycle,
            guilty,
            objector,
            cause,
            advice: self.advice,
        }
    }

    pub(super) fn who(&self, step: usize) -> String {
        match self.steps[step].thread {
            None => "the reclaimer".to_owned(),
            Some(0) => "init".to_owned(),
            Some(thread) => format!("T{thread}"),
        }
    }

    pub(super) fn last(&self) -> usize {
        self.steps.len() - 1
    }

    /// Marks a step that the cause refers to, and returns the reference.
    pub(super) fn cite(&mut self, step: usize, remark: &str) -> String {
        self.steps[step].remark = Some(remark.to_owned());
        format!("step {}", step + 1)
    }

    fn of_use_after_free(&mut self, object: usize) -> String {
        let (user, node) = (self.who(self.last()), self.world.current_name(object));
        let Some(freed) = self.last_stage(object, Stage::Freed) else {
            return format!("{user} follows a pointer to {node}, which was never allocated.");
        };
        let free = self.cite(freed, "from here on, pointers to it dangle");
        let retired = self
            .last_stage(object, Stage::Retired)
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
                .get(object)
                .is_some_and(|it| it.contains(&Some(self.thread)))
        };
        let call = self.calls[self.world.threads[self.thread].call].invoked;
        // The return of a call that names the node may come late, though its invocation did not.
        let names = |step: usize| self.notes[step].named.contains(&object);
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

    fn of_double_retire(&mut self, object: usize) -> String {
        let (second, node) = (self.who(self.last()), self.world.current_name(object));
        let stages = self.world.objects[object].stages.iter();
        let mut disposals =
            stages.filter(|it| matches!(it.0, Stage::Retired | Stage::Freed | Stage::Pooled));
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

    fn of_leak(&mut self, object: usize) -> String {
        let (who, node) = (self.who(self.last()), self.world.current_name(object));
        let (verb, step) = match self.world.objects[object].stages.last() {
            Some(&(Stage::Allocated | Stage::Reused, step)) => ("allocated", step),
            stage => (
                "unlinked",
                stage.map_or(self.last(), |it| it.1.min(self.last())),
            ),
        };
        let at = self.cite(step, "no shared variable leads to the node");
        format!(
            "{} {verb} {node} in {at}, and {who} lets go of it before anything has retired or deleted it.",
            self.who(step)
        )
    }

    /// The observer that forbids a free of the address.
    fn objector(&self, address: i64) -> Option<Objector> {
        let node = self
            .world
            .node_of(address.into())
            .map(|it| &self.world.objects[it]);
        let is_unretired = node.is_some_and(|it| it.state != NodeState::Retired);
        let base = &self.problem.scheme.observers[0];
        let (observer, state) = match self.watchers.objections(&[], address).first() {
            Some(objection) => (objection.observer, objection.state),
            None if is_unretired => (base, base.initial),
            None => return None,
        };
        Some(Objector {
            observer: observer.name.clone(),
            state: observer.states[state].name.clone(),
        })
    }

    /// The address is a node's, or the dummy of a grace period.
    fn of_forbidden_free(&mut self, address: i64) -> String {
        let who = self.who(self.last());
        let mut deed = "end the grace period".to_owned();
        if let Some(object) = self.world.node_of(address.into()) {
            let name = self.world.current_name(object);
            match (
                self.world.objects[object].state,
                self.last_stage(object, Stage::Freed),
            ) {
                (NodeState::Retired, _) => deed = format!("free {name}"),
                (NodeState::Freed, Some(freed)) => {
                    let at = self.cite(freed, "the first time");
                    return format!("{name} was freed in {at}, and has not been retired since.");
                }
                _ => return format!("{who} frees {name}, which nobody has retired."),
            }
        }
        let objections = self.watchers.objections(&[], address);
        let Some(objection) = objections.first() else {
            return format!("The scheme forbids {who} to {deed}.");
        };
        let observer = &objection.observer.name;
        let Some(step) = objection
            .since
            .map(|event| self.event_steps[event].min(self.last()))
        else {
            return format!("The observer {observer} forbids this free from the start.");
        };
        let call = (self.steps[step].call)
            .map_or(&self.steps[step].text, |call| &self.calls[call].text)
            .clone();
        let at = self.cite(step, "from here on, the observer watches");
        format!(
            "{}'s {call} in {at} is still in force, so the observer {observer} forbids {who} to {deed}.",
            self.who(step)
        )
    }

    /// The last write that replaced a value which another thread had written after the writer's read.
    fn lost_update(&mut self) -> Option<String> {
        let (step, location, other) = (0..self.steps.len()).rev().find_map(|step| {
            let write = self.notes[step].wrote.first()?;
            let other = write
                .old
                .origin
                .filter(|&it| self.steps[it].thread != self.steps[step].thread)?;
            let is_read = |&read: &usize| {
                self.steps[read].call == self.steps[step].call
                    && self.notes[read].read.contains(&write.at)
            };
            ((0..=step).rfind(is_read)? < other).then_some((step, write.at, other))
        })?;
        let lost = self.cite(other, "this write is lost");
        let at = self.cite(step, "relies on a read that is out of date");
        let place = self.world.place_name(location, None);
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
            .and_then(|word| Some((word.origin?, *self.notes.get(word.origin?)?.read.first()?)));
        match (fault.kind, source) {
            (Kind::NullDereference, Some((step, location))) => {
                let shown = self
                    .world
                    .show(fault.culprit.unwrap_or_default(), Type::Pointer);
                let (at, place) = (
                    self.cite(step, "this points to no node"),
                    self.world.place_name(location, None),
                );
                format!("{who} read {shown} from {place} in {at}, and followed it.")
            }
            (Kind::NullDereference, None) => {
                format!("{who} followed a pointer that it had not set to a node.")
            }
            (Kind::Uninitialized, Some((step, location))) => {
                let (at, place) = (
                    self.cite(step, "not yet given a value"),
                    self.world.place_name(location, None),
                );
                format!("{who} read {place} in {at}, before anything had given it a value.")
            }
            (Kind::Uninitialized, None) => format!("Nothing gave it a value before {who} used it."),
            (Kind::Assertion, Some((step, location))) => {
                let at = self.cite(step, "this is no pointer to follow as it is");
                let place = self.world.place_name(location, None);
                format!("{who} read the pointer from {place} in {at}, and followed it unchecked.")
            }
            (Kind::NotLinearizable, _) => {
                self.lost_update().unwrap_or_else(|| self.of_wrong_result())
            }
            _ => (self.lost_update())
                .unwrap_or_else(|| format!("The values that {who} has read make the check fail.")),
        }
    }

    fn of_wrong_result(&self) -> String {
        let call = self.world.threads[self.thread].call;
        let (who, text) = (self.who(self.last()), &self.calls[call].text);
        let alternatives = self.history().alternatives(call - 1);
        let in_words =
            |&(case, value): &(&crate::spec::Case, _)| self.result_in_words(case.reply, value);
        match alternatives
            .iter()
            .map(in_words)
            .unique()
            .join(" or ")
            .as_str()
        {
            "" => format!(
                "No order of the calls that fits their timing explains what {who}'s {text} and the others return."
            ),
            results => format!(
                "In every order of the calls that fits their timing and the other results, {who}'s {text} returns {results}."
            ),
        }
    }
}
