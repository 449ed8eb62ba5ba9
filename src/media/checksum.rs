//! The checksums of stored files and of blocks in transit.

use std::sync::LazyLock;

/// CRC-32C, in hardware where there is some.
pub fn crc32c(bytes: &[u8]) -> u32 {
    // A fuzzer would never get past a checksum.
    if cfg!(fuzzing) { 0 } else { crc_fast::crc32_iscsi(bytes) }
}

/// A checksum that holds only at one place in one partition, so that a copy of a cartridge
/// stored inside a block is never taken for the real thing.
pub fn placed_checksum(bytes: &[u8], place: u64, salt: u32) -> u32 {
    let mut input = [0; 64];
    let length = 12 + bytes.len();
    input[..4].copy_from_slice(&salt.to_le_bytes());
    input[4..12].copy_from_slice(&place.to_le_bytes());
    input[12..length].copy_from_slice(bytes);
    crc32c(&input[..length])
}

/// The Reed-Solomon CRC of ECMA-319, which LTO drives offer to protect blocks in transit.
pub fn reed_solomon_crc(bytes: &[u8]) -> u32 {
    /// Each byte's multiples of the generator's four coefficients, in GF(256) modulo x⁸ + x⁴ + x³ + x² + 1.
    static MULTIPLES: LazyLock<[u32; 256]> = LazyLock::new(|| {
        let double = |value: u8| value << 1 ^ if value >= 0x80 { 0x1D } else { 0 };
        let times =
            |a: u8, b: usize| (0..8).rfold(0, |product, bit| double(product) ^ if b >> bit & 1 == 1 { a } else { 0 });
        std::array::from_fn(|byte| {
            u32::from_be_bytes([0x38, 0xCF, 0x38, 0x01].map(|coefficient| times(coefficient, byte)))
        })
    });
    let multiples = &*MULTIPLES;
    bytes.iter().fold(0, |crc, byte| crc << 8 ^ multiples[usize::from(byte ^ (crc >> 24) as u8)])
}
