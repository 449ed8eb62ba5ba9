//! Images as people have them: packed, misnamed, cut off, or with something behind their end.

use super::images::simh_record;
use super::*;

const MARK: &[u8] = &[0; 4];

fn tape() -> Vec<u8> {
    [&simh_record(0, &block(0))[..], &simh_record(0, &block(1)), MARK, MARK].concat()
}

/// Imports the image, and returns the outcome with the cartridge as a SIMH image.
fn import(image: &[u8], options: &str) -> (Outcome, Vec<u8>) {
    let daemon = Daemon::configured(TWO_VMS);
    fs::write(daemon.path("in"), image).unwrap();
    let outcome = shell(
        &daemon,
        &format!("vhost-tape cartridge import in T1L7 {options} && vhost-tape cartridge export T1L7 - >out"),
    );
    assert!(outcome.code == Some(0) || files_under(&daemon.path("cartridges")).is_empty());
    (outcome, fs::read(daemon.path("out")).unwrap_or_default())
}

fn filtered(image: &[u8], filter: &str) -> Vec<u8> {
    let daemon = Daemon::configured(TWO_VMS);
    fs::write(daemon.path("in"), image).unwrap();
    shell(&daemon, &format!("({filter}) <in >out")).succeeds();
    fs::read(daemon.path("out")).unwrap()
}

#[test]
fn what_follows_a_whole_tape_is_left_out_and_told() {
    let old = simh_record(0, &noise(7, 5000));
    let tails: [(&[u8], &str); 5] = [
        (&[0; 2], "the 2 bytes from offset 226 were left out: they are zeros"),
        (&old[1001..], "the 4007 bytes from offset 226 were left out: they lie behind the tape's closing marks"),
        (&old[..300], "the 300 bytes"),
        (b"\xF0\xFF\xFF\0 looks like a record too long for the drive", "closing marks"),
        (b"\x01", "the 1 bytes"),
    ];
    for (tail, remark) in tails {
        let (outcome, back) = import(&[&tape(), tail].concat(), "");
        outcome.succeeds().prints(remark);
        assert_eq!(back, tape());
    }
    let (outcome, back) = import(&[&tape(), &old[..], b"Dear reader"].concat(), "");
    outcome.succeeds().prints("the 11 bytes");
    assert_eq!(back, [tape(), old].concat());
}

#[test]
fn a_cut_record_is_refused_with_the_option_that_keeps_the_rest() {
    let (record, label) = (simh_record(0, &block(0)), simh_record(0, &padded("HDR2", 80)));
    // Two marks after a header label are an empty file, and no end.
    for whole in [record.clone(), [tape(), record.clone()].concat(), [&label, MARK, MARK].concat()] {
        let image = [&whole, &record[..50]].concat();
        refuses(import(&image, "").0, &["truncated", "--salvage"]);
        let (outcome, back) = import(&image, "--salvage");
        outcome.succeeds().prints("the 50 bytes");
        assert_eq!(back, whole);
    }
    refuses(import(b"Dear reader", "--salvage --format simh").0, &["offset 0"]);
}

#[test]
fn every_compressor_is_known_by_its_content_and_its_checksum_counts() {
    let aws =
        filtered(&tape(), "vhost-tape cartridge import - T1L7 >&2; vhost-tape cartridge export T1L7 - --format aws");
    for packer in ["gzip", "bzip2", "xz", "zstd"] {
        for image in [&tape(), &aws] {
            // In two members, as parallel compressors write them.
            let packed = [&image[..100], &image[100..]].map(|part| filtered(part, packer)).concat();
            assert_eq!(import(&packed, "").1, tape(), "{packer}");
        }
        let mut packed = filtered(&tape(), packer);
        assert_eq!(import(&packed[..packed.len() - 1], "").0.code, Some(1), "{packer}");
        let place = packed.len() - 3;
        packed[place] ^= 1;
        refuses(import(&packed, "").0, &[packer]);
    }
    assert_eq!(import(&[filtered(&tape(), "gzip"), vec![0; 700]].concat(), "").1, tape());
    refuses(import(b"PK\x03\x04 and so on", "").0, &["zip", "unpack"]);
}

#[test]
fn a_record_whose_length_looks_like_gzip_is_a_record() {
    let image = simh_record(0, &noise(1, 0x08_8B1F));
    assert!(import(&image, "").1 == image);
}

#[test]
fn expansion_has_a_limit_that_can_be_raised() {
    let bomb = filtered(&simh_record(0, &[0; 1 << 20]).repeat(80), "zstd");
    refuses(import(&bomb, "").0, &["expands past the limit", "--max-size"]);
    import(&bomb, "--max-size 81M").0.succeeds().prints("blocks 80");
    refuses(import(&filtered(&vec![0; 5 << 20], "gzip"), "").0, &["tape marks in a row"]);
}
