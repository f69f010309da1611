//! Shows what is in a store's files.

fn main() -> std::process::ExitCode {
    xudanu_tools::xudanu_dump()
}
