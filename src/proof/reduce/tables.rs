//! Tables with a row for each thread, proved one row at a time.
//!
//! Each proof follows one row exactly, and lets the others hold anything. It covers the executions in
//! which the tracked thread has that row, so the cost grows with the rows and not with their product.

use std::ops::Range;

use itertools::Itertools;

use super::edit::Editor;
use crate::ir::{Argument, Local, Op, Operand, Pc, Program};
use crate::proof::model::{Cell, Hints, Possible, Values, global_at};

pub(in crate::proof) struct Table {
    pub(in crate::proof) rows: u32,
    /// The address of each array with that many elements, and their size.
    arrays: Vec<(i64, u32)>,
    /// The client passes each thread's number, which is that of a row.
    is_numbered: bool,
    /// Each thread takes a row for itself.
    is_registry: bool,
}

/// The address and the stride of an array in a global, with its length and the index.
fn element(values: &Values, op: &Op) -> Option<((i64, u32), u32, Local)> {
    let Op::Element {
        base,
        index: Operand::Local(index),
        stride,
        length: Some(length),
        ..
    } = *op
    else {
        return None;
    };
    match values.of(base)[..] {
        [Possible::Int(address)] if global_at(address).is_some() && stride > 0 => {
            Some(((address, stride), length, index))
        }
        _ => None,
    }
}

fn thread_numbers(program: &Program) -> impl Iterator<Item = (usize, Local)> {
    program
        .operations
        .iter()
        .enumerate()
        .flat_map(|(index, operation)| {
            let numbers = operation
                .parameters
                .iter()
                .filter(|it| matches!(it.argument, Argument::Thread { .. }));
            numbers.map(move |it| (index, it.local))
        })
}

impl Table {
    /// `None` unless threads index a shared array by a number that they keep or are given.
    pub(in crate::proof) fn find(program: &Program) -> Option<Self> {
        if !program
            .code
            .iter()
            .any(|it| matches!(it.op, Op::Element { .. }))
        {
            return None;
        }
        let values = Some(Values::new(program)).filter(Values::is_complete)?;
        let elements = || {
            program
                .code
                .iter()
                .filter_map(|it| element(&values, &it.op))
        };
        let is_given = |index: Local| thread_numbers(program).any(|it| it.1 == index);
        let (_, rows, index) =
            elements().find(|it| program.locals[it.2].initial.is_some() || is_given(it.2))?;
        // Only an access to one word of one row can be forgotten.
        let is_separable = |&(start, stride): &(i64, u32)| {
            let end = start + i64::from(stride) * i64::from(rows);
            let is_inside = |cell: &Cell| {
                cell.site.is_none()
                    && cell.offset < end
                    && start < cell.offset + i64::from(cell.bytes)
            };
            let is_plain = |op: &Op| {
                op.places().len() == 1 && !matches!(op, Op::Lock { .. } | Op::Unlock { .. })
            };
            let mut cells = values.cells.iter().filter(|it| is_inside(it.0));
            cells.all(|it| {
                row_of((start, stride), rows, it.0).is_some()
                    && !it.1.iter().any(|it| matches!(it, Possible::Pointer(..)))
            }) && program.code.iter().all(|it| {
                is_plain(&it.op)
                    || !it
                        .op
                        .places()
                        .into_iter()
                        .flat_map(|it| values.cells_of(it))
                        .any(|it| is_inside(&it))
            })
        };
        let mut arguments = program.operations.iter().flat_map(|it| &it.parameters);
        let has_row_each = arguments.all(|it| !matches!(it.argument, Argument::Thread { limit } if limit.is_none_or(|it| it > rows)));
        let arrays = elements().filter(|it| it.1 == rows).map(|it| it.0).unique();
        Some(Self {
            rows,
            arrays: arrays.filter(is_separable).collect(),
            is_numbered: is_given(index) && has_row_each,
            is_registry: !is_given(index),
        })
    }

    /// The rows that need a proof each. A small table is followed as a whole.
    pub(in crate::proof) fn parts(&self) -> Range<u32> {
        0..if self.rows > 2 || self.is_registry {
            self.rows
        } else {
            0
        }
    }

    /// The front end has its own for numbers that the client passes.
    pub(in crate::proof) fn condition(&self) -> Option<String> {
        self.is_registry.then(|| {
            format!(
                "at most {} threads register, as the table has no more rows",
                self.rows
            )
        })
    }

    fn row_of(&self, cell: &Cell) -> Option<u32> {
        self.arrays
            .iter()
            .find_map(|&array| row_of(array, self.rows, cell))
    }

    /// Forgets all rows but one. `announcing` is the code of the calls, and `role` is zero in the
    /// tracked thread.
    pub(super) fn keep_row(
        &self,
        (editor, hints): (&mut Editor, &mut Hints),
        row: u32,
        announcing: &[Pc],
        role: Option<Local>,
    ) {
        let values = Values::new(editor.program);
        let has_row = editor.thread_local("whether it has announced in the row", 0);
        for pc in editor.program.code.indices() {
            let op = &editor.program.code[pc].op;
            let [place] = op.places()[..] else { continue };
            let cell_behind =
                |base: Possible| Values::cells_behind(&[base], place).first().copied();
            let cells = values
                .of(place.base)
                .into_iter()
                .filter_map(|base| match base {
                    Possible::Int(address) => {
                        cell_behind(base).and_then(|it| Some((address, it, self.row_of(&it)?)))
                    }
                    _ => None,
                });
            let cells = cells.collect_vec();
            if cells.is_empty() {
                continue;
            }
            if matches!(op, Op::Cas { .. } | Op::Update { .. }) {
                hints
                    .tokens
                    .extend(cells.iter().filter(|it| it.2 == row).map(|it| it.1.offset));
            }
            let role = role
                .filter(|_| !self.is_numbered && op.writes_memory() && announcing.contains(&pc));
            editor.replace(pc, |editor, op| {
                let own = editor.add_own(op.clone());
                let case = |&(address, cell, its_row): &(i64, Cell, u32)| {
                    let start = match role {
                        Some(_) if its_row == row => editor.assign(has_row, 1, own),
                        None if its_row == row => own,
                        _ => forgotten(editor, &op, &values.cells[&cell]),
                    };
                    let Some(role) = role.filter(|_| its_row != row) else {
                        return (address, start);
                    };
                    // Another proof covers this.
                    let block = editor.add(Op::Block);
                    let if_tracked = editor.if_equal(has_row, 0, block, start);
                    (address, editor.if_equal(role, 0, if_tracked, start))
                };
                let cases = cells.iter().map(case).collect_vec();
                let switch = editor.switch(place.base, cases, own);
                editor.check_defined(place.base, switch)
            });
        }
        let numbers = thread_numbers(editor.program)
            .filter(|_| self.is_numbered)
            .collect_vec();
        for ((operation, number), role) in itertools::iproduct!(numbers, role) {
            let check = |editor: &mut Editor, next: Pc| {
                let block = editor.add(Op::Block);
                let (owner, other) = (
                    editor.if_equal(role, 0, next, block),
                    editor.if_equal(role, 0, block, next),
                );
                editor.if_equal(number, i64::from(row), owner, other)
            };
            // A range cannot leave out one row, so the check comes again wherever the number is an index.
            let (body, code) = (editor.body(operation), &editor.program.code);
            let is_fixed = body
                .iter()
                .all(|&pc| !code[pc].op.overwrites(1).contains(&number));
            let is_use = |&pc: &Pc| matches!(code[pc].op, Op::Element { index, .. } if index == number.into());
            for pc in body
                .into_iter()
                .filter(|it| is_fixed && is_use(it))
                .collect_vec()
            {
                editor.after(pc, check);
            }
            editor.prologue(operation, check);
        }
    }
}

fn row_of((start, stride): (i64, u32), rows: u32, cell: &Cell) -> Option<u32> {
    let row = |offset: i64| u32::try_from((offset - start).div_euclid(stride.into())).ok();
    let last = row(cell.offset + i64::from(cell.bytes) - 1);
    row(cell.offset).filter(|&it| cell.site.is_none() && it < rows && last == Some(it))
}

/// An access to a cell that may hold any of `held` at any time. The proof for its own row checks it.
fn forgotten(editor: &mut Editor, op: &Op, held: &[Possible]) -> Pc {
    let word = op.places()[0].word;
    let loaded = |it: &Possible| {
        if let Possible::Int(number) = *it {
            Possible::Int(word.wrap(number))
        } else {
            *it
        }
    };
    let held = held.iter().map(loaded).collect_vec();
    let way = |(way, next): (usize, Pc)| {
        op.overwrites(way)
            .into_iter()
            .fold(next, |next, to| editor.any_of(to, &held, next))
    };
    let ways = op.successors().enumerate().map(way).collect_vec();
    editor.choose(ways)
}
