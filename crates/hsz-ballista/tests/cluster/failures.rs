//! Executors that die, and clients that leave.

use std::process::Stdio;

use crate::cluster::{Cluster, ONE_PARTITION_A_TASK, POINTS, command, failure, write_large};

/// Row by row and in many tasks, so that it is still running when the first of them ends.
fn slow_query() -> String {
    format!(
        "{ONE_PARTITION_A_TASK}; SET datafusion.execution.target_partitions = 24; \
         SELECT count(*) AS n, sum(x) AS s FROM 'big.hsz' WHERE regexp_like(concat(u, v, t), '[0-9]')"
    )
}

#[test]
fn a_killed_executor_never_changes_an_answer() {
    let mut cluster = Cluster::start(2);
    write_large(&cluster.data.path().join("big.hsz"));
    let right = format!("n,s\n{POINTS},{}\n", POINTS * 127 / 2);
    let mut client = cluster.client(&slow_query(), "csv");
    let mut client = client.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    cluster.executors[0].wait_for("file_type=hsz", 1);
    cluster.executors[0].kill();
    assert!(client.try_wait().unwrap().is_none(), "the query ended before the executor");

    let output = client.wait_with_output().unwrap();
    if output.status.success() {
        assert_eq!(String::from_utf8_lossy(&output.stdout), right);
    } else {
        assert!(failure(Ok(output), 1).contains("executor"));
    }
    assert_eq!(cluster.csv("SELECT count(*) AS n, sum(x) AS s FROM 'big.hsz'"), right);
    cluster.scheduler.wait_for(" left", 1);
}

#[test]
fn a_cluster_without_executors_says_so() {
    let cluster = Cluster::start(0);
    write_large(&cluster.data.path().join("big.hsz"));
    let message = failure(cluster.client("SELECT avg(t) FROM 'big.hsz'", "csv").output(), 1);
    assert!(message.contains("the cluster has no executor"), "{message}");
}

#[test]
fn a_scheduler_that_is_gone_is_named() {
    let mut cluster = Cluster::start(0);
    cluster.scheduler.kill();
    let message =
        failure(command(&["sql", "SELECT 1", "--scheduler", &cluster.address]).output(), 1);
    assert!(message.contains(&format!("no scheduler answers at {}", cluster.address)), "{message}");
}

#[cfg(unix)]
#[test]
fn ctrl_c_cancels_the_job_and_an_executor_cleans_up() {
    let interrupt = |process: &std::process::Child| {
        let kill = format!("kill -INT {}", process.id());
        assert!(std::process::Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    };
    let mut cluster = Cluster::start(1);
    write_large(&cluster.data.path().join("big.hsz"));
    let client = cluster.client(&slow_query(), "csv").stderr(Stdio::piped()).spawn().unwrap();
    cluster.executors[0].wait_for("file_type=hsz", 1);
    interrupt(&client);
    assert!(failure(client.wait_with_output(), 1).contains("cancelled"));
    cluster.scheduler.wait_for("cancellation request", 1);

    let home = cluster.home().to_owned();
    let folders =
        || home.read_dir().unwrap().filter(|e| e.as_ref().unwrap().path().is_dir()).count();
    assert_eq!(folders(), 1);
    interrupt(&cluster.executors[0].child);
    assert!(cluster.executors[0].child.wait().unwrap().success());
    assert_eq!(folders(), 0);
}
