//! Hazard eras and intervals (Ramalhete and Correia, 2017; Wen and others, 2018).
//!
//! A thread loads a pointer, and then finds that the clock still shows the era that it has announced.
//! The structure takes such a load to protect its node, if the test is going to come out so. That
//! protects the object and not its address, so the implementation follows one object through its life.

use itertools::Itertools;

use super::super::edit::Editor;
use super::super::monitor::Monitor;
use super::super::object::{LIVE, Object, RETIRED};
use super::events::Events;
use super::sides::{Side, Sides};
use crate::ir::{Comparison, Local, Op, Operand, Part, Pc, Place};
use crate::observer::{Builtin, Scheme, builtin};
use crate::proof::model::{Hints, Possible};
use crate::source::Sources;

/// What the implementation must obey. `see` is a load of the object before its retire, and `hold` the
/// test that confirms it, which must not come `late`.
const OBSERVER: Builtin = Builtin {
    name: "eras",
    aliases: &[],
    text: "observer eras {
        calls see(ptr, int), unprotect(int), hold(int);
        track thread u, ptr v, int w;
        initial idle;
        bad broken;
        idle -> seen on see(t, a, i) if t == u && a == v && i == w;
        seen -> held on hold(t, i) if t == u && i == w;
        seen -> lost on free(a) if a == v;
        lost -> late on hold(t, i) if t == u && i == w;
        seen, held, lost -> idle on unprotect(t, i) if t == u && i == w;
        held -> broken on free(a) if a == v;
    }",
};

/// A load of a pointer, and the test of the clock that follows it on the only way.
pub(super) struct Confirmed {
    load: Pc,
    pointer: Local,
    test: Pc,
    slot: i64,
}

pub(super) fn events(sides: &Sides) -> Option<Events> {
    let (code, predecessors) = (&sides.program.code, sides.program.predecessors());
    let announcements = sides.calls.iter().filter_map(|&pc| match &code[pc].op {
        Op::Store { words, .. }
            if sides.accesses_table(pc)
                && sides.of[pc] != Side::Structure
                && words[0].0.fixed().is_none() =>
        {
            Some((
                pc,
                sides.regions(pc).iter().map(|it| it.at.first).min()?,
                words[0].1,
            ))
        }
        _ => None,
    });
    let announcements = announcements.collect_vec();
    let only_before = |pc: &Pc| match predecessors[*pc][..] {
        [before] if code[before].op.successors().count() == 1 && !code[before].atomic => {
            Some(before)
        }
        _ => None,
    };
    let confirmed = |&test: &Pc| {
        let Op::Branch {
            test: Comparison::Equal,
            left,
            right,
            ..
        } = code[test].op
        else {
            return None;
        };
        let mut earlier = std::iter::successors(only_before(&test), only_before).take(code.len());
        let era = earlier.find_map(|pc| match &code[pc].op {
            Op::Load { words, .. }
                if words[0].1.fixed().is_some() && [left, right].contains(&words[0].0.into()) =>
            {
                Some(words[0].0)
            }
            _ => None,
        })?;
        let load = earlier
            .find(|&pc| sides.of[pc] == Side::Structure && !code[pc].op.places().is_empty())?;
        let cell = announcements.iter().find(|it| it.2 == era.into())?.1;
        match &code[load].op {
            Op::Load { words, .. } if words.len() == 1 && sides.holds_node(words[0].0.into()) => {
                Some(Confirmed {
                    load,
                    pointer: words[0].0,
                    test,
                    slot: cell.into(),
                })
            }
            _ => None,
        }
    };
    let tests = sides
        .calls
        .iter()
        .filter(|&&pc| sides.of[pc] == Side::Both && !code[pc].atomic);
    let mut confirmed = tests.filter_map(confirmed).collect_vec();
    let cells = confirmed
        .iter()
        .map(|it| it.slot)
        .sorted()
        .dedup()
        .collect_vec();
    let slot_of = |cell: i64| cells.iter().position(|&it| it == cell).map(|it| it as i64);
    confirmed
        .iter_mut()
        .for_each(|it| it.slot = slot_of(it.slot).unwrap_or(0));
    let scheme = (!cells.is_empty()).then(|| builtin("hp")).flatten()?;
    let unprotect = scheme.call_named("unprotect")?;
    // Any other number in the record, such as the start of an interval, bears on all slots.
    let ends = |&(pc, cell, value): &(Pc, i32, Operand)| match slot_of(cell.into()) {
        Some(slot) => (pc, slot..slot + 1),
        None if sides
            .values
            .of(value)
            .iter()
            .any(|it| matches!(it, Possible::Pointer(..))) =>
        {
            (pc, 0..0)
        }
        None => (pc, 0..cells.len() as i64),
    };
    let calls = announcements.iter().map(ends);
    let calls =
        calls.flat_map(|(pc, slots)| slots.map(move |slot| (pc, unprotect, vec![slot.into()])));
    Some(Events {
        calls: calls.collect(),
        slots: cells.len(),
        scheme,
        retires: Vec::new(),
        confirmed,
    })
}

/// Its `unprotect` has the same number as that of `hp`.
pub(super) fn scheme() -> Scheme {
    let mut scheme = OBSERVER.load(&mut Sources::default());
    // In a file, only a free may lead to a bad state.
    let states = scheme.observers.iter_mut().flat_map(|it| &mut it.states);
    states.for_each(|state| state.bad |= state.name == "late");
    scheme
}

fn call(
    editor: &mut Editor,
    (scheme, name): (&Scheme, &str),
    arguments: Vec<Operand>,
    next: Pc,
) -> Pc {
    editor.call(
        scheme.call_named(name).expect("it is declared"),
        arguments,
        next,
    )
}

/// Lets the structure guess at each load how its test will come out.
pub(super) fn protect_ahead(editor: &mut Editor, events: &Events) {
    for &Confirmed {
        load,
        pointer,
        test,
        slot,
    } in &events.confirmed
    {
        let guess = editor.local("whether the test will hold");
        editor.replace(load, |editor, op| {
            let plain = editor.add_own(op.clone());
            let protected = editor.atomically(|editor| {
                editor.followed_by(op, |editor, next| {
                    call(
                        editor,
                        (&events.scheme, "protect"),
                        vec![pointer.into(), slot.into()],
                        next,
                    )
                })
            });
            let ways = [
                editor.assign(guess, 0, plain),
                editor.assign(guess, 1, protected),
            ];
            editor.choose(ways)
        });
        let mut outcomes = [1, 0].into_iter();
        editor.after(test, |editor, next| {
            let block = editor.add(Op::Block);
            editor.if_equal(guess, outcomes.next().unwrap_or(0), next, block)
        });
    }
}

/// The ghost code of the implementation's half.
pub(super) struct Eras {
    pub(super) tracked: Object,
}

impl Eras {
    pub(super) fn new(editor: &mut Editor, hints: &mut Hints, sides: &Sides) -> Self {
        let stamps = sides
            .of
            .indices()
            .filter_map(|pc| Self::stamp_at(sides, pc));
        Self {
            tracked: Object::new(editor, hints, stamps),
        }
    }

    /// The place, if the instruction is the scheme's load or store of a number in a node.
    fn stamp_at(sides: &Sides, pc: Pc) -> Option<Place> {
        let op = &sides.program.code[pc].op;
        let [place] = op.places()[..] else {
            return None;
        };
        let cells = sides.values.cells_of(place);
        let mut held = cells
            .iter()
            .filter_map(|it| sides.values.cells.get(it))
            .flatten();
        let is_stamp = matches!(sides.of[pc], Side::Scheme | Side::Initialiser)
            && matches!(op, Op::Load { .. } | Op::Store { .. })
            && sides.accesses_node(pc)
            && place.base.local().is_some_and(|it| sides.is_plain(it))
            && held.all(|it| {
                matches!(
                    it,
                    Possible::Int(_) | Possible::AnyNumber | Possible::Undefined
                )
            });
        is_stamp.then_some(place)
    }

    /// Whether each access that meets a stamp is one to just that stamp, and to nothing but nodes.
    pub(super) fn are_stamps_apart(sides: &Sides) -> bool {
        let stamps = sides
            .of
            .indices()
            .filter_map(|pc| Some((pc, Self::stamp_at(sides, pc)?)))
            .collect_vec();
        let others = sides
            .of
            .indices()
            .filter(|&pc| sides.of[pc] != Side::Structure);
        itertools::iproduct!(&stamps, others).all(|(&(pc, place), other)| {
            let meets = itertools::iproduct!(sides.regions(pc), sides.regions(other))
                .any(|it| it.0.overlaps(it.1));
            !meets
                || Self::stamp_at(sides, other)
                    .is_some_and(|it| (it.offset, it.word) == (place.offset, place.word))
        }) && stamps.iter().all(|it| sides.holds_only_nodes(it.1.base))
    }

    /// Whether each new node stays in a local of its own until it is passed on, or deleted through that.
    pub(super) fn can_follow(sides: &Sides) -> bool {
        let mut code = sides
            .program
            .code
            .iter_enumerated()
            .filter(|it| sides.of[it.0] == Side::Structure);
        code.all(|(_, instruction)| match instruction.op {
            Op::New { to, .. } => sides.freshness.holds_new(to.into()),
            Op::Delete { pointer, .. } => sides.freshness.holds_new(pointer),
            _ => true,
        })
    }

    /// The access to a stamp at `pc`, if it is one.
    pub(super) fn access(&self, editor: &mut Editor, sides: &Sides, pc: Pc) -> bool {
        let is_stamp = Self::stamp_at(sides, pc).is_some();
        if is_stamp {
            self.tracked.access(
                editor,
                pc,
                (sides.of[pc] != Side::Initialiser).then_some(RETIRED),
            );
        }
        is_stamp
    }

    /// What follows the instruction at `pc` of the structure's, whose results have been chosen.
    pub(super) fn after_structure(
        &self,
        editor: &mut Editor,
        (sides, events): (&Sides, &Events),
        pc: Pc,
        mut next: Pc,
    ) -> Pc {
        let op = &sides.program.code[pc].op;
        match *op {
            Op::New { to, .. } => return self.tracked.allocate(editor, to.into(), next),
            Op::Delete { pointer, .. } => return self.tracked.discard(editor, pointer, next),
            _ => {}
        }
        if let Some(it) = events.confirmed.iter().find(|it| it.load == pc) {
            let tracked = editor.atomically(|editor| {
                let see = call(
                    editor,
                    (&scheme(), "see"),
                    vec![it.pointer.into(), it.slot.into()],
                    next,
                );
                editor.switch_on(self.tracked.stage, [(LIVE, see)], next)
            });
            next = Monitor::if_tracked(editor, it.pointer.into(), tracked, next);
        }
        next
    }

    /// What comes before it: a new node that it passes on may be seen from then on.
    pub(super) fn before_structure(
        &self,
        editor: &mut Editor,
        sides: &Sides,
        pc: Pc,
        mut next: Pc,
    ) -> Pc {
        for node in passed_on(sides, pc) {
            next = self.tracked.publish(editor, node, next);
        }
        next
    }

    /// Adds the tests, and the end of the object's life.
    pub(super) fn confirm_and_free(&self, editor: &mut Editor, (sides, events): (&Sides, &Events)) {
        for it in &events.confirmed {
            let (scheme, mut holds) = (scheme(), true);
            editor.after(it.test, |editor, next| match std::mem::take(&mut holds) {
                true => call(editor, (&scheme, "hold"), vec![it.slot.into()], next),
                false => next,
            });
        }
        for pc in sides.of.indices().filter(|&pc| sides.is_scheme(pc)) {
            if let Op::Delete { .. } = sides.program.code[pc].op {
                self.tracked.free(editor, pc);
            }
        }
    }
}

/// The new nodes that the instruction stores or copies.
pub(super) fn passed_on(sides: &Sides, pc: Pc) -> Vec<Operand> {
    let (op, mut nodes) = (&sides.program.code[pc].op, Vec::new());
    op.parts(|part| match part {
        Part::Value(&value) if sides.freshness.holds_new(value) && sides.holds_node(value) => {
            nodes.push(value)
        }
        _ => {}
    });
    nodes.retain(|_| !matches!(op, Op::Branch { .. } | Op::Delete { .. }));
    nodes
}

/// The structure's locals that this ghost code reads.
pub(super) fn locals_read(sides: &Sides, events: &Events) -> Vec<Local> {
    let made = sides
        .of
        .indices()
        .filter(|&pc| matches!(sides.program.code[pc].op, Op::New { .. }));
    let made = made.flat_map(|pc| sides.program.code[pc].op.overwrites(0));
    let stored = sides
        .of
        .indices()
        .filter(|&pc| sides.of[pc] == Side::Initialiser);
    let stored = stored.flat_map(|pc| sides.program.code[pc].op.reads());
    made.chain(stored)
        .chain(events.confirmed.iter().map(|it| it.pointer))
        .collect()
}
