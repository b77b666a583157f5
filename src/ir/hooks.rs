//! Adds to a structure the calls and the interruptions that its scheme's traits stand for.

use itertools::Itertools;

use super::{Editor, Liveness, Local, Op, Operation, Pc, Program, Role, Type};
use crate::observer::{CallId, Hooks};
use crate::spec::{Codes, OTHER};

/// Call it before anything relies on what a thread-local variable holds.
pub(super) fn add(program: &mut Program, hooks: &Hooks) {
    if let Some(call) = hooks.allocates {
        announce_nodes(program, call);
    }
    if let Some(name) = &hooks.interrupts {
        interrupt(program, name);
    }
    if hooks.scans.is_some() {
        add_idle_operation(program);
    }
    if let Some(call) = hooks.starts {
        start_threads(program, call);
    }
}

fn announce_nodes(program: &mut Program, call: CallId) {
    let mut editor = Editor::new(program);
    for pc in editor.program.code.indices() {
        if let Op::New { to, allocation, .. } = editor.program.code[pc].op
            && !allocation.automatic
        {
            editor.after(pc, |editor, next| editor.call(call, vec![to.into()], next));
        }
    }
}

fn start_threads(program: &mut Program, call: CallId) {
    let mut editor = Editor::new(program);
    let has_started = editor.thread_local("", 0);
    for operation in 0..editor.program.operations.len() {
        editor.prologue(operation, |editor, next| {
            let started = editor.assign(has_started, 1, next);
            let start = editor.call(call, Vec::new(), started);
            editor.if_equal(has_started, 0, start, next)
        });
    }
}

/// A thread can be scanned between its calls too.
fn add_idle_operation(program: &mut Program) {
    let (span, entry) = (
        program.code[program.init].span,
        Editor::new(program).add(Op::Return {
            code: None,
            value: None,
        }),
    );
    program.operations.push(Operation {
        name: "idle".to_owned(),
        role: Role::Method(&OTHER),
        parameters: Vec::new(),
        codes: Codes::Silent,
        groups: 0,
        entry,
        span,
    });
}

/// The instructions of the operation before which other threads may act, or that pass the test.
fn pauses(editor: &Editor, operation: usize, test: impl Fn(&Op) -> bool) -> Vec<Pc> {
    let code = &editor.program.code;
    let is_pause = |&pc: &Pc| match &code[pc].op {
        Op::Goto { next } => code[*next].atomic,
        Op::Invoke { .. } | Op::New { .. } | Op::Delete { .. } => true,
        Op::Return { .. } | Op::Block => true,
        op => !op.places().is_empty() || test(op),
    };
    let outside_blocks = editor
        .body(operation)
        .into_iter()
        .filter(|&pc| !code[pc].atomic);
    let (pauses, local): (Vec<Pc>, Vec<Pc>) = outside_blocks.partition(is_pause);
    // A thread may stay for ever in a loop that has no such instruction.
    let loops = editor.program.loops_among(local.into_iter());
    pauses.into_iter().chain(loops.concat()).collect()
}

/// The function is an operation, so that it also runs between calls.
fn interrupt(program: &mut Program, name: &str) {
    let mut editor = Editor::new(program);
    let Some(handler) = editor
        .program
        .operations
        .iter()
        .position(|it| it.name == name)
    else {
        let condition =
            format!("no `{name}` interrupts a thread, so the scheme may free less than it would");
        return editor.program.conditions.push(condition);
    };
    if !editor.program.operations[handler].parameters.is_empty() {
        let message = format!("`{name}` interrupts a thread, so it can have no parameters");
        return editor.prologue(handler, |editor, _| editor.add(Op::unsupported(message)));
    }
    let locals = editor.program.locals.clone();
    let uses_thread_local = |op: &Op| {
        let mut used = op.reads().into_iter().chain(op.overwrites(1));
        used.any(|it: Local| locals[it].initial.is_some())
    };
    for operation in (0..editor.program.operations.len()).filter(|&it| it != handler) {
        for pc in pauses(&editor, operation, uses_thread_local) {
            editor.before(pc, |editor, next| {
                // After the handler comes the same choice again.
                let run = editor.inline(handler, pc);
                editor.choose([run, next])
            });
        }
    }
}

/// Call it once the program is tidy, when each pointer that a thread holds is in a local.
pub(super) fn add_scans(program: &mut Program, (mark, done): (CallId, CallId)) {
    // Tidying has replaced such an address by the pointer to its node, as a compiler may.
    let condition = "a scan finds a node of which a thread holds only the address of a field";
    program.conditions.push(condition.to_owned());
    let liveness = Liveness::new(program);
    let mut editor = Editor::new(program);
    for operation in 0..editor.program.operations.len() {
        for pc in pauses(&editor, operation, |_| false) {
            let is_pointer = |it: &Local| editor.program.locals[*it].ty == Type::Pointer;
            let held = liveness.at(pc).filter(is_pointer).collect_vec();
            editor.before(pc, |editor, next| {
                let scan = editor.atomically(|editor| {
                    let end = editor.call(done, Vec::new(), next);
                    held.iter()
                        .fold(end, |next, &it| editor.call(mark, vec![it.into()], next))
                });
                editor.choose([scan, next])
            });
        }
    }
}
