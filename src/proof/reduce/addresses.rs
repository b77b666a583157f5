//! The addresses of an implementation's client, in its lists and with the fields that it keeps there.

use itertools::Itertools;

use super::edit::Editor;
use super::monitor::Monitor;
use crate::collections::{Map, Set};
use crate::ir::{Allocation, Comparison, Constant, Local, Op, Operand, Pc, Place, Program, Type};
use crate::proof::model::{Hints, ListWalk, Possible, TRACKED_ADDRESS, Values};

/// Whether the implementation uses fields of its client's nodes.
pub(super) fn are_accessed(program: &Program) -> bool {
    let values = Values::new(program);
    let mut places = program.code.iter().flat_map(|it| it.op.places());
    places.any(|place| {
        values
            .of(place.base)
            .iter()
            .any(|it| matches!(it, Possible::Key(_)))
    })
}

pub(super) fn identity(editor: &mut Editor, header: Operand) -> Place {
    editor.field("its address", header, 8)
}

/// Turns a retired address into a node that has the scheme's fields, and that compares like it.
pub(super) fn give_header(editor: &mut Editor, address: Local, next: Pc) -> Pc {
    let to = editor.local("");
    let (place, next) = (
        identity(editor, to.into()),
        editor.assign(address, to, next),
    );
    let next = editor.store(place, address, next);
    let allocation = Allocation {
        bytes: 8.into(),
        zeroed: false,
        automatic: false,
        layout: None,
    };
    editor.add(Op::New {
        to,
        allocation,
        next,
    })
}

/// Writes an address to its local again, so that no analysis takes it for `NULL` from here on.
pub(super) fn renew(editor: &mut Editor, to: Local, next: Pc) -> Pc {
    let ((low, high), block) = (TRACKED_ADDRESS, editor.add(Op::Block));
    let tracked = editor.add(Op::Arbitrary {
        to,
        low,
        high,
        next,
    });
    let untracked = Monitor::if_tracked(editor, to.into(), block, next);
    let other = Monitor::any_address(editor, to, untracked);
    Monitor::if_tracked(editor, to.into(), tracked, other)
}

/// Makes each list of addresses a flag that says whether it has the tracked one. It may have any others.
pub(super) fn replace_lists(editor: &mut Editor, hints: &mut Hints) {
    let values = Values::new(editor.program);
    let holds_nodes = |list: Local| {
        values.locals[list]
            .iter()
            .any(|it| matches!(it, Possible::Pointer(..)))
    };
    let lists = editor
        .program
        .locals
        .indices()
        .filter(|&it| editor.program.locals[it].ty == Type::List && !holds_nodes(it));
    let mut lists = lists.collect_vec();
    // A list that gets a copy of another must be of the same kind.
    for instruction in &editor.program.code {
        if let Op::Assign {
            to,
            value: Operand::Local(from),
            ..
        } = instruction.op
            && holds_nodes(to)
        {
            lists.retain(|&it| it != from);
        }
    }
    for &list in &lists {
        let variable = &mut editor.program.locals[list];
        (variable.ty, variable.initial) = (Type::Bool, variable.initial.map(|_| Constant::Int(0)));
    }
    for index in 0..editor.program.operations.len() {
        let locals = lists
            .iter()
            .copied()
            .filter(|&it| editor.program.locals[it].initial.is_none())
            .collect_vec();
        editor.prologue(index, |editor, next| {
            locals
                .iter()
                .fold(next, |next, &list| editor.assign(list, 0, next))
        });
    }
    let mut walks: Map<Pc, ListWalk> = editor
        .program
        .code
        .indices()
        .filter_map(|pc| Some((pc, list_walk(editor.program, pc)?)))
        .collect();
    for pc in editor.program.code.indices() {
        let op = &editor.program.code[pc].op;
        let (Op::ListAdd { list, .. }
        | Op::ListRemove { list, .. }
        | Op::ListClear { list, .. }
        | Op::ListContains { list, .. }
        | Op::ListTake { list, .. }) = *op
        else {
            continue;
        };
        if lists.contains(&list) {
            hints.list_walks.extend(walks.remove(&pc));
            editor.replace(pc, |editor, op| on_flag(editor, &op, list, &values));
        }
    }
}

fn on_flag(editor: &mut Editor, op: &Op, list: Local, values: &Values) -> Pc {
    // Ghost code takes an undefined address for any, which only `add` may.
    let if_defined = |editor: &mut Editor, element: Operand, tracked: Pc, other: Pc| {
        let no = Monitor::if_tracked(editor, element, tracked, other);
        editor.add_own(Op::Branch {
            test: Comparison::Equal,
            left: element,
            right: Operand::NULL,
            yes: other,
            no,
        })
    };
    match *op {
        Op::ListAdd { element, next, .. } => {
            let add = editor.assign(list, 1, next);
            Monitor::if_tracked(editor, element, add, next)
        }
        Op::ListRemove { element, next, .. } => {
            let remove = editor.assign(list, 0, next);
            if_defined(editor, element, remove, next)
        }
        Op::ListContains {
            element, yes, no, ..
        } => {
            let (tracked, other) = (editor.if_equal(list, 1, yes, no), editor.choose([yes, no]));
            if_defined(editor, element, tracked, other)
        }
        Op::ListTake { to, some, none, .. } => {
            let (next, (low, high)) = (editor.assign(list, 0, some), TRACKED_ADDRESS);
            let (tracked, empty) = (
                editor.add(Op::Arbitrary {
                    to,
                    low,
                    high,
                    next,
                }),
                editor.assign(to, Constant::Undefined, none),
            );
            let (last, block) = (
                editor.if_equal(list, 1, tracked, empty),
                editor.add(Op::Block),
            );
            let untracked = Monitor::if_tracked(editor, to.into(), block, some);
            let mut others = vec![Monitor::any_address(editor, to, untracked)];
            for value in &values.locals[list] {
                others.extend(match *value {
                    Possible::Key(_) => None,
                    Possible::Int(number) => Some(editor.assign(to, number, some)),
                    _ => Some(editor.assign(to, Constant::Undefined, some)),
                });
            }
            let other = editor.choose(others);
            editor.choose([last, other])
        }
        _ => editor.assign(list, 0, op.successors().next().expect("it is a `clear`")),
    }
}

/// `None` unless the instruction at `take` is the head of a loop over a list.
fn list_walk(program: &Program, take: Pc) -> Option<ListWalk> {
    let Op::ListTake {
        list, some, none, ..
    } = program.code[take].op
    else {
        return None;
    };
    let span = program.code[take].span;
    // The enclosing walks that one comes to from there, unless the list is filled again first.
    let enclosing = |start: Pc| {
        let (mut pending, mut seen, mut walks) = (vec![start], Set::from_iter([take]), Vec::new());
        while let Some(pc) = pending.pop() {
            let instruction = &program.code[pc];
            if !seen.insert(pc) {
                continue;
            }
            match instruction.op {
                _ if instruction.op.changes(list) => return None,
                Op::ListTake { .. } if instruction.span.start < span.start => {
                    walks.push(instruction.span)
                }
                _ => pending.extend(instruction.op.successors()),
            }
        }
        Some(walks)
    };
    let restarts_through = enclosing(some);
    Some(ListWalk {
        span,
        is_finite: restarts_through.is_some() && enclosing(none).is_some(),
        restarts_through,
    })
}
