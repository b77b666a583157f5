//! The parts of an instruction, for the passes that read or rewrite all instructions alike.

use smallvec::{SmallVec, smallvec};

use super::{Local, Op, Operand, Order, Pc, Place};

/// A part of an instruction other than a successor: `Part<&Operand, ..>` or `Part<&mut Operand, ..>`.
pub(crate) enum Part<O, L, P> {
    /// A value that it reads.
    Value(O),
    /// Memory that it accesses. It reads the base.
    Place(P),
    /// A list that it only searches.
    Searched(L),
    /// A list that it changes in place.
    Changed(L),
    /// A local that it overwrites on every way out.
    Result(L),
    /// A local that it overwrites only on its second way out.
    ResultOnFailure(L),
}

pub(crate) type PartRef<'a> = Part<&'a Operand, &'a Local, &'a Place>;
pub(crate) type PartMut<'a> = Part<&'a mut Operand, &'a mut Local, &'a mut Place>;

/// The successors of an op, behind `&` or `&mut`.
macro_rules! successors {
    ($op:expr) => {
        match $op {
            Op::Goto { next }
            | Op::Assign { next, .. }
            | Op::Compute { next, .. }
            | Op::Convert { next, .. }
            | Op::Element { next, .. }
            | Op::Arbitrary { next, .. }
            | Op::Load { next, .. }
            | Op::Store { next, .. }
            | Op::Update { next, .. }
            | Op::Fence { next, .. }
            | Op::Lock {
                next, busy: None, ..
            }
            | Op::Unlock { next, .. }
            | Op::New { next, .. }
            | Op::Delete { next, .. }
            | Op::Invoke { next, .. }
            | Op::Exit { next }
            | Op::ListAdd { next, .. }
            | Op::ListRemove { next, .. }
            | Op::ListClear { next, .. } => smallvec![next],
            Op::Cas {
                success: yes,
                failure: no,
                ..
            }
            | Op::Lock {
                next: yes,
                busy: Some(no),
                ..
            }
            | Op::Branch { yes, no, .. }
            | Op::Ask { yes, no, .. }
            | Op::Choose { yes, no }
            | Op::ListContains { yes, no, .. }
            | Op::ListTake {
                some: yes,
                none: no,
                ..
            } => smallvec![yes, no],
            Op::Return { .. } | Op::Block | Op::Fail { .. } | Op::Unsupported { .. } => smallvec![],
        }
    };
}

/// Visits the parts of an op, behind `&` or `&mut`. What it reads comes before what it overwrites,
/// within each word.
macro_rules! parts {
    ($op:expr, $visit:ident $(, $mutable:tt)?) => {
        match $op {
            Op::Assign { to, value, .. } | Op::Convert { to, value, .. } => {
                $visit(Part::Value(value));
                $visit(Part::Result(to));
            }
            Op::Compute { to, left, right, .. }
            | Op::Element { to, base: left, index: right, .. } => {
                $visit(Part::Value(left));
                $visit(Part::Value(right));
                $visit(Part::Result(to));
            }
            Op::Arbitrary { to, .. } | Op::ListClear { list: to, .. } => $visit(Part::Result(to)),
            Op::Load { words, .. } => {
                for (to, place) in words {
                    $visit(Part::Place(place));
                    $visit(Part::Result(to));
                }
            }
            Op::Store { words, .. } => {
                for (place, value) in words {
                    $visit(Part::Place(place));
                    $visit(Part::Value(value));
                }
            }
            Op::Cas { words, .. } => {
                for word in words {
                    $visit(Part::Place(&$($mutable)? word.place));
                    $visit(Part::Value(&$($mutable)? word.expected));
                    $visit(Part::Value(&$($mutable)? word.new));
                    if let Some(found) = &$($mutable)? word.found {
                        $visit(Part::ResultOnFailure(found));
                    }
                }
            }
            Op::Update { old, place, operand, .. } => {
                $visit(Part::Place(place));
                $visit(Part::Value(operand));
                $visit(Part::Result(old));
            }
            Op::Lock { place, .. } | Op::Unlock { place, .. } => $visit(Part::Place(place)),
            Op::New { to, allocation, .. } => {
                $visit(Part::Value(&$($mutable)? allocation.bytes));
                $visit(Part::Result(to));
            }
            Op::Delete { pointer, .. } | Op::Ask { node: pointer, .. } => $visit(Part::Value(pointer)),
            Op::Branch { left, right, .. } => {
                $visit(Part::Value(left));
                $visit(Part::Value(right));
            }
            Op::Invoke { arguments, .. } => {
                for argument in arguments {
                    $visit(Part::Value(argument));
                }
            }
            Op::ListAdd { list, element, .. } | Op::ListRemove { list, element, .. } => {
                $visit(Part::Value(element));
                $visit(Part::Changed(list));
            }
            Op::ListContains { list, element, .. } => {
                $visit(Part::Value(element));
                $visit(Part::Searched(list));
            }
            // If the list is empty, this leaves the local undefined.
            Op::ListTake { list, to, .. } => {
                $visit(Part::Changed(list));
                $visit(Part::Result(to));
            }
            Op::Return { code, value } => {
                for result in [code, value].into_iter().flatten() {
                    $visit(Part::Value(result));
                }
            }
            Op::Goto { .. }
            | Op::Fence { .. }
            | Op::Choose { .. }
            | Op::Exit { .. }
            | Op::Block
            | Op::Fail { .. }
            | Op::Unsupported { .. } => {}
        }
    };
}

impl Op {
    /// Its *ways* out. Way 0 is success or yes.
    pub(crate) fn successors(&self) -> impl Iterator<Item = Pc> + '_ {
        let successors: SmallVec<[&Pc; 2]> = successors!(self);
        successors.into_iter().copied()
    }

    pub(crate) fn successors_mut(&mut self) -> SmallVec<[&mut Pc; 2]> {
        successors!(self)
    }

    pub(crate) fn parts<'a>(&'a self, mut visit: impl FnMut(PartRef<'a>)) {
        parts!(self, visit)
    }

    pub(crate) fn parts_mut<'a>(&'a mut self, mut visit: impl FnMut(PartMut<'a>)) {
        parts!(self, visit, mut)
    }

    /// The locals whose values it reads.
    pub(crate) fn reads(&self) -> SmallVec<[Local; 4]> {
        let mut reads = SmallVec::new();
        self.parts(|part| match part {
            Part::Value(operand) | Part::Place(Place { base: operand, .. }) => {
                reads.extend(operand.local());
            }
            Part::Searched(list) | Part::Changed(list) => reads.push(*list),
            Part::Result(_) | Part::ResultOnFailure(_) => {}
        });
        reads
    }

    /// The locals that it overwrites when it takes that way out.
    pub(crate) fn overwrites(&self, way: usize) -> SmallVec<[Local; 2]> {
        let mut results = SmallVec::new();
        self.parts(|part| match part {
            Part::Result(local) => results.push(*local),
            Part::ResultOnFailure(local) if way == 1 => results.push(*local),
            _ => {}
        });
        results
    }

    /// Whether it overwrites the list, or changes it in place.
    pub(crate) fn changes(&self, list: Local) -> bool {
        let mut changes = false;
        self.parts(|part| {
            changes |= matches!(part, Part::Result(it) | Part::Changed(it) if *it == list)
        });
        changes
    }

    pub(crate) fn places(&self) -> SmallVec<[Place; 2]> {
        let mut places = SmallVec::new();
        self.parts(|part| {
            if let Part::Place(place) = part {
                places.push(*place);
            }
        });
        places
    }

    /// The order of an access. That of a lock is no stronger than what it promises.
    pub(crate) fn order(&self) -> Option<Order> {
        match *self {
            Op::Load { order, .. }
            | Op::Store { order, .. }
            | Op::Cas { order, .. }
            | Op::Update { order, .. } => Some(order),
            Op::Lock { .. } => Some(Order::Acquire),
            Op::Unlock { .. } => Some(Order::Release),
            _ => None,
        }
    }

    /// Whether it may change what its places hold.
    pub(crate) fn writes_memory(&self) -> bool {
        matches!(
            self,
            Op::Store { .. }
                | Op::Cas { .. }
                | Op::Update { .. }
                | Op::Lock { .. }
                | Op::Unlock { .. }
        )
    }

    /// Every local that it names.
    pub(crate) fn locals_mut(&mut self, mut visit: impl FnMut(&mut Local)) {
        self.parts_mut(|part| match part {
            Part::Value(operand) | Part::Place(Place { base: operand, .. }) => {
                if let Operand::Local(local) = operand {
                    visit(local);
                }
            }
            Part::Searched(local)
            | Part::Changed(local)
            | Part::Result(local)
            | Part::ResultOnFailure(local) => visit(local),
        });
    }
}
