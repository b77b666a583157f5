//! Writes the two halves.

use itertools::Itertools;

use super::super::edit::Editor;
use super::eras::{self, Eras};
use super::events::{Events, stretch};
use super::sides::{Marks, Side, Sides, next_marked};
use crate::collections::Set;
use crate::ir::{Argument, Local, Op, Operand, Pc, Program, Role, Subject, Type, Word};
use crate::observer::{CallId, RETIRE};
use crate::proof::model::{Extension, Hints, Possible};
use crate::spec::{Codes, OTHER};

/// Puts the code that `write` starts for each retire on its edge. Instructions keep their numbers.
fn add_retires(
    editor: &mut Editor,
    events: &Events,
    write: impl Fn(&mut Editor, (CallId, Vec<Operand>), Pc) -> Pc,
) {
    for pc in events.retires.iter().map(|it| it.0).unique() {
        editor.after(pc, |editor, next| {
            editor.outside_block(|editor| {
                events
                    .retired_on(pc, next)
                    .fold(next, |next, call| write(editor, call, next))
            })
        });
    }
}

/// The locals that the implementation's half reads. It takes those of the structure's to be defined.
fn handed_over(sides: &Sides) -> Set<Local> {
    let code = &sides.program.code;
    let kept = code
        .indices()
        .filter(|&pc| sides.of[pc] != Side::Structure && !matches!(code[pc].op, Op::Return { .. }));
    kept.flat_map(|pc| code[pc].op.reads()).collect()
}

/// The program without the scheme's code. Where that decides how the structure goes on, it may go
/// either way.
pub(super) fn structure(sides: &Sides, events: &Events) -> Program {
    let (code, predecessors) = (&sides.program.code, sides.program.predecessors());
    let opens_own_block = |pc: Pc| {
        let block = sides
            .program
            .reverse_postorder_while(code[pc].op.successors(), |it| code[it].atomic);
        !code[pc].atomic
            && block
                .into_iter()
                .any(|it| !sides.is_scheme(it) && !matches!(code[it].op, Op::Goto { .. }))
    };
    let is_real: Marks = sides.marks(|pc| match code[pc].op {
        Op::Goto { .. } => opens_own_block(pc),
        Op::Fence { .. } => predecessors[pc].iter().all(|&it| !sides.is_scheme(it)),
        _ => !sides.is_scheme(pc),
    });
    let mut is_kept = is_real.clone();
    for pc in events
        .calls
        .iter()
        .map(|it| it.0)
        .chain(events.retires.iter().flat_map(|it| [it.0, it.1]))
    {
        is_kept[pc] = true;
    }
    let next = loop {
        let (next, deciding) = next_marked(sides.program, &is_kept);
        if deciding.is_empty() {
            break next;
        }
        deciding.into_iter().for_each(|pc| is_kept[pc] = true);
    };

    let mut program = sides.program.clone();
    for (pc, instruction) in program.code.iter_mut_enumerated() {
        let ways = code[pc].op.successors().collect_vec();
        instruction.op = match (&ways[..], next[pc]) {
            _ if is_real[pc] => {
                if let (Side::Initialiser, Op::Store { words, .. }) =
                    (sides.of[pc], &mut instruction.op)
                {
                    words.iter_mut().for_each(|word| word.1 = Operand::NULL);
                }
                continue;
            }
            (&[yes, no], _) if is_kept[pc] => {
                // The scheduler has no say in it.
                program.open_orders.push(instruction.span);
                Op::Choose { yes, no }
            }
            (&[next], _) if is_kept[pc] => Op::Goto { next },
            ([_, ..], Some(next)) => Op::Goto { next },
            _ => Op::Block,
        };
        instruction.ghost = true;
    }
    let mut editor = Editor::new(&mut program);
    let call = |editor: &mut Editor, (call, arguments): (CallId, Vec<Operand>), next: Pc| {
        let (next, node) = (editor.add(Op::Exit { next }), arguments.first().copied());
        let invoke = editor.add(Op::Invoke {
            call,
            arguments,
            next,
        });
        match node.filter(|_| call == RETIRE) {
            Some(node) => {
                let fail = editor.fail("the node that is handed to the reclamation code is NULL");
                editor.if_equal(node, 0, fail, invoke)
            }
            None => invoke,
        }
    };
    add_retires(&mut editor, events, call);
    let handed_over = handed_over(sides);
    for pc in code.indices().filter(|&pc| sides.of[pc] == Side::Structure) {
        let mut ways = 0..;
        editor.after(pc, |editor, next| {
            let results = code[pc].op.overwrites(ways.next().unwrap_or(0));
            let results = results.into_iter().filter(|it| handed_over.contains(it));
            let is_blank = matches!(
                code[pc].op,
                Op::Assign {
                    value: Operand::UNDEFINED,
                    ..
                }
            );
            results
                .filter(|_| !is_blank)
                .fold(next, |next, it| editor.check_defined(it.into(), next))
        });
    }
    eras::protect_ahead(&mut editor, events);
    for (pc, id, arguments) in &events.calls {
        editor.before(*pc, |editor, next| {
            call(editor, (*id, arguments.clone()), next)
        });
    }
    program
}

/// All that a result of the structure's may be to the scheme. `None` if it may be more than numbers and
/// the addresses of nodes.
fn arbitrary(sides: &Sides, pc: Pc, local: Local) -> Option<Vec<Possible>> {
    if let Op::Assign {
        value: Operand::UNDEFINED,
        ..
    } = sides.program.code[pc].op
    {
        return Some(vec![Possible::Undefined]);
    }
    let as_seen = |value: &Possible| match *value {
        // The other half has shown that it is defined.
        Possible::Undefined => None,
        Possible::Pointer(site, 0) if sides.of[site] == Side::Structure => {
            Some(Some(Possible::Key(Extension::of(Word::ADDRESS))))
        }
        Possible::Int(_) | Possible::AnyNumber => Some(Some(*value)),
        _ => Some(None),
    };
    let values: Option<Vec<Possible>> = sides.values.locals[local]
        .iter()
        .filter_map(as_seen)
        .collect();
    values
        .filter(|it| !it.is_empty() && sides.is_plain(local))
        .map(|it| it.into_iter().unique().collect())
}

/// The program in which the structure's code goes either way and yields anything. An `Exit` stands
/// wherever a call, if one is running, must have returned.
pub(super) fn implementation(sides: &Sides, events: &Events, hints: &mut Hints) -> Option<Program> {
    let code = &sides.program.code;
    let is_dropped = |pc: Pc| matches!(sides.of[pc], Side::Structure | Side::Initialiser);
    let kept = code
        .indices()
        .filter(|&pc| !is_dropped(pc) && !matches!(code[pc].op, Op::Return { .. }));
    let mut used: Set<Local> = kept.flat_map(|pc| code[pc].op.reads()).collect();
    if hints.follows_objects {
        let is_new = |it: &(Pc, Pc, Local)| sides.freshness.holds_new(it.2.into());
        (Eras::can_follow(sides)
            && Eras::are_stamps_apart(sides)
            && !events.retires.iter().any(is_new))
        .then_some(())?;
        used.extend(eras::locals_read(sides, events));
    }
    let is_used_list = |it: Local| used.contains(&it) && sides.program.locals[it].ty == Type::List;
    let mut dropped = code.indices().filter(|&pc| is_dropped(pc));
    if dropped.any(|pc| sides.locals_written(pc).any(is_used_list)) {
        return None;
    }
    let mut program = sides.program.clone();
    program.subject = Subject::Implementation;
    for operation in &mut program.operations {
        (operation.role, operation.codes) = (Role::Method(&OTHER), Codes::Silent);
        // A key or a value that the scheme's code reads is then undefined.
        operation
            .parameters
            .retain(|it| matches!(it.argument, Argument::Thread { .. }));
    }
    let mut editor = Editor::new(&mut program);
    let object = hints
        .follows_objects
        .then(|| Eras::new(&mut editor, hints, sides));
    let call = |editor: &mut Editor, (call, arguments): (CallId, Vec<Operand>), next: Pc| {
        let retired = arguments.first().copied().filter(|_| call == RETIRE);
        let next = object
            .iter()
            .zip(retired)
            .fold(next, |next, (object, node)| {
                object.tracked.retire(editor, node, next)
            });
        let next = editor.add(Op::Invoke {
            call,
            arguments,
            next,
        });
        editor.add(Op::Exit { next })
    };
    add_retires(&mut editor, events, call);
    for pc in code.indices() {
        if let Op::Return { code, value } = &mut editor.program.code[pc].op {
            (*code, *value) = (None, None);
        } else if !object
            .as_ref()
            .is_some_and(|it| it.access(&mut editor, sides, pc))
            && is_dropped(pc)
        {
            let results = code[pc]
                .op
                .overwrites(1)
                .into_iter()
                .filter(|it| used.contains(it));
            let results: Vec<_> = results
                .map(|it| Some((it, arbitrary(sides, pc, it)?)))
                .collect::<Option<_>>()?;
            editor.replace(pc, |editor, op| {
                let way = |(way, next): (usize, Pc)| {
                    let results = results
                        .iter()
                        .filter(|it| op.overwrites(way).contains(&it.0));
                    let next = object.iter().fold(next, |next, it| {
                        it.after_structure(editor, (sides, events), pc, next)
                    });
                    results.fold(next, |next, (to, values)| editor.any_of(*to, values, next))
                };
                let ways = op.successors().enumerate().map(way).collect_vec();
                let next = editor.choose(ways);
                let next = object.iter().fold(next, |next, it| {
                    it.before_structure(editor, sides, pc, next)
                });
                if sides.is_structure_step(pc) {
                    editor.client_access(next)
                } else {
                    next
                }
            });
        }
    }
    object
        .iter()
        .for_each(|it| it.confirm_and_free(&mut editor, (sides, events)));
    let starts = events
        .calls
        .iter()
        .map(|it| it.0)
        .chain(events.retires.iter().map(|it| it.1));
    let inside = starts.clone().flat_map(|pc| stretch(sides, pc));
    let ends = inside.flat_map(|pc| code[pc].op.successors()).chain(starts);
    for pc in ends
        .filter(|&pc| sides.is_structure_step(pc))
        .sorted()
        .dedup()
    {
        editor.before(pc, |editor, next| editor.add(Op::Exit { next }));
    }
    for (pc, id, arguments) in &events.calls {
        editor.before(*pc, |editor, next| {
            call(editor, (*id, arguments.clone()), next)
        });
    }
    Some(program)
}
