//! From the tree of a `.prog` file to the IR.
