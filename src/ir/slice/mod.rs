//! Drops what nothing that matters depends on: statistics, pauses, and flags that nobody heeds.
//!
//! An instruction is *kept* if it may fail, block, loop for ever or be seen by a client or the
//! scheme, or if a kept one depends on it by data or by control (Weiser, 1981). The slice and the
//! program run their kept instructions in the same orders, with the same values wherever a value is
//! needed. The overflow of a number that is not needed is no failure.

mod loops;
mod undefined;

use index_vec::{IndexVec, index_vec};

use super::{GlobalId, Local, Op, Operand, Pc, Place, PointsTo, Program, Regions};
use crate::spec::{Codes, Memory};

#[derive(Clone, Debug)]
pub(crate) struct Slice {
    /// Instructions keep their numbers, and locals do not. One that is not kept is a `Goto`.
    pub(crate) program: Program,
    pub(crate) kept: IndexVec<Pc, bool>,
}

/// The kept instruction that comes next from some point on.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Next {
    NoneYet,
    Only(Pc),
}

struct Slicer<'a> {
    program: &'a Program,
    pointers: PointsTo,
    memory: Memory,
    may_be_undefined: IndexVec<Local, bool>,
    /// The returns whose results tell the client nothing.
    is_silent: IndexVec<Pc, bool>,
    kept: IndexVec<Pc, bool>,
    needed: IndexVec<Local, bool>,
    needed_memory: Regions,
    changed: bool,
}

impl Program {
    /// Under a weak `memory` every access is kept, since it may race or synchronise.
    pub(crate) fn slice(&self, memory: Memory) -> Slice {
        let mut program = self.clone();
        program.split_webs();
        let Some(pointers) = PointsTo::new(&program) else {
            let kept = index_vec![true; program.code.len()];
            return Slice { program, kept };
        };
        let mut is_silent = index_vec![false; program.code.len()];
        let silent = program
            .operations
            .iter()
            .filter(|it| it.codes == Codes::Silent);
        for pc in program.reverse_postorder(silent.map(|it| it.entry)) {
            is_silent[pc] = true;
        }
        let mut slicer = Slicer {
            program: &program,
            may_be_undefined: undefined::locals(&program, &pointers),
            pointers,
            memory,
            is_silent,
            kept: index_vec![false; program.code.len()],
            needed: index_vec![false; program.locals.len()],
            needed_memory: Regions::default(),
            changed: true,
        };
        let next = slicer.close();
        let ops: Vec<Op> = (program.code.indices())
            .map(|pc| match next[pc] {
                Next::Only(next) if !slicer.kept[pc] => Op::Goto { next },
                _ => slicer.blanked(pc),
            })
            .collect();
        let kept = slicer.kept;
        for (instruction, op) in program.code.iter_mut().zip(ops) {
            instruction.op = op;
        }
        Slice { program, kept }
    }
}

impl Slicer<'_> {
    fn close(&mut self) -> IndexVec<Pc, Next> {
        loop {
            while std::mem::take(&mut self.changed) {
                for pc in self.program.code.indices().rev() {
                    self.follow_data(pc);
                }
            }
            let next = self.follow_control();
            if !self.changed {
                for pc in loops::that_may_not_end(self.program, &self.kept) {
                    self.keep(pc);
                }
            }
            if !self.changed {
                return next;
            }
        }
    }

    fn keep(&mut self, pc: Pc) {
        self.changed |= !std::mem::replace(&mut self.kept[pc], true);
    }

    fn need(&mut self, operand: Operand) {
        if let Operand::Local(local) = operand {
            self.changed |= !std::mem::replace(&mut self.needed[local], true);
        }
    }

    fn need_memory(&mut self, place: Place) {
        self.changed |= self.needed_memory.extend(self.pointers.regions(place));
    }

    fn is_needed(&self, place: Place) -> bool {
        place.is_ghost() || self.needed_memory.meets(self.pointers.regions(place))
    }

    fn is_undefined(&self, operand: Operand) -> bool {
        operand == Operand::UNDEFINED || operand.local().is_some_and(|it| self.may_be_undefined[it])
    }

    /// Whether an access can do nothing but move a value.
    fn is_harmless(&self, place: Place) -> bool {
        let is_inside = |(global, offset): (GlobalId, i32)| {
            let end = i64::from(offset) + i64::from(place.word.bytes);
            offset >= 0 && end <= self.program.globals[global].bytes.into()
        };
        self.memory == Memory::Sc && place.fixed().is_some_and(is_inside)
    }

    fn must_keep(&self, pc: Pc) -> bool {
        let instruction = &self.program.code[pc];
        let op = &instruction.op;
        let touches = |place: &Place| {
            !self.is_harmless(*place) || op.writes_memory() && self.is_needed(*place)
        };
        op.overwrites(1).iter().any(|&local| self.needed[local])
            || op.places().iter().any(touches)
            || match *op {
                Op::Goto { next } => !instruction.atomic && self.program.code[next].atomic,
                Op::Assign { .. } | Op::Convert { .. } | Op::Arbitrary { .. } => false,
                Op::Load { .. } | Op::Store { .. } | Op::Update { .. } | Op::Choose { .. } => false,
                Op::Compute { op, right, .. } => op.may_trap(right.number()),
                Op::Branch { left, right, .. } => {
                    self.is_undefined(left) || self.is_undefined(right)
                }
                Op::Fence { .. } => self.memory != Memory::Sc,
                _ => true,
            }
    }

    fn follow_data(&mut self, pc: Pc) {
        if !self.kept[pc] && !self.must_keep(pc) {
            return;
        }
        self.keep(pc);
        let op = self.blanked(pc);
        op.reads()
            .into_iter()
            .for_each(|local| self.need(local.into()));
        match op {
            Op::Load { words, .. } => {
                for (to, place) in words {
                    if self.needed[to] {
                        self.need_memory(place);
                    }
                }
            }
            Op::Update { old, place, .. } if self.needed[old] => self.need_memory(place),
            Op::Cas { .. } | Op::Lock { .. } | Op::Unlock { .. } => {
                op.places()
                    .into_iter()
                    .for_each(|place| self.need_memory(place));
            }
            _ => {}
        }
    }

    /// The instruction, with zero for each value that is not needed.
    fn blanked(&self, pc: Pc) -> Op {
        let mut op = self.program.code[pc].op.clone();
        match &mut op {
            Op::Store { words, .. } => {
                for (_, value) in words.iter_mut().filter(|word| !self.is_needed(word.0)) {
                    *value = 0.into();
                }
            }
            Op::Update {
                place, op, operand, ..
            } if !self.is_needed(*place) => (*op, *operand) = (None, 0.into()),
            Op::Compute { to, left, .. } if !self.needed[*to] => *left = 0.into(),
            Op::Return { code, value } if self.is_silent[pc] => {
                // A code may say that there is no value.
                value.take_if(|_| code.is_some());
                for result in [code, value] {
                    result.take_if(|result| !self.is_undefined(*result));
                }
            }
            _ => {}
        }
        op
    }

    /// Keeps each instruction whose ways out lead to different kept ones.
    fn follow_control(&mut self) -> IndexVec<Pc, Next> {
        let code = &self.program.code;
        let predecessors = self.program.predecessors();
        let mut next = index_vec![Next::NoneYet; code.len()];
        let mut pending: Vec<Pc> = code.indices().filter(|&pc| self.kept[pc]).collect();
        pending.iter().for_each(|&pc| next[pc] = Next::Only(pc));
        while let Some(pc) = pending.pop() {
            for &before in &predecessors[pc] {
                if next[before] == Next::NoneYet {
                    next[before] = next[pc];
                    pending.push(before);
                }
            }
        }
        // Where two ways disagree, the one that was not followed reaches its own kept instruction
        // without passing the branch. So the branch really decides between the two.
        for pc in code.indices() {
            if !self.kept[pc] && code[pc].op.successors().any(|way| next[way] != next[pc]) {
                self.keep(pc);
            }
        }
        next
    }
}
