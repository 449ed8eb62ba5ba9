//! libiscsi's tools and its test suite.

use super::*;
use crate::cli::shell;

impl Portal {
    fn url(&self, path: usize) -> String {
        format!("iscsi://127.0.0.1:{}/iqn.2026-12.test:tape:0/1", self.ports[path])
    }
}

/// Exactly `count` tests run, and each passes without skipping itself.
#[track_caller]
fn passes(tests: &str, paths: usize, count: usize) {
    let portal = Portal::new();
    let urls: Vec<String> = (0..paths).map(|path| portal.url(path)).collect();
    let line = format!(
        "iscsi-test-cu --dataloss -i iqn.2026-12.test:a -I iqn.2026-12.test:b --test={tests} {} 2>&1",
        urls.join(" ")
    );
    let text = shell(&portal, &line).succeeds().stdout;
    let (_, of_tests) = text.split_once("Suite: ").expect(&text);
    let totals: Vec<&str> =
        text.lines().find(|line| line.trim_start().starts_with("tests ")).unwrap().split_whitespace().collect();
    assert!(
        totals[2..5] == [&*count.to_string(), &*count.to_string(), "0"] && !of_tests.contains("[SKIPPED]"),
        "{text}"
    );
}

/// LUNResetSimpleAsync is left out: in libiscsi 1.19 it asserts before the answer can have come.
#[test]
fn the_iscsi_family_passes() {
    passes("iSCSI.iSCSIcmdsn,iSCSI.iSCSIdatasn,iSCSI.iSCSIResiduals,iSCSI.iSCSITMF.AbortTaskSimpleAsync", 1, 14);
}

#[test]
fn the_reservation_tests_pass() {
    passes("SCSI.Reserve6,SCSI.Prin*,SCSI.Prout*", 1, 27);
}

#[test]
fn the_multipath_tests_pass() {
    passes("SCSI.MultipathIO", 2, 4);
}

#[test]
fn its_tools_discover_and_log_in_with_chap_and_digests() {
    let portal = Portal::new();
    let listed = shell(&portal, &format!("iscsi-ls -s -i iqn.2026-12.test:a iscsi://127.0.0.1:{}", portal.ports[0]));
    listed.succeeds().prints("Target:iqn.2026-12.test:tape:0").prints("SEQUENTIAL_ACCESS");
    let inquire = |secret: &str, target_secret: &str| {
        let secrets = format!("LIBISCSI_CHAP_PASSWORD=\"{secret}\" LIBISCSI_CHAP_TARGET_PASSWORD=\"{target_secret}\"");
        let users = "LIBISCSI_CHAP_USERNAME=backup LIBISCSI_CHAP_TARGET_USERNAME=tape";
        shell(
            &portal,
            &format!("{users} {secrets} iscsi-inq -i iqn.2026-12.test:secure '{}?header_digest=crc32c'", portal.url(0)),
        )
    };
    inquire(SECRET, TARGET_SECRET).succeeds().prints("DIRECT_ACCESS");
    assert!([inquire("wrong", TARGET_SECRET), inquire(SECRET, "wrong")].iter().all(|outcome| outcome.code != Some(0)));
}
