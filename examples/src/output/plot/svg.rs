//! Draws a figure. plotters draws the axes. Each line is a named group, so that a page can hide it.

use anyhow::Result;
use html_escape::{encode_double_quoted_attribute, encode_text};
use plotters::prelude::*;

use super::axis::Scale;
use super::figure::Figure;
use super::pen::Pen;
use super::series::{Series, Style};

const WIDTH: u32 = 540;
const HEIGHT: u32 = 380;
const TITLE_HEIGHT: u32 = 30;
const LEGEND_WIDTH: u32 = 180;
const LEGEND_ROW: u32 = 19;

/// The plot alone, for a page that adds the title and the legend.
pub fn plot(figure: &Figure) -> Result<String> {
    let label = format!("{}, by {}", figure.title, figure.axes[0].label);
    Ok(format!(
        r#"<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{}">{}</svg>"#,
        encode_double_quoted_attribute(&label),
        contents(figure)?
    ))
}

/// A file of its own, with the title and the legend.
pub fn file(figure: &Figure) -> Result<String> {
    let entry = |(row, (series, pen)): (u32, (&Series, Pen))| {
        format!(
            r#"<g transform="translate({WIDTH} {})">{}<text x="34" y="11">{}</text></g>"#,
            10 + LEGEND_ROW * row,
            pen.swatch(),
            encode_text(&series.name)
        )
    };
    let legend: String = (0..).zip(figure.lines()).map(entry).collect();
    let height = TITLE_HEIGHT + HEIGHT.max(10 + LEGEND_ROW * figure.series.len() as u32);
    Ok(format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="13">
<rect width="100%" height="100%" fill="white"/>
<text x="10" y="22" font-size="16">{}</text>
<g transform="translate(0 {TITLE_HEIGHT})">
{}{legend}
</g>
</svg>
"#,
        encode_text(&figure.title),
        contents(figure)?,
        width = WIDTH + LEGEND_WIDTH,
    ))
}

fn contents(figure: &Figure) -> Result<String> {
    let edges = figure.series.iter().flat_map(|line| [&line.points, &line.band[0], &line.band[1]]);
    let placed: Vec<_> = edges.flat_map(|points| figure.placed(points)).collect();
    let scales = [
        figure.axes[0].spanning(placed.iter().map(|point| point.0)),
        figure.axes[1].spanning(placed.iter().map(|point| point.1)),
    ];
    let mut drawing = String::new();
    let canvas = Canvas::draw_axes(figure, scales, &mut drawing)?;

    // What is given lies underneath, and the winner on top.
    let mut lines: Vec<_> = figure.lines().collect();
    lines.sort_by_key(|(series, _)| match series.style {
        Style::Reference | Style::Scatter => 0,
        Style::Line | Style::Marked => 1,
        Style::Leading => 2,
    });
    drawing.extend(lines.into_iter().map(|(series, pen)| canvas.line(series, pen)));
    Ok(drawing)
}

/// The rectangle inside the axes.
struct Canvas<'a> {
    figure: &'a Figure,
    scales: [Scale; 2],
    /// The pixels of each scale's low and high ends.
    ends: [[f64; 2]; 2],
}

impl<'a> Canvas<'a> {
    fn draw_axes(figure: &'a Figure, scales: [Scale; 2], drawing: &mut String) -> Result<Self> {
        let root = SVGBackend::with_string(drawing, (WIDTH, HEIGHT)).into_drawing_area();
        let mut chart = ChartBuilder::on(&root)
            .margin(8)
            .margin_right(20)
            .x_label_area_size(44)
            .y_label_area_size(72)
            .build_cartesian_2d(scales[0], scales[1])?;
        chart
            .configure_mesh()
            .x_labels(7)
            .y_labels(8)
            .max_light_lines(0)
            .bold_line_style(RGBColor(232, 232, 232))
            .label_style(("sans-serif", 17))
            .x_desc(&figure.axes[0].label)
            .y_desc(&figure.axes[1].label)
            .draw()?;
        let (across, down) = chart.plotting_area().get_pixel_range();
        root.present()?;
        let ends = [[across.start, across.end - 1], [down.end - 1, down.start]];
        Ok(Self { figure, scales, ends: ends.map(|ends| ends.map(f64::from)) })
    }

    fn pixels(&self, points: &[(f64, f64)]) -> Vec<[f64; 2]> {
        let along = |axis: usize, place: f64| {
            let [low, high] = self.ends[axis];
            low + self.scales[axis].share(place) * (high - low)
        };
        self.figure.placed(points).into_iter().map(|(x, y)| [along(0, x), along(1, y)]).collect()
    }

    fn line(&self, series: &Series, pen: Pen) -> String {
        let name = encode_double_quoted_attribute(&series.name);
        let mut group = format!(r#"<g data-line="{name}" fill="{}">"#, pen.color);
        let [lower, upper] = series.band.each_ref().map(|edge| self.pixels(edge));
        if !lower.is_empty() {
            let outline = listed(lower.iter().chain(upper.iter().rev()));
            group += &format!(r#"<polygon opacity="0.13" points="{outline}"/>"#);
        }
        let points = self.pixels(&series.points);
        if matches!(series.style, Style::Marked | Style::Scatter) || points.len() == 1 {
            let radius = if series.style == Style::Scatter { 1.5 } else { 3.0 };
            let dot =
                |[x, y]: &[f64; 2]| format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius}"/>"#);
            group.extend(points.iter().map(dot));
        }
        if series.style != Style::Scatter {
            let (stroke, points) = (pen.attributes(), listed(points.iter()));
            group += &format!(
                r#"<polyline fill="none" stroke-linejoin="round" {stroke} points="{points}"/>"#
            );
        }
        group + "</g>\n"
    }
}

fn listed<'a>(pixels: impl Iterator<Item = &'a [f64; 2]>) -> String {
    pixels.map(|[x, y]| format!("{x:.1},{y:.1}")).collect::<Vec<_>>().join(" ")
}
