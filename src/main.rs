//! The `tmr` command.

fn main() -> std::process::ExitCode {
    tmr::main()
}
