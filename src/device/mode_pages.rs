//! MODE SENSE and MODE SELECT for every device type.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::scsi::spc::{
    BlockDescriptor, ControlPage, InformationalExceptionsPage, ModeHeader6, ModeHeader10, ModePageHeader, ModeSelect6,
    ModeSelect10, ModeSense6, ModeSense10, ModeSubpageHeader,
};
use crate::scsi::{Command, Failure, Field, Layout, PageCode, Result, Sense, Value, byte, mode_page};

/// An error is the field at fault.
pub type Selected = std::result::Result<(), Field>;

/// Everything that a device's mode data shows.
pub trait Modes: Clone + 'static {
    fn pages(&self) -> impl Iterator<Item = &'static ModePage<Self>>;

    /// The medium type and the device-specific parameter.
    fn header(&self) -> (u8, u8);

    /// Empty for a device without one.
    fn block_descriptor(&self) -> Vec<u8>;
}

/// Those of a device that has MODE SELECT.
pub trait SelectableModes: Modes {
    /// Returns whether the device-specific parameter is valid.
    fn select_header(&mut self, device_specific: u8) -> bool;

    fn select_block_descriptor(&mut self, descriptor: &[u8]) -> Selected;
}

pub struct ModePage<M> {
    pub code: PageCode,
    /// The page, with its header left blank.
    pub show: fn(&M) -> Vec<u8>,
    pub changeable: &'static [Field],
    /// Those of them that SP saves.
    pub savable: &'static [Field],
    /// MODE SELECT may give these other values, which `select` judges and does not keep.
    pub tolerated: &'static [Field],
    pub select: fn(&mut M, &[u8]) -> Selected,
    /// MODE SELECT may leave off so many bytes at the end.
    pub optional: usize,
}

impl<M> ModePage<M> {
    pub const fn fixed(code: PageCode, show: fn(&M) -> Vec<u8>) -> Self {
        Self { code, show, changeable: &[], savable: &[], tolerated: &[], select: |_, _| Ok(()), optional: 0 }
    }

    /// A command that another initiator aborts ends with TASK ABORTED.
    pub const CONTROL: Self = Self::fixed(mode_page::CONTROL, |_| ControlPage { tas: true }.to_bytes());

    pub const NO_EXCEPTIONS: Self = Self::fixed(mode_page::INFORMATIONAL_EXCEPTIONS, |_| {
        InformationalExceptionsPage { dexcpt: true, ..Default::default() }.to_bytes()
    });

    fn header_length(&self) -> usize {
        if self.code.subpage == 0 { ModePageHeader::LENGTH } else { ModeSubpageHeader::LENGTH }
    }

    fn with_header(&self, page: Vec<u8>) -> Vec<u8> {
        let (ps, body) = (!self.savable.is_empty(), page.into_iter().skip(self.header_length()));
        match self.code {
            PageCode { page, subpage: 0 } => ModePageHeader { ps, spf: false, page }.followed_by(body),
            PageCode { page, subpage } => ModeSubpageHeader { ps, spf: true, page, subpage }.followed_by(body),
        }
    }

    fn values(&self, modes: &M) -> Vec<u8> {
        self.with_header((self.show)(modes))
    }

    fn mask(&self, modes: &M, fields: &[Field]) -> Vec<u8> {
        let mut page = vec![0; (self.show)(modes).len()];
        Field::mark(fields, &mut page);
        self.with_header(page)
    }
}

fn is_short(command: &Command) -> bool {
    command.cdb.significant().len() == ModeSense6::LENGTH
}

/// Serves both sizes of the command, which differ in their last field and in the header.
pub fn mode_sense<M: Modes>(command: &mut Command, current: &M, default: &M, saved: Option<&M>) -> Result {
    const CURRENT: u8 = 0;
    const CHANGEABLE: u8 = 1;
    const SAVED: u8 = 3;
    let cdb: ModeSense6 = command.cdb.fields();
    if cdb.page_control == SAVED && saved.is_none() {
        return Err(Sense::SAVING_NOT_SUPPORTED.at_cdb(ModeSense6::page_control).into());
    }
    let with_code = || current.pages().filter(|page| [mode_page::ALL.page, page.code.page].contains(&cdb.page));
    let pages: Vec<_> =
        with_code().filter(|page| [PageCode::ALL_SUBPAGES, page.code.subpage].contains(&cdb.subpage)).collect();
    if pages.is_empty() && (PageCode { page: cdb.page, subpage: cdb.subpage }) != mode_page::NONE {
        return Err(Failure::in_cdb(with_code().next().map_or(ModeSense6::page, |_| ModeSense6::subpage)));
    }
    let descriptor = if cdb.dbd { Vec::new() } else { current.block_descriptor() };
    let ((medium_type, device_specific), block_descriptor_length) = (current.header(), descriptor.len());
    let body = descriptor.into_iter().chain(pages.iter().flat_map(|page| match cdb.page_control {
        CURRENT => page.values(current),
        CHANGEABLE => page.mask(current, page.changeable),
        SAVED => page.values(saved.unwrap_or(default)),
        _ => page.values(default),
    }));
    let (data, allocation_length) = match is_short(command) {
        true => (
            ModeHeader6 { medium_type, device_specific, block_descriptor_length }.followed_by(body),
            cdb.allocation_length,
        ),
        false => (
            ModeHeader10 { medium_type, device_specific, block_descriptor_length }.followed_by(body),
            command.cdb.fields::<ModeSense10>().allocation_length,
        ),
    };
    command.reply(&data, allocation_length)
}

/// The modes that the command asks for, and the pages that it carries. Nothing changes unless the whole list is valid.
pub fn mode_select<M: SelectableModes>(command: &mut Command, current: &M) -> Result<(M, Vec<PageCode>)> {
    let (length, header, device_specific, descriptor_length) = match is_short(command) {
        true => (
            command.cdb.fields::<ModeSelect6>().parameter_list_length,
            ModeHeader6::LENGTH,
            ModeHeader6::device_specific,
            ModeHeader6::block_descriptor_length,
        ),
        false => (
            command.cdb.fields::<ModeSelect10>().parameter_list_length,
            ModeHeader10::LENGTH,
            ModeHeader10::device_specific,
            ModeHeader10::block_descriptor_length,
        ),
    };
    let (list, mut modes, mut sent) = (command.parameters(length)?, current.clone(), Vec::new());
    if list.is_empty() {
        return Ok((modes, sent));
    }
    let mut at = header + usize::get(descriptor_length, &list);
    let descriptor = list.get(header..at).ok_or(Sense::PARAMETER_LIST_LENGTH)?;
    if !modes.select_header(u8::get(device_specific, &list)) {
        return Err(Failure::in_list(device_specific));
    }
    match descriptor.len() {
        0 => {}
        BlockDescriptor::LENGTH => {
            modes.select_block_descriptor(descriptor).map_err(|field| Failure::in_list(field.after(header)))?
        }
        _ => return Err(Failure::in_list(descriptor_length)),
    }
    while let Some(rest @ [_, ..]) = list.get(at..) {
        let given =
            if ModePageHeader::parse(rest).spf { ModeSubpageHeader::whole(rest) } else { ModePageHeader::whole(rest) };
        let given = given.ok_or(Sense::PARAMETER_LIST_LENGTH)?;
        sent.push(select_page(given, current, &mut modes).map_err(|field| Failure::in_list(field.after(at)))?);
        at += given.len();
    }
    Ok((modes, sent))
}

fn select_page<M: Modes>(given: &[u8], current: &M, modes: &mut M) -> std::result::Result<PageCode, Field> {
    let ModeSubpageHeader { spf, page, subpage, .. } = Layout::parse(given);
    let code = PageCode { page, subpage: if spf { subpage } else { 0 } };
    let page =
        current.pages().find(|page| page.code == code && spf == (code.subpage != 0)).ok_or(ModePageHeader::page)?;
    let (values, mask, body) =
        (page.values(current), page.mask(current, &[page.changeable, page.tolerated].concat()), page.header_length());
    if !(values.len() - page.optional..=values.len()).contains(&given.len()) {
        return Err(if spf { ModeSubpageHeader::LENGTH_FIELD } else { ModePageHeader::LENGTH_FIELD });
    }
    if let Some(at) = (body..given.len()).find(|&at| (given[at] ^ values[at]) & !mask[at] != 0) {
        return Err(byte(at));
    }
    if given[body..] == values[body..given.len()] {
        return Ok(code);
    }
    // Two pages can show one setting, and the one that sends it back unchanged must not undo the other.
    let so_far = page.values(modes);
    let merge = |(at, &byte): (usize, &u8)| if byte == values[at] { so_far[at] } else { byte };
    (page.select)(modes, &given.iter().enumerate().map(merge).collect::<Vec<u8>>()).map(|()| code)
}

/// The savable bits of each page that has been saved, in hexadecimal, by page and subpage.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct SavedPages(BTreeMap<String, String>);

impl SavedPages {
    fn key(PageCode { page, subpage }: PageCode) -> String {
        format!("{page:02X}/{subpage:02X}")
    }

    pub fn save<M: Modes>(&mut self, modes: &M, codes: &[PageCode]) {
        for page in modes.pages().filter(|page| codes.contains(&page.code) && !page.savable.is_empty()) {
            let bits =
                page.values(modes).into_iter().zip(page.mask(modes, page.savable)).map(|(value, mask)| value & mask);
            self.0.insert(Self::key(page.code), hex::encode(bits.collect::<Vec<u8>>()));
        }
    }

    pub fn restore<M: Modes>(&self, default: &M) -> M {
        let mut modes = default.clone();
        for page in default.pages().filter(|page| !page.savable.is_empty()) {
            let Some(Ok(bits)) = self.0.get(&Self::key(page.code)).map(hex::decode) else { continue };
            let parts = page.values(&modes).into_iter().zip(page.mask(default, page.savable)).zip(bits);
            _ = (page.select)(
                &mut modes,
                &parts.map(|((value, mask), bits)| value & !mask | bits & mask).collect::<Vec<u8>>(),
            );
        }
        modes
    }
}
