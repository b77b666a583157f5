//! The search allows an outcome just if some graph with that outcome meets the axioms.

use std::fmt::Write;

use fastrand::Rng;
use itertools::Itertools;

use super::axioms::{Deed, Event, Graph};
use crate::explore::tests::litmus;
use crate::ir::Order;
use crate::spec::Memory;

/// A store of a value of its own, a load of such a value or of zero, or a fence.
#[derive(Clone, Copy)]
struct Step {
    thread: usize,
    kind: char,
    place: usize,
    value: usize,
    order: (Order, &'static str),
}

fn random_steps(random: &mut Rng) -> Vec<Step> {
    let mut steps = Vec::new();
    let threads = random.usize(2..4);
    for thread in (0..threads).flat_map(|it| vec![it; 5 - threads]) {
        let kind = random.choice(['W', 'W', 'W', 'R', 'R', 'R', 'F']).unwrap();
        let order = match (kind, random.bool()) {
            ('W', true) => (Order::Release, "rel"),
            ('R', true) => (Order::Acquire, "acq"),
            ('F', true) => (Order::SeqCst, "sc"),
            ('F', false) => (Order::AcqRel, "ar"),
            _ => (Order::Relaxed, "rlx"),
        };
        let (place, value) = (random.usize(..2), steps.len() + 1);
        steps.push(Step {
            thread,
            kind,
            place,
            value,
            order,
        });
    }
    for index in (0..steps.len())
        .filter(|&it| steps[it].kind == 'R')
        .collect_vec()
    {
        let stores = steps
            .iter()
            .filter(|it| it.kind == 'W' && it.place == steps[index].place);
        steps[index].value = random
            .choice(stores.map(|it| it.value).chain([0]).collect_vec())
            .unwrap();
    }
    steps
}

fn text(steps: &[Step]) -> String {
    let mut text = String::new();
    for (index, it) in steps.iter().enumerate() {
        text += if index > 0 && steps[index - 1].thread != it.thread {
            " | "
        } else {
            " "
        };
        let _ = match it.kind {
            'F' => write!(text, "F.{}", it.order.1),
            kind => write!(
                text,
                "{kind}{}{}.{}",
                ['x', 'y'][it.place],
                it.value,
                it.order.1
            ),
        };
    }
    text
}

fn axioms_allow(steps: &[Step], memory: Memory) -> bool {
    let (mut pending, mut run) = (steps.to_vec(), Vec::<Step>::new());
    let source = |run: &[Step], read: &Step| {
        run.iter()
            .position(|it| it.kind == 'W' && it.value == read.value)
    };
    while !pending.is_empty() {
        let is_ready = |&at: &usize| {
            let it = &pending[at];
            (at == 0 || pending[at - 1].thread != it.thread)
                && (it.kind != 'R' || it.value == 0 || source(&run, it).is_some())
        };
        match (0..pending.len()).find(is_ready) {
            Some(ready) => run.push(pending.remove(ready)),
            None => return false,
        }
    }
    let event = |it: &Step| Event {
        thread: Some(it.thread),
        deed: match it.kind {
            'W' => Deed::Write(((it.place, 0), 0), None),
            'R' => Deed::Read(((it.place, 0), 0), source(&run, it)),
            _ => Deed::Fence,
        },
        order: it.order.0,
        is_locked: false,
        step: 0,
        span: None,
    };
    let orders = |place| {
        let stores = run
            .iter()
            .positions(|it| it.kind == 'W' && it.place == place)
            .collect_vec();
        stores
            .iter()
            .copied()
            .permutations(stores.len())
            .collect_vec()
    };
    itertools::iproduct!(orders(0), orders(1)).any(|(first, second)| {
        let graph = Graph {
            memory,
            events: run.iter().map(event).collect(),
            writes: [(((0, 0), 0), first), (((1, 0), 0), second)].into(),
            edges: Vec::new(),
        };
        graph.is_consistent(&graph.happens_before())
    })
}

#[test]
fn the_machine_and_the_axioms_allow_the_same_outcomes() {
    let mut only_c11 = 0;
    for seed in 0..600 {
        let steps = random_steps(&mut Rng::with_seed(seed));
        let test = text(&steps);
        let [tso, c11] = [Memory::Tso, Memory::C11].map(|memory| {
            let is_allowed = axioms_allow(&steps, memory);
            assert_eq!(
                litmus::run(&test, memory).is_some(),
                is_allowed,
                "{test} under {memory:?}"
            );
            is_allowed
        });
        only_c11 += usize::from(c11 && !tso);
    }
    assert!(only_c11 > 0);
}
