// This file has the appendix of the HTML page: the criterion and the cases of every claim, and all
// other tables and figures. The appendix is folded on a screen, and left out of print and the PDF.

#import "report.typ": badge, classed, either, numbers, passage, picture, results, rich, ruled

#let fold(title, body) = html.elem("details", html.elem("summary", title) + body)

#let anchor(name, body) = html.elem("a", attrs: (href: "#" + name), body)

// Set one claim with its verdict, its criterion and the grids of its evidence.
#let claim(one) = html.elem("div", attrs: (class: "claim", id: one.name), {
  html.elem("h4", [#badge(one.verdict) #rich(one.statement)])
  let links = for name in one.shown_in {
    if name in results.figures { (anchor("figure-" + name, [figure #raw(name)]),) }
    if name in results.tables { (anchor("table-" + name, [table #raw(name)]),) }
  }
  classed("p", "quiet", ((rich(one.source),) + links).join([ · ]))
  for note in one.notes { passage(note) }
  for found in one.findings {
    if found.grid != none { fold([#found.label: #found.count], numbers(found.grid)) }
  }
})

// Set the verdicts on Section 5 under each interpretation, on coarse meshes.
#let coarse-matrix() = {
  par(rich(results.words.coarse))
  let varied = results.groups.values().flatten().filter(one => one.alternatives != ())
  let cell(verdict) = if verdict.differs { strong(badge(verdict)) } else { badge(verdict) }
  ruled(
    ([Claim], ..results.alternatives.keys()),
    varied.map(one => (anchor(one.name, rich(one.statement)), ..one.alternatives.map(cell))),
    widths: auto,
  )
  list(..results.alternatives.pairs().map(((name, meaning)) => [*#name:* #rich(meaning)]))
  if results.all_choices.rows != () {
    par(rich(results.words.all_choices))
    numbers(results.all_choices)
  }
}

// Set a line for each run record, and the versions of the packages.
#let provenance() = {
  let header = ("Experiment", "Finished", "Revision", "Source digest", "Ranks", "Cases", "Failed", "Time")
  ruled(header, results.records.map(record => record.cells))
  for packages in results.records.map(record => record.packages).dedup() {
    classed("p", "quiet")[Computed with #packages.]
  }
}

// Place the appendix. The arguments name the figures and tables that the article has placed itself.
#let evidence(figures, tables) = either(() => html.elem("section", attrs: (id: "evidence"), {
  html.elem("h2")[Evidence]
  for (title, claims) in results.groups { fold(title, for one in claims { claim(one) }) }
  fold([Section 5 under other interpretations], coarse-matrix())
  fold([Other figures], for (name, one) in results.figures {
    let commands = one.commands.map(raw).join([ and ])
    if name not in figures { picture(name, [#rich(one.caption). Computed by #commands.]) }
  })
  fold([Other tables], for (name, one) in results.tables {
    if name not in tables {
      html.elem("h4", attrs: (id: "table-" + name), rich(one.title))
      classed("p", "quiet")[Computed by #raw(one.command).]
      numbers(one)
    }
  })
  if results.records != () { fold([Provenance], provenance()) }
}), () => none)
