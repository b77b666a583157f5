//! Gives a node that points to a description, such as that of a call, a ghost copy of what that says.
//!
//! A view relates the fields of one node, but not those of two that are not linked. A field that is
//! *settled* is only written before its node is passed on. So a copy that is made with each write of
//! the pointer stays true, and each read of the pointer may assume that.

use itertools::Itertools;

use super::edit::Editor;
use crate::ir::{Local, Op, Operand, Pc, Place, Program};
use crate::proof::model::{Cell, Freshness, Possible, Values};

/// How many pointers may lie between a node and a value.
const MAX_DEPTH: usize = 3;
/// A field with more numbers than this is not copied.
const MAX_STATES: usize = 4;
/// Where the copies lie among the ghost fields, and the room for those of one pointer.
const START: i32 = 1 << 12;
const ROOM: i32 = 1 << 8;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fact {
    Value,
    State,
    /// The field points back to nodes like the one with the copy. The copy says whether to that one.
    IsOwner,
}

/// A pointer field, with the instructions that access it and the settled fields behind it.
struct Pointer {
    cells: Vec<Cell>,
    accesses: Vec<Pc>,
    facts: Vec<(Place, Fact)>,
}

struct Survey<'a> {
    program: &'a Program,
    values: Values,
    freshness: Freshness,
}

fn sites(held: impl IntoIterator<Item = Possible>) -> Option<Vec<Pc>> {
    let site = |value| match value {
        Possible::Pointer(site, 0) => Some(Some(site)),
        Possible::Int(0) | Possible::Undefined => None,
        _ => Some(None),
    };
    held.into_iter().filter_map(site).unique().collect()
}

impl Survey<'_> {
    fn accesses(&self, cells: &[Cell]) -> Vec<(Pc, Place)> {
        let overlap = |first: &Cell, second: &Cell| {
            first.site == second.site
                && first.offset < second.offset + i64::from(second.bytes)
                && second.offset < first.offset + i64::from(first.bytes)
        };
        let places = self
            .program
            .code
            .iter_enumerated()
            .flat_map(|(pc, it)| it.op.places().into_iter().map(move |place| (pc, place)));
        places
            .filter(|it| {
                itertools::iproduct!(&self.values.cells_of(it.1), cells).any(|(a, b)| overlap(a, b))
            })
            .collect()
    }

    /// All the cells that are accessed alike with this one.
    fn field_of(&self, cell: Cell) -> Vec<Cell> {
        let mut cells = vec![cell];
        loop {
            let alike = self
                .accesses(&cells)
                .into_iter()
                .flat_map(|it| self.values.cells_of(it.1));
            let more = alike.filter(|it| !cells.contains(it)).collect_vec();
            if more.is_empty() {
                return cells;
            }
            cells = cells.into_iter().chain(more).sorted().dedup().collect();
        }
    }

    fn held(&self, cells: &[Cell]) -> Vec<Possible> {
        let held = cells
            .iter()
            .filter_map(|it| self.values.cells.get(it))
            .flatten();
        held.copied().unique().collect()
    }

    /// What the field at that offset says, if it is settled in the nodes of all `targets`.
    fn fact(&self, like: Cell, targets: &[Pc], holders: &[Pc]) -> Option<(Place, Fact)> {
        let cells = targets
            .iter()
            .map(|&site| Cell {
                site: Some(site),
                ..like
            })
            .collect_vec();
        let (accesses, held) = (self.accesses(&cells), self.held(&cells));
        let is_settled = accesses.iter().all(|&(pc, place)| {
            i64::from(place.offset) == like.offset
                && (!self.program.code[pc].op.writes_memory()
                    || self.freshness.is_fresh(pc, place.base))
        });
        let numbers = held
            .iter()
            .filter(|it| matches!(it, Possible::Int(_)))
            .count();
        let defined = held.iter().filter(|it| **it != Possible::Undefined).count();
        let fact = match sites(held.iter().copied()) {
            _ if held.iter().any(|it| matches!(it, Possible::Data(_))) => Fact::Value,
            _ if numbers == defined && (2..=MAX_STATES).contains(&numbers) => Fact::State,
            Some(sites) if !sites.is_empty() && sites.iter().all(|it| holders.contains(it)) => {
                Fact::IsOwner
            }
            _ => return None,
        };
        let place = accesses.iter().map(|it| it.1).next()?;
        (is_settled && accesses.iter().all(|it| it.1.word == place.word)).then_some((place, fact))
    }

    fn pointer(&self, cell: Cell) -> Option<Pointer> {
        let cells = self.field_of(cell);
        let holders: Vec<Pc> = cells.iter().map(|it| it.site).collect::<Option<_>>()?;
        let targets = sites(self.held(&cells))?;
        let accesses = self.accesses(&cells);
        let is_plain = |&(pc, place): &(Pc, Place)| {
            let op = &self.program.code[pc].op;
            (i64::from(place.offset), place.word.bytes) == (cell.offset, 8)
                && op.places().len() == 1
                && matches!(
                    op,
                    Op::Load { .. }
                        | Op::Store { .. }
                        | Op::Cas { .. }
                        | Op::Update { op: None, .. }
                )
        };
        if !accesses.iter().all(is_plain)
            || cells.iter().any(|it| it.offset != cell.offset)
            || targets.iter().any(|it| holders.contains(it))
        {
            return None;
        }
        let fields = self
            .values
            .cells
            .keys()
            .filter(|it| it.site.is_some_and(|site| targets.contains(&site)));
        let facts = fields
            .unique_by(|it| it.offset)
            .filter_map(|&like| self.fact(like, &targets, &holders));
        let facts = facts.take((ROOM / 8) as usize).collect_vec();
        let accesses = accesses.into_iter().map(|it| it.0).collect();
        facts
            .iter()
            .any(|it| it.1 == Fact::Value)
            .then_some(Pointer {
                cells,
                accesses,
                facts,
            })
    }
}

/// Goes on with what the field of `target` says, in a new local.
fn with_fact(
    editor: &mut Editor,
    (field, fact): (Place, Fact),
    (holder, target): (Local, Local),
    write: impl FnOnce(&mut Editor, Local) -> Pc,
) -> Pc {
    let said = editor.local("");
    let mut next = write(editor, said);
    if fact == Fact::IsOwner {
        let (yes, no) = (editor.assign(said, 1, next), editor.assign(said, 0, next));
        next = editor.if_equal(said, holder, yes, no);
    }
    editor.load(
        said,
        Place {
            base: target.into(),
            ..field
        },
        next,
    )
}

fn add_copies(editor: &mut Editor, pointer: &Pointer, start: i32) {
    let copy = |editor: &mut Editor, holder: Local, index: usize| {
        let (field, fact) = pointer.facts[index];
        let name = field
            .member
            .map_or("field", |it| &editor.program.members[it].name);
        let place = editor.field(
            &format!("the copy of {name}"),
            holder.into(),
            start + 8 * index as i32,
        );
        Place {
            word: if fact == Fact::IsOwner {
                place.word
            } else {
                field.word
            },
            ..place
        }
    };
    for &pc in &pointer.accesses {
        editor.replace(pc, |editor, mut op| {
            editor.atomically(|editor| {
                let [holder, old, new] = [(); 3].map(|()| editor.local(""));
                let (place, end) = (op.places()[0], *op.successors_mut()[0]);
                let written = match &op {
                    Op::Store { words, .. } => Some(words[0].1),
                    Op::Cas { words, .. } => Some(words[0].new),
                    Op::Update { operand, .. } => Some(*operand),
                    _ => None,
                };
                let (mut cleared, mut copied, mut next) = (end, end, end);
                for (index, &fact) in pointer
                    .facts
                    .iter()
                    .enumerate()
                    .filter(|_| written.is_some())
                {
                    let place = copy(editor, holder, index);
                    copied = with_fact(editor, fact, (holder, new), |editor, said| {
                        editor.store(place, said, copied)
                    });
                    // A value stays, as the step that takes the pointer out may hand it on.
                    if fact.1 != Fact::Value {
                        cleared = editor.store(place, 0, cleared);
                    }
                    next = editor.if_equal(new, 0, cleared, copied);
                }
                let (reads, mut assumed) = (!matches!(op, Op::Store { .. }), next);
                for (index, &fact) in pointer.facts.iter().enumerate().filter(|_| reads) {
                    let (place, kept, block) = (
                        copy(editor, holder, index),
                        editor.local(""),
                        editor.add(Op::Block),
                    );
                    assumed = with_fact(editor, fact, (holder, old), |editor, said| {
                        let agree = editor.if_equal(said, kept, assumed, block);
                        editor.load(kept, place, agree)
                    });
                }
                *op.successors_mut()[0] = if reads {
                    editor.if_equal(old, 0, next, assumed)
                } else {
                    next
                };
                let mut first = editor.add_own(op);
                if reads {
                    first = editor.load(old, place, first);
                }
                first = editor.assign(new, written.unwrap_or(Operand::NULL), first);
                editor.assign(holder, place.base, first)
            })
        });
    }
}

/// Says whether any pointer leads to a value.
pub(super) fn copy_descriptions(program: &mut Program) -> bool {
    let mut count = 0;
    for _ in 0..MAX_DEPTH {
        let survey = Survey {
            program,
            values: Values::new(program),
            freshness: Freshness::new(program),
        };
        let has_copies = |pointer: &Pointer| {
            let first = |cell: &Cell| {
                survey.values.cells.keys().any(|it| {
                    it.site == cell.site
                        && it.offset == i64::from(Place::GHOSTS + start_for(cell.offset))
                })
            };
            pointer.cells.iter().any(first)
        };
        let cells = survey
            .values
            .cells
            .keys()
            .filter(|it| survey.values.is_complete() && it.offset < i64::from(START));
        let Some(pointer) = cells
            .filter_map(|&cell| survey.pointer(cell))
            .find(|it| !has_copies(it))
        else {
            break;
        };
        add_copies(
            &mut Editor::new(program),
            &pointer,
            start_for(pointer.cells[0].offset),
        );
        program.tidy();
        program.split_webs();
        count += 1;
    }
    count > 0
}

fn start_for(offset: i64) -> i32 {
    START + ROOM * (offset / 8) as i32
}
