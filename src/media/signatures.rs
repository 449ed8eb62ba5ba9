//! What a tape file seems to be, by its first block.

/// A kind, an offset, and the bytes there. The first that fits counts.
const SIGNATURES: &[(&str, usize, &[u8])] = &[
    ("bacula", 12, b"BB01"),
    ("bacula", 12, b"BB02"),
    ("bacula", 12, b"BB03"),
    ("amanda", 0, b"AMANDA: "),
    ("cpio", 0, b"070701"),
    ("cpio", 0, b"070702"),
    ("cpio", 0, b"070707"),
    ("cpio", 0, b"\xC7\x71"),
    ("cpio", 0, b"\x71\xC7"),
    ("dump", 24, b"\x6C\xEA\0\0"),
    ("dump", 24, b"\0\0\xEA\x6C"),
    ("mtf", 0, b"TAPE"),
    ("gzip", 0, b"\x1F\x8B\x08"),
    ("bzip2", 4, b"1AY&SY"),
    ("xz", 0, b"\xFD7zXZ\0"),
    ("zstd", 0, b"\x28\xB5\x2F\xFD"),
    ("zip", 0, b"PK\x03\x04"),
];

const LABEL_LENGTH: usize = 80;
const ANSI_LABELS: [&[u8]; 4] = [b"VOL1", b"HDR1", b"EOF1", b"EOV1"];
/// The same in EBCDIC.
const IBM_LABELS: [&[u8]; 4] = [b"\xE5\xD6\xD3\xF1", b"\xC8\xC4\xD9\xF1", b"\xC5\xD6\xC6\xF1", b"\xC5\xD6\xE5\xF1"];

pub fn recognize(block: &[u8]) -> &'static str {
    let has = |at: usize, bytes: &[u8]| block.get(at..).is_some_and(|rest| rest.starts_with(bytes));
    let is_label = |names: [&[u8]; 4]| block.len() == LABEL_LENGTH && names.iter().any(|name| has(0, name));
    let is_ltfs_xml = || has(0, b"<?xml") && (0..256).any(|at| has(at, b"<ltfslabel") || has(at, b"<ltfsindex"));
    match SIGNATURES.iter().find(|(_, at, bytes)| has(*at, bytes)) {
        // A file's name comes first in tar, and can look like anything.
        _ if is_tar(block) => "tar",
        _ if is_label(ANSI_LABELS) && has(24, b"LTFS") || is_ltfs_xml() => "ltfs",
        _ if is_label(ANSI_LABELS) => "ansi-label",
        _ if is_label(IBM_LABELS) => "ibm-label",
        Some((kind, ..)) => kind,
        None if block.iter().all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace()) => "text",
        None => "data",
    }
}

/// By the header's checksum, since the oldest tars have no signature.
fn is_tar(block: &[u8]) -> bool {
    const CHECKSUM: std::ops::Range<usize> = 148..156;
    let Some(header) = block.get(..512) else { return false };
    let digits = str::from_utf8(&header[CHECKSUM]).unwrap_or_default().trim_matches([' ', '\0']);
    let summand = |(at, byte): (usize, &u8)| u32::from(if CHECKSUM.contains(&at) { b' ' } else { *byte });
    u32::from_str_radix(digits, 8) == Ok(header.iter().enumerate().map(summand).sum())
}
