//! The tools that decode a device's pages find them well formed.

use crate::harness::{Daemon, Guest, Platform, Reply};

/// All but 33h, 34h, 38h and 3Dh, for which sg_logs has no decoder.
const LTO_LOGS: &str = "printf '0x%s\\n' 0 2 3 6 c 11 12 14 17 1a 1b 2e 30 31 32 | xargs -I PAGE sg_logs -p PAGE";

/// Without the places of encrypted blocks, whose value is "unknown", and 0500h, which sg_read_attr lacks.
const LTO_ATTRIBUTES: &str =
    "read_them() { sg_read_attr $1 | grep -v -e 'encrypted block' -e 'attribute 0x500'; }; read_them";

#[track_caller]
fn decode(guest: &Guest, command: &str) -> Reply {
    let reply = guest.run(&format!("{command} 2>/tmp/complaints"));
    reply.succeeds();
    for complaint in ["unable to decode", "too short", "truncated", "unknown"] {
        reply.never_mentions(complaint);
    }
    guest.run("cat /tmp/complaints && [ ! -s /tmp/complaints ]").succeeds();
    reply
}

#[test]
fn every_page_of_every_model_decodes_without_complaint() {
    let daemon = Daemon::start(
        r#"vm = [{ name = "node-a" }]
           drive = [{ name = "lto", lun = 0, model = "lto-7", cartridge = "LTO" },
                    { name = "dlt", lun = 1, model = "dlt-s4", cartridge = "DLT" },
                    { name = "old", lun = 2, model = "m2488", cartridge = "OLD" },
                    { name = "bay0", lun = 7, model = "dlt-s4" },
                    { name = "bay1", lun = 8, model = "lto-7" }]
           changer = [{ name = "loader", lun = 3, model = "superloader", drives = ["bay0"] },
                      { name = "library", lun = 4, model = "generic", slots = 4, drives = ["bay1"] }]
           disk = [{ name = "atlas", lun = 5, model = "atlas-10k-v", size = "1MiB" },
                   { name = "plain", lun = 6, model = "generic", size = "1MiB" }]"#,
    );
    let [a] = Platform::NEW.boot_nodes(&daemon);
    a.run("tar -C /usr -cf /dev/nst0 share/fence").succeeds();
    daemon.run("fault add lto --alert 20").succeeds();

    for (tool, findings) in [
        ("tapeinfo -f", &["ULT3580-TD7", "TapeAlert[20]: Clean Now", "MaxBlock: 8388608"][..]),
        (LTO_LOGS, &["Volume barcode: LTO", "Tape alert page", "Write error counter page"]),
        ("sg_modes -a", &["Data Compression", "Device configuration", "Medium Partition"]),
        ("sg_vpd -a", &["Unit serial number", "Device Identification", "WORM=1"]),
        (LTO_ATTRIBUTES, &["Remaining capacity in partition", "Load count: 1"]),
        ("sg_opcodes", &["Locate(16)", "Persistent reserve out, preempt and abort"]),
    ] {
        let reply = decode(&a, &format!("{tool} /dev/sg0"));
        for finding in findings {
            reply.mentions(finding);
        }
    }

    // The other models and the empty drives, each with the tools whose commands it has.
    for (tool, luns) in [
        ("tapeinfo -f", &[1, 2, 7, 8][..]),
        // sg_logs has no decoder for a changer's TapeAlert page.
        ("sg_logs -a", &[1, 2, 5, 6, 7]),
        (LTO_LOGS, &[8]),
        ("sg_modes -a", &[1, 2, 3, 4, 5, 6, 7, 8]),
        ("sg_vpd -a", &[1, 2, 3, 4, 5, 6]),
        ("sg_read_attr", &[1]),
        ("sg_opcodes", &[1, 4, 6]),
    ] {
        for lun in luns {
            decode(&a, &format!("{tool} /dev/sg{lun}")).succeeds();
        }
    }
}
