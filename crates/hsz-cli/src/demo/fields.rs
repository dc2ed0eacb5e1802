//! The demo's flows, each from a formula.

use std::f64::consts::TAU;
use std::io::{BufWriter, Write};

use hsz_core::{
    Attributes, Axis, ErrorBound, Field, FloatType, Grid, Region, Result, Schema, ValueRange,
    Values, Writer,
};

/// Of `flow.hsz`, in radians for each grid step.
pub(super) const WAVENUMBER: f64 = TAU / 64.0;
pub(super) const AMPLITUDES: [f64; 3] = [1.0, 0.8, 0.6];
pub(super) const FLOW_BOUND: f64 = 1e-3;

pub(super) const VISCOSITIES: [f64; 4] = [0.001, 0.002, 0.005, 0.01];

const EARTH_RADIUS: f64 = 6_371_229.0;

/// Fields on a grid, not yet compressed.
pub(super) struct Sample {
    grid: Grid,
    fields: Vec<SampleField>,
}

struct SampleField {
    name: &'static str,
    bound: f64,
    attributes: Attributes,
    values: Vec<f32>,
}

impl Sample {
    fn new(grid: Grid) -> Self {
        Self { grid, fields: Vec::new() }
    }

    /// Adds a field, from its value at each index of the last three axes.
    fn with(
        mut self,
        name: &'static str,
        bound: f64,
        attributes: &[(&str, &str)],
        value: impl Fn(usize, usize, usize) -> f64,
    ) -> Self {
        let mut lengths = self.grid.axes.iter().rev().map(|axis| axis.len as usize);
        let [nx, ny, nz] = std::array::from_fn(|_| lengths.next().unwrap_or(1));
        let mut values = Vec::with_capacity(nz * ny * nx);
        for (k, j) in (0..nz).flat_map(|k| (0..ny).map(move |j| (k, j))) {
            values.extend((0..nx).map(|i| value(k, j, i) as f32));
        }
        let attributes = attributes.iter().copied().collect();
        self.fields.push(SampleField { name, bound, attributes, values });
        self
    }

    pub(super) fn raw_bytes(&self) -> usize {
        self.fields.iter().map(|field| size_of_val(field.values.as_slice())).sum()
    }

    pub(super) fn describe(&self) -> String {
        let fields: Vec<_> = self.fields.iter().map(|field| field.name).collect();
        let axes: Vec<_> = self.grid.axes.iter().map(|axis| axis.name.as_str()).collect();
        let shape = hsz_core::shape_text(&self.grid.shape());
        format!("{} on ({}), {shape}", fields.join(", "), axes.join(", "))
    }

    pub(super) fn write(self, out: impl Write) -> Result<()> {
        let fields = self.fields.iter().map(|sample| {
            let mut range = ValueRange::default();
            range.observe(&sample.values);
            let bound = ErrorBound::Absolute(sample.bound);
            let mut field = Field::new(sample.name, FloatType::F32, bound, Some(&range))?;
            field.attributes = sample.attributes.clone();
            Ok(field)
        });
        let whole = Region::whole(&self.grid.shape());
        let schema = Schema::new(self.grid, fields.collect::<Result<_>>()?)?;
        let mut writer = Writer::new(BufWriter::new(out), schema)?;
        for (at, field) in self.fields.iter().enumerate() {
            writer.write(at, &whole, &field.values)?;
        }
        Ok(writer.finish()?.flush()?)
    }
}

/// The Arnold–Beltrami–Childress flow, whose curl is [`WAVENUMBER`] times its velocity, and a
/// temperature that falls with height.
pub(super) fn flow() -> Sample {
    let [a, b, c] = AMPLITUDES;
    let phases = || (0..128).map(|at| f64::from(at) * WAVENUMBER);
    let sin: Vec<f64> = phases().map(f64::sin).collect();
    let cos: Vec<f64> = phases().map(f64::cos).collect();
    let velocity = |name| [("long_name", name), ("units", "m s-1")];
    Sample::new(Grid::from_shape(&[64, 128, 128]))
        .with("u", FLOW_BOUND, &velocity("x velocity"), |z, y, _| a * sin[z] + c * cos[y])
        .with("v", FLOW_BOUND, &velocity("y velocity"), |z, _, x| b * sin[x] + a * cos[z])
        .with("w", FLOW_BOUND, &velocity("z velocity"), |_, y, x| c * sin[y] + b * cos[x])
        .with("t", 0.01, &[("long_name", "temperature"), ("units", "K")], |z, y, x| {
            300.0 - 0.25 * z as f64 + 4.0 * sin[x] * cos[y] * cos[z / 2]
        })
}

/// Taylor–Green vortices, after viscosity has slowed them for a fixed time.
pub(super) fn decayed_vortices(viscosity: f64) -> Sample {
    const TIME: f64 = 5000.0;
    let speed = (-2.0 * viscosity * WAVENUMBER.powi(2) * TIME).exp();
    let cell = |a: usize, b: usize| (a as f64 * WAVENUMBER).sin() * (b as f64 * WAVENUMBER).cos();
    Sample::new(Grid::from_shape(&[128, 128]))
        .with("u", FLOW_BOUND, &[], |_, y, x| speed * cell(x, y))
        .with("v", FLOW_BOUND, &[], |_, y, x| -speed * cell(y, x))
}

/// Four days of made-up weather: a meandering jet in each hemisphere, with eddies in its bends.
pub(super) fn globe() -> Sample {
    const DAYS: usize = 4;
    const LATITUDES: usize = 181;
    const LONGITUDES: usize = 360;
    let axis = |name, units: &str, first: f64, len: usize| {
        let values = (0..len).map(|at| first + at as f64).collect();
        let mut axis = Axis::with_values(name, Values::F64(values));
        axis.attributes.insert("units", units);
        axis
    };
    let grid = Grid::new(vec![
        axis("time", "days since 2024-01-01", 0.0, DAYS),
        axis("lat", "degrees_north", -90.0, LATITUDES),
        axis("lon", "degrees_east", 0.0, LONGITUDES),
    ]);

    let latitude = |j: usize| j as f64 - 90.0;
    let points = (0..DAYS * LATITUDES).flat_map(|row| (0..LONGITUDES).map(move |i| (row, i)));
    let states: Vec<_> = points
        .map(|(row, i)| weather((row / LATITUDES) as f64, latitude(row % LATITUDES), i as f64))
        .collect();
    let state = |day, j: usize, i: usize| {
        states[(day * LATITUDES + j.min(LATITUDES - 1)) * LONGITUDES + i % LONGITUDES]
    };
    let two_degrees = 2f64.to_radians() * EARTH_RADIUS;
    let wind = |name| [("long_name", name), ("units", "m s-1")];
    Sample::new(grid)
        .with("t", 0.01, &[("long_name", "temperature"), ("units", "K")], |day, j, i| {
            state(day, j, i).1
        })
        .with("u", 0.005, &wind("eastward wind"), |day, j, i| {
            (state(day, j.saturating_sub(1), i).0 - state(day, j + 1, i).0) / two_degrees
        })
        .with("v", 0.005, &wind("northward wind"), |day, j, i| {
            let change = state(day, j, i + 1).0 - state(day, j, i + LONGITUDES - 1).0;
            change / (two_degrees * latitude(j).to_radians().cos().max(0.01))
        })
}

/// The stream function in m²/s and the temperature in K, at a day and a place in degrees.
fn weather(day: f64, latitude: f64, longitude: f64) -> (f64, f64) {
    let mut stream = 0.0;
    let mut temperature = 260.0 + 22.0 * latitude.to_radians().cos().powi(2);
    for (pole, waves, shift) in [(1.0, 5.0, 20.0), (-1.0, 6.0, 50.0)] {
        let east = (longitude - shift - 6.0 * day).to_radians();
        let bend = |east: f64| (waves * east).sin() * (8.0 + 3.0 * (2.0 * east + pole).cos());
        // The waves die out toward the poles, where all longitudes meet.
        let calm = 1.0 - (latitude / 90.0).powi(6);
        let poleward = pole * latitude - 44.0 - 3.0 * east.sin() * calm;
        let front = ((poleward - bend(east) * calm) / 7.0).tanh();
        let crests = (waves * east).sin();
        let eddy = |centre: f64, width: f64| (-((poleward - centre) / width).powi(2)).exp();
        let lows = crests.min(0.0).powi(4) * eddy(7.0, 6.0);
        let highs = crests.max(0.0).powi(4) * eddy(-9.0, 7.0);
        let storms = (3.0 * east + 1.0).cos().max(0.0).powi(24) * eddy(-29.0, 4.5);
        stream += pole * 1e6 * (-36.0 * front - 9.0 * lows + 10.0 * highs - 6.0 * storms);
        temperature -= 9.0 * front + 4.0 * lows - 3.0 * highs;
    }
    (stream, temperature)
}
