//! Whether a structure is among the clients for which an implementation is proved.
//!
//! What depends on the execution becomes a guard in the structure's code, so that its own proof
//! shows the fit. A guard that fails is `unsupported`, never an assertion: the implementation may
//! well cope with more than its proof covers.

use super::load::Loaded;
use super::slots;
use crate::ir::{
    Comparison, Constant, Instruction, Local, Object, Op, Operand, Order, Pc, PointsTo, Program,
    Region, Role, Type, Variable,
};
use crate::observer::{CallId, RETIRE, Scheme, Sort};
use crate::source::Diagnostic;

/// Where a thread stands with a scheme that declares `join` or `part`.
const NEW: i64 = 0;
const JOINED: i64 = 1;
const PARTED: i64 = 2;

/// The arguments of an instruction that are slot numbers.
fn slot_arguments(op: &Op, scheme: &Scheme) -> Vec<Operand> {
    let Op::Invoke {
        call, arguments, ..
    } = op
    else {
        return Vec::new();
    };
    let sorted = std::iter::zip(arguments, &scheme.calls[*call].parameters);
    let slots = sorted.filter(|it| *it.1 == Sort::Int);
    slots.map(|it| *it.0).collect()
}

/// How many slots to prove the implementation for: enough for each constant that the structure
/// passes, and all that the implementation has if the structure computes one.
pub(super) fn slots(structure: &Loaded, implementation: &Program) -> usize {
    let code = structure.program.code.iter();
    let passed = code.flat_map(|it| slot_arguments(&it.op, &structure.scheme));
    let needed = passed.map(|slot| match slot.number() {
        Some(number) => usize::try_from(number).map_or(1, |it| it + 1),
        None => slots::of_implementation(implementation),
    });
    needed.max().unwrap_or(1).min(slots::MOST)
}

/// What the client must do for an implementation whose `join` and `part` are no calls of the scheme.
pub(super) fn membership(implementation: &Loaded) -> Vec<String> {
    let Loaded {
        program, scheme, ..
    } = implementation;
    let duties = [
        (
            Role::Join,
            "each thread, that of `init` too, calls the implementation's `join` once, before its first SMR call",
        ),
        (
            Role::Part,
            "a thread calls the implementation's `part` only after its last operation",
        ),
    ];
    let is_left = |role: Role| program.has(role) && role.event(scheme).is_none();
    let duties = duties.into_iter().filter(|it| is_left(it.0));
    duties.map(|it| it.1.to_owned()).collect()
}

/// Leaves the structure without a proof unless its slot numbers are below `slots`, it never retires
/// NULL, and each thread's calls and accesses lie between its `join` and its `part`, if the scheme has those.
pub(super) fn guard_calls(structure: &mut Loaded, slots: usize) {
    let Loaded {
        program, scheme, ..
    } = structure;
    let (join, part) = (Role::Join.event(scheme), Role::Part.event(scheme));
    let standing = join.or(part).map(|_| {
        program.locals.push(Variable {
            name: String::new(),
            ty: Type::Int,
            initial: Some(Constant::Int(if join.is_some() { NEW } else { JOINED })),
        })
    });
    for pc in program.code.indices() {
        let original = program.code[pc].clone();
        if scheme.hooks.allocates.is_some() && matches!(original.op, Op::Delete { .. }) {
            let message =
                "the implementation is proved for nodes that only it frees, so retire this one";
            program.code[pc].op = Op::unsupported(message);
        }
        let accesses_node = original.op.places().iter().any(|it| it.fixed().is_none());
        if let Some(standing) = standing.filter(|_| part.is_some() && accesses_node) {
            let first = program.code.push(original.clone());
            let mut guards = Guards {
                first,
                program,
                original: &original,
            };
            let message = "a thread may access this node after `part`, when the implementation protects nothing";
            guards.require((Comparison::Equal, standing.into(), PARTED), false, message);
            program.code[pc].op = Op::Goto { next: guards.first };
        }
        let Op::Invoke {
            call, arguments, ..
        } = &original.op
        else {
            continue;
        };
        if scheme.hooks.allocates == Some(*call) && !original.ghost {
            program.code[pc].op = Op::unsupported(
                "the implementation is proved for one such call with each new node, which `new` makes itself",
            );
            continue;
        }
        let mut guards = Guards {
            first: program.code.push(original.clone()),
            program,
            original: &original,
        };
        if let Some(standing) = standing {
            guards.keep_membership(standing, *call, (join, part));
        }
        if *call == RETIRE {
            let message = "this may retire NULL, which the implementation is not proved for";
            guards.require((Comparison::Equal, arguments[0], 0), false, message);
        }
        for slot in slot_arguments(&original.op, scheme) {
            let last = slots as i64 - 1;
            if slot.number().is_none_or(|it| !(0..=last).contains(&it)) {
                let message = format!(
                    "the implementation is proved for the slots 0 to {last}, and this may be another; --slots sets their number"
                );
                guards.require((Comparison::Less, slot, 0), false, &message);
                guards.require((Comparison::Less, slot, last + 1), true, &message);
            }
        }
        let next = guards.first;
        program.code[pc].op = Op::Goto { next };
    }
    program.tidy();
}

/// Code that is put before a call, from its end to its start.
struct Guards<'a> {
    program: &'a mut Program,
    original: &'a Instruction,
    first: Pc,
}

impl Guards<'_> {
    fn add(&mut self, op: Op) -> Pc {
        let instruction = Instruction {
            op,
            ghost: true,
            ..*self.original
        };
        self.program.code.push(instruction)
    }

    fn require(
        &mut self,
        (test, left, right): (Comparison, Operand, i64),
        holds: bool,
        message: &str,
    ) {
        let (pass, fail) = (self.first, self.add(Op::unsupported(message)));
        let (yes, no) = if holds { (pass, fail) } else { (fail, pass) };
        self.first = self.add(Op::Branch {
            test,
            left,
            right: right.into(),
            yes,
            no,
        });
    }

    fn keep_membership(
        &mut self,
        standing: Local,
        call: CallId,
        (join, part): (Option<CallId>, Option<CallId>),
    ) {
        const OUTSIDE: &str = "a thread may make this call before `join` or after `part`, which the implementation is not proved for";
        const AGAIN: &str = "a thread may join twice, which the implementation is not proved for";
        let (before, after, message) = match Some(call) {
            call if call == join => (NEW, JOINED, AGAIN),
            call if call == part => (JOINED, PARTED, OUTSIDE),
            _ => (JOINED, JOINED, OUTSIDE),
        };
        if after != before {
            self.first = self.add(Op::Assign {
                to: standing,
                value: after.into(),
                next: self.first,
            });
        }
        self.require((Comparison::Equal, standing.into(), before), true, message);
    }
}

/// The first atomic access of an operation that is not `seq_cst`. Those of `init` precede all calls.
pub(super) fn weak_access(structure: &Program) -> Option<Diagnostic> {
    let is_weak = |order: Order| order.is_atomic() && order != Order::SeqCst;
    let entries = structure.operations.iter().map(|it| it.entry);
    let code = structure.reverse_postorder(entries).into_iter();
    let weak = code.map(|pc| &structure.code[pc]).find(|it| match it.op {
        Op::Cas { failure_order, .. } if is_weak(failure_order) => true,
        ref op => op.order().is_some_and(is_weak),
    })?;
    let message = "the implementation has seq_cst accesses in place of fences, so the structure's must be seq_cst too, and this one is not";
    let help = "make it `seq_cst`, or give the implementation a `seq_cst` fence after each announcement and before each scan";
    Some(Diagnostic::at(weak.span, message).with_help(help))
}

/// The place at which the structure leaves the implementation no room for the fields that it keeps
/// in the client's nodes. Its proof takes those to be its own.
pub(super) fn shares_fields(structure: &Program, implementation: &Program) -> Option<Diagnostic> {
    let too_large = || {
        Some(Diagnostic::new(
            "the programs are too large to tell which fields each uses",
        ))
    };
    let Some(pointers) = PointsTo::new(implementation) else {
        return too_large();
    };
    let places = implementation.code.iter().flat_map(|it| it.op.places());
    let regions = places.flat_map(|place| pointers.regions(place));
    let kept: Vec<Region> = regions
        .filter(|it| it.at.object == Object::Client)
        .collect();
    if kept.is_empty() {
        return None;
    }
    let Some(pointers) = PointsTo::new(structure) else {
        return too_large();
    };
    let passed = structure.code.iter().flat_map(|it| match &it.op {
        Op::Invoke { arguments, .. } => &arguments[..],
        _ => &[],
    });
    let help =
        "declare the implementation's fields at the same place in both files, and leave them to it";
    for node in passed.flat_map(|&it| pointers.targets(it)) {
        let (bytes, span) = match node.object {
            Object::Global(global) => (Some(structure.globals[global].bytes.into()), None),
            Object::Site(site) => match structure.code[site].op {
                Op::New { allocation, .. } => {
                    (allocation.bytes.number(), Some(structure.code[site].span))
                }
                _ => (None, None),
            },
            Object::Client => (None, None),
        };
        // From a pointer into the middle of a node, the fields could lie anywhere.
        let bytes = bytes.filter(|_| node.offset() == Some(0));
        for mut field in kept.iter().copied() {
            field.at.object = node.object;
            let end = i64::from(field.at.last) + i64::from(field.bytes);
            if field.at.first < 0 || bytes.is_none_or(|bytes| bytes < end) {
                let message =
                    "a node may have no room for a field that the implementation keeps in it";
                return Some(Diagnostic {
                    span,
                    ..Diagnostic::new(message).with_help(help)
                });
            }
            let touches = |it: &&Instruction| {
                let mut regions = it
                    .op
                    .places()
                    .into_iter()
                    .flat_map(|it| pointers.regions(it));
                regions.any(|it| it.overlaps(field))
            };
            if let Some(access) = structure.code.iter().find(touches) {
                let message =
                    "the implementation keeps a field of its own in these bytes of the node";
                return Some(Diagnostic::at(access.span, message).with_help(help));
            }
        }
    }
    None
}
