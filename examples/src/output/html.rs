//! The report, as one page that needs no other file.

use html_escape::encode_text;

use super::{Results, Table};

const STYLE: &str = "
body { font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 1340px; margin: 2em auto; padding: 0 1em }
p { max-width: 60em; margin: 0.4em 0 }
.table { overflow-x: auto; margin: 1.5em 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
caption { text-align: left; font-weight: 600; padding-bottom: 0.4em }
th, td { padding: 0.25em 0.8em; border-bottom: 1px solid #ddd; text-align: right; white-space: nowrap }
th:first-child, td:first-child { text-align: left }
svg { max-width: 100%; height: auto; margin: 0.5em 0.5em 0.5em 0 }
";

pub fn page(results: &Results, drawings: &[String]) -> String {
    let title = encode_text(&results.title);
    let notes: String = results.notes.iter().map(|note| element("p", note)).collect();
    let tables: String = results.tables.iter().map(table).collect();
    format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width\">\n<title>{title}</title>\n<style>{STYLE}</style>\n\
         <h1>{title}</h1>\n{notes}{tables}{}</html>\n",
        drawings.concat()
    )
}

fn element(tag: &str, text: &str) -> String {
    format!("<{tag}>{}</{tag}>\n", encode_text(text))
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
