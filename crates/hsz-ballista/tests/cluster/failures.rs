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
fn interrupt(process: &std::process::Child) {
    let kill = format!("kill -INT {}", process.id());
    assert!(std::process::Command::new("sh").args(["-c", &kill]).status().unwrap().success());
}

/// The processor time that a process has used, in hundredths of a second.
#[cfg(target_os = "linux")]
fn ticks(process: &std::process::Child) -> u64 {
    let stat = std::fs::read_to_string(format!("/proc/{}/stat", process.id())).unwrap();
    stat.split(' ').nth(13).unwrap().parse().unwrap()
}

/// Waits until the processor time of a process, before and after half a second, is as wanted.
#[cfg(target_os = "linux")]
fn watch(process: &std::process::Child, is_wanted: impl Fn(u64, u64) -> bool) -> bool {
    (0..240).any(|_| {
        let before = ticks(process);
        std::thread::sleep(std::time::Duration::from_millis(500));
        is_wanted(before, ticks(process))
    })
}

/// Each of these queries would run for many minutes.
#[cfg(target_os = "linux")]
#[test]
fn ctrl_c_stops_the_executors_in_any_join() {
    let cluster = Cluster::start(1);
    write_large(&cluster.data.path().join("big.hsz"));
    let executor = &cluster.executors[0].child;
    let never = "a.t + b.t < -1";
    let keyed = format!("a.z / 64 = b.z / 64 AND {never}");
    for (prefers_hash_joins, condition, operator) in [
        (false, "true", "CrossJoinExec"),
        (false, never, "NestedLoopJoinExec"),
        (false, &keyed, "SortMergeJoinExec"),
        (true, &keyed, "HashJoinExec"),
    ] {
        let settings = format!(
            "SET datafusion.optimizer.prefer_hash_join = {prefers_hash_joins}; \
             SET ballista.optimizer.broadcast_join_threshold_bytes = 0"
        );
        let sql = format!(
            "SELECT max(a.u * b.v) FROM 'big.hsz' a JOIN 'big.hsz' b ON {condition} \
             WHERE a.z < 16 AND b.z < 16"
        );
        assert!(cluster.csv(&format!("{settings}; EXPLAIN {sql}")).contains(operator));

        let start = ticks(executor);
        let mut client = cluster.client(&format!("{settings}; {sql}"), "csv");
        let client = client.stderr(Stdio::piped()).spawn().unwrap();
        // The scans take less than this, so the join has begun.
        assert!(watch(executor, |_, now| now > start + 200), "{operator} never ran");
        interrupt(&client);
        assert!(failure(client.wait_with_output(), 1).contains("cancelled"));
        assert!(watch(executor, |before, now| now <= before + 1), "{operator} runs on");
    }
    assert_eq!(cluster.csv("SELECT count(t) AS n FROM 'big.hsz'"), format!("n\n{POINTS}\n"));
}

#[cfg(unix)]
#[test]
fn ctrl_c_cancels_the_job_and_an_executor_cleans_up() {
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
