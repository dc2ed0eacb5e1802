//! A value over two axes, as colours.

use std::ops::Range;

use anyhow::{Result, bail};

use super::bins::Mean;
use super::canvas::{Anchor, Canvas, INK, Rect, Shape};
use super::colors::{ColorScale, MISSING};
use super::column::Column;
use super::frame::{Page, Side};
use super::gather::Map;
use super::ticks::{AxisType, widened};
use super::{Style, nearest};

/// The shape of a map whose axes are not in the same units.
const DEFAULT_ASPECT: f64 = 1.6;

/// A step this many times longer than those beside it is a hole in the data, not a wide cell.
const HOLE: f64 = 6.0;

pub(super) fn draw(map: &Map, style: &Style) -> Result<Canvas> {
    let (x, y) =
        (Strip::new(&map.x, map.columns.ordered()), Strip::new(&map.y, map.rows.ordered()));
    let cells = y.slots.iter().flat_map(|&row| x.slots.iter().map(move |&column| (row, column)));
    let values = cells.filter_map(|(row, column)| map.cells.get(row, column).value());
    let values: Vec<f64> = values.collect();
    if values.is_empty() {
        bail!("every value of {} is NULL, so there is nothing to draw", map.value.name);
    }
    let scale = ColorScale::new(values, style.range, style.colormap);
    let label = style.label.clone().unwrap_or_else(|| map.value.label());
    let bar = Side { label, kind: AxisType::Number, ends: scale.range };

    let page = Page::new(style)?;
    let length = |strip: &Strip| (strip.side.ends.1 - strip.side.ends.0).abs();
    let aspect = Some(length(&x) / length(&y))
        .filter(|aspect| map.x.has_scale_of(&map.y) && (0.25..=5.0).contains(aspect));
    let right = page.ems(2.2) + page.margin(&bar);
    let (mut canvas, rect) = page.lay_out(&y.side, aspect.unwrap_or(DEFAULT_ASPECT), right, 0);

    let pixels = rasterize(map, &x, &y, rect);
    canvas.paint(rect, |across, down| {
        let mean = pixels[down * rect.width() as usize + across];
        mean.value().map_or(MISSING, |value| scale.color(value))
    });
    page.axes(&mut canvas, rect, &x.side, &y.side);
    let beside = Rect::new(rect.right + page.ems(1.1), rect.top, page.ems(1.1), rect.height());
    color_bar(&page, &mut canvas, beside, &scale, &bar)?;
    Ok(canvas)
}

/// The mean in each pixel, from the top left.
fn rasterize(map: &Map, x: &Strip, y: &Strip, rect: Rect) -> Vec<Mean> {
    let (columns, rows) = (x.pixels(rect.width()), y.pixels(rect.height()));
    let mut pixels = Vec::with_capacity(columns.len() * rows.len());
    for rows in rows.into_iter().rev() {
        pixels.extend(columns.iter().map(|columns| {
            let mut mean = Mean::default();
            for &row in &y.slots[rows.clone()] {
                for &column in &x.slots[columns.clone()] {
                    mean.merge(&map.cells.get(row, column));
                }
            }
            mean
        }));
    }
    if map.scattered {
        let (south, north) = y.side.ends;
        let latitude = |row: usize| north + (south - north) * row as f64 / f64::from(rect.height());
        let on_sphere = (x.side.kind, y.side.kind) == (AxisType::Longitude, AxisType::Latitude);
        let across = |row| if on_sphere { latitude(row).to_radians().cos().max(0.02) } else { 1.0 };
        nearest::fill(&mut pixels, columns.len(), across);
    }
    pixels
}

/// The bar ends in a point where there are values beyond it.
fn color_bar(
    page: &Page,
    canvas: &mut Canvas,
    mut rect: Rect,
    scale: &ColorScale,
    side: &Side,
) -> Result<()> {
    let (stroke, point) = (page.stroke(), page.ems(1.1));
    let (low, high) = scale.range;
    let tip = |canvas: &mut Canvas, top: i32, is_up: bool| {
        let (width, edge) = (f64::from(rect.width() + 2 * stroke), f64::from(stroke));
        let height = f64::from(point);
        let y = |depth: f64| if is_up { depth } else { height - depth };
        let triangle = |inset: f64, color| Shape::Polygon {
            points: vec![
                (inset, y(height)),
                (width / 2.0, y(2.0 * inset)),
                (width - inset, y(height)),
            ],
            color,
        };
        let shapes =
            [triangle(0.0, INK), triangle(edge, scale.color(if is_up { high } else { low }))];
        canvas.shapes(Rect::new(rect.left - stroke, top, width as i32, point), &shapes)
    };
    let (under, over) = scale.exceeded;
    if under {
        tip(canvas, rect.bottom - point, false)?;
    }
    if over {
        tip(canvas, rect.top, true)?;
    }
    rect.top += i32::from(over) * point;
    rect.bottom -= i32::from(under) * point;
    let height = f64::from(rect.height());
    canvas.paint(rect, |_, down| scale.color(high - (down as f64 + 0.5) / height * (high - low)));
    canvas.outline(rect, stroke);
    page.vertical_axis(canvas, rect, side, Anchor::Start);
    Ok(())
}

/// The cells along one axis, in ascending order.
struct Strip {
    side: Side,
    slots: Vec<usize>,
    centres: Vec<f64>,
    /// Where each cell starts and ends.
    edges: Vec<(f64, f64)>,
}

impl Strip {
    fn new(column: &Column, mut ordered: Vec<(f64, usize)>) -> Self {
        let kind = column.kind_over(&ordered);
        if kind == AxisType::Longitude {
            join_across_seam(&mut ordered);
        }
        let (centres, slots): (Vec<f64>, Vec<usize>) = ordered.into_iter().unzip();
        let mut edges = edges(&centres);
        if kind == AxisType::Latitude {
            edges.iter_mut().for_each(|edge| *edge = (edge.0.max(-90.0), edge.1.min(90.0)));
        }
        let (low, high) = widened((edges[0].0, edges[edges.len() - 1].1));
        let ends = if column.points_down { (high, low) } else { (low, high) };
        Self { side: Side { label: column.axis_label(kind), kind, ends }, slots, centres, edges }
    }

    /// The cells of each pixel: those whose centres it holds, or else the one that it lies in.
    fn pixels(&self, count: i32) -> Vec<Range<usize>> {
        let (start, end) = self.side.ends;
        let at = |pixel: i32| start + (end - start) * f64::from(pixel) / f64::from(count);
        let cells = |pixel: i32| {
            let (a, b) = (at(pixel), at(pixel + 1));
            let before = |bound: f64| self.centres.partition_point(|&centre| centre < bound);
            let held = before(a.min(b))..before(a.max(b));
            if !held.is_empty() {
                return held;
            }
            let middle = a / 2.0 + b / 2.0;
            let cell = self.edges.partition_point(|edge| edge.1 < middle);
            cell..cell + usize::from(self.edges.get(cell).is_some_and(|edge| edge.0 <= middle))
        };
        (0..count).map(cells).collect()
    }
}

/// Cell edges lie halfway between centres, except at the ends and at holes.
fn edges(centres: &[f64]) -> Vec<(f64, f64)> {
    let steps: Vec<f64> = centres.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let step = |at: usize| steps.get(at).copied();
    let usable = |at: usize| {
        let beside = [at.wrapping_sub(1), at.wrapping_add(1)].into_iter().filter_map(step);
        step(at).filter(|&step| beside.reduce(f64::max).is_none_or(|other| step <= HOLE * other))
    };
    let edge = |(at, centre): (usize, &f64)| {
        let (before, after) = (usable(at.wrapping_sub(1)), usable(at));
        let half = |own: Option<f64>, other| own.or(other).unwrap_or(1.0) / 2.0;
        (centre - half(before, after), centre + half(after, before))
    };
    centres.iter().enumerate().map(edge).collect()
}

/// Puts a region that straddles the seam (350, 355, 0, 5) in one piece.
fn join_across_seam(ordered: &mut [(f64, usize)]) {
    let seam = 360.0 - (ordered[ordered.len() - 1].0 - ordered[0].0);
    let steps = ordered.windows(2).map(|pair| pair[1].0 - pair[0].0).zip(1..);
    if let Some((widest, at)) = steps.max_by(|a, b| a.0.total_cmp(&b.0))
        && seam > 0.0
        && widest > 2.0 * seam
    {
        ordered[at..].iter_mut().for_each(|cell| cell.0 -= 360.0);
        ordered.rotate_left(at);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hole_is_not_painted_over() {
        let cells = [(-0.5, 0.5), (0.5, 1.5), (19.5, 20.5), (20.5, 21.5)];
        assert_eq!(edges(&[0.0, 1.0, 20.0, 21.0]), cells);
        assert_eq!(edges(&[0.0, 1.0, 4.0]), [(-0.5, 0.5), (0.5, 2.5), (2.5, 5.5)]);
    }

    #[test]
    fn a_region_across_the_seam_is_joined() {
        let mut cells = [(0.0, 0), (5.0, 1), (350.0, 2), (355.0, 3)];
        join_across_seam(&mut cells);
        assert_eq!(cells, [(-10.0, 2), (-5.0, 3), (0.0, 0), (5.0, 1)]);
    }
}
