//! What is backed up.

use std::io::Read;
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use crate::support::noise;

/// Blocks are cut from this much data, over and over.
pub const POOL: usize = 256 << 20;
const PIECE: usize = 1 << 20;

pub static RANDOM: LazyLock<Vec<u8>> = LazyLock::new(|| noise(1, POOL));

/// Pieces taken evenly from a tar archive of this host's programs and shared files.
pub static REAL_FILES: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut pieces = 0;
    archive(|_| pieces += 1);
    assert!(pieces > 0, "tar gave no archive");
    let (mut pool, mut number) = (Vec::with_capacity(POOL), 0);
    archive(|piece| {
        number += 1;
        while pool.len() < POOL && pool.len() / PIECE * pieces < number * (POOL / PIECE) {
            pool.extend(piece);
        }
    });
    pool
});

fn archive(mut visit: impl FnMut(&[u8])) {
    let arguments = ["--create", "--sort=name", "--ignore-failed-read", "--directory=/usr", "bin", "share"];
    let mut tar = Command::new("tar").args(arguments).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let (mut output, mut piece) = (tar.stdout.take().unwrap(), vec![0; PIECE]);
    while output.read_exact(&mut piece).is_ok() {
        visit(&piece);
    }
    tar.wait().unwrap();
}
