//! Runs `init` ahead of the proof, if it goes just one way.

use std::collections::BTreeMap;

use index_vec::IndexVec;

use crate::ir::{
    Allocation, Arithmetic, Comparison, Constant, GlobalId, Local, Op, Operand, Pc, Place, Program,
    Word,
};

const MAX_STEPS: usize = 100_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Known {
    Undefined,
    Int(i64),
    /// Into the object with that index.
    Pointer(usize, i32),
    /// Any number in the range. Nothing has depended on it.
    Any(i64, i64),
}

/// The globals come first, in their order.
#[derive(Clone, Debug)]
pub(super) struct Object {
    /// `None` for a global.
    pub(super) site: Option<(Pc, Allocation)>,
    pub(super) bytes: i64,
    pub(super) zeroed: bool,
    pub(super) is_freed: bool,
    /// By offset, each with the place that wrote it.
    pub(super) cells: BTreeMap<i32, (Place, Known)>,
}

struct Machine<'a> {
    program: &'a Program,
    locals: IndexVec<Local, Known>,
    objects: Vec<Object>,
}

fn known(constant: Constant) -> Known {
    match constant {
        Constant::Undefined => Known::Undefined,
        Constant::Int(number) => Known::Int(number),
        Constant::Address(global, offset) => Known::Pointer(global.index(), offset),
    }
}

/// The memory after `init`. `None` if that chooses, calls the scheme, fails or runs long, all of
/// which the proof itself then deals with.
pub(super) fn run(program: &Program) -> Option<Vec<Object>> {
    let object = |(id, global): (GlobalId, &crate::ir::Global)| Object {
        site: None,
        bytes: global.bytes.into(),
        zeroed: global.zeroed,
        is_freed: false,
        cells: (global
            .initial
            .iter()
            .map(|&(at, word, value)| (at, (Place::global(id, word), known(value)))))
        .collect(),
    };
    let mut machine = Machine {
        program,
        locals: program
            .locals
            .iter()
            .map(|it| it.initial.map_or(Known::Undefined, known))
            .collect(),
        objects: program.globals.iter_enumerated().map(object).collect(),
    };
    let mut pc = program.init;
    for _ in 0..MAX_STEPS {
        if matches!(program.code[pc].op, Op::Return { .. }) {
            return Some(machine.objects);
        }
        pc = machine.step(pc)?;
    }
    None
}

impl Machine<'_> {
    fn eval(&self, operand: Operand) -> Known {
        match operand {
            Operand::Local(local) => self.locals[local],
            Operand::Constant(constant) => known(constant),
        }
    }

    /// The object and the offset, if the access is inside it and cuts across no other value.
    fn locate(&self, place: Place) -> Option<(usize, i32)> {
        let Known::Pointer(index, offset) = self.eval(place.base) else {
            return None;
        };
        let (object, start) = (&self.objects[index], offset.checked_add(place.offset)?);
        let end = start.checked_add(place.word.bytes.into())?;
        let fits = object
            .cells
            .range(..end)
            .next_back()
            .is_none_or(|(&at, cell)| {
                at + i32::from(cell.0.word.bytes) <= start
                    || at == start && cell.0.word.bytes == place.word.bytes
            });
        (fits && !object.is_freed && start >= 0 && i64::from(end) <= object.bytes)
            .then_some((index, start))
    }

    fn load(&self, place: Place) -> Option<Known> {
        let (index, offset) = self.locate(place)?;
        let object = &self.objects[index];
        let filling = if object.zeroed {
            Known::Int(0)
        } else {
            Known::Undefined
        };
        convert(
            object.cells.get(&offset).map_or(filling, |cell| cell.1),
            place.word,
        )
    }

    fn store(&mut self, place: Place, value: Known) -> Option<()> {
        let (index, offset) = self.locate(place)?;
        self.objects[index].cells.insert(offset, (place, value));
        Some(())
    }

    fn holds(&self, test: Comparison, left: Known, right: Known) -> Option<bool> {
        match (left, right) {
            (Known::Int(left), Known::Int(right)) => Some(test.holds(left, right)),
            (Known::Pointer(first, left), Known::Pointer(second, right)) if first == second => {
                Some(if test == Comparison::Equal {
                    left == right
                } else {
                    left < right
                })
            }
            (Known::Pointer(first, 0), Known::Pointer(second, 0)) if test == Comparison::Equal => {
                (!self.objects[first].is_freed && !self.objects[second].is_freed).then_some(false)
            }
            (Known::Pointer(..), Known::Int(0)) | (Known::Int(0), Known::Pointer(..)) => {
                (test == Comparison::Equal).then_some(false)
            }
            _ => None,
        }
    }

    fn step(&mut self, pc: Pc) -> Option<Pc> {
        let op = &self.program.code[pc].op;
        match *op {
            Op::Goto { .. } | Op::Fence { .. } => {}
            Op::Assign { to, value, .. } => self.locals[to] = self.eval(value),
            Op::Convert {
                to, word, value, ..
            } => self.locals[to] = convert(self.eval(value), word)?,
            Op::Compute {
                to,
                op,
                word,
                left,
                right,
                ..
            } => self.locals[to] = compute(op, word, self.eval(left), self.eval(right))?,
            Op::Element {
                to,
                base,
                index,
                stride,
                length,
                ..
            } => {
                let Known::Int(index) = self.eval(index) else {
                    return None;
                };
                let distance = index
                    .checked_mul(stride.into())
                    .filter(|_| length.is_none_or(|it| (0..it.into()).contains(&index)))?;
                self.locals[to] = compute(
                    Arithmetic::Add,
                    Word::ADDRESS,
                    self.eval(base),
                    Known::Int(distance),
                )?;
            }
            Op::Arbitrary { to, low, high, .. } => self.locals[to] = Known::Any(low, high),
            Op::Load { ref words, .. } => {
                let values: Vec<Known> = words
                    .iter()
                    .map(|word| self.load(word.1))
                    .collect::<Option<_>>()?;
                words
                    .iter()
                    .zip(values)
                    .for_each(|(word, value)| self.locals[word.0] = value);
            }
            Op::Store { ref words, .. } => words
                .iter()
                .try_for_each(|&(place, value)| self.store(place, self.eval(value)))?,
            Op::Update {
                old,
                place,
                op,
                operand,
                ..
            } => {
                let (found, operand) = (self.load(place)?, self.eval(operand));
                self.store(
                    place,
                    op.map_or(Some(operand), |op| compute(op, place.word, found, operand))?,
                )?;
                self.locals[old] = found;
            }
            Op::Cas {
                ref words,
                weak: false,
                ..
            } => {
                for word in words {
                    self.holds(
                        Comparison::Equal,
                        self.load(word.place)?,
                        self.eval(word.expected),
                    )?
                    .then_some(())?;
                }
                words
                    .iter()
                    .try_for_each(|word| self.store(word.place, self.eval(word.new)))?;
            }
            Op::New { to, allocation, .. } => {
                let Known::Int(bytes) = self.eval(allocation.bytes) else {
                    return None;
                };
                self.locals[to] = Known::Pointer(self.objects.len(), 0);
                self.objects.push(Object {
                    site: Some((
                        pc,
                        Allocation {
                            bytes: bytes.into(),
                            ..allocation
                        },
                    )),
                    bytes,
                    zeroed: allocation.zeroed,
                    is_freed: false,
                    cells: BTreeMap::new(),
                });
            }
            Op::Delete { pointer, .. } => {
                let Known::Pointer(index, 0) = self.eval(pointer) else {
                    return None;
                };
                let object = &mut self.objects[index];
                let is_automatic = object.site.is_some_and(|site| site.1.automatic);
                (is_automatic && !std::mem::replace(&mut object.is_freed, true)).then_some(())?;
            }
            Op::Branch {
                test,
                left,
                right,
                yes,
                no,
            } => {
                return Some(if self.holds(test, self.eval(left), self.eval(right))? {
                    yes
                } else {
                    no
                });
            }
            _ => return None,
        }
        op.successors().next()
    }
}

fn convert(value: Known, word: Word) -> Option<Known> {
    let (least, most) = word.range();
    match value {
        Known::Int(number) => Some(Known::Int(word.wrap(number))),
        Known::Pointer(..) if word.bytes < 8 => None,
        Known::Any(low, high) if low < least || most < high => Some(Known::Any(least, most)),
        other => Some(other),
    }
}

fn compute(op: Arithmetic, word: Word, left: Known, right: Known) -> Option<Known> {
    match (left, right) {
        (Known::Int(left), Known::Int(right)) => op.apply(word, left, right).map(Known::Int),
        (Known::Pointer(index, offset), Known::Int(number)) if word.bytes == 8 => {
            let moved = crate::proof::model::moved_pointer(op, offset, number)?;
            Some(moved.map_or_else(Known::Int, |offset| Known::Pointer(index, offset)))
        }
        _ => None,
    }
}
