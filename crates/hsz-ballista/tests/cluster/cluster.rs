//! Starting a cluster, and asking it things.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output};
use std::time::{Duration, Instant};

use datafusion::error::Result;
use datafusion::prelude::SessionContext;
use datafusion_hsz::SessionBuilder;
use tempfile::TempDir;

use crate::example_data;
use crate::fixture::Fixture;

/// More partitions than executors, and than their threads.
const PARTITIONS: usize = 7;

pub const ONE_PARTITION_A_TASK: &str = "SET ballista.scheduler.max_partitions_per_task = 1";

/// The points of the file that [`write_large`] makes.
pub const POINTS: u64 = 64 * 96 * 128;

/// A solid rotation with a curl of 2, and t = z + x². It is large enough for every partition.
pub fn write_large(path: &Path) {
    Fixture::of_shape(&[64, 96, 128])
        .tiles(&[16, 32, 64])
        .f32("u", 0.01, |p| -p[1])
        .f32("v", 0.01, |p| p[2])
        .f32("t", 0.01, |p| p[0] + p[2] * p[2])
        .write(path);
}

pub fn command(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_hsz-cluster"));
    command.args(args);
    command
}

/// A server, which is killed when this is dropped.
pub struct Process {
    pub child: Child,
    log: PathBuf,
}

impl Process {
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap()).into_owned()
    }

    /// Waits until the log has `text` this many times, and gives the word after the last.
    pub fn wait_for(&self, text: &str, times: usize) -> String {
        let deadline = Instant::now() + Duration::from_secs(120);
        loop {
            let log = self.log();
            if let Some(rest) = log.split(text).nth(times).filter(|rest| rest.contains('\n')) {
                return rest.split_whitespace().next().unwrap_or_default().to_owned();
            }
            assert!(Instant::now() < deadline, "no {text:?} in:\n{log}");
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    pub fn kill(&mut self) {
        let _ = self.child.kill();
        self.child.wait().unwrap();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

pub struct Cluster {
    pub executors: Vec<Process>,
    pub scheduler: Process,
    pub address: String,
    environment: Vec<(&'static str, String)>,
    /// The servers run in a folder of their own, so a relative path means nothing to them.
    home: TempDir,
    pub data: TempDir,
}

impl Cluster {
    pub fn start(executors: usize) -> Self {
        Self::with_environment(executors, Vec::new())
    }

    pub fn with_environment(executors: usize, environment: Vec<(&'static str, String)>) -> Self {
        let spawn = |home: &Path, name: &str, args: &[&str]| {
            let log = home.join(format!("{name}.log"));
            let mut command = command(args);
            command.arg("--verbose").current_dir(home).envs(environment.clone());
            Process { child: command.stderr(File::create(&log).unwrap()).spawn().unwrap(), log }
        };
        let home = tempfile::tempdir().unwrap();
        let args = ["scheduler", "--bind", "127.0.0.1:0", "--executor-timeout", "10"];
        let scheduler = spawn(home.path(), "scheduler", &args);
        let address = scheduler.wait_for("scheduler listening on ", 1);
        let args = ["executor", "--scheduler", &address, "--threads", "2", "--work-dir", "."];
        let executors: Vec<_> =
            (0..executors).map(|n| spawn(home.path(), &format!("executor{n}"), &args)).collect();
        scheduler.wait_for(" joined", executors.len());
        let data = tempfile::tempdir().unwrap();
        Self { executors, scheduler, address, environment, home, data }
    }

    pub fn home(&self) -> &Path {
        self.home.path()
    }

    pub async fn session(&self) -> SessionContext {
        let ctx = local_session();
        hsz_ballista::connect(&ctx, &self.address).await.unwrap();
        ctx
    }

    /// Runs a statement in which `data/` stands for the shared folder.
    pub async fn try_rows(&self, ctx: &SessionContext, sql: &str) -> Result<Vec<String>> {
        let frame = ctx.sql(&example_data::locate(sql, self.data.path())).await?;
        let rows = example_data::show(&frame.collect().await?, self.data.path());
        Ok(rows.iter().map(|row| row.join(" ")).collect())
    }

    pub async fn rows(&self, ctx: &SessionContext, sql: &str) -> Vec<String> {
        self.try_rows(ctx, sql).await.unwrap_or_else(|error| panic!("{sql}: {error}"))
    }

    /// `hsz-cluster sql`, in the shared folder.
    pub fn client(&self, sql: &str, format: &str) -> Command {
        let mut client = command(&["sql", sql, "--scheduler", &self.address, "--format", format]);
        client.current_dir(self.data.path()).envs(self.environment.clone());
        client
    }

    pub fn csv(&self, sql: &str) -> String {
        let output = self.client(sql, "csv").output().unwrap();
        assert!(output.status.success(), "{sql}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }
}

pub fn local_session() -> SessionContext {
    SessionBuilder::new().with_threads(PARTITIONS).build().unwrap()
}

/// The message of a command that must have failed with this code.
pub fn failure(output: std::io::Result<Output>, code: i32) -> String {
    let output = output.unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(code), "{message}");
    message
}
