//! Reads and writes a store.

fn main() -> std::process::ExitCode {
    xudanu_tools::xudanu()
}
