//! Benchmarks of the kernels: codec × encoding × operation × stage × bound, on one thread.
//!
//! Each result is a line of tab-separated values. `--help` lists the options.

mod case;
mod data;
mod grids;
mod layouts;
mod measure;
mod operations;

use data::Data;
use hsz_core::{Codec, Encoding, InstructionSet};
use std::error::Error;

type Result<T, E = Box<dyn Error>> = std::result::Result<T, E>;

/// As in the `hsz` command. The system's allocator gives a scan's buffers back after each run, and
/// the next then pays for their page faults.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const USAGE: &str = "\
hsz-bench [OPTION]... [DATA]...

DATA is `ocean` or `hurricane`, seeded fields of those shapes (the default is both), or
SHAPE:FILE[,FILE]..., raw little-endian f32 files, as in 100x500x500:u.f32,v.f32,w.f32

  --rel LIST        relative bounds (default 1e-1,1e-2,1e-3,1e-4,1e-5)
  --codec LIST      codecs (default all)
  --encoding LIST   encodings (default all)
  --only LIST       operations: compress, decompress, mean, stddev, gradient, laplacian,
                    divergence, curl, rows, boxes, grids, layouts (default all)
  --stage LIST      stages, auto, and stored: auto with a stencil's values written to whole
                    arrays of f32, and not summed (default all)
  --set NAME        instruction set, such as avx2 (default the widest)
  --errors          give each stage's error against the float stage, not its speed";

/// What to run.
struct Settings {
    bounds: Vec<f64>,
    codecs: Vec<Codec>,
    encodings: Vec<Encoding>,
    only: Vec<String>,
    stages: Vec<String>,
    errors: bool,
}

impl Settings {
    fn wants(&self, operation: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|name| name == operation)
    }

    fn wants_stage(&self, stage: &str) -> bool {
        self.stages.is_empty() || self.stages.iter().any(|name| name == stage)
    }
}

fn list<T: std::str::FromStr<Err: Error + 'static>>(text: Option<String>) -> Result<Vec<T>> {
    text.ok_or(USAGE)?.split(',').map(|item| Ok(item.parse()?)).collect()
}

fn run() -> Result<()> {
    let mut settings = Settings {
        bounds: vec![1e-1, 1e-2, 1e-3, 1e-4, 1e-5],
        codecs: Codec::ALL.to_vec(),
        encodings: Encoding::ALL.to_vec(),
        only: Vec::new(),
        stages: Vec::new(),
        errors: false,
    };
    let (mut sets, mut names) = (InstructionSet::available(), Vec::new());
    let mut arguments = std::env::args().skip(1);
    while let Some(argument) = arguments.next() {
        match argument.as_str() {
            "--rel" => settings.bounds = list(arguments.next())?,
            "--codec" => settings.codecs = list(arguments.next())?,
            "--encoding" => settings.encodings = list(arguments.next())?,
            "--only" => settings.only = list(arguments.next())?,
            "--stage" => settings.stages = list(arguments.next())?,
            "--errors" => settings.errors = true,
            "--set" => {
                let wanted = arguments.next().ok_or(USAGE)?;
                sets.retain(|(name, _)| *name == wanted);
            }
            // `cargo bench` passes this.
            "--bench" => {}
            _ if argument.starts_with('-') => return Err(USAGE.into()),
            _ => names.push(argument),
        }
    }
    if names.is_empty() {
        names = vec!["ocean".into(), "hurricane".into()];
    }
    let (_, set) = sets.first().ok_or("this machine lacks that instruction set")?;
    println!("data\tcodec\tencoding\trel\toperation\tstage\tvalue\tunit");
    names.iter().try_for_each(|name| set.run(|| operations::run(&Data::load(name)?, &settings)))
}

fn main() -> std::process::ExitCode {
    run().map_or_else(
        |error| {
            eprintln!("{error}");
            std::process::ExitCode::FAILURE
        },
        |()| std::process::ExitCode::SUCCESS,
    )
}
