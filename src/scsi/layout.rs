//! Structures with named fields, written as the standards' tables give them.
//!
//! One `layout!` serves to read a structure, to build it, to point at a field in sense data, and to
//! tell its reserved or changeable bits.

/// Where a field lies. Numbers are big-endian, and bit 7 is a byte's highest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field {
    pub first: usize,
    last: usize,
    /// Its bits in the first byte.
    mask: u8,
}

pub const fn bytes(first: usize, last: usize) -> Field {
    Field { first, last, mask: 0xFF }
}

pub const fn byte(at: usize) -> Field {
    bytes(at, at)
}

pub const fn bits(at: usize, high: u8, low: u8) -> Field {
    Field { mask: 0xFF >> (7 - high) & 0xFF << low, ..byte(at) }
}

pub const fn bit(at: usize, bit: u8) -> Field {
    bits(at, bit, bit)
}

impl Field {
    /// Goes on through whole bytes.
    pub const fn through(self, last: usize) -> Self {
        Self { last, ..self }
    }

    /// The same field in a structure that starts at `offset`.
    pub const fn after(self, offset: usize) -> Self {
        Self { first: self.first + offset, last: self.last + offset, ..self }
    }

    /// `None` for a field of whole bytes.
    pub fn highest_bit(self) -> Option<u8> {
        (self.mask != 0xFF).then(|| self.mask.ilog2() as u8)
    }

    /// Sets the bits of all `fields`.
    pub const fn mark(fields: &[Self], bytes: &mut [u8]) {
        let mut index = 0;
        while index < fields.len() {
            let Self { first, last, mask } = fields[index];
            let mut at = first;
            while at <= last {
                bytes[at] |= if at == first { mask } else { 0xFF };
                at += 1;
            }
            index += 1;
        }
    }

    fn width(self) -> u32 {
        self.mask.count_ones() + 8 * (self.last - self.first) as u32
    }

    /// Bytes past the end read as zero, so a short list cannot cause a panic.
    fn read(self, bytes: &[u8]) -> u64 {
        let byte = |at: usize| u64::from(bytes.get(at).copied().unwrap_or(0));
        let high = (byte(self.first) & u64::from(self.mask)) >> self.mask.trailing_zeros();
        (self.first + 1..self.last + 1).fold(high, |number, at| number << 8 | byte(at))
    }

    /// A number that is too large for the field gives the field's largest value.
    fn write(self, bytes: &mut [u8], number: u64) {
        let mut number = number.min(u64::MAX >> (64 - self.width()));
        for byte in bytes[self.first + 1..self.last + 1].iter_mut().rev() {
            (*byte, number) = (number as u8, number >> 8);
        }
        bytes[self.first] = bytes[self.first] & !self.mask | (number as u8) << self.mask.trailing_zeros();
    }

    fn element(self, index: usize, count: usize) -> Self {
        let size = (self.last + 1 - self.first) / count;
        bytes(0, size - 1).after(self.first + index * size)
    }
}

/// What a field can hold.
pub trait Value {
    fn get(field: Field, bytes: &[u8]) -> Self;
    fn put(&self, field: Field, bytes: &mut [u8]);
}

macro_rules! unsigned_values {
    ($($kind:ty),*) => {$(
        impl Value for $kind {
            fn get(field: Field, bytes: &[u8]) -> Self {
                field.read(bytes) as Self
            }

            fn put(&self, field: Field, bytes: &mut [u8]) {
                field.write(bytes, *self as u64);
            }
        }
    )*};
}

unsigned_values!(u8, u16, u32, u64, usize);

impl Value for bool {
    fn get(field: Field, bytes: &[u8]) -> Self {
        field.read(bytes) != 0
    }

    fn put(&self, field: Field, bytes: &mut [u8]) {
        field.write(bytes, (*self).into());
    }
}

/// In two's complement.
impl Value for i64 {
    fn get(field: Field, bytes: &[u8]) -> Self {
        (field.read(bytes) as Self) << (64 - field.width()) >> (64 - field.width())
    }

    fn put(&self, field: Field, bytes: &mut [u8]) {
        field.write(bytes, *self as u64 & u64::MAX >> (64 - field.width()));
    }
}

impl<T: Value, const N: usize> Value for [T; N] {
    fn get(field: Field, bytes: &[u8]) -> Self {
        std::array::from_fn(|index| T::get(field.element(index, N), bytes))
    }

    fn put(&self, field: Field, bytes: &mut [u8]) {
        self.iter().enumerate().for_each(|(index, value)| value.put(field.element(index, N), bytes));
    }
}

pub trait Layout: Sized {
    const LENGTH: usize;
    const FIELDS: &[Field];
    /// The field that counts the bytes after itself, if there is one.
    const COUNT: Option<Field>;
    /// The same for a structure that is known to have one.
    const LENGTH_FIELD: Field = Self::COUNT.unwrap();

    fn parse(bytes: &[u8]) -> Self;

    /// Fills in `LENGTH` zeroed bytes.
    fn write(&self, bytes: &mut [u8]);

    fn to_bytes(&self) -> Vec<u8> {
        self.followed_by([])
    }

    /// The structure as the header of `body`.
    fn followed_by(&self, body: impl IntoIterator<Item = u8>) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.append_to(&mut bytes);
        bytes.extend(body);
        if let Some(count) = Self::COUNT {
            (bytes.len() - count.last - 1).put(count, &mut bytes);
        }
        bytes
    }

    fn append_to(&self, bytes: &mut Vec<u8>) {
        let start = bytes.len();
        bytes.resize(start + Self::LENGTH, 0);
        self.write(&mut bytes[start..]);
    }

    /// The structure at the start of `list`, with all that its count covers. `None` if the list is shorter.
    fn whole(list: &[u8]) -> Option<&[u8]> {
        list.get(..Self::COUNT.map_or(Self::LENGTH, |count| count.last + 1 + usize::get(count, list)))
    }
}

/// `NAME[LENGTH] counted by FIELD { name: type = FIELD, … }`. `NAME::name` is where that field lies.
macro_rules! layout {
    ($(
        $(#[$about:meta])*
        $name:ident[$length:literal] $(counted by $place:ident $count:tt)? {
            $($(#[$remark:meta])* $field:ident: $kind:ty = $at:expr),* $(,)?
        }
    )*) => {$(
        $(#[$about])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub struct $name {
            $($(#[$remark])* pub $field: $kind),*
        }

        #[allow(non_upper_case_globals, reason = "each has the name of its field")]
        impl $name {
            $(pub const $field: Field = $at;)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self::parse(&[])
            }
        }

        impl Layout for $name {
            const LENGTH: usize = $length;
            const FIELDS: &[Field] = &[$(Self::$field),*];
            const COUNT: Option<Field> = [$(Some($place $count),)? None][0];

            #[inline]
            fn parse(_bytes: &[u8]) -> Self {
                Self { $($field: Value::get(Self::$field, _bytes)),* }
            }

            #[inline]
            fn write(&self, _bytes: &mut [u8]) {
                $(self.$field.put(Self::$field, _bytes);)*
            }
        }
    )*};
}

pub(super) use layout;

/// Text padded with spaces, or cut, to `width` bytes.
pub fn padded(text: &str, width: usize) -> Vec<u8> {
    text.bytes().chain(std::iter::repeat(b' ')).take(width).collect()
}

/// The same for a field of a layout.
pub fn ascii<const N: usize>(text: &str) -> [u8; N] {
    std::array::from_fn(|index| text.as_bytes().get(index).copied().unwrap_or(b' '))
}

/// A number in `width` bytes, or their largest value.
pub fn big_endian(number: u64, width: usize) -> Vec<u8> {
    let mut value = vec![0; width];
    number.put(bytes(0, width - 1), &mut value);
    value
}

#[cfg(test)]
mod tests {
    use super::*;

    layout! {
        Sample[8] counted by byte(0) {
            flag: bool = bit(1, 7),
            small: u8 = bits(1, 6, 5),
            address: u32 = bits(1, 4, 0).through(3),
            count: i64 = bytes(4, 5),
            text: [u8; 2] = bytes(6, 7),
        }
    }

    #[test]
    fn a_structure_is_built_and_read_back() {
        let sample = Sample { flag: true, small: 1, address: 0x12_3456, count: -2, text: ascii("a") };
        let bytes = sample.followed_by([9]);
        assert_eq!(bytes, [8, 0xB2, 0x34, 0x56, 0xFF, 0xFE, b'a', b' ', 9]);
        assert_eq!((Sample::parse(&bytes), Sample::whole(&bytes[..8])), (sample, None));
    }

    #[test]
    fn bytes_past_the_end_read_as_zero() {
        assert_eq!(Sample::parse(&[0, 0x12, 0x34]).address, 0x12_3400);
    }

    #[test]
    fn a_number_too_large_for_its_field_saturates() {
        assert_eq!(Sample { small: 4, ..Sample::default() }.to_bytes()[1], 0x60);
        assert_eq!(big_endian(0x1_0000, 2), [0xFF, 0xFF]);
    }
}
