//! How a proof holds addresses and clients' values as words.

use super::values::Cell;
use crate::ir::{Arithmetic, Constant, Global, GlobalId, Op, Order, Place, Program, Word};

/// An [`Op::Arbitrary`] with one of these ranges is ghost code that yields any address of an
/// implementation's client, or the tracked one. A proof holds those as it does the keys of a set.
pub(in crate::proof) const ANY_ADDRESS: (i64, i64) = (1 << 50, 1 << 51);
pub(in crate::proof) const TRACKED_ADDRESS: (i64, i64) = (1 << 50, (1 << 51) - 1);

/// A fence with this order is ghost code that stands for any accesses of such a client to its nodes.
pub(in crate::proof) const CLIENT_ACCESS: Order = Order::Plain;

/// Globals lie at made-up addresses from here on, so that their addresses are plain numbers.
const GLOBALS_START: i64 = 0x5a5 << 36;
const GLOBAL_BITS: u32 = 24;
/// An address may lie a little before its global, as after a `container_of`.
const GLOBAL_MARGIN: i64 = 1 << 16;

pub(in crate::proof) fn address_of(global: GlobalId, offset: i32) -> i64 {
    GLOBALS_START + ((global.index() as i64) << GLOBAL_BITS) + GLOBAL_MARGIN + i64::from(offset)
}

/// The global and the offset in it, if the number is such an address.
pub(in crate::proof) fn global_at(address: i64) -> Option<(GlobalId, i32)> {
    let distance = address
        .checked_sub(GLOBALS_START)
        .filter(|it| (0..1 << 36).contains(it))?;
    let offset = (distance & ((1 << GLOBAL_BITS) - 1)) - GLOBAL_MARGIN;
    Some((
        GlobalId::new((distance >> GLOBAL_BITS) as usize),
        offset as i32,
    ))
}

/// What a cell holds before it is written. `None` if it lies outside its object, or across values.
pub(in crate::proof) fn first_value(program: &Program, cell: Cell) -> Option<Constant> {
    let is_ghost = Place::is_ghost_offset;
    if let Some(site) = cell.site {
        let Op::New { allocation, .. } = program.code[site].op else {
            return None;
        };
        return Some(filling(allocation.zeroed || is_ghost(cell.offset)));
    }
    let (global, offset) = global_at(cell.offset)?;
    let global = program.globals.get(global)?;
    if is_ghost(offset.into()) && i64::from(offset) >= global.bytes.into() {
        return Some(Constant::Int(0));
    }
    initial_value(global, offset, cell.bytes)
}

/// `None` if the bytes lie outside the global, or across values.
pub(in crate::proof) fn initial_value(
    global: &Global,
    offset: i32,
    bytes: u16,
) -> Option<Constant> {
    let (start, end) = (i64::from(offset), i64::from(offset) + i64::from(bytes));
    let mut overlapping = global.initial.iter().filter(|(at, word, _)| {
        i64::from(*at) < end && start < i64::from(*at) + i64::from(word.bytes)
    });
    match overlapping.clone().next() {
        _ if start < 0 || end > global.bytes.into() => None,
        None => Some(filling(global.zeroed)),
        Some(&(at, word, value)) if at == offset && word.bytes == bytes => Some(value),
        _ => (global.zeroed && overlapping.all(|it| it.2 == Constant::Int(0)))
            .then_some(Constant::Int(0)),
    }
}

fn filling(zeroed: bool) -> Constant {
    if zeroed {
        Constant::Int(0)
    } else {
        Constant::Undefined
    }
}

/// A pointer into a node, combined with a number: the new offset, or `Err` with a plain number if
/// the mask leaves only the tag. `None` if the result depends on the node's address.
///
/// A node starts at a multiple of eight, and below 2^47.
pub(in crate::proof) fn moved_pointer(
    op: Arithmetic,
    offset: i32,
    number: i64,
) -> Option<Result<i32, i64>> {
    const ADDRESS_BITS: i64 = (1 << 47) - 8;
    let offset = i64::from(offset);
    let moved = match op {
        Arithmetic::Add => offset.checked_add(number)?,
        Arithmetic::Subtract => offset.checked_sub(number)?,
        Arithmetic::Or if (0..8).contains(&number) => offset | number,
        Arithmetic::Xor if (0..8).contains(&number) => offset ^ number,
        Arithmetic::And if number & ADDRESS_BITS == ADDRESS_BITS => offset & (number | !7),
        Arithmetic::And if number & ADDRESS_BITS == 0 => return Some(Err(offset & number & 7)),
        Arithmetic::Remainder if matches!(number, 2 | 4 | 8) => {
            return Some(Err(offset.rem_euclid(number)));
        }
        _ => return None,
    };
    i32::try_from(moved).ok().map(Ok)
}

/// The small number by which this takes the remainder of one that is not below zero.
pub(in crate::proof) fn modulus_of(op: Arithmetic, right: i64) -> Option<i64> {
    match (op, right) {
        (Arithmetic::Remainder, 2..=4) => Some(right),
        (Arithmetic::And, 1 | 3) => Some(right + 1),
        _ => None,
    }
}

/// What conversions have made of a client's value: how many low bits would be set now, had all the
/// bits of the argument been. Two values that are equal as arguments are equal if this is too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(in crate::proof) struct Extension {
    ones: u8,
    /// The size of the argument, or zero once a conversion has cut bits off.
    bytes: u8,
}

impl Extension {
    pub(in crate::proof) fn of(argument: Word) -> Self {
        Self {
            ones: if argument.signed {
                64
            } else {
                argument.bits().min(64) as u8
            },
            bytes: argument.bytes.min(u8::MAX.into()) as u8,
        }
    }

    pub(in crate::proof) fn through(self, word: Word) -> Self {
        let bits = word.bits().min(64) as u8;
        Self {
            ones: if word.signed && self.ones >= bits {
                64
            } else {
                self.ones.min(bits)
            },
            bytes: if word.bytes < self.bytes.into() {
                0
            } else {
                self.bytes
            },
        }
    }

    pub(in crate::proof) fn is_whole(self) -> bool {
        self.bytes != 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_that_goes_through_the_other_sign_comes_back_only_at_its_own_width() {
        let int = Extension::of(Word::signed(4));
        let unsigned = int.through(Word::unsigned(4));
        assert_eq!(unsigned.through(Word::signed(4)), int);
        assert_ne!(unsigned.through(Word::LONG), int.through(Word::LONG));
        assert!(!int.through(Word::signed(2)).through(Word::LONG).is_whole());
    }

    #[test]
    fn masks_act_on_a_pointer_as_on_any_aligned_address() {
        let ops = [
            Arithmetic::And,
            Arithmetic::Or,
            Arithmetic::Xor,
            Arithmetic::Remainder,
        ];
        let masks = [
            1,
            2,
            3,
            8,
            -2,
            -4,
            -16,
            i64::MAX - 1,
            i64::MIN + 1,
            (1 << 48) - 1,
        ];
        for (op, mask, offset, base) in
            itertools::iproduct!(ops, masks, -9..18, [0x1008, 0x7fff_ffff_ff00])
        {
            let real = op.apply(Word::ADDRESS, base + i64::from(offset), mask);
            match moved_pointer(op, offset, mask) {
                Some(Ok(moved)) => assert_eq!(real, Some(base + i64::from(moved))),
                Some(Err(number)) => assert_eq!(real, Some(number)),
                None => {}
            }
        }
    }
}
