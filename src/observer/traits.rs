//! What a file says about its scheme beside the observers: `nests`, `waits`, `defers`, `recycles`.

use super::automaton::{CallId, RETIRE, Scheme};
use super::resolve::unknown;
use crate::source::Diagnostic;
use crate::syntax::obs::tree::{Entry, Name};

/// The most pairs of calls that nest.
pub(crate) const MAX_NESTS: usize = 4;

pub(super) fn add(scheme: &mut Scheme, entries: &[Entry<'_>]) -> Result<(), Diagnostic> {
    let mut used = Vec::new();
    let mut deferring = None;
    for entry in entries {
        match entry {
            Entry::Observer(_) => {}
            Entry::Recycles => scheme.recycles = true,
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

/// A declared call, which may have only one part to play.
fn claim(scheme: &Scheme, name: &Name<'_>, used: &mut Vec<CallId>) -> Result<CallId, Diagnostic> {
    let problem = match scheme.call_named(name.text) {
        None => {
            let known = scheme.calls.iter().map(|call| call.name.as_str());
            return Err(unknown("call", name, known, "declare it with `calls`"));
        }
        Some(RETIRE) => "neither nests nor waits",
        Some(call) if used.contains(&call) => "already nests or waits",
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
