//! The iSCSI portal beside tgt, with the same client.

use crate::data::{RANDOM, REAL_FILES};
use crate::iscsi::Session;
use crate::iscsi_drive::IscsiDrive;
use crate::recorder::{LARGE, Recorder, SMALL};
use crate::report::Target::AtLeast;
use crate::report::{Report, rounds};
use crate::streams::{LARGE_BLOCKS, ROUNDS, SMALL_BLOCKS};
use crate::support::*;
use crate::tgt::Tgt;

fn stream(pool: &[u8], size: usize, blocks: usize) -> [f64; 2] {
    let address = format!("127.0.0.1:{}", free_port());
    let _daemon = Daemon::start(&format!(
        "iscsi = {{ listen = ['{address}'], name = 'iqn.2000-01.test:tape' }}
         host = [{{ name = 'bench', initiator = 'iqn.2000-01.test:bench' }}]
         drive = [{{ name = 'drive0', lun = 0, model = 'lto-7', cartridge = 'T0' }}]"
    ));
    IscsiDrive::new(Session::log_in(&address, "iqn.2000-01.test:tape:0", 0), pool).stream(pool, size, blocks)
}

pub fn streams(report: &mut Report) {
    for (data, pool, size, blocks, lead) in [
        ("real files", &REAL_FILES, LARGE, LARGE_BLOCKS, 1.0),
        ("real files", &REAL_FILES, SMALL, SMALL_BLOCKS, 1.0),
        ("random bytes", &RANDOM, LARGE, LARGE_BLOCKS, 1.5),
        ("random bytes", &RANDOM, SMALL, SMALL_BLOCKS, 1.0),
    ] {
        let [write, read, tgt_write, tgt_read] = rounds(ROUNDS, || {
            let both = [stream(pool, size, blocks), Tgt::start().attach(pool).stream(pool, size, blocks)];
            both.as_flattened().try_into().unwrap()
        });
        report.heading(&format!("Over iSCSI, {data}, {} KiB blocks", size >> 10));
        for (work, ours, tgt) in [("write", write, tgt_write), ("read", read, tgt_read)] {
            report.samples(&format!("{work}, vhost-tape"), &ours, "MB/s");
            report.samples(&format!("{work}, tgt"), &tgt, "MB/s");
            report.check(&format!("{work}, against tgt"), ours.ratio_to(&tgt), "times", AtLeast(lead));
        }
    }
}
