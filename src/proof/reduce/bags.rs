//! Makes a thread-local variable of each pointer in a record that only the record's maker uses.
//!
//! The list behind such a pointer then stays private. Ghost code checks at each access that the record
//! is the one that the thread has made last.

use itertools::Itertools;

use super::edit::Editor;
use crate::collections::Set;
use crate::ir::{Constant, Local, Object, Op, Operand, Pc, PointsTo, Program, Region, Target};
use crate::proof::model::{Hints, Possible, Values};
use crate::verdict::Kind;

const FOREIGN: &str = "this may use the list in another thread's record";

/// The locals that only ever hold `NULL`, or what the thread's own `new`s at the `sites` have yielded.
fn own_pointers(program: &Program, sites: &[Pc]) -> Set<Local> {
    let mut own: Set<Local> = program.locals.indices().collect();
    loop {
        let is_foreign = |(pc, op): &(Pc, &Op)| match **op {
            Op::Assign { value, .. } => {
                value != Operand::NULL && !value.local().is_some_and(|it| own.contains(&it))
            }
            _ => !sites.contains(pc),
        };
        let writes = program
            .code
            .iter_enumerated()
            .map(|(pc, it)| (pc, &it.op))
            .filter(is_foreign);
        let lost = writes
            .flat_map(|it| it.1.overwrites(1))
            .filter(|it| own.contains(it))
            .collect_vec();
        if lost.is_empty() {
            return own;
        }
        own.retain(|it| !lost.contains(it));
    }
}

pub(super) fn keep_in_threads(program: &mut Program, hints: &mut Hints) {
    let (values, Some(pointers)) = (Values::new(program), PointsTo::new(program)) else {
        return;
    };
    let is_pointer = |it: &Possible| matches!(it, Possible::Pointer(..) | Possible::Key(_));
    let in_init = program.reverse_postorder(std::iter::once(program.init));
    let mut bags: Vec<(Vec<Pc>, Vec<Pc>)> = Vec::new();
    let places = program
        .code
        .iter_enumerated()
        .flat_map(|(pc, it)| it.op.places().into_iter().map(move |place| (pc, place)));
    for (first, like) in places.filter(|it| it.1.word.bytes == 8) {
        let cells = values.cells_of(like);
        let mut held = cells.iter().filter_map(|it| values.cells.get(it)).flatten();
        let Some(sites) = cells
            .iter()
            .map(|it| it.site.filter(|it| !in_init.contains(it)))
            .collect::<Option<Vec<Pc>>>()
        else {
            continue;
        };
        if !held.any(is_pointer) || bags.iter().any(|it| it.1.contains(&first)) {
            continue;
        }
        let is_record =
            |object: Object| matches!(object, Object::Site(site) if sites.contains(&site));
        let meets_bag = |region: Region| {
            is_record(region.at.object)
                && region.overlaps(Region {
                    at: Target::exactly(region.at.object, like.offset),
                    bytes: 8,
                })
        };
        let touches = |op: &Op| match *op {
            Op::Delete { pointer, .. } => pointers
                .targets(pointer)
                .iter()
                .any(|it| is_record(it.object)),
            _ => op
                .places()
                .iter()
                .any(|&place| pointers.regions(place).any(meets_bag)),
        };
        let own = own_pointers(program, &sites);
        let is_own = |op: &Op| {
            matches!(op, Op::Load { .. } | Op::Store { .. })
                && matches!(op.places()[..], [place] if (place.offset, place.word) == (like.offset, like.word)
                    && place.base.local().is_some_and(|it| own.contains(&it)))
        };
        let has_room = |&site: &Pc| {
            matches!(program.code[site].op, Op::New { allocation, .. }
                if allocation.bytes.number().is_some_and(|it| (0..=it - 8).contains(&like.offset.into())))
        };
        let accesses = program
            .code
            .indices()
            .filter(|&pc| touches(&program.code[pc].op))
            .collect_vec();
        let is_taken = bags
            .iter()
            .any(|it| it.1.iter().any(|pc| accesses.contains(pc)));
        if !is_taken
            && accesses.iter().all(|&pc| is_own(&program.code[pc].op))
            && sites.iter().all(has_room)
        {
            bags.push((sites, accesses));
        }
    }
    hints.obligations.push((FOREIGN, Kind::Unsupported));
    let mut editor = Editor::new(program);
    for (sites, accesses) in bags {
        let (record, bag) = (
            editor.thread_local("its record", 0),
            editor.thread_local("its list", 0),
        );
        for site in sites {
            let Op::New { to, allocation, .. } = editor.program.code[site].op else {
                continue;
            };
            editor.after(site, |editor, next| {
                let next = editor.assign(record, to, next);
                editor.assign(
                    bag,
                    if allocation.zeroed {
                        Constant::NULL
                    } else {
                        Constant::Undefined
                    },
                    next,
                )
            });
        }
        for pc in accesses {
            editor.replace(pc, |editor, op| {
                let copy = match &op {
                    Op::Load { words, next, .. } => editor.assign(words[0].0, bag, *next),
                    Op::Store { words, next, .. } => editor.assign(bag, words[0].1, *next),
                    _ => unreachable!("a bag is only loaded and stored"),
                };
                let (fail, base) = (editor.fail(FOREIGN), op.places()[0].base);
                let is_made = editor.if_equal(record, 0, fail, copy);
                let is_same = editor.if_equal(record, base, is_made, fail);
                editor.check_defined(base, is_same)
            });
        }
    }
}
