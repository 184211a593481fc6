// This file has the layout of the report, as a PDF and as an HTML page, and the functions by which
// the article's source places computed content. report.py writes that content into results.json.

#let results = json("results.json")

// Call the first function for the HTML page, and the second for the PDF.
#let either(on-page, in-pdf) = context if target() == "html" { on-page() } else { in-pdf() }

// Return an HTML element with a class of report.css.
#let classed(tag, class, body) = html.elem(tag, attrs: (class: class), body)

// Set a text that `markup.typst_parts` has split into prose, code and formulas. Only the formulas
// are evaluated.
#let rich(parts) = for (kind, value) in parts {
  if kind == "math" { eval(value, mode: "math") } else if kind == "code" { raw(value) } else { value }
}

#let passage(words) = par[#strong(rich(words.headline)) #rich(words.text)]

// Place the named finding. It is left out if the tables at hand do not bear it out.
#let finding(name) = for words in results.findings.at(name) { passage(words) }

// Set a shaded box, which has the `class` on the HTML page and the `colour` in the PDF.
#let boxed(class, colour, body) = either(
  () => classed("div", class, body),
  () => block(fill: colour, inset: 8pt, width: 100%, body),
)

// Display a formula with the number that it has in the paper. A narrow screen breaks the formula
// between its parts.
#let numbered(number, ..parts) = either(
  () => classed("div", "formula", classed("div", "parts", parts.pos().join()) + html.elem("span", number)),
  () => grid(
    columns: (1fr, auto),
    align: (center + horizon, horizon),
    math.equation(block: true, parts.pos().map(part => part.body).join()),
    number,
  ),
)

// Set the word of a verdict in its colour.
#let badge(verdict) = either(
  () => classed("span", "verdict " + verdict.kind, verdict.word),
  () => {
    let colours = (reproduced: rgb("#0f5323"), partly: rgb("#8a5a00"), not-reproduced: rgb("#a3161a"))
    let colour = colours.at(verdict.kind, default: none)
    if colour == none { verdict.word } else { text(colour, strong(verdict.word)) }
  },
)

// Set a table of words if `widths` are given, and else a table of numbers. On a phone the table
// scrolls sideways.
#let ruled(header, rows, widths: none) = either(
  () => html.elem(
    "div",
    attrs: (class: "scroll " + if widths == none { "numbers" } else { "words" }, tabindex: "0"),
    table(columns: header.len(), table.header(..header), ..rows.flatten()),
  ),
  () => {
    set text(8.5pt)
    set par(justify: false, leading: 0.45em)
    let rule = table.hline(stroke: 0.6pt)
    align(center, table(
      columns: if widths == none { header.len() } else { widths },
      align: if widths == none { right } else { left },
      inset: (x: 4pt, y: 2.8pt),
      stroke: if widths == none { none } else { (x: none, y: 0.3pt + luma(210)) },
      rule, table.header(..header), rule, ..rows.flatten(), rule,
    ))
  },
)

// Set a `Grid` of display/grids.py, with its footnotes.
#let numbers(grid) = {
  ruled(grid.header.map(rich), grid.rows.map(row => row.map(rich)))
  for note in grid.notes { par(rich(note)) }
}

// Set a figure or table with its caption. `name` is its anchor on the HTML page.
#let captioned(name, caption, body) = either(
  () => html.elem("figure", attrs: (id: name), body + html.elem("figcaption", caption)),
  () => block(breakable: false, width: 100%, above: 1.1em, below: 1.1em, {
    body
    block(above: 0.6em, text(9pt, caption))
  }),
)

// Place one of the computed figures, or nothing if its tables are missing.
#let picture(name, caption, width: 100%) = if name in results.figures {
  let alt = results.figures.at(name).alt
  captioned("figure-" + name, caption, either(
    () => image(name + ".png", alt: alt),
    () => align(center, image(name + ".pdf", alt: alt, width: width)),
  ))
}

// Place a table with the layout "by_mesh". Each order stands in brackets beside its error, so the
// third column, which says "error" or "order", is left out.
#let convergence(name, caption) = if name in results.tables {
  let grid = results.tables.at(name)
  let without-labels(row) = row.slice(0, 2) + row.slice(3)
  let rows = grid.rows.map(without-labels).chunks(2).map(((errors, orders)) => {
    errors.zip(orders).map(((error, order)) => [#rich(error)#if order != () [ (#rich(order))]])
  })
  let notes = grid.notes.map(rich).join(" ")
  captioned("table-" + name, [#caption #notes], ruled(without-labels(grid.header).map(rich), rows))
}

// A dagger marks a test in which something was chosen after seeing data.
#let dagger(one) = if one.has_hindsight [~†]

// Place the table of the statements in Section 5, with their verdicts.
#let statements() = ruled(
  ([Statement], results.first_column, [Cell size], [Conjugate gradients], [Control (should fail)]),
  results.statements.map(one => (rich(one.statement) + dagger(one), ..one.verdicts.map(badge), one.control)),
  widths: (1fr, auto, 7.6em, 6em, 8.4em),
)

// Place the table of the paper's numbered results, with their verdicts.
#let theorems() = ruled(
  ([Result], [What it says], [Our test], [As printed], [Repaired]),
  results.theorems.map(one => (
    rich(one.name),
    rich(one.gist),
    rich(one.test) + dagger(one),
    if one.printed == none [no test] else { badge(one.printed) },
    if one.repaired == none [] else { badge(one.repaired) },
  )),
  widths: (auto, 1fr, 1.3fr, auto, auto),
)

#let errata() = if results.errata == () [The errata are listed only for the full reproduction.] else { enum(tight: false, ..results.errata.map(one => [
  *#rich(one.place).* _Printed:_ #rich(one.printed) \
  _Counterexample:_ #rich(one.counterexample) \
  _Repair:_ #rich(one.repair)
])) }

// Place the overall verdict, or the reasons why these tables have none.
#let summary() = {
  let warning = boxed.with("warning", rgb("#fff3cd"))
  if results.own_runs != () {
    warning[This is not the full reproduction. The verdicts cover only
      #results.own_runs.map(raw).join(", "). The text describes the full reproduction, and its
      findings are left out.]
  }
  for text in results.warnings { warning(text) }
  boxed("summary", luma(244), if results.verdict == () {
    rich(results.words.no_verdict)
  } else {
    for words in results.verdict { passage(words) }
  })
}

// This is the template of the whole document, whose title is `name`.
#let report(name, body) = {
  set document(title: name, date: none)
  set text(10pt, lang: "en", region: "gb", font: "New Computer Modern")
  set par(justify: true, leading: 0.52em, spacing: 0.85em)
  show heading: set text(12pt)
  show heading.where(level: 2): set text(10pt)
  let dated = if results.date != none [ of #results.date]
  let origin = [`paper_repro` #results.version, from #results.origin#dated]
  either(
    () => {
      html.elem("style", read("report.css"))
      title()
      classed("p", "quiet", origin)
      body
    },
    () => {
      set page("a4", margin: (x: 2cm, y: 1.9cm), numbering: "1")
      show "α": $alpha$
      block(below: 1.4em, width: 100%, align(center, {
        set par(justify: false)
        text(17pt, strong(name)) + parbreak() + origin
      }))
      body
    },
  )
}
