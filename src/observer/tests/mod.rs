mod analyses;
mod brute_force;
mod format;
mod naive;
