//! Tasks that need a process of their own: to be pinned, weighed, started afresh or killed.

use std::{
    env,
    io::{self, BufRead, BufReader},
    path::PathBuf,
    process::{Command, Stdio},
};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{
    measure::proc_field,
    scenarios::{blob, open, replay},
};

#[derive(Serialize, Deserialize)]
pub enum Task {
    Replay { store: PathBuf, edits: PathBuf },
    Open { store: PathBuf, work: String },
    CommitUntilKilled { store: PathBuf, commits: usize },
    Serve { store: PathBuf, works: usize },
    Blob { store: PathBuf, bytes: u64 },
}

/// The child's side: does the task and prints its result as one line.
pub fn serve(task: &str) -> Result<()> {
    fn answer(result: impl Serialize) -> Result<()> {
        println!("{}", serde_json::to_string(&result)?);
        Ok(())
    }
    match serde_json::from_str(task)? {
        Task::Replay { store, edits } => answer(replay::replay_file(&store, &edits)?),
        Task::Open { store, work } => answer(open::first_read(&store, &work)?),
        Task::Serve { store, works } => answer(open::read_every_work(&store, works)?),
        Task::Blob { store, bytes } => answer(blob::pass_through(&store, bytes)?),
        Task::CommitUntilKilled { store, commits } => {
            let _still_open = open::leave_unsealed(&store, commits)?;
            answer(())?;
            // Returns only if the parent dies first.
            io::stdin().read_line(&mut String::new())?;
            Ok(())
        }
    }
}

impl Task {
    fn given_to(&self, mut command: Command) -> Result<Command> {
        command.arg("--child").arg(serde_json::to_string(self)?);
        Ok(command)
    }

    fn result_of<T: DeserializeOwned>(&self, command: Command) -> Result<T> {
        let program = command.get_program().to_owned();
        let output =
            self.given_to(command)?.output().with_context(|| format!("cannot run {program:?}"))?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        ensure!(
            output.status.success(),
            "a child failed ({}): {}",
            output.status,
            complaint.trim()
        );
        Ok(serde_json::from_slice(&output.stdout)?)
    }

    pub fn run<T: DeserializeOwned>(&self) -> Result<T> {
        self.result_of(Command::new(env::current_exe()?))
    }

    /// Runs with all its threads on one core.
    pub fn run_pinned<T: DeserializeOwned>(&self) -> Result<T> {
        let allowed = proc_field("/proc/self/status", "Cpus_allowed_list")?;
        let core = allowed.rsplit([',', '-']).next().context("no core is allowed")?;
        let mut taskset = Command::new("taskset");
        taskset.args(["--cpu-list", core]).arg(env::current_exe()?);
        self.result_of(taskset)
    }

    /// Sends SIGKILL as soon as the child answers.
    pub fn run_and_kill(&self) -> Result<()> {
        let mut command = self.given_to(Command::new(env::current_exe()?))?;
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let answer = child.stdout.take().and_then(|out| BufReader::new(out).lines().next());
        child.kill()?;
        child.wait()?;
        answer.context("a child ended before it could be killed")??;
        Ok(())
    }
}
