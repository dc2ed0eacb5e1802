//! Each target puts its input in the place of one part of a valid file.

use crate::exercise::exercise;
use crate::frame::{HEADER_LEN, Parts, entry_head};
use crate::specimen::{SPECIMENS, Specimen, schemas};
use hsz_core::Writer;
use std::path::Path;

/// A way from inputs to files.
pub struct Target {
    /// The name of its binary, and of its corpus.
    name: &'static str,
    file: fn(&[u8]) -> Option<Vec<u8>>,
    seeds: fn() -> Vec<Vec<u8>>,
}

impl Target {
    /// Tries an input, whose first byte picks the options of the scans. Gives whether it read.
    pub fn run(&self, input: &[u8]) -> bool {
        let Some((&choice, rest)) = input.split_first() else { return false };
        (self.file)(rest).is_some_and(|file| exercise(file.into(), choice))
    }

    /// Adds inputs that make valid files to the corpus, before libFuzzer reads it.
    pub fn seed(&self) {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(self.name);
        std::fs::create_dir_all(&folder).unwrap();
        for (at, seed) in (self.seeds)().into_iter().enumerate() {
            let input = [&[(at * 37) as u8], &seed[..]].concat();
            std::fs::write(folder.join(format!("seed-{at}")), &input).unwrap();
            assert!(self.run(&input), "seed {at} is not a valid file");
        }
    }
}

/// The numbers of tiles and of fields, then the schema. Every tile is constant.
pub const SCHEMA: Target = Target {
    name: "schema",
    file: |input| {
        const CONSTANT_TILE: [u8; 5] = [0, 0, 0, 6, 0];
        let ([tiles, fields], schema) = input.split_first_chunk()?;
        let indexes = vec![CONSTANT_TILE.repeat(usize::from(tiles % 32)); usize::from(fields % 4)];
        let data = SPECIMENS[0].parts.data[..HEADER_LEN].to_vec();
        Some(Parts { data, schema: schema.to_vec(), indexes }.file())
    },
    seeds: || {
        let seed = |schema: hsz_core::Schema| {
            let counts = [schema.tiling().tile_count() as u8, schema.fields().len() as u8];
            let file = Writer::new(Vec::new(), schema).unwrap().finish().unwrap();
            [&counts, &Parts::of(&file).schema[..]].concat()
        };
        schemas().into_iter().map(seed).collect()
    },
};

/// The number of a specimen, then its index.
pub const INDEX: Target = Target {
    name: "index",
    file: |input| {
        let (specimen, index) = pick(input)?;
        Some(Parts { indexes: vec![index.to_vec()], ..specimen.parts.clone() }.file())
    },
    seeds: || each_specimen(|specimen| specimen.parts.indexes[0].clone()),
};

/// The number of a specimen, then for its second tile the length of the entry from its counts
/// on, that part of the entry, and the payload.
pub const TILE: Target = Target {
    name: "tile",
    file: |input| {
        let (Specimen { parts, second }, mut rest) = pick(input)?;
        let len = *rest.split_off_first()?;
        let (entry, payload) = rest.split_at_checked(len.into())?;
        let data = [&parts.data[..second.0], payload].concat();
        let index = [&parts.indexes[0][..second.1], &entry_head(payload.len()), entry].concat();
        Some(Parts { data, schema: parts.schema.clone(), indexes: vec![index] }.file())
    },
    seeds: || {
        each_specimen(|Specimen { parts, second }| {
            let payload = &parts.data[second.0..];
            let entry = &parts.indexes[0][second.1 + entry_head(payload.len()).len()..];
            [&[entry.len() as u8], entry, payload].concat()
        })
    },
};

fn pick(input: &[u8]) -> Option<(&'static Specimen, &[u8])> {
    let (&number, rest) = input.split_first()?;
    Some((&SPECIMENS[usize::from(number) % SPECIMENS.len()], rest))
}

fn each_specimen(rest: impl Fn(&Specimen) -> Vec<u8>) -> Vec<Vec<u8>> {
    let seed = |(at, specimen)| [vec![at as u8], rest(specimen)].concat();
    SPECIMENS.iter().enumerate().map(seed).collect()
}
