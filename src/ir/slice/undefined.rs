//! Which locals may be undefined where they are read, so that a test of one may fail.

use index_vec::IndexVec;

use crate::ir::{
    Constant, Liveness, Local, Object, Op, Operand, Place, PointsTo, Program, Region, Regions,
};

/// The webs of the program must have been split.
pub(super) fn locals(program: &Program, pointers: &PointsTo) -> IndexVec<Local, bool> {
    let liveness = Liveness::new(program);
    let is_undefined_at_first = |local: Local| match program.locals[local].initial {
        Some(value) => value == Constant::Undefined,
        None => {
            let unset = |entry, parameters: &[crate::ir::Parameter]| {
                liveness.is_live(entry, local) && parameters.iter().all(|it| it.local != local)
            };
            unset(program.init, &[])
                || program
                    .operations
                    .iter()
                    .any(|it| unset(it.entry, &it.parameters))
        }
    };
    let mut locals: IndexVec<Local, bool> = program
        .locals
        .indices()
        .map(is_undefined_at_first)
        .collect();
    let starts_defined = |region: Region| match region.at.object {
        Object::Global(global) => {
            let global = &program.globals[global];
            let first = |entry: &&(i32, _, Constant)| Some(entry.0) == region.at.offset();
            match global.initial.iter().find(first) {
                Some(entry) => entry.2 != Constant::Undefined,
                None => {
                    global.zeroed && global.initial.iter().all(|it| it.2 != Constant::Undefined)
                }
            }
        }
        Object::Site(pc) => {
            matches!(program.code[pc].op, Op::New { allocation, .. } if allocation.zeroed)
        }
        Object::Client => false,
    };
    let mut spoilt = Regions::default();
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for instruction in &program.code {
            let op = &instruction.op;
            let is_undefined = |operand: &Operand| {
                *operand == Operand::UNDEFINED || operand.local().is_some_and(|it| locals[it])
            };
            let holds_undefined = |place: &Place| {
                !pointers.regions(*place).all(starts_defined)
                    || spoilt.meets(pointers.regions(*place))
            };
            let mut takes_undefined = false;
            op.parts(|part| {
                takes_undefined |= matches!(part, crate::ir::Part::Value(it) if is_undefined(it));
            });
            let yields_undefined = takes_undefined
                || matches!(op, Op::ListTake { .. })
                || op.places().iter().any(holds_undefined);
            for local in op.overwrites(1).into_iter().filter(|_| yields_undefined) {
                changed |= !std::mem::replace(&mut locals[local], true);
            }
            for place in op.places().into_iter().filter(|_| takes_undefined) {
                changed |= spoilt.extend(pointers.regions(place));
            }
        }
    }
    locals
}
