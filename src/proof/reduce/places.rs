//! The most general client of an implementation that stamps new nodes, and loads nodes from places.
//!
//! A place may hold any address at each load. The observers hear the call at its last load, so ghost
//! code guesses which that is. A free that the guess would forbid counts once the call returns.

use itertools::Itertools;

use super::edit::{Editor, address};
use super::monitor::Monitor;
use super::object::{LIVE, Object, PRIVATE, RETIRED};
use crate::ir::{Argument, Constant, GlobalId, Local, Op, Operand, Part, Pc, Place, Program, Role};
use crate::observer::{CallId, RETIRE, Scheme};
use crate::proof::model::{Hints, Possible, Values};
use crate::verdict::Kind;

const NOT_LOADED: &str = "this may return a pointer that the call's last load has not yielded";
const FREED_MEANWHILE: &str = "this may return a node that has been freed since the call loaded it";

/// How far a call has come with its loads.
const NO_LOAD: i64 = 0;
const NOT_LAST: i64 = 1;
const LAST: i64 = 2;
/// Its last load has yielded the tracked object, which was live.
const WATCHING: i64 = 3;

/// Whether such a call is running, and whether the object has been freed since.
const UNWATCHED: i64 = 0;
const WATCHED: i64 = 1;
const LOST: i64 = 2;

pub(super) struct Places {
    tracked: Object,
    global: GlobalId,
    deletes: Vec<(Pc, Operand, Pc)>,
}

/// The ghost state of a call that reads a place.
#[derive(Clone, Copy)]
struct Reader {
    call: CallId,
    slot: Option<Operand>,
    progress: Local,
    loaded: Local,
    watch: Place,
}

/// The loads and stores of the numbers that the implementation keeps in its client's nodes. `Err` has
/// an access of which that is not clear.
fn stamp_accesses(program: &Program) -> Result<Vec<Pc>, Pc> {
    let values = Values::new(program);
    let is_own = |it: &Possible| matches!(it, Possible::Pointer(..) | Possible::Int(1..));
    let is_number = |operand: Operand| {
        let possible = values.of(operand);
        possible
            .iter()
            .any(|it| matches!(it, Possible::Int(1..) | Possible::AnyNumber))
    };
    let mut accesses = Vec::new();
    for (pc, instruction) in program.code.iter_enumerated() {
        for place in instruction.op.places() {
            let bases = values.of(place.base);
            match (
                bases.iter().any(is_own),
                bases.iter().any(|it| matches!(it, Possible::Key(_))),
            ) {
                (true, false) if values.is_complete() => {}
                (false, _) if values.is_complete() => accesses.push((pc, place)),
                _ => return Err(pc),
            }
        }
    }
    let mut stamps = Vec::new();
    for &(pc, place) in &accesses {
        match &program.code[pc].op {
            Op::Store { words, .. } if words.len() == 1 && is_number(words[0].1) => {
                stamps.push(place)
            }
            // The analysis does not follow pointers through the client's nodes.
            Op::Store { words, .. }
                if words.len() == 1 && !values.of(words[0].1).iter().any(is_own) => {}
            Op::Load { words, .. } if words.len() == 1 => {}
            _ => return Err(pc),
        }
    }
    let bytes = |it: Place| it.offset..it.offset + i32::from(it.word.bytes);
    let mut found = Vec::new();
    for &(pc, place) in &accesses {
        let met = stamps
            .iter()
            .filter(|it| bytes(**it).any(|byte| bytes(place).contains(&byte)));
        let stores_pointer = matches!(&program.code[pc].op, Op::Store { words, .. }
            if values.of(words[0].1).iter().any(|it| matches!(it, Possible::Pointer(..) | Possible::Key(_))));
        match met.map(|it| (it.offset, it.word)).dedup().collect_vec()[..] {
            [] => {}
            [stamp] if stamp == (place.offset, place.word) && !stores_pointer => found.push(pc),
            _ => return Err(pc),
        }
    }
    Ok(found)
}

impl Places {
    /// Takes the front end's client out, and follows the tracked object through its life.
    pub(super) fn new(program: &mut Program, hints: &mut Hints, scheme: &Scheme) -> Option<Self> {
        let global = program.client_place?;
        let stamps = stamp_accesses(program).unwrap_or_else(|pc| {
            program.code[pc].op =
                Op::unsupported("the proof cannot tell whether this uses a stamp of a node");
            Vec::new()
        });
        let places = stamps
            .iter()
            .map(|&pc| program.code[pc].op.places()[0])
            .collect_vec();
        let deletes = program
            .code
            .iter_enumerated()
            .filter_map(|(pc, it)| match it.op {
                Op::Delete { pointer, next } => Some((pc, pointer, next)),
                _ => None,
            });
        let (deletes, mut editor) = (deletes.collect(), Editor::new(program));
        let tracked = Object::new(&mut editor, hints, places.into_iter());
        hints.obligations.extend([
            (NOT_LOADED, Kind::Unsupported),
            (FREED_MEANWHILE, Kind::ForbiddenFree),
        ]);
        let this = Self {
            tracked,
            global,
            deletes,
        };
        for index in 0..editor.program.operations.len() {
            let operation = editor.program.operations[index].clone();
            let announces = scheme.hooks.allocates.map(Role::Declared) == Some(operation.role);
            for pc in editor.body(index) {
                let (op, is_ghost) = (
                    editor.program.code[pc].op.clone(),
                    editor.program.code[pc].ghost,
                );
                match op {
                    _ if stamps.contains(&pc) => this.tracked.access(
                        &mut editor,
                        pc,
                        Some(if announces { PRIVATE } else { RETIRED }),
                    ),
                    Op::Delete { .. } => this.tracked.free(&mut editor, pc),
                    Op::Store { words, next, .. } if is_ghost && this.is_place(words[0].0) => {
                        editor.replace(pc, |editor, _| {
                            this.tracked.publish(editor, words[0].1, next)
                        });
                    }
                    Op::Cas { words, success, .. } if is_ghost && this.is_place(words[0].place) => {
                        editor.replace(pc, |_, _| success);
                    }
                    _ => {}
                }
            }
            let node = operation
                .parameters
                .iter()
                .find(|it| it.argument == Argument::Address);
            match node.map(|it| Operand::from(it.local)) {
                Some(node) if announces => editor.prologue(index, |editor, next| {
                    this.tracked.allocate(editor, node, next)
                }),
                Some(node) if operation.role == Role::Declared(RETIRE) => {
                    editor.prologue(index, |editor, next| {
                        this.tracked.retire(editor, node, next)
                    });
                }
                _ => {}
            }
        }
        Some(this)
    }

    fn is_place(&self, place: Place) -> bool {
        place.fixed() == Some((self.global, 0)) && place.word.bytes == 8
    }

    /// Adds the events of the calls that read. The monitor has its frees by now.
    pub(super) fn read(
        &self,
        (editor, hints): (&mut Editor, &mut Hints),
        scheme: &Scheme,
        monitor: &Monitor,
    ) {
        let watch = editor.shared("whether a call has loaded the tracked object", true);
        hints.tokens.push(address(watch));
        for &(pc, pointer, after) in &self.deletes {
            editor.before(pc, |editor, next| {
                let tracked = editor.atomically(|editor| {
                    let lose = editor.store(watch, LOST, after);
                    let watched = monitor.if_guarded(editor, lose, next);
                    editor.switch_on(watch, [(UNWATCHED, next)], watched)
                });
                Monitor::if_tracked(editor, pointer, tracked, next)
            });
        }
        for index in 0..editor.program.operations.len() {
            let operation = &editor.program.operations[index];
            let Some(call) = scheme
                .reads
                .filter(|&it| operation.role == Role::Declared(it))
            else {
                continue;
            };
            let slot = operation
                .parameters
                .iter()
                .find(|it| it.argument == Argument::Slot)
                .map(|it| it.local.into());
            let reader = Reader {
                call,
                slot,
                progress: editor.local(""),
                loaded: editor.local(""),
                watch,
            };
            let (body, doomed) = (editor.body(index), self.before_further_load(editor, index));
            for pc in body {
                match editor.program.code[pc].op.clone() {
                    // What a wrong guess goes on to write would only blur the right ones.
                    _ if doomed.contains(&pc) => editor.before(pc, |editor, next| {
                        let block = editor.add(Op::Block);
                        editor.switch(reader.progress, [(LAST, block), (WATCHING, block)], next)
                    }),
                    Op::Load { words, next, .. }
                        if words.len() == 1 && self.is_place(words[0].1) =>
                    {
                        editor.replace(pc, |editor, _| {
                            self.load(editor, (reader, monitor.role), words[0].0, next)
                        });
                    }
                    Op::Invoke {
                        arguments, next, ..
                    } => editor.replace(pc, |editor, _| reader.confirm(editor, arguments[0], next)),
                    _ => {}
                }
            }
            editor.prologue(index, |editor, next| {
                editor.assign(reader.progress, NO_LOAD, next)
            });
        }
        self.refuse_other_uses(editor.program);
    }

    /// The writes of an operation after which it cannot return without a further load of the place.
    fn before_further_load(&self, editor: &Editor, operation: usize) -> Vec<Pc> {
        let code = &editor.program.code;
        let loads = |pc: Pc| code[pc].op.places().iter().any(|&it| self.is_place(it));
        let is_doomed = |&pc: &Pc| {
            let reached = editor
                .program
                .reverse_postorder_while(std::iter::once(pc), |it| !loads(it));
            code[pc].op.writes_memory()
                && !loads(pc)
                && !reached
                    .iter()
                    .any(|&it| matches!(code[it].op, Op::Return { .. }))
        };
        editor
            .body(operation)
            .into_iter()
            .filter(is_doomed)
            .collect()
    }

    fn load(
        &self,
        editor: &mut Editor,
        (reader, role): (Reader, Local),
        to: Local,
        next: Pc,
    ) -> Pc {
        let hear = |editor: &mut Editor, pointer: Operand, progress: i64| {
            let (arguments, next) = (
                std::iter::once(pointer).chain(reader.slot).collect(),
                editor.assign(reader.progress, progress, next),
            );
            editor.add(Op::Invoke {
                call: reader.call,
                arguments,
                next,
            })
        };
        let tracked = editor.atomically(|editor| {
            let [watching, heard] = [WATCHING, LAST].map(|it| hear(editor, to.into(), it));
            let (watch, is_free) = (
                editor.store(reader.watch, WATCHED, watching),
                hear(editor, Operand::NULL, LAST),
            );
            let is_live = editor.if_equal(role, 0, watch, heard);
            editor.switch_on(
                self.tracked.stage,
                [(LIVE, is_live), (RETIRED, heard)],
                is_free,
            )
        });
        let others = [to.into(), Operand::NULL].map(|it| hear(editor, it, LAST));
        let other = editor.choose(others);
        let last = Monitor::if_tracked(editor, to.into(), tracked, other);
        let guesses = [
            editor.assign(reader.loaded, to, last),
            editor.assign(reader.progress, NOT_LAST, next),
        ];
        let guess = editor.choose(guesses);
        let values = [
            editor.assign(to, 0, guess),
            Monitor::any_address(editor, to, guess),
        ];
        let (load, block) = (editor.choose(values), editor.add(Op::Block));
        editor.switch(reader.progress, [(NO_LOAD, load), (NOT_LAST, load)], block)
    }

    fn refuse_other_uses(&self, program: &mut Program) {
        let is_it = |operand: Operand| matches!(operand, Operand::Constant(Constant::Address(global, _)) if global == self.global);
        for instruction in &mut program.code {
            let mut is_used = false;
            instruction.op.parts(|part| match part {
                Part::Value(&value) => is_used |= is_it(value),
                Part::Place(place) => is_used |= is_it(place.base),
                _ => {}
            });
            if is_used {
                instruction.op = Op::unsupported(
                    "an implementation may only load a pointer from the place that it is given",
                );
            }
        }
    }
}

impl Reader {
    /// The call is about to return that.
    fn confirm(self, editor: &mut Editor, result: Operand, next: Pc) -> Pc {
        let (fail, block) = (editor.fail(NOT_LOADED), editor.add(Op::Block));
        let (is_tracked, is_null) = (
            Monitor::if_tracked(editor, result, next, fail),
            editor.if_equal(result, 0, next, fail),
        );
        let not_null = Monitor::if_tracked(editor, self.loaded.into(), is_tracked, next);
        let is_loaded = editor.if_equal(self.loaded, 0, is_null, not_null);
        let watching = editor.atomically(|editor| {
            let (end, lost) = (
                editor.store(self.watch, UNWATCHED, is_loaded),
                editor.fail(FREED_MEANWHILE),
            );
            editor.switch_on(self.watch, [(LOST, lost)], end)
        });
        editor.switch(
            self.progress,
            [(NOT_LAST, block), (LAST, is_loaded), (WATCHING, watching)],
            fail,
        )
    }
}
