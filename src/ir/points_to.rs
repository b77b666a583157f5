//! Where each local and each part of memory may point, whatever the order of the instructions.
//!
//! This is Andersen's analysis, with an object for each global and each `new`. Where nodes are
//! recycled, each `new` may yield the objects of all.

use index_vec::{IndexVec, index_vec};
use smallvec::{SmallVec, smallvec};

use super::{Argument, Arithmetic, Constant, GlobalId, Local, Op, Operand, Pc, Place, Program};
use crate::collections::Map;

/// A local with more places in one object than this may point anywhere in it.
const MAX_OFFSETS: usize = 24;

/// The analysis gives up after this many visits of a target.
const MAX_WORK: usize = 20_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Object {
    Global(GlobalId),
    /// All that this instruction allocates.
    Site(Pc),
    /// All nodes that the client of an implementation passes.
    Client,
}

/// The offsets `first`, `first + stride` and so on up to `last`, in one object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Target {
    pub(crate) object: Object,
    pub(crate) first: i32,
    pub(crate) last: i32,
    pub(crate) stride: u32,
}

/// The bytes that an access may touch: that many from each offset of the target.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Region {
    pub(crate) at: Target,
    pub(crate) bytes: u16,
}

pub(crate) type Targets = SmallVec<[Target; 2]>;

#[derive(Clone, Debug)]
pub(crate) struct PointsTo {
    /// For a list, where its elements may point.
    locals: IndexVec<Local, Targets>,
    memory: Map<Object, Vec<(Region, Targets)>>,
    changed: bool,
    work: usize,
}

impl Target {
    pub(crate) fn exactly(object: Object, offset: i32) -> Self {
        Self {
            object,
            first: offset,
            last: offset,
            stride: 1,
        }
    }

    fn anywhere(object: Object) -> Self {
        Self {
            object,
            first: i32::MIN,
            last: i32::MAX,
            stride: 1,
        }
    }

    /// The offset, if there is just one.
    pub(crate) fn offset(self) -> Option<i32> {
        (self.first == self.last).then_some(self.first)
    }

    fn moved(self, by: i64) -> Self {
        let moved = |offset: i32| i32::try_from(i64::from(offset).checked_add(by)?).ok();
        match (moved(self.first), self.last) {
            (Some(first), i32::MAX) if self.first != i32::MIN => Self { first, ..self },
            (Some(first), last) if moved(last).is_some() && self.first != i32::MIN => Self {
                first,
                last: first + (last - self.first),
                ..self
            },
            _ => Self::anywhere(self.object),
        }
    }

    /// The elements of an array that starts here. One of unknown length may start earlier.
    fn indexed(self, stride: u32, length: Option<u32>) -> Self {
        let stride = match self.offset() {
            Some(_) => stride.max(1),
            None => greatest_common_divisor(self.stride, stride),
        };
        let extent = |length: u32| i64::from(length.saturating_sub(1)) * i64::from(stride);
        match length {
            Some(length) if self.offset().is_some() => Self {
                last: i32::try_from(i64::from(self.last) + extent(length)).unwrap_or(i32::MAX),
                stride,
                ..self
            },
            _ if self.first == i32::MIN => self,
            _ => Self {
                first: i64::from(self.first).rem_euclid(stride.into()) as i32,
                last: i32::MAX,
                stride,
                ..self
            },
        }
    }
}

fn greatest_common_divisor(first: u32, second: u32) -> u32 {
    match second {
        0 => first,
        _ => greatest_common_divisor(second, first % second),
    }
}

impl Region {
    /// Soundness: `false` must mean that no byte is in both.
    pub(crate) fn overlaps(self, other: Self) -> bool {
        let end = |region: Self| i64::from(region.at.last) + i64::from(region.bytes);
        let stride = |at: Target| if at.offset().is_some() { 0 } else { at.stride };
        let period = i64::from(greatest_common_divisor(stride(self.at), stride(other.at)));
        let distance = i64::from(other.at.first) - i64::from(self.at.first);
        self.at.object == other.at.object
            && i64::from(self.at.first) < end(other)
            && i64::from(other.at.first) < end(self)
            && (period == 0
                || distance.rem_euclid(period) < self.bytes.into()
                || (-distance).rem_euclid(period) < other.bytes.into())
    }
}

/// Tells whether `into` grew.
fn include(into: &mut Targets, targets: &[Target]) -> bool {
    let mut grew = false;
    for &target in targets {
        let anywhere = Target::anywhere(target.object);
        if into.contains(&target) || into.contains(&anywhere) {
            continue;
        }
        grew = true;
        let is_near = |other: &Target| other.object == target.object;
        if target == anywhere || into.iter().filter(|it| is_near(it)).count() >= MAX_OFFSETS {
            into.retain(|other| !is_near(other));
            into.push(anywhere);
        } else {
            into.push(target);
        }
    }
    grew
}

impl PointsTo {
    /// `None` if the program is too large.
    pub(crate) fn new(program: &Program) -> Option<Self> {
        let mut this = Self {
            locals: index_vec![Targets::new(); program.locals.len()],
            memory: Map::default(),
            changed: true,
            work: 0,
        };
        for (id, global) in program.globals.iter_enumerated() {
            for &(offset, word, value) in &global.initial {
                let place = Place::at(Constant::Address(id, offset).into(), 0, word);
                this.store(place, &this.targets(value.into()));
            }
        }
        for (local, variable) in program.locals.iter_enumerated() {
            if let Some(value) = variable.initial {
                this.assign(local, &this.targets(value.into()));
            }
        }
        for parameter in program.operations.iter().flat_map(|it| &it.parameters) {
            if parameter.argument == Argument::Address {
                this.assign(parameter.local, &[Target::exactly(Object::Client, 0)]);
            }
        }
        let pooled = program
            .code
            .iter_enumerated()
            .filter_map(|(pc, it)| match it.op {
                Op::New {
                    to, ref allocation, ..
                } if program.recycles && !allocation.automatic => {
                    Some((to, Target::exactly(Object::Site(pc), 0)))
                }
                _ => None,
            });
        let (results, pool): (Vec<Local>, Vec<Target>) = pooled.unzip();
        for to in results {
            this.assign(to, &pool);
        }
        while std::mem::take(&mut this.changed) {
            for (pc, instruction) in program.code.iter_enumerated() {
                this.visit(pc, &instruction.op);
                if this.work > MAX_WORK {
                    return None;
                }
            }
        }
        Some(this)
    }

    pub(crate) fn targets(&self, operand: Operand) -> Targets {
        match operand {
            Operand::Local(local) => self.locals[local].clone(),
            Operand::Constant(Constant::Address(global, offset)) => {
                smallvec![Target::exactly(Object::Global(global), offset)]
            }
            Operand::Constant(_) => Targets::new(),
        }
    }

    pub(crate) fn regions(&self, place: Place) -> impl Iterator<Item = Region> + use<> {
        self.targets(place.base)
            .into_iter()
            .map(move |target| Region {
                at: target.moved(place.offset.into()),
                bytes: place.word.bytes,
            })
    }

    /// Where a load of the place may point.
    pub(crate) fn content(&self, place: Place) -> Targets {
        let mut found = Targets::new();
        for region in self.regions(place) {
            for (cell, targets) in self.memory.get(&region.at.object).into_iter().flatten() {
                if cell.overlaps(region) {
                    include(&mut found, targets);
                }
            }
        }
        found
    }

    fn assign(&mut self, to: Local, targets: &[Target]) {
        self.work += targets.len() * (1 + self.locals[to].len());
        self.changed |= include(&mut self.locals[to], targets);
    }

    fn store(&mut self, place: Place, targets: &[Target]) {
        for region in self.regions(place).filter(|_| !targets.is_empty()) {
            let cells = self.memory.entry(region.at.object).or_default();
            let at = cells.iter().position(|cell| cell.0 == region);
            let at = at.unwrap_or_else(|| {
                cells.push((region, Targets::new()));
                cells.len() - 1
            });
            self.work += cells.len() + targets.len() * cells[at].1.len();
            self.changed |= include(&mut cells[at].1, targets);
        }
    }

    fn load(&mut self, to: Local, place: Place) {
        let content = self.content(place);
        self.work += self.targets(place.base).len() * content.len();
        self.assign(to, &content);
    }

    /// Setting and clearing tags leaves a pointer in place. Other arithmetic may lead anywhere.
    fn compute(&self, op: Arithmetic, left: Targets, right: Operand) -> Targets {
        let others = self.targets(right);
        let result = |target: Target| match (op, right.number()) {
            (Arithmetic::Add, Some(by)) => target.moved(by),
            (Arithmetic::Subtract, Some(by)) => target.moved(by.wrapping_neg()),
            (Arithmetic::And, Some(mask)) if mask as i32 >= -8 && (mask as i32) < 0 => {
                target.offset().map_or(target, |offset| {
                    Target::exactly(target.object, offset & mask as i32)
                })
            }
            (Arithmetic::And | Arithmetic::Or | Arithmetic::Xor, _) => target,
            _ => Target::anywhere(target.object),
        };
        let mut targets = Targets::new();
        for target in left.into_iter().chain(others) {
            include(&mut targets, &[result(target)]);
        }
        targets
    }

    fn visit(&mut self, pc: Pc, op: &Op) {
        match *op {
            Op::Assign { to, value, .. } | Op::Convert { to, value, .. } => {
                self.assign(to, &self.targets(value));
            }
            Op::Compute {
                to,
                op,
                mut left,
                mut right,
                ..
            } => {
                if left.number().is_some() && op != Arithmetic::Subtract {
                    std::mem::swap(&mut left, &mut right);
                }
                self.assign(to, &self.compute(op, self.targets(left), right));
            }
            Op::Element {
                to,
                base,
                stride,
                length,
                may_be_end,
                ..
            } => {
                let length = length.map(|length| length.saturating_add(may_be_end.into()));
                let mut targets = self.targets(base);
                targets
                    .iter_mut()
                    .for_each(|it| *it = it.indexed(stride, length));
                self.assign(to, &targets);
            }
            Op::Load { ref words, .. } => words.iter().for_each(|&(to, from)| self.load(to, from)),
            Op::Store { ref words, .. } => {
                for &(place, value) in words {
                    self.store(place, &self.targets(value));
                }
            }
            Op::Cas { ref words, .. } => {
                for word in words {
                    self.store(word.place, &self.targets(word.new));
                    word.found.inspect(|&found| self.load(found, word.place));
                }
            }
            Op::Update {
                old,
                place,
                op,
                operand,
                ..
            } => {
                self.load(old, place);
                let new = match op {
                    Some(op) => self.compute(op, self.content(place), operand),
                    None => self.targets(operand),
                };
                self.store(place, &new);
            }
            Op::New { to, .. } => self.assign(to, &[Target::exactly(Object::Site(pc), 0)]),
            Op::ListAdd { list, element, .. } => self.assign(list, &self.targets(element)),
            Op::ListTake { list, to, .. } => self.assign(to, &self.targets(list.into())),
            _ => {}
        }
    }
}

/// A set of bytes of memory.
#[derive(Clone, Debug, Default)]
pub(crate) struct Regions(Map<Object, Vec<Region>>);

impl Regions {
    /// Tells whether any was new.
    pub(crate) fn extend(&mut self, regions: impl IntoIterator<Item = Region>) -> bool {
        let mut grew = false;
        for region in regions {
            let known = self.0.entry(region.at.object).or_default();
            if !known.contains(&region) {
                known.push(region);
                grew = true;
            }
        }
        grew
    }

    pub(crate) fn meets(&self, regions: impl IntoIterator<Item = Region>) -> bool {
        regions.into_iter().any(|region| {
            let mut known = self.0.get(&region.at.object).into_iter().flatten();
            known.any(|other| other.overlaps(region))
        })
    }

    /// All that some operation may write. Only `init` writes the rest.
    pub(crate) fn written_by_operations(program: &Program, pointers: &PointsTo) -> Self {
        let mut written = Self::default();
        for pc in program.reverse_postorder(program.operations.iter().map(|it| it.entry)) {
            let op = &program.code[pc].op;
            for place in op.places().into_iter().filter(|_| op.writes_memory()) {
                written.extend(pointers.regions(place));
            }
        }
        written
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn regions_that_share_a_byte_overlap() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut region = || {
            let start = Target::exactly(Object::Client, random.i32(0..24));
            let at = start.indexed(random.u32(1..20), Some(random.u32(1..4)));
            let bytes = random.u16(1..9);
            Region { at, bytes }
        };
        let bytes = |it: Region| {
            let starts = (it.at.first..=it.at.last).step_by(it.at.stride as usize);
            starts.flat_map(move |start| start..start + i32::from(it.bytes))
        };
        let mut apart = 0;
        for _ in 0..5000 {
            let (first, second) = (region(), region());
            let share = bytes(first).any(|byte| bytes(second).any(|other| other == byte));
            assert!(first.overlaps(second) || !share, "{first:?} {second:?}");
            apart += usize::from(!first.overlaps(second));
        }
        assert!(apart > 1000);
    }
}
