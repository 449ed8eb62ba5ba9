//! The kinds of cartridge, and what a barcode says of them.

use std::io;

use super::profile::is_same_name;
use crate::media::Label;

const GB: u64 = 1_000_000_000;
const CLEANING_PREFIX: &str = "CLN";

pub struct Medium {
    /// What a cartridge's label and `--for` call it: the name of the drive model that it belongs to.
    pub name: &'static str,
    /// How the barcode of a data cartridge ends, and then that of a WORM cartridge.
    suffixes: &'static [&'static str],
    /// Bytes, before compression.
    pub capacity: u64,
    pub medium_type: u8,
    /// `None` if there are no WORM cartridges.
    pub worm_medium_type: Option<u8>,
    pub max_partitions: usize,
    pub density: Density,
}

pub struct Density {
    pub code: u8,
    pub organization: &'static str,
    pub name: &'static str,
    pub description: &'static str,
    pub bits_per_mm: u64,
    pub tracks: u64,
    /// Those that the head writes in one pass.
    pub tracks_per_wrap: u64,
    pub length_in_metres: u64,
}

impl Density {
    /// All formats use half-inch tape.
    pub const WIDTH_IN_TENTHS_OF_MM: u64 = 127;
}

impl Medium {
    pub const ALL: &[&Self] = &[&DLTTAPE_S4, &L3, &L4, &L5, &L6, &L7, &M8, &L8, &L9, &TAPE_3490E];

    pub fn named(name: &str) -> Option<&'static Self> {
        Self::ALL.iter().copied().find(|medium| is_same_name(medium.name, name))
    }

    pub fn of_lto_density(code: u8) -> Option<&'static Self> {
        Self::ALL.iter().copied().find(|medium| medium.is_lto() && medium.density.code == code)
    }

    pub fn is_lto(&self) -> bool {
        !self.suffixes.is_empty()
    }

    pub fn type_code(&self, worm: bool) -> u8 {
        self.worm_medium_type.filter(|_| worm).unwrap_or(self.medium_type)
    }
}

/// A cartridge that is to be made.
#[derive(Clone, Copy)]
pub struct CartridgeKind {
    pub medium: &'static Medium,
    pub worm: bool,
    pub cleaning: bool,
}

impl CartridgeKind {
    /// What the barcode says, with `otherwise` as the medium if it names none that is `usable`.
    pub fn of(barcode: &str, usable: impl Fn(&Medium) -> bool, otherwise: Option<&'static Medium>) -> Option<Self> {
        // Words such as DAILY end like a WORM cartridge's barcode by chance.
        let is_label = |number: &str| number.len() == 6 || number.ends_with(|c: char| c.is_ascii_digit());
        let named = Medium::ALL.iter().copied().filter(|medium| usable(medium)).find_map(|medium| {
            let (place, number) = medium
                .suffixes
                .iter()
                .enumerate()
                .find_map(|(place, suffix)| Some((place, barcode.strip_suffix(suffix)?)))?;
            (place == 0 || is_label(number)).then_some((medium, place == 1))
        });
        let cleaning = barcode.starts_with(CLEANING_PREFIX);
        let (medium, worm) = named.or(otherwise.or(cleaning.then_some(&L7)).map(|medium| (medium, false)))?;
        Some(Self { medium, worm, cleaning })
    }

    pub fn label(self, capacity: Option<u64>) -> io::Result<Label> {
        match self.cleaning {
            true => Label::cleaning(self.medium.name),
            false => Label::blank(self.medium.name, capacity.unwrap_or(self.medium.capacity), self.worm),
        }
    }
}

pub const TAPE_3490E: Medium = Medium {
    name: "m2488",
    suffixes: &[],
    capacity: 800_000_000,
    medium_type: 0x00,
    worm_medium_type: None,
    max_partitions: 1,
    density: Density {
        code: 0x09,
        organization: "X3",
        name: "3490E",
        description: "3490E 36 track",
        bits_per_mm: 1491,
        tracks: 36,
        tracks_per_wrap: 18,
        length_in_metres: 335,
    },
};

pub const DLTTAPE_S4: Medium = Medium {
    name: "dlt-s4",
    suffixes: &[],
    capacity: 800 * GB,
    medium_type: 0x88,
    worm_medium_type: Some(0x88),
    max_partitions: 1,
    density: Density {
        code: 0x4B,
        organization: "QUANTUM",
        name: "DLT-S4",
        description: "DLTtape S4",
        bits_per_mm: 10_079,
        tracks: 1280,
        tracks_per_wrap: 16,
        length_in_metres: 640,
    },
};

pub const L3: Medium = Medium {
    name: "lto-3",
    suffixes: &["L3", "LT"],
    capacity: 400 * GB,
    medium_type: 0x38,
    worm_medium_type: Some(0x3C),
    max_partitions: 1,
    density: Density {
        code: 0x44,
        organization: "LTO-CVE",
        name: "U-316",
        description: "Ultrium 3/16T",
        bits_per_mm: 9_638,
        tracks: 704,
        tracks_per_wrap: 16,
        length_in_metres: 680,
    },
};

pub const L4: Medium = Medium {
    name: "lto-4",
    suffixes: &["L4", "LU"],
    capacity: 800 * GB,
    medium_type: 0x48,
    worm_medium_type: Some(0x4C),
    max_partitions: 1,
    density: Density {
        code: 0x46,
        organization: "LTO-CVE",
        name: "U-416",
        description: "Ultrium 4/16T",
        bits_per_mm: 12_725,
        tracks: 896,
        tracks_per_wrap: 16,
        length_in_metres: 820,
    },
};

pub const L5: Medium = Medium {
    name: "lto-5",
    suffixes: &["L5", "LV"],
    capacity: 1_500 * GB,
    medium_type: 0x58,
    worm_medium_type: Some(0x5C),
    max_partitions: 2,
    density: Density {
        code: 0x58,
        organization: "LTO-CVE",
        name: "U-516",
        description: "Ultrium 5/16T",
        bits_per_mm: 15_142,
        tracks: 1280,
        tracks_per_wrap: 16,
        length_in_metres: 846,
    },
};

pub const L6: Medium = Medium {
    name: "lto-6",
    suffixes: &["L6", "LW"],
    capacity: 2_500 * GB,
    medium_type: 0x68,
    worm_medium_type: Some(0x6C),
    max_partitions: 4,
    density: Density {
        code: 0x5A,
        organization: "LTO-CVE",
        name: "U-616",
        description: "Ultrium 6/16T",
        bits_per_mm: 15_142,
        tracks: 2176,
        tracks_per_wrap: 16,
        length_in_metres: 846,
    },
};

pub const L7: Medium = Medium {
    name: "lto-7",
    suffixes: &["L7", "LX"],
    capacity: 6_000 * GB,
    medium_type: 0x78,
    worm_medium_type: Some(0x7C),
    max_partitions: 4,
    density: Density {
        code: 0x5C,
        organization: "LTO-CVE",
        name: "U-732",
        description: "Ultrium 7/32T",
        bits_per_mm: 19_107,
        tracks: 3584,
        tracks_per_wrap: 32,
        length_in_metres: 960,
    },
};

pub const M8: Medium = Medium {
    name: "lto-m8",
    suffixes: &["M8"],
    capacity: 9_000 * GB,
    medium_type: 0x78,
    worm_medium_type: None,
    max_partitions: 4,
    density: Density {
        code: 0x5D,
        organization: "LTO-CVE",
        name: "U-832M",
        description: "Ultrium 8/32T Type M",
        bits_per_mm: 19_107,
        tracks: 5376,
        tracks_per_wrap: 32,
        length_in_metres: 960,
    },
};

pub const L8: Medium = Medium {
    name: "lto-8",
    suffixes: &["L8", "LY"],
    capacity: 12_000 * GB,
    medium_type: 0x88,
    worm_medium_type: Some(0x8C),
    max_partitions: 4,
    density: Density {
        code: 0x5E,
        organization: "LTO-CVE",
        name: "U-832",
        description: "Ultrium 8/32T",
        bits_per_mm: 20_669,
        tracks: 6656,
        tracks_per_wrap: 32,
        length_in_metres: 960,
    },
};

pub const L9: Medium = Medium {
    name: "lto-9",
    suffixes: &["L9", "LZ"],
    capacity: 18_000 * GB,
    medium_type: 0x98,
    worm_medium_type: Some(0x9C),
    max_partitions: 4,
    density: Density {
        code: 0x60,
        organization: "LTO-CVE",
        name: "U-932",
        description: "Ultrium 9/32T",
        bits_per_mm: 21_459,
        tracks: 8960,
        tracks_per_wrap: 32,
        length_in_metres: 1035,
    },
};
