//! The proof of an implementation: one part for each valuation, and for each row of a table.

use super::{Closed, MAX_VALUATIONS, Proved, Prover, only_sc, unsupported};
use crate::ir::{Problem, Role};
use crate::proof::clock::{Clock, Failure};
use crate::proof::findings;
use crate::proof::notes::Note;
use crate::proof::reduce::{self, Part, Table, Timing};
use crate::proof::search::Maker;
use crate::proof::weak::Mode;
use crate::verdict::{Alarm, Kind};

impl<'a> Prover<'a> {
    fn part(&self, part: Part, mode: Mode, clock: &mut Clock) -> Result<Closed<'a>, Failure> {
        if let Some(subject) = self.prepared.hints.only_sc.filter(|_| mode != Mode::Sc) {
            return Err(only_sc(subject));
        }
        let (mut reduced, trusts_client) = (self.prepared.clone(), self.settings.trusts_client);
        if mode == Mode::RaceFree || mode == Mode::Causal && trusts_client {
            let weak = reduce::linger(&mut reduced.program, &mut reduced.hints);
            if mode == Mode::Causal && !reduce::stores_act_as_fences(&reduced.program, &weak) {
                return Err(unsupported(
                    "the proof cannot take these seq_cst accesses for fences",
                ));
            }
        }
        if matches!(mode, Mode::Causal | Mode::CausalTso)
            && part.valuation.is_some_and(|it| it.threads() > 1)
        {
            return Err(unsupported(
                "under a weak memory model, the proof follows only observers of one thread",
            ));
        }
        let timing = Timing {
            mode,
            trusts_client,
        };
        let goal_with = |mirrors_counters: bool, residue: Option<(i64, i64)>| {
            let mut reduced = reduced.clone();
            reduced.hints.mirrors_counters = mirrors_counters;
            reduced = reduce::with_client(reduced, self.problem, part, timing);
            if let Some((counter, modulus)) = residue {
                reduced = reduced.with_residue(counter, modulus);
            }
            let mut goal = self.goal(reduced, mode)?;
            goal.options.checks.leaks &= part.valuation.is_none();
            Ok(goal)
        };
        let goal = goal_with(false, None).map_err(unsupported)?;
        // A ghost that moves with a counter takes one order of all steps.
        let has_counters = goal.model.counters().next().is_some() && timing.is_interleaved();
        let residues = goal.model.residues().into_iter().map(Some).chain([None]);
        let makers = itertools::iproduct!([false, true], residues)
            .filter(|&(mirrors, residue)| has_counters && (mirrors || residue.is_some()))
            .map(|(mirrors, residue)| {
                let make = move || Vec::from_iter(goal_with(mirrors, residue));
                (1, Box::new(make) as Maker)
            })
            .collect();
        let search = if mode == Mode::Sc {
            self.search()
        } else {
            self.search().bounded_by(self.most_work.get())
        };
        let closed = search.among(goal, makers).run(clock)?;
        if mode == Mode::Sc {
            self.most_work.set(self.most_work.get().max(closed.work()));
        }
        match self.problem.options.no_wrap
            || closed
                .domain()
                .notes
                .all(Note::NarrowCounter)
                .next()
                .is_none()
        {
            true => Ok(closed),
            false => self.without_wrapping(&closed, None, clock),
        }
    }

    pub(super) fn implementation(&self, clock: &mut Clock) -> Result<Proved, Failure> {
        let Problem {
            scheme, options, ..
        } = self.problem;
        let valuations = reduce::valuations(scheme, options.slots);
        if valuations.len() > MAX_VALUATIONS {
            return Err(unsupported(
                "the observers have too many valuations for the proof to follow",
            ));
        }
        let table = Table::find(&self.prepared.program);
        let mut rows: Vec<_> = table
            .iter()
            .flat_map(|table| table.parts().map(move |row| Some((table, row))))
            .collect();
        let has_rows = !rows.is_empty();
        rows.extend((!has_rows).then_some(None));
        let parts = itertools::iproduct!(
            std::iter::once(None).chain(valuations.iter().map(Some)),
            rows
        );
        // Each row covers all frees, and a valuation checks its own row's accesses up to a `part`.
        let is_repeated = |part: &Part| {
            part.valuation.is_none()
                && part.row.is_some_and(|it| it.1 > 0)
                && !valuations.is_empty()
                && !self.problem.program.has(Role::Part)
        };
        let parts: Vec<Part> = parts
            .map(|(valuation, row)| Part { valuation, row })
            .filter(|it| !is_repeated(it))
            .collect();
        let all = |mode: Mode, clock: &mut Clock| {
            let base = self.part(parts[0], mode, clock)?;
            let mut proof = findings::proof(&base)?;
            for &part in &parts[1..] {
                proof.include(findings::proof(&*self.part(part, mode, clock)?)?);
            }
            Ok((base, proof))
        };
        let strong = all(Mode::Sc, clock)?;
        let (base, mut proof) = self
            .under_weak_memory(strong.0.domain().model(), clock, all)?
            .unwrap_or(strong);
        proof.obligations = findings::obligations(self.problem, None);
        let should_free = valuations
            .iter()
            .all(|it| it.allows_a_free(scheme, options.slots));
        proof
            .conditions
            .extend(table.as_ref().and_then(Table::condition));
        if has_rows {
            let gap = |kind| {
                Alarm::new(
                    kind,
                    "the proof follows the table of threads one row at a time, which shows no progress",
                )
            };
            let livelock = options.checks.lock_free.then(|| gap(Kind::NotLockFree));
            proof.warnings.clear();
            return Ok(Proved {
                proof,
                deadlock: Some(gap(Kind::Deadlock)),
                livelock,
                should_free,
            });
        }
        Ok(Proved {
            should_free,
            ..self.with_progress(proof, &base, clock)?
        })
    }
}
