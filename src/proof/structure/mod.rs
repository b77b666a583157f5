//! The domain for data structures.
