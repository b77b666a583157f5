//! The command line from end to end: each test runs the real binary.

mod sandbox;

mod cases;
mod conditions;
mod docs;
mod encodings;
mod halves;
mod limits;
mod orders;
mod reports;
mod tables;
mod terminal;
mod verdicts;
