//! The most general client of an implementation, as ghost code around its functions.

use itertools::Itertools;

use super::edit::{Editor, address};
use super::fences::{Timing, is_fence_point};
use super::holder::hang_from_node;
use super::monitor::{Monitor, Valuation};
use super::places::Places;
use super::tables::Table;
use super::{Reduced, addresses, bags};
use crate::ir::{
    Argument, Arithmetic, Local, Op, Operand, Parameter, Pc, Place, Problem, Program, Role, Word,
};
use crate::observer::{CallId, EventKind, RETIRE, Scheme};
use crate::proof::model::{Beacon, Hints, Possible, UNTRACKED_MARK, Values};

/// No call is running that has loaded the value.
const NOT_LOADED: i64 = -0x7ac0;

/// The ghost code that the threads of an implementation share, whoever its client is.
pub(super) struct Threads<'a> {
    pub(super) monitor: Monitor<'a>,
    timing: Timing,
    record: Option<Record>,
    /// Where records are made.
    sites: Vec<Pc>,
    /// The loads of small shared variables. A thread keeps a copy of each in its record until it returns.
    mirrors: Vec<(Pc, Local)>,
}

#[derive(Clone, Copy)]
struct Record {
    /// The thread-local pointer to the thread's own.
    pointer: Local,
    /// Whether the thread has marked one.
    has_marked: Local,
}

/// The thread-local pointer through which calls write what other threads' calls read.
/// With the `new`s that it may point to.
fn record_pointer(
    program: &Program,
    values: &Values,
    announcing: &[Pc],
) -> Option<(Local, Vec<Pc>)> {
    let stores = announcing
        .iter()
        .map(|&pc| &program.code[pc].op)
        .filter(|op| op.writes_memory());
    let cells = stores
        .flat_map(Op::places)
        .flat_map(|place| values.cells_of(place));
    let sites = cells.filter_map(|cell| cell.site).collect_vec();
    let record = |local: Local| {
        let own = values.locals[local]
            .iter()
            .filter_map(|value| match *value {
                Possible::Pointer(site, 0) if sites.contains(&site) => Some(site),
                _ => None,
            });
        let own = own.collect_vec();
        (program.locals[local].initial.is_some() && !own.is_empty()).then_some((local, own))
    };
    program.locals.indices().find_map(record)
}

fn mirror(editor: &mut Editor, record: Local, index: usize) -> Place {
    editor.field(
        "what its thread has loaded",
        record.into(),
        16 + 8 * index as i32,
    )
}

impl<'a> Threads<'a> {
    /// `announcing` is the code by which a thread starts or ends a protection.
    pub(super) fn new(
        (editor, hints): (&mut Editor, &mut Hints),
        (problem, valuation): (Problem<'a>, Option<&'a Valuation<'a>>),
        timing: Timing,
        announcing: &[Pc],
    ) -> Self {
        let values = Values::new(editor.program);
        let record = record_pointer(editor.program, &values, announcing);
        let is_small = |local: Local| {
            let held = &values.locals[local];
            held.len() > 1 && held.iter().all(|it| matches!(it, Possible::Int(_)))
        };
        let is_epoch = |&(to, place): &(Local, Place)| {
            let grows = hints.mirrors_counters && values.locals[to][..] == [Possible::AnyNumber];
            place.fixed().is_some() && !place.is_ghost() && (is_small(to) || grows)
        };
        let loads = announcing
            .iter()
            .filter_map(|&pc| match &editor.program.code[pc].op {
                Op::Load { words, .. } if words.len() == 1 && is_epoch(&words[0]) => {
                    Some((pc, words[0]))
                }
                _ => None,
            });
        let loads = loads
            .filter(|_| record.is_some() && valuation.is_some_and(|it| it.threads() > 0))
            .collect_vec();
        hints.has_permits = loads.iter().any(|it| is_small(it.1.0));
        // To copy what is loaded in the same step takes one order of all steps.
        let loads = if timing.is_interleaved() {
            loads
        } else {
            Vec::new()
        };
        let epochs = loads
            .iter()
            .filter(|it| is_small(it.1.0))
            .map(|it| it.1.1)
            .unique_by(|it| it.fixed())
            .collect_vec();
        let monitor = Monitor::new(
            (editor, hints),
            problem.scheme,
            valuation,
            problem.options.slots,
            timing.needs_fences(),
            &epochs,
        );
        if let Some((_, sites)) = &record {
            if timing.is_interleaved() {
                hang_from_node(editor.program, sites);
            }
            let mark = editor.field("its thread", Operand::NULL, 0).offset;
            hints.record_mark = Some(mark);
            hints
                .beacons
                .extend((0..monitor.threads()).map(|thread| Beacon {
                    offset: mark.into(),
                    number: UNTRACKED_MARK + 1 + thread,
                    root: address(editor.shared("the tracked record", true)),
                }));
        }
        let mirrors = loads.iter().map(|it| (it.0, it.1.0)).collect();
        let (pointer, sites) = record.unzip();
        let record = pointer.map(|pointer| Record {
            pointer,
            has_marked: editor.thread_local("whether it has marked its record", 0),
        });
        Self {
            monitor,
            timing,
            record,
            sites: sites.unwrap_or_default(),
            mirrors,
        }
    }

    /// Lets all threads know what each has loaded and not yet announced. Marks each
    /// new record. Call it before any other edit.
    pub(super) fn instrument(&self, editor: &mut Editor) {
        let in_init = editor
            .program
            .reverse_postorder(std::iter::once(editor.program.init));
        for &site in self.sites.iter().filter(|it| !in_init.contains(it)) {
            if let (Some(record), Op::New { to, .. }) =
                (self.record, editor.program.code[site].op.clone())
            {
                editor.after(site, |editor, next| self.mark(editor, to, record, next));
            }
        }
        for (index, &(pc, to)) in self.mirrors.iter().enumerate() {
            let record = self.record.expect("only a record has mirrors");
            editor.replace(pc, |editor, op| {
                let (plain, mirror) = (
                    editor.add_own(op.clone()),
                    mirror(editor, record.pointer, index),
                );
                let mirrored = editor.atomically(|editor| {
                    editor.followed_by(op, |editor, next| editor.store(mirror, to, next))
                });
                editor.if_equal(record.pointer, 0, plain, mirrored)
            });
        }
    }

    fn clear_mirrors(&self, editor: &mut Editor, pointer: Local, next: Pc) -> Pc {
        (0..self.mirrors.len()).fold(next, |next, index| {
            let mirror = mirror(editor, pointer, index);
            editor.store(mirror, NOT_LOADED, next)
        })
    }

    /// What each call ends with.
    pub(super) fn end(&self, editor: &mut Editor, body: &[Pc], mut next: Pc) -> Pc {
        let (Some(record), end) = (self.record, next) else {
            return next;
        };
        if self.mirrors.iter().any(|it| body.contains(&it.0)) {
            next = self.clear_mirrors(editor, record.pointer, next);
        }
        // It may have taken over a record.
        if body.iter().any(|&pc| {
            editor.program.code[pc]
                .op
                .overwrites(1)
                .contains(&record.pointer)
        }) {
            next = self.mark(editor, record.pointer, record, next);
        }
        if next == end {
            end
        } else {
            editor.if_equal(record.pointer, 0, end, next)
        }
    }

    /// A thread marks one record at most, so that the beacon stays with it.
    fn mark(&self, editor: &mut Editor, pointer: Local, record: Record, next: Pc) -> Pc {
        let (place, done) = (
            editor.field("its thread", pointer.into(), 0),
            editor.assign(record.has_marked, 1, next),
        );
        let done = self.clear_mirrors(editor, pointer, done);
        let marks = (0..self.monitor.threads())
            .map(|role| (role, editor.store(place, UNTRACKED_MARK + 1 + role, done)))
            .collect_vec();
        let untracked = editor.store(place, UNTRACKED_MARK, done);
        let mark = editor.switch(self.monitor.role, marks, untracked);
        editor.if_equal(record.has_marked, 0, mark, next)
    }

    /// Puts the events that need a fence after each of the `body`'s. If `awaits_exit` is 1 at its last
    /// one, the call's return is heard there. A body that makes calls itself has no last one, and
    /// each of its fences counts as that.
    pub(super) fn hear_at_fences(&mut self, editor: &mut Editor, body: &[Pc], awaits_exit: Local) {
        let makes_calls = body
            .iter()
            .any(|&pc| matches!(editor.program.code[pc].op, Op::Invoke { .. }));
        let points = body
            .iter()
            .copied()
            .filter(|&pc| is_fence_point(&editor.program.code[pc], self.timing))
            .collect_vec();
        let is_last = |program: &Program, pc: Pc| {
            let later = program.reverse_postorder(program.code[pc].op.successors());
            points
                .iter()
                .all(|other| *other == pc || !later.contains(other))
        };
        for (pc, is_last) in points
            .iter()
            .map(|&pc| (pc, makes_calls || is_last(editor.program, pc)))
            .collect_vec()
        {
            editor.after(pc, |editor, mut next| {
                if is_last {
                    let done = editor.assign(awaits_exit, 0, next);
                    let exit = self
                        .monitor
                        .event(editor, (EventKind::Exit, true), &[], done);
                    next = editor.if_equal(awaits_exit, 1, exit, next);
                }
                self.monitor.fence(editor, next)
            });
        }
    }

    /// Hears the return of a call, unless a fence has.
    pub(super) fn hear_exit(&mut self, editor: &mut Editor, awaits_exit: Local, next: Pc) -> Pc {
        let done = editor.assign(awaits_exit, 0, next);
        let exit = self
            .monitor
            .event(editor, (EventKind::Exit, false), &[], done);
        editor.if_equal(awaits_exit, 1, exit, next)
    }
}

/// The client's side of one function.
struct Client<'a, 'b> {
    threads: &'b mut Threads<'a>,
    scheme: &'a Scheme,
    slots: i64,
    has_permits: bool,
    /// Whether the thread has joined, if it must.
    has_joined: Option<Local>,
    /// For each pair of calls that nest, how many sections are open.
    depths: Vec<Local>,
    awaits_exit: Local,
    /// The address for which a call that waits stands in as a retire and a free.
    awaited: Local,
}

impl Client<'_, '_> {
    fn invocation(
        &mut self,
        editor: &mut Editor,
        call: CallId,
        arguments: &[Operand],
        next: Pc,
    ) -> Pc {
        let (monitor, mut heard) = (
            &mut self.threads.monitor,
            editor.assign(self.awaits_exit, 1, next),
        );
        if self.scheme.waits.contains(&call) {
            let retire = monitor.retire(editor, self.awaited.into(), heard);
            heard = Monitor::any_address(editor, self.awaited, retire);
        }
        let heard = match call {
            RETIRE => monitor.retire(editor, arguments[0], heard),
            _ => monitor.event(editor, (EventKind::Call(call), false), arguments, heard),
        };
        let Some((&(opens, _), &depth)) = std::iter::zip(&self.scheme.nests, &self.depths)
            .find(|it| [it.0.0, it.0.1].contains(&call))
        else {
            return heard;
        };
        let count = |editor: &mut Editor, by: i64, next: Pc| {
            editor.add(Op::Compute {
                to: depth,
                op: Arithmetic::Add,
                word: Word::LONG,
                left: depth.into(),
                right: by.into(),
                next,
            })
        };
        if call == opens {
            let (outermost, inner) = (editor.assign(depth, 1, heard), count(editor, 1, next));
            return editor.if_equal(depth, 0, outermost, inner);
        }
        let (outermost, inner, block) = (
            editor.assign(depth, 0, heard),
            count(editor, -1, next),
            editor.add(Op::Block),
        );
        editor.switch(depth, [(0, block), (1, outermost)], inner)
    }

    /// Hears of a call that the program makes itself, if there is one at `pc`.
    fn own_call(&mut self, editor: &mut Editor, pc: Pc, has_headers: bool) {
        match editor.program.code[pc].op.clone() {
            Op::Exit { next } => editor.replace(pc, |editor, _| {
                self.threads.hear_exit(editor, self.awaits_exit, next)
            }),
            Op::Invoke {
                call,
                arguments,
                mut next,
            } => editor.replace(pc, |editor, _| {
                let (RETIRE, Some(&Operand::Local(node))) = (call, arguments.first()) else {
                    return self.invocation(editor, call, &arguments, next);
                };
                next = match has_headers {
                    true => addresses::give_header(editor, node, next),
                    false => addresses::renew(editor, node, next),
                };
                let (heard, block) = (
                    self.invocation(editor, call, &arguments, next),
                    editor.add(Op::Block),
                );
                // The structure's proof shows that it is not `NULL`.
                editor.if_equal(node, 0, block, heard)
            }),
            _ => {}
        }
    }

    fn call(&mut self, editor: &mut Editor, index: usize, has_headers: bool) {
        let (body, operation) = (editor.body(index), &mut editor.program.operations[index]);
        let (role, event, parameters) = (
            operation.role,
            operation.role.event(self.scheme),
            operation.parameters.clone(),
        );
        let is_chosen = |it: &Parameter| {
            matches!(
                it.argument,
                Argument::Address | Argument::Null | Argument::Slot
            )
        };
        operation.parameters.retain(|it| !is_chosen(it));
        let passed = parameters.iter().filter(|it| is_chosen(it)).collect_vec();

        self.threads.hear_at_fences(editor, &body, self.awaits_exit);
        for &pc in &body {
            self.own_call(editor, pc, has_headers);
        }
        editor.epilogue(index, |editor, next| {
            let mut next = self.threads.end(editor, &body, next);
            if event.is_some_and(|call| self.scheme.waits.contains(&call)) {
                next = self.threads.monitor.free(editor, self.awaited.into(), next);
            }
            self.threads.hear_exit(editor, self.awaits_exit, next)
        });
        editor.prologue(index, |editor, mut next| {
            if event == Some(RETIRE) && has_headers {
                next = addresses::give_header(editor, passed[0].local, next);
            }
            if role == Role::Part {
                next = self.threads.monitor.part(editor, self.has_permits, next);
            }
            if let Some(call) = event {
                next = self.invocation(
                    editor,
                    call,
                    &passed.iter().map(|it| it.local.into()).collect_vec(),
                    next,
                );
            }
            next = editor.assign(self.awaits_exit, 0, next);
            next = editor.client_access(next);
            for parameter in &passed {
                next = match parameter.argument {
                    Argument::Slot => editor.add(Op::Arbitrary {
                        to: parameter.local,
                        low: 0,
                        high: self.slots - 1,
                        next,
                    }),
                    Argument::Null => editor.assign(parameter.local, 0, next),
                    _ if event == Some(RETIRE) || event == self.scheme.hooks.allocates => {
                        Monitor::any_address(editor, parameter.local, next)
                    }
                    _ => {
                        let choices = [
                            editor.assign(parameter.local, 0, next),
                            Monitor::any_address(editor, parameter.local, next),
                        ];
                        editor.choose(choices)
                    }
                };
            }
            if role == Role::Join || self.has_joined.is_none() {
                next = self.threads.monitor.choose_role(editor, next);
            }
            let Some(has_joined) = self.has_joined else {
                return next;
            };
            let (joined, block) = (editor.assign(has_joined, 1, next), editor.add(Op::Block));
            editor.if_equal(has_joined, i64::from(role != Role::Join), joined, block)
        });
    }
}

/// Puts the monitor's free before each of these instructions that deletes.
pub(super) fn hear_frees(
    editor: &mut Editor,
    monitor: &mut Monitor,
    code: impl IntoIterator<Item = Pc>,
) {
    for pc in code {
        if let Op::Delete { pointer, .. } = editor.program.code[pc].op {
            editor.before(pc, |editor, next| monitor.free(editor, pointer, next));
        }
    }
}

/// What one fixpoint checks of an implementation.
#[derive(Clone, Copy)]
pub(in crate::proof) struct Part<'a> {
    /// With none, only the base observer.
    pub(in crate::proof) valuation: Option<&'a Valuation<'a>>,
    pub(in crate::proof) row: Option<(&'a Table, u32)>,
}

/// The code of the calls that start or end a protection.
fn announcing(program: &Program) -> Vec<Pc> {
    let announces = |role: Role| matches!(role, Role::Declared(call) if call != RETIRE);
    let entries = program
        .operations
        .iter()
        .filter(|it| announces(it.role))
        .map(|it| it.entry);
    let own_calls = program.code.iter().filter_map(|it| match it.op {
        Op::Invoke { call, next, .. } if call != RETIRE => Some(next),
        _ => None,
    });
    program.reverse_postorder_while(entries.chain(own_calls), |pc| {
        !matches!(program.code[pc].op, Op::Exit { .. })
    })
}

/// Gives an implementation its client.
pub(in crate::proof) fn with_client(
    mut reduced: Reduced,
    problem: Problem,
    Part { valuation, row }: Part,
    timing: Timing,
) -> Reduced {
    let Reduced { program, hints, .. } = &mut reduced;
    bags::keep_in_threads(program, hints);
    let places = Places::new(program, hints, problem.scheme);
    let (has_headers, announcing) = (addresses::are_accessed(program), announcing(program));
    let (own, has_join) = (program.code.indices(), program.has(Role::Join));
    let mut editor = Editor::new(program);
    let mut threads = Threads::new(
        (&mut editor, hints),
        (problem, valuation),
        timing,
        &announcing,
    );
    if hints.follows_objects {
        // How the stamps lie depends on each step of the observer.
        hints.coarse.clear();
    }
    hints.identity = has_headers.then(|| addresses::identity(&mut editor, Operand::NULL).offset);
    hints.is_only_safety = valuation.is_some() && !has_headers;
    threads.instrument(&mut editor);
    if let Some((table, row)) = row {
        let role = (threads.monitor.threads() > 0).then_some(threads.monitor.role);
        table.keep_row((&mut editor, hints), row, &announcing, role);
    }
    hear_frees(&mut editor, &mut threads.monitor, own);
    if let Some(places) = places {
        places.read((&mut editor, hints), problem.scheme, &threads.monitor);
    }
    let mut client = Client {
        threads: &mut threads,
        scheme: problem.scheme,
        slots: problem.options.slots as i64,
        has_permits: hints.has_permits,
        has_joined: has_join.then(|| editor.thread_local("whether it has joined", 0)),
        depths: problem
            .scheme
            .nests
            .iter()
            .map(|_| editor.thread_local("its open sections", 0))
            .collect(),
        awaits_exit: editor.local(""),
        awaited: editor.local(""),
    };
    for index in 0..editor.program.operations.len() {
        client.call(&mut editor, index, has_headers);
    }
    editor.program.split_webs();
    addresses::replace_lists(&mut editor, hints);
    reduced
}
