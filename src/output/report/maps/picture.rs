//! Pictures with a palette, as PNG inside a URL.

use base64::Engine;
use colorous::Gradient;

/// A palette has nothing, then so many shades, then the same shades darker, then grey.
pub const SHADES: usize = 127;
pub const TRANSPARENT: u8 = 0;
pub const GREY: u8 = u8::MAX;

pub struct Palette(Vec<[u8; 3]>);

impl Palette {
    /// The part of a colour map between two of its places, which may run backwards.
    pub fn of(colours: Gradient, [from, to]: [f64; 2]) -> Self {
        let place = |shade: usize| from + (to - from) * shade as f64 / (SHADES - 1) as f64;
        Self((0..SHADES).map(|shade| colours.eval_continuous(place(shade)).into_array()).collect())
    }

    /// Colours that differ from their neighbours in the list.
    pub fn distinct() -> Self {
        // Tableau's last colour is a grey.
        let first = colorous::TABLEAU10[..9].iter().map(|colour| colour.into_array());
        let more =
            (0..).map(|step| colorous::SINEBOW.eval_continuous((f64::from(step) * 0.381_966).fract()).into_array());
        Self(
            first
                .chain(more)
                .take(SHADES)
                .map(|colour| colour.map(|channel| 64 + (u16::from(channel) * 3 / 4) as u8))
                .collect(),
        )
    }

    /// By its luma.
    pub fn is_dark(&self, shade: usize) -> bool {
        self.0[shade].iter().zip([0.3, 0.59, 0.11]).map(|(&channel, weight)| f64::from(channel) * weight).sum::<f64>()
            < 115.0
    }

    /// As SVG writes it.
    pub fn colour(&self, shade: usize) -> String {
        let [red, green, blue] = self.0[shade];
        format!("#{red:02x}{green:02x}{blue:02x}")
    }

    /// The picture whose rows, from the top, are `width` entries each.
    pub fn data_url(&self, entries: &[u8], width: usize) -> String {
        let darker = self.0.iter().map(|colour| colour.map(|channel| (0.8 * f64::from(channel)).round() as u8));
        let all = [[255; 3]].into_iter().chain(self.0.iter().copied()).chain(darker).chain([[190; 3]]);
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, width as u32, (entries.len() / width) as u32);
        encoder.set_color(png::ColorType::Indexed);
        encoder.set_palette(all.flatten().collect::<Vec<u8>>());
        // The opacity of the palette's first entry.
        encoder.set_trns(vec![0]);
        encoder.write_header().and_then(|mut png| png.write_image_data(entries)).expect("a picture has whole rows");
        format!("data:image/png;base64,{}", base64::engine::general_purpose::STANDARD.encode(bytes))
    }
}

/// The shade for a place between 0 and 1 on the colour map.
pub fn shade(share: f64) -> usize {
    (share.clamp(0.0, 1.0) * (SHADES - 1) as f64).round() as usize
}

/// A shade's entry in the palette.
pub fn entry(shade: usize, darker: bool) -> u8 {
    (1 + shade + if darker { SHADES } else { 0 }) as u8
}
