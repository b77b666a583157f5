//! Programs in, and counterexamples or their absence out.

/// The text of a file in `tests`.
macro_rules! case {
    ($path:literal) => {
        include_str!(concat!("../../../tests/", $path))
    };
}

mod c;
pub(super) mod litmus;
mod progress;
mod reductions;
mod schemes;
mod traces;
mod weak;

use super::{Finding, Hunt, within};
use crate::driver::Job;
use crate::front::Mode;
use crate::ir::{Options, Problem, Program};
use crate::limits::Limits;
use crate::observer::Scheme;
use crate::source::Sources;
use crate::spec::Adt;
use crate::testing::{Texts, try_load, try_load_job};
use crate::verdict::{Bound, Kind, Trace};

/// Enough for every counterexample of these tests.
const WORK: u64 = 1_000_000;

/// The usual includes, and short names for accesses with an order.
const PRELUDE: &str = "#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include \"tmr.h\"
#define LOAD(place, order) atomic_load_explicit(&(place), memory_order_##order)
#define STORE(place, value, order) atomic_store_explicit(&(place), value, memory_order_##order)
#define SWAP(place, old, new, order) \\
    atomic_compare_exchange_strong_explicit(&(place), &(old), new, memory_order_##order, memory_order_relaxed)
#define FENCE atomic_thread_fence(memory_order_seq_cst)
";

struct Case {
    sources: Sources,
    program: Program,
    scheme: Scheme,
    options: Options,
}

impl Case {
    fn load(source: &str, scheme: &str, mode: Mode) -> Self {
        let (sources, program, scheme) =
            try_load(source, scheme, mode).unwrap_or_else(|error| panic!("{error}"));
        let slots = if mode == Mode::Implementation { 2 } else { 0 };
        let options = Options {
            slots,
            ..Options::default()
        };
        Self {
            sources,
            program,
            scheme,
            options,
        }
    }

    /// A C file, after the [`PRELUDE`].
    fn try_c(source: &str, scheme: &str, mode: Mode) -> Result<Self, String> {
        let job = Job {
            scheme: Some(scheme.into()),
            ..Job::new("test.c".into(), mode)
        };
        let (sources, program, scheme) =
            try_load_job(&job, &Texts(&[("test.c", &format!("{PRELUDE}{source}"))]))?;
        let slots = usize::from(mode == Mode::Implementation);
        let options = Options {
            slots,
            ..Options::default()
        };
        Ok(Self {
            sources,
            program,
            scheme,
            options,
        })
    }

    fn c(source: &str, scheme: &str, adt: Option<Adt>) -> Self {
        Self::try_c(source, scheme, Mode::Structure { adt })
            .unwrap_or_else(|error| panic!("{error}"))
    }

    fn structure(source: &str, scheme: &str) -> Self {
        Self::load(source, scheme, Mode::Structure { adt: None })
    }

    /// One of which only safety is checked.
    fn plain(source: &str, scheme: &str) -> Self {
        Self::load(
            source,
            scheme,
            Mode::Structure {
                adt: Some(Adt::None),
            },
        )
    }

    fn implementation(source: &str, scheme: &str) -> Self {
        Self::load(source, scheme, Mode::Implementation)
    }

    fn with(mut self, change: impl FnOnce(&mut Options)) -> Self {
        change(&mut self.options);
        self
    }

    fn problem(&self) -> Problem<'_> {
        Problem {
            program: &self.program,
            scheme: &self.scheme,
            options: self.options,
        }
    }

    #[track_caller]
    fn counterexample(&self) -> Box<Trace> {
        let mut hunt = Hunt::new(self.problem());
        match hunt.advance(WORK, &Limits::default()) {
            Some(Finding::Violation(trace)) => trace,
            _ => panic!("nothing is found: {:?}", hunt.searched()),
        }
    }

    /// What goes wrong within the bound, or else the first gap, if there is one.
    fn within(&self, threads: usize, calls: usize) -> Result<Option<Kind>, String> {
        match within(
            self.problem(),
            Bound::each(threads, calls),
            &Limits::default(),
        ) {
            (Some(Finding::Violation(trace)), _) => Ok(Some(trace.kind)),
            (_, searched) => searched
                .gaps
                .first()
                .map_or(Ok(None), |gap| Err(gap.message.clone())),
        }
    }

    /// The counterexample as a terminal shows it.
    fn rendered(&self) -> String {
        let text = crate::report::trace::render(&self.counterexample(), &self.sources);
        let text = anstream::adapter::strip_str(&text).to_string();
        assert!(text.lines().all(|line| line.chars().count() <= 100));
        text
    }
}
