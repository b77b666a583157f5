//! `&a[i]` may point just past its array, but nothing may be accessed there. Such an access would
//! otherwise reach whatever follows the array.

use crate::ir::{
    Arithmetic, Comparison, Instruction, Local, Op, Operand, Pc, Program, Type, Variable, Word,
};

/// How many instructions are searched for the access, which the other arguments may precede.
const MAX_DISTANCE: usize = 32;

/// Makes the end of the array an index out of range wherever the element is accessed, as in
/// `atomic_load(&a[i])`.
pub(super) fn exclude_accessed_ends(program: &mut Program) {
    let mut has_constants = false;
    for pc in program.code.indices() {
        let Op::Element {
            to,
            base,
            stride,
            length: Some(length),
            may_be_end: true,
            index,
            next,
        } = program.code[pc].op
        else {
            continue;
        };
        if !is_surely_accessed(program, to, next) {
            if index.number() == Some(length.into()) {
                has_constants = true;
                program.code[pc].op = Op::Compute {
                    to,
                    op: Arithmetic::Add,
                    word: Word::ADDRESS,
                    left: base,
                    right: (i64::from(length) * i64::from(stride)).into(),
                    next,
                };
            }
            check_accesses(program, pc, to, (index, length));
        } else if let Op::Element { may_be_end, .. } = &mut program.code[pc].op {
            *may_be_end = false;
        }
    }
    if has_constants {
        program.tidy();
    }
}

fn accesses(op: &Op, pointer: Local) -> bool {
    op.places()
        .iter()
        .any(|it| it.base == Operand::Local(pointer) && it.offset >= 0)
}

/// Whether the straight code from `pc` on accesses memory at or after the pointer.
fn is_surely_accessed(program: &Program, pointer: Local, mut pc: Pc) -> bool {
    for _ in 0..MAX_DISTANCE {
        let op = &program.code[pc].op;
        if accesses(op, pointer) {
            return true;
        }
        let mut successors = op.successors();
        match (successors.next(), successors.next()) {
            (Some(next), None) if !op.overwrites(0).contains(&pointer) => pc = next,
            _ => break,
        }
    }
    false
}

/// Puts the code that `write` starts before the instruction at `pc`, whose new place it is given.
fn before(program: &mut Program, pc: Pc, write: impl FnOnce(&mut dyn FnMut(Op) -> Pc, Pc) -> Op) {
    let like = program.code[pc].clone();
    let mut add = |op: Op| program.code.push(Instruction { op, ..like });
    let moved = add(like.op.clone());
    program.code[pc].op = write(&mut add, moved);
}

/// Keeps the index beside the pointer that `element` computes, and tests it at each access.
fn check_accesses(
    program: &mut Program,
    element: Pc,
    pointer: Local,
    (index, length): (Operand, u32),
) {
    let is_written = |it: &&Instruction| it.op.overwrites(1).contains(&pointer);
    let uses = program
        .code
        .iter_enumerated()
        .filter(|it| accesses(&it.1.op, pointer));
    let uses: Vec<Pc> = uses.map(|it| it.0).collect();
    if uses.is_empty() || program.code.iter().filter(is_written).count() > 1 {
        return;
    }
    let to = program.locals.push(Variable {
        name: String::new(),
        ty: Type::Int,
        initial: None,
    });
    before(program, element, |_, next| Op::Assign {
        to,
        value: index,
        next,
    });
    for pc in uses {
        before(program, pc, |add, no| Op::Branch {
            test: Comparison::Equal,
            left: to.into(),
            right: i64::from(length).into(),
            yes: add(Op::Fail {
                message: format!("the index is out of range for an array of {length}"),
            }),
            no,
        });
    }
}
