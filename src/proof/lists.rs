//! Lists of addresses: exact for the tracked addresses, and any others may be in them.

use smallvec::SmallVec;

use super::fate::{FOLLOWED, Usage};
use super::locals::Locals;
use super::value::{Refusal, Value};
use crate::ir::{Local, Op, Operand, Pc};
use crate::verdict::Kind;

/// The bit of a list that says that it may hold `NULL`. The lower ones are the tracked addresses.
const NULL: u8 = 1 << 7;

/// One way in which an instruction on a list can end.
pub(super) struct Outcome {
    list: (Local, Value),
    element: Option<(Local, Value)>,
    pub(super) next: Pc,
}

impl Outcome {
    pub(super) fn write(&self, locals: &mut Locals) {
        for &(local, value) in [self.list].iter().chain(&self.element) {
            locals.set(local, value);
        }
    }
}

/// The outcomes of an instruction on a list, when so many `addresses` are tracked.
pub(super) fn execute(
    op: &Op,
    locals: &Locals,
    addresses: usize,
    usage: &Usage,
) -> Result<SmallVec<[Outcome; 4]>, Refusal> {
    let tracked = || (0..addresses as u8).map(|address| (address, 1 << address));
    let mut outcomes = SmallVec::new();
    let mut set = |list: Local, bits: u8, element: Option<(Local, Value)>, next: Pc| {
        // Whether a list holds NULL matters only to a loop over it.
        let is_walked = usage.at(Some(next)).of(list) & FOLLOWED != 0;
        let bits = if is_walked { bits } else { bits | NULL };
        outcomes.push(Outcome {
            list: (list, Value::List(bits)),
            element,
            next,
        });
    };
    match *op {
        Op::ListClear { list, next } => set(list, 0, None, next),
        Op::ListAdd {
            list,
            element,
            next,
        } => {
            let bits = bits_of(locals, list)?;
            if locals.eval(element).may_be_undefined() {
                tracked().for_each(|(_, bit)| set(list, bits | bit, None, next));
                set(list, bits | NULL, None, next);
            } else {
                set(list, bits | bit_of(locals, element)?, None, next);
            }
        }
        Op::ListRemove {
            list,
            element,
            next,
        } => set(
            list,
            bits_of(locals, list)? & !bit_of(locals, element)?,
            None,
            next,
        ),
        Op::ListContains {
            list,
            element,
            yes,
            no,
        } => {
            let (bits, bit) = (bits_of(locals, list)?, bit_of(locals, element)?);
            if bit == 0 || bits & bit != 0 {
                set(list, bits, None, yes);
            }
            if bits & bit & !NULL == 0 {
                set(list, bits, None, no);
            }
        }
        Op::ListTake {
            list,
            to,
            some,
            none,
        } => {
            let bits = bits_of(locals, list)?;
            let known = tracked()
                .map(|(address, bit)| (Value::Address(address), bit))
                .chain([(Value::Null, NULL)]);
            for (value, bit) in known
                .filter(|entry| bits & entry.1 != 0)
                .chain([(Value::Foreign, 0)])
            {
                set(list, bits & !bit, Some((to, value)), some);
            }
            if bits & !NULL == 0 {
                set(list, 0, Some((to, Value::Undefined)), none);
            }
        }
        _ => unreachable!("not an operation on a list"),
    }
    Ok(outcomes)
}

fn bits_of(locals: &Locals, list: Local) -> Result<u8, Refusal> {
    match locals.get(list) {
        Value::List(bits) => Ok(bits),
        _ => Err((Kind::Unsupported, "the proof has lost track of this list")),
    }
}

/// The element's bit, which is none for an untracked address.
fn bit_of(locals: &Locals, element: Operand) -> Result<u8, Refusal> {
    match locals.eval(element).defined()? {
        Value::Address(tracked) => Ok(1 << tracked),
        Value::Null => Ok(NULL),
        Value::Foreign => Ok(0),
        _ => Err((
            Kind::Unsupported,
            "the proof follows only lists of the client's addresses",
        )),
    }
}
