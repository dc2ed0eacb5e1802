//! A simulation that compresses each time step as it makes it.
//!
//! ```text
//! cargo run --example simulation -- heat.hsz
//! hsz sql "SELECT time, hsz_max(t), hsz_mean(t) FROM 'heat.hsz' GROUP BY time ORDER BY time"
//! ```

use std::error::Error;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use hsz_core::{Axis, ErrorBound, Field, FloatType, Grid, Region, Schema, ValueRange, Writer};

const STEPS: u64 = 100;
const SIDE: usize = 128;
const COLD: f32 = 280.0;
const HOT: f32 = 380.0;

/// Lets a hot square cool on a periodic plate, and writes every step to `path`.
pub fn simulate(path: &Path) -> Result<(), Box<dyn Error>> {
    let side = SIDE as u64;
    let mut axes = vec![Axis::new("time", STEPS), Axis::new("y", side), Axis::new("x", side)];
    axes[1..].iter_mut().for_each(|axis| axis.periodic = true);

    // A relative bound needs the range before the first value. An absolute one needs none.
    let range = ValueRange::new(COLD.into(), HOT.into());
    let mut field = Field::new("t", FloatType::F32, ErrorBound::Relative(1e-4), Some(&range))?;
    field.attributes.insert("units", "K");
    let schema = Schema::new(Grid::new(axes), vec![field])?;
    let mut writer = Writer::new(BufWriter::new(File::create_new(path)?), schema)?;

    let is_hot = |at: usize| [at / SIDE, at % SIDE].iter().all(|i| (48..80).contains(i));
    let mut plate: Vec<f32> =
        (0..SIDE * SIDE).map(|at| if is_hot(at) { HOT } else { COLD }).collect();
    for step in 0..STEPS {
        writer.write(0, &Region::new(&[step, 0, 0], &[1, side, side]), &plate)?;
        plate = diffuse(&plate);
    }
    writer.finish()?.flush()?;
    Ok(())
}

fn diffuse(plate: &[f32]) -> Vec<f32> {
    let at = |y: usize, x: usize| plate[y % SIDE * SIDE + x % SIDE];
    let next = |y: usize, x: usize| {
        let around = at(y + 1, x) + at(y + SIDE - 1, x) + at(y, x + 1) + at(y, x + SIDE - 1);
        at(y, x) + 0.2 * (around - 4.0 * at(y, x))
    };
    (0..SIDE * SIDE).map(|point| next(point / SIDE, point % SIDE)).collect()
}

fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args().nth(1).unwrap_or_else(|| "heat.hsz".to_owned());
    simulate(Path::new(&path)).map_err(|error| format!("{path}: {error}"))?;
    println!("wrote {path}: {} bytes", std::fs::metadata(&path)?.len());
    Ok(())
}
