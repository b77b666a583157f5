//! The engines take every object to be aligned well enough for a tag, which a small variable is not.

use crate::ir::{Arithmetic, Object, Op, Operand, Place, PointsTo, Program};

/// No variable is sure to be aligned to more.
const MOST: i64 = 8;

/// Adds a condition if a tag or a mask may reach into the address of a variable.
pub(super) fn note_tagged_variables(program: &mut Program) {
    let masks = program.code.iter().filter_map(|it| match it.op {
        Op::Compute {
            op: op @ (Arithmetic::And | Arithmetic::Or | Arithmetic::Xor),
            left,
            right,
            ..
        } => {
            let (mask, pointer) = right
                .number()
                .zip(Some(left))
                .or(left.number().zip(Some(right)))?;
            let bits = if op == Arithmetic::And && mask < 0 {
                !mask
            } else {
                mask
            };
            Some((bits & 0xff, pointer)).filter(|it| it.0 != 0 && bits & 0xff00 == 0)
        }
        _ => None,
    });
    let masks: Vec<(i64, Operand)> = masks.collect();
    if masks.is_empty() {
        return;
    }
    let bytes = |object: Object| match object {
        Object::Global(global) => Some(program.globals[global].bytes.into()),
        Object::Site(pc) => match &program.code[pc].op {
            Op::New { allocation, .. } if allocation.automatic => allocation.bytes.number(),
            _ => None,
        },
        Object::Client => None,
    };
    let pointers = PointsTo::new(program);
    let may_clash = |&(bits, pointer): &(i64, Operand)| {
        let alignment = |bytes: i64| 1 << (bytes | MOST).trailing_zeros();
        pointers.as_ref().is_none_or(|pointers| {
            let targets = pointers.targets(pointer).into_iter();
            targets
                .filter_map(|it| bytes(it.object))
                .any(|it| bits >= alignment(it))
        })
    };
    if masks.iter().any(may_clash) {
        let condition =
            "each variable whose address is tagged or masked is aligned well enough for that";
        program.conditions.push(condition.to_owned());
    }
}

/// Adds a condition if an exchange of two words may go to an odd multiple of eight, where x86 traps.
pub(super) fn note_wide_exchanges(program: &mut Program) {
    let wide = program.code.iter().filter_map(|it| match &it.op {
        Op::Cas { words, .. } if words.iter().map(|it| it.place.word.bytes).sum::<u16>() == 16 => {
            Some(words[0].place)
        }
        _ => None,
    });
    let wide: Vec<Place> = wide.collect();
    let is_odd = |pointers: &PointsTo, place: Place| {
        pointers
            .regions(place)
            .any(|it| it.at.first % 16 != 0 || it.at.first != it.at.last && it.at.stride % 16 != 0)
    };
    if !wide.is_empty()
        && PointsTo::new(program)
            .is_none_or(|pointers| wide.iter().any(|&it| is_odd(&pointers, it)))
    {
        let condition =
            "each exchange of 16 bytes is at a multiple of 16, or needs no such alignment";
        program.conditions.push(condition.to_owned());
    }
}
