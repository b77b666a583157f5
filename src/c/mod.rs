//! From C source to the IR.

mod integer;
mod lower;
mod preprocess;
#[cfg(test)]
mod tests;

pub(crate) use preprocess::{Unit, preprocess};

use crate::ir::{Program, Request};
use crate::source::{Diagnostic, Span};

const MAX_NESTING: usize = 200;

/// The names that the file calls without defining them, each replaced by its meaning in `names`.
pub(crate) fn called_names(unit: &Unit, names: &[(String, String)]) -> Vec<String> {
    let (called, defined) = unit.called_and_defined();
    let meaning = |called: &str| match names.iter().find(|(function, _)| function == called) {
        Some((_, meaning)) => Some(meaning.clone()),
        None => (!defined.contains(called)).then(|| called.to_owned()),
    };
    let mut meanings: Vec<String> = called.into_iter().filter_map(meaning).collect();
    meanings.sort_unstable();
    meanings.dedup();
    meanings
}

/// Translates a file. `names` holds the pairs of `--name FUNCTION=MEANING`.
pub(crate) fn program(
    unit: &Unit,
    names: &[(String, String)],
    request: &Request,
) -> Result<Program, Diagnostic> {
    // The parser and the walk recurse, within the limits on nesting.
    const STACK: usize = 256 << 20;
    let translate = || lower::program(unit, &unit.parse()?, names, request);
    std::thread::scope(|scope| {
        let worker = std::thread::Builder::new()
            .stack_size(STACK)
            .spawn_scoped(scope, translate);
        let worker =
            worker.map_err(|error| Diagnostic::new(format!("cannot start a thread: {error}")))?;
        worker
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

fn too_deep(span: Span) -> Diagnostic {
    Diagnostic::at(span, "this is nested over 200 deep").with_help("split it up")
}
