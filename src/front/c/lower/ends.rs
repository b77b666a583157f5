//! `&a[i]` may point just past its array, but nothing may be accessed there.

use crate::ir::{Local, Op, Operand, Pc, Program};

/// How many instructions are searched for the access, which the other arguments may precede.
const MAX_DISTANCE: usize = 32;

/// Makes the end of the array an index out of range wherever the element is sure to be accessed,
/// as in `atomic_load(&a[i])`. That access would otherwise reach whatever follows the array.
pub(super) fn exclude_accessed_ends(program: &mut Program) {
    for pc in program.code.indices() {
        let Op::Element {
            to,
            length: Some(_),
            may_be_end: true,
            next,
            ..
        } = program.code[pc].op
        else {
            continue;
        };
        let is_accessed = is_accessed(program, to, next);
        if let Op::Element { may_be_end, .. } = &mut program.code[pc].op {
            *may_be_end = !is_accessed;
        }
    }
}

/// Whether the straight code from `pc` on accesses memory at or after the pointer.
fn is_accessed(program: &Program, pointer: Local, mut pc: Pc) -> bool {
    for _ in 0..MAX_DISTANCE {
        let op = &program.code[pc].op;
        let mut places = op.places().into_iter();
        if places.any(|it| it.base == Operand::Local(pointer) && it.offset >= 0) {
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
