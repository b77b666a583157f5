//! `tmr orders`: weakens one order after another, and keeps each change under which the proof closes.
//!
//! Every candidate is the whole text of the file with all changes so far, read and proved afresh.
//! So the last one that is kept is, byte for byte, what the diff makes of the file.

mod sites;

use std::io;
use std::path::Path;
use std::time::{Duration, Instant};

use self::sites::Site;
use super::load::{self, Failure};
use super::{Files, Job, Means, of_stop};
use crate::ir::{Op, Order, Program};
use crate::limits::{Limits, Stop};
use crate::source::Diagnostic;
use crate::spec::Memory;
use crate::verdict::{Edit, Kind, OrderChange, Outcome, Searched, Verdict, Weakening};

/// The outcome is that of the file as it is. If a limit ends the work, it is `unknown`, and the
/// weakening is what was proved by then.
pub(crate) fn weaken(
    job: &Job,
    files: &dyn Files,
    timeout: Option<Duration>,
    limits: &Limits,
) -> (Outcome, Weakening) {
    let start = Instant::now();
    let original = match read(job, files) {
        Ok(original) => original,
        Err(error) => {
            let outcome = Outcome {
                context: job.context(),
                verdict: Verdict::Error(error),
                time: start.elapsed(),
            };
            return (outcome, Weakening::default());
        }
    };
    let mut search = Search {
        job: Job {
            dump: false,
            ..job.clone()
        },
        files,
        limits,
        sites: sites::find(&original),
        orders: Vec::new(),
        original,
        candidates: 0,
    };
    search.orders = search.sites.iter().map(|site| site.order).collect();
    let mut outcome = job.run(&search.edited(&search.orders), timeout, limits);
    if outcome.verdict.proof().is_some()
        && let Err(stop) = search.run(&outcome.context.conditions)
    {
        outcome.verdict = of_stop(stop, Searched::default());
    }
    outcome.time = start.elapsed();
    (outcome, search.into_weakening())
}

fn read(job: &Job, files: &dyn Files) -> Result<Vec<u8>, Diagnostic> {
    if !load::is_c(&job.file) {
        let error = Diagnostic::new("`tmr orders` needs a C file");
        return Err(error.with_help("a `.prog` file has no orders"));
    }
    if job.memory_model() != Memory::C11 {
        let error = Diagnostic::new("`tmr orders` needs `--memory c11`");
        return Err(
            error.with_help("under another model, orders that the compiler needs would seem idle")
        );
    }
    let path = job.path();
    let bytes = files
        .read(&path)
        .map_err(|error| load::unreadable(&path, &error))?;
    if matches!(bytes[..], [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..]) {
        let error = Diagnostic::new("the file is in UTF-16, to which no diff can be applied");
        return Err(error.with_help("save it as UTF-8"));
    }
    Ok(bytes)
}

/// The user's files, with other text in one of them, also where that is included as a header.
struct Edited<'a> {
    search: &'a Search<'a>,
    text: Vec<u8>,
}

impl Files for Edited<'_> {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        match path == self.search.job.path() {
            true => Ok(self.text.clone()),
            false => Ok(self.or_edited(path, self.search.files.read(path)?)),
        }
    }

    fn read_header(&self, path: &Path) -> io::Result<Vec<u8>> {
        Ok(self.or_edited(path, self.search.files.read_header(path)?))
    }
}

impl Edited<'_> {
    /// Many paths lead to one file, so it is known by its name and its content.
    fn or_edited(&self, path: &Path, bytes: Vec<u8>) -> Vec<u8> {
        let Search { job, original, .. } = self.search;
        match path.file_name() == job.file.file_name() && bytes == *original {
            true => self.text.clone(),
            false => bytes,
        }
    }
}

/// How often a program has each order, which shows what an edit has really done.
#[derive(Clone, Copy, Default)]
struct Census {
    by_order: [usize; Order::SeqCst as usize + 1],
    /// Exchanges whose failure is stronger than their success, which C11 forbids.
    inverted: usize,
}

impl Census {
    fn of(program: &Program) -> Self {
        let mut census = Self::default();
        for instruction in &program.code {
            let further = match instruction.op {
                Op::Fence { order, .. } => Some(order),
                Op::Cas {
                    order,
                    failure_order,
                    ..
                } => {
                    census.inverted += usize::from(failure_order > order);
                    Some(failure_order)
                }
                _ => None,
            };
            for order in instruction.op.order().into_iter().chain(further) {
                census.by_order[order as usize] += 1;
            }
        }
        census
    }

    /// How many more of that order it has than the `other`.
    fn beyond(self, other: Self, order: Order) -> usize {
        self.by_order[order as usize].saturating_sub(other.by_order[order as usize])
    }
}

struct Search<'a> {
    job: Job,
    files: &'a dyn Files,
    limits: &'a Limits,
    original: Vec<u8>,
    sites: Vec<Site>,
    /// For each site. With these, the proof closes.
    orders: Vec<Order>,
    candidates: usize,
}

impl Search<'_> {
    /// Fences go first, as they cost most. The rest goes backwards, so that the failure of an
    /// exchange is weakened before the success that must be at least as strong.
    fn run(&mut self, conditions: &[String]) -> Result<(), Stop> {
        let mut turns: Vec<usize> = (0..self.sites.len()).rev().collect();
        turns.sort_by_key(|&at| !self.sites[at].is_fence);
        let Some(mut census) = self.census(&self.orders)? else {
            return Ok(());
        };
        for at in turns {
            if let Some(weaker) = self.weaken_site(at, census, conditions)? {
                (self.orders[at], census) = weaker;
            }
        }
        Ok(())
    }

    /// The weakest order of a site that keeps the proof, with the census of that program.
    fn weaken_site(
        &mut self,
        at: usize,
        before: Census,
        conditions: &[String],
    ) -> Result<Option<(Order, Census)>, Stop> {
        let (site, mut orders, mut governed) = (&self.sites[at], self.orders.clone(), 0);
        for &order in site.weaker() {
            orders[at] = order;
            let Some(after) = self.census(&orders)? else {
                return Ok(None);
            };
            if order == Order::Relaxed {
                governed = before.beyond(after, site.order);
                // Of code that the client does not reach, a proof says nothing.
                if governed == 0 {
                    return Ok(None);
                }
                self.candidates += 1;
            }
            // An order that does not suit its access, such as `release` for a load, is read as another.
            let suits = order == Order::Relaxed || after.beyond(before, order) == governed;
            if suits && after.inverted <= before.inverted && self.is_proved(&orders, conditions)? {
                return Ok(Some((order, after)));
            }
        }
        Ok(None)
    }

    fn edited(&self, orders: &[Order]) -> Edited<'_> {
        let edits = sites::edits(&self.sites, orders);
        Edited {
            search: self,
            text: Edit::apply(&edits, &self.original, 0..self.original.len()),
        }
    }

    /// `None` if the edited file cannot be read.
    fn census(&self, orders: &[Order]) -> Result<Option<Census>, Stop> {
        let (files, mut context) = (self.edited(orders), self.job.context());
        match load::load(&self.job, &files, self.limits, &mut context) {
            Ok(loaded) => Ok(Some(Census::of(&loaded.program))),
            Err(Failure::Input(_)) => Ok(None),
            Err(Failure::Stopped(stop)) => Err(stop),
        }
    }

    /// A proof that needs a further condition is a weaker claim, and does not count.
    fn is_proved(&self, orders: &[Order], conditions: &[String]) -> Result<bool, Stop> {
        let Outcome {
            context, verdict, ..
        } = self.job.outcome(Means {
            files: &self.edited(orders),
            timeout: None,
            limits: self.limits,
            refutes: false,
            help: Default::default(),
        });
        let is_known = |condition: &String| conditions.contains(condition);
        match verdict.kind() {
            Some(Kind::Timeout) => Err(Stop::Timeout),
            Some(Kind::Memory) => Err(Stop::Memory),
            _ => Ok(verdict.proof().is_some() && context.conditions.iter().all(is_known)),
        }
    }

    fn into_weakening(self) -> Weakening {
        let changed = std::iter::zip(&self.sites, &self.orders).filter(|it| it.0.order != *it.1);
        let changes = changed.map(|(site, &order)| OrderChange {
            line: site.line,
            subject: site.subject.clone(),
            from: site.order,
            to: Some(order).filter(|&it| !site.is_fence || it != Order::Relaxed),
        });
        Weakening {
            changes: changes.collect(),
            edits: sites::edits(&self.sites, &self.orders),
            original: self.original,
            candidates: self.candidates,
        }
    }
}
