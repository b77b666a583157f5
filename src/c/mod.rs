//! From C source to the IR.
