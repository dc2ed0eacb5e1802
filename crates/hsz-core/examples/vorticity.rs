//! Takes the vorticity of a compressed wind field, without DataFusion.
//!
//! `cargo run -p hsz-core --example vorticity` makes a vortex in memory. Give it the path of an HSZ
//! file with the fields `u` and `v` to use that instead.

use hsz_core::{
    Direction, ErrorBound, Expression, Field, FloatType, Grid, Options, ReadAt, Reader, Region,
    Result, Schema, Writer,
};

fn main() -> Result<()> {
    match std::env::args_os().nth(1) {
        Some(path) => report(&Reader::open(std::fs::File::open(path)?)?),
        None => report(&Reader::open(bytes::Bytes::from(vortex()?))?),
    }
}

fn report(reader: &Reader<impl ReadAt>) -> Result<()> {
    let (shape, options) = (reader.schema().grid().shape(), Options::default());
    let curl = Expression::curl(&["u", "v"], Direction::Z);

    // Statistics are summed as the tiles are decoded, so no array of the whole grid is made.
    for expression in [Expression::field("u"), curl.clone()] {
        let found = reader.statistics(&expression, &Region::whole(&shape), &options)?;
        if let (Some(min), Some(mean), Some(max)) = (found.min(), found.mean(), found.max()) {
            println!("{expression}: min {min:.3e}, mean {mean:.3e}, max {max:.3e}");
        }
    }

    // The values of a box come from only the tiles around it.
    let middle: Vec<u64> = shape.iter().map(|len| len / 2).collect();
    let mut value = [0.0];
    reader.evaluate(&curl, &Region::new(&middle, &vec![1; shape.len()]), &options, &mut value)?;
    println!("{curl} at {middle:?}: {:.3e}", value[0]);
    Ok(())
}

/// A file with one vortex in the middle of a plane. Its vorticity there is 2.
fn vortex() -> Result<Vec<u8>> {
    const SIDE: u64 = 400;
    let (mut u, mut v) = (Vec::new(), Vec::new());
    for at in 0..SIDE * SIDE {
        let [y, x] = [at / SIDE, at % SIDE].map(|index| index as f32 - (SIDE / 2) as f32);
        let spin = (-(x * x + y * y) / 5000.0).exp();
        u.push(-y * spin);
        v.push(x * spin);
    }
    let field = |name| Field::new(name, FloatType::F32, ErrorBound::Absolute(1e-3), None);
    let schema = Schema::new(Grid::from_shape(&[SIDE, SIDE]), vec![field("u")?, field("v")?])?;
    let (whole, mut writer) = (Region::whole(&[SIDE, SIDE]), Writer::new(Vec::new(), schema)?);
    writer.write(0, &whole, &u)?;
    writer.write(1, &whole, &v)?;
    writer.finish()
}
