//! Charts as SVG.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::prelude::*;

/// Okabe and Ito's colours, which stay distinct under colour blindness.
const COLORS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(90, 90, 90),
];
const PANEL: (u32, u32) = (600, 420);
const FONT: &str = "sans-serif";

#[derive(Clone, Debug, Default)]
pub struct Axis {
    label: String,
    log: bool,
    whole: bool,
    range: Option<Range<f64>>,
}

impl Axis {
    pub fn linear(label: impl Into<String>) -> Self {
        Self { label: label.into(), ..Self::default() }
    }

    pub fn log(label: impl Into<String>) -> Self {
        Self { log: true, ..Self::linear(label) }
    }

    /// For counts.
    pub fn whole(label: impl Into<String>) -> Self {
        Self { whole: true, ..Self::linear(label) }
    }

    pub fn within(self, range: Range<f64>) -> Self {
        Self { range: Some(range), ..self }
    }

    fn place(&self, value: f64) -> f64 {
        if self.log { value.log10() } else { value }
    }

    fn extent(&self, values: impl Iterator<Item = f64>) -> Range<f64> {
        if let Some(range) = &self.range {
            return self.place(range.start)..self.place(range.end);
        }
        let placed = values.map(|value| self.place(value)).filter(|value| value.abs() < 1e300);
        let (low, high) = placed
            .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), v| (low.min(v), high.max(v)));
        if low > high {
            return 0.0..1.0;
        }
        // The tick search never ends on a range that is empty to within rounding.
        let flat = high - low <= 1e-9 * high.abs().max(1e-200);
        let margin = if flat { 0.05 * high.abs().max(1.0) } else { 0.04 * (high - low) };
        low - margin..high + margin
    }

    fn tick(&self, position: f64, extent: &Range<f64>) -> String {
        // Ticks are sums of steps, so the one at 0 may miss it by a rounding.
        let position =
            if position.abs() < 1e-9 * (extent.end - extent.start) { 0.0 } else { position };
        match position.abs() {
            _ if self.whole
                && ((position - position.round()).abs() > 1e-9
                    || self
                        .range
                        .as_ref()
                        .is_some_and(|range| [range.start, range.end].contains(&position))) =>
            {
                String::new()
            }
            _ if self.log && (position - position.round()).abs() < 1e-9 => {
                format!("1e{}", position.round() as i64)
            }
            _ if self.log => format!("{:.1e}", 10f64.powf(position)),
            size if size != 0.0 && !(1e-4..1e5).contains(&size) => {
                format!("{:e}", format!("{position:.5e}").parse().unwrap_or(position))
            }
            _ => format!("{}", (position * 1e8).round() / 1e8),
        }
    }

    /// Asking for about as many ticks as there are decades puts them on powers of ten.
    fn ticks(&self, extent: &Range<f64>) -> usize {
        let decades = extent.end - extent.start;
        if self.log && decades > 2.0 { (decades as usize + 1).min(9) } else { 7 }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Series {
    label: String,
    points: Vec<(f64, f64)>,
    band: Vec<(f64, f64, f64)>,
    markers: bool,
    no_line: bool,
    reference: bool,
    upright: bool,
    bars: bool,
    color: Option<usize>,
}

impl Series {
    /// An empty label keeps the series out of the legend.
    pub fn line(label: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { label: label.into(), points: points.into_iter().collect(), ..Self::default() }
    }

    /// A line through (x, y, half-width) with a shaded band.
    pub fn banded(
        label: impl Into<String>,
        points: impl IntoIterator<Item = (f64, f64, f64)>,
    ) -> Self {
        let band: Vec<_> = points.into_iter().collect();
        let line = Self::line(label, band.iter().map(|&(x, y, _)| (x, y)));
        Self { band, ..line }
    }

    /// Such a band without its line.
    pub fn shaded(
        label: impl Into<String>,
        points: impl IntoIterator<Item = (f64, f64, f64)>,
    ) -> Self {
        Self { no_line: true, ..Self::banded(label, points) }
    }

    /// A thin black level across the chart.
    pub fn reference(label: impl Into<String>, level: f64) -> Self {
        Self { reference: true, ..Self::line(label, [(f64::NAN, level)]) }
    }

    /// A line up the chart.
    pub fn upright(label: impl Into<String>, x: f64) -> Self {
        Self { upright: true, ..Self::line(label, [(x, f64::NAN)]) }
    }

    /// Bars from 0 to each (x, y, half-width), with a whisker.
    pub fn bars(points: impl IntoIterator<Item = (f64, f64, f64)>) -> Self {
        Self {
            bars: true,
            no_line: true,
            points: vec![(f64::NAN, 0.0)],
            band: points.into_iter().collect(),
            ..Self::default()
        }
    }

    pub fn marked(self) -> Self {
        Self { markers: true, ..self }
    }

    pub fn markers_only(self) -> Self {
        Self { no_line: true, ..self.marked() }
    }

    pub fn colored(self, index: usize) -> Self {
        Self { color: Some(index), ..self }
    }
}

#[derive(Clone, Debug)]
pub struct Chart {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
}

/// Draws the charts side by side, two to a row.
pub fn svg(charts: &[Chart]) -> std::io::Result<String> {
    let rows = charts.len().div_ceil(2).max(1);
    let columns = charts.len().clamp(1, 2);
    let mut text = String::new();
    let mut draw = || -> Result<(), DrawingAreaErrorKind<std::io::Error>> {
        let page =
            SVGBackend::with_string(&mut text, (PANEL.0 * columns as u32, PANEL.1 * rows as u32))
                .into_drawing_area();
        page.fill(&WHITE)?;
        for (chart, area) in charts.iter().zip(page.split_evenly((rows, columns))) {
            chart.draw(&area)?;
        }
        page.present()
    };
    draw().map_err(std::io::Error::other)?;
    Ok(text)
}

/// XML cannot hold control characters even when escaped.
fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

impl Chart {
    pub fn new(
        title: impl Into<String>,
        x: Axis,
        y: Axis,
        series: impl IntoIterator<Item = Series>,
    ) -> Self {
        Self { title: title.into(), x, y, series: series.into_iter().collect() }
    }

    fn draw(
        &self,
        area: &DrawingArea<SVGBackend<'_>, Shift>,
    ) -> Result<(), DrawingAreaErrorKind<std::io::Error>> {
        let points = || self.series.iter().flat_map(|series| &series.points);
        let bands = self.series.iter().flat_map(|series| &series.band);
        let edges = bands.flat_map(|&(_, y, half)| [y - half, y + half]);
        let xs = self.x.extent(points().map(|p| p.0));
        let ys = self.y.extent(points().map(|p| p.1).chain(edges));
        let place = |(x, y): (f64, f64)| {
            let (x, y) = (self.x.place(x), self.y.place(y));
            (xs.contains(&x) && y.is_finite()).then(|| (x, y.clamp(ys.start, ys.end)))
        };
        let mut chart = ChartBuilder::on(area)
            .caption(printable(&self.title), (FONT, 19))
            .margin(14)
            .margin_right(26)
            .x_label_area_size(44)
            .y_label_area_size(72)
            .build_cartesian_2d(xs.clone(), ys.clone())?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.08))
            .label_style((FONT, 15))
            .x_desc(printable(&self.x.label))
            .y_desc(printable(&self.y.label))
            .x_labels(self.x.ticks(&xs))
            .y_labels(self.y.ticks(&ys))
            .x_label_formatter(&|&x| self.x.tick(x, &xs))
            .y_label_formatter(&|&y| self.y.tick(y, &ys))
            .draw()?;
        let mut drawn = Vec::new();
        for (index, series) in self.series.iter().enumerate() {
            let color = if series.reference {
                BLACK
            } else {
                COLORS[series.color.unwrap_or(index) % COLORS.len()]
            };
            let style = color.stroke_width(if series.reference { 1 } else { 2 });
            let upper = series.band.iter().map(|&(x, y, half)| (x, y + half));
            let lower = series.band.iter().rev().map(|&(x, y, half)| (x, y - half));
            let outline: Vec<_> = upper.chain(lower).filter_map(place).collect();
            let has_band = !outline.is_empty() && !series.bars;
            chart.draw_series(has_band.then(|| Polygon::new(outline, color.mix(0.15))))?;
            for &(x, y, half) in series.band.iter().filter(|_| series.bars) {
                let [low, high] = [y - half, y + half].map(|end| end.max(ys.start).min(ys.end));
                let whisker = [
                    (x - 0.12, low),
                    (x + 0.12, low),
                    (x, low),
                    (x, high),
                    (x - 0.12, high),
                    (x + 0.12, high),
                ];
                let corners = [(x - 0.35, 0.0), (x + 0.35, y)];
                chart.draw_series([Rectangle::new(corners, color.mix(0.6).filled())])?;
                chart.draw_series([PathElement::new(whisker, BLACK)])?;
            }
            let line: Vec<_> = match series.points[..] {
                [(_, level)] if series.reference => {
                    vec![(xs.start, self.y.place(level)), (xs.end, self.y.place(level))]
                }
                [(x, _)] if series.upright => vec![(x, ys.start), (x, ys.end)],
                _ => series.points.iter().copied().filter_map(place).collect(),
            };
            let marked = line.iter().filter(|_| series.markers);
            chart.draw_series(marked.map(|&point| Circle::new(point, 3, color.filled())))?;
            let joined = line.iter().copied().filter(|_| !series.no_line);
            let entry = chart.draw_series(LineSeries::new(joined, style))?;
            if !series.label.is_empty() {
                entry
                    .label(printable(&series.label))
                    .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style));
            }
            drawn.extend(line);
        }
        if self.series.iter().any(|series| !series.label.is_empty()) {
            let mut legend = chart.configure_series_labels();
            legend
                .position(emptiest_corner(&drawn, &xs, &ys))
                .background_style(WHITE.mix(0.85))
                .label_font((FONT, 15))
                .draw()?;
        }
        Ok(())
    }
}

fn emptiest_corner(points: &[(f64, f64)], xs: &Range<f64>, ys: &Range<f64>) -> SeriesLabelPosition {
    use SeriesLabelPosition::{LowerLeft, LowerRight, UpperLeft, UpperRight};
    let share = |value: f64, range: &Range<f64>| (value - range.start) / (range.end - range.start);
    let crowd = |(x, y): (f64, f64)| {
        let distances =
            points.iter().map(|p| ((share(p.0, xs) - x).abs(), (share(p.1, ys) - y).abs()));
        distances.filter(|&(across, up)| across < 0.45 && up < 0.33).count()
    };
    let corners = [
        (UpperRight, (1.0, 1.0)),
        (LowerLeft, (0.0, 0.0)),
        (UpperLeft, (0.0, 1.0)),
        (LowerRight, (1.0, 0.0)),
    ];
    let emptiest = corners.into_iter().min_by_key(|&(_, corner)| crowd(corner));
    emptiest.map_or(UpperRight, |(position, _)| position)
}
