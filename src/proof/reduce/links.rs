//! Links a node as soon as an exchange has given it its place.
//!
//! A thread that swaps its node into a tail pointer and links its predecessor afterwards leaves the
//! list in pieces for a while. Here the exchange writes the link too, and a ghost flag *hides* it
//! until the program's own store. The program reads a hidden link as `NULL`, so it runs as before.
//!
//! A consumer that takes the last node may clear the link of a global sentinel, and only then find out
//! that others have followed. So that store only hides the link too, until the tail is put back.

use itertools::Itertools;

use super::Reduced;
use super::edit::Editor;
use crate::ir::{Arithmetic, Local, Op, Operand, Pc, Place, Program};
use crate::proof::model::{Cell, Possible, Values};
use crate::verdict::Kind;

const NOT_LINKED: &str = "this call may go on without linking the node that it has swapped in";

/// The values of a link's flag, other than zero.
const NOT_YET_STORED: i64 = 1;
const CLEARED: i64 = 2;

/// A write of `node` to a shared variable, and the store that later links it.
struct Swap {
    pc: Pc,
    variable: Place,
    node: Operand,
    link: Place,
    /// The links of all nodes that the variable may point to.
    cells: Vec<Cell>,
}

/// What an operand is a copy of, and how far it has been moved from that.
fn source(program: &Program, operand: Operand) -> (Operand, i64) {
    let copied = |&(operand, moved): &(Operand, i64)| {
        let local = operand.local()?;
        let writes = program
            .code
            .iter()
            .filter(|it| it.op.overwrites(1).contains(&local));
        match writes.exactly_one().ok()?.op {
            Op::Assign { value, .. } => Some((value, moved)),
            Op::Compute {
                op: Arithmetic::Add,
                left,
                right,
                ..
            } => Some((left, moved.wrapping_add(right.number()?))),
            _ => None,
        }
    };
    let copies = std::iter::successors(Some((operand, 0)), copied);
    copies
        .take(program.locals.len() + 1)
        .last()
        .unwrap_or((operand, 0))
}

fn swap_at(program: &Program, values: &Values, pc: Pc) -> Option<Swap> {
    let op = &program.code[pc].op;
    let (variable, node) =
        written(op).filter(|_| program.code[pc].atomic || !matches!(op, Op::Store { .. }))?;
    let is_pointer = |value: &Possible| matches!(value, Possible::Pointer(..));
    let held = values.cells.get(values.cells_of(variable).first()?)?;
    if variable.fixed().is_none() || node.number().is_some() || !held.iter().any(is_pointer) {
        return None;
    }
    let later = program.reverse_postorder(op.successors().take(1));
    let link = later
        .into_iter()
        .find_map(|pc| match &program.code[pc].op {
            Op::Store { words, .. } if words.len() == 1 && words[0].0.base.local().is_some() => {
                (source(program, words[0].1) == source(program, node)).then_some(words[0].0)
            }
            _ => None,
        })?;
    let cells = Values::cells_behind(held, link).to_vec();
    Some(Swap {
        pc,
        variable,
        node,
        link,
        cells,
    })
}

fn flag(editor: &mut Editor, link: Place) -> Place {
    editor.field("whether its link is hidden", link.base, link.offset)
}

/// Goes to `next` if the thread has shown the last link that it hid.
fn if_settled(editor: &mut Editor, owed: Local, next: Pc) -> Pc {
    let fail = editor.fail(NOT_LINKED);
    editor.if_equal(owed, 0, next, fail)
}

/// Lets an access to a link find what the program has written there. The link that a thread owes
/// lies at `offset` from the local `owed`.
fn respect_flag(editor: &mut Editor, pc: Pc, link: Place, (owed, offset): (Local, i32)) {
    editor.replace(pc, |editor, op| {
        editor.atomically(|editor| {
            let flag = flag(editor, link);
            match op {
                Op::Load {
                    ref words, next, ..
                } => {
                    let null = editor.assign(words[0].0, 0, next);
                    let hidden = if_settled(editor, owed, null);
                    let own = editor.add_own(op);
                    editor.switch_on(flag, [(NOT_YET_STORED, hidden), (CLEARED, null)], own)
                }
                Op::Store {
                    ref words, next, ..
                } => {
                    let value = words[0].1;
                    let settled = editor.assign(owed, 0, next);
                    let end = if link.offset == offset {
                        editor.if_equal(owed, link.base, settled, next)
                    } else {
                        next
                    };
                    let shown = editor.store(flag, 0, end);
                    let own = editor.followed_by(op, |_, _| shown);
                    if link.fixed().is_none() {
                        return own;
                    }
                    let hide = editor.store(flag, CLEARED, end);
                    let if_set = editor.switch_on(link, [(0, own)], hide);
                    editor.if_equal(value, 0, if_set, own)
                }
                _ => {
                    let own = editor.add_own(op);
                    let shown = editor.store(flag, 0, own);
                    let undone = editor.store(link, 0, shown);
                    editor.switch_on(flag, [(0, own)], undone)
                }
            }
        })
    });
}

/// Really clears the link of a global sentinel that has become the tail, if that is only hidden.
fn end_list_at(editor: &mut Editor, (base, like): (Operand, Place), next: Pc) -> Pc {
    let link = Place { base, ..like };
    if link.fixed().is_none() {
        return next;
    }
    let flag = flag(editor, link);
    let shown = editor.store(flag, 0, next);
    let clear = editor.store(link, 0, shown);
    editor.switch_on(flag, [(CLEARED, clear)], next)
}

/// The variable that an instruction writes outright, and the value.
fn written(op: &Op) -> Option<(Place, Operand)> {
    match op {
        Op::Update {
            place,
            op: None,
            operand,
            ..
        } => Some((*place, *operand)),
        Op::Cas { words, .. } if words.len() == 1 => Some((words[0].place, words[0].new)),
        Op::Store { words, .. } if words.len() == 1 => Some(words[0]),
        _ => None,
    }
}

fn link_early(editor: &mut Editor, swap: &Swap, owed: Local) {
    editor.replace(swap.pc, |editor, mut op| {
        editor.atomically(|editor| {
            let (last, node) = (editor.local(""), editor.local(""));
            let link = Place {
                base: last.into(),
                ..swap.link
            };
            let (next, flag) = (*op.successors_mut()[0], flag(editor, link));
            let owes = editor.assign(owed, last, next);
            let hide = editor.store(flag, NOT_YET_STORED, owes);
            let write = editor.store(link, node, hide);
            let write = if_settled(editor, owed, write);
            let if_free = editor.switch_on(link, [(0, write)], next);
            let early = editor.if_equal(last, 0, next, if_free);
            *op.successors_mut()[0] = end_list_at(editor, (swap.node, swap.link), early);
            let own = editor.add_own(op);
            let own = editor.assign(node, swap.node, own);
            editor.load(last, swap.variable, own)
        })
    });
}

impl Reduced {
    /// `None` if the program links no node after an exchange.
    pub(in crate::proof) fn with_early_links(mut self) -> Option<Self> {
        let Self { program, hints, .. } = &mut self;
        let values = Values::new(program);
        let body = program.reverse_postorder(program.operations.iter().map(|it| it.entry));
        let swaps = body.iter().filter_map(|&pc| swap_at(program, &values, pc));
        let swaps = swaps.collect_vec();
        let links: Vec<Cell> = swaps.iter().flat_map(|it| it.cells.clone()).collect();
        let mut accesses = Vec::new();
        for &pc in &body {
            let places = program.code[pc].op.places();
            let is_link =
                |place: &Place| values.cells_of(*place).iter().any(|it| links.contains(it));
            if places.iter().any(is_link) {
                accesses.push((pc, places.into_iter().exactly_one().ok()?));
            }
        }
        let is_swap = |pc: Pc| swaps.iter().any(|it| it.pc == pc);
        if !values.is_complete() || accesses.iter().any(|it| is_swap(it.0)) {
            return None;
        }
        let offset = swaps
            .iter()
            .map(|it| it.link.offset)
            .all_equal_value()
            .ok()?;
        let resets = body
            .iter()
            .filter(|&&pc| !is_swap(pc) && accesses.iter().all(|it| it.0 != pc))
            .filter_map(|&pc| {
                let (variable, node) = written(&program.code[pc].op)?;
                let swap = swaps
                    .iter()
                    .find(|it| it.variable.fixed() == variable.fixed())?;
                Some((pc, (node, swap.link)))
            });
        let resets = resets.collect_vec();
        let mut editor = Editor::new(program);
        hints.only_sc = Some("late links");
        hints.hidden_link = flag(&mut editor, swaps.first()?.link).member;
        hints.obligations.push((NOT_LINKED, Kind::Unsupported));
        let owed = editor.local("the node whose link it has hidden");
        for (pc, link) in accesses {
            respect_flag(&mut editor, pc, link, (owed, offset));
        }
        for (pc, tail) in resets {
            editor.replace(pc, |editor, mut op| {
                editor.atomically(|editor| {
                    let next = *op.successors_mut()[0];
                    *op.successors_mut()[0] = end_list_at(editor, tail, next);
                    editor.add_own(op)
                })
            });
        }
        for swap in &swaps {
            link_early(&mut editor, swap, owed);
        }
        for operation in 0..editor.program.operations.len() {
            editor.epilogue(operation, |editor, next| if_settled(editor, owed, next));
            editor.prologue(operation, |editor, next| editor.assign(owed, 0, next));
        }
        Some(self)
    }
}
