//! Tiles that are sure to be entropy-coded, which small or noisy ones are not.

use crate::fixture::*;
use hsz_core::*;

/// Whole numbers: mostly small, with a tail that reaches `bits` bits.
fn heavy_tailed(shape: &[u64], bits: f64) -> Vec<f64> {
    tabulate(shape, |at, _| {
        let size = (bits * noise(1, at).powi(12)).exp2().floor() - 1.0;
        if noise(2, at) < 0.5 { size } else { -size + 0.0 }
    })
}

#[test]
fn every_row_length_and_size_of_residual_comes_back_on_every_instruction_set() {
    // Rows under, at and over the least lag of the contexts; odd and even numbers of groups.
    let shapes: [&[u64]; 6] = [&[9001], &[9056], &[900, 11], &[140, 65], &[140, 66], &[5, 14, 131]];
    for (shape, bits) in shapes.into_iter().flat_map(|s| [3.0, 11.0, 26.0, 50.0].map(|b| (s, b))) {
        let values = heavy_tailed(shape, bits);
        for &codec in Codec::ALL {
            let bytes = |encoding| {
                let mut field =
                    Field::new("f", FloatType::F64, ErrorBound::Absolute(0.5), None).unwrap();
                (field.codec, field.encoding) = (codec, encoding);
                write(Schema::new(Grid::from_shape(shape), vec![field]).unwrap(), &[&values], 1)
            };
            let (compact, what) = (bytes(Encoding::Compact), (shape, bits, codec));
            // Under block means a large value spoils the residuals of its whole block.
            if bits == 3.0 || matches!(codec, Codec::Hszp | Codec::HszpNd) {
                assert!(compact.len() < bytes(Encoding::Fast).len(), "{what:?}");
            }
            let file = open(compact.clone());
            for (name, set) in InstructionSet::available() {
                assert!(set.run(|| bytes(Encoding::Compact)) == compact, "{what:?} {name}");
                assert!(set.run(|| decode(&file, 0)) == values, "{what:?} {name}");
            }
        }
    }
}
