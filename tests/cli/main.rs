//! The command line from end to end: each test runs the real binary.

mod sandbox;

mod cases;
mod docs;
mod encodings;
mod limits;
mod reports;
mod tables;
mod terminal;
mod verdicts;
