//! Which locals take part in counting, and at which bounds a range stops growing.

use index_vec::IndexVec;

use itertools::Itertools;

use super::doom::{self, Guards};
use super::{FieldId, Model, Possible, Sort, modulus_of};
use crate::graph::Partition;
use crate::ir::{Local, Op, Part};

#[derive(Debug, Default)]
pub(in crate::proof) struct NumberFacts {
    /// The locals that meet a shared counter, or one that a thread keeps and that is no index. They
    /// are always held as symbols, so that views which differ only in them are joined.
    pub(in crate::proof) is_counter: IndexVec<Local, bool>,
    /// The locals that have only a few values, and are always held exactly.
    pub(in crate::proof) is_small: IndexVec<Local, bool>,
    /// Every number has only a few values.
    pub(in crate::proof) is_exact: bool,
    /// The bounds that a number may have in a view, in order: those near the program's constants.
    pub(in crate::proof) thresholds: Vec<i64>,
    /// Each local that a tag is read into, with that tag.
    pub(in crate::proof) copies_of_tags: Vec<(Local, FieldId)>,
    pub(in crate::proof) guards: Guards,
}

impl NumberFacts {
    pub(super) fn new(model: &Model) -> Self {
        let program = &model.program;
        let is_large = |local: Local| {
            let values = &model.values.locals[local];
            let is_number = |it: &Possible| matches!(it, Possible::AnyNumber | Possible::Undefined);
            values.contains(&Possible::AnyNumber) && values.iter().all(is_number)
        };
        let shared = program.locals.len();
        let mut classes = Partition::new(shared + 1);
        let mut constants = vec![0];
        for (pc, instruction) in program.code.iter_enumerated() {
            let op = &instruction.op;
            let counts = |field: FieldId| model.fields[field].sort == Sort::Number;
            let mut members: Vec<usize> = model.accessed[pc]
                .iter()
                .any(counts)
                .then_some(shared)
                .into_iter()
                .collect();
            let mut numbers = Vec::new();
            op.parts(|part| match part {
                Part::Value(operand) => {
                    numbers.extend(operand.number());
                    members.extend(operand.local().filter(|&it| is_large(it)).map(Local::index));
                }
                Part::Result(local) | Part::ResultOnFailure(local) if is_large(*local) => {
                    members.push(local.index());
                }
                _ => {}
            });
            match *op {
                Op::Compute { word, .. } | Op::Convert { word, .. } if word.bytes < 8 => {
                    numbers = <[i64; 2]>::from(word.range()).to_vec();
                }
                Op::Compute { .. } => numbers.clear(),
                Op::Arbitrary { low, high, .. } => numbers = vec![low, high],
                Op::Element { length, .. } => numbers.extend(length.map(i64::from)),
                _ => {}
            }
            constants.extend(numbers.into_iter().filter(|_| !members.is_empty()));
            for pair in members.windows(2) {
                classes.merge(pair[0], pair[1]);
            }
        }
        let indices = program.code.iter().filter_map(|it| match it.op {
            Op::Element { index, .. } => index.local(),
            _ => None,
        });
        let indices: Vec<usize> = indices.map(|it| classes.find(it.index())).collect();
        let tallies = program.locals.iter_enumerated().filter(|&(local, it)| {
            it.initial.is_some()
                && is_large(local)
                && !indices.contains(&classes.find(local.index()))
        });
        for (local, _) in tallies.collect_vec() {
            classes.merge(local.index(), shared);
        }
        let near = |constant: i64| {
            [
                constant.saturating_sub(1),
                constant,
                constant.saturating_add(1),
            ]
        };
        let mut thresholds: Vec<i64> = constants.into_iter().flat_map(near).collect();
        thresholds.extend([-2, 2]);
        thresholds.extend(
            thresholds
                .clone()
                .iter()
                .map(|bound| bound.saturating_neg()),
        );
        thresholds.sort_unstable();
        thresholds.dedup();
        let copies_of_tags = copies_of_tags(model);
        let mut is_counter = |local: Local| classes.find(local.index()) == classes.find(shared);
        Self {
            is_counter: program.locals.indices().map(&mut is_counter).collect(),
            is_small: program
                .locals
                .indices()
                .map(|local| !is_large(local))
                .collect(),
            is_exact: !program.locals.indices().any(is_large)
                && model.fields.iter().all(|it| it.sort != Sort::Number),
            thresholds,
            guards: doom::guards(model, &copies_of_tags),
            copies_of_tags,
        }
    }
}

impl Model {
    /// The addresses of the program's shared counters.
    pub(in crate::proof) fn counters(&self) -> impl Iterator<Item = i64> {
        let counters = self.fields_of(0).filter(|&(id, field)| {
            field.sort == Sort::Number && !field.is_tag && !field.is_ghost && self.written.has(id)
        });
        counters.map(|it| it.1.offset)
    }

    /// The address of each shared counter, with each small modulus that a counter is divided by.
    pub(in crate::proof) fn residues(&self) -> Vec<(i64, i64)> {
        let moduli = self.program.code.iter().filter_map(|it| match it.op {
            Op::Compute {
                op, left, right, ..
            } if self.numbers.is_counter[left.local()?] => modulus_of(op, right.number()?),
            _ => None,
        });
        itertools::iproduct!(self.counters(), moduli)
            .unique()
            .collect()
    }
}

fn copies_of_tags(model: &Model) -> Vec<(Local, FieldId)> {
    let reads = model.program.code.iter().flat_map(|it| match &it.op {
        Op::Load { words, .. } => words.to_vec(),
        Op::Cas { words, .. } => {
            let locals = words.iter().flat_map(|it| {
                [it.found, it.expected.local()].map(|local| Some((local?, it.place)))
            });
            locals.flatten().collect()
        }
        _ => Vec::new(),
    });
    let copies =
        reads.flat_map(|(local, place)| model.fields_at(place).iter().map(move |it| (local, it)));
    copies
        .filter(|it| model.fields[it.1].is_tag)
        .unique()
        .collect()
}
