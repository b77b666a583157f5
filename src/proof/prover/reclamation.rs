//! The proof of a structure that carries its own reclamation code.

use super::{Proved, Prover, Settings, unsupported};
use crate::ir::{Options, Problem, Subject};
use crate::observer::Scheme;
use crate::proof::clock::{Clock, Failure};
use crate::proof::progress::Help;
use crate::proof::reduce::{Reduced, Split};
use crate::spec::Memory;
use crate::verdict::{Alarm, Kind, Reuse};

impl<'a> Prover<'a> {
    /// A structure, with any reclamation code of its own.
    pub(super) fn whole(&self, clock: &mut Clock) -> Result<Proved, Failure> {
        let checks = self.problem.options.checks;
        let first = if checks.leaks || checks.lock_free || self.problem.forgives_loads() {
            return self.structure(clock);
        } else if let Some(counted) = self.prepared.without_counts(self.problem) {
            self.counted(&counted, clock)
        } else if let Some(split) = self.prepared.split() {
            self.halves(&split, clock)
        } else {
            return self.structure(clock);
        };
        match first {
            Err(Failure::Alarm(first)) => self.structure(clock).map_err(|failure| match failure {
                Failure::Alarm(second) if second.holds <= first.holds => Failure::Alarm(first),
                other => other,
            }),
            decided => decided,
        }
    }

    fn counted(
        &self,
        (prepared, scheme): &(Reduced, Scheme),
        clock: &mut Clock,
    ) -> Result<Proved, Failure> {
        if self.settings.route == Some(Reuse::One) {
            return Err(unsupported(
                "the paper's route does not cover reference counts",
            ));
        }
        let prover = Prover {
            problem: Problem {
                program: &prepared.program,
                scheme,
                ..self.problem
            },
            settings: Settings {
                route: Some(Reuse::All),
                ..self.settings
            },
            prepared: prepared.clone(),
            most_work: self.most_work.clone(),
        };
        let gap = Alarm::new(
            Kind::Deadlock,
            "the proof lets a count hold any number, which shows no progress",
        );
        let mut proved = prover.structure(clock)?;
        // They would be about the copies of instructions.
        proved.proof.warnings.clear();
        Ok(Proved {
            deadlock: Some(gap),
            ..proved
        })
    }

    fn halves(&self, split: &Split, clock: &mut Clock) -> Result<Proved, Failure> {
        let options = Options {
            slots: split.slots,
            ..self.problem.options
        };
        let half = |(prepared, scheme): &(Reduced, Scheme), options: Options, clock: &mut Clock| {
            let is_structure = prepared.program.subject != Subject::Implementation;
            let prover = Prover {
                problem: Problem {
                    program: &prepared.program,
                    scheme,
                    options,
                },
                settings: Settings {
                    help: if is_structure {
                        self.settings.help
                    } else {
                        Help::None
                    },
                    trusts_client: split.relies_on_seq_cst && options.memory == Memory::C11,
                    ..self.settings
                },
                prepared: prepared.clone(),
                most_work: self.most_work.clone(),
            };
            if is_structure {
                prover.structure(clock)
            } else {
                prover.implementation(clock)
            }
        };
        let mut proved = match half(&split.structure, options, clock) {
            // It holds under a stronger model only if the other half does too.
            Err(Failure::Alarm(mut alarm)) if alarm.holds.is_some() => {
                let memory = alarm.holds.unwrap_or(Memory::Sc);
                alarm.holds =
                    match half(&split.implementation, Options { memory, ..options }, clock) {
                        Ok(_) => Some(memory),
                        Err(Failure::Alarm(other)) => other.holds,
                        Err(other) => return Err(other),
                    };
                return Err(Failure::Alarm(alarm));
            }
            other => other?,
        };
        let other = half(&split.implementation, options, clock)?;
        proved.proof.include(other.proof);
        proved.proof.obligations.push(format!(
            "its own reclamation frees nothing that `{}` forbids",
            split.implementation.1.name
        ));
        Ok(Proved {
            deadlock: proved.deadlock.or(other.deadlock),
            ..proved
        })
    }
}
