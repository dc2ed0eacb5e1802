//! Takes files apart and puts them together, so that a mutation need not get lengths right.

pub(crate) const HEADER_LEN: usize = 12;
const TRAILER_LEN: usize = 24;
const MAGIC_LEN: usize = 8;

pub(crate) fn varint(mut number: usize) -> Vec<u8> {
    let mut bytes = Vec::new();
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
    bytes
}

fn take_varint(bytes: &mut &[u8]) -> usize {
    let len = bytes.iter().position(|&byte| byte < 0x80).unwrap() + 1;
    let own = bytes.split_off(..len).unwrap();
    own.iter().rfold(0, |number, byte| number << 7 | usize::from(byte & 0x7f))
}

/// A file without its lengths and its footer's checksum.
#[derive(Clone)]
pub(crate) struct Parts {
    /// The header and the tiles.
    pub data: Vec<u8>,
    pub schema: Vec<u8>,
    pub indexes: Vec<Vec<u8>>,
}

impl Parts {
    pub(crate) fn of(file: &[u8]) -> Self {
        let (rest, trailer) = file.split_at(file.len() - TRAILER_LEN);
        let len = u64::from_le_bytes(*trailer.first_chunk().unwrap()) as usize;
        let (data, mut footer) = rest.split_at(rest.len() - len);
        let mut sections = Vec::new();
        while footer.split_off_first().is_some() {
            let len = take_varint(&mut footer);
            sections.push(footer.split_off(..len).unwrap().to_vec());
        }
        Self { data: data.to_vec(), schema: sections.remove(0), indexes: sections }
    }

    pub(crate) fn file(&self) -> Vec<u8> {
        let mut file = self.data.clone();
        let indexes = self.indexes.iter().map(|index| (2, index));
        for (tag, section) in [(0, &self.schema)].into_iter().chain(indexes) {
            file.extend([&[tag][..], &varint(section.len()), section].concat());
        }
        let len = (file.len() - self.data.len()) as u64;
        let (magic, version) = self.data[..HEADER_LEN].split_at(MAGIC_LEN);
        file.extend([&len.to_le_bytes()[..], &[0; 4], version, magic].concat());
        file
    }
}

/// The start of an index entry whose payload follows the one before it.
pub(crate) fn entry_head(payload_len: usize) -> Vec<u8> {
    let checksum_and_gap = if payload_len > 0 { &[0; 5][..] } else { &[] };
    [&varint(payload_len), checksum_and_gap].concat()
}
