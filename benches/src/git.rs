//! Running the git program.

use std::{
    io::{BufRead, BufReader, Read, Write},
    path::Path,
    process::{Child, ChildStdout, Command, Stdio},
};

use anyhow::{Context, Result, ensure};

/// A git command with git's default settings, whatever the user's are.
pub fn command(repository: &Path, args: &[&str]) -> Command {
    let mut git = Command::new("git");
    git.env("GIT_CONFIG_GLOBAL", "/dev/null").env("GIT_CONFIG_NOSYSTEM", "1");
    git.env_remove("GIT_DIR").arg("-C").arg(repository).args(args);
    git
}

/// What a command prints, if it succeeds.
pub fn output(mut command: Command) -> Result<Vec<u8>> {
    let output = command.output().context("cannot run git")?;
    ensure!(output.status.success(), "git: {}", String::from_utf8_lossy(&output.stderr).trim());
    Ok(output.stdout)
}

/// Reads a repository's objects through one process.
pub struct Objects {
    process: Child,
    answers: BufReader<ChildStdout>,
}

impl Objects {
    pub fn open(repository: &Path) -> Result<Self> {
        let mut cat = command(repository, &["cat-file", "--batch"]);
        let mut process = cat.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let answers = BufReader::new(process.stdout.take().context("git has no output")?);
        Ok(Self { process, answers })
    }

    pub fn read(&mut self, object: &str) -> Result<Vec<u8>> {
        let requests = self.process.stdin.as_mut().context("git has no input")?;
        requests.write_all(format!("{object}\n").as_bytes())?;
        let mut header = String::new();
        self.answers.read_line(&mut header)?;
        let size = header.split_whitespace().last().and_then(|size| size.parse::<usize>().ok());
        let mut content = vec![0; size.with_context(|| format!("git lacks {object}"))? + 1];
        self.answers.read_exact(&mut content)?;
        content.pop();
        Ok(content)
    }
}

impl Drop for Objects {
    fn drop(&mut self) {
        // Waiting closes its input, which ends it.
        self.process.wait().ok();
    }
}
