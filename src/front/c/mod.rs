//! From C, as the user's compiler sees it, to the IR.
//!
//! ```text
//! preprocess -> tokens -> parse -> tree, types, entities -> lower
//!                                           `-> signatures -> interface -> client
//! ```

mod atomics;
mod entities;
mod fault;
mod lower;
mod parse;
mod preprocess;
mod signatures;
#[cfg(test)]
mod tests;
mod tokens;
mod tree;
mod types;

use self::entities::Code;
use self::lower::Source;
pub(crate) use self::preprocess::{Preprocessed, Setting, preprocess};
pub(crate) use self::tokens::source_tokens;
use self::tokens::{Home, Locator, Target, Tokens};
use super::naming::Namings;
use super::{Client, Failure, Lowered, Mode, Request, interface};
use crate::limits::Limits;
use crate::observer::Scheme;
use crate::source::{Diagnostic, FileId, Sources, Span};
use crate::spec::Memory;

/// The walks over a program recurse, as deep as their limits allow.
const STACK_BYTES: usize = 256 << 20;

/// All of a [`Request`] but its scheme, which may depend on the calls that the program makes.
pub(crate) struct Reading<'a> {
    pub(crate) file: FileId,
    pub(crate) mode: Mode,
    pub(crate) client: &'a Client,
    pub(crate) memory: Memory,
    pub(crate) limits: &'a Limits,
}

/// `choose_scheme` is given the names that the program calls and does not define.
pub(crate) fn read(
    input: &Preprocessed,
    sources: &mut Sources,
    reading: &Reading,
    choose_scheme: impl FnOnce(&mut Sources, &[&str]) -> Result<Scheme, Diagnostic> + Send,
) -> Result<Lowered, Failure> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
        let thread =
            thread.spawn_scoped(scope, || read_here(input, sources, reading, choose_scheme));
        let thread =
            thread.map_err(|error| Diagnostic::new(format!("cannot start a thread: {error}")))?;
        thread
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

fn read_here(
    input: &Preprocessed,
    sources: &mut Sources,
    reading: &Reading,
    choose_scheme: impl FnOnce(&mut Sources, &[&str]) -> Result<Scheme, Diagnostic>,
) -> Result<Lowered, Failure> {
    let tokens = Tokens::new(input, reading.limits)?;
    let mut locator = Locator::new(&tokens, sources);
    let code = parse_units(&tokens, input, reading.limits, &mut locator)?;
    let mut called: Vec<&str> = code.undefined_calls().into_iter().collect();
    called.sort_unstable();
    let scheme = choose_scheme(locator.sources, &called)?;
    let request = Request {
        scheme: &scheme,
        mode: reading.mode,
        client: reading.client,
        memory: reading.memory,
    };

    let functions = code.entities.indices().filter(|&id| code.is_function(id));
    let is_named = |name: &String| reading.client.names.iter().any(|it| it.0 == *name);
    let functions =
        functions.filter(|&id| code.home(id) != Home::System || is_named(&code.entities[id].name));
    let known: Vec<&str> = functions
        .map(|id| code.entities[id].name.as_str())
        .chain(called)
        .collect();
    let namings = Namings::new(&request, &known)?;
    let described = signatures::describe(&code, reading.client)?;
    let mut source = Source {
        code,
        locator,
        request: &request,
        namings: &namings,
        addressed: described.addressed,
        functions: described.functions,
        records: described.records,
        origin: Span {
            file: reading.file,
            start: 0,
            end: 0,
        },
        inspected: 0,
    };
    let interface = match interface::find(&described.library, &mut source, &request, &namings) {
        // What could not be parsed is the likelier cause that something is missing.
        Err(Failure::Input(error))
            if error.span.is_none() && source.code.first_broken().is_some() =>
        {
            return Err(source
                .code
                .first_broken()
                .map_or(error.into(), |it| it.locate(&mut source.locator)));
        }
        found => found?,
    };
    lower::lower(&mut source, &described.library, &interface)
}

fn parse_units<'a>(
    tokens: &'a Tokens<'a>,
    input: &Preprocessed,
    limits: &'a Limits,
    locator: &mut Locator,
) -> Result<Code<'a>, Failure> {
    if let Some(name) = tokens.unsupported_pragma {
        let what = format!("`#pragma {}`", tokens.text(name));
        return Err(fault::Fault::unsupported(tokens::Extent::at(name), &what).locate(locator));
    }
    let answers = tokens
        .units
        .iter()
        .map(|unit| Target::read(tokens, unit.clone(), &input.words));
    let answers = answers.collect::<Result<Vec<_>, _>>()?;
    if answers
        .iter()
        .any(|it| it.0.char_is_signed != answers[0].0.char_is_signed)
    {
        return Err(
            Diagnostic::new("the files are compiled with different signs for `char`").into(),
        );
    }
    let mut code = Code::new(tokens, answers[0].0.clone(), limits);
    for (unit, (_, answer)) in std::iter::zip(&tokens.units, answers) {
        let parts = [unit.start..answer.start, answer.end..unit.end];
        code.add_unit(parts)
            .map_err(|fault| fault.locate(locator))?;
    }
    code.link().map_err(|fault| fault.locate(locator))?;
    Ok(code)
}
