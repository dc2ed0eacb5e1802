//! Files with right checksums and hostile contents, of the kinds that the targets in `fuzz/` try.

use bytes::Bytes;
use hsz_core::*;

/// An empty axis leaves a grid without tiles, so nothing backs the lengths of the others. A weight
/// for each of these points would take terabytes.
#[test]
fn a_huge_even_globe_is_refused_before_it_is_weighed() {
    for (lats, lons, culprit) in [(1 << 40, 4, "\"lat\""), (4, 1 << 40, "\"lon\"")] {
        let even = |name, len: u64| {
            let mut axis = Axis::new(name, len);
            axis.coordinates = Coordinates::Even { start: 0.0, step: 80.0 / len as f64 };
            axis
        };
        let grid = Grid::new(vec![Axis::new("time", 0), even("lat", lats), even("lon", lons)]);
        let field = Field::new("t", FloatType::F32, ErrorBound::Absolute(1.0), None).unwrap();
        let writer = Writer::new(Vec::new(), Schema::new(grid, vec![field]).unwrap()).unwrap();
        let file = Reader::open(Bytes::from(writer.finish().unwrap())).unwrap();
        let plan = |quantity| {
            let metadata = file.metadata().clone();
            Scan::rows(metadata, &Options::default(), Selection::all(), &[], &[quantity])
        };
        let plain = Quantity::Field("t".into());
        assert!(plan(plain.clone()).is_ok());
        let laplacian = Quantity::Laplacian { field: "t".into(), axes: vec![] };
        for quantity in [laplacian, Quantity::Area(plain.into())] {
            let message = plan(quantity).unwrap_err().to_string();
            assert!(message.contains(culprit) && message.contains("at most"), "{message}");
        }
    }
}
