//! The changer's mode pages. None can be changed.

use super::elements::Geometry;
use crate::device::mode_pages::{ModePage, Modes};
use crate::scsi::smc::{DeviceCapabilitiesPage, ElementAddressPage, ElementType, TransportGeometryPage};
use crate::scsi::{Layout, mode_page, op};

/// In the order of their codes.
const TYPES: [ElementType; 4] =
    [ElementType::Transport, ElementType::Storage, ElementType::ImportExport, ElementType::DataTransfer];

const PAGES: &[ModePage<Geometry>] = &[
    ModePage::fixed(mode_page::ELEMENT_ADDRESS_ASSIGNMENT, |geometry| {
        ElementAddressPage { ranges: TYPES.map(|kind| geometry.span(kind).into()) }.to_bytes()
    }),
    ModePage::fixed(mode_page::TRANSPORT_GEOMETRY, |_| TransportGeometryPage { rotate: false }.to_bytes()),
    ModePage::fixed(mode_page::DEVICE_CAPABILITIES, capabilities),
];

/// A cartridge can go from any element that stores one to any other.
fn capabilities(geometry: &Geometry) -> Vec<u8> {
    let can_store = TYPES.map(|kind| kind != ElementType::Transport && geometry.span(kind).1 > 0);
    let stores = can_store.iter().rfold(0, |set, can| set << 1 | u8::from(*can));
    let moves = can_store.map(|can| if can { stores } else { 0 });
    let exchanges = if geometry.model.profile.has(op::EXCHANGE_MEDIUM) { moves } else { [0; 4] };
    DeviceCapabilitiesPage { stores, volume_tag_reader: true, moves, exchanges }.to_bytes()
}

impl Modes for Geometry {
    fn pages(&self) -> impl Iterator<Item = &'static ModePage<Self>> {
        PAGES.iter()
    }

    fn header(&self) -> (u8, u8) {
        (0, 0)
    }

    fn block_descriptor(&self) -> Vec<u8> {
        Vec::new()
    }
}
