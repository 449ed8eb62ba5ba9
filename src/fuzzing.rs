//! The entry points of the targets in `fuzz/`. No ordinary build has this module.

pub use crate::daemon::fuzzing::{cdb, iscsi, mhvtl_setup, parameter_list, virtqueue};
pub use crate::media::fuzzing::{cartridge, mhvtl_cartridge};

/// The targets hold the assertions. This keeps them working between fuzzing runs.
#[test]
fn every_target_survives_seeded_input() {
    for target in [cdb, parameter_list, virtqueue, cartridge, mhvtl_cartridge, mhvtl_setup, iscsi] {
        for seed in 0..300 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let sparse_byte = |_| if rng.u8(..3) == 0 { rng.u8(..) >> rng.u8(..8) } else { 0 };
            target(&(0..seed * 2).map(sparse_byte).collect::<Vec<u8>>());
        }
    }
}
