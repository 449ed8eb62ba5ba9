//! The checksums of stored files.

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
