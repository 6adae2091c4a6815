//! The report, as one page that needs no other file.

use std::io::Result;

use html_escape::{encode_double_quoted_attribute as encode_attribute, encode_text};

use super::plot::figure::Figure;
use super::plot::heat_map::HeatMap;
use super::plot::svg;
use super::results::Results;
use super::table::Table;

const STYLE: &str = include_str!("report.css");
const SCRIPT: &str = include_str!("report.js");

pub fn page(results: &Results) -> Result<String> {
    let title = encode_text(&results.title);
    let paragraphs = |texts: &[String]| texts.iter().map(|text| element("p", text)).collect();
    let body = [
        unless_empty("<div class=\"verdict\">\n", paragraphs(&results.verdict), "</div>\n"),
        unless_empty("<div class=\"figures\">\n", figures(results)?, "</div>\n"),
        unless_empty(
            "<h2>Fields</h2>\n<div class=\"fields\">\n",
            fields(&results.heat_maps)?,
            "</div>\n",
        ),
        unless_empty("<h2>Tables</h2>\n", results.tables.iter().map(table).collect(), ""),
        unless_empty("<h2>How it was run</h2>\n", paragraphs(&results.notes), ""),
        unless_empty(
            "<h2>The code to use</h2>\n",
            results.code.iter().map(|code| element("pre", code)).collect(),
            "",
        ),
    ];
    Ok(format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width\">\n<title>{title}</title>\n\
         <style>\n{STYLE}</style>\n<h1>{title}</h1>\n{}\
         <script type=\"module\">\n{SCRIPT}</script>\n</html>\n",
        body.concat()
    ))
}

fn unless_empty(before: &str, contents: String, after: &str) -> String {
    if contents.is_empty() { contents } else { format!("{before}{contents}{after}") }
}

fn element(tag: &str, text: &str) -> String {
    format!("<{tag}>{}</{tag}>\n", encode_text(text))
}

fn figures(results: &Results) -> Result<String> {
    let drawn: Vec<&Figure> = results.drawn().collect();
    let groups = drawn.chunk_by(|a, b| a.title == b.title);
    groups.enumerate().map(|(index, views)| figure(index, views)).collect()
}

fn fields(maps: &[HeatMap]) -> Result<String> {
    let figure = |map: &HeatMap| {
        Ok(format!("<figure>{}{}</figure>\n", element("figcaption", &map.title), map.plot()?))
    };
    maps.iter().map(figure).collect()
}

/// Views of the same lines, of which the first is shown.
fn figure(index: usize, views: &[&Figure]) -> Result<String> {
    let (mut switch, mut plots) = (String::new(), String::new());
    for (place, view) in views.iter().enumerate() {
        let unit = encode_attribute(&view.axes[0].label);
        let (checked, off) = if place == 0 { (" checked", "") } else { ("", " off") };
        if views.len() > 1 {
            switch += &format!(
                r#"<label><input type="radio" autocomplete="off" name="unit-{index}" value="{unit}"{checked}> by {unit}</label>"#
            );
        }
        plots +=
            &format!(r#"<div class="view{off}" data-unit="{unit}">{}</div>"#, svg::plot(view)?);
    }
    Ok(format!(
        "<figure>{}{}{plots}\n<div class=\"legend\">{}</div></figure>\n",
        element("figcaption", &views[0].title),
        unless_empty("<div class=\"switch\">", switch, "</div>\n"),
        legend(views[0])
    ))
}

fn legend(figure: &Figure) -> String {
    let entries = figure.lines().map(|(series, pen)| {
        let (name, swatch) = (encode_attribute(&series.name), pen.swatch());
        format!(
            r#"<label><input type="checkbox" autocomplete="off" value="{name}" checked> <svg width="28" height="12">{swatch}</svg>{name}</label>"#
        )
    });
    entries.collect()
}

fn table(table: &Table) -> String {
    let row = |tag, cells: &[String]| {
        format!("<tr>{}</tr>\n", cells.iter().map(|cell| element(tag, cell)).collect::<String>())
    };
    let body: String = table.rows.iter().map(|cells| row("td", cells)).collect();
    format!(
        "<div class=\"table\"><table>{}{}{body}</table></div>\n",
        element("caption", &table.title),
        row("th", &table.header)
    )
}
