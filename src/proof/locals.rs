//! A thread's variables.

use smallvec::SmallVec;

use super::fate::Usage;
use super::value::{Id, Value};
use crate::ir::{Local, Operand, Pc, Program};

/// The values of the locals, in the order of the locals. A missing one is [`Value::Unknown`].
#[derive(Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Locals(pub(super) SmallVec<[(Local, Value); 6]>);

impl Clone for Locals {
    fn clone(&self) -> Self {
        Self(SmallVec::from_slice(&self.0))
    }
}

impl Locals {
    /// The thread-locals of a thread that has done nothing.
    pub(super) fn of_new_thread(program: &Program) -> Self {
        let thread_locals = program
            .locals
            .iter_enumerated()
            .filter(|(_, local)| local.initial.is_some());
        Self(
            thread_locals
                .map(|(id, local)| (id, Value::first(local)))
                .collect(),
        )
    }

    /// Resets the locals that a function which starts at `entry` may read before it writes them.
    pub(super) fn enter(&mut self, program: &Program, usage: &Usage, entry: Pc) {
        for local in usage.at(Some(entry)).locals() {
            if program.locals[local].initial.is_none() {
                self.set(local, Value::first(&program.locals[local]));
            }
        }
    }

    pub(super) fn get(&self, local: Local) -> Value {
        let entry = self.0.iter().find(|entry| entry.0 == local);
        entry.map_or(Value::Unknown, |entry| entry.1)
    }

    pub(super) fn set(&mut self, local: Local, value: Value) {
        match self.0.binary_search_by_key(&local, |entry| entry.0) {
            Ok(at) => self.0[at].1 = value,
            Err(at) => self.0.insert(at, (local, value)),
        }
    }

    pub(super) fn eval(&self, operand: Operand) -> Value {
        match operand {
            Operand::Local(local) => self.get(local),
            Operand::Constant(constant) => constant.into(),
        }
    }

    pub(super) fn nodes(&self) -> impl Iterator<Item = Id> + '_ {
        self.0.iter().filter_map(|entry| entry.1.node())
    }

    pub(super) fn values_mut(&mut self) -> impl Iterator<Item = &mut Value> {
        self.0.iter_mut().map(|entry| &mut entry.1)
    }
}
