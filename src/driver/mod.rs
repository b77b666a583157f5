//! From one file to one verdict.
