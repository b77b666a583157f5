//! Steps that post a call for other threads to complete, and steps that complete one.

use super::access::Location;
use super::{Flow, Run, Sink, Stepper};
use crate::ir::Pc;
use crate::proof::content::{self, Desk, Item, Outcome, Request};
use crate::proof::domain::{Call, Heap, Id, Kind, REQUEST, Value};
use crate::proof::model::{NodeSet, Sort};
use crate::proof::notes::Note;
use crate::spec::{Adt, Change, Method};
use crate::verdict::Kind as Obligation;

impl<S: Sink> Stepper<'_, S> {
    /// The placed nodes among these that surely carry that request.
    fn desks(&self, heap: &Heap, nodes: NodeSet, request: Request) -> Vec<(Id, Desk)> {
        let model = self.plan.model();
        let desk = |id: Id| {
            let desk =
                Desk::of(model, &heap[id].label).filter(|_| heap[id].kind == Kind::Published)?;
            (desk.request_in(model, &heap[id].label) == Some(request)).then_some((id, desk))
        };
        nodes.iter().filter_map(desk).collect()
    }

    fn set_request(&mut self, run: &mut Run, (node, desk): (Id, Desk), request: Request) -> Flow {
        let at = Location {
            node,
            field: desk.request,
        };
        self.write(run, at, Value::Int(request as i64), false)
            .map(drop)
    }

    /// Whether a write to the field may answer a request, even if it changes nothing.
    pub(super) fn is_answer(&self, at: Location) -> bool {
        let model = self.plan.model();
        model.hints.request.is_some() && model.fields[at.field].sort == Sort::Data
    }

    /// Takes the call back, so that no other thread completes it.
    pub(super) fn withdraw(&mut self, run: &mut Run) -> Flow {
        let Some(node) = content::posted(&run.view) else {
            return Ok(());
        };
        run.view.locals.set(REQUEST, Value::Unknown);
        let desk = Desk::of(self.plan.model(), &run.view.heap[node].label);
        desk.map_or(Ok(()), |desk| {
            self.set_request(run, (node, desk), Request::None)
        })
    }

    /// A node that a call has shown to other threads is inserted later. This tells it from one that
    /// has been removed.
    pub(super) fn mark_inserted(&mut self, run: &mut Run, node: Id) -> Flow {
        let model = self.plan.model();
        let flag = model
            .hints
            .request
            .and_then(|it| model.field_at(run.view.heap[node].label.family, i64::from(it) + 8));
        flag.map_or(Ok(()), |field| {
            self.write(run, Location { node, field }, Value::Int(1), false)
                .map(drop)
        })
    }

    /// Lets a change of the content count for a call that has asked for just that. Says whether one has.
    pub(super) fn serve(&mut self, run: &mut Run, before: &Heap, outcome: &Outcome) -> Flow<bool> {
        let (model, after) = (self.plan.model(), &run.view.heap);
        let (Some(reading), Some(_)) = (&self.plan.strategy.reading, model.hints.request) else {
            return Ok(false);
        };
        let (request, item, heap): (_, Item, _) =
            match (outcome.change, outcome.added, outcome.taken) {
                (Change::Insert, Some(added), _) => (Request::Insert, added, after),
                (Change::Remove, _, Some(taken)) => (Request::Remove, taken, before),
                _ => return Ok(false),
            };
        let colour = reading
            .value_of(item)
            .map_or(0, |it| heap[item.node].slots[model.fields[it].slot]);
        let has_value = |&(id, desk): &(Id, Desk)| {
            let is_itself =
                request == Request::Insert && id == item.node && reading.value == Some(desk.value);
            is_itself || colour != 0 && after[id].slots[model.fields[desk.value].slot] == colour
        };
        let served = self
            .desks(after, after.ids().collect(), request)
            .into_iter()
            .find(has_value);
        served.map_or(Ok(false), |it| {
            self.set_request(run, it, Request::None).map(|()| true)
        })
    }

    /// What a step does to requests that leaves the content alone.
    pub(super) fn negotiate(&mut self, run: &mut Run, method: &Method, at: Pc) -> Flow {
        let (plan, model) = (self.plan, self.plan.model());
        let (Some(reading), Some(_)) = (&plan.strategy.reading, model.hints.request) else {
            return Ok(());
        };
        let (heap, call) = (&run.view.heap, run.view.call);
        let written: NodeSet = run
            .log
            .entries
            .iter()
            .filter(|it| it.fields.iter().any(|it| !model.fields[it].is_ghost))
            .map(|it| it.node)
            .collect();
        // A pop may also accept an offer by taking it from its slot, unless that only leads to the call.
        let entries = run.log.entries.iter().filter(|_| !model.hints.has_copies);
        let displaced = entries.flat_map(|entry| {
            let fields = entry.fields.iter().map(|it| &model.fields[it]);
            let pointers = fields.filter(|it| it.sort == Sort::Pointer && !it.is_ghost);
            pointers.map(|it| entry.old.slots[it.slot])
        });
        let accepted = written | displaced.collect();
        let is_open = call.done.is_none() && !call.is_answered;
        let is_told_empty = |&(id, desk): &(Id, Desk)| {
            run.log.of(id).is_some_and(|it| it.fields.has(desk.value))
                && !model.fields[desk.value].is_ghost
                && !heap[id].label.may(model.fields[desk.value].clients())
                && reading.is_filled(&reading.items(plan, heap), heap) == Some(false)
        };
        if let Some(desk) = self
            .desks(heap, written, Request::Remove)
            .into_iter()
            .find(is_told_empty)
        {
            plan.notes.add(at, Note::Serves);
            return self.set_request(run, desk, Request::None);
        }
        if is_open
            && plan.goal.adt == Adt::Stack
            && method.may(Change::Remove)
            && let Some(&(node, desk)) = self.desks(heap, accepted, Request::Insert).first()
        {
            // The push and this pop cancel out, whatever the content is.
            let taken = self.colour_of(
                run,
                Location {
                    node,
                    field: desk.value,
                },
            );
            plan.notes.add(at, Note::Cancels);
            self.withdraw(run)?;
            run.view.call = Call::served(Change::Remove, taken);
            return self.set_request(run, (node, desk), Request::None);
        }
        let holds_argument = |&(id, desk): &(Id, Desk)| {
            call.argument != 0 && heap[id].slots[model.fields[desk.value].slot] == call.argument
        };
        if is_open
            && plan.goal.adt == Adt::Stack
            && method.may(Change::Insert)
            && let Some(desk) = self
                .desks(heap, written, Request::Remove)
                .into_iter()
                .find(holds_argument)
        {
            plan.notes.add(at, Note::Cancels);
            self.withdraw(run)?;
            run.view.call = Call::served(Change::Insert, 0);
            return self.set_request(run, desk, Request::None);
        }
        let is_own_record = |id: Id| {
            let mut locals = run
                .view
                .locals
                .0
                .iter()
                .filter(|it| it.1.node() == Some(id));
            locals.any(|it| {
                model
                    .program
                    .locals
                    .get(it.0)
                    .is_some_and(|it| it.initial.is_some())
            })
        };
        let request = if method.may(Change::Insert) {
            Request::Insert
        } else {
            Request::Remove
        };
        let suits = |desk: &(Id, Desk)| match request {
            Request::Insert => holds_argument(desk),
            _ => method.may(Change::Remove) && is_own_record(desk.0),
        };
        let posted = content::posted(&run.view);
        let free = self.desks(heap, written | run.log.fresh, Request::None);
        let is_at_record = posted.is_some_and(|it| is_own_record(it) && written.has(it));
        let best = free
            .into_iter()
            .filter(suits)
            .min_by_key(|it| !is_own_record(it.0));
        let Some(desk) = best.filter(|it| is_open && !is_at_record && Some(it.0) != posted) else {
            return Ok(());
        };
        self.withdraw(run)?;
        run.view.locals.set(REQUEST, Value::Node(desk.0, 0));
        self.set_request(run, desk, request)
    }

    pub(super) fn notice_service(&self, run: &mut Run) -> Flow {
        let is_insertion = self.plan.inserts_at(Some(run.pc));
        let noticed = content::notice_service(self.plan, &mut run.view, is_insertion);
        noticed.map_err(|message| self.alarm(run, Obligation::NotLinearizable, message))
    }
}
