//! Random queries with `hsz_*` calls, on the tables of `oracle.rs`.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

/// How many queries a test runs: `HSZ_TEST_QUERIES`, for a longer search.
pub fn query_count() -> usize {
    std::env::var("HSZ_TEST_QUERIES").map_or(100, |count| count.parse().unwrap())
}

pub struct Generator(StdRng);

/// A query, and whether its aggregate must move into a scan.
type Query = (String, bool);

impl Generator {
    pub fn new(seed: u64) -> Self {
        Self(StdRng::seed_from_u64(seed))
    }

    pub fn pick(&mut self, choices: &[&str]) -> String {
        (*choices.choose(&mut self.0).unwrap()).to_owned()
    }

    fn quantity(&mut self) -> String {
        self.pick(&[
            "@t",
            "@t",
            "@u",
            "@v",
            "abs(@u)",
            "sqrt(power(@u, 2) + @v * @v)",
            "hsz_laplacian(@t)",
            "hsz_curl(@u, @v)",
            "hsz_divergence(@u, @v)",
            "hsz_derivative(@t, @y)",
            "hsz_gradient(@t)['x']",
            "abs(hsz_curl(@u, @v))",
            "power(hsz_curl(@u, @v), 2)",
            "hsz_magnitude(hsz_gradient(@t))",
        ])
    }

    fn aggregates(&mut self) -> String {
        let one = |generator: &mut Self| {
            let name = generator.pick(&[
                "avg",
                "hsz_mean",
                "sum",
                "hsz_sum",
                "min",
                "hsz_min",
                "max",
                "hsz_max",
                "stddev",
                "hsz_stddev",
                "stddev_pop",
                "var",
                "hsz_variance",
                "var_pop",
                "count",
            ]);
            match generator.0.random_range(0..12) {
                0 | 1 => "count(*)".to_owned(),
                2 => format!("{name}({}) FILTER (WHERE @z > 1)", generator.quantity()),
                4 => {
                    let scaled =
                        generator.pick(&["@t - 273.15", "1.5 - @v / 4", "(0.5 * @u + 2) * -3"]);
                    format!("{name}({scaled})")
                }
                3 => generator.pick(&["max(@z)", "count(DISTINCT @x / 5)", "count(@y)"]),
                _ => format!("{name}({})", generator.quantity()),
            }
        };
        let more = (0..self.0.random_range(0..3)).map(|at| format!(", {} AS m{at}", one(self)));
        let more: String = more.collect();
        format!("avg({}) AS m{more}", self.quantity())
    }

    /// A predicate that the scan takes over.
    fn predicate(&mut self) -> String {
        let (a, b) = (self.0.random_range(0..10), self.0.random_range(6..21));
        let y = f64::from(self.0.random_range(-9..13)) / 4.0;
        let limit = 297.0 + f64::from(self.0.random_range(0..100)) / 10.0;
        let choices = [
            format!("@x BETWEEN {a} AND {b}"),
            format!("@x = {b}"),
            format!("@x IN ({a}, {b}, 3, 17, 11)"),
            format!("(@x < {a} OR @x > {b})"),
            format!("@x % 3 <> {}", a % 3),
            format!("@x > {a}.5"),
            format!("@y >= {y:?}"),
            format!("{y:?} > @y"),
            format!("@y = {y:?}"),
            format!("hsz_index(@y) <= {a}"),
            format!("@z = {}", a % 5),
            format!("@run <> {}", a % 3),
            format!("@t > {limit:?}"),
            format!("@t BETWEEN 299 AND {limit:?}"),
            format!("@v <= {y:?}"),
            format!("abs(@u) < {a}"),
            "@t IS NULL".to_owned(),
            "@t IS NOT NULL".to_owned(),
            "hsz_laplacian(@t) > 0".to_owned(),
            format!("hsz_curl(@u, @v) >= {y:?}"),
        ];
        choices.choose(&mut self.0).unwrap().clone()
    }

    fn filter(&mut self) -> String {
        let all = (0..self.0.random_range(0..3)).map(|_| self.predicate());
        all.reduce(|a, b| format!("{a} AND {b}")).unwrap_or_else(|| "true".to_owned())
    }

    fn key(&mut self) -> String {
        self.pick(&[
            "@z",
            "@y",
            "@run",
            "@x / 4",
            "@x % 3",
            "floor(@y)",
            "hsz_index(@y) / 4",
            "@z + @run",
            "@y > 0",
            "@z * 100 + @x / 8",
            "CASE WHEN @x > 0 THEN 20 / @x ELSE @run END",
        ])
    }

    pub fn query(&mut self) -> Query {
        let on = |text: String, alias: &str| text.replace('@', alias);
        let (aggregates, filter) = (on(self.aggregates(), "a."), on(self.filter(), "a."));
        let (key, value) = (on(self.key(), "a."), on(self.quantity(), "a."));
        let (other_filter, other_value) = (on(self.filter(), "b."), on(self.quantity(), "b."));
        let join = self.pick(&["JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"]);
        let join_key = self.pick(&["a.run", "a.z", "a.x / 8"]);
        let inside = self.pick(&[
            "a.y BETWEEN r.y0 AND r.y1 AND a.x BETWEEN r.x0 AND r.x1",
            "a.y > r.y0 AND a.x < r.x1 AND a.run = r.k",
            "(a.x < r.x0 OR a.x > r.x1) AND a.z = r.k",
            "a.x >= r.x0 AND a.x / 4 + a.z < r.x1",
        ]);
        let point = "a.run, a.z, a.y, a.x";
        let same = "a.run = b.run AND a.z = b.z AND a.y = b.y";
        let choices = [
            (format!("SELECT {aggregates} FROM sim a WHERE {filter}"), true),
            (format!("SELECT {key} AS g, {aggregates} FROM sim a WHERE {filter} GROUP BY 1"), true),
            (
                format!(
                    "SELECT a.x / 6, a.z, {aggregates} FROM sim a WHERE {filter} GROUP BY 1, 2 HAVING count(*) > 9"
                ),
                true,
            ),
            (
                format!(
                    "SELECT a.run, hsz_index(a.y), {aggregates} FROM sim a WHERE {filter} GROUP BY ROLLUP (a.run, hsz_index(a.y))"
                ),
                true,
            ),
            (
                format!(
                    "WITH c AS (SELECT {key} AS g, {value} AS q FROM sim a WHERE {filter}) SELECT g, sum(q), count(*) FROM c GROUP BY g"
                ),
                true,
            ),
            (format!("SELECT {aggregates} FROM whole a WHERE {filter}"), true),
            (
                format!(
                    "SELECT (SELECT avg({value}) FROM sim a WHERE {filter}) AS p, (SELECT avg({value}) FROM sim a WHERE a.z = 3) AS q"
                ),
                true,
            ),
            (
                format!(
                    "SELECT max({value}) FROM sim a WHERE {filter} UNION ALL SELECT min({other_value}) FROM sim b"
                ),
                true,
            ),
            (
                format!(
                    "SELECT m.name, count(*), count(m.k), {aggregates} FROM (SELECT * FROM sim a WHERE {filter}) a {join} meta m ON {join_key} = m.k GROUP BY 1"
                ),
                true,
            ),
            (
                format!(
                    "SELECT {key} AS g, {aggregates} FROM meta m JOIN sim a ON {join_key} = m.k WHERE m.weight > 1 AND {filter} GROUP BY 1"
                ),
                true,
            ),
            (
                format!(
                    "SELECT {aggregates} FROM sim a WHERE {join_key} IN (SELECT k FROM meta) AND {filter}"
                ),
                true,
            ),
            (
                format!(
                    "SELECT r.name, count(*), {aggregates} FROM (SELECT * FROM sim a WHERE {filter}) a {join} boxes r ON {inside} GROUP BY 1"
                ),
                true,
            ),
            (
                format!(
                    "SELECT r.name, {key} AS g, count(*), {aggregates} FROM boxes r {join} sim a ON {inside} GROUP BY 1, 2"
                ),
                false,
            ),
            (format!("SELECT {point}, {value} AS q FROM sim a WHERE {filter}"), false),
            (
                format!(
                    "SELECT max(a.t), min(a.x), max(a.u * a.v), min(a.v - a.z) FROM sim a WHERE {filter}"
                ),
                false,
            ),
            (
                format!("SELECT {point} FROM sim a WHERE {filter} AND (a.t < 299 OR {value} > 2)"),
                false,
            ),
            (
                format!(
                    "SELECT {value} AS q FROM sim a WHERE {filter} ORDER BY q {} LIMIT 7",
                    self.pick(&["DESC", "DESC NULLS LAST", "ASC", "ASC NULLS FIRST"])
                ),
                false,
            ),
            (
                format!(
                    "SELECT {point} FROM sim a WHERE {filter} ORDER BY a.t DESC NULLS LAST, {point} LIMIT 5"
                ),
                false,
            ),
            (
                format!(
                    "SELECT round({value}) > 1 AS g, count(*), sum(a.x), avg(a.t - a.u) FROM sim a WHERE {filter} GROUP BY 1"
                ),
                false,
            ),
            (
                format!(
                    "SELECT m.name, sum(m.weight * {value}) FROM sim a {join} meta m ON a.z = m.k GROUP BY 1"
                ),
                false,
            ),
            (
                format!(
                    "SELECT {point}, {value} AS q FROM sim a JOIN boxes r ON a.x = r.x0 AND a.z = r.k"
                ),
                false,
            ),
            (
                format!(
                    "SELECT count(*), sum({value} * {other_value}), count({other_value}) FROM sim a {join} sim b ON {same} AND a.x = b.x + 2 AND {other_filter} WHERE {filter}"
                ),
                false,
            ),
            (
                format!(
                    "SELECT count(*) FROM sim a JOIN sim b ON a.t = b.t AND a.z = b.z WHERE hsz_laplacian(a.t) > 0 AND {other_filter}"
                ),
                false,
            ),
            (
                format!(
                    "SELECT {point}, max({value}) OVER (PARTITION BY a.run, a.z, a.y ORDER BY a.x ROWS 2 PRECEDING), hsz_mean(a.v) OVER (PARTITION BY a.z) FROM sim a WHERE {filter}"
                ),
                false,
            ),
            (
                format!(
                    "SELECT count(*) FROM sim a WHERE {value} > (SELECT avg({other_value}) + 0.001 FROM sim b WHERE b.z = a.z)"
                ),
                false,
            ),
            (
                format!(
                    "SELECT a.name FROM meta a WHERE EXISTS (SELECT 1 FROM sim b WHERE b.z = a.k AND {other_filter})"
                ),
                false,
            ),
        ];
        choices.choose(&mut self.0).unwrap().clone()
    }
}
