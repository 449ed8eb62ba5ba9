//! READ POSITION.

use super::drive::Drive;
use super::volume::WriteBuffer;
use crate::media::Position;
use crate::scsi::ssc::{ExtendedPosition, LongPosition, ReadPosition, ShortPosition};
use crate::scsi::{Command, Failure, Layout, Result};

impl Drive {
    pub(super) fn read_position(&mut self, command: &mut Command, cdb: ReadPosition) -> Result {
        if !self.model.position_forms.contains(&cdb.form) {
            return Err(Failure::in_cdb(ReadPosition::form));
        }
        let margin = self.settings.warning_margin();
        let volume = self.volume()?;
        let (partition, Position { object, filemarks: file, .. }) = (volume.partition, volume.at);
        let (bop, eop, bpew) = (object == 0, volume.is_past_warning(0), margin > 0 && volume.is_past_warning(margin));
        let WriteBuffer { objects: objects_in_buffer, bytes: bytes_in_buffer, .. } = volume.buffer;
        // The "last" object is the next to become durable.
        let (first_object, last_object, locu) =
            (object, object.saturating_sub(objects_in_buffer), objects_in_buffer >> 24 != 0);
        let (data, allocation_length) = match cdb.form {
            ReadPosition::LONG => (LongPosition { bop, eop, bpew, partition, object, file }.to_bytes(), usize::MAX),
            ReadPosition::EXTENDED => {
                let data = ExtendedPosition {
                    bop,
                    eop,
                    locu,
                    bpew,
                    partition,
                    objects_in_buffer,
                    first_object,
                    last_object,
                    bytes_in_buffer,
                };
                (data.to_bytes(), cdb.allocation_length)
            }
            _ => {
                let (bycu, perr) = (bytes_in_buffer >> 32 != 0, object >> 32 != 0);
                let data = ShortPosition {
                    bop,
                    eop,
                    locu,
                    bycu,
                    perr,
                    bpew,
                    partition,
                    first_object,
                    last_object,
                    objects_in_buffer,
                    bytes_in_buffer,
                };
                (data.to_bytes(), usize::MAX)
            }
        };
        command.reply(&data, allocation_length)
    }
}
