//! What every attempt at a proof knows of the program and the scheme beforehand.

use index_vec::{IndexVec, index_vec};

use super::watch::Watcher;
use crate::ir::{Adt, Op, Pc, Program, Role, Subject, Type};
use crate::observer::{RETIRE, Scheme};
use crate::proof::fate::Usage;
use crate::proof::flow::Flow;
use crate::proof::writes::Writes;

/// Which way an instruction may be moved past the steps of other threads (Lipton, 1975).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Mover {
    pub(super) early: bool,
    pub(super) late: bool,
}

pub(in crate::proof) struct Facts<'a> {
    pub(super) program: &'a Program,
    pub(super) scheme: &'a Scheme,
    pub(super) adt: Adt,
    pub(super) flow: Flow,
    pub(super) usage: Usage,
    pub(super) writes: Writes,
    pub(super) watcher: Watcher,
    /// How the return of an SMR call moves, at each [`Op::Exit`].
    pub(super) exits: IndexVec<Pc, Mover>,
    pub(super) retires: bool,
    /// Whether any address can ever be reused.
    pub(super) frees: bool,
    /// Integers are exact up to this size.
    pub(super) exact_numbers: i16,
}

impl Mover {
    pub(super) const BOTH: Self = Self {
        early: true,
        late: true,
    };
    pub(super) const EARLY: Self = Self {
        early: true,
        late: false,
    };
    pub(super) const LATE: Self = Self {
        early: false,
        late: true,
    };
    pub(super) const NEITHER: Self = Self {
        early: false,
        late: false,
    };
}

impl<'a> Facts<'a> {
    pub(in crate::proof) fn new(program: &'a Program, scheme: &'a Scheme) -> Self {
        let watcher = Watcher::new(program, scheme);
        let mut exits = index_vec![Mover::BOTH; program.code.len()];
        let (mut retires, mut deletes) = (false, false);
        for instruction in &program.code {
            match instruction.op {
                Op::Invoke { call, next, .. } => {
                    retires |= call == RETIRE;
                    exits[next].early &= watcher.mobility[call].exit_early;
                    exits[next].late &= watcher.mobility[call].exit_late;
                }
                Op::Delete { pointer, .. } => {
                    deletes |= pointer
                        .local()
                        .is_some_and(|local| program.locals[local].ty != Type::Address);
                }
                _ => {}
            }
        }
        Self {
            program,
            scheme,
            adt: match program.subject {
                Subject::Structure(adt) => adt,
                Subject::Implementation => Adt::None,
            },
            flow: Flow::new(program),
            usage: Usage::new(program),
            writes: Writes::new(program),
            frees: deletes || retires && watcher.ever_frees(),
            watcher,
            exits,
            retires,
            exact_numbers: crate::proof::largest_number(program).min(32) as i16 + 1,
        }
    }

    #[cfg(test)]
    pub(super) fn tampered(mut self, tampering: crate::proof::Tampering) -> Self {
        if tampering.no_free {
            self.watcher.allow_no_free();
        }
        self
    }

    /// The role of the operation that an instruction belongs to.
    pub(super) fn role(&self, pc: Pc) -> Role {
        self.flow.role(self.program, pc)
    }

    pub(super) fn is_sequence(&self) -> bool {
        matches!(self.adt, Adt::Stack | Adt::Queue)
    }
}
