//! The classic shapes of weak memory, with the outcomes that the RC11 and x86-TSO papers give.
//!
//! A test is its threads, split by `|`. `Wx1` stores 1 to `x`, `Rx1` is a load that must yield 1,
//! `Ux1` an increment that must find 1, and `F` a fence. An order follows a dot; relaxed is the default.

use crate::explore::{Finding, within};
use crate::ir::{
    Arithmetic, Builder, Comparison, Global, GlobalId, Local, Op, Options, Order, Place, Problem,
    Program, Role, Subject, Type, Word,
};
use crate::limits::Limits;
use crate::source::{Sources, Span};
use crate::spec::{Adt, Codes, Memory, OTHER};
use crate::verdict::{Bound, Kind, Trace};

struct Writer {
    builder: Builder,
    span: Span,
}

impl Writer {
    fn global(&mut self, name: &str) -> GlobalId {
        let known = self
            .builder
            .program()
            .globals
            .position(|it| it.name == name);
        known.unwrap_or_else(|| {
            let cell = crate::ir::Cell {
                name: String::new(),
                offset: 0,
                ty: Type::Int,
                member: None,
            };
            let layout = self.builder.add_layout("long", 8, vec![cell]);
            self.builder.add_global(Global {
                name: name.to_owned(),
                bytes: 8,
                layout,
                initial: Vec::new(),
                zeroed: true,
            })
        })
    }

    fn increment(&mut self, name: &str, order: Order) -> Local {
        let (old, place) = (
            self.builder.temporary(Type::Int),
            Place::global(self.global(name), Word::LONG),
        );
        let op = Some(Arithmetic::Add);
        self.builder.emit(self.span, |next| Op::Update {
            old,
            place,
            op,
            operand: 1.into(),
            order,
            next,
        });
        old
    }

    /// Goes on unless the local has the value, or unless it has not.
    fn test(&mut self, local: Local, value: i64, if_equal: Option<Op>) {
        let (on, off) = (self.builder.label(), self.builder.label());
        let (yes, no) = if if_equal.is_some() {
            (off, on)
        } else {
            (on, off)
        };
        self.builder.branch(
            self.span,
            Comparison::Equal,
            (local.into(), value.into()),
            yes,
            no,
        );
        self.builder.place(self.span, off);
        self.builder.end(self.span, if_equal.unwrap_or(Op::Block));
        self.builder.place(self.span, on);
    }

    fn step(&mut self, text: &str) {
        let (deed, order) = text.split_once('.').unwrap_or((text, "rlx"));
        let order = match order {
            "na" => Order::Plain,
            "rlx" => Order::Relaxed,
            "acq" => Order::Acquire,
            "rel" => Order::Release,
            "ar" => Order::AcqRel,
            _ => Order::SeqCst,
        };
        self.span.start += 1;
        if deed == "F" {
            return self
                .builder
                .emit(self.span, |next| Op::Fence { order, next });
        }
        let (name, value) = (&deed[1..2], deed[2..].parse::<i64>().unwrap());
        let (place, to) = (
            Place::global(self.global(name), Word::LONG),
            self.builder.temporary(Type::Int),
        );
        let found = match &deed[..1] {
            "W" => {
                return self.builder.emit(self.span, |next| {
                    Op::store(place, value.into(), order, next)
                });
            }
            "U" => self.increment(name, order),
            _ => {
                self.builder
                    .emit(self.span, |next| Op::load(to, place, order, next));
                to
            }
        };
        self.test(found, value, None);
    }
}

/// Each thread is an operation that runs once. The last to get through fails an assertion.
fn program(test: &str) -> Program {
    let file = Sources::default().add("litmus", b"").unwrap();
    let span = Span {
        file,
        start: 0,
        end: 0,
    };
    let mut writer = Writer {
        builder: Builder::new(Subject::Structure(Adt::None), span),
        span,
    };
    for (index, thread) in test.split('|').enumerate() {
        let name = format!("thread{index}");
        writer.builder.begin_operation(
            &name,
            Role::Method(&OTHER),
            Vec::new(),
            Codes::Silent,
            span,
        );
        let runs = writer.increment(&name, Order::Relaxed);
        writer.test(runs, 0, None);
        thread.split_whitespace().for_each(|it| writer.step(it));
        let (done, message) = (
            writer.increment("done", Order::Relaxed),
            "the outcome".to_owned(),
        );
        writer.test(
            done,
            test.matches('|').count() as i64,
            Some(Op::Fail { message }),
        );
        writer.builder.ret(span, None, None);
    }
    writer.builder.finish()
}

/// The replayed execution with the outcome, or with a race.
pub(in crate::explore) fn run(test: &str, memory: Memory) -> Option<Box<Trace>> {
    let (program, scheme) = (program(test), crate::observer::builtin("gc").unwrap());
    let options = Options {
        memory,
        ..Options::default()
    };
    let problem = Problem {
        program: &program,
        scheme: &scheme,
        options,
    };
    match within(
        problem,
        Bound::each(program.operations.len(), 1),
        &Limits::default(),
    ) {
        (Some(Finding::Violation(trace)), _) => Some(trace),
        (_, searched) => {
            assert_eq!(searched.gaps, [], "{test}");
            None
        }
    }
}

#[track_caller]
fn check(test: &str, weakest_to_forbid: Option<Memory>) {
    for memory in [Memory::Sc, Memory::Tso, Memory::C11] {
        let expected = (Some(memory) > weakest_to_forbid).then_some(Kind::Assertion);
        assert_eq!(
            run(test, memory).map(|it| it.kind),
            expected,
            "{test} under {memory:?}"
        );
    }
}

const ONLY_SC_FORBIDS: Option<Memory> = Some(Memory::Sc);
const ONLY_C11_ALLOWS: Option<Memory> = Some(Memory::Tso);
const ALL_FORBID: Option<Memory> = Some(Memory::C11);

#[test]
fn message_passing() {
    check("Wx1 Wy1 | Ry1 Rx1", None);
    check("Wx1 Wy1 | Ry1 Rx0", ONLY_C11_ALLOWS);
    check("Wx1 Wy1.rel | Ry1 Rx0", ONLY_C11_ALLOWS);
    check("Wx1 Wy1.rel | Ry1.acq Rx0", ALL_FORBID);
    check("Wx1 F.rel Wy1 | Ry1 F.acq Rx0", ALL_FORBID);
    check("Wx1 F.rel Wy1 | F.acq Ry1 Rx0", ONLY_C11_ALLOWS);
}

#[test]
fn store_buffering() {
    check("Wx1.rel Ry0.acq | Wy1.rel Rx0.acq", ONLY_SC_FORBIDS);
    check("Wx1 F.ar Ry0 | Wy1 F.ar Rx0", ONLY_SC_FORBIDS);
    check("Wx1 F.sc Ry0 | Wy1 Rx0", ONLY_SC_FORBIDS);
    check("Wx1 Rx1 Ry0 | Wy1 Ry1 Rx0", ONLY_SC_FORBIDS);
    check("Ux0 Ry0 | Uy0 Rx0", ONLY_C11_ALLOWS);
    check("Wx1.sc Ry0.acq | Wy1.sc Rx0.acq", ONLY_C11_ALLOWS);
    check("Wx1.sc Ry0.sc | Wy1.sc Rx0.sc", ALL_FORBID);
    check("Wx1 F.sc Ry0 | Wy1 F.sc Rx0", ALL_FORBID);
    check("Wx1 F.sc Ry0 | Wy1.sc Rx0.sc", ALL_FORBID);
}

#[test]
fn load_buffering_would_come_out_of_thin_air() {
    check("Rx1 Wy1 | Ry1 Wx1", ALL_FORBID);
}

#[test]
fn independent_reads_of_independent_writes() {
    check(
        "Wx1.rel | Wy1.rel | Rx1.acq Ry0.acq | Ry1.acq Rx0.acq",
        ONLY_C11_ALLOWS,
    );
    check(
        "Wx1.sc | Wy1.sc | Rx1.sc Ry0.sc | Ry1.sc Rx0.sc",
        ALL_FORBID,
    );
    check("Wx1 | Wy1 | Rx1 F.sc Ry0 | Ry1 F.sc Rx0", ALL_FORBID);
}

#[test]
fn coherence() {
    check("Wx1 Wx2 | Rx2 Rx1", ALL_FORBID);
    check("Wx1 Rx2 | Wx2 Rx1", ALL_FORBID);
    check("Wx1 | Rx1 Wy1.rel | Ry1.acq Rx0", ALL_FORBID);
    check("Ux0 | Ux0", ALL_FORBID);
    // Two pairs of stores, each ordered against its thread's program order.
    check("Wx1 Wy2 Ry1 | Wy1 Wx2 Rx1", ONLY_C11_ALLOWS);
}

#[test]
fn release_sequences() {
    check("Wx1 Wy1.rel | Uy1 | Ry2.acq Rx0", ALL_FORBID);
    check("Wx1 Wy1.rel Wy2 | Ry2.acq Rx0", ALL_FORBID);
    check("Wx1 Wy1.rel | Ry1 Wy2 | Ry2.acq Rx0", ONLY_C11_ALLOWS);
}

#[test]
fn plain_accesses_race_unless_they_are_published() {
    let kind = |test, memory| run(test, memory).map(|it| it.kind);
    assert_eq!(
        kind("Wx1.na Wy1 | Ry1.acq Rx0.na", Memory::C11),
        Some(Kind::DataRace)
    );
    assert_eq!(kind("Wx1.na Wy1 | Ry1.acq Rx0.na", Memory::Tso), None);
    assert_eq!(kind("Wx1.na Wy1.rel | Ry1.acq Rx0.na", Memory::C11), None);
    assert_eq!(
        kind("Rx0.na Wy1 | Ry1 Wx1 Rz1", Memory::C11),
        Some(Kind::DataRace)
    );
}

#[test]
fn a_trace_names_the_missed_store_and_the_weakest_change() {
    let trace = run("Wx1 Wy1.rel | Ry1 Rx0", Memory::C11).unwrap();
    let stale: Vec<_> = trace
        .steps
        .iter()
        .filter_map(|it| Some((&*it.text, &*trace.steps[it.missed?].text)))
        .collect();
    assert_eq!(stale, [("reads x: 0", "writes x = 1")]);
    assert!(
        trace.advice[0].contains("relaxed load of y") && trace.advice[0].ends_with(" acquire."),
        "{:?}",
        trace.advice
    );
    let trace = run("Wx1 F.sc Ry0 | Wy1 Rx0", Memory::Tso).unwrap();
    assert!(
        trace.advice[0].contains("relaxed store to y") && trace.advice[0].ends_with(" seq_cst."),
        "{:?}",
        trace.advice
    );
}
