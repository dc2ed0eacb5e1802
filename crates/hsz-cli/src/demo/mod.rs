//! `hsz demo`: makes small files, and shows what SQL does with them.
//!
//! May import: `engine`, `job`, `plot`, `sql`.

mod fields;

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use arrow::array::AsArray;
use arrow::datatypes::Float64Type;
use hsz_shell::{Format, safe};

use crate::engine::{Engine, Resources};
use crate::job::create_output;
use crate::plot::{self, Style};
use crate::sql::Shell;
use fields::{FLOW_BOUND, VISCOSITIES, WAVENUMBER};

/// The queries that the demo shows, kept for `hsz sql -f`.
const SCRIPT: &str = "demo.sql";

/// The script's first line. It marks a folder whose files the demo may replace.
const SIGNATURE: &str = "-- Written by `hsz demo`.\n";

const PICTURE: &str = "vorticity.png";
const PICTURE_QUERY: &str =
    "SELECT lat, lon, hsz_curl(u, v) AS vorticity FROM 'globe.hsz' WHERE time = '2024-01-01'";

const QUERIES: [(&str, &str); 4] = [
    (
        "Statistics of a million points, from the summaries of the tiles.",
        "SELECT count(*) AS points, hsz_mean(t) AS mean, hsz_stddev(t) AS stddev\nFROM 'flow.hsz'",
    ),
    (
        "Derivatives, computed on the compressed integers. This flow has no divergence.",
        "SELECT max(hsz_magnitude(hsz_curl(u, v, w))) AS max_curl,\n       \
         max(abs(hsz_divergence(u, v, w))) AS max_divergence\nFROM 'flow.hsz'",
    ),
    (
        "A folder of runs is one table, and joins with Parquet.",
        "SELECT m.viscosity, avg(power(hsz_curl(u, v), 2)) AS enstrophy\n\
         FROM 'runs/' JOIN 'meta.parquet' m USING (run)\nGROUP BY 1 ORDER BY 1",
    ),
    (
        "Statistics by region, for boxes from another table.",
        "SELECT r.name, hsz_mean(t) AS mean, hsz_stddev(t) AS stddev\n\
         FROM 'globe.hsz' JOIN 'regions.parquet' r\n  \
         ON lat BETWEEN r.lat0 AND r.lat1 AND lon BETWEEN r.lon0 AND r.lon1\n\
         GROUP BY r.name ORDER BY mean DESC",
    ),
];

/// Make sample files, and run a few queries on them
#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The folder to fill
    #[arg(default_value = "hsz-demo")]
    dir: PathBuf,
    /// Replace files of the same names that the demo did not write
    #[arg(long)]
    force: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let dir = args.dir.display().to_string();
    if !args.force {
        refuse_strangers(&args.dir)?;
    }
    // Working inside the folder keeps the queries that are shown short.
    fs::create_dir_all(&args.dir)
        .and_then(|()| std::env::set_current_dir(&args.dir))
        .with_context(|| format!("cannot use {dir} as a folder"))?;
    let script = QUERIES.map(|(comment, sql)| format!("\n-- {comment}\n{sql};\n"));
    fs::write(SCRIPT, format!("{SIGNATURE}{}", script.concat()))
        .with_context(|| format!("cannot write in {dir}"))?;

    let shell = Shell::new(Engine::new(&Resources::default())?, Format::Table);
    let dir = safe(&dir);
    let mut out = io::stdout();
    writeln!(out, "Writing sample files in {dir}")?;
    write_grids(&mut out)?;
    write_tables(&shell.engine)?;
    writeln!(out, "  meta.parquet, regions.parquet")?;

    for (text, (_, sql)) in script.iter().zip(QUERIES) {
        write!(out, "{text}")?;
        let start = Instant::now();
        shell.statement(sql)?;
        writeln!(out, "{:.1} ms", start.elapsed().as_secs_f64() * 1e3)?;
    }

    let (error, allowed) = curl_error(&shell.engine)?;
    ensure!(error <= allowed, "the curl of flow.hsz is off by {error:e}, over {allowed:e}");
    writeln!(
        out,
        "\nThe curl of flow.hsz is within {error:.1e} of its formula. \
         The error bound and the grid allow {allowed:.1e}."
    )?;

    let style = Style::new("Vorticity, computed on compressed winds", 1200);
    plot::draw(&shell.engine, PICTURE_QUERY, &style, Path::new(PICTURE), true)?;
    writeln!(out, "\nDrew {PICTURE}. To go on, in {dir}:")?;
    writeln!(out, "  hsz info flow.hsz\n  hsz sql\n  hsz plot \"{PICTURE_QUERY}\" -o mine.png")?;
    Ok(())
}

/// Refuses a folder in which the demo would replace something that it did not write.
fn refuse_strangers(dir: &Path) -> Result<()> {
    if fs::read_to_string(dir.join(SCRIPT)).is_ok_and(|script| script.starts_with(SIGNATURE)) {
        return Ok(());
    }
    let names =
        [SCRIPT, PICTURE, "flow.hsz", "globe.hsz", "runs", "meta.parquet", "regions.parquet"];
    if let Some(path) = names.iter().map(|name| dir.join(name)).find(|path| path.exists()) {
        bail!(
            "{} exists, and is not the demo's: choose another folder, or pass --force",
            path.display()
        );
    }
    Ok(())
}

fn write_grids(out: &mut impl Write) -> Result<()> {
    let mut write = |path: &str, sample: fields::Sample| -> Result<()> {
        let output = create_output(Path::new(path), true)?;
        let (raw, description) = (sample.raw_bytes(), sample.describe());
        sample.write(output.file()).with_context(|| format!("cannot write {path}"))?;
        output.commit()?;
        let ratio = raw as f64 / fs::metadata(path)?.len() as f64;
        Ok(writeln!(out, "  {path:<20}{description:<52}{ratio:>5.1} times smaller")?)
    };
    write("flow.hsz", fields::flow())?;
    write("globe.hsz", fields::globe())?;
    for (run, viscosity) in (1..).zip(VISCOSITIES) {
        let folder = format!("runs/run={run}");
        fs::create_dir_all(&folder).with_context(|| format!("cannot make {folder}"))?;
        write(&format!("{folder}/out.hsz"), fields::decayed_vortices(viscosity))?;
    }
    Ok(())
}

fn write_tables(engine: &Engine) -> Result<()> {
    let runs = (1..).zip(VISCOSITIES).map(|(run, viscosity)| format!("({run}, {viscosity:?})"));
    let runs = runs.collect::<Vec<_>>().join(", ");
    let regions = "('Arctic', 66.0, 90.0, 0.0, 360.0), ('Tropics', -23.0, 23.0, 0.0, 360.0), \
                   ('North Atlantic', 30.0, 60.0, 290.0, 350.0), \
                   ('Southern Ocean', -70.0, -50.0, 0.0, 360.0)";
    let tables = [
        ("meta.parquet", "run, viscosity", runs.as_str()),
        ("regions.parquet", "name, lat0, lat1, lon0, lon1", regions),
    ];
    for (path, columns, rows) in tables {
        let copy = format!("COPY (SELECT * FROM (VALUES {rows}) AS v({columns})) TO '{path}'");
        engine.run(async { engine.ctx.sql(&copy).await?.collect().await })?;
    }
    Ok(())
}

/// How far the z component of the flow's curl is from its formula, and how far it may be.
fn curl_error(engine: &Engine) -> Result<(f64, f64)> {
    let (k, [_, b, c]) = (WAVENUMBER, fields::AMPLITUDES);
    let sql = format!(
        "SELECT max(abs(hsz_curl(u, v) - {k} * ({c} * sin({k} * y) + {b} * cos({k} * x)))) \
         FROM 'flow.hsz'"
    );
    let batches = engine.run(async { engine.ctx.sql(&sql).await?.collect().await })?;
    let column = batches.first().and_then(|b| b.column(0).as_primitive_opt::<Float64Type>());
    let error = column.and_then(|column| column.iter().next()?).context("the curl is NULL")?;
    // Each of two central differences is off by at most the bound and the rounding to f32, and
    // takes sin k for k.
    let rounding = 2.0 * f64::from(f32::EPSILON);
    Ok((error, 2.0 * (FLOW_BOUND + rounding) + (k - k.sin()) * (b + c)))
}
