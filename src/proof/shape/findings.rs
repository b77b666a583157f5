//! What a closed fixpoint has shown, in the user's terms.

use super::plan::Plan;
use crate::ir::{Adt, Op, Pc, Role};
use crate::proof::SAFETY;
use crate::proof::notes::Note;
use crate::source::Diagnostic;
use crate::verdict::{LinearizationPoint, Proof, Reuse};

impl Plan<'_> {
    pub(super) fn proof(&self, reuse: Reuse) -> Proof {
        let facts = &*self.facts;
        let linearizable = match facts.adt {
            Adt::Stack => Some("linearizable as a stack"),
            Adt::Queue => Some("linearizable as a queue"),
            Adt::Set => Some("linearizable as a set"),
            Adt::None => None,
        };
        let passes: &[&str] = match reuse {
            Reuse::One => &[
                "no racy call",
                "no harmful ABA",
                "the scheme supports elision",
            ],
            Reuse::All => &[],
        };
        let obligations = linearizable
            .iter()
            .chain(&["no node retired twice"])
            .chain(&SAFETY)
            .chain(passes);
        let mut warnings = self.notes.warnings(facts.program, &facts.flow);
        warnings.extend(self.leak());
        warnings.extend(self.membership());
        Proof {
            reuse: Some(reuse),
            obligations: obligations.map(|&phrase| phrase.to_owned()).collect(),
            content: self
                .content
                .map(|content| content.describe(facts, &self.layout)),
            linearization_points: self.linearization_points(),
            warnings,
            ..Proof::default()
        }
    }

    /// The proof of an implementation gives `join` and `part` a meaning that no observer states.
    fn membership(&self) -> Option<Diagnostic> {
        let (program, scheme) = (self.facts.program, self.facts.scheme);
        let special = [Role::Join, Role::Part].map(|role| role.event(scheme));
        let pc = self.notes.all(Note::Reached).find(
            |&pc| matches!(program.code[pc].op, Op::Invoke { call, .. } if special.contains(&Some(call))),
        )?;
        let message = "`check-smr` assumes that a thread calls `join` first and `part` last, and \
                       protects nothing after `part`; this proof does not check that";
        Some(Diagnostic::at(program.code[pc].span, message))
    }

    fn leak(&self) -> Option<Diagnostic> {
        let collected = !self.facts.watcher.ever_frees();
        let unlink = self
            .notes
            .all(Note::Unlinks)
            .next()
            .filter(|_| !collected)?;
        let message =
            "this unlinks a node, and no such node is ever retired or deleted, so it leaks";
        let span = self.facts.program.code[unlink].span;
        self.notes
            .all(Note::Disposes)
            .next()
            .is_none()
            .then(|| Diagnostic::at(span, message))
    }

    fn linearization_points(&self) -> Vec<LinearizationPoint> {
        let facts = &*self.facts;
        let mut points = Vec::new();
        for (at, operation) in facts.program.operations.iter().enumerate() {
            let noted = |note: Note| -> Vec<Pc> {
                self.notes
                    .all(note)
                    .filter(|&pc| facts.flow.operation[pc] == Some(at))
                    .collect()
            };
            let mut add = |pcs: Vec<Pc>, case: &str| {
                points.extend(pcs.into_iter().map(|pc| LinearizationPoint {
                    span: facts.program.code[pc].span,
                    operation: operation.name.clone(),
                    case: case.to_owned(),
                }));
            };
            let (changed, unchanged) = match operation.role {
                Role::Put => ("inserts its value", ""),
                Role::Take => (
                    "takes a value",
                    "returns EMPTY, as at some instant before this line",
                ),
                Role::Add | Role::Remove => (
                    "returns true",
                    "returns false, as at some instant before this line",
                ),
                Role::Contains => ("", "answers as at some instant before this line"),
                _ => continue,
            };
            add(noted(Note::Changes), changed);
            add(
                noted(Note::Helps),
                "inserts the value of the call that linked the node",
            );
            match (noted(Note::ReturnsUnchanged), noted(Note::FindsEmpty)) {
                (returns, reads) if returns.is_empty() || reads.is_empty() => {
                    add(returns, unchanged)
                }
                (_, reads) => add(reads, "returns EMPTY"),
            }
        }
        points.sort();
        points.dedup();
        points
    }
}
