//! What a file says about its scheme beside the observers, such as `nests` and `waits`.

use super::automaton::{CallId, RETIRE, Scheme, Sort};
use super::resolve::unknown;
use crate::source::Diagnostic;
use crate::syntax::obs::tree::{Entry, Name};

/// The most pairs of calls that nest.
pub(crate) const MAX_NESTS: usize = 4;

pub(super) fn add(scheme: &mut Scheme, entries: &[Entry<'_>]) -> Result<(), Diagnostic> {
    let mut used = Vec::new();
    let (mut deferring, mut reading) = (None, None);
    for entry in entries {
        match entry {
            Entry::Observer(_) => {}
            Entry::Recycles => scheme.recycles = true,
            Entry::Optimistic => scheme.is_optimistic = true,
            Entry::Starts(name) => {
                let call = claim_taking(scheme, name, &[], &mut used)?;
                once(&mut scheme.hooks.starts, call, name)?;
            }
            Entry::Allocates(name) => {
                let call = claim_taking(scheme, name, &[Sort::Ptr], &mut used)?;
                once(&mut scheme.hooks.allocates, call, name)?;
            }
            Entry::Reads(name) => {
                let has_slot = |it: CallId| scheme.calls[it].parameters.len() > 1;
                let count = 1 + usize::from(scheme.call_named(name.text).is_some_and(has_slot));
                let call = claim_taking(scheme, name, &[Sort::Ptr, Sort::Int][..count], &mut used)?;
                once(&mut scheme.reads, call, name)?;
                reading = Some(name);
            }
            Entry::Scans(mark, done) => {
                let calls = (
                    claim_taking(scheme, mark, &[Sort::Ptr], &mut used)?,
                    claim_taking(scheme, done, &[], &mut used)?,
                );
                once(&mut scheme.hooks.scans, calls, mark)?;
            }
            Entry::Interrupts(name) => {
                once(&mut scheme.hooks.interrupts, name.text.to_owned(), name)?
            }
            Entry::Nests(open, _) if scheme.nests.len() == MAX_NESTS => {
                let message = format!("a scheme has at most {MAX_NESTS} pairs of calls that nest");
                return Err(Diagnostic::at(open.span, message));
            }
            Entry::Nests(open, close) => {
                let pair = (
                    claim(scheme, open, &mut used)?,
                    claim(scheme, close, &mut used)?,
                );
                scheme.nests.push(pair);
            }
            Entry::Waits(names) => {
                for name in names {
                    scheme.waits.push(claim(scheme, name, &mut used)?);
                }
            }
            Entry::Defers(names) => {
                for name in names {
                    if scheme.call_named(name.text).is_some() {
                        let message =
                            format!("`{}` is a declared call, so it cannot defer", name.text);
                        let help = "a call that defers takes a function, so it is no event";
                        return Err(Diagnostic::at(name.span, message).with_help(help));
                    }
                    deferring.get_or_insert(name);
                    scheme.defers.push(name.text.to_owned());
                }
            }
        }
    }
    if let Some(name) = reading.filter(|_| scheme.hooks.allocates.is_none()) {
        let message = format!(
            "`{}` reads nodes from a place, but no call tells of new nodes",
            name.text
        );
        return Err(Diagnostic::at(name.span, message).with_help("add `allocates CALL;`"));
    }
    match deferring.filter(|_| scheme.waits.is_empty()) {
        Some(name) => {
            let message = format!(
                "`{}` runs its function after a wait, but no call waits",
                name.text
            );
            Err(Diagnostic::at(name.span, message).with_help("add `waits CALL;`"))
        }
        None => Ok(()),
    }
}

fn once<T>(slot: &mut Option<T>, value: T, name: &Name<'_>) -> Result<(), Diagnostic> {
    match slot.replace(value) {
        Some(_) => Err(Diagnostic::at(
            name.span,
            "a scheme has only one statement of this kind",
        )),
        None => Ok(()),
    }
}

fn claim_taking(
    scheme: &Scheme,
    name: &Name<'_>,
    sorts: &[Sort],
    used: &mut Vec<CallId>,
) -> Result<CallId, Diagnostic> {
    let call = claim(scheme, name, used)?;
    if scheme.calls[call].parameters == sorts {
        return Ok(call);
    }
    let sorts: Vec<&str> = sorts.iter().map(|it| it.name()).collect();
    let message = format!(
        "this needs a call that is declared as `{}({})`",
        name.text,
        sorts.join(", ")
    );
    Err(Diagnostic::at(name.span, message))
}

/// A declared call, which may have only one part to play.
fn claim(scheme: &Scheme, name: &Name<'_>, used: &mut Vec<CallId>) -> Result<CallId, Diagnostic> {
    let problem = match scheme.call_named(name.text) {
        None => {
            let known = scheme.calls.iter().map(|call| call.name.as_str());
            return Err(unknown("call", name, known, "declare it with `calls`"));
        }
        Some(RETIRE) => "can have no trait",
        Some(call) if used.contains(&call) => "already has a trait",
        Some(call) => {
            used.push(call);
            return Ok(call);
        }
    };
    Err(Diagnostic::at(
        name.span,
        format!("`{}` {problem}", name.text),
    ))
}

impl Scheme {
    /// A scan passes whatever a variable holds. An undefined value is heard as `NULL`.
    pub(crate) fn takes_undefined(&self, call: CallId) -> bool {
        self.hooks.scans.is_some_and(|it| it.0 == call)
    }

    /// The statements that change what a structure does, as a file has them.
    pub(crate) fn statements(&self) -> Vec<String> {
        let (hooks, name) = (&self.hooks, |call: CallId| &self.calls[call].name);
        let statements = [
            self.is_optimistic.then(|| "optimistic".to_owned()),
            hooks.starts.map(|it| format!("starts {}", name(it))),
            hooks.allocates.map(|it| format!("allocates {}", name(it))),
            self.reads.map(|it| format!("reads {}", name(it))),
            hooks
                .scans
                .map(|it| format!("scans {}, {}", name(it.0), name(it.1))),
            hooks
                .interrupts
                .as_ref()
                .map(|it| format!("interrupts {it}")),
        ];
        statements.into_iter().flatten().collect()
    }
}
