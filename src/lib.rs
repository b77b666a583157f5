//! `tmr` proves lock-free data structures and their reclamation schemes correct, or shows the bug.
//!
//! ```text
//! .prog -> syntax -> lower -+           +-> proof:   views, effects, fixpoint -+
//! .c    -> c ---------------+-> ir -----+                                      +-> driver
//! .obs  -> syntax -> observer ----------+-> explore: concrete executions ------+     |
//!                                                          cli <- report <- verdict -+
//! ```
//!
//! The interface is the command line, so the library exports only its entry point.
//! `docs/architecture.md` has the map of the modules.

#![forbid(unsafe_code)]

mod collections;
mod graph;
mod limits;
mod source;

mod syntax;

mod observer;

mod spec;

mod ir;
mod verdict;

mod front;

mod explore;
mod proof;

mod driver;

mod report;

mod cli;

#[cfg(test)]
mod audit;
#[cfg(test)]
mod testing;

pub use cli::main;

/// A proof copies small heaps all the time, on several threads.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;
