//! Datasets that the library would read to wrong values without an error.

use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::layout::{ChunkIndexing, DataLayout};
use hdf5_reader::{Dataset, Datatype, Hdf5File};

/// The size, and the bits of the exponent and the fraction, of the floats of IEEE 754.
const IEEE: [(u8, u8, u8); 3] = [(2, 5, 10), (4, 8, 23), (8, 11, 52)];

/// The flag of a float type for the byte order of the VAX.
const VAX_ORDER: u8 = 1 << 6;

/// Why a dataset must not be read, if it must not.
pub(super) fn cause(file: &Hdf5File, stored: &Dataset) -> Option<&'static str> {
    if has_odd_bits(stored) {
        return Some(
            "its numbers have a bit layout of their own: have h5py write it as an ordinary NumPy type",
        );
    }
    has_spare_chunks(file, stored).then_some(
        "it has a fixed maximum shape that is wider than its own: have h5py write it without \
         `maxshape`, or rewrite the file with `h5repack -l CONTI`",
    )
}

/// The library takes every number to fill its bytes, in two's complement or as IEEE 754.
fn has_odd_bits(stored: &Dataset) -> bool {
    // The datatype message: class, three bytes of flags, size, and then the properties.
    let Ok(message) = stored.raw_datatype() else { return false };
    let [_, flags, _, _, _, _, _, _, a, b, c, d, ref fields @ ..] = message[..] else {
        return false;
    };
    let (offset, precision) = (u16::from_le_bytes([a, b]), u16::from_le_bytes([c, d]));
    match *stored.dtype() {
        Datatype::FixedPoint { size, signed, .. } => {
            offset != 0 || (signed && precision != 8 * u16::from(size))
        }
        Datatype::FloatingPoint { size, .. } => {
            let is_this = |&(bytes, exponent, fraction): &(u8, u8, u8)| {
                let [a, b, c, d] = ((1u32 << (exponent - 1)) - 1).to_le_bytes();
                bytes == size && fields.starts_with(&[fraction, exponent, 0, fraction, a, b, c, d])
            };
            size <= 8 && (offset != 0 || flags & VAX_ORDER != 0 || !IEEE.iter().any(is_this))
        }
        _ => false,
    }
}

/// Two kinds of index number chunks by the maximum shape, and the library by the present one.
fn has_spare_chunks(file: &Hdf5File, stored: &Dataset) -> bool {
    let (Some(limits), Some(chunk)) = (stored.max_dims(), stored.chunks()) else { return false };
    let is_wider = |((&limit, &len), &side): ((&u64, &u64), &u32)| {
        limit.div_ceil(side.max(1).into()) != len.div_ceil(side.max(1).into())
    };
    let is_by_shape = |message: &HdfMessage| {
        let HdfMessage::DataLayout(message) = message else { return false };
        let DataLayout::Chunked { chunk_indexing, .. } = &message.layout else { return false };
        matches!(chunk_indexing, Some(ChunkIndexing::Implicit | ChunkIndexing::FixedArray { .. }))
    };
    limits.iter().zip(stored.shape()).zip(&chunk).skip(1).any(is_wider)
        && (file.get_or_parse_header(stored.address()))
            .map_or(true, |header| header.messages.iter().any(is_by_shape))
}
