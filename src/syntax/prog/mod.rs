//! The parser of `.prog` files.

mod context;
mod error;
mod token;
pub(crate) mod tree;

use lalrpop_util::lalrpop_mod;

use crate::source::{Diagnostic, FileId};

lalrpop_mod!(
    #[allow(clippy::all, clippy::pedantic, unreachable_pub)]
    grammar,
    "/prog.rs"
);

/// Parses the decoded text of `file`.
pub(crate) fn parse(text: &str, file: FileId) -> Result<Vec<tree::Item<'_>>, Diagnostic> {
    let lexemes = context::settle(text, file, &token::lex(text, file)?)?;
    let tokens = lexemes.iter().map(|it| Ok((it.start, it.token, it.end)));
    grammar::FileParser::new()
        .parse(text, file, tokens)
        .map_err(|error| error::explain(error, text, file, &lexemes))
}
