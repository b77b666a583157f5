//! Tables 1 and 2 of Meyer and Wolff (POPL 2019): their rows, and the figures printed there.

use super::{Job, Task};
use crate::front::Mode;
use crate::verdict::Reuse;

/// Where the paper's figures were measured.
pub(crate) const MACHINE: &str = "an Intel Xeon X5650 at 2.67 GHz";

#[derive(Debug)]
pub(crate) struct Row {
    /// Among the embedded examples.
    file: &'static str,
    scheme: &'static str,
    pub(crate) figures: Figures,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Figures {
    /// 1 for data structures, 2 for implementations.
    pub(crate) table: u8,
    /// The answer of the paper's tool.
    pub(crate) answer: &'static str,
    pub(crate) seconds: f64,
    pub(crate) states: Option<u64>,
    pub(crate) abas: Option<u64>,
    pub(crate) aba_seconds: Option<f64>,
}

impl Row {
    pub(crate) fn job(&self) -> Job {
        let (mode, reuse) = match self.figures.table {
            1 => (Mode::Structure { adt: None }, Some(Reuse::One)),
            _ => (Mode::Implementation, None),
        };
        Job {
            scheme: Some(self.scheme.into()),
            task: Task::Prove(reuse),
            ..Job::new(self.file.into(), mode)
        }
    }
}

/// A row of Table 1, from its time, states, ABAs and ABA time.
const fn structure(
    file: &'static str,
    scheme: &'static str,
    answer: &'static str,
    (seconds, states, abas, aba_seconds): (f64, u64, u64, f64),
) -> Row {
    let mut row = bare(1, file, scheme, answer, seconds);
    row.figures.states = Some(states);
    row.figures.abas = Some(abas);
    row.figures.aba_seconds = Some(aba_seconds);
    row
}

const fn implementation(file: &'static str, spec: &'static str, seconds: f64, states: u64) -> Row {
    let mut row = bare(2, file, spec, YES, seconds);
    row.figures.states = Some(states);
    row
}

const fn bare(
    table: u8,
    file: &'static str,
    scheme: &'static str,
    answer: &'static str,
    seconds: f64,
) -> Row {
    let figures = Figures {
        table,
        answer,
        seconds,
        states: None,
        abas: None,
        aba_seconds: None,
    };
    Row {
        file,
        scheme,
        figures,
    }
}

const YES: &str = "yes";
const HINTED: &str = "with a hint";

#[rustfmt::skip]
pub(crate) const ROWS: [Row; 16] = [
    structure("coarse_stack.prog",   "gc",   YES,    (0.44,   300,    0,     0.0)),
    structure("coarse_stack.prog",   "none", YES,    (0.5,    300,    0,     0.0)),
    structure("coarse_queue.prog",   "gc",   YES,    (1.7,    300,    0,     0.0)),
    structure("coarse_queue.prog",   "none", YES,    (1.7,    300,    0,     0.0)),
    structure("treiber_gc.prog",     "gc",   YES,    (3.2,    806,    0,     0.0)),
    structure("treiber_ebr.prog",    "ebr",  YES,    (16.0,   1_822,  0,     0.0)),
    structure("treiber_hp.prog",     "hp",   YES,    (19.0,   2_606,  186,   0.06)),
    bare(1, "treiber_opt_hp.prog",   "hp",   "false alarm", 0.8),
    structure("ms_queue_gc.prog",    "gc",   YES,    (414.0,  2_202,  0,     0.0)),
    structure("ms_queue_ebr.prog",   "ebr",  YES,    (2630.0, 7_613,  0,     0.0)),
    structure("ms_queue_hp.prog",    "hp",   YES,    (7075.0, 19_028, 536,   0.9)),
    structure("dglm_queue_gc.prog",  "gc",   HINTED, (714.0,  9_934,  0,     0.0)),
    structure("dglm_queue_ebr.prog", "ebr",  HINTED, (3754.0, 27_132, 0,     0.0)),
    structure("dglm_queue_hp.prog",  "hp",   HINTED, (7010.0, 41_753, 2_824, 26.0)),
    implementation("hp_impl.prog",   "hp",   1.5,  5_437),
    implementation("ebr_impl.prog",  "ebr",  11.2, 11_528),
];
