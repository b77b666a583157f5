//! Where the values in untidied code may come from, whatever the order of the instructions.
//!
//! This is no alias analysis: a value that goes through shared memory has only been loaded.

use smallvec::{SmallVec, smallvec};

use crate::collections::Map;
use crate::ir::{Arithmetic, Builder, Constant, GlobalId, Local, Op, Operand, Place};

const MAX_ORIGINS: usize = 16;
const MAX_ROUNDS: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Origin {
    /// A parameter, with that added to it.
    Parameter(usize, i32),
    /// A parameter times a constant, with anything added.
    Scaled(usize, u32),
    /// Computed from a parameter in any other way.
    Derived(usize),
    /// What a parameter points to, at that offset.
    Field(usize, i32),
    /// Read from memory, at that offset from some pointer.
    Loaded(i32),
    Number(i64),
    /// It differs from thread to thread: an id, a ticket, or an object that the thread has made.
    Own,
    Other,
}

pub(super) type Origins = SmallVec<[Origin; 2]>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Holder {
    Local(Local),
    Cell(GlobalId, i32),
}

pub(super) struct Flow<'a> {
    builder: &'a Builder,
    origins: Map<Holder, Origins>,
    changed: bool,
}

impl Origin {
    /// The parameter that it was computed from.
    pub(super) fn parameter(self) -> Option<usize> {
        match self {
            Self::Parameter(it, _) | Self::Scaled(it, _) | Self::Derived(it) => Some(it),
            _ => None,
        }
    }

    fn computed(self, op: Arithmetic, with: Option<i64>) -> Self {
        let small = with.and_then(|it| i32::try_from(it).ok());
        let factor = match op {
            Arithmetic::Add | Arithmetic::Subtract => Some(1),
            Arithmetic::Multiply => small
                .and_then(|it| u32::try_from(it).ok())
                .filter(|it| *it > 0),
            Arithmetic::ShiftLeft => small.and_then(|by| 1_u32.checked_shl(by as u32)),
            _ => None,
        };
        match (self, op, small, factor) {
            (Self::Parameter(it, at), Arithmetic::Add, Some(by), _) => {
                Self::Parameter(it, at.wrapping_add(by))
            }
            (Self::Parameter(it, at), Arithmetic::Subtract, Some(by), _) => {
                Self::Parameter(it, at.wrapping_sub(by))
            }
            (Self::Parameter(it, _), .., Some(factor)) => Self::Scaled(it, factor),
            (Self::Scaled(it, before), .., Some(factor)) => {
                Self::Scaled(it, before.saturating_mul(factor))
            }
            (Self::Own, _, Some(_), Some(_)) => Self::Own,
            _ => self.parameter().map_or(Self::Other, Self::Derived),
        }
    }
}

impl<'a> Flow<'a> {
    /// Of the code from the position `start` on. `sources` have only the origin that is given.
    pub(super) fn new(builder: &'a Builder, start: usize, sources: &[(Local, Origin)]) -> Self {
        let origins = sources
            .iter()
            .map(|it| (Holder::Local(it.0), smallvec![it.1]));
        let mut flow = Self {
            builder,
            origins: origins.collect(),
            changed: true,
        };
        for _ in 0..MAX_ROUNDS {
            if !std::mem::take(&mut flow.changed) {
                break;
            }
            for pc in builder.written(start) {
                let op = &builder.program().code[pc].op;
                if !op
                    .overwrites(0)
                    .iter()
                    .any(|to| sources.iter().any(|it| it.0 == *to))
                {
                    flow.visit(op);
                }
            }
        }
        flow
    }

    /// False if the analysis has given up, so that origins may be missing.
    pub(super) fn is_complete(&self) -> bool {
        !self.changed
    }

    pub(super) fn of(&self, operand: Operand) -> Origins {
        match operand {
            Operand::Local(local) => self.held(Holder::Local(local)),
            Operand::Constant(Constant::Int(number)) => smallvec![Origin::Number(number)],
            Operand::Constant(Constant::Address(global, _)) if self.builder.is_frame(global) => {
                smallvec![Origin::Own]
            }
            Operand::Constant(Constant::Address(..)) => smallvec![Origin::Other],
            Operand::Constant(Constant::Undefined) => Origins::new(),
        }
    }

    fn held(&self, holder: Holder) -> Origins {
        self.origins.get(&holder).cloned().unwrap_or_default()
    }

    fn cell(&self, place: &Place) -> Option<Holder> {
        let (frame, offset) = place.fixed().filter(|it| self.builder.is_frame(it.0))?;
        Some(Holder::Cell(frame, offset))
    }

    pub(super) fn is_private(&self, place: &Place) -> bool {
        self.cell(place).is_some()
    }

    fn add(&mut self, holder: Holder, origins: impl IntoIterator<Item = Origin>) {
        let known = self.origins.entry(holder).or_default();
        for origin in origins {
            let vague = origin.parameter().map_or(Origin::Other, Origin::Derived);
            let is_new = !known.contains(&origin);
            let origin = if known.len() < MAX_ORIGINS {
                origin
            } else {
                vague
            };
            if is_new && !known.contains(&origin) {
                known.push(origin);
                self.changed = true;
            }
        }
    }

    fn load(&mut self, to: Local, place: &Place) {
        if let Some(cell) = self.cell(place) {
            return self.add(Holder::Local(to), self.held(cell));
        }
        for base in self.of(place.base) {
            let origin = match base {
                Origin::Parameter(it, at) => Origin::Field(it, at.wrapping_add(place.offset)),
                Origin::Own => Origin::Own,
                _ => Origin::Loaded(place.offset),
            };
            self.add(Holder::Local(to), [origin]);
        }
    }

    fn visit(&mut self, op: &Op) {
        match *op {
            // Two threads' ids may agree in their low bits.
            Op::Convert {
                to, word, value, ..
            } if word.bytes < 4 => {
                let narrowed = |it: Origin| if it == Origin::Own { Origin::Other } else { it };
                self.add(Holder::Local(to), self.of(value).into_iter().map(narrowed))
            }
            Op::Assign { to, value, .. } | Op::Convert { to, value, .. } => {
                self.add(Holder::Local(to), self.of(value))
            }
            Op::Compute {
                to,
                op,
                left,
                right,
                ..
            } => {
                let commutes = matches!(op, Arithmetic::Add | Arithmetic::Multiply);
                let (left, right) = if commutes && left.number().is_some() {
                    (right, left)
                } else {
                    (left, right)
                };
                let first = self
                    .of(left)
                    .into_iter()
                    .map(|it| it.computed(op, right.number()));
                let second = self
                    .of(right)
                    .into_iter()
                    .filter(|_| right.number().is_none());
                let op = if op == Arithmetic::Add {
                    op
                } else {
                    Arithmetic::Xor
                };
                self.add(
                    Holder::Local(to),
                    first.chain(second.map(|it| it.computed(op, None))),
                );
            }
            Op::Element {
                to, base, index, ..
            } => {
                let is_own = self.of(index)[..] == [Origin::Own];
                let moved = |it: Origin| match it {
                    _ if is_own || it == Origin::Own => Origin::Own,
                    _ => it.parameter().map_or(Origin::Other, Origin::Derived),
                };
                self.add(Holder::Local(to), self.of(base).into_iter().map(moved));
            }
            Op::Load { ref words, .. } => {
                words.iter().for_each(|(to, place)| self.load(*to, place))
            }
            Op::Store { ref words, .. } => {
                for (place, value) in words {
                    if let Some(cell) = self.cell(place) {
                        self.add(cell, self.of(*value));
                    }
                }
            }
            Op::Cas { ref words, .. } => {
                for word in words {
                    word.found.inspect(|found| self.load(*found, &word.place));
                }
            }
            Op::Update {
                old,
                op: None,
                ref place,
                ..
            } => self.load(old, place),
            Op::New { to, .. }
            | Op::Update {
                old: to,
                op: Some(Arithmetic::Add),
                ..
            } => self.add(Holder::Local(to), [Origin::Own]),
            _ => op
                .overwrites(0)
                .into_iter()
                .for_each(|to| self.add(Holder::Local(to), [Origin::Other])),
        }
    }
}
