//! Calls that stand for the scheme's, or for an allocator's, by their names or by `--name`.

use itertools::Itertools;

use super::Lowering;
use super::call::Call;
use super::value::Value;
use crate::front::c::fault::{Fault, Result};
use crate::front::c::types::{Cell, Qualifiers, Ty};
use crate::front::flow::{Flow, Origin};
use crate::front::interface::is_per_thread;
use crate::front::naming::{self, Meaning, Naming, Role};
use crate::ir::{
    Arithmetic, Comparison, Constant, Local, Op, Operand, Order, Pc, Place, Type, Word,
};
use crate::observer::Sort;

#[derive(Default)]
pub(super) struct State {
    /// The locals that hold what the client has given to this thread alone.
    pub(super) own: Vec<Local>,
    /// Dropped arguments, each with the refusal that stands unless it is the thread's own.
    claims: Vec<(Operand, Pc)>,
    /// For each slot that has a handle, whether the thread uses it.
    slots: Vec<Local>,
    /// The operation that last took a slot, and how many it has taken.
    taken: (usize, usize),
}

impl Lowering<'_, '_> {
    /// `is_told` if `--name` has given the meaning.
    pub(super) fn named_call(
        &mut self,
        naming: &Naming,
        call: &Call,
        is_told: bool,
    ) -> Result<Value> {
        let mut roles: Vec<Role> = (0..call.arguments.len())
            .map(|at| naming.role(at).clone())
            .collect();
        if naming.roles.len() > roles.len() {
            return Err(Fault::invalid(
                call.at,
                format!(
                    "--name gives `{}` more roles than it has arguments",
                    call.name
                ),
            ));
        }
        let (head, at) = (naming::head(&naming.text), call.at);
        let value = match &naming.meaning {
            Meaning::Malloc | Meaning::Calloc => {
                self.named_allocation(call, &mut roles, naming.meaning == Meaning::Calloc)?
            }
            Meaning::Free => {
                let position = self.pointer_roles(call, &mut roles, 1)?[0];
                self.argument(call, position)
                    .map(|pointer| self.free(pointer, at))?
            }
            Meaning::Thread => Value::of(self.thread_id()),
            Meaning::NewSlot => self.new_slot(call)?,
            Meaning::FreeSlot => self.free_slot(naming, call, &mut roles)?,
            Meaning::Call(name) => self.scheme_call(name, naming, call, &mut roles)?,
            _ => self.scheme_call("retire", naming, call, &mut roles)?,
        };
        let is_plain = roles
            .iter()
            .all(|it| matches!(it, Role::Pointer | Role::Slot));
        if is_told || !is_plain && call.name == head && matches!(naming.meaning, Meaning::Call(_)) {
            let slots = naming
                .slots
                .iter()
                .map(|it| format!("slot={}..{}", it.start(), it.end()));
            let roles = roles.iter().map(Role::text).chain(slots).join(",");
            self.builder
                .add_condition(format!("`{}` stands for `{head}({roles})`", call.name));
        }
        if call.is_used && !call.result.is_void() && matches!(value, Value::Parts(_)) {
            return Err(Fault::refused(
                at,
                format!(
                    "the result of `{}` is used, but `{head}` has none",
                    call.name
                ),
            ));
        }
        Ok(value)
    }

    /// A handle that is a pointer is one more than its slot, so that it is not `NULL`.
    fn slot(&mut self, call: &Call, position: usize) -> Result<Operand> {
        let (handle, is_pointer) = (
            self.argument(call, position)?,
            self.types().pointee(call.arguments[position].ty).is_some(),
        );
        if is_pointer && self.slot_handles().next().is_none() {
            let fault = Fault::refused(
                call.at,
                format!(
                    "the slot of `{}` is a pointer, but nothing makes such handles",
                    call.name
                ),
            );
            return Err(fault
                .with_help("name the function that returns them with `--name FUNCTION=new_slot`"));
        }
        Ok(self.compute(
            Arithmetic::Subtract,
            Word::LONG,
            handle,
            i64::from(is_pointer).into(),
            call.at,
        ))
    }

    fn scheme_call(
        &mut self,
        name: &str,
        naming: &Naming,
        call: &Call,
        roles: &mut [Role],
    ) -> Result<Value> {
        let (scheme, at) = (self.source.request.scheme, call.at);
        let sorts = naming::sorts(scheme, name).unwrap_or_default();
        let count = |sort| sorts.iter().filter(|it| **it == sort).count();
        if count(Sort::Thread) > 0 {
            return Err(Fault::invalid(
                at,
                format!("`{name}` takes a thread, and programs have no thread values"),
            ));
        }
        let slots = self.slot_roles_first(
            call,
            roles,
            if naming.slots.is_some() {
                0
            } else {
                count(Sort::Int)
            },
            count(Sort::Ptr),
        )?;
        let positions = self.pointer_roles(call, roles, count(Sort::Ptr))?;
        if let Some(declared) = scheme
            .reads
            .filter(|&it| scheme.calls[it].name == name && !self.source.request.is_implementation())
        {
            let (&[position], false) = (
                &positions[..],
                naming
                    .slots
                    .as_ref()
                    .is_some_and(|it| it.start() != it.end()),
            ) else {
                return Err(Fault::unsupported(
                    at,
                    "a call that reads several places, or into several slots",
                ));
            };
            roles[position] = Role::Place;
            let place = self.place_given(call, position)?;
            let fixed = naming
                .slots
                .as_ref()
                .filter(|_| sorts.len() > 1)
                .map(|it| (*it.start()).into());
            let slot = slots
                .first()
                .map(|&it| self.slot(call, it))
                .transpose()?
                .or(fixed);
            let span = self.span(at);
            let loaded = self
                .builder
                .reading_call(span, declared, (place, Order::Acquire), slot);
            self.drop_arguments(call, roles)?;
            return Ok(Value::of(Operand::from(loaded)));
        }
        let types = self.types();
        for (role, argument) in std::iter::zip(&mut *roles, call.arguments) {
            let pointee = types.pointee(argument.written_as);
            let is_place =
                pointee.is_some_and(|it| types.pointee(it).is_some() || it.is(Qualifiers::ATOMIC));
            if *role == Role::Pointer
                && is_place
                && naming.roles.is_empty()
                && !call.result.is_void()
                && types.size(call.result) == Some(8)
            {
                *role = Role::Place;
            } else if *role == Role::Inferred
                && name == "retire"
                && pointee.is_some_and(|it| types.prototype(it).is_some())
            {
                *role = Role::Deleter;
            }
        }
        let source = positions
            .iter()
            .find(|&&it| roles[it] != Role::Pointer)
            .map(|&it| {
                self.source_of(call, it, &roles[it])
                    .map(|found| (it, found))
            })
            .transpose()?;
        let mut pointers = Vec::new();
        for &position in &positions {
            pointers.push(match source.filter(|it| it.0 == position) {
                Some((_, (_, pointer, _))) => pointer,
                None => self.argument(call, position)?,
            });
        }
        let result = pointers
            .first()
            .filter(|_| name != "retire" && self.types().size(call.result) == Some(8))
            .map_or(Value::VOID, |it| Value::of(*it));
        if let Some(deleter) = roles
            .iter()
            .position(|it| *it == Role::Deleter)
            .filter(|_| pointers.len() == 1)
        {
            pointers[0] = self.deleted_by(call, deleter, pointers[0])?;
        }
        let given = slots
            .into_iter()
            .map(|it| self.slot(call, it))
            .collect::<Result<Vec<_>>>()?;
        for fixed in naming.slots.clone().unwrap_or(0..=0) {
            let (mut pointers, mut slots) = (pointers.iter().copied(), given.iter().copied());
            let next = |sort: &Sort| {
                if *sort == Sort::Ptr {
                    pointers.next()
                } else {
                    slots.next()
                }
                .unwrap_or(fixed.into())
            };
            self.event(name, sorts.iter().map(next).collect(), call);
        }
        if let Some((_, (again, pointer, place))) = source {
            let confirmed = self.builder.temporary(Type::Pointer);
            self.emit(at, |next| Op::load(confirmed, place, Order::Acquire, next));
            self.require(at, Comparison::Equal, confirmed.into(), pointer, again);
        }
        self.drop_arguments(call, roles)?;
        Ok(result)
    }

    /// Only an implementation's client makes events, and the calls of other schemes make none.
    fn event(&mut self, name: &str, arguments: Vec<Operand>, call: &Call) {
        let (request, span) = (self.source.request, self.span(call.at));
        if let Some(declared) = request
            .scheme
            .call_named(name)
            .filter(|_| !request.is_implementation())
        {
            self.builder
                .smr_call(span, request.scheme, declared, arguments);
        }
    }

    fn place_given(&mut self, call: &Call, position: usize) -> Result<Place> {
        let argument = self.scalar_argument(call, position)?;
        let pointer = self.settled(argument, call.at);
        Ok(self.place_of(&pointer, &Cell::new(0, Word::ADDRESS, Type::Pointer)))
    }

    /// For a call that protects what a place holds: the load, the pointer that it reads, and the
    /// place.
    fn source_of(
        &mut self,
        call: &Call,
        position: usize,
        role: &Role,
    ) -> Result<(Pc, Operand, Place)> {
        if *role == Role::Place {
            let (place, to, again) = (
                self.place_given(call, position)?,
                self.builder.temporary(Type::Pointer),
                self.loop_head(call.at),
            );
            self.emit(call.at, |next| Op::load(to, place, Order::Acquire, next));
            return Ok((again, to.into(), place));
        }
        let argument = self.scalar_argument(call, position)?;
        let pointer = self.sum(argument, call.at);
        let load =
            self.builder
                .latest_effect()
                .and_then(|pc| match &self.builder.program().code[pc].op {
                    Op::Load { words, .. } if words.len() == 1 && pointer == words[0].0.into() => {
                        Some((pc, pointer, words[0].1))
                    }
                    _ => None,
                });
        load.ok_or_else(|| {
            Fault::refused(
                call.at,
                format!(
                    "this argument of `{}` was not loaded just before",
                    call.name
                ),
            )
        })
    }

    /// The node that the function frees once it is given the pointer.
    fn deleted_by(&mut self, call: &Call, position: usize, pointer: Operand) -> Result<Operand> {
        let (deleter, at, candidates) = (
            self.argument(call, position)?,
            call.at,
            self.candidates(&[Ty::ADDRESS], Ty::VOID),
        );
        let freed = |this: &mut Self, target| {
            let offset = this.only_frees(target, at)?.ok_or_else(|| {
                let help = "if the rest does not matter, give that function the meaning `free` with `--name`";
                let what = "a deferred function that does more than free its node";
                Fault::unsupported(at, what).with_help(help)
            })?;
            Ok(Value::Scalar(this.moved(pointer.into(), offset, at)))
        };
        let node = self.dispatch(deleter, candidates, Ty::ADDRESS, at, freed)?;
        self.operand(&node, Ty::ADDRESS, at)
    }

    /// What tells the scheme the calling thread must be that thread's own.
    fn drop_arguments(&mut self, call: &Call, roles: &[Role]) -> Result<()> {
        for (position, argument) in call.arguments.iter().enumerate() {
            let is_told = matches!(roles[position], Role::Thread | Role::Record);
            let Some(&Value::Scalar(scalar)) = argument
                .known()
                .filter(|_| is_told || roles[position] == Role::Inferred)
            else {
                continue;
            };
            let (is_pointer, type_name) = (
                self.types().pointee(argument.ty).is_some(),
                self.types().name(argument.written_as),
            );
            self.notes.dropped.push(scalar.operand);
            if is_told
                || !is_pointer && scalar.size_of.is_none()
                || is_per_thread(type_name.trim_end_matches('*'))
                    && scalar.constant() != Some(Constant::NULL)
            {
                let message = format!(
                    "argument {} of `{}` may be the same in all threads, but must be the thread's own",
                    position + 1,
                    call.name
                );
                let help = "if threads may share it, give it the role `handle` with `--name`";
                self.scheme
                    .claims
                    .push((scalar.operand, self.builder.here()));
                self.refuse(Fault::refused(call.at, message).with_help(help), true)?;
            } else if is_pointer && scalar.constant() != Some(Constant::NULL) {
                self.builder.add_condition(format!(
                    "argument {} of `{}` is the thread's own, or a handle that threads may share",
                    position + 1,
                    call.name
                ));
            }
        }
        Ok(())
    }

    /// Takes back the refusal of each dropped argument that is the thread's own.
    pub(super) fn settle_claims(&mut self) {
        if self.scheme.claims.is_empty() {
            return;
        }
        let sources = self
            .scheme
            .own
            .iter()
            .map(|it| (*it, Origin::Own))
            .collect_vec();
        let flow = Flow::new(&self.builder, 0, &sources);
        let is_own =
            |claim: &&(Operand, Pc)| flow.is_complete() && flow.of(claim.0)[..] == [Origin::Own];
        for pc in self
            .scheme
            .claims
            .iter()
            .filter(is_own)
            .map(|claim| claim.1)
            .collect_vec()
        {
            self.builder.withdraw(pc);
            // Where a value comes from does not show what was done to it on the way.
            let condition = "all of a thread's SMR calls get the same id or registered record, and no other thread's do";
            self.builder.add_condition(condition.to_owned());
        }
    }

    /// Each such call in an operation takes the next slot, so that slots are constants.
    fn new_slot(&mut self, call: &Call) -> Result<Value> {
        let (operation, at) = (self.builder.program().operations.len(), call.at);
        let slot = if self.scheme.taken.0 == operation {
            self.scheme.taken.1
        } else {
            0
        };
        self.scheme.taken = (operation, slot + 1);
        if slot == self.scheme.slots.len() {
            self.scheme.slots.push(self.builder.add_thread_local(
                &format!("uses slot {slot}"),
                Type::Bool,
                Constant::Int(0),
            ));
        }
        let (is_used, is_free) = (self.scheme.slots[slot], self.builder.label());
        self.jump_if_equal(at, is_used.into(), 0.into(), is_free);
        self.refuse(
            Fault::unsupported(
                at,
                "taking a slot here before the one from last time is given back",
            ),
            false,
        )?;
        self.place(at, is_free);
        self.assign(at, is_used, 1.into());
        Ok(Value::of(
            slot as i64 + i64::from(self.types().pointee(call.result).is_some()),
        ))
    }

    fn free_slot(&mut self, naming: &Naming, call: &Call, roles: &mut [Role]) -> Result<Value> {
        self.scheme_call("unprotect", naming, call, roles)?;
        for position in roles.iter().positions(|it| *it == Role::Slot) {
            let slot = self.slot(call, position)?;
            for (number, is_used) in (0..).zip(self.scheme.slots.clone()) {
                let other = self.builder.label();
                self.require(call.at, Comparison::Equal, slot, number.into(), other);
                self.assign(call.at, is_used, 0.into());
                self.place(call.at, other);
            }
        }
        Ok(Value::VOID)
    }
}
