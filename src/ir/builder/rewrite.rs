//! Changes to finished code, by which frames become locals or allocations.

use index_vec::{IndexVec, index_vec};

use super::frames::{address, marker};
use crate::collections::Map;
use crate::ir::{
    Allocation, Arithmetic, Comparison, Constant, GlobalId, Instruction, Local, Op, Operand, Order,
    Part, Pc, Place, Program, Type, Word,
};

/// Runs `ops`, whose own successors are ignored, before the instruction at `pc`. Gives its new
/// place.
pub(super) fn insert_before(program: &mut Program, mut pc: Pc, ops: Vec<Op>) -> Pc {
    for mut op in ops {
        let moved = program.code.push(program.code[pc].clone());
        op.successors_mut()
            .into_iter()
            .for_each(|next| *next = moved);
        program.code[pc].op = op;
        pc = moved;
    }
    pc
}

fn allocation(program: &Program, frame: GlobalId, to: Local, next: Pc) -> Op {
    let global = &program.globals[frame];
    let allocation = Allocation {
        bytes: i64::from(global.bytes).into(),
        zeroed: global.zeroed,
        automatic: true,
        layout: Some(global.layout),
    };
    Op::New {
        to,
        allocation,
        next,
    }
}

pub(super) fn redirect(program: &mut Program, pc: Pc, pointers: &Map<GlobalId, Local>) {
    let mut op = program.code[pc].op.clone();
    if let (Some((frame, begins)), Op::Delete { next, .. }) = (marker(&op), &op) {
        let (to, next) = (pointers[&frame], *next);
        program.code[pc].op = if begins {
            allocation(program, frame, to, next)
        } else {
            Op::Delete {
                pointer: to.into(),
                next,
            }
        };
        program.code[pc].ghost = true;
        return;
    }
    let pointer = |operand: Operand| {
        address(operand).and_then(|(frame, at)| Some((*pointers.get(&frame)?, at)))
    };
    let mut before = Vec::new();
    op.parts_mut(|part| match part {
        Part::Place(place) => {
            if let Some((base, offset)) = pointer(place.base) {
                (place.base, place.offset) = (base.into(), place.offset.saturating_add(offset));
            }
        }
        Part::Value(operand) => {
            if let Some((base, offset)) = pointer(*operand) {
                let to = program
                    .locals
                    .push(super::variable("", Type::Pointer, None));
                let (left, right) = (base.into(), i64::from(offset).into());
                before.push(Op::Compute {
                    to,
                    op: Arithmetic::Add,
                    word: Word::ADDRESS,
                    left,
                    right,
                    next: pc,
                });
                *operand = to.into();
            }
        }
        _ => {}
    });
    program.code[pc].op = op;
    insert_before(program, pc, before);
}

/// Has a thread allocate its thread-local on the first call that may use it.
pub(super) fn allocate_once(program: &mut Program, entry: Pc, frame: GlobalId, pointer: Local) {
    let mut ops = vec![allocation(program, frame, pointer, entry)];
    ops.extend(
        program.globals[frame]
            .initial
            .iter()
            .map(|&(offset, word, value)| {
                Op::store(
                    Place::at(pointer.into(), offset, word),
                    value.into(),
                    Order::Plain,
                    entry,
                )
            }),
    );
    let span = program.code[entry].span;
    let ghost = |op| Instruction {
        op,
        span,
        atomic: false,
        ghost: true,
    };
    let first = program.code.push(ghost(Op::Goto { next: entry }));
    insert_before(program, first, ops);
    let test = program.code.push(ghost(Op::Branch {
        test: Comparison::Equal,
        left: pointer.into(),
        right: Operand::NULL,
        yes: first,
        no: entry,
    }));
    let entries = program
        .operations
        .iter_mut()
        .map(|it| &mut it.entry)
        .chain([&mut program.init]);
    entries.filter(|it| **it == entry).for_each(|it| *it = test);
}

pub(super) fn drop_unused_globals(program: &mut Program) {
    let mut used: IndexVec<GlobalId, bool> = index_vec![false; program.globals.len()];
    let mut pending = Vec::new();
    for_each_address(program, |global| pending.push(*global));
    while let Some(global) = pending.pop() {
        if !std::mem::replace(&mut used[global], true) {
            let initial = program.globals[global].initial.iter();
            pending.extend(initial.filter_map(|it| Some(address(it.2.into())?.0)));
        }
    }
    let mut numbers = index_vec![GlobalId::new(0); used.len()];
    for (old, global) in std::mem::take(&mut program.globals).into_iter_enumerated() {
        if used[old] {
            numbers[old] = program.globals.push(global);
        }
    }
    for_each_address(program, |global| *global = numbers[*global]);
    for (.., value) in program.globals.iter_mut().flat_map(|it| &mut it.initial) {
        if let Constant::Address(global, _) = value {
            *global = numbers[*global];
        }
    }
}

/// In the code and in the first values of thread-locals. The client's place counts too.
fn for_each_address(program: &mut Program, mut visit: impl FnMut(&mut GlobalId)) {
    program.client_place.iter_mut().for_each(&mut visit);
    let mut constant = |constant: &mut Constant| {
        if let Constant::Address(global, _) = constant {
            visit(global);
        }
    };
    program
        .locals
        .iter_mut()
        .filter_map(|it| it.initial.as_mut())
        .for_each(&mut constant);
    for instruction in &mut program.code {
        instruction.op.parts_mut(|part| {
            if let Part::Value(Operand::Constant(it))
            | Part::Place(Place {
                base: Operand::Constant(it),
                ..
            }) = part
            {
                constant(it);
            }
        });
    }
}
