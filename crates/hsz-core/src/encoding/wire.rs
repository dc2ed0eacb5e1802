//! Numbers and strings as bytes. Fixed widths are little-endian, and varints are LEB128.

use crate::error::{Error, Result, corrupt};

#[inline(always)]
pub(crate) fn zigzag(value: i64) -> u64 {
    ((value << 1) ^ (value >> 63)) as u64
}

#[inline(always)]
pub(crate) fn unzigzag(number: u64) -> i64 {
    (number >> 1) as i64 ^ -((number & 1) as i64)
}

/// Appends to a buffer what [`Cursor`] reads.
pub(crate) trait Put {
    fn put_varint(&mut self, number: impl Into<u128>);
    fn put_block(&mut self, bytes: &[u8]);
    fn put_f64(&mut self, value: f64);

    fn put_count(&mut self, count: usize) {
        self.put_varint(count as u64);
    }

    fn put_signed(&mut self, value: i64) {
        self.put_varint(zigzag(value));
    }

    fn put_text(&mut self, text: &str) {
        self.put_block(text.as_bytes());
    }
}

impl Put for Vec<u8> {
    fn put_varint(&mut self, number: impl Into<u128>) {
        let mut number = number.into();
        while number >= 0x80 {
            self.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.push(number as u8);
    }

    fn put_block(&mut self, bytes: &[u8]) {
        self.put_count(bytes.len());
        self.extend_from_slice(bytes);
    }

    fn put_f64(&mut self, value: f64) {
        self.extend_from_slice(&value.to_le_bytes());
    }
}

/// Reads untrusted bytes. No count that it gives is more than the rest of them can back.
#[derive(Clone, Debug)]
pub(crate) struct Cursor<'a>(pub &'a [u8]);

#[cold]
fn too_short() -> Error {
    corrupt!("the bytes end too soon")
}

impl<'a> Cursor<'a> {
    pub(crate) fn bytes(&mut self, len: usize) -> Result<&'a [u8]> {
        self.0.split_off(..len).ok_or_else(too_short)
    }

    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (array, rest) = self.0.split_first_chunk().ok_or_else(too_short)?;
        self.0 = rest;
        Ok(*array)
    }

    pub(crate) fn byte(&mut self) -> Result<u8> {
        self.array().map(|[byte]| byte)
    }

    pub(crate) fn u32(&mut self) -> Result<u32> {
        self.array().map(u32::from_le_bytes)
    }

    pub(crate) fn f64(&mut self) -> Result<f64> {
        self.array().map(f64::from_le_bytes)
    }

    /// A varint of up to 126 bits.
    pub(crate) fn wide_varint(&mut self) -> Result<u128> {
        let mut number = 0;
        for shift in (0..126).step_by(7) {
            let byte = self.byte()?;
            number |= u128::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(corrupt!("a number is too long"))
    }

    #[inline]
    pub(crate) fn varint(&mut self) -> Result<u64> {
        if let [byte @ ..0x80, ref rest @ ..] = *self.0 {
            self.0 = rest;
            return Ok(byte.into());
        }
        if let [low, high @ ..0x80, ref rest @ ..] = *self.0 {
            self.0 = rest;
            return Ok(u64::from(low & 0x7f) | u64::from(high) << 7);
        }
        // Only a copy is lent out, so that a caller's loop can keep the cursor in registers.
        let mut own = self.clone();
        let number = own.wide_varint()?;
        *self = own;
        number.try_into().map_err(|_| corrupt!("a number is too large"))
    }

    pub(crate) fn signed(&mut self) -> Result<i64> {
        self.varint().map(unzigzag)
    }

    /// The number of items that follow, each of at least `item_len` bytes.
    pub(crate) fn count(&mut self, item_len: usize) -> Result<usize> {
        match self.varint()? {
            count if count <= (self.0.len() / item_len) as u64 => Ok(count as usize),
            count => Err(corrupt!("{count} items are claimed, with {} bytes left", self.0.len())),
        }
    }

    pub(crate) fn block(&mut self) -> Result<&'a [u8]> {
        let len = self.count(1)?;
        self.bytes(len)
    }

    pub(crate) fn text(&mut self) -> Result<String> {
        String::from_utf8(self.block()?.to_vec()).map_err(|_| corrupt!("a string is not UTF-8"))
    }

    /// A count of at most `most`, and that many items.
    pub(crate) fn list<T>(
        &mut self,
        most: usize,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        match self.count(1)? {
            count if count <= most => (0..count).map(|_| item(self)).collect(),
            count => Err(corrupt!("a list of {count} items is over its limit of {most}")),
        }
    }

    pub(crate) fn finish(&self) -> Result<()> {
        match self.0.len() {
            0 => Ok(()),
            len => Err(corrupt!("{len} bytes are left over")),
        }
    }
}
