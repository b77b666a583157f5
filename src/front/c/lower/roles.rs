//! Which argument of a named call is the node, the slot or the size.

use itertools::Itertools;

use super::Lowering;
use super::call::{Argument, Call};
use super::value::{Scalar, Value};
use crate::front::c::fault::{Fault, Result};
use crate::front::c::types::Ty;
use crate::front::interface::is_per_thread;
use crate::front::naming::{Meaning, Role};

fn ambiguous(call: &Call, what: &str, example: &str) -> Fault {
    Fault::refused(
        call.at,
        format!(
            "it is not clear which argument of `{}` is {what}",
            call.name
        ),
    )
    .with_help(format!(
        "give each argument a role with `--name`, as in `{example}`"
    ))
}

impl Lowering<'_, '_> {
    /// Gives `role` to `count` arguments: those that have it, and then those that the first test
    /// which leaves few enough admits.
    fn fill_roles(
        &self,
        call: &Call,
        roles: &mut [Role],
        role: Role,
        count: usize,
        tests: &[&dyn Fn(&Argument) -> bool],
    ) -> Option<()> {
        let open = |test: &&dyn Fn(&Argument) -> bool| {
            (0..roles.len())
                .filter(|&at| roles[at] == Role::Inferred && test(&call.arguments[at]))
                .collect_vec()
        };
        let chosen = if count == 0 {
            Vec::new()
        } else {
            tests.iter().map(open).find(|it| it.len() == count)?
        };
        chosen.into_iter().for_each(|at| roles[at] = role.clone());
        Some(())
    }

    /// The positions of the arguments that are nodes, or say where one is.
    pub(super) fn pointer_roles(
        &self,
        call: &Call,
        roles: &mut [Role],
        count: usize,
    ) -> Result<Vec<usize>> {
        let types = self.types();
        let is_given = |role: &Role| matches!(role, Role::Pointer | Role::Place | Role::Loaded);
        let is_pointer = |it: &Argument| {
            types
                .pointee(it.ty)
                .is_some_and(|it| types.prototype(it).is_none())
        };
        let is_untyped = |it: &Argument| {
            types.pointee(it.ty).is_some_and(Ty::is_void)
                || it.ty.id == Ty::SIZE.id && it.known().is_none_or(|it| it.number().is_none())
        };
        let is_linked = |it: &Argument| {
            let (node, fields) = (
                types.pointee(it.written_as),
                types
                    .pointee(it.written_as)
                    .and_then(|it| types.record(it))
                    .map_or(&[][..], |it| &it.fields),
            );
            fields
                .iter()
                .any(|field| types.pointee(field.ty).map(|it| it.id) == node.map(|it| it.id))
                && !is_per_thread(&types.name(it.written_as))
        };
        let is_place = |it: &Argument| {
            types
                .pointee(it.written_as)
                .is_some_and(|it| types.pointee(it).is_some() || it.id == Ty::SIZE.id)
        };
        let is_any = |it: &Argument| is_pointer(it) || is_untyped(it);
        let missing = count.checked_sub(roles.iter().filter(|it| is_given(it)).count());
        let filled = missing.and_then(|it| {
            self.fill_roles(
                call,
                roles,
                Role::Pointer,
                it,
                &[&is_any, &is_untyped, &is_pointer, &is_place, &is_linked],
            )
        });
        filled.ok_or_else(|| ambiguous(call, "the node", "retire(_,ptr)"))?;
        Ok(roles.iter().positions(is_given).collect())
    }

    fn slot_roles(&self, call: &Call, roles: &mut [Role], count: usize) -> Result<Vec<usize>> {
        let types = self.types();
        let is_number = |it: &Argument| types.is_integer(it.ty);
        let is_constant =
            |it: &Argument| is_number(it) && it.known().is_some_and(|it| it.number().is_some());
        let is_handle = |it: &Argument| self.slot_handles().any(|ty| ty.id == it.written_as.id);
        let is_pointer = |it: &Argument| is_handle(it) && !is_number(it);
        let missing = count.checked_sub(roles.iter().filter(|it| **it == Role::Slot).count());
        let tests: [&dyn Fn(&Argument) -> bool; 3] = [&is_pointer, &is_number, &is_constant];
        missing
            .and_then(|it| self.fill_roles(call, roles, Role::Slot, it, &tests))
            .ok_or_else(|| {
                ambiguous(
                    call,
                    "the slot",
                    "protect(_,slot,ptr)` or `protect(ptr,slot=0)",
                )
            })?;
        Ok(roles.iter().positions(|it| *it == Role::Slot).collect())
    }

    /// A handle of a slot is a pointer too, and so must be told apart before the nodes are.
    pub(super) fn slot_roles_first(
        &self,
        call: &Call,
        roles: &mut [Role],
        slots: usize,
        pointers: usize,
    ) -> Result<Vec<usize>> {
        if self.slot_handles().next().is_none() {
            self.pointer_roles(call, roles, pointers)?;
        }
        self.slot_roles(call, roles, slots)
    }

    /// The types of the handles that `new_slot` functions return.
    pub(super) fn slot_handles(&self) -> impl Iterator<Item = Ty> + '_ {
        let named = self
            .source
            .namings
            .0
            .iter()
            .filter(|it| it.meaning == Meaning::NewSlot);
        let entities = self.source.code.entities.iter_enumerated();
        named
            .flat_map(move |it| {
                entities
                    .clone()
                    .filter(|entity| entity.1.name == it.function)
            })
            .map(|it| self.result_type(it.0))
    }

    pub(super) fn named_allocation(
        &mut self,
        call: &Call,
        roles: &mut [Role],
        zeroed: bool,
    ) -> Result<Value> {
        let types = self.types();
        let is_number = |it: &Argument| types.is_integer(it.ty);
        let is_size =
            |it: &Argument| matches!(it.known(), Some(Value::Scalar(it)) if it.size_of.is_some());
        let node = types
            .pointee(call.result)
            .filter(|it| types.record(*it).is_some());
        let fixed = node.and_then(|ty| {
            Some(Scalar {
                size_of: Some(ty),
                ..i64::from(types.size(ty)?).into()
            })
        });
        if !roles.contains(&Role::Size) {
            let has_count = zeroed
                && self
                    .fill_roles(call, roles, Role::Size, 2, &[&is_number])
                    .is_some();
            let has_size = has_count
                || self
                    .fill_roles(
                        call,
                        roles,
                        Role::Size,
                        1,
                        &[&is_size, &|it| is_number(it) && fixed.is_none()],
                    )
                    .is_some();
            if !has_size {
                return Ok(self.allocate(
                    fixed.ok_or_else(|| ambiguous(call, "the size", "malloc(_,size)"))?,
                    zeroed,
                    call.at,
                ));
            }
        }
        let factors = roles
            .iter()
            .positions(|it| matches!(it, Role::Size | Role::Count))
            .collect_vec();
        let size = self.product(call, &factors)?;
        Ok(self.allocate(size, zeroed, call.at))
    }
}
