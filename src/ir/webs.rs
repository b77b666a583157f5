//! Gives each *web* of a local, the writes that reach a common read, a local of its own.
//!
//! An analysis that keeps one fact for each local then does not mix the jobs of a reused variable.

use index_vec::IndexVec;

use super::{Liveness, Local, Operand, Part, Pc, Place, Program};
use crate::collections::Map;
use crate::graph::Partition;

impl Program {
    /// Instructions keep their numbers. Thread-locals and lists stay whole.
    pub(crate) fn split_webs(&mut self) {
        let liveness = Liveness::new(self);
        if !liveness.is_complete() {
            return;
        }
        let splits: IndexVec<Local, bool> = (self.locals.iter())
            .map(|local| local.initial.is_none() && local.ty != super::Type::List)
            .collect();
        // A point is a local before an instruction, or, with `true`, as that overwrites it.
        let mut points: Map<(Pc, Local, bool), usize> = Map::default();
        let mut webs = Partition::default();
        let mut point =
            |webs: &mut Partition, key| *points.entry(key).or_insert_with(|| webs.add());
        for (pc, instruction) in self.code.iter_enumerated() {
            for (way, next) in instruction.op.successors().enumerate() {
                let results = instruction.op.overwrites(way);
                for local in liveness.at(next).filter(|&local| splits[local]) {
                    let from = point(&mut webs, (pc, local, results.contains(&local)));
                    let to = point(&mut webs, (next, local, false));
                    webs.merge(from, to);
                }
            }
        }
        let mut names: Map<usize, Local> = Map::default();
        let locals = &mut self.locals;
        let mut rename = |pc: Pc, local: &mut Local, is_result: bool| {
            if splits[*local] {
                let web = point(&mut webs, (pc, *local, is_result));
                let copy = || locals.push(locals[*local].clone());
                *local = *names.entry(webs.find(web)).or_insert_with(copy);
            }
        };
        for operation in &mut self.operations {
            for parameter in &mut operation.parameters {
                rename(operation.entry, &mut parameter.local, false);
            }
        }
        for (pc, instruction) in self.code.iter_mut_enumerated() {
            instruction.op.parts_mut(|part| match part {
                Part::Value(operand) | Part::Place(Place { base: operand, .. }) => {
                    if let Operand::Local(local) = operand {
                        rename(pc, local, false);
                    }
                }
                Part::Result(local) | Part::ResultOnFailure(local) => rename(pc, local, true),
                Part::Searched(_) | Part::Changed(_) => {}
            });
        }
        self.drop_unused_locals();
    }
}
