//! The most general client of an implementation, as ghost code around its functions.

use itertools::Itertools;

use super::edit::{Editor, address};
use super::fences::{Timing, is_fence_point};
use super::monitor::{Monitor, UNTRACKED, Valuation};
use super::{Reduced, addresses};
use crate::ir::{Argument, Arithmetic, Local, Op, Operand, Pc, Problem, Program, Role, Word};
use crate::observer::{CallId, EventKind, RETIRE, Scheme};
use crate::proof::model::{Hints, Possible, Values};

/// What the record of the first tracked thread is marked with. The others' marks follow it.
const FIRST_MARK: i64 = 0x7ac0_0000;
/// No call is running that has loaded the value.
const NOT_LOADED: i64 = -0x7ac0;

/// The ghost code that the threads of an implementation share, whoever its client is.
pub(super) struct Threads<'a> {
    pub(super) monitor: Monitor<'a>,
    timing: Timing,
    /// The thread-local pointer to the thread's record, and whether it has marked that.
    record: Option<(Local, Local)>,
    /// The loads of small shared variables, each with the copy that the first tracked thread keeps.
    mirrors: Vec<(Pc, Local, crate::ir::Place)>,
}

/// The thread-local pointer through which calls write what other threads' calls read.
fn record_pointer(program: &Program, values: &Values, announcing: &[Pc]) -> Option<Local> {
    let stores = announcing.iter().map(|&pc| &program.code[pc].op).filter(|op| op.writes_memory());
    let cells = stores.flat_map(Op::places).flat_map(|place| values.cells_of(place));
    let sites = cells.filter_map(|cell| cell.site).collect_vec();
    let is_record = |value: &Possible| matches!(value, Possible::Pointer(site, 0) if sites.contains(site));
    program.locals.indices().find(|&local| program.locals[local].initial.is_some() && values.locals[local].iter().any(is_record))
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
        let monitor = Monitor::new((editor, hints), problem.scheme, valuation, problem.options.slots, timing.needs_fences());
        let record = record_pointer(editor.program, &values, announcing);
        if record.is_some() {
            hints.record_mark = Some(editor.field("its thread", Operand::NULL, 0).offset);
            hints.has_permits = monitor.threads() > 0;
            for thread in 0..monitor.threads() {
                hints.beacons.push((FIRST_MARK + thread, address(editor.shared("the tracked record", true))));
            }
        }
        let mut mirrors = Vec::new();
        for &pc in announcing.iter().filter(|_| monitor.threads() > 0 && timing.is_interleaved()) {
            if let Op::Load { words, .. } = &editor.program.code[pc].op
                && let [(to, place)] = words[..]
                && place.fixed().is_some()
                && values.locals[to].iter().all(|it| matches!(it, Possible::Int(-64..64)))
            {
                mirrors.push((pc, to, editor.shared("what the tracked thread has loaded", true)));
            }
        }
        let record = record.map(|record| (record, editor.thread_local("whether it has marked its record", 0)));
        Self { monitor, timing, record, mirrors }
    }

    /// Lets all threads know what the tracked one has loaded and not yet announced. Call it before
    /// any other edit of those loads.
    pub(super) fn mirror_loads(&self, editor: &mut Editor) {
        for &(pc, to, mirror) in &self.mirrors {
            editor.replace(pc, |editor, op| {
                let plain = editor.add_own(op.clone());
                let mirrored = editor.atomically(|editor| editor.followed_by(op, |editor, next| editor.store(mirror, to, next)));
                editor.if_equal(self.monitor.role, 0, mirrored, plain)
            });
        }
    }

    fn clear_mirrors(&self, editor: &mut Editor, next: Pc) -> Pc {
        self.mirrors.iter().fold(next, |next, mirror| editor.store(mirror.2, NOT_LOADED, next))
    }

    /// What each call starts with.
    pub(super) fn begin(&self, editor: &mut Editor, next: Pc) -> Pc {
        let if_tracked = self.clear_mirrors(editor, next);
        let if_tracked = editor.if_equal(self.monitor.role, 0, if_tracked, next);
        self.monitor.choose_role(editor, if_tracked, next)
    }

    /// What each call ends with.
    pub(super) fn end(&self, editor: &mut Editor, next: Pc) -> Pc {
        let cleared = self.clear_mirrors(editor, next);
        let next = editor.switch(self.monitor.role, [(0, cleared)], next);
        self.mark_record(editor, next)
    }

    /// A thread marks one record at most, so that the beacon stays with it.
    pub(super) fn mark_record(&self, editor: &mut Editor, next: Pc) -> Pc {
        let Some((record, has_marked)) = self.record else {
            return next;
        };
        let (place, done) = (editor.field("its thread", record.into(), 0), editor.assign(has_marked, 1, next));
        let marks = (0..self.monitor.threads()).map(|role| (role, editor.store(place, FIRST_MARK + role, done))).collect_vec();
        let untracked = editor.store(place, 0, done);
        let mark = editor.switch(self.monitor.role, marks.into_iter().chain([(UNTRACKED, untracked)]), untracked);
        let mark = editor.if_equal(record, 0, next, mark);
        editor.if_equal(has_marked, 0, mark, next)
    }

    /// Puts the events that need a fence after each of the `body`'s. If `awaits_exit` is 1 at its last
    /// one, the call's return is heard there.
    pub(super) fn hear_at_fences(&mut self, editor: &mut Editor, body: &[Pc], awaits_exit: Local) {
        let points = body.iter().copied().filter(|&pc| is_fence_point(&editor.program.code[pc], self.timing)).collect_vec();
        let is_last = |program: &Program, pc: Pc| {
            let later = program.reverse_postorder(program.code[pc].op.successors());
            points.iter().all(|other| *other == pc || !later.contains(other))
        };
        for (pc, is_last) in points.iter().map(|&pc| (pc, is_last(editor.program, pc))).collect_vec() {
            editor.after(pc, |editor, mut next| {
                if is_last {
                    let done = editor.assign(awaits_exit, 0, next);
                    let exit = self.monitor.event(editor, (EventKind::Exit, true), &[], done);
                    next = editor.if_equal(awaits_exit, 1, exit, next);
                }
                self.monitor.fence(editor, next)
            });
        }
    }

    /// Hears the return of a call, unless a fence has.
    pub(super) fn hear_exit(&mut self, editor: &mut Editor, awaits_exit: Local, next: Pc) -> Pc {
        let done = editor.assign(awaits_exit, 0, next);
        let exit = self.monitor.event(editor, (EventKind::Exit, false), &[], done);
        editor.if_equal(awaits_exit, 1, exit, next)
    }
}

/// The client's side of one function.
struct Client<'a, 'b> {
    threads: &'b mut Threads<'a>,
    scheme: &'a Scheme,
    slots: i64,
    /// Whether the thread has joined, if it must.
    has_joined: Option<Local>,
    /// For each pair of calls that nest, how many sections are open.
    depths: Vec<Local>,
    awaits_exit: Local,
    /// The address for which a call that waits stands in as a retire and a free.
    awaited: Local,
}

impl Client<'_, '_> {
    fn invocation(&mut self, editor: &mut Editor, call: CallId, arguments: &[Operand], next: Pc) -> Pc {
        let (monitor, mut heard) = (&mut self.threads.monitor, editor.assign(self.awaits_exit, 1, next));
        if self.scheme.waits.contains(&call) {
            let retire = monitor.retire(editor, self.awaited.into(), heard);
            heard = Monitor::any_address(editor, self.awaited, retire);
        }
        let heard = match call {
            RETIRE => monitor.retire(editor, arguments[0], heard),
            _ => monitor.event(editor, (EventKind::Call(call), false), arguments, heard),
        };
        let Some((&(opens, _), &depth)) = std::iter::zip(&self.scheme.nests, &self.depths).find(|it| [it.0.0, it.0.1].contains(&call)) else {
            return heard;
        };
        let count = |editor: &mut Editor, by: i64, next: Pc| {
            editor.add(Op::Compute { to: depth, op: Arithmetic::Add, word: Word::LONG, left: depth.into(), right: by.into(), next })
        };
        if call == opens {
            let (outermost, inner) = (editor.assign(depth, 1, heard), count(editor, 1, next));
            return editor.if_equal(depth, 0, outermost, inner);
        }
        let (outermost, inner, block) = (editor.assign(depth, 0, heard), count(editor, -1, next), editor.add(Op::Block));
        editor.switch(depth, [(0, block), (1, outermost)], inner)
    }

    fn call(&mut self, editor: &mut Editor, index: usize, has_headers: bool) {
        let (body, operation) = (editor.body(index), &mut editor.program.operations[index]);
        let (role, event, parameters) = (operation.role, operation.role.event(self.scheme), operation.parameters.clone());
        operation.parameters.retain(|it| !matches!(it.argument, Argument::Address | Argument::Slot));
        let passed = parameters.iter().filter(|it| matches!(it.argument, Argument::Address | Argument::Slot)).collect_vec();

        self.threads.hear_at_fences(editor, &body, self.awaits_exit);
        editor.epilogue(index, |editor, next| {
            let mut next = self.threads.end(editor, next);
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
                next = self.threads.monitor.part(editor, next);
            }
            if let Some(call) = event {
                next = self.invocation(editor, call, &passed.iter().map(|it| it.local.into()).collect_vec(), next);
            }
            next = editor.assign(self.awaits_exit, 0, next);
            for parameter in &passed {
                next = match parameter.argument {
                    Argument::Slot => editor.add(Op::Arbitrary { to: parameter.local, low: 0, high: self.slots - 1, next }),
                    _ if event == Some(RETIRE) => Monitor::any_address(editor, parameter.local, next),
                    _ => {
                        let choices = [editor.assign(parameter.local, 0, next), Monitor::any_address(editor, parameter.local, next)];
                        editor.choose(choices)
                    }
                };
            }
            next = self.threads.begin(editor, next);
            let Some(has_joined) = self.has_joined else {
                return next;
            };
            let (joined, block) = (editor.assign(has_joined, 1, next), editor.add(Op::Block));
            editor.if_equal(has_joined, i64::from(role != Role::Join), joined, block)
        });
    }
}

/// Puts the monitor's free before each of these instructions that deletes.
pub(super) fn hear_frees(editor: &mut Editor, monitor: &mut Monitor, code: impl IntoIterator<Item = Pc>) {
    for pc in code {
        if let Op::Delete { pointer, .. } = editor.program.code[pc].op {
            editor.before(pc, |editor, next| monitor.free(editor, pointer, next));
        }
    }
}

/// Gives an implementation its client, and checks one valuation, or else only the base observer.
pub(in crate::proof) fn with_client(mut reduced: Reduced, problem: Problem, valuation: Option<&Valuation>, timing: Timing) -> Reduced {
    let Reduced { program, hints, .. } = &mut reduced;
    let has_headers = addresses::are_accessed(program);
    let announces = |role: Role| matches!(role, Role::Declared(call) if call != RETIRE);
    let announcing = program.reverse_postorder(program.operations.iter().filter(|it| announces(it.role)).map(|it| it.entry));
    let (own, has_join) = (program.code.indices(), program.has(Role::Join));
    let mut editor = Editor::new(program);
    let mut threads = Threads::new((&mut editor, hints), (problem, valuation), timing, &announcing);
    hints.identity = has_headers.then(|| addresses::identity(&mut editor, Operand::NULL).offset);
    threads.mirror_loads(&mut editor);
    hear_frees(&mut editor, &mut threads.monitor, own);
    let mut client = Client {
        threads: &mut threads,
        scheme: problem.scheme,
        slots: problem.options.slots as i64,
        has_joined: has_join.then(|| editor.thread_local("whether it has joined", 0)),
        depths: problem.scheme.nests.iter().map(|_| editor.thread_local("its open sections", 0)).collect(),
        awaits_exit: editor.local(""),
        awaited: editor.local(""),
    };
    for index in 0..editor.program.operations.len() {
        client.call(&mut editor, index, has_headers);
    }
    addresses::replace_lists(&mut editor, hints);
    reduced
}
