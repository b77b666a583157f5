//! Results as text, tables, JSON, SARIF and HTML. Nothing here does I/O.

mod advice;
mod conditions;
mod diff;
pub(crate) mod html;
pub(crate) mod json;
pub(crate) mod orders;
mod paths;
mod properties;
pub(crate) mod sarif;
pub(crate) mod scheme;
mod summary;
pub(crate) mod table;
pub(crate) mod text;
pub(crate) mod trace;
pub(crate) mod words;
