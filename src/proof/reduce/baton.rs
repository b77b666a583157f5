//! Shows who has its turn under a queue lock, in which each thread waits for a flag in a node.
//!
//! A ghost lock is taken when a wait ends, and released by the store that ends another. A ghost root
//! names the node that was written so last. Ghost code that only writes ghosts changes no execution.

use super::Reduced;
use super::edit::{Editor, address};
use crate::ir::{Comparison, Local, Op, Pc, Place, Program};
use crate::proof::model::{Beacon, Freshness, Possible, Values};

/// The load of a loop that only waits for a flag in a node, with the number that ends it.
fn wait_at(program: &Program, values: &Values, pc: Pc) -> Option<(Local, Place, i64)> {
    let Op::Load {
        ref words, next, ..
    } = program.code[pc].op
    else {
        return None;
    };
    let (
        &[(to, place)],
        &Op::Branch {
            test: Comparison::Equal,
            left,
            right,
            yes,
            no,
        },
    ) = (&words[..], &program.code[next].op)
    else {
        return None;
    };
    let is_flag = values.locals[to]
        .iter()
        .all(|it| matches!(it, Possible::Int(0 | 1) | Possible::Undefined));
    let number = right
        .number()
        .filter(|_| is_flag && left == to.into() && place.fixed().is_none())?;
    [(no, number), (yes, 1 - number)]
        .into_iter()
        .find(|it| it.0 == pc)
        .map(|it| (to, place, it.1))
}

impl Reduced {
    /// `None` unless threads wait for such a flag.
    pub(in crate::proof) fn with_baton(mut self) -> Option<Self> {
        let Self { program, hints, .. } = &mut self;
        let (values, freshness) = (Values::new(program), Freshness::new(program));
        let waits: Vec<_> = program
            .code
            .indices()
            .filter_map(|pc| Some((pc, wait_at(program, &values, pc)?)))
            .collect();
        let &(_, (_, flag, number)) = waits.first()?;
        let cells = values.cells_of(flag);
        let passes = |&pc: &Pc| {
            matches!(&program.code[pc].op, Op::Store { words, .. } if words[0].1 == number.into()
                && !freshness.is_fresh(pc, words[0].0.base)
                && values.cells_of(words[0].0).iter().any(|it| cells.contains(it)))
        };
        let releases: Vec<Pc> = program.code.indices().filter(passes).collect();
        let mut editor = Editor::new(program);
        let turn = editor.shared("whether a thread has its turn", true);
        hints.tokens.push(address(turn));
        hints.only_sc = Some("a queue lock");
        let root = address(editor.shared("the node that has ended a wait", true));
        hints.beacons.push(Beacon {
            offset: cells.first()?.offset,
            number,
            root,
        });
        for (pc, (to, _, number)) in waits {
            editor.replace(pc, |editor, op| {
                editor.atomically(|editor| {
                    editor.followed_by(op, |editor, next| {
                        let take = editor.store(turn, 1, next);
                        editor.if_equal(to, number, take, next)
                    })
                })
            });
        }
        for &pc in &releases {
            editor.replace(pc, |editor, op| {
                editor.atomically(|editor| {
                    editor.followed_by(op, |editor, next| editor.store(turn, 0, next))
                })
            });
        }
        (!releases.is_empty()).then_some(self)
    }
}
