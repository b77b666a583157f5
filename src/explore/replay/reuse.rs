//! Recognises an execution that rests on an ABA.

use super::{Replay, Write};
use crate::verdict::{Stage, Step};

/// A place that a CAS found as its thread had last seen it, although it had changed in between.
struct RoundTrip {
    cas: usize,
    found: Write,
    left: usize,
    returned: usize,
}

impl Replay<'_> {
    /// The node that had two lives, and the cause in words.
    pub(super) fn of_aba(&mut self) -> Option<(usize, String)> {
        let fooled = |step: usize| Some((step, self.notes[step].fooled?));
        let Some((step, object)) = (0..self.notes.len()).rev().find_map(fooled) else {
            return self.of_round_trip();
        };
        let at = self.cite(step, "fooled: the same address, but another node");
        let (who, node) = (self.who(step), self.world.name(object, 0));
        let fate = match self.problem.scheme.recycles {
            true => "went through the pool and was handed out again",
            false => "was freed and its address reused",
        };
        let cause = format!(
            "An ABA: {node} {fate} while {who} held a pointer to it, so the comparison in {at} \
             took the new node for the old one."
        );
        Some((object, cause))
    }

    /// The writes of other threads between two steps of one.
    fn foreign_writes(&self, from: usize, to: usize) -> impl Iterator<Item = (usize, Write)> {
        let is_foreign = move |step: &usize| self.steps[*step].thread != self.steps[to].thread;
        let writes = |step: usize| self.notes[step].wrote.iter().map(move |&it| (step, it));
        (from..to).filter(is_foreign).flat_map(writes)
    }

    fn round_trip(&self, cas: usize, found: Write) -> Option<RoundTrip> {
        let is_own = |step: &Step| step.call == self.steps[cas].call;
        let has_read =
            |&step: &usize| is_own(&self.steps[step]) && self.notes[step].read.contains(&found.at);
        let read = (0..cas).rfind(has_read)?;
        let mut changes = (self.foreign_writes(read, cas))
            .filter(|(_, it)| it.at == found.at && it.old.bits != it.new.bits);
        let (left, first) = changes.next()?;
        let (returned, _) = changes.last()?;
        (first.old.bits == found.old.bits).then_some(RoundTrip {
            cas,
            found,
            left,
            returned,
        })
    }

    /// An ABA in which no allocator takes part, as with a program's own free list. A node may leave a
    /// place and come back without harm, so this asks for a sign of a second life: that something
    /// which the thread has read of the node is out of date, or that the place is the node's own link.
    fn of_round_trip(&mut self) -> Option<(usize, String)> {
        let second_life = |trip: &RoundTrip| {
            let Some(node) = self.world.node_of(trip.found.old) else {
                let (owner, mut writes) = (
                    trip.found.at.object,
                    self.foreign_writes(trip.left, trip.cas),
                );
                let was_link = writes
                    .any(|(_, it)| it.at == trip.found.at && self.world.node_of(it.new).is_some());
                let is_node = owner >= self.problem.program.globals.len();
                return (was_link && is_node).then_some((owner, trip.returned));
            };
            let own =
                (0..trip.cas).filter(|&step| self.steps[step].call == self.steps[trip.cas].call);
            let outdates = |read: usize| {
                let mut writes = self.foreign_writes(read, trip.cas);
                writes.find(|(_, it)| {
                    it.at.object == node
                        && self.notes[read].read.contains(&it.at)
                        && it.old.bits != it.new.bits
                })
            };
            own.rev().find_map(outdates).map(|(step, _)| (node, step))
        };
        let exchanges = (0..self.notes.len())
            .rev()
            .filter(|&step| self.notes[step].is_cas);
        let (trip, (node, rewritten)) = exchanges
            .flat_map(|cas| self.notes[cas].wrote.iter().map(move |&found| (cas, found)))
            .filter_map(|(cas, found)| self.round_trip(cas, found))
            .find_map(|trip| second_life(&trip).map(|life| (trip, life)))?;

        let is_own_link = node == trip.found.at.object;
        let stages = &mut self.world.objects[node].stages;
        if !stages.iter().any(|it| it.0 == Stage::Reused) {
            let mut more = vec![(Stage::Reused, rewritten)];
            if !is_own_link {
                more.extend([(Stage::Unlinked, trip.left), (Stage::Linked, trip.returned)]);
            }
            more.retain(|stage| !stages.contains(stage));
            stages.extend(more);
            stages.sort_by_key(|stage| stage.1);
        }
        let (name, place) = (
            self.world.name(node, 0),
            self.world.place_name(trip.found.at, None),
        );
        let left = self.cite(trip.left, "the place changes");
        let returned = self.cite(trip.returned, "and holds its old value again");
        let cas = self.cite(
            trip.cas,
            "fooled: the same value, but another life of the node",
        );
        let who = self.who(trip.cas);
        let cause = format!(
            "An ABA: {place} changed in {left} and changed back in {returned}, when {name} was used \
             again, so {who}'s CAS in {cas} succeeded although what it had read was out of date."
        );
        Some((node, cause))
    }
}
