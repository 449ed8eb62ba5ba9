//! The verdict as one page, which loads nothing and runs no script.

use super::timeline::{Mark, Row, Timeline};
use super::verdict::{Finding, Quote, Verdict};

/// How a mark is drawn, from the back to the front: its class, its meaning, its top and its height.
const MARKS: [(Mark, &str, &str, u8, u8); 7] = [
    (Mark::Registered, "registered", "has a key", 2, 20),
    (Mark::Reserved, "reserved", "may write under a reservation", 2, 20),
    (Mark::Fenced, "fenced", "fenced", 2, 20),
    (Mark::Wrote, "wrote", "wrote", 5, 8),
    (Mark::Conflict, "conflict", "met a conflict", 14, 6),
    (Mark::Lost, "lost", "stopped or lost its links", 3, 9),
    (Mark::Booted, "booted", "started afresh", 12, 9),
];

fn escape(text: &str) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    entities.iter().fold(text.to_owned(), |text, (special, entity)| text.replace(*special, entity))
}

pub fn page(title: &str, verdict: &Verdict, timeline: &Timeline) -> String {
    let (title, summary, style) = (escape(title), escape(&verdict.summary()), include_str!("page.css"));
    let (class, start, chart) =
        (if verdict.safe { "safe" } else { "unsafe" }, timeline.start, chart(timeline, verdict));
    let legend = MARKS.map(|(_, class, meaning, top, height)| {
        format!(r#"<span><svg><rect class="{class}" y="{top}" width="14" height="{height}"/></svg>{meaning}</span>"#)
    });
    let (legend, cut) = (legend.join(" "), if timeline.is_full() { " Further rows are left out." } else { "" });
    let findings: String = (1..).zip(&verdict.findings).map(|(number, finding)| describe(number, finding)).collect();
    let fences: String = verdict.fences.iter().map(|fence| format!("<p>{}.</p>\n", escape(&fence.words()))).collect();
    let fences = if fences.is_empty() { fences } else { format!("<h2>Fences</h2>\n{fences}") };
    format!(
        r#"<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>Audit of {title}</title>
<style>
{style}</style>
<h1>Audit of {title}</h1>
<p class="verdict {class}">{summary}</p>
<div class="chart">
{chart}</div>
<p class="legend">{legend}<br>Seconds from {start:.3}.{cut}</p>
{findings}{fences}</html>
"#
    )
}

fn chart(timeline: &Timeline, verdict: &Verdict) -> String {
    let lanes = timeline.lanes.iter().flat_map(|(vm, lane)| lane.iter().map(move |(device, row)| (vm, device, row)));
    let draw = |(vm, device, row): (&String, &String, &Row)| {
        let (class, label) = if device.is_empty() { ("vm", escape(vm)) } else { ("device", escape(device)) };
        let own =
            (1..).zip(&verdict.findings).filter(|(_, one)| one.device == *device && one.initiators.first() == Some(vm));
        let pins: String =
            own.enumerate().map(|(place, (number, finding))| pin(number, place, finding, timeline)).collect();
        let bands = bands(row, timeline);
        format!("<div class=\"label {class}\">{label}</div><div class=\"{class}\"><svg>{bands}{pins}</svg></div>\n")
    };
    lanes.map(draw).collect::<String>() + &format!("<div></div><svg class=\"axis\">{}</svg>\n", axis(timeline))
}

fn percent(columns: f64, timeline: &Timeline) -> String {
    format!("{:.2}%", 100.0 * columns / (timeline.now + 1) as f64)
}

fn bands(row: &Row, timeline: &Timeline) -> String {
    /// In columns, so that a single event shows.
    const NARROWEST: usize = 2;
    let of_mark = |(mark, class, _, top, height): (Mark, &'static str, &str, u8, u8)| {
        row.runs(mark, timeline.now + 1).into_iter().map(move |(first, length)| {
            let [x, width] = [first, length.max(NARROWEST)].map(|columns| percent(columns as f64, timeline));
            format!(r#"<rect class="{class}" x="{x}" y="{top}" width="{width}" height="{height}"/>"#)
        })
    };
    MARKS.into_iter().flat_map(of_mark).collect()
}

/// The pins of a row take turns above and below its middle, since one write may break two rules.
fn pin(number: usize, place: usize, finding: &Finding, timeline: &Timeline) -> String {
    let (x, y) = (percent(timeline.column(finding.time).min(timeline.now) as f64, timeline), [4, 20][place % 2]);
    format!(
        r##"<a class="finding" href="#finding-{number}"><title>{}</title><circle cx="{x}" cy="{y}" r="8"/><text x="{x}" y="{y}" dy="4" text-anchor="middle">{number}</text></a>"##,
        finding.rule
    )
}

/// Up to ten round numbers.
fn axis(timeline: &Timeline) -> String {
    let span = (timeline.now as u64 + 1) * timeline.width;
    let mut steps = (0..19).flat_map(|power| [1, 2, 5].map(|digit: u64| digit * 10u64.pow(power)));
    let step = steps.find(|step| span / step < 10).unwrap_or(span);
    let label = |time: u64| {
        let x = percent(time as f64 / timeline.width as f64, timeline);
        format!(
            r#"<rect x="{x}" width="1" height="5"/><text x="{x}" y="18" text-anchor="middle">{}</text>"#,
            time as f64 / 1e6
        )
    };
    (0..=span / step).map(|count| label(count * step)).collect()
}

fn describe(number: usize, finding: &Finding) -> String {
    let quote = |Quote { line, time, text }: &Quote| {
        format!("<tr><td>line {line}</td><td>{}</td><td>{}</td></tr>\n", time.strftime("%T%.3f"), escape(text))
    };
    format!(
        "<h2 id=\"finding-{number}\">{number}. {}</h2>\n<p>{}</p>\n<table>\n{}</table>\n<p><b>To change:</b> {}</p>\n",
        escape(&finding.heading()),
        escape(&finding.text),
        finding.events.iter().map(quote).collect::<String>(),
        escape(finding.advice)
    )
}
