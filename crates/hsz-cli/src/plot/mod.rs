//! `hsz plot`: a query's result as a map or as lines.
//!
//! May import: `engine`, `exit`, `job`, `quoting`.

mod advice;
mod bins;
mod canvas;
mod colors;
mod column;
mod frame;
mod gather;
mod lines;
mod map;
mod nearest;
mod ticks;
mod units;

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use datafusion_hsz::HszContextExt;

use crate::Usage;
use crate::engine::{Engine, Resources};
use crate::job::create_output;
use colors::Colormap;
use gather::Picture;

const DEFAULT_WIDTH: u32 = 1600;

const EXAMPLES: &str = "\
Examples:
  hsz plot \"SELECT y, x, hsz_curl(u, v) FROM 'flow.hsz' WHERE z = 8\" -o map.png
  hsz plot \"SELECT z, hsz_min(t), hsz_max(t) FROM 'flow.hsz' GROUP BY z\" -o lines.png";

/// Draw a query's result: two axes and a value as a map, one axis and values as lines
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The query. Statements before it, such as SET, run first
    sql: String,
    /// The PNG file to write
    #[arg(short, long, value_name = "OUT.png")]
    output: PathBuf,
    #[command(flatten)]
    style: Style,
    /// Replace the output if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    resources: Resources,
}

/// What the user may choose about a picture.
#[derive(Debug, clap::Args)]
pub(crate) struct Style {
    /// A heading
    #[arg(long)]
    title: Option<String>,
    /// The label of the values [default: the column's name and units]
    #[arg(long)]
    label: Option<String>,
    /// The values at the ends of the colour bar, or of the vertical axis of lines
    #[arg(long, value_name = "MIN,MAX", value_parser = parse_range, allow_hyphen_values = true)]
    range: Option<(f64, f64)>,
    /// The colours of a map [default: red-blue for signed values, or else viridis]
    #[arg(long, value_enum)]
    colormap: Option<Colormap>,
    /// The picture's width in pixels; its height follows from the data
    #[arg(long, value_name = "PIXELS", default_value_t = DEFAULT_WIDTH)]
    #[arg(value_parser = clap::value_parser!(u32).range(400..=4000))]
    width: u32,
}

impl Style {
    pub(crate) fn new(title: &str, width: u32) -> Self {
        Self { title: Some(title.to_owned()), label: None, range: None, colormap: None, width }
    }
}

fn parse_range(text: &str) -> Result<(f64, f64), String> {
    let number = |text: &str| text.trim().parse::<f64>().ok();
    let range = text.split_once(',').and_then(|(min, max)| number(min).zip(number(max)));
    range
        .filter(|(min, max)| min < max && (max - min).is_finite())
        .ok_or_else(|| "expected two numbers, the smaller first, such as -1,1".to_owned())
}

pub(crate) fn run(args: Args) -> Result<()> {
    if !args.output.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png")) {
        let name = args.output.display();
        return Err(Usage(format!("{name}: pictures are PNG, so the name must end in .png")).into());
    }
    draw(&Engine::new(&args.resources)?, &args.sql, &args.style, &args.output, args.force)
}

/// Runs `sql`, and draws the result of its last statement.
pub(crate) fn draw(
    engine: &Engine,
    sql: &str,
    style: &Style,
    path: &Path,
    force: bool,
) -> Result<()> {
    let statements = hsz_shell::split(sql);
    let Some((query, setup)) = statements.split_last() else {
        return Err(Usage(format!("the query is empty\n\n{EXAMPLES}")).into());
    };
    let output = create_output(path, force)?;
    let picture = engine.run(async {
        for statement in setup {
            engine.ctx.hsz_sql(statement.sql).await?.collect().await?;
        }
        gather::gather(&engine.ctx, query.sql, style.width as usize).await
    });
    let picture = picture.map_err(|error| crate::quoting::advise(error, sql))?;
    let canvas = match picture {
        Picture::Map(map) => map::draw(&map, style)?,
        Picture::Lines(lines) => lines::draw(&lines, style)?,
    };
    output
        .file()
        .write_all(&canvas.png()?)
        .with_context(|| format!("cannot write {}", path.display()))?;
    Ok(output.commit()?)
}
