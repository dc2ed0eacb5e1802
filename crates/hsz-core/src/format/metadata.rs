//! The frame of a file, and all that a reader knows before it reads a tile.

use super::index::{self, Entry, Summary};
use super::schema::{self, unknown};
use super::{FORMAT_VERSION, HEADER_LEN, checksum, is_intact};
use crate::encoding::wire::{Cursor, Put};
use crate::error::{Error, Result, corrupt, invalid};
use crate::limits::MAX_FOOTER_BYTES;
use crate::schema::Schema;
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

/// As in PNG, the odd bytes catch a transfer that changed line ends or dropped the eighth bit.
const MAGIC: [u8; 8] = *b"\x89HSZ\r\n\x1a\n";

/// The tags of the footer's sections. A reader refuses an even tag that it does not know, and
/// skips an odd one.
const SCHEMA: u64 = 0;
const INDEX: u64 = 2;

pub(crate) fn header() -> Vec<u8> {
    [&MAGIC[..], &FORMAT_VERSION.to_le_bytes()].concat()
}

/// Whether a local file starts as HSZ files do, whatever its name. It may still be damaged, even
/// in the line ends of its magic number.
pub fn is_hsz_file(path: &Path) -> bool {
    let mut head = [0; 4];
    let read = |mut file: File| file.read_exact(&mut head);
    path.is_file() && File::open(path).and_then(read).is_ok() && MAGIC.starts_with(&head)
}

/// Checks the first bytes of a file.
pub(crate) fn check_header(bytes: &[u8]) -> Result<()> {
    let mut cursor = Cursor(bytes);
    if cursor.array().ok() != Some(MAGIC) {
        return Err(corrupt!("this is not an HSZ file; `hsz compress` makes one"));
    }
    check_version(cursor.u32().map_err(|_| cut_short())?)
}

fn check_version(version: u32) -> Result<()> {
    match version {
        1..=FORMAT_VERSION => Ok(()),
        _ => Err(Error::Unsupported(format!(
            "the file has format version {version}, and this release reads up to version \
             {FORMAT_VERSION}: upgrade to read it"
        ))),
    }
}

fn cut_short() -> Error {
    corrupt!("the HSZ footer is missing: the file is cut short, or is not an HSZ file")
}

/// The footer and the trailer.
pub(crate) fn footer(schema: &Schema, entries: &[Vec<Entry>]) -> Result<Vec<u8>> {
    let (mut out, mut section) = (Vec::new(), Vec::new());
    schema::write(schema, &mut section);
    out.put_varint(SCHEMA);
    out.put_block(&section);
    for (field, entries) in schema.fields().iter().zip(entries) {
        section.clear();
        index::write(field, entries, &mut section);
        out.put_varint(INDEX);
        out.put_block(&section);
    }
    let (len, checksum) = (out.len() as u64, checksum(&out));
    if len > MAX_FOOTER_BYTES {
        return Err(invalid!("a footer of {len} bytes is over the limit of {MAX_FOOTER_BYTES}"));
    }
    out.extend(len.to_le_bytes());
    out.extend(checksum.to_le_bytes());
    out.extend(FORMAT_VERSION.to_le_bytes());
    out.extend(MAGIC);
    Ok(out)
}

/// The footer's length and checksum.
fn read_trailer(tail: &[u8], file_len: u64) -> Result<(u64, u32)> {
    if tail.len() as u64 == file_len {
        check_header(tail)?;
    }
    let trailer = tail.last_chunk::<{ Metadata::TRAILER_LEN }>().filter(|t| t.ends_with(&MAGIC));
    let mut cursor = Cursor(trailer.ok_or_else(cut_short)?);
    let (len, checksum) = (u64::from_le_bytes(cursor.array()?), cursor.u32()?);
    check_version(cursor.u32()?)?;
    if len > MAX_FOOTER_BYTES || HEADER_LEN + len + Metadata::TRAILER_LEN as u64 > file_len {
        return Err(corrupt!("the footer is damaged: it claims {len} bytes of {file_len}"));
    }
    Ok((len, checksum))
}

/// The schema and the index of a file.
#[derive(Debug)]
pub struct Metadata {
    schema: Schema,
    /// By field, then by tile.
    entries: Vec<Vec<Entry>>,
    file_len: u64,
    checksum: u32,
}

impl Metadata {
    /// The bytes at the end of a file that say how long its footer is.
    pub const TRAILER_LEN: usize = 24;

    /// How many bytes from the end of a file [`parse`](Self::parse) needs.
    ///
    /// `tail` is the last [`TRAILER_LEN`](Self::TRAILER_LEN) bytes or more, or a whole file.
    pub fn footer_len(tail: &[u8], file_len: u64) -> Result<u64> {
        read_trailer(tail, file_len).map(|(len, _)| len + Self::TRAILER_LEN as u64)
    }

    /// Reads the end of a file: [`footer_len`](Self::footer_len) bytes or more.
    pub fn parse(tail: &[u8], file_len: u64) -> Result<Self> {
        let (len, checksum) = read_trailer(tail, file_len)?;
        let end = tail.len() - Self::TRAILER_LEN;
        let start = usize::try_from(len).ok().and_then(|len| end.checked_sub(len));
        let footer =
            &tail[start.ok_or_else(|| invalid!("too little of the footer was read"))?..end];
        if !is_intact(footer, checksum) {
            return Err(corrupt!("the footer is damaged: its checksum is wrong"));
        }
        match read_sections(Cursor(footer), file_len - len - Self::TRAILER_LEN as u64) {
            Ok((schema, entries)) => Ok(Self { schema, entries, file_len, checksum }),
            Err(Error::Corrupt(cause)) => Err(corrupt!("the footer is damaged: {cause}")),
            Err(error) => Err(error),
        }
    }

    /// The grid, fields and tiling.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// The length of the file.
    pub fn file_len(&self) -> u64 {
        self.file_len
    }

    /// The checksum of the footer. It covers those of the tiles, and so tells files apart.
    pub fn checksum(&self) -> u32 {
        self.checksum
    }

    /// Where a tile lies in the file. A constant or all-missing one takes no bytes.
    ///
    /// # Panics
    /// This and the methods below panic if there is no such field or tile.
    pub fn tile_bytes(&self, field: usize, tile: u64) -> Range<u64> {
        let entry = self.entry(field, tile);
        entry.bytes(entry.payload)
    }

    /// The bytes of all tiles of a field.
    pub fn field_bytes(&self, field: usize) -> u64 {
        self.entries[field].iter().map(|entry| u64::from(entry.payload.len)).sum()
    }

    /// The summary of a tile.
    pub fn tile_summary(&self, field: usize, tile: u64) -> Summary {
        self.entry(field, tile).summary(self.schema.fields()[field].step)
    }

    /// The summary of a whole field.
    pub fn field_summary(&self, field: usize) -> Summary {
        let mut whole = Summary::default();
        for tile in 0..self.schema.tiling().tile_count() {
            let Summary { missing, exact, moments } = self.tile_summary(field, tile);
            whole.missing += missing;
            whole.exact += exact;
            whole.moments.merge(&moments);
        }
        whole
    }

    pub(crate) fn entry(&self, field: usize, tile: u64) -> &Entry {
        &self.entries[field][tile as usize]
    }
}

fn read_sections(mut cursor: Cursor<'_>, data_end: u64) -> Result<(Schema, Vec<Vec<Entry>>)> {
    if cursor.varint()? != SCHEMA {
        return Err(corrupt!("it does not begin with the schema"));
    }
    let schema = schema::read(Cursor(cursor.block()?))?;
    let (mut fields, mut entries) = (schema.fields().iter(), Vec::new());
    while !cursor.0.is_empty() {
        match (cursor.varint()?, Cursor(cursor.block()?)) {
            (INDEX, section) => {
                let field = fields.next().ok_or_else(|| corrupt!("an index has no field"))?;
                entries.push(index::read(section, field, schema.tiling(), data_end)?);
            }
            (tag, _) if tag % 2 == 1 => {}
            (tag, _) => return Err(unknown(format_args!("a section of kind {tag}"))),
        }
    }
    match fields.next() {
        Some(field) => Err(corrupt!("field {:?} has no index", field.name)),
        None => Ok((schema, entries)),
    }
}
