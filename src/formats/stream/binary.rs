//! Numbers as `.npy` and VTU files store them.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Class {
    Signed,
    Unsigned,
    Float,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scalar {
    pub class: Class,
    /// 1, 2, 4 or 8, and not 1 for a float.
    pub bytes: usize,
    pub big_endian: bool,
}

impl Scalar {
    #[inline]
    fn bits(self, bytes: &[u8]) -> u64 {
        let little = match *bytes {
            [a, b, c, d, e, f, g, h] => u64::from_le_bytes([a, b, c, d, e, f, g, h]),
            [a, b, c, d] => u32::from_le_bytes([a, b, c, d]).into(),
            [a, b] => u16::from_le_bytes([a, b]).into(),
            _ => bytes[0].into(),
        };
        if self.big_endian { little.swap_bytes() >> (64 - 8 * self.bytes) } else { little }
    }

    /// `None` if the value is not whole, or beyond `i64`.
    #[inline]
    pub fn integer(self, bytes: &[u8]) -> Option<i64> {
        let spare = 64 - 8 * self.bytes;
        match self.class {
            Class::Signed => Some((self.bits(bytes) << spare) as i64 >> spare),
            Class::Unsigned => self.bits(bytes).try_into().ok(),
            Class::Float => {
                let value = self.number(bytes);
                (value.fract() == 0.0 && value.abs() < 9e15).then_some(value as i64)
            }
        }
    }

    #[inline]
    pub fn number(self, bytes: &[u8]) -> f64 {
        let (bits, spare) = (self.bits(bytes), 64 - 8 * self.bytes);
        match (self.class, self.bytes) {
            (Class::Signed, _) => ((bits << spare) as i64 >> spare) as f64,
            (Class::Unsigned, _) => bits as f64,
            (Class::Float, 8) => f64::from_bits(bits),
            (Class::Float, 4) => f32::from_bits(bits as u32).into(),
            (Class::Float, _) => half_precision(bits),
        }
    }
}

/// IEEE 754 binary16: a sign, 5 bits of exponent and 10 of fraction.
fn half_precision(bits: u64) -> f64 {
    let fraction = (bits & 0x3ff) as f64;
    let size = match (bits >> 10 & 0x1f) as i32 {
        0 => fraction * 2_f64.powi(-24),
        31 if fraction == 0.0 => f64::INFINITY,
        31 => f64::NAN,
        exponent => (1024.0 + fraction) * 2_f64.powi(exponent - 25),
    };
    if bits >> 15 == 1 { -size } else { size }
}
