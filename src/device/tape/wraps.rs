//! READ END OF WRAP POSITION (LTO SCSI Reference 5.2.20), by which software orders its recalls.
//!
//! A wrap is an equal share of the cartridge's capacity, and each partition starts on a new one.

use super::drive::Drive;
use super::volume::Volume;
use crate::media;
use crate::scsi::ssc::{EndOfWrap, ReadEndOfWrap, WrapDescriptor, WrapList};
use crate::scsi::{Command, Failure, Layout, Result, Sense};

const QUALIFIER: u8 = 0x45;

impl Drive {
    pub(super) fn read_end_of_wrap(&mut self, command: &mut Command, cdb: ReadEndOfWrap) -> Result {
        if cdb.qualifier != QUALIFIER {
            return Err(Failure::in_cdb(ReadEndOfWrap::qualifier));
        }
        if cdb.report_all && cdb.wrap_valid {
            return Err(Failure::in_cdb(ReadEndOfWrap::wrap_valid));
        }
        if cdb.wrap_valid == (cdb.wrap == 0) {
            return Err(Failure::in_cdb(ReadEndOfWrap::wrap));
        }
        self.synchronize(command.nexus)?;
        let volume = self.volume()?;
        let wraps = used_wraps(volume).or(Err(Sense::READ_ERROR))?;
        let data = match (cdb.report_all, cdb.wrap_valid) {
            (true, _) => WrapList {}.followed_by(wraps.iter().flat_map(Layout::to_bytes)),
            (false, true) => {
                let named = wraps.iter().find(|wrap| wrap.wrap == cdb.wrap);
                EndOfWrap { object: named.ok_or(Failure::in_cdb(ReadEndOfWrap::wrap))?.object }.to_bytes()
            }
            (false, false) => {
                let first = wraps.iter().find(|wrap| wrap.partition == volume.partition);
                EndOfWrap { object: first.map_or(0, |wrap| wrap.object) }.to_bytes()
            }
        };
        command.reply(&data, cdb.allocation_length)
    }
}

fn used_wraps(Volume { cartridge, medium, .. }: &mut Volume) -> media::Result<Vec<WrapDescriptor>> {
    let size = cartridge.label.capacity.div_ceil(medium.density.tracks / medium.density.tracks_per_wrap).max(1);
    let (mut wraps, mut first) = (Vec::new(), 0);
    for (partition, records) in cartridge.partitions.iter_mut().enumerate() {
        let (end, capacity) = (records.end(), cartridge.label.partitions[partition].capacity);
        for number in 0..end.offset.min(capacity).div_ceil(size) {
            let boundary = (number + 1) * size;
            // The last object that starts on the wrap, or else the end of data.
            let after = records.locate_first(|at| at.offset >= boundary)?.object;
            let object = if end.offset <= boundary { end.object } else { after.saturating_sub(1) };
            wraps.push(WrapDescriptor { wrap: first + number, partition, object });
        }
        first += capacity.div_ceil(size);
    }
    Ok(wraps)
}
