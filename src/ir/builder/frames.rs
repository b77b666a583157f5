//! Variables that live in memory for now: structs, arrays, and those whose address is taken.
//!
//! With every call inlined, a thread has one copy of each, so a front end treats it as a global
//! with a constant address. If that address is only ever accessed, each cell becomes a local.
//! Otherwise the variable *escapes*, and is allocated when its life begins and freed when it ends.

use super::Builder;
use super::rewrite::{allocate_once, drop_unused_globals, insert_before, redirect};
use crate::collections::{Map, Set};
use crate::ir::{
    Constant, Global, GlobalId, Local, Op, Operand, Order, Part, Pc, Place, Program, Type,
    Variable, Word,
};
use crate::source::Span;

/// The start and the end of a life are marked by a `Delete` at one of these offsets, which no
/// object has, and which tidying leaves alone.
const BEGINS: i32 = i32::MIN;
const ENDS: i32 = i32::MIN + 1;

/// A promotion may show that another frame's address was only kept in this one.
const MAX_ROUNDS: usize = 8;

#[derive(Clone, Debug, Default)]
pub(super) struct Frames {
    /// With whether each is thread-local, and so lives on between calls.
    open: Map<GlobalId, bool>,
}

/// The cells of a frame that can be promoted, by their offsets.
type Cells = std::collections::BTreeMap<i32, CellUse>;

#[derive(Clone, Copy)]
struct CellUse {
    word: Word,
    /// It is accessed with both signs.
    is_mixed: bool,
    local: Option<Local>,
}

impl Builder {
    /// Only a thread-local one has an initial content.
    pub(crate) fn add_frame(&mut self, variable: Global, is_thread_local: bool) -> GlobalId {
        let frame = self.add_global(variable);
        self.frames.open.insert(frame, is_thread_local);
        frame
    }

    pub(crate) fn is_frame(&self, global: GlobalId) -> bool {
        self.frames.open.contains_key(&global)
    }

    /// Starts a life of a frame that is not thread-local. Its content is undefined.
    pub(crate) fn begin_frame(&mut self, span: Span, frame: GlobalId) {
        let pointer = Constant::Address(frame, BEGINS).into();
        self.emit(span, |next| Op::Delete { pointer, next });
    }

    pub(crate) fn end_frame(&mut self, span: Span, frame: GlobalId) {
        let pointer = Constant::Address(frame, ENDS).into();
        self.emit(span, |next| Op::Delete { pointer, next });
    }
}

/// The frame whose life the op marks, and whether that begins.
pub(super) fn marker(op: &Op) -> Option<(GlobalId, bool)> {
    match *op {
        Op::Delete {
            pointer: Operand::Constant(Constant::Address(frame, at @ (BEGINS | ENDS))),
            ..
        } => Some((frame, at == BEGINS)),
        _ => None,
    }
}

pub(super) fn address(operand: Operand) -> Option<(GlobalId, i32)> {
    match operand {
        Operand::Constant(Constant::Address(global, offset)) => Some((global, offset)),
        _ => None,
    }
}

impl Frames {
    /// The frames whose address is never a value, so that no pointer can lead to them.
    pub(super) fn unexposed(&self, program: &Program) -> Set<GlobalId> {
        let mut frames: Set<GlobalId> = self.open.keys().copied().collect();
        for instruction in program.code.iter().filter(|it| marker(&it.op).is_none()) {
            instruction.op.parts(|part| {
                if let Part::Value(&Operand::Constant(Constant::Address(frame, _))) = part {
                    frames.remove(&frame);
                }
            });
        }
        frames
    }

    /// Whether `init`, which has a thread of its own, may write a thread-local that operations use.
    pub(super) fn outlive_init(&self, program: &Program) -> bool {
        let used = |code: Vec<Pc>, with_loads: bool| {
            let mut variables: Set<Operand> = Set::default();
            for op in code.into_iter().map(|pc| &program.code[pc].op) {
                let frame = |operand: Operand| {
                    let (frame, _) =
                        address(operand).filter(|it| self.open.get(&it.0) == Some(&true))?;
                    Some(Operand::from(Constant::Address(frame, 0)))
                };
                op.parts(|part| match part {
                    Part::Value(it) => variables.extend(frame(*it)),
                    Part::Place(it) if with_loads || op.writes_memory() => {
                        variables.extend(frame(it.base))
                    }
                    _ => {}
                });
                let reads = op.reads().into_iter().filter(|_| with_loads);
                let locals = op.overwrites(0).into_iter().chain(reads);
                variables.extend(
                    locals
                        .filter(|&it| program.locals[it].initial.is_some())
                        .map(Operand::from),
                );
            }
            variables
        };
        let written = used(
            program.reverse_postorder(std::iter::once(program.init)),
            false,
        );
        let calls = program.operations.iter().map(|it| it.entry);
        !written.is_empty() && !written.is_disjoint(&used(program.reverse_postorder(calls), true))
    }

    /// Leaves the program tidy, with no frame and no unused global.
    pub(super) fn resolve(&mut self, program: &mut Program) {
        self.promote(program);
        program.tidy();
        for _ in 0..MAX_ROUNDS {
            if !self.promote(program) {
                break;
            }
            program.tidy();
        }
        if !self.open.is_empty() {
            self.allocate(program);
            program.tidy();
        }
        drop_unused_globals(program);
    }

    fn promotable(&self, program: &Program) -> Map<GlobalId, Cells> {
        let frames = self.unexposed(program).into_iter();
        let mut frames: Map<GlobalId, Cells> = frames.map(|it| (it, Cells::new())).collect();
        let mut orders = program.code.iter().filter_map(|it| it.op.order());
        let is_all_ordered = orders.all(|it| it == Order::SeqCst);
        for instruction in &program.code {
            // A `seq_cst` store, like an exchange, also orders the weaker accesses around it.
            let is_simple = match instruction.op {
                Op::Load { .. } => true,
                Op::Store { order, .. } => order != Order::SeqCst || is_all_ordered,
                _ => false,
            };
            for place in instruction.op.places() {
                let Some((frame, _)) = address(place.base) else {
                    continue;
                };
                let fits = |cells: &mut Cells| {
                    add_cell(cells, place, program.globals[frame].bytes).is_some()
                };
                if frames
                    .get_mut(&frame)
                    .is_some_and(|cells| !is_simple || !fits(cells))
                {
                    frames.remove(&frame);
                }
            }
        }
        // As an allocation, a frame shows an access after its end.
        for (pc, instruction) in program.code.iter_enumerated() {
            if let Some((frame, false)) = marker(&instruction.op)
                && frames.get(&frame).is_some_and(|cells| !cells.is_empty())
                && is_accessed_after(program, frame, pc)
            {
                frames.remove(&frame);
            }
        }
        frames.retain(|&frame, cells| {
            let mut initial = program.globals[frame].initial.iter();
            initial.all(|&(at, word, _)| {
                add_cell(
                    cells,
                    Place::at(Constant::Address(frame, 0).into(), at, word),
                    u32::MAX,
                )
                .is_some()
            })
        });
        frames
    }

    /// Tells whether any frame that the code uses was promoted.
    fn promote(&mut self, program: &mut Program) -> bool {
        if self.open.is_empty() {
            return false;
        }
        let mut frames = self.promotable(program);
        for frame in program.globals.indices() {
            for (&offset, cell) in frames.get_mut(&frame).into_iter().flatten() {
                cell.local = Some(cell_local(program, frame, offset, self.open[&frame]));
            }
        }
        let cell = |place: &Place| {
            let (frame, offset) = place.fixed()?;
            let cell = frames.get(&frame)?.get(&offset)?;
            Some((cell.local?, cell.is_mixed))
        };
        for pc in program.code.indices() {
            let assign = |to, value| Op::Assign {
                to,
                value,
                next: pc,
            };
            let op = &program.code[pc].op;
            let ops: Option<Vec<Op>> = match op {
                Op::Load { words, .. } => (words.iter())
                    .map(|&(to, place)| {
                        let ((from, is_mixed), word) = (cell(&place)?, place.word);
                        let value = from.into();
                        Some(if is_mixed {
                            Op::Convert {
                                to,
                                word,
                                value,
                                next: pc,
                            }
                        } else {
                            assign(to, value)
                        })
                    })
                    .collect(),
                Op::Store { words, .. } => words
                    .iter()
                    .map(|(place, value)| Some(assign(cell(place)?.0, *value)))
                    .collect(),
                _ => marker(op).and_then(|(frame, begins)| {
                    let locals = frames.get(&frame)?.values().filter(|_| !begins);
                    locals
                        .map(|cell| Some(assign(cell.local?, Operand::UNDEFINED)))
                        .collect()
                }),
            };
            if let Some(ops) = ops {
                let next = op.successors().next().expect("it goes on");
                program.code[pc].op = Op::Goto { next };
                insert_before(program, pc, ops);
            }
        }
        self.open.retain(|frame, _| !frames.contains_key(frame));
        frames.values().any(|cells| !cells.is_empty())
    }

    /// Puts a pointer to allocated memory in the place of each frame's address.
    fn allocate(&mut self, program: &mut Program) {
        let mut pointers: Map<GlobalId, Local> = Map::default();
        for frame in program
            .globals
            .indices()
            .filter(|it| self.open.contains_key(it))
        {
            let variable = Variable {
                name: format!("&{}", program.globals[frame].name),
                ty: Type::Pointer,
                initial: self.open[&frame].then_some(Constant::NULL),
            };
            pointers.insert(frame, program.locals.push(variable));
        }
        for pc in program.code.indices() {
            redirect(program, pc, &pointers);
        }
        for frame in program
            .globals
            .indices()
            .filter(|it| self.open.get(it) == Some(&true))
        {
            let uses = |pc: &Pc| program.code[*pc].op.reads().contains(&pointers[&frame]);
            let entries = program
                .entries()
                .filter(|&it| program.reverse_postorder([it].into_iter()).iter().any(uses));
            for entry in entries.collect::<Vec<_>>() {
                allocate_once(program, entry, frame, pointers[&frame]);
            }
        }
        self.open.clear();
    }
}

/// Whether an access may follow the end of the frame's life at `end`, before its next marker.
fn is_accessed_after(program: &Program, frame: GlobalId, end: Pc) -> bool {
    let mut pending: Vec<Pc> = program.code[end].op.successors().collect();
    let mut is_seen = vec![false; program.code.len()];
    while let Some(pc) = pending.pop() {
        let op = &program.code[pc].op;
        if std::mem::replace(&mut is_seen[pc.index()], true)
            || marker(op).is_some_and(|it| it.0 == frame)
        {
            continue;
        }
        if op
            .places()
            .iter()
            .any(|it| address(it.base).is_some_and(|it| it.0 == frame))
        {
            return true;
        }
        pending.extend(op.successors());
    }
    false
}

/// `None` if the place is outside the frame, or overlaps a cell that it is not.
fn add_cell(cells: &mut Cells, place: Place, bytes: u32) -> Option<()> {
    let (start, word) = (place.fixed()?.1, place.word);
    let end = start
        .checked_add(word.bytes.into())
        .filter(|end| start >= 0 && *end as u32 <= bytes)?;
    match cells.range_mut(..end).next_back() {
        Some((&at, cell)) if at == start && cell.word.bytes == word.bytes => {
            cell.is_mixed |= cell.word != word && word.bytes < 8;
        }
        Some((&at, cell)) if at + i32::from(cell.word.bytes) > start => return None,
        _ => {
            _ = cells.insert(
                start,
                CellUse {
                    word,
                    is_mixed: false,
                    local: None,
                },
            )
        }
    }
    Some(())
}

fn cell_local(program: &mut Program, frame: GlobalId, offset: i32, is_thread_local: bool) -> Local {
    let global = &program.globals[frame];
    let cell = program.layouts[global.layout].cell_at(offset);
    let initial = global.initial.iter().find(|it| it.0 == offset);
    let variable = Variable {
        name: if global.name.is_empty() {
            String::new()
        } else {
            program.global_text(frame, offset)
        },
        ty: cell.map_or(Type::Int, |(cell, _)| cell.ty),
        initial: is_thread_local.then(|| initial.map_or(Constant::NULL, |it| it.2)),
    };
    program.locals.push(variable)
}
