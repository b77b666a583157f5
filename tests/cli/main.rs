//! The command line from end to end: each test runs the real binary.

#[allow(dead_code)]
mod sandbox;
