//! The page around the data: margins, title, axes and their labels.

use anyhow::Result;

use super::Style;
use super::canvas::{Anchor, Canvas, INK, Rect, Typeface};
use super::ticks::{AxisType, Ticks};

/// The picture's width in heights of its text. Every other length follows the text.
const EMS_ACROSS: f64 = 57.0;

/// One side of the data's box.
pub(super) struct Side {
    pub(super) label: String,
    pub(super) kind: AxisType,
    /// The values at the left and the right, or at the bottom and the top.
    pub(super) ends: (f64, f64),
}

impl Side {
    /// How far along the side a value lies, from 0 to 1.
    pub(super) fn fraction(&self, value: f64) -> f64 {
        (value - self.ends.0) / (self.ends.1 - self.ends.0)
    }

    fn ticks(&self, count: usize) -> Ticks {
        let (a, b) = self.ends;
        Ticks::new(self.kind, (a.min(b), a.max(b)), count.max(2))
    }

    /// The label, with the power of ten that the marks leave out placed before the units.
    fn caption(&self, ticks: &Ticks) -> String {
        match (&ticks.factor, self.label.rsplit_once(" (")) {
            (Some(factor), Some((name, units))) => format!("{name} ({factor} {units}"),
            (Some(factor), None) => format!("{} ({factor})", self.label),
            (None, _) => self.label.clone(),
        }
    }
}

/// Lengths and type, in proportion to the picture.
pub(super) struct Page {
    width: i32,
    em: f64,
    pub(super) face: Typeface,
    title: Option<String>,
}

impl Page {
    pub(super) fn new(style: &Style) -> Result<Self> {
        let em = f64::from(style.width) / EMS_ACROSS;
        let (width, title) = (style.width as i32, style.title.clone());
        Ok(Self { width, em, face: Typeface::new(em as f32)?, title })
    }

    /// A length in heights of text, as pixels.
    pub(super) fn ems(&self, ems: f64) -> i32 {
        (ems * self.em).round() as i32
    }

    pub(super) fn stroke(&self) -> i32 {
        self.ems(0.06).max(1)
    }

    fn widest(&self, ticks: &Ticks) -> i32 {
        ticks.marks.iter().map(|mark| self.face.width(&mark.1)).max().unwrap_or(0)
    }

    /// The marks of a vertical side that is `height` pixels long.
    pub(super) fn vertical_ticks(&self, side: &Side, height: i32) -> Ticks {
        side.ticks((height / self.ems(2.4)).min(8) as usize)
    }

    /// The room that a vertical side's marks and label need, however tall it is.
    pub(super) fn margin(&self, side: &Side) -> i32 {
        (2..=8).map(|count| self.widest(&side.ticks(count))).max().unwrap_or(0) + self.ems(3.0)
    }

    /// As many marks as fit along a horizontal side.
    pub(super) fn horizontal_ticks(&self, side: &Side, width: i32) -> Ticks {
        let fits = |ticks: &Ticks| {
            ticks.marks.len() as i32 * (self.widest(ticks) + self.ems(1.5)) <= width
        };
        (3..=9).rev().map(|count| side.ticks(count)).find(fits).unwrap_or_else(|| side.ticks(2))
    }

    /// Makes the canvas, and places on it the box of the data, whose width is `aspect` times its
    /// height. `right` and `above` are room to keep free beside it.
    pub(super) fn lay_out(&self, y: &Side, aspect: f64, right: i32, above: i32) -> (Canvas, Rect) {
        let left = self.margin(y);
        let room = (self.width - left - right).max(self.ems(10.0));
        let height = (f64::from(room) / aspect).min(0.8 * f64::from(self.width)).round();
        let width = room.min((height * aspect).round() as i32);
        let top = above + self.ems(if self.title.is_some() { 2.8 } else { 1.2 });
        let rect = Rect::new(left + (room - width) / 2, top, width, height as i32);
        let mut canvas = Canvas::new(self.width, rect.bottom + self.ems(3.8));
        if let Some(title) = &self.title {
            let face = self.face.scaled(1.15).fitting(title, room);
            let at = (rect.left + rect.width() / 2, self.ems(1.4));
            canvas.text(&face, title, at, Anchor::Middle);
        }
        (canvas, rect)
    }

    /// Draws the border of the data, and the axes under it and to its left.
    pub(super) fn axes(&self, canvas: &mut Canvas, rect: Rect, x: &Side, y: &Side) {
        let stroke = self.stroke();
        canvas.outline(rect, stroke);
        let ticks = self.horizontal_ticks(x, rect.width());
        for (value, text) in &ticks.marks {
            let at = rect.left + (x.fraction(*value) * f64::from(rect.width())).round() as i32;
            canvas.fill(Rect::new(at - stroke / 2, rect.bottom, stroke, self.ems(0.4)), INK);
            canvas.text(&self.face, text, (at, rect.bottom + self.ems(1.1)), Anchor::Middle);
        }
        let caption = x.caption(&ticks);
        let at = (rect.left + rect.width() / 2, rect.bottom + self.ems(2.6));
        canvas.text(&self.face.fitting(&caption, self.width * 3 / 4), &caption, at, Anchor::Middle);
        self.vertical_axis(canvas, rect, y, Anchor::End);
    }

    /// Marks and labels the left of a box (numbers anchored at their end) or its right.
    pub(super) fn vertical_axis(&self, canvas: &mut Canvas, rect: Rect, y: &Side, anchor: Anchor) {
        let (edge, outward) = match anchor {
            Anchor::End => (rect.left, -1),
            _ => (rect.right, 1),
        };
        let (stroke, length) = (self.stroke(), self.ems(0.4));
        let ticks = self.vertical_ticks(y, rect.height());
        for (value, text) in &ticks.marks {
            let at = rect.bottom - (y.fraction(*value) * f64::from(rect.height())).round() as i32;
            let left = edge.min(edge + outward * length);
            canvas.fill(Rect::new(left, at - stroke / 2, length, stroke), INK);
            canvas.text(&self.face, text, (edge + outward * self.ems(0.65), at), anchor);
        }
        let caption = y.caption(&ticks);
        let face = self.face.fitting(&caption, rect.height() + self.ems(2.0));
        let x = edge + outward * (self.widest(&ticks) + self.ems(1.7));
        canvas.text(&face, &caption, (x, rect.top + rect.height() / 2), Anchor::Upward);
    }
}
