//! Checks and repairs a store.

fn main() -> std::process::ExitCode {
    xudanu_tools::xudanu_fsck()
}
