//! The `hsz-cluster` command as its users meet it.

use crate::cluster::{Cluster, command, failure, write_large};

#[test]
fn sql_prints_and_writes_where_the_client_is() {
    let cluster = Cluster::start(2);
    write_large(&cluster.data.path().join("big.hsz"));
    assert_eq!(cluster.csv("SELECT max(t) AS Top FROM 'big.hsz'"), "Top\n16192.0\n");
    let json = cluster.client("SELECT count(*) AS n FROM 'big.hsz' WHERE x = 1", "json").output();
    let json: String =
        String::from_utf8(json.unwrap().stdout).unwrap().split_whitespace().collect();
    assert_eq!(json, r#"[{"n":6144}]"#);

    let joined = "SELECT z, avg(hsz_laplacian(t)) AS l FROM 'big.hsz'
        WHERE z IN (SELECT max(z) - 1 FROM 'big.hsz' AS \"a.b\") GROUP BY z";
    assert_eq!(cluster.csv(joined), "z,l\n62,2.0\n");

    let copies = "CREATE VIEW top AS SELECT y, x, hsz_curl(u, v) AS c FROM 'big.hsz' WHERE z = 63;
        COPY (SELECT * FROM top) TO 'c.hsz' OPTIONS ('hsz.abs' '0.01', 'hsz.axes' 'y,x');
        COPY (SELECT * FROM top) TO 'c.parquet';
        SELECT count(*) AS n, count(c) AS inside FROM 'c.hsz' UNION ALL
        SELECT count(*), count(c) FROM 'c.parquet'";
    let row = format!("{},{}\n", 96 * 128, 94 * 126);
    assert_eq!(cluster.csv(copies), format!("n,inside\n{row}{row}"));
}

#[test]
fn a_warning_is_printed_once_on_standard_error() {
    let cluster = Cluster::start(1);
    write_large(&cluster.data.path().join("big.hsz"));
    let output = cluster.client("SELECT max(x ^ 2) AS m FROM 'big.hsz'", "csv").output().unwrap();
    assert_eq!(String::from_utf8(output.stdout).unwrap(), "m\n127\n");
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(message.starts_with("warning: ") && message.contains("power"), "{message}");
    assert_eq!(message.lines().count(), 1, "{message}");
}

#[test]
fn a_script_may_be_in_utf_16() {
    let cluster = Cluster::start(1);
    let script = cluster.data.path().join("script.sql");
    let units = "\u{feff}SELECT 'é' AS e;\r\n".encode_utf16();
    std::fs::write(&script, units.flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap();
    let mut client = command(&["sql", "--scheduler", &cluster.address, "--format", "csv", "-f"]);
    assert_eq!(client.arg(script).output().unwrap().stdout, "e\né\n".as_bytes());
}

#[test]
fn errors_on_the_cluster_read_as_they_do_in_one_process() {
    let cluster = Cluster::start(1);
    let path = cluster.data.path().join("big.hsz");
    write_large(&path);
    let mut bytes = std::fs::read(&path).unwrap();
    bytes[100] ^= 1;
    std::fs::write(&path, bytes).unwrap();
    for (sql, cause) in [
        ("SET hsz.stage = 'metadata'; SELECT avg(t) FROM 'big.hsz'", "decorrelated, quantized"),
        ("SELECT avg(u * v * t) FROM 'big.hsz'", "tile 0"),
        ("SELECT max(x / (y - y)) FROM 'big.hsz'", "Divide by zero"),
    ] {
        let message = failure(cluster.client(sql, "csv").output(), 1);
        assert!(message.contains(cause) && !message.contains("DataFusion"), "{message}");
        assert!(!message.contains('\\') && message.lines().count() == 1, "{message}");
    }
}

#[test]
fn servers_stay_on_loopback_and_name_a_port_that_is_taken() {
    let cluster = Cluster::start(1);
    assert!(cluster.executors[0].wait_for("listening on ", 1).starts_with("127.0.0.1:"));
    let help = command(&["scheduler", "--help"]).output().unwrap().stdout;
    assert!(String::from_utf8(help).unwrap().contains("[default: 127.0.0.1:50050]"));

    let address = cluster.address.as_str();
    let scheduler = ["scheduler", "--bind", address];
    for args in [&scheduler[..], &["executor", "--bind", address, "--scheduler", address]] {
        let message = failure(command(args).output(), 1);
        assert!(message.contains(&format!("cannot listen on {address}")), "{message}");
    }
    assert!(failure(command(&["scheduler", "--bind", "50050"]).output(), 2).contains("HOST:PORT"));
}
