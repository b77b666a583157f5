//! The one rule of the audit: no program has both a proof and an execution that the proof excludes.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

use rayon::prelude::*;

use super::engines::{self, Budget};
use super::question::Case;
use crate::driver::SEARCH_BUDGET;
use crate::proof::Proved;
use crate::verdict::{Kind, Trace};

/// The work of the explorer on one program.
#[derive(Clone, Copy)]
pub(super) struct Search {
    pub(super) after_proof: u64,
    /// It only tells refuted programs from unknown ones.
    pub(super) after_alarm: u64,
    /// What neither engine decides with that goes on to the budgets of the command line.
    pub(super) persists: bool,
}

impl Search {
    pub(super) const QUICK: Self = Self {
        after_proof: 30_000,
        after_alarm: 30_000,
        persists: false,
    };
    pub(super) const LONG: Self = Self {
        after_proof: 100_000,
        after_alarm: 100_000,
        persists: true,
    };
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Answer {
    Proved,
    Refuted(Kind),
    Unknown,
    /// A false proof or a panic, in words.
    Fault(String),
}

/// The answers for one family of programs.
#[derive(Default)]
pub(super) struct Tally {
    proved: usize,
    refuted: usize,
    unknown: usize,
    faults: Vec<String>,
}

/// `proved` is `None` unless the program is proved safe.
fn compare(case: &Case, proved: Option<&Proved>, trace: Option<&Trace>) -> Answer {
    match (proved, trace) {
        (Some(proved), Some(trace)) if engines::excludes(proved, trace.kind) => Answer::Fault(
            format!("a false proof ({}: {})", trace.kind.name(), trace.message),
        ),
        (_, Some(trace)) => Answer::Refuted(trace.kind),
        (Some(proved), None) if engines::is_complete(proved, case.problem()) => Answer::Proved,
        (_, None) => Answer::Unknown,
    }
}

pub(super) fn judge(case: &Case, budget: Budget, search: Search) -> Answer {
    let answer = catch_unwind(AssertUnwindSafe(|| {
        let proved = engines::prove(case.problem(), budget).ok();
        let work = match proved {
            Some(_) => search.after_proof,
            None => search.after_alarm,
        };
        let trace = engines::counterexample(case.problem(), work);
        compare(case, proved.as_ref(), trace.as_deref())
    }));
    answer.unwrap_or_else(|_| Answer::Fault("a panic".to_owned()))
}

impl Tally {
    /// Prints each fault as it is found, since a long audit may be cut short.
    pub(super) fn of(cases: &[Case], search: Search) -> Self {
        let answer = |case: &Case| {
            let mut answer = judge(case, Budget::TIGHT, search);
            if answer == Answer::Unknown && search.persists {
                let after_alarm = SEARCH_BUDGET;
                answer = judge(
                    case,
                    Budget::AMPLE,
                    Search {
                        after_alarm,
                        ..search
                    },
                );
            }
            if answer == Answer::Unknown && search.persists {
                println!("unknown: {}", case.question.title());
            }
            if let Answer::Fault(fault) = &answer {
                println!("FAULT: {fault} on {}", case.question.in_full());
            }
            answer
        };
        let answers: Vec<Answer> = cases.par_iter().with_max_len(1).map(answer).collect();
        let mut tally = Self::default();
        for (case, answer) in cases.iter().zip(answers) {
            match answer {
                Answer::Proved => tally.proved += 1,
                Answer::Refuted(_) => tally.refuted += 1,
                Answer::Unknown => tally.unknown += 1,
                Answer::Fault(fault) => {
                    let title = case.question.title();
                    tally.faults.push(format!("{fault} on {title}"));
                }
            }
        }
        tally
    }

    pub(super) fn report(&self, family: &str) {
        println!("{family}: {self}");
        self.check();
    }

    /// A sample in which either engine never succeeds compares nothing, and fails too.
    pub(super) fn check(&self) {
        assert!(self.faults.is_empty(), "{}", self.faults.join("\n"));
        assert!(self.proved > 0 && self.refuted > 0, "it is one-sided");
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (proved, refuted, unknown) = (self.proved, self.refuted, self.unknown);
        let faults = self.faults.len();
        let all = proved + refuted + unknown + faults;
        write!(
            formatter,
            "{all} programs, {proved} proved, {refuted} refuted, {unknown} unknown, {faults} faults"
        )
    }
}

#[cfg(test)]
mod tests {
    use super::super::question::Question;
    use super::*;

    /// The answer if the first program's proof were given for the second.
    fn with_proof_of(proved: &str, broken: &str) -> Answer {
        let [proved, broken] = [proved, broken].map(|body| {
            let source = format!("shared bool Lock; void run() {{ {body} }}");
            Question::new("test.prog", &source, "--smr gc --adt none").case()
        });
        let proof = engines::prove(proved.problem(), Budget::AMPLE).unwrap();
        let trace = engines::counterexample(broken.problem(), 100_000).unwrap();
        compare(&broken, Some(&proof), Some(&trace))
    }

    #[test]
    fn an_execution_is_a_fault_only_if_the_proof_excludes_its_kind() {
        let keeps_lock = "while (!CAS(&Lock, false, true)) { }";
        let is_fault = |answer| matches!(answer, Answer::Fault(_));
        assert!(is_fault(with_proof_of(keeps_lock, "assert(Lock);")));
        assert!(is_fault(with_proof_of("Lock = true;", keeps_lock)));
        assert_eq!(
            with_proof_of(keeps_lock, keeps_lock),
            Answer::Refuted(Kind::Deadlock)
        );
    }
}
