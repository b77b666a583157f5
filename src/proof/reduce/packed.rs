//! Splits each word that packs a counter into the high bits of a pointer.
//!
//! The pointer stays where the word was. The counter goes into a second local or a ghost field, which
//! each access takes along as a further word. Any other use of such a word rules the reduction out.

use itertools::Itertools;

use super::Reduced;
use super::edit::Editor;
use crate::collections::{Map, Set};
use crate::ir::{
    Arithmetic, CasWord, Comparison, Constant, Local, Op, Operand, Part, Pc, Place, Program, Word,
};
use crate::proof::model::{Possible, Values, global_at};

/// Tells places apart before the proof knows where pointers lead.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Site {
    Fixed(Operand, i32),
    Field(i32),
}

struct Splitter {
    shift: i64,
    /// The type of the counter.
    word: Word,
    /// The results of the shifts that put a counter in its place.
    shifted: Set<Local>,
    counters: Map<Local, Local>,
    sites: Set<Site>,
}

fn site(place: Place) -> Site {
    match place.base {
        Operand::Local(_) => Site::Field(place.offset),
        base => Site::Fixed(base, place.offset),
    }
}

/// The local that an instruction shifts a counter into, and by how many bits.
fn shift_of(op: &Op) -> Option<(Local, i64)> {
    match *op {
        Op::Compute {
            to,
            op: Arithmetic::ShiftLeft,
            word,
            right,
            ..
        } if word.bytes == 8 => Some((to, right.number().filter(|it| [48, 56].contains(it))?)),
        _ => None,
    }
}

impl Splitter {
    fn new(editor: &mut Editor) -> Option<Self> {
        let ops = editor
            .program
            .code
            .iter()
            .map(|it| it.op.clone())
            .collect_vec();
        let (shifted, shifts): (Set<Local>, Vec<i64>) = ops.iter().filter_map(shift_of).unzip();
        let shift = shifts.into_iter().all_equal_value().ok()?;
        let (mut packed, mut sites) = (shifted.clone(), Set::default());
        loop {
            let before = packed.len() + sites.len();
            for op in &ops {
                let mut carries = op.places().iter().any(|&it| sites.contains(&site(it)));
                op.parts(|part| {
                    carries |=
                        matches!(part, Part::Value(Operand::Local(it)) if packed.contains(it))
                });
                let keeps = !matches!(
                    op,
                    Op::Compute {
                        op: Arithmetic::And | Arithmetic::ShiftRight,
                        ..
                    }
                );
                if carries && keeps {
                    packed.extend(op.overwrites(1));
                    sites.extend(op.places().into_iter().map(site));
                }
            }
            if packed.len() + sites.len() == before {
                break;
            }
        }
        let counters = packed
            .into_iter()
            .sorted()
            .map(|it| (it, editor.local("its tag")))
            .collect();
        let word = Word {
            bytes: (64 - shift) as u16 / 8,
            signed: false,
        };
        Some(Self {
            shift,
            word,
            shifted,
            counters,
            sites,
        })
    }

    fn is_packed(&self, operand: Operand) -> bool {
        operand
            .local()
            .is_some_and(|it| self.counters.contains_key(&it))
    }

    /// A value that is not packed has no counter. [`Self::fits`] checks that.
    fn counter(&self, operand: Operand) -> Operand {
        let counter = operand.local().and_then(|it| self.counters.get(&it));
        counter.map_or(Operand::NULL, |&it| it.into())
    }

    fn counter_place(&self, editor: &mut Editor, place: Place) -> Option<Place> {
        let counter = Place {
            word: self.word,
            ..editor.field("its tag", place.base, place.offset)
        };
        (place.word.bytes == 8 && !self.is_packed(place.base)).then_some(counter)
    }

    fn is_concerned(&self, op: &Op) -> bool {
        let mut is_concerned = op.overwrites(1).iter().any(|&it| self.is_packed(it.into()));
        op.parts(|part| match part {
            Part::Value(&it) => is_concerned |= self.is_packed(it),
            Part::Place(&it) => {
                is_concerned |= self.is_packed(it.base) || self.sites.contains(&site(it))
            }
            _ => {}
        });
        is_concerned
    }

    fn assign(
        &self,
        editor: &mut Editor,
        to: Local,
        (pointer, counter): (Operand, Operand),
        next: Pc,
    ) -> Option<Pc> {
        let next = editor.assign(*self.counters.get(&to)?, counter, next);
        Some(editor.assign(to, pointer, next))
    }

    fn compute(&self, editor: &mut Editor, op: &Op) -> Option<Pc> {
        let Op::Compute {
            to,
            op,
            word: Word { bytes: 8, signed },
            left,
            right,
            next,
        } = *op
        else {
            return None;
        };
        let is_shifted = |it: Operand| it.local().is_some_and(|it| self.shifted.contains(&it));
        let part = match (op, right.number()) {
            (Arithmetic::ShiftLeft, Some(by)) if by == self.shift && !self.is_packed(left) => {
                let next = editor.assign(to, 0, next);
                return Some(editor.add(Op::Convert {
                    to: *self.counters.get(&to)?,
                    word: self.word,
                    value: left,
                    next,
                }));
            }
            (Arithmetic::Or, _) => {
                let (pointer, counter) = if is_shifted(left) {
                    (right, left)
                } else {
                    (left, right)
                };
                (is_shifted(counter) && !self.is_packed(pointer)).then_some(())?;
                return self.assign(editor, to, (pointer, self.counter(counter)), next);
            }
            (Arithmetic::And, Some(mask)) if mask == (1 << self.shift) - 1 => left,
            (Arithmetic::ShiftRight, Some(by)) if by == self.shift && !signed => self.counter(left),
            _ => return None,
        };
        (!self.is_packed(to.into())).then(|| editor.assign(to, part, next))
    }

    fn split(&self, editor: &mut Editor, mut op: Op) -> Option<Pc> {
        let is_site = op
            .places()
            .into_iter()
            .exactly_one()
            .is_ok_and(|it| self.sites.contains(&site(it)));
        match op {
            Op::Assign { to, value, next }
            | Op::Convert {
                to,
                word: Word { bytes: 8, .. },
                value,
                next,
            } => {
                return self.assign(editor, to, (value, self.counter(value)), next);
            }
            Op::Compute { .. } => return self.compute(editor, &op),
            Op::Branch {
                test: Comparison::Equal,
                left,
                right,
                yes,
                no,
            } => {
                let yes = editor.if_equal(left, right, yes, no);
                return Some(editor.if_equal(self.counter(left), self.counter(right), yes, no));
            }
            Op::Load { ref mut words, .. } if is_site => words.push((
                self.counters[&words[0].0],
                self.counter_place(editor, words[0].1)?,
            )),
            Op::Store { ref mut words, .. } if is_site => words.push((
                self.counter_place(editor, words[0].0)?,
                self.counter(words[0].1),
            )),
            Op::Cas { ref mut words, .. } if is_site => words.push(CasWord {
                place: self.counter_place(editor, words[0].place)?,
                expected: self.counter(words[0].expected),
                new: self.counter(words[0].new),
                found: words[0].found.map(|it| self.counters[&it]),
            }),
            _ => return None,
        }
        Some(editor.add_own(op))
    }

    /// Whether nothing but pointers stands for the low bits, and each access takes the counter along.
    fn fits(&self, program: &Program, compared: &[Operand]) -> bool {
        let values = Values::new(program);
        let is_pointer = |value: &Possible| match *value {
            Possible::Int(number) => {
                (0..1 << self.shift).contains(&number) || global_at(number).is_some()
            }
            _ => matches!(value, Possible::Pointer(..) | Possible::Undefined),
        };
        let places = program
            .code
            .iter()
            .flat_map(|it| it.op.places())
            .filter(|it| !it.is_ghost());
        let (split, whole): (Vec<Place>, Vec<Place>) =
            places.partition(|&it| self.sites.contains(&site(it)));
        let cells = split
            .into_iter()
            .flat_map(|it| values.cells_of(it))
            .collect_vec();
        let operands = self
            .counters
            .keys()
            .map(|&it| it.into())
            .chain(compared.iter().copied());
        values.is_complete()
            && operands
                .flat_map(|it| values.of(it))
                .all(|it| is_pointer(&it))
            && cells
                .iter()
                .flat_map(|it| values.cells.get(it))
                .flatten()
                .all(is_pointer)
            && whole
                .into_iter()
                .flat_map(|it| values.cells_of(it))
                .all(|it| !cells.contains(&it))
    }
}

impl Reduced {
    /// `None` if the program packs no counter, or does more with such a word than the proof follows.
    pub(super) fn with_tags_unpacked(&self) -> Option<Self> {
        self.program.code.iter().find_map(|it| shift_of(&it.op))?;
        let mut this = self.clone().sliced(crate::spec::Memory::C11);
        this.program.split_webs();
        let mut editor = Editor::new(&mut this.program);
        let (splitter, mut compared) = (Splitter::new(&mut editor)?, Vec::new());
        let code = &editor.program.code;
        let is_written_once = |&local: &Local| {
            code.iter()
                .filter(|it| it.op.overwrites(1).contains(&local))
                .count()
                == 1
        };
        let has_no_first_value = |&local: &Local| {
            editor.program.locals[local]
                .initial
                .is_none_or(|it| it == Constant::Undefined)
        };
        (splitter.shifted.iter().all(is_written_once)
            && splitter.counters.keys().all(has_no_first_value))
        .then_some(())?;
        for pc in editor.program.code.indices() {
            let (op, mut is_split) = (&editor.program.code[pc].op, true);
            if splitter.is_concerned(op) {
                op.parts(|part| {
                    if let (Part::Value(&it), Op::Branch { .. } | Op::Cas { .. }) = (part, op) {
                        compared.push(it);
                    }
                });
                editor.replace(pc, |editor, op| {
                    splitter.split(editor, op).unwrap_or_else(|| {
                        is_split = false;
                        pc
                    })
                });
            }
            is_split.then_some(())?;
        }
        this.conditions
            .push(format!("addresses fit in {} bits", splitter.shift));
        this.hints.has_packed_tags = true;
        splitter.fits(&this.program, &compared).then_some(this)
    }
}
