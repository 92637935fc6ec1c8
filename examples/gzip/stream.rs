//! The gzip stream of RFC 1952, made by a pipeline: read a block, deflate it, write it.
//!
//! Each block is deflated alone, with the end of the one before as its dictionary, and is padded to a
//! whole byte. So the pieces join into one stream. Its trailer comes last, and without that no
//! decompressor takes the output for whole.

use std::io::{self, Read, Write};
use std::iter;

use crc32fast::Hasher;
use flate2::{Compress, Compression, FlushCompress};
use greenfork::par;
use greenfork::sync::Scratch;

pub const BLOCK: usize = 128 << 10;
/// How far back deflate can refer.
const HISTORY: usize = 32 << 10;
/// Deflate, with no name, time or system.
const HEADER: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 255];
/// An empty deflate block that is marked as the last.
const LAST_BLOCK: [u8; 2] = [3, 0];

#[derive(Debug)]
pub enum Failure {
    Read(io::Error),
    Write(io::Error),
}

pub fn compress(
    input: impl Read + Send,
    mut output: impl Write + Send,
    level: Compression,
) -> Result<(), Failure> {
    let mut write = |bytes: &[u8]| output.write_all(bytes).map_err(Failure::Write);
    let compressors = Scratch::new(move || Compress::new(level, false));
    let (mut crc, mut length) = (Hasher::new(), 0_u32);

    write(&HEADER)?;
    par::pipeline(blocks(input))
        .map(|block| block.map(|block| deflate(&mut compressors.take(), &block)))
        .try_for_each(|piece| {
            let piece = piece.map_err(Failure::Read)?;
            crc.combine(&piece.crc);
            length = length.wrapping_add(piece.length);
            write(&piece.bytes)
        })?;
    write(
        &[
            &LAST_BLOCK[..],
            &crc.finalize().to_le_bytes(),
            &length.to_le_bytes(),
        ]
        .concat(),
    )?;
    output.flush().map_err(Failure::Write)
}

struct Block {
    /// Its dictionary, and then its data.
    bytes: Vec<u8>,
    start: usize,
}

/// Ends after a short block, so that nothing is read after an error or the end of the input.
fn blocks(mut input: impl Read) -> impl Iterator<Item = io::Result<Block>> {
    let mut history = Some(Vec::new());
    iter::from_fn(move || {
        let mut bytes = history.take()?;
        let start = bytes.len();
        bytes.reserve_exact(BLOCK);
        let count = (&mut input).take(BLOCK as u64).read_to_end(&mut bytes);
        if matches!(count, Ok(BLOCK)) {
            history = Some(bytes[bytes.len() - HISTORY..].to_vec());
        }
        Some(count.map(|_| Block { bytes, start }))
    })
}

struct Piece {
    bytes: Vec<u8>,
    /// Of the data before it was deflated, as is the length.
    crc: Hasher,
    length: u32,
}

fn deflate(compressor: &mut Compress, block: &Block) -> Piece {
    let (dictionary, data) = block.bytes.split_at(block.start);
    compressor.reset();
    compressor
        .set_dictionary(dictionary)
        .expect("a new stream takes a dictionary");
    let (before, mut bytes) = (compressor.total_in(), Vec::new());
    // A flush is complete once it leaves room unused.
    while bytes.len() == bytes.capacity() {
        bytes.reserve(BLOCK / 2);
        let rest = &data[(compressor.total_in() - before) as usize..];
        let flushed = compressor.compress_vec(rest, &mut bytes, FlushCompress::Sync);
        flushed.expect("any bytes can be deflated");
    }
    let mut crc = Hasher::new();
    crc.update(data);
    Piece {
        bytes,
        crc,
        length: data.len() as u32,
    }
}
