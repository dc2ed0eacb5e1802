//! What masks, uneven spacing and the sphere cost, beside a plain grid with the same values.

use crate::Result;
use crate::case::{Case, SUM};
use crate::data::{Data, NAMES, noise};
use crate::measure::{aggregate, decoding};
use hsz_core::*;
use std::rc::Rc;
use std::time::Instant;

const ROUNDS: usize = 25;

pub(crate) fn run(case: &Case<'_>) -> Result<()> {
    let Case { data, format } = *case;
    let rank = data.grid.axes.len();
    if rank < 2 || data.fields.len() < 2 {
        return Ok(());
    }
    let mut scans = Vec::new();
    for kind in ["plain", "masked", "uneven", "sphere"] {
        let mut variant = Data {
            name: String::new(),
            grid: data.grid.clone(),
            fields: data.fields[..2].to_vec(),
        };
        let [.., y, x] = &mut variant.grid.axes[..] else { continue };
        let (height, width) = (y.len as usize, x.len as usize);
        match kind {
            // Continents over about 30% of each level.
            "masked" => {
                let wave =
                    |at: usize, len: usize, turns: f32| (at as f32 / len as f32 * turns).sin();
                let is_land = |at: usize| {
                    wave(at % width, width, 19.0) + wave(at / width % height, height, 13.0) > 0.55
                };
                for values in &mut variant.fields {
                    values
                        .iter_mut()
                        .enumerate()
                        .filter(|(at, _)| is_land(*at))
                        .for_each(|(_, value)| *value = f32::NAN);
                }
            }
            "uneven" => {
                for axis in [y, x] {
                    let places = (0..axis.len).map(|at| at as f64 + f64::from(noise(at)) / 2.0);
                    axis.coordinates = Coordinates::Values(Values::F64(places.collect()));
                }
            }
            "sphere" => {
                for (axis, name, start, span) in [(y, "lat", -90.0, 180.0), (x, "lon", 0.0, 360.0)]
                {
                    let step = span / axis.len as f64;
                    (axis.name, axis.coordinates) =
                        (name.into(), Coordinates::Even { start: start + step / 2.0, step });
                }
            }
            _ => {}
        }
        let file = Rc::new(variant.file(format)?);
        let names = |axes: &[Axis]| axes.iter().map(|axis| axis.name.clone()).collect();
        let horizontal =
            if kind == "sphere" { Vec::new() } else { names(&variant.grid.axes[rank - 2..]) };
        let laplacian = Quantity::Laplacian { field: NAMES[0].into(), axes: horizontal };
        let curl = Quantity::Curl {
            fields: vec![NAMES[0].into(), NAMES[1].into()],
            component: Direction::Z,
        };
        for (name, fields, quantity) in [("laplacian", 1, laplacian), ("curl", 2, curl)] {
            let measures = [Measure { quantity, needs: SUM }];
            scans.push((
                format!("{name}, {kind} grid"),
                fields,
                Rc::clone(&file),
                measures,
                f64::INFINITY,
            ));
        }
    }
    // They take turns, so that a change in the machine's speed falls on all alike.
    for _ in 0..ROUNDS {
        for (_, _, file, measures, best) in &mut scans {
            let start = Instant::now();
            aggregate(file, &decoding(None), &[Selection::all()], measures)?;
            *best = start.elapsed().as_secs_f64().min(*best);
        }
    }
    scans
        .iter()
        .for_each(|(name, fields, .., best)| case.report_speed((name, "auto"), *fields, *best));
    Ok(())
}
