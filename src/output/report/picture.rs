//! Pictures with a palette, as PNG inside a URL.

use base64::Engine;
use colorous::Gradient;

/// The palette has nothing, then so many shades, then the same shades darker, then grey.
const SHADES: u8 = 127;
pub const TRANSPARENT: u8 = 0;

/// The palette's entry for a place between 0 and 1 on the colour map; grey if it is not a number.
pub fn shade(share: f64, darker: bool) -> u8 {
    if share.is_nan() {
        return u8::MAX;
    }
    1 + (share.clamp(0.0, 1.0) * f64::from(SHADES - 1)).round() as u8 + if darker { SHADES } else { 0 }
}

fn palette(colours: Gradient) -> Vec<u8> {
    let colour = |shade: u8, brightness: f64| {
        let channels = colours.eval_rational(shade.into(), SHADES.into()).into_array();
        channels.map(|channel| (brightness * f64::from(channel)).round() as u8)
    };
    let shades =
        [1.0, 0.8].into_iter().flat_map(|brightness| (0..SHADES).flat_map(move |shade| colour(shade, brightness)));
    [255; 3].into_iter().chain(shades).chain([190; 3]).collect()
}

/// The picture whose rows, from the top, are `width` entries of the palette each.
pub fn data_url(shades: &[u8], width: usize, colours: Gradient) -> String {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width as u32, (shades.len() / width) as u32);
    encoder.set_color(png::ColorType::Indexed);
    encoder.set_palette(palette(colours));
    // The opacity of the palette's first entry.
    encoder.set_trns(vec![0]);
    encoder.write_header().and_then(|mut png| png.write_image_data(shades)).expect("a picture has whole rows");
    format!("data:image/png;base64,{}", base64::engine::general_purpose::STANDARD.encode(bytes))
}
