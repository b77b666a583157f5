//! How many slots the client of an implementation uses, unless `--slots` says.

use crate::collections::{Map, Set};
use crate::ir::{Argument, Local, Op, Operand, Operation, Program};

/// The number of slots if the code does not fix it.
const USUAL: usize = 2;
pub(super) const MOST: usize = 64;

/// The number of distinct places in which a call that takes a slot can store its address.
pub(super) fn of_implementation(program: &Program) -> usize {
    let mut program = program.clone();
    program.split_webs();
    let counts = program
        .operations
        .iter()
        .filter_map(|operation| places(&program, operation));
    counts
        .max()
        .filter(|count| (1..=MOST).contains(count))
        .unwrap_or(USUAL)
}

/// The local, and those that get copies of it.
fn copies(ops: &[&Op], first: Local) -> Set<Local> {
    let mut copies = Set::from_iter([first]);
    while let Some(to) = ops.iter().find_map(|op| match **op {
        Op::Assign { to, value, .. } | Op::Convert { to, value, .. } => value
            .local()
            .filter(|it| copies.contains(it) && !copies.contains(&to))
            .map(|_| to),
        _ => None,
    }) {
        copies.insert(to);
    }
    copies
}

fn places(program: &Program, operation: &Operation) -> Option<usize> {
    let parameter = |argument: Argument| {
        operation
            .parameters
            .iter()
            .find(|it| it.argument == argument)
            .map(|it| it.local)
    };
    let ops: Vec<&Op> = program
        .reverse_postorder(std::iter::once(operation.entry))
        .into_iter()
        .map(|pc| &program.code[pc].op)
        .collect();
    let (addresses, slots) = (
        copies(&ops, parameter(Argument::Address)?),
        copies(&ops, parameter(Argument::Slot)?),
    );
    let is_in = |locals: &Set<Local>, operand: Operand| {
        operand.local().is_some_and(|it| locals.contains(&it))
    };
    let mut places = Map::default();
    for op in &ops {
        let written = match op {
            Op::Store { words, .. } => words.to_vec(),
            Op::Update { place, operand, .. } => vec![(*place, *operand)],
            Op::Cas { words, .. } => words.iter().map(|word| (word.place, word.new)).collect(),
            _ => continue,
        };
        for (place, _) in written.into_iter().filter(|word| is_in(&addresses, word.1)) {
            let defines = |op: &&&Op| {
                place
                    .base
                    .local()
                    .is_some_and(|base| op.overwrites(0).contains(&base))
            };
            let length = match ops.iter().find(defines) {
                Some(Op::Element { index, length, .. }) if is_in(&slots, *index) => {
                    (*length)? as usize
                }
                Some(Op::Element { .. } | Op::Compute { .. }) => return None,
                _ => 1,
            };
            places.insert((place.fixed(), place.offset), length);
        }
    }
    Some(places.values().sum())
}
