//! The parts of an instruction that it reads, for the passes that rewrite them.

use crate::ir::{Local, Op, Operand, Place};

pub(super) enum Input<'a> {
    Value(&'a mut Operand),
    /// A pointer that is followed, or a list that is searched: no constant can stand there.
    Local(&'a mut Local),
    /// A list that is changed in place: no copy can stand there.
    Changed(&'a mut Local),
}

pub(super) fn for_each_input(op: &mut Op, mut visit: impl FnMut(Input)) {
    fn base(place: &mut Place) -> Option<Input<'_>> {
        match place {
            Place::Field(base, _) => Some(Input::Local(base)),
            Place::Shared(_) => None,
        }
    }
    match op {
        Op::Assign { value, .. }
        | Op::Delete { pointer: value, .. }
        | Op::Return { value: Some(value) } => visit(Input::Value(value)),
        Op::Compute { left, right, .. } | Op::Branch { left, right, .. } => {
            visit(Input::Value(left));
            visit(Input::Value(right));
        }
        Op::Load { from, .. } => base(from).into_iter().for_each(visit),
        Op::Store { to, value, .. } => base(to)
            .into_iter()
            .chain([Input::Value(value)])
            .for_each(visit),
        Op::Cas { words, .. } => {
            for word in words {
                let values = [&mut word.expected, &mut word.new].map(Input::Value);
                base(&mut word.place)
                    .into_iter()
                    .chain(values)
                    .for_each(&mut visit);
            }
        }
        Op::Invoke { arguments, .. } => arguments.iter_mut().map(Input::Value).for_each(visit),
        Op::ListAdd { list, element, .. } | Op::ListRemove { list, element, .. } => {
            visit(Input::Changed(list));
            visit(Input::Value(element));
        }
        Op::ListContains { list, element, .. } => {
            visit(Input::Local(list));
            visit(Input::Value(element));
        }
        Op::ListTake { list, .. } => visit(Input::Changed(list)),
        Op::Goto { .. }
        | Op::New { .. }
        | Op::Choose { .. }
        | Op::Exit { .. }
        | Op::ListClear { .. }
        | Op::Return { value: None }
        | Op::Block
        | Op::Fail { .. }
        | Op::Unsupported { .. } => {}
    }
}
