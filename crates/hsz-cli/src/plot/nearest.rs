//! Pixels for points that lie on no rows and columns, such as those of a curvilinear grid.

use super::bins::Mean;

/// A pixel takes the value of a point up to this many mean spacings away.
const REACH: f64 = 2.5;

/// Gives each pixel without a point the value of the nearest that has one, within reach.
///
/// `across` is the length of a step along each row, in steps between rows: less than 1 near a pole.
pub(super) fn fill(pixels: &mut [Mean], width: usize, across: impl Fn(usize) -> f64) {
    let height = pixels.len() / width;
    let mut sources: Vec<_> =
        (0..pixels.len()).map(|at| pixels[at].is_seen().then_some(at)).collect();
    let points = sources.iter().flatten().count().max(1);
    let reach_squared = REACH * REACH * pixels.len() as f64 / points as f64;
    let across: Vec<f64> = (0..height).map(across).collect();
    let distance_squared = |at: usize, source: usize| {
        let dx = (at % width).abs_diff(source % width) as f64 * across[at / width];
        let dy = (at / width).abs_diff(source / width) as f64;
        dx * dx + dy * dy
    };
    let mut offer = |at: usize, neighbour: usize| {
        if let Some(source) = sources[neighbour]
            && distance_squared(at, source)
                < sources[at].map_or(reach_squared, |own| distance_squared(at, own))
        {
            sources[at] = Some(source);
        }
    };

    // Down and then up, each row takes over the sources of the one before, and shares them along.
    let downward = (0..height).map(|row| (row, row.saturating_sub(1)));
    for (row, before) in downward.chain((1..height).rev().map(|row| (row - 1, row))) {
        let start = row * width;
        (0..width).for_each(|x| offer(start + x, before * width + x));
        (start + 1..start + width).for_each(|at| offer(at, at - 1));
        (start + 1..start + width).rev().for_each(|at| offer(at - 1, at));
    }
    for (at, source) in sources.into_iter().enumerate() {
        pixels[at] = source.map_or_else(Mean::default, |source| pixels[source]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pixel_takes_its_nearest_point_even_where_that_is_null() {
        let mut pixels = vec![Mean::default(); 12];
        pixels[0].add(1.0);
        pixels[3].add(f64::NAN);
        pixels[11].add(3.0);
        fill(&mut pixels, 6, |_| 1.0);
        let values: Vec<_> = pixels.iter().map(|pixel| pixel.value().unwrap_or(0.0)).collect();
        assert_eq!(values, [1., 1., 0., 0., 0., 3., 1., 1., 0., 0., 3., 3.]);
    }
}
