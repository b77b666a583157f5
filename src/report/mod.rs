//! Results as text, tables, JSON, SARIF and HTML. Every function here returns a string.

pub(crate) mod html;
pub(crate) mod json;
pub(crate) mod sarif;
pub(crate) mod scheme;
mod summary;
pub(crate) mod table;
pub(crate) mod text;

pub(crate) mod trace;
pub(crate) mod words;
