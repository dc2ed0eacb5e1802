//! Pixels, and the few things that are drawn on them.

use ab_glyph::{Font, FontRef, Glyph, ScaleFont, point};
use anyhow::{Result, anyhow};
use plotters::prelude::{
    BitMapBackend, Circle, Color, DrawingArea, IntoDrawingArea, PathElement, Polygon, RGBColor,
};

pub(super) type Rgb = [u8; 3];

pub(super) const INK: Rgb = [0x20; 3];
const PAPER: Rgb = [0xff; 3];

/// Slanted shapes are drawn this many times larger and averaged down, for smooth edges.
const OVERSAMPLING: i32 = 3;

/// A box of pixels; `right` and `bottom` lie just outside it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Rect {
    pub(super) left: i32,
    pub(super) top: i32,
    pub(super) right: i32,
    pub(super) bottom: i32,
}

impl Rect {
    pub(super) fn new(left: i32, top: i32, width: i32, height: i32) -> Self {
        Self { left, top, right: left + width, bottom: top + height }
    }

    pub(super) fn width(&self) -> i32 {
        self.right - self.left
    }

    pub(super) fn height(&self) -> i32 {
        self.bottom - self.top
    }
}

/// Which point of a line of text lies at the position given. Across the line it is the middle.
#[derive(Clone, Copy, Debug)]
pub(super) enum Anchor {
    Start,
    Middle,
    End,
    /// The middle, with the text running upward.
    Upward,
}

/// The embedded typeface at one size.
///
/// Glyphs are placed here because the text of `plotters` ignores their side bearings.
#[derive(Clone)]
pub(super) struct Typeface {
    font: FontRef<'static>,
    size: f32,
}

impl Typeface {
    pub(super) fn new(size: f32) -> Result<Self> {
        Ok(Self { font: FontRef::try_from_slice(dejavu::sans::regular())?, size })
    }

    /// The same face, made smaller where `text` would be longer than `room`.
    pub(super) fn fitting(&self, text: &str, room: i32) -> Self {
        self.scaled((room as f32 / self.width(text).max(1) as f32).min(1.0))
    }

    pub(super) fn scaled(&self, scale: f32) -> Self {
        Self { font: self.font.clone(), size: self.size * scale }
    }

    pub(super) fn width(&self, text: &str) -> i32 {
        self.layout(text).1.ceil() as i32
    }

    /// The glyphs along a line through the middle of the capitals, and their length.
    fn layout(&self, text: &str) -> (Vec<Glyph>, f32) {
        let font = self.font.as_scaled(self.size);
        let (mut glyphs, mut x) = (Vec::<Glyph>::new(), 0.0);
        for c in text.chars() {
            let mut glyph = font.scaled_glyph(if c.is_control() { ' ' } else { c });
            x += glyphs.last().map_or(0.0, |last| font.kern(last.id, glyph.id));
            glyph.position = point(x, (0.31 * self.size).round());
            x += font.h_advance(glyph.id);
            glyphs.push(glyph);
        }
        (glyphs, x)
    }
}

/// A shape with slanted edges, in pixels from the corner of the box that clips it.
pub(super) enum Shape {
    Line { points: Vec<(f64, f64)>, width: f64, color: Rgb },
    Dot { centre: (f64, f64), radius: f64, color: Rgb },
    Polygon { points: Vec<(f64, f64)>, color: Rgb },
}

pub(super) struct Canvas {
    width: i32,
    height: i32,
    pixels: Vec<Rgb>,
}

impl Canvas {
    pub(super) fn new(width: i32, height: i32) -> Self {
        Self { width, height, pixels: vec![PAPER; (width * height) as usize] }
    }

    fn pixel(&mut self, x: i32, y: i32) -> Option<&mut Rgb> {
        let inside = (0..self.width).contains(&x) && (0..self.height).contains(&y);
        inside.then(|| &mut self.pixels[(y * self.width + x) as usize])
    }

    /// Colours each pixel of a box by its position in that box.
    pub(super) fn paint(&mut self, rect: Rect, mut color: impl FnMut(usize, usize) -> Rgb) {
        for y in rect.top..rect.bottom {
            for x in rect.left..rect.right {
                if let Some(pixel) = self.pixel(x, y) {
                    *pixel = color((x - rect.left) as usize, (y - rect.top) as usize);
                }
            }
        }
    }

    pub(super) fn fill(&mut self, rect: Rect, color: Rgb) {
        self.paint(rect, |_, _| color);
    }

    /// A border just outside a box.
    pub(super) fn outline(&mut self, rect: Rect, stroke: i32) {
        let (left, top) = (rect.left - stroke, rect.top - stroke);
        for y in [top, rect.bottom] {
            self.fill(Rect::new(left, y, rect.width() + 2 * stroke, stroke), INK);
        }
        for x in [left, rect.right] {
            self.fill(Rect::new(x, rect.top, stroke, rect.height()), INK);
        }
    }

    pub(super) fn text(&mut self, face: &Typeface, text: &str, (x, y): (i32, i32), anchor: Anchor) {
        let (glyphs, length) = face.layout(text);
        let shift = match anchor {
            Anchor::Start => 0,
            Anchor::Middle | Anchor::Upward => (length / 2.0) as i32,
            Anchor::End => length as i32,
        };
        for glyph in glyphs.into_iter().filter_map(|glyph| face.font.outline_glyph(glyph)) {
            let corner = glyph.px_bounds().min;
            glyph.draw(|along, across, cover| {
                let along = corner.x as i32 + along as i32 - shift;
                let across = corner.y as i32 + across as i32;
                let pixel = match anchor {
                    Anchor::Upward => self.pixel(x + across, y - along),
                    _ => self.pixel(x + along, y + across),
                };
                for (channel, ink) in pixel.into_iter().flatten().zip(INK) {
                    let old = f32::from(*channel);
                    *channel = (old + (f32::from(ink) - old) * cover.min(1.0)).round() as u8;
                }
            });
        }
    }

    /// Draws shapes with smooth edges, clipped to a box.
    pub(super) fn shapes(&mut self, clip: Rect, shapes: &[Shape]) -> Result<()> {
        let n = OVERSAMPLING as usize;
        let (width, height) = (clip.width() as usize * n, clip.height() as usize * n);
        let mut large = Vec::with_capacity(width * height);
        for y in clip.top..clip.bottom {
            let row = (clip.left..clip.right).map(|x| self.pixel(x, y).map_or(PAPER, |p| *p));
            let row: Vec<Rgb> = row.flat_map(|pixel| std::iter::repeat_n(pixel, n)).collect();
            (0..n).for_each(|_| large.extend_from_slice(&row));
        }
        let size = (width as u32, height as u32);
        let area = BitMapBackend::with_buffer(large.as_flattened_mut(), size).into_drawing_area();
        shapes.iter().try_for_each(|shape| shape.draw(&area))?;
        drop(area);
        self.paint(clip, |x, y| {
            let mut sums = [0; 3];
            for row in y * n..(y + 1) * n {
                for [r, g, b] in &large[row * width + x * n..][..n] {
                    sums = [sums[0] + *r as usize, sums[1] + *g as usize, sums[2] + *b as usize];
                }
            }
            sums.map(|sum| (sum / (n * n)) as u8)
        });
        Ok(())
    }

    pub(super) fn png(&self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, self.width as u32, self.height as u32);
        encoder.set_color(png::ColorType::Rgb);
        let mut writer = encoder.write_header()?;
        writer.write_image_data(self.pixels.as_flattened())?;
        writer.finish()?;
        Ok(bytes)
    }
}

impl Shape {
    fn draw(&self, area: &DrawingArea<BitMapBackend<'_>, plotters::coord::Shift>) -> Result<()> {
        let scale = |length: f64| (length * f64::from(OVERSAMPLING)).round() as i32;
        let place = |&(x, y): &(f64, f64)| (scale(x), scale(y));
        let ink = |&[r, g, b]: &Rgb| RGBColor(r, g, b).filled();
        let drawn = match self {
            // Segment by segment with round joints: mitred ones grow spikes on rough data.
            Self::Line { points, width, color } => points.windows(2).try_for_each(|ends| {
                let style = ink(color).stroke_width(scale(*width) as u32);
                area.draw(&PathElement::new([place(&ends[0]), place(&ends[1])], style))?;
                area.draw(&Circle::new(place(&ends[1]), scale(width / 2.0) - 1, ink(color)))
            }),
            Self::Dot { centre, radius, color } => {
                area.draw(&Circle::new(place(centre), scale(*radius), ink(color)))
            }
            Self::Polygon { points, color } => {
                area.draw(&Polygon::new(points.iter().map(place).collect::<Vec<_>>(), ink(color)))
            }
        };
        drawn.map_err(|error| anyhow!("cannot draw: {error}"))
    }
}
