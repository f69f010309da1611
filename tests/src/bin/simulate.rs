//! Runs the simulation for long: `simulate [CRASH_STATES [FIRST_SEED]]`, a million by default.

use std::process::ExitCode;

fn main() -> ExitCode {
    let argument =
        |index: usize| std::env::args().nth(index).map(|text| text.parse().expect("a number"));
    let (states, first): (u64, u64) = (argument(1).unwrap_or(1_000_000), argument(2).unwrap_or(0));
    let progress = |next: u64, so_far: &xudanu_tests::simulation::Coverage| {
        eprint!("\r{} crash states, seed {next}", so_far.crash_states)
    };
    match xudanu_tests::simulation::run_until(first, states, progress) {
        Ok(total) => println!(
            "\n{} crash states, {} of them within a recovery or repair, and {} failed calls: no violation",
            total.crash_states, total.during_recovery, total.faults
        ),
        Err(violation) => {
            println!("\n{violation}");
            return ExitCode::FAILURE;
        }
    }
    ExitCode::SUCCESS
}
