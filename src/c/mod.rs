//! From C source to the IR.

mod integer;
mod preprocess;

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
    _names: &[(String, String)],
    _request: &Request,
) -> Result<Program, Diagnostic> {
    unit.parse()?;
    Err(Diagnostic::new("C is not translated yet"))
}

fn too_deep(span: Span) -> Diagnostic {
    Diagnostic::at(span, "this is nested over 200 deep").with_help("split it up")
}
