//! The object at an implementation's tracked address, with its life and its stamps in ghost variables.

use itertools::Itertools;

use super::edit::{Editor, address};
use super::monitor::Monitor;
use crate::ir::{Comparison, Constant, Local, Op, Operand, Pc, Place};
use crate::proof::model::Hints;
use crate::verdict::Kind;

const NOT_ITS_TURN: &str =
    "this may use a stamp of a node that is neither new nor waiting to be freed";

/// The stages of its life.
const FREE: i64 = 0;
pub(super) const PRIVATE: i64 = 1;
pub(super) const LIVE: i64 = 2;
pub(super) const RETIRED: i64 = 3;

pub(super) struct Object {
    pub(super) stage: Place,
    /// Whether the thread has made it, and not yet published it.
    is_maker: Local,
    /// Its fields that hold numbers, by offset. Those of other objects hold anything.
    stamps: Vec<(i32, Place)>,
}

impl Object {
    pub(super) fn new(
        editor: &mut Editor,
        hints: &mut Hints,
        stamps: impl Iterator<Item = Place>,
    ) -> Self {
        let stage = editor.shared("the life of the tracked object", true);
        let is_maker = editor.thread_local("whether it has made the tracked object", 0);
        hints.tokens.push(address(stage));
        hints.obligations.push((NOT_ITS_TURN, Kind::Unsupported));
        let stamp = |place: Place| {
            let ghost = editor.shared("a stamp of the tracked object", true);
            (
                place.offset,
                Place {
                    word: place.word,
                    ..ghost
                },
            )
        };
        let this = Self {
            stage,
            is_maker,
            stamps: stamps.unique_by(|it| it.offset).map(stamp).collect(),
        };
        editor.before_init(|editor, next| this.blank(editor, next));
        this
    }

    /// Goes on at `other` if the node is not the tracked one. That must be at the first stage, and moves on.
    fn advance(
        &self,
        editor: &mut Editor,
        node: Operand,
        (from, to): (i64, i64),
        [otherwise, next, other]: [Pc; 3],
    ) -> Pc {
        let tracked = editor.atomically(|editor| {
            let store = editor.store(self.stage, to, next);
            editor.switch_on(self.stage, [(from, store)], otherwise)
        });
        Monitor::if_tracked(editor, node, tracked, other)
    }

    /// The address may have any number of lives, since an implementation can compare addresses.
    pub(super) fn allocate(&self, editor: &mut Editor, node: Operand, next: Pc) -> Pc {
        let (block, made) = (editor.add(Op::Block), editor.assign(self.is_maker, 1, next));
        self.advance(editor, node, (FREE, PRIVATE), [block, made, next])
    }

    fn blank(&self, editor: &mut Editor, next: Pc) -> Pc {
        let stamps = self.stamps.iter();
        stamps.fold(next, |next, it| {
            editor.store(it.1, Constant::Undefined, next)
        })
    }

    pub(super) fn publish(&self, editor: &mut Editor, node: Operand, next: Pc) -> Pc {
        let published = editor.assign(self.is_maker, 0, next);
        let advance = self.advance(editor, node, (PRIVATE, LIVE), [next, published, next]);
        editor.if_equal(self.is_maker, 1, advance, next)
    }

    /// The structure deletes a node that it has made.
    pub(super) fn discard(&self, editor: &mut Editor, node: Operand, next: Pc) -> Pc {
        let gone = editor.assign(self.is_maker, 0, next);
        let tracked = editor.atomically(|editor| {
            let blank = self.blank(editor, gone);
            editor.store(self.stage, FREE, blank)
        });
        Monitor::if_tracked(editor, node, tracked, next)
    }

    /// The structure's proof shows that a node is live when it is retired.
    pub(super) fn retire(&self, editor: &mut Editor, node: Operand, next: Pc) -> Pc {
        let block = editor.add(Op::Block);
        self.advance(editor, node, (LIVE, RETIRED), [block, next, next])
    }

    /// Ends its life in the step of the `Delete` at `pc`, in which the observers hear of that.
    pub(super) fn free(&self, editor: &mut Editor, pc: Pc) {
        editor.replace(pc, |editor, op| {
            let Op::Delete { pointer, .. } = op else {
                unreachable!("it is a delete");
            };
            let other = editor.add_own(op.clone());
            let tracked = editor.atomically(|editor| {
                let next = editor.add_own(op);
                let blank = self.blank(editor, next);
                let store = editor.store(self.stage, FREE, blank);
                editor.switch_on(self.stage, [(RETIRED, store)], next)
            });
            Monitor::if_tracked(editor, pointer, tracked, other)
        });
    }

    /// Replaces the load or the store of a stamp at `pc`, which needs the object to be at that stage.
    pub(super) fn access(&self, editor: &mut Editor, pc: Pc, stage: Option<i64>) {
        editor.replace(pc, |editor, op| {
            let place = op.places()[0];
            let stamp = self
                .stamps
                .iter()
                .find(|it| it.0 == place.offset)
                .expect("it is a stamp")
                .1;
            let (tracked, other) = match op {
                Op::Load { words, next, .. } => {
                    let (to, (low, high)) = (words[0].0, place.word.range());
                    (
                        editor.load(to, stamp, next),
                        editor.add(Op::Arbitrary {
                            to,
                            low,
                            high,
                            next,
                        }),
                    )
                }
                Op::Store { words, next, .. } => (editor.store(stamp, words[0].1, next), next),
                _ => unreachable!("a stamp is loaded or stored"),
            };
            let fail = editor.fail(NOT_ITS_TURN);
            let checked = stage.map_or(tracked, |it| {
                editor.switch_on(self.stage, [(it, tracked)], fail)
            });
            let not_null = Monitor::if_tracked(editor, place.base, checked, other);
            editor.add_own(Op::Branch {
                test: Comparison::Equal,
                left: place.base,
                right: Operand::NULL,
                yes: fail,
                no: not_null,
            })
        });
    }
}
