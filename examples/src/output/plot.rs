//! Line plots, as SVG.

use std::ops::Range;

use anyhow::Result;
use plotters::prelude::*;

use super::number;

const SIZE: (u32, u32) = (660, 400);
const LEGEND_WIDTH: u32 = 165;
const MOST_POINTS: usize = 600;
const COLORS: [u32; 12] = [
    0xd62728, 0xff9f1c, 0x1f77b4, 0x17becf, 0x2ca02c, 0x9467bd, 0x8c564b, 0xe377c2, 0xbcbd22,
    0x1b2a6b, 0x006d5b, 0x777777,
];

#[derive(Clone, Debug)]
pub struct Axis {
    label: String,
    is_logarithmic: bool,
}

impl Axis {
    pub fn linear(label: impl Into<String>) -> Self {
        Self { label: label.into(), is_logarithmic: false }
    }

    pub fn log(label: impl Into<String>) -> Self {
        Self { label: label.into(), is_logarithmic: true }
    }

    fn place(&self, value: f64) -> f64 {
        if self.is_logarithmic { value.log10() } else { value }
    }

    fn tick(&self, place: f64) -> String {
        number(if self.is_logarithmic { 10f64.powf(place) } else { (place * 1e9).round() / 1e9 })
            .replace(".0e", "e")
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Style {
    Line,
    /// A line with a dot at each point.
    Marked,
    /// A wide grey line, for the truth.
    Reference,
    /// Grey dots, for the data.
    Scatter,
}

#[derive(Clone, Debug)]
pub struct Series {
    name: String,
    style: Style,
    points: Vec<(f64, f64)>,
}

impl Series {
    pub fn new(
        name: impl Into<String>,
        style: Style,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        Self { name: name.into(), style, points: points.into_iter().collect() }
    }
}

#[derive(Debug)]
pub struct Figure {
    /// The file's stem.
    pub name: String,
    title: String,
    axes: [Axis; 2],
    series: Vec<Series>,
}

impl Figure {
    pub fn new(
        name: impl Into<String>,
        title: impl Into<String>,
        axes: [Axis; 2],
        series: impl IntoIterator<Item = Series>,
    ) -> Self {
        Self { name: name.into(), title: title.into(), axes, series: series.into_iter().collect() }
    }

    /// The points that can be drawn, thinned to what the eye can tell apart.
    fn placed(&self, series: &Series) -> Vec<(f64, f64)> {
        let stride = series.points.len().div_ceil(MOST_POINTS).max(1);
        let kept = series
            .points
            .iter()
            .enumerate()
            .filter(|(index, _)| index % stride == 0 || index + 1 == series.points.len());
        let placed = kept.map(|(_, &(x, y))| (self.axes[0].place(x), self.axes[1].place(y)));
        placed.filter(|(x, y)| x.abs() < 1e100 && y.abs() < 1e100).collect()
    }

    pub fn has_points(&self) -> bool {
        self.series.iter().any(|series| !self.placed(series).is_empty())
    }

    pub fn svg(&self) -> Result<String> {
        let placed: Vec<_> = self.series.iter().map(|series| self.placed(series)).collect();
        let points = || placed.iter().flatten();
        let mut svg = String::new();
        let root = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        root.fill(&WHITE)?;
        let (canvas, legend) = root.split_horizontally(SIZE.0 - LEGEND_WIDTH);
        let mut chart = ChartBuilder::on(&canvas)
            .caption(&self.title, ("sans-serif", 18))
            .margin(10)
            .x_label_area_size(42)
            .y_label_area_size(74)
            .build_cartesian_2d(
                span(points().map(|point| point.0)),
                span(points().map(|point| point.1)),
            )?;
        chart
            .configure_mesh()
            .x_labels(7)
            .y_labels(8)
            .max_light_lines(0)
            .bold_line_style(RGBColor(228, 228, 228))
            .label_style(("sans-serif", 14))
            .x_desc(&self.axes[0].label)
            .y_desc(&self.axes[1].label)
            .x_label_formatter(&|&place| self.axes[0].tick(place))
            .y_label_formatter(&|&place| self.axes[1].tick(place))
            .draw()?;

        let mut colors = COLORS
            .iter()
            .cycle()
            .map(|rgb| rgb.to_be_bytes())
            .map(|[_, red, green, blue]| RGBColor(red, green, blue));
        for (row, (series, points)) in (0..).zip(self.series.iter().zip(placed)) {
            let (color, width) = match series.style {
                Style::Reference => (RGBColor(200, 200, 200), 6),
                Style::Scatter => (RGBColor(110, 110, 110), 2),
                Style::Line | Style::Marked => (colors.next().unwrap_or(BLACK), 2),
            };
            if matches!(series.style, Style::Marked | Style::Scatter) || points.len() == 1 {
                let radius = if series.style == Style::Scatter { 1 } else { 3 };
                chart.draw_series(
                    points.iter().map(|&point| Circle::new(point, radius, color.filled())),
                )?;
            }
            if series.style != Style::Scatter {
                chart.draw_series(LineSeries::new(points, color.stroke_width(width)))?;
            }
            let height = 45 + 20 * row;
            legend.draw(&PathElement::new(
                [(0, height), (18, height)],
                color.stroke_width(width.max(3)),
            ))?;
            legend.draw(&Text::new(series.name.as_str(), (24, height - 6), ("sans-serif", 15)))?;
        }
        root.present()?;
        drop((chart, canvas, legend, root));
        Ok(svg)
    }
}

fn span(values: impl Iterator<Item = f64>) -> Range<f64> {
    let (low, high) =
        values.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
    let margin = if high - low > 1e-9 * high.abs() {
        0.03 * (high - low)
    } else {
        0.5f64.max(0.01 * high.abs())
    };
    low - margin..high + margin
}
