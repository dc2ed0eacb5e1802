//! Values along one axis, as lines.

use anyhow::{Result, bail};

use super::canvas::{Anchor, Canvas, Rect, Rgb, Shape};
use super::column::Column;
use super::frame::{Page, Side};
use super::gather::Lines;
use super::ticks::{AxisType, widened};
use super::{Style, colors};

const ASPECT: f64 = 1.8;
const GRID: Rgb = [0xe6; 3];

/// A series of up to this many points has a dot at each.
const FEW_POINTS: usize = 40;

/// A point of a series; NULL breaks the line.
type Point = (f64, Option<f64>);

pub(super) fn draw(lines: &Lines, style: &Style) -> Result<Canvas> {
    let ordered = lines.slots.ordered();
    let points = |row| ordered.iter().map(move |&(x, at)| (x, lines.cells.get(row, at).value()));
    let series: Vec<Vec<Point>> = (0..lines.values.len()).map(|at| points(at).collect()).collect();
    let values = series.iter().flatten().filter_map(|point| point.1);
    let (Some(min), Some(max)) = (values.clone().reduce(f64::min), values.reduce(f64::max)) else {
        bail!("every value is NULL, so there is nothing to draw");
    };
    let padded = |range, part: f64| {
        let (low, high) = widened(range);
        (low - part * (high - low), high + part * (high - low))
    };
    let kind = lines.x.kind_over(&ordered);
    let extent = (ordered[0].0, ordered[ordered.len() - 1].0);
    let ends = padded(extent, if ordered.len() <= FEW_POINTS { 0.03 } else { 0.0 });
    let x = Side { label: lines.x.axis_label(kind), kind, ends };
    let y = Side {
        label: style.label.clone().unwrap_or_else(|| shared_label(&lines.values)),
        kind: AxisType::Number,
        ends: style.range.map_or_else(|| padded((min, max), 0.05), widened),
    };

    let page = Page::new(style)?;
    let legend = legend(&page, &lines.values, style.width as i32 - page.margin(&y) - page.ems(3.0));
    let rows = legend.last().map_or(0, |entry| entry.row + 1);
    let (mut canvas, rect) = page.lay_out(&y, ASPECT, page.ems(3.0), rows * page.ems(1.4));
    let (width, height) = (f64::from(rect.width()), f64::from(rect.height()));
    // Far-off points are drawn nearer, so that their pixel positions cannot overflow.
    let down = |value: f64| (1.0 - y.fraction(value)).clamp(-50.0, 50.0) * height;

    let stroke = page.stroke();
    for (value, _) in page.vertical_ticks(&y, rect.height()).marks {
        let top = rect.top + down(value).round() as i32 - stroke / 2;
        canvas.fill(Rect::new(rect.left, top, rect.width(), stroke), GRID);
    }
    let thickness = f64::from(page.ems(0.12).max(2));
    let mut shapes = Vec::new();
    for (at, points) in series.iter().enumerate() {
        let color = colors::series(at);
        for run in points.split(|point| point.1.is_none()) {
            let run = run.iter().filter_map(|&(at, v)| Some((x.fraction(at) * width, down(v?))));
            let run: Vec<_> = run.collect();
            if points.len() <= FEW_POINTS || run.len() == 1 {
                let radius = thickness * if points.len() <= FEW_POINTS { 2.0 } else { 0.8 };
                shapes.extend(run.iter().map(|&centre| Shape::Dot { centre, radius, color }));
            }
            shapes.push(Shape::Line { points: run, width: thickness, color });
        }
    }
    canvas.shapes(rect, &shapes)?;
    page.axes(&mut canvas, rect, &x, &y);

    for (at, entry) in legend.iter().enumerate() {
        let left = rect.left + entry.left;
        let middle = rect.top - (rows - entry.row) * page.ems(1.4) + page.ems(0.45);
        let swatch = Rect::new(left, middle - stroke, page.ems(1.5), 2 * stroke);
        canvas.fill(swatch, colors::series(at));
        canvas.text(&page.face, &entry.text, (left + page.ems(1.9), middle), Anchor::Start);
    }
    Ok(canvas)
}

/// The label of the vertical axis. Several series are named in the legend instead.
fn shared_label(values: &[Column]) -> String {
    match values {
        [only] => only.label(),
        [first, rest @ ..] if rest.iter().all(|other| other.units == first.units) => {
            first.units.as_ref().map_or("value".to_owned(), |units| format!("value ({units})"))
        }
        _ => "value".to_owned(),
    }
}

struct Entry {
    text: String,
    row: i32,
    left: i32,
}

/// Flows the names of the series into rows above the data, where they hide none of it.
fn legend(page: &Page, values: &[Column], room: i32) -> Vec<Entry> {
    let (mut row, mut left) = (0, 0);
    let entries = values.iter().filter(|_| values.len() > 1).map(|column| {
        let text = column.short_label();
        let width = page.ems(1.9) + page.face.width(&text);
        if left > 0 && left + width > room {
            (row, left) = (row + 1, 0);
        }
        let entry = Entry { text, row, left };
        left += width + page.ems(1.5);
        entry
    });
    entries.collect()
}
