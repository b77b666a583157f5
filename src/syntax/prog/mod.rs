//! The parser of `.prog` files.

mod context;
mod error;
mod token;
pub(crate) mod tree;

use lalrpop_util::lalrpop_mod;

use crate::limits::Meter;
use crate::source::{Diagnostic, FileId};

lalrpop_mod!(
    #[allow(clippy::all, clippy::pedantic, unreachable_pub)]
    grammar,
    "/prog.rs"
);

/// Parses the decoded text of `file`. If the `meter` stops, the result means nothing.
pub(crate) fn parse<'s>(
    text: &'s str,
    file: FileId,
    meter: &Meter,
) -> Result<Vec<tree::Item<'s>>, Diagnostic> {
    let lexemes = context::settle(text, file, &token::lex(text, file)?)?;
    let tokens = lexemes.iter().take_while(|_| meter.tick());
    let tokens = tokens.map(|it| Ok((it.start, it.token, it.end)));
    grammar::FileParser::new()
        .parse(text, file, tokens)
        .map_err(|error| error::explain(error, text, file, &lexemes))
}
